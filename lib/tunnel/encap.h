/*
 * The encapsulations, one row each: which socket carries it, what it costs of the MTU, and how its
 * header is read and written. The userspace path takes all that from here. No I/O.
 */
#pragma once

#include "lib/base/packet.h"
#include "lib/tunnel/maps.h"

/* What the outer IP header says that it carries. Each has a socket for each family (carrier.h). */
enum carrier { CARRIER_GRE, CARRIER_IPV4, CARRIER_IPV6, CARRIER_UDP, CARRIER_GTPU, CARRIER_COUNT };

/* What lies between the carrier's own headers and the inner packet. */
struct encap_header {
	uint16_t protocol; /* the EtherType of what follows */
	bool has_key;
	uint32_t key;
	size_t len;	    /* set by parsing */
	size_t payload_len; /* of what follows, for writing */
};

struct encap {
	enum carrier ipv4_carrier; /* for an inner IPv4 packet */
	enum carrier ipv6_carrier;
	uint8_t overhead; /* all the bytes between the outer IP header and the inner one */
	bool has_key;	  /* in what we send */
	/*
	 * Both are NULL if the inner packet follows the carrier's headers at once. GTP-U has no
	 * `parse`, since it carries more than packets: see user/gtpu_endpoint.h.
	 */
	bool (*parse)(struct bytes packet, struct encap_header *header);
	void (*put)(struct wr *w, const struct encap_header *header);
};

/* By enum dp_encap. Rows that share a carrier must share `parse` too. */
extern const struct encap encaps[ENCAP_COUNT];

/* The row with which to parse what comes in on this carrier. */
const struct encap *encap_of_carrier(enum carrier carrier);

/* Without options or extension headers, as we send it. */
static inline size_t encap_outer_ip_len(sa_family_t family)
{
	return family == AF_INET6 ? IP6_HEADER_LEN : IP4_HEADER_LEN;
}

/* All that comes before the inner packet. */
static inline size_t encap_headers_len(enum dp_encap encap, sa_family_t family)
{
	return encap_outer_ip_len(family) + encaps[encap].overhead;
}
