/* The top level of magd's file, and references between its lists. */
#include <sys/un.h>

#include "conf/loader/types.h"
#include "conf/mag/listing.h"
#include "conf/mag/policy.h"
#include "conf/mag/sections.h"
#include "lib/base/text.h"

static bool refuse_name(struct conf *conf, const char *list, const struct nearest *near)
{
	if (near->best)
		return conf_refuse(conf, "is not in %s; did you mean %s?", list, near->best);
	return conf_refuse(conf, "is not in %s; add it there", list);
}

CONF_READ_FN(read_gateway_ref)
{
	const struct mag_conf *mag = conf_root(conf);
	struct nearest near = { .typed = text };

	FOR_EACH(gateway, mag->gateways) {
		*(uint16_t *)field = (uint16_t)(gateway - mag->gateways.at);
		if (strcasecmp(gateway->name, text) == 0)
			return true;
		text_consider(&near, gateway->name);
	}
	return refuse_name(conf, "gateways", &near);
}

CONF_SHOW_FN(show_gateway_ref)
{
	fputs(((const struct mag_conf *)root)->gateways.at[*(const uint16_t *)field].name, out);
}

CONF_READ_FN(read_apn_ref)
{
	const struct mag_conf *mag = conf_root(conf);
	struct nearest near = { .typed = text };

	FOR_EACH(apn, mag->apns) {
		*(uint16_t *)field = (uint16_t)(apn - mag->apns.at);
		if (strcasecmp(apn->name, text) == 0)
			return true;
		text_consider(&near, apn->name);
	}
	return refuse_name(conf, "apns", &near);
}

CONF_SHOW_FN(show_apn_ref)
{
	fputs(((const struct mag_conf *)root)->apns.at[*(const uint16_t *)field].name, out);
}

const struct conf_type gateway_ref = { .name = "gateway name",
				       .read = read_gateway_ref,
				       .show = show_gateway_ref };
const struct conf_type apn_ref = { .name = "APN", .read = read_apn_ref, .show = show_apn_ref };

size_t mag_conf_hosts(const struct mag_conf *conf, const char *names[MAG_HOSTS_MAX])
{
	size_t count = 0;

	FOR_EACH(gateway, conf->gateways)
		if (gateway->host)
			names[count++] = gateway->host;
	FOR_EACH(server, conf->radius.authentication.servers)
		if (server->host)
			names[count++] = server->host;
	FOR_EACH(server, conf->radius.accounting.servers)
		if (server->host)
			names[count++] = server->host;
	return count;
}

static bool check_service_option(struct conf *conf, void *section)
{
	CONF_TYPE_OF(struct mag_conf, service_option) *option = section;

	if (option->codes.apn == option->codes.type)
		return conf_fail(conf, option->codes.type,
				 "is the same as apn_code; choose another");
	return true;
}

static bool check_file(struct conf *conf, void *section)
{
	struct mag_conf *mag = section;
	bool hears_radius =
		mag->radius.accounting.listen.port || mag->radius.authentication.listen.port;
	bool has_eogre = false;

	FOR_EACH(access, mag->access) {
		if (access_uses(access, ADMIT_RADIUS) && !hears_radius)
			return conf_fail(conf, access->admit,
					 "nothing would admit a station; set radius.accounting."
					 "listen or radius.authentication.listen");
		if (access->interface || access_is_s11(access))
			continue;
		if (has_eogre)
			return conf_fail(conf, access->eogre,
					 "a second EoGRE access; list all sources in the first");
		has_eogre = true;
	}
	warn_of_mistakes(conf, mag);
	return check_listings(conf, mag);
}

