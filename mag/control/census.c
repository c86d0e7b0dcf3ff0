/* How many connections have which rate limit, for the metrics. */
#include "mag/control/commands.h"

/* A retired APN has no place in the configuration, and no metrics. */
static void count_connection(struct census *census, const struct connection *c)
{
	const struct mag *mag = census->magd->mag;
	struct limit_counts *counts;
	struct rate_limit limit;

	if (c->state != STATE_BOUND || c->apn->retired)
		return;
	limit = connection_rate_limit(mag, c);
	counts = &census->counting[c->apn->conf - mag_conf(mag)->apns.at];
	counts->up[limit.up.source]++;
	counts->down[limit.down.source]++;
}

static void walk_on(struct census *census, uint32_t slots)
{
	const struct mag *mag = census->magd->mag;
	uint32_t end = MIN(census->cursor + slots, mag_station_slots(mag));

	for (; census->cursor < end; census->cursor++) {
		const struct station *station = mag_station_at(mag, census->cursor);

		if (!station)
			continue;
		CONNECTIONS_FOREACH(c, station)
			count_connection(census, c);
	}
	if (end < mag_station_slots(mag)) {
		ev_timer_start(census->magd->loop, &census->timer);
		return;
	}
	memcpy(census->latest, census->counting, sizeof(census->latest));
	memset(census->counting, 0, sizeof(census->counting));
	census->cursor = 0;
}

static void on_turn(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	walk_on(CONTAINER_OF(timer, struct census, timer), SLOTS_PER_STEP);
}

void census_init(struct census *census, const struct magd *magd)
{
	*census = (struct census){ .magd = magd };
	ev_timer_init(&census->timer, on_turn, 0, 0);
}

void census_fini(struct census *census)
{
	ev_timer_stop(census->magd->loop, &census->timer);
}

void census_take(struct census *census)
{
	bool is_under_way = census->cursor > 0;

	if (!is_under_way)
		walk_on(census, METERED_AT_ONCE);
}
