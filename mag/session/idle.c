/* The station's own timer: the wait for admission, roam_grace, Session-Timeout, and silence. */
#include <assert.h>

#include "mag/session/private.h"

/* A station's first frames may overtake the word of hostapd or the controller by this much. */
#define ADMISSION_WAIT_MS 3000
/* A WLAN may never say that a station has left. This starts over whenever it vouches for one. */
#define UNUSED_ADMISSION_MS (24 * 3600 * 1000ULL)

/* Only such a station can be probed, and has an idle_timeout. */
static bool is_being_served(const struct station *station)
{
	return station->access && station_has_connection_in(station, STATE_BOUND);
}

/* Forwarded packets never come here, so they are noticed by their count. */
void idle_note_traffic(const struct mag *mag, struct station *station)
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

/* 0 if it may be silent for ever. The operator's stations stay until they are detached. So do UEs.
 */
static uint64_t silence_allowed_ms(const struct station *station)
{
	if (station->admission == ADMISSION_OPERATOR || station_is_ue(station))
		return 0;
	if (is_being_served(station)) {
		assert(station->access);
		return station->access->conf->idle_timeout_s * 1000ULL;
	}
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
	if (is_being_served(station))
		return MAX(station->heard_ms + allowed_ms, vouched_ms);
	return MAX(station->heard_ms, vouched_ms) + allowed_ms;
}

static void handle_silence(struct mag *mag, struct station *station)
{
	if (!is_being_served(station)) {
		mag_dismiss(mag, station, BECAUSE(idle));
		return;
	}
	if (station->probes_sent < station->access->conf->probes) {
		station->probes_sent++;
		station_probe(mag, station);
		return;
	}
	/* Its admission stays, so that it is served again if it was only asleep. */
	station->probes_sent = 0;
	station->heard_ms = mag->now.ms;
	CONNECTIONS_FOREACH(c, station)
		if (connection_is_live(c))
			connection_end(mag, c, BECAUSE(idle));
}

static void give_up_on_admission(struct mag *mag, const struct station *station)
{
	const struct access_ops *access = access_ops_of(mag, station);

	if (access->has_held_input(station))
		station_report(mag, EVENT_REFUSED, station, BECAUSE(awaiting_admission));
	access->discard_held_input(mag, station, DISCARD_NOT_ADMITTED);
	station_wake(mag, station);
}

/* 0 stands for never. */
static bool has_come(const struct mag *mag, uint64_t at_ms)
{
	return at_ms && mag->now.ms >= at_ms;
}

static void on_timer(void *context, struct timer *timer)
{
	struct station *station = CONTAINER_OF(timer, struct station, timer);
	struct mag *mag = context;

	mag->subject = station->mac;
	if (station->admission == ADMISSION_NONE) {
		give_up_on_admission(mag, station);
		return;
	}
	idle_note_traffic(mag, station);
	if (has_come(mag, station->leaves_ms))
		mag_dismiss(mag, station, BECAUSE(departed));
	else if (station->profile && has_come(mag, station->profile->end_ms))
		mag_dismiss(mag, station, BECAUSE(session_timeout));
	else if (mag->now.ms >= silent_from_ms(station))
		handle_silence(mag, station);
	else
		station->probes_sent = 0;
	idle_arm(mag, station);
}

static uint64_t next_look_for_silence_ms(struct mag *mag, const struct station *station)
{
	uint64_t silent_ms = silent_from_ms(station);

	if (station->probes_sent && station->access)
		return mag->now.ms + station->access->conf->probe_interval_s * 1000ULL;
	if (silent_ms == TIME_NEVER)
		return TIME_NEVER;
	/* Stations that came together are not probed together. */
	return silent_ms + rng_between(&mag->rng, 0, silence_allowed_ms(station) / 8);
}

static uint64_t next_look_ms(struct mag *mag, const struct station *station)
{
	uint64_t at_ms;

	if (station->admission == ADMISSION_NONE) {
		if (access_ops_of(mag, station)->has_held_input(station))
			return mag->now.ms + ADMISSION_WAIT_MS;
		return TIME_NEVER;
	}
	at_ms = next_look_for_silence_ms(mag, station);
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

void station_watch(struct mag *mag, const struct station *station)
{
	if (!timer_is_running(&station->timer))
		idle_arm(mag, station_edit(station));
}
