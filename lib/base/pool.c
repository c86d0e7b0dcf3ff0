#include "lib/base/pool.h"

#include <assert.h>
#include <errno.h>

#include "lib/base/slab.h"

enum entry_state { ENTRY_UNUSED, ENTRY_TAKEN, ENTRY_QUEUED };

/* Numbers given back wait in a ring, oldest first. The entry after the last number is its head. */
struct pool_entry {
	uint32_t next;
	uint32_t prev : 30;
	uint32_t state : 2;
};

static size_t entries_size(uint32_t size)
{
	return sizeof(struct pool_entry) * ((size_t)size + 1);
}

int pool_init(struct pool *pool, uint32_t size)
{
	*pool = (struct pool){ 0 };
	if (size > POOL_SIZE_MAX)
		return -EINVAL;
	pool->entries = pages_reserve(entries_size(size));
	if (!pool->entries)
		return -ENOMEM;
	pool->size = size;
	pool->entries[size] = (struct pool_entry){ .next = size, .prev = size };
	return 0;
}

void pool_fini(struct pool *pool)
{
	pages_release(pool->entries, entries_size(pool->size));
	*pool = (struct pool){ 0 };
}

bool pool_take(struct pool *pool, uint32_t *index)
{
	if (pool->count == pool->size)
		return false;
	while (pool->unused < pool->size && pool->entries[pool->unused].state != ENTRY_UNUSED)
		pool->unused++;
	if (pool->unused < pool->size)
		*index = pool->unused;
	else
		*index = pool->entries[pool->size].next; /* the one given back longest ago */
	return pool_claim(pool, *index);
}

bool pool_claim(struct pool *pool, uint32_t index)
{
	struct pool_entry *entry;

	if (index >= pool->size || pool->entries[index].state == ENTRY_TAKEN)
		return false;
	entry = &pool->entries[index];
	if (entry->state == ENTRY_QUEUED) {
		pool->entries[entry->prev].next = entry->next;
		pool->entries[entry->next].prev = entry->prev;
	}
	entry->state = ENTRY_TAKEN;
	pool->count++;
	return true;
}

void pool_give(struct pool *pool, uint32_t index)
{
	struct pool_entry *head = &pool->entries[pool->size];

	assert(index < pool->size && pool->entries[index].state == ENTRY_TAKEN);
	pool->entries[index] = (struct pool_entry){ .next = pool->size,
						    .prev = head->prev,
						    .state = ENTRY_QUEUED };
	pool->entries[head->prev].next = index;
	head->prev = index;
	pool->count--;
}
