/* Where a station is admitted, which APNs it may use there, and its static addresses on them. */
#include "mag/session/private.h"

/* All that the configuration says of one station. */
struct entitlement {
	struct policy policy;
	const struct station_conf *listed;
};

static const char *ssid_of(const struct station *station)
{
	return station->profile ? station->profile->ssid : NULL;
}

static const struct station_conf *listing_under(const struct station *station,
						const struct policy *policy)
{
	const struct access_conf *access = station->access->conf;

	/* One who has logged in is found by name, so that another's MAC gains it nothing. */
	if (policy->uses_listing && !station_has_login(station))
		return access_find_station(access, station->mac);
	if (station_has_login(station) || station->admission == ADMISSION_OPERATOR)
		return access_find_subscriber(access, station->nai, station->mac);
	return NULL;
}

const struct station_conf *station_listing(const struct station *station)
{
	struct policy policy;

	if (!station->access)
		return NULL;
	policy = access_policy(station->access->conf, station->link.vlan, ssid_of(station));
	return listing_under(station, &policy);
}

/* Nothing limits a station until it is known where it is. */
static struct entitlement entitlement_of(const struct station *station)
{
	struct entitlement entitled = { 0 };

	if (!station->access || station->access->retired)
		return entitled;
	entitled.policy =
		access_policy(station->access->conf, station->link.vlan, ssid_of(station));
	entitled.listed = listing_under(station, &entitled.policy);
	return entitled;
}

static bool ssid_admits(const struct station *station, const struct access_conf *access)
{
	switch (access_ssid_rule(access, ssid_of(station))) {
	case SSID_NEEDS_LOGIN:
		return station_has_login(station);
	case SSID_ADMITS_BY_MAC:
		return true;
	case SSID_ADMITS_LISTED:
		return access_find_station(access, station->mac) != NULL;
	default:
		return false;
	}
}

bool policy_admits(const struct station *station, const struct access_conf *access, unsigned vlan)
{
	enum admit_kind admit = access_admit_on(access, vlan);
	struct nai_text nai;

	switch (station->admission) {
	case ADMISSION_CONFIG:
		return configured_identity_on(access, vlan, station->mac, &nai) &&
		       strcmp(nai.s, station->nai) == 0;
	case ADMISSION_HOSTAPD:
		return admit == ADMIT_HOSTAPD && ssid_admits(station, access);
	case ADMISSION_RADIUS:
		return admit == ADMIT_RADIUS && ssid_admits(station, access);
	case ADMISSION_OPERATOR:
		/* The operator chose the access, and not a VLAN of it that anyone may join. */
		return admit != ADMIT_NONE && (admit != ADMIT_OPEN || access->admit == ADMIT_OPEN);
	case ADMISSION_MME:
		return access_is_s11(access);
	default:
		return false;
	}
}

/* The AAA server's APN is a choice among tunnels, so it does not count where there is none. */
static const char *subscribed_apn(const struct station *station, const struct entitlement *entitled)
{
	if (!station->profile || entitled->policy.offload == OFFLOAD_ALWAYS)
		return NULL;
	return station->profile->apn;
}

static bool allows_apn(const struct mag *mag, const struct station *station, const struct apn *apn)
{
	struct entitlement entitled = entitlement_of(station);
	const char *subscribed = subscribed_apn(station, &entitled);

	if (subscribed && station->profile->only_this_apn && !apn_same(subscribed, apn->conf->name))
		return false;
	if (station_is_ue(station) && !apn->retired && !apn_can_serve_ues(mag->conf, apn->conf))
		return false;
	return !apn->retired && policy_permits_apn(mag->conf, &entitled.policy, entitled.listed,
						   (size_t)(apn->conf - mag->conf->apns.at));
}

static const struct apn *find_named_apn(const struct mag *mag, const struct station *station,
					const char *name, struct reason *refusal)
{
	*refusal = BECAUSE(apn_unknown);
	/* Several may match, since the operator identifier at the end of a name does not count. */
	for (size_t i = 0; i < mag->conf->apns.count; i++) {
		if (!apn_same(name, mag->apns[i]->conf->name))
			continue;
		if (allows_apn(mag, station, mag->apns[i]))
			return mag->apns[i];
		*refusal = BECAUSE(apn_forbidden);
	}
	return NULL;
}

