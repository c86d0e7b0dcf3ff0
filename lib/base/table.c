#include "lib/base/table.h"

#include <errno.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "lib/base/slab.h"

static size_t buckets_size(const struct table *table)
{
	return ((size_t)table->mask + 1) * sizeof(struct table_node *);
}

int table_init(struct table *table, uint32_t limit, uint64_t seed)
{
	*table = (struct table){ .seed = seed };
	/* The number of buckets is the first power of two that is not below the limit. */
	while (table->mask < limit - 1)
		table->mask = table->mask << 1 | 1;
	table->buckets = pages_reserve(buckets_size(table));
	return table->buckets ? 0 : -ENOMEM;
}

void table_fini(struct table *table)
{
	pages_release(table->buckets, buckets_size(table));
	table->buckets = NULL;
}

uint32_t table_hash(const struct table *table, struct bytes key)
{
	return (uint32_t)XXH3_64bits_withSeed(key.at, key.len, table->seed);
}

void table_insert(struct table *table, struct table_node *node, struct bytes key)
{
	uint32_t hash = table_hash(table, key);
	struct table_node **head = &table->buckets[hash & table->mask];

	*node = (struct table_node){ .next = *head, .hash = hash };
	*head = node;
}

void table_remove(struct table *table, struct table_node *node)
{
	struct table_node **link = &table->buckets[node->hash & table->mask];

	while (*link != node)
		link = &(*link)->next;
	*link = node->next;
}

static struct table_node *with_hash(struct table_node *node, uint32_t hash)
{
	while (node && node->hash != hash)
		node = node->next;
	return node;
}

struct table_node *table_first(const struct table *table, struct bytes key)
{
	uint32_t hash = table_hash(table, key);

	return with_hash(table->buckets[hash & table->mask], hash);
}

struct table_node *table_next(const struct table_node *node)
{
	return with_hash(node->next, node->hash);
}
