/* `show`: one station's state, faults and past. Of a station that has gone, its past alone. */
#include "mag/control/commands.h"

#define SHOWN_EVENTS 20

/* `mac` is the station's, or zero while that is not known. */
static bool is_about_station(const struct event_record *record, const struct station_name *name,
			     struct mac mac)
{
	/* A gateway's events have no MAC. */
	if (mac_is_zero(record->mac))
		return false;
	if (mac_equal(record->mac, mac) || name_matches_record(name, record))
		return true;
	/* An address passes from one station to another, so only its latest holder counts. */
	return mac_is_zero(mac) &&
	       name_matches_address(name, record->ipv4, &record->ipv6, record->ipv6_len);
}

/* Oldest first. `station` may be NULL. */
static json_t *describe_past(const struct search *search, const struct station *station)
{
	struct mac mac = station ? station->mac : (struct mac){ 0 };
	json_t *past = json_array();

	for (size_t age = 0; json_array_size(past) < SHOWN_EVENTS; age++) {
		const struct event_record *record = history_at(search->magd->history, age);

		if (!record)
			break;
		if (!is_about_station(record, &search->name, mac))
			continue;
		/* The latest match tells the MAC, which is all that earlier refusals may have. */
		if (mac_is_zero(mac))
			mac = record->mac;
		json_array_insert_new(past, 0, describe_event(record));
	}
	return past;
}

/* Its identity is that of its latest event. `past` must not be empty. */
static json_t *describe_departed(const json_t *past)
{
	const json_t *latest = json_array_get(past, json_array_size(past) - 1);
	json_t *object = json_object();

	put_field(object, "mac", json_incref(json_object_get(latest, "mac")));
	put_field(object, "nai", json_incref(json_object_get(latest, "nai")));
	put_field(object, "imsi", json_incref(json_object_get(latest, "imsi")));
	put_field(object, "connections", json_array());
	return object;
}

/* The MACs of the WLAN stations that a UE's name could have meant too. */
static json_t *describe_wlan_stations(const struct mag *mag, const struct station *ue)
{
	json_t *macs = json_array();

	DEVICES_FOREACH(device, mag, bytes_str(ue->nai))
		if (!station_is_ue(device))
			json_array_append_new(macs, mac_or_null(device->mac));
	return macs;
}

static void show(struct search *search, const struct station *station)
{
	const char *typed = search->name.text.s;
	json_t *past = describe_past(search, station);
	json_t *result;
	json_t *faults;

	if (station) {
		result = describe_station(search->magd, station);
		faults = station_faults(search->magd, station);
	} else if (json_array_size(past) > 0) {
		result = describe_departed(past);
		faults = json_array();
	} else {
		json_decref(past);
		client_refuse(search->client,
			      "%s is not here, nor in the last %d events; run "
			      "`magctl trace %s` while it tries again",
			      typed, HISTORY_MAX, typed);
		return;
	}
	if (station && station_is_ue(station))
		put_field(result, "also_on_wlan",
			  describe_wlan_stations(search->magd->mag, station));
	put_field(result, "present", json_boolean(station));
	put_field(result, "faults", faults);
	put_field(result, "history", past);
	client_reply(search->client, result);
}

void command_show(void *context, struct client *client, const json_t *request)
{
	search_start(context, client, request, show);
}
