/*
 * GTP and S1-U flows in a whole datapath, as its owner, its peers and eNodeBs see them. It runs in
 * a network namespace of its own, where those are sockets on the loopback interface.
 */
#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#include "lib/base/clock.h"
#include "lib/base/datagram.h"
#include "lib/tunnel/datapath.h"
#include "lib/tunnel/host/netlink.h"
#include "tests/bpf/programs.h"
#include "tests/unit/gtpu_cases.h"

#define SECRET 0x0123456789abcdef
#define OWN "127.0.0.1"
#define PATIENCE_MS 30000

enum { PEER, OTHER_PEER, PMIP_PEER, STRANGER, HOST_COUNT };
static const char *const addresses[] = { "127.0.0.2", "127.0.0.3", "127.0.0.4", "127.0.0.5" };

static struct rig {
	struct datapath *dp;
	struct teid_cipher cipher;
	int sockets[HOST_COUNT];
	uint16_t peers[STRANGER];
	uint16_t port;
	uint32_t owned_teid;
	/* What the hooks have been told */
	uint32_t received_key;
	uint32_t lost_teid;
	uint16_t lost_at;
	struct dp_enb lost_enb;
	uint32_t bearer_key;
	uint32_t held_key;
	struct frame held;
} rig;

static void on_tunnel(void *context UNUSED, uint16_t peer UNUSED, uint32_t rx_key,
		      struct bytes ip UNUSED)
{
	rig.received_key = rx_key;
}

static void on_tunnel_lost(void *context UNUSED, uint16_t peer, uint32_t tx_teid)
{
	rig.lost_at = peer;
	rig.lost_teid = tx_teid;
}

static void on_bearer(void *context UNUSED, uint32_t rx_key, struct bytes ip UNUSED)
{
	rig.bearer_key = rx_key;
}

static void on_bearer_lost(void *context UNUSED, const struct dp_enb *enb)
{
	rig.lost_enb = *enb;
}

static bool on_downlink(void *context UNUSED, uint16_t peer UNUSED, uint32_t rx_key,
			struct bytes ip)
{
	rig.held_key = rx_key;
	rig.held.len = ip.len;
	memcpy(rig.held.at, ip.at, ip.len);
	return rx_key == RX_KEY;
}

static bool owns_teid(void *context UNUSED, uint32_t teid)
{
	return teid == rig.owned_teid;
}

static void start(enum dp_kind kind)
{
	struct dp_options options = {
		.kind = kind,
		.max_flows = DP_BEARER_SETS_MAX + 1,
		.instance = "test",
		.hooks = { .tunnel = on_tunnel,
			   .tunnel_lost = on_tunnel_lost,
			   .owns_teid = owns_teid,
			   .bearer = on_bearer,
			   .bearer_lost = on_bearer_lost,
			   .downlink = on_downlink },
	};
	struct error error;

	rig = (struct rig){ 0 };
	assert_int_equal(dp_new(EV_DEFAULT, &options, &rig.dp, &error), 0);
	dp_set_teid_secret(rig.dp, SECRET);
	teid_cipher_init(&rig.cipher, SECRET);
	rig.port = (uint16_t)dp_add_access(rig.dp, &(struct dp_access){ 0 }, &error);
}

static int add_peer(int host, bool speaks_gtp, struct error *error)
{
	struct dp_peer peer = { .local = an_ip(OWN),
				.remote = an_ip(addresses[host]),
				.speaks_gtp = speaks_gtp };

	return dp_add_peer(rig.dp, &peer, error);
}

static int open_udp(const char *address, uint16_t port)
{
	struct ipaddr own = an_ip(address);
	int fd = datagram_socket(AF_INET, SOCK_DGRAM, 0);

	assert_int_equal(datagram_bind(fd, &own, port), 0);
	return fd;
}

/* The datapath has port 2152 on every address. So a raw socket hears what it sends to that port. */
static void add_hosts(void)
{
	struct error error;

	for (int host = 0; host < HOST_COUNT; host++) {
		struct ipaddr own = an_ip(addresses[host]);

		if (host != STRANGER)
			rig.peers[host] = (uint16_t)add_peer(host, host != PMIP_PEER, &error);
		rig.sockets[host] = datagram_socket(AF_INET, SOCK_RAW, IPPROTO_UDP);
		assert_int_equal(datagram_bind(rig.sockets[host], &own, 0), 0);
	}
}

