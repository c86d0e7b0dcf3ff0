#include "mag/store/store.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>

#include "lib/base/slab.h"
#include "mag/core/counters.h"
#include "mag/core/observe.h"
#include "mag/core/saved.h"
#include "mag/store/writer.h"

#define GATHER_S 0.02 /* from a change to its batch */
#define QUIET_S 1.0   /* between looks at the counters, and between tries after a fault */
#define BATCH_STATIONS 2048
#define BATCH_SIZE (1U << 20)
#define NO_CUT UINT32_MAX
#define CLOCK_STEP_MS 1000

#define STORE_COUNTERS(X)                                                       \
	X(store_restored, "Connections that the store gave back at start-up")   \
	X(store_skipped, "Stored stations that were unreadable or out of date") \
	X(store_batches, "Batches written to the store")                        \
	X(store_failures, "Batches that could not be written, and will be tried again")

#define AS_STORE_COUNTER(name, help) CTR_##name,
enum { STORE_COUNTERS(AS_STORE_COUNTER) STORE_COUNTER_COUNT };

struct store {
	struct mag_observer observer;
	struct ev_loop *loop;
	struct mag *mag;
	char path[PATH_MAX];
	struct error fault;
	uint64_t counters[STORE_COUNTER_COUNT];

	/*
	 * A queue of slots: the stations', and from `slots` on the logins'. The first `in_batch` of
	 * them are with the writer.
	 */
	uint32_t *queue;
	bool *queued; /* by slot: it is in the queue, behind those */
	uint32_t slots, capacity, first, count, in_batch;
	uint32_t cut; /* rows from this slot on are not ours, and go with the next batch */
	int64_t clock_offset_ms; /* of the wall clock, when the records were made */
	uint64_t saved_counters[CTR_COUNT], batch_counters[CTR_COUNT];
	ev_timer timer;

	bool writing;
	ev_async wake;
	struct writer writer;
};

struct fact_name {
	char s[80];
};

static struct fact_name fact_name(const char *kind, const char *name)
{
	struct fact_name text;

	snprintf(text.s, sizeof(text.s), "%s %s", kind, name);
	return text;
}

static struct fact_name restart_fact(const struct gateway *gateway)
{
	return fact_name("restart counter of", ipaddr_text(&gateway->conf->address).s);
}

static void schedule(struct store *store, double after_s)
{
	ev_timer_stop(store->loop, &store->timer);
	ev_timer_set(&store->timer, after_s, 0);
	ev_timer_start(store->loop, &store->timer);
}

static void enqueue(struct store *store, uint32_t slot)
{
	if (store->queued[slot])
		return;
	store->queued[slot] = true;
	store->queue[(store->first + store->count++) % store->capacity] = slot;
	if (store->count == 1 && !store->writing && !store->fault.text[0])
		schedule(store, GATHER_S);
}

static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct store *store = (struct store *)observer;
	const struct station *station = event->station;

	/* These come in floods, and change nothing that is saved. */
	if (station && event->kind != EVENT_REFUSED && event->kind != EVENT_STARTED)
		enqueue(store, mag_station_slot(store->mag, station));
}

static void on_login(struct mag_observer *observer, uint32_t slot)
{
	struct store *store = (struct store *)observer;

	enqueue(store, store->slots + slot);
}

/* A heartbeat changes no counter of ours, so the gateways' facts go with every batch. */
static bool gather_facts(struct store *store)
{
	struct counter_set counters = mag_counters(store->mag);
	bool changed = false;

	memcpy(store->batch_counters, counters.values, sizeof(store->batch_counters));
	for (size_t i = 0; i < counters.count; i++) {
		if (counters.values[i] == store->saved_counters[i])
			continue;
		batch_put_fact(&store->writer.batch, fact_name("counter", counters.info[i].name).s,
			       counters.values[i]);
		changed = true;
	}
	for (size_t i = 0; i < mag_conf(store->mag)->gateways.count; i++) {
		const struct gateway *gateway = mag_gateway(store->mag, i);

		if (!gateway->heartbeat.knows_counter)
			continue;
		batch_put_fact(&store->writer.batch, restart_fact(gateway).s,
			       gateway->heartbeat.restart_counter);
		changed |= mag_time(store->mag).ms - gateway->heartbeat_heard_ms < 2000 * QUIET_S;
	}
	return changed;
}

static void enqueue_all(struct store *store)
{
	for (uint32_t slot = 0; slot < mag_station_slots(store->mag); slot++)
		enqueue(store, slot);
	for (uint32_t slot = 0; slot < mag_login_slots(store->mag); slot++)
		on_login(&store->observer, slot);
}

