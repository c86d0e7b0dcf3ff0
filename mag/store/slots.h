/*
 * The queue of slots whose rows must be written. It holds each slot once, in the order in which
 * they changed, and keeps those of the current batch until it is known whether that was written.
 */
#pragma once

#include "lib/base/util.h"

#define BATCH_SLOTS 2048

struct slot_queue {
	uint32_t *ring;
	bool *is_waiting;  /* by slot: it is in the ring, behind the batch */
	uint32_t slots;	   /* every slot is below this */
	uint32_t capacity; /* of the ring */
	uint32_t first;
	uint32_t count;	   /* with those in the batch */
	uint32_t in_batch; /* the first so many are with the writer */
};

/* False if memory is short. slot_queue_fini() frees what there is, even then. */
bool slot_queue_init(struct slot_queue *queue, uint32_t slots);
void slot_queue_fini(struct slot_queue *queue);
/* Does nothing if the slot is waiting already. */
void slot_queue_add(struct slot_queue *queue, uint32_t slot);
/* Moves the next slot into the batch. False if there is none, or the batch has BATCH_SLOTS. */
bool slot_queue_take(struct slot_queue *queue, uint32_t *slot);
/* If the batch was not written, its slots go to the back of the queue. */
void slot_queue_end_batch(struct slot_queue *queue, bool written);
