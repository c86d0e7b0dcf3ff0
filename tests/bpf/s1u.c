/* S1-U, rates and marks in the shipped eBPF programs, under BPF_PROG_TEST_RUN. */
#include <bpf/bpf.h>

#include "lib/base/clock.h"
#include "lib/base/csum.h"
#include "tests/bpf/programs.h"
#include "tests/unit/gtpu_cases.h"

#define ENB_HOP DP_PEERS_MAX
#define ENB_TEID 0x0e0b0001
#define GRE_LEN 8
#define GTPU_LEN 16 /* with UDP */
#define DETOUR_TAG 0x8001U
#define ECT0 2
#define CE 3

static const struct sample small = { 0 };
static struct flow_extra *extra;

/* The two ends of a tunnel. */
static struct ends {
	struct ipaddr own;
	struct ipaddr far;
} s1u, core;

static size_t ip_len(const struct ipaddr *address)
{
	return address->family == AF_INET6 ? IP6_HEADER_LEN : IP4_HEADER_LEN;
}

static void copy_address(uint32_t words[4], struct ipaddr address)
{
	memset(words, 0, 4 * sizeof(*words));
	memcpy(words, &address.v6, ipaddr_bytes(&address).len);
}

static void use_transport(bool s1u_v6, bool core_v6)
{
	const char *own = core_v6 ? "2001:db8:c::11" : "192.0.2.11";
	const char *peer = core_v6 ? "2001:db8:c::2" : "192.0.2.2";
	struct port_entry *port = &maps.tables->ports[0];
	struct hop_entry *hop = &maps.tables->hops[ENB_HOP];

	set_peer(own, peer);
	core = (struct ends){ .own = an_ip(own), .far = an_ip(peer) };
	s1u.own = an_ip(s1u_v6 ? "2001:db8:e::1" : "203.0.113.1");
	s1u.far = an_ip(s1u_v6 ? "2001:db8:e::65" : "203.0.113.65");
	*hop = (struct hop_entry){ .ifindex = LOOPBACK, .mtu = MTU, .family = s1u.own.family };
	copy_address(hop->local, s1u.own);
	copy_address(hop->remote, s1u.far);
	*port = (struct port_entry){
		.kind = PORT_S1U,
		.mtu = (uint16_t)(MTU - ip_len(&s1u.own) - GTPU_LEN),
		.s1u = { .family = s1u.own.family, .source_count = 1 },
	};
	copy_address(port->s1u.local, s1u.own);
}

/* An active dual-stack UE, and a daemon that runs. */
static int set_up_ue(void **state)
{
	set_up(state);
	*station_bucket() = 0;
	use_transport(false, true);
	flow->route.flags = FLOW_IS_ON_S1U;
	flow->route.ap = ENB_HOP;
	flow->route.enb_teid = ENB_TEID;
	flow->route.ipv6_len = 64;
	copy_address(flow->route.ipv6, an_ip("2001:db8:100:7::"));
	extra = &maps.flow_extras[dp_key_slot(RX_KEY)];
	*extra = (struct flow_extra){ 0 };
	teid_cipher_init(&maps.gtp->cipher, 0x0123456789abcdef);
	maps.gtp->detour = (struct dp_detour){ .tag = DETOUR_TAG, .ifindex = LOOPBACK };
	maps.extras->awake_until_ms = UINT32_MAX * 1000ULL;
	return ebpf_register_daemon(ebpf);
}

static struct frame inner(enum direction direction, const struct sample *sample, uint8_t hop_limit)
{
	struct frame ip = { 0 };
	struct wr w = WR_OF(ip.at);

	put_sample(&w, sample, direction == UP, hop_limit);
	ip.len = w.len;
	return ip;
}