/* Records hold times by the wall clock, so a step of it puts them all out of date. */
static void follow_clock(struct store *store)
{
	int64_t offset_ms = instant_offset_ms(mag_time(store->mag));

	if (llabs(offset_ms - store->clock_offset_ms) < CLOCK_STEP_MS)
		return;
	store->clock_offset_ms = offset_ms;
	enqueue_all(store);
}

static void gather_station(struct store *store, uint32_t slot)
{
	const struct station *station = mag_station_at(store->mag, slot);
	uint8_t record[SAVED_MAX];
	struct wr w = WR_OF(record);

	if (!station || !mag_save_station(store->mag, station, &w))
		w.len = 0;
	batch_put_station(&store->writer.batch, slot, wr_written(&w));
}

static void gather_login(struct store *store, uint32_t slot)
{
	uint8_t record[SAVED_MAX];
	struct wr w = WR_OF(record);

	if (!mag_save_login(store->mag, slot, &w))
		w.len = 0;
	batch_put_login(&store->writer.batch, slot, wr_written(&w));
}

/* False if there is nothing to write. */
static bool gather(struct store *store)
{
	bool facts;

	follow_clock(store);
	store->writer.batch.len = 0;
	facts = gather_facts(store);
	if (store->cut != NO_CUT)
		batch_put_cut(&store->writer.batch, store->cut);
	while (store->in_batch < MIN(store->count, BATCH_STATIONS) &&
	       store->writer.batch.len < BATCH_SIZE - 2 * SAVED_MAX) {
		uint32_t slot = store->queue[(store->first + store->in_batch++) % store->capacity];

		store->queued[slot] = false;
		if (slot < store->slots)
			gather_station(store, slot);
		else
			gather_login(store, slot - store->slots);
	}
	return facts || store->in_batch > 0 || store->cut != NO_CUT;
}

static void save_everything(struct store *store)
{
	store->cut = 0;
	memset(store->saved_counters, 0, sizeof(store->saved_counters));
	enqueue_all(store);
}

static bool was_lost(const struct store *store)
{
	return store->writer.result == -EUCLEAN || store->writer.result == -ESTALE;
}

static void report_result(struct store *store)
{
	if (store->writer.result == -EUCLEAN)
		log_error("%s is damaged (%s); it is kept as " STORE_FILE DAMAGED_SUFFIX
			  ", and written anew",
			  store->path, store->writer.error.text);
	else if (store->writer.result < 0 && !store->fault.text[0])
		log_error("%s: %s; service goes on, but sessions are not being saved", store->path,
			  store->writer.error.text);
	else if (store->writer.result == 0 && store->fault.text[0])
		log_info("%s is being written again", store->path);
	store->fault = store->writer.result < 0 ? store->writer.error : (struct error){ "" };
}

static void conclude(struct store *store)
{
	bool failed = store->writer.result < 0;

	report_result(store);
	store->counters[failed ? CTR_store_failures : CTR_store_batches]++;
	if (!failed) {
		memcpy(store->saved_counters, store->batch_counters, sizeof(store->saved_counters));
		store->cut = NO_CUT;
	}
	for (; store->in_batch > 0; store->in_batch--) {
		uint32_t slot = store->queue[store->first];

		store->first = --store->count ? (store->first + 1) % store->capacity : 0;
		if (failed)
			enqueue(store, slot);
	}
	if (was_lost(store))
		save_everything(store);
	store->writing = false;
}

static void on_timer(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct store *store = CONTAINER_OF(timer, struct store, timer);

	store->writing = true; /* so that nothing which gathering queues sets the timer */
	if (gather(store)) {
		writer_submit(&store->writer);
		return;
	}
	store->writing = false;
	schedule(store, QUIET_S);
}

static void on_written(struct ev_loop *loop UNUSED, ev_async *wake, int events UNUSED)
{
	struct store *store = CONTAINER_OF(wake, struct store, wake);

	writer_wait(&store->writer);
	conclude(store);
	schedule(store, store->writer.result < 0 || store->count == 0 ? QUIET_S
			: store->count < BATCH_STATIONS		      ? GATHER_S
								      : 0);
}

static void restore_station(void *context, uint64_t slot, struct bytes record)
{
	struct store *store = context;
	int restored =
		slot < store->slots ? mag_restore_station(store->mag, (uint32_t)slot, record) : -1;

	store->counters[CTR_store_restored] += MAX(restored, 0);
	store->counters[CTR_store_skipped] += restored < 0;
	if (slot >= store->slots)
		store->cut = store->slots;
	else if (restored <= 0)
		enqueue(store, (uint32_t)slot);
}

