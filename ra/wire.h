/* What advert.c and nd.c share to build Neighbor Discovery messages. Private to this folder. */
#pragma once

#include "ra/nd.h"

/* Every router lowers the hop limit, so this value proves that the sender is on the link. */
#define ND_HOP_LIMIT 255

/* An option's length counts units of this many octets, its type and length included. */
#define ND_OPTION_UNIT 8
#define ND_OPTION_HEADER_LEN 2

enum nd_option {
	ND_OPTION_SOURCE_ADDRESS = 1,
	ND_OPTION_TARGET_ADDRESS = 2,
	ND_OPTION_PREFIX = 3,
	ND_OPTION_MTU = 5,
	ND_OPTION_RDNSS = 25,	       /* RFC 8106 */
	ND_OPTION_DNSSL = 31,	       /* RFC 8106 */
	ND_OPTION_CAPTIVE_PORTAL = 37, /* RFC 8910 */
	ND_OPTION_PREF64 = 38,	       /* RFC 8781 */
};

/* ff02::1 */
extern const struct in6_addr nd_all_nodes;

/* Writes the ICMPv6 type, a code of 0, and room for the checksum. */
void nd_begin_message(struct wr *message, uint8_t type);

/*
 * Writes the type and length of an option whose body of `body_len` octets is to follow. Call
 * nd_end_option() after the body.
 */
void nd_begin_option(struct wr *message, enum nd_option type, size_t body_len);
/* Pads with zeros to a whole unit. `message` must begin with the ICMPv6 header. */
void nd_end_option(struct wr *message);
/* The router's, unless the link has no addresses. */
void nd_put_link_address(struct wr *message, enum nd_option type, const struct nd_link *link);

/* Appends the frame around `message`, from the router to the station's MAC and the address `to`. */
void nd_put_frame(struct wr *w, const struct nd_link *link, const struct in6_addr *to,
		  const struct wr *message);
