#include "lib/base/slab.h"

#include <assert.h>
#include <errno.h>
#include <string.h>
#include <sys/mman.h>

/* gcc announces AddressSanitizer with a macro, and clang with a feature. */
#if defined(__SANITIZE_ADDRESS__)
#define POISON_FREE_OBJECTS
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define POISON_FREE_OBJECTS
#endif
#endif

#ifdef POISON_FREE_OBJECTS
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(at, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(at, size) ((void)0)
#endif

#define IN_USE UINT32_MAX /* in `links` */
#define HUGE_PAGE (2U << 20)
#define BIG_TABLE (8U << 20)

void *pages_reserve(size_t size)
{
	void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (pages == MAP_FAILED)
		return NULL;
	/* A child process has no use for the tables, and copying their page tables is slow. */
	madvise(pages, size, MADV_DONTFORK);
	/*
	 * A big table is read at random, which thrashes the TLB unless it has huge pages. Its
	 * beginning goes without, so that a table that is barely used stays small.
	 */
	if (size >= BIG_TABLE)
		madvise((char *)pages + HUGE_PAGE, size - HUGE_PAGE, MADV_HUGEPAGE);
	return pages;
}

void pages_release(void *pages, size_t size)
{
	if (pages)
		munmap(pages, size);
}

int slab_init(struct slab *slab, size_t object_size, uint32_t limit)
{
	*slab = (struct slab){
		.objects = pages_reserve(object_size * limit),
		.links = pages_reserve(sizeof(*slab->links) * limit),
		.object_size = object_size,
		.limit = limit,
	};
	if (slab->objects && slab->links)
		return 0;
	slab_fini(slab);
	return -ENOMEM;
}

void slab_fini(struct slab *slab)
{
	ASAN_UNPOISON_MEMORY_REGION(slab->objects, slab->object_size * slab->touched);
	pages_release(slab->objects, slab->object_size * slab->limit);
	pages_release(slab->links, sizeof(*slab->links) * slab->limit);
	*slab = (struct slab){ 0 };
}

void *slab_alloc(struct slab *slab)
{
	uint32_t index;
	char *object;

	if (slab->count == slab->limit)
		return NULL;
	/* A freed object comes before an untouched one, whose memory costs nothing yet. */
	if (slab->count < slab->touched) {
		index = slab->free_head;
		slab->free_head = slab->links[index];
	} else {
		index = slab->touched++;
	}
	slab->links[index] = IN_USE;
	slab->count++;
	object = slab->objects + index * slab->object_size;
	ASAN_UNPOISON_MEMORY_REGION(object, slab->object_size);
	return memset(object, 0, slab->object_size);
}

void slab_free(struct slab *slab, void *object)
{
	uint32_t index = slab_index(slab, object);

	assert(slab->links[index] == IN_USE);
	if (slab->count == slab->touched) /* the free queue is empty */
		slab->free_head = index;
	else
		slab->links[slab->free_tail] = index;
	slab->links[index] = 0;
	slab->free_tail = index;
	slab->count--;
	ASAN_POISON_MEMORY_REGION(object, slab->object_size);
}

void *slab_restore(struct slab *slab, uint32_t index)
{
	if (index >= slab->limit || slab->links[index] == IN_USE)
		return NULL;
	slab->links[index] = IN_USE;
	slab->touched = MAX(slab->touched, index + 1);
	slab->count++;
	return slab->objects + index * slab->object_size;
}

void slab_restored(struct slab *slab)
{
	uint32_t *link = &slab->free_head;

	for (uint32_t index = 0; index < slab->touched; index++) {
		if (slab->links[index] == IN_USE)
			continue;
		*link = index;
		slab->free_tail = index;
		link = &slab->links[index];
		ASAN_POISON_MEMORY_REGION(slab->objects + index * slab->object_size,
					  slab->object_size);
	}
}

uint32_t slab_index(const struct slab *slab, const void *object)
{
	return (uint32_t)((size_t)((const char *)object - slab->objects) / slab->object_size);
}

void *slab_at(const struct slab *slab, uint32_t index)
{
	if (index >= slab->touched || slab->links[index] != IN_USE)
		return NULL;
	return slab->objects + index * slab->object_size;
}

void *slab_next(const struct slab *slab, uint32_t *cursor)
{
	while (*cursor < slab->touched) {
		void *object = slab_at(slab, *cursor);

		*cursor += 1;
		if (object)
			return object;
	}
	return NULL;
}
