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
#include "lib/gtp/gtp.h"
#include "lib/pmip/mh.h"

/* StarOS can be set to compute the checksum with this in the pseudo-header, in place of 135. */
#define STAROS_NEXT_HEADER 2
#define PROBLEMS_PER_SECOND 10 /* ICMPv6 Parameter Problems */
#define QUOTED_HOP_LIMIT 64

/* Both lists are in this order. Only PMIP has the last. */
enum { OVERRUNS, SEND_FAILURES, BAD_CHECKSUMS, COUNTER_COUNT };

#define MH_COUNTERS(X)                                                                             \
	X(drop_mh_overrun, "Mobility Headers that the kernel discarded while the daemon was busy") \
	X(drop_mh_send_failed, "Mobility Headers that the kernel would not send")                  \
	X(drop_mh_checksum, "Mobility Headers that are cut short or have a wrong checksum")
#define GTP_COUNTERS(X)                                                                           \
	X(drop_gtp_overrun, "GTP-C messages that the kernel discarded while the daemon was busy") \
	X(drop_gtp_send_failed, "GTP-C messages that the kernel would not send")

static const struct counter_info mh_counters[] = { MH_COUNTERS(AS_COUNTER_INFO) };
static const struct counter_info gtp_counters[] = { GTP_COUNTERS(AS_COUNTER_INFO) };

static const struct protocol_facts {
	const char *name, *message;
	uint16_t udp_port;
	const struct counter_info *counters;
	size_t counter_count;
} facts[] = {
	[SIGNALLING_PMIP] = {
		.name = "PMIP",
		.message = "Mobility Header",
		.udp_port = MH_UDP_PORT,
		.counters = mh_counters,
		.counter_count = ARRAY_SIZE(mh_counters),
	},
	[SIGNALLING_GTP] = {
		.name = "GTP",
		.message = "GTP-C message",
		.udp_port = GTP_C_PORT,
		.counters = gtp_counters,
		.counter_count = ARRAY_SIZE(gtp_counters),
	},
};

struct listener {
	ev_io io;
	struct ipaddr local;
	uint32_t overruns;
};

struct transport {
	struct ev_loop *loop;
	enum signalling protocol;
	transport_receive_fn *receive;
	void *context;
	ev_prepare flush;
	struct listener listeners[TRANSPORT_SOCKETS_MAX];
	size_t count;
	struct datagrams inbox;
	struct datagrams outbox;
	struct bucket problems;
	uint64_t counters[COUNTER_COUNT];
};

/* Otherwise the messages are in UDP. */
static bool is_raw(const struct transport *transport, sa_family_t family)
{
	return transport->protocol == SIGNALLING_PMIP && family == AF_INET6;
}

static void on_flush(struct ev_loop *loop UNUSED, ev_prepare *prepare, int events UNUSED)
{
	struct transport *transport = CONTAINER_OF(prepare, struct transport, flush);

	datagrams_flush(&transport->outbox);
	if (transport->outbox.failures > transport->counters[SEND_FAILURES])
		log_warning("cannot send a %s: %s", facts[transport->protocol].message,
			    strerror(transport->outbox.last_error));
	transport->counters[SEND_FAILURES] = transport->outbox.failures;
}

struct transport *transport_new(struct ev_loop *loop, enum signalling protocol,
				transport_receive_fn *receive, void *context)
{
	struct transport *transport = calloc(1, sizeof(*transport));

	if (!transport)
		return NULL;
	transport->loop = loop;
	transport->protocol = protocol;
	transport->receive = receive;
	transport->context = context;
	ev_prepare_init(&transport->flush, on_flush);
	/* The lowest priority runs last, after whatever else may still queue a message. */
	ev_set_priority(&transport->flush, EV_MINPRI);
	ev_prepare_start(loop, &transport->flush);
	if (datagrams_init(&transport->inbox) == 0 && datagrams_init(&transport->outbox) == 0)
		return transport;
	transport_free(transport);
	return NULL;
}

void transport_free(struct transport *transport)
{
	if (!transport)
		return;
	datagrams_flush(&transport->outbox);
	ev_prepare_stop(transport->loop, &transport->flush);
	for (size_t i = 0; i < transport->count; i++) {
		ev_io_stop(transport->loop, &transport->listeners[i].io);
		close(transport->listeners[i].io.fd);
	}
	datagrams_fini(&transport->inbox);
	datagrams_fini(&transport->outbox);
	free(transport);
}

