/*
 * Neighbor Discovery (RFC 4861) as the router on a link with one host. It checks what the station
 * sends and builds the answers, and keeps no state. Router Advertisements are in advert.h.
 */
#pragma once

#include "lib/base/packet.h"

/* fe80::200:5eff:fe00:5213, with which every gateway looks like the same router (RFC 6543). */
extern const struct in6_addr nd_default_router;

/* Everything built for a link is a whole frame to the station's own MAC (RFC 6085). */
struct nd_link {
	struct mac station;
	struct mac router_mac;
	struct in6_addr router; /* link-local */
	/* As on a 3GPP bearer. No message then has an option with a MAC. */
	bool has_no_addresses;
};

enum nd_type { ND_RS = 133, ND_RA, ND_NS, ND_NA, ND_REDIRECT_MESSAGE };

struct nd_msg {
	enum nd_type type;
	struct in6_addr source;
	struct in6_addr target; /* NS and NA */
};

/* Whether the packet is ICMPv6 of one of the five types. */
bool nd_matches(const struct packet *packet);
/*
 * For a packet that nd_matches(). It applies the validity checks of RFC 4861 6.1 and 7.1, and
 * returns NULL, or what is wrong. Of an RA or a Redirect, only the type and source are read.
 */
const char *nd_parse(const struct packet *packet, struct nd_msg *msg);

/* Builds the NA for a solicitation of the router's address, DAD included; false for any other. */
bool nd_answer(struct wr *w, const struct nd_link *link, const struct nd_msg *solicitation);
/* Builds an NS that asks whether the station still holds `target`. */
void nd_put_probe(struct wr *w, const struct nd_link *link, const struct in6_addr *target);

/* Whether it is an Echo Request for a link-local address. */
bool nd_is_echo(const struct packet *packet);
/*
 * Builds the reply to a packet for which nd_is_echo() holds (RFC 4443 4.1). False unless the
 * request is for the router's address.
 */
bool nd_answer_echo(struct wr *w, const struct nd_link *link, const struct packet *request);
