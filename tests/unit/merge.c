/* Merging TCP segments is the exact reverse of segmenting them. */
#include "lib/base/csum.h"
#include "lib/tunnel/user/inner.h"
#include "tests/unit/unit.h"

#define SEGMENTS 4
#define SEGMENT_SIZE 100
#define DATA_LEN 350

struct burst {
	uint8_t wire[SEGMENTS][FRAME_MAX];
	struct inner segments[SEGMENTS];
};

static void make_burst(struct burst *b, const char *from, const char *to)
{
	struct ipaddr src = an_ip(from), dst = an_ip(to);
	uint8_t buffer[FRAME_MAX];
	struct wr w = WR_OF(buffer);
	struct inner whole;

	put_ip(&w, &src, &dst, IPPROTO_TCP, 64, 0, 20 + DATA_LEN);
	/* The sequence number wraps. ACK and PSH are set. */
	wr_bytes(&w,
		 BYTES(0, 80, 4, 0, 255, 255, 255, 128, 0, 0, 0, 1, 0x50, 0x18, 9, 9, 0, 0, 0, 0));
	for (size_t i = 0; i < DATA_LEN; i++)
		wr_u8(&w, (uint8_t)i);
	assert_true(inner_parse(&whole, buffer, w.len, SEGMENT_SIZE));
	for (size_t i = 0; i < SEGMENTS; i++) {
		w = WR_OF(b->wire[i]);
		inner_put_segment(&w, &whole, i);
		assert_true(inner_parse(&b->segments[i], b->wire[i], w.len, 0));
	}
}

static void merges_and_comes_apart_again(const char *from, const char *to)
{
	static struct burst b, original;

	make_burst(&b, from, to);
	make_burst(&original, from, to);
	for (size_t i = 1; i < SEGMENTS; i++)
		assert_true(inner_merge(&b.segments[0], &b.segments[i]));
	assert_int_equal(inner_segments(&b.segments[0]), SEGMENTS);
	for (size_t i = 0; i < SEGMENTS; i++) {
		uint8_t again[FRAME_MAX];
		struct wr w = WR_OF(again);

		inner_put_segment(&w, &b.segments[0], i);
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
	static struct burst b;

	make_burst(&b, "2001:db8::1", "2001:db8::2");
	assert_false(inner_merge(&b.segments[0], &b.segments[2]));
	assert_false(inner_merge(&b.segments[1], &b.segments[0]));
	for (size_t which = 0; which < 2; which++) {
		for (size_t at = 0; at < b.segments[which].len; at++) {
			struct inner pair[2];

			b.wire[which][at] ^= 1;
			assert_false(inner_parse(&pair[0], b.wire[0], b.segments[0].len, 0) &&
				     inner_parse(&pair[1], b.wire[1], b.segments[1].len, 0) &&
				     inner_merge(&pair[0], &pair[1]));
			b.wire[which][at] ^= 1;
		}
	}
}

static struct inner merged(struct burst *b, const char *from, const char *to)
{
	struct inner as_read;

	make_burst(b, from, to);
	for (size_t i = 1; i < SEGMENTS; i++)
		assert_true(inner_merge(&b->segments[0], &b->segments[i]));
	assert_true(inner_parse(&as_read, b->wire[0], b->segments[0].len, 0));
	return as_read;
}

TEST(a_merged_packet_is_known_by_its_checksum_and_cut_at_the_size_given)
{
	static struct burst b;
	struct inner p = merged(&b, "10.0.0.1", "10.0.0.2");

	assert_false(inner_is_offloaded(&b.segments[1]));
	assert_true(inner_is_offloaded(&p));
	inner_settle_offload(&p, SEGMENT_SIZE);
	assert_int_equal(inner_segments(&p), SEGMENTS);
	inner_shrink_segments(&p, 1500);
	assert_int_equal(inner_wire_len(&p), 40 + SEGMENT_SIZE);
	inner_shrink_segments(&p, 90);
	assert_int_equal(inner_wire_len(&p), 90);
}

TEST(a_packet_within_the_default_mss_only_gets_its_checksum)
{
	static struct burst b;
	struct inner p = merged(&b, "2001:db8::1", "2001:db8::2");

	assert_int_equal(inner_default_segment_size(&p), 1220);
	p = merged(&b, "10.0.0.1", "10.0.0.2");
	assert_int_equal(inner_default_segment_size(&p), 536);
	inner_settle_offload(&p, inner_default_segment_size(&p));
	assert_int_equal(p.gso_size, 0);
	assert_int_equal(csum_l4(&p.src, &p.dst, IPPROTO_TCP, bytes_of(p.ip + p.l4, p.len - p.l4)),
			 0);
}

int main(void)
{
	RUN_TESTS(CASE(segmenting_a_merged_packet_gives_the_same_bytes),
		  CASE(a_gap_or_any_changed_byte_stops_a_merge),
		  CASE(a_merged_packet_is_known_by_its_checksum_and_cut_at_the_size_given),
		  CASE(a_packet_within_the_default_mss_only_gets_its_checksum));
}
