#include "lib/tunnel/user/end_markers.h"

#include "lib/base/clock.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/user/tx.h"

/* A packet is through in microseconds, unless its processor is taken away for a time slice. */
#define WAIT_MS 5

static void send_first(struct datapath *dp)
{
	struct end_markers *queue = &dp->end_markers;
	const struct end_marker *marker = &queue->ring[queue->first];

	tx_end_marker(dp, &marker->local, &marker->enb);
	queue->first = (queue->first + 1) % END_MARKERS_MAX;
	queue->count--;
}

static void on_tick(struct ev_loop *loop, ev_timer *timer, int events UNUSED)
{
	struct datapath *dp = CONTAINER_OF(timer, struct datapath, end_markers.timer);
	struct end_markers *queue = &dp->end_markers;
	uint64_t now_ms = clock_now_ms();

	while (queue->count > 0 && queue->ring[queue->first].due_ms <= now_ms)
		send_first(dp);
	if (queue->count == 0)
		ev_timer_stop(loop, timer);
}

void dp_send_end_marker(struct datapath *dp, uint16_t port, const struct dp_enb *enb)
{
	const double tick_s = 0.001;
	struct end_markers *queue = &dp->end_markers;
	const struct ipaddr *local = &dp->ports[port].local_address;

	if (!dp->ebpf) {
		tx_end_marker(dp, local, enb);
		return;
	}
	if (queue->count == END_MARKERS_MAX)
		send_first(dp);
	queue->ring[(queue->first + queue->count) % END_MARKERS_MAX] = (struct end_marker){
		.due_ms = clock_now_ms() + WAIT_MS,
		.local = *local,
		.enb = *enb,
	};
	queue->count++;
	if (!ev_is_active(&queue->timer)) {
		ev_timer_init(&queue->timer, on_tick, WAIT_MS * tick_s, tick_s);
		ev_timer_start(dp->loop, &queue->timer);
	}
}

void end_markers_flush(struct datapath *dp)
{
	while (dp->end_markers.count > 0)
		send_first(dp);
	ev_timer_stop(dp->loop, &dp->end_markers.timer);
}
