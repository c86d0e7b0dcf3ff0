/*
 * The TEIDs that we give to GTP peers. A flow's key holds its slot, so keys are easy to guess, and
 * whoever knows a TEID can send into its tunnel or delete its session. So a TEID is the key
 * enciphered under a secret. Deciphering gives the slot back, and downlink still needs no look-up.
 *
 * The cipher is Speck32/64, whose block is as wide as a TEID. It is written out here because the
 * eBPF program needs it too, and can call no library.
 */
#pragma once

#include "lib/tunnel/maps.h"

#define SPECK_ROUNDS 22
#define DP_GENERATIONS 255 /* of a key, counted from 1 */

/* A flow has a TEID for each of these uses. Its dedicated bearers have the numbers between. */
#define TEID_DEFAULT_BEARER 0
/* The control plane has several, so that a session can be told from the one that it replaces. */
#define TEID_CONTROL_FIRST 11
#define TEID_CONTROL 15

static inline int teid_use_is_control(unsigned use)
{
	return use >= TEID_CONTROL_FIRST && use <= TEID_CONTROL;
}

struct teid_cipher {
	__u16 round_keys[SPECK_ROUNDS];
	/* What 0 enciphers to. It is taken off each result, so that no key gets the TEID 0. */
	__u32 of_zero;
};

static inline __u16 speck_left(__u16 word, unsigned bits)
{
	return (__u16)(word << bits | word >> (16 - bits));
}

static inline __u16 speck_right(__u16 word, unsigned bits)
{
	return (__u16)(word >> bits | word << (16 - bits));
}

static inline __u32 speck_encipher(const __u16 *round_keys, __u32 block)
{
	__u16 x = (__u16)(block >> 16);
	__u16 y = (__u16)block;

	for (int round = 0; round < SPECK_ROUNDS; round++) {
		x = (__u16)(speck_right(x, 7) + y) ^ round_keys[round];
		y = speck_left(y, 2) ^ x;
	}
	return (__u32)x << 16 | y;
}

static inline __u32 speck_decipher(const __u16 *round_keys, __u32 block)
{
	__u16 x = (__u16)(block >> 16);
	__u16 y = (__u16)block;

	for (int round = SPECK_ROUNDS - 1; round >= 0; round--) {
		y = speck_right(y ^ x, 2);
		x = speck_left((__u16)((x ^ round_keys[round]) - y), 7);
	}
	return (__u32)x << 16 | y;
}

static inline void teid_cipher_init(struct teid_cipher *cipher, __u64 secret)
{
	__u16 key = (__u16)secret;
	__u16 words[3] = { (__u16)(secret >> 16), (__u16)(secret >> 32), (__u16)(secret >> 48) };

	for (unsigned round = 0; round < SPECK_ROUNDS; round++) {
		__u16 *word = &words[round % 3];

		cipher->round_keys[round] = key;
		*word = (__u16)((speck_right(*word, 7) + key) ^ round);
		key = speck_left(key, 2) ^ *word;
	}
	cipher->of_zero = speck_encipher(cipher->round_keys, 0);
}

/* What is enciphered is the key, with its generation moved on by `use`. */
static inline __u32 teid_make(const struct teid_cipher *cipher, __u32 key, unsigned use)
{
	__u32 generation = ((key >> DP_SLOT_BITS) - 1 + use) % DP_GENERATIONS + 1;
	__u32 plain = generation << DP_SLOT_BITS | key % DP_FLOWS_MAX;

	return speck_encipher(cipher->round_keys, plain) ^ cipher->of_zero;
}

/* The low DP_SLOT_BITS of the result are the slot of the only flow that the TEID can belong to. */
static inline __u32 teid_open(const struct teid_cipher *cipher, __u32 teid)
{
	return speck_decipher(cipher->round_keys, teid ^ cipher->of_zero);
}

/*
 * The use that an opened TEID has for the key that is now in its slot. For a TEID that was not made
 * from that key, this is almost always above TEID_CONTROL.
 */
static inline unsigned teid_use(__u32 opened, __u32 key)
{
	__u32 generation = opened >> DP_SLOT_BITS;

	if (generation == 0 || key == 0)
		return DP_GENERATIONS;
	return (generation + DP_GENERATIONS - (key >> DP_SLOT_BITS)) % DP_GENERATIONS;
}
