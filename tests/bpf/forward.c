/* The shipped eBPF programs under BPF_PROG_TEST_RUN: verdict, bytes and counts. */
#include <bpf/bpf.h>
#include <linux/pkt_cls.h>
#include <stdio.h>
#include <unistd.h>

#include "lib/base/packet.h"
#include "lib/tunnel/bpf/ebpf.h"
#include "lib/tunnel/flow.h"
#include "tests/unit/unit.h"

#define LOOPBACK 1 /* the interface that test runs come in on */
#define RX_KEY 0x01000003
#define TX_KEY 0x2222
#define EXIT_SKIPPED 77

static const struct mac station = { { 2, 0, 0, 0, 0, 1 } }, nobody;
static struct ebpf_maps maps = { 16, 256 };
static struct ebpf *ebpf;
static struct flow_entry *flow;

static int set_up(void **state UNUSED)
{
	struct in6_addr own = an_ip6("2001:db8:c::11"), peer = an_ip6("2001:db8:c::2");

	flow = &maps.flows[dp_key_slot(RX_KEY)];
	*flow = (struct flow_entry){ { 0, RX_KEY, TX_KEY, UINT32_MAX,
				       .ipv4 = an_ip4("10.45.0.7") } };
	memcpy(flow->route.mac, &station, sizeof(station));
	maps.tables->bucket_mask = maps.bucket_count - 1;
	maps.tables->allowance = 0;
	maps.tables->ports[0] = (struct port_entry){ LOOPBACK, 1500, PORT_ACCESS, .vlans = { 1 } };
	maps.tables->hops[0] = (struct hop_entry){ .ifindex = LOOPBACK, .mtu = 1500, AF_INET6 };
	memcpy(maps.tables->hops[0].local, &own, sizeof(own));
	memcpy(maps.tables->hops[0].remote, &peer, sizeof(peer));
	maps.buckets[dp_bucket(maps.tables, CHAIN_MAC, dp_hash_mac(maps.tables, flow->route.mac))] =
		dp_key_slot(RX_KEY) + 1;
	return 0;
}

struct shape {
	bool down, tunnelled;
	uint8_t hops;
	size_t len; /* of the payload */
};

struct frame {
	uint8_t at[FRAME_MAX];
	size_t len;
};

static struct frame build(struct shape s)
{
	struct ipaddr inner[] = { an_ip("10.45.0.7"), an_ip("198.51.100.80") };
	struct ipaddr outer[] = { an_ip("2001:db8:c::11"), an_ip("2001:db8:c::2") };
	struct frame frame = { 0 };
	struct wr w = WR_OF(frame.at);

	if (s.tunnelled) {
		put_eth(&w, nobody, nobody, ETHERTYPE_IPV6);
		put_ip(&w, &outer[s.down], &outer[!s.down], IPPROTO_GRE, 64, 0,
		       8 + IP4_HEADER_LEN + s.len);
		wr_u32(&w, 0x2000U << 16 | ETHERTYPE_IP);
		wr_u32(&w, s.down ? RX_KEY : TX_KEY);
	} else {
		put_eth(&w, s.down ? station : ROUTER_MAC, s.down ? ROUTER_MAC : station,
			ETHERTYPE_IP);
	}
	put_ip(&w, &inner[s.down], &inner[!s.down], IPPROTO_UDP, s.hops, 0, s.len);
	wr_zeros(&w, s.len);
	frame.len = w.len;
	return frame;
}

static void expect(enum program program, struct frame in, int verdict, struct frame wanted)
{
	struct frame out;
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = in.at, .data_size_in = (uint32_t)in.len,
		    .data_out = out.at, .data_size_out = sizeof(out.at));

	assert_int_equal(bpf_prog_test_run_opts(ebpf_program(ebpf, program), &run), 0);
	assert_int_equal((int)run.retval, verdict);
	assert_bytes_equal(bytes_of(out.at, run.data_size_out), bytes_of(wanted.at, wanted.len));
}

static void expect_handed_up(enum program program, struct frame in)
{
	expect(program, in, program == PROGRAM_ACCESS ? TC_ACT_OK : TC_ACT_UNSPEC, in);
}

