#include "lib/radius/client.h"

#include <assert.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/base/datagram.h"
#include "lib/base/log.h"

/* The identifier has 8 bits, so more calls than that need more source ports. */
#define IDS_PER_SOCKET 256
#define SOCKETS_PER_FAMILY (RADIUS_CALLS_MAX / IDS_PER_SOCKET)
#define SENDS_PER_SERVER 2

/* A call that waits for its answer. It is one allocation, with the copies at its end. */
struct pending {
	ev_timer timer;
	struct radius_client *client;
	size_t slot; /* in the client's table; it gives both the socket and the identifier */
	size_t size; /* of the allocation */
	struct radius_call call; /* of its `servers`, only the count is valid */
	struct radius_server servers[RADIUS_SERVERS_MAX];
	size_t first_server;
	unsigned sends;
	struct radius_keys keys;
	max_align_t copies[]; /* the caller's state, the attributes, and each secret */
};

struct client_socket {
	ev_io io; /* it is active once the socket is open */
	struct radius_client *client;
	size_t first_slot;
};

struct radius_client {
	struct ev_loop *loop;
	struct client_socket sockets4[SOCKETS_PER_FAMILY];
	struct client_socket sockets6[SOCKETS_PER_FAMILY];
	struct pending *pending[RADIUS_CALLS_MAX];
	size_t count;
	size_t next_slot;
	uint64_t bad_replies;
};

/* The position of the server that the latest send went to. */
static size_t current_position(const struct pending *pending)
{
	size_t given_up = (pending->sends - 1) / SENDS_PER_SERVER;

	return (pending->first_server + given_up) % pending->call.servers.count;
}

static const struct radius_server *current_server(const struct pending *pending)
{
	return &pending->servers[current_position(pending)];
}

static bool server_has_had_all_sends(const struct pending *pending)
{
	return pending->sends % SENDS_PER_SERVER == 0;
}

/* Tells the caller and frees the call. `msg` is NULL if there was no answer. */
static void finish(struct pending *pending, const struct radius_msg *msg)
{
	struct radius_client *client = pending->client;
	struct radius_reply reply = {
		.msg = msg,
		.keys = &pending->keys,
		.server = current_position(pending),
		.from = current_server(pending)->address,
	};

	/* The slot is freed first, so that `done` can make another call even at the limit. */
	ev_timer_stop(client->loop, &pending->timer);
	client->pending[pending->slot] = NULL;
	client->count--;
	if (msg && pending->call.preferred)
		*pending->call.preferred = reply.server;
	if (pending->call.done)
		pending->call.done(pending->copies, msg ? &reply : NULL);
	explicit_bzero(pending, pending->size);
	free(pending);
}

static bool code_answers(enum radius_code reply, enum radius_code request)
{
	switch (request) {
	case RADIUS_ACCESS_REQUEST:
		return reply == RADIUS_ACCESS_ACCEPT || reply == RADIUS_ACCESS_REJECT ||
		       reply == RADIUS_ACCESS_CHALLENGE;
	case RADIUS_ACCOUNTING_REQUEST:
		return reply == RADIUS_ACCOUNTING_RESPONSE;
	case RADIUS_DISCONNECT_REQUEST:
		return reply == RADIUS_DISCONNECT_ACK || reply == RADIUS_DISCONNECT_NAK;
	case RADIUS_COA_REQUEST:
		return reply == RADIUS_COA_ACK || reply == RADIUS_COA_NAK;
	default:
		return false;
	}
}

static bool is_expected(const struct pending *pending, const struct endpoint *from,
			const struct radius_msg *reply)
{
	return endpoint_equal(from, &current_server(pending)->address) &&
	       code_answers(reply->code, pending->call.code);
}

/* Finishes the call that this answers. Returns NULL, or why the reply is dropped. */
static const char *take_reply(struct client_socket *socket, const struct endpoint *from,
			      struct bytes wire)
{
	struct pending *pending;
	struct radius_msg reply;
	const char *wrong = radius_parse(wire, &reply);

