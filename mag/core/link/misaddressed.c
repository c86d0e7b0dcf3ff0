/*
 * A station that uses an address which is not its connection's. It has kept that from an earlier
 * connection, and unless it is told it stays without service until its lease or prefix runs out.
 */
#include "mag/core/link/link.h"

/* As its link comes up a station may try its last address, before it runs DHCP (RFC 4436). */
#define PATIENCE_S 5
#define REPEAT_S 30

/* At most once a second. */
static bool is_correction_due(const struct mag *mag, struct station *station)
{
	bool is_due = station->corrected_s != mag_wall_s(mag);

	station->corrected_s = mag_wall_s(mag);
	return is_due;
}

/* One that sends RAs if there is any, or else one that is bound. */
static struct connection *speaker_for(const struct station *station)
{
	struct connection *bound = NULL;

	CONNECTIONS_FOREACH(c, station) {
		if (advertises(c))
			return c;
		if (c->state == STATE_BOUND)
			bound = c;
	}
	return bound;
}

/* Whatever took the old away has brought something new, which the station has missed too. */
static void advertise_all(struct mag *mag, struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (advertises(c))
			router_answer_solicitation(mag, c);
}

void misaddressed_ipv6(struct mag *mag, struct station *station, const struct in6_addr *source)
{
	const struct connection *c = speaker_for(station);

	if (!c || !is_correction_due(mag, station))
		return;
	router_withdraw(mag, c, source, !advertises(c));
	advertise_all(mag, station);
}

void misaddressed_router(struct mag *mag, struct station *station, const struct in6_addr *router)
{
	const struct connection *c = speaker_for(station);

	/* Where stations can reach each other, it may be looking for a neighbour. */
	if (!c || !station->access || !station->access->conf->isolate ||
	    ip6_equal(router, &station->address6))
		return;
	if (!is_correction_due(mag, station))
		return;
	router_withdraw_address(mag, c, router);
	advertise_all(mag, station);
}

/*
 * A client that got option 108 has no lease, and will not ask again for many minutes. This has the
 * WLAN disconnect it, so that it asks at once.
 */
void misaddressed_ipv6_only(struct mag *mag, struct connection *c)
{
	if (!c->b.told_ipv6_only || dhcp4_offers_ipv6_only(c))
		return;
	c->b.told_ipv6_only = false;
	touch(mag, c->station);
	report_connection(mag, EVENT_REFUSED, c, BECAUSE(lost_ipv6_only));
}

void misaddressed_note_loss(struct connection *c, struct reason reason)
{
	bool station_knows = reason.cause == WHY_released || reason.cause == WHY_declined ||
			     reason.cause == WHY_replaced || c->has_left_ipv4;

	if (!connection_ipv4(c))
		return;
	c->uses_ipv4 = false;
	c->station->stale_from_s = 0;
	if (!station_knows)
		c->station->lost_ipv4 = c->b.ipv4;
}

/*
 * The connection in whose name the station is told, or NULL if it has service after all. A device
 * that uses its own address may well have a foreign one besides.
 */
static struct connection *to_correct_through(const struct station *station, ip4_t source)
{
	struct connection *bound = NULL;

	CONNECTIONS_FOREACH(c, station) {
		if (c->state != STATE_BOUND)
			continue;
		if (source == station->lost_ipv4)
			return c;
		if (c->uses_ipv4)
			return NULL;
		if (c->b.families & PDN_IPV4)
			bound = c;
	}
	return bound;
}

static bool has_passed_traffic(const struct mag *mag, const struct connection *c)
{
	return (uint32_t)mag_usage(mag, c).up_packets != c->up_packets_of_earlier_macs;
}

void misaddressed_ipv4(struct mag *mag, struct station *station, ip4_t source, bool in_arp)
{
	struct connection *c = to_correct_through(station, source);

	if (!c)
		return;
	if (!station->stale_from_s) {
		station->stale_from_s = mag_wall_s(mag) + PATIENCE_S;
		dhcp4_force_renew(mag, c, source, c->b.router4);
		return;
	}
	if (mag_wall_s(mag) < station->stale_from_s)
		return;
	/* Phones leak packets from their other interfaces, but they do not ARP from those. */
	if (!in_arp && source != station->lost_ipv4 && has_passed_traffic(mag, c))
		return;
	/* Most clients ignore a FORCERENEW. This has the WLAN disconnect it. */
	station->stale_from_s = mag_wall_s(mag) + REPEAT_S;
	report_connection(mag, EVENT_REFUSED, c, BECAUSE(stale_address));
}
