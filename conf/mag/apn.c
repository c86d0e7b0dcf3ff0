/* The `apns` list. */
#include "conf/mag/sections.h"

/* Says that there is no portal (RFC 8910 2). */
#define PORTAL_UNRESTRICTED "urn:ietf:params:capport:unrestricted"

static bool check_ra(struct conf *conf, void *section)
{
	struct ra_settings *ra = section;

	if (!conf_given(conf, ra->min_interval_s))
		ra->min_interval_s = ra->max_interval_s * 3 / 4;
	if (ra->min_interval_s > ra->max_interval_s * 3 / 4)
		return conf_fail(conf, ra->min_interval_s, "may be at most 3/4 of max_interval");
	if (ra->router_lifetime_s < ra->max_interval_s)
		return conf_fail(conf, ra->router_lifetime_s,
				 "would run out between RAs; raise it or lower max_interval");
	if (ra->valid_lifetime_s < ra->max_interval_s)
		return conf_fail(conf, ra->valid_lifetime_s,
				 "would run out between RAs; raise it or lower max_interval");
	if (!conf_given(conf, ra->preferred_lifetime_s))
		ra->preferred_lifetime_s = ra->valid_lifetime_s;
	if (ra->preferred_lifetime_s > ra->valid_lifetime_s)
		return conf_fail(conf, ra->preferred_lifetime_s, "may be at most valid_lifetime");
	return true;
}

static bool check_ipv4(struct conf *conf, void *section)
{
	struct apn_ipv4_conf *v4 = section;

	if ((v4->dhcp == DHCP4_MODE_RELAY || v4->dhcp == DHCP4_END_TO_END) && !v4->servers.count)
		return conf_fail(conf, v4->dhcp, "a relay needs a server; add `servers`");
	if (v4->dhcp == DHCP4_END_TO_END && !v4->relay_address)
		return conf_fail(
			conf, v4->dhcp,
			"end-to-end needs `relay_address`, in the subnet that stations join");
	return true;
}

static bool check_ipv6(struct conf *conf, void *section)
{
	struct apn_ipv6_conf *v6 = section;
	bool stateful = v6->dhcp == DHCP6_STATEFUL;

	if (!conf_given(conf, v6->slaac))
		v6->slaac = !stateful;
	if (v6->slaac == stateful)
		return conf_fail(conf, v6->slaac,
				 "a connection has one prefix, so choose either SLAAC or "
				 "`dhcp: stateful` (TS 29.061 11.2.1.3)");
	if ((stateful || v6->dhcp == DHCP6_MODE_RELAY) && !v6->servers.count)
		return conf_fail(conf, v6->dhcp, "a relay needs a server; add `servers`");
	if (stateful && ip6_is_zero(&v6->relay_address))
		return conf_fail(
			conf, v6->dhcp,
			"stateful needs `relay_address`, in the subnet that stations join");
	return true;
}

static bool check_credentials(struct conf *conf, struct apn_conf *apn)
{
	const struct mag_conf *mag = conf_root(conf);

	if (apn->credentials.password.len > CREDENTIAL_MAX)
		return conf_fail(conf, apn->credentials.password, "holds more than %d bytes",
				 CREDENTIAL_MAX);
	FOR_EACH(ref, apn->gateways)
		if (apn->credentials.method && !mag->gateways.at[*ref].send.pco)
			return conf_fail(conf, apn->credentials,
					 "these travel in the PCO; set send.pco for gateway %s",
					 mag->gateways.at[*ref].name);
	return true;
}

