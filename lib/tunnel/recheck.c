#include "lib/tunnel/recheck.h"

#include "lib/tunnel/state.h"

void recheck_within(struct datapath *dp, uint32_t ms)
{
	ev_timer *timer = &dp->early_check;
	double seconds = ms / 1000.0;

	if (ev_is_active(timer) && ev_timer_remaining(dp->loop, timer) <= seconds)
		return;
	ev_timer_stop(dp->loop, timer);
	ev_timer_set(timer, seconds, 0);
	ev_timer_start(dp->loop, timer);
}
