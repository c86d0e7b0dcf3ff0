#include "lib/daemon/transport.h"

#include <errno.h>
#include <netinet/icmp6.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/base/bucket.h"
#include "lib/base/clock.h"
#include "lib/base/csum.h"
#include "lib/base/datagram.h"
#include "lib/base/packet.h"
#include "lib/pmip/mh.h"

#define STAROS_NEXT_HEADER 2
#define PROBLEMS_PER_SECOND 10

#define TRANSPORT_COUNTERS(X)                                                                      \
	X(drop_mh_checksum, "Mobility Headers that are cut short or have a wrong checksum")        \
	X(drop_mh_overrun, "Mobility Headers that the kernel discarded while the daemon was busy") \
	X(drop_mh_send_failed, "Mobility Headers that the kernel would not send")
#define AS_ENUM(name, help) name,
enum { TRANSPORT_COUNTERS(AS_ENUM) COUNTER_COUNT };

struct listener {
	ev_io io;
	struct ipaddr local;
	uint32_t overruns;
};

struct transport {
	struct ev_loop *loop;
	transport_receive_fn *receive;
	void *context;
	ev_prepare flush;
	struct listener listeners[TRANSPORT_SOCKETS_MAX];
	size_t count;
	struct datagrams inbox, outbox;
	struct bucket problems;
	uint64_t counters[COUNTER_COUNT];
};

static void on_flush(struct ev_loop *loop UNUSED, ev_prepare *prepare, int events UNUSED)
{
	struct transport *t = CONTAINER_OF(prepare, struct transport, flush);

	datagrams_flush(&t->outbox);
	if (t->outbox.failures > t->counters[drop_mh_send_failed])
		log_warning("cannot send a Mobility Header: %s", strerror(t->outbox.last_error));
	t->counters[drop_mh_send_failed] = t->outbox.failures;
}

struct transport *transport_new(struct ev_loop *loop, transport_receive_fn *receive, void *context)
{
	struct transport *t = calloc(1, sizeof(*t));

	if (!t)
		return NULL;
	t->loop = loop;
	t->receive = receive;
	t->context = context;
	ev_prepare_init(&t->flush, on_flush);
	ev_set_priority(&t->flush, EV_MINPRI);
	ev_prepare_start(loop, &t->flush);
	if (datagrams_init(&t->inbox) == 0 && datagrams_init(&t->outbox) == 0)
		return t;
	transport_free(t);
	return NULL;
}

void transport_free(struct transport *t)
{
	if (!t)
		return;
	datagrams_flush(&t->outbox);
	ev_prepare_stop(t->loop, &t->flush);
	for (size_t i = 0; i < t->count; i++) {
		ev_io_stop(t->loop, &t->listeners[i].io);
		close(t->listeners[i].io.fd);
	}
	datagrams_fini(&t->inbox);
	datagrams_fini(&t->outbox);
	free(t);
}

static bool verify(struct mh_path *path, struct bytes wire)
{
	if (path->remote.family == AF_INET) /* UDP has checked it */
		return true;
	if (csum_l4(&path->remote, &path->local, IPPROTO_MH, wire) == 0)
		return true;
	path->checksum_next_header = STAROS_NEXT_HEADER;
	return csum_l4(&path->remote, &path->local, STAROS_NEXT_HEADER, wire) == 0;
}

/* The socket does not give the packet's IPv6 header, so a like one is quoted. */
static void report_problem(struct transport *t, const struct datagram *d)
{
	int offset = mh_problem_offset(bytes_of(d->at, d->len));
	struct wr w;
	int fd;

	if (offset < 0 || d->local.family != AF_INET6 || !ip6_is_routable(&d->local.v6) ||
	    !ip6_is_routable(&d->remote.address.v6) ||
	    !bucket_take(&t->problems, clock_now_ms(), PROBLEMS_PER_SECOND, PROBLEMS_PER_SECOND))
		return;
	fd = socket(AF_INET6, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_ICMPV6);
	if (fd < 0)
		return;
	w = datagrams_begin(&t->outbox, fd);
	wr_u32(&w, (uint32_t)ICMP6_PARAM_PROB << 24);
	wr_u32(&w, IP6_HEADER_LEN + (uint32_t)offset);
	put_ip(&w, &d->remote.address, &d->local, IPPROTO_MH, 64, d->traffic_class, d->len);
	wr_copy(&w, d->at, MIN(d->len, IP6_MIN_MTU - IP6_HEADER_LEN - w.len));
	datagrams_queue(
		&t->outbox, &w,
		&(struct datagram){ .remote.address = d->remote.address, .local = d->local });
	datagrams_flush(&t->outbox);
	close(fd);
}

