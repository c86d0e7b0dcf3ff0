/* What the sources of admission have in common: arrivals, departures and disconnecting. */
#include "lib/base/slab.h"
#include "mag/admit/state.h"

#define DEPARTURES_PER_TURN 256

struct station *admitted_by(const struct admit_sources *a, struct mac mac, enum admission by,
			    const char *origin)
{
	struct station *station = mag_find_station(a->mag, mac);

	if (!station || station->admission != by || !station->profile || !station->profile->origin)
		return NULL;
	return !origin || strcmp(station->profile->origin, origin) == 0 ? station : NULL;
}

void arrive(struct admit_sources *a, const struct arrival *arrival)
{
	struct admission_request request = arrival->request;
	const struct station *known = admitted_by(a, request.mac, request.by, NULL);
	struct reason hidden = BECAUSE(no_identity);
	struct nai_text nai;

	hidden.detail = identity_of(arrival->name, arrival->source,
				    mag_conf(a->mag)->identity.mnc_digits, &nai);
	if (hidden.detail && !known) {
		mag_refuse(a->mag, request.mac, arrival->name, hidden);
		return;
	}
	if (hidden.detail)
		text_copy(nai.s, sizeof(nai.s), bytes_str(known->nai));
	request.nai = nai.s;
	mag_admit(a->mag, &request);
}

static void let_first_go(struct admit_sources *a)
{
	const struct departure *first = &a->departures[a->first_departure];
	struct station *station = mag_find_station(a->mag, first->mac);

	a->first_departure = --a->departure_count ? (a->first_departure + 1) % DEPARTURES_MAX : 0;
	if (station && station->serial == first->serial)
		mag_dismiss(a->mag, station, BECAUSE(departed));
}

static void on_departures(struct ev_loop *loop, ev_timer *timer, int events UNUSED)
{
	struct admit_sources *a = CONTAINER_OF(timer, struct admit_sources, departure_timer);
	uint64_t now_ms = mag_time(a->mag).ms;

	for (int done = 0; a->departure_count > 0; done++) {
		uint64_t due_ms = MAX(a->departures[a->first_departure].due_ms, now_ms);

		if (due_ms > now_ms || done == DEPARTURES_PER_TURN) {
			ev_timer_set(timer, (double)(due_ms - now_ms) / 1000, 0);
			ev_timer_start(loop, timer);
			return;
		}
		let_first_go(a);
	}
}

void depart(struct admit_sources *a, const struct station *station)
{
	struct departure departure = { station->mac, station->serial,
				       mag_time(a->mag).ms + mag_conf(a->mag)->roam_grace_ms };

	if (a->departure_count == DEPARTURES_MAX)
		let_first_go(a);
	a->departures[(a->first_departure + a->departure_count++) % DEPARTURES_MAX] = departure;
	if (!ev_is_active(&a->departure_timer))
		on_departures(a->loop, &a->departure_timer, 0);
}

static bool calls_for_disconnect(const struct mag_event *event)
{
	enum cause cause = event->reason.cause;

	/* Most DHCPv4 clients look for a new address only when their link has been down. */
	if (event->kind == EVENT_CHANGED)
		return cause == WHY_readdressed && event->connection->b.families & PDN_IPV4;
	if (!reason_is(&event->reason, CAUSE_UNWELCOME))
		return false;
	if (cause == WHY_session_timeout || cause == WHY_disconnected)
		return event->kind == EVENT_DISMISSED;
	CONNECTIONS_FOREACH(c, event->station)
		if (c != event->connection && connection_is_live(c))
			return false;
	return event->kind == EVENT_FAILED || event->kind == EVENT_ENDED;
}

static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct admit_sources *a = (struct admit_sources *)observer;
	const struct station *station = event->station;

	usage_note(a, event);
	if (!station || !station->profile || !station->profile->origin ||
	    !calls_for_disconnect(event))
		return;
	if (station->admission == ADMISSION_HOSTAPD)
		a->counters[CTR_disconnects_sent] += hostapd_disconnect(a, station);
	else if (station->admission == ADMISSION_RADIUS)
		a->counters[CTR_disconnects_sent] += radius_disconnect(a, station);
	if (event->kind == EVENT_DISMISSED)
		accounting_close(a, station);
}

static void on_tick(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct admit_sources *a = CONTAINER_OF(timer, struct admit_sources, tick);

	if (a->ticks++ % (unsigned)(1 / TICK_S + 0.5) == 0)
		hostapd_tick(a);
	usage_tick(a);
}

struct admit_sources *admit_new(struct ev_loop *loop, struct mag *mag)
{
	struct admit_sources *a = pages_reserve(sizeof(*a));

	if (!a)
		return NULL;
	a->observer.event = on_event;
	a->loop = loop;
	a->mag = mag;
	a->hasher.seed = clock_wall_us();
	a->client = radius_client_new(loop);
	if (!a->client || datagrams_init(&a->inbox) < 0 || datagrams_init(&a->outbox) < 0) {
		admit_free(a);
		return NULL;
	}
	ev_init(&a->departure_timer, on_departures);
	ev_timer_init(&a->tick, on_tick, 0, TICK_S);
	ev_timer_start(loop, &a->tick);
	mag_observe(mag, &a->observer);
	return a;
}

void admit_free(struct admit_sources *a)
{
	if (!a)
		return;
	mag_unobserve(a->mag, &a->observer);
	ev_timer_stop(a->loop, &a->tick);
	ev_timer_stop(a->loop, &a->departure_timer);
	radius_client_free(a->client);
	listeners_close(a);
	hostapd_close(a);
	datagrams_fini(&a->inbox);
	datagrams_fini(&a->outbox);
	pages_release(a, sizeof(*a));
}

bool admit_is_busy(const struct admit_sources *a)
{
	return radius_client_pending(a->client) > 0;
}

struct counter_set admit_counters(struct admit_sources *a)
{
	static const struct counter_info info[] = { ADMIT_COUNTERS(AS_COUNTER_INFO) };

	for (struct listener *l = a->listeners; l < a->listeners + LISTENERS; l++)
		if (l->at.port)
			a->counters[CTR_drop_radius_overrun] +=
				socket_overruns(l->io.fd, &l->overruns);
	a->counters[CTR_drop_radius_bad_reply] = radius_client_bad_replies(a->client);
	return (struct counter_set){ info, a->counters, ADMIT_COUNTER_COUNT };
}
