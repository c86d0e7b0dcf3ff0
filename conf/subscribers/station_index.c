#include "conf/subscribers/station_index.h"

#include <assert.h>
#include <ctype.h>
#include <errno.h>

#include "lib/base/slab.h"
#include "lib/base/table.h"
#include "lib/base/text.h"

/*
 * A slot has an entry's position plus one, under the top bits of its hash. These spare most looks
 * at entries that do not match, each of which would be a cache miss.
 */
#define POSITION_MASK 0xffffffU

static size_t entries_size(const struct station_index *index)
{
	return (index->limit + 1) * sizeof(*index->at);
}

int station_index_init(struct station_index *index, size_t limit)
{
	bool is_whole;

	assert(limit <= POSITION_MASK);
	/* The slots stay half empty, so that a search ends soon. */
	*index = (struct station_index){ .limit = limit, .slot_count = 2 * limit + 1 };
	index->at = pages_reserve(entries_size(index));
	is_whole = index->at != NULL;
	for (enum station_key key = 0; key < STATION_KEY_COUNT; key++) {
		index->slots[key] = pages_reserve(index->slot_count * sizeof(uint32_t));
		if (!index->slots[key])
			is_whole = false;
	}
	if (is_whole)
		return 0;
	station_index_fini(index);
	return -ENOMEM;
}

void station_index_fini(struct station_index *index)
{
	for (enum station_key key = 0; key < STATION_KEY_COUNT; key++)
		pages_release(index->slots[key], index->slot_count * sizeof(uint32_t));
	pages_release(index->at, entries_size(index));
	*index = (struct station_index){ 0 };
}

/*
 * A SIM goes by its IMSI, since its name differs with the EAP method and with where the MNC is
 * taken to end. Any other name stays whole.
 */
static struct bytes subscriber_in(const char *nai)
{
	struct bytes imsi = nai_imsi(nai);

	return imsi.len ? imsi : bytes_str(nai);
}

/* Empty if the entry has no such key. */
static struct bytes key_of(const struct station_entry *entry, enum station_key key)
{
	const struct station_conf *station = &entry->station;

	if (key == BY_MAC && !mac_is_zero(station->mac))
		return bytes_of(&station->mac, sizeof(station->mac));
	if (key == BY_NAI && station->nai)
		return subscriber_in(station->nai);
	if (key == BY_IMSI && station->imsi)
		return bytes_str(station->imsi);
	if (key == BY_IPV4 && station->ipv4)
		return bytes_of(&station->ipv4, sizeof(station->ipv4));
	if (key == BY_IPV6_PREFIX && station->ipv6_prefix.len)
		return ipaddr_bytes(&station->ipv6_prefix.addr);
	return (struct bytes){ 0 };
}

/*
 * Many AAA servers ignore the case of a name, and a subscriber who logs in as "Alice" must not
 * escape the row of "alice". Two APNs may give the same address.
 */
static bool is_same(const struct station_entry *a, const struct station_entry *b,
		    enum station_key key)
{
	struct bytes one = key_of(a, key);
	struct bytes other = key_of(b, key);

	if (key == BY_NAI)
		return one.len == other.len &&
		       strncasecmp((const char *)one.at, (const char *)other.at, one.len) == 0;
	if (key == BY_MAC || key == BY_IMSI)
		return bytes_equal(one, other);
	return bytes_equal(one, other) && a->apn == b->apn;
}

/* The hash has no seed, because only the operator adds entries. */
static uint32_t hash_of(struct bytes value, enum station_key key)
{
	static const struct table unseeded;
	uint8_t lower[NAI_MAX];

	if (key != BY_NAI)
		return table_hash(&unseeded, value);
	value.len = MIN(value.len, sizeof(lower));
	for (size_t i = 0; i < value.len; i++)
		lower[i] = (uint8_t)tolower(value.at[i]);
	return table_hash(&unseeded, bytes_of(lower, value.len));
}

static size_t slot_after(const struct station_index *index, size_t slot)
{
	return slot + 1 == index->slot_count ? 0 : slot + 1;
}

struct station_search station_index_search(const struct station_index *index, enum station_key key,
					   const struct station_entry *like)
{
	struct bytes value = key_of(like, key);
	uint32_t hash;

	if (value.len == 0)
		return (struct station_search){ 0 };
	hash = hash_of(value, key);
	return (struct station_search){
		.index = index,
		.like = like,
		.key = key,
		.slot = hash % index->slot_count,
		.tag = hash & ~POSITION_MASK,
	};
}

void station_index_add(struct station_index *index, const struct station_entry *entry)
{
	assert(index->count < index->limit);
	index->at[index->count] = *entry;
	index->count++;
	if (entry->station.imsi)
		index->has_imsis = true;
	for (enum station_key key = 0; key < STATION_KEY_COUNT; key++) {
		struct station_search place = station_index_search(index, key, entry);

		if (!place.index)
			continue;
		while (index->slots[key][place.slot])
			place.slot = slot_after(index, place.slot);
		index->slots[key][place.slot] = place.tag | (uint32_t)index->count;
	}
}

const struct station_entry *station_search_next(struct station_search *search)
{
	const struct station_index *index = search->index;

	while (index && index->slots[search->key][search->slot]) {
		uint32_t slot = index->slots[search->key][search->slot];
		const struct station_entry *entry = &index->at[(slot & POSITION_MASK) - 1];

		search->slot = slot_after(index, search->slot);
		if ((slot & ~POSITION_MASK) == search->tag &&
		    is_same(entry, search->like, search->key))
			return entry;
	}
	return NULL;
}

const struct station_entry *station_index_clash(const struct station_index *index,
						enum station_key key,
						const struct station_entry *like, unsigned allowed)
{
	struct station_search search = station_index_search(index, key, like);
	const struct station_entry *first = station_search_next(&search);

	for (unsigned count = 1; first && count < allowed; count++)
		if (!station_search_next(&search))
			return NULL;
	return first;
}

/* A device may be listed on several accesses, and a subscriber may have several devices. */
static bool is_same_subscriber(const struct station_entry *a, const struct station_entry *b)
{
	if (a->station.nai && b->station.nai)
		return is_same(a, b, BY_NAI);
	return mac_equal(a->station.mac, b->station.mac);
}

static const struct station_entry *find_rival(const struct station_index *index,
					      enum station_key key,
					      const struct station_entry *probe,
					      const struct station_entry *like)
{
	struct station_search search = station_index_search(index, key, probe);
	const struct station_entry *found = station_search_next(&search);

	while (found && is_same_subscriber(found, like))
		found = station_search_next(&search);
	return found;
}

const struct station_entry *station_index_imsi_rival(const struct station_index *index,
						     const struct station_entry *like)
{
	char imsi[IMSI_MAX + 1];
	const struct station_entry probe = { .station = { .nai = imsi, .imsi = imsi } };
	const struct station_entry *rival;

	/* Most large files have IMSIs only in names, and two such names are one subscriber. */
	if (!like->station.imsi && !index->has_imsis)
		return NULL;
	text_copy(imsi, sizeof(imsi), station_conf_imsi(&like->station));
	rival = find_rival(index, BY_IMSI, &probe, like);
	if (!rival && like->station.imsi)
		rival = find_rival(index, BY_NAI, &probe, like);
	return rival;
}
