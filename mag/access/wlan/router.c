/* The station's router: the answers to its ND and ARP, and the probes of a silent station. */
#include "mag/access/wlan/private.h"
#include "ra/arp.h"
#include "ra/nd.h"

struct nd_link router_nd_link(const struct station *station, const struct in6_addr *router)
{
	return (struct nd_link){ .station = station->mac,
				 .router_mac = ROUTER_MAC,
				 .router = *router };
}

void router_give_way(struct mag *mag, const struct station *station)
{
	const struct in6_addr *stations_own = &wlan_station(station)->address6;
	struct fsm_event event = { .type = ON_ROUTER_CHANGED, .router6 = nd_default_router };

	/* The reserved address is no station's to take (RFC 6543), so that one is never given up.
	 */
	if (ip6_equal(stations_own, &nd_default_router))
		return;
	CONNECTIONS_FOREACH(c, station)
		if (advertises(c) && ip6_equal(&c->grant.router6, stations_own))
			connection_post(mag, c, event);
}

static void handle_rs(struct mag *mag, const struct station *station, const struct input *in)
{
	bool is_answered = false;

	CONNECTIONS_FOREACH(c, station) {
		if (!advertises(c))
			continue;
		/* A held solicitation has had its answer in the RA that followed the grant. */
		if (!in->was_held)
			advertise_now(mag, c);
		is_answered = true;
	}
	if (is_answered ||
	    choose_start_or_wait(mag, station, in, ATTACH_INITIAL, BECAUSE(solicitation)))
		return;
	wlan_drop(mag, CTR_drop_no_connection, "no connection has IPv6");
}

static bool answer_ns(struct mag *mag, const struct station *station, const struct nd_msg *ns)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	CONNECTIONS_FOREACH(c, station) {
		struct nd_link link = router_nd_link(station, &c->grant.router6);

		if (advertises(c) && nd_answer(&w, &link, ns)) {
			frame_send(mag, station, &w);
			return true;
		}
	}
	return false;
}

/* Duplicate Address Detection. It may be the first that we learn of the station's address. */
static void handle_dad(struct mag *mag, const struct station *station, const struct nd_msg *ns)
{
	if (ip6_is_zero(&wlan_station(station)->address6))
		wlan_station(station)->address6 = ns->target;
	wlan_drop(mag, CTR_drop_link_chatter, "DAD is needless: the prefix is the station's own");
}

static void handle_ns(struct mag *mag, const struct station *station, const struct input *in,
		      const struct nd_msg *ns)
{
	bool may_ask_for_router = IN6_IS_ADDR_LINKLOCAL(&ns->target);

	if (answer_ns(mag, station, ns))
		return;
	if (ip6_is_zero(&ns->source)) {
		handle_dad(mag, station, ns);
		return;
	}
	/* A station that asks for a router, unprompted by any RA, has roamed here or has slept. */
	if (may_ask_for_router &&
	    choose_start_or_wait(mag, station, in, ATTACH_UNKNOWN, BECAUSE(traffic)))
		return;
	wlan_drop(mag, CTR_drop_link_chatter, NULL);
	if (may_ask_for_router)
		misaddressed_router(mag, station, &ns->target);
}

void router_handle_nd(struct mag *mag, const struct station *station, const struct input *in)
{
	struct nd_msg nd;
	const char *wrong = nd_parse(&in->packet, &nd);

	if (wrong) {
		wlan_drop(mag, CTR_drop_bad_nd, wrong);
		return;
	}
	if (nd.type == ND_RS) {
		handle_rs(mag, station, in);
		return;
	}
	/* An advertisement answers our probe. It shows that the station is awake, and that is all.
	 */
	advertise_missed_news(mag, station);
	if (nd.type == ND_NS)
		handle_ns(mag, station, in, &nd);
}

void router_handle_echo(struct mag *mag, const struct station *station, const struct input *in)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	CONNECTIONS_FOREACH(c, station) {
		struct nd_link link = router_nd_link(station, &c->grant.router6);

		if (advertises(c) && nd_answer_echo(&w, &link, &in->packet)) {
			frame_send(mag, station, &w);
			return;
		}
	}
	wlan_drop(mag, CTR_drop_link_chatter, NULL);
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

void router_handle_arp(struct mag *mag, const struct station *station, const struct input *in)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);
	struct arp_msg arp;
	const char *wrong = arp_parse(in->packet.l3, &arp);
	bool is_own = false;
	bool has_address;

	if (wrong) {
		wlan_drop(mag, CTR_drop_bad_arp, wrong);
		return;
	}
	advertise_missed_news(mag, station);
	if (!arp.request)
		return;
	CONNECTIONS_FOREACH(c, station) {
		struct arp_link link = arp_link_of(c);

		if (link.address && link.address == arp.sender) {
			wlan_connection(c)->uses_ipv4 = true;
			is_own = true;
		}
		if (arp_answer(&w, &link, &arp)) {
			frame_send(mag, station, &w);
			return;
		}
	}
	/* Nothing is learned from ARP: the PDN-GW decides whose the sender's address is. */
	has_address = ip4_is_routable(arp.sender) && arp.sender != arp.target;
	if (has_address && choose_start_or_wait(mag, station, in, ATTACH_UNKNOWN, BECAUSE(traffic)))
		return;
	wlan_drop(mag, CTR_drop_link_chatter, "ARP that must not be answered");
	if (has_address && !is_own)
		misaddressed_ipv4(mag, station, arp.sender, true);
}

bool router_probe(struct mag *mag, const struct station *station)
{
	uint8_t frame[FRAME_MAX];
	bool asked = false;

	wlan_count(mag, CTR_probes_sent);
	CONNECTIONS_FOREACH(c, station) {
		struct nd_link nd = router_nd_link(station, &c->grant.router6);
		struct arp_link arp = arp_link_of(c);
		struct wr w = WR_OF(frame);

		if (arp.address) {
			arp_put_probe(&w, &arp);
			frame_send(mag, station, &w);
			asked = true;
		}
		w = WR_OF(frame);
		if (advertises(c) && !ip6_is_zero(&wlan_station(station)->address6)) {
			nd_put_probe(&w, &nd, &wlan_station(station)->address6);
			frame_send(mag, station, &w);
			asked = true;
		}
	}
	return asked;
}
