/* The gateway as a whole: its tables, its clock, and stopping. */
#include <stdlib.h>

#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"

#define TIMERS_PER_TURN 256
#define TIMERS_PER_CONNECTION 3
#define TIMERS_PER_GATEWAY 2
#define TIMERS_OF_ITS_OWN 2

struct mag *mag_new(const struct mag_wiring *wiring, const struct mag_io *io, uint64_t seed)
{
	struct mag *mag = calloc(1, sizeof(*mag));
	uint32_t connections = wiring->conf->max_sessions;
	uint32_t stations = connections + SPARE_STATIONS;
	uint32_t logins = stations;
	uint32_t timers = stations + logins + connections * TIMERS_PER_CONNECTION +
			  GATEWAY_SLOTS * TIMERS_PER_GATEWAY + SWEEPS_MAX + INQUIRIES_MAX +
			  TIMERS_OF_ITS_OWN;

	if (!mag)
		return NULL;
	mag->io = *io;
	mag->rng.state = seed;
	if (timers_init(&mag->timers, timers, mag) < 0 ||
	    slab_init(&mag->stations, sizeof(struct station), stations) < 0 ||
	    slab_init(&mag->connections, sizeof(struct connection), connections) < 0 ||
	    slab_init(&mag->sweeps, sizeof(struct sweep), SWEEPS_MAX) < 0 ||
	    table_init(&mag->by_mac, stations, rng_next(&mag->rng)) < 0 ||
	    table_init(&mag->by_nai, stations, rng_next(&mag->rng)) < 0 ||
	    logins_init(mag, logins, mag->by_nai.seed) < 0 || lapsed_init(mag) < 0 ||
	    revocation_init(mag) < 0 || params_init(mag, rng_next(&mag->rng)) < 0 ||
	    mag_reload(mag, wiring) < 0) {
		mag_free(mag);
		return NULL;
	}
	return mag;
}

void mag_free(struct mag *mag)
{
	uint32_t cursor = 0;

	if (!mag)
		return;
	/* The sessions may live on in the kernel and the store, so nothing is told. */
	mag->observers = NULL;
	for (struct station *station; (station = slab_next(&mag->stations, &cursor));) {
		CONNECTIONS_FOREACH(c, station) {
			free(c->mirror4);
			free(c->mirror6);
		}
		hold_discard(mag, station, CTR_drop_draining);
		free(station->nai);
		free(station->profile);
	}
	wiring_free(mag);
	logins_fini(mag);
	lapsed_fini(mag);
	orphans_free(mag);
	free(mag->preview);
	table_fini(&mag->by_mac);
	table_fini(&mag->by_nai);
	table_fini(&mag->by_params);
	slab_fini(&mag->stations);
	slab_fini(&mag->connections);
	slab_fini(&mag->sweeps);
	slab_fini(&mag->params);
	slab_fini(&mag->inquiries);
	timers_fini(&mag->timers);
	free(mag);
}

void mag_set_time(struct mag *mag, struct instant now)
{
	mag->now = now;
}

void mag_set_restart_counter(struct mag *mag, uint32_t counter, bool state_lost)
{
	mag->restart_counter = counter;
	for (size_t i = 0; state_lost && i < mag->conf->gateways.count; i++)
		heartbeat_announce_restart(mag, mag_gateway(mag, i));
}

void mag_run_timers(struct mag *mag)
{
	timers_run(&mag->timers, mag->now.ms, TIMERS_PER_TURN);
	stations_settle(mag);
	for (size_t peer = 0; peer < DP_PEERS_MAX; peer++)
		if (mag->gateways[peer])
			binding_pump(mag, mag->gateways[peer]);
	if (mag->reloading)
		wiring_release_retired(mag);
}

uint64_t mag_next_deadline(const struct mag *mag)
{
	return mag->woken ? 0 : timers_next(&mag->timers);
}

static bool announce_mtu(struct mag *mag, struct sweep *sweep, struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->gateway == sweep->gateway && c->state == STATE_BOUND)
			router_tell_change(mag, c, 0);
	return true;
}

void mag_mtu_changed(struct mag *mag, uint16_t peer)
{
	if (mag->gateways[peer])
		sweep_start(mag, (struct sweep){ .visit = announce_mtu,
						 .gateway = mag->gateways[peer] });
}

/* A sweep names the access in its `text`, and the access point in its `bss`. Empty means any. */
static bool is_on_link(const struct station *station, const struct sweep *sweep)
{
	if (!station->access)
		return false;
	return (!sweep->text[0] || strcmp(sweep->text, station->access->conf->name) == 0) &&
	       (!sweep->bss[0] || strcmp(sweep->bss, ipaddr_text(&station->link.ap).s) == 0);
}

static bool announce_link_mtu(struct mag *mag, struct sweep *sweep, struct station *station)
{
	if (!is_on_link(station, sweep))
		return true;
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_BOUND)
			router_tell_change(mag, c, 0);
	return true;
}

void mag_link_changed(struct mag *mag, const struct dp_link *link)
{
	const struct access_conf *access = mag->accesses[link->port].conf;
	struct sweep sweep = { .visit = announce_link_mtu };

	if (!access)
		return;
	text_copy(sweep.text, sizeof(sweep.text), bytes_str(access->name));
	if (link->ap.family)
		text_copy(sweep.bss, sizeof(sweep.bss), bytes_str(ipaddr_text(&link->ap).s));
	if (!sweep_start(mag, sweep)) /* so many links have changed that all stations are told */
		sweep_start(mag, (struct sweep){ .visit = announce_link_mtu });
}

static bool end_for_stop(struct mag *mag, struct sweep *sweep UNUSED, struct station *station)
{
	CONNECTIONS_FOREACH(c, station) {
		if (c->state == STATE_BOUND && c->gateway && c->gateway->conf->mag_identity)
			continue; /* the revocation will end it */
		connection_end(mag, c, BECAUSE(stopping));
	}
	return true;
}

void mag_stop(struct mag *mag)
{
	mag->stopping = true;
	for (size_t peer = 0; peer < DP_PEERS_MAX; peer++) {
		struct gateway *gateway = mag->gateways[peer];

		if (!gateway || !gateway->conf->mag_identity || !gateway->connections)
			continue;
		timer_stop(&mag->timers, &gateway->revocation.timer);
		mag_revoke(mag, gateway, NULL, BECAUSE(stopping));
	}
	sweep_start(mag, (struct sweep){ .visit = end_for_stop });
}

bool mag_is_stopped(const struct mag *mag)
{
	return mag->stopping && mag->connections.count == 0 && !mag->orphans;
}

void mag_set_draining(struct mag *mag, bool draining)
{
	mag->draining = draining;
}

bool mag_keeps_draining(const struct mag *mag)
{
	return mag->draining && !mag->stopping;
}

const struct mag_conf *mag_conf(const struct mag *mag)
{
	return mag->conf;
}

struct instant mag_time(const struct mag *mag)
{
	return mag->now;
}

struct mag_totals mag_totals(const struct mag *mag)
{
	struct mag_totals totals = {
		.stations = mag->stations.count,
		.connections = mag->connections.count,
		.draining = mag->draining || mag->stopping,
		.remembered = mag->logins.slab.count,
	};

	for (size_t i = 0; i < ARRAY_SIZE(mag->apns); i++)
		totals.bound += mag->apns[i] ? mag->apns[i]->in_state[STATE_BOUND] : 0;
	return totals;
}
