/* GTP-U in the shipped eBPF programs, under BPF_PROG_TEST_RUN. */
#include <bpf/bpf.h>

#include "lib/base/csum.h"
#include "tests/bpf/programs.h"
#include "tests/unit/gtpu_cases.h"

#define GTPU_LEN 16 /* with UDP */
#define UDP_CSUM_AT 6
#define DETOUR_TAG 0x8001U

static const struct header_case *const plain_header = &header_cases[0];
static const struct sample small = { 0 };
static struct udp_ends to_peer;

static void use_transport(bool v6)
{
	const char *own = v6 ? "2001:db8:c::11" : "192.0.2.11";
	const char *peer = v6 ? "2001:db8:c::2" : "192.0.2.2";

	set_peer(own, peer);
	to_peer = (struct udp_ends){
		.src = an_ip(own), .dst = an_ip(peer), .src_port = 2152, .dst_port = 2152
	};
}

/* The station gets IPv6 too, and its flow is on GTP. */
static int set_up_gtp(void **state)
{
	struct in6_addr prefix = an_ip6("2001:db8:100:7::");

	set_up(state);
	use_transport(true);
	flow->route.encap = DP_GTP;
	flow->route.ipv6_len = 64;
	memcpy(flow->route.ipv6, &prefix, sizeof(prefix));
	teid_cipher_init(&maps.gtp->cipher, 0x0123456789abcdef);
	maps.gtp->detour = (struct dp_detour){ .tag = DETOUR_TAG };
	ebpf_remove_bearers(ebpf, RX_KEY);
	return 0;
}

static void set_bearers(const struct dp_bearers *bearers)
{
	assert_int_equal(ebpf_store_bearers(ebpf, RX_KEY, bearers), 0);
	flow->route.flags |= FLOW_HAS_BEARERS;
}

static uint32_t own_teid(unsigned use)
{
	return teid_make(&maps.gtp->cipher, RX_KEY, use);
}

static struct frame plain(enum direction direction, const struct sample *sample, uint8_t hop_limit)
{
	uint16_t type = sample->v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP;
	struct frame frame = { 0 };
	struct wr w = WR_OF(frame.at);

	if (direction == UP)
		put_eth(&w, ROUTER_MAC, station, type);
	else
		put_eth(&w, station, ROUTER_MAC, type);
	put_sample(&w, sample, direction == UP, hop_limit);
	frame.len = w.len;
	return frame;
}

static uint8_t *udp_checksum_of(struct frame *frame)
{
	size_t ip_len = to_peer.src.family == AF_INET6 ? IP6_HEADER_LEN : IP4_HEADER_LEN;

	return frame->at + ETH_HLEN + ip_len + UDP_CSUM_AT;
}

