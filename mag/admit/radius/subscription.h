/*
 * What an AAA server says about a subscriber's service: the attributes of RFC 6572,
 * Session-Timeout, WISPr's bandwidths, and those that accounting must repeat. They come in an
 * Access-Accept, and some controllers copy them into their accounting.
 */
#pragma once

#include "lib/base/apn.h"
#include "mag/admit/radius/attributes.h"
#include "mag/session/operate.h"

/* Room for the values that a profile only points at. */
struct subscription {
	struct apn_name apn;
	char imsi[IMSI_MAX + 1];
	uint8_t echoed[ECHOED_MAX];
};

/*
 * Adds to the profile what the message says, and leaves the rest as it is. The profile borrows from
 * `storage`. The cause of the result is WHY_none, or else says why the subscriber is refused.
 */
struct reason subscription_read(const struct radius_msg *msg, uint64_t now_ms,
				struct profile *profile, struct subscription *storage);

/*
 * Adds the 3GPP-IMSI, if there is one. Returns false, and adds nothing, if it is no IMSI. This is
 * for an Access-Accept alone: a controller may fill in its accounting from what the station
 * claimed.
 */
bool subscription_read_imsi(const struct radius_msg *accept, struct profile *profile,
			    struct subscription *storage);

/*
 * Replaces the rate of each direction that the message has one for. A 0 leaves that direction to
 * the APN. Returns false if a value is no 32-bit number, and then that direction stays as it is.
 */
bool subscription_read_rate(const struct radius_msg *msg, struct dp_rate *rate);
/* Whether the value of a Vendor-Specific holds nothing but what subscription_read_rate() reads. */
bool subscription_is_rate(struct bytes vendor_specific);

/* When the message's Session-Timeout runs out, or 0 if it has none. */
uint64_t subscription_end_ms(const struct radius_msg *msg, uint64_t now_ms);
