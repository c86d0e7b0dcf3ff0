/* A YAML document as a tree, with limits on its size and depth. */
#pragma once

#include "conf/schema.h"

enum node_kind { NODE_SCALAR, NODE_LIST, NODE_MAP };

/* The children of a map are keys and values in turn. An alias shares its anchor's children. */
struct node {
	enum node_kind kind;
	unsigned line;
	bool is_null;
	const char *text;   /* NULL unless it is a scalar. */
	struct node *first; /* Its first child. */
	struct node *next;  /* Its next sibling. */
	/* These count what an alias stands for, so that aliases cannot get round the limits. */
	uint32_t weight; /* The nodes in this subtree. */
	uint32_t depth;	 /* The levels below this node. */
};

/* Allocations that are freed together. */
struct block {
	struct block *next;
	size_t size;
	max_align_t data[];
};

/* Returns zeroed memory, or NULL. */
void *blocks_add(struct block **list, size_t size);
/* Wipes each block first, since a configuration holds secrets. */
void blocks_free(struct block *list);

/* `*root` is NULL for an empty file. The nodes are allocated from `memory`. */
int tree_parse(const char *path, struct bytes yaml, struct block **memory, struct node **root,
	       struct error *error);
