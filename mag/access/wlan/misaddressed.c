/*
 * A station that uses an address which is not its connection's. It has kept that from an earlier
 * connection, and unless it is told it stays without service until its lease or prefix runs out.
 */
#include "mag/access/wlan/private.h"

/* As its link comes up a station may try its last address, before it runs DHCP (RFC 4436). */
#define PATIENCE_S 5
#define REPEAT_S 30

/* At most once a second. */
static bool take_turn_to_correct(const struct mag *mag, const struct station *station)
{
	struct link_station *state = link_station(station);

	if (state->corrected_s == mag_wall_s(mag))
		return false;
	state->corrected_s = mag_wall_s(mag);
	return true;
}

/* One that sends RAs if there is any, or else one that is bound. */
static const struct connection *speaker_for(const struct station *station)
{
	const struct connection *bound = NULL;

	CONNECTIONS_FOREACH(c, station) {
		if (advertises(c))
			return c;
		if (c->state == STATE_BOUND)
			bound = c;
	}
	return bound;
}

/* Whatever took the old away has brought something new, which the station has missed too. */
static void advertise_all(struct mag *mag, const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (advertises(c))
			advertise_now(mag, c);
}

void misaddressed_ipv6(struct mag *mag, const struct station *station,
		       const struct in6_addr *source)
{
	const struct connection *c = speaker_for(station);

	if (!c || !take_turn_to_correct(mag, station))
		return;
	advertise_withdrawal(mag, c, source, !advertises(c));
	advertise_all(mag, station);
}

void misaddressed_router(struct mag *mag, const struct station *station,
			 const struct in6_addr *router)
{
	const struct connection *c = speaker_for(station);

	/* Where stations can reach each other, it may be looking for a neighbour. */
	if (!c || !station->access || !station->access->conf->isolate ||
	    ip6_equal(router, &link_station(station)->address6))
		return;
	if (!take_turn_to_correct(mag, station))
		return;
	advertise_no_router(mag, c, router);
	advertise_all(mag, station);
}

/*
 * A client that got option 108 has no lease, and will not ask again for many minutes. This has the
 * WLAN disconnect it, so that it asks at once.
 */
void misaddressed_ipv6_only(struct mag *mag, const struct connection *c)
{
	if (!link_connection(c)->told_ipv6_only || dhcp4_offers_ipv6_only(c))
		return;
	link_connection(c)->told_ipv6_only = false;
	station_mark_dirty(mag, c->station);
	connection_report(mag, EVENT_REFUSED, c, BECAUSE(lost_ipv6_only));
}

void misaddressed_note_loss(const struct connection *c, struct reason reason)
{
	bool station_knows = reason.cause == WHY_released || reason.cause == WHY_declined ||
			     reason.cause == WHY_replaced || link_connection(c)->has_left_ipv4;

	if (!connection_ipv4(c))
		return;
	link_connection(c)->uses_ipv4 = false;
	link_station(c->station)->stale_from_s = 0;
	if (!station_knows)
		link_station(c->station)->lost_ipv4 = c->grant.ipv4;
}

/*
 * The connection in whose name the station is told, or NULL if it has service after all. A device
 * that uses its own address may well have a foreign one besides.
 */
static const struct connection *to_correct_through(const struct station *station, ip4_t source)
{
	const struct connection *bound = NULL;

	CONNECTIONS_FOREACH(c, station) {
		if (c->state != STATE_BOUND)
			continue;
		if (source == link_station(station)->lost_ipv4)
			return c;
		if (link_connection(c)->uses_ipv4)
			return NULL;
		if (c->grant.families & PDN_IPV4)
			bound = c;
	}
	return bound;
}

static bool has_passed_traffic(const struct mag *mag, const struct connection *c)
{
	return (uint32_t)mag_usage(mag, c).up_packets !=
	       link_connection(c)->up_packets_of_earlier_macs;
}

void misaddressed_ipv4(struct mag *mag, const struct station *station, ip4_t source, bool in_arp)
{
	struct link_station *state = link_station(station);
	const struct connection *c = to_correct_through(station, source);

	if (!c)
		return;
	if (!state->stale_from_s) {
		state->stale_from_s = mag_wall_s(mag) + PATIENCE_S;
		dhcp4_force_renew(mag, c, source, c->grant.router4);
		return;
	}
	if (mag_wall_s(mag) < state->stale_from_s)
		return;
	/* Phones leak packets from their other interfaces, but they do not ARP from those. */
	if (!in_arp && source != state->lost_ipv4 && has_passed_traffic(mag, c))
		return;
	/* Most clients ignore a FORCERENEW. This has the WLAN disconnect it. */
	state->stale_from_s = mag_wall_s(mag) + REPEAT_S;
	connection_report(mag, EVENT_REFUSED, c, BECAUSE(stale_address));
}
