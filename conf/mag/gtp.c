/*
 * A gateway's `gtp` section, and the settings elsewhere in the file that GTP cannot honour. One
 * that would leave stations without service or protection is refused. One that merely has no effect
 * is a warning.
 */
#include "conf/mag/policy.h"
#include "conf/mag/sections.h"
#include "conf/subscribers/subscribers.h"

#define ECI_MAX ((1 << 28) - 1) /* an E-UTRAN cell identifier has 28 bits */

/* Gateways */

#define WARN_IF_GIVEN(conf, field, why)                            \
	do {                                                       \
		if (conf_given(conf, field))                       \
			conf_warn(conf, field, why "; remove it"); \
	} while (0)

static void warn_of_pmip_keys(struct conf *conf, const struct gateway_conf *gateway)
{
	const bool *switches[] = { &gateway->send.apn_labels, &gateway->send.link_local,
				   &gateway->send.pdn_connection_id, &gateway->send.ipv4_release };

	WARN_IF_GIVEN(conf, gateway->encoding, "is for PMIP, and GTP has gtp.form in its place");
	WARN_IF_GIVEN(conf, gateway->encapsulation, "is for PMIP, and GTP always uses GTP-U");
	WARN_IF_GIVEN(conf, gateway->lifetime_s, "is for PMIP, and a GTP session has no lifetime");
	WARN_IF_GIVEN(conf, gateway->checksum_next_header, "is for PMIP, and GTP goes in UDP");
	WARN_IF_GIVEN(conf, gateway->mag_identity, "is for PMIP, and GTP ends sessions one by one");
	for (size_t i = 0; i < ARRAY_SIZE(switches); i++)
		WARN_IF_GIVEN(conf, *switches[i], "is for PMIP, and GTP has no such choice");
	WARN_IF_GIVEN(conf, gateway->send.nai_leading_digit, "is for PMIP, and GTP sends no NAI");
}

/* Code that serves both protocols may then read these without asking which it is. */
static void clear_pmip_keys(struct gateway_conf *gateway)
{
	gateway->encoding = ENCODING_3GPP;
	gateway->encapsulation = DP_GRE;
	gateway->checksum_next_header = IPPROTO_MH;
	gateway->mag_identity = NULL;
	gateway->send.pdn_connection_id = false;
	gateway->send.ipv4_release = false;
	gateway->send.nai_leading_digit = NAI_NO_DIGIT;
}

bool check_gateway_protocol(struct conf *conf, struct gateway_conf *gateway)
{
	if (gateway->protocol == PROTOCOL_PMIP) {
		if (conf_given(conf, gateway->gtp))
			conf_warn(conf, gateway->gtp,
				  "has no effect on a PMIP gateway; set `protocol: gtp`, or remove "
				  "it");
		return true;
	}
	if (gateway->auth.spi)
		return conf_fail(conf, gateway->auth,
				 "GTP cannot sign its messages; remove this, and protect the path "
				 "with IPsec");
	warn_of_pmip_keys(conf, gateway);
	clear_pmip_keys(gateway);
	if (gateway->gtp.form != GTP_FORM_S5) {
		WARN_IF_GIVEN(conf, gateway->gtp.tracking_area, "is sent only with `form: s5`");
		WARN_IF_GIVEN(conf, gateway->gtp.cell, "is sent only with `form: s5`");
	}
	return true;
}

/* APNs */

bool apn_uses_gtp(const struct mag_conf *mag, const struct apn_conf *apn)
{
	return apn->gateways.count &&
	       mag->gateways.at[apn->gateways.at[0]].protocol == PROTOCOL_GTP;
}

/* A connection moves between its APN's gateways, and keeps its protocol when it does. */
static bool check_one_protocol(struct conf *conf, const struct apn_conf *apn)
{
	const struct mag_conf *mag = conf_root(conf);
	const struct gateway_conf *first = &mag->gateways.at[apn->gateways.at[0]];

	FOR_EACH(ref, apn->gateways) {
		const struct gateway_conf *gateway = &mag->gateways.at[*ref];

		if (gateway->protocol != first->protocol)
			return conf_fail(
				conf, apn->gateways,
				"%s speaks %s and %s speaks %s; keep those of one protocol",
				first->name, protocol_word(first->protocol), gateway->name,
				protocol_word(gateway->protocol));
	}
	return true;
}

