/* ebpf.h, over libbpf. The compiled eBPF object is embedded here, so no file need be installed. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lib/tunnel/bpf/ebpf.h"
#include "lib/tunnel/object.h"

__asm__(".pushsection .rodata\n.balign 8\n"
	"magd_object: .incbin \"" EBPF_OBJECT "\"\n"
	"magd_object_end:\n.popsection");
extern const char magd_object[] __attribute__((visibility("hidden")));
extern const char magd_object_end[] __attribute__((visibility("hidden")));

/* The daemon maps those before MAP_COUNTERS into its memory. */
enum {
	MAP_TABLES,
	MAP_FLOWS,
	MAP_BUCKETS,
	MAP_EXTRAS,
	MAP_GTP,
	MAP_FLOW_EXTRAS,
	MAP_COUNTERS,
	MAP_POLICED,
	MAP_BEARERS,
	MAP_COUNT
};

/* A program also has maps that are never taken over, and another release's may have more. */
#define RUNNING_MAPS_MAX (2 * MAP_COUNT)

static const char *const map_names[] = {
	[MAP_TABLES] = "tables_" DP_LAYOUT,	[MAP_FLOWS] = "flows_" DP_LAYOUT,
	[MAP_BUCKETS] = "buckets_" DP_LAYOUT,	[MAP_EXTRAS] = "extras_" DP_LAYOUT,
	[MAP_COUNTERS] = "counters_" DP_LAYOUT, [MAP_GTP] = "gtp_" DP_LAYOUT,
	[MAP_BEARERS] = "bearers_" DP_LAYOUT,	[MAP_FLOW_EXTRAS] = "flow_extras_" DP_LAYOUT,
	[MAP_POLICED] = "policed_" DP_LAYOUT,
};
static const char *const program_names[] = {
	[PROGRAM_ACCESS] = "from_access",
	[PROGRAM_TUNNEL] = "from_tunnel",
	[PROGRAM_NETWORK] = "to_network",
	[PROGRAM_LOOPBACK] = "from_loopback",
};

/* libbpf's view of the object. It is large, and is closed once the programs are in the kernel. */
struct object {
	struct bpf_object *all;
	struct bpf_map *maps[MAP_COUNT];
};

/* A descriptor that is not open is -1. */
struct ebpf {
	int programs[PROGRAM_COUNT];
	int maps[MAP_COUNT];
	struct {
		void *at;
		size_t size;
	} mapped[MAP_COUNTERS];
	int presence_map;
	int presence; /* an idle socket, whose closing tells the programs that we have ended */
};

static PRINTF(2, 0) int log_libbpf(enum libbpf_print_level level, const char *format, va_list args)
{
	/* The verifier's whole report is long, so it is shown only to whoever asks. */
	if (level != LIBBPF_WARN || !getenv("MAGD_LIBBPF_LOG"))
		return 0;
	return vfprintf(stderr, format, args);
}

static size_t map_size(const struct bpf_map *map)
{
	return (size_t)bpf_map__value_size(map) * bpf_map__max_entries(map);
}

/* Puts the descriptor of the running map `id` in `fds`, if it is one of ours and the same size. */
static void match_map(const struct object *object, uint32_t id, int fds[MAP_COUNT])
{
	struct bpf_map_info info = { 0 };
	int fd = bpf_map_get_fd_by_id(id);

	if (fd < 0)
		return;
	bpf_obj_get_info_by_fd(fd, &info, &(uint32_t){ sizeof(info) });
	for (size_t i = 0; i < MAP_COUNT; i++) {
		if (strcmp(info.name, map_names[i]) == 0 &&
		    info.value_size == bpf_map__value_size(object->maps[i]) &&
		    info.max_entries == bpf_map__max_entries(object->maps[i])) {
			fds[i] = fd;
			return;
		}
	}
	close(fd);
}

/* Lists the ids of a program's maps, and leaves the rest of `ids` 0. Returns 0 or a negative errno.
 */
