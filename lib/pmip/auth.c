#include "lib/pmip/auth.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include "lib/pmip/wire.h"

#define SUBTYPE_MN_HA 1
#define MAC_LEN 12 /* HMAC-SHA1, cut to 96 bits */

/* Writes 16 octets. An IPv4 address goes as ::ffff:a.b.c.d. */
static void put_mapped(struct wr *w, const struct ipaddr *addr)
{
	if (addr->family == AF_INET) {
		wr_zeros(w, 10);
		wr_u16(w, 0xffff);
	}
	wr_bytes(w, ipaddr_bytes(addr));
}

/* `covered` runs from the first octet through the SPI (RFC 4285 5.1). */
static bool compute_mac(const struct mh_key *key, struct bytes covered, uint8_t *mac)
{
	uint8_t input[2 * sizeof(struct in6_addr) + MH_MAX];
	struct wr w = WR_OF(input);

	if (key->covers == MH_COVERS_ENDPOINTS) {
		put_mapped(&w, &key->mag);
		put_mapped(&w, &key->lma);
	}
	wr_bytes(&w, covered);
	if (w.bad)
		return false;
	return HMAC(EVP_sha1(), key->secret.at, (int)key->secret.len, input, w.len, mac, NULL) !=
	       NULL;
}

void mh_sign(struct wr *w, const struct mh_key *key, uint64_t stamp)
{
	const size_t auth_len = sizeof(uint8_t) + sizeof(key->spi) + MAC_LEN;
	uint8_t mac[EVP_MAX_MD_SIZE] = { 0 };

	mh_begin_option(w, OPT_REPLAY, sizeof(stamp), MH_ALIGN(8, 2));
	wr_u64(w, stamp);
	/* From 8n+5 the option ends the message on a multiple of 8, with no padding after it. */
	mh_begin_option(w, OPT_AUTH, auth_len, MH_ALIGN(8, 5));
	wr_u8(w, SUBTYPE_MN_HA);
	wr_u32(w, key->spi);
	/* The MAC covers the Header Len field, so that must have its final value first. */
	mh_set_length(w, w->len + MAC_LEN);
	if (!compute_mac(key, wr_written(w), mac))
		w->bad = true;
	wr_copy(w, mac, MAC_LEN);
}

/* `option` is the body of the authentication option, and lies within `wire`. */
static bool mac_is_right(struct bytes wire, const struct mh_key *key, struct rd *option)
{
	uint8_t subtype = rd_u8(option);
	uint32_t spi = rd_u32(option);
	uint8_t expected[EVP_MAX_MD_SIZE];

	if (subtype != SUBTYPE_MN_HA || spi != key->spi || option->left != MAC_LEN)
		return false;
	if (!compute_mac(key, bytes_of(wire.at, (size_t)(option->at - wire.at)), expected))
		return false;
	return CRYPTO_memcmp(expected, option->at, MAC_LEN) == 0;
}

static bool only_padding_is_left(struct rd *options)
{
	struct rd body;
	uint8_t type;

	while (mh_next_option(options, &type, &body))
		if (type != OPT_PADN)
			return false;
	return true;
}

enum mh_verdict mh_verify(struct bytes wire, const struct mh_key *key, uint64_t *stamp)
{
	struct rd options = mh_options(wire);
	bool has_stamp = false;
	struct rd body;
	uint8_t type;

	while (mh_next_option(&options, &type, &body)) {
		if (type == OPT_REPLAY) {
			*stamp = rd_u64(&body);
			has_stamp = !body.bad;
		} else if (type == OPT_AUTH) {
			/* The MAC does not cover what follows it, so that may only be padding. */
			if (!mac_is_right(wire, key, &body) || !only_padding_is_left(&options))
				return MH_FORGED;
			return has_stamp ? MH_AUTHENTIC : MH_NO_REPLAY_OPTION;
		}
	}
	return MH_UNSIGNED;
}

bool mh_replay_accept(struct mh_replay *replay, uint64_t stamp, uint64_t wall_us)
{
	bool is_new = !replay->accepted || (int64_t)(stamp - replay->accepted) > 0;

	if (!is_new || !mh_stamp_is_recent(stamp, wall_us))
		return false;
	replay->accepted = stamp;
	return true;
}

uint64_t mh_replay_next(struct mh_replay *replay, uint64_t wall_us)
{
	uint64_t stamp = mh_replay_stamp(wall_us);

	/* After the clock is set back, start again from it rather than stay in the future. */
	if (mh_stamp_is_recent(replay->sent, wall_us))
		stamp = MAX(stamp, replay->sent + 1);
	replay->sent = stamp;
	return stamp;
}