/* Notes in `path` which of the two checksums it was, so that the answer can use the same. */
static bool checksum_is_right(struct signal_path *path, struct bytes wire)
{
	/* Over IPv4 the field is unused, and UDP has a checksum of its own (RFC 5844 4). */
	if (path->remote.family == AF_INET)
		return true;
	if (csum_l4(&path->remote, &path->local, IPPROTO_MH, wire) == 0)
		return true;
	path->checksum_next_header = STAROS_NEXT_HEADER;
	return csum_l4(&path->remote, &path->local, STAROS_NEXT_HEADER, wire) == 0;
}

/* The socket does not give the packet's IPv6 header, so a like one is quoted. */
static void send_parameter_problem(struct transport *transport, const struct datagram *cause,
				   int offset)
{
	struct datagram to = { .remote.address = cause->remote.address, .local = cause->local };
	int fd = socket(AF_INET6, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_ICMPV6);
	struct wr w;

	if (fd < 0)
		return;
	w = datagrams_begin(&transport->outbox, fd);
	wr_u8(&w, ICMP6_PARAM_PROB);
	wr_u8(&w, ICMP6_PARAMPROB_HEADER);
	wr_u16(&w, 0); /* the kernel fills in the checksum */
	wr_u32(&w, IP6_HEADER_LEN + (uint32_t)offset);
	put_ip(&w, &cause->remote.address, &cause->local, IPPROTO_MH, QUOTED_HOP_LIMIT,
	       cause->traffic_class, cause->len);
	wr_copy(&w, cause->at, MIN(cause->len, IP6_MIN_MTU - IP6_HEADER_LEN - w.len));
	datagrams_queue(&transport->outbox, &w, &to);
	datagrams_flush(&transport->outbox);
	close(fd);
}

static bool is_between_routable_ipv6(const struct datagram *datagram)
{
	return datagram->local.family == AF_INET6 && ip6_is_routable(&datagram->local.v6) &&
	       ip6_is_routable(&datagram->remote.address.v6);
}

/* A wrong Payload Proto or Header Len field earns an ICMPv6 error (RFC 6275 9.2). */
static void report_any_problem(struct transport *transport, const struct datagram *datagram)
{
	int offset = mh_problem_offset(bytes_of(datagram->at, datagram->len));

	if (offset < 0 || !is_between_routable_ipv6(datagram))
		return;
	if (bucket_take(&transport->problems, clock_now_ms(), PROBLEMS_PER_SECOND,
			PROBLEMS_PER_SECOND))
		send_parameter_problem(transport, datagram, offset);
}

/*
 * The socket that serves an address, or -1. It is the first that could, since a socket for all
 * addresses may have been added after those for one.
 */
static int covering_socket(const struct transport *transport, const struct ipaddr *local)
{
	const struct ipaddr wildcard = { .family = local->family };

	for (size_t i = 0; i < transport->count; i++) {
		const struct listener *listener = &transport->listeners[i];

		if (ipaddr_equal(&listener->local, local) ||
		    ipaddr_equal(&listener->local, &wildcard))
			return listener->io.fd;
	}
	return -1;
}

/* False after a counted drop. */
static bool check_mobility_header(struct transport *transport, const struct datagram *datagram,
				  struct signal_path *path)
{
	if (datagram->len < MH_MIN ||
	    !checksum_is_right(path, bytes_of(datagram->at, datagram->len))) {
		transport->counters[BAD_CHECKSUMS]++;
		return false;
	}
	report_any_problem(transport, datagram);
	/* A signature is computed with the checksum zeroed (RFC 4285 5). */
	store_be16(datagram->at + MH_CHECKSUM_OFFSET, 0);
	return true;
}

static void handle_datagram(struct transport *transport, const struct datagram *datagram)
{
	struct signal_path path = {
		.local = datagram->local,
		.remote = datagram->remote.address,
		.remote_port = datagram->remote.port,
	};

	if (transport->protocol == SIGNALLING_PMIP &&
	    !check_mobility_header(transport, datagram, &path))
		return;
	transport->receive(transport->context, &path, bytes_of(datagram->at, datagram->len));
}

