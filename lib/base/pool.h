/*
 * The numbers 0 to size - 1, for handing out addresses. A number that was given back is reused as
 * late as possible: after every unused one, and after those given back before it. Each number
 * costs 8 bytes from its first use on, and nothing before.
 */
#pragma once

#include "lib/base/util.h"

#define POOL_SIZE_MAX (1U << 24)

struct pool {
	struct pool_entry *entries;
	uint32_t size;
	uint32_t count;	 /* in use */
	uint32_t unused; /* no number below this one is still unused */
};

/* Returns 0, -ENOMEM, or -EINVAL above POOL_SIZE_MAX. pool_fini() may follow either way. */
int pool_init(struct pool *pool, uint32_t size);
void pool_fini(struct pool *pool);

/* False if every number is in use. */
bool pool_take(struct pool *pool, uint32_t *index);
/* Takes this very number. False if it is in use or not in the pool. */
bool pool_claim(struct pool *pool, uint32_t index);
/* Gives back a number that is in use. */
void pool_give(struct pool *pool, uint32_t index);
