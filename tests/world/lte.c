/* S11 between the gateways and a test's MMEs, and S1-U in the gateways' datapaths. */
#include <stdlib.h>

#include "tests/world/parts.h"

#define S11_ADDRESS 0xc0000201	     /* 192.0.2.1 */
#define FIRST_MME_ADDRESS 0xc000020a /* 192.0.2.10 */
#define FIRST_ENB_ADDRESS 0xc633640a /* 198.51.100.10 */
/* In a message that has a TEID, and begins with its Cause. */
#define SEQUENCE_AT 8
#define CAUSE_AT 16

struct ipaddr world_s11_address(void)
{
	return ipaddr_v4(htonl(S11_ADDRESS));
}

struct ipaddr world_mme_address(unsigned mme)
{
	return ipaddr_v4(htonl(FIRST_MME_ADDRESS + mme));
}

struct ipaddr world_enb_address(unsigned enb)
{
	return ipaddr_v4(htonl(FIRST_ENB_ADDRESS + enb));
}

/* S11 */

static void post_s11(struct world *w, enum parcel_kind kind, unsigned mag, unsigned mme,
		     struct bytes wire)
{
	network_post(&w->nodes[mag],
		     (struct parcel){ .kind = kind, .to = mag, .alias = mme, .bytes = wire });
}

void world_send_s11(struct world *w, unsigned mme, unsigned mag, struct bytes wire)
{
	post_s11(w, PARCEL_S11_TO_MAG, mag, mme, wire);
}

/* Neither the gateways nor a test's MMEs may put a malformed message on the network. */
static void open_datagram(unsigned mag, unsigned mme, struct bytes wire,
			  struct s11_datagram *datagram)
{
	datagram->mag = mag;
	datagram->mme = mme;
	datagram->wire = wire;
	if (gtp_parse(wire, &datagram->msg).verdict != GTP_WELL_FORMED)
		abort();
}

static bool is_dropped_by_bug(enum planted_bug bug, enum gtp_type type)
{
	return (bug == BUG_DROPS_DELETIONS && type == GTP_DELETE_BEARER_REQUEST) ||
	       (bug == BUG_DROPS_ANSWERS && type == GTP_RELEASE_BEARERS_RESPONSE) ||
	       (bug == BUG_DROPS_NOTIFICATIONS && type == GTP_DATA_NOTIFICATION);
}

static void send_to_mme(struct world *w, const struct s11_datagram *datagram)
{
	if (w->on_s11_sent)
		w->on_s11_sent(w, datagram);
	if (datagram->mme < WORLD_MMES)
		post_s11(w, PARCEL_S11_TO_MME, datagram->mag, datagram->mme, datagram->wire);
}

static void send_with_flipped_bit(struct world *w, struct s11_datagram *datagram, size_t offset)
{
	uint8_t wire[GTP_MAX];

	memcpy(wire, datagram->wire.at, datagram->wire.len);
	wire[offset] ^= 1;
	open_datagram(datagram->mag, datagram->mme, bytes_of(wire, datagram->wire.len), datagram);
	send_to_mme(w, datagram);
}

void lte_send_s11(struct node *node, const struct signal_path *path, struct bytes wire)
{
	struct world *w = node->world;
	struct s11_datagram datagram;

	world_digest(w, "S11", wire);
	open_datagram(index_of(node), ntohl(path->remote.v4) - FIRST_MME_ADDRESS, wire, &datagram);
	if (is_dropped_by_bug(w->bug, datagram.msg.type))
		return;
	if (w->bug == BUG_ALTERS_CAUSES && datagram.msg.type == GTP_CREATE_SESSION_RESPONSE)
		send_with_flipped_bit(w, &datagram, CAUSE_AT);
	else
		send_to_mme(w, &datagram);
	if (w->bug == BUG_DOUBLES_NOTIFICATIONS && datagram.msg.type == GTP_DATA_NOTIFICATION)
		send_with_flipped_bit(w, &datagram, SEQUENCE_AT);
}

static void deliver_to_mag(struct world *w, const struct parcel *p)
{
	struct signal_path path = { .local = world_s11_address(),
				    .remote = world_mme_address(p->alias) };
	struct s11_datagram datagram;

	open_datagram(p->to, p->alias, p->bytes, &datagram);
	if (w->bug == BUG_DISGUISES_REPEATS)
		path.remote_port = (uint16_t)rng_next(&w->rng);
	if (w->on_s11_for_mag)
		w->on_s11_for_mag(w, &datagram);
	mag_receive_gtp(w->nodes[p->to].mag, &path, p->bytes);
}

static void deliver_to_mme(struct world *w, const struct parcel *p)
{
	struct s11_datagram datagram;

	open_datagram(p->to, p->alias, p->bytes, &datagram);
	if (w->on_s11_for_mme)
		w->on_s11_for_mme(w, &datagram);
}

