/*
 * magd's configuration, checked and with every default filled in. The help texts in conf/mag say
 * what each member means. Lists are `at` and `count`. Everything here belongs to the loaded
 * configuration and ends with conf_free(), so a pointer into it must not outlive a reload.
 */
#pragma once

#include "conf/mag/vlans.h"
#include "conf/schema.h"
#include "dhcp/service.h"
#include "lib/base/log.h"
#include "lib/base/params.h"
#include "lib/pmip/auth.h"
#include "lib/pmip/mh.h"
#include "lib/radius/server.h"
#include "lib/tunnel/flow.h"
#include "ra/advert.h"

#define MAG_ACCESS_MAX 32
#define MAG_APNS_MAX 128
#define MAG_GATEWAYS_MAX 64
#define MAG_HOSTS_MAX (MAG_GATEWAYS_MAX + 2 * RADIUS_SERVERS_MAX)
#define POLICIES_MAX 256 /* of one access */
#define POLICY_SSIDS_MAX 16
#define CLAIMABLE_RANGES_MAX 64
#define MME_RANGES_MAX 64
#define APN_SERVERS_MAX 8
#define CREDENTIAL_MAX 100
#define DEVICES_MAX 11 /* of one subscriber: the PDN connection identities 5 to 15 */

enum admit_kind { ADMIT_UNSET, ADMIT_OPEN, ADMIT_LISTED, ADMIT_HOSTAPD, ADMIT_RADIUS, ADMIT_NONE };
enum offload_rule { OFFLOAD_UNSET, OFFLOAD_ALLOWED, OFFLOAD_NEVER, OFFLOAD_ALWAYS };
/* The reference point whose messages a GTP gateway gets. */
enum gtp_form { GTP_FORM_S2A, GTP_FORM_S2A_OPEN5GS, GTP_FORM_S2B, GTP_FORM_S5 };
enum encoding { ENCODING_3GPP, ENCODING_IETF };
/* The digit that names the EAP method in a root NAI (TS 23.003 14.3, 19.3.2). */
enum nai_digit { NAI_NO_DIGIT, NAI_AKA = '0', NAI_SIM = '1', NAI_AKA_PRIME = '6' };
enum dhcp4_mode { DHCP4_AUTO, DHCP4_MODE_RELAY, DHCP4_MODE_SERVER, DHCP4_END_TO_END };
enum dhcp6_mode { DHCP6_OFF, DHCP6_MODE_RELAY, DHCP6_MODE_SERVER, DHCP6_STATEFUL };
/* Where magd, as a server, gets what it tells stations. The config fills in what is missing. */
enum params_source { PARAMS_FROM_PCO, PARAMS_FROM_DHCP, PARAMS_FROM_CONFIG };
/* What the DSCP of a tunnel's outer header follows. */
enum outer_dscp { DSCP_OF_INNER, DSCP_OF_QCI };
enum credentials_method { CREDENTIALS_NONE, CREDENTIALS_PAP, CREDENTIALS_CHAP };

/* Names in the file, resolved to positions in `apns` or `gateways`. */
struct conf_refs {
	uint16_t *at;
	size_t count;
};

struct station_conf {
	struct mac mac;
	const char *nai;
	struct conf_refs apns; /* allowed, the first being its default; none: as the access */
	/* Static addresses on its default APN; zero for none. */
	ip4_t ipv4;
	struct prefix ipv6_prefix;
	const char *imsi;   /* As digits, or NULL. See station_conf_imsi(). */
	const char *mei;    /* The IMEI as digits, or NULL. */
	const char *msisdn; /* The telephone number as digits, or NULL. */
};

struct subscriber_file {
	const char *path; /* NULL: there is none */
	const struct subscribers *table;
};

/* A station's own frames admit it, and nothing but its MAC says who it is. */
static inline bool admit_is_by_mac(enum admit_kind admit)
{
	return admit == ADMIT_OPEN || admit == ADMIT_LISTED;
}

/* What differs from its access on some VLANs or SSIDs. A member that is zero changes nothing. */
struct policy_conf {
	struct vlan_set vlans;
	struct {
		const char **at;
		size_t count;
	} ssids;
	enum admit_kind admit;
	const char *realm;
	struct conf_refs apns;
	enum offload_rule offload;
};

/* An access with this section is a Serving GW. */
struct s11_conf {
	struct ipaddr listen; /* AF_UNSPEC if the access is no Serving GW */
	struct dp_prefixes mmes;
	struct dp_s1u user_plane;
	uint32_t t3_ms;		   /* between the repeats of a request */
	uint32_t n3;		   /* how many repeats */
	uint32_t answer_within_ms; /* a Create Session Request, whether or not its PBA has come */
	uint32_t echo_interval_s;  /* 0: never ask */
};

