/* The anchor's tables of operations, and the making of its state. */
#include <stdio.h>
#include <stdlib.h>

#include "mag/anchor/gtp/private.h"

#define REQUEST_BUCKETS 4096 /* Only requests that are in a window are in the table. */

static void *new_peer(struct mag *mag, const struct gateway *gateway)
{
	struct gtp_peer *peer = calloc(1, sizeof(*peer));

	if (!peer)
		return NULL;
	peer->gateway = gateway;
	for (size_t path = 0; path < PATHS_MAX; path++)
		path_init(gateway, &peer->paths[path]);
	TAILQ_INIT(&peer->creations);
	TAILQ_INIT(&peer->checks);
	TAILQ_INIT(&peer->unqueued);
	LIST_INSERT_HEAD(&gtp_of(mag)->peers, peer, of_all);
	/* At random, so that the PDN-GW takes no request for a repeat of an earlier process's. */
	if (!gtp_of(mag)->sequence)
		gtp_of(mag)->sequence = (uint32_t)rng_next(&mag->rng);
	return peer;
}

static void free_peer(struct mag *mag, void *state)
{
	struct gtp_peer *peer = state;

	requests_free_all(mag, peer);
	timer_stop(&mag->timers, &peer->echo_timer);
	for (size_t path = 0; path < PATHS_MAX; path++)
		timer_stop(&mag->timers, &peer->paths[path].repeat_timer);
	LIST_REMOVE(peer, of_all);
	free(peer);
}

static struct gateway_status status_of(const struct gateway *gateway)
{
	const struct gtp_peer *peer = gtp_peer_of(gateway);
	const struct gtp_path *path = &peer->paths[OWN_PATH];

	return (struct gateway_status){
		.heard_ms = peer->heard_ms,
		.heartbeat_heard_ms = peer->echo_heard_ms,
		.missed_heartbeats = path->missed_echoes,
		.is_silent = peer->has_unanswered_request || path->missed_echoes > 0,
		.knows_restart_counter = path->knows_recovery,
		.restart_counter = path->recovery,
		.restarts = peer->restarts,
		.rtt_us = peer->rtt_us,
		.outstanding = peer->in_window[REQUEST_CREATE] + peer->in_window[REQUEST_DELETE],
		.statuses = peer->causes,
		.last_fault = peer->last_fault,
		.last_fault_ms = peer->last_fault_ms,
	};
}

static void restore_restart_counter(const struct gateway *gateway, uint32_t counter)
{
	struct gtp_path *path = &gtp_peer_of(gateway)->paths[OWN_PATH];

	path->recovery = (uint8_t)counter;
	path->knows_recovery = true;
}

static bool end_sessions(struct mag *mag, const struct sweep *sweep, const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (sweep_covers(sweep, c))
			connection_end(mag, c, sweep->reason);
	return true;
}

/* GTP has no message that ends many sessions, so each is deleted by itself. */
static bool revoke_sessions(struct mag *mag, const struct gateway *gateway, const char *realm,
			    struct reason reason)
{
	struct sweep sweep = { .visit = end_sessions, .gateway = gateway, .reason = reason };

	if (realm)
		snprintf(sweep.scope, sizeof(sweep.scope), "%s%s", realm[0] == '@' ? "" : "@",
			 realm);
	return sweep_start(mag, sweep) != NULL;
}

static bool is_in_use(const struct mag *mag UNUSED, const struct gateway *gateway)
{
	return requests_are_deleting(gateway);
}

static const struct gateway_ops gateway_ops = {
	.protocol = PROTOCOL_GTP,
	.new_state = new_peer,
	.free_state = free_peer,
	.status = status_of,
	.watch = paths_watch,
	.probe = paths_probe,
	.path_changed = gtp_source_path_changed,
	.flush = requests_fill_windows,
	.announce_restart = paths_probe,
	.restore_restart_counter = restore_restart_counter,
	.revoke = revoke_sessions,
	.is_in_use = is_in_use,
};

static void free_state(void *state)
{
	struct gtp *gtp = state;

	bearers_free_all(gtp);
	gtp_answers_free(gtp->answers);
	table_fini(&gtp->requests);
	table_fini(&gtp->sessions);
	table_fini(&gtp->bearers);
	free(gtp);
}

static void *new_state(struct mag *mag)
{
	static const struct counter_info counters[] = { GTP_ANCHOR_COUNTERS(AS_COUNTER_INFO) };
	struct gtp *gtp = calloc(1, sizeof(*gtp));
	uint64_t seed = mag->by_nai.seed;

	if (!gtp)
		return NULL;
	gtp->answers = gtp_answers_new(seed);
	if (!gtp->answers || table_init(&gtp->requests, REQUEST_BUCKETS, seed) < 0 ||
	    table_init(&gtp->sessions, mag->connections.limit, seed) < 0 ||
	    table_init(&gtp->bearers, DP_BEARER_SETS_MAX, seed) < 0) {
		free_state(gtp);
		return NULL;
	}
	gtp->counters = mag_add_counters(mag, counters, ARRAY_SIZE(counters));
	return gtp;
}

static bool is_busy(const struct mag *mag)
{
	const struct gtp_peer *peer;

	LIST_FOREACH(peer, &gtp_of(mag)->peers, of_all)
		if (requests_are_deleting(peer->gateway))
			return true;
	return false;
}

static void session_status(const struct mag *mag, const struct connection *c,
			   struct gtp_status *status)
{
	const struct gateway_gtp_conf *asked = &c->gateway->conf->gtp;
	const struct gtp_session *session = session_of(c);
	const struct gtp_ambr *named = &session->ambr;

	status->control_plane = *path_address(c->gateway, session->path);
	status->rx_control_teid = connection_teid(mag, c, session->control_use);
	status->tx_control_teid = session->control_teid;
	status->ambr_up_kbps = named->up_kbps ? named->up_kbps : asked->ambr_up_kbps;
	status->ambr_down_kbps = named->down_kbps ? named->down_kbps : asked->ambr_down_kbps;
	bearers_status(mag, c, status);
}

/*
 * Every request has to ask for an AMBR, so the one that we ask for says nothing about the
 * subscriber. Only one that the PDN-GW has named limits the connection.
 */
static struct bearer_qos session_qos(const struct connection *c)
{
	const struct gtp_session *session = session_of(c);

	return (struct bearer_qos){
		.ambr = { .up_kbps = session->ambr.up_kbps, .down_kbps = session->ambr.down_kbps },
		.qci = session->qci,
	};
}

const struct anchor_ops gtp_anchor_ops = {
	.name = "gtp",
	/* Each request has one. A connection has a request, and may have left a detached one. */
	.timers = { .per_connection = 2,
		    .per_gateway = 1 + PATHS_MAX,
		    .others = SPARE_DETACHED_REQUESTS },
	.gateways = &gateway_ops,
	.new_state = new_state,
	.free_state = free_state,
	.is_busy = is_busy,
	.create = session_begin,
	.modify = session_modify,
	.maintain = session_maintain,
	.is_registering_anew = session_is_being_created,
	.claim = session_claim,
	.readmitted = check_begin,
	.is_outdated = session_has_other_imsi,
	.bearers = bearers_for_datapath,
	.qos = session_qos,
	.gtp_status = session_status,
	.is_known_to_core = session_is_known_to_core,
	.deregister = session_deregister,
	.destroy = session_destroy,
	.save = session_save,
	.restore = session_restore,
	.deregister_saved = session_deregister_saved,
};
