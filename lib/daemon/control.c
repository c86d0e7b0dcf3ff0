#include "lib/daemon/control.h"

#include <errno.h>
#include <libgen.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "lib/base/clock.h"
#include "lib/base/slab.h"

#define ACCEPT_PAUSE_S 0.1

struct client {
	ev_io io;
	struct control *control; /* NULL: the place is free */
	uint64_t progress_ms;
	bool asked, done;
	bool mute; /* it has shut down its sending side, and still reads */
	const struct job_type *job_type;
	void *job;
	char *buffer; /* the request, and then the backlog */
	size_t len, sent;
	json_int_t lost;
};

struct control {
	struct ev_loop *loop;
	ev_io io;
	ev_timer pause;
	struct sockaddr_un address;
	const struct command *commands;
	void *context;
	struct client clients[CONTROL_CLIENTS_MAX];
};

static void watch(struct client *c)
{
	bool has_work = c->len > c->sent || c->done || (c->job_type && c->job_type->step);
	int events = (c->mute ? 0 : EV_READ) | (c->asked && has_work ? EV_WRITE : 0);

	if (ev_is_active(&c->io) && (c->io.events & (EV_READ | EV_WRITE)) == events)
		return;
	ev_io_stop(c->control->loop, &c->io);
	ev_io_modify(&c->io, events);
	ev_io_start(c->control->loop, &c->io);
}

static void drop_client(struct client *c)
{
	c->done = true;
	if (c->job_type && c->job_type->end)
		c->job_type->end(c->job);
	ev_io_stop(c->control->loop, &c->io);
	close(c->io.fd);
	free(c->job);
	pages_release(c->buffer, CONTROL_BACKLOG_MAX);
	*c = (struct client){ 0 };
}

/* Some room is kept for the last line. */
static bool put_line(struct client *c, const char *kind, json_t *value, size_t spare)
{
	json_t *line = json_pack("{so?}", kind, value);
	size_t room = CONTROL_BACKLOG_MAX - MIN(c->len + spare, CONTROL_BACKLOG_MAX);
	size_t len =
		line && !c->done ? json_dumpb(line, c->buffer + c->len, room, JSON_COMPACT) : 0;

	json_decref(line);
	if (len == 0 || len >= room)
		return false;
	c->len += len;
	c->buffer[c->len++] = '\n';
	return true;
}

void client_item(struct client *c, json_t *item)
{
	const size_t spare = CONTROL_BACKLOG_MAX / 8;

	if (c->lost && put_line(c, "item", json_pack("{sI}", "lost", c->lost), spare))
		c->lost = 0;
	c->lost += !put_line(c, "item", item, spare);
	watch(c);
}

static void finish(struct client *c, const char *kind, json_t *value)
{
	put_line(c, kind, value, 0);
	c->done = true;
	watch(c);
}

void client_reply(struct client *c, json_t *result)
{
	finish(c, "result", result);
}