static void restore_login(void *context, uint64_t slot, struct bytes record)
{
	struct store *store = context;

	if (slot >= store->slots)
		store->cut = store->slots;
	else if (!mag_restore_login(store->mag, (uint32_t)slot, record))
		on_login(&store->observer, (uint32_t)slot);
}

static void restore_facts(struct store *store)
{
	struct counter_set counters = mag_counters(store->mag);
	uint64_t value;

	for (size_t i = 0; i < counters.count; i++) {
		if (database_read_fact(store->writer.db,
				       fact_name("counter", counters.info[i].name).s,
				       &store->saved_counters[i]) &&
		    store->counters[CTR_store_restored])
			mag_restore_counter(store->mag, i, store->saved_counters[i]);
	}
	for (size_t i = 0; i < mag_conf(store->mag)->gateways.count; i++) {
		struct gateway *gateway = mag_gateway(store->mag, i);

		if (gateway->connections &&
		    database_read_fact(store->writer.db, restart_fact(gateway).s, &value))
			mag_restore_gateway(gateway, (uint32_t)value);
	}
}

/* Rows that could not be read now would be out of date at the next start. */
static void restore(struct store *store)
{
	struct row_readers readers = { store, restore_station, restore_login };

	store->writer.result = database_read(store->writer.db, &readers, &store->writer.error);
	if (store->writer.result == 0)
		restore_facts(store);
	mag_restored(store->mag);
	report_result(store);
	if (store->writer.result < 0)
		save_everything(store);
}

struct store *store_open(struct ev_loop *loop, const char *folder, struct mag *mag)
{
	struct store *store = calloc(1, sizeof(*store));
	int rc;

	if (!store)
		return NULL;
	store->observer.event = on_event;
	store->observer.login = on_login;
	store->loop = loop;
	store->mag = mag;
	store->slots = mag_conf(mag)->max_sessions + SPARE_STATIONS;
	store->capacity = 2 * store->slots + BATCH_STATIONS;
	store->queue = pages_reserve(store->capacity * sizeof(*store->queue));
	store->queued = pages_reserve(2 * store->slots);
	store->writer.batch = (struct wr){ pages_reserve(BATCH_SIZE), .size = BATCH_SIZE };
	snprintf(store->path, sizeof(store->path), "%s/" STORE_FILE, folder);
	store->writer.db = database_new(store->path);
	store->cut = NO_CUT;
	store->clock_offset_ms = instant_offset_ms(mag_time(mag));
	ev_init(&store->timer, on_timer);
	ev_async_init(&store->wake, on_written);
	if (!store->queue || !store->queued || !store->writer.batch.start || !store->writer.db) {
		store_close(store);
		return NULL;
	}
	restore(store);
	rc = writer_start(&store->writer, loop, &store->wake);
	if (rc < 0) {
		error_set(&store->fault, rc, "no thread to write it: %s", strerror(-rc));
		log_error("%s: %s; sessions will not outlive a restart", store->path,
			  store->fault.text);
		ev_timer_stop(loop, &store->timer);
		return store;
	}
	mag_observe(mag, &store->observer);
	ev_async_start(loop, &store->wake);
	schedule(store, GATHER_S);
	return store;
}

static void flush(struct store *store)
{
	unsigned losses = 0;

	if (store->writing) {
		writer_wait(&store->writer);
		conclude(store);
	}
	writer_stop(&store->writer);
	/* Even an empty batch finds out whether the file is still there. */
	do {
		gather(store);
		writer_write(&store->writer);
		conclude(store);
	} while (store->count && (store->writer.result == 0 || (was_lost(store) && losses++ == 0)));
}

void store_close(struct store *store)
{
	if (!store)
		return;
	if (store->writer.running)
		flush(store);
	mag_unobserve(store->mag, &store->observer);
	ev_timer_stop(store->loop, &store->timer);
	ev_async_stop(store->loop, &store->wake);
	database_free(store->writer.db);
	pages_release(store->queue, store->capacity * sizeof(*store->queue));
	pages_release(store->queued, 2 * store->slots);
	pages_release(store->writer.batch.start, BATCH_SIZE);
	free(store);
}

const char *store_fault(const struct store *store)
{
	return store->fault.text[0] ? store->fault.text : NULL;
}

uint32_t store_backlog(const struct store *store)
{
	return store->count;
}

struct counter_set store_counters(const struct store *store)
{
	static const struct counter_info info[] = { STORE_COUNTERS(AS_COUNTER_INFO) };

	return (struct counter_set){ info, store->counters, STORE_COUNTER_COUNT };
}