/* A policy may replace `admit`, `realm` and `apns`, so read them through conf/mag/policy.h. */
struct access_conf {
	const char *name;	   /* defaults to the interface, "eogre" or "s11" */
	const char *interface;	   /* NULL for Ethernet over GRE, and for a Serving GW */
	struct vlan_set own_vlans; /* the key `vlans` */
	struct dp_vlans vlans;	   /* all that it serves, those of its policies too */
	struct dp_eogre eogre;
	struct s11_conf s11;
	enum admit_kind admit;
	bool admit_by_mac; /* hostapd's stations that use no EAP are served as on an open access */
	const char *realm; /* NULL: the NAI is the bare MAC */
	const char *ssid;  /* NULL, or what to report when admission names none */
	enum access_type access_type;
	bool isolate;
	bool trust_option_82;
	struct conf_refs apns; /* allowed, the first being the default; none: all */
	uint32_t idle_timeout_s;
	uint32_t probe_interval_s;
	uint32_t probes;
	struct {
		struct station_conf *at; /* sorted by MAC */
		size_t count;
	} stations;
	struct subscriber_file subscribers;
	struct {
		const char **at; /* control sockets, or directories of them */
		size_t count;
	} hostapd;
	struct {
		struct policy_conf *at;
		size_t count;
	} policies;
	unsigned admits_in_use; /* a bit for each enum admit_kind */
};

static inline bool access_is_s11(const struct access_conf *access)
{
	return access->s11.listen.family != AF_UNSPEC;
}

struct gateway_gtp_conf {
	enum gtp_form form;
	uint32_t t3_ms; /* between the repeats of a request */
	uint32_t n3;	/* how many repeats */
	/* What a Create Session Request asks for. The PDN-GW's policy may grant something else. */
	uint32_t qci;
	uint32_t arp; /* the priority level */
	uint32_t ambr_up_kbps, ambr_down_kbps;
	/* Where the S5 form says that the station is. */
	uint32_t tracking_area, cell;
	struct dp_prefixes claimable_addresses; /* of those that a station arrives with */
};

struct gateway_conf {
	const char *name;
	enum protocol protocol;
	struct gateway_gtp_conf gtp;
	const char *host; /* NULL, or what `address` is to be looked up by */
	struct ipaddr address;
	struct ipaddr local_address; /* AF_UNSPEC: from the route */
	uint32_t priority;	     /* the lowest that is alive takes new attaches */
	uint32_t weight;	     /* their share among equals */
	uint32_t lifetime_s;
	uint32_t mtu; /* of the path; 0: from the route */
	bool direct;
	enum encoding encoding;
	enum dp_encap encapsulation;   /* what to ask for: gre, ip or udp */
	uint32_t checksum_next_header; /* 135, or 2 */
	uint32_t attach_timeout_s;     /* how long an unanswered first PBU is repeated */
	uint32_t retry_after_s;	       /* how long a refused station causes no new PBU */
	uint32_t heartbeat_interval_s; /* 0: never ask */
	uint32_t heartbeat_misses;     /* it is down after more than this many in a row */
	uint32_t recovery_rate;	       /* connections a second, after its restart or death */
	const char *mag_identity;      /* NULL, or the MN-ID that lets SIGTERM revoke in bulk */
	struct mh_key auth;	       /* spi 0: none */
	/* Optional parts of a PBU, on which PDN-GWs differ. Some defaults follow `encoding`. */
	struct {
		bool apn_labels;
		bool link_local;
		bool pco;
		bool access_network;
		bool pdn_connection_id;
		bool selection_mode;
		bool max_apn_restriction;
		bool ipv4_release;
		bool apn_operator_id;
		enum nai_digit nai_leading_digit;
	} send;
	const char *serving_network; /* NULL, or MCC and MNC: 5 or 6 digits */
};

struct apn_ipv4_conf {
	enum dhcp4_mode dhcp;
	struct {
		ip4_t *at; /* at most APN_SERVERS_MAX */
		size_t count;
	} servers;
	ip4_t relay_address;  /* 0: the default router from the PBA */
	struct prefix router; /* with its subnet's length, for a GTP gateway that names none */
	bool deferred;
	enum params_source parameters;
	uint32_t lease_time_s;
	bool rapid_commit;
	uint32_t ipv6_only_wait_s;
};

struct apn_ipv6_conf {
	enum dhcp6_mode dhcp;
	struct {
		struct in6_addr *at; /* at most APN_SERVERS_MAX */
		size_t count;
	} servers;
	struct in6_addr relay_address;
	enum params_source parameters;
	bool slaac; /* false exactly when `dhcp` is stateful */
	struct ra_settings ra;
};

