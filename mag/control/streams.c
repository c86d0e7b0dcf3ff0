/* `events` and `trace`, which go on until the client leaves. */
#include "lib/base/packet.h"
#include "mag/control/commands.h"

struct stream {
	struct mag_observer observer;
	struct magd *magd;
	struct client *client;

	/* The rest is for a trace. */
	struct station_name name;
	struct mac mac; /* of the traced station; zero until the name has matched */
	/* A station's first frame comes before its NAI is known, so the latest frame is kept. */
	struct mac kept_from;
	size_t kept_len;
	uint8_t kept[FRAME_MAX];
};

static void stream_end(void *state)
{
	struct stream *stream = state;

	mag_unobserve(stream->magd->mag, &stream->observer);
}

/* NULL after refusing the client. */
static struct stream *stream_start(struct magd *magd, struct client *client,
				   struct mag_observer observer)
{
	static const struct job_type type = { .size = sizeof(struct stream), .end = stream_end };
	struct stream *stream = client_start_job(client, &type);

	if (!stream)
		return NULL;
	stream->observer = observer;
	stream->magd = magd;
	stream->client = client;
	mag_observe(magd->mag, &stream->observer);
	/* A script can wait for this, and then knows that it will miss nothing. */
	client_item(client, json_pack("{sb}", "listening", true));
	return stream;
}

static void send_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct stream *stream = CONTAINER_OF(observer, struct stream, observer);
	struct event_record record;

	if (event->kind == EVENT_TOUCHED)
		return;
	event_record_fill(stream->magd->mag, event, &record);
	client_item(stream->client, describe_event(&record));
}

void command_events(void *context, struct client *client, const json_t *request UNUSED)
{
	stream_start(context, client, (struct mag_observer){ .event = send_event });
}

/* Only the first FRAME_MAX octets are shown. */
static json_t *json_of_hex(struct bytes bytes)
{
	static const char digits[] = "0123456789abcdef";
	char text[2 * FRAME_MAX];
	size_t len = MIN(bytes.len, FRAME_MAX);

	for (size_t i = 0; i < len; i++) {
		text[2 * i] = digits[bytes.at[i] >> 4];
		text[2 * i + 1] = digits[bytes.at[i] & 0x0f];
	}
	return json_stringn_nocheck(text, 2 * len);
}

/* Signalling is traced without its IP header, so magctl needs these to write a capture. */
static void put_path(json_t *item, enum protocol protocol, const struct signal_path *path)
{
	put_field(item, "protocol", json_string(protocol_word(protocol)));
	put_field(item, "local", json_string(ipaddr_text(&path->local).s));
	put_field(item, "remote", json_string(ipaddr_text(&path->remote).s));
	if (path->remote_port)
		put_field(item, "remote_port", json_integer(path->remote_port));
}

static void put_gateway_path(json_t *item, const struct magd *magd,
			     const struct mag_message *message)
{
	const struct gateway *gateway = message->gateway;
	struct signal_path path = { .remote = gateway->conf->address };

	if (message->path)
		path = *message->path;
	else if (gateway_has_address(gateway))
		path.local = dp_local_address(magd->dp, gateway->peer);
	put_path(item, gateway->conf->protocol, &path);
}

static void send_message(struct stream *stream, const struct mag_message *message)
{
	static const char *const kinds[] = {
		[MESSAGE_FROM_STATION] = "from_station",
		[MESSAGE_TO_STATION] = "to_station",
		[MESSAGE_FROM_TUNNEL] = "from_tunnel",
		[MESSAGE_TO_TUNNEL] = "to_tunnel",
		[MESSAGE_FROM_GATEWAY] = "from_gateway",
		[MESSAGE_TO_GATEWAY] = "to_gateway",
		[MESSAGE_FROM_UE] = "from_ue",
		[MESSAGE_TO_UE] = "to_ue",
		[MESSAGE_FROM_MME] = "from_mme",
		[MESSAGE_TO_MME] = "to_mme",
		[MESSAGE_HELD] = "held",
		[MESSAGE_DROPPED] = "dropped",
	};
	uint64_t now_us = clock_wall_us();
	json_t *item = json_object();

	put_field(item, "time", json_of_time(now_us));
	put_field(item, "time_us", json_integer((json_int_t)now_us));
	put_field(item, "message", json_string(kinds[message->kind]));
	if (message->bytes.at)
		put_field(item, "bytes", json_of_hex(message->bytes));
	if (message->gateway)
		put_gateway_path(item, stream->magd, message);
	else if (message->kind == MESSAGE_FROM_MME || message->kind == MESSAGE_TO_MME)
		put_path(item, PROTOCOL_GTP, message->path);
	if (message->counter)
		put_field(item, "counter", json_string(message->counter));
	if (message->detail)
		put_field(item, "detail", json_of_text(message->detail));
	client_item(stream->client, item);
}

static void keep_frame(struct stream *stream, const struct mag_message *message)
{
	stream->kept_from = message->mac;
	stream->kept_len = MIN(message->bytes.len, sizeof(stream->kept));
	memcpy(stream->kept, message->bytes.at, stream->kept_len);
}

/* Sends the kept frame if it has turned out to be the traced station's, and forgets it. */
static void flush_kept_frame(struct stream *stream)
{
	struct mag_message message = {
		.kind = MESSAGE_FROM_STATION,
		.bytes = bytes_of(stream->kept, stream->kept_len),
	};

	if (stream->kept_len > 0 && mac_equal(stream->kept_from, stream->mac))
		send_message(stream, &message);
	stream->kept_len = 0;
}

/*
 * Returns whether this is the traced station. The trace follows the subscriber to a new MAC, and
 * stays with the MAC once the station has gone. `nai` and `station` may be NULL.
 */
static bool follow_station(struct stream *stream, struct mac mac, const char *nai,
			   const struct station *station)
{
	bool has_name;

	if (mac_is_zero(mac))
		return false;
	if (station)
		has_name = name_matches_station(&stream->name, station);
	else
		has_name = name_matches_identity(&stream->name, mac, nai);
	if (has_name)
		stream->mac = mac;
	return mac_equal(stream->mac, mac);
}

static void trace_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct stream *stream = CONTAINER_OF(observer, struct stream, observer);

	if (!follow_station(stream, event->mac, event->nai, event->station))
		return;
	flush_kept_frame(stream);
	send_event(observer, event);
}

static void trace_message(struct mag_observer *observer, const struct mag_message *message)
{
	struct stream *stream = CONTAINER_OF(observer, struct stream, observer);
	const struct station *station = mag_find_station(stream->magd->mag, message->mac);

	if (follow_station(stream, message->mac, NULL, station)) {
		flush_kept_frame(stream);
		send_message(stream, message);
	} else if (message->kind == MESSAGE_FROM_STATION) {
		keep_frame(stream, message);
	}
}

void command_trace(void *context, struct client *client, const json_t *request)
{
	struct mag_observer observer = { .event = trace_event, .message = trace_message };
	struct station_name name;
	struct stream *stream;

	if (!name_read(client, request, &name))
		return;
	stream = stream_start(context, client, observer);
	if (stream)
		stream->name = name;
}