#define MAGD_SERVES "with GTP the PDN-GW gives the address at once, and magd serves DHCP itself"
#define NO_DHCP_IN_TUNNEL "with GTP magd sends no DHCP through the tunnel"

static bool check_ipv4_with_gtp(struct conf *conf, const struct apn_ipv4_conf *v4)
{
	if (v4->dhcp == DHCP4_MODE_RELAY || v4->dhcp == DHCP4_END_TO_END)
		return conf_fail(conf, v4->dhcp, MAGD_SERVES "; use server, and remove `servers`");
	if (v4->servers.count)
		return conf_fail(conf, v4->servers, MAGD_SERVES "; remove them");
	if (v4->deferred)
		return conf_fail(conf, v4->deferred, MAGD_SERVES "; remove it");
	if (v4->parameters == PARAMS_FROM_DHCP)
		return conf_fail(conf, v4->parameters, NO_DHCP_IN_TUNNEL "; use pco or config");
	WARN_IF_GIVEN(conf, v4->relay_address, NO_DHCP_IN_TUNNEL);
	return true;
}

static bool check_ipv6_with_gtp(struct conf *conf, const struct apn_ipv6_conf *v6)
{
	if (v6->dhcp == DHCP6_MODE_RELAY || v6->dhcp == DHCP6_STATEFUL)
		return conf_fail(conf, v6->dhcp,
				 MAGD_SERVES "; use server or off, and remove `servers`");
	if (v6->servers.count)
		return conf_fail(conf, v6->servers, MAGD_SERVES "; remove them");
	if (v6->parameters == PARAMS_FROM_DHCP)
		return conf_fail(conf, v6->parameters, NO_DHCP_IN_TUNNEL "; use pco or config");
	WARN_IF_GIVEN(conf, v6->relay_address, NO_DHCP_IN_TUNNEL);
	return true;
}

bool check_apn_protocol(struct conf *conf, const struct apn_conf *apn)
{
	if (apn->gateways.count && !check_one_protocol(conf, apn))
		return false;
	if (!apn_uses_gtp(conf_root(conf), apn)) {
		WARN_IF_GIVEN(conf, apn->ipv4.router, "has an effect only with GTP gateways");
		return true;
	}
	if (!(apn->pdn_type & PDN_IPV4))
		WARN_IF_GIVEN(conf, apn->ipv4.router, "pdn_type has no IPv4");
	return check_ipv4_with_gtp(conf, &apn->ipv4) && check_ipv6_with_gtp(conf, &apn->ipv6);
}

/* Accesses */

/* The APNs that need an IMSI from stations that have only their MAC to show. NULL for none. */
struct imsi_needs {
	const struct apn_conf *of_listed;   /* the default of those whose listing names no APN */
	const struct apn_conf *of_unlisted; /* where no listing counts, so nothing can give one */
	const struct apn_conf *of_open;	    /* where any MAC is served, and listings count */
	bool reads_listings;
};

static void add_needs(const struct mag_conf *mag, struct policy policy, struct imsi_needs *needs)
{
	bool admits_any_mac =
		policy.admit == ADMIT_OPEN ||
		(policy.admit == ADMIT_HOSTAPD && policy.ssid_rule == SSID_ADMITS_BY_MAC);
	size_t apn;

	if (policy.uses_listing)
		needs->reads_listings = true;
	if (!policy_default_apn(mag, &policy, NULL, &apn) || !apn_uses_gtp(mag, &mag->apns.at[apn]))
		return;
	if (policy.uses_listing)
		needs->of_listed = &mag->apns.at[apn];
	if (admits_any_mac && policy.uses_listing)
		needs->of_open = &mag->apns.at[apn];
	else if (admits_any_mac)
		needs->of_unlisted = &mag->apns.at[apn];
}

static struct imsi_needs imsi_needs_of(const struct mag_conf *mag, const struct access_conf *access)
{
	unsigned hostapd_vlan = access_first_vlan(access, ADMIT_HOSTAPD);
	struct imsi_needs needs = { 0 };