bool lte_carries(const struct parcel *p)
{
	return p->kind == PARCEL_S11_TO_MAG || p->kind == PARCEL_S11_TO_MME ||
	       p->kind == PARCEL_ERROR_FROM_ENB;
}

void lte_deliver(struct world *w, const struct parcel *p)
{
	struct dp_enb enb = { .address = world_enb_address(p->alias), .teid = p->key };
	struct mag *mag = w->nodes[p->to].mag;

	world_begin_input(w);
	if (p->kind == PARCEL_S11_TO_MME)
		deliver_to_mme(w, p);
	else if (mag && p->kind == PARCEL_S11_TO_MAG)
		deliver_to_mag(w, p);
	else if (mag)
		mag_bearer_lost(mag, &enb);
}

/* S1-U */

static bool is_bearer(const struct dp_flow *flow)
{
	return mac_stands_for_ue(flow->mac);
}

static bool can_deliver(const struct dp_flow *flow)
{
	return flow && (!is_bearer(flow) || flow->enb.address.family);
}

struct dp_flow *world_bearer_flow(struct world *w, unsigned mag, uint32_t teid)
{
	uint32_t opened = teid_open(&w->nodes[mag].cipher, teid);
	struct dp_flow *flow;

	if (dp_key_slot(opened) >= WORLD_FLOWS)
		return NULL;
	flow = &w->nodes[mag].flows[dp_key_slot(opened)];
	if (!is_bearer(flow) || teid_use(opened, flow->rx_key) != TEID_DEFAULT_BEARER)
		return NULL;
	return flow;
}

bool world_send_on_bearer(struct world *w, unsigned mag, uint32_t teid, struct bytes ip)
{
	const struct dp_flow *flow = world_bearer_flow(w, mag, teid);
	struct node *node = &w->nodes[mag];

	world_begin_input(w);
	if (!flow)
		return !node->mag || mag_owns_teid(node->mag, teid);
	if (ip.len == 0)
		node->up_packets[dp_key_slot(flow->rx_key)]++;
	else if (node->mag)
		mag_receive_bearer(node->mag, flow->rx_key, ip);
	return true;
}

/* Like the real datapath, this drops what a flow cannot deliver. */
static void send_to_subscriber(struct node *node, uint32_t rx_key, enum downlink_way way,
			       struct bytes ip)
{
	struct world *w = node->world;
	const struct dp_flow *flow = world_flow(w, index_of(node), rx_key);

	world_digest(w, "downlink", ip);
	world_digest_number(w, rx_key);
	if (can_deliver(flow) && w->on_downlink)
		w->on_downlink(w, index_of(node), flow, way, ip);
}

/* The kernel forwards for a gateway that is down, but only the daemon would hold anything. */
bool world_send_downlink(struct world *w, unsigned mag, uint16_t peer, uint32_t rx_key,
			 struct bytes ip)
{
	const struct dp_flow *flow = world_flow(w, mag, rx_key);
	struct node *node = &w->nodes[mag];

	world_begin_input(w);
	if (flow && flow->peer != peer)
		return false;
	if (!can_deliver(flow))
		return node->mag && mag_receive_downlink(node->mag, peer, rx_key, ip);
	send_to_subscriber(node, rx_key, DOWNLINK_DIRECT, ip);
	return false;
}

void lte_send_bearer(void *context, uint32_t rx_key, struct bytes ip)
{
	struct node *node = context;

	world_count_work(node->world);
	send_to_subscriber(node, rx_key, DOWNLINK_FROM_GATEWAY, ip);
}

void lte_forward_downlink(void *context, uint32_t rx_key, struct bytes ip)
{
	struct node *node = context;

	world_count_work(node->world);
	if (node->world->bug != BUG_DROPS_HELD_PACKETS)
		send_to_subscriber(node, rx_key, DOWNLINK_AFTER_HOLDING, ip);
	if (node->world->bug == BUG_DOUBLES_HELD_PACKETS)
		send_to_subscriber(node, rx_key, DOWNLINK_AFTER_HOLDING, ip);
}

void lte_send_end_marker(void *context, uint16_t port UNUSED, const struct dp_enb *enb)
{
	struct world *w = ((struct node *)context)->world;

	world_count_work(w);
	digest_enb(w, enb);
	if (w->on_end_marker && w->bug != BUG_DROPS_END_MARKERS)
		w->on_end_marker(w, enb);
}

void world_send_enb_error(struct world *w, unsigned mag, const struct dp_enb *enb)
{
	network_post(&w->nodes[mag],
		     (struct parcel){ .kind = PARCEL_ERROR_FROM_ENB,
				      .to = mag,
				      .alias = ntohl(enb->address.v4) - FIRST_ENB_ADDRESS,
				      .key = enb->teid });
}
