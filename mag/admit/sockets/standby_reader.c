#include "mag/admit/sockets/standby_reader.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lib/base/file.h"
#include "mag/admit/admit.h"

#define PATIENCE_MS 500
#define CHECK_IN UINT32_MAX /* in place of a socket's number */

union fd_space {
	struct cmsghdr header;
	char space[CMSG_SPACE(sizeof(int))];
};

static bool send_number(int channel, uint32_t number, int fd)
{
	struct iovec iov = { &number, sizeof(number) };
	struct msghdr message = { .msg_iov = &iov, .msg_iovlen = 1 };
	union fd_space control = { .header = { .cmsg_len = CMSG_LEN(sizeof(int)),
					       .cmsg_level = SOL_SOCKET,
					       .cmsg_type = SCM_RIGHTS } };

	if (fd >= 0) {
		memcpy(CMSG_DATA(&control.header), &fd, sizeof(fd));
		message.msg_control = &control;
		message.msg_controllen = sizeof(control);
	}
	return sendmsg(channel, &message, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0;
}

/* In the child. It ends with magd, however that ends. */
static void take_order(int channel, struct pollfd sockets[BSS_MAX])
{
	uint32_t number = CHECK_IN;
	struct iovec iov = { &number, sizeof(number) };
	union fd_space control = { 0 };
	struct msghdr message = { .msg_iov = &iov,
				  .msg_iovlen = 1,
				  .msg_control = &control,
				  .msg_controllen = sizeof(control) };

	if (recvmsg(channel, &message, 0) <= 0)
		_exit(0);
	if (number >= BSS_MAX)
		return;
	if (sockets[number].fd >= 0)
		close(sockets[number].fd);
	sockets[number].fd = -1;
	if (message.msg_controllen >= CMSG_LEN(sizeof(int)))
		memcpy(&sockets[number].fd, CMSG_DATA(&control.header), sizeof(int));
}

/* In the child. `polled` is the channel and then the sockets. */
static void stand_in(struct pollfd polled[1 + BSS_MAX])
{
	bool told = false;
	char byte;

	while (poll(polled, 1 + BSS_MAX, -1) > 0 && !polled[0].revents) {
		if (!told)
			told = send_number(polled[0].fd, CHECK_IN, -1);
		for (size_t i = 1; i <= BSS_MAX; i++)
			if (polled[i].revents)
				recv(polled[i].fd, &byte, sizeof(byte), MSG_DONTWAIT);
	}
}

/* The daemon has threads, so the child makes nothing but system calls. */
__attribute__((noreturn)) static void run_child(int channel)
{
	struct pollfd polled[1 + BSS_MAX];
	sigset_t all;

	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, NULL);
	prctl(PR_SET_NAME, "hostapd-reader");
	/* Holding any other descriptor would keep a lock or a port from the next magd. */
	dup2(channel, 0);
	file_close_from(1);
	for (size_t i = 0; i <= BSS_MAX; i++)
		polled[i] = (struct pollfd){ .fd = i == 0 ? 0 : -1, .events = POLLIN };
	for (;;) {
		if (poll(polled, 1, PATIENCE_MS) == 0)
			stand_in(polled);
		else
			take_order(polled[0].fd, polled + 1);
	}
}

static void start(struct standby_reader *reader)
{
	int ends[2];
	pid_t pid = -1;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) == 0) {
		pid = fork();
		if (pid == 0)
			run_child(ends[1]);
		close(ends[1]);
		if (pid < 0)
			close(ends[0]);
	}
	if (pid < 0)
		log_warning("hostapd will wait for magd whenever that is held up: %s",
			    strerror(errno));
	else
		*reader = (struct standby_reader){ pid, ends[0] };
}

void standby_reader_set(struct standby_reader *reader, unsigned number, int fd)
{
	if (!reader->pid && fd >= 0)
		start(reader);
	if (reader->pid)
		send_number(reader->channel, number, fd);
}

bool standby_reader_check_in(struct standby_reader *reader)
{
	uint32_t number;
	ssize_t len;

	if (!reader->pid)
		return false;
	send_number(reader->channel, CHECK_IN, -1);
	len = recv(reader->channel, &number, sizeof(number), MSG_DONTWAIT);
	if (len < 0 && errno == EAGAIN)
		return false;
	if (len <= 0)
		standby_reader_stop(reader);
	return true;
}

void standby_reader_stop(struct standby_reader *reader)
{
	if (!reader->pid)
		return;
	close(reader->channel);
	/* It ends by itself now, and libev's default loop may be the one to collect it. */
	waitpid(reader->pid, NULL, WNOHANG);
	reader->pid = 0;
}
