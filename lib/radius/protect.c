#include "lib/radius/protect.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include "lib/base/util.h"

#define BLOCK 16
#define SALT_LEN 2
#define VENDOR_MICROSOFT 311

enum { MS_CHAP_MPPE_KEYS = 12, MS_MPPE_SEND_KEY = 16, MS_MPPE_RECV_KEY = 17 };

static bool md5(struct bytes a, struct bytes b, struct bytes c, uint8_t digest[BLOCK])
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
	return code <= RADIUS_ACCESS_REJECT || code == RADIUS_ACCESS_CHALLENGE ||
	       code == RADIUS_STATUS_SERVER;
}

static bool has_random_authenticator(enum radius_code code)
{
	return code == RADIUS_ACCESS_REQUEST || code == RADIUS_STATUS_SERVER;
}

/* These are signed with zeros in place of the authenticator. */
static bool is_signed_request(enum radius_code code)
{
	return code == RADIUS_ACCOUNTING_REQUEST || code == RADIUS_DISCONNECT_REQUEST ||
	       code == RADIUS_COA_REQUEST;
}

/* `mac_at` is the offset of the Message-Authenticator's value, or 0. */
static bool sign(uint8_t *packet, size_t len, size_t mac_at, const struct radius_keys *keys)
{
	uint8_t *authenticator = packet + 4;

	memcpy(authenticator, keys->request_authenticator, BLOCK);
	if (is_signed_request(packet[0]))
		memset(authenticator, 0, BLOCK);
	if (mac_at) {
		memset(packet + mac_at, 0, BLOCK);
		if (!HMAC(EVP_md5(), keys->secret.at, (int)keys->secret.len, packet, len,
			  packet + mac_at, NULL))
			return false;
	}
	return has_random_authenticator(packet[0]) ||
	       md5(bytes_of(packet, len), keys->secret, (struct bytes){ 0 }, authenticator);
}

void radius_seal(struct wr *w, enum radius_code code, uint8_t id, struct bytes attributes,
		 struct radius_keys *keys)
{
	bool with_mac = needs_message_authenticator(code) || keys->signs_all;

	wr_u8(w, code);
	wr_u8(w, id);
	wr_zeros(w, 2 + BLOCK);
	if (with_mac)
		radius_put(w, ATTR_MESSAGE_AUTHENTICATOR, bytes_of((uint8_t[BLOCK]){ 0 }, BLOCK));
	wr_bytes(w, attributes);
	if (w->bad)
		return;
	store_be16(w->start + 2, (uint16_t)w->len);
	w->bad = w->len > RADIUS_MAX ||
		 !sign(w->start, w->len, with_mac ? RADIUS_HEADER_LEN + 2 : 0, keys);
	if (is_signed_request(code))
		memcpy(keys->request_authenticator, w->start + 4, BLOCK);
}

const char *radius_verify(const struct radius_msg *msg, struct radius_keys *keys)
{
	struct bytes mac = radius_get(msg, ATTR_MESSAGE_AUTHENTICATOR);
	uint8_t copy[RADIUS_MAX];

	if (!mac.at && needs_message_authenticator(msg->code) &&
	    (!keys->old_peer || radius_get(msg, ATTR_EAP_MESSAGE).at))
		return "it has no Message-Authenticator";
	if (has_random_authenticator(msg->code) || is_signed_request(msg->code))
		memcpy(keys->request_authenticator, msg->authenticator, BLOCK);
	memcpy(copy, msg->wire.at, msg->wire.len);
	return sign(copy, msg->wire.len, mac.at ? (size_t)(mac.at - msg->wire.at) : 0, keys) &&
			       CRYPTO_memcmp(copy, msg->wire.at, msg->wire.len) == 0
		       ? NULL
		       : "the shared secret differs";
}

/* The stream of RFC 2865 5.2 and RFC 2548 2.4.2, in place. */
static bool apply_stream(uint8_t *data, size_t len, struct bytes salt,
			 const struct radius_keys *keys, bool hide)
{
	uint8_t previous[BLOCK], pad[BLOCK];

	if (!keys)
		return true;
	memcpy(previous, keys->request_authenticator, BLOCK);
	for (; len > 0; data += BLOCK, len -= BLOCK, salt.len = 0) {
		if (len < BLOCK || !md5(keys->secret, bytes_of(previous, BLOCK), salt, pad))
			return false;
		for (size_t i = 0; i < BLOCK; i++) {
			previous[i] = hide ? data[i] ^ pad[i] : data[i];
			data[i] ^= pad[i];
		}
	}
	return true;
}

struct change {
	const struct radius_keys *from, *to;
	bool failed;
};

/* `value` lies in our own copy. It is `skip` octets, then any salt, then the hidden blocks. */
static void change_value(struct change *change, struct bytes value, size_t skip, size_t salt_len)
{
	uint8_t *data = (uint8_t *)value.at + MIN(value.len, skip + salt_len);
	size_t len = value.len - (size_t)(data - value.at);
	struct bytes salt = bytes_of(value.at + skip, salt_len);

	change->failed |= len == 0 || !apply_stream(data, len, salt, change->from, false) ||
			  !apply_stream(data, len, salt, change->to, true);
}

static void change_attribute(struct change *change, uint8_t type, struct bytes value)
{
	struct rd vendor = rd_of(value);

	if (type == ATTR_USER_PASSWORD)
		change_value(change, value, 0, 0);
	else if (type == ATTR_TUNNEL_PASSWORD)
		change_value(change, value, 1, SALT_LEN);
	else if (type == ATTR_VENDOR && rd_u32(&vendor) == VENDOR_MICROSOFT)
		while (radius_next(&vendor, &type, &value))
			if (type == MS_CHAP_MPPE_KEYS || type == MS_MPPE_SEND_KEY ||
			    type == MS_MPPE_RECV_KEY)
				change_value(change, value, 0,
					     type == MS_CHAP_MPPE_KEYS ? 0 : SALT_LEN);
}

void radius_reprotect(struct wr *w, struct bytes attributes, const struct radius_keys *from,
		      const struct radius_keys *to)
{
	struct change change = { from, to };
	struct rd r = rd_of(attributes);
	struct bytes value;
	uint8_t type;

	while (radius_next(&r, &type, &value)) {
		if (type == ATTR_MESSAGE_AUTHENTICATOR)
			continue;
		radius_put(w, type, value);
		if (!w->bad)
			change_attribute(&change, type,
					 bytes_of(w->start + w->len - value.len, value.len));
	}
	w->bad |= change.failed;
}
