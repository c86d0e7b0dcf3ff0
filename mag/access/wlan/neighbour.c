/*
 * A station as a neighbour on Ethernet: its ARP, the solicitations that start a connection, and the
 * probes of a silent one.
 */
#include "mag/access/wlan/private.h"
#include "ra/arp.h"

static void handle_unanswered_rs(struct mag *mag, const struct station *station,
				 const struct input *in)
{
	if (!choose_start_or_wait(mag, station, in, ATTACH_INITIAL, BECAUSE(solicitation)))
		link_drop(mag, CTR_drop_no_connection, "no connection has IPv6");
}

static void handle_unanswered_ns(struct mag *mag, const struct station *station,
				 const struct input *in, const struct nd_msg *ns)
{
	bool may_ask_for_router = IN6_IS_ADDR_LINKLOCAL(&ns->target);

	/* A station that asks for a router, unprompted by any RA, has roamed here or has slept. */
	if (may_ask_for_router &&
	    choose_start_or_wait(mag, station, in, ATTACH_UNKNOWN, BECAUSE(traffic)))
		return;
	link_drop(mag, CTR_drop_link_chatter, NULL);
	if (may_ask_for_router)
		misaddressed_router(mag, station, &ns->target);
}

void neighbour_handle_nd(struct mag *mag, const struct station *station, const struct input *in)
{
	struct nd_msg nd;

	if (router_handle_nd(mag, station, in, &nd))
		return;
	if (nd.type == ND_RS)
		handle_unanswered_rs(mag, station, in);
	else
		handle_unanswered_ns(mag, station, in, &nd);
}

static struct arp_link arp_link_of(const struct connection *c)
{
	return (struct arp_link){
		.station = c->station->mac,
		.router_mac = ROUTER_MAC,
		.address = connection_ipv4(c),
		.router = c->grant.router4,
	};
}

void neighbour_handle_arp(struct mag *mag, const struct station *station, const struct input *in)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);
	struct arp_msg arp;
	const char *wrong = arp_parse(in->packet.l3, &arp);
	bool is_own = false;
	bool has_address;

	if (wrong) {
		link_drop(mag, CTR_drop_bad_arp, wrong);
		return;
	}
	advertise_missed_news(mag, station);
	if (!arp.request)
		return;
	CONNECTIONS_FOREACH(c, station) {
		struct arp_link link = arp_link_of(c);

		if (link.address && link.address == arp.sender) {
			link_connection(c)->uses_ipv4 = true;
			is_own = true;
		}
		if (arp_answer(&w, &link, &arp)) {
			link_send(mag, c, &w);
			return;
		}
	}
	/* Nothing is learned from ARP: the PDN-GW decides whose the sender's address is. */
	has_address = ip4_is_routable(arp.sender) && arp.sender != arp.target;
	if (has_address && choose_start_or_wait(mag, station, in, ATTACH_UNKNOWN, BECAUSE(traffic)))
		return;
	link_drop(mag, CTR_drop_link_chatter, "ARP that must not be answered");
	if (has_address && !is_own)
		misaddressed_ipv4(mag, station, arp.sender, true);
}

bool neighbour_probe(struct mag *mag, const struct station *station)
{
	uint8_t frame[FRAME_MAX];
	bool asked = false;

	link_count(mag, CTR_probes_sent);
	CONNECTIONS_FOREACH(c, station) {
		struct nd_link nd = router_nd_link(station, &c->grant.router6);
		struct arp_link arp = arp_link_of(c);
		struct wr w = WR_OF(frame);

		if (arp.address) {
			arp_put_probe(&w, &arp);
			link_send(mag, c, &w);
			asked = true;
		}
		w = WR_OF(frame);
		if (advertises(c) && !ip6_is_zero(&link_station(station)->address6)) {
			nd_put_probe(&w, &nd, &link_station(station)->address6);
			link_send(mag, c, &w);
			asked = true;
		}
	}
	return asked;
}
