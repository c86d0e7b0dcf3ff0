/* Heartbeats (RFC 5847), and what follows when a PDN-GW restarts or dies. */
#include "mag/core/pmip/pmip.h"

static void report_gateway(struct mag *mag, const struct gateway *gateway, struct reason reason)
{
	report(mag, (struct mag_event){ EVENT_GATEWAY, .gateway = gateway, .reason = reason });
}

/* After a restart, with the same gateway. After its death, with the next that is alive, if any. */
static bool recover(struct mag *mag, struct sweep *sweep, struct station *station)
{
	struct gateway *gateway = sweep->gateway;
	uint32_t rate = gateway->conf->recovery_rate;

	CONNECTIONS_FOREACH(c, station) {
		struct gateway *next = gateway;

		if (c->gateway != gateway || c->serial > sweep->serial || !connection_is_live(c))
			continue;
		if (gateway->down)
			next = policy_choose_gateway(mag, c, gateway);
		else if (sweep->reason.cause == WHY_gateway_down || c->state != STATE_BOUND)
			continue;
		if (!next || next->down)
			continue;
		if (!bucket_take(&gateway->recovery, mag->now.ms, rate, rate / 50 + 1))
			return false;
		c->serial = ++mag->serial;
		binding_start_over(mag, c, next);
	}
	return true;
}

static void start_recovery(struct mag *mag, struct gateway *gateway, struct reason reason)
{
	report_gateway(mag, gateway, reason);
	sweep_start(mag, (struct sweep){ .visit = recover, .gateway = gateway, .reason = reason });
}

/* Those that found no other gateway alive when theirs died may find one now. */
static void rescue_stranded(struct mag *mag, struct gateway *gateway)
{
	if (gateway->down && gateway->connections)
		sweep_start(mag, (struct sweep){ .visit = recover,
						 .gateway = gateway,
						 .reason = BECAUSE(gateway_down) });
}

void mag_ping(struct mag *mag, struct gateway *gateway)
{
	gateway->heartbeat.asked = true;
	gateway->heartbeat.sent_us = mag->now.wall_us;
	signal_send(mag, gateway, NULL,
		    &(struct mh_msg){ MH_HEARTBEAT, .sequence = ++gateway->heartbeat.sequence });
}

/* Until it has been heard, the waits start short, so that its state is soon known. */
static uint64_t next_wait_ms(const struct gateway *gateway)
{
	const uint32_t doublings_max = 12;
	uint64_t interval_ms = gateway->conf->heartbeat_interval_s * 1000ULL;

	if (gateway->heard_ms)
		return interval_ms;
	return MIN(1000ULL << MIN(gateway->heartbeat.missed, doublings_max), interval_ms);
}

/* An idle gateway is asked too, or a standby's death would show only when it is needed. */
static void on_timer(void *context, struct timer *timer)
{
	struct gateway *gateway = CONTAINER_OF(timer, struct gateway, heartbeat.timer);
	const struct gateway_conf *conf = gateway->conf;
	struct mag *mag = context;

	if (!conf->heartbeat_interval_s || gateway->heartbeat.refused) {
		gateway->heartbeat.asked = gateway->down = false;
		gateway->heartbeat.missed = 0;
		return;
	}
	source_review(mag, gateway, NULL);
	rescue_stranded(mag, gateway); /* a reload may have added a gateway */
	gateway->heartbeat.missed += gateway->heartbeat.asked;
	/* A peer that has never answered one may simply ignore them. */
	if (!gateway->down && gateway->heartbeat.missed > conf->heartbeat_misses &&
	    (gateway->heartbeat.answers || gateway->heartbeat.pbu_unanswered)) {
		gateway->down = true;
		start_recovery(mag, gateway, BECAUSE(gateway_down));
	}
	mag_ping(mag, gateway);
	timer_set(&mag->timers, timer, mag->now.ms + next_wait_ms(gateway), on_timer);
}

void heartbeat_watch(struct mag *mag, struct gateway *gateway)
{
	if (gateway->conf->heartbeat_interval_s && !gateway->heartbeat.refused &&
	    gateway_has_address(gateway) && !timer_is_running(&gateway->heartbeat.timer))
		timer_set(&mag->timers, &gateway->heartbeat.timer, mag->now.ms, on_timer);
}

void heartbeat_note_life(struct mag *mag, struct gateway *gateway)
{
	uint64_t interval_ms = gateway->conf->heartbeat_interval_s * 1000ULL;

	if (!gateway->heard_ms && timer_is_running(&gateway->heartbeat.timer))
		timer_set(&mag->timers, &gateway->heartbeat.timer, mag->now.ms + interval_ms,
			  on_timer);
	gateway->heard_ms = mag->now.ms;
	gateway->heartbeat.missed = 0;
	if (!gateway->down)
		return;
	report_gateway(mag, gateway, BECAUSE(gateway_up));
	gateway->down = false;
	source_catch_up(mag, gateway);
	for (size_t peer = 0; peer < DP_PEERS_MAX; peer++)
		if (mag->gateways[peer])
			rescue_stranded(mag, mag->gateways[peer]);
}

static struct mh_msg response(const struct mag *mag, uint16_t flags, uint32_t sequence)
{
	return (struct mh_msg){ MH_HEARTBEAT, .flags = flags, .sequence = sequence,
				.has.restart_counter = true,
				.restart_counter = mag->restart_counter };
}

void heartbeat_announce_restart(struct mag *mag, struct gateway *gateway)
{
	struct mh_msg unsolicited = response(mag, HEARTBEAT_FLAG_R | HEARTBEAT_FLAG_U, 0);

	gateway->owes_restart_notice = !gateway_has_address(gateway);
	if (gateway->conf->heartbeat_interval_s)
		signal_send(mag, gateway, NULL, &unsolicited);
}

static void take_response(struct mag *mag, struct gateway *gateway, const struct mh_msg *m)
{
	bool restarted = m->has.restart_counter && gateway->heartbeat.knows_counter &&
			 m->restart_counter != gateway->heartbeat.restart_counter;

	if (m->has.restart_counter && (restarted || !gateway->heartbeat.knows_counter)) {
		gateway->heartbeat.knows_counter = true;
		gateway->heartbeat.restart_counter = m->restart_counter;
	}
	gateway->heartbeat.asked = false;
	gateway->heartbeat.answers = true;
	gateway->heartbeat_heard_ms = mag->now.ms;
	if (mag->now.wall_us >= gateway->heartbeat.sent_us)
		gateway->rtt_us = (uint32_t)(mag->now.wall_us - gateway->heartbeat.sent_us);
	heartbeat_note_life(mag, gateway);
	gateway->restarts += restarted;
	if (restarted)
		start_recovery(mag, gateway, BECAUSE(gateway_restarted));
}

void heartbeat_handle(struct mag *mag, const struct signal *s)
{
	const struct mh_msg *m = &s->msg;
	struct gateway *gateway = s->gateway;

	if (!(m->flags & HEARTBEAT_FLAG_R)) {
		struct mh_msg answer = response(mag, HEARTBEAT_FLAG_R, m->sequence);

		signal_reply(mag, s, &answer);
	} else if (m->flags & HEARTBEAT_FLAG_U) {
		/* Anyone could replay the announcement, so the answer to our request decides. */
		if (m->restart_counter != gateway->heartbeat.restart_counter &&
		    gateway->connections)
			mag_ping(mag, gateway);
	} else if (gateway->heartbeat.asked && m->sequence == gateway->heartbeat.sequence) {
		take_response(mag, gateway, m);
	} else {
		drop(mag, CTR_drop_mh_unmatched, NULL);
	}
}
