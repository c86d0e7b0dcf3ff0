/*
 * Copies of each station and connection are pointed at a shadow of the gateway that has the new
 * configuration. They are then put to the same questions as in a reload's review.
 */
#include "mag/core/preview.h"

#include <stdlib.h>

#include "mag/core/dns.h"
#include "mag/core/session/session.h"

struct preview {
	struct mag shadow; /* only its `conf` and `apns` are filled in */
	struct apn apns[MAG_APNS_MAX];
	struct access accesses[MAG_ACCESS_MAX];
	struct preview_result result;
};

/* The datapath knows an access by its interface, and has one for Ethernet over GRE. */
static struct access *successor_of_access(struct preview *p, const struct access *access)
{
	const char *was = access->conf->interface;

	for (size_t i = 0; i < p->shadow.conf->access.count; i++) {
		const char *is = p->accesses[i].conf->interface;

		if (was && is ? strcmp(was, is) == 0 : was == is)
			return &p->accesses[i];
	}
	return NULL;
}

static struct apn *successor_of_apn(struct preview *p, const struct apn *apn)
{
	for (size_t i = 0; i < p->shadow.conf->apns.count; i++)
		if (apn_keeps_connections(apn->conf, p->apns[i].conf))
			return &p->apns[i];
	return NULL;
}

/* Among the gateways of the copy's APN. */
static const struct gateway_conf *successor_of_gateway(const struct preview *p,
						       const struct connection *copy)
{
	const struct gateway_conf *was = copy->gateway->conf;

	FOR_EACH(ref, copy->apn->conf->gateways) {
		const struct gateway_conf *is = &p->shadow.conf->gateways.at[*ref];

		if (strcasecmp(is->name, was->name) == 0 ||
		    ipaddr_equal(&is->address, &was->address))
			return is;
	}
	return NULL;
}

/* Only its static addresses are filled in. */
static struct binding static_addresses_of(struct mag *mag, const struct connection *c)
{
	struct connection trial = { .station = c->station, .apn = c->apn };

	policy_static_addresses(mag, &trial);
	return trial.b;
}

static enum reload_effect what_it_keeps(struct mag *mag, const struct connection *c,
					const struct connection *copy)
{
	struct binding was = static_addresses_of(mag, c);
	struct binding is = static_addresses_of(&mag->preview->shadow, copy);
	const struct gateway_conf *gateway;

	if (was.ipv4 != is.ipv4 || !ip6_equal(&was.hnp, &is.hnp))
		return KEEPS_STATIC_ADDRESS;
	if (c->apn->conf->pdn_type != copy->apn->conf->pdn_type)
		return KEEPS_PDN_TYPE;
	if (!c->gateway)
		return NO_EFFECT;
	gateway = successor_of_gateway(mag->preview, copy);
	if (!gateway) /* unless the AAA server chose it */
		return c->station->profile && c->station->profile->lma.family ? NO_EFFECT
									      : KEEPS_GATEWAY;
	return gateway->encapsulation != c->gateway->conf->encapsulation ? KEEPS_ENCAPSULATION
									 : NO_EFFECT;
}

static enum reload_effect effect_on(struct mag *mag, const struct connection *c)
{
	struct preview *p = mag->preview;
	struct station station = *c->station;
	struct connection copy = *c;

	copy.station = &station;
	copy.apn = successor_of_apn(p, c->apn);
	if (c->station->access) {
		station.access = successor_of_access(p, c->station->access);
		if (!station.access)
			return ENDS_WITH_ACCESS;
	}
	if (!is_still_admitted(&station))
		return ENDS_WITH_ADMISSION;
	if (!copy.apn)
		return ENDS_WITH_APN;
	if (c->gateway && !mag_gateway_survives(c->gateway, p->shadow.conf))
		return ENDS_WITH_GATEWAY;
	if (policy_objection(&p->shadow, &copy).cause != WHY_none)
		return ENDS_BY_POLICY;
	return what_it_keeps(mag, c, &copy);
}

static void count(struct affected *affected, struct mac mac)
{
	if (affected->count < PREVIEW_EXAMPLES)
		affected->examples[affected->count] = mac;
	affected->count++;
}

static bool visit(struct mag *mag, struct sweep *sweep UNUSED, struct station *station)
{
	CONNECTIONS_FOREACH(c, station) {
		enum reload_effect effect;

		if (!mag->preview || c->state != STATE_BOUND)
			continue;
		mag->preview->result.bound++;
		effect = effect_on(mag, c);
		if (effect != NO_EFFECT)
			count(&mag->preview->result.by_effect[effect], station->mac);
	}
	return true;
}

bool mag_preview_begin(struct mag *mag, const struct mag_conf *conf)
{
	struct preview *p = calloc(1, sizeof(*p));

	if (!p)
		return false;
	p->shadow.conf = conf;
	for (size_t i = 0; i < conf->apns.count; i++) {
		p->apns[i].conf = &conf->apns.at[i];
		p->shadow.apns[i] = &p->apns[i];
	}
	for (size_t i = 0; i < conf->access.count; i++)
		p->accesses[i].conf = &conf->access.at[i];
	mag->preview = p;
	sweep_start(mag, (struct sweep){ .visit = visit });
	return true;
}

const struct preview_result *mag_preview_result(const struct mag *mag)
{
	return mag->preview && !sweep_is_running(mag, visit) ? &mag->preview->result : NULL;
}

void mag_preview_end(struct mag *mag)
{
	free(mag->preview);
	mag->preview = NULL;
}
