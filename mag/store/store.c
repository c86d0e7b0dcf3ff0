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

#define BATCH_DELAY_S 0.02  /* from a change to its batch, so that others can join it */
#define IDLE_INTERVAL_S 1.0 /* between looks at the counters, and between tries after a fault */
/* A restart counter heard this recently may be news, even if one look came late. */
#define RECENT_HEARTBEAT_MS (2 * IDLE_INTERVAL_S * 1000)
#define BATCH_SIZE (1U << 20)
#define NO_TRUNCATION UINT32_MAX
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

static struct fact_name fact_name(const char *kind, const char *name)
{
	struct fact_name text;

	snprintf(text.s, sizeof(text.s), "%s %s", kind, name);
	return text;
}

static struct fact_name counter_fact(const struct counter_info *counter)
{
	return fact_name("counter", counter->name);
}

static struct fact_name restart_fact(const struct gateway *gateway)
{
	return fact_name("restart counter of", ipaddr_text(&gateway->conf->address).s);
}

/* Following changes */

static void schedule(struct store *store, double after_s)
{
	ev_timer_stop(store->loop, &store->timer);
	ev_timer_set(&store->timer, after_s, 0);
	ev_timer_start(store->loop, &store->timer);
}

uint32_t store_backlog(const struct store *store)
{
	uint32_t count = 0;

	if (store->saved_draining != mag_keeps_draining(store->mag))
		count++;
	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++)
		count += store->dirty[kind].count;
	return count;
}

static void mark_dirty(struct store *store, enum row_kind kind, uint32_t slot)
{
	/* Only the first change sets the timer, and none may hasten the retry after a fault. */
	if (store_backlog(store) == 0 && !store->writing && !store_fault(store))
		schedule(store, BATCH_DELAY_S);
	slot_queue_add(&store->dirty[kind], slot);
}

static void on_event(struct mag_observer *observer, const struct mag_event *event)
{
	struct store *store = CONTAINER_OF(observer, struct store, observer);
	const struct station *station = event->station;

	/* Refusals and starts come in floods, and change nothing that is saved. */
	if (event->kind == EVENT_REFUSED || event->kind == EVENT_STARTED)
		return;
	if (station)
		mark_dirty(store, ROW_STATION, mag_station_slot(store->mag, station));
}

static void on_login(struct mag_observer *observer, uint32_t slot)
{
	mark_dirty(CONTAINER_OF(observer, struct store, observer), ROW_LOGIN, slot);
}

static void on_accounting(void *store, uint32_t slot)
{
	mark_dirty(store, ROW_ACCOUNTING, slot);
}

/* Building a batch */

/* Returns whether any counter has changed. */
static bool add_counters(struct store *store)
{
	struct counter_set counters = mag_counters(store->mag);
	bool has_news = false;

	memcpy(store->batch_counters, counters.values, counters.count * sizeof(counters.values[0]));
	for (size_t i = 0; i < counters.count; i++) {
		if (counters.values[i] == store->saved_counters[i])
			continue;
		batch_put_fact(&store->writer.batch, counter_fact(&counters.info[i]).s,
			       counters.values[i]);
		has_news = true;
	}
	return has_news;
}

/*
 * No event tells of a heartbeat, so the gateways' restart counters go with every batch. Returns
 * whether one may have changed since the last batch.
 */
static bool add_restart_counters(struct store *store)
{
	uint64_t now_ms = mag_time(store->mag).ms;
	const struct gateway *gateway;
	bool has_news = false;

	for (size_t cursor = 0; (gateway = mag_next_gateway(store->mag, &cursor));) {
		struct gateway_status status = gateway_status(gateway);

		if (!status.knows_restart_counter)
			continue;
		batch_put_fact(&store->writer.batch, restart_fact(gateway).s,
			       status.restart_counter);
		if (now_ms - status.heartbeat_heard_ms < RECENT_HEARTBEAT_MS)
			has_news = true;
	}
	return has_news;
}

/* Returns whether they alone are worth a write. A drain counts in store_backlog() instead. */
static bool add_facts(struct store *store)
{
	bool has_new_counts;
	bool has_new_heartbeats;

	store->batch_draining = mag_keeps_draining(store->mag);
	batch_put_fact(&store->writer.batch, DRAINING_FACT, store->batch_draining);
	has_new_counts = add_counters(store);
	has_new_heartbeats = add_restart_counters(store);
	return has_new_counts || has_new_heartbeats;
}

static void mark_all_dirty(struct store *store)
{
	for (uint32_t slot = 0; slot < mag_station_slots(store->mag); slot++)
		mark_dirty(store, ROW_STATION, slot);
	for (uint32_t slot = 0; slot < mag_login_slots(store->mag); slot++)
		mark_dirty(store, ROW_LOGIN, slot);
	for (uint32_t slot = 0; slot < outbox_slots(store->outbox); slot++)
		mark_dirty(store, ROW_ACCOUNTING, slot);
}

