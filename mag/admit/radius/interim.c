/*
 * The periodic Interim-Updates of magd's own accounting. One round of all stations takes the
 * interval, so the updates are spread evenly and no connection needs a timer. A station's counts
 * are saved at each visit, so that after a power cut none is lower than a server has been told.
 */
#include "mag/admit/radius/radius.h"

#define TICK_MS 1000
/* With many stations the ticks are shorter, so that each has less to do. */
#define BUSY_TICK_MS 100
#define BUSY_SLOTS 1024
#define SLOTS_PER_TICK_MAX 4096
/* The round pauses while so many records have not had their first try. */
#define UNTRIED_RECORDS_MAX 4096
/* The length of a round that only saves the counts, because Interim-Updates are switched off. */
#define CHECKPOINT_INTERVAL_S 600

/*
 * An update that would only wait is of no use, since the next record will say more. But while no
 * server answers a few go out, or a server that only ignores certain records would seem dead.
 */
static bool is_update_worthwhile(const struct admit *admit, const struct connection *c)
{
	if (!admit_accounting_is_failing(admit))
		return true;
	return outbox_untried(admit->outbox) == 0 && !usage_is_waiting(admit, c);
}

static void send_updates(struct admit *admit, const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_BOUND && is_update_worthwhile(admit, c))
			usage_report_interim(admit, c);
}

/* Whether a server takes records, but more slowly than the round makes them. */
static bool is_server_behind(const struct admit *admit)
{
	return !admit_accounting_is_failing(admit) &&
	       outbox_untried(admit->outbox) >= UNTRIED_RECORDS_MAX;
}

static void continue_round(struct admit *admit, uint32_t tick_ms)
{
	uint32_t interval_s = mag_conf(admit->mag)->radius.accounting.interim_interval_s;
	bool sends_updates = interval_s > 0;
	uint32_t round_s = sends_updates ? interval_s : CHECKPOINT_INTERVAL_S;
	uint32_t slots = mag_station_slots(admit->mag);
	struct interim_round *round = &admit->radius->interim;

	round->slots_due += slots * (tick_ms / 1000.0) / round_s;
	round->slots_due = MIN(round->slots_due, SLOTS_PER_TICK_MAX);
	while (round->slots_due >= 1) {
		const struct station *station = mag_station_at(admit->mag, round->next_slot);

		if (sends_updates && is_server_behind(admit))
			return;
		round->slots_due--;
		round->next_slot = (round->next_slot + 1) % slots;
		if (!station)
			continue;
		if (sends_updates)
			send_updates(admit, station);
		mag_checkpoint_usage(admit->mag, station);
	}
}

static void on_tick(void *context, struct timer *timer)
{
	struct admit *admit = context;
	uint32_t tick_ms = TICK_MS;

	if (usage_is_reported(admit)) {
		if (mag_station_slots(admit->mag) >= BUSY_SLOTS)
			tick_ms = BUSY_TICK_MS;
		continue_round(admit, tick_ms);
	}
	/* Records that were restored, or were set aside, have nothing else to start them off. */
	delivery_proceed(admit);
	timer_set(&admit->timers, timer, admit_now_ms(admit) + tick_ms, on_tick);
}

void interim_start(struct admit *admit)
{
	timer_set(&admit->timers, &admit->radius->interim.timer, admit_now_ms(admit), on_tick);
}