static void on_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct transport *transport = io->data;
	int count = datagrams_receive(&transport->inbox, io->fd);

	for (int i = 0; i < count; i++) {
		struct datagram datagram = datagrams_get(&transport->inbox, i);

		/* Each raw socket that covers the address gets a copy, and only one may count. */
		if (is_raw(transport, datagram.local.family) &&
		    covering_socket(transport, &datagram.local) != io->fd)
			continue;
		handle_datagram(transport, &datagram);
	}
}

static int open_socket(const struct transport *transport, const struct ipaddr *local,
		       bool may_be_absent)
{
	uint16_t port = 0;
	int fd;
	int rc;

	if (is_raw(transport, local->family))
		fd = datagram_socket(AF_INET6, SOCK_RAW, IPPROTO_MH);
	else
		fd = datagram_socket(local->family, SOCK_DGRAM, 0);
	if (fd < 0)
		return fd;

	if (is_raw(transport, local->family)) {
		/* The kernel knows only one of the two checksums, so it must check neither. */
		socket_set(fd, IPPROTO_IPV6, IPV6_CHECKSUM, -1);
	} else {
		/* A socket for all addresses may be added beside those for one. */
		socket_set(fd, SOL_SOCKET, SO_REUSEADDR, 1);
		port = facts[transport->protocol].udp_port;
	}
	if (local->family == AF_INET6)
		socket_set(fd, IPPROTO_IPV6, IPV6_FREEBIND, may_be_absent);
	else
		socket_set(fd, IPPROTO_IP, IP_FREEBIND, may_be_absent);
	rc = datagram_bind(fd, local, port);
	if (rc < 0) {
		close(fd);
		return rc;
	}
	return fd;
}

static int add_listener(struct transport *transport, const struct ipaddr *local, bool may_be_absent,
			struct error *error)
{
	struct listener *listener;
	int fd = -EMFILE;

	if (covering_socket(transport, local) >= 0)
		return 0;
	if (transport->count < TRANSPORT_SOCKETS_MAX)
		fd = open_socket(transport, local, may_be_absent);
	if (fd < 0) {
		const char *advice = fd == -EPERM ? "; run as root, or with CAP_NET_RAW" : "";

		return error_set(error, fd, "cannot listen for %s on %s: %s%s",
				 facts[transport->protocol].name, ipaddr_text(local).s,
				 strerror(-fd), advice);
	}
	listener = &transport->listeners[transport->count];
	listener->local = *local;
	ev_io_init(&listener->io, on_readable, fd, EV_READ);
	listener->io.data = transport;
	ev_io_start(transport->loop, &listener->io);
	transport->count++;
	return 0;
}

int transport_listen(struct transport *transport, const struct ipaddr *local, struct error *error)
{
	return add_listener(transport, local, false, error);
}

int transport_await(struct transport *transport, const struct ipaddr *local, struct error *error)
{
	return add_listener(transport, local, true, error);
}

void transport_send(struct transport *transport, const struct signal_path *path, struct bytes wire)
{
	struct wr w = datagrams_begin(&transport->outbox, covering_socket(transport, &path->local));
	struct datagram to = { .remote.address = path->remote, .local = path->local };
	uint8_t next_header = path->checksum_next_header ? path->checksum_next_header : IPPROTO_MH;

	wr_bytes(&w, wire);
	if (is_raw(transport, path->remote.family))
		csum_store(w.start + MH_CHECKSUM_OFFSET,
			   csum_l4(&path->local, &path->remote, next_header, wire));
	else if (path->remote_port)
		to.remote.port = path->remote_port;
	else
		to.remote.port = facts[transport->protocol].udp_port;
	datagrams_queue(&transport->outbox, &w, &to);
}

struct counter_set transport_counters(struct transport *transport)
{
	for (size_t i = 0; i < transport->count; i++) {
		struct listener *listener = &transport->listeners[i];

		transport->counters[OVERRUNS] +=
			socket_overruns(listener->io.fd, &listener->overruns);
	}
	return (struct counter_set){ .info = facts[transport->protocol].counters,
				     .values = transport->counters,
				     .count = facts[transport->protocol].counter_count };
}