/* Records hold times by the wall clock, so a step of it puts them all out of date. */
static void check_for_clock_step(struct store *store)
{
	int64_t offset_ms = instant_offset_ms(mag_time(store->mag));

	if (llabs(offset_ms - store->clock_offset_ms) < CLOCK_STEP_MS)
		return;
	store->clock_offset_ms = offset_ms;
	mark_all_dirty(store);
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
static bool add_rows(struct store *store, enum row_kind kind)
{
	struct slot_queue *dirty = &store->dirty[kind];
	struct wr *batch = &store->writer.batch;
	uint32_t slot;

	while (batch->len < BATCH_SIZE - 2 * SAVED_MAX && slot_queue_take(dirty, &slot)) {
		uint8_t record[SAVED_MAX];
		struct wr w = WR_OF(record);

		/* An empty record deletes the row. */
		if (!save_row(store, kind, slot, &w))
			w.len = 0;
		batch_put_row(batch, kind, slot, wr_written(&w));
	}
	return dirty->in_batch == dirty->count;
}

/* False if there is nothing to write. */
static bool build_batch(struct store *store)
{
	bool has_news;

	check_for_clock_step(store);
	store->writer.batch.len = 0;
	has_news = add_facts(store);
	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++) {
		if (store->truncate_at[kind] == NO_TRUNCATION)
			continue;
		batch_put_truncate(&store->writer.batch, kind, store->truncate_at[kind]);
		has_news = true;
	}
	/* A session leaves the file no sooner than its Stop enters it, so no crash loses both. */
	if (add_rows(store, ROW_ACCOUNTING)) {
		add_rows(store, ROW_LOGIN);
		add_rows(store, ROW_STATION);
	}
	return has_news || store_backlog(store) > 0;
}

/* After a batch */

/* For a file whose contents are lost or unknown: deletes every row, and writes them all anew. */
static void save_everything(struct store *store)
{
	memset(store->truncate_at, 0, sizeof(store->truncate_at));
	memset(store->saved_counters, 0, sizeof(store->saved_counters));
	mark_all_dirty(store);
}

static bool file_was_lost(const struct store *store)
{
	return store->writer.result == -EUCLEAN || store->writer.result == -ESTALE;
}

/* Logs the start and the end of a fault, and not each try in between. */
static void report_result(struct store *store)
{
	if (store->writer.result == -EUCLEAN)
		log_error("%s is damaged (%s); it is kept as " STORE_FILE DAMAGED_SUFFIX
			  ", and written anew",
			  store->path, store->writer.error.text);
	else if (store->writer.result < 0 && !store_fault(store))
		log_error("%s: %s; service goes on, but sessions are not being saved", store->path,
			  store->writer.error.text);
	else if (store->writer.result == 0 && store_fault(store))
		log_info("%s is being written again", store->path);

	if (store->writer.result < 0)
		store->fault = store->writer.error;
	else
		store->fault.text[0] = '\0';
}

static void note_batch_written(struct store *store)
{
	store->counters[CTR_store_batches]++;
	memcpy(store->saved_counters, store->batch_counters, sizeof(store->saved_counters));
	store->saved_draining = store->batch_draining;
	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++)
		store->truncate_at[kind] = NO_TRUNCATION;
}

static void end_batch(struct store *store)
{
	bool written = store->writer.result == 0;

	report_result(store);
	if (written)
		note_batch_written(store);
	else
		store->counters[CTR_store_failures]++;
	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++)
		slot_queue_end_batch(&store->dirty[kind], written);
	if (file_was_lost(store))
		save_everything(store);
	store->writing = false;
}

static void on_timer(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct store *store = CONTAINER_OF(timer, struct store, timer);

	/* Building may mark rows dirty, which must not set the timer again. */
	store->writing = true;
	if (build_batch(store)) {
		writer_submit(&store->writer);
		return;
	}
	store->writing = false;
	schedule(store, IDLE_INTERVAL_S);
}

static void on_written(struct ev_loop *loop UNUSED, ev_async *wake, int events UNUSED)
{
	struct store *store = CONTAINER_OF(wake, struct store, wake);

	writer_wait(&store->writer);
	end_batch(store);
	if (store->writer.result < 0 || store_backlog(store) == 0)
		schedule(store, IDLE_INTERVAL_S);
	else if (store_backlog(store) < BATCH_SLOTS)
		schedule(store, BATCH_DELAY_S);
	else
		schedule(store, 0);
}

/* Restoring */

/*
 * The row is out of date, and is to be written anew or deleted. Its slot may be beyond the queue,
 * for one because max_sessions was higher when it was saved.
 */
static void mark_stale(struct store *store, enum row_kind kind, uint64_t slot)
{
	if (slot < store->dirty[kind].slots)
		mark_dirty(store, kind, (uint32_t)slot);
	else
		store->truncate_at[kind] = store->dirty[kind].slots;
}

/* A slot that is too high becomes UINT32_MAX, which no table has, and so is refused. */
static uint32_t narrow_slot(uint64_t slot)
{
	return (uint32_t)MIN(slot, UINT32_MAX);
}

