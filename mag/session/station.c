/* The table of stations: finding one, placing it, and freeing it when nothing needs it any more. */
#include <assert.h>
#include <stdlib.h>

#include "mag/session/private.h"

/* A station that keeps waking itself then waits for the next turn, so that the loop goes on. */
#define SETTLE_PASSES_MAX 4
#define RATE_WINDOW_MS 1000

static struct bytes mac_key(const struct mac *mac)
{
	return bytes_of(mac, sizeof(*mac));
}

const struct station *mag_find_station(const struct mag *mag, struct mac mac)
{
	TABLE_FOREACH(node, &mag->by_mac, mac_key(&mac)) {
		const struct station *station = CONTAINER_OF(node, struct station, by_mac);

		if (mac_equal(station->mac, mac))
			return station;
	}
	return NULL;
}

static const struct station *first_with_nai(struct table_node *node, struct bytes nai)
{
	for (; node; node = table_next(node)) {
		const struct station *station = CONTAINER_OF(node, struct station, by_nai);

		if (bytes_equal(bytes_str(station->nai), nai))
			return station;
	}
	return NULL;
}

const struct station *mag_find_subscriber(const struct mag *mag, struct bytes nai)
{
	return first_with_nai(table_first(&mag->by_nai, nai), nai);
}

const struct station *mag_next_device(const struct station *station)
{
	return first_with_nai(table_next(&station->by_nai), bytes_str(station->nai));
}

uint32_t mag_station_slot(const struct mag *mag, const struct station *station)
{
	return slab_index(&mag->stations, station);
}

const struct station *mag_station_at(const struct mag *mag, uint32_t slot)
{
	return slab_at(&mag->stations, slot);
}

uint32_t mag_station_slots(const struct mag *mag)
{
	return mag->stations.touched;
}

bool mag_has_room_for_station(const struct mag *mag)
{
	return mag->stations.count < mag->stations.limit;
}

void station_index(struct mag *mag, struct station *station, struct mac mac)
{
	station->mac = mac;
	table_insert(&mag->by_mac, &station->by_mac, mac_key(&station->mac));
}

void station_set_mac(struct mag *mag, struct station *station, struct mac mac)
{
	table_remove(&mag->by_mac, &station->by_mac);
	station_index(mag, station, mac);
}

const struct station *station_new(struct mag *mag, enum access_kind kind, struct mac mac)
{
	struct station *station = slab_alloc(&mag->stations);

	if (!station)
		return NULL;
	station->access_kind = kind;
	station->since_s = mag_wall_s(mag);
	station->heard_ms = mag->now.ms;
	station_index(mag, station, mac);
	station_wake(mag, station);
	return station;
}

static void forget_nai(struct mag *mag, struct station *station)
{
	if (station->nai)
		table_remove(&mag->by_nai, &station->by_nai);
	free((char *)station->nai);
	station->nai = NULL;
}

bool station_set_nai(struct mag *mag, struct station *station, const char *nai)
{
	forget_nai(mag, station);
	station->nai = strdup(nai);
	if (!station->nai)
		return false;
	table_insert(&mag->by_nai, &station->by_nai, bytes_str(nai));
	return true;
}

void station_adopt_profile(struct station *station, struct profile *profile)
{
	free(station_edit_profile(station));
	station->profile = profile;
}

bool station_set_profile(struct station *station, const struct profile *profile)
{
	struct profile *copy = profile_copy(profile);

	if (!copy)
		return false;
	station_adopt_profile(station, copy);
	return true;
}

const char *station_ssid(const struct station *station)
{
	if (station->profile && station->profile->ssid)
		return station->profile->ssid;
	return station->access ? station->access->conf->ssid : NULL;
}

/* Where it is */

void station_set_pending(struct station *station, bool pending)
{
	if (station->access && pending != station->pending) {
		struct access *access = access_edit(station->access);

		assert(pending || access->pending > 0);
		if (pending)
			access->pending++;
		else
			access->pending--;
	}
	station->pending = pending;
}

void station_count_as_pending(const struct station *station)
{
	station_set_pending(station_edit(station), true);
}

static bool has_other_mtu(const struct mag *mag, const struct dp_link *one,
			  const struct dp_link *other)
{
	return mag->io.link_mtu(mag->io.context, one) != mag->io.link_mtu(mag->io.context, other);
}

static void set_place(struct mag *mag, struct station *station, const struct access *access,
		      const struct dp_link *link)
{
	bool pending = station->pending;

	/* What it has passed so far counts for the access that it leaves. */
	CONNECTIONS_FOREACH(c, station)
		usage_refresh(mag, c);
	station_set_pending(station, false);
	station->access = access;
	station->link = *link;
	station->heard_there = false;
	station_set_pending(station, pending);
}

static void relocate(struct mag *mag, const struct station *station, const struct access *access,
		     const struct dp_link *link, bool enforces_policy)
{
	bool was_reachable = station_is_reachable(mag, station);
	struct fsm_event moved = {
		.type = ON_MOVED,
		.link_is_new =
			!was_reachable || (access && has_other_mtu(mag, link, &station->link)),
	};

	set_place(mag, station_edit(station), access, link);
	/* First, so that a connection which is ruled out never has a flow in the new place. */
	if (access && enforces_policy)
		policy_enforce(mag, station);
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_BOUND)
			connection_post(mag, c, moved);

	if (was_reachable && access && station->connections) {
		mag->counters[CTR_moves]++;
		station_report(mag, EVENT_CHANGED, station, BECAUSE(moved));
	} else if (station->admission != ADMISSION_NONE) {
		station_mark_dirty(mag, station);
	}
}