static int set_up_hosts(void **state UNUSED)
{
	start(DP_USERSPACE);
	add_hosts();
	dp_settle(rig.dp);
	return 0;
}

static int tear_down(void **state UNUSED)
{
	for (int host = 0; host < HOST_COUNT; host++)
		if (rig.sockets[host])
			close(rig.sockets[host]);
	dp_free(rig.dp);
	return 0;
}

static int set_flow(uint32_t rx_key, enum dp_encap encap, const struct dp_bearers *bearers)
{
	struct dp_flow wanted = { .rx_key = rx_key,
				  .tx_key = TX_KEY,
				  .peer = rig.peers[PEER],
				  .encap = encap,
				  .bearers = bearers,
				  .link.port = rig.port };

	store_be32(wanted.mac.octet + 2, rx_key);
	return dp_flow_set(rig.dp, &wanted);
}

static uint64_t count(enum dp_counter counter)
{
	return dp_counters(rig.dp).values[counter];
}

#define SOURCE_PORT 40000

/* The loopback interface delivers at once. The second turn of the loop sends what is queued. */
static void send_from(int host, struct bytes datagram)
{
	struct ipaddr own = an_ip(OWN);
	union sockaddr_any to = sockaddr_of(&own, 2152);
	int fd = open_udp(addresses[host], SOURCE_PORT);

	assert_int_equal(sendto(fd, datagram.at, datagram.len, 0, &to.any, sizeof(to)),
			 datagram.len);
	ev_run(EV_DEFAULT, EVRUN_NOWAIT);
	ev_run(EV_DEFAULT, EVRUN_NOWAIT);
	close(fd);
}

static void expect_datagram(int host, uint16_t port, struct bytes wanted)
{
	enum { PORTS_AT = IP4_HEADER_LEN, DATA_AT = IP4_HEADER_LEN + UDP_HEADER_LEN };
	struct pollfd wait = { .fd = rig.sockets[host], .events = POLLIN };
	uint8_t ip[FRAME_MAX];

	assert_int_equal(poll(&wait, 1, PATIENCE_MS), 1);
	assert_int_equal(recv(wait.fd, ip, sizeof(ip), 0), DATA_AT + wanted.len);
	assert_int_equal(load_be32(ip + PORTS_AT), 2152 << 16 | port);
	assert_memory_equal(ip + DATA_AT, wanted.at, wanted.len);
}

static void expect_silence(void)
{
	for (int host = 0; host < HOST_COUNT; host++)
		assert_int_equal(recv(rig.sockets[host], NULL, 0, 0), -1);
}

/* Returns the key of the flow that has got it, or 0. It is DHCP, which the owner gets to see. */
static uint32_t send_g_pdu(int host, uint32_t teid)
{
	uint8_t ip[FRAME_MAX];
	uint8_t datagram[FRAME_MAX];
	struct wr inner = WR_OF(ip);
	struct wr w = WR_OF(datagram);

	put_sample(&inner, &(struct sample){ .local_port = 67 }, false, 64);
	put_g_pdu(&w, &header_cases[0], teid, wr_written(&inner));
	rig.received_key = 0;
	send_from(host, wr_written(&w));
	return rig.received_key;
}

#define ECHO_REQUEST BYTES(0x32, 1, 0, 4, 0, 0, 0, 0, 0x12, 0x34, 0, 0)

TEST(only_a_gtp_peers_echo_is_answered)
{
	send_from(STRANGER, ECHO_REQUEST);
	send_from(PMIP_PEER, ECHO_REQUEST);
	expect_silence();
	assert_int_equal(count(DP_drop_stranger), 2);
	send_from(PEER, ECHO_REQUEST);
	expect_datagram(PEER, SOURCE_PORT,
			BYTES(0x32, 2, 0, 6, 0, 0, 0, 0, 0x12, 0x34, 0, 0, 14, 0));
	assert_int_equal(count(DP_gtpu_echoes), 1);
}

