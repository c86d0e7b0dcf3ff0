/* Cuts an outer packet of ours into IPv4 or IPv6 fragments. No I/O. */
#pragma once

#include "lib/base/packet.h"

struct fragments {
	struct ipaddr src;
	struct ipaddr dst;
	uint8_t protocol;
	uint8_t traffic_class;
	uint32_t id; /* IPv4 takes the low 16 bits. */
	size_t mtu;
	struct bytes payload; /* all that follows the IP header */
	size_t done;	      /* bytes of that; 0 at first */
};

static inline bool fragments_remain(const struct fragments *fragments)
{
	return fragments->done < fragments->payload.len;
}

/* Appends the next as a whole IP packet. */
void fragments_put_next(struct wr *w, struct fragments *fragments);
