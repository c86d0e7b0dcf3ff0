/* ARP (RFC 826) as the router on a link with one host. It keeps no state and has no cache. */
#pragma once

#include "lib/base/packet.h"

/* Everything built for a link is a whole frame to the station's own MAC. */
struct arp_link {
	struct mac station;
	struct mac router_mac;
	ip4_t address; /* the station's */
	ip4_t router;
};

struct arp_msg {
	bool request;
	struct mac sender_mac;
	ip4_t sender;
	ip4_t target;
};

/* `body` is what follows the Ethernet header. Returns NULL, or what is wrong in a few words. */
const char *arp_parse(struct bytes body, struct arp_msg *msg);

/*
 * Answers for the router and by proxy for every other unicast address, provided that the sender is
 * the station with its own address. False for replies, probes, announcements and requests for the
 * station's own address: an answer would look like a conflict (RFC 5227).
 */
bool arp_answer(struct wr *w, const struct arp_link *link, const struct arp_msg *msg);
/* Builds a request that asks whether the station still holds its address. */
void arp_put_probe(struct wr *w, const struct arp_link *link);
