/* One exchange on the control socket (see lib/daemon/control.h). */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "mag/magctl/magctl.h"

#define GOES_ON (-1)
#define LINE_MAX_LEN (1 << 20)
#define ITEM_START "{\"item\":"

static volatile sig_atomic_t interrupted;

static void on_interrupt(int signal UNUSED)
{
	interrupted = true;
}

/* Whether standard output has the start of a JSON array, and not yet its end. */
static bool is_in_array;

void complain(const struct call *call, const char *format, ...)
{
	char text[1024];
	va_list args;
	json_t *error;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	fputs("magctl: ", stderr);
	for (const char *at = text; *at; at++)
		fputc((unsigned char)*at < ' ' ? '?' : *at, stderr);
	fputc('\n', stderr);
	if (!call->json)
		return;
	error = json_pack("{ss}", "error", text);
	if (!error) /* it is not UTF-8 */
		error = json_pack("{ss}", "error", text_escape(bytes_str(text)).s);
	fputs(is_in_array ? ",\n" : "", stdout);
	json_dumpf(error, stdout, JSON_COMPACT);
	puts(is_in_array ? "\n]" : "");
	json_decref(error);
}

/* Returns the socket that the answer comes on, or -1 with errno set. */
static int send_request(const struct call *call, const json_t *request)
{
	struct sockaddr_un address = { AF_UNIX };
	struct timeval patience = { .tv_sec = call->timeout_s };
	char line[8192];
	size_t len = json_dumpb(request, line, sizeof(line) - 1, JSON_COMPACT);
	int fd;

	len = MIN(len, sizeof(line) - 1);
	line[len++] = '\n';
	errno = ENAMETOOLONG;
	if (!text_copy(address.sun_path, sizeof(address.sun_path), bytes_str(call->socket)))
		return -1;
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return -1;
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
	if (connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0) {
		close(fd);
		return -1;
	}
	send(fd, line, len, MSG_NOSIGNAL); /* if it fails, the answer says why */
	return fd;
}

static int half_timeout_ms(const struct call *call)
{
	return (int)call->timeout_s * 500;
}

/* An answer may rightly take long, so a second request tells a busy daemon from a stopped one. */
static bool is_responding(const struct call *call)
{
	json_t *request = json_pack("{ss}", "command", "status");
	struct pollfd answer = { send_request(call, request), POLLIN };
	bool is_gone = answer.fd < 0 && errno != EAGAIN; /* the first socket will tell */
	bool responds = answer.fd >= 0 && poll(&answer, 1, half_timeout_ms(call)) != 0;

	json_decref(request);
	if (answer.fd >= 0)
		close(answer.fd);
	return responds || is_gone;
}

static int give_up(const struct call *call)
{
	complain(call, "the daemon has not responded for %u s; is it stopped or stuck?",
		 call->timeout_s);
	return EXIT_FAILURE;
}

static int take_item(const struct call *call, const json_t *item, long *items)
{
	if (has(item, "listening")) {
		fputs("magctl: listening; Ctrl-C ends it\n", stderr);
		return GOES_ON;
	}
	pcapng_add(item);
	if (call->json) {
		json_dumpf(item, stdout, JSON_COMPACT);
		putchar('\n');
	} else if (has(item, "lost")) {
		printf("(%s lines were lost, as they came faster than they were read)\n",
		       text_of(item, "lost").s);
	} else if (call->view->item) {
		call->view->item(item);
	}
	if (call->view->endless)
		fflush(stdout);
	return ++*items == call->count ? EXIT_SUCCESS : GOES_ON;
}

static int take_end(const struct call *call, const json_t *line, long items)
{
	const json_t *result = json_object_get(line, "result");
	const char *error = json_string_value(json_object_get(line, "error"));

	if (!result) {
		complain(call, "%s", error ? error : "the answer cannot be read");
		return EXIT_FAILURE;
	}
	if (call->json && call->view->item && !call->view->endless) {
		puts(items ? "\n]" : "[]");
	} else if (call->json) {
		json_dumpf(result, stdout, call->view->endless ? JSON_COMPACT : JSON_INDENT(2));
		putchar('\n');
	} else if (call->view->result) {
		call->view->result(result);
	}
	return json_is_false(json_object_get(result, "ok")) ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int take_line(const struct call *call, struct bytes text, long *items)
{
	size_t start = strlen(ITEM_START);
	json_t *line;
	int status;

	/* A million items are passed on as they are, unparsed. */
	if (call->json && !call->view->endless && text.len > start + 2 &&
	    memcmp(text.at, ITEM_START, start) == 0) {
		fputs((*items)++ ? ",\n" : "[\n", stdout);
		is_in_array = true;
		fwrite(text.at + start, 1, text.len - start - strlen("}\n"), stdout);
		return GOES_ON;
	}
	line = json_loadb((const char *)text.at, text.len, 0, NULL);
	status = has(line, "item") ? take_item(call, json_object_get(line, "item"), items)
				   : take_end(call, line, *items);
	json_decref(line);
	return status;
}

/* What has come from the daemon, and is not yet a whole line. */
struct input {
	uint8_t buffer[LINE_MAX_LEN];
	size_t len;
	long items;
};

static int take_input(const struct call *call, int fd, struct input *in)
{
	ssize_t got = read(fd, in->buffer + in->len, sizeof(in->buffer) - in->len);
	int status = GOES_ON;
	size_t start = 0;
	const uint8_t *end;

	if (got <= 0) {
		complain(call, "the daemon closed the connection");
		return EXIT_FAILURE;
	}
	in->len += (size_t)got;
	while (status == GOES_ON && (end = memchr(in->buffer + start, '\n', in->len - start))) {
		size_t len = (size_t)(end + 1 - in->buffer) - start;

		status = take_line(call, bytes_of(in->buffer + start, len), &in->items);
		start += len;
	}
	in->len -= start;
	memmove(in->buffer, in->buffer + start, in->len);
	return status;
}

static int take_answer(const struct call *call, int fd, int keys)
{
	static struct input input;
	struct pollfd watched[] = { { fd, POLLIN }, { keys, POLLIN } };
	int status = GOES_ON;

	while (status == GOES_ON && !interrupted) {
		int ready = poll(watched, ARRAY_SIZE(watched), half_timeout_ms(call));

		if (ready == 0 && !is_responding(call))
			status = give_up(call);
		else if (ready > 0 && watched[1].revents && keys_say_quit())
			status = EXIT_SUCCESS;
		else if (ready > 0 && watched[0].revents)
			status = take_input(call, fd, &input);
	}
	return status == GOES_ON ? EXIT_SUCCESS : status;
}

int call_daemon(const struct call *call)
{
	struct sigaction action = { .sa_handler = on_interrupt };
	int fd = send_request(call, call->request);
	int status;

	if (fd < 0 && errno == EAGAIN)
		return give_up(call);
	if (fd < 0) {
		complain(call, "%s: %s; %s", call->socket, strerror(errno),
			 errno == EACCES ? "run as root or as magd's user"
					 : "is magd running? Its control_socket goes after -s");
		return EXIT_FAILURE;
	}
	if (call->view->endless) {
		sigaction(SIGINT, &action, NULL);
		sigaction(SIGTERM, &action, NULL);
	}
	status = take_answer(call, fd, call->view->takes_keys ? keys_begin() : -1);
	keys_end();
	close(fd);
	return status;
}
