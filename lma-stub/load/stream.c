/*
 * Numbered datagrams in both directions between two hosts, through their own IP stacks. What one
 * end has sent, less what the other has received, is what a handover between them has lost.
 */
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "lma-stub/load/load.h"

#define STREAM_PORT 9009
#define LINGER_US 500000 /* after the last was sent, for those of the other end */
#define STREAM_MAX (1U << 28)

struct stream {
	int fd;
	union sockaddr_any other_end; /* AF_UNSPEC until a listener has heard it */
	uint32_t limit;		      /* of the numbers */
	uint32_t sent;
	uint8_t *seen; /* a bit for each number */
	uint32_t received, highest, reordered;
	uint64_t arrived_us, longest_gap_us;
};

static volatile sig_atomic_t is_stopped;

static void on_signal(int number UNUSED)
{
	is_stopped = true;
}

static void note_arrival(struct stream *stream, uint32_t number, uint64_t arrived_us)
{
	uint8_t bit = (uint8_t)(1U << number % 8);

	if (number >= stream->limit || stream->seen[number / 8] & bit)
		return;
	stream->seen[number / 8] |= bit;
	if (number < stream->highest)
		stream->reordered++;
	stream->highest = MAX(stream->highest, number);
	if (stream->received++ > 0 && arrived_us > stream->arrived_us)
		stream->longest_gap_us =
			MAX(stream->longest_gap_us, arrived_us - stream->arrived_us);
	stream->arrived_us = arrived_us;
}

/* The time is the kernel's, so that a gap is not just this process waiting for a core. */
static bool receive_one(struct stream *stream)
{
	_Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(struct timeval))];
	uint8_t number[sizeof(uint32_t)];
	union sockaddr_any from;
	struct iovec iov = { .iov_base = number, .iov_len = sizeof(number) };
	struct msghdr header = { .msg_name = &from,
				 .msg_namelen = sizeof(from),
				 .msg_iov = &iov,
				 .msg_iovlen = 1,
				 .msg_control = control,
				 .msg_controllen = sizeof(control) };
	ssize_t len = recvmsg(stream->fd, &header, MSG_DONTWAIT);
	const struct cmsghdr *stamp = len == sizeof(number) ? CMSG_FIRSTHDR(&header) : NULL;
	struct timeval arrived;

	if (!stamp)
		return len >= 0;
	if (stream->other_end.any.sa_family == AF_UNSPEC)
		stream->other_end = from;
	memcpy(&arrived, CMSG_DATA(stamp), sizeof(arrived));
	note_arrival(stream, load_be32(number),
		     (uint64_t)arrived.tv_sec * 1000000 + (uint64_t)arrived.tv_usec);
	return true;
}

static void receive_until(struct stream *stream, uint64_t end_us)
{
	struct pollfd readable = { .fd = stream->fd, .events = POLLIN };

	for (uint64_t at_us = now_us(); at_us < end_us; at_us = now_us()) {
		struct timespec wait = { .tv_sec = (time_t)((end_us - at_us) / 1000000),
					 .tv_nsec = (long)((end_us - at_us) % 1000000 * 1000) };

		if (!receive_one(stream))
			ppoll(&readable, 1, &wait, NULL);
	}
}

/* One that the host will not send, for want of a route, is lost like any other. */
static void send_one(struct stream *stream)
{
	uint8_t number[sizeof(uint32_t)];

	store_be32(number, stream->sent++);
	sendto(stream->fd, number, sizeof(number), MSG_DONTWAIT, &stream->other_end.any,
	       sizeof(stream->other_end));
}

static void open_stream(struct stream *stream, const struct plan *plan)
{
	uint64_t limit = (uint64_t)plan->seconds * plan->rate;
	struct ipaddr any = { .family = plan->server.family };

	stream->limit = (uint32_t)MIN(limit, STREAM_MAX);
	stream->seen = calloc(stream->limit / 8 + 1, 1);
	stream->fd = socket(any.family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (!stream->seen || stream->fd < 0 || datagram_bind(stream->fd, &any, STREAM_PORT) < 0 ||
	    socket_set(stream->fd, SOL_SOCKET, SO_TIMESTAMP, 1) < 0)
		die("the stream's socket");
	socket_enlarge(stream->fd);
	if (!plan->listens)
		stream->other_end = sockaddr_of(&plan->server, STREAM_PORT);
}

bool run_stream(const struct plan *plan)
{
	struct sigaction stop = { .sa_handler = on_signal };
	struct stream stream = { 0 };
	uint64_t began_us;

	open_stream(&stream, plan);
	sigaction(SIGINT, &stop, NULL);
	sigaction(SIGTERM, &stop, NULL);
	if (plan->listens)
		fputs("magd-load: listening\n", stderr);
	while (stream.other_end.any.sa_family == AF_UNSPEC && !is_stopped)
		if (!receive_one(&stream))
			poll(&(struct pollfd){ .fd = stream.fd, .events = POLLIN }, 1,
			     RECEIVE_WAIT_MS);

	for (began_us = now_us(); stream.sent < stream.limit && !is_stopped;) {
		send_one(&stream);
		receive_until(&stream, began_us + (uint64_t)stream.sent * 1000000 / plan->rate);
	}
	receive_until(&stream, now_us() + LINGER_US);
	printf("{\"sent\": %u, \"received\": %u, \"reordered\": %u, \"longest_gap_us\": %llu}\n",
	       stream.sent, stream.received, stream.reordered,
	       (unsigned long long)stream.longest_gap_us);
	close(stream.fd);
	free(stream.seen);
	return stream.received > 0;
}
