/* A daemon's dealings with whoever runs it: signals in, and systemd's notifications out. */
#pragma once

#include <ev.h>

struct service_hooks {
	void *context;
	void (*stop)(void *context);   /* SIGTERM and SIGINT */
	void (*reload)(void *context); /* SIGHUP; NULL ignores it */
	void (*leave)(void *context);  /* SIGUSR2; NULL ignores it */
};

struct service_watch {
	struct ev_loop *loop;
	struct service_hooks hooks;
	ev_signal signals[4];
	ev_timer watchdog;
};

/* The daemon's event loop. NULL, after logging why, if there can be none. */
struct ev_loop *service_loop(void);

/*
 * Call this before anything that must be undone at exit: a signal during start-up then waits for
 * the loop. It also ignores SIGPIPE and SIGXFSZ, and feeds the watchdog if there is one.
 */
void service_start(struct service_watch *service, struct ev_loop *loop,
		   const struct service_hooks *hooks);
void service_stop(struct service_watch *service);

/* These do nothing without $NOTIFY_SOCKET. A reload ends with "ready", whatever its outcome. */
void service_notify_ready(void);
void service_notify_reloading(void);
void service_notify_stopping(void);
