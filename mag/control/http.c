/*
 * Serves /metrics and /health from the daemon's own loop. libmicrohttpd has no thread here: it
 * keeps its sockets in an epoll set, and libev watches the one descriptor of that set.
 */
#include <assert.h>
#include <errno.h>
#include <microhttpd.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/base/datagram.h"
#include "mag/control/commands.h"

#define HTTP_CLIENTS_MAX 16U
/* One more is accepted, so that it can take the place of the oldest. */
#define HTTP_SOCKETS_MAX (HTTP_CLIENTS_MAX + 1)
#define IDLE_TIMEOUT_S 10U
/* The version is that of Prometheus's text format. For the other pages it does no harm. */
#define CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

struct http {
	struct endpoint at;
	struct MHD_Daemon *server;
	ev_io io;
	ev_timer timer;
	struct MHD_Connection *clients[HTTP_SOCKETS_MAX]; /* the oldest first */
	unsigned client_count;
	struct census census;
};

/* The write_ functions return the HTTP status. */

static unsigned write_health(const struct magd *magd, FILE *out)
{
	json_t *faults = json_array();
	enum health health = health_check(magd, faults);
	const json_t *fault;
	size_t index;

	json_array_foreach(faults, index, fault)
		fprintf(out, "%s\n", json_string_value(fault));
	json_decref(faults);
	fprintf(out, "%s\n", health_text(health));
	return health == HEALTH_NOT_SERVING ? MHD_HTTP_SERVICE_UNAVAILABLE : MHD_HTTP_OK;
}

static unsigned write_page(struct magd *magd, const char *method, const char *url, FILE *out)
{
	if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
		return MHD_HTTP_METHOD_NOT_ALLOWED;
	if (strcmp(url, "/metrics") == 0) {
		metrics_write(magd, &magd->http->census, out);
		return MHD_HTTP_OK;
	}
	if (strcmp(url, "/health") == 0)
		return write_health(magd, out);
	fputs("There are /metrics and /health.\n", out);
	return MHD_HTTP_NOT_FOUND;
}

static enum MHD_Result respond(struct MHD_Connection *connection, unsigned status, char *page,
			       size_t len)
{
	struct MHD_Response *response =
		MHD_create_response_from_buffer(len, page, MHD_RESPMEM_MUST_COPY);
	enum MHD_Result result;

	if (!response)
		return MHD_NO;
	MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, CONTENT_TYPE);
	/* A 405 must list the methods that are allowed (RFC 9110 15.5.6). */
	if (status == MHD_HTTP_METHOD_NOT_ALLOWED)
		MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
	result = MHD_queue_response(connection, status, response);
	MHD_destroy_response(response);
	return result;
}

/*
 * This answers at its first call, before any body is read. libmicrohttpd then closes the connection
 * after the answer, so that a scraper does not keep one of the few places between its scrapes.
 */
static enum MHD_Result on_request(void *magd, struct MHD_Connection *connection, const char *url,
				  const char *method, const char *version UNUSED,
				  const char *upload UNUSED, size_t *upload_len UNUSED,
				  void **state UNUSED)
{
	enum MHD_Result result = MHD_NO;
	char *page = NULL;
	size_t len = 0;
	FILE *out = open_memstream(&page, &len);
	unsigned status;

	if (!out)
		return MHD_NO;
	status = write_page(magd, method, url, out);
	if (fclose(out) == 0)
		result = respond(connection, status, page, len);
	free(page);
	return result;
}

/*
 * A prompt client is served and gone within moments, so the oldest is the likeliest to be stuck. It
 * goes even if it still sends or reads a little, which would keep the timeout away for ever.
 */
static void displace_oldest(const struct http *http)
{
	const union MHD_ConnectionInfo *info =
		MHD_get_connection_info(http->clients[0], MHD_CONNECTION_INFO_CONNECTION_FD);

	/* libmicrohttpd owns the socket, and closes it on seeing the hang-up. */
	shutdown(info->connect_fd, SHUT_RDWR);
}

static void add_client(struct http *http, struct MHD_Connection *connection)
{
	assert(http->client_count < HTTP_SOCKETS_MAX);
	http->clients[http->client_count++] = connection;
	if (http->client_count > HTTP_CLIENTS_MAX)
		displace_oldest(http);
}

static void remove_client(struct http *http, const struct MHD_Connection *connection)
{
	unsigned kept = 0;

	for (unsigned i = 0; i < http->client_count; i++)
		if (http->clients[i] != connection)
			http->clients[kept++] = http->clients[i];
	http->client_count = kept;
}

