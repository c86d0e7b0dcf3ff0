/* The daemons' datapaths, and the network between them, which loses, doubles and delays. */
#include <errno.h>
#include <stdlib.h>

#include "tests/world/parts.h"

struct ipaddr world_address(unsigned node)
{
	return ipaddr_v6(&(struct in6_addr){ .s6_addr = { 0x20, 1, 0x0d, 0xb8, [15] = node + 1 } });
}

#define ALIAS_OCTET 13

struct ipaddr world_lma_address(unsigned alias)
{
	struct ipaddr address = world_address(WORLD_LMA);

	address.v6.s6_addr[ALIAS_OCTET] = (uint8_t)alias;
	return address;
}

static unsigned alias_of(const struct ipaddr *lma_address)
{
	return lma_address->v6.s6_addr[ALIAS_OCTET];
}

struct dp_flow *world_flow(struct world *w, unsigned node, uint32_t rx_key)
{
	struct dp_flow *flow = &w->nodes[node].flows[dp_key_slot(rx_key) % WORLD_FLOWS];

	return rx_key && flow->rx_key == rx_key ? flow : NULL;
}

struct dp_flow *world_far_flow(struct world *w, unsigned node, const struct dp_flow *flow)
{
	struct parcel way = gtpu_envelope(w, node, flow);
	struct dp_flow *far;

	if (flow->encap != DP_GTP) {
		far = world_flow(w, way.to, flow->tx_key);
		return far && far->encap != DP_GTP ? far : NULL;
	}
	far = world_flow_by_teid(w, way.to, flow->tx_key);
	return far && gtpu_is_from_peer(w, &way, far) ? far : NULL;
}

/* The node behind a call from a daemon. Each call of a gateway's counts as work. */
static struct node *caller(void *context)
{
	struct node *node = context;

	if (index_of(node) != WORLD_LMA)
		world_count_work(node->world);
	return node;
}

static bool chance(struct world *w, unsigned percent)
{
	return rng_between(&w->rng, 1, 100) <= percent;
}

void network_post(struct node *from, struct parcel parcel)
{
	struct world *w = from->world;
	int copies = chance(w, w->lose) ? 0 : 1 + chance(w, w->duplicate);

	for (; copies > 0 && w->parcel_count < WORLD_PARCELS; copies--) {
		struct parcel *copy = &w->parcels[w->parcel_count++];

		*copy = parcel;
		copy->from = index_of(from);
		copy->due_ms = w->now.ms + 1 + rng_between(&w->rng, 0, w->delay_max_ms);
		if (parcel.bytes.len > 0)
			copy->bytes.at = memcpy(world_must(malloc(parcel.bytes.len)),
						parcel.bytes.at, parcel.bytes.len);
		else
			copy->bytes.at = NULL;
	}
}

static void show(struct world *w, struct bytes wire)
{
	struct mh_msg msg;

	if (mh_parse(wire, &msg))
		abort();
	if (w->on_pbu && msg.type == MH_PBU)
		w->on_pbu(w, &msg);
	if (w->on_revocation && (msg.type == MH_BRI || msg.type == MH_BRA))
		w->on_revocation(w, &msg);
}

static void mag_sends_mh(void *context, uint16_t peer UNUSED, const struct gateway_conf *to,
			 uint16_t port UNUSED, struct bytes wire)
{
	struct node *node = caller(context);

	world_digest(node->world, "signal", wire);
	show(node->world, wire);
	network_post(
		node,
		(struct parcel){ .to = WORLD_LMA, .alias = alias_of(&to->address), .bytes = wire });
}

static unsigned mag_at(const struct ipaddr *address)
{
	return address->v6.s6_addr[15] - 1U;
}

static bool is_lma(const struct ipaddr *address)
{
	struct ipaddr known = world_lma_address(alias_of(address));

	return alias_of(address) < WORLD_LMA_ALIASES && ipaddr_equal(address, &known);
}

