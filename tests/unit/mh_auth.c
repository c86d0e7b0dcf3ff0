/* The options of RFC 4285. The expected MACs were computed with Python's hmac module. */
#include "lib/pmip/auth.h"
#include "lib/pmip/mh.h"
#include "tests/unit/wire.h"

#define NOW_US 1700000000000000

/* All that the MAC covers. */
#define SIGNED_PART                                                             \
	"3b 05 10 00 0000 "	  /* 48 octets, Binding Revocation */           \
	"01 01 0007 8000 "	  /* indication, administrative, sequence, P */ \
	"01 02 0000 01 00 "	  /* PadN to the unsigned end, PadN to 8n+2 */  \
	"0a 08 000000000000004d " /* replay protection: 77 */                   \
	"00 09 11 01 00000100 "	  /* Pad1, authentication: MN-HA, SPI 256 */
#define SIGNED SIGNED_PART "37c4a8df4571415dd595c71c"

static struct mh_key a_key(void)
{
	return (struct mh_key){ .spi = 256, .secret = bytes_str("sixteen byte key") };
}

static struct wr sign_revocation(const struct mh_key *key)
{
	struct mh_msg msg = { .type = MH_BRI, .trigger = 1, .sequence = 7, .flags = BRI_FLAG_P };
	struct wr w = a_writer(MH_MAX);

	mh_build(&w, &msg);
	mh_sign(&w, key, 77);
	return w;
}

static enum mh_verdict verify(struct bytes wire)
{
	struct mh_key key = a_key();
	uint64_t stamp;

	return mh_verify(wire, &key, &stamp);
}

TEST(the_mac_ends_the_message)
{
	struct mh_key key = a_key();
	struct wr w = sign_revocation(&key);
	uint64_t stamp = 0;

	assert_written(&w, SIGNED);
	assert_int_equal(mh_verify(hex(SIGNED), &key, &stamp), MH_AUTHENTIC);
	assert_int_equal(stamp, 77);
}

TEST(the_mac_can_cover_both_addresses)
{
	struct mh_key key = a_key();
	struct wr w;

	key.covers = MH_COVERS_ENDPOINTS;
	key.mag = an_ip("192.0.2.1");
	key.lma = an_ip("2001:db8::2");
	w = sign_revocation(&key);
	assert_written(&w, SIGNED_PART "a7afa37b7a5a30550bf971b5");
	assert_int_equal(verify(wr_written(&w)), MH_FORGED);
}

TEST(no_changed_or_cut_message_is_authentic)
{
	struct bytes wire = hex(SIGNED);

	for (size_t i = 0; i < wire.len; i++) {
		assert_int_not_equal(verify(with_byte(wire, i, wire.at[i] ^ 1)), MH_AUTHENTIC);
		assert_int_equal(verify(cut(wire, i)), MH_UNSIGNED);
	}
}

TEST(each_missing_option_has_its_verdict)
{
	assert_int_equal(verify(hex("3b 01 10 00 0000 01 01 0007 8000 01 02 0000")), MH_UNSIGNED);
	assert_int_equal(verify(hex("3b 03 10 00 0000 01 01 0007 8000 "
				    "00 09 11 01 00000100 2c58e68425b40533955330a4")),
			 MH_NO_REPLAY_OPTION);
}

TEST(only_padding_may_follow_the_mac)
{
	struct bytes signed_part = with_byte(hex(SIGNED_PART), 1, 6); /* 8 octets longer */
	struct bytes head = concat(signed_part, hex("bc0708636519d8053f1abc33"));

	assert_int_equal(verify(concat(head, hex("01 06 00*6"))), MH_AUTHENTIC);
	assert_int_equal(verify(concat(head, hex("21 06 0000 00000001"))), MH_FORGED);
}

TEST(a_stamp_counts_from_1900)
{
	assert_int_equal(mh_replay_stamp(500000), 0x83aa7e8080000000);
}

TEST(a_stamp_must_be_recent_and_new)
{
	struct mh_replay replay = { 0 };

	assert_false(mh_replay_accept(&replay, mh_replay_stamp(NOW_US - 7000001), NOW_US));
	assert_false(mh_replay_accept(&replay, mh_replay_stamp(NOW_US + 7000001), NOW_US));
	assert_true(mh_replay_accept(&replay, mh_replay_stamp(NOW_US - 7000000), NOW_US));
	assert_true(mh_replay_accept(&replay, mh_replay_stamp(NOW_US), NOW_US));
	assert_false(mh_replay_accept(&replay, mh_replay_stamp(NOW_US), NOW_US));
}

TEST(sent_stamps_rise_unless_the_clock_was_set_back)
{
	const uint64_t earlier_us = NOW_US - 60000000;
	struct mh_replay replay = { 0 };

	assert_int_equal(mh_replay_next(&replay, NOW_US), mh_replay_stamp(NOW_US));
	assert_int_equal(mh_replay_next(&replay, NOW_US), mh_replay_stamp(NOW_US) + 1);
	assert_int_equal(mh_replay_next(&replay, earlier_us), mh_replay_stamp(earlier_us));
}

int main(void)
{
	RUN_TESTS(CASE(the_mac_ends_the_message), CASE(the_mac_can_cover_both_addresses),
		  CASE(no_changed_or_cut_message_is_authentic),
		  CASE(each_missing_option_has_its_verdict), CASE(only_padding_may_follow_the_mac),
		  CASE(a_stamp_counts_from_1900), CASE(a_stamp_must_be_recent_and_new),
		  CASE(sent_stamps_rise_unless_the_clock_was_set_back));
}
