/*
 * Which bearer a packet takes, by filter.h. Only a datagram's first fragment has its ports, so
 * this module remembers them, and the later fragments take the same bearer. No I/O.
 */
#pragma once

#include "lib/tunnel/filter.h"
#include "lib/tunnel/maps.h"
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

/* The TEID of the first of the flow's filters that matches, or else that of its default bearer. */
uint32_t classify(struct first_fragments *seen, const struct flow_route *flow,
		  const struct dp_bearers *bearers, const struct inner *packet,
		  bool is_from_station);
