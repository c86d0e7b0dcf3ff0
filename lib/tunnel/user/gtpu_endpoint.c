#include "lib/tunnel/user/gtpu_endpoint.h"

#include <errno.h>

#include "lib/base/clock.h"
#include "lib/tunnel/flows.h"
#include "lib/tunnel/hops.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/tables.h"
#include "lib/tunnel/user/gtpu.h"
#include "lib/tunnel/user/tx.h"

/* To each sender. One that has lost track of a busy tunnel must not get a packet for each. */
#define ERRORS_PER_SECOND 1000
/* Anyone who forges a peer's address can have these sent to any of its ports. */
#define ECHOES_PER_SECOND 100

/* A message from a GTP peer, or from an eNodeB. One address may be both. */
struct received {
	const struct datagram *outer;
	int peer; /* negative if it is from none */
	int port; /* the S1-U port that hears its sender; negative if there is none */
	struct gtpu_message message;
};

static int find_gtp_peer(const struct datapath *dp, const struct datagram *outer)
{
	int peer = hop_find_peer(dp, &outer->remote.address, &outer->local);

	if (peer < 0 || !hop_speaks_gtp(dp, (uint16_t)peer))
		return -ENOENT;
	return peer;
}

static int find_s1u_port(const struct datapath *dp, const struct datagram *outer)
{
	int id = port_entry_find_s1u(dp->tables, &outer->local);
	const struct port *port;

	if (id < 0 || !dp->ports[id].is_followed)
		return -ENOENT;
	port = &dp->ports[id];
	if (port->source_count == 0)
		return id;
	if (any_prefix_contains(port->sources, port->source_count, &outer->remote.address))
		return id;
	return -ENOENT;
}

/* Forged addresses can use up the shared limits, but not those of the eNodeBs that serve UEs. */
static struct gtpu_limits *limits_of(struct datapath *dp, const struct received *in)
{
	const struct ipaddr *sender = &in->outer->remote.address;
	int hop = in->peer >= 0 ? in->peer : hop_find_enb(dp, sender, &in->outer->local);

	if (hop >= 0)
		return &dp->gtpu_limits[hop];
	return &dp->new_enb_limits[hop_hash(dp, sender) % NEW_ENB_LIMITS];
}

static bool may_send_error(struct datapath *dp, const struct received *in)
{
	return bucket_take(&limits_of(dp, in)->errors, clock_now_ms(), ERRORS_PER_SECOND,
			   ERRORS_PER_SECOND);
}

/* An Error Indication makes the peer end the session, so any doubt speaks against one. */
static bool is_surely_unknown(const struct datapath *dp, uint32_t teid)
{
	/* Until the first dp_settle(), the owner may still be restoring its flows. */
	if (teid == 0 || !dp->is_configured)
		return false;
	return !dp->hooks.owns_teid || !dp->hooks.owns_teid(dp->hooks.context, teid);
}

static void refuse_teid(struct datapath *dp, const struct received *in)
{
	uint8_t buffer[GTPU_SIGNALLING_MAX];
	struct wr w = WR_OF(buffer);

	dp->counters[DP_drop_unknown_key]++;
	if (!is_surely_unknown(dp, in->message.teid) || !may_send_error(dp, in))
		return;
	gtpu_put_error_indication(&w, in->message.teid, &in->outer->local);
	tx_reply(dp, CARRIER_GTPU, in->outer, GTPU_PORT, wr_written(&w));
	dp->counters[DP_gtpu_errors_sent]++;
}

static void refuse_extension(struct datapath *dp, const struct received *in)
{
	uint8_t buffer[GTPU_SIGNALLING_MAX];
	struct wr w = WR_OF(buffer);

	dp->counters[DP_drop_gtpu_extension]++;
	/* Two endpoints must not go on notifying each other. */
	if (in->message.type == GTPU_SUPPORTED_EXTENSIONS || !may_send_error(dp, in))
		return;
	log_warning("%s requires the GTP-U extension header 0x%02x, which is not supported",
		    ipaddr_text(&in->outer->remote.address).s, in->message.unknown_extension);
	gtpu_put_supported_extensions(&w);
	tx_reply(dp, CARRIER_GTPU, in->outer, GTPU_PORT, wr_written(&w));
}

