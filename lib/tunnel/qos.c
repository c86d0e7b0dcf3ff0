#include "lib/tunnel/qos.h"

#include "lib/base/clock.h"
#include "lib/tunnel/state.h"

#define NS_PER_MS 1000000

uint8_t qos_flags(const struct dp_flow *flow)
{
	uint8_t flags = 0;

	if (flow->rate.up_kbps || flow->rate.down_kbps)
		flags |= FLOW_HAS_RATE;
	if (flow->has_own_dscp)
		flags |= FLOW_HAS_OWN_DSCP;
	return flags;
}

static void set_limit(struct flow_limit *limit, uint32_t kbps)
{
	if (limit->kbps == kbps)
		return;
	limit->kbps = kbps;
	/* What is owed at a low rate must not stall the flow at a higher one. */
	limit->policer = (struct policer){ 0 };
}

/* Only changes are written, so that without eBPF a flow that needs none of this touches no page. */
void qos_store(struct datapath *dp, const struct dp_flow *flow)
{
	struct flow_extra *extra = flow_extra_at(dp, flow->rx_key);

	set_limit(&extra->limits[FLOW_UP], flow->rate.up_kbps);
	set_limit(&extra->limits[FLOW_DOWN], flow->rate.down_kbps);
	if (flow->has_own_dscp)
		extra->dscp = flow->dscp;
}

struct dp_policed qos_policed(const struct datapath *dp, const struct flow_route *flow)
{
	const struct flow_extra *extra = flow_extra_at(dp, flow->rx_key);

	return (struct dp_policed){ .up_packets = extra->limits[FLOW_UP].dropped,
				    .down_packets = extra->limits[FLOW_DOWN].dropped };
}

bool qos_admit(struct datapath *dp, const struct flow_route *flow, bool uplink, size_t packets,
	       size_t bytes)
{
	struct flow_limit *limit;

	if (!(flow->flags & FLOW_HAS_RATE))
		return true;
	limit = &flow_extra_at(dp, flow->rx_key)->limits[uplink ? FLOW_UP : FLOW_DOWN];
	if (flow_limit_admit(limit, clock_now_ms() * NS_PER_MS, (uint32_t)packets, (uint32_t)bytes))
		return true;
	dp->counters[uplink ? DP_drop_rate_up : DP_drop_rate_down] += packets;
	return false;
}

/* The ECN bits are always the inner packet's (RFC 6040 4.1, normal mode). */
uint8_t qos_outer_class(const struct datapath *dp, const struct flow_route *flow,
			const struct inner *packet)
{
	uint8_t dscp = inner_dscp(packet);

	if (flow->flags & FLOW_HAS_OWN_DSCP)
		dscp = flow_extra_at(dp, flow->rx_key)->dscp;
	return (uint8_t)(dscp << DP_DSCP_SHIFT | inner_ecn(packet));
}
