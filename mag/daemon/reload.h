/*
 * Owns the configuration in force, and moves the daemon to the next. Files are read and freed on a
 * thread, because a million subscribers take seconds. Only the switch itself holds the loop.
 */
#pragma once

#include "mag/control/control.h"
#include "mag/daemon/worker.h"

LIST_HEAD(reload_requests, reload_request);

struct reloader {
	struct magd *magd;
	const char *path;
	struct mag_conf *conf;
	struct mag_conf *retiring; /* the one before, while sessions still refer to it */
	bool is_wanted;		   /* a reload is to begin as soon as the last is over */
	bool is_closed;
	/* Those that came while the file was being read may have changed it since. */
	struct reload_requests waiting, being_served;

	struct worker reader, disposer;
	struct {
		void *conf; /* NULL if it failed */
		struct error error;
	} read;

	/* While one goes on, it has the reader, and reloads wait. */
	struct {
		bool is_running;
		json_t *changes;
	} dry_run;
};

/* Takes over `conf`, and sets the log up for it. */
void reloader_init(struct reloader *reloader, struct magd *magd, const char *path,
		   struct mag_conf *conf);
void reloader_fini(struct reloader *reloader);

/* As magd->reload. With no `request`, it waits for the last reload and is never refused for that.
 */
int reloader_ask(struct reloader *reloader, struct reload_request *request, struct error *error);
/* Call this after the gateway's timers, and every few milliseconds while `retiring` is set. */
void reloader_proceed(struct reloader *reloader);

/* These two are for the start as well. */
int open_listeners(struct magd *magd, const struct mag_conf *conf, struct error *error);
void log_remarks(const struct mag_conf *conf);
