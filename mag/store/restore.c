/* Gives the session layer and the outbox what the last process saved. */
#include "mag/session/dns.h"
#include "mag/session/operate.h"
#include "mag/session/saved.h"
#include "mag/store/private.h"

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
		saving_mark_stale(store, ROW_STATION, slot);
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
		saving_mark_stale(store, ROW_LOGIN, slot);
}

static void restore_accounting(void *context, uint64_t slot, struct bytes record)
{
	struct store *store = context;

	if (outbox_restore(store->outbox, narrow_slot(slot), record, mag_time(store->mag)))
		return;
	log_error("%s: an accounting record cannot be read, and is lost", store->path);
	store->counters[CTR_store_skipped]++;
	saving_mark_stale(store, ROW_ACCOUNTING, slot);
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

void restore_all(struct store *store)
{
	store->observer.not_restored = on_not_restored;
	store->writer.result = read_database(store, &store->writer.error);
	mag_restored(store->mag);
	saving_report_result(store);
	/* Rows that could not be read now would be out of date at the next start. */
	if (store->writer.result < 0)
		saving_start_over(store);
}