static bool is_mag(const struct ipaddr *address)
{
	struct ipaddr known = world_address(mag_at(address));

	return mag_at(address) < WORLD_MAGS && ipaddr_equal(address, &known);
}

/* The table has no room for any other address that a message may name. */
static int add_peer(void *context, const struct signal_path *path)
{
	uint16_t peer = lma_peer_of(alias_of(&path->local), mag_at(&path->remote));
	struct node *node = context;

	if (!is_mag(&path->remote))
		return -ENOSPC;
	node->gtp_peers |= 1U << peer;
	return peer;
}

static void lma_sends_mh(void *context, const struct signal_path *path, struct bytes wire)
{
	struct node *node = caller(context);

	show(node->world, wire);
	network_post(node, (struct parcel){ .to = mag_at(&path->remote),
					    .alias = alias_of(&path->local),
					    .bytes = wire });
}

static void send_gtp(void *context, const struct signal_path *path, struct bytes wire)
{
	struct node *node = caller(context);
	struct parcel parcel = { .kind = PARCEL_GTP_C, .bytes = wire };
	struct world *w = node->world;
	struct ipaddr s11 = world_s11_address();
	struct gtp_msg msg;

	if (ipaddr_equal(&path->local, &s11)) {
		lte_send_s11(node, path, wire);
		return;
	}
	if (gtp_parse(wire, &msg).verdict != GTP_WELL_FORMED)
		abort();
	if (w->on_gtp)
		w->on_gtp(w, &msg);
	if (index_of(node) == WORLD_LMA) {
		parcel.to = mag_at(&path->remote);
		parcel.alias = alias_of(&path->local);
		network_post(node, parcel);
		return;
	}
	world_digest(w, "signal", wire);
	parcel.to = WORLD_LMA;
	parcel.alias = alias_of(&path->remote);
	if (w->bug == BUG_DROPS_DELETIONS && msg.type == GTP_DELETE_SESSION_REQUEST)
		return;
	if (is_lma(&path->remote))
		network_post(node, parcel);
}

static void send_frame(void *context, const struct dp_link *link, struct bytes frame)
{
	struct node *node = caller(context);
	struct world *w = node->world;
	struct packet p;

	world_digest(w, "frame", frame);
	digest_link(w, link);
	w->frame_link = *link;
	if (w->on_frame && !packet_parse_frame(frame, &p))
		w->on_frame(w, index_of(node), &p);
}

static void send_tunnel(void *context, uint32_t rx_key, struct bytes ip)
{
	struct node *node = caller(context);
	const struct dp_flow *flow = world_flow(node->world, index_of(node), rx_key);
	struct parcel parcel = { .kind = PARCEL_GRE, .to = WORLD_LMA, .bytes = ip };

	world_digest(node->world, "tunnel", ip);
	world_digest_number(node->world, rx_key);
	if (!flow || flow->peer == WORLD_EXIT)
		return;
	if (flow->encap == DP_GTP) {
		gtpu_send(node->world, index_of(node), flow, flow->tx_key, ip);
		return;
	}
	if (index_of(node) == WORLD_LMA)
		parcel.to = flow->peer;
	parcel.key = flow->tx_key;
	network_post(node, parcel);
}

static void forward_held(void *context, const struct dp_link *link, struct bytes frame)
{
	struct world *w = caller(context)->world;

	world_digest(w, "forwarded", frame);
	digest_link(w, link);
}

static const struct dp_bearers *copy_bearers(struct node *node, uint32_t slot,
					     const struct dp_bearers *bearers)
{
	if (!node->bearers[slot])
		node->bearers[slot] = world_must(malloc(sizeof(*bearers)));
	*node->bearers[slot] = *bearers;
	return node->bearers[slot];
}

