/* lma-stub's file. */
#include "conf/lma.h"

#include "lib/pmip/status.h"

/* It is the last host of an IPv4 pool, or ::1 in the first /64. */
static struct ipaddr default_client_address(const struct prefix *pool, bool is_ipv4)
{
	struct ipaddr address = pool->addr;

	if (is_ipv4)
		address.v4 |= ~ip4_mask(pool->len) & ~htonl(1);
	else
		address.v6.s6_addr[15] = 1;
	return address;
}

static bool check_family(struct conf *conf, const struct pdn_conf *pdn, struct family_conf *family)
{
	bool uses_dhcp = family->allocation == FROM_DHCP || family->allocation == FROM_RELAY;
	bool is_ipv4 = family == &pdn->ipv4.family;

	if (uses_dhcp && !family->servers.count)
		return conf_fail(conf, family->allocation,
				 "needs the PDN's DHCP `servers`; add them");
	if (family->allocation == FROM_RADIUS && !pdn->radius.count)
		return conf_fail(conf, family->allocation,
				 "needs the APN's `radius` servers; add them");
	if (family->allocation == FROM_DHCP && !family->client_address.family)
		family->client_address = default_client_address(&family->pool, is_ipv4);
	return true;
}

static bool check_subscriber(struct conf *conf, void *section)
{
	struct subscriber_conf *subscriber = section;

	if (!subscriber->nai && !subscriber->imsi)
		return conf_fail(conf, subscriber->nai, "missing; add it, or `imsi` for GTP");
	if (subscriber->nai && subscriber->imsi)
		return conf_fail(conf, subscriber->imsi, "cannot go with `nai`; remove one");
	return true;
}

static bool check_subscribers(struct conf *conf, const struct pdn_conf *pdn)
{
	FOR_EACH(subscriber, pdn->subscribers) {
		struct ipaddr ipv4 = ipaddr_v4(subscriber->ipv4);

		if (subscriber->ipv4 && !prefix_contains(&pdn->ipv4.family.pool, &ipv4))
			return conf_fail(conf, subscriber->ipv4, "must lie in the APN's IPv4 pool");
		if (subscriber->ipv6_prefix.len &&
		    !prefix_contains(&pdn->ipv6.pool, &subscriber->ipv6_prefix.addr))
			return conf_fail(conf, subscriber->ipv6_prefix,
					 "must lie in the APN's IPv6 pool");
	}
	return true;
}

static bool check_pdn(struct conf *conf, void *section)
{
	struct pdn_conf *pdn = section;
	enum pdn_type pools = conf_pool_families(&pdn->ipv4.family.pool, &pdn->ipv6.pool);

	if (!conf_given(conf, pdn->pdn_type))
		pdn->pdn_type = pools;
	if (!pools || pdn->pdn_type & ~pools)
		return conf_fail(conf, pdn->pdn_type, "add ipv4.pool or ipv6.pool for each family");
	if (pools & PDN_IPV4 && !pdn->ipv4.router)
		pdn->ipv4.router = pdn->ipv4.family.pool.addr.v4 | htonl(1);
	return check_family(conf, pdn, &pdn->ipv4.family) && check_family(conf, pdn, &pdn->ipv6) &&
	       check_subscribers(conf, pdn);
}

static bool check_fault(struct conf *conf, void *section)
{
	struct fault_conf *fault = section;
	bool is_registration = fault->message == FAULT_REQUEST || fault->message == FAULT_ANSWER;

	if (fault->action != FAULT_LOSE && !is_registration)
		return conf_fail(conf, fault->message, "can only be lost; use `action: lose`");
	if (fault->nai && fault->imsi)
		return conf_fail(conf, fault->imsi, "cannot go with `nai`; make two faults");
	return true;
}

bool lma_conf_speaks(const struct lma_conf *conf, enum protocol protocol)
{
	if (conf->protocols.count == 0)
		return protocol == PROTOCOL_PMIP;
	FOR_EACH(listed, conf->protocols)
		if (*listed == protocol)
			return true;
	return false;
}

