/* Small helpers that C leaves to every project. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/param.h> /* MIN, MAX, roundup, and howmany, which divides and rounds up */

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))
#define CONTAINER_OF(ptr, type, member) ((type *)((char *)(ptr)-offsetof(type, member)))
#define UNUSED __attribute__((unused))
#define PRINTF(fmt, args) __attribute__((format(printf, fmt, args)))

/* Walks a list held as `list.at` and `list.count`, with `item` pointing at each entry. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `item` is being declared */
#define FOR_EACH(item, list)                                                                      \
	for (__typeof__((list).at[0]) *item = (list).at; item && item < (list).at + (list).count; \
	     item++)
/* NOLINTEND(bugprone-macro-parentheses) */

/* For qsort(), in rising order. */
static inline int compare_u32(const void *a, const void *b)
{
	uint32_t one = *(const uint32_t *)a;
	uint32_t other = *(const uint32_t *)b;

	if (one == other)
		return 0;
	return one < other ? -1 : 1;
}