TEST(a_live_flow_takes_only_its_bearers_from_its_peer_and_denies_the_others)
{
	assert_int_equal(set_flow(RX_KEY, DP_GTP,
				  &(struct dp_bearers){ .receiving = 1 << 2 | 1 << TEID_CONTROL }),
			 0);
	for (unsigned use = 0; use <= TEID_CONTROL; use++)
		assert_int_equal(send_g_pdu(OTHER_PEER, teid_make(&rig.cipher, RX_KEY, use)), 0);
	expect_silence();
	assert_int_equal(count(DP_drop_stranger), 16);

	for (unsigned use = 0; use <= TEID_CONTROL; use++) {
		uint32_t teid = teid_make(&rig.cipher, RX_KEY, use);

		assert_int_equal(send_g_pdu(PEER, teid), use == 0 || use == 2 ? RX_KEY : 0);
	}
	assert_int_equal(set_flow(RX_KEY, DP_GTP, NULL), 0);
	assert_int_equal(send_g_pdu(PEER, teid_make(&rig.cipher, RX_KEY, 2)), 0);
	assert_int_equal(count(DP_gtpu_errors_sent), 15);
	assert_int_equal(count(DP_drop_unknown_key), 15);
}

static void send_in_gre(uint32_t key, const struct sample *sample)
{
	struct ipaddr own = an_ip(OWN);
	struct ipaddr peer = an_ip(addresses[PEER]);
	union sockaddr_any to = sockaddr_of(&own, 0);
	int fd = datagram_socket(AF_INET, SOCK_RAW, IPPROTO_GRE);
	uint8_t gre[FRAME_MAX];
	struct wr w = WR_OF(gre);

	wr_u32(&w, 0x20000000 | ETHERTYPE_IP);
	wr_u32(&w, key);
	put_sample(&w, sample, false, 64);
	assert_int_equal(datagram_bind(fd, &peer, 0), 0);
	assert_int_equal(sendto(fd, gre, w.len, 0, &to.any, sizeof(to)), w.len);
	close(fd);
	ev_run(EV_DEFAULT, EVRUN_NOWAIT);
}

/* As send_g_pdu(). */
static uint32_t send_gre(uint32_t key)
{
	rig.received_key = 0;
	send_in_gre(key, &(struct sample){ .local_port = 67 });
	return rig.received_key;
}

TEST(gre_and_gtp_do_not_reach_each_others_flows)
{
	uint32_t teid = teid_make(&rig.cipher, RX_KEY, TEID_DEFAULT_BEARER);

	assert_int_equal(set_flow(RX_KEY, DP_GRE, NULL), 0);
	assert_int_equal(send_gre(RX_KEY), RX_KEY);
	assert_int_equal(send_g_pdu(PEER, teid), 0);
	assert_int_equal(set_flow(RX_KEY, DP_GTP, NULL), 0);
	assert_int_equal(send_gre(RX_KEY), 0);
	assert_int_equal(send_g_pdu(PEER, teid), RX_KEY);
}

TEST(an_unknown_teid_is_denied_once_the_owner_has_had_its_say)
{
	start(DP_USERSPACE);
	add_hosts();
	send_g_pdu(PEER, 0x01020304); /* The owner may be about to restore it. */
	dp_settle(rig.dp);
	rig.owned_teid = 7;
	send_g_pdu(PEER, 7);
	send_g_pdu(PEER, 0);
	send_g_pdu(STRANGER, 0x01020304);
	send_g_pdu(PMIP_PEER, 0x01020304);
	expect_silence();
	send_g_pdu(PEER, 0x01020304);
	expect_datagram(PEER, 2152,
			BYTES(0x32, 26, 0, 16, 0, 0, 0, 0, 0, 0, 0, 0, 16, 1, 2, 3, 4, 133, 0, 4,
			      127, 0, 0, 1));
	assert_int_equal(count(DP_gtpu_errors_sent), 1);
}

/* A thousand at once, and one more for each millisecond. */
TEST(error_indications_are_limited_for_each_peer)
{
	uint64_t began_ms = clock_now_ms();
	uint64_t sent;

	for (int i = 0; i < 3000; i++)
		send_g_pdu(PEER, 0x01020304);
	sent = count(DP_gtpu_errors_sent);
	assert_in_range(sent, 1000, 1001 + clock_now_ms() - began_ms);
	send_g_pdu(OTHER_PEER, 0x01020304);
	assert_int_equal(count(DP_gtpu_errors_sent), sent + 1);
}

