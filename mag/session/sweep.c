#include "mag/session/sweep.h"

#include "mag/session/state.h"

#define SLOTS_PER_TURN 256
#define BETWEEN_TURNS_MS 1

static void on_turn(void *context, struct timer *timer)
{
	struct sweep *sweep = CONTAINER_OF(timer, struct sweep, timer);
	struct mag *mag = context;

	for (int i = 0; i < SLOTS_PER_TURN && sweep->cursor < mag_station_slots(mag); i++) {
		const struct station *station = mag_station_at(mag, sweep->cursor);

		if (station && !sweep->visit(mag, sweep, station))
			break;
		sweep->cursor++;
	}
	if (sweep->cursor < mag_station_slots(mag))
		timer_set(&mag->timers, timer, mag->now.ms + BETWEEN_TURNS_MS, on_turn);
	else
		slab_free(&mag->sweeps, sweep);
}

static bool is_same(const struct sweep *one, const struct sweep *other)
{
	return one->visit == other->visit && one->gateway == other->gateway &&
	       strcmp(one->scope, other->scope) == 0 && strcmp(one->subscope, other->subscope) == 0;
}

static struct sweep *find_or_allocate(struct mag *mag, const struct sweep *wanted)
{
	uint32_t cursor = 0;

	for (struct sweep *sweep; (sweep = slab_next(&mag->sweeps, &cursor));)
		if (is_same(sweep, wanted))
			return sweep;
	if (wanted->scope[0] && mag->sweeps.count >= SWEEPS_MAX / 2)
		return NULL;
	return slab_alloc(&mag->sweeps);
}

struct sweep *sweep_start(struct mag *mag, struct sweep wanted)
{
	struct sweep *sweep = find_or_allocate(mag, &wanted);

	if (!sweep)
		return NULL;
	wanted.timer = sweep->timer;
	wanted.serial = mag->serial;
	*sweep = wanted;
	timer_set(&mag->timers, &sweep->timer, mag->now.ms, on_turn);
	return sweep;
}

bool sweep_is_running(const struct mag *mag, sweep_visit_fn *visit)
{
	uint32_t cursor = 0;

	for (const struct sweep *sweep; (sweep = slab_next(&mag->sweeps, &cursor));)
		if (sweep->visit == visit)
			return true;
	return false;
}

bool sweep_uses_gateway(const struct mag *mag, const struct gateway *gateway)
{
	uint32_t cursor = 0;

	for (const struct sweep *sweep; (sweep = slab_next(&mag->sweeps, &cursor));)
		if (sweep->gateway == gateway)
			return true;
	return false;
}

bool sweep_covers(const struct sweep *sweep, const struct connection *c)
{
	const char *realm = strrchr(c->station->nai, '@');

	if (c->gateway != sweep->gateway || c->state != STATE_BOUND)
		return false;
	return !sweep->scope[0] || (realm && strcasecmp(realm, sweep->scope) == 0);
}
