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

static void add_growth(struct dp_usage *sum, const struct dp_usage *was, const struct dp_usage *is)
{
	sum->up_packets += is->up_packets - was->up_packets;
	sum->up_bytes += is->up_bytes - was->up_bytes;
	sum->down_packets += is->down_packets - was->down_packets;
	sum->down_bytes += is->down_bytes - was->down_bytes;
}

/* What it has passed since the last reading goes to where it is now. */
static void take_reading(struct connection *c, struct dp_usage reading)
{
	reading = usage_later_of(c->usage, reading);
	if (memcmp(&reading, &c->usage, sizeof(reading)) == 0)
		return;
	add_growth(&c->apn->usage, &c->usage, &reading);
	if (c->gateway)
		add_growth(&c->gateway->usage, &c->usage, &reading);
	if (c->station->access)
		add_growth(&c->station->access->usage, &c->usage, &reading);
	c->usage = reading;
	c->has_unsaved_usage = true;
}

void usage_refresh(struct mag *mag, struct connection *c)
{
	if (c->state == STATE_BOUND)
		take_reading(c, mag_usage(mag, c));
}

void usage_remove_flow(struct mag *mag, struct connection *c)
{
	take_reading(c, mag->io.flow_remove(mag->io.context, c->b.rx_key));
}

void mag_checkpoint_usage(struct mag *mag, struct station *station)
{
	bool has_grown = false;

	CONNECTIONS_FOREACH(c, station) {
		usage_refresh(mag, c);
		has_grown |= c->has_unsaved_usage;
		c->has_unsaved_usage = false;
	}
	if (has_grown)
		touch(mag, station);
}

static bool meter_station(struct mag *mag, struct sweep *sweep UNUSED, struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		usage_refresh(mag, c);
	return true;
}

void mag_meter(struct mag *mag)
{
	for (uint32_t slot = 0; slot < MIN(mag_station_slots(mag), METERED_AT_ONCE); slot++)
		if (mag_station_at(mag, slot))
			meter_station(mag, NULL, mag_station_at(mag, slot));
	if (mag_station_slots(mag) > METERED_AT_ONCE && !sweep_is_running(mag, meter_station))
		sweep_start(mag,
			    (struct sweep){ .visit = meter_station, .cursor = METERED_AT_ONCE });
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
