/* Notes which rows have changed, and hands them to the writer in batches. */
#include <errno.h>
#include <stdlib.h>

#include "lib/base/slab.h"
#include "mag/session/dns.h"
#include "mag/session/operate.h"
#include "mag/session/saved.h"
#include "mag/store/private.h"

#define BATCH_DELAY_S 0.02  /* from a change to its batch, so that others can join it */
#define IDLE_INTERVAL_S 1.0 /* between looks at the counters, and between tries after a fault */
/* A restart counter heard this recently may be news, even if one look came late. */
#define RECENT_HEARTBEAT_MS (2 * IDLE_INTERVAL_S * 1000)
#define BATCH_SIZE (1U << 20)
#define NO_TRUNCATION UINT32_MAX
#define CLOCK_STEP_MS 1000

const char *store_fault(const struct store *store)
{
	return store->fault.text[0] ? store->fault.text : NULL;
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

void saving_mark_stale(struct store *store, enum row_kind kind, uint64_t slot)
{
	if (slot < store->dirty[kind].slots)
		mark_dirty(store, kind, (uint32_t)slot);
	else
		store->truncate_at[kind] = store->dirty[kind].slots;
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

void saving_start_over(struct store *store)
{
	memset(store->truncate_at, 0, sizeof(store->truncate_at));
	memset(store->saved_counters, 0, sizeof(store->saved_counters));
	mark_all_dirty(store);
}

static bool file_was_lost(const struct store *store)
{
	return store->writer.result == -EUCLEAN || store->writer.result == -ESTALE;
}

void saving_report_result(struct store *store)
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

	saving_report_result(store);
	if (written)
		note_batch_written(store);
	else
		store->counters[CTR_store_failures]++;
	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++)
		slot_queue_end_batch(&store->dirty[kind], written);
	if (file_was_lost(store))
		saving_start_over(store);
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

void store_save_soon(struct store *store)
{
	if (store->writer.running && !store->writing)
		schedule(store, 0);
}

/* Starting and stopping */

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

bool saving_init(struct store *store)
{
	store->writer.batch = (struct wr){ .start = pages_reserve(BATCH_SIZE), .size = BATCH_SIZE };
	store->clock_offset_ms = instant_offset_ms(mag_time(store->mag));
	ev_init(&store->timer, on_timer);
	ev_async_init(&store->wake, on_written);
	if (!init_queues(store) || !store->writer.batch.start)
		return false;
	/* These begin before the restoring does, which may add a Stop to the outbox. */
	mag_observe(store->mag, &store->observer);
	outbox_watch(store->outbox, on_accounting, store);
	return true;
}

void saving_fini(struct store *store)
{
	stop_following(store);
	ev_async_stop(store->loop, &store->wake);
	for (enum row_kind kind = 0; kind < ROW_KINDS; kind++)
		slot_queue_fini(&store->dirty[kind]);
	pages_release(store->writer.batch.start, BATCH_SIZE);
}

void saving_start(struct store *store)
{
	int rc = writer_start(&store->writer, store->loop, &store->wake);

	if (rc < 0) {
		error_set(&store->fault, rc, "no thread to write it: %s", strerror(-rc));
		log_error("%s: %s; sessions will not outlive a restart", store->path,
			  store->fault.text);
		stop_following(store);
		return;
	}
	/* These are set only now, or restoring would mark every row dirty. */
	store->observer.event = on_event;
	store->observer.login = on_login;
	ev_async_start(store->loop, &store->wake);
	schedule(store, BATCH_DELAY_S);
}

void saving_flush(struct store *store)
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
