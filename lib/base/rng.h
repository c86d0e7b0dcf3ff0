/* A seeded generator (SplitMix64) for jitter and tests. Not for secrets. */
#pragma once

#include <stdint.h>

struct rng {
	uint64_t state;
};

static inline uint64_t rng_next(struct rng *rng)
{
	uint64_t z;

	rng->state += 0x9e3779b97f4a7c15;
	z = rng->state;
	z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
	z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
	return z ^ (z >> 31);
}

/* A number from `low` to `high`, both included. */
static inline uint64_t rng_between(struct rng *rng, uint64_t low, uint64_t high)
{
	if (high <= low)
		return low;
	return low + rng_next(rng) % (high - low + 1);
}