static void on_connection(void *http, struct MHD_Connection *connection, void **state UNUSED,
			  enum MHD_ConnectionNotificationCode what)
{
	if (what == MHD_CONNECTION_NOTIFY_STARTED)
		add_client(http, connection);
	else
		remove_client(http, connection);
}

static void serve(struct ev_loop *loop, struct http *http)
{
	unsigned clients_before = http->client_count;
	MHD_UNSIGNED_LONG_LONG wait_ms;

	MHD_run(http->server);
	ev_timer_stop(loop, &http->timer);
	/*
	 * At its limit of clients, libmicrohttpd takes the listening socket out of its epoll set.
	 * It puts it back only in the run after the one in which a client left, and asks for no
	 * such run.
	 */
	if (http->client_count < clients_before)
		wait_ms = 0;
	else if (MHD_get_timeout(http->server, &wait_ms) != MHD_YES)
		return;
	ev_timer_set(&http->timer, (double)wait_ms / 1000, 0);
	ev_timer_start(loop, &http->timer);
}

static void on_readable(struct ev_loop *loop, ev_io *io, int events UNUSED)
{
	serve(loop, CONTAINER_OF(io, struct http, io));
}

static void on_timeout(struct ev_loop *loop, ev_timer *timer, int events UNUSED)
{
	serve(loop, CONTAINER_OF(timer, struct http, timer));
}

static int bind_and_listen(int fd, const struct endpoint *at)
{
	/* Otherwise the last process's closed connections would keep a restart from the port. */
	int rc = socket_set(fd, SOL_SOCKET, SO_REUSEADDR, 1);

	if (rc < 0)
		return rc;
	rc = datagram_bind_freely(fd, at);
	if (rc < 0)
		return rc;
	return listen(fd, HTTP_CLIENTS_MAX) < 0 ? -errno : 0;
}

/* Returns the descriptor, or a negative errno. */
static int open_socket(const struct endpoint *at)
{
	int fd = socket(at->address.family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	int rc;

	if (fd < 0)
		return -errno;
	rc = bind_and_listen(fd, at);
	if (rc < 0) {
		close(fd);
		return rc;
	}
	return fd;
}

static struct MHD_Daemon *start_server(struct magd *magd, struct http *http, int fd)
{
	struct MHD_OptionItem options[] = {
		{ .option = MHD_OPTION_LISTEN_SOCKET, .value = fd },
		{ .option = MHD_OPTION_CONNECTION_LIMIT, .value = HTTP_SOCKETS_MAX },
		{ .option = MHD_OPTION_CONNECTION_TIMEOUT, .value = IDLE_TIMEOUT_S },
		{ .option = MHD_OPTION_END },
	};

	return MHD_start_daemon(MHD_USE_EPOLL, 0, NULL, NULL, on_request, magd, MHD_OPTION_ARRAY,
				options, MHD_OPTION_NOTIFY_CONNECTION, on_connection, http,
				MHD_OPTION_END);
}

static int start(struct magd *magd, const struct endpoint *at)
{
	int fd = open_socket(at);
	struct http *http;
	int epoll_fd;

	if (fd < 0)
		return fd;
	http = calloc(1, sizeof(*http));
	if (http)
		http->server = start_server(magd, http, fd);
	if (!http || !http->server) {
		close(fd);
		free(http);
		return -ENOMEM;
	}
	http->at = *at;
	census_init(&http->census, magd);
	epoll_fd = MHD_get_daemon_info(http->server, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
	ev_io_init(&http->io, on_readable, epoll_fd, EV_READ);
	ev_io_start(magd->loop, &http->io);
	/* The first run waits for the loop, since the pages need parts that are yet to be made. */
	ev_timer_init(&http->timer, on_timeout, 0, 0);
	ev_timer_start(magd->loop, &http->timer);
	magd->http = http;
	return 0;
}

void http_close(struct magd *magd)
{
	struct http *http = magd->http;

	if (!http)
		return;
	ev_io_stop(magd->loop, &http->io);
	ev_timer_stop(magd->loop, &http->timer);
	census_fini(&http->census);
	MHD_stop_daemon(http->server); /* which closes the listening socket too */
	free(http);
	magd->http = NULL;
}

int http_listen(struct magd *magd, const struct endpoint *at, struct error *error)
{
	int rc;

	if (magd->http && endpoint_equal(&magd->http->at, at))
		return 0;
	/* The old socket goes first, since the new address may overlap with it on the same port. */
	http_close(magd);
	if (at->port == 0)
		return 0;
	rc = start(magd, at);
	if (rc < 0)
		return error_set(error, rc, "metrics.listen: %s: %s", endpoint_text(at).s,
				 strerror(-rc));
	return 0;
}
