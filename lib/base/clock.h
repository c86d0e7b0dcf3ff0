/* The two clocks. Only the I/O layers read them; protocol logic is handed a `struct instant`. */
#pragma once

#include <stdint.h>
#include <time.h>

struct instant {
	uint64_t ms;	  /* monotonic: all timers run on it */
	uint64_t wall_us; /* since 1970: only for timestamps on the wire and for display */
};

/* From the monotonic clock to the wall clock. It changes when the wall clock is stepped. */
static inline int64_t instant_offset_ms(struct instant now)
{
	return (int64_t)(now.wall_us / 1000 - now.ms);
}

static inline uint64_t clock_us(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static inline uint64_t clock_now_ms(void)
{
	return clock_us(CLOCK_MONOTONIC) / 1000;
}

static inline uint64_t clock_wall_us(void)
{
	return clock_us(CLOCK_REALTIME);
}

static inline struct instant clock_instant(void)
{
	return (struct instant){ .ms = clock_now_ms(), .wall_us = clock_wall_us() };
}