TEST(echo_responses_are_limited_for_each_peer)
{
	uint64_t began_ms = clock_now_ms();

	for (int i = 0; i < 500; i++)
		send_from(PEER, ECHO_REQUEST);
	assert_in_range(count(DP_gtpu_echoes), 100, 101 + (clock_now_ms() - began_ms) / 10);
	assert_int_equal(count(DP_gtpu_echoes) + count(DP_drop_gtpu_echo_rate), 500);
}

#define ERROR_INDICATION \
	BYTES(0x32, 26, 0, 16, 0, 0, 0, 0, 0, 0, 0, 0, 16, 1, 2, 3, 4, 133, 0, 4, 127, 0, 0, 2)

TEST(a_peers_error_indication_is_reported_as_its_own)
{
	send_from(STRANGER, ERROR_INDICATION);
	send_from(PEER, BYTES(0x32, 26, 0, 7, 0, 0, 0, 0, 0, 0, 0, 0, 16, 1, 2));
	assert_int_equal(rig.lost_teid, 0);
	assert_int_equal(count(DP_drop_bad_gtpu), 1);
	send_from(OTHER_PEER, ERROR_INDICATION);
	assert_int_equal(rig.lost_teid, 0x01020304);
	assert_int_equal(rig.lost_at, rig.peers[OTHER_PEER]);
	assert_int_equal(count(DP_gtpu_errors_received), 1);
	expect_silence();
}

TEST(other_messages_are_counted_and_only_an_unknown_extension_is_answered)
{
	send_from(PEER, BYTES(0x30, 254, 0, 0, 1, 2, 3, 4));
	assert_int_equal(count(DP_gtpu_end_markers), 1);
	send_from(PEER, BYTES(0x32, 2, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0, 14, 0));
	send_from(PEER, BYTES(0x32, 31, 0, 7, 0, 0, 0, 0, 0, 0, 0, 0, 141, 1, 0x40));
	send_from(PEER, BYTES(0x30, 99, 0, 0, 0, 0, 0, 0));
	assert_int_equal(count(DP_drop_gtpu_unexpected), 3);
	send_from(PEER, BYTES(0x30));
	send_from(PEER, BYTES(0x32, 1, 0, 4, 0, 0, 0, 0, 0, 0, 0, 0, 9));
	assert_int_equal(count(DP_drop_bad_gtpu), 2);
	send_from(PEER, BYTES(0x34, 31, 0, 8, 0, 0, 0, 0, 0, 0, 0, 0x81, 1, 0, 0, 0));
	expect_silence();
	send_from(PEER, BYTES(0x34, 255, 0, 8, 1, 2, 3, 4, 0, 0, 0, 0x81, 1, 0, 0, 0));
	expect_datagram(PEER, 2152,
			BYTES(0x32, 31, 0, 9, 0, 0, 0, 0, 0, 0, 0, 0, 141, 3, 0x40, 0x85, 0xc0));
	assert_int_equal(count(DP_drop_gtpu_extension), 2);
}

TEST(the_port_is_opened_only_for_gtp_and_a_taken_one_is_named)
{
	struct error error;
	int other_program;

	start(DP_USERSPACE);
	assert_int_equal(add_peer(PEER, false, &error), 0);
	assert_int_equal(set_flow(RX_KEY, DP_GRE, NULL), 0);
	other_program = open_udp(OWN, 2152);
	assert_int_equal(add_peer(OTHER_PEER, true, &error), -EADDRINUSE);
	assert_non_null(
		strstr(error.text, "UDP port 2152 for the tunnel to 127.0.0.3: another program"));
	assert_int_equal(set_flow(RX_KEY, DP_GTP, NULL), -EADDRINUSE);
	close(other_program);
	assert_int_equal(set_flow(RX_KEY, DP_GTP, NULL), 0);
	assert_int_equal(send_g_pdu(PEER, teid_make(&rig.cipher, RX_KEY, 0)), RX_KEY);
}

