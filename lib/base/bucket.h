/* A token bucket in one word (the virtual scheduling algorithm). All zeros is a full bucket. */
#pragma once

#include "lib/base/util.h"

struct bucket {
	uint64_t full_at_us; /* when every token that was taken will have come back */
};

/* Takes one token, or returns false if there is none. `per_second` must not be 0. */
static inline bool bucket_take(struct bucket *bucket, uint64_t now_ms, uint32_t per_second,
			       uint32_t burst)
{
	uint64_t now_us = now_ms * 1000;
	uint64_t step_us = MAX(1000000 / per_second, 1);
	uint64_t full_at_us = MAX(bucket->full_at_us, now_us) + step_us;

	if (full_at_us > now_us + step_us * burst)
		return false;
	bucket->full_at_us = full_at_us;
	return true;
}
