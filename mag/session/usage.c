/*
 * What a connection has passed. Its flow does the counting, but a connection may have several flows
 * in turn: one for each MAC, and one for each process. So each flow starts from the total so far.
 */
#include "mag/session/private.h"

static struct meter *meter_of(const struct connection *c)
{
	return (struct meter *)&c->meter;
}

struct dp_usage usage_later_of(struct dp_usage a, struct dp_usage b)
{
	return (struct dp_usage){
		.up_packets = MAX(a.up_packets, b.up_packets),
		.up_bytes = MAX(a.up_bytes, b.up_bytes),
		.down_packets = MAX(a.down_packets, b.down_packets),
		.down_bytes = MAX(a.down_bytes, b.down_bytes),
	};
}

void usage_add(struct dp_usage *sum, const struct dp_usage *more)
{
	sum->up_packets += more->up_packets;
	sum->up_bytes += more->up_bytes;
	sum->down_packets += more->down_packets;
	sum->down_bytes += more->down_bytes;
}

static struct dp_usage growth_between(const struct dp_usage *was, const struct dp_usage *is)
{
	return (struct dp_usage){
		.up_packets = is->up_packets - was->up_packets,
		.up_bytes = is->up_bytes - was->up_bytes,
		.down_packets = is->down_packets - was->down_packets,
		.down_bytes = is->down_bytes - was->down_bytes,
	};
}

struct dp_usage mag_usage(const struct mag *mag, const struct connection *c)
{
	return usage_later_of(c->meter.reading, mag->io.flow_usage(mag->io.context, c->key));
}

void usage_take_reading(const struct connection *c, struct dp_usage reading)
{
	struct meter *meter = meter_of(c);
	struct dp_usage growth;

	/* A connection without a flow reads as zeros, and its counts never fall. */
	reading = usage_later_of(meter->reading, reading);
	if (memcmp(&reading, &meter->reading, sizeof(reading)) == 0)
		return;
	growth = growth_between(&meter->reading, &reading);
	usage_add(&apn_edit(c->apn)->usage, &growth);
	if (c->gateway)
		usage_add(&gateway_edit(c->gateway)->usage, &growth);
	if (c->station->access)
		usage_add(&access_edit(c->station->access)->usage, &growth);
	meter->reading = reading;
	meter->is_unsaved = true;
}

void usage_refresh(const struct mag *mag, const struct connection *c)
{
	if (c->state == STATE_BOUND)
		usage_take_reading(c, mag_usage(mag, c));
}

void usage_restore(const struct connection *c, struct dp_usage usage)
{
	meter_of(c)->reading = usage;
}

void mag_checkpoint_usage(struct mag *mag, const struct station *station)
{
	bool has_grown = false;

	CONNECTIONS_FOREACH(c, station) {
		usage_refresh(mag, c);
		if (c->meter.is_unsaved)
			has_grown = true;
		meter_of(c)->is_unsaved = false;
	}
	if (has_grown)
		station_mark_dirty(mag, station);
}

static bool meter_station(struct mag *mag, const struct sweep *sweep UNUSED,
			  const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		usage_refresh(mag, c);
	return true;
}

void mag_meter(struct mag *mag)
{
	uint32_t slots = mag_station_slots(mag);

	for (uint32_t slot = 0; slot < MIN(slots, METERED_AT_ONCE); slot++)
		if (mag_station_at(mag, slot))
			meter_station(mag, NULL, mag_station_at(mag, slot));
	if (slots > METERED_AT_ONCE && !sweep_is_running(mag, meter_station))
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
		.key = c->key,
		.since_s = c->since_s,
		.until_s = mag_wall_s(mag),
		.ipv4 = connection_ipv4(c),
		.prefix = c->grant.prefix,
		.ipv6_len = connection_ipv6_len(c),
		.usage = mag_usage(mag, c),
	};
}
