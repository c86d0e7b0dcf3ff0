/*
 * What the files of mag/store share. store.c opens and closes the store, restore.c reads the file
 * at the start, and saving.c writes it from then on. Each calls only those after it.
 */
#pragma once

#include <limits.h>

#include "mag/session/observe.h"
#include "mag/store/slots.h"
#include "mag/store/store.h"
#include "mag/store/writer.h"

#define DRAINING_FACT "draining"

#define STORE_COUNTERS(X)                                                                   \
	X(store_restored, "Connections that the store gave back at start-up")               \
	X(store_skipped, "Stored stations and records that were unreadable or out of date") \
	X(store_batches, "Batches written to the store")                                    \
	X(store_failures, "Batches that could not be written, and will be tried again")

#define AS_STORE_COUNTER(name, help) CTR_##name,
enum { STORE_COUNTERS(AS_STORE_COUNTER) STORE_COUNTER_COUNT };

struct store {
	struct mag_observer observer;
	struct ev_loop *loop;
	struct mag *mag;
	struct outbox *outbox;
	char path[PATH_MAX];
	struct error fault; /* its text is empty while all is well */
	uint64_t counters[STORE_COUNTER_COUNT];

	/* What has yet to be written. */
	struct slot_queue dirty[ROW_KINDS];
	uint32_t truncate_at[ROW_KINDS]; /* the next batch deletes the rows from this slot on */
	int64_t clock_offset_ms;	 /* of the wall clock, when the records were made */

	/* The facts as the file has them, and as it will once the current batch is written. */
	uint64_t saved_counters[MAG_COUNTERS_MAX];
	uint64_t batch_counters[MAG_COUNTERS_MAX];
	bool saved_draining;
	bool batch_draining;

	bool has_lost_connection; /* of the station that is being restored */

	ev_timer timer; /* for the next batch; it does not run while one is being written */
	bool writing;
	ev_async wake;
	struct writer writer;
};

struct fact_name {
	char s[80];
};

static inline struct fact_name fact_name(const char *kind, const char *name)
{
	struct fact_name text;

	snprintf(text.s, sizeof(text.s), "%s %s", kind, name);
	return text;
}

static inline struct fact_name counter_fact(const struct counter_info *counter)
{
	return fact_name("counter", counter->name);
}

static inline struct fact_name restart_fact(const struct gateway *gateway)
{
	return fact_name("restart counter of", ipaddr_text(&gateway->conf->address).s);
}

/* restore.c */

/* Gives the gateway and the outbox what the file holds. A fault shows in store_fault(). */
void restore_all(struct store *store);

/* saving.c */

/* False if memory is short. saving_fini() frees what there is, even then. */
bool saving_init(struct store *store);
void saving_fini(struct store *store);
/* Starts the thread, and follows the sessions' changes. A fault shows in store_fault(). */
void saving_start(struct store *store);
/* Stops the thread, and writes the rest from the calling one. */
void saving_flush(struct store *store);
/*
 * The row is out of date, and is to be written anew or deleted. Its slot may be beyond the queue,
 * for one because max_sessions was higher when it was saved.
 */
void saving_mark_stale(struct store *store, enum row_kind kind, uint64_t slot);
/* For a file whose contents are lost or unknown: deletes every row, and writes them all anew. */
void saving_start_over(struct store *store);
/* Takes the writer's result as the fault. Logs a fault's start and end, and no try in between. */
void saving_report_result(struct store *store);
