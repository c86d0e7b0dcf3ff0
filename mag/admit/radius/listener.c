/* The RADIUS sockets. A request is checked here, and a repeat gets the answer it had before. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "mag/admit/state.h"

#define REMEMBER_MS 30000
/* A Disconnect-Request can be replayed from any port while its timestamp is current. */
#define REMEMBER_DATED_MS (2 * DISCONNECT_WINDOW_S * 1000)

static const struct {
	const char *key;
	enum radius_code code;
	void (*handle)(struct admit_sources *a, const struct request *request);
} kinds[LISTENERS] = {
	{ "accounting", RADIUS_ACCOUNTING_REQUEST, accounting_handle },
	{ "authentication", RADIUS_ACCESS_REQUEST, proxy_handle },
	{ "disconnect", RADIUS_DISCONNECT_REQUEST, disconnect_handle },
};

const struct radius_client_conf *radius_client_at(const struct admit_sources *a,
						  const struct ipaddr *address)
{
	const struct radius_client_conf *best = NULL;

	FOR_EACH(client, mag_conf(a->mag)->radius.clients)
		if (prefix_contains(&client->address, address) &&
		    (!best || client->address.len > best->address.len))
			best = client;
	return best;
}

static struct remembered_reply *place_of(struct admit_sources *a, const struct request *request)
{
	struct bytes key = bytes_of(request->keys.request_authenticator, RADIUS_AUTH_LEN);

	return &a->replies[table_hash(&a->hasher, key) % REMEMBERED_REPLIES +
			   (request->listener == LISTEN_DISCONNECT ? REMEMBERED_REPLIES : 0)];
}

static struct remembered_reply *recall(struct admit_sources *a, const struct request *request)
{
	struct remembered_reply *reply = place_of(a, request);
	bool dated = request->listener == LISTEN_DISCONNECT &&
		     radius_get(&request->msg, ATTR_EVENT_TIMESTAMP).at;

	if (mag_time(a->mag).ms >= reply->at_ms + (dated ? REMEMBER_DATED_MS : REMEMBER_MS) ||
	    !ipaddr_equal(&reply->from.address, &request->from.address) ||
	    (!dated && reply->from.port != request->from.port) || reply->id != request->msg.id ||
	    memcmp(reply->authenticator, request->keys.request_authenticator, RADIUS_AUTH_LEN) != 0)
		return NULL;
	return reply;
}

static void remember(struct admit_sources *a, const struct request *request, struct bytes wire)
{
	struct remembered_reply *reply = place_of(a, request);
	uint8_t *copy = wire.len ? malloc(wire.len) : NULL;

	if (copy)
		memcpy(copy, wire.at, wire.len);
	free(reply->wire);
	*reply = (struct remembered_reply){ request->from, request->msg.id,
					    .at_ms = mag_time(a->mag).ms, copy, wire.len };
	memcpy(reply->authenticator, request->keys.request_authenticator, RADIUS_AUTH_LEN);
}

void request_forget(struct admit_sources *a, const struct request *request)
{
	struct remembered_reply *reply = recall(a, request);

	if (reply)
		reply->from.port = 0;
}

static void send_back(struct admit_sources *a, const struct request *request, struct bytes wire)
{
	const struct listener *listener = &a->listeners[request->listener];
	struct wr w;

	if (!listener->at.port)
		return;
	w = datagrams_begin(&a->outbox, listener->io.fd);
	wr_bytes(&w, wire);
	datagrams_queue(&a->outbox, &w,
			&(struct datagram){ .remote = request->from, .local = request->local });
	datagrams_flush(&a->outbox);
}

void request_answer(struct admit_sources *a, const struct request *request, enum radius_code code,
		    struct bytes attributes)
{
	struct radius_keys keys = request->keys;
	uint8_t packet[RADIUS_MAX];
	struct wr w = WR_OF(packet);

	radius_seal(&w, code, request->msg.id, attributes, &keys);
	if (w.bad)
		return;
	/* Accounting can be served twice, and a controller may well send one request twice over. */
	if (request->listener != LISTEN_ACCOUNTING)
		remember(a, request, wr_written(&w));
	send_back(a, request, wr_written(&w));
}

