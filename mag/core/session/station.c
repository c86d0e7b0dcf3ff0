/* The table of stations. Only stations_settle() frees one, so handlers can rely on it. */
#include <stdlib.h>

#include "mag/core/link/link.h"

/* A station that keeps waking itself then waits for the next turn, so that the loop goes on. */
#define SETTLE_PASSES_MAX 4

static struct bytes mac_key(const struct mac *mac)
{
	return bytes_of(mac, sizeof(*mac));
}

struct station *mag_find_station(const struct mag *mag, struct mac mac)
{
	TABLE_FOREACH(node, &mag->by_mac, mac_key(&mac)) {
		struct station *station = CONTAINER_OF(node, struct station, by_mac);

		if (mac_equal(station->mac, mac))
			return station;
	}
	return NULL;
}

static struct station *first_with_nai(struct table_node *node, struct bytes nai)
{
	for (; node; node = table_next(node)) {
		struct station *station = CONTAINER_OF(node, struct station, by_nai);

		if (bytes_equal(bytes_str(station->nai), nai))
			return station;
	}
	return NULL;
}

struct station *mag_find_subscriber(const struct mag *mag, struct bytes nai)
{
	return first_with_nai(table_first(&mag->by_nai, nai), nai);
}

struct station *mag_next_device(const struct station *station)
{
	return first_with_nai(table_next(&station->by_nai), bytes_str(station->nai));
}

uint32_t mag_station_slot(const struct mag *mag, const struct station *station)
{
	return slab_index(&mag->stations, station);
}

struct station *mag_station_at(const struct mag *mag, uint32_t slot)
{
	return slab_at(&mag->stations, slot);
}

uint32_t mag_station_slots(const struct mag *mag)
{
	return mag->stations.touched;
}

void station_index(struct mag *mag, struct station *station)
{
	table_insert(&mag->by_mac, &station->by_mac, mac_key(&station->mac));
}

struct station *station_new(struct mag *mag, struct mac mac)
{
	struct station *station = slab_alloc(&mag->stations);

	if (!station)
		return NULL;
	station->mac = mac;
	station->since_s = mag_wall_s(mag);
	station->heard_ms = mag->now.ms;
	station_index(mag, station);
	station_wake(mag, station);
	return station;
}

bool station_set_nai(struct mag *mag, struct station *station, const char *nai)
{
	if (station->nai)
		table_remove(&mag->by_nai, &station->by_nai);
	free(station->nai);
	station->nai = strdup(nai);
	if (station->nai)
		table_insert(&mag->by_nai, &station->by_nai, bytes_str(nai));
	return station->nai;
}

struct profile *profile_copy(const struct profile *profile)
{
	struct profile copy = *profile;
	const char **texts[] = {
		&copy.apn,	    &copy.login_name,	    &copy.key_ids,
		&copy.origin,	    &copy.session_id,	    &copy.ssid,
		&copy.ap_name,	    &copy.user_name,	    &copy.calling_station,
		&copy.rival_origin, &copy.rival_session_id,
	};
	size_t size = sizeof(copy) + copy.echoed.len;
	struct profile *kept;
	char *at;

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		size += *texts[i] ? strlen(*texts[i]) + 1 : 0;
	kept = malloc(size);
	if (!kept)
		return NULL;
	at = (char *)(kept + 1);
	for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
		const char *text = *texts[i];

		if (!text)
			continue;
		*texts[i] = at;
		at = stpcpy(at, text) + 1;
	}
	if (copy.echoed.len)
		copy.echoed.at = memcpy(at, copy.echoed.at, copy.echoed.len);
	*kept = copy;
	return kept;
}

void profile_take_attachment(struct profile *profile, const struct profile *from)
{
	size_t first = offsetof(struct profile, origin);

	memcpy((char *)profile + first, (const char *)from + first, sizeof(*profile) - first);
}

bool station_set_profile(struct station *station, const struct profile *profile)
{
	struct profile *kept = profile_copy(profile);

	if (!kept)
		return false;
	free(station->profile);
	station->profile = kept;
	return true;
}

void station_set_pending(struct station *station, bool pending)
{
	if (station->access)
		station->access->pending += pending - station->pending;
	station->pending = pending;
}

