/*
 * A subscriber's devices. A station follows its subscriber from one MAC to the next, and a MAC may
 * pass from one subscriber to another.
 */
#include <stdlib.h>

#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"

/* Two devices on one account may take it back this often. After that, only from a silent one. */
#define FREE_TAKEOVERS 2
#define TAKEOVER_SILENCE_MS 60000

static bool is_present(const struct station *station)
{
	return station->admission != ADMISSION_NONE && !station->leaves_ms;
}

static uint64_t arrival_ms(const struct station *station)
{
	return station->profile ? station->profile->began_ms : 0;
}

/*
 * The station that a subscriber on this MAC carries on as. A device that has left comes first,
 * because it is likely the same one with a new random MAC. NULL if it is to be a further device.
 */
static struct station *device_to_continue(const struct mag *mag, struct mac mac, const char *nai)
{
	struct station *absent = NULL, *oldest = NULL;
	unsigned devices = 0;

	DEVICES_FOREACH(device, mag, bytes_str(nai)) {
		if (mac_equal(device->mac, mac))
			return device;
		devices++;
		if (!is_present(device))
			absent = device;
		else if (!oldest || arrival_ms(device) < arrival_ms(oldest))
			oldest = device;
	}
	if (absent)
		return absent;
	return devices >= mag->conf->identity.devices_per_subscriber ? oldest : NULL;
}

static uint8_t free_device_number(const struct mag *mag, const char *nai)
{
	unsigned taken = 0;

	DEVICES_FOREACH(device, mag, bytes_str(nai))
		taken |= 1U << device->device;
	return (uint8_t)__builtin_ctz(~taken);
}

struct station *mag_would_supersede(const struct mag *mag, struct mac mac, const char *nai)
{
	struct station *device = device_to_continue(mag, mac, nai);

	return device && !mac_equal(device->mac, mac) && is_present(device) ? device : NULL;
}

struct station *mag_would_inherit_login(const struct mag *mag, struct mac mac, const char *nai)
{
	struct station *device = device_to_continue(mag, mac, nai);

	return device && station_has_login(device) ? device : NULL;
}

bool mag_allow_takeover(struct mag *mag, struct station *holder)
{
	if (holder->takeovers < FREE_TAKEOVERS) {
		holder->takeovers++;
		return true;
	}
	idle_note_traffic(mag, holder);
	return mag->now.ms >= holder->heard_ms + TAKEOVER_SILENCE_MS;
}

static void set_mac(struct mag *mag, struct station *station, struct mac mac)
{
	table_remove(&mag->by_mac, &station->by_mac);
	station->mac = mac;
	station_index(mag, station);
}

/*
 * The subscriber's station takes over the newcomer's MAC, place and held frames. The newcomer is
 * left with the old MAC and no admission, and goes once its connections have.
 */
static void swap_in(struct mag *mag, struct station *known, struct station *newcomer)
{
	struct mac old_mac = known->mac;

	if (is_present(known))
		report_station(mag, EVENT_DISMISSED, known, BECAUSE(superseded));
	if (known->profile)
		known->profile->superseded = is_present(known);
	logins_keep(mag, known, true);
	free(known->profile);
	known->profile = NULL;
	hold_discard(mag, known, CTR_drop_not_admitted);
	known->held = newcomer->held;
	newcomer->held = NULL;
	set_mac(mag, known, newcomer->mac);
	set_mac(mag, newcomer, old_mac);
	known->address6 = in6addr_any;
	known->heard_ms = mag->now.ms;
	known->lost_ipv4 = known->stale_from_s = 0;
	CONNECTIONS_FOREACH(c, known) {
		c->b.client4 = c->b.client6 = 0;
		c->uses_ipv4 = false;
		c->up_packets_of_earlier_macs = (uint32_t)mag_usage(mag, c).up_packets;
	}
	station_move(mag, known, NULL, &(struct dp_link){ 0 });
	station_move(mag, known, newcomer->access, &newcomer->link);
	mag->counters[CTR_moves] += known->connections != NULL;
	touch(mag, newcomer);
	station_wake(mag, newcomer);
}

/* Its de-registrations are sent at once, while the station still has the name that they need. */
static void evict_user(struct mag *mag, struct station *station)
{
	logins_keep(mag, station, true);
	CONNECTIONS_FOREACH(c, station)
		connection_end(mag, c, BECAUSE(user_changed));
	CONNECTIONS_FOREACH(c, station) {
		if (!c->in_window)
			pbu_send(mag, c);
		connection_free(mag, c);
	}
	memset(station->pbus_sent_ms, 0, sizeof(station->pbus_sent_ms));
	station->admission = ADMISSION_NONE;
	station->leaves_ms = 0;
	free(station->profile);
	station->profile = NULL;
}

struct station *station_identify(struct mag *mag, struct station *station, const char *nai,
				 enum admission by)
{
	struct station *known = device_to_continue(mag, station->mac, nai);

	station_wake(mag, station);
	if (known != station)
		evict_user(mag, station);
	if (!known) {
		station->device = free_device_number(mag, nai);
		if (!station_set_nai(mag, station, nai))
			return NULL;
	} else if (known != station) {
		swap_in(mag, known, station);
		station = known;
		station_wake(mag, station);
	}
	if (station->admission == ADMISSION_NONE)
		station->since_s = mag_wall_s(mag);
	if (by == ADMISSION_CONFIG) { /* whatever was said of its earlier admission is over */
		free(station->profile);
		station->profile = NULL;
	}
	station->admission = by;
	station->leaves_ms = 0;
	station->serial = ++mag->serial;
	timer_stop(&mag->timers, &station->timer);
	return station;
}
