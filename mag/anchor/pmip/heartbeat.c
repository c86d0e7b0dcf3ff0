/* Heartbeats (RFC 5847), by which we notice that a PDN-GW has died, returned or restarted. */
#include "mag/anchor/pmip/private.h"

#define FIRST_WAIT_MS 1000ULL
#define DOUBLINGS_MAX 12 /* which is more than the longest heartbeat_interval */

void heartbeat_send(struct mag *mag, const struct gateway *gateway)
{
	struct pmip_heartbeat *heartbeat = &peer_of(gateway)->heartbeat;

	heartbeat->is_outstanding = true;
	heartbeat->sent_us = mag->now.wall_us;
	heartbeat->sequence++;
	signal_send(mag, gateway, NULL,
		    &(struct mh_msg){ .type = MH_HEARTBEAT, .sequence = heartbeat->sequence });
}

static uint64_t interval_ms(const struct gateway *gateway)
{
	return gateway->conf->heartbeat_interval_s * 1000ULL;
}

static bool uses_heartbeats(const struct gateway *gateway)
{
	return interval_ms(gateway) > 0 && !peer_of(gateway)->heartbeat.is_refused;
}

/* Until the gateway has been heard, the waits start short, so that its state is soon known. */
static uint64_t next_wait_ms(const struct gateway *gateway)
{
	const struct pmip_peer *peer = peer_of(gateway);

	if (peer->heard_ms)
		return interval_ms(gateway);
	return MIN(FIRST_WAIT_MS << MIN(peer->heartbeat.missed, DOUBLINGS_MAX),
		   interval_ms(gateway));
}

static bool seems_dead(const struct gateway *gateway)
{
	const struct pmip_peer *peer = peer_of(gateway);

	if (peer->heartbeat.missed <= gateway->conf->heartbeat_misses)
		return false;
	/* A peer that has never answered a heartbeat may simply ignore them. */
	return peer->heartbeat.has_ever_answered || peer->has_unanswered_pbu;
}

/*
 * RFC 5847 3.1 asks only peers that have bindings. We ask an idle gateway too, or a standby's death
 * would show only when it is needed.
 */
static void on_timer(void *context, struct timer *timer)
{
	struct pmip_peer *peer = CONTAINER_OF(timer, struct pmip_peer, heartbeat.timer);
	const struct gateway *gateway = peer->gateway;
	struct mag *mag = context;

	if (!uses_heartbeats(gateway)) {
		peer->heartbeat.is_outstanding = false;
		peer->heartbeat.missed = 0;
		gateway_presume_alive(gateway);
		return;
	}
	source_review(mag, gateway, 0);
	gateway_rescue_stranded(mag, gateway); /* a reload may have added a gateway */
	if (peer->heartbeat.is_outstanding)
		peer->heartbeat.missed++;
	if (!gateway->down && seems_dead(gateway))
		gateway_note_death(mag, gateway);
	heartbeat_send(mag, gateway);
	timer_set(&mag->timers, timer, mag->now.ms + next_wait_ms(gateway), on_timer);
}

void heartbeat_watch(struct mag *mag, const struct gateway *gateway)
{
	struct timer *timer = &peer_of(gateway)->heartbeat.timer;

	if (uses_heartbeats(gateway) && gateway_has_address(gateway) && !timer_is_running(timer))
		timer_set(&mag->timers, timer, mag->now.ms, on_timer);
}

void heartbeat_note_life(struct mag *mag, const struct gateway *gateway)
{
	struct pmip_peer *peer = peer_of(gateway);
	struct timer *timer = &peer->heartbeat.timer;

	/* The short first waits are over. */
	if (!peer->heard_ms && timer_is_running(timer))
		timer_set(&mag->timers, timer, mag->now.ms + interval_ms(gateway), on_timer);
	peer->heard_ms = mag->now.ms;
	peer->heartbeat.missed = 0;
	if (!gateway->down)
		return;
	gateway_note_return(mag, gateway);
	source_catch_up(mag, gateway);
	gateways_rescue_stranded(mag);
}

