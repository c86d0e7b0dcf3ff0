#include "lib/tunnel/bearer_sets.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "lib/base/slab.h"
#include "lib/tunnel/state.h"

static size_t index_size(const struct datapath *dp)
{
	return dp->max_flows * sizeof(struct dp_bearers *);
}

static struct dp_bearers **place_of(const struct datapath *dp, uint32_t rx_key)
{
	return &dp->bearer_sets.by_slot[dp_key_slot(rx_key)];
}

static void free_copy(struct datapath *dp, struct dp_bearers **place)
{
	if (!*place)
		return;
	free(*place);
	*place = NULL;
	dp->bearer_sets.count--;
}

int bearer_sets_init(struct datapath *dp)
{
	dp->bearer_sets.by_slot = pages_reserve(index_size(dp));
	return dp->bearer_sets.by_slot ? 0 : -ENOMEM;
}

void bearer_sets_fini(struct datapath *dp)
{
	for (uint32_t slot = 0; dp->bearer_sets.count > 0; slot++)
		free_copy(dp, &dp->bearer_sets.by_slot[slot]);
	pages_release(dp->bearer_sets.by_slot, index_size(dp));
}

const struct dp_bearers *bearer_set_of(const struct datapath *dp, const struct flow_route *flow)
{
	if (!(flow->flags & FLOW_HAS_BEARERS))
		return NULL;
	return *place_of(dp, flow->rx_key);
}

int bearer_set_store(struct datapath *dp, uint32_t rx_key, const struct dp_bearers *bearers)
{
	struct dp_bearers **place = place_of(dp, rx_key);
	struct dp_bearers *copy;

	assert(bearers->filter_count <= DP_FILTERS_MAX);
	if (!*place && dp->bearer_sets.count == DP_BEARER_SETS_MAX)
		return -ENOSPC;
	copy = malloc(sizeof(*copy));
	if (!copy)
		return -ENOMEM;
	*copy = *bearers;
	free_copy(dp, place);
	*place = copy;
	dp->bearer_sets.count++;
	return 0;
}

void bearer_set_remove(struct datapath *dp, uint32_t rx_key)
{
	free_copy(dp, place_of(dp, rx_key));
}
