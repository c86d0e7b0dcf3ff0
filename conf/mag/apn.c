/* The `apns` list. */
#include "conf/mag/sections.h"

/* Says that there is no portal (RFC 8910 2). */
#define PORTAL_UNRESTRICTED "urn:ietf:params:capport:unrestricted"

/* RFC 4861 6.2.1 sets the bounds of the intervals and of the router's lifetime. */
static bool check_ra(struct conf *conf, void *section)
{
	struct ra_settings *ra = section;
	uint32_t highest_min_interval_s = ra->max_interval_s * 3 / 4;

	if (!conf_given(conf, ra->min_interval_s))
		ra->min_interval_s = highest_min_interval_s;
	if (ra->min_interval_s > highest_min_interval_s)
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

static bool check_ipv4(struct conf *conf, const struct apn_ipv4_conf *v4)
{
	if ((v4->dhcp == DHCP4_MODE_RELAY || v4->dhcp == DHCP4_END_TO_END) && !v4->servers.count)
		return conf_fail(conf, v4->dhcp, "a relay needs a server; add `servers`");
	if (v4->dhcp == DHCP4_END_TO_END && !v4->relay_address)
		return conf_fail(
			conf, v4->dhcp,
			"end-to-end needs `relay_address`, in the subnet that stations join");
	return true;
}

static bool check_ipv6(struct conf *conf, struct apn_ipv6_conf *v6)
{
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

static bool needs_tunnel(const struct apn_conf *apn)
{
	if (apn->ipv4.servers.count || apn->ipv6.servers.count || apn->ipv4.deferred)
		return true;
	return apn->ipv4.parameters == PARAMS_FROM_DHCP || apn->ipv6.parameters == PARAMS_FROM_DHCP;
}

static bool check_offload(struct conf *conf, struct apn_conf *apn)
{
	enum pdn_type pools = conf_pool_families(&apn->offload.ipv4_pool, &apn->offload.ipv6_pool);

	if (apn->gateways.count)
		return conf_fail(conf, apn->gateways, "an offloaded APN has none; remove them");
	if (!conf_given(conf, apn->pdn_type))
		apn->pdn_type = pools;
	if (!pools || apn->pdn_type & ~pools)
		return conf_fail(conf, apn->offload,
				 "add an ipv4_pool or ipv6_pool for each family");
	if (needs_tunnel(apn))
		return conf_fail(
			conf, apn->offload,
			"has no tunnel, so remove servers, deferred and `parameters: dhcp`");
	return true;
}

/*
 * RFC 8781 4 lists the lengths. Bits 64 to 71 are zero in every translated address (RFC 6052 2.2).
 */
static bool check_nat64(struct conf *conf, struct apn_conf *apn)
{
	const struct prefix *nat64 = &apn->nat64_prefix;
	bool has_allowed_len = nat64->len == 96 || (nat64->len <= 64 && nat64->len % 8 == 0);

	if (!has_allowed_len)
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
	/* The protocol comes first, so that nobody is told to complete a relay that cannot be. */
	if (!check_apn_protocol(conf, apn) || !check_ipv4(conf, &apn->ipv4) ||
	    !check_ipv6(conf, &apn->ipv6))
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
	{ .word = "auto", .value = DHCP4_AUTO },
	{ .word = "relay", .value = DHCP4_MODE_RELAY },
	{ .word = "server", .value = DHCP4_MODE_SERVER },
	{ .word = "end-to-end", .value = DHCP4_END_TO_END },
	{ 0 },
};

static const struct conf_word dhcp6_modes[] = {
	{ .word = "off", .value = DHCP6_OFF },
	{ .word = "no", .value = DHCP6_OFF },
	{ .word = "false", .value = DHCP6_OFF },
	{ .word = "relay", .value = DHCP6_MODE_RELAY },
	{ .word = "server", .value = DHCP6_MODE_SERVER },
	{ .word = "stateful", .value = DHCP6_STATEFUL },
	{ 0 },
};

static const struct conf_word sources[] = {
	{ .word = "pco", .value = PARAMS_FROM_PCO },
	{ .word = "dhcp", .value = PARAMS_FROM_DHCP },
	{ .word = "config", .value = PARAMS_FROM_CONFIG },
	{ 0 },
};

static const struct conf_word dscp_sources[] = {
	{ .word = "inner", .value = DSCP_OF_INNER },
	{ .word = "qci", .value = DSCP_OF_QCI },
	{ 0 },
};

static const struct conf_word methods[] = {
	{ .word = "pap", .value = CREDENTIALS_PAP },
	{ .word = "chap", .value = CREDENTIALS_CHAP },
	{ 0 },
};

#define F(member) CONF_FIELD(struct apn_ipv4_conf, member)
static const struct conf_key ipv4_keys[] = {
	{ .name = "dhcp", F(dhcp), .words = dhcp4_modes, .fallback = "auto",
	  .help = "Who answers the stations' DHCPv4. With `server`, magd does. With `relay`, it "
		  "forwards to `servers`. `auto` relays if `servers` are listed, unless the "
		  "PDN-GW asks magd to serve. In these three the PDN-GW chooses the address. "
		  "With `end-to-end`, the DHCP server chooses it and magd registers it "
		  "afterwards. With GTP, magd always serves." },
	{ .name = "servers", CONF_LIST(struct apn_ipv4_conf, servers), .type = &conf_ip4,
	  .max_items = APN_SERVERS_MAX,
	  .help = "The DHCPv4 servers to relay to. magd reaches them through the tunnel." },
	{ .name = "relay_address", F(relay_address), .type = &conf_ip4,
	  .derived = "the router that the PDN-GW names",
	  .help = "The relay agent's address (GIADDR), which is also the source of relayed "
		  "messages." },
	{ .name = "router", F(router), .type = &conf_router, .min = 8, .max = 30,
	  .help = "The stations' router and the length of their subnet, such as `10.45.0.1/16`, "
		  "for a GTP gateway that does not name them." },
	{ .name = "deferred", F(deferred), .type = &conf_bool, .fallback = "false",
	  .help = "PMIP only. Asks the PDN-GW for an IPv4 address only once the station runs DHCP, "
		  "so that stations without IPv4 use none up." },
	{ .name = "parameters", F(parameters), .words = sources, .fallback = "pco",
	  .help = "Where magd learns the DNS servers and other settings that it gives to "
		  "stations. `pco` takes them from the PDN-GW's answer to the registration, "
		  "`dhcp` asks a DHCP server through a PMIP tunnel, and `config` uses only this "
		  "file. This file fills any gaps." },
	{ .name = "lease_time", F(lease_time_s), .type = &conf_duration, .fallback = "1h", .min = 4,
	  .help = "The lease time that magd gives when it is the server." },
	{ .name = "rapid_commit", F(rapid_commit), .type = &conf_bool, .fallback = "true",
	  .help = "When magd is the server, lets a client that asks for it get its lease in two "
		  "messages instead of four (RFC 4039)." },
	{ .name = "ipv6_only_wait", F(ipv6_only_wait_s), .type = &conf_duration, .min = 300,
	  .or_zero = true, .fallback = "off",
	  .help = "Tells stations that can do without IPv4 to do so for this long (DHCP option "
		  "108). magd sends it only while its Router Advertisements give the station a "
		  "prefix and a DNS server. The APN's network needs NAT64, and either DNS64 or "
		  "`nat64_prefix`." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct ra_settings, member)
static const struct conf_key ra_keys[] = {
	{ .name = "max_interval", F(max_interval_s), .type = &conf_duration, .fallback = "6h",
	  .min = 4, .max = 65535,
	  .help = "The longest time between two unsolicited Router Advertisements." },
	{ .name = "min_interval", F(min_interval_s), .type = &conf_duration, .min = 3, .max = 65535,
	  .derived = "3/4 of `max_interval`",
	  .help = "The shortest time between two unsolicited Router Advertisements." },
	{ .name = "router_lifetime", F(router_lifetime_s), .type = &conf_duration,
	  .fallback = "18h", .min = 180, .max = 65535,
	  .help = "How long a station may use magd as its router after an advertisement. Android "
		  "ignores a router with less than 180 s." },
	{ .name = "valid_lifetime", F(valid_lifetime_s), .type = &conf_duration,
	  .fallback = "infinite", .min = 180,
	  .help = "How long the station's addresses in the advertised prefix stay valid." },
	{ .name = "preferred_lifetime", F(preferred_lifetime_s), .type = &conf_duration, .min = 180,
	  .derived = "`valid_lifetime`",
	  .help = "How long the station may start new traffic from those addresses." },
	{ .name = "initial_count", F(initial_count), .type = &conf_number, .fallback = "5",
	  .min = 1, .max = 16,
	  .help = "How many advertisements a station is sent in a burst after it attaches." },
	{ .name = "initial_interval", F(initial_interval_s), .type = &conf_duration,
	  .fallback = "2s", .min = 1, .max = 3600,
	  .help = "The wait after the first advertisement of that burst. It doubles after each "
		  "further one." },
	{ .name = "hop_limit", F(hop_limit), .type = &conf_number, .fallback = "64", .max = 255,
	  .help = "The hop limit that stations are told to use." },
	{ .name = "on_link", F(on_link), .type = &conf_bool, .fallback = "false",
	  .help = "Tells stations that the prefix is on their link (the L flag). Without it, "
		  "they send everything to the router." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct apn_ipv6_conf, member)
static const struct conf_key ipv6_keys[] = {
	{ .name = "dhcp", F(dhcp), .words = dhcp6_modes, .fallback = "server",
	  .help = "Who answers the stations' DHCPv6. With `server` magd does, and with `relay` "
		  "it forwards to `servers`. Both give only settings such as DNS servers, and "
		  "set the O flag. `stateful` sets the M flag and relays, and the server then "
		  "assigns the address. `relay` and `stateful` need PMIP." },
	{ .name = "slaac", F(slaac), .type = &conf_bool,
	  .derived = "true unless `dhcp` is `stateful`",
	  .help = "Whether Router Advertisements carry the prefix, from which stations make "
		  "their own addresses." },
	{ .name = "servers", CONF_LIST(struct apn_ipv6_conf, servers), .type = &conf_ip6,
	  .max_items = APN_SERVERS_MAX,
	  .help = "The DHCPv6 servers to relay to. magd reaches them through the tunnel." },
	{ .name = "relay_address", F(relay_address), .type = &conf_ip6,
	  .derived = "in the station's prefix",
	  .help = "The relay agent's link address, which is also the source of relayed messages." },
	{ .name = "parameters", F(parameters), .words = sources, .fallback = "pco",
	  .help = "Where magd learns the DNS servers and other settings that it gives to "
		  "stations. `pco` takes them from the PDN-GW's answer to the registration, "
		  "`dhcp` asks a DHCP server through a PMIP tunnel, and `config` uses only this "
		  "file. This file fills any gaps." },
	{ .name = "ra", F(ra), .keys = ra_keys, .check = check_ra,
	  .help = "The timing and contents of Router Advertisements." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct apn_offload_conf, member)
static const struct conf_key offload_keys[] = {
	{ .name = "interface", F(interface), .type = &conf_interface, .required = true,
	  .help = "The name of a TUN interface for magd to create. The host routes or translates "
		  "what comes out of it." },
	{ .name = "ipv4_pool", F(ipv4_pool), .type = &conf_prefix, .family = AF_INET, .min = 8,
	  .max = 30,
	  .help = "The range that the stations' IPv4 addresses come from. Its first host address "
		  "is their router." },
	{ .name = "ipv6_pool", F(ipv6_pool), .type = &conf_prefix, .family = AF_INET6, .min = 40,
	  .max = 63,
	  .help = "The range from which each station gets an IPv6 /64." },
	{ .name = "forbidden", CONF_LIST(struct apn_offload_conf, forbidden), .type = &conf_prefix,
	  .max_items = DP_FORBIDDEN_MAX,
	  .help = "Networks that offloaded stations must not reach. They can never reach this "
		  "host, the PDN-GWs or each other." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(CONF_TYPE_OF(struct apn_conf, credentials), member)
static const struct conf_key credentials_keys[] = {
	{ .name = "method", F(method), .words = methods, .required = true,
	  .help = "How the password is proved: `pap` sends it, and `chap` sends a hash of it." },
	{ .name = "username", F(username), .type = &conf_text, .max = CREDENTIAL_MAX,
	  .derived = "the station's NAI",
	  .help = "The user name to log in with." },
	{ .name = "password_file", F(password), .type = &conf_secret_file, .required = true,
	  .help = "A file that holds the password on one line." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct dp_rate, member), .type = &conf_rate, .derived = "no limit"
static const struct conf_key rate_limit_keys[] = {
	{ .name = "up", F(up_kbps), .help = "The rate from the station, such as `20Mbit`." },
	{ .name = "down", F(down_kbps), .help = "The rate to the station." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct apn_conf, member)
const struct conf_key apn_keys[] = {
	{ .name = "name", F(name), .type = &conf_apn, .required = true, .unique = true,
	  .help = "The APN's name, as the PDN-GW knows it." },
	{ .name = "gateways", CONF_LIST(struct apn_conf, gateways), .type = &gateway_ref,
	  .max_items = MAG_GATEWAYS_MAX, .derived = "required unless offloaded",
	  .help = "The PDN-GWs that serve this APN, by their `name` in the top-level `gateways`. "
		  "They must all have the same `protocol`." },
	{ .name = "pdn_type", F(pdn_type), .words = conf_pdn_types, .fallback = "ipv4v6",
	  .help = "Whether stations get IPv4, IPv6 or both." },
	{ .name = "dns", F(params), .type = &conf_dns,
	  .help = "The DNS servers to give to stations, up to three for IPv4 and three for IPv6." },
	{ .name = "pcscf", F(params), .type = &conf_pcscf,
	  .help = "The SIP proxies (P-CSCFs) to give to stations for voice calls, up to three "
		  "for IPv4 and three for IPv6." },
	{ .name = "domain", F(params), .type = &conf_domain,
	  .help = "The DNS search domain to give to stations." },
	{ .name = "nat64_prefix", F(nat64_prefix), .type = &conf_prefix, .family = AF_INET6,
	  .min = 32, .max = 96,
	  .help = "The NAT64 prefix of the APN's network, which magd announces in Router "
		  "Advertisements (PREF64, RFC 8781)." },
	{ .name = "captive_portal", F(captive_portal), .type = &conf_text, .max = PORTAL_URI_MAX,
	  .help = "The URL of a captive portal's API, which magd announces by DHCP and in Router "
		  "Advertisements (RFC 8910)." },
	{ .name = "rate_limit", F(rate_limit), .keys = rate_limit_keys, .optional = true,
	  .help = "The highest bit rates of each connection. A rate from the AAA server replaces "
		  "these, and the core's APN-AMBR caps both. See [Rate limits](rates.md)." },
	{ .name = "outer_dscp", F(outer_dscp), .words = dscp_sources, .fallback = "inner",
	  .help = "The DSCP of the tunnels' outer headers. `inner` copies that of each packet. "
		  "`qci` takes it from the [QoS class](rates.md#dscp) of the default bearer, "
		  "which only connections by GTP or from an MME have." },
	{ .name = "ipv4", F(ipv4), .keys = ipv4_keys,
	  .help = "How stations get their IPv4 address and settings." },
	{ .name = "ipv6", F(ipv6), .keys = ipv6_keys,
	  .help = "How stations get their IPv6 addresses and settings." },
	{ .name = "offload", F(offload), .keys = offload_keys, .optional = true,
	  .help = "Sends this APN's traffic out through the host's own uplink, with no PDN-GW "
		  "and no tunnel. A station that asks by DHCP for non-seamless offload (NSO) "
		  "gets the first such APN that it may use." },
	{ .name = "credentials", F(credentials), .keys = credentials_keys, .optional = true,
	  .help = "A user name and password for an APN whose network wants a login of its own "
		  "(non-transparent access). They travel in the registration, so its gateways "
		  "need `send.pco`." },
	{ 0 },
};
/* clang-format on */