static int running_map_ids(uint32_t program_id, uint32_t ids[RUNNING_MAPS_MAX])
{
	struct bpf_prog_info info = { .nr_map_ids = RUNNING_MAPS_MAX, .map_ids = (uintptr_t)ids };
	int program = bpf_prog_get_fd_by_id(program_id);

	memset(ids, 0, RUNNING_MAPS_MAX * sizeof(*ids));
	if (program < 0)
		return program;
	bpf_obj_get_info_by_fd(program, &info, &(uint32_t){ sizeof(info) });
	close(program);
	return 0;
}

static void visit_if_flows(int fd, flow_visitor *visit, void *context)
{
	struct bpf_map_info info = { 0 };
	struct flow_entry *flows;

	bpf_obj_get_info_by_fd(fd, &info, &(uint32_t){ sizeof(info) });
	if (strcmp(info.name, map_names[MAP_FLOWS]) != 0 || info.value_size != sizeof(*flows))
		return;
	flows = mmap(NULL, sizeof(*flows) * info.max_entries, PROT_READ, MAP_SHARED, fd, 0);
	if (flows == MAP_FAILED)
		return;
	for (uint32_t slot = 0; slot < info.max_entries; slot++)
		if (flows[slot].route.rx_key)
			visit(context, &flows[slot]);
	munmap(flows, sizeof(*flows) * info.max_entries);
}

void ebpf_visit_running_flows(uint32_t running_id, flow_visitor *visit, void *context)
{
	uint32_t ids[RUNNING_MAPS_MAX];

	running_map_ids(running_id, ids);
	for (size_t i = 0; i < ARRAY_SIZE(ids) && ids[i]; i++) {
		int fd = bpf_map_get_fd_by_id(ids[i]);

		if (fd < 0)
			continue;
		visit_if_flows(fd, visit, context);
		close(fd);
	}
}

/* An earlier release lacked these. */
static bool is_optional(size_t map)
{
	return map == MAP_EXTRAS || map == MAP_GTP || map == MAP_BEARERS ||
	       map == MAP_FLOW_EXTRAS || map == MAP_POLICED;
}

static bool has_required_maps(const int fds[MAP_COUNT])
{
	for (size_t i = 0; i < MAP_COUNT; i++)
		if (fds[i] < 0 && !is_optional(i))
			return false;
	return true;
}

/* A map that libbpf has taken cannot be given back, so a failure to take the next is an error. */
static int reuse_maps(struct object *object, const int fds[MAP_COUNT])
{
	for (size_t i = 0; i < MAP_COUNT; i++) {
		int rc;

		if (fds[i] < 0)
			continue;
		rc = bpf_map__reuse_fd(object->maps[i], fds[i]);
		if (rc < 0)
			return rc;
	}
	return 0;
}

/* The maps refer to each other, so all of them are taken over or none. */
static int adopt_maps(struct object *object, uint32_t program_id)
{
	const char *obstacle = "have another size or layout";
	uint32_t ids[RUNNING_MAPS_MAX];
	int fds[MAP_COUNT];
	int rc = 0;

	for (size_t i = 0; i < MAP_COUNT; i++)
		fds[i] = -1;
	if (running_map_ids(program_id, ids) == -EPERM)
		obstacle = "only CAP_SYS_ADMIN can take over";
	for (size_t i = 0; i < ARRAY_SIZE(ids) && ids[i]; i++)
		match_map(object, ids[i], fds);
	if (has_required_maps(fds))
		rc = reuse_maps(object, fds);
	else
		log_warning("new eBPF tables replace the running ones, which %s", obstacle);
	for (size_t i = 0; i < MAP_COUNT; i++)
		if (fds[i] >= 0)
			close(fds[i]);
	return rc;
}

static int size_maps(struct object *object, const struct ebpf_maps *maps)
{
	/* Each value of that map holds two buckets: see chain_first() in maps.bpf.h. */
	uint32_t bucket_pairs = maps->bucket_count / 2 * CHAIN_COUNT;
	int rc = bpf_map__set_max_entries(object->maps[MAP_FLOWS], maps->flow_count);

	if (rc < 0)
		return rc;
	rc = bpf_map__set_max_entries(object->maps[MAP_FLOW_EXTRAS], maps->flow_count);
	if (rc < 0)
		return rc;
	return bpf_map__set_max_entries(object->maps[MAP_BUCKETS], bucket_pairs);
}

