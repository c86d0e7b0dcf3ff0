/* Work on every station is done a few stations at a time, so packets are served meanwhile. */
#include "mag/core/core.h"

#define SLOTS_PER_TURN 256

static void on_turn(void *context, struct timer *timer)
{
	struct sweep *sweep = CONTAINER_OF(timer, struct sweep, timer);
	struct mag *mag = context;

	for (int i = 0; i < SLOTS_PER_TURN && sweep->cursor < mag->stations.touched; i++) {
		struct station *station = slab_at(&mag->stations, sweep->cursor);

		if (station && !sweep->visit(mag, sweep, station))
			break;
		sweep->cursor++;
	}
	if (sweep->cursor < mag->stations.touched)
		timer_set(&mag->timers, timer, mag->now.ms + 1, on_turn);
	else
		slab_free(&mag->sweeps, sweep);
}

struct sweep *sweep_start(struct mag *mag, struct sweep wanted)
{
	uint32_t cursor = 0;
	struct sweep *sweep;

	while ((sweep = slab_next(&mag->sweeps, &cursor)))
		if (sweep->visit == wanted.visit && sweep->gateway == wanted.gateway &&
		    strcmp(sweep->text, wanted.text) == 0 && strcmp(sweep->bss, wanted.bss) == 0)
			break;
	/* Peers can ask for sweeps by name; the rest always find room. */
	if (!sweep && (!wanted.text[0] || mag->sweeps.count < SWEEPS_MAX / 2))
		sweep = slab_alloc(&mag->sweeps);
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
