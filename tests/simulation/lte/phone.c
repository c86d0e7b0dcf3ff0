/* A phone's IP stack: DHCPv4 on its bearers and on WLAN, Router Advertisements, and its uplink. */
#include "dhcp/v4/client.h"
#include "ra/nd.h"
#include "tests/simulation/lte/lte.h"

#define REPEAT_AFTER_MS (4 * SECOND)
#define TRIES_MAX 3
/* Far sooner than the leases ask. On WLAN it shows that the phone is still there. */
#define RENEW_AFTER_MS (30 * SECOND)
#define RA_HEADER_LEN 16
#define OPTION_PREFIX 3
#define PREFIX_AT 14 /* after the option's type and length */

ip4_t pdn_ipv4(const struct pdn_model *pdn)
{
	if (!pdn->by_dhcp)
		return pdn->paa.ipv4;
	return pdn->lease.state == LEASE_BOUND ? pdn->lease.address : 0;
}

/* DHCPv4 */

void lease_start(struct simulation *s, struct lease_model *lease)
{
	*lease = (struct lease_model){ .state = LEASE_SELECTING,
				       .xid = (uint32_t)rng_next(&s->rng),
				       .send_ms = now_ms(s) };
}

static bool is_due(const struct simulation *s, const struct lease_model *lease)
{
	return lease->state != LEASE_OFF && now_ms(s) >= lease->send_ms;
}

static void put_next_message(struct simulation *s, const struct phone *p, struct lease_model *lease,
			     struct wr *ip)
{
	struct udp_ends ends = { .dst = ipaddr_v4(IP4_BROADCAST),
				 .src_port = DHCP4_CLIENT_PORT,
				 .dst_port = DHCP4_SERVER_PORT };
	struct dhcp4_msg msg;

	if (lease->tries == TRIES_MAX)
		lease_start(s, lease);
	lease->tries++;
	lease->send_ms = now_ms(s) + REPEAT_AFTER_MS;
	dhcp4_make_request(lease->state == LEASE_SELECTING ? DHCP4_DISCOVER : DHCP4_REQUEST,
			   lease->xid, phone_mac(p), &msg);
	if (lease->state == LEASE_BOUND)
		msg.ciaddr = lease->address;
	if (lease->state == LEASE_REQUESTING) {
		dhcp4_set_ip4(&msg, DHCP4_OPT_REQUESTED_ADDRESS, lease->address);
		dhcp4_set_ip4(&msg, DHCP4_OPT_SERVER_ID, lease->server);
	}
	ends.src = ipaddr_v4(msg.ciaddr);
	dhcp4_put_packet(ip, &ends, &msg);
}

/* Returns whether the packet has given the client a lease that it did not have. */
static bool take_reply(struct simulation *s, struct phone *p, struct lease_model *lease,
		       const struct packet *packet)
{
	bool is_new = lease->state == LEASE_REQUESTING;
	struct dhcp4_msg msg;

	if (packet->dst_port != DHCP4_CLIENT_PORT || dhcp4_parse(packet->payload, &msg) ||
	    lease->state == LEASE_OFF || msg.xid != lease->xid)
		return false;
	if (msg.type == DHCP4_OFFER && lease->state == LEASE_SELECTING) {
		lease->state = LEASE_REQUESTING;
		lease->address = msg.yiaddr;
		lease->server = dhcp4_get_ip4(&msg, DHCP4_OPT_SERVER_ID);
		lease->tries = 0;
		lease->send_ms = now_ms(s);
		phone_tick_after(s, p, 1);
	} else if (msg.type == DHCP4_NAK && lease->state != LEASE_SELECTING) {
		narrate(s, NULL, "phone %u gets a NAK", p->index);
		lease_start(s, lease);
	} else if (msg.type == DHCP4_ACK && lease->state != LEASE_SELECTING) {
		narrate(s, NULL, "phone %u has a lease of %s", p->index, ip4_text(msg.yiaddr).s);
		lease->state = LEASE_BOUND;
		lease->address = msg.yiaddr;
		lease->tries = 0;
		lease->send_ms = now_ms(s) + RENEW_AFTER_MS;
		return is_new;
	}
	return false;
}

