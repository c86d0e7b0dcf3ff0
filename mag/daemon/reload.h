/*
 * Owns the configuration in force, and moves the daemon to the next one. A reload has four stages:
 *
 * 1. A thread reads the file, because a million subscribers take seconds.
 * 2. The loop claims what the new configuration needs, and switches to it. If either fails, the old
 *    configuration stays in force.
 * 3. The session layer reviews every station, a few at a time. Then the operator gets the answer.
 * 4. When the last session that refers to the old configuration has ended, a thread frees it.
 *
 * A dry run reads the file in the same way, and then only previews the review.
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
	bool is_stopping;	   /* the daemon sets this, and no reload follows */

	/* A request that comes during a read waits for the next, as the file may have changed. */
	struct reload_requests waiting;
	struct reload_requests being_served;

	struct worker reader;
	struct worker disposer; /* frees configurations */
	/* The reader's result. It belongs to the thread while the reader is busy. */
	struct {
		void *conf; /* NULL if it failed */
		struct error error;
	} read;

	/* While a dry run goes on, it has the reader, and reloads wait. */
	struct {
		bool is_running;
		json_t *changes;
	} dry_run;
};

/* Takes over `conf`, sets the log up for it, and logs what the operator should know about it. */
void reloader_init(struct reloader *reloader, struct magd *magd, const char *path,
		   struct mag_conf *conf);
/* Waits for the threads, and frees every configuration. No request may be waiting. */
void reloader_fini(struct reloader *reloader);

/*
 * Begins a reload or a dry run, as described at `reload` in struct magd. A signal has no `request`.
 * Nobody could be told to send it again, so it waits for the last reload and is not refused.
 */
int reloader_ask(struct reloader *reloader, struct reload_request *request, struct error *error);

/* Call this after the gateway's timers, and every few milliseconds while `retiring` is set. */
void reloader_proceed(struct reloader *reloader);
