/*
 * A station that uses an address which is not its connection's. It has kept that from an earlier
 * connection, and unless it is told it stays without service until its lease or prefix runs out.
 */
#include "mag/core/link/link.h"

/* As its link comes up a station may try its last address, before it runs DHCP (RFC 4436). */
#define PATIENCE_S 5
#define REPEAT_S 30

void misaddressed_ipv6(struct mag *mag, struct station *station, const struct in6_addr *source)
{
	CONNECTIONS_FOREACH(c, station) {
		if (connection_ipv6_len(c) != 64 || station->corrected_s == mag_wall_s(mag))
			continue;
		station->corrected_s = mag_wall_s(mag);
		router_withdraw(mag, c, source, false);
	}
}

/* The connection whose address the station has yet to take, if it uses none of the others'. */
static struct connection *unclaimed_connection(const struct station *station)
{
	struct connection *unclaimed = NULL;

	CONNECTIONS_FOREACH(c, station) {
		if (c->state != STATE_BOUND || !(c->b.families & PDN_IPV4))
			continue;
		if (c->uses_ipv4)
			return NULL;
		unclaimed = c;
	}
	return unclaimed;
}

void misaddressed_ipv4(struct mag *mag, struct station *station, ip4_t source, bool in_arp)
{
	struct connection *c = unclaimed_connection(station);

	if (!c)
		return;
	if (!c->stale_from_s) {
		c->stale_from_s = mag_wall_s(mag) + PATIENCE_S;
		dhcp4_force_renew(mag, c, source, c->b.router4);
		return;
	}
	/* Phones leak packets from their other interfaces, but they do not ARP from those. */
	if (mag_wall_s(mag) < c->stale_from_s || (!in_arp && mag_usage(mag, c).up_packets > 0))
		return;
	/* Most clients ignore a FORCERENEW. This has the WLAN disconnect it. */
	c->stale_from_s = mag_wall_s(mag) + REPEAT_S;
	report_connection(mag, EVENT_REFUSED, c, BECAUSE(stale_address));
}