static struct mh_msg make_response(const struct mag *mag, uint16_t flags, uint32_t sequence)
{
	return (struct mh_msg){
		.type = MH_HEARTBEAT,
		.flags = flags,
		.sequence = sequence,
		.has.restart_counter = true,
		.restart_counter = mag->restart_counter,
	};
}

/* RFC 5847 3.2 */
void heartbeat_announce_restart(struct mag *mag, const struct gateway *gateway)
{
	struct mh_msg unsolicited = make_response(mag, HEARTBEAT_FLAG_R | HEARTBEAT_FLAG_U, 0);

	if (interval_ms(gateway) > 0)
		signal_send(mag, gateway, NULL, &unsolicited);
}

/* Returns whether the counter shows a restart. */
static bool take_restart_counter(struct pmip_heartbeat *heartbeat, const struct mh_msg *response)
{
	bool has_restarted;

	if (!response->has.restart_counter)
		return false;
	has_restarted = heartbeat->knows_restart_counter &&
			response->restart_counter != heartbeat->restart_counter;
	heartbeat->knows_restart_counter = true;
	heartbeat->restart_counter = response->restart_counter;
	return has_restarted;
}

static void take_response(struct mag *mag, const struct gateway *gateway,
			  const struct mh_msg *response)
{
	struct pmip_peer *peer = peer_of(gateway);
	struct pmip_heartbeat *heartbeat = &peer->heartbeat;
	bool has_restarted = take_restart_counter(heartbeat, response);

	heartbeat->is_outstanding = false;
	heartbeat->has_ever_answered = true;
	heartbeat->heard_ms = mag->now.ms;
	if (mag->now.wall_us >= heartbeat->sent_us)
		peer->rtt_us = (uint32_t)(mag->now.wall_us - heartbeat->sent_us);
	heartbeat_note_life(mag, gateway);
	if (has_restarted) {
		peer->restarts++;
		gateway_note_restart(mag, gateway);
	}
}

void heartbeat_handle(struct mag *mag, const struct signal *signal)
{
	const struct gateway *gateway = signal->gateway;
	const struct pmip_heartbeat *heartbeat = &peer_of(gateway)->heartbeat;
	const struct mh_msg *msg = &signal->msg;

	if (!(msg->flags & HEARTBEAT_FLAG_R)) {
		struct mh_msg response = make_response(mag, HEARTBEAT_FLAG_R, msg->sequence);

		signal_reply(mag, signal, &response);
	} else if (msg->flags & HEARTBEAT_FLAG_U) {
		/* Anyone could replay the announcement, so the answer to our request decides. */
		if (msg->restart_counter != heartbeat->restart_counter && gateway->connections)
			heartbeat_send(mag, gateway);
	} else if (heartbeat->is_outstanding && msg->sequence == heartbeat->sequence) {
		take_response(mag, gateway, msg);
	} else {
		pmip_drop(mag, CTR_drop_mh_unmatched, NULL);
	}
}

/* A peer that does not know the message says so, and must get no more of them (RFC 5847 3). */
void heartbeat_handle_binding_error(struct mag *mag, const struct signal *signal)
{
	const struct gateway *gateway = signal->gateway;
	struct pmip_heartbeat *heartbeat = &peer_of(gateway)->heartbeat;
	bool may_be_about_heartbeat = heartbeat->is_outstanding && !heartbeat->has_ever_answered;

	if (signal->msg.status != BINDING_ERROR_UNKNOWN_TYPE || !may_be_about_heartbeat) {
		pmip_drop(mag, CTR_drop_mh_unmatched, NULL);
		return;
	}
	log_info("gateway %s does not know heartbeats, so none are sent", gateway->conf->name);
	heartbeat->is_refused = true;
	heartbeat->heard_ms = mag->now.ms;
	heartbeat_note_life(mag, gateway);
}
