/*
 * The state of a load, for load.c and context.c only. It remembers where in the file each field
 * came from, so that a check can name a field and its message gets the key and the line.
 */
#pragma once

#include "conf/loader/tree.h"

/* Where a field came from. A field that the file left out has a place too. */
struct place {
	const struct place *parent; /* The enclosing section or list, or NULL for the whole file. */
	const struct place *earlier; /* The place that was added before this one. */
	/*
	 * A section starts at the same address as its first member, so the size tells them apart.
	 */
	const void *field;
	size_t size;
	const char *key; /* NULL for a list item. */
	size_t index;	 /* Of a list item. */
	unsigned line;
	bool given;
};

/* An object that conf_adopt() has tied to the configuration. */
struct adopted {
	const struct adopted *next;
	void *object;
	void (*release)(void *object);
};

/* A configuration, and what is kept beside it. Callers see only `root`. */
struct loaded {
	const struct conf_remark *remarks;
	const struct adopted *adopted;
	max_align_t root[];
};

struct conf {
	const char *path;
	struct error *error;
	struct block *root;    /* Holds the struct loaded, and heads the list of all that stays. */
	struct block *scratch; /* The document and the places, which end with the load. */
	const struct place *latest;
	const char *text; /* The value being read. */
	const struct conf_remark **next_remark;
	unsigned warnings;
};

static inline struct loaded *loaded_of(const void *root)
{
	return CONTAINER_OF(root, struct loaded, root);
}

/* Records a field. `node` is NULL if the file left it out. Returns NULL if the load has failed. */
const struct place *place_add(struct conf *conf, struct place place, const struct node *node);
/* A field that has no place gets that of the whole file. */
const struct place *place_find(const struct conf *conf, const void *field, size_t size);
/* Sets the error, with this place's key and line. It always returns false. */
bool place_fail(struct conf *conf, const struct place *place, const char *format, ...) PRINTF(3, 4);
