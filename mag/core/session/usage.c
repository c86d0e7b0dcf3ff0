/*
 * What a connection has passed. Its flow does the counting, but a connection may have several flows
 * in turn: one for each MAC, and one for each process. So each starts from the total so far.
 */
#include "mag/core/session/session.h"

struct dp_usage usage_later_of(struct dp_usage a, struct dp_usage b)
{
	return (struct dp_usage){
		.up_packets = MAX(a.up_packets, b.up_packets),
		.up_bytes = MAX(a.up_bytes, b.up_bytes),
		.down_packets = MAX(a.down_packets, b.down_packets),
		.down_bytes = MAX(a.down_bytes, b.down_bytes),
	};
}

struct dp_usage mag_usage(const struct mag *mag, const struct connection *c)
{
	return usage_later_of(c->usage, mag->io.flow_usage(mag->io.context, c->b.rx_key));
}

void usage_remove_flow(struct mag *mag, struct connection *c)
{
	c->usage = usage_later_of(c->usage, mag->io.flow_remove(mag->io.context, c->b.rx_key));
}

void mag_checkpoint_usage(struct mag *mag, struct station *station)
{
	bool has_grown = false;

	CONNECTIONS_FOREACH(c, station) {
		struct dp_usage usage = mag_usage(mag, c);

		has_grown |= memcmp(&usage, &c->usage, sizeof(usage)) != 0;
		c->usage = usage;
	}
	if (has_grown)
		touch(mag, station);
}

struct bill mag_bill(const struct mag *mag, const struct connection *c)
{
	const struct station *station = c->station;

	return (struct bill){
		.nai = station->nai,
		.apn = c->apn->conf->name,
		.mac = station->mac,
		.profile = station->profile,
		.binding = &c->b,
		.ipv4 = connection_ipv4(c),
		.ipv6_len = connection_ipv6_len(c),
		.usage = mag_usage(mag, c),
		.until_s = mag_wall_s(mag),
	};
}
