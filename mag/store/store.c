#include "mag/store/store.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>

#include "lib/base/slab.h"
#include "mag/core/counters.h"
#include "mag/core/observe.h"
#include "mag/core/saved.h"
#include "mag/store/database.h"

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

	/* A queue of station slots. The first `in_batch` of them are with the writer. */
	uint32_t *queue;
	bool *queued; /* by slot: it is in the queue, behind those */
	uint32_t slots, capacity, first, count, in_batch;
	uint32_t cut; /* rows from this slot on are not ours, and go with the next batch */
	int64_t clock_offset_ms; /* of the wall clock, when the records were made */
	uint64_t saved_counters[CTR_COUNT], batch_counters[CTR_COUNT];
	ev_timer timer;

	/* The writer owns the rest from a post of `work` until its post of `done`. */
	bool has_thread, writing;
	pthread_t thread;
	sem_t work, done;
	ev_async wake;
	struct database *db;
	struct wr batch;
	int result;
	struct error error;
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

/* A heartbeat changes no counter of ours, so the gateways' facts go with every batch. */
static bool gather_facts(struct store *store)
{
	struct counter_set counters = mag_counters(store->mag);
	bool changed = false;

	memcpy(store->batch_counters, counters.values, sizeof(store->batch_counters));
	for (size_t i = 0; i < counters.count; i++) {
		if (counters.values[i] == store->saved_counters[i])
			continue;
		batch_put_fact(&store->batch, fact_name("counter", counters.info[i].name).s,
			       counters.values[i]);
		changed = true;
	}
	for (size_t i = 0; i < mag_conf(store->mag)->gateways.count; i++) {
		const struct gateway *gateway = mag_gateway(store->mag, i);

		if (!gateway->heartbeat.knows_counter)
			continue;
		batch_put_fact(&store->batch, restart_fact(gateway).s,
			       gateway->heartbeat.restart_counter);
		changed |= mag_time(store->mag).ms - gateway->heartbeat_heard_ms < 2000 * QUIET_S;
	}
	return changed;
}