	if (wrong)
		return wrong;
	pending = socket->client->pending[socket->first_slot + reply.id];
	if (!pending || !is_expected(pending, from, &reply))
		return "it answers no pending request";
	wrong = radius_verify(&reply, &pending->keys);
	if (wrong)
		return wrong;
	finish(pending, &reply);
	return NULL;
}

static void on_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct client_socket *socket = CONTAINER_OF(io, struct client_socket, io);
	union sockaddr_any sockaddr = { 0 };
	socklen_t sockaddr_len = sizeof(sockaddr);
	uint8_t buffer[RADIUS_MAX];
	ssize_t len = recvfrom(io->fd, buffer, sizeof(buffer), 0, &sockaddr.any, &sockaddr_len);
	struct endpoint from;
	const char *wrong;

	if (len < 0)
		return;
	from = endpoint_of(&sockaddr);
	wrong = take_reply(socket, &from, bytes_of(buffer, (size_t)len));
	if (!wrong)
		return;
	socket->client->bad_replies++;
	log_warning("a RADIUS reply from %s was dropped: %s", endpoint_text(&from).s, wrong);
}

/* The descriptor to send from, or a negative errno. */
static int socket_for(struct radius_client *client, size_t slot, sa_family_t family)
{
	struct client_socket *sockets = family == AF_INET6 ? client->sockets6 : client->sockets4;
	struct client_socket *socket = &sockets[slot / IDS_PER_SOCKET];
	int fd;

	if (ev_is_active(&socket->io))
		return socket->io.fd;
	fd = datagram_socket(family, SOCK_DGRAM, 0);
	if (fd < 0)
		return fd;
	socket->client = client;
	socket->first_slot = slot - slot % IDS_PER_SOCKET;
	ev_io_init(&socket->io, on_readable, fd, EV_READ);
	ev_io_start(client->loop, &socket->io);
	return fd;
}

/* A third of the timeout, then twice that, each give or take a tenth (RFC 5080 2.2.1). */
static void start_waiting(struct pending *pending)
{
	double wait_s = pending->call.timeout_s / 3.0;
	uint8_t jitter = 0;

	if (server_has_had_all_sends(pending))
		wait_s *= 2;
	RAND_bytes(&jitter, sizeof(jitter));
	ev_timer_set(&pending->timer, wait_s * (0.9 + 0.2 * jitter / UINT8_MAX), 0);
	ev_timer_start(pending->client->loop, &pending->timer);
}

static void send_request(struct pending *pending, const struct endpoint *server)
{
	union sockaddr_any to = sockaddr_of(&server->address, server->port);
	uint8_t id = (uint8_t)(pending->slot % IDS_PER_SOCKET);
	uint8_t attributes_buffer[RADIUS_MAX];
	uint8_t packet_buffer[RADIUS_MAX];
	struct wr attributes = WR_OF(attributes_buffer);
	struct wr packet = WR_OF(packet_buffer);
	int fd;

	radius_reprotect(&attributes, pending->call.attributes, NULL, &pending->keys);
	radius_seal(&packet, pending->call.code, id, wr_written(&attributes), &pending->keys);
	if (attributes.bad || packet.bad)
		return;
	fd = socket_for(pending->client, pending->slot, server->address.family);
	if (fd >= 0)
		sendto(fd, packet.start, packet.len, 0, &to.any, sizeof(to));
}

/* A send that fails is treated as one that was lost: the timer runs all the same. */
static void transmit(struct pending *pending)
{
	bool is_new_server = server_has_had_all_sends(pending);
	struct radius_keys *keys = &pending->keys;
	const struct radius_server *server;

	pending->sends++;
	server = current_server(pending);
	start_waiting(pending);
	keys->secret = server->secret;
	keys->old_peer = !server->require_message_authenticator;
	keys->signs_all = pending->call.message_authenticator;
	/* A repeat keeps its authenticator, so that the server knows it for a repeat. */
	if (is_new_server && RAND_bytes(keys->request_authenticator, RADIUS_AUTH_LEN) != 1)
		return;
	send_request(pending, &server->address);
}

