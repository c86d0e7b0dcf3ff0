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
/* Items may not fill this much of the backlog, so that the last line always has room. */
#define LAST_LINE_ROOM (CONTROL_BACKLOG_MAX / 8)

struct client {
	ev_io io;
	struct control *control; /* NULL: the slot is free */
	uint64_t progress_ms;	 /* when it connected, or last took output */
	bool has_asked;		 /* its request has been read */
	bool answered;		 /* the last line has been queued, and nothing may follow it */
	bool half_closed;	 /* it has shut down its sending side, and still reads */
	const struct job_type *job_type;
	void *job;
	char *buffer; /* the request, and then the backlog */
	size_t len;
	size_t sent;
	json_int_t lost; /* items that were left out since the last one that fitted */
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

static bool has_stepping_job(const struct client *client)
{
	return client->job_type && client->job_type->step;
}

/* A writable socket is also what drives a job, and what closes a client that has been answered. */
static bool wants_to_write(const struct client *client)
{
	return client->has_asked &&
	       (client->len > client->sent || client->answered || has_stepping_job(client));
}

static void update_watcher(struct client *client)
{
	int events = 0;

	if (!client->half_closed)
		events |= EV_READ;
	if (wants_to_write(client))
		events |= EV_WRITE;
	if (ev_is_active(&client->io) && (client->io.events & (EV_READ | EV_WRITE)) == events)
		return;
	ev_io_stop(client->control->loop, &client->io);
	ev_io_modify(&client->io, events);
	ev_io_start(client->control->loop, &client->io);
}

static void drop_client(struct client *client)
{
	/* Whatever the job still says while it ends goes nowhere. */
	client->answered = true;
	if (client->job_type && client->job_type->end)
		client->job_type->end(client->job);
	ev_io_stop(client->control->loop, &client->io);
	close(client->io.fd);
	free(client->job);
	pages_release(client->buffer, CONTROL_BACKLOG_MAX);
	*client = (struct client){ 0 };
}

/* Queues {kind: value} unless less than `spare` bytes would stay free. It takes the reference. */
static bool put_line(struct client *client, const char *kind, json_t *value, size_t spare)
{
	json_t *line = json_pack("{so?}", kind, value);
	size_t room = CONTROL_BACKLOG_MAX - MIN(client->len + spare, CONTROL_BACKLOG_MAX);
	size_t len = 0;

	if (line && !client->answered)
		len = json_dumpb(line, client->buffer + client->len, room, JSON_COMPACT);
	json_decref(line);
	if (len == 0 || len >= room)
		return false;
	client->len += len;
	client->buffer[client->len++] = '\n';
	return true;
}

void client_item(struct client *client, json_t *item)
{
	if (client->lost &&
	    put_line(client, "item", json_pack("{sI}", "lost", client->lost), LAST_LINE_ROOM))
		client->lost = 0;
	if (!put_line(client, "item", item, LAST_LINE_ROOM))
		client->lost++;
	update_watcher(client);
}

static void put_last_line(struct client *client, const char *kind, json_t *value)
{
	put_line(client, kind, value, 0);
	client->answered = true;
	update_watcher(client);
}

void client_reply(struct client *client, json_t *result)
{
	put_last_line(client, "result", result);
}

void client_refuse(struct client *client, const char *format, ...)
{
	char text[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	put_last_line(client, "error", json_of_text(text));
}

void *client_start_job(struct client *client, const struct job_type *type)
{
	client->job = calloc(1, type->size);
	if (client->job)
		client->job_type = type;
	else
		client_refuse(client, "out of memory");
	return client->job;
}

static const struct command *find_command(const struct control *control, const char *name)
{
	for (const struct command *command = control->commands; command->name; command++)
		if (strcmp(command->name, name) == 0)
			return command;
	return NULL;
}

/* The request is the first `len` bytes of the buffer, which holds the backlog from now on. */
static void dispatch(struct client *client, size_t len)
{
	json_t *request = json_loadb(client->buffer, len, JSON_REJECT_DUPLICATES, NULL);
	const char *name = request_text(request, "command");
	const struct command *command = name ? find_command(client->control, name) : NULL;

	client->has_asked = true;
	client->len = 0;
	if (command)
		command->run(client->control->context, client, request);
	else if (name)
		client_refuse(client, "this daemon has no command \"%s\"", name);
	else
		client_refuse(client,
			      "a request is one line of JSON of at most %d bytes, such as "
			      "{\"command\": \"status\"}",
			      CONTROL_REQUEST_MAX);
	json_decref(request);
}

/* False if the client has gone. */
static bool read_request(struct client *client)
{
	ssize_t got = read(client->io.fd, client->buffer + client->len,
			   CONTROL_REQUEST_MAX - client->len);
	const char *end;

	if (got < 0)
		return errno == EAGAIN;
	if (got == 0)
		return false;
	client->len += (size_t)got;
	end = memchr(client->buffer, '\n', client->len);
	if (end)
		dispatch(client, (size_t)(end - client->buffer));
	else if (client->len == CONTROL_REQUEST_MAX)
		dispatch(client, 0); /* too long, and so refused like an empty one */
	return true;
}

/* After the request, reading only serves to notice the client leave. False if it has. */
static bool discard_input(struct client *client)
{
	struct pollfd hangup = { .fd = client->io.fd };
	char ignored[256];
	ssize_t got = read(client->io.fd, ignored, sizeof(ignored));

	if (got < 0)
		return errno == EAGAIN;
	if (got > 0)
		return true;
	/* The end of input is also what a client that still reads gives. Only a close hangs up. */
	client->half_closed = true;
	return poll(&hangup, 1, 0) == 0;
}

static bool receive(struct client *client)
{
	if (client->has_asked)
		return discard_input(client);
	return read_request(client);
}

/* False if the client has gone, or has had everything. */
static bool transmit(struct client *client)
{
	/* A job goes on only when the client has read everything, so the client sets the pace. */
	if (client->len == 0 && !client->answered && has_stepping_job(client))
		client->job_type->step(client->job);
	if (client->len > 0) {
		ssize_t sent = send(client->io.fd, client->buffer + client->sent,
				    client->len - client->sent, MSG_NOSIGNAL);

		if (sent < 0)
			return errno == EAGAIN;
		client->sent += (size_t)sent;
	}
	client->progress_ms = clock_now_ms();
	if (client->sent < client->len)
		return true;
	client->len = 0;
	client->sent = 0;
	return !client->answered;
}

static void on_client(struct ev_loop *loop UNUSED, ev_io *io, int events)
{
	struct client *client = CONTAINER_OF(io, struct client, io);
	bool keep = true;

	if (events & EV_READ)
		keep = receive(client);
	if (keep && client->has_asked)
		keep = transmit(client);
	if (keep)
		update_watcher(client);
	else
		drop_client(client);
}

/*
 * Whether the client may be dropped for a new one: it has not asked, or has not read its output, or
 * could have left unnoticed. One that only waits for events is never dropped.
 */
static bool is_stalled(const struct client *client)
{
	return !client->has_asked || client->half_closed || client->len > 0;
}

/* Returns the slot that this frees, or NULL if no client is stalled. */
static struct client *drop_most_stalled(struct control *control)
{
	struct client *oldest = NULL;

	for (size_t i = 0; i < CONTROL_CLIENTS_MAX; i++) {
		struct client *client = &control->clients[i];

		if (!client->control || !is_stalled(client))
			continue;
		if (!oldest || client->progress_ms < oldest->progress_ms)
			oldest = client;
	}
	if (oldest)
		drop_client(oldest);
	return oldest;
}

static struct client *find_slot(struct control *control)
{
	for (size_t i = 0; i < CONTROL_CLIENTS_MAX; i++)
		if (!control->clients[i].control)
			return &control->clients[i];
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

/* False if there is no room for another client. */
static bool add_client(struct control *control, int fd)
{
	struct client *client = find_slot(control);
	char *buffer;

	if (!client)
		return false;
	buffer = pages_reserve(CONTROL_BACKLOG_MAX);
	if (!buffer)
		return false;
	*client = (struct client){
		.control = control,
		.progress_ms = clock_now_ms(),
		.buffer = buffer,
	};
	ev_io_init(&client->io, on_client, fd, EV_READ);
	ev_io_start(control->loop, &client->io);
	return true;
}

static void handle_accept_error(struct control *control, int error)
{
	if (error == EAGAIN || error == ECONNABORTED)
		return;
	/* Descriptors have probably run out, and a stalled client's can serve the next try. */
	if (!drop_most_stalled(control))
		pause_accepting(control, error);
}

static void on_connection(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	static const char busy[] = "{\"error\":\"too many clients; close a trace or events\"}\n";
	struct control *control = CONTAINER_OF(io, struct control, io);
	int fd = accept4(io->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (fd < 0) {
		handle_accept_error(control, errno);
	} else if (!add_client(control, fd)) {
		send(fd, busy, strlen(busy), MSG_NOSIGNAL);
		close(fd);
	}
}

/* Removes a socket that nobody listens on, and never any other kind of file. */
static int remove_stale_socket(int fd, const struct sockaddr_un *address)
{
	struct stat st;

	if (lstat(address->sun_path, &st) < 0 || !S_ISSOCK(st.st_mode))
		return 0;
	/* EAGAIN means that there is a listener, whose backlog is full. */
	if (connect(fd, (const struct sockaddr *)address, sizeof(*address)) == 0 || errno == EAGAIN)
		return -EADDRINUSE;
	unlink(address->sun_path);
	return 0;
}

static int listen_at(int fd, const struct sockaddr_un *address, const struct account *owner)
{
	struct sockaddr_un folder = *address; /* dirname() writes to its argument */
	mode_t mask;
	int rc;

	mkdir(dirname(folder.sun_path), 0755);
	rc = remove_stale_socket(fd, address);
	if (rc < 0)
		return rc;
	/* The socket is born with mode 0600, so that nobody else can connect even for a moment. */
	mask = umask(0177);
	rc = bind(fd, (const struct sockaddr *)address, sizeof(*address));
	umask(mask);
	if (rc < 0)
		return -errno;
	if (owner->name && lchown(address->sun_path, owner->uid, owner->gid) < 0)
		return -errno;
	return listen(fd, CONTROL_CLIENTS_MAX) < 0 ? -errno : 0;
}

/* Returns the descriptor, or a negative errno. */
static int open_listener(const struct sockaddr_un *address, const struct account *owner)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	int rc;

	if (fd < 0)
		return -errno;
	rc = listen_at(fd, address, owner);
	if (rc < 0) {
		close(fd);
		return rc;
	}
	return fd;
}

int control_open(struct ev_loop *loop, const char *path, const struct account *owner,
		 const struct command *commands, void *context, struct control **out,
		 struct error *error)
{
	struct control *control = calloc(1, sizeof(*control));
	int fd = -ENOMEM;

	if (control) {
		control->address.sun_family = AF_UNIX;
		snprintf(control->address.sun_path, sizeof(control->address.sun_path), "%s", path);
		fd = open_listener(&control->address, owner);
	}
	if (fd < 0) {
		free(control);
		return error_set(error, fd, "control_socket %s: %s", path, strerror(-fd));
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
	for (size_t i = 0; i < CONTROL_CLIENTS_MAX; i++)
		if (control->clients[i].control)
			drop_client(&control->clients[i]);
	ev_io_stop(control->loop, &control->io);
	ev_timer_stop(control->loop, &control->pause);
	close(control->io.fd);
	unlink(control->address.sun_path);
	free(control);
}
