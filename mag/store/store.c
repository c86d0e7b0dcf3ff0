#include "mag/store/store.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>

#include "lib/base/slab.h"
#include "mag/session/counters.h"
#include "mag/session/dns.h"
#include "mag/session/observe.h"
#include "mag/session/operate.h"
#include "mag/session/saved.h"
#include "mag/store/slots.h"
#include "mag/store/writer.h"

#define GATHER_S 0.02 /* from a change to its batch */
#define QUIET_S 1.0   /* between looks at the counters, and between tries after a fault */
#define BATCH_SIZE (1U << 20)
#define NO_CUT UINT32_MAX
#define CLOCK_STEP_MS 1000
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
	struct error fault;
	uint64_t counters[STORE_COUNTER_COUNT];

	struct slot_queue changed[ROW_KINDS];
	uint32_t cut[ROW_KINDS]; /* rows from this slot on are not ours, and go with the next batch
				  */
	int64_t clock_offset_ms; /* of the wall clock, when the records were made */
	uint64_t saved_counters[MAG_COUNTERS_MAX], batch_counters[MAG_COUNTERS_MAX];
	bool saved_draining, batch_draining;
	ev_timer timer;
	bool has_lost_connection; /* of the station that is being restored */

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

uint32_t store_backlog(const struct store *store)
{
	uint32_t count = store->saved_draining != mag_keeps_draining(store->mag);

	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++)
		count += store->changed[kind].count;
	return count;
}

static void enqueue(struct store *store, enum row_kind kind, uint32_t slot)
{
	if (store_backlog(store) == 0 && !store->writing && !store->fault.text[0])
		schedule(store, GATHER_S);
	slot_queue_add(&store->changed[kind], slot);
}

static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct store *store = (struct store *)observer;
	const struct station *station = event->station;

	/* These come in floods, and change nothing that is saved. */
	if (station && event->kind != EVENT_REFUSED && event->kind != EVENT_STARTED)
		enqueue(store, ROW_STATION, mag_station_slot(store->mag, station));
}

static void on_login(struct mag_observer *observer, uint32_t slot)
{
	enqueue((struct store *)observer, ROW_LOGIN, slot);
}

static void on_accounting(void *store, uint32_t slot)
{
	enqueue(store, ROW_ACCOUNTING, slot);
}

/* A heartbeat changes no counter of ours, so the gateways' facts go with every batch. */
static bool gather_facts(struct store *store)
{
	struct counter_set counters = mag_counters(store->mag);
	const struct gateway *gateway;
	bool changed = false;

	store->batch_draining = mag_keeps_draining(store->mag);
	batch_put_fact(&store->writer.batch, DRAINING_FACT, store->batch_draining);
	memcpy(store->batch_counters, counters.values, counters.count * sizeof(counters.values[0]));
	for (size_t i = 0; i < counters.count; i++) {
		if (counters.values[i] == store->saved_counters[i])
			continue;
		batch_put_fact(&store->writer.batch, fact_name("counter", counters.info[i].name).s,
			       counters.values[i]);
		changed = true;
	}
	for (size_t cursor = 0; (gateway = mag_next_gateway(store->mag, &cursor));) {
		struct gateway_status status = gateway_status(gateway);

		if (!status.knows_restart_counter)
			continue;
		batch_put_fact(&store->writer.batch, restart_fact(gateway).s,
			       status.restart_counter);
		changed |= mag_time(store->mag).ms - status.heartbeat_heard_ms < 2000 * QUIET_S;
	}
	return changed;
}

