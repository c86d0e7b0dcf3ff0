#include "lib/radius/protect.h"

#include <assert.h>
#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include "lib/base/util.h"

#define MD5_LEN 16 /* also the size of the blocks in which a value is hidden */
#define LENGTH_OFFSET 2
#define AUTHENTICATOR_OFFSET 4
#define TAG_LEN 1
#define SALT_LEN 2
#define VENDOR_MICROSOFT 311

/* Microsoft's attributes that hold hidden keys (RFC 2548). */
enum { MS_CHAP_MPPE_KEYS = 12, MS_MPPE_SEND_KEY = 16, MS_MPPE_RECV_KEY = 17 };

/* The digest of the three pieces, one after another. False if OpenSSL offers no MD5. */
static bool md5(struct bytes a, struct bytes b, struct bytes c, uint8_t digest[MD5_LEN])
{
	EVP_MD_CTX *md = EVP_MD_CTX_new();
	bool done = md && EVP_DigestInit(md, EVP_md5()) && EVP_DigestUpdate(md, a.at, a.len) &&
		    EVP_DigestUpdate(md, b.at, b.len) && EVP_DigestUpdate(md, c.at, c.len) &&
		    EVP_DigestFinal(md, digest, NULL);

	EVP_MD_CTX_free(md);
	return done;
}

/* Without it these could be forged (CVE-2024-3596, RFC 5997 3). */
static bool needs_message_authenticator(enum radius_code code)
{
	bool is_access = code <= RADIUS_ACCESS_REJECT || code == RADIUS_ACCESS_CHALLENGE;

	return is_access || code == RADIUS_STATUS_SERVER;
}

static bool has_random_authenticator(enum radius_code code)
{
	return code == RADIUS_ACCESS_REQUEST || code == RADIUS_STATUS_SERVER;
}

/* These are signed with zeros in place of the authenticator (RFC 2866 3, RFC 5176 3.4). */
static bool is_signed_request(enum radius_code code)
{
	return code == RADIUS_ACCOUNTING_REQUEST || code == RADIUS_DISCONNECT_REQUEST ||
	       code == RADIUS_COA_REQUEST;
}

/*
 * Fills in the Message-Authenticator, whose value is at `mac_offset` unless that is 0, and then the
 * authenticator. The order matters, since the authenticator of an answer covers the MAC.
 */
static bool sign(uint8_t *packet, size_t len, size_t mac_offset, const struct radius_keys *keys)
{
	uint8_t *authenticator = packet + AUTHENTICATOR_OFFSET;
	enum radius_code code = packet[0];

	if (is_signed_request(code))
		memset(authenticator, 0, RADIUS_AUTH_LEN);
	else
		memcpy(authenticator, keys->request_authenticator, RADIUS_AUTH_LEN);
	if (mac_offset) {
		uint8_t *mac = packet + mac_offset;

		memset(mac, 0, RADIUS_AUTH_LEN);
		if (!HMAC(EVP_md5(), keys->secret.at, (int)keys->secret.len, packet, len, mac,
			  NULL))
			return false;
	}
	if (has_random_authenticator(code))
		return true;
	return md5(bytes_of(packet, len), keys->secret, (struct bytes){ 0 }, authenticator);
}

void radius_seal(struct wr *w, enum radius_code code, uint8_t id, struct bytes attributes,
		 struct radius_keys *keys)
{
	static const uint8_t empty_mac[RADIUS_AUTH_LEN];
	size_t mac_offset = 0;

	assert(w->len == 0);
	wr_u8(w, code);
	wr_u8(w, id);
	wr_u16(w, 0); /* the length, which is known only at the end */
	wr_zeros(w, RADIUS_AUTH_LEN);
	/* As the first attribute, it leaves a forger no known prefix to build a collision on. */
	if (needs_message_authenticator(code) || keys->signs_all) {
		mac_offset = w->len + RADIUS_ATTRIBUTE_HEADER_LEN;
		radius_put(w, ATTR_MESSAGE_AUTHENTICATOR, bytes_of(empty_mac, sizeof(empty_mac)));
	}
	wr_bytes(w, attributes);
	if (w->bad)
		return;

	store_be16(w->start + LENGTH_OFFSET, (uint16_t)w->len);
	if (w->len > RADIUS_MAX || !sign(w->start, w->len, mac_offset, keys))
		w->bad = true;
	if (is_signed_request(code))
		memcpy(keys->request_authenticator, w->start + AUTHENTICATOR_OFFSET,
		       RADIUS_AUTH_LEN);
}

static bool may_lack_message_authenticator(const struct radius_msg *msg,
					   const struct radius_keys *keys)
{
	if (!needs_message_authenticator(msg->code))
		return true;
	/* With EAP it has always been required, of old peers too (RFC 3579 3.2). */
	return keys->old_peer && !radius_get(msg, ATTR_EAP_MESSAGE).at;
}

