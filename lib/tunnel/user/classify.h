/*
 * Gives filter.h what it needs of any packet. Only a datagram's first fragment has its ports, so
 * this module remembers them, and the later fragments take the same bearer. No I/O.
 */
#pragma once

#include "lib/tunnel/filter.h"
#include "lib/tunnel/user/inner.h"

#define FIRST_FRAGMENTS 256

/* All zeros is empty. A newer datagram takes the place of an older one. */
struct first_fragments {
	struct first_fragment {
		uint32_t rx_key;
		uint32_t id;
		struct ipaddr remote;
		struct upper_layer upper;
	} at[FIRST_FRAGMENTS];
};

/* `rx_key` is that of the packet's flow. */
struct packet_start classify(struct first_fragments *seen, uint32_t rx_key,
			     const struct inner *packet, bool is_from_station);
