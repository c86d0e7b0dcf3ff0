/* The `access` list. */
#include "conf/mag/listing.h"
#include "conf/mag/policy.h"
#include "conf/mag/sections.h"
#include "lib/base/text.h"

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

static const char *default_name(const struct access_conf *access)
{
	if (access->interface)
		return access->interface;
	return access_is_s11(access) ? "s11" : "eogre";
}

static bool is_wlan(const void *section)
{
	return !access_is_s11(section);
}

bool check_access(struct conf *conf, void *section)
{
	const struct mag_conf *mag = conf_root(conf);
	struct access_conf *access = section;
	int kinds = (access->interface != NULL) + (access->eogre.sources.count > 0) +
		    access_is_s11(access);

	if (is_wlan(access) && !access->admit)
		return conf_fail(
			conf, access->admit,
			"missing; say who is served, with open, listed, hostapd or radius");
	if (kinds != 1)
		return conf_fail(conf, access->interface,
				 "set either this, eogre or s11, and only one");
	if (!access->name)
		access->name = default_name(access);
	/* The list has only the earlier accesses so far. */
	FOR_EACH(other, mag->access)
		if (strcasecmp(other->name, access->name) == 0)
			return conf_fail(conf, access->interface, "%s is already listed",
					 other->name);
	if (access_is_s11(access))
		return check_serving_gateway(conf, access);
	return check_policies(conf, access) && check_admission(conf, access);
}

/* clang-format off */
#define F(member) CONF_FIELD(struct station_conf, member)
static const struct conf_key station_keys[] = {
	{ .name = "mac", F(mac), .type = &conf_mac, .required = true,
	  .help = "The station's MAC address." },
	{ .name = "nai", F(nai), .type = &conf_nai, .derived = "the MAC and `realm`",
	  .help = "The name under which the station is registered with the PDN-GW." },
	{ .name = "imsi", F(imsi), .type = &conf_digits, .min = IMSI_MIN, .max = IMSI_MAX,
	  .derived = "the one in a SIM's `nai`",
	  .help = "The IMSI under which a GTP gateway knows the station." },
	{ .name = "apns", CONF_LIST(struct station_conf, apns), .type = &apn_ref,
	  .derived = "those of the access",
	  .help = "The APNs that the station may use. The first is its default." },
	{ .name = "ipv4", F(ipv4), .type = &conf_ip4,
	  .help = "A static IPv4 address for the station on its default APN." },
	{ .name = "ipv6_prefix", F(ipv6_prefix), .type = &conf_prefix, .family = AF_INET6,
	  .min = 64, .max = 64,
	  .help = "A static IPv6 /64 for the station on its default APN." },
	{ .name = "mei", F(mei), .type = &conf_digits, .min = 14, .max = 16,
	  .help = "The device's IMEI, which magd reports to the PDN-GW." },
	{ .name = "msisdn", F(msisdn), .type = &conf_digits, .max = 15,
	  .help = "The subscriber's telephone number with its country code, which magd reports "
		  "to the PDN-GW." },
	{ 0 },
};
#undef F

static const struct conf_key eogre_keys[] = {
	{ .name = "sources", CONF_LIST(struct dp_eogre, sources), .type = &conf_prefix,
	  .required = true, .max_items = DP_SOURCES_MAX,
	  .help = "The address ranges that the access points send from." },
	{ .name = "local_address", CONF_FIELD(struct dp_eogre, local_address),
	  .type = &conf_address, .derived = "any",
	  .help = "The address of this host that the access points send to." },
	{ 0 },
};

