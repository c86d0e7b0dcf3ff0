/* Hosts in the PDNs send numbered packets. Each comes once and in order, or is counted as lost. */
#include "tests/simulation/lte/lte.h"

#define DATA_PORT 9
#define PMIP_PEER 0

/* What a packet carries. */
struct label {
	uint32_t serial, phone, apn;
};

/* Where packets for one connection enter a gateway. */
struct way_in {
	struct phone *phone;
	enum lte_apn apn;
	unsigned mag;
	uint16_t peer;
	uint32_t key;
	struct ipaddr destination;
};

/* Of either family, if it has both. */
static struct ipaddr address_of(const struct simulation *s, const struct dp_flow *flow)
{
	bool is_turn_of_ipv4 = flow->ipv4 && now_ms(s) / SECOND % 3 == 0;

	return flow->ipv6_len && !is_turn_of_ipv4 ? ipaddr_v6(&flow->ipv6) : ipaddr_v4(flow->ipv4);
}

/* A binding that the gateway has forgotten may have the key of a later connection. */
static bool is_addressed_to(const struct packet *packet, const struct dp_flow *flow)
{
	if (packet->dst.family == AF_INET)
		return packet->dst.v4 == flow->ipv4;
	return flow->ipv6_len && ip6_in_prefix(&packet->dst.v6, &flow->ipv6, flow->ipv6_len);
}

static void send_packet(struct simulation *s, const struct way_in *way)
{
	struct label label = { .serial = ++s->lte->packet_serial,
			       .phone = way->phone->index,
			       .apn = way->apn };
	struct udp_ends ends = { .src = way->destination,
				 .dst = way->destination,
				 .dst_port = DATA_PORT };
	uint8_t buffer[128];
	struct wr ip = WR_OF(buffer);

	put_udp(&ip, &ends, bytes_of(&label, sizeof(label)));
	if (!world_send_downlink(s->w, way->mag, way->peer, way->key, wr_written(&ip)))
		return;
	s->lte->ledgers[way->mag].taken++;
	paging_note_held(s, way->mag, way->phone, &way->phone->pdns[way->apn]);
}

static void send_through_pgw(struct simulation *s, const struct phone *p)
{
	struct binding_view b;

	for (uint32_t cursor = 0; lma_next_binding(s->w->lma, &cursor, &b);) {
		const struct dp_flow *far = world_flow(s->w, WORLD_LMA, b.rx_key);
		struct way_in way = { .phone = phone_named(s, b.name), .peer = PMIP_PEER };

		if (!far || !way.phone || (p && way.phone != p))
			continue;
		way.apn = strcmp(b.apn, lte_apn_name(APN_IMS)) == 0 ? APN_IMS : APN_INTERNET;
		way.mag = far->peer;
		way.key = far->tx_key;
		way.destination = address_of(s, far);
		send_packet(s, &way);
	}
}

static void send_through_exit(struct simulation *s, unsigned mag, const struct phone *p)
{
	const struct node *node = &s->w->nodes[mag];

	for (uint32_t slot = 0; node->mag && slot < node->flows_touched; slot++) {
		const struct connection *c = mag_connection_at(node->mag, slot);
		struct way_in way = { .apn = APN_LOCAL, .mag = mag, .peer = WORLD_EXIT };

		if (!c || c->state != STATE_BOUND || c->gateway)
			continue;
		way.phone = phone_named(s, c->station->nai);
		way.key = c->key;
		way.destination = address_of(s, &node->flows[slot]);
		if (way.phone && (!p || way.phone == p))
			send_packet(s, &way);
	}
}

void send_downlink(struct simulation *s, const struct phone *p, unsigned count)
{
	for (unsigned i = 0; i < count; i++) {
		send_through_pgw(s, p);
		for (unsigned mag = 0; mag < WORLD_MAGS; mag++)
			send_through_exit(s, mag, p);
	}
}

/* `pdn` is NULL unless the packet has reached a UE. */
static void check_label(struct simulation *s, uint32_t *latest_serial, const struct phone *p,
			const struct pdn_model *pdn, struct bytes payload)
{
	struct label label;

	memcpy(&label, payload.at, sizeof(label));
	if (label.serial <= *latest_serial)
		fail_check(s, NULL, "downlink came twice or out of order", "phone %u, %u after %u",
			   label.phone, label.serial, *latest_serial);
	*latest_serial = label.serial;
	if (pdn && (label.phone != p->index || label.apn != pdn->apn))
		fail_check(s, NULL, "a bearer got another's traffic", "phone %u got phone %u's",
			   p->index, label.phone);
}

void check_downlink(struct simulation *s, unsigned mag, const struct dp_flow *flow,
		    enum downlink_way way, struct bytes ip)
{
	struct downlink_ledger *ledger = &s->lte->ledgers[mag];
	struct pdn_model *pdn = NULL;
	struct phone *p = NULL;
	struct packet packet;

	if (packet_parse_ip(ip, &packet))
		fail_check(s, NULL, "the gateway sent a malformed packet", "on a bearer");
	if (way != DOWNLINK_DIRECT)
		ledger->delivered++;
	if (way != DOWNLINK_FROM_GATEWAY && !is_addressed_to(&packet, flow))
		return; /* The real datapath counts it. */
	if (way == DOWNLINK_AFTER_HOLDING)
		tally(s, TALLY_held_packets_delivered);
	if (flow->enb.address.family)
		pdn = enb_receive(s, mag, &flow->enb, &p);
	if (way != DOWNLINK_FROM_GATEWAY)
		check_label(s, &ledger->latest_serials[dp_key_slot(flow->rx_key)], p, pdn,
			    packet.payload);
	else if (pdn)
		phone_receive_on_bearer(s, p, pdn, &packet);
}

/* The sum can be made whenever a gateway holds nothing. */
void check_ledgers(struct simulation *s)
{
	for (unsigned i = 0; i < WORLD_MAGS; i++) {
		const struct downlink_ledger *ledger = &s->lte->ledgers[i];
		const struct mag *mag = s->w->nodes[i].mag;
		uint64_t dropped;

		if (!mag || mag_totals(mag).downlink_bytes > 0)
			continue;
		dropped = world_counter(s->w, i, "drop_downlink_packets") +
			  world_counter(s->w, i, "drop_downlink_memory") +
			  world_counter(s->w, i, "drop_downlink_undelivered");
		if (ledger->taken != ledger->delivered + dropped)
			fail_check(s, NULL, "downlink was lost without being counted",
				   "gateway %u took %llu, delivered %llu and dropped %llu", i,
				   (unsigned long long)ledger->taken,
				   (unsigned long long)ledger->delivered,
				   (unsigned long long)dropped);
		if (dropped > 0)
			tally(s, TALLY_held_packets_dropped);
	}
}
