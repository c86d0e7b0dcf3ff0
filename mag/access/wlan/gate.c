/*
 * Whose a frame is, and whether it may be served. A frame shows only a MAC and where it came in,
 * and anyone can use another's MAC. So what a frame may do depends on how that place admits
 * stations.
 */
#include "mag/access/wlan/private.h"

static bool admits_mac(const struct access_conf *access, enum admit_kind admit, struct mac mac)
{
	return admit == ADMIT_OPEN || (admit == ADMIT_LISTED && access_find_station(access, mac));
}

static enum admit_kind admit_at(const struct access *access, const struct dp_link *link)
{
	return access_admit_on(access->conf, link->vlan);
}

/* A station that is known by its MAC keeps its name between places that admit in the same way. */
static bool keeps_mac_admission(const struct station *station, const struct access *access,
				const struct dp_link *link)
{
	const struct access *from = station->access;

	if (access == from && link->vlan == station->link.vlan)
		return true;
	if (!from || admit_at(access, link) != admit_at(from, &station->link))
		return false;
	/* A policy may give it another name there. */
	if (access->conf->policies.count || from->conf->policies.count)
		return policy_admits(station, access->conf, link->vlan);
	return access == from || admits_mac(access->conf, admit_at(access, link), station->mac);
}

/* Whether the station's admission holds on this link of the access. */
static bool is_admitted_on(const struct station *station, const struct access *access,
			   const struct dp_link *link)
{
	if (station->admission == ADMISSION_CONFIG)
		return keeps_mac_admission(station, access, link);
	/* A controller does not say on which access a station is. hostapd and the operator do. */
	if (station->admission != ADMISSION_RADIUS && access != station->access)
		return false;
	return policy_admits(station, access->conf, link->vlan);
}

/*
 * Anyone can use another's MAC on an open VLAN, so that takes over no station that is served
 * anywhere stricter, and ends no subscriber's hold-off.
 */
static bool may_take_over(const struct station *station, enum admit_kind admit)
{
	if (station->admission == ADMISSION_NONE)
		return !mag_hold_off(station);
	if (station->admission != ADMISSION_CONFIG)
		return false;
	if (admit == ADMIT_LISTED || !station->connections)
		return true;
	return station->access && admit_at(station->access, &station->link) == ADMIT_OPEN;
}

static bool may_speak_on(const struct station *station, const struct access *access,
			 const struct dp_link *link)
{
	enum admit_kind admit;

	if (access->retired)
		return false;
	if (is_admitted_on(station, access, link))
		return true;
	admit = admit_at(access, link);
	/* Its first frames may come before the word of hostapd or the controller. */
	if (admit == ADMIT_HOSTAPD || admit == ADMIT_RADIUS)
		return station->admission == ADMISSION_NONE;
	return may_take_over(station, admit) && admits_mac(access->conf, admit, station->mac);
}

static void drop_impostor(struct mag *mag)
{
	link_drop(mag, CTR_drop_not_admitted, "it is not admitted on this access or VLAN");
}

bool gate_allows(struct mag *mag, const struct station *station, const struct dp_link *link)
{
	if (may_speak_on(station, mag_access(mag, link->port), link))
		return true;
	drop_impostor(mag);
	return false;
}

static bool would_displace_subscriber(const struct mag *mag, struct mac mac, const char *nai)
{
	const struct station *holder = mag_would_supersede(mag, mac, nai);

	return (holder && station_is_from_wlan(holder)) || mag_would_inherit_login(mag, mac, nai);
}

static const struct station *admit_as_configured(struct mag *mag, const struct station *station,
						 const char *nai, const struct dp_link *link)
{
	/* A MAC proves nothing, so it never takes the place of someone who has authenticated. */
	if (would_displace_subscriber(mag, station->mac, nai)) {
		link_drop(mag, CTR_drop_not_admitted,
			  "its NAI is in use by an authenticated subscriber");
		return NULL;
	}
	station = station_identify(mag, station, nai, ADMISSION_CONFIG);
	/*
	 * It may have taken over connections from another of its subscriber's MACs. On another
	 * link, the policy is enforced as it moves there.
	 */
	if (station && dp_link_equal(&station->link, link))
		policy_enforce(mag, station);
	return station;
}

const struct station *gate_admit(struct mag *mag, const struct station *station,
				 const struct input *in)
{
	const struct access *access = mag_access(mag, in->link.port);
	struct nai_text nai;

	if (!gate_allows(mag, station, &in->link))
		return NULL;
	if (is_admitted_on(station, access, &in->link))
		return station;
	/* The station has moved on and has another name there, which this must not take back. */
	if (in->was_held && station->admission != ADMISSION_NONE) {
		drop_impostor(mag);
		return NULL;
	}
	if (configured_identity_on(access->conf, in->link.vlan, station->mac, &nai))
		return admit_as_configured(mag, station, nai.s, &in->link);
	held_add(mag, station, in);
	station_watch(mag, station);
	return NULL;
}

/* False after a counted drop. */
static bool has_room_for_newcomer(struct mag *mag, const struct access *access,
				  const struct input *in)
{
	const struct limits_conf *limits = &mag->conf->limits;
	struct bucket *new_stations = &wlan_of(mag)->new_stations[in->link.port];
	enum admit_kind admit = admit_at(access, &in->link);
	struct mac mac = in->packet.src_mac;

	/* The rate comes first, so that a flood of refusals cannot fill the history. */
	if (!bucket_take(new_stations, mag->now.ms, limits->access_rate, limits->access_rate)) {
		link_drop(mag, CTR_drop_access_rate, NULL);
	} else if (admit == ADMIT_NONE) {
		link_drop(mag, CTR_drop_not_admitted, NULL);
	} else if (admit == ADMIT_LISTED && !access_find_station(access->conf, mac)) {
		mag_refuse(mag, mac, NULL, BECAUSE(not_listed));
		link_drop(mag, CTR_drop_not_admitted, NULL);
	} else if (access->pending >= limits->pending_attaches) {
		link_drop(mag, CTR_drop_pending_limit, NULL);
	} else if (!mag_has_room_for_station(mag)) {
		mag_count_drop_for_room(mag);
	} else {
		return true;
	}
	return false;
}

const struct station *gate_welcome(struct mag *mag, const struct input *in)
{
	const struct access *access = mag_access(mag, in->link.port);
	const struct station *station;

	if (!has_room_for_newcomer(mag, access, in))
		return NULL;
	station = station_new(mag, ACCESS_WLAN, in->packet.src_mac);
	station_place(mag, station, access, &in->link);
	station_count_as_pending(station);
	return station;
}
