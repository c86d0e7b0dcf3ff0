/*
 * An intrusive hash index. It is sized once for its limit and never rehashed, so no insertion
 * pauses the loop. The hash is seeded, since stations choose their own keys. Several entries may
 * share a key; the caller compares keys.
 */
#pragma once

#include "lib/base/bytes.h"
#include "lib/base/util.h"

/* Embedded in each entry. The table owns only its buckets, and never an entry. */
struct table_node {
	struct table_node *next;
	uint32_t hash;
};

struct table {
	struct table_node **buckets;
	uint32_t mask;
	uint64_t seed;
};

/* `limit` is the most entries that are expected, and at least 1. Returns 0 or -ENOMEM. */
int table_init(struct table *table, uint32_t limit, uint64_t seed);
void table_fini(struct table *table);

uint32_t table_hash(const struct table *table, struct bytes key);
/* Only the key's hash is kept. */
void table_insert(struct table *table, struct table_node *node, struct bytes key);
/* The node must be in the table. */
void table_remove(struct table *table, struct table_node *node);

/* These give the nodes whose hash is that of `key`, and then NULL. */
struct table_node *table_first(const struct table *table, struct bytes key);
struct table_node *table_next(const struct table_node *node);

/* Visits the nodes whose hash is that of `key`. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `node` is being declared */
#define TABLE_FOREACH(node, table, key) \
	for (struct table_node *node = table_first(table, key); node; node = table_next(node))
/* NOLINTEND(bugprone-macro-parentheses) */
