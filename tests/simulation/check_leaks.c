/* Both ends agree once things are quiet, and nothing is left when the devices have gone. */
#include "mag/access/wlan/wlan.h"
#include "tests/simulation/simulation.h"

static unsigned count_flows(const struct node *node)
{
	unsigned count = 0;

	for (size_t i = 0; i < WORLD_FLOWS; i++)
		count += node->flows[i].rx_key != 0;
	return count;
}

static void check_binding(struct simulation *s, const struct binding_view *b)
{
	const struct dp_flow *far = world_flow(s->w, WORLD_LMA, b->rx_key);
	const struct connection *c =
		far ? mag_find_connection(s->w->nodes[far->peer].mag, b->downlink_key) : NULL;

	if (!c || strcmp(c->station->nai, b->name) != 0 || c->grant.tx_key != b->rx_key ||
	    connection_ipv4(c) != b->ipv4 || !ip6_equal(&c->grant.prefix, &b->prefix))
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

void check_nothing_is_left(struct simulation *s)
{
	check_no_sessions(s);
	for (unsigned i = 0; i < WORLD_MAGS; i++) {
		const struct mag *mag = s->w->nodes[i].mag;

		if (!mag)
			continue;
		check_none(s, mag_totals(mag).stations, "a station leaked");
		check_none(s, mag_totals(mag).remembered, "a remembered login leaked");
		check_none(s, s->w->nodes[i].named_peers & (s->w->nodes[i].named_peers - 1),
			   "a former address leaked");
		check_none(s, wlan_held_bytes(mag), "held frames leaked");
		for (size_t port = 0; port < DP_PORTS_MAX; port++)
			check_none(s, mag_access(mag, (uint16_t)port)->pending,
				   "a pending attach leaked");
	}
}
