/* The `access` list. */
#include "conf/mag/listing.h"
#include "conf/mag/policy.h"
#include "conf/mag/sections.h"

static bool check_admission(struct conf *conf, struct access_conf *access)
{
	bool uses_hostapd = access_uses(access, ADMIT_HOSTAPD);

	if (access_has_listed(access) && access->stations.count == 0 && !access->subscribers.path)
		return conf_fail(
			conf, access->stations,
			"`admit: listed` needs at least one station, or a subscribers_file");
	if (uses_hostapd && access->hostapd.count == 0)
		return conf_fail(
			conf, access->hostapd,
			"`admit: hostapd` needs hostapd's ctrl_interface, such as /run/hostapd");
	if (!uses_hostapd && access->hostapd.count > 0)
		return conf_fail(conf, access->hostapd, "has no effect without `admit: hostapd`");
	if (!uses_hostapd && access->admit_by_mac)
		return conf_fail(conf, access->admit_by_mac,
				 "has no effect without `admit: hostapd`");
	if (access_has_logins(access) && !access_has_listed(access) && access->stations.count > 0)
		return conf_fail(conf, access->stations,
				 "has an effect only with `listed`, or where all is `open`");
	if (access->admits_in_use == 1U << ADMIT_NONE)
		return conf_fail(conf, access->admit,
				 "nobody would be served; add a policy with vlans and admit");
	return true;
}

bool check_access(struct conf *conf, void *section)
{
	const struct mag_conf *mag = conf_root(conf);
	struct access_conf *access = section;

	if (!access->interface == !access->eogre.sources.count)
		return conf_fail(conf, access->interface, "set either this or eogre, and not both");
	if (!access->name)
		access->name = access->interface ? access->interface : "eogre";
	FOR_EACH(other, mag->access)
		if (strcasecmp(other->name, access->name) == 0)
			return conf_fail(conf, access->interface, "%s is already listed",
					 other->name);
	return check_policies(conf, access) && check_admission(conf, access);
}

/* clang-format off */
#define F(member) CONF_FIELD(struct station_conf, member)
static const struct conf_key station_keys[] = {
	{ "mac", F(mac), .type = &conf_mac, .required = true, .help = "The station's MAC address." },
	{ "nai", F(nai), .type = &conf_nai, .derived = "as for `open`", .help = "Its identity." },
	{ "apns", CONF_LIST(struct station_conf, apns), .type = &apn_ref, .derived = "the access's",
	  .help = "The APNs it may use. The first is its default." },
	{ "ipv4", F(ipv4), .type = &conf_ip4, .help = "A static address on its default APN." },
	{ "ipv6_prefix", F(ipv6_prefix), .type = &conf_prefix, .family = AF_INET6, .min = 64,
	  .max = 64, .help = "A static /64 on its default APN." },
	{ "mei", F(mei), .type = &conf_digits, .min = 14, .max = 16, .help = "Its IMEI, for the PBU." },
	{ "msisdn", F(msisdn), .type = &conf_digits, .max = 15,
	  .help = "Its number with the country code, for the PBU." },
	{ 0 },
};
#undef F

static const struct conf_key eogre_keys[] = {
	{ "sources", CONF_LIST(struct dp_eogre, sources), .type = &conf_prefix, .required = true,
	  .max_items = DP_SOURCES_MAX, .help = "The ranges that access points send from." },
	{ "local_address", CONF_FIELD(struct dp_eogre, local_address), .type = &conf_address,
	  .derived = "any", .help = "The address that they send to." },
	{ 0 },
};

#define F(member) CONF_FIELD(struct access_conf, member)
const struct conf_key access_keys[] = {
	{ "name", F(name), .type = &conf_text, .max = 31, .derived = "the interface, or `eogre`",
	  .help = "What logs and magctl call it." },
	{ "interface", F(interface), .type = &conf_interface, .unique = true,
	  .help = "An Ethernet interface or bridge. The host gets no IP or ARP from it." },
	{ "eogre", F(eogre), .keys = eogre_keys, .optional = true,
	  .help = "Ethernet over GRE from access points, in place of an interface." },
	{ "vlans", F(own_vlans), .type = &conf_vlans, .derived = "untagged only",
	  .help = "The 802.1Q VLANs to serve, such as `[10, 100-199]`; 0 stands for untagged." },
	{ "admit", F(admit), .words = admit_words, .required = true,
	  .help = "Who gets service. With `none`, only its policies give any." },
	{ "admit_by_mac", F(admit_by_mac), .type = &conf_bool, .fallback = "false",
	  .help = "With `hostapd`, serves stations that use no EAP (PSK, SAE, OWE) under their MAC." },
	{ "realm", F(realm), .type = &conf_nai, .max = 200,
	  .help = "With `open` or `admit_by_mac`, the NAI is the MAC as 12 hex digits, then `@` and this." },
	{ "stations", CONF_LIST(struct access_conf, stations), .keys = station_keys,
	  .help = "Profiles. With `listed`, no other station is served." },
	{ "subscribers_file", F(subscribers), .type = &conf_subscriber_file,
	  .help = "[More of them, as CSV](provisioning.md#subscribers-from-a-file), by MAC or by name. "
		  "Each reload reads it again." },
	{ "hostapd", CONF_LIST(struct access_conf, hostapd), .type = &conf_path, .max = 90,
	  .max_items = 64, .help = "hostapd's control sockets, or the folders that hold them." },
	{ "apns", CONF_LIST(struct access_conf, apns), .type = &apn_ref, .derived = "all",
	  .help = "The APNs allowed here. The first is the default." },
	{ "policies", CONF_LIST(struct access_conf, policies), .keys = policy_keys,
	  .check = check_policy, .max_items = POLICIES_MAX,
	  .help = "[What differs by VLAN or SSID](provisioning.md#policies)." },
	{ "ssid", F(ssid), .type = &conf_text, .max = 32,
	  .help = "Reported to the PDN-GW when admission names none." },
	{ "access_type", F(access_type), .words = conf_access_types, .fallback = "wlan",
	  .help = "The Access Technology Type in PBUs." },
	{ "isolate", F(isolate), .type = &conf_bool, .fallback = "true",
	  .help = "On a bridge, stops its ports from reaching each other." },
	{ "trust_option_82", F(trust_option_82), .type = &conf_bool, .fallback = "false",
	  .help = "Takes DHCP to which the access point has added option 82, passes that on to the "
		  "server and returns it. The access point must drop a station's own." },
	{ "idle_timeout", F(idle_timeout_s), .type = &conf_duration, .fallback = "5m", .min = 1,
	  .max = 604800, .or_zero = true, .help = "Silence before a station is probed, or `off`." },
	{ "probe_interval", F(probe_interval_s), .type = &conf_duration, .fallback = "5s", .min = 1,
	  .max = 3600, .help = "The wait for an answer to each probe." },
	{ "probes", F(probes), .type = &conf_number, .fallback = "3", .min = 1, .max = 100,
	  .help = "Unanswered probes before it is detached." },
	{ 0 },
};
/* clang-format on */
