/*
 * Failures of different subscribers with no success between them. One subscriber's failures say
 * little about a server, and no single station may make the gateway look unhealthy.
 */
#pragma once

#include "mag/session/reason.h"

#define STREAK_SUBSCRIBERS 3
/* A gateway that is reported unhealthy may get no more attempts to prove itself with. */
#define STREAK_LASTS_MS (5 * 60 * 1000)

struct streak {
	uint64_t subscribers[STREAK_SUBSCRIBERS];
	unsigned count;
	uint64_t latest_ms;
	struct reason reason; /* of the latest */
	bool has_ever_succeeded;
};

static inline unsigned streak_length(const struct streak *streak, uint64_t now_ms)
{
	return now_ms < streak->latest_ms + STREAK_LASTS_MS ? streak->count : 0;
}

/* `subscriber` is any number that stands for it. */
static inline void streak_fail(struct streak *streak, uint64_t subscriber, struct reason reason,
			       uint64_t now_ms)
{
	streak->count = streak_length(streak, now_ms);
	for (unsigned i = 0; i < streak->count; i++)
		if (streak->subscribers[i] == subscriber)
			return;
	if (streak->count < STREAK_SUBSCRIBERS)
		streak->subscribers[streak->count++] = subscriber;
	streak->latest_ms = now_ms;
	streak->reason = reason;
}

static inline void streak_succeed(struct streak *streak)
{
	streak->count = 0;
	streak->has_ever_succeeded = true;
}

static inline bool streak_is_full(const struct streak *streak, uint64_t now_ms)
{
	return streak_length(streak, now_ms) == STREAK_SUBSCRIBERS;
}

/* One failure is enough to doubt a server that has never worked, as on a site being set up. */
static inline bool streak_raises_doubt(const struct streak *streak, uint64_t now_ms)
{
	return streak_is_full(streak, now_ms) ||
	       (streak_length(streak, now_ms) > 0 && !streak->has_ever_succeeded);
}
