/* The latest events, so that an attach can be explained after its station has gone. */
#include "lib/base/slab.h"
#include "mag/control/commands.h"

const uint32_t attach_bounds_ms[ATTACH_BUCKETS] = { 1, 5, 25, 100, 500, 1000, 5000, 30000 };

struct history {
	struct mag_observer observer;
	struct mag *mag;
	struct attach_times times;
	uint64_t count;				  /* of all events that were ever kept */
	struct event_record records[HISTORY_MAX]; /* a ring */
};

/* Cuts off what does not fit. NULL gives an empty text. */
static void keep_text(char *to, size_t size, const char *from)
{
	size_t len = 0;

	if (from) {
		len = strnlen(from, size - 1);
		memcpy(to, from, len);
	}
	to[len] = '\0';
}

void event_record_fill(const struct mag *mag, const struct mag_event *event,
		       struct event_record *record)
{
	const struct connection *c = event->connection;
	const struct access *access = event->station ? event->station->access : NULL;
	const char *gateway = event->gateway ? event->gateway->conf->name : NULL;

	record->wall_us = mag_time(mag).wall_us;
	record->kind = event->kind;
	record->mac = event->mac;
	record->reason = event->reason;
	record->ipv4 = c ? connection_ipv4(c) : 0;
	record->ipv6 = c ? c->grant.prefix : in6addr_any;
	record->ipv6_len = c ? (uint8_t)connection_ipv6_len(c) : 0;
	record->imsi = event->station ? station_imsi(event->station) : (struct imsi){ "" };
	keep_text(record->gateway, sizeof(record->gateway), gateway);
	keep_text(record->access, sizeof(record->access), access ? access->conf->name : NULL);
	keep_text(record->apn, sizeof(record->apn), event->apn);
	keep_text(record->nai.s, sizeof(record->nai.s), event->nai);
}

const struct event_record *history_at(const struct history *history, size_t age)
{
	if (age >= MIN(history->count, HISTORY_MAX))
		return NULL;
	return &history->records[(history->count - 1 - age) % HISTORY_MAX];
}

static void note_attach(struct attach_times *times, uint64_t took_ms)
{
	times->count++;
	times->sum_ms += took_ms;
	for (size_t i = 0; i < ARRAY_SIZE(times->within); i++)
		if (took_ms <= attach_bounds_ms[i])
			times->within[i]++;
}

static bool repeats_latest_refusal(const struct history *history, const struct mag_event *event)
{
	const struct event_record *latest = history_at(history, 0);

	if (!latest || latest->kind != EVENT_REFUSED || event->kind != EVENT_REFUSED)
		return false;
	return mac_equal(latest->mac, event->mac) && latest->reason.cause == event->reason.cause;
}

static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct history *history = CONTAINER_OF(observer, struct history, observer);

	if (event->kind == EVENT_TOUCHED || event->kind == EVENT_STARTED)
		return;
	if (event->kind == EVENT_BOUND)
		note_attach(&history->times,
			    mag_time(history->mag).ms - event->connection->began_ms);
	/* A repeat replaces the latest, so that one station cannot push out the others' past. */
	if (!repeats_latest_refusal(history, event))
		history->count++;
	event_record_fill(history->mag, event,
			  &history->records[(history->count - 1) % HISTORY_MAX]);
}

struct history *history_new(struct mag *mag)
{
	struct history *history = pages_reserve(sizeof(*history));

	if (!history)
		return NULL;
	history->observer.event = on_event;
	history->mag = mag;
	mag_observe(mag, &history->observer);
	return history;
}

void history_free(struct history *history)
{
	if (!history)
		return;
	mag_unobserve(history->mag, &history->observer);
	pages_release(history, sizeof(*history));
}

const struct attach_times *history_attach_times(const struct history *history)
{
	return &history->times;
}
