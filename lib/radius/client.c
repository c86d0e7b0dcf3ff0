#include "lib/radius/client.h"

#include <openssl/rand.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/base/datagram.h"
#include "lib/base/log.h"

#define IDS 256 /* of one socket */
#define SOCKETS (RADIUS_CALLS_MAX / IDS)
#define SENDS_PER_SERVER 2

struct pending {
	ev_timer timer;
	struct radius_client *client;
	size_t slot, size;
	struct radius_call call;
	struct radius_server servers[RADIUS_SERVERS_MAX];
	size_t first;
	unsigned sends;
	struct radius_keys keys;
	max_align_t copies[]; /* the caller's state comes first */
};

struct radius_client {
	struct ev_loop *loop;
	ev_io sockets[SOCKETS][2];
	struct pending *pending[RADIUS_CALLS_MAX];
	size_t count, next_slot;
	uint64_t bad_replies;
};

static size_t current_server(const struct pending *p)
{
	return (p->first + (p->sends - 1) / SENDS_PER_SERVER) % p->call.servers.count;
}

static void finish(struct pending *p, const struct radius_msg *reply)
{
	struct radius_reply answer = { reply, &p->keys, current_server(p),
				       p->servers[current_server(p)].address };

	ev_timer_stop(p->client->loop, &p->timer);
	p->client->pending[p->slot] = NULL;
	p->client->count--;
	if (reply && p->call.preferred)
		*p->call.preferred = current_server(p);
	if (p->call.done)
		p->call.done(p->copies, reply ? &answer : NULL);
	explicit_bzero(p, p->size);
	free(p);
}

static bool answers(enum radius_code reply, enum radius_code request)
{
	if (request == RADIUS_ACCESS_REQUEST && reply == RADIUS_ACCESS_CHALLENGE)
		return true;
	return reply == request + 1 ||
	       (reply == request + 2 && request != RADIUS_ACCOUNTING_REQUEST);
}

static void on_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct radius_client *client = io->data;
	size_t socket = (size_t)(io - client->sockets[0]) / 2;
	union sockaddr_any sockaddr = { 0 };
	uint8_t buffer[RADIUS_MAX];
	ssize_t len = recvfrom(io->fd, buffer, sizeof(buffer), 0, &sockaddr.any,
			       &(socklen_t){ sizeof(sockaddr) });
	struct endpoint from = endpoint_of(&sockaddr);
	struct radius_msg reply;
	const char *wrong;
	struct pending *p;

	if (len < 0)
		return;
	wrong = radius_parse(bytes_of(buffer, (size_t)len), &reply);
	p = client->pending[socket * IDS + reply.id];
	if (!wrong && p && endpoint_equal(&from, &p->servers[current_server(p)].address) &&
	    answers(reply.code, p->call.code))
		wrong = radius_verify(&reply, &p->keys);
	else if (!wrong)
		wrong = "it answers no pending request";
	if (!wrong) {
		finish(p, &reply);
		return;
	}
	client->bad_replies++;
	log_warning("a RADIUS reply from %s was dropped: %s", endpoint_text(&from).s, wrong);
}

static int socket_for(struct radius_client *client, size_t slot, sa_family_t family)
{
	ev_io *io = &client->sockets[slot / IDS][family == AF_INET6];
	int fd = ev_is_active(io) ? io->fd : datagram_socket(family, SOCK_DGRAM, 0);

	if (fd >= 0 && !ev_is_active(io)) {
		ev_io_init(io, on_readable, fd, EV_READ);
		io->data = client;
		ev_io_start(client->loop, io);
	}
	return fd;
}

/* A third of the timeout, then twice that, each give or take a tenth (RFC 5080 2.2.1). */
static void start_waiting(struct pending *p)
{
	double wait_s = p->call.timeout_s / 3.0 * (p->sends % SENDS_PER_SERVER ? 1 : 2);
	uint8_t chance = 0;

	RAND_bytes(&chance, 1);
	ev_timer_set(&p->timer, wait_s * (0.9 + 0.2 * chance / UINT8_MAX), 0);
	ev_timer_start(p->client->loop, &p->timer);
}

