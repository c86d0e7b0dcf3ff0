/*
 * The life of `struct admit`, and what it does about the session layer's events: it looks for a
 * station that is not admitted yet, and has the WLAN disconnect one that is left without service.
 */
#include <stdlib.h>

#include "mag/admit/hostapd/hostapd.h"
#include "mag/admit/radius/radius.h"

/* Packets are served between two turns. */
#define TIMERS_PER_TURN 256

static bool has_another_live_connection(const struct mag_event *event)
{
	CONNECTIONS_FOREACH(c, event->station)
		if (c != event->connection && connection_is_live(c))
			return true;
	return false;
}

/* A station that asks for an APN which it may not have can still use its default. */
static bool is_default_apn_refused(const struct mag_event *event)
{
	const char *default_apn = event->station->profile->apn;
	enum cause cause = event->reason.cause;

	if (cause != WHY_apn_unknown && cause != WHY_apn_forbidden)
		return false;
	return default_apn && event->apn && apn_same(default_apn, event->apn);
}

/* For a connection that was refused, has failed or has ended. */
static bool loss_calls_for_disconnect(const struct mag_event *event)
{
	enum cause cause = event->reason.cause;

	/* These end all connections and then dismiss the station, which disconnects it once. */
	if (cause == WHY_session_timeout || cause == WHY_disconnected)
		return false;
	/* The station holds on to an address that no longer works, until its link goes down. */
	if (cause == WHY_stale_address || cause == WHY_lost_ipv6_only)
		return true;
	if (has_another_live_connection(event))
		return false;
	return reason_is(&event->reason, CAUSE_UNWELCOME) || is_default_apn_refused(event);
}

/* Whether the event would leave the station associated and without service. */
static bool calls_for_disconnect(const struct mag_event *event)
{
	switch (event->kind) {
	case EVENT_CHANGED:
		/* Most DHCPv4 clients look for a new address only when their link has been down. */
		return event->reason.cause == WHY_readdressed &&
		       (event->connection->grant.families & PDN_IPV4);
	case EVENT_DISMISSED:
		return event->reason.cause != WHY_departed;
	case EVENT_REFUSED:
	case EVENT_FAILED:
	case EVENT_ENDED:
		return loss_calls_for_disconnect(event);
	default:
		return false;
	}
}

static void disconnect(struct admit *a, const struct mag_event *event)
{
	const struct station *station = event->station;

	if (station->admission == ADMISSION_HOSTAPD) {
		/* A refusal leaves no hold-off, and a prompt return would be refused too. */
		bool deny = event->kind == EVENT_REFUSED && !event->connection;

		hostapd_disconnect(a, station, deny);
		return;
	}
	disconnect_send(a, station->mac, station->profile);
	if (event->kind == EVENT_DISMISSED)
		closed_note(a, station->mac, station->profile, CLOSED_BY_MAGD);
}

/* It sends frames and nobody has admitted it, so the WLAN's report may have been missed. */
static void look_for(struct admit *a, const struct station *station)
{
	if (access_admit_on(station->access->conf, station->link.vlan) == ADMIT_HOSTAPD)
		hostapd_look_for(a, station->mac);
	else
		accounting_look_for(a, station->mac);
}

static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct admit *a = CONTAINER_OF(observer, struct admit, observer);
	const struct station *station = event->station;

	usage_note(a, event);
	if (!station)
		return;
	if (event->reason.cause == WHY_awaiting_admission && station->access)
		look_for(a, station);
	if (station_is_from_wlan(station) && station->profile && calls_for_disconnect(event))
		disconnect(a, event);
}

static void on_not_restored(struct mag_observer *observer, const struct bill *bill)
{
	usage_note_not_restored(CONTAINER_OF(observer, struct admit, observer), bill);
}

struct admit *admit_new(struct mag *mag, struct outbox *outbox, const struct admit_io *io,
			uint64_t seed)
{
	struct admit *a = calloc(1, sizeof(*a));

	if (!a)
		return NULL;
	a->observer.event = on_event;
	a->observer.not_restored = on_not_restored;
	a->mag = mag;
	a->outbox = outbox;
	a->io = *io;
	a->hasher.seed = seed;
	if (timers_init(&a->timers, HOSTAPD_TIMERS + RADIUS_TIMERS, a) < 0 || hostapd_init(a) < 0 ||
	    radius_init(a) < 0) {
		admit_free(a);
		return NULL;
	}
	mag_observe(mag, &a->observer);
	return a;
}

void admit_free(struct admit *a)
{
	if (!a)
		return;
	mag_unobserve(a->mag, &a->observer);
	hostapd_fini(a);
	radius_fini(a);
	timers_fini(&a->timers);
	free(a);
}

void admit_run_timers(struct admit *a)
{
	timers_run(&a->timers, admit_now_ms(a), TIMERS_PER_TURN);
}

uint64_t admit_next_deadline(const struct admit *a)
{
	return timers_next(&a->timers);
}

void admit_stop(struct admit *a)
{
	hostapd_stop(a);
}

bool admit_is_busy(const struct admit *a)
{
	/* Records that no server takes must not hold up a stop. */
	bool has_records_to_send = outbox_count(a->outbox) > 0 && !admit_accounting_is_failing(a);

	return a->radius->calls > 0 || has_records_to_send || hostapd_is_busy(a);
}

void admit_close(struct admit *a)
{
	a->radius->delivery.closing = true;
}

void admit_count_socket_drops(struct admit *a, uint64_t overruns, uint64_t bad_replies)
{
	a->counters[CTR_drop_radius_overrun] += overruns;
	a->counters[CTR_drop_radius_bad_reply] += bad_replies;
}

struct counter_set admit_counters(const struct admit *a)
{
	static const struct counter_info info[] = { ADMIT_COUNTERS(AS_COUNTER_INFO) };

	return (struct counter_set){ .info = info,
				     .values = a->counters,
				     .count = ADMIT_COUNTER_COUNT };
}
