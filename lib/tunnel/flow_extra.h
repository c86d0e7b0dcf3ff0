/*
 * What both forwarding paths keep for a flow beside its flow_entry, whose layout is released and
 * full. It is an array by slot, in a map that not every release has. DP_LAYOUT covers it.
 *
 * The paths share it, so that a flow has one bucket whichever way its packets take. The kernel
 * allocates the whole map, so every byte here is paid for each of `max_sessions`.
 */
#pragma once

#include "lib/tunnel/policer.h"

enum flow_direction { FLOW_DOWN, FLOW_UP, FLOW_DIRECTIONS };

struct flow_limit {
	struct policer policer;
	__u32 kbps;
	__u32 dropped; /* packets; it stays at its highest value */
};

/* All zeros in a free slot. */
struct flow_extra {
	struct flow_limit limits[FLOW_DIRECTIONS];
	__u8 dscp;
};

/* Whether a packet may pass. A merged one stands for several `packets`, and has all their bytes. */
static inline __attribute__((always_inline)) bool
flow_limit_admit(struct flow_limit *limit, __u64 now_ns, __u32 packets, __u32 bytes)
{
	/* It is read once, since the daemon may lift the limit at any time. */
	__u32 kbps = *(volatile __u32 *)&limit->kbps;

	if (policer_admit(&limit->policer, kbps, now_ns, bytes))
		return true;
	if (limit->dropped <= (__u32)-1 - packets)
		__sync_fetch_and_add(&limit->dropped, packets);
	return false;
}
