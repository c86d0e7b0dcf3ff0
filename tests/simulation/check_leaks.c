/* Both ends agree once things are quiet, and nothing is left when the devices have gone. */
#include "mag/access/link/link.h"
#include "tests/simulation/simulation.h"

static unsigned count_flows(const struct node *node)
{
	unsigned count = 0;

	for (size_t i = 0; i < WORLD_FLOWS; i++)
		count += node->flows[i].rx_key != 0;
	return count;
}

static bool has_same_addresses(const struct connection *c, const struct binding_view *b)
{
	/* GTP cannot tell the PDN-GW that a station has given its IPv4 address up. */
	bool has_given_up_ipv4 = b->protocol == PROTOCOL_GTP && !connection_ipv4(c);

	return (connection_ipv4(c) == b->ipv4 || has_given_up_ipv4) &&
	       ip6_equal(&c->grant.prefix, &b->prefix);
}

/* A connection whose station is on no access has no flow, so it is found by its own keys. */
static const struct connection *connection_of(struct simulation *s, unsigned mag,
					      const struct binding_view *b)
{
	const struct node *node = &s->w->nodes[mag];
	struct gtp_status status;

	if (b->protocol == PROTOCOL_PMIP)
		return mag_find_connection(node->mag, b->downlink_key);
	for (uint32_t slot = 0; slot < mag_station_slots(node->mag); slot++) {
		const struct station *station = mag_station_at(node->mag, slot);

		if (!station)
			continue;
		CONNECTIONS_FOREACH(c, station)
			if (connection_gtp_status(node->mag, c, &status) &&
			    status.bearers[0].rx_teid == b->downlink_key)
				return c;
	}
	return NULL;
}

static void check_binding(struct simulation *s, const struct binding_view *b)
{
	const struct dp_flow *far = world_flow(s->w, WORLD_LMA, b->rx_key);
	const struct connection *c = far ? connection_of(s, far->peer, b) : NULL;

	if (!c || strcmp(c->station->nai, nai_of_binding(s, b).s) != 0 ||
	    c->grant.tx_key != b->uplink_key || !has_same_addresses(c, b))
		fail_check(s, NULL, "the gateway and the PDN-GW disagree", "about %s on %s",
			   b->name, b->apn);
}

/* Returns how many of the gateway's connections need a binding. */
static unsigned check_connections(struct simulation *s, unsigned index)
{
	const struct mag *mag = s->w->nodes[index].mag;
	unsigned tunnelled = 0;
	unsigned placed = 0;

	for (uint32_t slot = 0; slot < mag_station_slots(mag); slot++) {
		const struct station *station = mag_station_at(mag, slot);
		const struct device *d = station ? device_using(s, station->mac) : NULL;

		if (!station)
			continue;
		CONNECTIONS_FOREACH(c, station) {
			if (c->state != STATE_BOUND)
				continue;
			if (!d || d->mag != index)
				fail_check(s, NULL, "a session outlived its device", "%s, %s",
					   mac_text(station->mac).s, station->nai);
			tunnelled += c->gateway != NULL;
			placed += station->access != NULL;
		}
	}
	if (count_flows(&s->w->nodes[index]) != placed)
		fail_check(s, NULL, "a flow leaked", "%u flows for %u connections",
			   count_flows(&s->w->nodes[index]), placed);
	return tunnelled;
}

void check_agreement(struct simulation *s)
{
	unsigned connections = 0;
	unsigned bindings = 0;
	struct binding_view b;

	for (unsigned i = 0; i < WORLD_MAGS; i++)
		if (s->w->nodes[i].mag)
			connections += check_connections(s, i);
	for (uint32_t cursor = 0; lma_next_binding(s->w->lma, &cursor, &b);) {
		if (strcmp(b.state, "bound") != 0)
			continue;
		check_binding(s, &b);
		bindings++;
	}
	if (bindings != connections)
		fail_check(s, NULL, "the gateway and the PDN-GW disagree",
			   "%u bindings for %u connections", bindings, connections);
}

static void check_none(struct simulation *s, size_t count, const char *fault)
{
	if (count > 0)
		fail_check(s, NULL, fault, "%zu left", count);
}

void check_no_sessions(struct simulation *s)
{
	for (unsigned i = 0; i < WORLD_MAGS; i++) {
		const struct node *node = &s->w->nodes[i];

		if (!node->mag)
			continue;
		check_none(s, mag_totals(node->mag).connections, "a connection leaked");
		check_none(s, count_flows(node), "a flow leaked");
	}
	check_none(s, lma_binding_count(s->w->lma) + count_flows(&s->w->nodes[WORLD_LMA]),
		   "a binding leaked");
	for (const struct access_point *ap = s->aps; ap < s->aps + ACCESS_POINTS; ap++)
		check_none(s, ap->denied_count, "an entry of a deny list leaked");
}

/* Of the addresses that one name moves among, the gateway may keep one. */
static void check_no_former_address(struct simulation *s, const struct node *node,
				    unsigned first_alias)
{
	unsigned kept = node->named_peers >> first_alias & ((1U << WORLD_NAME_ALIASES) - 1);

	check_none(s, kept & (kept - 1), "a former address leaked");
}

void check_nothing_is_left(struct simulation *s)
{
	check_no_sessions(s);
	for (unsigned i = 0; i < WORLD_MAGS; i++) {
		const struct mag *mag = s->w->nodes[i].mag;

		if (!mag)
			continue;
		check_none(s, mag_totals(mag).stations, "a station leaked");
		check_none(s, mag_totals(mag).remembered, "a remembered login leaked");
		check_no_former_address(s, &s->w->nodes[i], 0);
		check_no_former_address(s, &s->w->nodes[i], WORLD_GTP_ALIAS);
		check_none(s, links_held_bytes(mag), "held frames leaked");
		for (size_t port = 0; port < DP_PORTS_MAX; port++)
			check_none(s, mag_access(mag, (uint16_t)port)->pending,
				   "a pending attach leaked");
	}
}
