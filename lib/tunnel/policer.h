/*
 * Holds one direction of a flow to its rate, in eBPF and in the daemon. It queues nothing: a packet
 * passes or is dropped. This is a token bucket kept as one moment in time, so that several CPUs can
 * share it without a lock.
 */
#pragma once

#include <linux/types.h>
#include <stdbool.h>

/*
 * The bucket holds this much time at the rate, and POLICER_BURST_BYTES more. TCP often loses a
 * whole window to a policer, and is then silent for a retransmission timeout: 200 ms and a round
 * trip, on Linux. What it could have sent meanwhile must still be there afterwards.
 */
#define POLICER_BURST_NS 300000000ULL
/* The longest merged packet. At 1 Mbit/s, that alone is half a second. */
#define POLICER_BURST_BYTES 65536U
/*
 * With this much time left in the bucket, one packet is dropped as a warning, and there is no other
 * until it has been full again. TCP then slows down once, before the bucket is empty. At an empty
 * one it loses packets for several round trips, and CUBIC slows down for each of them.
 */
#define POLICER_WARNING_NS (POLICER_BURST_NS / 2)
#define POLICER_HAS_WARNED 1ULL /* the lowest bit of `full_at_ns`; times and costs are even */

/*
 * All zeros is a full bucket. Its owner must zero it when the rate changes, since what is owed at a
 * low rate can be minutes.
 */
struct policer {
	__u64 full_at_ns; /* when all that has passed will have been paid for */
};

static inline __attribute__((always_inline)) __u64 policer_cost_ns(__u32 kbps, __u32 bytes)
{
	const __u64 byte_at_1_kbps_ns = 8000000;

	return (bytes * byte_at_1_kbps_ns / kbps) & ~POLICER_HAS_WARNED;
}

/* A shorter packet fits where a longer one does not, so acknowledgements are the last to be lost.
 */
static inline __attribute__((always_inline)) bool policer_has_room(__u64 owed_ns, __u32 kbps,
								   __u32 bytes)
{
	if (owed_ns <= POLICER_BURST_NS)
		return true;
	if (bytes >= POLICER_BURST_BYTES)
		return false;
	return owed_ns <= POLICER_BURST_NS + policer_cost_ns(kbps, POLICER_BURST_BYTES - bytes);
}

/* `full_at_ns` is what the caller has read. Of CPUs that race, at most one gives the warning. */
static inline __attribute__((always_inline)) bool policer_warns(struct policer *policer,
								__u64 full_at_ns)
{
	if (full_at_ns & POLICER_HAS_WARNED)
		return false;
	return __sync_bool_compare_and_swap(&policer->full_at_ns, full_at_ns,
					    full_at_ns | POLICER_HAS_WARNED);
}

/*
 * Whether a packet may pass, and if so charges for it. A rate of 0 is no limit. A merged packet's
 * `bytes` are those of all its segments. `now_ns` is CLOCK_MONOTONIC. It may be coarse, and callers
 * may differ by some milliseconds.
 *
 * CPUs that race may each take the last of the room. All are charged, so the rate still holds.
 */
static inline __attribute__((always_inline)) bool policer_admit(struct policer *policer, __u32 kbps,
								__u64 now_ns, __u32 bytes)
{
	__u64 full_at_ns;
	__u64 owed_ns;
	__u64 cost_ns;

	if (!kbps)
		return true;
	full_at_ns = *(volatile __u64 *)&policer->full_at_ns;
	now_ns &= ~POLICER_HAS_WARNED;
	owed_ns = full_at_ns > now_ns ? (full_at_ns - now_ns) & ~POLICER_HAS_WARNED : 0;
	if (!policer_has_room(owed_ns + POLICER_WARNING_NS, kbps, bytes) &&
	    (!policer_has_room(owed_ns, kbps, bytes) || policer_warns(policer, full_at_ns)))
		return false;

	cost_ns = policer_cost_ns(kbps, bytes);
	/* A full bucket gains nothing by waiting. If this fails, another CPU has just seen to that.
	 */
	if (full_at_ns < now_ns && __sync_val_compare_and_swap(&policer->full_at_ns, full_at_ns,
							       now_ns + cost_ns) == full_at_ns)
		return true;
	__sync_fetch_and_add(&policer->full_at_ns, cost_ns);
	return true;
}
