/*
 * The dedicated bearers of the flows that have any. Each set is allocated when it is needed: a copy
 * for the daemon, and with eBPF one in the kernel, which outlives the process. Only flows.c changes
 * them.
 */
#pragma once

#include "lib/tunnel/flow.h"

struct datapath;

struct bearer_sets {
	struct dp_bearers **by_slot;
	uint32_t count;
};

/* Returns 0 or -ENOMEM. bearer_sets_fini() may follow either way, and leaves the kernel's. */
int bearer_sets_init(struct datapath *dp);
void bearer_sets_fini(struct datapath *dp);

/* NULL if the flow has none. */
const struct dp_bearers *bearer_set_of(const struct datapath *dp, const struct flow_route *flow);
/* Adds or replaces the set. Returns 0, or a negative errno with nothing changed. */
int bearer_set_store(struct datapath *dp, uint32_t rx_key, const struct dp_bearers *bearers);
/* Does nothing if the key's slot has none. */
void bearer_set_remove(struct datapath *dp, uint32_t rx_key);
/* Takes over the kernel's sets for the flows that an earlier process left, and removes the rest. */
void bearer_sets_adopt(struct datapath *dp);