#define F(member) CONF_FIELD(struct access_conf, member)
const struct conf_key access_keys[] = {
	{ .name = "name", F(name), .type = &conf_text, .max = 31,
	  .derived = "the interface, `eogre` or `s11`",
	  .help = "The name of this access in the log and in magctl." },
	{ .name = "interface", F(interface), .type = &conf_interface, .unique = true,
	  .help = "The Ethernet interface or bridge that the stations are on. magd takes all IP "
		  "and ARP from it, so the host itself receives none." },
	{ .name = "eogre", F(eogre), .keys = eogre_keys, .optional = true,
	  .help = "Receives the stations' frames from access points as Ethernet over GRE. Set "
		  "only one of this, `interface` and `s11`." },
	{ .name = "s11", F(s11), .keys = s11_keys, .check = check_s11, .optional = true,
	  .help = "Makes this access a [Serving GW](lte.md), which MMEs and eNodeBs use. Beside "
		  "it, only `name` and `apns` may be set." },
	{ .name = "vlans", F(own_vlans), .type = &conf_vlans, .derived = "untagged only",
	  .applies = is_wlan,
	  .help = "The 802.1Q VLANs to serve, such as `[10, 100-199]`. 0 stands for untagged "
		  "frames." },
	{ .name = "admit", F(admit), .words = admit_words, .derived = "required, except with `s11`",
	  .applies = is_wlan,
	  .help = "Who is served. `open` serves any station, and `listed` only those in "
		  "`stations` or `subscribers_file`. `hostapd` and `radius` serve the stations "
		  "that hostapd or a WLAN controller reports as logged in. `none` leaves it to "
		  "the policies." },
	{ .name = "admit_by_mac", F(admit_by_mac), .type = &conf_bool, .fallback = "false",
	  .applies = is_wlan,
	  .help = "With `admit: hostapd`, also serves the stations that join without EAP (by "
		  "PSK, SAE or OWE), and names them by their MAC." },
	{ .name = "realm", F(realm), .type = &conf_nai, .max = 200, .applies = is_wlan,
	  .help = "The realm of stations that are named by their MAC, as with `open` or "
		  "`admit_by_mac`. Their NAI is the MAC as 12 hex digits, then `@` and this "
		  "realm." },
	{ .name = "stations", CONF_LIST(struct access_conf, stations), .keys = station_keys,
	  .applies = is_wlan,
	  .help = "Settings for single stations. With `admit: listed`, a station must be here or "
		  "in `subscribers_file` to be served." },
	{ .name = "subscribers_file", F(subscribers), .type = &conf_subscriber_file,
	  .applies = is_wlan,
	  .help = "A CSV file with the same settings for many subscribers, by MAC or by name. "
		  "Each reload reads it again. See [Subscribers from a "
		  "file](provisioning.md#subscribers-from-a-file)." },
	{ .name = "hostapd", CONF_LIST(struct access_conf, hostapd), .type = &conf_path, .max = 90,
	  .max_items = 64, .applies = is_wlan,
	  .help = "hostapd's control sockets, or the folders that hold them (its "
		  "`ctrl_interface`). `admit: hostapd` needs this." },
	{ .name = "apns", CONF_LIST(struct access_conf, apns), .type = &apn_ref, .derived = "all",
	  .help = "The APNs that stations may use here. The first is their default." },
	{ .name = "policies", CONF_LIST(struct access_conf, policies), .keys = policy_keys,
	  .check = check_policy, .max_items = POLICIES_MAX, .applies = is_wlan,
	  .help = "Settings that differ on some VLANs or SSIDs of this access. See "
		  "[Policies](provisioning.md#policies)." },
	{ .name = "ssid", F(ssid), .type = &conf_text, .max = 32, .applies = is_wlan,
	  .help = "The SSID that magd reports to the PDN-GW when neither hostapd nor RADIUS has "
		  "named one." },
	{ .name = "access_type", F(access_type), .words = conf_access_types, .fallback = "wlan",
	  .applies = is_wlan,
	  .help = "The kind of network that magd tells a PMIP gateway the stations are on (the "
		  "Access Technology Type)." },
	{ .name = "isolate", F(isolate), .type = &conf_bool, .fallback = "true", .applies = is_wlan,
	  .help = "If `interface` is a bridge, stops its ports from reaching each other "
		  "directly." },
	{ .name = "trust_option_82", F(trust_option_82), .type = &conf_bool, .fallback = "false",
	  .applies = is_wlan,
	  .help = "Accepts DHCP messages to which the access point has added option 82, passes "
		  "the option on to the server, and returns it in the reply. The access point "
		  "must then drop any option 82 that a station adds itself." },
	{ .name = "idle_timeout", F(idle_timeout_s), .type = &conf_duration, .fallback = "5m",
	  .min = 1, .max = 604800, .or_zero = true, .applies = is_wlan,
	  .help = "How long a station may be silent before magd probes whether it is still "
		  "there. `off` never probes." },
	{ .name = "probe_interval", F(probe_interval_s), .type = &conf_duration, .fallback = "5s",
	  .min = 1, .max = 3600, .applies = is_wlan,
	  .help = "How long magd waits for the answer to each probe." },
	{ .name = "probes", F(probes), .type = &conf_number, .fallback = "3", .min = 1, .max = 100,
	  .applies = is_wlan,
	  .help = "How many probes may go unanswered before magd ends the station's connections." },
	{ 0 },
};
/* clang-format on */