	FOR_EACH(vlan, access->vlans)
		add_needs(mag, access_policy(access, *vlan, NULL), &needs);
	FOR_EACH(policy, access->policies)
		if (policy->ssids.count && !policy->vlans.count)
			add_needs(mag, access_policy(access, hostapd_vlan, policy->ssids.at[0]),
				  &needs);
	return needs;
}

/* The APN that a station cannot join, because its listing has no IMSI. NULL if it can. */
static const struct apn_conf *apn_out_of_reach(const struct mag_conf *mag,
					       const struct imsi_needs *needs,
					       const struct station_conf *station)
{
	const struct apn_conf *own;

	if (!needs->reads_listings || mac_is_zero(station->mac) || station_conf_imsi(station).len)
		return NULL;
	if (!station->apns.count)
		return needs->of_listed;
	own = &mag->apns.at[station->apns.at[0]];
	return apn_uses_gtp(mag, own) ? own : NULL;
}

static void warn_of_listings_without_imsi(struct conf *conf, const struct access_conf *access,
					  const struct imsi_needs *needs)
{
	const struct mag_conf *mag = conf_root(conf);
	const struct subscriber_file *file = &access->subscribers;

	FOR_EACH(station, access->stations) {
		const struct apn_conf *apn = apn_out_of_reach(mag, needs, station);

		if (apn)
			conf_warn(conf, *station,
				  "%s has no IMSI, which APN %s needs for GTP; add `imsi`",
				  mac_text(station->mac).s, apn->name);
	}
	/* Where subscribers log in too, a row may be of one whose IMSI the AAA server gives. */
	if (!file->table || access_has_logins(access))
		return;
	FOR_EACH(row, file->table->index) {
		const struct apn_conf *apn = apn_out_of_reach(mag, needs, &row->station);

		if (!apn)
			continue;
		conf_warn(conf, *file,
			  "%s: row %u is the first with no IMSI, which APN %s needs for GTP; fill "
			  "in the imsi column",
			  file->path, row->origin, apn->name);
		return;
	}
}

static void warn_of_access_without_imsis(struct conf *conf, const struct access_conf *access)
{
	const struct mag_conf *mag = conf_root(conf);
	struct imsi_needs needs = imsi_needs_of(mag, access);
	bool has_listings = access->stations.count || access->subscribers.table;
	const struct apn_conf *apn = needs.of_unlisted;

	if (!apn && !has_listings)
		apn = needs.of_open;
	if (apn)
		conf_warn(
			conf, access->admit,
			"a station that is admitted by its MAC alone has no IMSI, which APN %s "
			"needs for GTP; use `listed` with an `imsi` for each, a login, or another "
			"default APN",
			apn->name);
	warn_of_listings_without_imsi(conf, access, &needs);
}

static bool reaches_only_gtp(const struct mag_conf *mag, const struct access_conf *access)
{
	struct policy policy = { .apns = access->apns };

	for (size_t apn = 0; apn < mag->apns.count; apn++)
		if (mag->apns.at[apn].gateways.count && !apn_uses_gtp(mag, &mag->apns.at[apn]) &&
		    policy_permits_apn(mag, &policy, NULL, apn))
			return false;
	return true;
}

static bool has_gtp_apn(const struct mag_conf *mag)
{
	FOR_EACH(apn, mag->apns)
		if (apn_uses_gtp(mag, apn))
			return true;
	return false;
}

/* A MAC can be all digits, and a station chooses its own. In such a realm it would be an IMSI. */
static bool check_realm(struct conf *conf, const char *const *realm)
{
	if (!*realm || !realm_is_of_sims(*realm))
		return true;
	return conf_fail(
		conf, *realm,
		"is a realm of SIMs, so with GTP a MAC could pass for an IMSI; use another");
}

static bool check_realms(struct conf *conf, const struct access_conf *access)
{
	FOR_EACH(policy, access->policies)
		if (!check_realm(conf, &policy->realm))
			return false;
	return check_realm(conf, &access->realm);
}

