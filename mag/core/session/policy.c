/* Where a station is admitted, which APNs it may use, and which gateway takes a connection. */
#include "mag/core/session/session.h"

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
	struct entitlement e = { 0 };

	if (!station->access || station->access->retired)
		return e;
	e.policy = access_policy(station->access->conf, station->link.vlan, ssid_of(station));
	e.listed = listing_under(station, &e.policy);
	return e;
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
	default:
		return false;
	}
}

/* The AAA server's APN is a choice among tunnels, so it does not count where there is none. */
static const char *subscribed_apn(const struct station *station, const struct entitlement *e)
{
	if (!station->profile || e->policy.offload == OFFLOAD_ALWAYS)
		return NULL;
	return station->profile->apn;
}

bool policy_allows(const struct mag *mag, const struct station *station, const struct apn *apn)
{
	struct entitlement e = entitlement_of(station);
	const char *subscribed = subscribed_apn(station, &e);

	if (subscribed && station->profile->only_this_apn && !apn_same(subscribed, apn->conf->name))
		return false;
	return !apn->retired && policy_permits_apn(mag->conf, &e.policy, e.listed,
						   (size_t)(apn->conf - mag->conf->apns.at));
}

struct apn *policy_find_apn(struct mag *mag, const struct station *station, const char *name,
			    struct reason *refusal)
{
	struct entitlement e = entitlement_of(station);
	size_t index;

	if (!name)
		name = subscribed_apn(station, &e);
	if (!name && policy_default_apn(mag->conf, &e.policy, e.listed, &index))
		return mag->apns[index];
	*refusal = name ? BECAUSE(apn_unknown) : BECAUSE(apn_forbidden);
	for (size_t i = 0; name && i < mag->conf->apns.count; i++) {
		if (!apn_same(name, mag->apns[i]->conf->name))
			continue;
		if (policy_allows(mag, station, mag->apns[i]))
			return mag->apns[i];
		*refusal = BECAUSE(apn_forbidden);
	}
	return NULL;
}

static bool is_default(struct mag *mag, const struct connection *c)
{
	struct reason ignored;
	const struct apn *apn = policy_find_apn(mag, c->station, NULL, &ignored);

	return apn && apn == c->apn;
}

/* DHCPv4 has the last word, because a DHCPv6 client never says that it has given a name up. */
static bool is_chosen_by_name(const struct connection *c)
{
	return c->b.client4 ? c->b.named & PDN_IPV4 : c->b.named != 0;
}

/* Nobody chose its APN by name, so it was the default wherever the station was before. */
static bool is_former_default(struct mag *mag, const struct connection *c)
{
	const struct access *access = c->station->access;

	if (!access || !access->conf->policies.count || is_chosen_by_name(c) ||
	    !connection_is_live(c))
		return false;
	return !is_default(mag, c);
}

struct reason policy_objection(struct mag *mag, const struct connection *c)
{
	if (c->b.by_operator)
		return BECAUSE(none);
	if (!policy_allows(mag, c->station, c->apn))
		return BECAUSE(apn_forbidden);
	return is_former_default(mag, c) ? BECAUSE(policy_changed) : BECAUSE(none);
}

void policy_enforce(struct mag *mag, struct station *station)
{
	CONNECTIONS_FOREACH(c, station) {
		struct reason objection = policy_objection(mag, c);

		/* The reload that has retired an APN ends its connections, and says so. */
		if (objection.cause != WHY_none && !c->apn->retired)
			connection_end(mag, c, objection);
	}
}

struct apn *policy_find_offload(struct mag *mag, const struct station *station,
				struct reason *refusal)
{
	for (size_t i = 0; i < mag->conf->apns.count; i++)
		if (mag->apns[i]->conf->offload.interface &&
		    policy_allows(mag, station, mag->apns[i]))
			return mag->apns[i];
	*refusal = BECAUSE(offload_forbidden);
	return NULL;
}

struct access *policy_access_named(struct mag *mag, const char *name)
{
	for (struct access *access = mag->accesses; access < mag->accesses + DP_PORTS_MAX; access++)
		if (!access->retired && strcasecmp(access->conf->name, name) == 0)
			return access;
	return NULL;
}

struct gateway *policy_gateway_at(struct mag *mag, const struct ipaddr *address)
{
	struct gateway *gateway;

	for (size_t cursor = 0; (gateway = mag_next_gateway(mag, &cursor));)
		if (ipaddr_equal(&gateway->conf->address, address))
			return gateway;
	return NULL;
}

/*
 * Each gateway draws `weight` numbers from the NAI and its address or host name, and the highest
 * wins. So every magd picks the same PDN-GW for a subscriber, which a handover between them depends
 * on.
 */
static uint64_t best_draw(const struct gateway_conf *conf, const char *nai)
{
	struct table unseeded = { 0 };
	struct bytes place = conf->host ? bytes_str(conf->host) : ipaddr_bytes(&conf->address);
	struct rng rng = { (uint64_t)table_hash(&unseeded, bytes_str(nai)) << 32 |
			   table_hash(&unseeded, place) };
	uint64_t best = 0;

	for (uint32_t i = 0; i < conf->weight; i++) {
		uint64_t draw = rng_next(&rng);

		best = MAX(best, draw);
	}
	return best;
}

static bool is_better(const struct gateway *a, const struct gateway *b, const char *nai)
{
	if (gateway_is_unresolved(a) != gateway_is_unresolved(b))
		return gateway_is_unresolved(b);
	if (a->down != b->down)
		return b->down;
	if (a->conf->priority != b->conf->priority)
		return a->conf->priority < b->conf->priority;
	return best_draw(a->conf, nai) > best_draw(b->conf, nai);
}

struct gateway *policy_choose_gateway(struct mag *mag, const struct connection *c,
				      const struct gateway *except)
{
	const struct profile *profile = c->station->profile;
	struct gateway *best = NULL;

	if (c->apn->retired)
		return NULL;
	if (profile && profile->lma.family) {
		best = policy_gateway_at(mag, &profile->lma);
		return best == except ? NULL : best;
	}
	FOR_EACH(ref, c->apn->conf->gateways) {
		struct gateway *gateway = mag_gateway(mag, *ref);

		/* Only a new connection can wait for a host name's first answer. */
		if (except && !gateway_has_address(gateway))
			continue;
		if (gateway != except && (!best || is_better(gateway, best, c->station->nai)))
			best = gateway;
	}
	return best;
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

void policy_static_addresses(struct mag *mag, struct connection *c)
{
	const struct station_conf *listed = station_listing(c->station);
	const struct profile *profile = c->station->profile;

	if ((!listed && !profile) || !is_default(mag, c))
		return;
	/* A policy may have put it on an APN other than the one that its addresses are from. */
	if (listed && listed->apns.count && mag->apns[listed->apns.at[0]] != c->apn)
		listed = NULL;
	if (listed && !owns_listed_addresses(mag, c->station, listed))
		listed = NULL;
	if (profile && profile->apn && !apn_same(profile->apn, c->apn->conf->name))
		profile = NULL;
	c->b.ipv4 = listed ? listed->ipv4 : 0;
	c->b.hnp = listed ? listed->ipv6_prefix.addr.v6 : in6addr_any;
	if (profile && profile->ipv4)
		c->b.ipv4 = profile->ipv4;
	if (profile && !ip6_is_zero(&profile->prefix))
		c->b.hnp = profile->prefix;
	c->b.hnp_len = ip6_is_zero(&c->b.hnp) ? 0 : 64;
}
