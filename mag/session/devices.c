/*
 * A subscriber's devices. A station follows its subscriber from one MAC to the next, and a MAC may
 * pass from one subscriber to another.
 */
#include <assert.h>

#include "mag/session/private.h"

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
static const struct station *device_to_continue(const struct mag *mag, struct mac mac,
						const char *nai)
{
	const struct station *absent = NULL;
	const struct station *oldest = NULL;
	unsigned devices = 0;

	DEVICES_FOREACH(device, mag, bytes_str(nai)) {
		if (station_is_ue(device)) /* which may well be this device, on its other radio */
			continue;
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
		if (!station_is_ue(device))
			taken |= 1U << device->device;
	return (uint8_t)__builtin_ctz(~taken);
}

const struct station *mag_would_supersede(const struct mag *mag, struct mac mac, const char *nai)
{
	const struct station *device = device_to_continue(mag, mac, nai);

	if (!device || mac_equal(device->mac, mac) || !is_present(device))
		return NULL;
	return device;
}

const struct station *mag_would_inherit_login(const struct mag *mag, struct mac mac,
					      const char *nai)
{
	const struct station *device = device_to_continue(mag, mac, nai);

	return device && station_has_login(device) ? device : NULL;
}

bool mag_allow_takeover(struct mag *mag, const struct station *holder)
{
	if (holder->takeovers < FREE_TAKEOVERS) {
		station_edit(holder)->takeovers++;
		return true;
	}
	idle_note_traffic(mag, station_edit(holder));
	return mag->now.ms >= holder->heard_ms + TAKEOVER_SILENCE_MS;
}

/* The device on the station's present MAC loses its service, and may return on a cached key. */
static void supersede(struct mag *mag, struct station *station)
{
	if (is_present(station))
		station_report(mag, EVENT_DISMISSED, station, BECAUSE(superseded));
	if (station->profile)
		station_edit_profile(station)->superseded = is_present(station);
	logins_keep(mag, station, true);
	station_adopt_profile(station, NULL);
}

/*
 * The subscriber's station takes over the newcomer's MAC, place and held input. The newcomer is
 * left with the old MAC and no admission, and goes at the end of the turn.
 */
static void take_over(struct mag *mag, struct station *known, struct station *newcomer)
{
	struct mac old_mac = known->mac;

	assert(!newcomer->connections && known->access_kind == newcomer->access_kind);
	supersede(mag, known);
	access_ops_of(mag, known)->take_over(mag, known, newcomer);
	station_set_mac(mag, known, newcomer->mac);
	station_set_mac(mag, newcomer, old_mac);
	known->heard_ms = mag->now.ms;

	/* By way of nowhere, so that the device is told everything, even on the same link. */
	station_unplace(mag, known);
	station_move(mag, known, newcomer->access, &newcomer->link);
	if (known->connections)
		mag->counters[CTR_moves]++;
	station_mark_dirty(mag, newcomer);
	station_wake(mag, newcomer);
}

/* Its de-registrations are sent at once, while the station still has the name that they need. */
static void evict_user(struct mag *mag, struct station *station)
{
	logins_keep(mag, station, true);
	CONNECTIONS_FOREACH(c, station)
		connection_end(mag, c, BECAUSE(user_changed));
	CONNECTIONS_FOREACH(c, station)
		connection_post(mag, c, (struct fsm_event){ .type = ON_EVICT });
	assert(!station->connections);

	memset(station->requests_sent_ms, 0, sizeof(station->requests_sent_ms));
	station->admission = ADMISSION_NONE;
	station->leaves_ms = 0;
	station_adopt_profile(station, NULL);
}

static void admit(struct mag *mag, struct station *station, enum admission by)
{
	if (station->admission == ADMISSION_NONE)
		station->since_s = mag_wall_s(mag);
	if (by == ADMISSION_CONFIG) /* whatever was said of its earlier admission is over */
		station_adopt_profile(station, NULL);
	station->admission = by;
	station->leaves_ms = 0;
	station->serial = ++mag->serial;
	timer_stop(&mag->timers, &station->timer);
}

const struct station *station_identify(struct mag *mag, const struct station *on_mac,
				       const char *nai, enum admission by)
{
	struct station *station = station_edit(on_mac);
	struct station *known = station_edit(device_to_continue(mag, station->mac, nai));

	assert(by != ADMISSION_NONE);
	station_wake(mag, station);
	if (known != station)
		evict_user(mag, station);
	if (!known) {
		station->device = free_device_number(mag, nai);
		if (!station_set_nai(mag, station, nai))
			return NULL;
	} else if (known != station) {
		take_over(mag, known, station);
		station = known;
		station_wake(mag, station);
	}
	admit(mag, station, by);
	return station;
}
