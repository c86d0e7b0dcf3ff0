/* GTP-U's messages, and the choice of bearer, on the userspace path. */
#include "lib/tunnel/user/gtpu.h"
#include "lib/base/csum.h"
#include "lib/tunnel/user/classify.h"
#include "lib/tunnel/user/fragment.h"
#include "tests/unit/gtpu_cases.h"

#define TEID 0x01020304
#define DEFAULT_TEID 0x2222

static const struct flow_route flow = { .rx_key = 0x01000003, .tx_key = DEFAULT_TEID };

struct buffer {
	uint8_t at[FRAME_MAX];
	size_t len;
};

static struct buffer g_pdu(const struct header_case *header, struct bytes ip)
{
	struct buffer datagram;
	struct wr w = WR_OF(datagram.at);

	put_g_pdu(&w, header, TEID, ip);
	datagram.len = w.len;
	return datagram;
}

static enum header_verdict verdict_on(struct buffer *datagram, struct inner *packet)
{
	struct gtpu_message message;

	if (!gtpu_parse(bytes_of(datagram->at, datagram->len), &message))
		return MALFORMED;
	assert_int_equal(message.teid, TEID);
	if (message.unknown_extension)
		return NOT_UNDERSTOOD;
	return gtpu_read_packet(&message, datagram->at, packet) ? TAKEN_BY_DAEMON : MALFORMED;
}

TEST(each_header_gets_its_verdict_and_none_is_taken_when_cut_short)
{
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);

	put_sample(&w, &(struct sample){ 0 }, false, 64);
	for (size_t i = 0; i < ARRAY_SIZE(header_cases); i++) {
		struct buffer datagram = g_pdu(&header_cases[i], bytes_of(ip, w.len));
		struct inner packet = { 0 };

		if (header_cases[i].verdict > TAKEN_BY_DAEMON) {
			assert_int_equal(verdict_on(&datagram, &packet), header_cases[i].verdict);
			continue;
		}
		assert_int_equal(verdict_on(&datagram, &packet), TAKEN_BY_DAEMON);
		assert_bytes_equal(bytes_of(packet.ip, packet.len), wr_written(&w));
		while (datagram.len-- > 0)
			assert_int_equal(verdict_on(&datagram, &packet), MALFORMED);
	}
}

TEST(a_merged_packets_length_field_gives_the_size_of_its_segments)
{
	enum { TCP_LEN = 20, DATA_LEN = 1100, SEGMENT_SIZE = 500 };
	struct ipaddr src = an_ip(SERVER4);
	struct ipaddr dst = an_ip(STATION4);
	struct header_case header = { .flags = 0x30, .length_error = SEGMENT_SIZE - DATA_LEN };
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);
	struct inner packet = { 0 };
	struct buffer datagram;
	uint8_t *tcp = ip + IP4_HEADER_LEN;

	put_ip(&w, &src, &dst, IPPROTO_TCP, 64, 0, TCP_LEN + DATA_LEN);
	wr_zeros(&w, TCP_LEN + DATA_LEN);
	tcp[12] = TCP_LEN / 4 << 4;
	datagram = g_pdu(&header, bytes_of(ip, w.len));
	assert_int_equal(verdict_on(&datagram, &packet), MALFORMED); /* No offload has made it. */

	csum_store(tcp + INNER_TCP_CSUM_AT, (uint16_t)~csum_finish(csum_pseudo(
						    &src, &dst, IPPROTO_TCP, TCP_LEN + DATA_LEN)));
	datagram = g_pdu(&header, bytes_of(ip, w.len));
	assert_int_equal(verdict_on(&datagram, &packet), TAKEN_BY_DAEMON);
	assert_int_equal(packet.gso_size, SEGMENT_SIZE);
	assert_int_equal(inner_segment_len(&packet, 1), IP4_HEADER_LEN + TCP_LEN + 500);
	assert_int_equal(inner_segment_len(&packet, 2), IP4_HEADER_LEN + TCP_LEN + 100);

	header.length_error = 1 - DATA_LEN; /* which would make a segment of each octet */
	datagram = g_pdu(&header, bytes_of(ip, w.len));
	assert_int_equal(verdict_on(&datagram, &packet), MALFORMED);
}

TEST(a_header_may_not_take_the_room_that_merging_needs)
{
	for (uint8_t units = 125; units <= 126; units++) {
		size_t extension_len = (size_t)units * 4;
		uint8_t datagram[FRAME_MAX];
		struct wr w = WR_OF(datagram);
		struct gtpu_message message;

		wr_u16(&w, 0x34ff);
		wr_u16(&w, (uint16_t)(4 + extension_len));
		wr_u32(&w, TEID);
		wr_u32(&w, 0x01); /* An extension follows that may be skipped. */
		wr_u8(&w, units);
		wr_zeros(&w, extension_len - 1);
		assert_int_equal(gtpu_parse(wr_written(&w), &message), w.len <= 512);
	}
}

