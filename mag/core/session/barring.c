/*
 * Address families that a PDN-GW has said a subscriber may not have on an APN. They are not asked
 * for again until an operator acts (RFC 5844 3.2.3.2), so this outlives the station.
 */
#include "mag/core/session/session.h"

uint64_t subscriber_tag(const struct mag *mag, const char *nai, const struct apn *apn)
{
	struct table salted = { .seed = mag->by_nai.seed ^
					table_hash(&mag->by_mac, bytes_str(apn->conf->name)) };
	uint64_t tag = table_hash(&salted, bytes_str(nai));

	salted.seed = ~salted.seed;
	return tag << 32 | table_hash(&salted, bytes_str(nai));
}

void barring_add(struct mag *mag, const struct connection *c, enum pdn_type family)
{
	uint64_t tag = subscriber_tag(mag, c->station->nai, c->apn);
	struct barring *entry = &mag->barrings[tag % BARRINGS_MAX];

	if (entry->tag != tag)
		*entry = (struct barring){ tag };
	entry->families |= family;
	mag->has_barrings = true;
}

enum pdn_type barring_of(const struct mag *mag, const struct connection *c)
{
	uint64_t tag = mag->has_barrings ? subscriber_tag(mag, c->station->nai, c->apn) : 0;
	const struct barring *entry = &mag->barrings[tag % BARRINGS_MAX];

	return entry->tag == tag ? entry->families : 0;
}

void barring_lift(struct mag *mag, const struct station *station, const struct apn *apn)
{
	uint64_t tag = station->nai ? subscriber_tag(mag, station->nai, apn) : 0;

	if (mag->barrings[tag % BARRINGS_MAX].tag == tag)
		mag->barrings[tag % BARRINGS_MAX].families = 0;
}

void barring_lift_all(struct mag *mag)
{
	if (mag->has_barrings)
		memset(mag->barrings, 0, sizeof(mag->barrings));
	mag->has_barrings = false;
}
