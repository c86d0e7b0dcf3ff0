/*
 * Loads the embedded eBPF object and maps its tables into this process. It owns the programs and
 * the maps, but attaches nothing: host/tc.c does that.
 */
#pragma once

#include "lib/base/log.h"
#include "lib/tunnel/bearers.h"
#include "lib/tunnel/flow_extra.h"
#include "lib/tunnel/gtp_tables.h"

/* These numbers are part of the tc handles, by which the next process finds the filters. */
enum program { PROGRAM_ACCESS, PROGRAM_TUNNEL, PROGRAM_NETWORK, PROGRAM_LOOPBACK, PROGRAM_COUNT };

struct ebpf;

struct ebpf_maps {
	/* The caller sets these. */
	uint32_t flow_count;
	uint32_t bucket_count; /* for each kind of chain */
	/* ebpf_open() sets these. They are valid until ebpf_close(). */
	struct dp_tables *tables;
	struct flow_entry *flows;
	struct flow_extra *flow_extras;
	uint32_t *buckets;
	struct dp_extras *extras;
	struct dp_gtp *gtp;
};

/*
 * If `running_id` names a program whose maps fit, those maps are used, contents and all. Returns 0
 * or a negative errno.
 */
int ebpf_open(struct ebpf_maps *maps, uint32_t running_id, struct ebpf **out, struct error *error);
/* Programs that are attached go on running, and keep their maps. */
void ebpf_close(struct ebpf *ebpf);

typedef void flow_visitor(void *context, const struct flow_entry *flow);

/* Visits the flows of a program whose maps were not taken over, if they can be read. */
void ebpf_visit_running_flows(uint32_t running_id, flow_visitor *visit, void *context);

/*
 * Tells the programs that this process answers ARP and ND for the router. They do so themselves
 * before this call, and once the process has ended or stalls. Returns 0 or a negative errno.
 */
int ebpf_register_daemon(const struct ebpf *ebpf);

/* Adds or replaces the bearers of the flow with this key, at once. Returns 0 or a negative errno.
 */
int ebpf_store_bearers(const struct ebpf *ebpf, uint32_t rx_key, const struct dp_bearers *bearers);
void ebpf_remove_bearers(const struct ebpf *ebpf, uint32_t rx_key);

/* Returns whether they are to stay. */
typedef bool bearers_visitor(void *context, uint32_t rx_key, const struct dp_bearers *bearers);

void ebpf_sift_bearers(const struct ebpf *ebpf, bearers_visitor *visit, void *context);

/* The program's descriptor, which stays this module's. */
int ebpf_program(const struct ebpf *ebpf, enum program program);
/* Adds what the programs have counted on every CPU. */
void ebpf_add_counters(const struct ebpf *ebpf, uint64_t totals[DP_COUNTER_COUNT]);
