/* The rate that a connection may have, and the DSCP of its tunnels' packets. */
#include "mag/session/private.h"

/* RFC 2597 and RFC 3246 */
enum dscp {
	DSCP_BEST_EFFORT = 0,
	DSCP_AF11 = 10,
	DSCP_AF21 = 18,
	DSCP_AF31 = 26,
	DSCP_AF32 = 28,
	DSCP_AF41 = 34,
	DSCP_EF = 46,
};

struct bearer_qos connection_bearer_qos(const struct mag *mag, const struct connection *c)
{
	const struct anchor_ops *anchor = anchor_ops_of(c);

	if (c->state != STATE_BOUND)
		return (struct bearer_qos){ 0 };
	/* PMIP carries no QoS, so a UE's comes from its MME. */
	if (station_is_ue(c->station))
		return bearer_ops_of(mag, c->station)->qos(mag, c);
	return anchor->qos ? anchor->qos(c) : (struct bearer_qos){ 0 };
}

/*
 * The AAA server knows the subscriber, so its rate replaces the APN's. Neither can raise what the
 * core allows.
 */
static struct limit choose_limit(uint32_t of_apn, uint32_t of_aaa, uint32_t of_core)
{
	struct limit limit = { .source = RATE_UNLIMITED };

	if (of_aaa)
		limit = (struct limit){ .kbps = of_aaa, .source = RATE_FROM_AAA };
	else if (of_apn)
		limit = (struct limit){ .kbps = of_apn, .source = RATE_FROM_CONFIG };
	if (of_core && (!limit.kbps || of_core < limit.kbps))
		limit = (struct limit){ .kbps = of_core, .source = RATE_FROM_CORE };
	return limit;
}

struct dp_rate station_rate(const struct station *station)
{
	return station->profile ? station->profile->rate : (struct dp_rate){ 0 };
}

struct rate_limit connection_rate_limit(const struct mag *mag, const struct connection *c)
{
	struct dp_rate of_apn = c->apn->conf->rate_limit;
	struct dp_rate of_aaa = station_rate(c->station);
	struct dp_rate of_core = connection_bearer_qos(mag, c).ambr;

	return (struct rate_limit){
		.up = choose_limit(of_apn.up_kbps, of_aaa.up_kbps, of_core.up_kbps),
		.down = choose_limit(of_apn.down_kbps, of_aaa.down_kbps, of_core.down_kbps),
	};
}

/* The classes are those of TS 23.203 6.1.7. */
static enum dscp dscp_of_qci(uint8_t qci)
{
	static const enum dscp of_class[] = {
		[1] = DSCP_EF,	 /* voice */
		[2] = DSCP_EF,	 /* live video */
		[3] = DSCP_EF,	 /* games */
		[4] = DSCP_AF41, /* streamed video */
		[5] = DSCP_AF31, /* IMS signalling */
		[6] = DSCP_AF32, [7] = DSCP_AF21, [8] = DSCP_AF11,
	};

	return qci < ARRAY_SIZE(of_class) ? of_class[qci] : DSCP_BEST_EFFORT;
}

void qos_describe_flow(const struct mag *mag, const struct connection *c, struct dp_flow *flow)
{
	struct rate_limit limit = connection_rate_limit(mag, c);

	flow->rate = (struct dp_rate){ .up_kbps = limit.up.kbps, .down_kbps = limit.down.kbps };
	flow->has_own_dscp = c->apn->conf->outer_dscp == DSCP_OF_QCI;
	if (flow->has_own_dscp)
		flow->dscp = dscp_of_qci(connection_bearer_qos(mag, c).qci);
}

bool qos_differs(const struct apn_conf *was, const struct apn_conf *is)
{
	return was->outer_dscp != is->outer_dscp || !dp_rate_equal(was->rate_limit, is->rate_limit);
}

void qos_follow_profile(struct mag *mag, const struct station *station, struct dp_rate was)
{
	if (dp_rate_equal(was, station_rate(station)))
		return;
	CONNECTIONS_FOREACH(c, station)
		connection_post(mag, c, (struct fsm_event){ .type = ON_QOS_CHANGED });
}
