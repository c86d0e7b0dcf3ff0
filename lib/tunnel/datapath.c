/* The datapath's life: choosing a path, taking over from an earlier process, and leaving. */
#include <errno.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

#include "lib/base/clock.h"
#include "lib/base/slab.h"
#include "lib/base/table.h"
#include "lib/tunnel/state.h"

#define ALLOWANCE_MIN 1024
#define RECHECK_S 1.0 /* a learned path MTU expires without a notification */
/* Stations give their router up after three questions a second apart, so eBPF takes the third. */
#define AWAKE_FOR_MS 1500
/* What is looked at even though the kernel has reported no change. */
#define ROUTINE_CHECK (CHANGED_NEIGHBOURS | CHANGED_FILTERS)

void reader_start(struct datapath *dp, struct reader *reader, int fd, uint16_t id,
		  void (*readable)(struct ev_loop *, ev_io *, int))
{
	reader->dp = dp;
	reader->id = id;
	ev_io_init(&reader->io, readable, fd, EV_READ);
	ev_io_start(dp->loop, &reader->io);
}

void reader_stop(struct reader *reader)
{
	if (!ev_is_active(&reader->io))
		return;
	ev_io_stop(reader->dp->loop, &reader->io);
	close(reader->io.fd);
}

int dp_fail(struct error *error, int code, const char *what, const char *name)
{
	return error_set(error, code, "%s %s: %s%s", what, name, strerror(-code),
			 code == -EPERM || code == -EACCES
				 ? "; run as root, or with CAP_NET_ADMIN and CAP_NET_RAW"
				 : "");
}

bool fault_set(struct fault *fault, const struct error *why)
{
	bool had_one = fault->why.text[0];

	if (!why) {
		fault->why.text[0] = '\0';
		return had_one;
	}
	if (strcmp(fault->why.text, why->text) != 0) {
		log_warning("%s", why->text);
		fault->why = *why;
	}
	return false;
}

bool fault_get(const struct fault *fault, struct error *why)
{
	if (!fault->why.text[0])
		return false;
	*why = fault->why;
	return true;
}

/* Guards come first, since stations reach the host while one is missing. */
static void follow_host(struct datapath *dp, unsigned changes)
{
	if (changes & (CHANGED_LINKS | CHANGED_FILTERS)) {
		ports_follow(dp, changes & CHANGED_LINKS);
		tunnel_links_follow(dp);
	}
	if (changes & CHANGED_ROUTES)
		hops_doubt_all(dp);
	if (changes & (CHANGED_ROUTES | CHANGED_NEIGHBOURS))
		hops_check(dp);
}

static void on_host_event(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct datapath *dp = CONTAINER_OF(io, struct datapath, host_events);
	unsigned changes = netlink_changes(&dp->netlink);

	follow_host(dp, changes);
	if (changes & CHANGED_ROUTES)
		host_prefixes_update(dp);
}

static void show_awake(struct datapath *dp)
{
	__atomic_store_n(&dp->extras->awake_until_ms, clock_now_ms() + AWAKE_FOR_MS,
			 __ATOMIC_RELAXED);
}

static void on_recheck(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct datapath *dp = CONTAINER_OF(timer, struct datapath, recheck);

	show_awake(dp);
	follow_host(dp, dp->links_unknown ? CHANGED_ANYTHING : ROUTINE_CHECK);
	isolation_poll(dp);
	for (struct port *port = dp->ports; port < dp->ports + DP_PORTS_MAX; port++)
		shed_adjust(&port->shed, port->readers[0].io.fd);
	for (size_t v6 = 0; v6 < 2; v6++) {
		shed_adjust(&dp->gre_sheds[v6], dp->tunnels[v6][CARRIER_GRE].io.fd);
		for (size_t carrier = 0; carrier < CARRIER_COUNT; carrier++)
			segment_sizes_age(dp->segment_sizes[v6][carrier]);
	}
}

static void on_early_check(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	follow_host(CONTAINER_OF(timer, struct datapath, early_check), ROUTINE_CHECK);
}

void host_check_within(struct datapath *dp, uint32_t ms)
{
	double seconds = ms / 1000.0;

	if (ev_is_active(&dp->early_check) &&
	    ev_timer_remaining(dp->loop, &dp->early_check) <= seconds)
		return;
	ev_timer_stop(dp->loop, &dp->early_check);
	ev_timer_init(&dp->early_check, on_early_check, seconds, 0);
	ev_timer_start(dp->loop, &dp->early_check);
}

static void on_flush(struct ev_loop *loop UNUSED, ev_prepare *prepare, int events UNUSED)
{
	struct datapath *dp = CONTAINER_OF(prepare, struct datapath, flush);

	datagrams_flush(&dp->tunnel_out);
	datagrams_flush(&dp->frames_out);
}

