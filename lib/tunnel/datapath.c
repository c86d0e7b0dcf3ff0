/*
 * The datapath's life: choosing a path, taking over from an earlier process, following the host,
 * and leaving. This is the top layer. It owns the tables' memory and the timers, and it gives the
 * layers that open sockets the functions that read them.
 */
#include "lib/tunnel/datapath.h"

#include <errno.h>
#include <net/if.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

#include "lib/base/clock.h"
#include "lib/base/slab.h"
#include "lib/base/table.h"
#include "lib/tunnel/bpf/ebpf.h"
#include "lib/tunnel/flows.h"
#include "lib/tunnel/hops.h"
#include "lib/tunnel/host/detour.h"
#include "lib/tunnel/host/ports.h"
#include "lib/tunnel/host/tc.h"
#include "lib/tunnel/ledger.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/user/rx.h"
#include "lib/tunnel/user/tx.h"

/* eBPF only guards the sockets, and leaves the exact limit to the owner. So it allows far more. */
#define ALLOWANCE_FACTOR 3
#define ALLOWANCE_MIN 1024

#define BUCKETS_MIN 256

/* Some changes come without a notification, such as the expiry of a learned path MTU. */
#define CHECK_INTERVAL_S 1.0
#define ROUTINE_CHECK (CHANGED_NEIGHBOURS | CHANGED_FILTERS)

/*
 * A station gives its router up after three unanswered solicitations a second apart. If the daemon
 * stalls, eBPF must answer the third.
 */
#define AWAKE_FOR_MS 1500

/* The ports come first, since stations reach the host while a tc filter is missing. */
static void follow_host(struct datapath *dp, unsigned changes)
{
	if (changes & (CHANGED_LINKS | CHANGED_FILTERS)) {
		ports_follow(dp, changes & CHANGED_LINKS);
		tunnel_links_follow(dp);
		detour_follow(dp);
	}
	if (changes & CHANGED_ROUTES)
		hops_mark_stale(dp);
	if (changes & (CHANGED_ROUTES | CHANGED_NEIGHBOURS))
		hops_check(dp);
}

static void on_host_event(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct datapath *dp = CONTAINER_OF(io, struct datapath, host_events);
	unsigned changes = netlink_changes(&dp->netlink);

	follow_host(dp, changes);
	if (changes & CHANGED_ROUTES)
		exit_filter_update(dp);
}

/* Tells eBPF that the daemon still runs, and will answer ARP and ND itself. */
static void feed_watchdog(struct datapath *dp)
{
	__atomic_store_n(&dp->extras->awake_until_ms, clock_now_ms() + AWAKE_FOR_MS,
			 __ATOMIC_RELAXED);
}

static void on_periodic_check(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct datapath *dp = CONTAINER_OF(timer, struct datapath, periodic_check);

	feed_watchdog(dp);
	follow_host(dp, dp->links_unknown ? CHANGED_ANYTHING : ROUTINE_CHECK);
	ports_tick(dp);
	carriers_tick(dp);
}

static void on_early_check(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	follow_host(CONTAINER_OF(timer, struct datapath, early_check), ROUTINE_CHECK);
}

static void on_flush(struct ev_loop *loop UNUSED, ev_prepare *prepare, int events UNUSED)
{
	struct datapath *dp = CONTAINER_OF(prepare, struct datapath, flush);

	tx_flush(dp);
	order_release_held(dp);
}

static void start_watchers(struct datapath *dp)
{
	ev_io_init(&dp->host_events, on_host_event, mnl_socket_get_fd(dp->netlink.events), EV_READ);
	ev_io_start(dp->loop, &dp->host_events);
	ev_timer_init(&dp->periodic_check, on_periodic_check, CHECK_INTERVAL_S, CHECK_INTERVAL_S);
	ev_timer_start(dp->loop, &dp->periodic_check);
	ev_init(&dp->early_check, on_early_check);
	/*
	 * It runs late before the loop waits, so that it sends what all others have queued. Only
	 * signalling follows, as a revocation must not overtake the packets from before it.
	 */
	ev_prepare_init(&dp->flush, on_flush);
	ev_set_priority(&dp->flush, EV_MINPRI + 1);
	ev_prepare_start(dp->loop, &dp->flush);
}