static int map_into_memory(struct ebpf *ebpf, const struct object *object)
{
	for (size_t i = 0; i < ARRAY_SIZE(ebpf->mapped); i++) {
		size_t size = map_size(object->maps[i]);
		void *at = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, ebpf->maps[i], 0);

		if (at == MAP_FAILED)
			return -errno;
		ebpf->mapped[i].at = at;
		ebpf->mapped[i].size = size;
	}
	return 0;
}

/* False, with errno set, on failure. */
static bool keep(int *copy, int fd)
{
	*copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
	return *copy >= 0;
}

static int keep_descriptors(struct ebpf *ebpf, const struct object *object)
{
	for (size_t i = 0; i < PROGRAM_COUNT; i++) {
		const struct bpf_program *program =
			bpf_object__find_program_by_name(object->all, program_names[i]);

		if (!keep(&ebpf->programs[i], bpf_program__fd(program)))
			return -errno;
	}
	for (size_t i = 0; i < MAP_COUNT; i++)
		if (!keep(&ebpf->maps[i], bpf_map__fd(object->maps[i])))
			return -errno;
	if (!keep(&ebpf->presence_map, bpf_object__find_map_fd_by_name(object->all, "presence")))
		return -errno;
	return 0;
}

/* The object is not read again, and its pages are a good part of an idle daemon's memory. */
static void release_object_pages(void)
{
	uintptr_t page = (uintptr_t)sysconf(_SC_PAGESIZE);
	size_t before_first = -(uintptr_t)magd_object % page;
	size_t len = (uintptr_t)magd_object_end - (uintptr_t)magd_object - before_first;

	madvise((void *)(magd_object + before_first), len - len % page, MADV_DONTNEED);
}

static int load_object(struct ebpf *ebpf, struct object *object, const struct ebpf_maps *maps,
		       uint32_t running_id)
{
	int rc;

	for (size_t i = 0; i < MAP_COUNT; i++)
		object->maps[i] = bpf_object__find_map_by_name(object->all, map_names[i]);
	rc = size_maps(object, maps);
	if (rc < 0)
		return rc;
	if (running_id) {
		rc = adopt_maps(object, running_id);
		if (rc < 0)
			return rc;
	}
	rc = bpf_object__load(object->all);
	if (rc < 0)
		return rc;
	rc = keep_descriptors(ebpf, object);
	if (rc < 0)
		return rc;
	return map_into_memory(ebpf, object);
}

static int load(struct ebpf *ebpf, const struct ebpf_maps *maps, uint32_t running_id)
{
	size_t object_size = (uintptr_t)magd_object_end - (uintptr_t)magd_object;
	struct object object = { 0 };
	int rc;

	for (size_t i = 0; i < PROGRAM_COUNT; i++)
		ebpf->programs[i] = -1;
	for (size_t i = 0; i < MAP_COUNT; i++)
		ebpf->maps[i] = -1;
	ebpf->presence_map = -1;
	ebpf->presence = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (ebpf->presence < 0)
		return -errno;
	object.all = bpf_object__open_mem(magd_object, object_size, NULL);
	if (!object.all)
		return -errno;
	rc = load_object(ebpf, &object, maps, running_id);
	bpf_object__close(object.all);
	release_object_pages();
	return rc;
}

static const char *advice_for(int rc)
{
	if (rc == -EPERM)
		return "it needs root, or CAP_BPF and CAP_PERFMON";
	if (rc == -ENOMEM || rc == -E2BIG)
		return "lower max_sessions";
	return "set MAGD_LIBBPF_LOG=1 for the kernel's report";
}

