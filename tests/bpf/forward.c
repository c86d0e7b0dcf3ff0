/* The shipped eBPF programs under BPF_PROG_TEST_RUN: verdict, bytes and counts. */
#include <bpf/bpf.h>

#include "tests/bpf/programs.h"

#define GRE_LEN 8 /* with a key */
#define GRE_FLAG_KEY 0x2000
#define LARGEST_PAYLOAD (MTU - IP6_HEADER_LEN - GRE_LEN - IP4_HEADER_LEN)
#define SMALL_PAYLOAD 30

static void put_inner(struct wr *w, enum direction direction, uint8_t hop_limit, size_t payload_len)
{
	struct ipaddr own = an_ip("10.45.0.7");
	struct ipaddr server = an_ip("198.51.100.80");

	if (direction == UP)
		put_ip(w, &own, &server, IPPROTO_UDP, hop_limit, 0, payload_len);
	else
		put_ip(w, &server, &own, IPPROTO_UDP, hop_limit, 0, payload_len);
	wr_zeros(w, payload_len);
}

/* The station's packet as it is on the access. */
static struct frame plain(enum direction direction, uint8_t hop_limit, size_t payload_len)
{
	struct frame frame = { 0 };
	struct wr w = WR_OF(frame.at);

	if (direction == UP)
		put_eth(&w, ROUTER_MAC, station, ETHERTYPE_IP);
	else
		put_eth(&w, station, ROUTER_MAC, ETHERTYPE_IP);
	put_inner(&w, direction, hop_limit, payload_len);
	frame.len = w.len;
	return frame;
}

/* The same packet between the gateway and its peer. */
static struct frame tunnelled(enum direction direction, uint8_t hop_limit, size_t payload_len)
{
	struct ipaddr own = an_ip("2001:db8:c::11");
	struct ipaddr peer = an_ip("2001:db8:c::2");
	size_t len = GRE_LEN + IP4_HEADER_LEN + payload_len;
	struct frame frame = { 0 };
	struct wr w = WR_OF(frame.at);

	put_eth(&w, nobody, nobody, ETHERTYPE_IPV6);
	if (direction == UP)
		put_ip(&w, &own, &peer, IPPROTO_GRE, 64, 0, len);
	else
		put_ip(&w, &peer, &own, IPPROTO_GRE, 64, 0, len);
	wr_u16(&w, GRE_FLAG_KEY);
	wr_u16(&w, ETHERTYPE_IP);
	wr_u32(&w, direction == UP ? TX_KEY : RX_KEY);
	put_inner(&w, direction, hop_limit, payload_len);
	frame.len = w.len;
	return frame;
}

TEST(uplink_is_encapsulated_and_counted)
{
	expect(PROGRAM_ACCESS, plain(UP, 64, LARGEST_PAYLOAD), TC_ACT_REDIRECT,
	       tunnelled(UP, 63, LARGEST_PAYLOAD));
	assert_int_equal(flow->usage.up_packets, 1);
	assert_int_equal(flow->usage.up_bytes, IP4_HEADER_LEN + LARGEST_PAYLOAD);
}

TEST(downlink_is_decapsulated_and_counted)
{
	expect(PROGRAM_TUNNEL, tunnelled(DOWN, 64, SMALL_PAYLOAD), TC_ACT_REDIRECT,
	       plain(DOWN, 63, SMALL_PAYLOAD));
	assert_int_equal(flow->usage.down_bytes, IP4_HEADER_LEN + SMALL_PAYLOAD);
}

TEST(what_needs_an_icmp_error_is_handed_up_unchanged)
{
	expect_handed_up(PROGRAM_ACCESS, plain(UP, 64, LARGEST_PAYLOAD + 1));
	expect_handed_up(PROGRAM_ACCESS, plain(UP, 1, SMALL_PAYLOAD));
	expect_handed_up(PROGRAM_TUNNEL, tunnelled(DOWN, 1, SMALL_PAYLOAD));
}