static uint32_t bucket_count(uint32_t max_flows)
{
	uint32_t count = 256;

	while (count < 2 * max_flows)
		count *= 2;
	return count;
}

static size_t buckets_size(const struct datapath *dp)
{
	return sizeof(*dp->buckets) * CHAIN_COUNT * bucket_count(dp->max_flows);
}

static bool is_in_use(const struct datapath *dp, uint32_t ifindex, enum program program)
{
	if (program == PROGRAM_TUNNEL)
		return tunnel_link_is_known(dp, ifindex);
	for (size_t i = 0; i < DP_PORTS_MAX; i++)
		if (dp->tables->ports[i].ifindex == ifindex)
			return true;
	return false;
}

/* Returns the id of any of our eBPF programs on any interface. With `tidy`, removes unused ones. */
static uint32_t visit_filters(struct datapath *dp, bool tidy)
{
	struct if_nameindex *all = if_nameindex();
	uint32_t id = 0;

	for (const struct if_nameindex *at = all; at && at->if_index; at++) {
		for (enum program program = PROGRAM_ACCESS; program <= PROGRAM_TUNNEL; program++) {
			struct tc_place place = { at->if_index, false, dp->tc_handle + program };

			if (tidy && !is_in_use(dp, at->if_index, program))
				tc_detach(&dp->netlink, &place);
			id = id || tidy ? id : tc_program_id(&dp->netlink, &place);
		}
	}
	if (all)
		if_freenameindex(all);
	return id;
}

static void copy_to_ledger(void *ledger, const struct flow_entry *flow)
{
	ledger_put(ledger, flow->route.rx_key, &flow->usage);
}

static void open_ledger(struct datapath *dp, const char *path)
{
	uint32_t running_id = dp->adopted ? 0 : visit_filters(dp, false);

	dp->ledger = ledger_open(path, dp->max_flows);
	if (!dp->ledger && (!dp->ebpf || running_id))
		log_warning("%s: %s; a restart may lose the latest byte counts", path,
			    strerror(errno));
	if (running_id)
		ebpf_visit_running_flows(running_id, copy_to_ledger, dp->ledger);
}

static void settle_ledger(struct datapath *dp)
{
	if (!dp->ebpf) {
		ledger_keep_only(dp->ledger, dp->flows, dp->max_flows);
		return;
	}
	ledger_discard(dp->ledger);
	dp->ledger = NULL;
}

static int open_tables(struct datapath *dp, enum dp_kind kind, struct error *error)
{
	struct ebpf_maps maps = { .flow_count = dp->max_flows,
				  .bucket_count = bucket_count(dp->max_flows) };
	int rc = kind == DP_USERSPACE
			 ? 0
			 : ebpf_open(&maps, visit_filters(dp, false), &dp->ebpf, &dp->fallback);

	if (rc < 0 && kind == DP_EBPF)
		return error_set(error, rc, "datapath: ebpf: %.400s", dp->fallback.text);
	dp->tables = dp->ebpf ? maps.tables : pages_reserve(sizeof(*dp->tables));
	dp->extras = dp->ebpf ? maps.extras : pages_reserve(sizeof(*dp->extras));
	dp->flows = dp->ebpf ? maps.flows : pages_reserve(sizeof(*dp->flows) * maps.flow_count);
	dp->buckets = dp->ebpf ? maps.buckets : pages_reserve(buckets_size(dp));
	if (!dp->tables || !dp->extras || !dp->flows || !dp->buckets)
		return error_set(error, -ENOMEM, "out of memory; lower max_sessions");
	dp->adopted = dp->tables->bucket_mask != 0;
	if (dp->adopted) {
		flows_adopt(dp);
		return 0;
	}
	dp->tables->bucket_mask = maps.bucket_count - 1;
	return getrandom(&dp->tables->seed, sizeof(dp->tables->seed), 0) < 0
		       ? error_set(error, -errno, "no random numbers: %s", strerror(errno))
		       : 0;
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
	dp->max_flows = options->max_flows;
	dp->tc_handle = (table_hash(&(struct table){ 0 }, bytes_str(options->instance)) >> 4 | 1)
			<< 2;
	dp->direct_fd = frame_socket(false);
	rc = netlink_open(&dp->netlink);
	if (rc < 0)
		dp_fail(error, rc, "cannot open", "a netlink socket");
	else if (datagrams_init(&dp->inbox) < 0 || datagrams_init(&dp->frames_out) < 0 ||
		 datagrams_init(&dp->tunnel_out) < 0)
		rc = error_set(error, -ENOMEM, "out of memory");
	else
		rc = open_tables(dp, options->kind, error);
	if (rc < 0) {
		dp_leave(dp);
		return rc;
	}
	if (options->ledger_path)
		open_ledger(dp, options->ledger_path);
	ev_io_init(&dp->host_events, on_host_event, mnl_socket_get_fd(dp->netlink.events), EV_READ);
	ev_io_start(loop, &dp->host_events);
	ev_timer_init(&dp->recheck, on_recheck, RECHECK_S, RECHECK_S);
	ev_timer_start(loop, &dp->recheck);
	ev_prepare_init(&dp->flush, on_flush);
	ev_set_priority(&dp->flush, EV_MINPRI);
	ev_prepare_start(loop, &dp->flush);
	*out = dp;
	return 0;
}

