/*
 * The shared tables as eBPF maps. The next process finds each by its name, which ends in DP_LAYOUT.
 * The loader sets the sizes of the flows, their extras and the buckets.
 */
#pragma once

#include "lib/tunnel/bpf/packet.bpf.h"
#include "lib/tunnel/flow_extra.h"
#include "lib/tunnel/maps.h"

/* The verifier needs a bound. A flow that is further down its chain is left to the daemon. */
#define CHAIN_STEPS 8

#define ARRAY(name, value_type, kind, flags, count)     \
	struct {                                        \
		__uint(type, kind);                     \
		__uint(map_flags, flags);               \
		__uint(max_entries, count);             \
		__uint(key_size, sizeof(__u32));        \
		__uint(value_size, sizeof(value_type)); \
	} name SEC(".maps")

ARRAY(tables_v1, struct dp_tables, BPF_MAP_TYPE_ARRAY, BPF_F_MMAPABLE, 1);
ARRAY(flows_v1, struct flow_entry, BPF_MAP_TYPE_ARRAY, BPF_F_MMAPABLE, 1);
ARRAY(flow_extras_v1, struct flow_extra, BPF_MAP_TYPE_ARRAY, BPF_F_MMAPABLE, 1);
ARRAY(buckets_v1, __u64, BPF_MAP_TYPE_ARRAY, BPF_F_MMAPABLE, 1);
ARRAY(extras_v1, struct dp_extras, BPF_MAP_TYPE_ARRAY, BPF_F_MMAPABLE, 1);
ARRAY(counters_v1, __u64, BPF_MAP_TYPE_PERCPU_ARRAY, 0, DP_MAP_COUNTERS);

INLINE void *array_at(void *map, __u32 index)
{
	return bpf_map_lookup_elem(map, &index);
}

INLINE void count(enum dp_counter counter, __u32 amount)
{
	__u64 *value = array_at(&counters_v1, counter);

	if (value)
		*value += amount;
}

/* A map's values are at least eight bytes, so each holds two buckets. */
INLINE __u32 chain_first(const struct dp_tables *tables, enum dp_chain chain, __u32 hash)
{
	const __u32 *pair = array_at(&buckets_v1, dp_bucket(tables, chain, hash) / 2);

	return pair ? pair[hash % 2] : 0;
}