static void enqueue_all(struct store *store)
{
	for (uint32_t slot = 0; slot < mag_station_slots(store->mag); slot++)
		enqueue(store, ROW_STATION, slot);
	for (uint32_t slot = 0; slot < mag_login_slots(store->mag); slot++)
		enqueue(store, ROW_LOGIN, slot);
	for (uint32_t slot = 0; slot < outbox_slots(store->outbox); slot++)
		enqueue(store, ROW_ACCOUNTING, slot);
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

/* False if the slot has nothing to save. */
static bool save_row(const struct store *store, enum row_kind kind, uint32_t slot, struct wr *w)
{
	const struct station *station;

	if (kind == ROW_ACCOUNTING)
		return outbox_save(store->outbox, slot, w);
	if (kind == ROW_LOGIN)
		return mag_save_login(store->mag, slot, w);
	station = mag_station_at(store->mag, slot);
	return station && mag_save_station(store->mag, station, w);
}

/* False if some are left for another batch. */
static bool gather_rows(struct store *store, enum row_kind kind)
{
	struct slot_queue *changed = &store->changed[kind];
	struct wr *batch = &store->writer.batch;
	uint32_t slot;

	while (batch->len < BATCH_SIZE - 2 * SAVED_MAX && slot_queue_take(changed, &slot)) {
		uint8_t record[SAVED_MAX];
		struct wr w = WR_OF(record);

		if (!save_row(store, kind, slot, &w))
			w.len = 0;
		batch_put_row(batch, kind, slot, wr_written(&w));
	}
	return changed->in_batch == changed->count;
}

/* False if there is nothing to write. */
static bool gather(struct store *store)
{
	bool has_news;

	follow_clock(store);
	store->writer.batch.len = 0;
	has_news = gather_facts(store);
	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++) {
		if (store->cut[kind] == NO_CUT)
			continue;
		batch_put_cut(&store->writer.batch, kind, store->cut[kind]);
		has_news = true;
	}
	/* A session leaves the file no sooner than its Stop enters it, so no crash loses both. */
	if (gather_rows(store, ROW_ACCOUNTING)) {
		gather_rows(store, ROW_LOGIN);
		gather_rows(store, ROW_STATION);
	}
	return has_news || store_backlog(store) > 0;
}

static void save_everything(struct store *store)
{
	memset(store->cut, 0, sizeof(store->cut));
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
		store->saved_draining = store->batch_draining;
	}
	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++) {
		slot_queue_conclude(&store->changed[kind], !failed);
		if (!failed)
			store->cut[kind] = NO_CUT;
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
	if (store->writer.result < 0 || store_backlog(store) == 0)
		schedule(store, QUIET_S);
	else
		schedule(store, store_backlog(store) < BATCH_SLOTS ? GATHER_S : 0);
}

/* The row is out of date, and is to be written anew or deleted. */
static void rewrite(struct store *store, enum row_kind kind, uint64_t slot)
{
	if (slot < store->changed[kind].slots)
		enqueue(store, kind, (uint32_t)slot);
	else
		store->cut[kind] = store->changed[kind].slots;
}

/* No table has a slot as high as the last. */
static uint32_t narrow_slot(uint64_t slot)
{
	return (uint32_t)MIN(slot, UINT32_MAX);
}

static void restore_station(void *context, uint64_t slot, struct bytes record)
{
	struct store *store = context;
	int restored = mag_restore_station(store->mag, narrow_slot(slot), record);

	store->counters[CTR_store_restored] += MAX(restored, 0);
	store->counters[CTR_store_skipped] += restored < 0;
	if (restored <= 0 || store->has_lost_connection)
		rewrite(store, ROW_STATION, slot);
	store->has_lost_connection = false;
}

static void on_not_restored(struct mag_observer *observer, const struct bill *bill UNUSED)
{
	((struct store *)observer)->has_lost_connection = true;
}

static void restore_login(void *context, uint64_t slot, struct bytes record)
{
	struct store *store = context;

	if (!mag_restore_login(store->mag, narrow_slot(slot), record))
		rewrite(store, ROW_LOGIN, slot);
}

static void restore_accounting(void *context, uint64_t slot, struct bytes record)
{
	struct store *store = context;

	if (outbox_restore(store->outbox, narrow_slot(slot), record, mag_time(store->mag)))
		return;
	log_error("%s: an accounting record cannot be read, and is lost", store->path);
	store->counters[CTR_store_skipped]++;
	rewrite(store, ROW_ACCOUNTING, slot);
}

static void restore_facts(struct store *store)
{
	struct counter_set counters = mag_counters(store->mag);
	const struct gateway *gateway;
	uint64_t value;

	if (database_read_fact(store->writer.db, DRAINING_FACT, &value) && value) {
		log_warning("still draining; `magctl drain --off` takes new attaches again");
		mag_set_draining(store->mag, true);
		store->saved_draining = true;
	}
	for (size_t i = 0; i < counters.count; i++) {
		if (database_read_fact(store->writer.db,
				       fact_name("counter", counters.info[i].name).s,
				       &store->saved_counters[i]) &&
		    store->counters[CTR_store_restored])
			mag_restore_counter(store->mag, i, store->saved_counters[i]);
	}
	for (size_t cursor = 0; (gateway = mag_next_gateway(store->mag, &cursor));) {
		if (gateway->connections &&
		    database_read_fact(store->writer.db, restart_fact(gateway).s, &value))
			mag_restore_gateway(gateway, (uint32_t)value);
	}
}