static void stop_watchers(struct datapath *dp)
{
	ev_io_stop(dp->loop, &dp->host_events);
	ev_timer_stop(dp->loop, &dp->periodic_check);
	ev_timer_stop(dp->loop, &dp->early_check);
	ev_prepare_stop(dp->loop, &dp->flush);
}

/*
 * The next process finds our filters by this handle, so the formula must never change. It is never
 * 0, and it leaves the two lowest bits for an enum program.
 */
static uint32_t tc_handle_of(const char *instance)
{
	uint32_t hash = table_hash(&(struct table){ 0 }, bytes_str(instance));

	return (hash >> 4 | 1) << 2;
}

/* The filters that outlive a process. The one on a TUN interface goes with that interface. */
static const enum program lasting_programs[] = { PROGRAM_ACCESS, PROGRAM_TUNNEL, PROGRAM_LOOPBACK };
/* Those of them that have every map. */
static const enum program whole_programs[] = { PROGRAM_ACCESS, PROGRAM_TUNNEL };

/* The id of any of the latter that this instance has on any interface, or 0. */
static uint32_t find_running_program(struct datapath *dp)
{
	struct if_nameindex *links = if_nameindex();
	uint32_t id = 0;

	if (!links)
		return 0;
	for (const struct if_nameindex *link = links; link->if_index && !id; link++) {
		for (size_t i = 0; i < ARRAY_SIZE(whole_programs) && !id; i++) {
			struct tc_place place = { .ifindex = link->if_index,
						  .handle = dp->tc_handle + whole_programs[i] };

			id = tc_program_id(&dp->netlink, &place);
		}
	}
	if_freenameindex(links);
	return id;
}

static bool filter_is_in_use(const struct datapath *dp, uint32_t ifindex, enum program program)
{
	if (program == PROGRAM_LOOPBACK)
		return dp->has_detour_program;
	if (program == PROGRAM_TUNNEL)
		return tunnel_link_is_known(dp, ifindex);
	for (size_t id = 0; id < DP_PORTS_MAX; id++)
		if (dp->tables->ports[id].ifindex == ifindex)
			return true;
	return false;
}

static void remove_unused_filters(struct datapath *dp)
{
	struct if_nameindex *links = if_nameindex();

	if (!links)
		return;
	for (const struct if_nameindex *link = links; link->if_index; link++) {
		for (size_t i = 0; i < ARRAY_SIZE(lasting_programs); i++) {
			struct tc_place place = { .ifindex = link->if_index,
						  .handle = dp->tc_handle + lasting_programs[i] };

			if (!filter_is_in_use(dp, link->if_index, lasting_programs[i]))
				tc_detach(&dp->netlink, &place);
		}
	}
	if_freenameindex(links);
}

static void copy_to_ledger(void *ledger, const struct flow_entry *flow)
{
	ledger_put(ledger, flow->route.rx_key, &flow->usage);
}

/* A program whose maps were not taken over has counts that only the ledger can carry on. */
static void open_ledger(struct datapath *dp, const char *path)
{
	uint32_t replaced_program = dp->adopted ? 0 : find_running_program(dp);
	bool is_needed = !dp->ebpf || replaced_program;

	dp->ledger = ledger_open(path, dp->max_flows);
	if (!dp->ledger && is_needed)
		log_warning("%s: %s; a restart may lose the latest byte counts", path,
			    strerror(errno));
	if (replaced_program)
		ebpf_visit_running_flows(replaced_program, copy_to_ledger, dp->ledger);
}

static void discard_ledger(struct datapath *dp)
{
	ledger_discard(dp->ledger);
	dp->ledger = NULL;
}

/* For each kind of chain: a power of two that leaves the buckets at most half full. */
static uint32_t bucket_count(uint32_t max_flows)
{
	uint32_t count = BUCKETS_MIN;

	while (count < 2 * max_flows)
		count *= 2;
	return count;
}

static size_t buckets_size(const struct datapath *dp)
{
	return sizeof(*dp->buckets) * CHAIN_COUNT * bucket_count(dp->max_flows);
}

