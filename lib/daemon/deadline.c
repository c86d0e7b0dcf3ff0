#include "lib/daemon/deadline.h"

#include "lib/base/timer.h"

static void on_wake(struct ev_loop *loop UNUSED, ev_check *wake, int events UNUSED)
{
	struct deadline *deadline = CONTAINER_OF(wake, struct deadline, wake);

	deadline->hooks.set_time(deadline->hooks.context, clock_instant());
}

static void on_timer(struct ev_loop *loop UNUSED, ev_timer *timer, int events UNUSED)
{
	struct deadline *deadline = CONTAINER_OF(timer, struct deadline, timer);

	deadline->armed_ms = TIME_NEVER;
	deadline->hooks.run(deadline->hooks.context);
}

static double seconds_until(uint64_t at_ms)
{
	uint64_t now_ms = clock_now_ms();

	/* libev rounds a wait up to a millisecond, unless the time has clearly passed. */
	if (at_ms <= now_ms)
		return -1;
	return (double)(at_ms - now_ms) / 1000;
}

static void on_prepare(struct ev_loop *loop, ev_prepare *prepare, int events UNUSED)
{
	struct deadline *deadline = CONTAINER_OF(prepare, struct deadline, prepare);
	uint64_t next_ms = deadline->hooks.next(deadline->hooks.context);

	if (next_ms == deadline->armed_ms)
		return;
	deadline->armed_ms = next_ms;
	ev_timer_stop(loop, &deadline->timer);
	if (next_ms == TIME_NEVER)
		return;
	/* libev counts from when it last woke, which a long turn has made stale. */
	ev_now_update(loop);
	ev_timer_set(&deadline->timer, seconds_until(next_ms), 0);
	ev_timer_start(loop, &deadline->timer);
}

void deadline_start(struct deadline *deadline, struct ev_loop *loop,
		    const struct deadline_hooks *hooks)
{
	*deadline = (struct deadline){ .loop = loop, .hooks = *hooks, .armed_ms = TIME_NEVER };
	ev_check_init(&deadline->wake, on_wake);
	ev_set_priority(&deadline->wake, EV_MAXPRI);
	ev_check_start(loop, &deadline->wake);
	ev_init(&deadline->timer, on_timer);
	ev_prepare_init(&deadline->prepare, on_prepare);
	ev_prepare_start(loop, &deadline->prepare);
}

void deadline_stop(struct deadline *deadline)
{
	if (!deadline->loop)
		return;
	ev_check_stop(deadline->loop, &deadline->wake);
	ev_prepare_stop(deadline->loop, &deadline->prepare);
	ev_timer_stop(deadline->loop, &deadline->timer);
}