static void answer_echo(struct datapath *dp, const struct received *in)
{
	uint8_t buffer[GTPU_SIGNALLING_MAX];
	struct wr w = WR_OF(buffer);

	if (!bucket_take(&limits_of(dp, in)->echoes, clock_now_ms(), ECHOES_PER_SECOND,
			 ECHOES_PER_SECOND)) {
		dp->counters[DP_drop_gtpu_echo_rate]++;
		return;
	}
	gtpu_put_echo_response(&w, in->message.sequence);
	tx_reply(dp, CARRIER_GTPU, in->outer, in->outer->remote.port, wr_written(&w));
	dp->counters[DP_gtpu_echoes]++;
}

static void report_lost_tunnel(struct datapath *dp, const struct received *in)
{
	uint32_t teid;

	if (!gtpu_read_lost_teid(&in->message, &teid)) {
		dp->counters[DP_drop_bad_gtpu]++;
		return;
	}
	dp->counters[DP_gtpu_errors_received]++;
	if (in->peer >= 0 && dp->hooks.tunnel_lost)
		dp->hooks.tunnel_lost(dp->hooks.context, (uint16_t)in->peer, teid);
	if (in->port >= 0 && dp->hooks.bearer_lost) {
		struct dp_enb enb = { .address = in->outer->remote.address, .teid = teid };

		dp->hooks.bearer_lost(dp->hooks.context, &enb);
	}
}

static void take_signalling(struct datapath *dp, const struct received *in)
{
	switch (in->message.type) {
	case GTPU_ECHO_REQUEST:
		answer_echo(dp, in);
		break;
	case GTPU_ERROR_INDICATION:
		report_lost_tunnel(dp, in);
		break;
	case GTPU_END_MARKER: /* Nothing is held back for a change of path, so nothing waits. */
		dp->counters[DP_gtpu_end_markers]++;
		break;
	default: /* We send no Echo Request and no extension header, so nothing answers those. */
		dp->counters[DP_drop_gtpu_unexpected]++;
		break;
	}
}

static bool receives_on(const struct datapath *dp, const struct flow_route *flow, unsigned use)
{
	const struct dp_bearers *bearers = bearer_set_of(dp, flow);

	return use == TEID_DEFAULT_BEARER || (bearers && bearers_receive_on(bearers, use));
}

/* A UE's uplink may come before we know its eNodeB, or from the target of a handover. */
static bool may_send_to(const struct received *in, const struct flow_route *flow)
{
	if (flow_is_on_s1u(flow))
		return in->port == flow->port;
	return in->peer == flow->peer;
}

static struct flow_entry *take_data(struct datapath *dp, const struct received *in,
				    struct inner *packet)
{
	unsigned use;
	struct flow_entry *flow = flow_by_teid(dp, in->message.teid, &use);

	if (flow && !may_send_to(in, &flow->route))
		dp->counters[DP_drop_stranger]++;
	else if (!flow || !receives_on(dp, &flow->route, use))
		refuse_teid(dp, in);
	else if (!gtpu_read_packet(&in->message, in->outer->at, packet))
		dp->counters[DP_drop_bad_ip]++;
	else
		return flow;
	return NULL;
}

struct flow_entry *gtpu_endpoint_receive(struct datapath *dp, const struct datagram *outer,
					 struct inner *packet)
{
	struct received in = {
		.outer = outer,
		.peer = find_gtp_peer(dp, outer),
		.port = find_s1u_port(dp, outer),
	};

	if (in.peer < 0 && in.port < 0)
		dp->counters[DP_drop_stranger]++;
	else if (!gtpu_parse(bytes_of(outer->at, outer->len), &in.message))
		dp->counters[DP_drop_bad_gtpu]++;
	else if (in.message.unknown_extension)
		refuse_extension(dp, &in);
	else if (in.message.type == GTPU_G_PDU)
		return take_data(dp, &in, packet);
	else
		take_signalling(dp, &in);
	return NULL;
}