/* Rows that could not be read now would be out of date at the next start. */
static void restore(struct store *store)
{
	struct writer *w = &store->writer;

	/* The outbox comes first, because restoring a station may add a Stop to it. */
	w->result = database_read(w->db, ROW_ACCOUNTING, restore_accounting, store, &w->error);
	outbox_restored(store->outbox);
	if (w->result == 0)
		w->result = database_read(w->db, ROW_STATION, restore_station, store, &w->error);
	if (w->result == 0)
		w->result = database_read(w->db, ROW_LOGIN, restore_login, store, &w->error);
	if (store->writer.result == 0)
		restore_facts(store);
	mag_restored(store->mag);
	report_result(store);
	if (store->writer.result < 0)
		save_everything(store);
}

static bool init_queues(struct store *store)
{
	uint32_t stations = mag_conf(store->mag)->max_sessions + SPARE_STATIONS;

	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++) {
		store->cut[kind] = NO_CUT;
		if (!slot_queue_init(&store->changed[kind],
				     kind == ROW_ACCOUNTING ? OUTBOX_SLOTS : stations))
			return false;
	}
	return true;
}

static void stop_following(struct store *store)
{
	mag_unobserve(store->mag, &store->observer);
	outbox_watch(store->outbox, NULL, NULL);
	ev_timer_stop(store->loop, &store->timer);
}

struct store *store_open(struct ev_loop *loop, const char *folder, struct mag *mag,
			 struct outbox *outbox)
{
	struct store *store = calloc(1, sizeof(*store));
	int rc;

	if (!store)
		return NULL;
	store->observer.not_restored = on_not_restored;
	store->loop = loop;
	store->mag = mag;
	store->outbox = outbox;
	store->writer.batch = (struct wr){ pages_reserve(BATCH_SIZE), .size = BATCH_SIZE };
	snprintf(store->path, sizeof(store->path), "%s/" STORE_FILE, folder);
	store->writer.db = database_new(store->path);
	store->clock_offset_ms = instant_offset_ms(mag_time(mag));
	ev_init(&store->timer, on_timer);
	ev_async_init(&store->wake, on_written);
	if (!init_queues(store) || !store->writer.batch.start || !store->writer.db) {
		store_close(store);
		return NULL;
	}
	mag_observe(mag, &store->observer);
	outbox_watch(outbox, on_accounting, store);
	restore(store);
	rc = writer_start(&store->writer, loop, &store->wake);
	if (rc < 0) {
		error_set(&store->fault, rc, "no thread to write it: %s", strerror(-rc));
		log_error("%s: %s; sessions will not outlive a restart", store->path,
			  store->fault.text);
		stop_following(store);
		return store;
	}
	store->observer.event = on_event;
	store->observer.login = on_login;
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
	} while (store_backlog(store) &&
		 (store->writer.result == 0 || (was_lost(store) && losses++ == 0)));
}

bool store_close(struct store *store)
{
	bool is_saved;

	if (!store)
		return true;
	if (store->writer.running)
		flush(store);
	is_saved = !store_fault(store);
	stop_following(store);
	ev_async_stop(store->loop, &store->wake);
	database_free(store->writer.db);
	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++)
		slot_queue_fini(&store->changed[kind]);
	pages_release(store->writer.batch.start, BATCH_SIZE);
	free(store);
	return is_saved;
}

void store_save_soon(struct store *store)
{
	if (store->writer.running && !store->writing)
		schedule(store, 0);
}

const char *store_fault(const struct store *store)
{
	return store->fault.text[0] ? store->fault.text : NULL;
}

struct counter_set store_counters(const struct store *store)
{
	static const struct counter_info info[] = { STORE_COUNTERS(AS_COUNTER_INFO) };

	return (struct counter_set){ info, store->counters, STORE_COUNTER_COUNT };
}