TEST(uplink_is_encapsulated_and_counted)
{
	expect(PROGRAM_ACCESS, build((struct shape){ false, false, 64, 1432 }), TC_ACT_REDIRECT,
	       build((struct shape){ false, true, 63, 1432 }));
	assert_int_equal(flow->usage.up_packets, 1);
	assert_int_equal(flow->usage.up_bytes, 1452);
}

TEST(downlink_is_decapsulated_and_counted)
{
	expect(PROGRAM_TUNNEL, build((struct shape){ true, true, 64, 30 }), TC_ACT_REDIRECT,
	       build((struct shape){ true, false, 63, 30 }));
	assert_int_equal(flow->usage.down_bytes, 50);
}

TEST(what_needs_an_icmp_error_is_handed_up_unchanged)
{
	expect_handed_up(PROGRAM_ACCESS, build((struct shape){ false, false, 64, 1433 }));
	expect_handed_up(PROGRAM_ACCESS, build((struct shape){ false, false, 1, 30 }));
	expect_handed_up(PROGRAM_TUNNEL, build((struct shape){ true, true, 1, 30 }));
}

static void expect_both_handed_up(void)
{
	expect_handed_up(PROGRAM_ACCESS, build((struct shape){ false, false, 64, 30 }));
	expect_handed_up(PROGRAM_TUNNEL, build((struct shape){ true, true, 64, 30 }));
	assert_int_equal(flow->usage.up_packets + flow->usage.down_packets, 0);
}

static struct frame arp_from(struct mac source)
{
	struct frame arp = { .len = ETH_ZLEN };

	put_eth(&WR_OF(arp.at), ROUTER_MAC, source, ETHERTYPE_ARP);
	return arp;
}

enum fate { DROPPED, KNOWN, NEWCOMER };

/* Which of the daemon's sockets gets the frame. */
static enum fate fate_of(struct frame in)
{
	struct __sk_buff context = { 0 };
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = in.at, .data_size_in = (uint32_t)in.len,
		    .ctx_out = &context, .ctx_size_out = sizeof(context));

	assert_int_equal(bpf_prog_test_run_opts(ebpf_program(ebpf, PROGRAM_ACCESS), &run), 0);
	if (run.retval == TC_ACT_SHOT)
		return DROPPED;
	assert_int_equal(run.retval, TC_ACT_OK);
	return context.mark & DP_MARK_NEWCOMER ? NEWCOMER : KNOWN;
}

#define ALLOWANCE 5
#define FLOOD 100

static void flood_with(struct frame in, enum fate fate)
{
	int passed = 0;

	maps.tables->allowance = ALLOWANCE;
	for (int i = 0; i < FLOOD; i++)
		passed += fate_of(in) == fate;
	assert_in_range(passed, ALLOWANCE, 3 * ALLOWANCE); /* a new period may begin meanwhile */
}

TEST(a_flood_of_control_frames_is_cut_off_and_other_stations_are_not)
{
	flood_with(arp_from(station), KNOWN);
	expect_handed_up(PROGRAM_ACCESS, build((struct shape){ false, false, 1, 30 }));
	assert_int_equal(fate_of(arp_from((struct mac){ { 2, 0, 0, 0, 0, 2 } })), NEWCOMER);
}

TEST(a_flood_from_a_stations_mac_on_another_interface_costs_it_nothing)
{
	maps.tables->ports[1] = (struct port_entry){ .ifindex = LOOPBACK + 1, .kind = PORT_ACCESS };
	flow->route.port = 1;
	flood_with(arp_from(station), NEWCOMER);
	flow->route.port = 0;
	assert_int_equal(fate_of(arp_from(station)), KNOWN);
}

TEST(a_stations_mac_on_another_vlan_is_a_newcomer)
{
	flow->route.vlan = 10;
	for (int i = 0; i < FLOOD; i++)
		assert_int_equal(fate_of(arp_from(station)), NEWCOMER);
	assert_int_equal(flow->control.used, 0);
}

TEST(a_spray_of_macs_does_not_renew_a_stations_allowance)
{
	uint32_t period;
	enum fate fate;

	maps.tables->allowance = ALLOWANCE;
	do { /* until the whole of it falls in one period */
		fate_of(arp_from(station));
		period = flow->control.period;
		for (int i = 0; i < ALLOWANCE; i++)
			fate_of(arp_from(station));
		for (int i = 0; i < 4096; i++) {
			struct mac sprayed = { { 2, 1, 0, period & 0xff, i >> 8, i & 0xff } };

			assert_int_equal(fate_of(arp_from(sprayed)), NEWCOMER);
		}
		fate = fate_of(arp_from(station));
	} while (flow->control.period != period);
	assert_int_equal(fate, DROPPED);
}