/* clang-format off */
static const struct conf_word protocols[] = {
	{ .word = "pmip", .value = PROTOCOL_PMIP },
	{ .word = "gtp", .value = PROTOCOL_GTP },
	{ 0 },
};

static const struct conf_word allocations[] = {
	{ .word = "pool", .value = FROM_POOL },
	{ .word = "dhcp", .value = FROM_DHCP },
	{ .word = "radius", .value = FROM_RADIUS },
	{ .word = "relay", .value = FROM_RELAY },
	{ 0 },
};

static const struct conf_word gre_policies[] = {
	{ .word = "optional", .value = GRE_OPTIONAL },
	{ .word = "required", .value = GRE_REQUIRED },
	{ .word = "off", .value = GRE_OFF },
	{ 0 },
};

static const struct conf_word actions[] = {
	{ .word = "reject", .value = FAULT_REJECT },
	{ .word = "delay", .value = FAULT_DELAY },
	{ .word = "lose", .value = FAULT_LOSE },
	{ 0 },
};

static const struct conf_word targets[] = {
	{ .word = "pbu", .value = FAULT_REQUEST },
	{ .word = "pba", .value = FAULT_ANSWER },
	{ .word = "heartbeat", .value = FAULT_HEARTBEAT },
	{ .word = "dhcp", .value = FAULT_DHCP },
	{ .word = "request", .value = FAULT_REQUEST },
	{ .word = "response", .value = FAULT_ANSWER },
	{ .word = "echo", .value = FAULT_HEARTBEAT },
	{ 0 },
};

/* The IPv4 section begins with a struct family_conf, so the offsets hold for both. */
#define FAMILY_KEYS(af, shortest, longest) \
	{ .name = "pool", CONF_FIELD(struct family_conf, pool), .type = &conf_prefix, \
	  .family = (af), .min = (shortest), .max = (longest), .shorthand = true, \
	  .help = "The range that every station's address lies in. lma-stub routes it into the " \
		  "APN's `interface`." }, \
	{ .name = "allocation", CONF_FIELD(struct family_conf, allocation), .words = allocations, \
	  .fallback = "pool", \
	  .help = "Who chooses a station's address. With `pool`, lma-stub does. With `dhcp` or " \
		  "`radius`, it asks a server before it answers the registration. With " \
		  "`relay`, the station asks the DHCP server itself, through the tunnel, and " \
		  "GTP sessions go without this family." }, \
	{ .name = "servers", CONF_LIST(struct family_conf, servers), .type = &conf_address, \
	  .family = (af), .max_items = 8, \
	  .help = "The DHCP servers in the APN's network. lma-stub itself answers DHCP that is " \
		  "sent to any other address." }, \
	{ .name = "client_address", CONF_FIELD(struct family_conf, client_address), \
	  .type = &conf_address, .family = (af), .derived = "one in the pool", \
	  .help = "The address from which lma-stub asks those servers, with `allocation: " \
		  "dhcp`." }

static const struct conf_key ipv6_keys[] = { FAMILY_KEYS(AF_INET6, 40, 63), { 0 } };

