#include "lib/base/timer.h"

#include <assert.h>
#include <errno.h>

#include "lib/base/slab.h"

#define FANOUT 4

/* The deadline lives in the heap, so that sifting compares without touching the owners. */
struct timer_entry {
	uint64_t at_ms;
	struct timer *timer;
};

int timers_init(struct timers *timers, uint32_t limit, void *context)
{
	*timers = (struct timers){
		.heap = pages_reserve(sizeof(struct timer_entry) * limit),
		.limit = limit,
		.context = context,
	};
	return timers->heap ? 0 : -ENOMEM;
}

void timers_fini(struct timers *timers)
{
	pages_release(timers->heap, sizeof(struct timer_entry) * timers->limit);
	*timers = (struct timers){ 0 };
}

static void heap_put(struct timers *timers, uint32_t index, struct timer_entry entry)
{
	timers->heap[index] = entry;
	entry.timer->place = index + 1;
}

static uint32_t parent_of(uint32_t index)
{
	return (index - 1) / FANOUT;
}

static uint32_t first_child_of(uint32_t index)
{
	return index * FANOUT + 1;
}

/* `index` must have a child. */
static uint32_t earliest_child_of(const struct timers *timers, uint32_t index)
{
	uint32_t first = first_child_of(index);
	uint32_t end = MIN(first + FANOUT, timers->count);
	uint32_t earliest = first;

	for (uint32_t child = first + 1; child < end; child++)
		if (timers->heap[child].at_ms < timers->heap[earliest].at_ms)
			earliest = child;
	return earliest;
}

/* Moves the hole at `index` up or down to where `entry` belongs, and puts it there. */
static void heap_sift(struct timers *timers, uint32_t index, struct timer_entry entry)
{
	const struct timer_entry *heap = timers->heap;

	while (index > 0 && entry.at_ms < heap[parent_of(index)].at_ms) {
		heap_put(timers, index, heap[parent_of(index)]);
		index = parent_of(index);
	}
	while (first_child_of(index) < timers->count) {
		uint32_t child = earliest_child_of(timers, index);

		if (heap[child].at_ms >= entry.at_ms)
			break;
		heap_put(timers, index, heap[child]);
		index = child;
	}
	heap_put(timers, index, entry);
}

void timer_set(struct timers *timers, struct timer *timer, uint64_t at_ms, timer_fn *fire)
{
	if (!timer_is_running(timer)) {
		assert(timers->count < timers->limit);
		timers->count++;
		timer->place = timers->count;
	}
	timer->fire = fire;
	heap_sift(timers, timer->place - 1, (struct timer_entry){ .at_ms = at_ms, .timer = timer });
}

void timer_stop(struct timers *timers, struct timer *timer)
{
	uint32_t index;

	if (!timer_is_running(timer))
		return;
	index = timer->place - 1;
	timer->place = 0;
	timers->count--;
	/* The last entry fills the hole, unless it was the one to go. */
	if (index < timers->count)
		heap_sift(timers, index, timers->heap[timers->count]);
}

uint64_t timers_next(const struct timers *timers)
{
	return timers->count > 0 ? timers->heap[0].at_ms : TIME_NEVER;
}

void timers_run(struct timers *timers, uint64_t now_ms, unsigned budget)
{
	for (; budget > 0 && timers->count > 0 && timers->heap[0].at_ms <= now_ms; budget--) {
		struct timer *timer = timers->heap[0].timer;

		timer_stop(timers, timer);
		timer->fire(timers->context, timer);
	}
}