/* For a flow that has just been updated. */
static void plant_bugs(enum planted_bug bug, const struct dp_flow *before, struct dp_flow *entry)
{
	bool is_same_flow = before->rx_key == entry->rx_key;

	if (bug == BUG_CROSSES_MACS && !mac_is_zero(before->mac))
		entry->mac = before->mac;
	if (bug == BUG_KEEPS_ENBS && is_same_flow && !entry->enb.address.family)
		entry->enb = before->enb;
	if (bug == BUG_KEEPS_RATES && is_same_flow)
		entry->rate = before->rate;
}

static int flow_set(void *context, const struct dp_flow *flow)
{
	struct node *node = caller(context);
	uint32_t slot = dp_key_slot(flow->rx_key);
	struct dp_flow *entry = &node->flows[slot];
	struct dp_flow before = *entry;

	digest_flow(node->world, flow);
	if (entry->rx_key != flow->rx_key)
		node->up_packets[slot] = flow->usage.up_packets;
	*entry = *flow;
	if (flow->bearers)
		entry->bearers = copy_bearers(node, slot, flow->bearers);
	node->lma_peers[slot] = flow->peer;
	if (index_of(node) == WORLD_LMA)
		entry->peer %= WORLD_MAGS;
	node->flows_touched = MAX(node->flows_touched, slot + 1);
	plant_bugs(node->world->bug, &before, entry);
	while (node->world->bug == BUG_NEVER_RESTS && index_of(node) != WORLD_LMA)
		world_count_work(node->world);
	return 0;
}

static struct dp_usage flow_remove(void *context, uint32_t rx_key)
{
	struct node *node = caller(context);
	struct dp_flow *flow = &node->flows[dp_key_slot(rx_key)];

	world_digest(node->world, "removed", bytes_of(&rx_key, sizeof(rx_key)));
	if (flow->rx_key != rx_key)
		return (struct dp_usage){ 0 };
	if (node->world->bug != BUG_KEEPS_FLOWS || index_of(node) == WORLD_LMA)
		flow->rx_key = 0;
	return (struct dp_usage){ .up_packets = node->up_packets[dp_key_slot(rx_key)] };
}

static struct dp_usage flow_usage(void *context, uint32_t rx_key)
{
	const struct node *node = caller(context);
	uint32_t slot = dp_key_slot(rx_key);

	if (slot >= WORLD_FLOWS ||
	    (node->flows[slot].rx_key != rx_key && node->earlier_keys[slot] != rx_key))
		return (struct dp_usage){ 0 };
	return (struct dp_usage){ .up_packets = node->up_packets[slot] };
}

static uint16_t tunnel_mtu(void *context, uint16_t peer UNUSED, enum dp_encap encap UNUSED)
{
	caller(context);
	return 1452;
}

static uint16_t link_mtu(void *context, const struct dp_link *link UNUSED)
{
	caller(context);
	return 1500;
}

static struct ipaddr local_address(void *node, uint16_t peer UNUSED)
{
	return world_address(index_of(node));
}

/* A node has only the one address. */
static void keep_local_address(void *node UNUSED, uint16_t peer UNUSED,
			       const struct ipaddr *local UNUSED)
{
}

static void set_teid_secret(void *context, uint64_t secret)
{
	teid_cipher_init(&caller(context)->cipher, secret);
}

struct mag_io network_mag_io(struct node *node)
{
	return (struct mag_io){
		.context = node,
		.send_signal = mag_sends_mh,
		.send_gtp = send_gtp,
		.send_frame = send_frame,
		.send_tunnel = send_tunnel,
		.forward_held = forward_held,
		.send_bearer = lte_send_bearer,
		.forward_downlink = lte_forward_downlink,
		.send_end_marker = lte_send_end_marker,
		.flow_set = flow_set,
		.flow_remove = flow_remove,
		.flow_usage = flow_usage,
		.tunnel_mtu = tunnel_mtu,
		.link_mtu = link_mtu,
		.local_address = local_address,
		.keep_local_address = keep_local_address,
		.set_teid_secret = set_teid_secret,
	};
}

