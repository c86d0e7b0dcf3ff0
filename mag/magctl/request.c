/* One exchange on the control socket: sends the request, and cuts the answer into lines. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "mag/magctl/magctl.h"

/* No line is longer than the daemon's CONTROL_BACKLOG_MAX. */
#define LINE_MAX_LEN (1 << 20)

static volatile sig_atomic_t interrupted;

static void on_interrupt(int signal UNUSED)
{
	interrupted = true;
}

/* Returns the socket, or -1 with errno set. EAGAIN means that the daemon accepts no client. */
static int connect_to_daemon(const struct call *call)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	struct timeval timeout = { .tv_sec = call->timeout_s };
	int fd;

	if (!text_copy(address.sun_path, sizeof(address.sun_path), bytes_str(call->socket))) {
		errno = ENAMETOOLONG;
		return -1;
	}
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return -1;
	/* This also bounds connect(), which waits while the daemon's listen queue is full. */
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
	if (connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0) {
		close(fd);
		return -1;
	}
	return fd;
}

/* A failure to send is not reported, because the answer or the closed socket says why. */
static void send_request(int fd, const json_t *request)
{
	char *text = json_dumps(request, JSON_COMPACT);

	if (text)
		send(fd, text, strlen(text), MSG_NOSIGNAL);
	send(fd, "\n", 1, MSG_NOSIGNAL);
	free(text);
}

/* Half of the timeout is spent on the answer, and the other half in is_responding(). */
static int half_timeout_ms(const struct call *call)
{
	return (int)call->timeout_s * 1000 / 2;
}

/* An answer may rightly take long, so a second request tells a busy daemon from a stopped one. */
static bool is_responding(const struct call *call)
{
	struct pollfd answer = { .fd = connect_to_daemon(call), .events = POLLIN };
	json_t *request;
	bool has_timed_out;

	/* If the daemon has gone, the first socket is about to say so. */
	if (answer.fd < 0)
		return errno != EAGAIN;
	request = json_pack("{ss}", "command", "status");
	send_request(answer.fd, request);
	json_decref(request);
	has_timed_out = poll(&answer, 1, half_timeout_ms(call)) == 0;
	close(answer.fd);
	return !has_timed_out;
}

static int give_up(const struct call *call)
{
	complain(call, "the daemon has not responded for %u s; is it stopped or stuck?",
		 call->timeout_s);
	return EXIT_FAILURE;
}

/* What has come from the daemon, and is not yet a whole line. */
struct input {
	uint8_t buffer[LINE_MAX_LEN];
	size_t len;
};

static int take_whole_lines(const struct call *call, struct input *input)
{
	struct rd unread = rd_of(bytes_of(input->buffer, input->len));
	int status = ANSWER_GOES_ON;

	while (status == ANSWER_GOES_ON) {
		const uint8_t *newline = memchr(unread.at, '\n', unread.left);

		if (!newline)
			break;
		status = answer_take_line(call,
					  rd_bytes(&unread, (size_t)(newline + 1 - unread.at)));
		/* A stream would otherwise run on for ever with nowhere to go. main() says why. */
		if (ferror(stdout) || pcapng_has_failed())
			status = EXIT_FAILURE;
	}
	memmove(input->buffer, unread.at, unread.left);
	input->len = unread.left;
	return status;
}

static int read_input(const struct call *call, int fd, struct input *input)
{
	size_t room = sizeof(input->buffer) - input->len;
	ssize_t got;

	if (room == 0) {
		complain(call, "a line of the answer is longer than 1 MiB; is this magd's socket?");
		return EXIT_FAILURE;
	}
	got = read(fd, input->buffer + input->len, room);
	if (got <= 0) {
		complain(call, "the daemon closed the connection");
		return EXIT_FAILURE;
	}
	input->len += (size_t)got;
	return take_whole_lines(call, input);
}

/* `keyboard` may be -1, which poll() ignores. */
static int read_answer(const struct call *call, int fd, int keyboard)
{
	enum { DAEMON, KEYBOARD };
	static struct input input;
	struct pollfd watched[] = {
		[DAEMON] = { .fd = fd, .events = POLLIN },
		[KEYBOARD] = { .fd = keyboard, .events = POLLIN },
	};

	while (!interrupted) {
		int ready = poll(watched, ARRAY_SIZE(watched), half_timeout_ms(call));
		int status = ANSWER_GOES_ON;

		if (ready == 0 && !is_responding(call))
			return give_up(call);
		if (ready <= 0)
			continue;
		if (watched[KEYBOARD].revents && keyboard_wants_quit())
			break;
		if (watched[DAEMON].revents)
			status = read_input(call, fd, &input);
		if (status != ANSWER_GOES_ON)
			return status;
	}
	return EXIT_SUCCESS;
}

static int report_no_connection(const struct call *call, int error)
{
	const char *advice = "is magd running? Its control_socket goes after -s";

	if (error == EAGAIN)
		return give_up(call);
	if (error == EACCES)
		advice = "run as root or as magd's user";
	complain(call, "%s: %s; %s", call->socket, strerror(error), advice);
	return EXIT_FAILURE;
}

/* Ctrl-C is the normal end of a stream, so it must restore the terminal and exit with 0. */
static void catch_interrupts(void)
{
	struct sigaction action = { .sa_handler = on_interrupt };

	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
}

int call_daemon(const struct call *call)
{
	int fd = connect_to_daemon(call);
	int keyboard = -1;
	int status;

	if (fd < 0)
		return report_no_connection(call, errno);
	send_request(fd, call->request);
	if (call->view->is_stream)
		catch_interrupts();
	/* With the output in a pipe, the keys belong to the pager at its end. */
	if (call->view->takes_keys && isatty(STDOUT_FILENO))
		keyboard = keyboard_open();
	status = read_answer(call, fd, keyboard);
	keyboard_close();
	close(fd);
	return status;
}
