/* Replaces loader.c in a build without clang or libbpf. ebpf_open() fails, so the rest do nothing.
 */
#include <errno.h>

#include "lib/tunnel/bpf/ebpf.h"

int ebpf_open(struct ebpf_maps *maps UNUSED, uint32_t running_id UNUSED, struct ebpf **out UNUSED,
	      struct error *error)
{
	return error_set(error, -ENOTSUP, "this build has no eBPF path; it needs clang and libbpf");
}

void ebpf_close(struct ebpf *ebpf UNUSED)
{
}

int ebpf_register_daemon(const struct ebpf *ebpf UNUSED)
{
	return -EBADF;
}

int ebpf_store_bearers(const struct ebpf *ebpf UNUSED, uint32_t rx_key UNUSED,
		       const struct dp_bearers *bearers UNUSED)
{
	return -EBADF;
}

void ebpf_remove_bearers(const struct ebpf *ebpf UNUSED, uint32_t rx_key UNUSED)
{
}

void ebpf_sift_bearers(const struct ebpf *ebpf UNUSED, bearers_visitor *visit UNUSED,
		       void *context UNUSED)
{
}

int ebpf_program(const struct ebpf *ebpf UNUSED, enum program program UNUSED)
{
	return -EBADF;
}

void ebpf_add_counters(const struct ebpf *ebpf UNUSED, uint64_t totals[DP_COUNTER_COUNT] UNUSED)
{
}

void ebpf_visit_running_flows(uint32_t running_id UNUSED, flow_visitor *visit UNUSED,
			      void *context UNUSED)
{
}
