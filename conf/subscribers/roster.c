#include "conf/subscribers/roster.h"

#include <ctype.h>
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

#define SIM_REALM_END "000.3gppnetwork.org" /* the digits are the MCC */
#define MCC_DIGITS 3
#define METHOD_DIGITS "016" /* AKA, SIM and AKA' (TS 23.003 14.3, 19.3.2) */

/*
 * A SIM goes by its IMSI, since its name differs with the EAP method and with where the MNC is
 * taken to end. Any other name stays whole.
 */
static struct bytes subscriber_in(const char *nai)
{
	struct bytes whole = bytes_str(nai);
	size_t digits = strspn(nai, "0123456789");
	const char *mcc;

	if (nai[digits] != '@' || digits <= MCC_DIGITS ||
	    whole.len - digits < sizeof(SIM_REALM_END))
		return whole;
	mcc = nai + whole.len - strlen(SIM_REALM_END);
	if (strcasecmp(mcc + MCC_DIGITS, &SIM_REALM_END[MCC_DIGITS]) != 0)
		return whole;
	if (digits <= IMSI_MAX && strncmp(nai, mcc, MCC_DIGITS) == 0)
		return bytes_of(nai, digits);
	if (strchr(METHOD_DIGITS, nai[0]) && strncmp(nai + 1, mcc, MCC_DIGITS) == 0)
		return bytes_of(nai + 1, digits - 1);
	return whole;
}

/* Empty if the entry has no such key. */
static struct bytes key_of(const struct roster_entry *entry, enum roster_key key)
{
	const struct station_conf *station = &entry->station;

	if (key == BY_MAC && !mac_is_zero(station->mac))
		return bytes_of(&station->mac, sizeof(station->mac));
	if (key == BY_NAI && station->nai)
		return subscriber_in(station->nai);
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
static bool is_same(const struct roster_entry *a, const struct roster_entry *b, enum roster_key key)
{
	struct bytes one = key_of(a, key);
	struct bytes other = key_of(b, key);

	if (key == BY_NAI)
		return one.len == other.len &&
		       strncasecmp((const char *)one.at, (const char *)other.at, one.len) == 0;
	return bytes_equal(one, other) && (key == BY_MAC || a->apn == b->apn);
}

/* The hash has no seed, because only the operator adds entries. */
static uint32_t hash_of(struct bytes value, enum roster_key key)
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

static size_t slot_after(const struct roster *roster, size_t slot)
{
	return slot + 1 == roster->slot_count ? 0 : slot + 1;
}

struct roster_search roster_search(const struct roster *roster, enum roster_key key,
				   const struct roster_entry *like)
{
	struct bytes value = key_of(like, key);
	uint32_t hash;

	if (value.len == 0)
		return (struct roster_search){ 0 };
	hash = hash_of(value, key);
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