#define F(member) CONF_FIELD(struct pdn_ipv4_conf, member)
static const struct conf_key ipv4_keys[] = {
	FAMILY_KEYS(AF_INET, 8, 30),
	{ .name = "router", F(router), .type = &conf_ip4, .derived = "the pool's first host",
	  .help = "The stations' default router. lma-stub puts this address on the APN's "
		  "`interface`." },
	{ .name = "relay_addresses", CONF_LIST(struct pdn_ipv4_conf, relay_addresses),
	  .type = &conf_address, .family = AF_INET,
	  .help = "The relay agent addresses (GIADDR) that lma-stub accepts besides `router`." },
	{ .name = "lease_time", F(lease_time_s), .type = &conf_duration, .fallback = "1h", .min = 1,
	  .help = "The lease time that lma-stub gives. It revokes an address whose lease runs "
		  "out." },
	{ .name = "hold_down", F(hold_down_s), .type = &conf_duration, .fallback = "30s",
	  .max = 86400,
	  .help = "How long a freed address is kept back before another station can get it." },
	{ .name = "rapid_commit", F(rapid_commit), .type = &conf_bool, .fallback = "true",
	  .help = "Lets a client that asks for it get its lease in two messages instead of four "
		  "(RFC 4039)." },
	{ .name = "deferred", F(deferred), .type = &conf_bool, .fallback = "false",
	  .help = "Gives a new dual-stack PMIP connection only IPv6 at first, and IPv4 when it "
		  "asks again." },
	{ .name = "mag_serves", F(mag_serves), .type = &conf_bool, .fallback = "false",
	  .help = "Asks the access gateway to answer DHCPv4 itself instead of relaying it." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct subscriber_conf, member)
static const struct conf_key subscriber_keys[] = {
	{ .name = "nai", F(nai), .type = &conf_nai, .unique = true,
	  .help = "The subscriber's name, as the access gateway registers it by PMIP." },
	{ .name = "imsi", F(imsi), .type = &conf_digits, .min = 6, .max = IMSI_MAX, .unique = true,
	  .help = "The subscriber's IMSI, in place of `nai`, for GTP." },
	{ .name = "ipv4", F(ipv4), .type = &conf_ip4,
	  .help = "The subscriber's static IPv4 address, which must lie in the pool." },
	{ .name = "ipv6_prefix", F(ipv6_prefix), .type = &conf_prefix, .family = AF_INET6,
	  .min = 64, .max = 64,
	  .help = "The subscriber's static IPv6 /64, which must lie in the pool." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct pdn_conf, member)
static const struct conf_key pdn_keys[] = {
	{ .name = "name", F(name), .type = &conf_apn, .required = true, .unique = true,
	  .help = "The APN's name, as access gateways ask for it." },
	{ .name = "interface", F(interface), .type = &conf_interface, .required = true,
	  .unique = true,
	  .help = "The name of a TUN interface for lma-stub to create. The host routes between "
		  "it and the APN's network." },
	{ .name = "pdn_type", F(pdn_type), .words = conf_pdn_types, .derived = "those with a pool",
	  .help = "Whether stations can get IPv4, IPv6 or both." },
	{ .name = "dns", F(params), .type = &conf_dns,
	  .help = "The DNS servers to give out, in the answer to a registration and by DHCP." },
	{ .name = "pcscf", F(params), .type = &conf_pcscf,
	  .help = "The SIP proxies (P-CSCFs) to give out in the same ways." },
	{ .name = "domain", F(params), .type = &conf_domain,
	  .help = "The DNS search domain to give out by DHCP." },
	{ .name = "mtu", F(params.mtu4), .type = &conf_number, .min = 576, .max = 65535,
	  .help = "The IPv4 MTU to give out." },
	{ .name = "apn_restriction", F(apn_restriction), .type = &conf_number, .max = 4,
	  .help = "The APN's restriction value, which says what other APNs a station may use "
		  "beside it. lma-stub reports it, and refuses a registration whose maximum "
		  "rules it out." },
	{ .name = "ipv4", F(ipv4), .keys = ipv4_keys,
	  .help = "The stations' IPv4 addresses, and the DHCPv4 server." },
	{ .name = "ipv6", F(ipv6), .keys = ipv6_keys,
	  .help = "The stations' IPv6 prefixes. With `allocation: dhcp`, each is a delegated "
		  "prefix (IA_PD)." },
	{ .name = "radius", CONF_LIST(struct pdn_conf, radius), .keys = conf_radius_server_keys,
	  .max_items = RADIUS_SERVERS_MAX,
	  .help = "RADIUS servers that check the PAP or CHAP credentials in each new "
		  "registration." },
	{ .name = "subscribers", CONF_LIST(struct pdn_conf, subscribers), .keys = subscriber_keys,
	  .check = check_subscriber, .max_items = 1024,
	  .help = "The subscribers that have static addresses." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct lma_mag_conf, member)
static const struct conf_key mag_keys[] = {
	{ .name = "address", F(address), .type = &conf_prefix, .required = true, .shorthand = true,
	  .help = "The access gateway's address, or a range of them. The first entry that "
		  "matches counts." },
	{ .name = "identity", F(identity), .type = &conf_nai,
	  .help = "The name under which this access gateway may end all its bindings with one "
		  "message (magd's `mag_identity`)." },
	{ .name = "auth", F(auth), .keys = conf_auth_keys, .optional = true,
	  .help = "Signs and checks every PMIP message with a shared key (RFC 4285)." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct fault_conf, member)
static const struct conf_key fault_keys[] = {
	{ .name = "action", F(action), .words = actions, .required = true,
	  .help = "Whether to reject a registration, delay its answer, or lose a message." },
	{ .name = "message", F(message), .words = targets, .fallback = "pbu",
	  .help = "What `lose` loses. `pbu` is a registration. `pba` is its answer, so the "
		  "binding is still made. These two and `heartbeat` also stand for GTP's Create "
		  "and Delete Session Request, their responses, and Echo Request, and may be "
		  "written `request`, `response` and `echo`." },
	{ .name = "status", F(status), .type = &conf_number, .fallback = "128", .min = PBA_REJECTED,
	  .max = 255,
	  .help = "The status code that `reject` answers a PBU with." },
	{ .name = "error_code", F(error_code), .type = &conf_number,
	  .help = "The 3GPP cause that `reject` adds to its answer. A GTP response must have "
		  "one of 64 or more, and otherwise gets 94." },
	{ .name = "backoff", F(backoff_s), .type = &conf_duration,
	  .help = "The time that `reject` tells the access gateway to wait before it tries "
		  "again." },
	{ .name = "delay", F(delay_ms), .type = &conf_millis, .fallback = "1s", .max = 600000,
	  .help = "How long `delay` holds the answer back." },
	{ .name = "nai", F(nai), .type = &conf_nai, .derived = "any",
	  .help = "Limits the fault to this subscriber, and so to PMIP." },
	{ .name = "imsi", F(imsi), .type = &conf_digits, .min = 6, .max = IMSI_MAX,
	  .derived = "any",
	  .help = "Limits the fault to this subscriber, and so to GTP." },
	{ .name = "apn", F(apn), .type = &conf_apn, .derived = "any",
	  .help = "Limits the fault to this APN." },
	{ .name = "count", F(count), .type = &conf_number, .derived = "always",
	  .help = "Limits the fault to this many messages." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct lma_gtp_conf, member)
static const struct conf_key gtp_keys[] = {
	{ .name = "t3", F(t3_ms), .type = &conf_millis, .fallback = "3s", .min = 10, .max = 60000,
	  .help = "How long lma-stub waits for a response before it repeats a request." },
	{ .name = "n3", F(n3), .type = &conf_number, .fallback = "3", .max = 10,
	  .help = "How often it repeats one." },
	{ .name = "control_address", F(control_address), .type = &conf_address,
	  .derived = "the one asked",
	  .help = "The address of this host that a new session's later requests are to go to." },
	{ .name = "user_address", F(user_address), .type = &conf_address,
	  .derived = "the one asked",
	  .help = "The address of this host that a new session's packets are to go to." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(struct lma_conf, member)
static const struct conf_key file_keys[] = {
	{ .name = "protocols", CONF_LIST(struct lma_conf, protocols), .words = protocols,
	  .max_items = 2, .derived = "pmip",
	  .help = "What lma-stub speaks: Proxy Mobile IPv6, GTP on UDP ports 2123 and 2152, or "
		  "both." },
	{ .name = "listen", CONF_LIST(struct lma_conf, listen), .type = &conf_address,
	  .max_items = 16, .derived = "all",
	  .help = "The addresses of this host on which lma-stub takes signalling." },
	{ .name = "control_socket", F(control_socket), .type = &conf_path, .max = 107,
	  .help = "A Unix socket on which lma-stub answers `magctl -s`, for the commands "
		  "`status`, `sessions`, `counters`, `revoke` and `bearer`." },
	{ .name = "state_dir", F(state_dir), .type = &conf_path,
	  .help = "The folder in which lma-stub counts its restarts. Without one, it makes the "
		  "restart counter from the time." },
	{ .name = "user", F(user), .type = &conf_text,
	  .help = "The account that lma-stub runs as once it has started." },
	{ .name = "datapath", F(datapath), .words = conf_datapaths, .fallback = "auto",
	  .help = "Where packets are forwarded: in the kernel by eBPF, or in lma-stub's own "
		  "process. `auto` uses eBPF if it loads." },
	{ .name = "log_level", F(log_level), .words = conf_log_levels, .fallback = "info",
	  .help = "The least severe kind of message that is logged." },
	{ .name = "max_sessions", F(max_sessions), .type = &conf_number, .fallback = "65536",
	  .min = 1, .max = DP_FLOWS_MAX,
	  .help = "How many bindings there may be at once." },
	{ .name = "max_lifetime", F(max_lifetime_s), .type = &conf_duration, .fallback = "1h",
	  .min = 4, .max = MH_LIFETIME_MAX_S,
	  .help = "The longest time for which lma-stub grants a PMIP registration. A GTP "
		  "session has no lifetime." },
	{ .name = "timestamp_window", F(timestamp_window_ms), .type = &conf_millis,
	  .fallback = "300ms", .min = 1,
	  .help = "How far the timestamp in a registration may be from this host's clock." },
	{ .name = "heartbeat_interval", F(heartbeat_interval_s), .type = &conf_duration,
	  .fallback = "1m", .min = 1, .max = 3600, .or_zero = true,
	  .help = "How often lma-stub checks whether an access gateway that has bindings has "
		  "restarted, by a Heartbeat or an Echo Request, or `off`." },
	{ .name = "gre", F(gre), .words = gre_policies, .fallback = "optional",
	  .help = "Whether PMIP tunnels may, must or must not use GRE. Without GRE, they use IP "
		  "in IP." },
	{ .name = "allow_udp", F(allow_udp), .type = &conf_bool, .fallback = "false",
	  .help = "Lets an access gateway ask for a tunnel in UDP, on port 5437." },
	{ .name = "link_local", F(link_local), .type = &conf_ip6,
	  .fallback = "fe80::200:5eff:fe00:5213",
	  .help = "The router's IPv6 link-local address, for access gateways that ask for one." },
	{ .name = "gtp", F(gtp), .keys = gtp_keys,
	  .help = "The timers and addresses of GTP, if `protocols` has it." },
	{ .name = "mags", CONF_LIST(struct lma_conf, mags), .keys = mag_keys, .required = true,
	  .max_items = DP_PEERS_MAX,
	  .help = "The access gateways that may register stations. With GTP, the addresses that "
		  "they name for their tunnels must be among these too." },
	{ .name = "apns", CONF_LIST(struct lma_conf, apns), .keys = pdn_keys, .check = check_pdn,
	  .required = true, .max_items = LMA_APNS_MAX,
	  .help = "The networks that stations can be connected to. A registration that names no "
		  "APN gets the first." },
	{ .name = "faults", CONF_LIST(struct lma_conf, faults), .keys = fault_keys,
	  .check = check_fault, .max_items = LMA_FAULTS_MAX,
	  .help = "Deliberate failures, to test how an access gateway copes. SIGHUP reads this "
		  "list again." },
	{ 0 },
};

const struct conf_key lma_schema = {
	.name = "lma-stub configuration",
	.size = sizeof(struct lma_conf),
	.keys = file_keys,
	.example =
		"# Give addresses from two pools to the stations of any magd in one subnet.\n"
		"control_socket: /run/lma-stub.sock\n"
		"mags: [2001:db8:c::/64]\n"
		"apns:\n"
		"  - name: internet\n"
		"    interface: pdn0\n"
		"    ipv4: 10.45.0.0/16\n"
		"    ipv6: 2001:db8:100::/40\n",
	.help =
		"lma-stub plays the PDN-GW, the router of a mobile core network, so that magd can\n"
		"be tried without one. An access gateway (MAG) such as magd registers each of its\n"
		"stations. lma-stub then keeps a binding for the station, assigns its addresses,\n"
		"and forwards its traffic between the tunnel and the APN's network.\n"
		"\n"
		"`mags` says who may register, and `apns` describes the networks. The syntax is\n"
		"the same as in magd's file. Check a file with `lma-stub --check -c FILE`.\n",
};
/* clang-format on */