static struct frame l2_update(void)
{
	static const struct mac everyone = { { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff } };
	static const uint8_t xid[] = { 0, 1, 0xaf, 0x81, 1, 0 };
	struct frame frame = { .len = ETH_ZLEN };
	struct wr w = WR_OF(frame.at);

	put_eth(&w, everyone, station, sizeof(xid));
	wr_copy(&w, xid, sizeof(xid));
	return frame;
}

TEST(layer_2_updates_are_limited_as_control_frames_are)
{
	flood_with(l2_update(), KNOWN);
}

TEST(the_program_takes_for_a_layer_2_update_what_the_daemon_does)
{
	for (size_t bit = 0; bit < 8 * (size_t)(ETH_HLEN + 4); bit++) {
		struct frame frame = l2_update();

		frame.at[bit / 8] ^= 1 << bit % 8;
		if (load_be16(frame.at + 2 * ETH_ALEN) == ETHERTYPE_ARP)
			continue;
		assert_int_equal(fate_of(frame) != DROPPED,
				 frame_is_l2_update(bytes_of(frame.at, frame.len)));
	}
}

TEST(another_address_is_not_forwarded)
{
	flow->route.ipv4 = an_ip4("10.45.0.8");
	expect_both_handed_up();
}

TEST(an_expired_flow_is_not_used)
{
	flow->route.expires_s = 1;
	expect_both_handed_up();
}

TEST(a_flow_that_is_being_written_is_not_used)
{
	flow->route.sequence = 1;
	expect_both_handed_up();
}

TEST(a_half_written_flow_does_not_hide_those_behind_it)
{
	uint32_t *head = &maps.buckets[dp_bucket(maps.tables, CHAIN_MAC,
						 dp_hash_mac(maps.tables, flow->route.mac))];

	maps.flows[0].route = flow->route;
	maps.flows[0].route.sequence = 1;
	maps.flows[0].route.tx_key = TX_KEY + 1;
	maps.flows[0].route.next[CHAIN_MAC] = *head;
	*head = 1;
	expect(PROGRAM_ACCESS, build((struct shape){ false, false, 64, 30 }), TC_ACT_REDIRECT,
	       build((struct shape){ false, true, 63, 30 }));
}

TEST(a_strangers_gre_is_not_forwarded)
{
	maps.tables->hops[0].remote[3] ^= 1;
	expect_handed_up(PROGRAM_TUNNEL, build((struct shape){ true, true, 64, 30 }));
}

#define WITH_FLOW(test) cmocka_unit_test_setup(test, set_up)

static int run_all(void)
{
	RUN_TESTS(WITH_FLOW(uplink_is_encapsulated_and_counted),
		  WITH_FLOW(downlink_is_decapsulated_and_counted),
		  WITH_FLOW(what_needs_an_icmp_error_is_handed_up_unchanged),
		  WITH_FLOW(a_flood_of_control_frames_is_cut_off_and_other_stations_are_not),
		  WITH_FLOW(a_flood_from_a_stations_mac_on_another_interface_costs_it_nothing),
		  WITH_FLOW(a_stations_mac_on_another_vlan_is_a_newcomer),
		  WITH_FLOW(a_spray_of_macs_does_not_renew_a_stations_allowance),
		  WITH_FLOW(layer_2_updates_are_limited_as_control_frames_are),
		  WITH_FLOW(the_program_takes_for_a_layer_2_update_what_the_daemon_does),
		  WITH_FLOW(another_address_is_not_forwarded),
		  WITH_FLOW(an_expired_flow_is_not_used),
		  WITH_FLOW(a_flow_that_is_being_written_is_not_used),
		  WITH_FLOW(a_half_written_flow_does_not_hide_those_behind_it),
		  WITH_FLOW(a_strangers_gre_is_not_forwarded));
}

int main(void)
{
	struct error error;
	int failures;

	if (ebpf_open(&maps, 0, &ebpf, &error) < 0) {
		puts(error.text);
		return geteuid() == 0 ? 1 : EXIT_SKIPPED;
	}
	failures = run_all();
	ebpf_close(ebpf);
	return failures;
}