static void on_timeout(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct pending *pending = CONTAINER_OF(timer, struct pending, timer);

	if (server_has_had_all_sends(pending))
		log_warning("RADIUS server %s does not answer; check its address and the secret",
			    endpoint_text(&current_server(pending)->address).s);
	if (pending->sends < SENDS_PER_SERVER * pending->call.servers.count)
		transmit(pending);
	else
		finish(pending, NULL);
}

/* Appends `from` to `copies`, and returns the copy. */
static struct bytes keep_copy(struct wr *copies, struct bytes from)
{
	const uint8_t *copy = copies->start + copies->len;

	wr_bytes(copies, from);
	assert(!copies->bad);
	return bytes_of(copy, from.len);
}

static uint16_t default_port(enum radius_code code)
{
	return code == RADIUS_ACCESS_REQUEST ? RADIUS_AUTHENTICATION_PORT : RADIUS_ACCOUNTING_PORT;
}

/* Copies the call, which a reload may take away before the answer comes. */
static struct pending *pending_new(const struct radius_call *call)
{
	size_t copies_size = call->state.len + call->attributes.len;
	struct pending *pending;
	struct wr copies;

	FOR_EACH(server, call->servers)
		copies_size += server->secret.len;
	pending = calloc(1, sizeof(*pending) + copies_size);
	if (!pending)
		return NULL;
	pending->size = sizeof(*pending) + copies_size;
	pending->call = *call;
	pending->first_server = call->preferred ? *call->preferred : 0;
	ev_init(&pending->timer, on_timeout);

	/* The state comes first, where it is aligned for any type. */
	copies = (struct wr){ .start = (uint8_t *)pending->copies, .size = copies_size };
	keep_copy(&copies, call->state);
	pending->call.attributes = keep_copy(&copies, call->attributes);
	for (size_t i = 0; i < call->servers.count; i++) {
		struct radius_server *server = &pending->servers[i];

		*server = call->servers.at[i];
		server->secret = keep_copy(&copies, server->secret);
		if (!server->address.port)
			server->address.port = default_port(call->code);
	}
	return pending;
}

/* Slots are taken in turn, so that an identifier rests for as long as possible before its reuse. */
static size_t take_slot(struct radius_client *client)
{
	size_t slot = client->next_slot;

	assert(client->count < RADIUS_CALLS_MAX);
	while (client->pending[slot])
		slot = (slot + 1) % RADIUS_CALLS_MAX;
	client->next_slot = (slot + 1) % RADIUS_CALLS_MAX;
	return slot;
}

bool radius_client_call(struct radius_client *client, const struct radius_call *call)
{
	struct pending *pending;

	assert(call->servers.count <= RADIUS_SERVERS_MAX);
	if (client->count == RADIUS_CALLS_MAX || call->servers.count == 0)
		return false;
	pending = pending_new(call);
	if (!pending)
		return false;
	pending->client = client;
	pending->slot = take_slot(client);
	client->pending[pending->slot] = pending;
	client->count++;
	transmit(pending);
	return true;
}

struct radius_client *radius_client_new(struct ev_loop *loop)
{
	struct radius_client *client = calloc(1, sizeof(*client));

	if (client)
		client->loop = loop;
	return client;
}

static void close_socket(struct radius_client *client, struct client_socket *socket)
{
	if (!ev_is_active(&socket->io))
		return;
	ev_io_stop(client->loop, &socket->io);
	close(socket->io.fd);
}

void radius_client_free(struct radius_client *client)
{
	if (!client)
		return;
	for (size_t slot = 0; slot < RADIUS_CALLS_MAX; slot++)
		if (client->pending[slot])
			finish(client->pending[slot], NULL);
	for (size_t i = 0; i < SOCKETS_PER_FAMILY; i++) {
		close_socket(client, &client->sockets4[i]);
		close_socket(client, &client->sockets6[i]);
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
