/*
 * Each flow's rate limits and DSCP, in the daemon. This module writes those parts of a flow_extra.
 * bpf/qos.bpf.h is eBPF's side.
 */
#pragma once

#include "lib/tunnel/flow.h"
#include "lib/tunnel/user/inner.h"

struct datapath;

/* The flags that the flow's route must have. */
uint8_t qos_flags(const struct dp_flow *flow);
/* Call this before the route gets those flags. A limit that stays the same keeps its bucket. */
void qos_store(struct datapath *dp, const struct dp_flow *flow);
struct dp_policed qos_policed(const struct datapath *dp, const struct flow_route *flow);

/* Whether so much is within the flow's rate. If not, this counts the drop. */
bool qos_admit(struct datapath *dp, const struct flow_route *flow, bool uplink, size_t packets,
	       size_t bytes);
/* For the outer header of any tunnel that the flow sends this packet in. */
uint8_t qos_outer_class(const struct datapath *dp, const struct flow_route *flow,
			const struct inner *packet);
