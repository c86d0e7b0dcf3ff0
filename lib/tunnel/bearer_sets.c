#include "lib/tunnel/bearer_sets.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "lib/base/slab.h"
#include "lib/tunnel/bpf/ebpf.h"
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

/* Takes the copy over. */
static void keep_copy(struct datapath *dp, struct dp_bearers **place, struct dp_bearers *copy)
{
	free_copy(dp, place);
	*place = copy;
	dp->bearer_sets.count++;
}

static struct dp_bearers *copy_of(const struct dp_bearers *bearers)
{
	struct dp_bearers *copy = malloc(sizeof(*copy));

	if (copy)
		memcpy(copy, bearers, sizeof(*copy));
	return copy;
}

static bool is_same(const struct dp_bearers *a, const struct dp_bearers *b)
{
	return a->receiving == b->receiving && a->filter_count == b->filter_count &&
	       memcmp(a->filters, b->filters, a->filter_count * sizeof(*a->filters)) == 0;
}

int bearer_set_store(struct datapath *dp, uint32_t rx_key, const struct dp_bearers *bearers)
{
	struct dp_bearers **place = place_of(dp, rx_key);
	struct dp_bearers *copy;
	int rc = 0;

	assert(bearers->filter_count <= DP_FILTERS_MAX);
	if (*place && is_same(*place, bearers))
		return 0;
	if (!*place && dp->bearer_sets.count == DP_BEARER_SETS_MAX)
		return -ENOSPC;
	copy = copy_of(bearers);
	if (!copy)
		return -ENOMEM;
	if (dp->ebpf)
		rc = ebpf_store_bearers(dp->ebpf, rx_key, copy);
	if (rc < 0) {
		free(copy);
		return rc;
	}
	keep_copy(dp, place, copy);
	return 0;
}

void bearer_set_remove(struct datapath *dp, uint32_t rx_key)
{
	if (dp->ebpf)
		ebpf_remove_bearers(dp->ebpf, rx_key);
	free_copy(dp, place_of(dp, rx_key));
}

/* A set has no flow if the last process died between writing the two. */
static bool adopt_set(void *context, uint32_t rx_key, const struct dp_bearers *bearers)
{
	struct datapath *dp = context;
	const struct flow_route *flow;
	struct dp_bearers *copy;

	if (dp_key_slot(rx_key) >= dp->max_flows)
		return false;
	flow = &dp->flows[dp_key_slot(rx_key)].route;
	if (flow->rx_key != rx_key || !(flow->flags & FLOW_HAS_BEARERS))
		return false;
	copy = copy_of(bearers);
	if (!copy)
		return false;
	keep_copy(dp, place_of(dp, rx_key), copy);
	return true;
}

void bearer_sets_adopt(struct datapath *dp)
{
	ebpf_sift_bearers(dp->ebpf, adopt_set, dp);
}