void station_move(struct mag *mag, const struct station *station, const struct access *access,
		  const struct dp_link *link)
{
	relocate(mag, station, access, link, false);
}

void station_place(struct mag *mag, const struct station *station, const struct access *access,
		   const struct dp_link *link)
{
	relocate(mag, station, access, link, true);
}

void station_unplace(struct mag *mag, const struct station *station)
{
	station_move(mag, station, NULL, &(struct dp_link){ 0 });
}

void mag_place(struct mag *mag, const struct station *station, uint16_t port)
{
	station_place(mag, station, mag_access(mag, port), &(struct dp_link){ .port = port });
}

void station_note_heard(const struct mag *mag, const struct station *station)
{
	struct station *writable = station_edit(station);

	writable->heard_there = true;
	writable->heard_ms = mag->now.ms;
	writable->probes_sent = 0;
	writable->times_heard++;
}

bool station_is_reachable(const struct mag *mag, const struct station *station)
{
	return access_ops_of(mag, station)->is_reachable(station);
}

bool station_probe(struct mag *mag, const struct station *station)
{
	return access_ops_of(mag, station)->probe(mag, station);
}

const struct in6_addr *station_ipv6_address(const struct mag *mag, const struct station *station)
{
	return access_ops_of(mag, station)->ipv6_address(station);
}

/* Its rate of requests to the core */

void station_note_request(const struct mag *mag, const struct station *station)
{
	uint32_t *sent_ms = station_edit(station)->requests_sent_ms;

	memmove(sent_ms + 1, sent_ms, (REQUESTS_PER_SECOND - 1) * sizeof(*sent_ms));
	sent_ms[0] = (uint32_t)mag->now.ms;
}

/* For how much longer a request that was sent then counts against the rate. */
static uint32_t counts_for_ms(const struct mag *mag, uint32_t sent_ms)
{
	uint32_t age_ms = (uint32_t)mag->now.ms - sent_ms;

	return RATE_WINDOW_MS - MIN(age_ms, RATE_WINDOW_MS);
}

uint32_t station_request_wait_ms(const struct mag *mag, const struct station *station)
{
	return counts_for_ms(mag, station->requests_sent_ms[REQUESTS_PER_SECOND - 1]);
}

/* The end of a turn, and of a station */

void station_wake(struct mag *mag, const struct station *station)
{
	struct station *writable = station_edit(station);

	if (station->woken)
		return;
	writable->woken = true;
	writable->next_woken = mag->woken;
	mag->woken = writable;
}

void station_fini(struct mag *mag, struct station *station)
{
	const struct access_ops *access = access_ops_of(mag, station);

	CONNECTIONS_FOREACH(c, station) {
		access->closing(mag, c);
		downlink_discard(mag, c);
	}
	access->discard_held_input(mag, station, DISCARD_NOT_ADMITTED);
	free((char *)station->nai);
	station_adopt_profile(station, NULL);
}

static void free_station(struct mag *mag, struct station *station)
{
	assert(!station->connections && !station->woken);
	station_mark_dirty(mag, station);
	station_set_pending(station, false);
	timer_stop(&mag->timers, &station->timer);
	table_remove(&mag->by_mac, &station->by_mac);
	forget_nai(mag, station);
	station_adopt_profile(station, NULL);
	slab_free(&mag->stations, station);
}

static void on_lingered(void *mag, struct timer *timer)
{
	station_wake(mag, CONTAINER_OF(timer, struct station, timer));
}

/* It lingers while its requests count, or leaving and returning would be a way around the rate. */
static void let_go(struct mag *mag, struct station *station)
{
	uint32_t linger_ms = counts_for_ms(mag, station->requests_sent_ms[0]);

	if (linger_ms)
		timer_set(&mag->timers, &station->timer, mag->now.ms + linger_ms, on_lingered);
	else
		free_station(mag, station);
}

bool station_has_admission_to_keep(const struct station *station)
{
	switch (station->admission) {
	case ADMISSION_NONE:
	case ADMISSION_CONFIG: /* It is admitted again at its next frame. */
	case ADMISSION_MME:    /* And a UE at its next attach. */
		return false;
	default:
		return true;
	}
}

static void settle_station(struct mag *mag, struct station *station)
{
	const struct access_ops *access = access_ops_of(mag, station);
	bool has_held_input;

	station->woken = false;
	access->settle(mag, station);
	if (station->woken) /* its held input has changed it, so the next pass decides */
		return;

	has_held_input = access->has_held_input(station);
	/* One that was refused, or asks for nothing, takes no place in limits.pending_attaches. */
	if (!has_held_input && !station_has_connection_in(station, STATE_REGISTERING))
		station_set_pending(station, false);
	if (station->connections || has_held_input || station_has_admission_to_keep(station))
		station_watch(mag, station);
	else
		let_go(mag, station);
}

void sessions_settle(struct mag *mag)
{
	assert(!mag->fsm_run);
	for (int pass = 0; pass < SETTLE_PASSES_MAX && mag->woken; pass++) {
		struct station *station = mag->woken;

		mag->woken = NULL;
		while (station) {
			struct station *next = station->next_woken;

			settle_station(mag, station);
			station = next;
		}
	}
}
