#include "conf/mag/policy.h"

static const struct policy_conf *policy_of_vlan(const struct access_conf *access, unsigned vlan)
{
	FOR_EACH(policy, access->policies)
		if (vlan_set_has(&policy->vlans, vlan))
			return policy;
	return NULL;
}

static const struct policy_conf *policy_of_ssid(const struct access_conf *access, const char *ssid)
{
	if (!ssid)
		return NULL;
	FOR_EACH(policy, access->policies)
		FOR_EACH(named, policy->ssids)
			if (strcmp(*named, ssid) == 0)
				return policy;
	return NULL;
}

static enum admit_kind admit_under(const struct access_conf *access,
				   const struct policy_conf *policy)
{
	return policy->admit ? policy->admit : access->admit;
}

enum admit_kind access_admit_on(const struct access_conf *access, unsigned vlan)
{
	const struct policy_conf *policy = policy_of_vlan(access, vlan);

	return policy ? admit_under(access, policy) : access->admit;
}

enum ssid_rule access_ssid_rule(const struct access_conf *access, const char *ssid)
{
	const struct policy_conf *policy = policy_of_ssid(access, ssid);

	if (!policy || !policy->admit)
		return access->admit_by_mac ? SSID_ADMITS_BY_MAC : SSID_NEEDS_LOGIN;
	if (policy->admit == ADMIT_NONE)
		return SSID_REFUSED;
	if (!admit_is_by_mac(policy->admit))
		return SSID_NEEDS_LOGIN;
	if (policy->vlans.count)
		return SSID_LEFT_TO_VLANS;
	return policy->admit == ADMIT_OPEN ? SSID_ADMITS_BY_MAC : SSID_ADMITS_LISTED;
}

bool access_names_ssid(const struct access_conf *access, const char *ssid)
{
	return policy_of_ssid(access, ssid) != NULL;
}

bool access_uses(const struct access_conf *access, enum admit_kind admit)
{
	return access->admits_in_use & 1U << admit;
}

bool access_has_logins(const struct access_conf *access)
{
	return access_uses(access, ADMIT_HOSTAPD) || access_uses(access, ADMIT_RADIUS);
}

bool access_has_listed(const struct access_conf *access)
{
	FOR_EACH(policy, access->policies)
		if (policy->admit == ADMIT_LISTED)
			return true;
	return access->admit == ADMIT_LISTED;
}

static const char *realm_under(const struct access_conf *access, const struct policy_conf *policy)
{
	if (policy->realm)
		return policy->realm;
	return access->realm ? access->realm : "";
}

static bool admits_any_mac_under(const struct access_conf *access, const struct policy_conf *policy)
{
	enum admit_kind admit = admit_under(access, policy);

	return admit == ADMIT_OPEN || (admit == ADMIT_HOSTAPD && access->admit_by_mac);
}

/* The access's own settings count too, as a policy that changes nothing. */
static bool is_open_in_realm(const struct access_conf *access, const char *realm)
{
	const struct policy_conf none = { 0 };

	FOR_EACH(policy, access->policies)
		if (admits_any_mac_under(access, policy) &&
		    strcasecmp(realm_under(access, policy), realm) == 0)
			return true;
	return admits_any_mac_under(access, &none) &&
	       strcasecmp(realm_under(access, &none), realm) == 0;
}

bool access_shares_listed_realm(const struct access_conf *access)
{
	const struct policy_conf none = { 0 };

	FOR_EACH(policy, access->policies) {
		enum admit_kind admit = admit_under(access, policy);

		if (admit == ADMIT_LISTED && is_open_in_realm(access, realm_under(access, policy)))
			return true;
	}
	return access->admit == ADMIT_LISTED &&
	       is_open_in_realm(access, realm_under(access, &none));
}

uint16_t access_first_vlan(const struct access_conf *access, enum admit_kind admit)
{
	FOR_EACH(vlan, access->vlans)
		if (access_admit_on(access, *vlan) == admit)
			return *vlan;
	return access->vlans.count ? access->vlans.at[0] : 0;
}

/*
 * Where an open VLAN has stricter ones beside it, the listing is meant for those. Otherwise anyone
 * could copy a listed MAC there, and be registered as its subscriber.
 */
static bool uses_listing(const struct access_conf *access, const struct policy *policy)
{
	if (policy->admit != ADMIT_OPEN)
		return policy->admit == ADMIT_LISTED || policy->ssid_rule == SSID_ADMITS_LISTED;
	return !access_uses(access, ADMIT_LISTED) && !access_has_logins(access);
}

static void apply(struct policy *policy, const struct policy_conf *changes)
{
	if (!changes)
		return;
	if (changes->realm)
		policy->realm = changes->realm;
	if (changes->offload)
		policy->offload = changes->offload;
	if (changes->apns.count) {
		policy->apns = changes->apns;
		policy->limits_listed = true;
	}
}

struct policy access_policy(const struct access_conf *access, unsigned vlan, const char *ssid)
{
	struct policy policy = {
		.admit = access_admit_on(access, vlan),
		.ssid_rule = access_ssid_rule(access, ssid),
		.realm = access->realm,
		.apns = access->apns,
		.offload = OFFLOAD_ALLOWED,
	};

	policy.uses_listing = uses_listing(access, &policy);
	apply(&policy, policy_of_vlan(access, vlan));
	apply(&policy, policy_of_ssid(access, ssid));
	return policy;
}

/* An empty list allows every APN. */
static bool is_among(struct conf_refs apns, size_t apn)
{
	FOR_EACH(ref, apns)
		if (*ref == apn)
			return true;
	return apns.count == 0;
}

static bool is_within_limits(const struct mag_conf *conf, const struct policy *policy, size_t apn)
{
	bool is_offloaded = conf->apns.at[apn].offload.interface != NULL;

	if (is_offloaded && policy->offload == OFFLOAD_NEVER)
		return false;
	if (!is_offloaded && policy->offload == OFFLOAD_ALWAYS)
		return false;
	return !policy->limits_listed || is_among(policy->apns, apn);
}

/*
 * A station's own list comes first. If a policy rules out all of that and says what to use instead,
 * the station gets what everyone there gets. `offload: never` alone opens no other APN to it.
 */
static struct conf_refs candidates(const struct mag_conf *conf, const struct policy *policy,
				   const struct station_conf *listed)
{
	if (!listed || !listed->apns.count)
		return policy->apns;
	FOR_EACH(ref, listed->apns)
		if (is_within_limits(conf, policy, *ref))
			return listed->apns;
	if (policy->limits_listed || policy->offload == OFFLOAD_ALWAYS)
		return policy->apns;
	return listed->apns;
}

bool policy_permits_apn(const struct mag_conf *conf, const struct policy *policy,
			const struct station_conf *listed, size_t apn)
{
	return is_within_limits(conf, policy, apn) &&
	       is_among(candidates(conf, policy, listed), apn);
}

bool policy_default_apn(const struct mag_conf *conf, const struct policy *policy,
			const struct station_conf *listed, size_t *apn)
{
	struct conf_refs apns = candidates(conf, policy, listed);
	size_t count = apns.count ? apns.count : conf->apns.count;

	for (size_t i = 0; i < count; i++) {
		*apn = apns.count ? apns.at[i] : i;
		if (is_within_limits(conf, policy, *apn))
			return true;
	}
	return false;
}
