/*
 * What the shared secret does: signing messages, and hiding passwords and keys. The caller owns the
 * `struct radius_keys` of an exchange, and keeps it from the request until the answer.
 */
#pragma once

#include "lib/radius/message.h"

/* What one exchange is protected with. Only an Access-Request chooses its authenticator. */
struct radius_keys {
	struct bytes secret;
	uint8_t request_authenticator[RADIUS_AUTH_LEN];
	bool old_peer;	/* it may leave the Message-Authenticator out of a message without EAP */
	bool signs_all; /* radius_seal() gives any kind of message a Message-Authenticator */
};

/*
 * Writes a whole message around `attributes` into the empty `w`. Every Access message gets a
 * Message-Authenticator, as its first attribute. For a request, `keys` is given the authenticator
 * that answers must match.
 */
void radius_seal(struct wr *w, enum radius_code code, uint8_t id, struct bytes attributes,
		 struct radius_keys *keys);

/*
 * Returns NULL, or what is wrong. Every Access message needs a Message-Authenticator, without which
 * it could be forged (CVE-2024-3596). For a request, `keys` is given its authenticator.
 */
const char *radius_verify(const struct radius_msg *msg, struct radius_keys *keys);

/*
 * Copies attributes but for the Message-Authenticator. User-Password, Tunnel-Password and the MPPE
 * keys are uncovered with `from` and hidden again with `to`; NULL for either means clear text.
 */
void radius_reprotect(struct wr *w, struct bytes attributes, const struct radius_keys *from,
		      const struct radius_keys *to);