static void put_outer(struct wr *w, enum direction direction, const struct ends *ends,
		      uint8_t protocol, uint8_t traffic_class, size_t len)
{
	bool is_leaving = (direction == UP) == (ends == &core);

	put_eth(w, nobody, nobody, ends->own.family == AF_INET6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
	put_ip(w, is_leaving ? &ends->own : &ends->far, is_leaving ? &ends->far : &ends->own,
	       protocol, 64, traffic_class, len);
}

static struct frame in_gre(enum direction direction, struct frame ip, uint8_t traffic_class)
{
	struct frame frame = { 0 };
	struct wr w = WR_OF(frame.at);

	put_outer(&w, direction, &core, IPPROTO_GRE, traffic_class, GRE_LEN + ip.len);
	wr_u16(&w, 0x2000); /* It has a key. */
	wr_u16(&w, ip.at[0] >> 4 == 6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
	wr_u32(&w, direction == UP ? TX_KEY : RX_KEY);
	wr_copy(&w, ip.at, ip.len);
	frame.len = w.len;
	return frame;
}

/* Over IPv4, ours have no UDP checksum. */
static struct frame in_g_pdu(enum direction direction, const struct header_case *header,
			     struct frame ip, uint8_t traffic_class)
{
	uint32_t teid = direction == UP ? teid_make(&maps.gtp->cipher, RX_KEY, 0) : ENB_TEID;
	size_t len = GTPU_LEN + header->options_len + ip.len;
	struct frame frame = { 0 };
	struct wr w = WR_OF(frame.at);
	uint16_t csum;
	uint8_t *udp;

	put_outer(&w, direction, &s1u, IPPROTO_UDP, traffic_class, len);
	udp = frame.at + w.len;
	wr_u32(&w, 2152 << 16 | 2152);
	wr_u32(&w, (uint32_t)len << 16);
	put_g_pdu(&w, header, teid, bytes_of(ip.at, ip.len));
	csum = csum_l4(&s1u.own, &s1u.far, IPPROTO_UDP, bytes_of(udp, len));
	if (direction == UP || s1u.own.family == AF_INET6)
		csum_store(udp + 6, csum ? csum : 0xffff);
	frame.len = w.len;
	return frame;
}

static struct frame arriving(enum direction direction, const struct sample *sample, uint8_t outer)
{
	struct frame ip = inner(direction, sample, 64);

	return direction == UP ? in_g_pdu(UP, header_cases, ip, outer) : in_gre(DOWN, ip, outer);
}

static struct frame around(enum direction direction, struct frame ip, uint8_t outer)
{
	return direction == UP ? in_gre(UP, ip, outer) : in_g_pdu(DOWN, header_cases, ip, outer);
}

static struct frame leaving(enum direction direction, const struct sample *sample, uint8_t outer)
{
	return around(direction, inner(direction, sample, 63), outer);
}

static void expect_relayed(enum direction direction, const struct sample *sample)
{
	expect(PROGRAM_TUNNEL, arriving(direction, sample, 0), TC_ACT_REDIRECT,
	       leaving(direction, sample, 0));
}

static void expect_left(enum direction direction, const struct sample *sample)
{
	expect_handed_up(PROGRAM_TUNNEL, arriving(direction, sample, 0));
}

/* Changes the frame and the mark as the program does, and returns the verdict. */
static int run(enum program program, struct frame *frame, uint32_t *mark)
{
	struct __sk_buff context = { .mark = *mark };
	LIBBPF_OPTS(bpf_test_run_opts, options, .data_in = frame->at,
		    .data_size_in = (uint32_t)frame->len, .data_out = frame->at,
		    .data_size_out = sizeof(frame->at), .ctx_in = &context,
		    .ctx_size_in = sizeof(context), .ctx_out = &context,
		    .ctx_size_out = sizeof(context));

	assert_int_equal(bpf_prog_test_run_opts(ebpf_program(ebpf, program), &options), 0);
	frame->len = options.data_size_out;
	*mark = context.mark;
	return (int)options.retval;
}

static int verdict_on(enum direction direction, const struct sample *sample)
{
	struct frame frame = arriving(direction, sample, 0);

	return run(PROGRAM_TUNNEL, &frame, &(uint32_t){ 0 });
}

static uint64_t count(enum dp_counter counter)
{
	uint64_t totals[DP_COUNTER_COUNT] = { 0 };

	ebpf_add_counters(ebpf, totals);
	return totals[counter];
}

static void check_lengths(enum direction direction, bool v6)
{
	size_t outer_len =
		direction == UP ? ip_len(&core.own) + GRE_LEN : ip_len(&s1u.own) + GTPU_LEN;
	size_t largest = MTU - outer_len - (v6 ? IP6_HEADER_LEN : IP4_HEADER_LEN);

	for (size_t len = 8; len < largest; len += 37)
		expect_relayed(direction, &(struct sample){ .v6 = v6, .upper_len = len });
	expect_relayed(direction, &(struct sample){ .v6 = v6, .upper_len = largest });
	expect_left(direction, &(struct sample){ .v6 = v6, .upper_len = largest + 1 });
}

TEST(packets_change_tunnels_in_each_mix_of_families)
{
	for (int families = 0; families < 8; families++) {
		use_transport(families & 2, families & 4);
		check_lengths(UP, families & 1);
		check_lengths(DOWN, families & 1);
	}
}

TEST(each_header_from_an_enb_gets_its_verdict)
{
	for (size_t i = 0; i < ARRAY_SIZE(header_cases); i++) {
		struct frame in = in_g_pdu(UP, &header_cases[i], inner(UP, &small, 64), 0);

		if (header_cases[i].verdict == TAKEN_BY_BOTH)
			expect(PROGRAM_TUNNEL, in, TC_ACT_REDIRECT, leaving(UP, &small, 0));
		else
			expect_handed_up(PROGRAM_TUNNEL, in);
	}
}

static void check_source(const char *range, uint32_t len, const char *inside, const char *outside)
{
	struct s1u_ends *ends = &maps.tables->ports[0].s1u;

	use_transport(an_ip(range).family == AF_INET6, true);
	ends->source_count = DP_SOURCES_MAX;
	for (size_t i = 0; i < DP_SOURCES_MAX; i++)
		ends->sources[i].len = 128;
	copy_address(ends->sources[DP_SOURCES_MAX - 1].address, an_ip(range));
	ends->sources[DP_SOURCES_MAX - 1].len = len;
	s1u.far = an_ip(inside);
	expect_relayed(UP, &small);
	s1u.far = an_ip(outside);
	expect_left(UP, &small);
	s1u.own = s1u.far;
	s1u.far = an_ip(inside);
	expect_left(UP, &small);
}

TEST(uplink_may_come_from_any_source_of_the_port_even_while_idle)
{
	flow->route.ap = 0;
	check_source("203.0.113.64", 27, "203.0.113.95", "203.0.113.96");
	check_source("203.0.113.7", 32, "203.0.113.7", "203.0.113.6");
	check_source("2001:db8:e::", 64, "2001:db8:e:0:ffff::", "2001:db8:e:1::");
	check_source("2001:db8:e::8", 125, "2001:db8:e::f", "2001:db8:e::7");
}

TEST(a_spoofed_source_is_dropped_and_not_billed)
{
	uint64_t before = count(DP_drop_wrong_address);

	flow->route.ipv4 = an_ip4("10.45.0.8");
	flow->route.ipv6[1] ^= 1;
	assert_int_equal(verdict_on(UP, &small), TC_ACT_SHOT);
	assert_int_equal(verdict_on(UP, &(struct sample){ .v6 = true }), TC_ACT_SHOT);
	assert_int_equal(count(DP_drop_wrong_address) - before, 2);
	assert_int_equal(flow->usage.up_packets, 0);
}

/* The allowance starts afresh each second, which may fall within the test. */
static int handed_up_of_20(const struct sample *sample)
{
	int handed_up = 0;

	flow->control = (struct allowance){ 0 };
	for (int i = 0; i < 20; i++)
		handed_up += verdict_on(UP, sample) == TC_ACT_UNSPEC;
	return handed_up;
}

TEST(only_control_packets_from_a_ue_have_an_allowance)
{
	maps.tables->allowance = 3;
	assert_in_range(handed_up_of_20(&(struct sample){ .remote_port = 67 }), 3, 9);
	assert_in_range(handed_up_of_20(&(struct sample){ .remote = "224.0.0.251" }), 3, 9);
	assert_in_range(handed_up_of_20(&(struct sample){ .v6 = true, .remote = "fe80::1" }), 3, 9);
	assert_int_equal(
		handed_up_of_20(&(struct sample){ .v6 = true, .protocol = IPPROTO_DSTOPTS }), 20);
}

TEST(a_waking_ues_downlink_queues_behind_what_the_daemon_has)
{
	uint16_t deadline = order_deadline(clock_now_ms() * 1000000);

	flow->route.ap = 0;
	expect_left(DOWN, &small);
	assert_int_equal(extra->in_daemon, 1);
	flow->route.ap = ENB_HOP;
	flow->route.ordered_until = deadline;
	expect_left(DOWN, &small);
	assert_int_equal(extra->in_daemon, 2);
	expect_relayed(UP, &small);

	/* The wait ends when the daemon has caught up, or is gone, or has had its time. */
	extra->in_daemon = 0;
	expect_relayed(DOWN, &small);
	extra->in_daemon = 1;
	flow->route.ordered_until = deadline - ORDER_TICKS - 1;
	expect_relayed(DOWN, &small);
	flow->route.ordered_until = deadline;
	maps.extras->awake_until_ms = 0;
	expect_relayed(DOWN, &small);
}

/* The detour takes its segments' checksums for right. */
static struct frame tcp_segment(enum direction direction, bool v6, uint8_t hop_limit)
{
	struct sample sample = { .v6 = v6, .protocol = IPPROTO_TCP, .upper_len = 101 };
	struct ipaddr own = an_ip(v6 ? STATION6 : STATION4);
	struct ipaddr server = an_ip(v6 ? SERVER6 : SERVER4);
	struct frame ip = inner(direction, &sample, hop_limit);
	uint8_t *tcp = ip.at + ip.len - sample.upper_len;

	store_be16(tcp + 16, 0);
	csum_store(tcp + 16, csum_l4(&own, &server, IPPROTO_TCP, bytes_of(tcp, sample.upper_len)));
	return ip;
}

static void check_detour(enum direction direction, bool v6)
{
	struct frame ip = tcp_segment(direction, v6, 64);
	struct frame frame =
		direction == UP ? in_g_pdu(UP, header_cases, ip, 0) : in_gre(DOWN, ip, 0);
	struct frame wanted = around(direction, tcp_segment(direction, v6, 63), extra->dscp << 2);
	uint32_t mark = 0;
	uint32_t lane;

	memset(maps.gtp->detour.awaited, 1, sizeof(maps.gtp->detour.awaited));
	assert_int_equal(run(PROGRAM_TUNNEL, &frame, &mark), TC_ACT_REDIRECT);
	assert_int_equal(frame.len, ETH_HLEN + ip.len);
	lane = mark % DP_DETOUR_LANES;
	assert_int_equal(run(PROGRAM_LOOPBACK, &frame, &mark), TC_ACT_REDIRECT);
	assert_bytes_equal(bytes_of(frame.at, frame.len), bytes_of(wanted.at, wanted.len));
	assert_int_equal(mark, 0);
	assert_int_equal(maps.gtp->detour.awaited[lane], 0);
}

TEST(a_segment_that_follows_another_on_the_detour_gets_its_headers_there)
{
	flow->route.flags |= FLOW_HAS_OWN_DSCP;
	extra->dscp = 46;
	for (int families = 0; families < 8; families++) {
		use_transport(families & 2, families & 4);
		check_detour(UP, families & 1);
		check_detour(DOWN, families & 1);
	}
	assert_int_equal(flow->usage.up_packets, 8);
}

/* RFC 6040's figure 4. The rows are the inner codepoint, and the columns the outer. */
TEST(ecn_and_dscp_cross_from_tunnel_to_tunnel)
{
	enum { DROP = -1, DSCP = 0x2d << 2 };
	static const int outcomes[4][4] = {
		{ 0, 0, 0, DROP },
		{ 1, 1, 1, CE },
		{ ECT0, 1, ECT0, CE },
		{ CE, CE, CE, CE },
	};

	for (int i = 0; i < 64; i++) {
		enum direction direction = i & 16 ? UP : DOWN;
		struct sample sample = { .v6 = i & 32, .traffic_class = DSCP | (i & 3) };
		struct frame in = arriving(direction, &sample, (uint8_t)(1 << 2 | (i >> 2 & 3)));
		int outcome = outcomes[i & 3][i >> 2 & 3];

		sample.traffic_class = (uint8_t)(DSCP | outcome);
		if (outcome == DROP) /* The daemon does that. */
			expect_handed_up(PROGRAM_TUNNEL, in);
		else
			expect(PROGRAM_TUNNEL, in, TC_ACT_REDIRECT,
			       leaving(direction, &sample, sample.traffic_class));
	}
}

TEST(each_direction_has_its_own_rate_and_dhcp_has_none)
{
	struct sample large = { .upper_len = 1000 - IP4_HEADER_LEN };
	uint64_t before = count(DP_drop_rate_up);
	uint32_t passed = 0;

	flow->route.flags |= FLOW_HAS_RATE;
	extra->limits[FLOW_UP].kbps = 1;
	for (int i = 0; i < 1000; i++) {
		passed += verdict_on(UP, &large) == TC_ACT_REDIRECT;
		expect_relayed(DOWN, &large);
	}
	assert_in_range(passed, 1, 999);
	assert_int_equal(flow->usage.up_bytes, 1000 * passed);
	assert_int_equal(extra->limits[FLOW_UP].dropped, 1000 - passed);
	assert_int_equal(count(DP_drop_rate_up) - before, 1000 - passed);
	assert_int_equal(count(DP_drop_rate_down), 0);
	large.remote_port = 67;
	expect_left(UP, &large);
}

#define WITH_UE(test) cmocka_unit_test_setup(test, set_up_ue)

static int run_all(void)
{
	RUN_TESTS(WITH_UE(packets_change_tunnels_in_each_mix_of_families),
		  WITH_UE(each_header_from_an_enb_gets_its_verdict),
		  WITH_UE(uplink_may_come_from_any_source_of_the_port_even_while_idle),
		  WITH_UE(a_spoofed_source_is_dropped_and_not_billed),
		  WITH_UE(only_control_packets_from_a_ue_have_an_allowance),
		  WITH_UE(a_waking_ues_downlink_queues_behind_what_the_daemon_has),
		  WITH_UE(a_segment_that_follows_another_on_the_detour_gets_its_headers_there),
		  WITH_UE(ecn_and_dscp_cross_from_tunnel_to_tunnel),
		  WITH_UE(each_direction_has_its_own_rate_and_dhcp_has_none));
}

int main(void)
{
	return run_with_programs(run_all);
}
