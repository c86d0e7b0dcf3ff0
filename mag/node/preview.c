/*
 * Copies of each station and connection are pointed at a shadow of the gateway that has the new
 * configuration. They are then put to the same questions as in a reload's review.
 */
#include "mag/node/preview.h"

#include <stdlib.h>

#include "mag/session/lifecycle.h"

struct preview {
	struct mag shadow; /* only its `conf`, `apns` and plug-ins are filled in */
	struct apn apns[MAG_APNS_MAX];
	struct access accesses[MAG_ACCESS_MAX];
	struct preview_result result;
};

/* The datapath knows an access by its interface or S1-U address, and has one for EoGRE. */
static bool is_same_port(const struct access_conf *was, const struct access_conf *is)
{
	if (was->interface && is->interface)
		return strcmp(was->interface, is->interface) == 0;
	return !was->interface && !is->interface &&
	       ipaddr_equal(&was->s11.user_plane.local_address, &is->s11.user_plane.local_address);
}

static struct access *successor_of_access(struct preview *preview, const struct access *access)
{
	for (size_t i = 0; i < preview->shadow.conf->access.count; i++)
		if (is_same_port(access->conf, preview->accesses[i].conf))
			return &preview->accesses[i];
	return NULL;
}

static struct apn *successor_of_apn(struct preview *preview, const struct apn *apn)
{
	for (size_t i = 0; i < preview->shadow.conf->apns.count; i++)
		if (apn_keeps_connections(apn->conf, preview->apns[i].conf))
			return &preview->apns[i];
	return NULL;
}

/* Among the gateways of the copy's APN. */
static const struct gateway_conf *successor_of_gateway(const struct preview *preview,
						       const struct connection *copy)
{
	const struct gateway_conf *was = copy->gateway->conf;

	FOR_EACH(ref, copy->apn->conf->gateways) {
		const struct gateway_conf *is = &preview->shadow.conf->gateways.at[*ref];

		if (strcasecmp(is->name, was->name) == 0 ||
		    ipaddr_equal(&is->address, &was->address))
			return is;
	}
	return NULL;
}

static bool has_other_static_addresses(const struct mag *mag, const struct connection *c,
				       const struct connection *copy)
{
	struct wanted_addresses was = policy_static_addresses(mag, c->station, c->apn);
	struct wanted_addresses is =
		policy_static_addresses(&mag->preview->shadow, copy->station, copy->apn);

	return was.ipv4 != is.ipv4 || !ip6_equal(&was.prefix, &is.prefix);
}

/* For a connection that goes on: the first setting that it would get only at its next attach. */
static enum reload_effect what_it_keeps(const struct mag *mag, const struct connection *c,
					const struct connection *copy)
{
	const struct profile *profile = c->station->profile;
	const struct gateway_conf *gateway;

	if (has_other_static_addresses(mag, c, copy))
		return KEEPS_STATIC_ADDRESS;
	if (c->apn->conf->pdn_type != copy->apn->conf->pdn_type)
		return KEEPS_PDN_TYPE;
	if (!c->gateway)
		return NO_EFFECT;
	gateway = successor_of_gateway(mag->preview, copy);
	if (!gateway) {
		bool is_chosen_by_aaa = profile && profile->lma.family;

		return is_chosen_by_aaa ? NO_EFFECT : KEEPS_GATEWAY;
	}
	if (gateway->encapsulation != c->gateway->conf->encapsulation)
		return KEEPS_ENCAPSULATION;
	return NO_EFFECT;
}

static enum reload_effect effect_on(struct mag *mag, const struct connection *c)
{
	struct preview *preview = mag->preview;
	struct station station = *c->station;
	struct connection copy = *c;

	copy.station = &station;
	copy.apn = successor_of_apn(preview, c->apn);
	if (c->station->access) {
		station.access = successor_of_access(preview, c->station->access);
		if (!station.access)
			return ENDS_WITH_ACCESS;
		if (!review_keeps_ue(mag, c->station, station.access->conf))
			return ENDS_WITH_ADMISSION;
	}
	if (!review_keeps_admission(&station))
		return ENDS_WITH_ADMISSION;
	if (!copy.apn)
		return ENDS_WITH_APN;
	if (c->gateway && !mag_gateway_survives(c->gateway, preview->shadow.conf))
		return ENDS_WITH_GATEWAY;
	if (c->gateway && !gateway_suits_apn(preview->shadow.conf, c->gateway, copy.apn->conf))
		return ENDS_WITH_GATEWAY;
	if (review_finds_outdated(&copy) ||
	    policy_objection(&preview->shadow, &copy).cause != WHY_none)
		return ENDS_BY_POLICY;
	return what_it_keeps(mag, c, &copy);
}

static void count(struct affected *affected, struct mac mac)
{
	if (affected->count < PREVIEW_EXAMPLES)
		affected->examples[affected->count] = mac;
	affected->count++;
}

static bool visit(struct mag *mag, const struct sweep *sweep UNUSED, const struct station *station)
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
	struct preview *preview = calloc(1, sizeof(*preview));

	if (!preview)
		return false;
	preview->shadow.conf = conf;
	memcpy(preview->shadow.access_plugins, mag->access_plugins, sizeof(mag->access_plugins));
	for (size_t i = 0; i < conf->apns.count; i++) {
		preview->apns[i].conf = &conf->apns.at[i];
		preview->shadow.apns[i] = &preview->apns[i];
	}
	for (size_t i = 0; i < conf->access.count; i++)
		preview->accesses[i].conf = &conf->access.at[i];
	mag->preview = preview;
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
