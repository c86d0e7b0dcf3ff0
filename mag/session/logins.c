/*
 * The logins of stations that have left. A station that returns on a cached key (PMKSA, OKC or
 * 802.11r) does not authenticate again, so nobody says who it is or what the AAA server allowed.
 *
 * Only the MAC links such a return to its login, and anyone with an account can log in on any MAC.
 * So a login that gives no more service is kept too, as revoked: whoever made it still has keys,
 * and the next subscriber on that MAC is marked as contested.
 *
 * There is one for each MAC, and as many as there can be stations; then the oldest is forgotten.
 */
#include <errno.h>
#include <stdlib.h>

#include "mag/session/private.h"

/* Beyond this a subscriber's oldest is revoked, which keeps the search by NAI short. */
#define LOGINS_PER_SUBSCRIBER 16
/* From the Accept to the end of the station's handshake, even if no absence is allowed for. */
#define HANDSHAKE_S 30

struct remembered_login {
	struct table_node by_mac, by_nai;
	TAILQ_ENTRY(remembered_login) by_age;
	struct timer timer;
	struct mac mac;
	bool revoked; /* it gives no service, and is not in `by_nai` */
	uint64_t until_ms;
	char *nai; /* empty if it is not known who logged in */
	struct profile *profile;
};

int logins_init(struct mag *mag, uint32_t limit, uint64_t seed)
{
	struct logins *logins = &mag->logins;

	TAILQ_INIT(&logins->by_age);
	if (slab_init(&logins->slab, sizeof(struct remembered_login), limit) < 0 ||
	    table_init(&logins->by_mac, limit, seed) < 0 ||
	    table_init(&logins->by_nai, limit, seed) < 0)
		return -ENOMEM;
	return 0;
}

void logins_fini(struct mag *mag)
{
	struct logins *logins = &mag->logins;
	uint32_t cursor = 0;

	for (struct remembered_login *entry; (entry = slab_next(&logins->slab, &cursor));) {
		free(entry->nai);
		free(entry->profile);
	}
	table_fini(&logins->by_mac);
	table_fini(&logins->by_nai);
	slab_fini(&logins->slab);
}

static struct remembered_login *find(const struct mag *mag, struct mac mac)
{
	if (mag->logins.slab.count == 0)
		return NULL;
	TABLE_FOREACH(node, &mag->logins.by_mac, bytes_of(&mac, sizeof(mac))) {
		struct remembered_login *entry =
			CONTAINER_OF(node, struct remembered_login, by_mac);

		if (mac_equal(entry->mac, mac))
			return entry;
	}
	return NULL;
}

static void tell_observers(struct mag *mag, const struct remembered_login *entry)
{
	for (struct mag_observer *observer = mag->observers; observer; observer = observer->next)
		if (observer->login)
			observer->login(observer, slab_index(&mag->logins.slab, entry));
}

static void erase(struct mag *mag, struct remembered_login *entry)
{
	struct logins *logins = &mag->logins;

	tell_observers(mag, entry);
	timer_stop(&mag->timers, &entry->timer);
	table_remove(&logins->by_mac, &entry->by_mac);
	if (!entry->revoked)
		table_remove(&logins->by_nai, &entry->by_nai);
	TAILQ_REMOVE(&logins->by_age, entry, by_age);
	free(entry->nai);
	free(entry->profile);
	slab_free(&logins->slab, entry);
}

static void on_expiry(void *mag, struct timer *timer)
{
	erase(mag, CONTAINER_OF(timer, struct remembered_login, timer));
}

/* False, with nothing to free, if memory is short. */
static bool copy_login(struct remembered_login *copy, const struct login *login)
{
	copy->nai = strdup(login->nai);
	copy->profile = profile_copy(login->profile);
	if (copy->nai && copy->profile)
		return true;
	free(copy->nai);
	free(copy->profile);
	return false;
}

static void insert(struct mag *mag, struct remembered_login *entry,
		   const struct remembered_login *content)
{
	struct logins *logins = &mag->logins;

	*entry = *content;
	table_insert(&logins->by_mac, &entry->by_mac, bytes_of(&entry->mac, sizeof(entry->mac)));
	if (!entry->revoked)
		table_insert(&logins->by_nai, &entry->by_nai, bytes_str(entry->nai));
	TAILQ_INSERT_TAIL(&logins->by_age, entry, by_age);
	timer_set(&mag->timers, &entry->timer, entry->until_ms, on_expiry);
	tell_observers(mag, entry);
}

static void revoke_entry(struct mag *mag, struct remembered_login *entry)
{
	if (entry->revoked)
		return;
	entry->revoked = true;
	table_remove(&mag->logins.by_nai, &entry->by_nai);
	tell_observers(mag, entry);
}

static void make_room(struct mag *mag, const char *nai)
{
	struct logins *logins = &mag->logins;
	struct remembered_login *first_to_end = NULL;
	unsigned count = 0;

	TABLE_FOREACH(node, &logins->by_nai, bytes_str(nai)) {
		struct remembered_login *entry =
			CONTAINER_OF(node, struct remembered_login, by_nai);

		if (strcmp(entry->nai, nai) != 0)
			continue;
		count++;
		if (!first_to_end || entry->until_ms <= first_to_end->until_ms)
			first_to_end = entry;
	}
	if (count >= LOGINS_PER_SUBSCRIBER)
		revoke_entry(mag, first_to_end);
	if (logins->slab.count == logins->slab.limit) {
		erase(mag, TAILQ_FIRST(&logins->by_age));
		mag->counters[CTR_logins_displaced]++;
	}
}

