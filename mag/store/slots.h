/* The slots whose rows are to be written, each once, in the order in which they changed. */
#pragma once

#include "lib/base/util.h"

#define BATCH_SLOTS 2048

struct slot_queue {
	uint32_t *ring;
	bool *waits; /* by slot: it is in the ring, and not in the batch */
	uint32_t slots, capacity;
	uint32_t first, count;
	uint32_t in_batch; /* the first so many are with the writer */
};

bool slot_queue_init(struct slot_queue *queue, uint32_t slots);
void slot_queue_fini(struct slot_queue *queue);
void slot_queue_add(struct slot_queue *queue, uint32_t slot);
/* Moves the next one into the batch. False if there is none, or the batch has BATCH_SLOTS. */
bool slot_queue_take(struct slot_queue *queue, uint32_t *slot);
/* Ends the batch. If it was not written, its slots go to the back. */
void slot_queue_conclude(struct slot_queue *queue, bool written);