/* On WLAN */

static void use_wlan(struct simulation *s, struct phone *p)
{
	uint8_t buffer[FRAME_MAX];
	struct wr frame = WR_OF(buffer);

	if (!is_due(s, &p->wlan_lease))
		return;
	put_eth(&frame, ROUTER_MAC, phone_mac(p), ETHERTYPE_IP);
	put_next_message(s, p, &p->wlan_lease, &frame);
	world_send_frame(s->w, p->wlan_mag, wr_written(&frame));
}

void phone_receive_frame(struct simulation *s, unsigned mag, const struct packet *frame)
{
	PHONES_FOREACH(p, s) {
		if (!mac_equal(frame->dst_mac, phone_mac(p)) || p->wlan_mag != mag ||
		    !take_reply(s, p, &p->wlan_lease, frame))
			continue;
		if (p->carried_ipv4 && p->carried_ipv4 != p->wlan_lease.address)
			check_is_excused(s, p, "a handover changed an address", "to WLAN");
		p->carried_ipv4 = 0;
	}
}

/* On a bearer */

static void check_advertisement(struct simulation *s, const struct phone *p,
				const struct pdn_model *pdn, const struct packet *packet)
{
	struct rd options = rd_of(packet->l4);

	rd_bytes(&options, RA_HEADER_LEN);
	while (options.left > 0 && !options.bad) {
		uint8_t type = rd_u8(&options);
		struct bytes value = rd_bytes(&options, rd_u8(&options) * 8U - 2);
		struct in6_addr prefix;

		if (type != OPTION_PREFIX || value.len != PREFIX_AT + sizeof(prefix))
			continue;
		memcpy(&prefix, value.at + PREFIX_AT, sizeof(prefix));
		tally(s, TALLY_prefixes_on_bearers);
		if (!ip6_in_prefix(&prefix, &pdn->paa.prefix, 64))
			check_is_excused(s, p, "a UE was told another prefix than its MME",
					 ip6_text(&prefix).s);
	}
}

void phone_receive_on_bearer(struct simulation *s, struct phone *p, struct pdn_model *pdn,
			     const struct packet *packet)
{
	if (nd_matches(packet) && packet->l4.at[0] == ND_RA)
		check_advertisement(s, p, pdn, packet);
	else if (take_reply(s, p, &pdn->lease, packet))
		tally(s, TALLY_leases_on_bearers);
}

static void use_bearer(struct simulation *s, struct phone *p, struct pdn_model *pdn)
{
	uint8_t buffer[FRAME_MAX];
	struct wr ip = WR_OF(buffer);

	if (is_due(s, &pdn->lease))
		put_next_message(s, p, &pdn->lease, &ip);
	enb_send(s, p, pdn, wr_written(&ip));
}

static bool is_being_paged(const struct simulation *s, const struct phone *p)
{
	return p->answers_page_ms && now_ms(s) >= p->answers_page_ms;
}

void phone_tick(struct simulation *s, struct phone *p)
{
	use_wlan(s, p);
	if (p->is_busy || !p->context.is_open)
		return;
	if (is_being_paged(s, p) && (p->has_lost_tunnels || !p->is_connected)) {
		procedure_wake(s, p);
		return;
	}
	if (is_being_paged(s, p))
		p->answers_page_ms = 0;
	/* An Error Indication would hide whether the gateway tells the MME of a revocation. */
	if (now_ms(s) < p->excused_until_ms)
		return;
	PDNS_FOREACH(pdn, p)
		if (pdn->tunnel.teid)
			use_bearer(s, p, pdn);
}

static void on_tick(struct simulation *s, const struct message *message)
{
	phone_tick(s, message->phone);
}

void phone_tick_after(struct simulation *s, struct phone *p, uint64_t ms)
{
	schedule(s, ms, (struct message){ .deliver = on_tick, .phone = p });
}
