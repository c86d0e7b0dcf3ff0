/* The latest events, so that an attach can be explained after its station has gone. */
#include "lib/base/slab.h"
#include "mag/control/commands.h"

const uint32_t attach_bounds_ms[] = { 1, 5, 25, 100, 500, 1000, 5000, 30000 };

struct history {
	struct mag_observer observer;
	struct mag *mag;
	struct attach_times times;
	uint64_t count;
	struct record records[HISTORY_MAX];
};

static void keep_text(char *to, size_t size, const char *from)
{
	size_t len = from ? strnlen(from, size - 1) : 0;

	memcpy(to, from ? from : "", len);
	to[len] = '\0';
}

void record_of(const struct mag *mag, const struct mag_event *event, struct record *r)
{
	const struct connection *c = event->connection;
	const struct access *access = event->station ? event->station->access : NULL;

	r->wall_us = mag_time(mag).wall_us;
	r->kind = event->kind;
	r->mac = event->mac;
	r->reason = event->reason;
	r->ipv4 = c ? connection_ipv4(c) : 0;
	r->ipv6 = c ? c->grant.prefix : in6addr_any;
	r->ipv6_len = c ? (uint8_t)connection_ipv6_len(c) : 0;
	keep_text(r->gateway, sizeof(r->gateway),
		  event->gateway ? event->gateway->conf->name : NULL);
	keep_text(r->access, sizeof(r->access), access ? access->conf->name : NULL);
	keep_text(r->apn, sizeof(r->apn), event->apn);
	keep_text(r->nai.s, sizeof(r->nai.s), event->nai);
}

const struct record *history_at(const struct history *history, size_t age)
{
	return age < MIN(history->count, HISTORY_MAX)
		       ? &history->records[(history->count - 1 - age) % HISTORY_MAX]
		       : NULL;
}

static void note_attach(struct attach_times *times, uint64_t took_ms)
{
	times->count++;
	times->sum_ms += took_ms;
	for (size_t i = 0; i < ARRAY_SIZE(times->within); i++)
		times->within[i] += took_ms <= attach_bounds_ms[i];
}

static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct history *history = (struct history *)observer;
	const struct record *last = history_at(history, 0);

	if (event->kind == EVENT_BOUND)
		note_attach(&history->times,
			    mag_time(history->mag).ms - event->connection->began_ms);
	if (event->kind == EVENT_TOUCHED || event->kind == EVENT_STARTED)
		return;
	/* One station that keeps trying does not push out everyone else's past. */
	if (last && event->kind == EVENT_REFUSED && last->kind == EVENT_REFUSED &&
	    mac_equal(last->mac, event->mac) && last->reason.cause == event->reason.cause)
		history->count--;
	record_of(history->mag, event, &history->records[history->count++ % HISTORY_MAX]);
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
	if (history)
		mag_unobserve(history->mag, &history->observer);
	pages_release(history, sizeof(*history));
}

const struct attach_times *history_attach_times(const struct history *history)
{
	return &history->times;
}
