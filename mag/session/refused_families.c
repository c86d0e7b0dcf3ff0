/*
 * Address families that a PDN-GW has said a subscriber may not have on an APN. They are not asked
 * for again until an operator acts (RFC 5844 3.2.3.2), so this outlives the station.
 *
 * Each subscriber and APN has one place in the table, and a later refusal that needs it takes it.
 */
#include "mag/session/private.h"

/* Two hashes of 32 bits with secret seeds, so that no subscriber can aim at another's tag. */
uint64_t subscriber_tag(const struct mag *mag, const struct station *station, const struct apn *apn)
{
	uint64_t seed = mag->by_nai.seed ^ table_hash(&mag->by_mac, bytes_str(apn->conf->name));
	uint64_t high = table_hash(&(struct table){ .seed = seed }, bytes_str(station->nai));
	uint64_t low = table_hash(&(struct table){ .seed = ~seed }, bytes_str(station->nai));

	return high << 32 | low;
}

void refused_families_add(struct mag *mag, const struct connection *c, enum pdn_type family)
{
	uint64_t tag = subscriber_tag(mag, c->station, c->apn);
	struct refused_families *entry = &mag->refused_families[tag % REFUSED_FAMILIES_MAX];

	if (entry->tag != tag)
		*entry = (struct refused_families){ .tag = tag };
	entry->families |= family;
	mag->has_refused_families = true;
}

enum pdn_type refused_families_of(const struct mag *mag, const struct station *station,
				  const struct apn *apn)
{
	const struct refused_families *entry;
	uint64_t tag;

	if (!mag->has_refused_families) /* as is usual, which spares each attach the hashing */
		return 0;
	tag = subscriber_tag(mag, station, apn);
	entry = &mag->refused_families[tag % REFUSED_FAMILIES_MAX];
	return entry->tag == tag ? entry->families : 0;
}

void refused_families_clear(struct mag *mag, const struct station *station, const struct apn *apn)
{
	struct refused_families *entry;
	uint64_t tag;

	if (!station->nai)
		return;
	tag = subscriber_tag(mag, station, apn);
	entry = &mag->refused_families[tag % REFUSED_FAMILIES_MAX];
	if (entry->tag == tag)
		entry->families = 0;
}

void refused_families_clear_all(struct mag *mag)
{
	if (mag->has_refused_families)
		memset(mag->refused_families, 0, sizeof(mag->refused_families));
	mag->has_refused_families = false;
}
