/* The station's own timer: the wait for admission, roam_grace, Session-Timeout, and silence. */
#include "mag/core/link/link.h"

/* A WLAN may never say that a station has left. This starts over whenever it vouches for one. */
#define UNUSED_ADMISSION_MS (24 * 3600 * 1000ULL)

static bool has_bound_connection(const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_BOUND)
			return true;
	return false;
}

/* Forwarded packets never come here, so they are noticed by their count. */
void idle_note_traffic(struct mag *mag, struct station *station)
{
	uint64_t packets = 0;

	CONNECTIONS_FOREACH(c, station)
		packets += mag_usage(mag, c).up_packets;
	if (packets > station->packets_seen) {
		station->heard_ms = mag->now.ms;
		station->probes_sent = 0;
	}
	station->packets_seen = packets;
}

/* The operator's stations stay until the operator detaches them. */
static uint64_t silence_allowed_ms(const struct station *station)
{
	if (station->admission == ADMISSION_OPERATOR)
		return 0;
	if (has_bound_connection(station) && station->access)
		return station->access->conf->idle_timeout_s * 1000ULL;
	return station_is_from_wlan(station) ? UNUSED_ADMISSION_MS : 0;
}

/*
 * When its silence calls for action, or TIME_NEVER. A sleeping phone ignores probes, so none is
 * sent while hostapd or the controller vouches for it.
 */
static uint64_t silent_from_ms(const struct station *station)
{
	const struct profile *profile = station->profile;
	uint64_t vouched_ms = profile ? MAX(profile->vouched_until_ms, profile->reported_ms) : 0;
	uint64_t allowed_ms = silence_allowed_ms(station);

	if (!allowed_ms)
		return TIME_NEVER;
	if (has_bound_connection(station) && station->access)
		return MAX(station->heard_ms + allowed_ms, vouched_ms);
	return MAX(station->heard_ms, vouched_ms) + allowed_ms;
}

static void handle_silence(struct mag *mag, struct station *station)
{
	if (!has_bound_connection(station) || !station->access) {
		mag_dismiss(mag, station, BECAUSE(idle));
	} else if (station->probes_sent++ < station->access->conf->probes) {
		router_probe(mag, station);
	} else {
		station->probes_sent = 0;
		station->heard_ms = mag->now.ms;
		CONNECTIONS_FOREACH(c, station)
			if (connection_is_live(c))
				connection_end(mag, c, BECAUSE(idle));
	}
}

static void on_timer(void *context, struct timer *timer)
{
	struct station *station = CONTAINER_OF(timer, struct station, timer);
	struct mag *mag = context;

	mag->subject = station->mac;
	if (station->admission == ADMISSION_NONE) {
		if (station->held)
			report_station(mag, EVENT_REFUSED, station, BECAUSE(awaiting_admission));
		hold_discard(mag, station, CTR_drop_not_admitted);
		station_wake(mag, station);
		return;
	}
	idle_note_traffic(mag, station);
	if (station->leaves_ms && mag->now.ms >= station->leaves_ms)
		mag_dismiss(mag, station, BECAUSE(departed));
	else if (station->profile && station->profile->end_ms &&
		 mag->now.ms >= station->profile->end_ms)
		mag_dismiss(mag, station, BECAUSE(session_timeout));
	else if (mag->now.ms >= silent_from_ms(station))
		handle_silence(mag, station);
	else
		station->probes_sent = 0;
	idle_arm(mag, station);
}

static uint64_t next_look_ms(struct mag *mag, const struct station *station)
{
	uint64_t at_ms = silent_from_ms(station);

	if (station->admission == ADMISSION_NONE)
		return station->held ? mag->now.ms + ADMISSION_WAIT_MS : TIME_NEVER;
	if (station->probes_sent && station->access)
		at_ms = mag->now.ms + station->access->conf->probe_interval_s * 1000ULL;
	else if (at_ms != TIME_NEVER) /* stations that came together are not probed together */
		at_ms += rng_between(&mag->rng, 0, silence_allowed_ms(station) / 8);
	if (station->profile && station->profile->end_ms)
		at_ms = MIN(at_ms, station->profile->end_ms);
	if (station->leaves_ms)
		at_ms = MIN(at_ms, station->leaves_ms);
	return at_ms;
}

void idle_arm(struct mag *mag, struct station *station)
{
	uint64_t at_ms = next_look_ms(mag, station);

	if (at_ms == TIME_NEVER)
		timer_stop(&mag->timers, &station->timer);
	else
		timer_set(&mag->timers, &station->timer, at_ms, on_timer);
}