/* With eBPF, whose map must have room for as many. */
TEST(bearers_beyond_the_limit_are_refused_until_some_go)
{
	const uint32_t last = dp_key(DP_BEARER_SETS_MAX, 1);
	struct dp_bearers bearers = { .receiving = 1 << 1 };

	start(DP_EBPF);
	add_hosts();
	for (uint32_t slot = 0; slot < DP_BEARER_SETS_MAX; slot++)
		assert_int_equal(set_flow(dp_key(slot, 1), DP_GTP, &bearers), 0);
	assert_int_equal(set_flow(last, DP_GTP, NULL), 0);
	assert_int_equal(set_flow(last, DP_GTP, &bearers), -ENOSPC);
	assert_int_equal(send_g_pdu(PEER, teid_make(&rig.cipher, last, 0)), last);
	bearers.receiving = 1 << 2;
	assert_int_equal(set_flow(dp_key(0, 1), DP_GTP, &bearers), 0);
	assert_int_equal(set_flow(dp_key(1, 2), DP_GTP, &bearers), 0);
	dp_flow_remove(rig.dp, dp_key(2, 1));
	assert_int_equal(set_flow(last, DP_GTP, &bearers), 0);
	assert_int_equal(set_flow(dp_key(2, 2), DP_GTP, &bearers), -ENOSPC);
	assert_int_equal(set_flow(dp_key(3, 1), DP_GTP, NULL), 0);
	assert_int_equal(set_flow(dp_key(2, 2), DP_GTP, &bearers), 0);
}

/* To the cases below, the peer that speaks only PMIP is an eNodeB too. */
#define ENB PMIP_PEER
#define ENB_TEID 0x0e0b0001

static void add_s1u(const char *source)
{
	struct prefix range = { .addr = an_ip(source), .len = 32 };
	struct dp_access access = { .s1u = { .local_address = an_ip(OWN),
					     .sources = { .at = &range, .count = 1 },
					     .mtu = MTU } };
	struct error error;
	int port = dp_add_access(rig.dp, &access, &error);

	assert_true(port >= 0);
	rig.port = (uint16_t)port;
}

static int set_up_s1u(void **state)
{
	set_up_hosts(state);
	add_s1u(addresses[ENB]);
	return 0;
}

static struct dp_flow ue_flow(uint32_t rx_key, struct ipaddr enb)
{
	return (struct dp_flow){ .rx_key = rx_key,
				 .tx_key = TX_KEY,
				 .peer = rig.peers[PEER],
				 .link.port = rig.port,
				 .enb = { .address = enb, .teid = ENB_TEID },
				 .ipv4 = an_ip4(STATION4) };
}

static int set_ue(uint32_t rx_key, struct ipaddr enb)
{
	struct dp_flow wanted = ue_flow(rx_key, enb);

	return dp_flow_set(rig.dp, &wanted);
}

static void send_uplink(int host, const struct sample *sample)
{
	uint8_t ip[FRAME_MAX];
	uint8_t datagram[FRAME_MAX];
	struct wr inner = WR_OF(ip);
	struct wr w = WR_OF(datagram);

	put_sample(&inner, sample, true, 64);
	put_g_pdu(&w, &header_cases[0], teid_make(&rig.cipher, RX_KEY, TEID_DEFAULT_BEARER),
		  wr_written(&inner));
	send_from(host, wr_written(&w));
}

static const struct ipaddr no_enb;
static const struct sample data;

TEST(uplink_is_taken_only_from_the_ports_sources_and_with_the_ues_address)
{
	uint16_t port = rig.port;

	assert_int_equal(set_ue(RX_KEY, no_enb), 0);
	send_uplink(STRANGER, &data);
	send_uplink(PEER, &data);
	assert_int_equal(count(DP_drop_stranger), 2);
	send_uplink(ENB, &data);
	send_uplink(ENB, &(struct sample){ .v6 = true });
	assert_int_equal(count(DP_drop_wrong_address), 1);
	assert_int_equal(rig.bearer_key, 0);
	send_uplink(ENB, &(struct sample){ .remote_port = 67 });
	assert_int_equal(rig.bearer_key, RX_KEY);
	assert_int_equal(dp_flow_usage(rig.dp, RX_KEY).up_packets, 1);

	add_s1u(addresses[STRANGER]);
	assert_int_equal(rig.port, port);
	send_uplink(ENB, &data);
	assert_int_equal(dp_flow_usage(rig.dp, RX_KEY).up_packets, 1);
	send_uplink(STRANGER, &data);
	assert_int_equal(dp_flow_usage(rig.dp, RX_KEY).up_packets, 2);
	assert_int_equal(dp_link_mtu(rig.dp, &(struct dp_link){ .port = port }), 1464);
}

