/*
 * Runs protocol logic's timers from libev. Each time the loop is about to wait it asks for the
 * next deadline, so nothing has to re-arm it. Packets are served between two runs.
 */
#pragma once

#include <ev.h>
#include <stdint.h>

#include "lib/base/clock.h"

struct deadline_hooks {
	void *context;
	/* Called first of all, each time the loop wakes. */
	void (*set_time)(void *context, struct instant now);
	/* The next deadline in monotonic milliseconds, which may be past, or TIME_NEVER. */
	uint64_t (*next)(void *context);
	/* Called when that deadline has come. */
	void (*run)(void *context);
};

struct deadline {
	struct ev_loop *loop;
	struct deadline_hooks hooks;
	ev_check wake;
	ev_prepare prepare;
	ev_timer timer;
	uint64_t armed_ms; /* the deadline that `timer` is set for, or TIME_NEVER */
};

void deadline_start(struct deadline *deadline, struct ev_loop *loop,
		    const struct deadline_hooks *hooks);
/* Also takes one that is all zeros, and so was never started. */
void deadline_stop(struct deadline *deadline);
