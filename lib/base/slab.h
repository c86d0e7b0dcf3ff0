/*
 * A fixed number of equal objects, each with a stable index. Address space is reserved at once
 * and memory is touched only when used, so a generous limit costs nothing while it is idle.
 */
#pragma once

#include "lib/base/util.h"

struct slab {
	char *objects;
	uint32_t *links; /* per index: in use, or the next one in the free queue */
	size_t object_size;
	uint32_t limit;
	uint32_t touched; /* indices below this have been handed out at least once */
	uint32_t count;	  /* in use */
	uint32_t free_head;
	uint32_t free_tail;
};

/*
 * Zeroed memory that is backed only once it is touched, or NULL. A child process does not get it.
 */
void *pages_reserve(size_t size);
/* `size` is the one that was reserved. Takes NULL. */
void pages_release(void *pages, size_t size);

/* Returns 0 or -ENOMEM. slab_fini() may follow either way. */
int slab_init(struct slab *slab, size_t object_size, uint32_t limit);
void slab_fini(struct slab *slab);

/* A zeroed object, or NULL at the limit. The index that was freed longest ago is reused first. */
void *slab_alloc(struct slab *slab);
void slab_free(struct slab *slab, void *object);

/*
 * For restoring saved objects into an empty slab, each at its old index. NULL if that is taken or
 * beyond the limit. Call slab_restored() after the last, and before slab_alloc() or slab_free().
 */
void *slab_restore(struct slab *slab, uint32_t index);
void slab_restored(struct slab *slab);

/* The object's index, which stays the same for as long as it lives. */
uint32_t slab_index(const struct slab *slab, const void *object);
/* NULL unless `index` is in use. */
void *slab_at(const struct slab *slab, uint32_t index);
/* The first object at or after `*cursor`, which is moved past it. Safe across frees. */
void *slab_next(const struct slab *slab, uint32_t *cursor);
