/*
 * Keeps a flood away from the daemon's sockets. The daemon applies the exact limit, but a flood
 * that it cannot even read would overflow a socket and cost everyone, so what is far beyond the
 * limit ends here. Cores race for an allowance, which only ever lets more through.
 */
#pragma once

#include "lib/tunnel/bpf/maps.bpf.h"

#define NEWCOMER_SLOTS 1024
#define PERIOD_BITS 30 /* of nanoseconds: about a second */

/* A sender that has no flow where it sends. */
struct newcomer {
	__u64 mac;
	__u64 queue; /* the interface, the VLAN, and whether it counts control frames or data */
	struct allowance allowance;
};

ARRAY(newcomers, struct newcomer, BPF_MAP_TYPE_ARRAY, 0, NEWCOMER_SLOTS);

/* The link to a flow of this MAC on this interface and VLAN, or 0. */
GLOBAL __u32 link_of_sender(__u64 mac, __u32 ifindex, __u32 vlan)
{
	const struct dp_tables *tables = array_at(&tables_v1, 0);
	__u32 link;

	if (!tables)
		return 0;
	link = chain_first(tables, CHAIN_MAC, dp_hash_mac(tables, (const __u8 *)&mac));
	for (int step = 0; step < CHAIN_STEPS && link; step++) {
		const struct flow_entry *entry = array_at(&flows_v1, link - 1);

		if (!entry)
			return 0;
		if (same_mac(entry->route.mac, (const __u8 *)&mac) && entry->route.vlan == vlan &&
		    tables->ports[entry->route.port % DP_PORTS_MAX].ifindex == ifindex)
			return link;
		link = entry->route.next[CHAIN_MAC];
	}
	return 0;
}

/*
 * That flow, or NULL. Anyone can send from a subscriber's MAC somewhere else, so there it is a
 * newcomer like any other.
 */
INLINE struct flow_entry *flow_of_sender(const __u8 *source, __u32 ifindex, __u16 vlan)
{
	__u64 mac = 0;
	__u32 link;

	__builtin_memcpy(&mac, source, ETH_ALEN);
	link = link_of_sender(mac, ifindex, vlan);
	return link ? array_at(&flows_v1, link - 1) : NULL;
}

/* Counts one more frame, and says whether it is beyond the allowance. */
INLINE bool exceeds(const struct dp_tables *tables, struct allowance *allowance)
{
	__u32 period = (__u32)(bpf_ktime_get_coarse_ns() >> PERIOD_BITS);
	__u32 used;

	if (!tables->allowance)
		return false;
	if (allowance->period != period)
		*allowance = (struct allowance){ .period = period };
	used = allowance->used;
	allowance->used = used + 1;
	return used >= tables->allowance;
}

/* Newcomers share slots. One that takes a slot over starts afresh, so it never pays for another. */
INLINE bool newcomer_exceeds(const struct dp_tables *tables, const __u8 *source, __u32 ifindex,
			     __u16 vlan, bool control)
{
	__u64 queue = (__u64)ifindex << 32 | (__u64)vlan << 1 | control;
	struct newcomer *slot;
	__u64 mac = 0;

	__builtin_memcpy(&mac, source, ETH_ALEN);
	slot = array_at(&newcomers, dp_hash(tables, mac, queue) % NEWCOMER_SLOTS);
	if (!slot)
		return false;
	if (slot->mac != mac || slot->queue != queue)
		*slot = (struct newcomer){ .mac = mac, .queue = queue };
	return exceeds(tables, &slot->allowance);
}