/* The frame's packet in the tunnel. Over IPv4, ours have no UDP checksum. */
static struct frame tunnelled(enum direction direction, const struct header_case *header,
			      uint32_t teid, struct frame inner)
{
	bool v6 = to_peer.src.family == AF_INET6;
	struct udp_ends from_peer = {
		.src = to_peer.dst, .dst = to_peer.src, .src_port = 40000, .dst_port = 2152
	};
	uint8_t datagram[FRAME_MAX];
	struct wr pdu = WR_OF(datagram);
	struct frame frame = { 0 };
	struct wr w = WR_OF(frame.at);

	put_g_pdu(&pdu, header, teid, bytes_of(inner.at + ETH_HLEN, inner.len - ETH_HLEN));
	put_eth(&w, nobody, nobody, v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
	put_udp(&w, direction == UP ? &to_peer : &from_peer, wr_written(&pdu));
	frame.len = w.len;
	if (direction == UP && !v6)
		store_be16(udp_checksum_of(&frame), 0);
	return frame;
}

static struct frame downlink(uint32_t teid)
{
	return tunnelled(DOWN, plain_header, teid, plain(DOWN, &small, 64));
}

static void expect_delivered(struct frame in)
{
	expect(PROGRAM_TUNNEL, in, TC_ACT_REDIRECT, plain(DOWN, &small, 63));
}

static void expect_sent_on(uint32_t teid, const struct sample *sample)
{
	struct frame wanted = tunnelled(UP, plain_header, teid, plain(UP, sample, 63));

	if (to_peer.src.family == AF_INET6) /* The traffic class is copied outward. */
		store_be16(wanted.at + ETH_HLEN, 6 << 12 | sample->traffic_class << 4);
	expect(PROGRAM_ACCESS, plain(UP, sample, 64), TC_ACT_REDIRECT, wanted);
}

/* Every length has another way through the checksum's code. */
TEST(packets_of_every_length_pass_both_ways_in_each_pair_of_families)
{
	for (int families = 0; families < 4; families++) {
		struct sample sample = { .v6 = families & 1 };
		size_t largest = MTU - GTPU_LEN - (sample.v6 ? IP6_HEADER_LEN : IP4_HEADER_LEN) -
				 (families & 2 ? IP6_HEADER_LEN : IP4_HEADER_LEN);

		use_transport(families & 2);
		for (sample.upper_len = 8; sample.upper_len <= largest; sample.upper_len++) {
			expect_sent_on(TX_KEY, &sample);
			expect(PROGRAM_TUNNEL,
			       tunnelled(DOWN, plain_header, own_teid(0), plain(DOWN, &sample, 64)),
			       TC_ACT_REDIRECT, plain(DOWN, &sample, 63));
		}
		expect_handed_up(PROGRAM_ACCESS, plain(UP, &sample, 64));
	}
}

TEST(each_header_gets_its_verdict)
{
	for (size_t i = 0; i < ARRAY_SIZE(header_cases); i++) {
		struct frame in =
			tunnelled(DOWN, &header_cases[i], own_teid(0), plain(DOWN, &small, 64));

		if (header_cases[i].verdict == TAKEN_BY_BOTH)
			expect_delivered(in);
		else
			expect_handed_up(PROGRAM_TUNNEL, in);
	}
}

TEST(a_wrong_udp_checksum_is_left_to_the_host_and_only_ipv4_may_have_none)
{
	for (int v6 = 0; v6 <= 1; v6++) {
		struct frame in;

		use_transport(v6);
		in = downlink(own_teid(0));
		in.at[in.len - 1] ^= 1;
		expect_handed_up(PROGRAM_TUNNEL, in);
		in = downlink(own_teid(0));
		store_be16(udp_checksum_of(&in), 0);
		if (v6)
			expect_handed_up(PROGRAM_TUNNEL, in);
		else
			expect_delivered(in);
	}
}

TEST(only_the_default_bearer_and_the_receiving_ones_take_downlink)
{
	expect_handed_up(PROGRAM_TUNNEL, downlink(own_teid(2)));
	set_bearers(&(struct dp_bearers){ .receiving = 1 << 2 | 1 << 10 | 1 << TEID_CONTROL });
	for (unsigned use = 0; use < DP_GENERATIONS; use++) {
		if (use == TEID_DEFAULT_BEARER || use == 2 || use == 10)
			expect_delivered(downlink(own_teid(use)));
		else
			expect_handed_up(PROGRAM_TUNNEL, downlink(own_teid(use)));
	}
	expect_handed_up(PROGRAM_TUNNEL, downlink(0));
	expect_handed_up(PROGRAM_TUNNEL, downlink(RX_KEY));
}

TEST(gre_and_gtp_do_not_reach_each_others_flows)
{
	struct frame gre = { 0 };
	struct wr w = WR_OF(gre.at);
	size_t inner_len = plain(DOWN, &small, 64).len - ETH_HLEN;

	put_eth(&w, nobody, nobody, ETHERTYPE_IPV6);
	put_ip(&w, &to_peer.dst, &to_peer.src, IPPROTO_GRE, 64, 0, 8 + inner_len);
	wr_u32(&w, 0x20000000 | ETHERTYPE_IP);
	wr_u32(&w, RX_KEY);
	put_sample(&w, &small, false, 64);
	gre.len = w.len;
	expect_handed_up(PROGRAM_TUNNEL, gre);
	flow->route.encap = DP_GRE;
	expect_delivered(gre);
	expect_handed_up(PROGRAM_TUNNEL, downlink(own_teid(0)));
}

TEST(a_strangers_g_pdu_is_not_forwarded)
{
	maps.tables->hops[0].remote[3] ^= 1;
	expect_handed_up(PROGRAM_TUNNEL, downlink(own_teid(0)));
}

static void check_sample(const struct dp_bearers *bearers, const struct sample *sample,
			 bool matches)
{
	set_bearers(bearers);
	expect_sent_on(matches ? DEDICATED_TEID : TX_KEY, sample);
}

TEST(the_first_filter_that_matches_picks_the_bearer)
{
	check_filter_cases(check_sample);
	check_sample(&overlapping_filters, &small, true);
}

TEST(a_flow_whose_bearers_are_missing_is_left_to_the_daemon)
{
	flow->route.flags |= FLOW_HAS_BEARERS;
	expect_handed_up(PROGRAM_ACCESS, plain(UP, &small, 64));
}

/* A TCP segment with a right checksum in a G-PDU, for a next hop that is not the loopback's MAC. */
static struct frame segment(bool v6, size_t tcp_len)
{
	struct sample sample = { .v6 = v6, .protocol = IPPROTO_TCP, .upper_len = tcp_len };
	struct ipaddr src = an_ip(v6 ? STATION6 : STATION4);
	struct ipaddr dst = an_ip(v6 ? SERVER6 : SERVER4);
	struct frame frame = plain(UP, &sample, 63);
	uint8_t *tcp = frame.at + frame.len - tcp_len;

	store_be16(tcp + 16, 0);
	csum_store(tcp + 16, csum_l4(&src, &dst, IPPROTO_TCP, bytes_of(tcp, tcp_len)));
	frame = tunnelled(UP, plain_header, TX_KEY, frame);
	frame.at[0] = 2;
	return frame;
}

static int run_on_loopback(struct frame *frame, uint32_t mark)
{
	struct __sk_buff context = { .mark = mark };
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame->at,
		    .data_size_in = (uint32_t)frame->len, .data_out = frame->at,
		    .data_size_out = sizeof(frame->at), .ctx_in = &context,
		    .ctx_size_in = sizeof(context));

	assert_int_equal(bpf_prog_test_run_opts(ebpf_program(ebpf, PROGRAM_LOOPBACK), &run), 0);
	return (int)run.retval;
}

