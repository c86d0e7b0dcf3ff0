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

void misaddressed_note_loss(struct connection *c, struct reason reason)
{
	bool station_knows = reason.cause == WHY_released || reason.cause == WHY_declined ||
			     reason.cause == WHY_replaced;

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
