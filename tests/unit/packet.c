/* Ethernet, IP and UDP headers, and Access Point Names. */
#include "lib/base/packet.h"

#include "lib/base/apn.h"
#include "tests/unit/wire.h"

#define UDP4                                                                \
	"45 00 001f 0000 4000 "		/* 31 octets, DF */                 \
	"40 11 26c7 0a000001 0a000007 " /* TTL, UDP, checksum, addresses */ \
	"0043 0044 000b 26e7 'abc'"	/* ports, length, checksum, data */
#define ADDRESSES6 "fe80 00*13 01 fe80 00*13 02 "
#define DATAGRAM6 "0223 0222 000b 3a2c 'abc'" /* ports, length, checksum, data */
#define UDP6 "60000000 000b 11 40" ADDRESSES6 DATAGRAM6
#define ECHO6 "60000000 0008 3a ff" ADDRESSES6 "80 00 82b5 00010002"

static struct wr udp6_with(const char *payload)
{
	struct udp_ends ends = {
		.src = an_ip("fe80::1"),
		.dst = an_ip("fe80::2"),
		.src_port = 547,
		.dst_port = 546,
	};
	struct wr w = a_writer(FRAME_MAX);

	put_udp(&w, &ends, hex(payload));
	return w;
}

static const char *refusal_of(struct bytes ip)
{
	struct packet packet;

	return packet_parse_ip(ip, &packet);
}

TEST(packets_are_built_with_their_checksums)
{
	struct udp_ends ends = {
		.src = an_ip("10.0.0.1"),
		.dst = an_ip("10.0.0.7"),
		.src_port = 67,
		.dst_port = 68,
	};
	struct wr w = a_writer(FRAME_MAX);

	put_udp(&w, &ends, bytes_str("abc"));
	assert_written(&w, UDP4);
	w = udp6_with("'abc'");
	assert_written(&w, UDP6);
	w = a_writer(FRAME_MAX);
	ends.src = an_ip("fe80::1");
	ends.dst = an_ip("fe80::2");
	put_icmp(&w, &ends.src, &ends.dst, 255, hex("80 00 0000 00010002"));
	assert_written(&w, ECHO6);
}

/* With these data, the checksum of a datagram from udp6_with() computes to zero. */
#define SUMS_TO_ZERO "fe90"

TEST(a_udp_checksum_of_zero_is_sent_as_all_ones)
{
	struct wr w = udp6_with(SUMS_TO_ZERO);

	assert_int_equal(load_be16(w.start + 46), 0xffff);
	assert_null(refusal_of(wr_written(&w)));
}

TEST(a_frame_is_read_without_its_padding)
{
	struct packet packet;

	assert_null(
		packet_parse_frame(hex("020000000001 020000000002 0800" UDP4 "00*15"), &packet));
	assert_string_equal(mac_text(packet.dst_mac).s, "02:00:00:00:00:01");
	assert_string_equal(mac_text(packet.src_mac).s, "02:00:00:00:00:02");
	assert_string_equal(ipaddr_text(&packet.src).s, "10.0.0.1");
	assert_string_equal(ipaddr_text(&packet.dst).s, "10.0.0.7");
	assert_int_equal(packet.l3.len, 31);
	assert_int_equal(packet.src_port, 67);
	assert_int_equal(packet.dst_port, 68);
	assert_bytes_equal(packet.payload, bytes_str("abc"));
	assert_null(packet_parse_frame(hex("00*12 0806 'arp'"), &packet));
	assert_bytes_equal(packet.l3, bytes_str("arp"));
	assert_refused(packet_parse_frame(hex("00*13"), &packet),
		       "frame shorter than an Ethernet header");
	assert_refused(packet_parse_frame(hex("00*12 86dd" UDP4), &packet), "wrong IP version");
}

TEST(option_headers_are_stepped_over_and_fragments_are_not_read)
{
	struct packet packet;

	assert_null(packet_parse_ip(hex("60000000 001b 00 40" ADDRESSES6 /* Hop-by-Hop follows */
					"3c 00 0104 00*4 " /* Destination Options follow */
					"11 00 0104 00*4 " DATAGRAM6),
				    &packet));
	assert_bytes_equal(packet.payload, bytes_str("abc"));
	assert_null(packet_parse_ip(with_byte(hex(UDP6), 6, IPPROTO_FRAGMENT), &packet));
	assert_true(packet.fragment);
	assert_int_equal(packet.l4.len, 0);
}

