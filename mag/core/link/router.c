/* The station's router: advertisements, and the answers to its ND and ARP. */
#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"
#include "ra/advert.h"
#include "ra/arp.h"

static bool advertises(const struct connection *c)
{
	return c->state == STATE_BOUND && c->b.families & PDN_IPV6;
}

static struct nd_link nd_link_of(const struct station *station, const struct in6_addr *router)
{
	return (struct nd_link){ station->mac, ROUTER_MAC, *router };
}

static void send_advert(struct mag *mag, const struct connection *c, struct ra_contents *ra)
{
	const struct apn_ipv6_conf *conf = &c->apn->conf->ipv6;
	struct nd_link link = nd_link_of(c->station, &c->b.router6);
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	if (!station_is_reachable(c->station))
		return;
	ra->settings = &conf->ra;
	ra->managed = conf->dhcp == DHCP6_STATEFUL;
	ra->other = conf->dhcp != DHCP6_OFF;
	/* The link has one MTU, whichever connection speaks of it. */
	ra->mtu = connection_mtu(mag, c);
	CONNECTIONS_FOREACH(other, c->station)
		if (other != c && advertises(other))
			ra->mtu = MIN(ra->mtu, connection_mtu(mag, other));
	ra_put(&w, &link, ra);
	mag->counters[CTR_ra_sent]++;
	send_frame(mag, c->station, &w);
}

static struct ra_contents contents_of(const struct in6_addr *prefix,
				      const struct host_params *params)
{
	return (struct ra_contents){ .prefix = prefix,
				     .dns = params->dns6.at,
				     .dns_count = params->dns6.count,
				     .domain = params->domain };
}

static void advertise(struct mag *mag, const struct connection *c)
{
	struct host_params params = connection_params(c);
	struct ra_contents ra =
		contents_of(connection_ipv6_len(c) == 64 ? &c->b.hnp : NULL, &params);

	send_advert(mag, c, &ra);
}

void router_withdraw(struct mag *mag, const struct connection *c, const struct in6_addr *prefix,
		     bool ending)
{
	struct host_params params = ending ? connection_params(c) : (struct host_params){ 0 };
	struct ra_contents ra = contents_of(prefix, &params);

	ra.withdraw = true;
	ra.withdraw_router = ending;
	CONNECTIONS_FOREACH(other, c->station) {
		if (other == c || !advertises(other) || !ending)
			continue;
		/* The router and the resolvers may be the other connection's too. */
		ra.withdraw_router &= !ip6_equal(&other->b.router6, &c->b.router6);
		router_resume(mag, other, 0);
	}
	send_advert(mag, c, &ra);
}

static void on_timer(void *context, struct timer *timer)
{
	struct connection *c = CONTAINER_OF(timer, struct connection, advert_timer);
	struct mag *mag = context;

	if (!advertises(c))
		return;
	advertise(mag, c);
	c->adverts_sent += c->adverts_sent < UINT8_MAX;
	timer_set(&mag->timers, timer,
		  mag->now.ms +
			  ra_next_delay_ms(&c->apn->conf->ipv6.ra, c->adverts_sent, &mag->rng),
		  on_timer);
}

void router_announce(struct mag *mag, struct connection *c)
{
	c->adverts_sent = 0;
	on_timer(mag, &c->advert_timer);
}

void router_resume(struct mag *mag, struct connection *c, uint64_t within_ms)
{
	if (advertises(c))
		timer_set(&mag->timers, &c->advert_timer,
			  mag->now.ms + rng_between(&mag->rng, 0, within_ms), on_timer);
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
			advertise(mag, c);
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
	if (nd.type == ND_NA || answer_ns(mag, station, &nd))
		return;
	if (dad && ip6_is_zero(&station->address6))
		station->address6 = nd.target;
	/* A station that asks for its router, unprompted by any RA, has roamed here. */
	if (dad || !IN6_IS_ADDR_LINKLOCAL(&nd.target) ||
	    !start_or_wait(mag, station, in, HI_UNKNOWN, BECAUSE(traffic)))
		drop(mag, CTR_drop_link_chatter,
		     dad ? "DAD is needless: the prefix is the station's own" : NULL);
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
