/*
 * The accounting records that no server has acknowledged yet. mag/admit fills and empties it, and
 * mag/store keeps it on disk. A session's records are given out one at a time, in order, so a
 * Start that needs several tries cannot arrive after its Stop.
 */
#pragma once

#include "lib/base/bytes.h"
#include "lib/base/clock.h"

#define OUTBOX_SLOTS (1U << 22)
#define OUTBOX_ATTRIBUTES_MAX 4000 /* leaves room in a RADIUS packet for Acct-Delay-Time */

struct outbox;

struct outbox_record {
	uint64_t session;
	uint32_t happened_s; /* wall clock */
	struct bytes attributes;
	bool is_update; /* any later record of its session says all that it does */
};

/* NULL if memory is short. */
struct outbox *outbox_new(uint64_t seed);
void outbox_free(struct outbox *outbox);
uint32_t outbox_count(const struct outbox *outbox);

/* Whether any record of this session waits. */
bool outbox_has(const struct outbox *outbox, uint64_t session);
/* Those that are ready, and have not been tried yet. */
uint32_t outbox_untried(const struct outbox *outbox);
/* Those that are set aside now. */
uint32_t outbox_aside(const struct outbox *outbox);

/* Puts the record in the place of its session's waiting update. False if there is none. */
bool outbox_replace(struct outbox *outbox, const struct outbox_record *record, struct instant now);
/* Copies the record. False if there is no slot or no memory. */
bool outbox_add(struct outbox *outbox, const struct outbox_record *record, struct instant now);

struct outbox_item {
	uint32_t slot;
	uint32_t delay_s; /* since it happened */
	struct bytes attributes;
	bool was_tried, was_aside;
	uint64_t mark; /* what the first outbox_put_back() gave it */
};

/*
 * The next to send; false if there is none. Untried records come first, so that none waits behind
 * those that a server will not take. One of the three calls below must follow.
 */
bool outbox_take(struct outbox *outbox, struct instant now, struct outbox_item *item);
void outbox_remove(struct outbox *outbox, uint32_t slot);
void outbox_put_back(struct outbox *outbox, uint32_t slot, uint64_t mark);
/* It is not given out before `until_ms`, which may not be earlier than in the call before. */
void outbox_set_aside(struct outbox *outbox, uint32_t slot, uint64_t until_ms);

/* For the store. `changed` is called when a slot is filled or emptied, and may be NULL. */
void outbox_watch(struct outbox *outbox, void (*changed)(void *context, uint32_t slot),
		  void *context);
/* Every slot in use is below this. */
uint32_t outbox_slots(const struct outbox *outbox);
/* False if the slot is empty. A change to the saved form needs a new STORE_FORMAT. */
bool outbox_save(const struct outbox *outbox, uint32_t slot, struct wr *w);
/* Into a new outbox, in any order. Call outbox_restored() after the last. */
bool outbox_restore(struct outbox *outbox, uint32_t slot, struct bytes saved, struct instant now);
void outbox_restored(struct outbox *outbox);
