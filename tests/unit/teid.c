/* The TEIDs that are made from a flow's key. */
#include "lib/tunnel/flow.h"
#include "tests/unit/unit.h"

#define SECRET 0x1918111009080100 /* the key of the designers' test vector */

static struct teid_cipher cipher_of(uint64_t secret)
{
	struct teid_cipher cipher;

	teid_cipher_init(&cipher, secret);
	return cipher;
}

/* Beaulieu et al., The Simon and Speck Families of Lightweight Block Ciphers */
TEST(the_cipher_is_speck32_64)
{
	struct teid_cipher cipher = cipher_of(SECRET);

	assert_int_equal(speck_encipher(cipher.round_keys, 0x6574694c), 0xa86842f2);
	assert_int_equal(speck_decipher(cipher.round_keys, 0xa86842f2), 0x6574694c);
}

/* So no two slots share a TEID, nor two uses of one key. */
TEST(every_teid_gives_its_slot_and_use_back_and_none_is_zero)
{
	static const uint32_t slots[] = { 0, 1, 0x1234, DP_FLOWS_MAX - 1 };
	struct teid_cipher cipher = cipher_of(SECRET);

	for (size_t i = 0; i < ARRAY_SIZE(slots); i++) {
		for (unsigned generation = 1; generation <= DP_GENERATIONS; generation++) {
			uint32_t key = dp_key(slots[i], (uint8_t)generation);

			for (unsigned use = 0; use <= TEID_CONTROL; use++) {
				uint32_t teid = teid_make(&cipher, key, use);
				uint32_t opened = teid_open(&cipher, teid);

				assert_int_not_equal(teid, 0);
				assert_int_equal(dp_key_slot(opened), slots[i]);
				assert_int_equal(teid_use(opened, key), use);
			}
		}
	}
}

TEST(neither_the_teid_zero_nor_a_free_slot_has_a_use)
{
	struct teid_cipher cipher = cipher_of(SECRET);

	for (unsigned generation = 1; generation <= DP_GENERATIONS; generation++) {
		uint32_t key = dp_key(0, (uint8_t)generation);

		assert_true(teid_use(teid_open(&cipher, 0), key) > TEID_CONTROL);
		assert_true(teid_use(teid_open(&cipher, teid_make(&cipher, key, 0)), 0) >
			    TEID_CONTROL);
	}
}

TEST(of_a_slots_256_teids_a_key_has_sixteen)
{
	unsigned own = 0;

	for (unsigned generation = 0; generation <= UINT8_MAX; generation++)
		own += teid_use(dp_key(7, (uint8_t)generation), dp_key(7, 250)) <= TEID_CONTROL;
	assert_int_equal(own, TEID_CONTROL + 1);
}

/* Unrelated numbers differ in 16 of 32 bits. The mean of 4096 pairs deviates by about 0.04. */
TEST(neighbouring_slots_and_secrets_give_unrelated_teids)
{
	enum { PAIRS = 4096 };
	struct teid_cipher cipher = cipher_of(SECRET);
	int by_slot = 0;
	int by_secret = 0;

	for (uint32_t slot = 0; slot < PAIRS; slot++) {
		struct teid_cipher other = cipher_of(SECRET ^ 1ULL << slot % 64);
		uint32_t teid = teid_make(&cipher, dp_key(slot, 1), 0);

		by_slot += __builtin_popcount(teid ^ teid_make(&cipher, dp_key(slot + 1, 1), 0));
		by_secret += __builtin_popcount(teid ^ teid_make(&other, dp_key(slot, 1), 0));
	}
	assert_in_range(by_slot, 15 * PAIRS, 17 * PAIRS);
	assert_in_range(by_secret, 15 * PAIRS, 17 * PAIRS);
}

int main(void)
{
	RUN_TESTS(CASE(the_cipher_is_speck32_64),
		  CASE(every_teid_gives_its_slot_and_use_back_and_none_is_zero),
		  CASE(neither_the_teid_zero_nor_a_free_slot_has_a_use),
		  CASE(of_a_slots_256_teids_a_key_has_sixteen),
		  CASE(neighbouring_slots_and_secrets_give_unrelated_teids));
}
