/* Tells the observers and the log what happens, and keeps the counters. */
#include <assert.h>

#include "mag/session/private.h"

const char *event_kind_text(enum event_kind kind)
{
	static const char *const words[] = {
		[EVENT_ADMITTED] = "admitted", [EVENT_REFUSED] = "refused",
		[EVENT_STARTED] = "started",   [EVENT_BOUND] = "bound",
		[EVENT_CHANGED] = "changed",   [EVENT_FAILED] = "failed",
		[EVENT_ENDED] = "ended",       [EVENT_DISMISSED] = "dismissed",
		[EVENT_GATEWAY] = "gateway",   [EVENT_TOUCHED] = "touched",
	};

	return words[kind];
}

void mag_observe(struct mag *mag, struct mag_observer *observer)
{
	observer->next = mag->observers;
	mag->observers = observer;
}

void mag_unobserve(struct mag *mag, struct mag_observer *observer)
{
	struct mag_observer **link = &mag->observers;

	while (*link && *link != observer)
		link = &(*link)->next;
	if (*link)
		*link = observer->next;
}

static void append_addresses(struct safe_text *text, const struct connection *c)
{
	struct addresses_in_use in_use = connection_addresses(c);

	if (in_use.ipv4)
		text_append(text->s, sizeof(text->s), " %s", ip4_text(in_use.ipv4).s);
	if (in_use.ipv6_len)
		text_append(text->s, sizeof(text->s), " %s/%u", ip6_text(&in_use.ipv6).s,
			    in_use.ipv6_len);
}

static struct safe_text describe(const struct mag_event *event)
{
	struct safe_text text = { "" };

	if (event->kind == EVENT_GATEWAY) {
		text_append(text.s, sizeof(text.s), "gateway %s", event->gateway->conf->name);
		return text;
	}
	if (mac_stands_for_ue(event->mac))
		text_append(text.s, sizeof(text.s), "UE");
	else
		text_append(text.s, sizeof(text.s), "%s", log_identity(mac_text(event->mac).s).s);
	if (event->nai)
		text_append(text.s, sizeof(text.s), " %.100s", log_identity(event->nai).s);
	if (event->apn)
		text_append(text.s, sizeof(text.s), " apn %s", event->apn);
	text_append(text.s, sizeof(text.s), " %s", event_kind_text(event->kind));
	if (event->connection)
		append_addresses(&text, event->connection);
	return text;
}

#define LOG_EVENT(level, event) \
	log_at(level, "%s: %s", describe(event).s, reason_text(&(event)->reason).s)

/* Each call site has its own rate limit, so a flood of one kind does not silence another. */
static void log_event(const struct mag_event *event)
{
	/* NOLINTBEGIN(bugprone-branch-clone) */
	switch (event->kind) {
	case EVENT_GATEWAY:
		LOG_EVENT(LOG_LEVEL_WARNING, event);
		break;
	case EVENT_REFUSED:
		LOG_EVENT(LOG_LEVEL_WARNING, event);
		break;
	case EVENT_FAILED:
		LOG_EVENT(LOG_LEVEL_WARNING, event);
		break;
	case EVENT_STARTED:
	case EVENT_ADMITTED:
		LOG_EVENT(LOG_LEVEL_DEBUG, event);
		break;
	case EVENT_TOUCHED:
		break;
	default:
		LOG_EVENT(LOG_LEVEL_INFO, event);
		break;
	}
	/* NOLINTEND(bugprone-branch-clone) */
}

void mag_report(struct mag *mag, struct mag_event event)
{
	if (event.station) {
		event.mac = event.station->mac;
		event.nai = event.station->nai;
	}
	log_event(&event);
	for (struct mag_observer *observer = mag->observers; observer; observer = observer->next)
		if (observer->event)
			observer->event(observer, &event);
}

void station_report(struct mag *mag, enum event_kind kind, const struct station *station,
		    struct reason reason)
{
	mag_report(mag, (struct mag_event){ .kind = kind, .station = station, .reason = reason });
}

void connection_report(struct mag *mag, enum event_kind kind, const struct connection *c,
		       struct reason reason)
{
	struct mag_event event = {
		.kind = kind,
		.apn = c->apn->conf->name,
		.station = c->station,
		.connection = c,
		.gateway = c->gateway,
		.reason = reason,
	};

	mag_report(mag, event);
}

void station_mark_dirty(struct mag *mag, const struct station *station)
{
	station_report(mag, EVENT_TOUCHED, station, BECAUSE(none));
}

void mag_refuse(struct mag *mag, struct mac mac, const char *name, struct reason reason)
{
	struct mag_event event = {
		.kind = EVENT_REFUSED, .mac = mac, .nai = name, .reason = reason
	};

	mag_report(mag, event);
}

static void show_message(const struct mag *mag, const struct mag_message *message)
{
	for (struct mag_observer *observer = mag->observers; observer; observer = observer->next)
		if (observer->message)
			observer->message(observer, message);
}

void mag_trace_on_path(struct mag *mag, enum message_kind kind, struct mac mac,
		       const struct gateway *gateway, const struct signal_path *path,
		       struct bytes bytes)
{
	struct mag_message message = {
		.kind = kind, .mac = mac, .gateway = gateway, .path = path, .bytes = bytes
	};

	show_message(mag, &message);
}

void mag_trace(struct mag *mag, enum message_kind kind, struct mac mac,
	       const struct gateway *gateway, struct bytes bytes)
{
	mag_trace_on_path(mag, kind, mac, gateway, NULL, bytes);
}

uint64_t *mag_add_counters(struct mag *mag, const struct counter_info *info, size_t count)
{
	size_t first = mag->counter_count;

	assert(first + count <= MAG_COUNTERS_MAX);
	memcpy(&mag->counter_info[first], info, count * sizeof(*info));
	mag->counter_count += count;
	return &mag->counters[first];
}

void mag_count_drop(struct mag *mag, uint64_t *counter, const char *detail)
{
	size_t index = (size_t)(counter - mag->counters);
	struct mag_message message = { .kind = MESSAGE_DROPPED,
				       .mac = mag->subject,
				       .detail = detail };

	assert(index < mag->counter_count);
	(*counter)++;
	message.counter = mag->counter_info[index].name;
	show_message(mag, &message);
}

void mag_count_drop_for_room(struct mag *mag)
{
	mag_count_drop(mag, &mag->counters[CTR_drop_max_sessions], NULL);
}

struct counter_set mag_counters(const struct mag *mag)
{
	return (struct counter_set){
		.info = mag->counter_info,
		.values = mag->counters,
		.count = mag->counter_count,
	};
}