TEST(an_enb_gets_answers_and_is_believed_about_its_own_tunnels)
{
	uint64_t began_ms = clock_now_ms();
	struct dp_enb lost = { .address = an_ip(addresses[ENB]), .teid = 0x01020304 };

	send_from(ENB, ECHO_REQUEST);
	expect_datagram(ENB, SOURCE_PORT,
			BYTES(0x32, 2, 0, 6, 0, 0, 0, 0, 0x12, 0x34, 0, 0, 14, 0));
	send_from(PEER, ERROR_INDICATION);
	assert_int_equal(rig.lost_enb.teid, 0);
	rig.lost_teid = 0;
	send_from(ENB, ERROR_INDICATION);
	assert_true(dp_enb_equal(&rig.lost_enb, &lost));
	assert_int_equal(rig.lost_teid, 0);

	rig.owned_teid = 7;
	send_g_pdu(ENB, 7);
	expect_silence();
	for (int i = 0; i < 3000; i++)
		send_g_pdu(ENB, 0x01020304);
	expect_datagram(ENB, 2152,
			BYTES(0x32, 26, 0, 16, 0, 0, 0, 0, 0, 0, 0, 0, 16, 1, 2, 3, 4, 133, 0, 4,
			      127, 0, 0, 1));
	assert_in_range(count(DP_gtpu_errors_sent), 1000, 1001 + clock_now_ms() - began_ms);
}

TEST(downlink_without_an_enb_goes_to_the_owner_and_is_billed_when_it_comes_back)
{
	struct dp_enb enb = { .address = an_ip(addresses[ENB]), .teid = ENB_TEID };
	uint8_t ip[FRAME_MAX];
	uint8_t g_pdu[FRAME_MAX];
	struct wr inner = WR_OF(ip);
	struct wr wanted = WR_OF(g_pdu);

	send_in_gre(RX_KEY + 1, &data);
	assert_int_equal(count(DP_drop_unknown_key), 1);
	send_in_gre(RX_KEY, &data);
	assert_int_equal(rig.held_key, RX_KEY);
	assert_int_equal(set_ue(RX_KEY, no_enb), 0);
	rig.held.len = 0;
	send_in_gre(RX_KEY, &data);
	assert_int_equal(count(DP_drop_unknown_key), 1);
	assert_int_equal(dp_flow_usage(rig.dp, RX_KEY).down_packets, 0);

	assert_int_equal(set_ue(RX_KEY, enb.address), 0);
	dp_forward_downlink(rig.dp, RX_KEY, bytes_of(rig.held.at, rig.held.len));
	dp_send_end_marker(rig.dp, rig.port, &enb);
	ev_run(EV_DEFAULT, EVRUN_NOWAIT);
	put_sample(&inner, &data, false, 63);
	put_g_pdu(&wanted, &header_cases[0], ENB_TEID, wr_written(&inner));
	expect_datagram(ENB, 2152, wr_written(&wanted));
	expect_datagram(ENB, 2152, BYTES(0x30, 254, 0, 0, 0x0e, 0x0b, 0, 1));
	assert_int_equal(dp_flow_usage(rig.dp, RX_KEY).down_bytes, inner.len);
}

static struct ipaddr nth_enb(uint32_t n)
{
	return ipaddr_v4(htonl(0x7f010000 + n));
}