void dp_expect_at_most(struct datapath *dp, uint32_t rate)
{
	dp->tables->allowance = MAX(3 * rate, ALLOWANCE_MIN);
}

void dp_begin(struct datapath *dp)
{
	for (size_t id = 0; id < DP_PORTS_MAX; id++)
		dp->ports[id].wanted = false;
	for (size_t id = 0; id < DP_PEERS_MAX; id++)
		dp->hops[id].wanted = false;
}

void dp_settle_ports(struct datapath *dp)
{
	for (uint16_t id = 0; id < DP_PORTS_MAX; id++)
		if (!dp->ports[id].wanted && dp->tables->ports[id].kind != PORT_FREE)
			port_close(dp, id, true);
}

void dp_settle(struct datapath *dp)
{
	int rc;

	if (dp->adopted && !dp->settled)
		flows_remove_adopted(dp);
	dp_settle_ports(dp);
	hops_settle(dp);
	host_prefixes_update(dp);
	if (dp->settled)
		return;
	dp->settled = true;
	settle_ledger(dp);
	visit_filters(dp, true);
	show_awake(dp);
	rc = dp->ebpf ? ebpf_take_questions(dp->ebpf) : 0;
	if (rc < 0)
		log_warning("eBPF goes on answering ARP and ND, so traces will lack them: %s",
			    strerror(-rc));
}

void dp_leave(struct datapath *dp)
{
	if (!dp)
		return;
	on_flush(dp->loop, &dp->flush, 0);
	for (uint16_t id = 0; id < DP_PORTS_MAX; id++)
		port_close(dp, id, false);
	for (size_t i = 0; i < 2 * CARRIER_COUNT; i++) {
		reader_stop(&dp->tunnels[i % 2][i / 2]);
		segment_sizes_free(dp->segment_sizes[i % 2][i / 2]);
	}
	ev_io_stop(dp->loop, &dp->host_events);
	ev_timer_stop(dp->loop, &dp->recheck);
	ev_timer_stop(dp->loop, &dp->early_check);
	ev_prepare_stop(dp->loop, &dp->flush);
	if (dp->ebpf) {
		ebpf_close(dp->ebpf);
	} else {
		pages_release(dp->tables, sizeof(*dp->tables));
		pages_release(dp->extras, sizeof(*dp->extras));
		pages_release(dp->flows, sizeof(*dp->flows) * dp->max_flows);
		pages_release(dp->buckets, buckets_size(dp));
	}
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
	for (uint16_t id = 0; id < DP_PORTS_MAX; id++)
		port_close(dp, id, true);
	memset(dp->tunnel_links, 0, sizeof(dp->tunnel_links));
	visit_filters(dp, true);
	/* A start that fails leaves the counts for the next one. */
	if (dp->settled) {
		ledger_discard(dp->ledger);
		dp->ledger = NULL;
	}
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
	return !dp->ebpf && dp->fallback.text[0] ? dp->fallback.text : NULL;
}

struct counter_set dp_counters(struct datapath *dp)
{
	static const struct counter_info info[] = { DP_COUNTERS(AS_COUNTER_INFO) };

	for (size_t i = 0; i < DP_PORTS_MAX * ARRAY_SIZE(dp->ports[0].readers); i++) {
		const ev_io *io = &dp->ports[i % DP_PORTS_MAX].readers[i / DP_PORTS_MAX].io;
		struct tpacket_stats stats; /* reading resets them */

		if (ev_is_active(io) && getsockopt(io->fd, SOL_PACKET, PACKET_STATISTICS, &stats,
						   &(socklen_t){ sizeof(stats) }) == 0)
			dp->counters[DP_drop_receive_overrun] += stats.tp_drops;
	}
	for (size_t i = 0; i < 2 * CARRIER_COUNT; i++) {
		struct reader *reader = &dp->tunnels[i % 2][i / 2];

		if (ev_is_active(&reader->io))
			dp->counters[DP_drop_receive_overrun] +=
				socket_overruns(reader->io.fd, &reader->overruns);
	}
	memcpy(dp->totals, dp->counters, sizeof(dp->totals));
	dp->totals[DP_drop_send_failed] += dp->frames_out.failures + dp->tunnel_out.failures;
	if (dp->ebpf)
		ebpf_add_counters(dp->ebpf, dp->totals);
	return (struct counter_set){ info, dp->totals, DP_COUNTER_COUNT };
}
