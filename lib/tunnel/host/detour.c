#include "lib/tunnel/host/detour.h"

#include <errno.h>

#include "lib/tunnel/bpf/ebpf.h"
#include "lib/tunnel/host/tc.h"
#include "lib/tunnel/state.h"

#define LOOPBACK_IFINDEX 1 /* in every network namespace */

static bool is_needed(const struct datapath *dp)
{
	return dp->ebpf && carrier_is_open(dp, CARRIER_GTPU);
}

static int open_detour(struct datapath *dp)
{
	struct tc_place place = { .ifindex = LOOPBACK_IFINDEX,
				  .handle = dp->tc_handle + PROGRAM_LOOPBACK };
	struct link_info link;
	int rc;

	if (link_get(&dp->netlink, NULL, LOOPBACK_IFINDEX, &link) == 0 && !link.up)
		return -ENETDOWN;
	if (dp->has_detour_program && tc_is_attached(&dp->netlink, &place))
		return 0;
	rc = tc_attach_program(&dp->netlink, &place, ebpf_program(dp->ebpf, PROGRAM_LOOPBACK));
	if (rc == 0 && dp->has_detour_program) {
		log_warning("the tc filter on the loopback interface was removed, and is back");
		dp->counters[DP_filters_repaired]++;
	}
	dp->has_detour_program = rc == 0;
	return rc;
}

void detour_follow(struct datapath *dp)
{
	struct dp_detour *detour = &dp->gtp->detour;
	struct error why;
	int rc;

	if (!is_needed(dp))
		return;
	/* The top bit keeps it from being 0, which is the mark of most packets. The next is free.
	 */
	detour->tag = (dp->tc_handle | 1U << 31) >> DP_DETOUR_TAG_SHIFT;
	rc = open_detour(dp);
	detour->ifindex = rc == 0 ? LOOPBACK_IFINDEX : 0;
	if (rc == 0) {
		fault_clear(&dp->detour_fault);
		return;
	}
	error_set(&why, rc,
		  "the loopback interface cannot be used (%s), so some merged TCP packets in GTP-U "
		  "tunnels go through the daemon",
		  strerror(-rc));
	fault_raise(&dp->detour_fault, &why);
}