const struct apn *policy_find_apn(const struct mag *mag, const struct station *station,
				  const char *name, struct reason *refusal)
{
	struct entitlement entitled = entitlement_of(station);
	size_t index;

	if (!name)
		name = subscribed_apn(station, &entitled);
	if (name)
		return find_named_apn(mag, station, name, refusal);
	if (policy_default_apn(mag->conf, &entitled.policy, entitled.listed, &index))
		return mag->apns[index];
	*refusal = BECAUSE(apn_forbidden);
	return NULL;
}

static bool is_default(const struct mag *mag, const struct station *station, const struct apn *apn)
{
	struct reason ignored;

	return policy_find_apn(mag, station, NULL, &ignored) == apn;
}

/* Nobody chose its APN by name, so it was the default wherever the station was before. */
static bool is_former_default(const struct mag *mag, const struct connection *c)
{
	const struct access *access = c->station->access;

	if (!access || !access->conf->policies.count || !connection_is_live(c))
		return false;
	return connection_apn_choice(mag, c) != APN_NAMED && !is_default(mag, c->station, c->apn);
}

struct reason policy_objection(const struct mag *mag, const struct connection *c)
{
	if (c->by_operator)
		return BECAUSE(none);
	if (!allows_apn(mag, c->station, c->apn))
		return BECAUSE(apn_forbidden);
	return is_former_default(mag, c) ? BECAUSE(policy_changed) : BECAUSE(none);
}

void policy_enforce(struct mag *mag, const struct station *station)
{
	CONNECTIONS_FOREACH(c, station) {
		struct reason objection = policy_objection(mag, c);

		/* The reload that has retired an APN ends its connections, and says so. */
		if (objection.cause != WHY_none && !c->apn->retired)
			connection_end(mag, c, objection);
	}
}

const struct apn *policy_find_offload(const struct mag *mag, const struct station *station,
				      struct reason *refusal)
{
	for (size_t i = 0; i < mag->conf->apns.count; i++)
		if (mag->apns[i]->conf->offload.interface && allows_apn(mag, station, mag->apns[i]))
			return mag->apns[i];
	*refusal = BECAUSE(offload_forbidden);
	return NULL;
}

/* Of a subscriber's several devices, only one can have the addresses of a row. */
static bool owns_listed_addresses(const struct mag *mag, const struct station *station,
				  const struct station_conf *listed)
{
	if (mag->conf->identity.devices_per_subscriber == 1)
		return true;
	if (mac_is_zero(listed->mac))
		return station->device == 0;
	return mac_equal(listed->mac, station->mac);
}

/* NULL unless the station's listing has addresses for it on this APN. */
static const struct station_conf *listing_on(const struct mag *mag, const struct station *station,
					     const struct apn *apn)
{
	const struct station_conf *listed = station_listing(station);

	if (!listed || !owns_listed_addresses(mag, station, listed))
		return NULL;
	/* A policy may have put it on an APN other than the one that its addresses are from. */
	if (listed->apns.count && mag->apns[listed->apns.at[0]] != apn)
		return NULL;
	return listed;
}

/* The same for what the AAA server has said. */
static const struct profile *profile_on(const struct station *station, const struct apn *apn)
{
	const struct profile *profile = station->profile;

	if (profile && profile->apn && !apn_same(profile->apn, apn->conf->name))
		return NULL;
	return profile;
}

struct wanted_addresses
policy_static_addresses(const struct mag *mag, const struct station *station, const struct apn *apn)
{
	const struct station_conf *listed = listing_on(mag, station, apn);
	const struct profile *profile = profile_on(station, apn);
	struct wanted_addresses wanted = { 0 };

	/* Static addresses hold on the default APN alone. */
	if ((!listed && !profile) || !is_default(mag, station, apn))
		return wanted;
	if (listed) {
		wanted.ipv4 = listed->ipv4;
		wanted.prefix = listed->ipv6_prefix.addr.v6;
	}
	if (profile && profile->ipv4)
		wanted.ipv4 = profile->ipv4;
	if (profile && !ip6_is_zero(&profile->prefix))
		wanted.prefix = profile->prefix;
	if (!ip6_is_zero(&wanted.prefix))
		wanted.prefix_len = 64;
	return wanted;
}