TEST(every_truncation_is_refused)
{
	assert_refused(refusal_of(hex("")), "wrong IP version");
	for (size_t len = 1; len < hex(UDP4).len; len++)
		assert_refused(refusal_of(cut(hex(UDP4), len)),
			       "IPv4 lengths do not fit the packet");
	for (size_t len = 1; len < hex(UDP6).len; len++)
		assert_refused(refusal_of(cut(hex(UDP6), len)),
			       "IPv6 lengths do not fit the packet");
}

TEST(each_wrong_length_and_checksum_has_its_reason)
{
	struct bytes udp4 = hex(UDP4);

	assert_refused(refusal_of(with_byte(udp4, 0, 0x44)), "IPv4 lengths do not fit the packet");
	assert_refused(refusal_of(with_byte(udp4, 8, 1)), "wrong IPv4 header checksum");
	assert_refused(refusal_of(with_byte(udp4, 25, 7)), "UDP length does not fit the packet");
	assert_refused(refusal_of(with_byte(udp4, 25, 12)), "UDP length does not fit the packet");
	assert_refused(refusal_of(with_byte(udp4, 30, 'd')), "wrong UDP checksum");
	assert_null(refusal_of(with_byte(with_byte(udp4, 26, 0), 27, 0)));
	assert_refused(refusal_of(with_byte(hex(ECHO6), 47, 3)), "wrong ICMPv6 checksum");
}

TEST(a_layer_2_update_is_a_broadcast_xid_between_null_saps)
{
	struct bytes update = hex("ff*6 020000000001 0006 00 01 af 81 01 00");

	assert_true(frame_is_l2_update(update));
	assert_false(frame_is_l2_update(cut(update, 16)));
	assert_false(frame_is_l2_update(with_byte(update, 0, 0x02)));  /* unicast */
	assert_false(frame_is_l2_update(with_byte(update, 12, 0x08))); /* an EtherType */
	assert_false(frame_is_l2_update(with_byte(update, 14, 0x42))); /* another SAP */
	assert_false(frame_is_l2_update(with_byte(update, 16, 0x03))); /* not XID */
}

/* NULL if it is no APN. */
static const char *apn_of(const char *wire)
{
	static struct apn_name apn;

	return apn_from_wire(hex(wire), &apn) ? apn.s : NULL;
}

TEST(an_apn_is_read_as_labels_or_as_text)
{
	struct wr w = a_writer(APN_MAX + 1);

	assert_string_equal(apn_of("03 'IMS' 03 'a-1'"), "ims.a-1");
	assert_string_equal(apn_of("'IMS.a-1'"), "ims.a-1");
	assert_int_equal(strlen(apn_of("3f 61*63 23 61*35")), 99);
	apn_put_labels(&w, "ims.a-1");
	assert_written(&w, "03 'ims' 03 'a-1'");
}

TEST(an_apn_keeps_to_the_limits_of_ts_23003)
{
	assert_null(apn_of(""));
	assert_null(apn_of("3f 61*63 24 61*36")); /* 101 octets */
	assert_null(apn_of("61*64"));		  /* a label of 64 */
	assert_null(apn_of("03 'ims' 00"));
	assert_null(apn_of("04 'ims'"));
	assert_null(apn_of("03 'a.b'"));
	assert_null(apn_of("'a..b'"));
	assert_null(apn_of("'ims.'"));
	assert_null(apn_of("'a_b'"));
	assert_null(apn_of("c3a9"));
}

TEST(apns_are_the_same_in_any_case_and_with_an_operator_identifier)
{
	assert_true(apn_same("IMS.MNC001.MCC001.GPRS", "ims"));
	assert_false(apn_same("ims.example", "ims"));
}

TEST(ipv6_has_no_udp_checksum_of_zero_even_where_the_sum_would_fit)
{
	struct wr w = udp6_with(SUMS_TO_ZERO);

	store_be16(w.start + 46, 0);
	assert_refused(refusal_of(wr_written(&w)), "wrong UDP checksum");
}

int main(void)
{
	RUN_TESTS(CASE(packets_are_built_with_their_checksums),
		  CASE(a_udp_checksum_of_zero_is_sent_as_all_ones),
		  CASE(a_frame_is_read_without_its_padding),
		  CASE(option_headers_are_stepped_over_and_fragments_are_not_read),
		  CASE(every_truncation_is_refused),
		  CASE(each_wrong_length_and_checksum_has_its_reason),
		  CASE(a_layer_2_update_is_a_broadcast_xid_between_null_saps),
		  CASE(an_apn_is_read_as_labels_or_as_text),
		  CASE(an_apn_keeps_to_the_limits_of_ts_23003),
		  CASE(apns_are_the_same_in_any_case_and_with_an_operator_identifier),
		  CASE(ipv6_has_no_udp_checksum_of_zero_even_where_the_sum_would_fit));
}