static void enqueue_all(struct store *store)
{
	for (uint32_t slot = 0; slot < mag_station_slots(store->mag); slot++)
		enqueue(store, slot);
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

/* False if there is nothing to write. */
static bool gather(struct store *store)
{
	bool facts;

	follow_clock(store);
	store->batch.len = 0;
	facts = gather_facts(store);
	if (store->cut != NO_CUT)
		batch_put_cut(&store->batch, store->cut);
	while (store->in_batch < MIN(store->count, BATCH_STATIONS) &&
	       store->batch.len < BATCH_SIZE - 2 * SAVED_MAX) {
		uint32_t slot = store->queue[(store->first + store->in_batch++) % store->capacity];
		const struct station *station = mag_station_at(store->mag, slot);
		uint8_t record[SAVED_MAX];
		struct wr w = WR_OF(record);

		store->queued[slot] = false;
		if (!station || !mag_save_station(store->mag, station, &w))
			w.len = 0;
		batch_put_station(&store->batch, slot, wr_written(&w));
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
	return store->result == -EUCLEAN || store->result == -ESTALE;
}

static void report_result(struct store *store)
{
	if (store->result == -EUCLEAN)
		log_error("%s is damaged (%s); it is kept as " STORE_FILE DAMAGED_SUFFIX
			  ", and written anew",
			  store->path, store->error.text);
	else if (store->result < 0 && !store->fault.text[0])
		log_error("%s: %s; service goes on, but sessions are not being saved", store->path,
			  store->error.text);
	else if (store->result == 0 && store->fault.text[0])
		log_info("%s is being written again", store->path);
	store->fault = store->result < 0 ? store->error : (struct error){ "" };
}

static void conclude(struct store *store)
{
	bool failed = store->result < 0;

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

static void wait_for(sem_t *semaphore)
{
	while (sem_wait(semaphore) < 0)
		continue;
}

static void *write_batches(void *context)
{
	struct store *store = context;

	for (wait_for(&store->work); store->batch.len > 0; wait_for(&store->work)) {
		store->result = database_write(store->db, wr_written(&store->batch), &store->error);
		sem_post(&store->done);
		ev_async_send(store->loop, &store->wake);
	}
	return NULL;
}

static void on_timer(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct store *store = CONTAINER_OF(timer, struct store, timer);

	store->writing = true; /* so that nothing which gathering queues sets the timer */
	if (gather(store)) {
		sem_post(&store->work);
		return;
	}
	store->writing = false;
	schedule(store, QUIET_S);
}

static void on_written(struct ev_loop *loop UNUSED, ev_async *wake, int events UNUSED)
{
	struct store *store = CONTAINER_OF(wake, struct store, wake);

	wait_for(&store->done);
	conclude(store);
	schedule(store, store->result < 0 || store->count == 0 ? QUIET_S
			: store->count < BATCH_STATIONS	       ? GATHER_S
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

static void restore_facts(struct store *store)
{
	struct counter_set counters = mag_counters(store->mag);
	uint64_t value;

	for (size_t i = 0; i < counters.count; i++) {
		if (database_read_fact(store->db, fact_name("counter", counters.info[i].name).s,
				       &store->saved_counters[i]) &&
		    store->counters[CTR_store_restored])
			mag_restore_counter(store->mag, i, store->saved_counters[i]);
	}
	for (size_t i = 0; i < mag_conf(store->mag)->gateways.count; i++) {
		struct gateway *gateway = mag_gateway(store->mag, i);

		if (gateway->connections &&
		    database_read_fact(store->db, restart_fact(gateway).s, &value))
			mag_restore_gateway(gateway, (uint32_t)value);
	}
}

/* Rows that could not be read now would be out of date at the next start. */
static void restore(struct store *store)
{
	store->result = database_read_stations(store->db, restore_station, store, &store->error);
	if (store->result == 0)
		restore_facts(store);
	mag_restored(store->mag);
	report_result(store);
	if (store->result < 0)
		save_everything(store);
}

static int start_writer(struct store *store)
{
	sigset_t all, before;
	int rc;

	sem_init(&store->work, 0, 0);
	sem_init(&store->done, 0, 0);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	rc = pthread_create(&store->thread, NULL, write_batches, store);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	store->has_thread = rc == 0;
	return rc ? error_set(&store->fault, -rc, "no thread to write it: %s", strerror(rc)) : 0;
}

struct store *store_open(struct ev_loop *loop, const char *folder, struct mag *mag)
{
	struct store *store = calloc(1, sizeof(*store));

	if (!store)
		return NULL;
	store->observer.event = on_event;
	store->loop = loop;
	store->mag = mag;
	store->slots = mag_conf(mag)->max_sessions + SPARE_STATIONS;
	store->capacity = store->slots + BATCH_STATIONS;
	store->queue = pages_reserve(store->capacity * sizeof(*store->queue));
	store->queued = pages_reserve(store->slots);
	store->batch = (struct wr){ pages_reserve(BATCH_SIZE), .size = BATCH_SIZE };
	snprintf(store->path, sizeof(store->path), "%s/" STORE_FILE, folder);
	store->db = database_new(store->path);
	store->cut = NO_CUT;
	store->clock_offset_ms = instant_offset_ms(mag_time(mag));
	ev_init(&store->timer, on_timer);
	ev_async_init(&store->wake, on_written);
	if (!store->queue || !store->queued || !store->batch.start || !store->db) {
		store_close(store);
		return NULL;
	}
	restore(store);
	if (start_writer(store) < 0) {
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
		wait_for(&store->done);
		conclude(store);
	}
	store->batch.len = 0;
	sem_post(&store->work);
	pthread_join(store->thread, NULL);
	/* Even an empty batch finds out whether the file is still there. */
	do {
		gather(store);
		store->result = database_write(store->db, wr_written(&store->batch), &store->error);
		conclude(store);
	} while (store->count && (store->result == 0 || (was_lost(store) && losses++ == 0)));
}

void store_close(struct store *store)
{
	if (!store)
		return;
	if (store->has_thread)
		flush(store);
	mag_unobserve(store->mag, &store->observer);
	ev_timer_stop(store->loop, &store->timer);
	ev_async_stop(store->loop, &store->wake);
	database_free(store->db);
	pages_release(store->queue, store->capacity * sizeof(*store->queue));
	pages_release(store->queued, store->slots);
	pages_release(store->batch.start, BATCH_SIZE);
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
