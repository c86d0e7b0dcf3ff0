/* The station's router: the answers to its Neighbor Discovery and its pings. */
#include "mag/access/link/link.h"
#include "ra/nd.h"

struct nd_link router_nd_link(const struct station *station, const struct in6_addr *router)
{
	return (struct nd_link){
		.station = station->mac,
		.router_mac = ROUTER_MAC,
		.router = *router,
		.has_no_addresses = !link_is_ethernet(station),
	};
}

void router_give_way(struct mag *mag, const struct station *station)
{
	const struct in6_addr *stations_own = &link_station(station)->address6;
	struct fsm_event event = { .type = ON_ROUTER_CHANGED, .router6 = nd_default_router };

	/* The reserved address is no station's to take (RFC 6543), so that one is never given up.
	 */
	if (ip6_equal(stations_own, &nd_default_router))
		return;
	CONNECTIONS_FOREACH(c, station)
		if (advertises(c) && ip6_equal(&c->grant.router6, stations_own))
			connection_post(mag, c, event);
}

static bool is_router_for(const struct connection *c, const struct input *in)
{
	return advertises(c) && input_is_on_link_of(in, c);
}

static bool answer_rs(struct mag *mag, const struct station *station, const struct input *in)
{
	bool is_answered = false;

	CONNECTIONS_FOREACH(c, station) {
		if (!is_router_for(c, in))
			continue;
		/* A held solicitation has had its answer in the RA that followed the grant. */
		if (!in->was_held)
			advertise_now(mag, c);
		is_answered = true;
	}
	return is_answered;
}

static bool answer_ns(struct mag *mag, const struct station *station, const struct input *in,
		      const struct nd_msg *ns)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	CONNECTIONS_FOREACH(c, station) {
		struct nd_link link = router_nd_link(station, &c->grant.router6);

		if (is_router_for(c, in) && nd_answer(&w, &link, ns)) {
			link_send(mag, c, &w);
			return true;
		}
	}
	return false;
}

/* Duplicate Address Detection. It may be the first that we learn of the station's address. */
static void handle_dad(struct mag *mag, const struct station *station, const struct nd_msg *ns)
{
	if (ip6_is_zero(&link_station(station)->address6))
		link_station(station)->address6 = ns->target;
	link_drop(mag, CTR_drop_link_chatter, "DAD is needless: the prefix is the station's own");
}

bool router_handle_nd(struct mag *mag, const struct station *station, const struct input *in,
		      struct nd_msg *nd)
{
	const char *wrong = nd_parse(&in->packet, nd);

	if (wrong) {
		link_drop(mag, CTR_drop_bad_nd, wrong);
		return true;
	}
	if (nd->type == ND_RS)
		return answer_rs(mag, station, in);
	advertise_missed_news(mag, station);
	/* An advertisement answers our probe, and shows no more than that the station is awake. */
	if (nd->type != ND_NS || answer_ns(mag, station, in, nd))
		return true;
	if (!ip6_is_zero(&nd->source))
		return false;
	handle_dad(mag, station, nd);
	return true;
}

void router_handle_echo(struct mag *mag, const struct station *station, const struct input *in)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	CONNECTIONS_FOREACH(c, station) {
		struct nd_link link = router_nd_link(station, &c->grant.router6);

		if (is_router_for(c, in) && nd_answer_echo(&w, &link, &in->packet)) {
			link_send(mag, c, &w);
			return;
		}
	}
	link_drop(mag, CTR_drop_link_chatter, NULL);
}