TEST(signalling_has_the_specified_bytes)
{
	struct ipaddr local4 = an_ip("192.0.2.1");
	struct ipaddr local6 = an_ip("2001:db8::1");
	uint8_t buffer[GTPU_SIGNALLING_MAX];
	struct wr w = WR_OF(buffer);

	gtpu_put_echo_response(&w, 0x1234);
	assert_bytes_equal(wr_written(&w),
			   BYTES(0x32, 2, 0, 6, 0, 0, 0, 0, 0x12, 0x34, 0, 0, 14, 0));
	w = WR_OF(buffer);
	gtpu_put_error_indication(&w, TEID, &local4);
	assert_bytes_equal(wr_written(&w), BYTES(0x32, 26, 0, 16, 0, 0, 0, 0, 0, 0, 0, 0, 0x10, 1,
						 2, 3, 4, 0x85, 0, 4, 192, 0, 2, 1));
	w = WR_OF(buffer);
	gtpu_put_error_indication(&w, TEID, &local6);
	assert_bytes_equal(wr_written(&w),
			   BYTES(0x32, 26, 0, 28, 0, 0, 0, 0, 0, 0, 0, 0, 0x10, 1, 2, 3, 4, 0x85, 0,
				 16, 0x20, 1, 0xd, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1));
	w = WR_OF(buffer);
	gtpu_put_supported_extensions(&w);
	assert_bytes_equal(wr_written(&w), BYTES(0x32, 31, 0, 9, 0, 0, 0, 0, 0, 0, 0, 0, 0x8d, 3,
						 0x40, 0x85, 0xc0));
}

/* 0 if there is none. */
static uint32_t lost_teid_in(struct bytes body)
{
	uint32_t teid;

	return gtpu_read_lost_teid(&(struct gtpu_message){ .body = body }, &teid) ? teid : 0;
}

TEST(an_error_indication_must_be_whole_and_name_a_teid)
{
	assert_int_equal(lost_teid_in(BYTES(16, 1, 2, 3, 4, 133, 0, 4, 192, 0, 2, 7)), TEID);
	assert_int_equal(lost_teid_in(BYTES(14, 0, 16, 1, 2, 3, 4, 255, 0, 3, 0, 9, 16)), TEID);
	assert_int_equal(lost_teid_in(BYTES(133, 0, 4, 192, 0, 2, 7)), 0);
	assert_int_equal(lost_teid_in(BYTES(16, 1, 2, 3)), 0);
	assert_int_equal(lost_teid_in(BYTES(16, 1, 2, 3, 4, 133, 0, 4, 192)), 0);
	assert_int_equal(lost_teid_in(BYTES(1, 0, 16, 1, 2, 3, 4)), 0); /* of unknown length */
}

static struct first_fragments seen;

static uint32_t teid_for(const struct dp_bearers *bearers, const struct wr *ip,
			 bool is_from_station)
{
	struct inner packet;

	assert_true(inner_parse(&packet, ip->start, ip->len, 0));
	return classify(&seen, &flow, bearers, &packet, is_from_station);
}

static void check_sample(const struct dp_bearers *bearers, const struct sample *sample,
			 bool matches)
{
	for (int is_from_station = 0; is_from_station <= 1; is_from_station++) {
		uint8_t ip[FRAME_MAX];
		struct wr w = WR_OF(ip);

		put_sample(&w, sample, is_from_station, 64);
		assert_int_equal(teid_for(bearers, &w, is_from_station),
				 matches ? DEDICATED_TEID : DEFAULT_TEID);
	}
}

TEST(the_first_filter_that_matches_picks_the_bearer_at_either_end)
{
	check_filter_cases(check_sample);
	check_sample(&overlapping_filters, &(struct sample){ 0 }, true);
}

static const struct dp_bearers udp_to_5004 = {
	.filter_count = 1,
	.filters = { { .match = { .parts = FILTER_PROTOCOL | FILTER_REMOTE_PORTS,
				  .protocol = IPPROTO_UDP,
				  .remote_ports = { 5004, 5004 } },
		       .tx_teid = DEDICATED_TEID } },
};

#define TO_5004 0, 9, 0x13, 0x8c, 0, 8, 0, 0

/* `rest` is all that follows the fixed header. */
static uint32_t teid_for_ipv6(uint8_t next_header, struct bytes rest)
{
	struct ipaddr src = an_ip(STATION6);
	struct ipaddr dst = an_ip(SERVER6);
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);

	put_ip(&w, &src, &dst, next_header, 64, 0, rest.len);
	wr_bytes(&w, rest);
	return teid_for(&udp_to_5004, &w, true);
}