void request_echo_state(const struct request *request, struct wr *attributes)
{
	struct rd r = rd_of(request->msg.attributes);
	struct bytes value;
	uint8_t type;

	while (radius_next(&r, &type, &value))
		if (type == ATTR_PROXY_STATE)
			radius_put(attributes, type, value);
}

bool call_servers(struct admit_sources *a, struct radius_call call)
{
	bool called;

	call.timeout_s = mag_conf(a->mag)->radius.timeout_s;
	called = radius_client_call(a->client, &call);
	a->counters[CTR_drop_radius_busy] += !called;
	return called;
}

static bool is_acceptable(struct admit_sources *a, struct request *request, struct bytes wire)
{
	const struct radius_client_conf *client = radius_client_at(a, &request->from.address);
	const char *wrong = client ? radius_parse(wire, &request->msg) : "add it to radius.clients";
	unsigned counter = client ? CTR_drop_radius_malformed : CTR_drop_radius_unknown_client;

	if (!wrong && request->msg.code != kinds[request->listener].code)
		wrong = "it is not the kind of request that this port takes";
	if (!wrong) {
		request->keys.secret = client->secret;
		wrong = radius_verify(&request->msg, &request->keys);
		counter = CTR_drop_radius_unauthentic;
	}
	if (wrong)
		log_warning("a RADIUS request from %s was dropped: %s",
			    endpoint_text(&request->from).s, wrong);
	a->counters[wrong ? counter : CTR_radius_requests]++;
	return !wrong;
}

static void on_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct listener *listener = (struct listener *)io;
	struct admit_sources *a = listener->a;
	int count = datagrams_receive(&a->inbox, io->fd);

	for (int i = 0; i < count; i++) {
		struct datagram datagram = datagrams_get(&a->inbox, i);
		struct request request = { (enum listener_kind)(listener - a->listeners),
					   datagram.remote, datagram.local };
		const struct remembered_reply *earlier;

		if (!is_acceptable(a, &request, bytes_of(datagram.at, datagram.len)))
			continue;
		earlier = recall(a, &request);
		a->counters[CTR_radius_duplicates] += earlier != NULL;
		if (earlier && earlier->wire)
			send_back(a, &request, bytes_of(earlier->wire, earlier->len));
		if (earlier)
			continue;
		if (request.listener == LISTEN_AUTHENTICATION)
			remember(a, &request, (struct bytes){ 0 });
		kinds[request.listener].handle(a, &request);
	}
}

static void listener_close(struct listener *listener)
{
	if (!listener->at.port)
		return;
	ev_io_stop(listener->a->loop, &listener->io);
	close(listener->io.fd);
	listener->at = (struct endpoint){ 0 };
}

static int listener_open(struct listener *listener, const struct endpoint *at)
{
	int fd = datagram_socket(at->address.family, SOCK_DGRAM, 0);
	int rc = fd < 0 ? fd : datagram_bind(fd, &at->address, at->port);

	if (rc < 0) {
		if (fd >= 0)
			close(fd);
		return rc;
	}
	listener->at = *at;
	listener->overruns = 0;
	ev_io_init(&listener->io, on_readable, fd, EV_READ);
	ev_io_start(listener->a->loop, &listener->io);
	return 0;
}

int admit_listen(struct admit_sources *a, const struct mag_conf *conf, struct error *error)
{
	const struct endpoint *wanted[LISTENERS] = { &conf->radius.accounting.listen,
						     &conf->radius.authentication.listen,
						     &conf->radius.disconnect.listen };

	for (size_t i = 0; i < LISTENERS; i++)
		if (!endpoint_equal(&a->listeners[i].at, wanted[i]))
			listener_close(&a->listeners[i]);
	for (size_t i = 0; i < LISTENERS; i++) {
		int rc = 0;

		a->listeners[i].a = a;
		if (wanted[i]->port && !a->listeners[i].at.port)
			rc = listener_open(&a->listeners[i], wanted[i]);
		if (rc < 0)
			return error_set(error, rc, "radius.%s.listen: %s: %s", kinds[i].key,
					 endpoint_text(wanted[i]).s, strerror(-rc));
	}
	return 0;
}

void listeners_close(struct admit_sources *a)
{
	for (size_t i = 0; i < LISTENERS; i++)
		listener_close(&a->listeners[i]);
	for (size_t i = 0; i < ARRAY_SIZE(a->replies); i++)
		free(a->replies[i].wire);
}