static void restore_station(void *context, uint64_t slot, struct bytes record)
{
	struct store *store = context;
	int restored = mag_restore_station(store->mag, narrow_slot(slot), record);

	if (restored < 0)
		store->counters[CTR_store_skipped]++;
	else
		store->counters[CTR_store_restored] += (unsigned)restored;
	if (restored <= 0 || store->has_lost_connection)
		mark_stale(store, ROW_STATION, slot);
	store->has_lost_connection = false;
}

static void on_not_restored(struct mag_observer *observer, const struct bill *bill UNUSED)
{
	struct store *store = CONTAINER_OF(observer, struct store, observer);

	store->has_lost_connection = true;
}

static void restore_login(void *context, uint64_t slot, struct bytes record)
{
	struct store *store = context;

	if (!mag_restore_login(store->mag, narrow_slot(slot), record))
		mark_stale(store, ROW_LOGIN, slot);
}

static void restore_accounting(void *context, uint64_t slot, struct bytes record)
{
	struct store *store = context;

	if (outbox_restore(store->outbox, narrow_slot(slot), record, mag_time(store->mag)))
		return;
	log_error("%s: an accounting record cannot be read, and is lost", store->path);
	store->counters[CTR_store_skipped]++;
	mark_stale(store, ROW_ACCOUNTING, slot);
}

static void restore_draining(struct store *store)
{
	uint64_t value;

	if (database_read_fact(store->writer.db, DRAINING_FACT, &value) && value) {
		log_warning("still draining; `magctl drain --off` takes new attaches again");
		mag_set_draining(store->mag, true);
		store->saved_draining = true;
	}
}

/* The counters go on only if sessions do. After a start with none, they begin at zero. */
static void restore_counters(struct store *store)
{
	struct counter_set counters = mag_counters(store->mag);
	bool has_sessions = store->counters[CTR_store_restored] > 0;

	for (size_t i = 0; i < counters.count; i++) {
		uint64_t *saved = &store->saved_counters[i];

		if (!database_read_fact(store->writer.db, counter_fact(&counters.info[i]).s, saved))
			continue;
		if (has_sessions)
			mag_restore_counter(store->mag, i, *saved);
	}
}

/* With these, the first heartbeat shows whether a PDN-GW has restarted while no magd ran. */
static void restore_restart_counters(struct store *store)
{
	const struct gateway *gateway;
	uint64_t value;

	for (size_t cursor = 0; (gateway = mag_next_gateway(store->mag, &cursor));) {
		if (gateway->connections &&
		    database_read_fact(store->writer.db, restart_fact(gateway).s, &value))
			mag_restore_gateway(gateway, (uint32_t)value);
	}
}

static int read_database(struct store *store, struct error *error)
{
	struct database *db = store->writer.db;
	int rc;

	/* The outbox comes first, because restoring a station may add a Stop to it. */
	rc = database_read(db, ROW_ACCOUNTING, restore_accounting, store, error);
	outbox_restored(store->outbox);
	if (rc < 0)
		return rc;
	rc = database_read(db, ROW_STATION, restore_station, store, error);
	if (rc < 0)
		return rc;
	rc = database_read(db, ROW_LOGIN, restore_login, store, error);
	if (rc < 0)
		return rc;
	restore_draining(store);
	restore_counters(store);
	restore_restart_counters(store);
	return 0;
}

static void restore(struct store *store)
{
	store->writer.result = read_database(store, &store->writer.error);
	mag_restored(store->mag);
	report_result(store);
	/* Rows that could not be read now would be out of date at the next start. */
	if (store->writer.result < 0)
		save_everything(store);
}

/* Opening and closing */

static bool init_queues(struct store *store)
{
	uint32_t stations = mag_conf(store->mag)->max_sessions + SPARE_STATIONS;
	const uint32_t slots[ROW_KINDS] = {
		[ROW_STATION] = stations,
		[ROW_LOGIN] = stations,
		[ROW_ACCOUNTING] = OUTBOX_SLOTS,
	};

	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++) {
		store->truncate_at[kind] = NO_TRUNCATION;
		if (!slot_queue_init(&store->dirty[kind], slots[kind]))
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
	store->writer.batch = (struct wr){ .start = pages_reserve(BATCH_SIZE), .size = BATCH_SIZE };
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
	/* These are set only now, or restoring would mark every row dirty. */
	store->observer.event = on_event;
	store->observer.login = on_login;
	ev_async_start(loop, &store->wake);
	schedule(store, BATCH_DELAY_S);
	return store;
}

/* Stops the thread, and writes the rest from the calling one. */
static void flush(struct store *store)
{
	bool may_start_over = true;

	if (store->writing) {
		writer_wait(&store->writer);
		end_batch(store);
	}
	writer_stop(&store->writer);
	/* Even an empty batch finds out whether the file is still there. */
	do {
		build_batch(store);
		writer_write(&store->writer);
		end_batch(store);
		if (store->writer.result == 0)
			continue;
		/* A lost file is made anew, but only once. No other fault would pass in time. */
		if (!file_was_lost(store) || !may_start_over)
			return;
		may_start_over = false;
	} while (store_backlog(store) > 0);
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
		slot_queue_fini(&store->dirty[kind]);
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

	return (struct counter_set){
		.info = info,
		.values = store->counters,
		.count = STORE_COUNTER_COUNT,
	};
}
