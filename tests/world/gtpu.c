/* GTP-U in the daemons' datapaths: TEIDs, the choice of bearer, and Error Indications. */
#include "lib/tunnel/filter.h"
#include "tests/world/parts.h"

#define STATION_PORT 50000

struct dp_flow *world_flow_by_teid(struct world *w, unsigned node, uint32_t teid)
{
	uint32_t opened = teid_open(&w->nodes[node].cipher, teid);
	struct dp_flow *flow;
	unsigned use;

	if (dp_key_slot(opened) >= WORLD_FLOWS)
		return NULL;
	flow = &w->nodes[node].flows[dp_key_slot(opened)];
	use = teid_use(opened, flow->rx_key);
	if (flow->encap != DP_GTP)
		return NULL;
	if (use == TEID_DEFAULT_BEARER || (flow->bearers && bearers_receive_on(flow->bearers, use)))
		return flow;
	return NULL;
}

uint32_t world_teid_for(const struct world *w, unsigned node, const struct dp_flow *flow,
			uint16_t remote_port)
{
	struct packet_start packet = {
		.upper = { .len = FILTER_UPPER_LEN, .protocol = IPPROTO_UDP },
		.is_from_station = node != WORLD_LMA,
	};
	struct packet_fields fields;

	if (!flow->bearers || w->bug == BUG_IGNORES_FILTERS)
		return flow->tx_key;
	packet.ip[0] = htonl(0x45000000);
	store_be16(packet.upper.start, packet.is_from_station ? STATION_PORT : remote_port);
	store_be16(packet.upper.start + 2, packet.is_from_station ? remote_port : STATION_PORT);
	filter_read(&fields, &packet);
	for (size_t i = 0; i < flow->bearers->filter_count; i++)
		if (filter_matches(&flow->bearers->filters[i].match, &fields))
			return flow->bearers->filters[i].tx_teid;
	return flow->tx_key;
}

struct parcel gtpu_envelope(const struct world *w, unsigned node, const struct dp_flow *flow)
{
	struct parcel parcel = {
		.kind = PARCEL_GTP_U, .from = node, .to = WORLD_LMA, .alias = flow->peer
	};

	if (node == WORLD_LMA) {
		parcel.to = flow->peer;
		parcel.alias = w->nodes[node].lma_peers[dp_key_slot(flow->rx_key)] / WORLD_MAGS;
	}
	return parcel;
}

bool gtpu_is_from_peer(const struct world *w, const struct parcel *p, const struct dp_flow *flow)
{
	struct parcel back = gtpu_envelope(w, p->to, flow);

	return back.to == p->from && back.alias == p->alias;
}

void gtpu_send(struct world *w, unsigned node, const struct dp_flow *flow, uint32_t teid,
	       struct bytes ip)
{
	struct parcel parcel = gtpu_envelope(w, node, flow);

	parcel.key = teid;
	parcel.bytes = ip;
	network_post(&w->nodes[node], parcel);
}

void world_send_gtp_data(struct world *w, unsigned node, const struct dp_flow *flow,
			 uint16_t remote_port)
{
	gtpu_send(w, node, flow, world_teid_for(w, node, flow, remote_port), (struct bytes){ 0 });
}

static void refuse_teid(struct world *w, const struct parcel *p)
{
	const struct mag *mag = w->nodes[p->to].mag;
	struct parcel indication = {
		.kind = PARCEL_ERROR_INDICATION,
		.to = p->from,
		.alias = p->alias,
		.key = p->key,
	};

	if (!mag || !mag_owns_teid(mag, p->key))
		network_post(&w->nodes[p->to], indication);
}

static void take_packet(struct world *w, const struct parcel *p, uint16_t peer)
{
	const struct dp_flow *flow = world_flow_by_teid(w, p->to, p->key);

	if (!flow)
		refuse_teid(w, p);
	if (!flow || p->bytes.len == 0 || !gtpu_is_from_peer(w, p, flow))
		return;
	if (p->to == WORLD_LMA)
		lma_receive_tunnel(w->lma, peer, flow->rx_key, p->bytes);
	else
		mag_receive_tunnel(w->nodes[p->to].mag, peer, flow->rx_key, p->bytes);
}

static void take_error_indication(struct world *w, const struct parcel *p, uint16_t peer)
{
	if (p->to != WORLD_LMA) {
		mag_tunnel_lost(w->nodes[p->to].mag, peer, p->key);
		return;
	}
	if (w->on_error_indication)
		w->on_error_indication(w, p->from, p->key);
	lma_tunnel_lost(w->lma, peer, p->key);
}

/* The kernel forwards for a gateway that is down, but only the daemon would say anything. */
void gtpu_deliver(struct world *w, const struct parcel *p)
{
	const struct node *node = &w->nodes[p->to];
	uint16_t peer = p->to == WORLD_LMA ? lma_peer_of(p->alias, p->from) : (uint16_t)p->alias;
	bool is_up = p->to == WORLD_LMA || node->mag;

	if (!is_up || !((node->gtp_peers | node->named_peers) & 1U << peer))
		return;
	if (p->kind == PARCEL_ERROR_INDICATION)
		take_error_indication(w, p, peer);
	else
		take_packet(w, p, peer);
}
