/* Merging TCP segments is the exact reverse of segmenting them. */
#include "lib/base/csum.h"
#include "lib/tunnel/user/inner.h"
#include "tests/unit/unit.h"

#define SEGMENTS 4
#define SEGMENT_SIZE 100
#define DATA_LEN 350 /* so that the last segment is short */
#define TCP_HEADER_LEN 20

struct burst {
	uint8_t wire[SEGMENTS][FRAME_MAX];
	struct inner segments[SEGMENTS];
};

static void make_burst(struct burst *burst, const char *from, const char *to)
{
	struct ipaddr src = an_ip(from);
	struct ipaddr dst = an_ip(to);
	uint8_t buffer[FRAME_MAX];
	struct wr w = WR_OF(buffer);
	struct inner whole;

	put_ip(&w, &src, &dst, IPPROTO_TCP, 64, 0, TCP_HEADER_LEN + DATA_LEN);
	wr_u16(&w, 80);		/* source port */
	wr_u16(&w, 1024);	/* destination port */
	wr_u32(&w, 0xffffff80); /* a sequence number that wraps within the burst */
	wr_u32(&w, 1);		/* acknowledgement number */
	wr_u16(&w, 0x5018);	/* no options; ACK and PSH */
	wr_u16(&w, 0x0909);	/* window */
	wr_u32(&w, 0);		/* checksum and urgent pointer */
	for (size_t i = 0; i < DATA_LEN; i++)
		wr_u8(&w, (uint8_t)i);
	assert_true(inner_parse(&whole, buffer, w.len, SEGMENT_SIZE));
	for (size_t i = 0; i < SEGMENTS; i++) {
		w = WR_OF(burst->wire[i]);
		inner_put_segment(&w, &whole, i);
		assert_true(inner_parse(&burst->segments[i], burst->wire[i], w.len, 0));
	}
}

static void merges_and_comes_apart_again(const char *from, const char *to)
{
	static struct burst burst;
	static struct burst original;

	make_burst(&burst, from, to);
	make_burst(&original, from, to);
	for (size_t i = 1; i < SEGMENTS; i++)
		assert_true(inner_merge(&burst.segments[0], &burst.segments[i]));
	assert_int_equal(inner_segments(&burst.segments[0]), SEGMENTS);
	for (size_t i = 0; i < SEGMENTS; i++) {
		uint8_t again[FRAME_MAX];
		struct wr w = WR_OF(again);

		inner_put_segment(&w, &burst.segments[0], i);
		assert_bytes_equal(wr_written(&w),
				   bytes_of(original.wire[i], original.segments[i].len));
	}
}

TEST(segmenting_a_merged_packet_gives_the_same_bytes)
{
	merges_and_comes_apart_again("10.0.0.1", "10.0.0.2");
	merges_and_comes_apart_again("2001:db8::1", "2001:db8::2");
}

TEST(a_gap_or_any_changed_byte_stops_a_merge)
{
	static struct burst burst;

	make_burst(&burst, "2001:db8::1", "2001:db8::2");
	assert_false(inner_merge(&burst.segments[0], &burst.segments[2]));
	assert_false(inner_merge(&burst.segments[1], &burst.segments[0]));
	for (size_t which = 0; which < 2; which++) {
		for (size_t at = 0; at < burst.segments[which].len; at++) {
			struct inner pair[2];

			burst.wire[which][at] ^= 1;
			assert_false(
				inner_parse(&pair[0], burst.wire[0], burst.segments[0].len, 0) &&
				inner_parse(&pair[1], burst.wire[1], burst.segments[1].len, 0) &&
				inner_merge(&pair[0], &pair[1]));
			burst.wire[which][at] ^= 1;
		}
	}
}

static struct inner merged(struct burst *burst, const char *from, const char *to)
{
	struct inner as_read;

	make_burst(burst, from, to);
	for (size_t i = 1; i < SEGMENTS; i++)
		assert_true(inner_merge(&burst->segments[0], &burst->segments[i]));
	assert_true(inner_parse(&as_read, burst->wire[0], burst->segments[0].len, 0));
	return as_read;
}

TEST(a_merged_packet_is_known_by_its_checksum_and_cut_at_the_size_given)
{
	static struct burst burst;
	struct inner packet = merged(&burst, "10.0.0.1", "10.0.0.2");

	assert_false(inner_is_offloaded(&burst.segments[1]));
	assert_true(inner_is_offloaded(&packet));
	inner_resolve_offload(&packet, SEGMENT_SIZE);
	assert_int_equal(inner_segments(&packet), SEGMENTS);
	inner_shrink_segments(&packet, 1500);
	assert_int_equal(inner_wire_len(&packet), IP4_HEADER_LEN + TCP_HEADER_LEN + SEGMENT_SIZE);
	inner_shrink_segments(&packet, 90);
	assert_int_equal(inner_wire_len(&packet), 90);
}

TEST(a_packet_within_the_default_mss_only_gets_its_checksum)
{
	static struct burst burst;
	struct inner packet = merged(&burst, "2001:db8::1", "2001:db8::2");

	assert_int_equal(inner_default_segment_size(&packet), 1220);
	packet = merged(&burst, "10.0.0.1", "10.0.0.2");
	assert_int_equal(inner_default_segment_size(&packet), 536);
	inner_resolve_offload(&packet, inner_default_segment_size(&packet));
	assert_int_equal(packet.gso_size, 0);
	assert_int_equal(csum_l4(&packet.src, &packet.dst, IPPROTO_TCP,
				 bytes_of(packet.ip + packet.l4, packet.len - packet.l4)),
			 0);
}

int main(void)
{
	RUN_TESTS(CASE(segmenting_a_merged_packet_gives_the_same_bytes),
		  CASE(a_gap_or_any_changed_byte_stops_a_merge),
		  CASE(a_merged_packet_is_known_by_its_checksum_and_cut_at_the_size_given),
		  CASE(a_packet_within_the_default_mss_only_gets_its_checksum));
}
