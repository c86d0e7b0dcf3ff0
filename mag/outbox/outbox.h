/*
 * The accounting records that no server has acknowledged yet. mag/admit fills and empties the
 * outbox, and mag/store keeps it on disk. It owns a copy of each record, in a numbered slot.
 *
 * A session's records are given out one at a time, in order, so a Start that needs several tries
 * cannot arrive after its Stop. The first record of each session is in one of four states:
 * - untried: it has not been sent yet.
 * - taken: it is being sent.
 * - tried: it got no answer, and is sent again when no untried record is left.
 * - set aside: a live server ignores it, so it is sent again only after a pause.
 */
#pragma once

#include "lib/base/bytes.h"
#include "lib/base/clock.h"

#define OUTBOX_SLOTS (1U << 22)
#define OUTBOX_ATTRIBUTES_MAX 4000 /* leaves room in a RADIUS packet for Acct-Delay-Time */

struct outbox;

struct outbox_record {
	uint64_t session;	 /* any number that is the same for all records of one session */
	uint32_t happened_s;	 /* by the wall clock */
	struct bytes attributes; /* from 1 to OUTBOX_ATTRIBUTES_MAX octets */
	bool is_update;		 /* any later record of its session says all that it does */
};

/* NULL if memory is short. */
struct outbox *outbox_new(uint64_t seed);
/* Takes NULL. */
void outbox_free(struct outbox *outbox);

/* The number of all records, whatever their state. */
uint32_t outbox_count(const struct outbox *outbox);
/* The number of untried records, without those that wait behind another of their session. */
uint32_t outbox_untried(const struct outbox *outbox);
/* The number of records that are set aside, or are being sent again after that. */
uint32_t outbox_aside(const struct outbox *outbox);
/* Whether any record of this session waits. */
bool outbox_has(const struct outbox *outbox, uint64_t session);

/* Copies the record. Returns false if there is no slot or no memory, or its length is wrong. */
bool outbox_add(struct outbox *outbox, const struct outbox_record *record, struct instant now);
/*
 * If the latest record of the session is an update that is not being sent, copies this one into its
 * place. Otherwise it returns false, and the caller should add the record.
 */
bool outbox_replace(struct outbox *outbox, const struct outbox_record *record, struct instant now);

/* A record that is taken. */
struct outbox_item {
	uint32_t slot;
	uint32_t delay_s;	 /* since it happened, for Acct-Delay-Time */
	struct bytes attributes; /* they last for as long as the record is taken */
	bool was_tried;
	bool was_aside;
	uint64_t mark; /* what the first outbox_put_back() gave it */
};

/*
 * Takes the next record to send, or returns false if there is none. Untried records come first, so
 * that none waits behind those that a server will not take. One of the three calls below must
 * follow for each record that is taken, and they are for no other.
 */
bool outbox_take(struct outbox *outbox, struct instant now, struct outbox_item *item);
/* The record is done with, and the next of its session becomes ready. */
void outbox_remove(struct outbox *outbox, uint32_t slot);
/* The record becomes a tried one. `mark` is the caller's own, and only the first is kept. */
void outbox_put_back(struct outbox *outbox, uint32_t slot, uint64_t mark);
/* The record is not given out before `until_ms`, which may not be earlier than in the last call. */
void outbox_set_aside(struct outbox *outbox, uint32_t slot, uint64_t until_ms);

/* The rest is for the store. */

/* `changed` is called whenever a slot is filled, rewritten or emptied. It may be NULL. */
void outbox_watch(struct outbox *outbox, void (*changed)(void *context, uint32_t slot),
		  void *context);
/* Every slot in use is below this. */
uint32_t outbox_slots(const struct outbox *outbox);
/*
 * Returns false if the slot is empty or the record does not fit. A change to the saved form needs a
 * new STORE_FORMAT.
 */
bool outbox_save(const struct outbox *outbox, uint32_t slot, struct wr *w);
/*
 * Puts a saved record back into its slot of a new outbox. The records may come in any order, and
 * all are untried. Returns false if the record is damaged, its slot is in use or memory is short.
 */
bool outbox_restore(struct outbox *outbox, uint32_t slot, struct bytes saved, struct instant now);
/* Call this after the last outbox_restore(), and before any record is added or taken. */
void outbox_restored(struct outbox *outbox);