static void relocate(struct mag *mag, struct station *station, struct access *access,
		     const struct dp_link *link, bool enforces_policy)
{
	bool was_reachable = station_is_reachable(station);
	bool pending = station->pending;
	bool new_mtu = was_reachable && access &&
		       mag->io.link_mtu(mag->io.context, link) !=
			       mag->io.link_mtu(mag->io.context, &station->link);

	CONNECTIONS_FOREACH(c, station)
		usage_refresh(mag, c);
	station_set_pending(station, false);
	station->access = access;
	station->link = *link;
	station->heard_there = false;
	station_set_pending(station, pending);
	if (access && enforces_policy)
		policy_enforce(mag, station);
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_BOUND && connection_set_flow(mag, c) &&
		    (!was_reachable || new_mtu))
			router_announce(mag, c);
	if (was_reachable && access && station->connections) {
		mag->counters[CTR_moves]++;
		report_station(mag, EVENT_CHANGED, station, BECAUSE(moved));
	} else if (station->admission != ADMISSION_NONE) {
		touch(mag, station);
	}
}

void mag_place(struct mag *mag, struct station *station, uint16_t port)
{
	station_place(mag, station, &mag->accesses[port], &(struct dp_link){ .port = port });
}

void station_move(struct mag *mag, struct station *station, struct access *access,
		  const struct dp_link *link)
{
	relocate(mag, station, access, link, false);
}

void station_place(struct mag *mag, struct station *station, struct access *access,
		   const struct dp_link *link)
{
	relocate(mag, station, access, link, true);
}

bool station_is_reachable(const struct station *station)
{
	return station->access && (station->access->conf->interface || station->link.ap.family);
}

void station_note_pbu(const struct mag *mag, struct station *station)
{
	uint32_t *sent_ms = station->pbus_sent_ms;

	memmove(sent_ms + 1, sent_ms, (PBUS_PER_SECOND - 1) * sizeof(*sent_ms));
	sent_ms[0] = (uint32_t)mag->now.ms;
}

uint32_t station_pbu_counts_ms(const struct mag *mag, const struct station *station, unsigned back)
{
	uint32_t age_ms = (uint32_t)mag->now.ms - station->pbus_sent_ms[back];

	return 1000 - MIN(age_ms, 1000);
}

void station_wake(struct mag *mag, struct station *station)
{
	if (station->woken)
		return;
	station->woken = true;
	station->next_woken = mag->woken;
	mag->woken = station;
}

static void station_free(struct mag *mag, struct station *station)
{
	touch(mag, station);
	station_set_pending(station, false);
	timer_stop(&mag->timers, &station->timer);
	table_remove(&mag->by_mac, &station->by_mac);
	if (station->nai)
		table_remove(&mag->by_nai, &station->by_nai);
	free(station->nai);
	free(station->profile);
	slab_free(&mag->stations, station);
}

static void on_lingered(void *mag, struct timer *timer)
{
	station_wake(mag, CONTAINER_OF(timer, struct station, timer));
}

/* It lingers while its PBUs count, or leaving and returning would be a way around the rate. */
static void let_go(struct mag *mag, struct station *station)
{
	uint32_t linger_ms = station_pbu_counts_ms(mag, station, 0);

	if (linger_ms)
		timer_set(&mag->timers, &station->timer, mag->now.ms + linger_ms, on_lingered);
	else
		station_free(mag, station);
}

/* A station that was refused, or asks for nothing, takes no place in limits.pending_attaches. */
static bool is_attaching(const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_REGISTERING)
			return true;
	return station->held != NULL;
}

static void settle(struct mag *mag, struct station *station)
{
	station->woken = false;
	hold_replay(mag, station);
	if (station->woken)
		return;
	if (!is_attaching(station))
		station_set_pending(station, false);
	if (!station->connections && !station->held && station->admission <= ADMISSION_CONFIG)
		let_go(mag, station);
	else if (!timer_is_running(&station->timer))
		idle_arm(mag, station);
}

void stations_settle(struct mag *mag)
{
	for (int pass = 0; pass < SETTLE_PASSES_MAX && mag->woken; pass++) {
		struct station *next = mag->woken;

		mag->woken = NULL;
		for (struct station *station; (station = next);) {
			next = station->next_woken;
			settle(mag, station);
		}
	}
}
