/*
 * Millions of timers behind one deadline: a 4-ary heap that never reads a clock. Times are
 * monotonic milliseconds. The event loop sleeps until timers_next() and calls timers_run(); a
 * test just passes a later time.
 */
#pragma once

#include "lib/base/util.h"

#define TIME_NEVER UINT64_MAX

struct timer;
typedef void timer_fn(void *context, struct timer *timer);

/* Embedded in its owner. All zeros is a stopped timer. */
struct timer {
	timer_fn *fire;
	uint32_t place; /* heap index + 1 */
};

struct timers {
	struct timer_entry *heap;
	uint32_t count;
	uint32_t limit;
	void *context; /* handed to every callback */
};

/* `limit` is the number of timers that can exist, so that setting one cannot fail. */
int timers_init(struct timers *timers, uint32_t limit, void *context);
void timers_fini(struct timers *timers);

/* Starts the timer, or moves it if it is running. */
void timer_set(struct timers *timers, struct timer *timer, uint64_t at_ms, timer_fn *fire);
/* Does nothing to a stopped timer. An owner must stop its timers before it is freed. */
void timer_stop(struct timers *timers, struct timer *timer);

static inline bool timer_is_running(const struct timer *timer)
{
	return timer->place != 0;
}

/* The earliest deadline, or TIME_NEVER. */
uint64_t timers_next(const struct timers *timers);
/* Fires at most `budget` due timers, earliest first, each stopped before its callback runs. */
void timers_run(struct timers *timers, uint64_t now_ms, unsigned budget);