bool check_accesses_with_gtp(struct conf *conf, const struct mag_conf *mag)
{
	if (!has_gtp_apn(mag))
		return true;
	FOR_EACH(access, mag->access) {
		if (access_is_s11(access))
			continue;
		if (!check_realms(conf, access))
			return false;
		warn_of_access_without_imsis(conf, access);
		if (access->access_type != ATT_WLAN && reaches_only_gtp(mag, access))
			conf_warn(conf, access->access_type,
				  "is for PMIP, and with GTP gtp.form decides; remove it");
	}
	return true;
}

/* clang-format off */
static const struct conf_word forms[] = {
	{ .word = "s2a", .value = GTP_FORM_S2A },
	{ .word = "s2a-open5gs", .value = GTP_FORM_S2A_OPEN5GS },
	{ .word = "s2b", .value = GTP_FORM_S2B },
	{ .word = "s5", .value = GTP_FORM_S5 },
	{ 0 },
};

/* The section is the two members of struct gateway_gtp_conf that begin at `ambr_up_kbps`. */
#define AMBR_OFFSET offsetof(struct gateway_gtp_conf, ambr_up_kbps)
#define F(member) .offset = offsetof(struct gateway_gtp_conf, member) - AMBR_OFFSET, \
	.size = sizeof(uint32_t), .type = &conf_rate, .fallback = "1Gbit"
static const struct conf_key ambr_keys[] = {
	{ .name = "up", F(ambr_up_kbps), .help = "The rate from the station." },
	{ .name = "down", F(ambr_down_kbps), .help = "The rate to the station." },
	{ 0 },
};
#undef F

static bool is_s5(const void *section)
{
	return ((const struct gateway_gtp_conf *)section)->form == GTP_FORM_S5;
}

#define F(member) CONF_FIELD(struct gateway_gtp_conf, member)
const struct conf_key gateway_gtp_keys[] = {
	{ .name = "form", F(form), .words = forms, .fallback = "s2a",
	  .help = "The reference point whose messages the PDN-GW gets. `s2a` is the standard's "
		  "for a trusted WLAN. `s2a-open5gs` is the same, with the tunnel's ends "
		  "repeated where Open5GS looks for them. With `s2b` magd poses as an ePDG, and "
		  "with `s5` as a Serving GW whose stations are on LTE." },
	{ .name = "t3", F(t3_ms), .type = &conf_millis, .fallback = "3s", .min = 10, .max = 60000,
	  .help = "How long magd waits for an answer before it sends a request again." },
	{ .name = "n3", F(n3), .type = &conf_number, .fallback = "3", .max = 10,
	  .help = "How many times magd sends an unanswered request again." },
	{ .name = "qci", F(qci), .type = &conf_number, .fallback = "9", .min = 1, .max = 254,
	  .help = "The QoS class to ask for on the default bearer. 9 is best effort." },
	{ .name = "arp", F(arp), .type = &conf_number, .fallback = "15", .min = 1, .max = 15,
	  .help = "The allocation and retention priority to ask for. 1 is the highest." },
	{ .name = "ambr", .offset = AMBR_OFFSET, .size = 2 * sizeof(uint32_t), .keys = ambr_keys,
	  .help = "The highest bit rates to ask for on each connection (APN-AMBR). The PDN-GW "
		  "may grant others. magd itself [enforces](rates.md#the-cores-apn-ambr) only "
		  "those that the PDN-GW names." },
	{ .name = "tracking_area", F(tracking_area), .type = &conf_number, .fallback = "1",
	  .max = UINT16_MAX, .applies = is_s5,
	  .help = "With `s5`, the code of the tracking area that stations are reported to be in." },
	{ .name = "cell", F(cell), .type = &conf_number, .fallback = "1", .max = ECI_MAX,
	  .applies = is_s5,
	  .help = "With `s5`, the identifier of the cell that stations are reported to be in." },
	{ .name = "claimable_addresses", CONF_LIST(struct gateway_gtp_conf, claimable_addresses),
	  .type = &conf_prefix, .max_items = CLAIMABLE_RANGES_MAX,
	  .help = "The PDN-GW's pools, if it must be told which addresses a station that has "
		  "roamed here is using. Open5GS needs this to keep them. But it grants them "
		  "without a check, so a station could take another's." },
	{ 0 },
};
/* clang-format on */