TEST(the_detour_mends_a_last_segment_and_leaves_other_packets_alone)
{
	for (int families = 0; families < 4; families++) {
		struct frame full;

		use_transport(families & 2);
		full = segment(families & 1, 1300);
		for (size_t tcp_len = 1300; tcp_len > 20; tcp_len -= 3) {
			struct frame wanted = segment(families & 1, tcp_len);
			struct frame last = wanted;

			/* Segmentation copies the UDP checksum, and the GTP header after it. */
			memcpy(udp_checksum_of(&last), udp_checksum_of(&full), 2 + 8);
			assert_int_equal(run_on_loopback(&last, 0), TC_ACT_UNSPEC);
			assert_int_equal(run_on_loopback(&last, DETOUR_TAG << DP_DETOUR_TAG_SHIFT),
					 TC_ACT_REDIRECT);
			assert_memory_equal(last.at, wanted.at, wanted.len);
		}
	}
}

/* Returns the packet as it leaves, and sets the mark that it has then. */
static struct frame send_tcp(uint32_t sequence, uint32_t *mark)
{
	struct sample sample = { .protocol = IPPROTO_TCP, .second_word = sequence };
	struct frame in = plain(UP, &sample, 64);
	struct __sk_buff context = { 0 };
	struct frame out;
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = in.at, .data_size_in = (uint32_t)in.len,
		    .data_out = out.at, .data_size_out = sizeof(out.at), .ctx_out = &context,
		    .ctx_size_out = sizeof(context));

	assert_int_equal(bpf_prog_test_run_opts(ebpf_program(ebpf, PROGRAM_ACCESS), &run), 0);
	assert_int_equal(run.retval, TC_ACT_REDIRECT);
	out.len = run.data_size_out;
	*mark = context.mark;
	return out;
}

TEST(later_packets_follow_one_that_is_on_the_detour_until_the_last_has_left_it)
{
	struct frame first;
	struct frame second;
	uint32_t mark;

	maps.tables->hops[0].macs[0] = 2;
	maps.gtp->detour.ifindex = LOOPBACK;
	maps.gtp->detour.awaited[RX_KEY % DP_DETOUR_LANES] = 1;
	first = send_tcp(1000, &mark);
	second = send_tcp(2000, &mark);
	assert_int_equal(run_on_loopback(&first, mark), TC_ACT_REDIRECT);
	assert_int_not_equal(maps.gtp->detour.awaited[RX_KEY % DP_DETOUR_LANES], 0);
	assert_int_equal(run_on_loopback(&second, mark), TC_ACT_REDIRECT);
	send_tcp(3000, &mark);
	assert_int_equal(mark, 0);
}

#define WITH_GTP(test) cmocka_unit_test_setup(test, set_up_gtp)

static int run_all(void)
{
	RUN_TESTS(
		WITH_GTP(packets_of_every_length_pass_both_ways_in_each_pair_of_families),
		WITH_GTP(each_header_gets_its_verdict),
		WITH_GTP(a_wrong_udp_checksum_is_left_to_the_host_and_only_ipv4_may_have_none),
		WITH_GTP(only_the_default_bearer_and_the_receiving_ones_take_downlink),
		WITH_GTP(gre_and_gtp_do_not_reach_each_others_flows),
		WITH_GTP(a_strangers_g_pdu_is_not_forwarded),
		WITH_GTP(the_first_filter_that_matches_picks_the_bearer),
		WITH_GTP(a_flow_whose_bearers_are_missing_is_left_to_the_daemon),
		WITH_GTP(the_detour_mends_a_last_segment_and_leaves_other_packets_alone),
		WITH_GTP(
			later_packets_follow_one_that_is_on_the_detour_until_the_last_has_left_it));
}

int main(void)
{
	return run_with_programs(run_all);
}
