/*
 * Finds the one station that a request names. There is an index for MACs and for NAIs. An IMSI or
 * an address takes a walk over all stations, a few at a time.
 */
#include "mag/control/commands.h"

static void refuse_ambiguous(struct search *search, struct mac one, struct mac other)
{
	client_refuse(search->client, "both %s and %s have %s; name one of them", mac_text(one).s,
		      mac_text(other).s, search->name.text.s);
}

static void search_by_nai(struct search *search)
{
	const struct station *station =
		mag_find_subscriber(search->magd->mag, bytes_str(search->name.text.s));
	const struct station *second = station ? mag_next_device(station) : NULL;

	if (second)
		refuse_ambiguous(search, station->mac, second->mac);
	else
		search->done(search, station);
}

/* The walk goes on after a match, since two APNs may give the same address. */
static void walk_some_slots(struct search *search)
{
	const struct mag *mag = search->magd->mag;
	uint32_t end = MIN(search->cursor + SLOTS_PER_STEP, mag_station_slots(mag));

	for (; search->cursor < end; search->cursor++) {
		const struct station *station = mag_station_at(mag, search->cursor);

		if (!station || !name_matches_station(&search->name, station))
			continue;
		if (!mac_is_zero(search->match)) {
			refuse_ambiguous(search, search->match, station->mac);
			return;
		}
		search->match = station->mac;
	}
	/* The match is kept as a MAC, because its station may have gone in an earlier turn. */
	if (end == mag_station_slots(mag))
		search->done(search, mag_find_station(mag, search->match));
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
