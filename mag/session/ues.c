/* UEs: the stations that an MME admits, and what others may ask about them. */
#include "mag/session/private.h"

#define LOCAL_GROUP_BITS 0x03 /* in a MAC's first octet */

/* The UE with this name, or NULL. It may have nothing but connections that have ended. */
static const struct station *find_ue(const struct mag *mag, const char *nai)
{
	DEVICES_FOREACH(station, mag, bytes_str(nai))
		if (station_is_ue(station))
			return station;
	return NULL;
}

/*
 * Traces and the history know a station by its MAC. What stands in for a UE's is made from its
 * name, so that it is the same at the next attach. No frame can come from a group address.
 */
static struct mac stand_in_for_mac(const struct mag *mag, const char *nai)
{
	static const struct table one = { .seed = 1 };
	static const struct table other = { .seed = 2 };
	uint32_t low = table_hash(&one, bytes_str(nai));
	uint8_t octets[sizeof(struct mac)];
	struct mac mac;

	store_be32(octets, table_hash(&other, bytes_str(nai)));
	octets[0] |= LOCAL_GROUP_BITS;
	do {
		store_be32(octets + 2, low++);
		memcpy(&mac, octets, sizeof(mac));
	} while (mag_find_station(mag, mac));
	return mac;
}

static struct station *make_ue(struct mag *mag, const char *nai)
{
	struct station *station =
		station_edit(station_new(mag, ACCESS_S11, stand_in_for_mac(mag, nai)));

	return station && station_set_nai(mag, station, nai) ? station : NULL;
}

static void start_afresh(struct mag *mag, struct station *station, const struct access *access)
{
	struct dp_link link = { .port = access_port(mag, access) };

	station->since_s = mag_wall_s(mag);
	/* What a CoA-Request has set was for its earlier stay. */
	station_adopt_profile(station, NULL);
	timer_stop(&mag->timers, &station->timer);
	if (station->access != access)
		station_move(mag, station, access, &link);
}

const struct station *station_admit_ue(struct mag *mag, const struct access *access,
				       const char *nai)
{
	struct station *station = station_edit(find_ue(mag, nai));

	if (!station)
		station = make_ue(mag, nai);
	if (!station)
		return NULL;
	if (!station_has_live_connection(station))
		start_afresh(mag, station, access);
	station->admission = ADMISSION_MME;
	station->serial = ++mag->serial;
	station_wake(mag, station);
	return station;
}

const struct attach_details *connection_attach_details(const struct mag *mag,
						       const struct connection *c)
{
	const struct bearer_ops *bearers = bearer_ops_of(mag, c->station);

	return bearers ? bearers->attach_details(mag, c) : NULL;
}

void connection_take_outcome(struct mag *mag, const struct connection *c,
			     const struct attach_outcome *outcome)
{
	const struct bearer_ops *bearers = bearer_ops_of(mag, c->station);

	if (bearers)
		bearers->take_outcome(mag, c, outcome);
}

bool mag_next_mme(const struct mag *mag, size_t *cursor, struct mme_status *status)
{
	return mag->access_plugins[ACCESS_S11].ops->bearers->next_mme(mag, cursor, status);
}

bool station_ue_status(const struct mag *mag, const struct station *station,
		       struct ue_status *status)
{
	return station_is_ue(station) &&
	       bearer_ops_of(mag, station)->ue_status(mag, station, status);
}

bool connection_s1_status(const struct mag *mag, const struct connection *c,
			  struct s1_status *status)
{
	if (!station_is_ue(c->station) || !connection_is_live(c))
		return false;
	*status = bearer_ops_of(mag, c->station)->s1_status(mag, c);
	return true;
}