const char *radius_verify(const struct radius_msg *msg, struct radius_keys *keys)
{
	struct bytes mac = radius_get(msg, ATTR_MESSAGE_AUTHENTICATOR);
	size_t mac_offset = mac.at ? (size_t)(mac.at - msg->wire.at) : 0;
	uint8_t copy[RADIUS_MAX];

	assert(msg->wire.len <= sizeof(copy));
	if (!mac.at && !may_lack_message_authenticator(msg, keys))
		return "it has no Message-Authenticator";
	if (has_random_authenticator(msg->code) || is_signed_request(msg->code))
		memcpy(keys->request_authenticator, msg->authenticator, RADIUS_AUTH_LEN);

	/* Signing a copy must give the very same bytes, which checks both signatures at once. */
	memcpy(copy, msg->wire.at, msg->wire.len);
	if (!sign(copy, msg->wire.len, mac_offset, keys) ||
	    CRYPTO_memcmp(copy, msg->wire.at, msg->wire.len) != 0)
		return "the shared secret differs";
	return NULL;
}

enum direction { UNCOVER, HIDE };

/*
 * The cipher of RFC 2865 5.2 and RFC 2548 2.4.2, in place. Each block is XORed with a digest of the
 * secret and the hidden block before it. For the first, the request's authenticator and the salt
 * take that block's place. False unless the data are whole blocks.
 */
static bool apply_cipher(uint8_t *data, size_t len, struct bytes salt,
			 const struct radius_keys *keys, enum direction direction)
{
	uint8_t previous[MD5_LEN];

	if (len % MD5_LEN != 0)
		return false;
	memcpy(previous, keys->request_authenticator, sizeof(previous));
	for (uint8_t *block = data; block < data + len; block += MD5_LEN) {
		uint8_t pad[MD5_LEN];

		if (!md5(keys->secret, bytes_of(previous, sizeof(previous)), salt, pad))
			return false;
		salt.len = 0;
		if (direction == UNCOVER)
			memcpy(previous, block, sizeof(previous));
		for (size_t i = 0; i < MD5_LEN; i++)
			block[i] ^= pad[i];
		if (direction == HIDE)
			memcpy(previous, block, sizeof(previous));
	}
	return true;
}

/* The keys that values are hidden with now, and are to be hidden with. NULL means clear text. */
struct rekeying {
	const struct radius_keys *from;
	const struct radius_keys *to;
};

/*
 * `value` is a tag of `tag_len` octets, a salt of `salt_len`, and then the hidden blocks. It lies
 * in the writer of radius_reprotect(), which is why it may be changed.
 */
static bool rekey_value(const struct rekeying *keys, struct bytes value, size_t tag_len,
			size_t salt_len)
{
	struct bytes salt;
	uint8_t *data;
	size_t len;

	if (value.len <= tag_len + salt_len)
		return false;
	salt = bytes_of(value.at + tag_len, salt_len);
	data = (uint8_t *)value.at + tag_len + salt_len;
	len = value.len - tag_len - salt_len;
	if (keys->from && !apply_cipher(data, len, salt, keys->from, UNCOVER))
		return false;
	return !keys->to || apply_cipher(data, len, salt, keys->to, HIDE);
}

static bool rekey_microsoft_attribute(const struct rekeying *keys, uint8_t type, struct bytes value)
{
	switch (type) {
	case MS_CHAP_MPPE_KEYS:
		return rekey_value(keys, value, 0, 0);
	case MS_MPPE_SEND_KEY:
	case MS_MPPE_RECV_KEY:
		return rekey_value(keys, value, 0, SALT_LEN);
	default:
		return true;
	}
}

static bool rekey_vendor_attribute(const struct rekeying *keys, struct bytes attribute)
{
	struct rd r = rd_of(attribute);
	struct bytes value;
	uint8_t type;

	if (rd_u32(&r) != VENDOR_MICROSOFT)
		return true;
	while (radius_next(&r, &type, &value))
		if (!rekey_microsoft_attribute(keys, type, value))
			return false;
	return true;
}

static bool rekey_attribute(const struct rekeying *keys, uint8_t type, struct bytes value)
{
	switch (type) {
	case ATTR_USER_PASSWORD:
		return rekey_value(keys, value, 0, 0);
	case ATTR_TUNNEL_PASSWORD:
		return rekey_value(keys, value, TAG_LEN, SALT_LEN);
	case ATTR_VENDOR:
		return rekey_vendor_attribute(keys, value);
	default:
		return true;
	}
}

void radius_reprotect(struct wr *w, struct bytes attributes, const struct radius_keys *from,
		      const struct radius_keys *to)
{
	const struct rekeying keys = { .from = from, .to = to };
	struct rd r = rd_of(attributes);
	struct bytes value;
	uint8_t type;

	while (radius_next(&r, &type, &value)) {
		struct bytes copy;

		/* It is valid for one hop only. radius_seal() adds the next. */
		if (type == ATTR_MESSAGE_AUTHENTICATOR)
			continue;
		radius_put(w, type, value);
		if (w->bad)
			return;
		copy = bytes_of(w->start + w->len - value.len, value.len);
		if (!rekey_attribute(&keys, type, copy))
			w->bad = true;
	}
}
