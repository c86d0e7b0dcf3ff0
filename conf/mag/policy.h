/*
 * What holds for a station on one VLAN and SSID of an access. A VLAN's policy replaces the access's
 * settings key by key, and an SSID's replaces those again. Everything here only reads, so it can be
 * asked of a configuration that is not in force.
 */
#pragma once

#include "conf/mag.h"

/* What becomes of a station that hostapd or a controller reports on an SSID. */
enum ssid_rule {
	SSID_NEEDS_LOGIN,
	SSID_ADMITS_BY_MAC,
	SSID_ADMITS_LISTED,
	SSID_REFUSED,
	/* The report is ignored, and the station's frames admit it on a VLAN of the SSID's own. */
	SSID_LEFT_TO_VLANS,
};

struct policy {
	enum admit_kind admit; /* of the VLAN; frames do not show an SSID */
	enum ssid_rule ssid_rule;
	bool uses_listing; /* a station that has no login gets what is listed for its MAC */
	const char *realm;
	struct conf_refs apns; /* none: all */
	bool limits_listed;    /* `apns` comes from a policy, so no listing reaches beyond it */
	enum offload_rule offload;
};

/* `ssid` may be NULL. */
struct policy access_policy(const struct access_conf *access, unsigned vlan, const char *ssid);
enum admit_kind access_admit_on(const struct access_conf *access, unsigned vlan);
enum ssid_rule access_ssid_rule(const struct access_conf *access, const char *ssid);
bool access_names_ssid(const struct access_conf *access, const char *ssid);
/* Whether any of its VLANs admits in this way. */
bool access_uses(const struct access_conf *access, enum admit_kind admit);
/* Whether hostapd or RADIUS admits on any VLAN. */
bool access_has_logins(const struct access_conf *access);
/* Whether any VLAN or SSID is `listed`. */
bool access_has_listed(const struct access_conf *access);
/* Whether a VLAN or SSID that is `listed` has the realm of one that admits any MAC. */
bool access_shares_listed_realm(const struct access_conf *access);
/* The first VLAN that admits in this way, or else the first of all. */
uint16_t access_first_vlan(const struct access_conf *access, enum admit_kind admit);

/* These take and give positions in conf->apns. `listed` may be NULL. */
bool policy_permits_apn(const struct mag_conf *conf, const struct policy *policy,
			const struct station_conf *listed, size_t apn);
/* False if it permits none. */
bool policy_default_apn(const struct mag_conf *conf, const struct policy *policy,
			const struct station_conf *listed, size_t *apn);
