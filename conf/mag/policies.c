/* An access's `policies` list. policy.c says what they come to for a station. */
#include "conf/mag/policy.h"
#include "conf/mag/sections.h"

bool check_policy(struct conf *conf, void *section)
{
	struct policy_conf *policy = section;

	if (!policy->vlans.count && !policy->ssids.count)
		return conf_fail(conf, policy->vlans,
				 "missing; say where the policy holds, with vlans, ssids or both");
	if (policy->admit == ADMIT_NONE && (policy->realm || policy->apns.count || policy->offload))
		return conf_fail(conf, policy->admit,
				 "`none` serves nobody, so remove realm, apns and offload");
	return true;
}

static bool check_overlap(struct conf *conf, const struct policy_conf *policy,
			  const struct policy_conf *earlier)
{
	for (unsigned byte = 0; byte < sizeof(policy->vlans.bits); byte++) {
		unsigned shared = policy->vlans.bits[byte] & earlier->vlans.bits[byte];

		if (shared)
			return conf_fail(conf, policy->vlans,
					 "VLAN %u is in an earlier policy too; keep it in one",
					 byte * 8 + __builtin_ctz(shared));
	}
	FOR_EACH(ssid, policy->ssids)
		FOR_EACH(other, earlier->ssids)
			if (strcmp(*ssid, *other) == 0)
				return conf_fail(conf, policy->ssids,
						 "%s is in an earlier policy too; keep it in one",
						 *ssid);
	return true;
}

/* An SSID's policy can act only on what hostapd or RADIUS reports, since frames show no SSID. */
static bool check_ssids(struct conf *conf, const struct access_conf *access,
			const struct policy_conf *policy)
{
	if (!access_has_logins(access))
		return conf_fail(conf, policy->ssids,
				 "only hostapd and RADIUS tell a station's SSID, and this access "
				 "uses neither; name the SSID's vlans instead");
	if (policy->vlans.count || !policy->admit || policy->admit == ADMIT_NONE)
		return true;
	if (admit_is_by_mac(policy->admit) && !access_uses(access, ADMIT_HOSTAPD))
		return conf_fail(
			conf, policy->admit,
			"behind a controller, stations without a login need VLANs of their "
			"own; add vlans");
	if (!admit_is_by_mac(policy->admit) && !access_uses(access, policy->admit))
		return conf_fail(conf, policy->admit,
				 "no VLAN of this access admits in this way; add vlans");
	return true;
}

static bool check_some_apn_is_left(struct conf *conf, const struct access_conf *access,
				   const struct policy_conf *policy)
{
	struct policy alone = {
		.apns = policy->apns.count ? policy->apns : access->apns,
		.offload = policy->offload,
	};
	size_t apn;

	if (policy_default_apn(conf_root(conf), &alone, NULL, &apn))
		return true;
	return conf_fail(conf, policy->offload,
			 "leaves no APN here; allow one %s an offload section",
			 policy->offload == OFFLOAD_ALWAYS ? "with" : "without");
}

/* The access serves its own VLANs and those of its policies. */
static bool list_served_vlans(struct conf *conf, struct access_conf *access)
{
	struct vlan_set served = access->own_vlans;
	uint16_t *at;

	if (served.count == 0)
		vlan_set_add(&served, 0);
	FOR_EACH(policy, access->policies)
		for (unsigned vlan = 0; vlan <= VLAN_MAX; vlan++)
			if (vlan_set_has(&policy->vlans, vlan))
				vlan_set_add(&served, vlan);
	at = conf_alloc(conf, served.count * sizeof(*at));
	if (!at)
		return false;
	access->vlans = (struct dp_vlans){ .at = at, .count = served.count };
	/*
	 * The file's first VLAN stays first, since a station is taken to be there until it is
	 * heard.
	 */
	*at++ = served.first;
	for (unsigned vlan = 0; vlan <= VLAN_MAX; vlan++)
		if (vlan != served.first && vlan_set_has(&served, vlan))
			*at++ = (uint16_t)vlan;
	return true;
}

bool check_policies(struct conf *conf, struct access_conf *access)
{
	access->admits_in_use = 1U << access->admit;
	FOR_EACH(policy, access->policies)
		if (policy->admit && policy->vlans.count)
			access->admits_in_use |= 1U << policy->admit;
	FOR_EACH(policy, access->policies) {
		for (const struct policy_conf *earlier = access->policies.at; earlier < policy;
		     earlier++)
			if (!check_overlap(conf, policy, earlier))
				return false;
		if (policy->ssids.count && !check_ssids(conf, access, policy))
			return false;
		if (!check_some_apn_is_left(conf, access, policy))
			return false;
	}
	return list_served_vlans(conf, access);
}

/* clang-format off */
const struct conf_word admit_words[] = {
	{ .word = "open", .value = ADMIT_OPEN },
	{ .word = "listed", .value = ADMIT_LISTED },
	{ .word = "hostapd", .value = ADMIT_HOSTAPD },
	{ .word = "radius", .value = ADMIT_RADIUS },
	{ .word = "none", .value = ADMIT_NONE },
	{ 0 },
};

static const struct conf_word offload_words[] = {
	{ .word = "allowed", .value = OFFLOAD_ALLOWED },
	{ .word = "never", .value = OFFLOAD_NEVER },
	{ .word = "false", .value = OFFLOAD_NEVER },
	{ .word = "no", .value = OFFLOAD_NEVER },
	{ .word = "off", .value = OFFLOAD_NEVER },
	{ .word = "always", .value = OFFLOAD_ALWAYS },
	{ 0 },
};

#define F(member) CONF_FIELD(struct policy_conf, member)
const struct conf_key policy_keys[] = {
	{ .name = "vlans", F(vlans), .type = &conf_vlans,
	  .help = "The VLANs on which the policy holds, as numbers or ranges. The access serves "
		  "them even if they are not in its own `vlans`." },
	{ .name = "ssids", CONF_LIST(struct policy_conf, ssids), .type = &conf_text, .max = 32,
	  .max_items = POLICY_SSIDS_MAX,
	  .help = "The SSIDs on which the policy holds, in their exact letter case. An SSID's "
		  "policy outranks a VLAN's." },
	{ .name = "admit", F(admit), .words = admit_words, .derived = "that of the access",
	  .help = "Who is served here. See [Admission](provisioning.md#admission)." },
	{ .name = "realm", F(realm), .type = &conf_nai, .max = 200, .derived = "that of the access",
	  .help = "The realm of the stations here that are named by their MAC." },
	{ .name = "apns", CONF_LIST(struct policy_conf, apns), .type = &apn_ref,
	  .derived = "those of the access",
	  .help = "The only APNs that may be used here, even by a station that has its own list. "
		  "The first is the default." },
	{ .name = "offload", F(offload), .words = offload_words, .derived = "`allowed`",
	  .help = "Whether stations here may use the APNs that have an `offload` section. "
		  "`never` rules those out, and `always` rules out all others." },
	{ 0 },
};
/* clang-format on */
