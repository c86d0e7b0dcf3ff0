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

READER(read_gateway_ref)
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

SHOWER(show_gateway_ref)
{
	fputs(((const struct mag_conf *)root)->gateways.at[*(const uint16_t *)field].name, out);
}

READER(read_apn_ref)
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

SHOWER(show_apn_ref)
{
	fputs(((const struct mag_conf *)root)->apns.at[*(const uint16_t *)field].name, out);
}

const struct conf_type gateway_ref = { "gateway name", read_gateway_ref, .show = show_gateway_ref };
const struct conf_type apn_ref = { "APN", read_apn_ref, .show = show_apn_ref };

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

	return option->codes.apn != option->codes.type ||
	       conf_fail(conf, option->codes.type, "is the same as apn_code; choose another");
}

static bool check_file(struct conf *conf, void *section)
{
	struct mag_conf *mag = section;
	size_t eogre = 0;

	FOR_EACH(access, mag->access) {
		if (access_uses(access, ADMIT_RADIUS) && !mag->radius.accounting.listen.port &&
		    !mag->radius.authentication.listen.port)
			return conf_fail(conf, access->admit,
					 "nothing would admit a station; set radius.accounting."
					 "listen or radius.authentication.listen");
		if (!access->interface && ++eogre > 1)
			return conf_fail(conf, access->eogre,
					 "a second EoGRE access; list all sources in the first");
	}
	warn_of_mistakes(conf, mag);
	return check_listings(conf, mag);
}

/* clang-format off */
#define F(member) CONF_FIELD(struct limits_conf, member)
static const struct conf_key limits_keys[] = {
	{ "pending_attaches", F(pending_attaches), .type = &conf_number, .fallback = "16384",
	  .min = 1, .max = 1 << 24,
	  .help = "Stations on one access that have sent a frame and have nothing bound yet." },
	{ "pbu_window", F(pbu_window), .type = &conf_number, .fallback = "1024", .min = 1,
	  .max = 16384, .help = "PBUs sent to one gateway and not yet answered. More wait their turn." },
	{ "station_rate", F(station_rate), .type = &conf_number, .fallback = "100", .min = 1,
	  .max = 1000000, .help = "Control frames a second from one station." },
	{ "access_rate", F(access_rate), .type = &conf_number, .fallback = "100000", .min = 1,
	  .max = 1000000, .help = "New stations a second on one access." },
	{ 0 },
};
#undef F

#define F(member) CONF_FIELD(CONF_TYPE_OF(struct mag_conf, service_option), member)
static const struct conf_key service_keys[] = {
	{ "enabled", F(enabled), .type = &conf_bool, .fallback = "true", .shorthand = true,
	  .help = "When false, the option is ignored and not mirrored." },
	{ "dhcpv4_code", F(codes.dhcpv4), .type = &conf_number, .fallback = "224", .min = 128,
	  .max = 254, .help = "The DHCPv4 option." },
	{ "dhcpv6_code", F(codes.dhcpv6), .type = &conf_number, .fallback = "65001", .min = 100,
	  .max = 65535, .help = "The DHCPv6 option." },
	{ "apn_code", F(codes.apn), .type = &conf_number, .fallback = "1", .min = 1, .max = 255,
	  .help = "The APN sub-option." },
	{ "type_code", F(codes.type), .type = &conf_number, .fallback = "2", .min = 1, .max = 15,
	  .help = "The Service-Type sub-option." },
	{ 0 },
};
#undef F

static const struct conf_key metrics_keys[] = {
	{ "listen", CONF_FIELD(CONF_TYPE_OF(struct mag_conf, metrics), listen), .type = &conf_endpoint,
	  .help = "Serves `/metrics` and `/health` over HTTP, without authentication." },
	{ 0 },
};

#define F(member) CONF_FIELD(struct mag_conf, member)
static const struct conf_key file_keys[] = {
	{ "control_socket", F(control_socket), .type = &conf_path,
	  .fallback = "/run/magd/control.sock", .max = sizeof(((struct sockaddr_un *)0)->sun_path) - 1,
	  .help = "Where magctl connects." },
	{ "state_dir", F(state_dir), .type = &conf_path, .fallback = "/var/lib/magd",
	  .help = "Holds the session store and the restart counter." },
	{ "user", F(user), .type = &conf_text, .help = "The account to run as after start-up." },
	{ "datapath", F(datapath), .words = conf_datapaths, .fallback = "auto",
	  .help = "`auto` uses eBPF where it loads, and otherwise logs why not." },
	{ "log_level", F(log_level), .words = conf_log_levels, .fallback = "info",
	  .help = "The least severe lines to log." },
	{ "mask_identities", F(mask_identities), .type = &conf_bool, .fallback = "false",
	  .help = "Hides most of each NAI and MAC in the log." },
	{ "max_sessions", F(max_sessions), .type = &conf_number, .fallback = "32768", .min = 1,
	  .max = DP_FLOWS_MAX, .help = "Connections at once. Past it, new ones are refused and counted." },
	{ "roam_grace", F(roam_grace_ms), .type = &conf_millis, .fallback = "2s", .max = 60000,
	  .help = "How long a station that left one access point keeps its connections for the next." },
	{ "limits", F(limits), .keys = limits_keys, .help = "Protection from floods." },
	{ "metrics", F(metrics), .keys = metrics_keys, .help = "Prometheus metrics and health check." },
	{ "gateways", CONF_LIST(struct mag_conf, gateways), .keys = gateway_keys,
	  .check = check_gateway, .max_items = MAG_GATEWAYS_MAX, .help = "The PDN-GWs." },
	{ "apns", CONF_LIST(struct mag_conf, apns), .keys = apn_keys, .check = check_apn,
	  .required = true, .max_items = MAG_APNS_MAX, .help = "The APNs. The first is the default." },
	{ "access", CONF_LIST(struct mag_conf, access), .keys = access_keys, .check = check_access,
	  .required = true, .max_items = MAG_ACCESS_MAX, .help = "Where stations are." },
	{ "service_option", F(service_option), .keys = service_keys, .check = check_service_option,
	  .help = "The 3GPP-Service DHCP option, whose draft assigns no codes." },
	{ "radius", F(radius), .keys = radius_keys, .check = check_radius, .optional = true,
	  .help = "For `admit: radius`, and for magd's own accounting." },
	{ "identity", F(identity), .keys = identity_keys, .check = check_identity,
	  .help = "[Who a subscriber is](security.md#who-a-subscriber-is)." },
	{ 0 },
};

const struct conf_key mag_schema = {
	"magd configuration", .size = sizeof(struct mag_conf), .keys = file_keys, .check = check_file,
	.help = "This page is the output of `magd --reference`. Keys and keywords may be in any letter\n"
		"case. A duration is seconds, or such as `30s`, `5m`, `1h30m` or `infinite`. A relative\n"
		"path starts from the file's folder. Top-level keys that begin with `x-` are ignored, and\n"
		"can hold YAML anchors. A file may have 16 MiB and 16 levels.",
};
/* clang-format on */
