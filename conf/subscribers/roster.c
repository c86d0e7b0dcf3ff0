#include "conf/subscribers/roster.h"

#include <errno.h>

#include "lib/base/slab.h"
#include "lib/base/table.h"

/*
 * A slot has an entry's position plus one, under the top bits of its hash. These spare most looks
 * at entries that do not match, each of which would be a cache miss.
 */
#define POSITION_MASK 0xffffffU

static size_t entries_size(const struct roster *roster)
{
	return (roster->limit + 1) * sizeof(*roster->at);
}

int roster_init(struct roster *roster, size_t limit)
{
	bool is_whole;

	/* Half empty, so that a search ends soon. */
	*roster = (struct roster){ .limit = limit, .slot_count = 2 * limit + 1 };
	roster->at = pages_reserve(entries_size(roster));
	is_whole = roster->at != NULL;
	for (enum roster_key key = 0; key < ROSTER_KEYS; key++) {
		roster->slots[key] = pages_reserve(roster->slot_count * sizeof(uint32_t));
		is_whole &= roster->slots[key] != NULL;
	}
	if (is_whole)
		return 0;
	roster_fini(roster);
	return -ENOMEM;
}

void roster_fini(struct roster *roster)
{
	for (enum roster_key key = 0; key < ROSTER_KEYS; key++)
		pages_release(roster->slots[key], roster->slot_count * sizeof(uint32_t));
	pages_release(roster->at, entries_size(roster));
	*roster = (struct roster){ 0 };
}

/* Empty if the entry has no such key. */
static struct bytes key_of(const struct roster_entry *entry, enum roster_key key)
{
	const struct station_conf *station = &entry->station;

	if (key == BY_MAC && !mac_is_zero(station->mac))
		return bytes_of(&station->mac, sizeof(station->mac));
	if (key == BY_NAI && station->nai)
		return bytes_str(station->nai);
	if (key == BY_IPV4 && station->ipv4)
		return bytes_of(&station->ipv4, sizeof(station->ipv4));
	if (key == BY_IPV6_PREFIX && station->ipv6_prefix.len)
		return ipaddr_bytes(&station->ipv6_prefix.addr);
	return (struct bytes){ 0 };
}

/* Two APNs may give the same address. */
static bool is_same(const struct roster_entry *a, const struct roster_entry *b, enum roster_key key)
{
	bool is_address = key == BY_IPV4 || key == BY_IPV6_PREFIX;

	return bytes_equal(key_of(a, key), key_of(b, key)) && (!is_address || a->apn == b->apn);
}

static size_t slot_after(const struct roster *roster, size_t slot)
{
	return slot + 1 == roster->slot_count ? 0 : slot + 1;
}

/* The hash has no seed, because only the operator adds entries. */
struct roster_search roster_search(const struct roster *roster, enum roster_key key,
				   const struct roster_entry *like)
{
	struct bytes value = key_of(like, key);
	uint32_t hash;

	if (value.len == 0)
		return (struct roster_search){ 0 };
	hash = table_hash(&(struct table){ 0 }, value);
	return (struct roster_search){
		.roster = roster,
		.like = like,
		.key = key,
		.slot = hash % roster->slot_count,
		.tag = hash & ~POSITION_MASK,
	};
}

void roster_add(struct roster *roster, const struct roster_entry *entry)
{
	roster->at[roster->count++] = *entry;
	for (enum roster_key key = 0; key < ROSTER_KEYS; key++) {
		struct roster_search place = roster_search(roster, key, entry);

		if (!place.roster)
			continue;
		while (roster->slots[key][place.slot])
			place.slot = slot_after(roster, place.slot);
		roster->slots[key][place.slot] = place.tag | (uint32_t)roster->count;
	}
}

const struct roster_entry *roster_next(struct roster_search *search)
{
	const struct roster *roster = search->roster;

	while (roster && roster->slots[search->key][search->slot]) {
		uint32_t slot = roster->slots[search->key][search->slot];
		const struct roster_entry *entry = &roster->at[(slot & POSITION_MASK) - 1];

		search->slot = slot_after(roster, search->slot);
		if ((slot & ~POSITION_MASK) == search->tag &&
		    is_same(entry, search->like, search->key))
			return entry;
	}
	return NULL;
}

const struct roster_entry *roster_clash(const struct roster *roster, enum roster_key key,
					const struct roster_entry *like, unsigned allowed)
{
	struct roster_search search = roster_search(roster, key, like);
	const struct roster_entry *first = roster_next(&search);

	for (unsigned count = 1; first && count < allowed; count++)
		if (!roster_next(&search))
			return NULL;
	return first;
}