TEST(in_a_full_table_only_an_enb_without_active_ues_gives_way)
{
	const uint32_t room = DP_HOPS_MAX - DP_PEERS_MAX;

	for (uint32_t n = 0; n < room; n++)
		assert_int_equal(set_ue(dp_key(n, 1), nth_enb(n)), 0);
	assert_int_equal(set_ue(dp_key(room, 1), nth_enb(room)), -ENOSPC);
	assert_int_equal(set_ue(dp_key(room, 1), nth_enb(9)), 0);
	assert_int_equal(set_ue(dp_key(7, 1), no_enb), 0);
	assert_int_equal(set_ue(dp_key(room, 1), nth_enb(room)), 0);
	assert_int_equal(set_ue(dp_key(7, 1), nth_enb(7)), -ENOSPC);
	assert_int_equal(set_ue(dp_key(7, 1), an_ip("::1")), -EAFNOSUPPORT);
	for (uint32_t n = 8; n <= room; n++)
		assert_int_equal(set_ue(dp_key(7, 1), nth_enb(n)), 0);
}

TEST(only_a_new_rate_refills_the_bucket_and_only_removal_clears_the_drops)
{
	const struct sample large = { .upper_len = 1400 };
	struct dp_flow limited = ue_flow(RX_KEY, no_enb);

	limited.rate.up_kbps = 1;
	assert_int_equal(dp_flow_set(rig.dp, &limited), 0);
	for (int i = 0; i < 1000 && count(DP_drop_rate_up) == 0; i++)
		send_uplink(ENB, &large);
	limited.enb.address = an_ip(addresses[ENB]);
	assert_int_equal(dp_flow_set(rig.dp, &limited), 0);
	send_uplink(ENB, &large);
	assert_int_equal(dp_flow_policed(rig.dp, RX_KEY).up_packets, 2);

	limited.rate.up_kbps = 2;
	assert_int_equal(dp_flow_set(rig.dp, &limited), 0);
	send_uplink(ENB, &large);
	assert_int_equal(set_ue(RX_KEY, no_enb), 0);
	assert_int_equal(dp_flow_policed(rig.dp, RX_KEY).up_packets, 2);
	dp_flow_remove(rig.dp, RX_KEY);
	assert_int_equal(set_ue(RX_KEY, no_enb), 0);
	assert_int_equal(dp_flow_policed(rig.dp, RX_KEY).up_packets, 0);
}

static bool isolate(void)
{
	static struct netlink netlink;
	bool is_up = unshare(CLONE_NEWNET) == 0 && netlink_open(&netlink) == 0 &&
		     link_set_up(&netlink, LOOPBACK) == 0;

	netlink_close(&netlink);
	return is_up;
}

#define WITH_HOSTS(test) cmocka_unit_test_setup_teardown(test, set_up_hosts, tear_down)
#define WITH_S1U(test) cmocka_unit_test_setup_teardown(test, set_up_s1u, tear_down)
#define BY_ITSELF(test) cmocka_unit_test_teardown(test, tear_down)

static int run_all(void)
{
	RUN_TESTS(
		WITH_HOSTS(only_a_gtp_peers_echo_is_answered),
		WITH_HOSTS(a_live_flow_takes_only_its_bearers_from_its_peer_and_denies_the_others),
		WITH_HOSTS(gre_and_gtp_do_not_reach_each_others_flows),
		BY_ITSELF(an_unknown_teid_is_denied_once_the_owner_has_had_its_say),
		WITH_HOSTS(error_indications_are_limited_for_each_peer),
		WITH_HOSTS(echo_responses_are_limited_for_each_peer),
		WITH_HOSTS(a_peers_error_indication_is_reported_as_its_own),
		WITH_HOSTS(other_messages_are_counted_and_only_an_unknown_extension_is_answered),
		BY_ITSELF(the_port_is_opened_only_for_gtp_and_a_taken_one_is_named),
		BY_ITSELF(bearers_beyond_the_limit_are_refused_until_some_go),
		WITH_S1U(uplink_is_taken_only_from_the_ports_sources_and_with_the_ues_address),
		WITH_S1U(an_enb_gets_answers_and_is_believed_about_its_own_tunnels),
		WITH_S1U(
			downlink_without_an_enb_goes_to_the_owner_and_is_billed_when_it_comes_back),
		WITH_S1U(in_a_full_table_only_an_enb_without_active_ues_gives_way),
		WITH_S1U(only_a_new_rate_refills_the_bucket_and_only_removal_clears_the_drops));
}

int main(void)
{
	if (isolate())
		return run_all();
	puts("a network namespace needs root");
	return geteuid() == 0 ? 1 : EXIT_SKIPPED;
}