/* A repeat to the same server is the same packet, so that the server knows it for one. */
static void transmit(struct pending *p)
{
	bool fresh = p->sends++ % SENDS_PER_SERVER == 0;
	const struct radius_server *server = &p->servers[current_server(p)];
	union sockaddr_any to = sockaddr_of(&server->address.address, server->address.port);
	uint8_t hidden[RADIUS_MAX], packet[RADIUS_MAX];
	struct wr attributes = WR_OF(hidden);
	struct wr w = WR_OF(packet);

	start_waiting(p);
	p->keys.secret = server->secret;
	p->keys.old_peer = !server->require_message_authenticator;
	p->keys.signs_all = p->call.message_authenticator;
	if (fresh && RAND_bytes(p->keys.request_authenticator, RADIUS_AUTH_LEN) != 1)
		return;
	radius_reprotect(&attributes, p->call.attributes, NULL, &p->keys);
	radius_seal(&w, p->call.code, (uint8_t)(p->slot % IDS), wr_written(&attributes), &p->keys);
	if (!attributes.bad && !w.bad)
		sendto(socket_for(p->client, p->slot, to.any.sa_family), packet, w.len, 0, &to.any,
		       sizeof(to));
}

static void on_timeout(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct pending *p = (struct pending *)timer;

	if (p->sends % SENDS_PER_SERVER == 0)
		log_warning("RADIUS server %s does not answer; check its address and the secret",
			    endpoint_text(&p->servers[current_server(p)].address).s);
	if (p->sends < SENDS_PER_SERVER * p->call.servers.count)
		transmit(p);
	else
		finish(p, NULL);
}

static struct bytes keep(struct wr *w, struct bytes from)
{
	wr_bytes(w, from);
	return bytes_of(w->start + w->len - from.len, from.len);
}

bool radius_client_call(struct radius_client *client, const struct radius_call *call)
{
	size_t size = call->state.len + call->attributes.len;
	struct pending *p;
	struct wr copies;

	FOR_EACH(server, call->servers)
		size += server->secret.len;
	p = client->count < RADIUS_CALLS_MAX && call->servers.count ? calloc(1, sizeof(*p) + size)
								    : NULL;
	if (!p)
		return false;
	while (client->pending[client->next_slot % RADIUS_CALLS_MAX])
		client->next_slot++;
	*p = (struct pending){ .client = client,
			       .slot = client->next_slot++ % RADIUS_CALLS_MAX,
			       .size = sizeof(*p) + size,
			       .call = *call,
			       .first = call->preferred ? *call->preferred : 0 };
	copies = (struct wr){ (uint8_t *)p->copies, .size = size };
	keep(&copies, call->state);
	p->call.attributes = keep(&copies, call->attributes);
	for (size_t i = 0; i < call->servers.count; i++) {
		p->servers[i] = call->servers.at[i];
		p->servers[i].secret = keep(&copies, call->servers.at[i].secret);
		if (!p->servers[i].address.port)
			p->servers[i].address.port = call->code == RADIUS_ACCESS_REQUEST
							     ? RADIUS_AUTHENTICATION_PORT
							     : RADIUS_ACCOUNTING_PORT;
	}
	client->pending[p->slot] = p;
	client->count++;
	ev_init(&p->timer, on_timeout);
	transmit(p);
	return true;
}

struct radius_client *radius_client_new(struct ev_loop *loop)
{
	struct radius_client *client = calloc(1, sizeof(*client));

	if (client)
		client->loop = loop;
	return client;
}

void radius_client_free(struct radius_client *client)
{
	if (!client)
		return;
	for (size_t slot = 0; slot < RADIUS_CALLS_MAX; slot++)
		if (client->pending[slot])
			finish(client->pending[slot], NULL);
	for (size_t i = 0; i < 2 * SOCKETS; i++) {
		ev_io *io = &client->sockets[i / 2][i % 2];

		if (ev_is_active(io)) {
			ev_io_stop(client->loop, io);
			close(io->fd);
		}
	}
	free(client);
}

size_t radius_client_pending(const struct radius_client *client)
{
	return client->count;
}

uint64_t radius_client_bad_replies(const struct radius_client *client)
{
	return client->bad_replies;
}
