/* `events` and `trace`, which go on until the client leaves. */
#include "lib/base/packet.h"
#include "mag/control/commands.h"

struct stream {
	struct mag_observer observer;
	struct magd *magd;
	struct client *client;

	/* Of a trace. A station's first frame comes before its NAI is known, so one is kept. */
	struct station_name name;
	struct mac mac, kept_from;
	size_t kept_len;
	uint8_t kept[FRAME_MAX];
};

static void end(void *job)
{
	mag_unobserve(((struct stream *)job)->magd->mag, job);
}

static struct stream *start(struct magd *magd, struct client *client, struct mag_observer observer)
{
	static const struct job_type type = { sizeof(struct stream), .end = end };
	struct stream *s = client_start_job(client, &type);

	if (!s)
		return NULL;
	*s = (struct stream){ observer, magd, client };
	mag_observe(magd->mag, &s->observer);
	client_item(client, json_pack("{sb}", "listening", true));
	return s;
}

static void send_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct stream *s = (struct stream *)observer;
	struct record record;

	if (event->kind == EVENT_TOUCHED)
		return;
	record_of(s->magd->mag, event, &record);
	client_item(s->client, describe_record(&record));
}

void command_events(void *magd, struct client *client, const json_t *request UNUSED)
{
	start(magd, client, (struct mag_observer){ send_event });
}

static json_t *json_of_hex(struct bytes bytes)
{
	char text[2 * FRAME_MAX];
	size_t len = MIN(bytes.len, FRAME_MAX);

	for (size_t i = 0; i < 2 * len; i++)
		text[i] = "0123456789abcdef"[bytes.at[i / 2] >> (i % 2 ? 0 : 4) & 0x0f];
	return json_stringn_nocheck(text, 2 * len);
}

static void send_message(struct stream *s, const struct mag_message *m)
{
	static const char *const kinds[] = { "from_station", "to_station",   "from_tunnel",
					     "to_tunnel",    "from_gateway", "to_gateway",
					     "held",	     "dropped" };
	uint64_t now_us = clock_wall_us();
	struct ipaddr local = { 0 };

	if (m->gateway && gateway_has_address(m->gateway))
		local = dp_local_address(s->magd->dp, m->gateway->peer);
	client_item(s->client,
		    json_pack("{so sI ss so* ss* ss* ss* ss*}", "time", json_of_time(now_us),
			      "time_us", (json_int_t)now_us, "message", kinds[m->kind], "bytes",
			      m->bytes.at ? json_of_hex(m->bytes) : NULL, "local",
			      m->gateway ? ipaddr_text(&local).s : NULL, "remote",
			      m->gateway ? ipaddr_text(&m->gateway->conf->address).s : NULL,
			      "counter", m->counter, "detail", m->detail));
}

/* Follows the subscriber to a new MAC, and stays with the MAC once the station has gone. */
static bool is_traced(struct stream *s, struct mac mac, const char *nai,
		      const struct station *station)
{
	if (mac_is_zero(mac))
		return false;
	if (station ? name_is_of(&s->name, station) : name_matches(&s->name, mac, nai))
		s->mac = mac;
	if (!mac_equal(s->mac, mac))
		return false;
	if (s->kept_len && mac_equal(s->kept_from, mac))
		send_message(s, &(struct mag_message){ MESSAGE_FROM_STATION,
						       .bytes = bytes_of(s->kept, s->kept_len) });
	s->kept_len = 0;
	return true;
}

static void trace_event(struct mag_observer *observer, const struct mag_event *event)
{
	if (is_traced((struct stream *)observer, event->mac, event->nai, event->station))
		send_event(observer, event);
}

static void trace_message(struct mag_observer *observer, const struct mag_message *m)
{
	struct stream *s = (struct stream *)observer;

	if (is_traced(s, m->mac, NULL, mag_find_station(s->magd->mag, m->mac))) {
		send_message(s, m);
	} else if (m->kind == MESSAGE_FROM_STATION) {
		s->kept_from = m->mac;
		s->kept_len = MIN(m->bytes.len, sizeof(s->kept));
		memcpy(s->kept, m->bytes.at, s->kept_len);
	}
}

void command_trace(void *magd, struct client *client, const json_t *request)
{
	struct station_name name;
	struct stream *s =
		name_read(client, request, &name)
			? start(magd, client, (struct mag_observer){ trace_event, trace_message })
			: NULL;

	if (s)
		s->name = name;
}