static bool check_offload(struct conf *conf, struct apn_conf *apn)
{
	enum pdn_type pools = (apn->offload.ipv4_pool.len ? PDN_IPV4 : 0) |
			      (apn->offload.ipv6_pool.len ? PDN_IPV6 : 0);

	if (apn->gateways.count)
		return conf_fail(conf, apn->gateways, "an offloaded APN has none; remove them");
	if (!conf_given(conf, apn->pdn_type))
		apn->pdn_type = pools;
	if (!pools || apn->pdn_type & ~pools)
		return conf_fail(conf, apn->offload,
				 "add an ipv4_pool or ipv6_pool for each family");
	if (apn->ipv4.servers.count || apn->ipv6.servers.count || apn->ipv4.deferred ||
	    apn->ipv4.parameters == PARAMS_FROM_DHCP || apn->ipv6.parameters == PARAMS_FROM_DHCP)
		return conf_fail(
			conf, apn->offload,
			"has no tunnel, so remove servers, deferred and `parameters: dhcp`");
	return true;
}

/* RFC 8781 4. Bits 64 to 71 are zero in every translated address (RFC 6052 2.2). */
static bool check_nat64(struct conf *conf, struct apn_conf *apn)
{
	const struct prefix *nat64 = &apn->nat64_prefix;

	if (nat64->len && nat64->len != 96 && (nat64->len % 8 != 0 || nat64->len > 64))
		return conf_fail(conf, *nat64, "must be a /32, /40, /48, /56, /64 or /96");
	if (nat64->addr.v6.s6_addr[8] != 0)
		return conf_fail(conf, *nat64, "must have zeros in bits 64 to 71");
	apn->params.nat64_prefix = nat64->addr.v6;
	apn->params.nat64_len = nat64->len;
	return true;
}

/* Devices ignore a portal's API unless it is reached by TLS (RFC 8908 4). */
static bool check_portal(struct conf *conf, struct apn_conf *apn)
{
	const char *uri = apn->captive_portal;

	if (!uri || strcmp(uri, PORTAL_UNRESTRICTED) == 0)
		return true;
	if (strncmp(uri, "https://", strlen("https://")) != 0 || !uri[strlen("https://")])
		return conf_fail(conf, apn->captive_portal, "must be an https:// URL, or %s",
				 PORTAL_UNRESTRICTED);
	for (; *uri; uri++)
		if (*uri <= ' ' || *uri > '~')
			return conf_fail(conf, apn->captive_portal,
					 "must be ASCII without spaces; use percent-encoding");
	return true;
}

bool check_apn(struct conf *conf, void *section)
{
	struct apn_conf *apn = section;

	if (!check_nat64(conf, apn) || !check_portal(conf, apn))
		return false;
	if (apn->offload.interface)
		return check_offload(conf, apn);
	if (!apn->gateways.count)
		return conf_fail(conf, apn->gateways, "missing; name at least one from `gateways`");
	if (!(apn->pdn_type & PDN_IPV6) && apn->ipv6.dhcp == DHCP6_STATEFUL)
		return conf_fail(conf, apn->ipv6.dhcp, "pdn_type has no IPv6");
	if (!(apn->pdn_type & PDN_IPV4) &&
	    (apn->ipv4.deferred || apn->ipv4.dhcp == DHCP4_END_TO_END))
		return conf_fail(conf, apn->ipv4, "pdn_type has no IPv4");
	return check_credentials(conf, apn);
}

/* clang-format off */
static const struct conf_word dhcp4_modes[] = {
	{ "auto", DHCP4_AUTO }, { "relay", DHCP4_MODE_RELAY }, { "server", DHCP4_MODE_SERVER },
	{ "end-to-end", DHCP4_END_TO_END }, { 0 } };
static const struct conf_word dhcp6_modes[] = {
	{ "off", DHCP6_OFF }, { "no", DHCP6_OFF }, { "false", DHCP6_OFF }, { "relay", DHCP6_MODE_RELAY },
	{ "server", DHCP6_MODE_SERVER }, { "stateful", DHCP6_STATEFUL }, { 0 } };
static const struct conf_word sources[] = {
	{ "pco", PARAMS_FROM_PCO }, { "dhcp", PARAMS_FROM_DHCP }, { "config", PARAMS_FROM_CONFIG },
	{ 0 } };
