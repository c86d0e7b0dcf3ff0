/* Neighbor Discovery (RFC 4861) as the router on a link with one host. */
#pragma once

#include "lib/base/packet.h"

/* fe80::200:5eff:fe00:5213 (RFC 6543) */
extern const struct in6_addr nd_default_router;

/* Everything built for a link is a whole frame to the station's own MAC (RFC 6085). */
struct nd_link {
	struct mac station;
	struct mac router_mac;
	struct in6_addr router; /* link-local */
};

enum nd_type { ND_RS = 133, ND_RA, ND_NS, ND_NA, ND_REDIRECT_MESSAGE };

struct nd_msg {
	enum nd_type type;
	struct in6_addr source;
	struct in6_addr target; /* NS and NA */
};

/* Whether the packet is ICMPv6 of one of the five types. */
bool nd_matches(const struct packet *packet);
/* Applies the validity checks of RFC 4861 6.1 and 7.1. Returns NULL, or what is wrong. */
const char *nd_parse(const struct packet *packet, struct nd_msg *msg);

/* Builds the NA for a solicitation of the router's address, DAD included; false for any other. */
bool nd_answer(struct wr *w, const struct nd_link *link, const struct nd_msg *solicitation);
/* An NS that asks whether the station still holds `target`. */
void nd_put_probe(struct wr *w, const struct nd_link *link, const struct in6_addr *target);

/* Whether it is an Echo Request for a link-local address. */
bool nd_is_echo(const struct packet *packet);
/* Builds the reply (RFC 4443 4.1); false unless that address is the router's. */
bool nd_answer_echo(struct wr *w, const struct nd_link *link, const struct packet *request);

/* For the files of this folder: a link-layer address option, and the frame around a message. */
void nd_put_link_address(struct wr *w, bool target, struct mac mac);
void nd_put_frame(struct wr *w, const struct nd_link *link, const struct in6_addr *to,
		  const struct wr *message);
extern const struct in6_addr nd_all_nodes;
