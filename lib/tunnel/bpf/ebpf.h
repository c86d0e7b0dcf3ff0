/* Loads the embedded eBPF object and maps its tables into this process. */
#pragma once

#include "lib/base/log.h"
#include "lib/tunnel/maps.h"

enum program { PROGRAM_ACCESS, PROGRAM_TUNNEL, PROGRAM_NETWORK, PROGRAM_COUNT };

struct ebpf;

struct ebpf_maps {
	uint32_t flow_count, bucket_count; /* given */
	struct dp_tables *tables;
	struct flow_entry *flows;
	uint32_t *buckets;
	struct dp_extras *extras;
};

/* If `running_id` names a program whose maps fit, those maps are used, contents and all. */
int ebpf_open(struct ebpf_maps *maps, uint32_t running_id, struct ebpf **out, struct error *error);
void ebpf_close(struct ebpf *ebpf);

typedef void flow_visitor(void *context, const struct flow_entry *flow);

/* The flows of a program whose maps were not taken over. None if they cannot be read. */
void ebpf_visit_running_flows(uint32_t running_id, flow_visitor *visit, void *context);

/* Before this, and once this process has gone or stalls, the programs answer ARP and ND for the
 * router. */
int ebpf_take_questions(const struct ebpf *ebpf);

int ebpf_program(const struct ebpf *ebpf, enum program program);
void ebpf_add_counters(const struct ebpf *ebpf, uint64_t totals[DP_COUNTER_COUNT]);