static const struct conf_word methods[] = {
	{ "pap", CREDENTIALS_PAP }, { "chap", CREDENTIALS_CHAP }, { 0 } };

#define PARAMETERS_HELP "Where magd gets what it tells stations: the PBA, its own DHCP request " \
	"inside the tunnel, or only this file. The file fills any gaps."

#define F(member) CONF_FIELD(struct apn_ipv4_conf, member)
static const struct conf_key ipv4_keys[] = {
	{ "dhcp", F(dhcp), .words = dhcp4_modes, .fallback = "auto",
	  .help = "`auto` relays if `servers` are listed and the PBA does not ask magd to serve. With "
		  "`end-to-end`, the PDN's server chooses the address." },
	{ "servers", CONF_LIST(struct apn_ipv4_conf, servers), .type = &conf_ip4,
	  .max_items = APN_SERVERS_MAX, .help = "DHCP servers, reached through the tunnel." },
	{ "relay_address", F(relay_address), .type = &conf_ip4, .derived = "the PBA's default router",
	  .help = "GIADDR, and the source of relayed messages." },
	{ "deferred", F(deferred), .type = &conf_bool, .fallback = "false",
	  .help = "Asks for IPv4 only once the station runs DHCP." },
	{ "parameters", F(parameters), .words = sources, .fallback = "pco", .help = PARAMETERS_HELP },
	{ "lease_time", F(lease_time_s), .type = &conf_duration, .fallback = "1h", .min = 4,
	  .help = "As a server." },
	{ "rapid_commit", F(rapid_commit), .type = &conf_bool, .fallback = "true",
	  .help = "As a server (RFC 4039)." },
	{ "ipv6_only_wait", F(ipv6_only_wait_s), .type = &conf_duration, .min = 300, .or_zero = true,
	  .fallback = "off",
	  .help = "Option 108, for stations that ask for it and get a prefix and a DNS server in RAs. "
		  "The PDN needs NAT64, and either DNS64 or `nat64_prefix`." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct ra_settings, member)
static const struct conf_key ra_keys[] = {
	{ "max_interval", F(max_interval_s), .type = &conf_duration, .fallback = "6h", .min = 4,
	  .max = 65535, .help = "The longest wait between unsolicited RAs." },
	{ "min_interval", F(min_interval_s), .type = &conf_duration, .min = 3, .max = 65535,
	  .derived = "3/4 of that", .help = "The shortest." },
	{ "router_lifetime", F(router_lifetime_s), .type = &conf_duration, .fallback = "18h",
	  .min = 180, .max = 65535, .help = "Android ignores less than 180 s." },
	{ "valid_lifetime", F(valid_lifetime_s), .type = &conf_duration, .fallback = "infinite",
	  .min = 180, .help = "Of the prefix." },
	{ "preferred_lifetime", F(preferred_lifetime_s), .type = &conf_duration, .min = 180,
	  .derived = "the same", .help = "Of the prefix." },
	{ "initial_count", F(initial_count), .type = &conf_number, .fallback = "5", .min = 1,
	  .max = 16, .help = "RAs in the burst that follows an attach." },
	{ "initial_interval", F(initial_interval_s), .type = &conf_duration, .fallback = "2s",
	  .min = 1, .max = 3600, .help = "The wait after the first of them. It doubles each time." },
	{ "hop_limit", F(hop_limit), .type = &conf_number, .fallback = "64", .max = 255,
	  .help = "For stations to use." },
	{ "on_link", F(on_link), .type = &conf_bool, .fallback = "false", .help = "The L flag." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct apn_ipv6_conf, member)
static const struct conf_key ipv6_keys[] = {
	{ "dhcp", F(dhcp), .words = dhcp6_modes, .fallback = "server",
	  .help = "`relay` and `server` are stateless and set the O flag. `stateful` sets the M flag "
		  "and relays." },
	{ "slaac", F(slaac), .type = &conf_bool, .derived = "unless stateful",
	  .help = "Whether RAs carry the prefix." },
	{ "servers", CONF_LIST(struct apn_ipv6_conf, servers), .type = &conf_ip6,
	  .max_items = APN_SERVERS_MAX, .help = "DHCPv6 servers, reached through the tunnel." },
	{ "relay_address", F(relay_address), .type = &conf_ip6, .derived = "the station's prefix",
	  .help = "The link address, and the source of relayed messages." },
	{ "parameters", F(parameters), .words = sources, .fallback = "pco", .help = PARAMETERS_HELP },
	{ "ra", F(ra), .keys = ra_keys, .check = check_ra, .help = "Router Advertisements." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct apn_offload_conf, member)
static const struct conf_key offload_keys[] = {
	{ "interface", F(interface), .type = &conf_interface, .required = true,
	  .help = "A TUN interface that magd creates, and the host routes or NATs from." },
	{ "ipv4_pool", F(ipv4_pool), .type = &conf_prefix, .family = AF_INET, .min = 8, .max = 30,
	  .help = "Its first address is the router." },
	{ "ipv6_pool", F(ipv6_pool), .type = &conf_prefix, .family = AF_INET6, .min = 40, .max = 63,
	  .help = "A /64 for each station." },
	{ "forbidden", CONF_LIST(struct apn_offload_conf, forbidden), .type = &conf_prefix,
	  .max_items = DP_FORBIDDEN_MAX,
	  .help = "Networks out of reach, besides the host, the PDN-GWs and other stations." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(CONF_TYPE_OF(struct apn_conf, credentials), member)
static const struct conf_key credentials_keys[] = {
	{ "method", F(method), .words = methods, .required = true, .help = "The PPP protocol." },
	{ "username", F(username), .type = &conf_text, .max = CREDENTIAL_MAX,
	  .derived = "the station's NAI", .help = "The user name." },
	{ "password_file", F(password), .type = &conf_secret_file, .required = true,
	  .help = "A file with the password." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct apn_conf, member)
const struct conf_key apn_keys[] = {
	{ "name", F(name), .type = &conf_apn, .required = true, .unique = true,
	  .help = "The APN, as sent in PBUs." },
	{ "gateways", CONF_LIST(struct apn_conf, gateways), .type = &gateway_ref,
	  .max_items = MAG_GATEWAYS_MAX, .derived = "required unless offloaded",
	  .help = "The PDN-GWs that serve it." },
	{ "pdn_type", F(pdn_type), .words = conf_pdn_types, .fallback = "ipv4v6",
	  .help = "The families to ask for." },
	{ "dns", F(params), .type = &conf_dns, .help = "DNS servers, up to three of each family." },
	{ "pcscf", F(params), .type = &conf_pcscf, .help = "SIP proxies, likewise." },
	{ "domain", F(params), .type = &conf_domain, .help = "The DNS search domain." },
	{ "nat64_prefix", F(nat64_prefix), .type = &conf_prefix, .family = AF_INET6, .min = 32, .max = 96,
	  .help = "The PDN's NAT64 prefix, for RAs (PREF64, RFC 8781)." },
	{ "captive_portal", F(captive_portal), .type = &conf_text, .max = PORTAL_URI_MAX,
	  .help = "The URL of a captive portal's API, for DHCP and RAs (RFC 8910)." },
	{ "ipv4", F(ipv4), .keys = ipv4_keys, .check = check_ipv4, .help = "DHCPv4." },
	{ "ipv6", F(ipv6), .keys = ipv6_keys, .check = check_ipv6, .help = "RAs and DHCPv6." },
	{ "offload", F(offload), .keys = offload_keys, .optional = true,
	  .help = "Makes this a local breakout with no PBU. A request for NSO gets the first such APN "
		  "that the station is allowed." },
	{ "credentials", F(credentials), .keys = credentials_keys, .optional = true,
	  .help = "For non-transparent access; sent in the PCO." },
	{ 0 },
};
/* clang-format on */