void client_refuse(struct client *c, const char *format, ...)
{
	char text[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	finish(c, "error", json_of_text(text));
}

void *client_start_job(struct client *c, const struct job_type *type)
{
	c->job = calloc(1, type->size);
	if (c->job)
		c->job_type = type;
	else
		client_refuse(c, "out of memory");
	return c->job;
}

static void dispatch(struct client *c, size_t len)
{
	json_t *request = json_loadb(c->buffer, len, JSON_REJECT_DUPLICATES, NULL);
	const char *name = request_text(request, "command");
	const struct command *command = c->control->commands;

	c->asked = true;
	c->len = 0;
	while (name && command->name && strcmp(command->name, name) != 0)
		command++;
	if (!name)
		client_refuse(c,
			      "a request is one line of JSON of at most %d bytes, such as "
			      "{\"command\": \"status\"}",
			      CONTROL_REQUEST_MAX);
	else if (!command->name)
		client_refuse(c, "this daemon has no command \"%s\"", name);
	else
		command->run(c->control->context, c, request);
	json_decref(request);
}

/* False if the client has gone. */
static bool receive(struct client *c)
{
	char ignored[256];
	ssize_t got = c->asked ? read(c->io.fd, ignored, sizeof(ignored))
			       : read(c->io.fd, c->buffer + c->len, CONTROL_REQUEST_MAX - c->len);
	const char *end;

	if (got == 0 && c->asked) {
		c->mute = true;
		return poll(&(struct pollfd){ c->io.fd }, 1, 0) == 0;
	}
	if (got <= 0 || c->asked)
		return got > 0 || (got < 0 && errno == EAGAIN);
	c->len += (size_t)got;
	end = memchr(c->buffer, '\n', c->len);
	if (end || c->len == CONTROL_REQUEST_MAX)
		dispatch(c, end ? (size_t)(end - c->buffer) : 0);
	return true;
}

/* False if the client has gone, or has had everything. */
static bool transmit(struct client *c)
{
	ssize_t sent;

	if (c->len == 0 && !c->done && c->job_type && c->job_type->step)
		c->job_type->step(c->job);
	sent = c->len ? send(c->io.fd, c->buffer + c->sent, c->len - c->sent, MSG_NOSIGNAL) : 0;
	if (sent < 0)
		return errno == EAGAIN;
	c->progress_ms = clock_now_ms();
	c->sent += (size_t)sent;
	if (c->sent == c->len)
		c->len = c->sent = 0;
	return !c->done || c->len > 0;
}

static void on_client(struct ev_loop *loop UNUSED, ev_io *io, int events)
{
	struct client *c = (struct client *)io;

	if ((events & EV_READ && !receive(c)) || (c->asked && !transmit(c)))
		drop_client(c);
	else
		watch(c);
}

static struct client *drop_most_stalled(struct control *control)
{
	struct client *stalled = NULL;

	for (struct client *c = control->clients; c < control->clients + CONTROL_CLIENTS_MAX; c++)
		if (c->control && (!c->asked || c->mute || c->len > 0) &&
		    (!stalled || c->progress_ms < stalled->progress_ms))
			stalled = c;
	if (stalled)
		drop_client(stalled);
	return stalled;
}

static struct client *find_place(struct control *control)
{
	for (struct client *c = control->clients; c < control->clients + CONTROL_CLIENTS_MAX; c++)
		if (!c->control)
			return c;
	return drop_most_stalled(control);
}

static void on_pause_over(struct ev_loop *loop, ev_timer *timer, int events UNUSED)
{
	ev_io_start(loop, &CONTAINER_OF(timer, struct control, pause)->io);
}

/* The client stays in the backlog and the socket readable, so trying on would spin the loop. */
static void pause_accepting(struct control *control, int error)
{
	log_warning("control socket: a client has to wait: %s", strerror(error));
	ev_io_stop(control->loop, &control->io);
	ev_timer_set(&control->pause, ACCEPT_PAUSE_S, 0);
	ev_timer_start(control->loop, &control->pause);
}

static void on_connection(struct ev_loop *loop, ev_io *io, int events UNUSED)
{
	static const char busy[] = "{\"error\":\"too many clients; close a trace or events\"}\n";
	struct control *control = CONTAINER_OF(io, struct control, io);
	int fd = accept4(io->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	int error = fd < 0 ? errno : 0;
	struct client *c = fd >= 0 ? find_place(control) : NULL;
	char *buffer = c ? pages_reserve(CONTROL_BACKLOG_MAX) : NULL;

	/* A stalled client's descriptor serves the next try. */
	if (error && error != EAGAIN && error != ECONNABORTED && !drop_most_stalled(control))
		pause_accepting(control, error);
	if (buffer) {
		*c = (struct client){ .control = control,
				      .progress_ms = clock_now_ms(),
				      .buffer = buffer };
		ev_io_init(&c->io, on_client, fd, EV_READ);
		ev_io_start(loop, &c->io);
	} else if (fd >= 0) {
		send(fd, busy, strlen(busy), MSG_NOSIGNAL);
		close(fd);
	}
}

/* Replaces a socket that nobody listens on, and never any other kind of file. */
static int listen_at(int fd, const struct sockaddr_un *address, const struct account *owner)
{
	struct sockaddr_un folder = *address;
	struct stat st;
	mode_t mask;
	int rc;

	mkdir(dirname(folder.sun_path), 0755);
	if (lstat(address->sun_path, &st) == 0 && S_ISSOCK(st.st_mode)) {
		if (connect(fd, (const struct sockaddr *)address, sizeof(*address)) == 0 ||
		    errno == EAGAIN)
			return -EADDRINUSE;
		unlink(address->sun_path);
	}
	mask = umask(0177);
	rc = bind(fd, (const struct sockaddr *)address, sizeof(*address));
	umask(mask);
	if (rc < 0 || (owner->name && lchown(address->sun_path, owner->uid, owner->gid) < 0) ||
	    listen(fd, CONTROL_CLIENTS_MAX) < 0)
		return -errno;
	return 0;
}

int control_open(struct ev_loop *loop, const char *path, const struct account *owner,
		 const struct command *commands, void *context, struct control **out,
		 struct error *error)
{
	struct control *control = calloc(1, sizeof(*control));
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	int rc = fd < 0 ? -errno : -ENOMEM;

	if (control && fd >= 0) {
		control->address.sun_family = AF_UNIX;
		snprintf(control->address.sun_path, sizeof(control->address.sun_path), "%s", path);
		rc = listen_at(fd, &control->address, owner);
	}
	if (rc < 0 || !control) {
		if (fd >= 0)
			close(fd);
		free(control);
		return error_set(error, rc, "control_socket %s: %s", path, strerror(-rc));
	}
	control->loop = loop;
	control->commands = commands;
	control->context = context;
	ev_io_init(&control->io, on_connection, fd, EV_READ);
	ev_io_start(loop, &control->io);
	ev_init(&control->pause, on_pause_over);
	*out = control;
	return 0;
}

void control_close(struct control *control)
{
	if (!control)
		return;
	for (struct client *c = control->clients; c < control->clients + CONTROL_CLIENTS_MAX; c++)
		if (c->control)
			drop_client(c);
	ev_io_stop(control->loop, &control->io);
	ev_timer_stop(control->loop, &control->pause);
	close(control->io.fd);
	unlink(control->address.sun_path);
	free(control);
}
