/* An access's `s11` section, which makes it a Serving GW. */
#include "conf/mag/policy.h"
#include "conf/mag/sections.h"
#include "conf/peers.h"

bool apn_can_serve_ues(const struct mag_conf *mag, const struct apn_conf *apn)
{
	FOR_EACH(ref, apn->gateways) {
		const struct gateway_conf *gateway = &mag->gateways.at[*ref];

		if (gateway->protocol != PROTOCOL_PMIP || gateway->encapsulation != DP_GRE)
			return false;
	}
	return true;
}

static bool check_own_address(struct conf *conf, const struct ipaddr *address)
{
	if (ipaddr_is_peer(address))
		return true;
	return conf_fail(conf, *address,
			 "%s cannot be given to others; name one unicast address of this host",
			 ipaddr_text(address).s);
}

static bool check_ranges(struct conf *conf, const struct dp_prefixes *ranges,
			 const struct ipaddr *own)
{
	FOR_EACH(range, *ranges)
		if (range->addr.family != own->family)
			return conf_fail(conf, *range,
					 "cannot reach %s, which is of the other family",
					 ipaddr_text(own).s);
	return true;
}

bool check_s11(struct conf *conf, void *section)
{
	struct s11_conf *s11 = section;
	struct dp_s1u *user_plane = &s11->user_plane;

	if (!user_plane->local_address.family)
		user_plane->local_address = s11->listen;
	return check_own_address(conf, &s11->listen) &&
	       check_own_address(conf, &user_plane->local_address) &&
	       check_ranges(conf, &s11->mmes, &s11->listen) &&
	       check_ranges(conf, &user_plane->sources, &user_plane->local_address);
}

static bool check_no_wlan_keys(struct conf *conf, const struct access_conf *access)
{
	for (const struct conf_key *key = access_keys; key->name; key++) {
		const char *field = (const char *)access + key->offset;
		size_t size = key->is_list ? sizeof(struct conf_refs) : key->size;

		if (key->applies && !key->applies(access) && conf_given_at(conf, field, size))
			return conf_fail_at(conf, field, size,
					    "is for WLAN, and with s11 the MME decides; remove it");
	}
	return true;
}

static bool check_apns(struct conf *conf, const struct access_conf *access)
{
	const struct mag_conf *mag = conf_root(conf);

	FOR_EACH(ref, access->apns)
		if (!apn_can_serve_ues(mag, &mag->apns.at[*ref]))
			return conf_fail(
				conf, access->apns,
				"%s cannot serve UEs, which need PMIP with GRE keys, or offload",
				mag->apns.at[*ref].name);
	FOR_EACH(apn, mag->apns)
		if (apn_can_serve_ues(mag, apn))
			return true;
	return conf_fail(conf, access->s11,
			 "no APN can serve UEs; add one that uses PMIP with GRE keys, or offload");
}

static bool check_addresses_are_its_own(struct conf *conf, const struct s11_conf *s11)
{
	const struct mag_conf *mag = conf_root(conf);

	/* The list has only the earlier accesses so far. */
	FOR_EACH(other, mag->access) {
		if (ipaddr_equal(&other->s11.listen, &s11->listen))
			return conf_fail(conf, s11->listen, "access %s has this address already",
					 other->name);
		if (ipaddr_equal(&other->s11.user_plane.local_address,
				 &s11->user_plane.local_address))
			return conf_fail(conf, s11->user_plane.local_address,
					 "access %s has this address already", other->name);
	}
	return true;
}

bool check_serving_gateway(struct conf *conf, struct access_conf *access)
{
	if (!check_no_wlan_keys(conf, access) || !check_apns(conf, access) ||
	    !check_addresses_are_its_own(conf, &access->s11))
		return false;
	access->admit = ADMIT_NONE; /* No station is admitted by a frame, hostapd or RADIUS. */
	access->access_type = ATT_EUTRAN;
	access->idle_timeout_s = 0;
	return check_policies(conf, access);
}

/* clang-format off */
#define F(member) CONF_FIELD(struct s11_conf, member)
const struct conf_key s11_keys[] = {
	{ .name = "listen", F(listen), .type = &conf_address, .required = true,
	  .help = "The address of this host that MMEs send to, on UDP port 2123." },
	{ .name = "mmes", CONF_LIST(struct s11_conf, mmes), .type = &conf_prefix,
	  .required = true, .max_items = MME_RANGES_MAX,
	  .help = "The address ranges of the MMEs. magd ignores S11 from anywhere else." },
	{ .name = "user_plane", F(user_plane.local_address), .type = &conf_address,
	  .derived = "the same as `listen`",
	  .help = "The address of this host that eNodeBs send to, on UDP port 2152 (S1-U)." },
	{ .name = "enbs", CONF_LIST(struct s11_conf, user_plane.sources), .type = &conf_prefix,
	  .max_items = DP_SOURCES_MAX, .derived = "any",
	  .help = "The address ranges of the eNodeBs. magd takes S1-U from no others, and sends it "
		  "to no others." },
	{ .name = "mtu", F(user_plane.mtu), .type = &conf_number, .fallback = "1500", .min = 1336,
	  .max = 9000,
	  .help = "The MTU of the paths to the eNodeBs." },
	{ .name = "t3", F(t3_ms), .type = &conf_millis, .fallback = "3s", .min = 10, .max = 60000,
	  .help = "How long magd waits for an MME's answer before it sends a request again." },
	{ .name = "n3", F(n3), .type = &conf_number, .fallback = "3", .max = 10,
	  .help = "How many times magd sends an unanswered request again." },
	{ .name = "answer_within", F(answer_within_ms), .type = &conf_millis, .fallback = "6s",
	  .min = 100, .max = 60000,
	  .help = "How long a Create Session Request may wait for the PDN-GW before magd refuses "
		  "it. Keep this below the time for which the MME repeats a request." },
	{ .name = "echo_interval", F(echo_interval_s), .type = &conf_duration, .fallback = "1m",
	  .min = 1, .max = 3600, .or_zero = true,
	  .help = "How often magd checks that an MME with UEs here is up and has not restarted, or "
		  "`off`." },
	{ 0 },
};
/* clang-format on */