int ebpf_open(struct ebpf_maps *maps, uint32_t running_id, struct ebpf **out, struct error *error)
{
	struct ebpf *ebpf = calloc(1, sizeof(*ebpf));
	int rc;

	if (!ebpf)
		return error_set(error, -ENOMEM, "out of memory");
	libbpf_set_print(log_libbpf);
	rc = load(ebpf, maps, running_id);
	if (rc < 0) {
		char why[128]; /* libbpf has codes of its own */

		libbpf_strerror(rc, why, sizeof(why));
		ebpf_close(ebpf);
		return error_set(error, rc, "the program does not load: %s; %s", why,
				 advice_for(rc));
	}
	maps->tables = ebpf->mapped[MAP_TABLES].at;
	maps->flows = ebpf->mapped[MAP_FLOWS].at;
	maps->flow_extras = ebpf->mapped[MAP_FLOW_EXTRAS].at;
	maps->buckets = ebpf->mapped[MAP_BUCKETS].at;
	maps->extras = ebpf->mapped[MAP_EXTRAS].at;
	maps->gtp = ebpf->mapped[MAP_GTP].at;
	*out = ebpf;
	return 0;
}

static void close_if_open(int fd)
{
	if (fd >= 0)
		close(fd);
}

void ebpf_close(struct ebpf *ebpf)
{
	for (size_t i = 0; i < ARRAY_SIZE(ebpf->mapped); i++)
		if (ebpf->mapped[i].at)
			munmap(ebpf->mapped[i].at, ebpf->mapped[i].size);
	close_if_open(ebpf->presence);
	close_if_open(ebpf->presence_map);
	for (size_t i = 0; i < PROGRAM_COUNT; i++)
		close_if_open(ebpf->programs[i]);
	for (size_t i = 0; i < MAP_COUNT; i++)
		close_if_open(ebpf->maps[i]);
	free(ebpf);
}

int ebpf_register_daemon(const struct ebpf *ebpf)
{
	uint32_t key = 0;
	uint64_t value = (uint64_t)ebpf->presence;

	return bpf_map_update_elem(ebpf->presence_map, &key, &value, BPF_ANY);
}

int ebpf_store_bearers(const struct ebpf *ebpf, uint32_t rx_key, const struct dp_bearers *bearers)
{
	struct bearers_key key = bearers_key_of(rx_key);

	return bpf_map_update_elem(ebpf->maps[MAP_BEARERS], &key, bearers, BPF_ANY);
}

void ebpf_remove_bearers(const struct ebpf *ebpf, uint32_t rx_key)
{
	struct bearers_key key = bearers_key_of(rx_key);

	bpf_map_delete_elem(ebpf->maps[MAP_BEARERS], &key);
}

void ebpf_sift_bearers(const struct ebpf *ebpf, bearers_visitor *visit, void *context)
{
	int map = ebpf->maps[MAP_BEARERS];
	struct bearers_key next;
	bool has_next = bpf_map_get_next_key(map, NULL, &next) == 0;

	while (has_next) {
		struct bearers_key key = next;
		struct dp_bearers bearers;

		/* After a key that is gone, the kernel would start again from the first. */
		has_next = bpf_map_get_next_key(map, &key, &next) == 0;
		if (bpf_map_lookup_elem(map, &key, &bearers) == 0 &&
		    !visit(context, key.rx_key, &bearers))
			bpf_map_delete_elem(map, &key);
	}
}

int ebpf_program(const struct ebpf *ebpf, enum program program)
{
	return ebpf->programs[program];
}

/* `values` has room for each of `cpus`. */
static uint64_t sum_over_cpus(int map, uint32_t key, uint64_t *values, int cpus)
{
	uint64_t sum = 0;

	if (bpf_map_lookup_elem(map, &key, values) != 0)
		return 0;
	for (int cpu = 0; cpu < cpus; cpu++)
		sum += values[cpu];
	return sum;
}

void ebpf_add_counters(const struct ebpf *ebpf, uint64_t totals[DP_COUNTER_COUNT])
{
	int policed = ebpf->maps[MAP_POLICED];
	int cpus = libbpf_num_possible_cpus();
	uint64_t *values;

	if (cpus <= 0)
		return;
	values = calloc((size_t)cpus, sizeof(*values));
	if (!values)
		return;
	for (uint32_t key = 0; key < DP_MAP_COUNTERS; key++)
		totals[key] += sum_over_cpus(ebpf->maps[MAP_COUNTERS], key, values, cpus);
	totals[DP_drop_rate_up] += sum_over_cpus(policed, FLOW_UP, values, cpus);
	totals[DP_drop_rate_down] += sum_over_cpus(policed, FLOW_DOWN, values, cpus);
	free(values);
}