/* An APN with this section has no gateways: its stations leave by the controller's own uplink. */
struct apn_offload_conf {
	const char *interface;	 /* the TUN to create; NULL if the APN is not offloaded */
	struct prefix ipv4_pool; /* its first address is the router */
	struct prefix ipv6_pool; /* a /64 for each station */
	struct dp_prefixes forbidden;
};

struct apn_conf {
	const char *name; /* lower case */
	struct conf_refs gateways;
	enum pdn_type pdn_type;
	struct host_params params; /* from the keys dns, pcscf, domain and nat64_prefix */
	struct prefix nat64_prefix;
	const char *captive_portal; /* NULL, or a URI */
	struct dp_rate rate_limit;  /* of each connection */
	enum outer_dscp outer_dscp;
	struct apn_ipv4_conf ipv4;
	struct apn_ipv6_conf ipv6;
	struct apn_offload_conf offload;
	struct {
		enum credentials_method method;
		const char *username; /* NULL: the station's NAI */
		struct bytes password;
	} credentials;
};

struct radius_client_conf {
	struct prefix address;
	struct bytes secret;
	uint32_t disconnect_port; /* where it takes Disconnect-Requests; 0: it takes none */
	/* What magd's Disconnect-Requests hold, besides Calling-Station-Id. */
	struct disconnect_attributes {
		bool acct_session_id;
		bool user_name;
		bool nas_identifier;
		bool nas_address;
		bool event_timestamp;
		bool message_authenticator;
	} disconnect_attributes;
};

struct radius_conf {
	struct {
		struct endpoint listen;
		struct radius_servers servers; /* get magd's own accounting */
		uint32_t interim_interval_s;
		uint32_t presence_timeout_s; /* how long a record vouches for a silent station */
	} accounting;
	struct {
		struct endpoint listen;
		struct radius_servers servers;
	} authentication;
	struct {
		struct endpoint listen;
	} disconnect;
	struct {
		struct radius_client_conf *at;
		size_t count;
	} clients;
	const char *nas_identifier;
	uint32_t timeout_s; /* before the next server is tried */
};

struct limits_conf {
	uint32_t pending_attaches; /* per access: stations that have nothing bound yet */
	uint32_t pbu_window;	   /* per gateway: PBUs sent and not yet answered */
	uint32_t station_rate;	   /* control frames a second from one station */
	uint32_t access_rate;	   /* new stations a second on one access */
	uint32_t downlink_packets; /* held for one station */
	uint32_t downlink_mib;	   /* held for all */
};

struct identity_conf {
	uint32_t mnc_digits; /* 2 or 3, for an IMSI whose realm does not tell */
	/* Names that magd cannot check, and that the operator takes on trust. */
	bool trust_user_name;
	bool trust_accounting;
	bool trust_outer_name;
	bool trust_cached_keys;
	uint32_t remember_for_s;
	uint32_t devices_per_subscriber;
};

struct mag_conf {
	const char *control_socket;
	const char *state_dir;
	const char *user; /* NULL: stay as started */
	enum dp_kind datapath;
	enum log_level log_level;
	bool mask_identities;
	uint32_t max_sessions;
	uint32_t roam_grace_ms;
	struct limits_conf limits;
	struct {
		struct endpoint listen;
	} metrics;
	struct {
		struct access_conf *at;
		size_t count;
	} access;
	struct {
		struct gateway_conf *at;
		size_t count;
	} gateways;
	struct {
		struct apn_conf *at; /* the first is the default */
		size_t count;
	} apns;
	struct {
		bool enabled;
		struct service_codes codes;
	} service_option;
	struct radius_conf radius;
	struct identity_conf identity;
};

/* For conf_load(). */
extern const struct conf_key mag_schema;

/* In `stations`, or else in the subscriber file. */
const struct station_conf *access_find_station(const struct access_conf *access, struct mac mac);
/* The row of a subscriber who has logged in. The MAC only chooses among several. */
const struct station_conf *access_find_subscriber(const struct access_conf *access, const char *nai,
						  struct mac mac);
/* The host names of its gateways and RADIUS servers, perhaps with repeats. Returns how many. */
size_t mag_conf_hosts(const struct mag_conf *conf, const char *names[MAG_HOSTS_MAX]);
/* The digits of its `imsi`, or else those in its `nai` if that is a SIM's. Empty if it has none. */
struct bytes station_conf_imsi(const struct station_conf *station);
/* All gateways of an APN speak the same protocol. An offloaded APN has none. */
bool apn_uses_gtp(const struct mag_conf *mag, const struct apn_conf *apn);
/* It is offloaded, or its gateways are asked for PMIP with GRE keys. */
bool apn_can_serve_ues(const struct mag_conf *mag, const struct apn_conf *apn);
/* As the file has it: "pmip" or "gtp". */
const char *protocol_word(enum protocol protocol);