void logins_hand_over(struct mag *mag, struct mac mac)
{
	struct remembered_login *entry = find(mag, mac);

	if (entry)
		erase(mag, entry);
}

/* `content` has all but the login, which may borrow from the entry that this one replaces. */
static void remember(struct mag *mag, struct login login, struct remembered_login content)
{
	bool is_copied = content.until_ms > mag->now.ms && copy_login(&content, &login);

	logins_hand_over(mag, content.mac);
	if (!is_copied)
		return;
	make_room(mag, content.nai);
	insert(mag, slab_alloc(&mag->logins.slab), &content);
}

static uint64_t end_of_memory_ms(const struct mag *mag)
{
	return mag->now.ms + mag->conf->identity.remember_for_s * 1000ULL;
}

uint64_t mag_contested_until(const struct mag *mag, struct mac mac, const char *nai)
{
	const struct station *station = mag_find_station(mag, mac);
	const struct remembered_login *entry = find(mag, mac);
	uint64_t until_ms = 0;

	if (station && station_has_login(station)) {
		if (strcmp(station->nai, nai) != 0)
			return end_of_memory_ms(mag);
		until_ms = station->profile->contested_until_ms;
	}
	if (entry) {
		if (strcmp(entry->nai, nai) != 0)
			return end_of_memory_ms(mag);
		until_ms = MAX(until_ms, entry->profile->contested_until_ms);
	}
	return until_ms;
}

void mag_remember(struct mag *mag, struct mac mac, const struct login *login)
{
	const struct remembered_login *earlier = find(mag, mac);
	struct profile profile = *login->profile;
	struct remembered_login content = {
		.mac = mac,
		.until_ms = MAX(end_of_memory_ms(mag), mag->now.ms + HANDSHAKE_S * 1000ULL),
	};

	/* Logging in again does not wipe out that another device has taken this one's place. */
	if (earlier && strcmp(earlier->nai, login->nai) == 0 && earlier->profile->superseded)
		profile.superseded = true;
	profile.contested_until_ms = mag_contested_until(mag, mac, login->nai);
	remember(mag, (struct login){ .nai = login->nai, .profile = &profile }, content);
}

void mag_distrust_mac(struct mag *mag, struct mac mac)
{
	static const struct profile unknown;
	struct remembered_login content = {
		.mac = mac,
		.revoked = true,
		.until_ms = end_of_memory_ms(mag),
	};

	remember(mag, (struct login){ .nai = "", .profile = &unknown }, content);
}

void logins_keep(struct mag *mag, const struct station *station, bool may_return)
{
	struct login login = { .nai = station->nai, .profile = station->profile };
	struct remembered_login content = {
		.mac = station->mac,
		.revoked = !may_return,
		.until_ms = end_of_memory_ms(mag),
	};

	/* Admission takes a MAC's entry away, so one that is there comes from a later login. */
	if (station_has_login(station) && !find(mag, station->mac))
		remember(mag, login, content);
}

bool logins_save(const struct mag *mag, uint32_t slot, struct login_record *record)
{
	const struct remembered_login *entry = slab_at(&mag->logins.slab, slot);

	if (!entry)
		return false;
	*record = (struct login_record){
		.mac = entry->mac,
		.until_ms = entry->until_ms,
		.revoked = entry->revoked,
		.nai = entry->nai,
		.profile = *entry->profile,
	};
	return true;
}

bool logins_restore(struct mag *mag, uint32_t slot, const struct login_record *record)
{
	struct slab *slab = &mag->logins.slab;
	struct login login = { .nai = record->nai, .profile = &record->profile };
	struct remembered_login content = {
		.mac = record->mac,
		.revoked = record->revoked,
		/* The setting may have been lowered, or the clock set back, while no magd ran. */
		.until_ms = MIN(record->until_ms, end_of_memory_ms(mag)),
	};
	bool has_place = slot < slab->limit && !slab_at(slab, slot) && !find(mag, record->mac);

	if (content.until_ms <= mag->now.ms || !has_place || !copy_login(&content, &login))
		return false;
	insert(mag, slab_restore(slab, slot), &content);
	return true;
}

bool mag_recall(const struct mag *mag, struct mac mac, struct login *login)
{
	const struct remembered_login *entry = find(mag, mac);

	if (!entry || entry->revoked || entry->until_ms <= mag->now.ms)
		return false;
	/* Session-Timeout goes on running while the station is away. */
	if (entry->profile->end_ms && entry->profile->end_ms <= mag->now.ms)
		return false;
	*login = (struct login){ .nai = entry->nai, .profile = entry->profile };
	return true;
}

void mag_revoke_login(struct mag *mag, struct mac mac)
{
	struct remembered_login *entry = find(mag, mac);

	if (entry)
		revoke_entry(mag, entry);
}

void mag_revoke_logins(struct mag *mag, const char *nai)
{
	struct table_node *next = table_first(&mag->logins.by_nai, bytes_str(nai));

	while (next) {
		struct remembered_login *entry =
			CONTAINER_OF(next, struct remembered_login, by_nai);

		next = table_next(next);
		if (strcmp(entry->nai, nai) == 0)
			revoke_entry(mag, entry);
	}
}