/* On failure, `dp->fallback` says why. */
static int map_ebpf_tables(struct datapath *dp)
{
	struct ebpf_maps maps = { .flow_count = dp->max_flows,
				  .bucket_count = bucket_count(dp->max_flows) };
	int rc = ebpf_open(&maps, find_running_program(dp), &dp->ebpf, &dp->fallback);

	if (rc < 0)
		return rc;
	dp->tables = maps.tables;
	dp->extras = maps.extras;
	dp->gtp = maps.gtp;
	dp->flows = maps.flows;
	dp->flow_extras = maps.flow_extras;
	dp->buckets = maps.buckets;
	return 0;
}

static bool allocate_tables(struct datapath *dp)
{
	dp->tables = pages_reserve(sizeof(*dp->tables));
	dp->extras = pages_reserve(sizeof(*dp->extras));
	dp->gtp = pages_reserve(sizeof(*dp->gtp));
	dp->flows = pages_reserve(sizeof(*dp->flows) * dp->max_flows);
	dp->flow_extras = pages_reserve(sizeof(*dp->flow_extras) * dp->max_flows);
	dp->buckets = pages_reserve(buckets_size(dp));
	return dp->tables && dp->extras && dp->gtp && dp->flows && dp->flow_extras && dp->buckets;
}

static int open_tables(struct datapath *dp, enum dp_kind kind, struct error *error)
{
	if (kind != DP_USERSPACE) {
		int rc = map_ebpf_tables(dp);

		if (rc < 0 && kind == DP_EBPF)
			return error_set(error, rc, "datapath: ebpf: %.400s", dp->fallback.text);
	}
	if (!dp->ebpf && !allocate_tables(dp))
		return error_set(error, -ENOMEM, "out of memory; lower max_sessions");

	/* New tables are all zeros. */
	dp->adopted = dp->tables->bucket_mask != 0;
	if (dp->adopted) {
		flows_adopt(dp);
		bearer_sets_adopt(dp);
		hops_adopt(dp);
		order_adopt(dp);
		return 0;
	}
	dp->tables->bucket_mask = bucket_count(dp->max_flows) - 1;
	if (getrandom(&dp->tables->seed, sizeof(dp->tables->seed), 0) < 0)
		return error_set(error, -errno, "no random numbers: %s", strerror(errno));
	return 0;
}

static void close_tables(struct datapath *dp)
{
	if (dp->ebpf) {
		ebpf_close(dp->ebpf);
		return;
	}
	pages_release(dp->tables, sizeof(*dp->tables));
	pages_release(dp->extras, sizeof(*dp->extras));
	pages_release(dp->gtp, sizeof(*dp->gtp));
	pages_release(dp->flows, sizeof(*dp->flows) * dp->max_flows);
	pages_release(dp->flow_extras, sizeof(*dp->flow_extras) * dp->max_flows);
	pages_release(dp->buckets, buckets_size(dp));
}

static int open_resources(struct datapath *dp, enum dp_kind kind, struct error *error)
{
	int rc;

	/* If this fails, the host sends every tunnel packet. */
	dp->direct_fd = frame_socket(false);
	rc = netlink_open(&dp->netlink);
	if (rc < 0)
		return fault_describe_errno(error, rc, "cannot open", "a netlink socket");
	if (datagrams_init(&dp->inbox) < 0 || datagrams_init(&dp->frames_out) < 0 ||
	    datagrams_init(&dp->tunnel_out) < 0)
		return error_set(error, -ENOMEM, "out of memory");
	if (bearer_sets_init(dp) < 0 || order_init(dp) < 0)
		return error_set(error, -ENOMEM, "out of memory");
	if (getrandom(&dp->fragment_id, sizeof(dp->fragment_id), 0) < 0)
		return error_set(error, -errno, "no random numbers: %s", strerror(errno));
	return open_tables(dp, kind, error);
}

int dp_new(struct ev_loop *loop, const struct dp_options *options, struct datapath **out,
	   struct error *error)
{
	struct datapath *dp = calloc(1, sizeof(*dp));
	int rc;

