/* Echo, and the restart counters by which each side learns that the other has lost its sessions. */
#include "lma-stub/core/gtp/gtp.h"

static void init_echo(const struct lma *lma, struct gtp_msg *msg, enum gtp_type type)
{
	gtp_init(msg, type);
	msg->has.recovery = true;
	msg->recovery = (uint8_t)lma->restart_counter;
}

void echo_respond(struct lma *lma, const struct gtp_request *request)
{
	struct gtp_msg response;

	if (fault_match(lma, FAULT_HEARTBEAT, (struct subject){ .protocol = PROTOCOL_GTP }))
		return;
	init_echo(lma, &response, GTP_ECHO_RESPONSE);
	response.sequence = request->msg.sequence;
	send_message(lma, &request->received.path, &response);
}

/* Silence ends no session, because the TWAG may come back with all of them. */
void gtp_send_echo(struct lma *lma, struct peer *peer)
{
	struct gtp_msg request;

	init_echo(lma, &request, GTP_ECHO_REQUEST);
	pending_send_request(lma, peer, &request, (struct concern){ 0 });
}

static void on_echo_due(void *lma, struct timer *timer)
{
	struct peer *peer = CONTAINER_OF(timer, struct peer, gtp.echo);

	if (!peer->bindings[PROTOCOL_GTP])
		return;
	gtp_send_echo(lma, peer);
	gtp_start_echoes(lma, peer);
}

void gtp_start_echoes(struct lma *lma, struct peer *peer)
{
	uint64_t interval_ms = lma->conf->heartbeat_interval_s * 1000ULL;

	if (interval_ms && !timer_is_running(&peer->gtp.echo))
		timer_set(&lma->timers, &peer->gtp.echo, lma->now.ms + interval_ms, on_echo_due);
}

/*
 * A TWAG without saved state can only pick a counter at random, so a lower one means a restart too.
 * The exception is the one that it had until a moment ago.
 */
static bool is_late(const struct lma *lma, const struct gtp_peer *known, uint8_t recovery)
{
	return recovery == known->former_recovery && lma->now.ms < known->former_until_ms;
}

static void take_restart(struct lma *lma, struct peer *peer)
{
	peer->gtp.former_recovery = peer->gtp.recovery;
	peer->gtp.former_until_ms = lma->now.ms + GTP_ANSWER_KEPT_MS;
	purge_start(lma, &peer->purges[PROTOCOL_GTP],
		    (struct purge){ .peer = peer, .protocol = PROTOCOL_GTP });
}

/* The counter is the TWAG's as a whole, so it holds at each of our addresses. */
bool echo_note_recovery(struct lma *lma, const struct ipaddr *twag, uint8_t recovery)
{
	bool has_restarted = false;

	for (struct peer *peer = lma->peers; peer < lma->peers + lma->peers_end; peer++) {
		if (!peer->conf || !ipaddr_equal(&peer->path.remote, twag))
			continue;
		if (is_late(lma, &peer->gtp, recovery))
			return false;
		if (peer->gtp.has_recovery && peer->gtp.recovery != recovery) {
			take_restart(lma, peer);
			has_restarted = true;
		}
		peer->gtp.has_recovery = true;
		peer->gtp.recovery = recovery;
	}
	if (has_restarted) {
		log_info("TWAG %s restarted", ipaddr_text(twag).s);
		lma->counters[LMA_mag_restarts]++;
	}
	return true;
}
