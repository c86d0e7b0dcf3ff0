#include "lib/tunnel/order.h"

#include <assert.h>
#include <errno.h>

#include "lib/base/clock.h"
#include "lib/base/slab.h"
#include "lib/tunnel/state.h"

#define NS_PER_MS 1000000
/* In `in_daemon`, above the count: the owner may be about to give back what it has held. */
#define OWNER_HOLDS (1U << 31)

static uint32_t count_in(const uint32_t *in_daemon)
{
	return __atomic_load_n(in_daemon, __ATOMIC_RELAXED) & ~OWNER_HOLDS;
}

static size_t held_size(const struct datapath *dp)
{
	return dp->max_flows * sizeof(*dp->order.held);
}

int order_init(struct datapath *dp)
{
	dp->order.held = pages_reserve(held_size(dp));
	return dp->order.held ? 0 : -ENOMEM;
}

void order_fini(struct datapath *dp)
{
	pages_release(dp->order.held, held_size(dp));
}

void order_adopt(struct datapath *dp)
{
	for (uint32_t slot = 0; slot < dp->max_flows; slot++)
		dp->flow_extras[slot].in_daemon = 0;
}

static void hold(struct datapath *dp, uint32_t slot)
{
	uint32_t *in_daemon = &dp->flow_extras[slot].in_daemon;
	struct order *order = &dp->order;

	/* A slot is listed again only if its flow was removed and set anew in this turn. */
	if ((*in_daemon & OWNER_HOLDS) || order->held_count == dp->max_flows)
		return;
	order->held[order->held_count++] = slot;
	__atomic_fetch_or(in_daemon, OWNER_HOLDS, __ATOMIC_SEQ_CST);
}

void order_prepare(struct datapath *dp, const struct flow_route *old, struct flow_route *route)
{
	bool was_active = flow_is_on_s1u(old) && !flow_is_idle(old);
	bool has_same_enb = was_active && old->ap == route->ap && old->enb_teid == route->enb_teid;
	uint64_t now_ns;

	if (!dp->ebpf)
		return;
	if (has_same_enb) {
		route->ordered_until = old->ordered_until;
		return;
	}
	now_ns = clock_now_ms() * NS_PER_MS;
	/* What is still counted long after the last change was lost, and must not delay the next.
	 */
	if (was_active && !order_is_kept(old, now_ns))
		__atomic_fetch_and(&flow_extra_at(dp, route->rx_key)->in_daemon, OWNER_HOLDS,
				   __ATOMIC_RELAXED);
	if (flow_is_idle(route))
		return;
	route->ordered_until = order_deadline(now_ns);
	if (!was_active)
		hold(dp, dp_key_slot(route->rx_key));
}

void order_release_held(struct datapath *dp)
{
	struct order *order = &dp->order;

	for (size_t i = 0; i < order->held_count; i++)
		__atomic_fetch_and(&dp->flow_extras[order->held[i]].in_daemon, ~OWNER_HOLDS,
				   __ATOMIC_RELEASE);
	order->held_count = 0;
}

void order_note_taken(struct datapath *dp, uint32_t key)
{
	struct order *order = &dp->order;

	if (!dp->ebpf || dp_key_slot(key) >= dp->max_flows ||
	    count_in(&flow_extra_at(dp, key)->in_daemon) == 0)
		return;
	assert(order->taken_count < ARRAY_SIZE(order->taken));
	order->taken[order->taken_count++] = key;
}

bool order_awaits_sending(const struct datapath *dp)
{
	return dp->order.taken_count > 0;
}

void order_note_sent(struct datapath *dp)
{
	struct order *order = &dp->order;

	for (size_t i = 0; i < order->taken_count; i++) {
		uint32_t *in_daemon = &flow_extra_at(dp, order->taken[i])->in_daemon;

		/* eBPF only ever adds. It has not counted what came in fragments, for one. */
		if (count_in(in_daemon) > 0)
			__atomic_fetch_sub(in_daemon, 1, __ATOMIC_RELEASE);
	}
	order->taken_count = 0;
}
