#include "lib/daemon/service.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "lib/base/log.h"
#include "lib/base/text.h"

/* The whole protocol is one datagram (sd_notify(3)), so libsystemd is not linked for it. */
static void notify(const char *state)
{
	const char *path = getenv("NOTIFY_SOCKET");
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int fd;

	if (!path || !text_copy(address.sun_path, sizeof(address.sun_path), bytes_str(path)))
		return;
	/* An @ stands for the NUL that begins an abstract address. */
	if (path[0] == '@')
		address.sun_path[0] = '\0';
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	if (fd < 0)
		return;
	sendto(fd, state, strlen(state), 0, (struct sockaddr *)&address,
	       (socklen_t)(offsetof(struct sockaddr_un, sun_path) + strlen(path)));
	close(fd);
}

void service_notify_ready(void)
{
	notify("READY=1");
}

void service_notify_reloading(void)
{
	notify("RELOADING=1");
}

void service_notify_stopping(void)
{
	notify("STOPPING=1");
}

static void on_watchdog(struct ev_loop *loop UNUSED, ev_timer *timer UNUSED, int events UNUSED)
{
	notify("WATCHDOG=1");
}

static void on_signal(struct ev_loop *loop UNUSED, ev_signal *signal, int events UNUSED)
{
	const struct service_hooks *hooks = signal->data;
	void (*hook)(void *context);

	switch (signal->signum) {
	case SIGHUP:
		hook = hooks->reload;
		break;
	case SIGUSR2:
		hook = hooks->leave;
		break;
	default:
		hook = hooks->stop;
		break;
	}
	if (hook)
		hook(hooks->context);
}

struct ev_loop *service_loop(void)
{
	/* $LIBEV_FLAGS is ignored: it could name a missing backend, or one for few descriptors. */
	struct ev_loop *loop = ev_default_loop(EVBACKEND_EPOLL | EVFLAG_NOENV);

	if (!loop)
		log_error("cannot create the event loop: %s", strerror(errno));
	return loop;
}

/* Three signs of life in each of systemd's periods leave room for a slow turn of the loop. */
static void start_watchdog(struct service_watch *service)
{
	const char *text = getenv("WATCHDOG_USEC");
	uint64_t period_us;

	if (!text || !text_to_number(text, UINT64_MAX, &period_us) || period_us == 0)
		return;
	ev_timer_init(&service->watchdog, on_watchdog, 0, (double)period_us / 1e6 / 3);
	ev_timer_start(service->loop, &service->watchdog);
}

void service_start(struct service_watch *service, struct ev_loop *loop,
		   const struct service_hooks *hooks)
{
	static const int numbers[] = { SIGTERM, SIGINT, SIGHUP, SIGUSR2 };

	_Static_assert(ARRAY_SIZE(numbers) == ARRAY_SIZE(service->signals), "a watcher for each");
	*service = (struct service_watch){ .loop = loop, .hooks = *hooks };
	/* A closed pipe or a full file then fails a write, and does not end the daemon. */
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		ev_signal_init(&service->signals[i], on_signal, numbers[i]);
		service->signals[i].data = &service->hooks;
		ev_signal_start(loop, &service->signals[i]);
	}
	start_watchdog(service);
}

void service_stop(struct service_watch *service)
{
	for (size_t i = 0; i < ARRAY_SIZE(service->signals); i++)
		ev_signal_stop(service->loop, &service->signals[i]);
	ev_timer_stop(service->loop, &service->watchdog);
}
