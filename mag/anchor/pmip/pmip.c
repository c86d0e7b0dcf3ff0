/* The anchor's tables of operations, and the making of its state. */
#include <stdlib.h>

#include "mag/anchor/pmip/private.h"

#define KEY_BY_SEQUENCE_SIZE ((UINT16_MAX + 1) * sizeof(uint32_t))

static void *new_peer(struct mag *mag, const struct gateway *gateway)
{
	struct pmip_peer *peer = calloc(1, sizeof(*peer));

	if (!peer)
		return NULL;
	peer->gateway = gateway;
	/* At random, so that a late answer to an earlier process matches nothing. */
	peer->sequence = (uint16_t)rng_next(&mag->rng);
	peer->revocation.sequence = (uint16_t)rng_next(&mag->rng);
	peer->heartbeat.sequence = (uint32_t)rng_next(&mag->rng) / 2;
	for (unsigned queue = 0; queue < PBU_QUEUES; queue++)
		TAILQ_INIT(&peer->queues[queue]);
	peer->key_by_sequence = pages_reserve(KEY_BY_SEQUENCE_SIZE);
	if (!peer->key_by_sequence) {
		free(peer);
		return NULL;
	}
	return peer;
}

static void free_peer(struct mag *mag, void *state)
{
	struct pmip_peer *peer = state;

	timer_stop(&mag->timers, &peer->heartbeat.timer);
	timer_stop(&mag->timers, &peer->revocation.timer);
	pages_release(peer->key_by_sequence, KEY_BY_SEQUENCE_SIZE);
	free(peer);
}

static struct gateway_status status_of(const struct gateway *gateway)
{
	const struct pmip_peer *peer = peer_of(gateway);
	const struct pmip_heartbeat *heartbeat = &peer->heartbeat;
	bool has_stopped_answering = heartbeat->missed > 0 && heartbeat->has_ever_answered;

	return (struct gateway_status){
		.heard_ms = peer->heard_ms,
		.heartbeat_heard_ms = heartbeat->heard_ms,
		.missed_heartbeats = heartbeat->missed,
		.refuses_heartbeats = heartbeat->is_refused,
		.is_silent = peer->has_unanswered_pbu || has_stopped_answering,
		.knows_restart_counter = heartbeat->knows_restart_counter,
		.restart_counter = heartbeat->restart_counter,
		.restarts = peer->restarts,
		.rtt_us = peer->rtt_us,
		.outstanding = peer->outstanding,
		.statuses = peer->statuses,
		.last_fault = peer->last_fault,
		.last_fault_ms = peer->last_fault_ms,
		.source_refusal = peer->source.refusal,
	};
}

static void on_reconfigured(const struct gateway *gateway)
{
	peer_of(gateway)->revocation.global_is_forbidden = false;
}

static void restore_restart_counter(const struct gateway *gateway, uint32_t counter)
{
	peer_of(gateway)->heartbeat.restart_counter = counter;
	peer_of(gateway)->heartbeat.knows_restart_counter = true;
}

/* A global revocation must name the MAG that sends it (RFC 5846 9.2.1). */
static bool stops_in_bulk(const struct gateway *gateway)
{
	return gateway->conf->mag_identity != NULL;
}

static void stop(struct mag *mag, const struct gateway *gateway)
{
	if (!stops_in_bulk(gateway) || gateway->connections == 0)
		return;
	/* This one takes the place of any that the operator has begun. */
	timer_stop(&mag->timers, &peer_of(gateway)->revocation.timer);
	revoke_begin(mag, gateway, NULL, BECAUSE(stopping));
}

static bool has_orphans(const struct mag *mag)
{
	return pmip_of(mag)->orphans != NULL;
}

static bool is_in_use(const struct mag *mag, const struct gateway *gateway)
{
	return has_orphans(mag) || timer_is_running(&peer_of(gateway)->revocation.timer);
}

static const struct gateway_ops gateway_ops = {
	.protocol = PROTOCOL_PMIP,
	.new_state = new_peer,
	.free_state = free_peer,
	.status = status_of,
	.watch = heartbeat_watch,
	.probe = heartbeat_send,
	.reconfigured = on_reconfigured,
	.path_changed = source_path_changed,
	.flush = binding_fill_window,
	.announce_restart = heartbeat_announce_restart,
	.restore_restart_counter = restore_restart_counter,
	.revoke = revoke_begin,
	.stops_in_bulk = stops_in_bulk,
	.stop = stop,
	.is_in_use = is_in_use,
};

static void *new_state(struct mag *mag)
{
	static const struct counter_info counters[] = { PMIP_COUNTERS(AS_COUNTER_INFO) };
	struct pmip *pmip = calloc(1, sizeof(*pmip));

	if (!pmip || revoked_init(pmip) < 0) {
		free(pmip);
		return NULL;
	}
	pmip->counters = mag_add_counters(mag, counters, ARRAY_SIZE(counters));
	return pmip;
}

static void free_state(void *state)
{
	struct pmip *pmip = state;

	orphans_free(pmip);
	slab_fini(&pmip->pending_bris);
	free(pmip);
}

const struct anchor_ops pmip_anchor_ops = {
	.name = "pmip",
	/* A gateway has its heartbeat and its revocation. The last one is for the orphans. */
	.timers = { .per_connection = 1, .per_gateway = 2, .others = PENDING_BRIS_MAX + 1 },
	.gateways = &gateway_ops,
	.new_state = new_state,
	.free_state = free_state,
	.is_busy = has_orphans,
	.create = binding_create,
	.modify = binding_modify,
	.maintain = binding_maintain,
	.is_registering_anew = binding_is_registering_anew,
	.is_known_to_core = binding_is_known_to_core,
	.deregister = binding_deregister,
	.abandon = binding_abandon,
	.destroy = binding_finish,
	.save = source_save,
	.restore = source_restore,
	.deregister_saved = orphans_add,
};