/* clang-format off */
#define F(member) CONF_FIELD(struct limits_conf, member)
static const struct conf_key limits_keys[] = {
	{ .name = "pending_attaches", F(pending_attaches), .type = &conf_number,
	  .fallback = "16384", .min = 1, .max = 1 << 24,
	  .help = "How many stations on one access may be waiting for their first connection. "
		  "Further new stations are ignored meanwhile." },
	{ .name = "pbu_window", F(pbu_window), .type = &conf_number, .fallback = "1024", .min = 1,
	  .max = 16384,
	  .help = "How many registrations or GTP requests may wait for one PDN-GW's answer. "
		  "Further ones queue in magd." },
	{ .name = "station_rate", F(station_rate), .type = &conf_number, .fallback = "100",
	  .min = 1, .max = 1000000,
	  .help = "How many control frames a second, such as DHCP, ARP and Neighbor Discovery, "
		  "magd takes from one station." },
	{ .name = "access_rate", F(access_rate), .type = &conf_number, .fallback = "100000",
	  .min = 1, .max = 1000000,
	  .help = "How many new stations a second magd takes on one access." },
	{ .name = "downlink_packets", F(downlink_packets), .type = &conf_number, .fallback = "1024",
	  .min = 1, .max = 65536,
	  .help = "How many packets magd holds for one idle UE, or for one station whose handover "
		  "is under way. Later ones are dropped." },
	{ .name = "downlink_mib", F(downlink_mib), .type = &conf_number, .fallback = "64", .min = 1,
	  .max = 65536,
	  .help = "How much memory, in MiB, all those packets may take together." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(CONF_TYPE_OF(struct mag_conf, service_option), member)
static const struct conf_key service_keys[] = {
	{ .name = "enabled", F(enabled), .type = &conf_bool, .fallback = "true", .shorthand = true,
	  .help = "If this is false, magd ignores the option and leaves it out of its replies." },
	{ .name = "dhcpv4_code", F(codes.dhcpv4), .type = &conf_number, .fallback = "224",
	  .min = 128, .max = 254,
	  .help = "The option's code in DHCPv4." },
	{ .name = "dhcpv6_code", F(codes.dhcpv6), .type = &conf_number, .fallback = "65001",
	  .min = 100, .max = 65535,
	  .help = "The option's code in DHCPv6." },
	{ .name = "apn_code", F(codes.apn), .type = &conf_number, .fallback = "1", .min = 1,
	  .max = 255,
	  .help = "The code of the sub-option that names the APN." },
	{ .name = "type_code", F(codes.type), .type = &conf_number, .fallback = "2", .min = 1,
	  .max = 15,
	  .help = "The code of the Service-Type sub-option, which chooses between the mobile "
		  "core and local offload." },
	{ 0 },
};
#undef F

static const struct conf_key metrics_keys[] = {
	{ .name = "listen", CONF_FIELD(CONF_TYPE_OF(struct mag_conf, metrics), listen),
	  .type = &conf_endpoint,
	  .help = "The address and port on which magd serves `/metrics` and `/health` over HTTP. "
		  "There is no authentication." },
	{ 0 },
};

#define F(member) CONF_FIELD(struct mag_conf, member)
/* Keys are read in this order, so `apns` can name gateways, and `access` can name APNs. */
static const struct conf_key file_keys[] = {
	{ .name = "control_socket", F(control_socket), .type = &conf_path,
	  .fallback = "/run/magd/control.sock",
	  .max = sizeof(((struct sockaddr_un *)0)->sun_path) - 1,
	  .help = "The Unix socket on which magd answers magctl." },
	{ .name = "state_dir", F(state_dir), .type = &conf_path, .fallback = "/var/lib/magd",
	  .help = "The folder in which magd saves its sessions and counts its restarts." },
	{ .name = "user", F(user), .type = &conf_text,
	  .help = "The account that magd runs as once it has started. Without one, it stays the "
		  "user that started it." },
	{ .name = "datapath", F(datapath), .words = conf_datapaths, .fallback = "auto",
	  .help = "Where the stations' packets are forwarded: in the kernel by eBPF, or in "
		  "magd's own process. `auto` uses eBPF if it loads, and otherwise logs why it "
		  "does not." },
	{ .name = "log_level", F(log_level), .words = conf_log_levels, .fallback = "info",
	  .help = "The least severe kind of message that is logged." },
	{ .name = "mask_identities", F(mask_identities), .type = &conf_bool, .fallback = "false",
	  .help = "Hides most of each NAI, IMSI and MAC address in the log." },
	{ .name = "max_sessions", F(max_sessions), .type = &conf_number, .fallback = "32768",
	  .min = 1, .max = DP_FLOWS_MAX,
	  .help = "How many connections there may be at once. Further ones are refused and "
		  "counted." },
	{ .name = "roam_grace", F(roam_grace_ms), .type = &conf_millis, .fallback = "2s",
	  .max = 60000,
	  .help = "How long a station that has left one access point keeps its connections, so "
		  "that it can join the next." },
	{ .name = "limits", F(limits), .keys = limits_keys,
	  .help = "Limits that protect magd and the PDN-GWs from floods." },
	{ .name = "metrics", F(metrics), .keys = metrics_keys,
	  .help = "Prometheus metrics and a health check." },
	{ .name = "gateways", CONF_LIST(struct mag_conf, gateways), .keys = gateway_keys,
	  .check = check_gateway, .max_items = MAG_GATEWAYS_MAX,
	  .help = "The PDN-GWs with which magd registers stations." },
	{ .name = "apns", CONF_LIST(struct mag_conf, apns), .keys = apn_keys, .check = check_apn,
	  .required = true, .max_items = MAG_APNS_MAX,
	  .help = "The networks that stations can be connected to. The first is the default." },
	{ .name = "access", CONF_LIST(struct mag_conf, access), .keys = access_keys,
	  .check = check_access, .required = true, .max_items = MAG_ACCESS_MAX,
	  .help = "The links on which magd meets stations, and who is served on each." },
	{ .name = "service_option", F(service_option), .keys = service_keys,
	  .check = check_service_option,
	  .help = "The 3GPP-Service DHCP option, with which a station can ask for an APN or for "
		  "offload. Its draft assigns no codes, so these must match the stations'." },
	{ .name = "radius", F(radius), .keys = radius_keys, .check = check_radius, .optional = true,
	  .help = "RADIUS, both for `admit: radius` and for magd's own accounting." },
	{ .name = "identity", F(identity), .keys = identity_keys, .check = check_identity,
	  .help = "Which names magd believes when it decides who a station's subscriber is. See "
		  "[Who a subscriber is](security.md#who-a-subscriber-is)." },
	{ 0 },
};

const struct conf_key mag_schema = {
	.name = "magd configuration",
	.size = sizeof(struct mag_conf),
	.keys = file_keys,
	.check = check_file,
	.example =
		"# Serve every station on wlan0, through one PDN-GW.\n"
		"access:\n"
		"  - interface: wlan0\n"
		"    admit: open\n"
		"    realm: wlan.example.org\n"
		"gateways:\n"
		"  - name: pgw\n"
		"    address: 2001:db8:c::2\n"
		"apns:\n"
		"  - name: internet\n"
		"    gateways: [pgw]\n",
	.help =
		"magd connects Wi-Fi stations to a mobile operator's core network. It registers\n"
		"each station with a PDN-GW, the core's router, using Proxy Mobile IPv6 or GTP.\n"
		"The PDN-GW assigns the station's addresses, and magd tunnels its traffic\n"
		"there.\n"
		"\n"
		"A file has three main lists. `access` says where the stations are and who is\n"
		"served. `gateways` names the PDN-GWs. `apns` names the networks behind them,\n"
		"such as the internet or a company's network. An APN (access point name) has\n"
		"nothing to do with a Wi-Fi access point. A station is registered under an NAI,\n"
		"which is a name such as `alice@example.org`, and has one connection to each APN\n"
		"that it uses.\n"
		"\n"
		"Check a file with `magd --check -c FILE`, and apply it with `magctl reload`.\n"
		"\n"
		"Keys and keywords may be in any letter case. A duration is a number of seconds,\n"
		"or has units as in `30s`, `5m` and `1h30m`, or is `infinite`. A rate is in bits\n"
		"a second, as in `500kbit`, `20Mbit` and `1.5Gbit`. A relative path starts from\n"
		"the file's folder. A list of one item may be written as that item.\n"
		"Top-level keys that begin with `x-` are ignored, and can hold YAML anchors. A\n"
		"file may be up to 16 MiB long and 16 levels deep.\n",
};
/* clang-format on */