TEST(ipv6_extension_headers_and_fragments_do_not_hide_the_ports)
{
	enum { OPTIONS = IPPROTO_DSTOPTS, FRAGMENT = IPPROTO_FRAGMENT, UDP = IPPROTO_UDP };

	assert_int_equal(teid_for_ipv6(OPTIONS, BYTES(UDP, 0, 1, 4, 0, 0, 0, 0, TO_5004)),
			 DEDICATED_TEID);
	/* Datagram 7 has options after its fragment header, so only its first fragment says UDP. */
	assert_int_equal(teid_for_ipv6(FRAGMENT, BYTES(OPTIONS, 0, 0, 1, 0, 0, 0, 7, UDP, 0, 1, 4,
						       0, 0, 0, 0, TO_5004)),
			 DEDICATED_TEID);
	assert_int_equal(teid_for_ipv6(FRAGMENT, BYTES(OPTIONS, 0, 0, 16, 0, 0, 0, 7, 1, 2, 3, 4)),
			 DEDICATED_TEID);
	/* Another datagram's data only looks like ports. */
	assert_int_equal(teid_for_ipv6(FRAGMENT, BYTES(UDP, 0, 0, 16, 0, 0, 1, 7, TO_5004)),
			 DEFAULT_TEID);
}

static void expect_ipv4_fragments(uint16_t remote_port, uint32_t teid)
{
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);
	struct inner whole;
	size_t offset = 0;
	int count = 0;

	put_sample(&w, &(struct sample){ .remote_port = remote_port, .upper_len = 1400 }, true, 64);
	assert_true(inner_parse(&whole, ip, w.len, 0));
	for (;; count++) {
		uint8_t fragment[FRAME_MAX];
		struct wr part = WR_OF(fragment);

		if (!inner_put_fragment(&part, &whole, 576, &offset))
			break;
		assert_int_equal(teid_for(&udp_to_5004, &part, true), teid);
	}
	assert_int_equal(count, 3);
}

TEST(ipv4_fragments_follow_their_first)
{
	expect_ipv4_fragments(5004, DEDICATED_TEID);
	expect_ipv4_fragments(5005, DEFAULT_TEID); /* It uses the same identification again. */
}

static void expect_fragment(struct fragments *fragments, struct bytes wanted)
{
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);

	assert_true(fragments_remain(fragments));
	fragments_put_next(&w, fragments);
	assert_bytes_equal(wr_written(&w), wanted);
}

#define ADDRESS6(last) 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, last

/* RFC 791 3.1 and RFC 8200 4.5. Either MTU has room for 15 bytes, of which 8 can be used. */
TEST(outer_fragments_have_the_specified_bytes)
{
	struct fragments v4 = { .src = an_ip("10.0.0.1"),
				.dst = an_ip("10.0.0.2"),
				.protocol = IPPROTO_UDP,
				.traffic_class = 0xb8,
				.id = 0x01020304,
				.mtu = 35,
				.payload = BYTES(1, 2, 3, 4, 5, 6, 7, 8, 9) };
	struct fragments v6 = v4;

	expect_fragment(&v4, BYTES(0x45, 0xb8, 0, 28, 3, 4, 0x20, 0, 64, 17, 0x43, 0x13, 10, 0, 0,
				   1, 10, 0, 0, 2, 1, 2, 3, 4, 5, 6, 7, 8));
	expect_fragment(&v4, BYTES(0x45, 0xb8, 0, 21, 3, 4, 0, 1, 64, 17, 0x63, 0x19, 10, 0, 0, 1,
				   10, 0, 0, 2, 9));
	assert_false(fragments_remain(&v4));

	v6.src = an_ip("::1");
	v6.dst = an_ip("::2");
	v6.mtu = 63;
	expect_fragment(&v6, BYTES(0x6b, 0x80, 0, 0, 0, 16, 44, 64, ADDRESS6(1), ADDRESS6(2), 17, 0,
				   0, 1, 1, 2, 3, 4, 1, 2, 3, 4, 5, 6, 7, 8));
	expect_fragment(&v6, BYTES(0x6b, 0x80, 0, 0, 0, 9, 44, 64, ADDRESS6(1), ADDRESS6(2), 17, 0,
				   0, 8, 1, 2, 3, 4, 9));
	assert_false(fragments_remain(&v6));
}

int main(void)
{
	RUN_TESTS(CASE(each_header_gets_its_verdict_and_none_is_taken_when_cut_short),
		  CASE(a_merged_packets_length_field_gives_the_size_of_its_segments),
		  CASE(a_header_may_not_take_the_room_that_merging_needs),
		  CASE(signalling_has_the_specified_bytes),
		  CASE(an_error_indication_must_be_whole_and_name_a_teid),
		  CASE(the_first_filter_that_matches_picks_the_bearer_at_either_end),
		  CASE(ipv6_extension_headers_and_fragments_do_not_hide_the_ports),
		  CASE(ipv4_fragments_follow_their_first),
		  CASE(outer_fragments_have_the_specified_bytes));
}
