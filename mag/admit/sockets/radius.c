/* The sockets that RADIUS clients send to, and the client that magd's own requests go through. */
#include <assert.h>
#include <errno.h>
#include <unistd.h>

#include "mag/admit/sockets/state.h"

static bool listener_is_open(const struct listener *listener)
{
	return listener->at.port != 0;
}

void radius_sockets_answer(void *context, const struct radius_path *path, struct bytes wire)
{
	struct admit_sockets *sockets = context;
	const struct listener *listener = &sockets->listeners[path->listener];
	struct wr w;

	/* A reload may have closed the port while the request was being proxied. */
	if (!listener_is_open(listener))
		return;
	w = datagrams_begin(&sockets->outbox, listener->io.fd);
	wr_bytes(&w, wire);
	datagrams_queue(&sockets->outbox, &w,
			&(struct datagram){ .remote = path->remote, .local = path->local });
	datagrams_flush(&sockets->outbox);
}

bool radius_sockets_call(void *context, const struct radius_call *call)
{
	struct admit_sockets *sockets = context;

	return sockets->client && radius_client_call(sockets->client, call);
}

static void on_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct listener *listener = CONTAINER_OF(io, struct listener, io);
	struct admit_sockets *sockets = listener->sockets;
	int count = datagrams_receive(&sockets->inbox, io->fd);

	for (int i = 0; i < count; i++) {
		struct datagram datagram = datagrams_get(&sockets->inbox, i);
		struct radius_path path = {
			.listener = (enum listener_kind)(listener - sockets->listeners),
			.remote = datagram.remote,
			.local = datagram.local,
		};

		admit_receive_radius(sockets->admit, &path, bytes_of(datagram.at, datagram.len));
	}
}

static void listener_close(struct listener *listener)
{
	if (!listener_is_open(listener))
		return;
	ev_io_stop(listener->sockets->loop, &listener->io);
	close(listener->io.fd);
	listener->at = (struct endpoint){ 0 };
}

/* Returns 0 or a negative errno. */
static int listener_open(struct listener *listener, const struct endpoint *at)
{
	int fd;
	int rc;

	assert(!listener_is_open(listener));
	fd = datagram_socket(at->address.family, SOCK_DGRAM, 0);
	if (fd < 0)
		return fd;
	rc = datagram_bind_freely(fd, at);
	if (rc < 0) {
		close(fd);
		return rc;
	}
	listener->at = *at;
	listener->overruns = 0;
	ev_io_init(&listener->io, on_readable, fd, EV_READ);
	ev_io_start(listener->sockets->loop, &listener->io);
	return 0;
}

int admit_sockets_listen(struct admit_sockets *sockets, const struct mag_conf *conf,
			 struct error *error)
{
	const struct {
		const char *key;
		const struct endpoint *at;
	} wanted[LISTENERS] = {
		[LISTEN_ACCOUNTING] = { .key = "accounting",
					.at = &conf->radius.accounting.listen },
		[LISTEN_AUTHENTICATION] = { .key = "authentication",
					    .at = &conf->radius.authentication.listen },
		[LISTEN_DISCONNECT] = { .key = "disconnect",
					.at = &conf->radius.disconnect.listen },
	};

	/* The closing comes first, since one listener may take over the port of another. */
	for (size_t i = 0; i < LISTENERS; i++)
		if (!endpoint_equal(&sockets->listeners[i].at, wanted[i].at))
			listener_close(&sockets->listeners[i]);
	for (size_t i = 0; i < LISTENERS; i++) {
		struct listener *listener = &sockets->listeners[i];
		int rc;

		if (!wanted[i].at->port || listener_is_open(listener))
			continue;
		rc = listener_open(listener, wanted[i].at);
		if (rc < 0)
			return error_set(error, rc, "radius.%s.listen: %s: %s", wanted[i].key,
					 endpoint_text(wanted[i].at).s, strerror(-rc));
	}
	return 0;
}

struct counter_set admit_sockets_counters(struct admit_sockets *sockets)
{
	uint64_t bad_replies = radius_client_bad_replies(sockets->client);
	uint64_t overruns = 0;

	for (size_t i = 0; i < LISTENERS; i++) {
		struct listener *listener = &sockets->listeners[i];

		if (listener_is_open(listener))
			overruns += socket_overruns(listener->io.fd, &listener->overruns);
	}
	admit_count_socket_drops(sockets->admit, overruns,
				 bad_replies - sockets->bad_replies_counted);
	sockets->bad_replies_counted = bad_replies;
	return admit_counters(sockets->admit);
}

int radius_sockets_init(struct admit_sockets *sockets)
{
	for (size_t i = 0; i < LISTENERS; i++)
		sockets->listeners[i].sockets = sockets;
	sockets->client = radius_client_new(sockets->loop);
	if (!sockets->client || datagrams_init(&sockets->inbox) < 0)
		return -ENOMEM;
	return datagrams_init(&sockets->outbox);
}

void radius_sockets_fini(struct admit_sockets *sockets)
{
	struct radius_client *client = sockets->client;

	/* Freeing the client ends its calls, and the end of one call must not begin another. */
	sockets->client = NULL;
	radius_client_free(client);
	for (size_t i = 0; i < LISTENERS; i++)
		listener_close(&sockets->listeners[i]);
	datagrams_fini(&sockets->inbox);
	datagrams_fini(&sockets->outbox);
}