/* The first, since a socket for all addresses may have been added after those for one. */
static int covering_socket(const struct transport *t, const struct ipaddr *local)
{
	for (const struct listener *l = t->listeners; l < t->listeners + t->count; l++)
		if (ipaddr_equal(&l->local, local) ||
		    ipaddr_equal(&l->local, &(struct ipaddr){ .family = local->family }))
			return l->io.fd;
	return -1;
}

static void on_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct transport *t = io->data;
	int count = datagrams_receive(&t->inbox, io->fd);

	for (int i = 0; i < count; i++) {
		struct datagram d = datagrams_get(&t->inbox, i);
		struct mh_path path = { d.local, d.remote.address, d.remote.port };

		/* Each raw socket that covers the address gets a copy. */
		if (d.local.family == AF_INET6 && covering_socket(t, &d.local) != io->fd)
			continue;
		if (d.len < 8 || !verify(&path, bytes_of(d.at, d.len))) {
			t->counters[drop_mh_checksum]++;
			continue;
		}
		report_problem(t, &d);
		store_be16(d.at + MH_CHECKSUM_OFFSET, 0);
		t->receive(t->context, &path, bytes_of(d.at, d.len));
	}
}

static int open_socket(const struct ipaddr *local, bool may_be_absent)
{
	bool v6 = local->family == AF_INET6;
	int fd = datagram_socket(local->family, v6 ? SOCK_RAW : SOCK_DGRAM, v6 ? IPPROTO_MH : 0);
	int rc;

	if (fd < 0)
		return fd;
	/* The kernel knows only one of the two checksums. */
	if (v6)
		socket_set(fd, IPPROTO_IPV6, IPV6_CHECKSUM, -1);
	else /* a socket for all addresses may be added beside those for one */
		socket_set(fd, SOL_SOCKET, SO_REUSEADDR, 1);
	socket_set(fd, v6 ? IPPROTO_IPV6 : IPPROTO_IP, v6 ? IPV6_FREEBIND : IP_FREEBIND,
		   may_be_absent);
	rc = datagram_bind(fd, local, v6 ? 0 : MH_UDP_PORT);
	if (rc < 0)
		close(fd);
	return rc < 0 ? rc : fd;
}

static int add_listener(struct transport *t, const struct ipaddr *local, bool may_be_absent,
			struct error *error)
{
	struct listener *listener = &t->listeners[t->count];
	int fd;

	if (covering_socket(t, local) >= 0)
		return 0;
	fd = t->count < TRANSPORT_SOCKETS_MAX ? open_socket(local, may_be_absent) : -EMFILE;
	if (fd < 0)
		return error_set(error, fd, "cannot listen for PMIP on %s: %s%s",
				 ipaddr_text(local).s, strerror(-fd),
				 fd == -EPERM ? "; run as root, or with CAP_NET_RAW" : "");
	listener->local = *local;
	ev_io_init(&listener->io, on_readable, fd, EV_READ);
	listener->io.data = t;
	ev_io_start(t->loop, &listener->io);
	t->count++;
	return 0;
}

int transport_listen(struct transport *t, const struct ipaddr *local, struct error *error)
{
	return add_listener(t, local, false, error);
}

int transport_await(struct transport *t, const struct ipaddr *local, struct error *error)
{
	return add_listener(t, local, true, error);
}

void transport_send(struct transport *t, const struct mh_path *path, struct bytes wire)
{
	struct wr w = datagrams_begin(&t->outbox, covering_socket(t, &path->local));
	struct datagram to = { .remote.address = path->remote, .local = path->local };
	uint8_t next_header = path->checksum_next_header ? path->checksum_next_header : IPPROTO_MH;

	wr_bytes(&w, wire);
	if (path->remote.family == AF_INET)
		to.remote.port = path->remote_port ? path->remote_port : MH_UDP_PORT;
	else
		csum_store(w.start + MH_CHECKSUM_OFFSET,
			   csum_l4(&path->local, &path->remote, next_header, wire));
	datagrams_queue(&t->outbox, &w, &to);
}

struct counter_set transport_counters(struct transport *t)
{
	static const struct counter_info info[] = { TRANSPORT_COUNTERS(AS_COUNTER_INFO) };

	for (struct listener *l = t->listeners; l < t->listeners + t->count; l++)
		t->counters[drop_mh_overrun] += socket_overruns(l->io.fd, &l->overruns);
	return (struct counter_set){ info, t->counters, COUNTER_COUNT };
}