	if (!dp)
		return error_set(error, -ENOMEM, "out of memory");
	dp->loop = loop;
	dp->hooks = options->hooks;
	dp->on_readable = (struct read_callbacks){
		.access = rx_access_readable,
		.tun = rx_tun_readable,
		.carrier = rx_carrier_readable,
	};
	dp->max_flows = options->max_flows;
	dp->tc_handle = tc_handle_of(options->instance);
	rc = open_resources(dp, options->kind, error);
	if (rc < 0) {
		dp_leave(dp);
		return rc;
	}
	if (options->ledger_path)
		open_ledger(dp, options->ledger_path);
	start_watchers(dp);
	*out = dp;
	return 0;
}

void dp_expect_at_most(struct datapath *dp, uint32_t rate)
{
	dp->tables->allowance = MAX(ALLOWANCE_FACTOR * rate, ALLOWANCE_MIN);
}

void dp_begin(struct datapath *dp)
{
	ports_begin(dp);
	hops_begin(dp);
}

/* The owner has restored its flows, so nothing else that the last process left is needed. */
static void finish_start(struct datapath *dp)
{
	int rc;

	dp->is_configured = true;
	if (dp->ebpf) /* Its maps carry the counts from now on. */
		discard_ledger(dp);
	else
		ledger_keep_only(dp->ledger, dp->flows, dp->max_flows);
	if (!dp->has_detour_program)
		dp->gtp->detour.ifindex = 0;
	remove_unused_filters(dp);
	feed_watchdog(dp);
	if (!dp->ebpf)
		return;
	rc = ebpf_register_daemon(dp->ebpf);
	if (rc < 0)
		log_warning("eBPF goes on answering ARP and ND, so traces will lack them: %s",
			    strerror(-rc));
}

void dp_settle(struct datapath *dp)
{
	if (dp->adopted && !dp->is_configured)
		flows_remove_adopted(dp);
	dp_settle_ports(dp);
	hops_commit(dp);
	exit_filter_update(dp);
	detour_follow(dp);
	if (!dp->is_configured)
		finish_start(dp);
}

/* This also frees a datapath that dp_new() could build only in part. */
void dp_leave(struct datapath *dp)
{
	if (!dp)
		return;
	end_markers_flush(dp);
	tx_flush(dp);
	ports_close(dp);
	carriers_close(dp);
	stop_watchers(dp);
	close_tables(dp);
	bearer_sets_fini(dp);
	order_fini(dp);
	ledger_close(dp->ledger);
	datagrams_fini(&dp->inbox);
	datagrams_fini(&dp->frames_out);
	datagrams_fini(&dp->tunnel_out);
	if (dp->direct_fd >= 0)
		close(dp->direct_fd);
	netlink_close(&dp->netlink);
	free(dp);
}

void dp_free(struct datapath *dp)
{
	if (!dp)
		return;
	ports_remove_all(dp);
	tunnel_links_forget(dp);
	dp->has_detour_program = false;
	remove_unused_filters(dp);
	/* A start that fails leaves the counts for the next one. */
	if (dp->is_configured)
		discard_ledger(dp);
	dp_leave(dp);
}

bool dp_was_adopted(const struct datapath *dp)
{
	return dp->adopted;
}

const char *dp_name(const struct datapath *dp)
{
	return dp->ebpf ? "ebpf" : "userspace";
}

const char *dp_fallback_reason(const struct datapath *dp)
{
	if (dp->ebpf || !dp->fallback.text[0])
		return NULL;
	return dp->fallback.text;
}

struct counter_set dp_counters(struct datapath *dp)
{
	static const struct counter_info info[] = { DP_COUNTERS(AS_COUNTER_INFO) };

	dp->counters[DP_drop_receive_overrun] += ports_take_overruns(dp);
	dp->counters[DP_drop_receive_overrun] += carriers_take_overruns(dp);
	memcpy(dp->totals, dp->counters, sizeof(dp->totals));
	dp->totals[DP_drop_send_failed] += dp->frames_out.failures + dp->tunnel_out.failures;
	if (dp->ebpf)
		ebpf_add_counters(dp->ebpf, dp->totals);
	return (struct counter_set){ .info = info,
				     .values = dp->totals,
				     .count = DP_COUNTER_COUNT };
}
