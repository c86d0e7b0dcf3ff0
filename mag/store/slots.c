#include "mag/store/slots.h"

#include <assert.h>

#include "lib/base/slab.h"

bool slot_queue_init(struct slot_queue *queue, uint32_t slots)
{
	/* A slot that is in the batch may change again, and is then in the ring twice. */
	*queue = (struct slot_queue){ .slots = slots, .capacity = slots + BATCH_SLOTS };
	queue->ring = pages_reserve(queue->capacity * sizeof(*queue->ring));
	queue->is_waiting = pages_reserve(slots * sizeof(*queue->is_waiting));
	return queue->ring && queue->is_waiting;
}

void slot_queue_fini(struct slot_queue *queue)
{
	pages_release(queue->ring, queue->capacity * sizeof(*queue->ring));
	pages_release(queue->is_waiting, queue->slots * sizeof(*queue->is_waiting));
}

void slot_queue_add(struct slot_queue *queue, uint32_t slot)
{
	assert(slot < queue->slots);
	if (queue->is_waiting[slot])
		return;
	assert(queue->count < queue->capacity);
	queue->is_waiting[slot] = true;
	queue->ring[(queue->first + queue->count) % queue->capacity] = slot;
	queue->count++;
}

bool slot_queue_take(struct slot_queue *queue, uint32_t *slot)
{
	if (queue->in_batch >= MIN(queue->count, BATCH_SLOTS))
		return false;
	*slot = queue->ring[(queue->first + queue->in_batch) % queue->capacity];
	queue->in_batch++;
	queue->is_waiting[*slot] = false;
	return true;
}

void slot_queue_end_batch(struct slot_queue *queue, bool written)
{
	for (; queue->in_batch > 0; queue->in_batch--) {
		uint32_t slot = queue->ring[queue->first];

		queue->count--;
		queue->first = (queue->first + 1) % queue->capacity;
		/* Starting over at the front keeps most of the ring's pages untouched. */
		if (queue->count == 0)
			queue->first = 0;
		if (!written)
			slot_queue_add(queue, slot);
	}
}
