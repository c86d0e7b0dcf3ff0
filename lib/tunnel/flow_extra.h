/*
 * What both forwarding paths keep for a flow beside its flow_entry, whose layout is released and
 * full. It is an array by slot, in a map that not every release has. DP_LAYOUT covers it.
 *
 * The paths share it, so that a flow has one bucket whichever way its packets take. The kernel
 * allocates the whole map, so every byte here is paid for each of `max_sessions`.
 */
#pragma once

#include "lib/tunnel/maps.h"
#include "lib/tunnel/policer.h"

enum flow_direction { FLOW_DOWN, FLOW_UP, FLOW_DIRECTIONS };

struct flow_limit {
	struct policer policer;
	__u32 kbps;
	__u32 dropped; /* packets; it stays at its highest value */
};

/* It is cleared when its flow is removed. */
struct flow_extra {
	struct flow_limit limits[FLOW_DIRECTIONS];
	/* Packets in keyed GRE that eBPF has left to the daemon, and that are not yet sent on. */
	__u32 in_daemon;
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

/* A route's `ordered_until` counts monotonic time in ticks of about a second, and wraps. */
#define ORDER_TICK_BITS 30
#define ORDER_TICKS 2

static inline __u16 order_deadline(__u64 now_ns)
{
	return (__u16)((now_ns >> ORDER_TICK_BITS) + ORDER_TICKS);
}

/* Whether downlink must still queue behind what is `in_daemon`. Only for a flow on S1-U. */
static inline bool order_is_kept(const struct flow_route *flow, __u64 now_ns)
{
	__u16 ticks_after_next = (__u16)(flow->ordered_until - (now_ns >> ORDER_TICK_BITS) - 1);

	/* eBPF's coarse clock may still be in the tick before the daemon's. */
	return ticks_after_next <= ORDER_TICKS;
}
