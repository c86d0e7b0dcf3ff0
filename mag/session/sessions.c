/* The session layer as a whole: its tables and their limits, and the accesses. */
#include <errno.h>
#include <stdlib.h>

#include "mag/session/private.h"

static uint32_t timers_for(const struct timer_needs *needs, uint32_t connections)
{
	return needs->per_connection * connections + needs->per_gateway * GATEWAY_SLOTS +
	       needs->others;
}

static uint32_t count_timers(const struct mag *mag, uint32_t connections, uint32_t stations,
			     uint32_t logins)
{
	/* A hold-off for each connection, and the one timer for DNS. */
	struct timer_needs own = { .per_connection = 1,
				   .others = stations + logins + SWEEPS_MAX + 1 };
	uint32_t count = timers_for(&own, connections);

	for (enum anchor_kind kind = 0; kind < ANCHOR_KINDS; kind++)
		count += timers_for(&mag->anchors[kind].ops->timers, connections);
	for (unsigned kind = 0; kind < ACCESS_KINDS; kind++)
		count += timers_for(&mag->access_plugins[kind].ops->timers, connections);
	return count;
}

int sessions_init(struct mag *mag, uint32_t max_sessions)
{
	static const struct counter_info counters[] = { SESSION_COUNTERS(AS_COUNTER_INFO) };
	uint32_t stations = max_sessions + SPARE_STATIONS;
	uint32_t logins = stations;

	mag_add_counters(mag, counters, ARRAY_SIZE(counters));
	mag->generations = calloc(max_sessions, sizeof(*mag->generations));
	if (!mag->generations ||
	    timers_init(&mag->timers, count_timers(mag, max_sessions, stations, logins), mag) < 0 ||
	    slab_init(&mag->stations, sizeof(struct station), stations) < 0 ||
	    slab_init(&mag->connections, sizeof(struct connection), max_sessions) < 0 ||
	    slab_init(&mag->sweeps, sizeof(struct sweep), SWEEPS_MAX) < 0 ||
	    table_init(&mag->by_mac, stations, rng_next(&mag->rng)) < 0 ||
	    table_init(&mag->by_nai, stations, rng_next(&mag->rng)) < 0 ||
	    logins_init(mag, logins, mag->by_nai.seed) < 0 ||
	    downlink_init(mag, max_sessions) < 0 || params_init(mag, rng_next(&mag->rng)) < 0)
		return -ENOMEM;
	return 0;
}

void sessions_fini(struct mag *mag)
{
	uint32_t cursor = 0;

	/* The sessions may live on in the kernel and the store, so nobody is told of any end. */
	mag->observers = NULL;
	for (struct station *station; (station = slab_next(&mag->stations, &cursor));)
		station_fini(mag, station);
	gateways_free(mag);
	apns_free(mag);
	logins_fini(mag);
	downlink_fini(mag);
	table_fini(&mag->by_mac);
	table_fini(&mag->by_nai);
	table_fini(&mag->by_params);
	slab_fini(&mag->stations);
	slab_fini(&mag->connections);
	free(mag->generations);
	slab_fini(&mag->sweeps);
	slab_fini(&mag->params);
	timers_fini(&mag->timers);
}

const struct mag_conf *mag_conf(const struct mag *mag)
{
	return mag->conf;
}

struct instant mag_time(const struct mag *mag)
{
	return mag->now;
}

static uint32_t count_bound(struct apn *const apns[MAG_APNS_MAX])
{
	uint32_t count = 0;

	for (size_t i = 0; i < MAG_APNS_MAX; i++)
		if (apns[i])
			count += apns[i]->in_state[STATE_BOUND];
	return count;
}

struct mag_totals mag_totals(const struct mag *mag)
{
	return (struct mag_totals){
		.stations = mag->stations.count,
		.connections = mag->connections.count,
		.bound = count_bound(mag->apns) + count_bound(mag->retired_apns),
		.draining = mag->draining || mag->stopping,
		.remembered = mag->logins.slab.count,
		.downlink_bytes = mag->downlink.bytes,
	};
}

const struct access *mag_access(const struct mag *mag, uint16_t port)
{
	return &mag->accesses[port];
}

uint16_t access_port(const struct mag *mag, const struct access *access)
{
	return (uint16_t)(access - mag->accesses);
}

const struct access *access_named(const struct mag *mag, const char *name)
{
	for (size_t port = 0; port < DP_PORTS_MAX; port++) {
		const struct access *access = &mag->accesses[port];

		if (!access->retired && strcasecmp(access->conf->name, name) == 0)
			return access;
	}
	return NULL;
}

void sessions_switch_accesses(struct mag *mag, const struct mag_setup *setup)
{
	for (size_t port = 0; port < DP_PORTS_MAX; port++)
		mag->accesses[port].retired = true;
	for (size_t i = 0; i < setup->conf->access.count; i++) {
		struct access *access = &mag->accesses[setup->access_port[i]];

		access->conf = &setup->conf->access.at[i];
		access->retired = false;
	}
}

void sessions_release_retired_accesses(struct mag *mag)
{
	for (size_t port = 0; port < DP_PORTS_MAX; port++)
		if (mag->accesses[port].retired)
			mag->accesses[port].conf = NULL;
}
