/*
 * Each message on the channel is one number. From magd it is that of a socket, with the descriptor
 * to use for it from now on or with none, or else it is a keepalive. From the child, any message
 * says that it has discarded something.
 */
#include "mag/admit/sockets/event_drain.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lib/base/file.h"
#include "mag/admit/admit.h"

#define KEEPALIVE_TIMEOUT_MS 500
#define NO_SOCKET UINT32_MAX /* in place of a socket's number */
#define NO_FD (-1)

/* In the child, the channel is this descriptor, and the first of those that are polled. */
#define CHANNEL 0
#define POLLED_COUNT (1 + BSS_MAX)

union fd_space {
	struct cmsghdr header;
	char space[CMSG_SPACE(sizeof(int))];
};

static bool send_message(int channel, uint32_t number, int fd)
{
	struct iovec iov = { .iov_base = &number, .iov_len = sizeof(number) };
	struct msghdr message = { .msg_iov = &iov, .msg_iovlen = 1 };
	union fd_space control = {
		.header = {
			.cmsg_len = CMSG_LEN(sizeof(int)),
			.cmsg_level = SOL_SOCKET,
			.cmsg_type = SCM_RIGHTS,
		},
	};

	if (fd != NO_FD) {
		memcpy(CMSG_DATA(&control.header), &fd, sizeof(fd));
		message.msg_control = &control;
		message.msg_controllen = sizeof(control);
	}
	return sendmsg(channel, &message, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0;
}

static void child_take_message(struct pollfd sockets[BSS_MAX])
{
	uint32_t number = NO_SOCKET;
	struct iovec iov = { .iov_base = &number, .iov_len = sizeof(number) };
	union fd_space control = { 0 };
	struct msghdr message = {
		.msg_iov = &iov,
		.msg_iovlen = 1,
		.msg_control = &control,
		.msg_controllen = sizeof(control),
	};

	/* The channel closes when magd ends, however that comes about. */
	if (recvmsg(CHANNEL, &message, 0) <= 0)
		_exit(0);
	if (number >= BSS_MAX)
		return;
	if (sockets[number].fd != NO_FD)
		close(sockets[number].fd);
	sockets[number].fd = NO_FD;
	if (message.msg_controllen >= CMSG_LEN(sizeof(int)))
		memcpy(&sockets[number].fd, CMSG_DATA(&control.header), sizeof(int));
}

/* Returns when magd is heard from again. */
static void child_discard_datagrams(struct pollfd polled[POLLED_COUNT])
{
	bool has_told_magd = false;
	char byte;

	while (poll(polled, POLLED_COUNT, -1) > 0 && !polled[CHANNEL].revents) {
		if (!has_told_magd)
			has_told_magd = send_message(CHANNEL, NO_SOCKET, NO_FD);
		/* Reading one byte of a datagram discards the rest. */
		for (size_t i = CHANNEL + 1; i < POLLED_COUNT; i++)
			if (polled[i].revents)
				recv(polled[i].fd, &byte, sizeof(byte), MSG_DONTWAIT);
	}
}

/* The daemon has threads, so the child makes nothing but system calls. */
static _Noreturn void child_run(int channel)
{
	struct pollfd polled[POLLED_COUNT];
	sigset_t all;

	/* A signal to magd's process group must not stop the child as well. */
	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, NULL);
	prctl(PR_SET_NAME, "hostapd-reader");
	/* Holding any other descriptor would keep a lock or a port from the next magd. */
	dup2(channel, CHANNEL);
	file_close_from(CHANNEL + 1);
	for (size_t i = 0; i < POLLED_COUNT; i++)
		polled[i] = (struct pollfd){ .fd = NO_FD, .events = POLLIN };
	polled[CHANNEL].fd = CHANNEL;
	for (;;) {
		if (poll(&polled[CHANNEL], 1, KEEPALIVE_TIMEOUT_MS) == 0)
			child_discard_datagrams(polled);
		else
			child_take_message(&polled[CHANNEL + 1]);
	}
}

/* Returns 0 or a negative errno. */
static int start(struct event_drain *drain)
{
	int ends[2];
	pid_t pid;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
		return -errno;
	pid = fork();
	if (pid < 0) {
		int rc = -errno;

		close(ends[0]);
		close(ends[1]);
		return rc;
	}
	if (pid == 0)
		child_run(ends[1]);
	close(ends[1]);
	*drain = (struct event_drain){ .pid = pid, .channel = ends[0] };
	return 0;
}

void event_drain_add(struct event_drain *drain, unsigned number, int fd)
{
	if (!drain->pid) {
		int rc = start(drain);

		if (rc < 0) {
			log_warning("hostapd will wait for magd whenever that is held up: %s",
				    strerror(-rc));
			return;
		}
	}
	send_message(drain->channel, number, fd);
}

void event_drain_remove(struct event_drain *drain, unsigned number)
{
	if (drain->pid)
		send_message(drain->channel, number, NO_FD);
}

bool event_drain_keepalive(struct event_drain *drain)
{
	uint32_t number;
	ssize_t len;

	if (!drain->pid)
		return false;
	send_message(drain->channel, NO_SOCKET, NO_FD);
	len = recv(drain->channel, &number, sizeof(number), MSG_DONTWAIT);
	if (len < 0 && errno == EAGAIN)
		return false;
	if (len <= 0)
		event_drain_stop(drain);
	return true;
}

void event_drain_stop(struct event_drain *drain)
{
	if (!drain->pid)
		return;
	close(drain->channel);
	/* It ends by itself now, and libev's default loop may be the one to collect it. */
	waitpid(drain->pid, NULL, WNOHANG);
	drain->pid = 0;
}
