/* Small helpers for the attributes that several of magd's RADIUS roles read or write. */
#pragma once

#include "lib/radius/message.h"

/* The length of a MAC that is written with separators. */
#define MAC_TEXT_LEN 17

/* The reserved octet and the prefix length that come before the address in a prefix attribute. */
#define PREFIX_HEADER_LEN 2

static inline bool radius_has(const struct radius_msg *msg, enum radius_attribute type)
{
	return radius_get(msg, type).at != NULL;
}

/* Copies each Proxy-State of the request in order, as an answer must (RFC 2865 5.33). */
void attributes_put_proxy_state(struct wr *w, const struct radius_msg *from);
/* Adds a Calling-Station-Id, in capitals and with hyphens (RFC 3580 3.21). */
void attributes_put_calling_station(struct wr *w, struct mac mac);
