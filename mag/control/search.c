/*
 * Finds the one station that a request names. There is an index for MACs and for NAIs. An IMSI or
 * an address takes a walk over all stations, a few at a time.
 */
#include "mag/control/commands.h"

/* What the operator can name it by. */
static struct safe_text unique_name(const struct station *station)
{
	struct safe_text name = { "" };

	if (station_is_ue(station))
		text_append(name.s, sizeof(name.s), "the UE %s", station_imsi(station).s);
	else
		text_append(name.s, sizeof(name.s), "%s", mac_text(station->mac).s);
	return name;
}

static void note_match(struct search *search, const struct station *station)
{
	if (station_is_ue(station) && search->name.kind != NAMED_BY_ADDRESS)
		search->ue = station->mac;
	else if (mac_is_zero(search->first))
		search->first = station->mac;
	else
		search->second = station->mac;
}

static void conclude(struct search *search)
{
	const struct mag *mag = search->magd->mag;
	const struct station *first = mag_find_station(mag, search->first);
	const struct station *second = mag_find_station(mag, search->second);
	const struct station *ue = mag_find_station(mag, search->ue);
	const struct station *other = first ? first : second;

	if (ue && (station_has_live_connection(ue) || !other))
		search->done(search, ue);
	else if (first && second)
		client_refuse(search->client, "both %s and %s have %s; name one of them",
			      unique_name(first).s, unique_name(second).s, search->name.text.s);
	else
		search->done(search, other);
}

static void search_by_nai(struct search *search)
{
	DEVICES_FOREACH(device, search->magd->mag, bytes_str(search->name.text.s))
		note_match(search, device);
	conclude(search);
}

/* The walk goes on after a match, since two APNs may give the same address. */
static void walk_some_slots(struct search *search)
{
	const struct mag *mag = search->magd->mag;
	uint32_t end = MIN(search->cursor + SLOTS_PER_STEP, mag_station_slots(mag));

	for (; search->cursor < end; search->cursor++) {
		const struct station *station = mag_station_at(mag, search->cursor);

		if (station && name_matches_station(&search->name, station))
			note_match(search, station);
	}
	if (end == mag_station_slots(mag))
		conclude(search);
}

static void search_step(void *state)
{
	struct search *search = state;

	if (search->name.kind == NAMED_BY_MAC)
		search->done(search, mag_find_station(search->magd->mag, search->name.mac));
	else if (search->name.kind == NAMED_BY_NAI)
		search_by_nai(search);
	else
		walk_some_slots(search);
}

static void search_end(void *state)
{
	struct search *search = state;

	json_decref(search->request);
}

void search_start(struct magd *magd, struct client *client, const json_t *request,
		  search_done_fn *done)
{
	static const struct job_type type = {
		.size = sizeof(struct search),
		.step = search_step,
		.end = search_end,
	};
	struct station_name name;
	struct search *search;

	if (!name_read(client, request, &name))
		return;
	search = client_start_job(client, &type);
	if (!search)
		return;
	*search = (struct search){
		.magd = magd,
		.client = client,
		.request = json_deep_copy(request),
		.name = name,
		.done = done,
	};
}