static void expect_both_handed_up(void)
{
	expect_handed_up(PROGRAM_ACCESS, plain(UP, 64, SMALL_PAYLOAD));
	expect_handed_up(PROGRAM_TUNNEL, tunnelled(DOWN, 64, SMALL_PAYLOAD));
	assert_int_equal(flow->usage.up_packets + flow->usage.down_packets, 0);
}

static struct frame arp_from(struct mac source)
{
	struct frame arp = { .len = ETH_ZLEN };

	put_eth(&WR_OF(arp.at), ROUTER_MAC, source, ETHERTYPE_ARP);
	return arp;
}

enum outcome { DROPPED, KNOWN, NEWCOMER };

/* Which of the daemon's sockets gets the frame. */
static enum outcome outcome_of(struct frame in)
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

static void flood_with(struct frame in, enum outcome outcome)
{
	int passed = 0;

	maps.tables->allowance = ALLOWANCE;
	for (int i = 0; i < FLOOD; i++)
		if (outcome_of(in) == outcome)
			passed++;
	assert_in_range(passed, ALLOWANCE, 3 * ALLOWANCE); /* a new period may begin meanwhile */
}

TEST(a_flood_of_control_frames_is_cut_off_and_other_stations_are_not)
{
	flood_with(arp_from(station), KNOWN);
	expect_handed_up(PROGRAM_ACCESS, plain(UP, 1, SMALL_PAYLOAD));
	assert_int_equal(outcome_of(arp_from((struct mac){ .octet = { 2, 0, 0, 0, 0, 2 } })),
			 NEWCOMER);
}

TEST(a_flood_from_a_stations_mac_on_another_interface_costs_it_nothing)
{
	maps.tables->ports[1] = (struct port_entry){ .ifindex = LOOPBACK + 1, .kind = PORT_ACCESS };
	flow->route.port = 1;
	flood_with(arp_from(station), NEWCOMER);
	flow->route.port = 0;
	assert_int_equal(outcome_of(arp_from(station)), KNOWN);
}

TEST(a_stations_mac_on_another_vlan_is_a_newcomer)
{
	flow->route.vlan = 10;
	for (int i = 0; i < FLOOD; i++)
		assert_int_equal(outcome_of(arp_from(station)), NEWCOMER);
	assert_int_equal(flow->control.used, 0);
}

TEST(a_spray_of_macs_does_not_renew_a_stations_allowance)
{
	uint32_t period;
	enum outcome outcome;

	maps.tables->allowance = ALLOWANCE;
	do { /* until the whole of it falls in one period */
		outcome_of(arp_from(station));
		period = flow->control.period;
		for (int i = 0; i < ALLOWANCE; i++)
			outcome_of(arp_from(station));
		for (int i = 0; i < 4096; i++) {
			struct mac sprayed = { .octet = { 2, 1, 0, period & 0xff, i >> 8,
							  i & 0xff } };

			assert_int_equal(outcome_of(arp_from(sprayed)), NEWCOMER);
		}
		outcome = outcome_of(arp_from(station));
	} while (flow->control.period != period);
	assert_int_equal(outcome, DROPPED);
}

static struct frame l2_update(void)
{
	static const struct mac everyone = { .octet = { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff } };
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
		assert_int_equal(outcome_of(frame) != DROPPED,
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
	uint32_t *head = station_bucket();

	maps.flows[0].route = flow->route;
	maps.flows[0].route.sequence = 1;
	maps.flows[0].route.tx_key = TX_KEY + 1;
	maps.flows[0].route.next[CHAIN_MAC] = *head;
	*head = 1;
	expect(PROGRAM_ACCESS, plain(UP, 64, SMALL_PAYLOAD), TC_ACT_REDIRECT,
	       tunnelled(UP, 63, SMALL_PAYLOAD));
}

TEST(a_strangers_gre_is_not_forwarded)
{
	maps.tables->hops[0].remote[3] ^= 1;
	expect_handed_up(PROGRAM_TUNNEL, tunnelled(DOWN, 64, SMALL_PAYLOAD));
}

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
	return run_with_programs(run_all);
}