static bool look_up(void *context, const char *host)
{
	struct node *node = caller(context);

	world_digest(node->world, "look-up", bytes_str(host));
	if (node->world->on_look_up)
		node->world->on_look_up(node->world, index_of(node), host);
	return true;
}

/* Its number is its alias. The table has no room for any other address. */
static int add_named_peer(void *context, const struct gateway_conf *conf, struct error *error)
{
	unsigned alias = alias_of(&conf->address);

	if (!is_lma(&conf->address))
		return error_set(error, -ENOSPC, "there are too many peers");
	caller(context)->named_peers |= 1U << alias;
	return (int)alias;
}

static void remove_named_peer(void *context, uint16_t peer)
{
	struct node *node = caller(context);

	for (uint32_t slot = 0; slot < node->flows_touched; slot++)
		if (node->flows[slot].rx_key && node->flows[slot].peer == peer &&
		    node->world->bug == NO_BUG)
			abort();
	node->named_peers &= ~(1U << peer);
}

struct dns_io network_dns_io(struct node *node)
{
	return (struct dns_io){
		.context = node,
		.look_up = look_up,
		.add_peer = add_named_peer,
		.remove_peer = remove_named_peer,
	};
}

struct lma_io network_lma_io(struct node *node)
{
	return (struct lma_io){
		.context = node,
		.send_mh = lma_sends_mh,
		.send_gtp = send_gtp,
		.add_peer = add_peer,
		.send_tunnel = send_tunnel,
		.flow_set = flow_set,
		.flow_remove = flow_remove,
	};
}

static void deliver_to_mag(struct world *w, const struct parcel *p)
{
	struct signal_path path = { .local = world_address(p->to),
				    .remote = world_lma_address(p->alias) };
	const struct dp_flow *flow = world_flow(w, p->to, p->key);
	struct mag *mag = w->nodes[p->to].mag;

	world_begin_input(w);
	if (!mag)
		return;
	if (p->kind == PARCEL_MOBILITY_HEADER)
		mag_receive_mh(mag, &path, p->bytes);
	else if (p->kind == PARCEL_GTP_C)
		mag_receive_gtp(mag, &path, p->bytes);
	else if (p->kind != PARCEL_GRE)
		gtpu_deliver(w, p);
	else if (flow && flow->encap != DP_GTP)
		mag_receive_tunnel(mag, flow->peer, p->key, p->bytes);
}

static void deliver_to_lma(struct world *w, const struct parcel *p)
{
	const struct dp_flow *flow = world_flow(w, WORLD_LMA, p->key);
	struct signal_path path = { .local = world_lma_address(p->alias),
				    .remote = world_address(p->from) };

	if (p->kind == PARCEL_MOBILITY_HEADER)
		lma_receive_mh(w->lma, &path, p->bytes);
	else if (p->kind == PARCEL_GTP_C)
		lma_receive_gtp(w->lma, &path, p->bytes);
	else if (p->kind != PARCEL_GRE)
		gtpu_deliver(w, p);
	else if (flow && flow->encap != DP_GTP && flow->peer == p->from)
		lma_receive_tunnel(w->lma, w->nodes[WORLD_LMA].lma_peers[dp_key_slot(p->key)],
				   p->key, p->bytes);
	if (w->after_lma && p->bytes.len > 0)
		w->after_lma(w);
}

void network_deliver_due(struct world *w)
{
	size_t waiting = 0;

	for (size_t i = 0; i < w->parcel_count; i++) {
		struct parcel parcel = w->parcels[i];

		if (parcel.due_ms > w->now.ms) {
			w->parcels[waiting++] = parcel;
			continue;
		}
		if (lte_carries(&parcel))
			lte_deliver(w, &parcel);
		else if (parcel.to == WORLD_LMA)
			deliver_to_lma(w, &parcel);
		else
			deliver_to_mag(w, &parcel);
		free((void *)parcel.bytes.at);
	}
	w->parcel_count = waiting;
}
