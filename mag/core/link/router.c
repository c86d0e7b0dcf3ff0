/* The station's router: the answers to its ND and ARP, and the probes of a silent station. */
#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"
#include "ra/arp.h"
#include "ra/nd.h"

static struct nd_link nd_link_of(const struct station *station, const struct in6_addr *router)
{
	return (struct nd_link){ station->mac, ROUTER_MAC, *router };
}

/* The reserved address is no station's to take, so that one is never given up. */
void router_give_way(struct mag *mag, struct station *station)
{
	CONNECTIONS_FOREACH(c, station) {
		if (!advertises(c) || !ip6_equal(&c->b.router6, &station->address6) ||
		    ip6_equal(&c->b.router6, &nd_default_router))
			continue;
		c->b.router6 = nd_default_router;
		c->router_changed = true;
		if (!connection_set_flow(mag, c))
			continue;
		router_announce(mag, c);
		if (c->procedure == PROCEDURE_NONE || c->procedure == PROCEDURE_UPDATE)
			binding_begin(mag, c, PROCEDURE_UPDATE);
	}
}

static void handle_rs(struct mag *mag, struct station *station, const struct input *in)
{
	bool answered = false;

	CONNECTIONS_FOREACH(c, station) {
		/* A held solicitation has had its answer in the RA that followed the PBA. */
		if (advertises(c) && !in->was_held)
			router_answer_solicitation(mag, c);
		answered |= advertises(c);
	}
	if (!answered && !start_or_wait(mag, station, in, HI_NEW_INTERFACE, BECAUSE(solicitation)))
		drop(mag, CTR_drop_no_connection, "no connection has IPv6");
}

static bool answer_ns(struct mag *mag, const struct station *station, const struct nd_msg *ns)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	CONNECTIONS_FOREACH(c, station) {
		struct nd_link link = nd_link_of(station, &c->b.router6);

		if (advertises(c) && nd_answer(&w, &link, ns)) {
			send_frame(mag, station, &w);
			return true;
		}
	}
	return false;
}

void router_handle_nd(struct mag *mag, struct station *station, const struct input *in)
{
	struct nd_msg nd;
	const char *wrong = nd_parse(&in->packet, &nd);
	bool dad = nd.type == ND_NS && ip6_is_zero(&nd.source);

	if (wrong) {
		drop(mag, CTR_drop_bad_nd, wrong);
		return;
	}
	if (nd.type == ND_RS) {
		handle_rs(mag, station, in);
		return;
	}
	router_repeat_news(mag, station);
	if (nd.type == ND_NA || answer_ns(mag, station, &nd))
		return;
	if (dad && ip6_is_zero(&station->address6))
		station->address6 = nd.target;
	if (dad) {
		drop(mag, CTR_drop_link_chatter,
		     "DAD is needless: the prefix is the station's own");
		return;
	}
	/* A station that asks for a router, unprompted by any RA, has roamed here or has slept. */
	if (IN6_IS_ADDR_LINKLOCAL(&nd.target) &&
	    start_or_wait(mag, station, in, HI_UNKNOWN, BECAUSE(traffic)))
		return;
	drop(mag, CTR_drop_link_chatter, NULL);
	if (IN6_IS_ADDR_LINKLOCAL(&nd.target))
		misaddressed_router(mag, station, &nd.target);
}

void router_handle_echo(struct mag *mag, struct station *station, const struct input *in)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	CONNECTIONS_FOREACH(c, station) {
		struct nd_link link = nd_link_of(station, &c->b.router6);

		if (advertises(c) && nd_answer_echo(&w, &link, &in->packet)) {
			send_frame(mag, station, &w);
			return;
		}
	}
	drop(mag, CTR_drop_link_chatter, NULL);
}

static struct arp_link arp_link_of(const struct connection *c)
{
	return (struct arp_link){ c->station->mac, ROUTER_MAC, connection_ipv4(c), c->b.router4 };
}

void router_handle_arp(struct mag *mag, struct station *station, const struct input *in)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);
	struct arp_msg arp;
	const char *wrong = arp_parse(in->packet.l3, &arp);
	bool has_address, is_own = false;

	if (wrong) {
		drop(mag, CTR_drop_bad_arp, wrong);
		return;
	}
	router_repeat_news(mag, station);
	if (!arp.request)
		return;
	CONNECTIONS_FOREACH(c, station) {
		struct arp_link link = arp_link_of(c);

		if (link.address && link.address == arp.sender)
			c->uses_ipv4 = is_own = true;
		if (arp_answer(&w, &link, &arp)) {
			send_frame(mag, station, &w);
			return;
		}
	}
	/* Nothing is learned from ARP: the PDN-GW decides whose the sender's address is. */
	has_address = ip4_is_routable(arp.sender) && arp.sender != arp.target;
	if (has_address && start_or_wait(mag, station, in, HI_UNKNOWN, BECAUSE(traffic)))
		return;
	drop(mag, CTR_drop_link_chatter, "ARP that must not be answered");
	if (has_address && !is_own)
		misaddressed_ipv4(mag, station, arp.sender, true);
}

bool router_probe(struct mag *mag, const struct station *station)
{
	uint8_t frame[FRAME_MAX];
	bool asked = false;

	mag->counters[CTR_probes_sent]++;
	CONNECTIONS_FOREACH(c, station) {
		struct nd_link nd = nd_link_of(station, &c->b.router6);
		struct arp_link arp = arp_link_of(c);
		struct wr w = WR_OF(frame);

		if (arp.address) {
			arp_put_probe(&w, &arp);
			send_frame(mag, station, &w);
			asked = true;
		}
		w = WR_OF(frame);
		if (advertises(c) && !ip6_is_zero(&station->address6)) {
			nd_put_probe(&w, &nd, &station->address6);
			send_frame(mag, station, &w);
			asked = true;
		}
	}
	return asked;
}
