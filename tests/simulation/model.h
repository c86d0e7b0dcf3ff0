/*
 * The state of everything around the gateway: the site, its access points, accounts and devices.
 * This is the ground truth. The checks compare the gateway with it, and it never learns from the
 * gateway what is true.
 */
#pragma once

#include <sys/queue.h>

#include "mag/admit/admit.h"
#include "tests/world/world.h"

#define SECOND 1000ULL
#define MINUTE (60 * SECOND)

#define ACCESS_POINTS 3
#define AAA_SERVERS 2
#define DEVICES 16
#define ACCOUNTS DEVICES
#define MACS_PER_DEVICE 3
#define NAME_SIZE 64

#define WLAN_PORT 0
#define GUEST_PORT 1 /* an open access beside the WLAN that authenticates */

/* On a site with policies. */
#define GUEST_VLAN 20 /* an open VLAN of the WLAN's own access, in place of GUEST_PORT */
#define IMS_VLAN 101  /* of an open site, where ims is the default APN */

/* The settings that the checks depend on. */
#define HOLD_OFF_MS (30 * SECOND)
#define INACTIVITY_MS (90 * SECOND) /* until an access point gives up a station that has gone */
#define INTERIM_INTERVAL_MS MINUTE
#define SLOW_EXCHANGE_MS (20 * SECOND)	/* of EAP, in bad weather */
#define RECORD_AGE_MAX_MS (50 * SECOND) /* when it is last repeated */
#define PRESENCE_TIMEOUT_MS (5 * MINUTE)
#define REMEMBER_FOR_MS (20 * MINUTE)

enum admission_way {
	WAY_OPEN,	    /* two gateways, and no authentication */
	WAY_HOSTAPD_EAP,    /* hostapd with its own EAP server */
	WAY_HOSTAPD_RADIUS, /* hostapd, which asks the AAA servers itself */
	WAY_HOSTAPD_PROXY,  /* hostapd, which asks them through the gateway */
	WAY_PROXY,	    /* a controller's Access-Requests and accounting */
	WAY_ACCOUNTING,	    /* a controller's accounting alone */
	WAY_COUNT,
};

/* The APNs whose PDN-GW speaks GTP. */
enum gtp_apns { GTP_INTERNET = 1, GTP_IMS = 2 };

struct gtp_site {
	enum gtp_apns apns; /* 0 on a site that has only PMIP, which has zeros in the rest too */
	enum gtp_form form;
	bool takes_claims; /* the gateway asks for the addresses that a station arrives with */
	bool has_control_address, has_user_address; /* apart from the one that is asked */
};

struct site {
	enum admission_way way;
	unsigned ipv4_mode;
	/* One program runs all access points, so it drops the old entry of a station that roams. */
	bool central;
	bool fast_transition;
	bool roams_by_interim; /* a roam keeps its session, and only an Interim-Update tells */
	bool keeps_abandoned_sessions; /* a Disconnect-Request does not end one */
	bool sends_accounting;
	bool event_timestamps;
	bool accounts_for_subscriber; /* accounting repeats Mobile-Node-Identifier and the APN */
	bool always_asks_aka_identity;
	bool bills;		/* the gateway sends accounting of its own */
	bool serves_both_twins; /* a subscriber may have two devices */
	uint64_t key_lifetime_ms;
	bool uses_names;   /* for the PDN-GW and the RADIUS servers */
	bool has_policies; /* by VLAN and SSID, and a subscriber file */
	struct gtp_site gtp;
	/* What reloads have changed. */
	bool other_dns, other_pool;
	bool ssid_prefers_ims; /* as the default APN */
	unsigned file_edition; /* decides which subscribers have a row */
};

enum eap_type {
	EAP_IDENTITY = 1,
	EAP_NAK = 3,
	EAP_TLS = 13,
	EAP_AKA = 23,
	EAP_PEAP = 25,
	EAP_AKA_PRIME = 50,
	EAP_PWD = 52,
};

/* How the AAA server names an account in its Access-Accept. */
enum accept_naming {
	NAMES_NOBODY,
	NAMES_OUTER_IDENTITY,
	NAMES_USER,
	NAMES_MOBILE_NODE,
	NAMING_COUNT,
};

/* Where the gateway can learn an account's IMSI. */
enum imsi_source { IMSI_NOWHERE, IMSI_IN_NAME, IMSI_FROM_AAA, IMSI_IN_FILE };

struct account {
	uint8_t secret; /* stands for its password, key or certificate */
	enum eap_type method;
	char name[NAME_SIZE]; /* in EAP */
	char nai[NAME_SIZE];  /* that the PDN-GW knows it by */
	char imsi[IMSI_MAX + 1];
	enum imsi_source imsi_source;
	enum accept_naming naming;
	const char *apn; /* its Service-Selection, or NULL */
	bool barred;	 /* the PDN-GW rejects it */
	uint64_t rejected_ms;
};

/* One exchange, as the server sees it. It holds no pointer, so that it can travel as State. */
struct eap_server {
	uint8_t id, method, round;
	uint8_t secret; /* of the account that has proved itself */
	bool inside_hostapd;
	char identity[NAME_SIZE]; /* the latest claim, outer or inner */
};

/* dot1xAuthPaeState */
enum pae_state { PAE_AUTHENTICATING = 4, PAE_AUTHENTICATED };

/* hostapd's IEEE 802.1X state for one station. A new association does not reset it. */
struct port {
	bool exists;
	enum pae_state state;
	bool awaits_server;
	char radius_identity[NAME_SIZE]; /* empty with hostapd's own EAP server */
	struct eap_server eap;
	uint8_t server_method, station_method;
	uint64_t multi_session_id; /* drawn when the port is made, or taken from a cached key */
	uint32_t exchange;	   /* tells this exchange's messages from an earlier one's */
	uint64_t progress_ms;	   /* when the running exchange last moved, or 0 */
	struct {
		unsigned starts, identity_requests, requests, identity_responses, responses;
		unsigned stray_responses; /* that nobody asked for, and no server sees */
		unsigned connects, restarts_by_station, restarts_by_server, aborts;
		unsigned successes; /* cached keys included */
		unsigned challenges, server_successes;
	} count;
};

/* An Access-Request that has had no answer. */
struct access_request {
	uint8_t id, tries;
	uint64_t sent_ms; /* 0: there is none */
	struct radius_keys keys;
	uint8_t wire[768];
	size_t len;
	uint8_t state[RADIUS_VALUE_MAX]; /* of the latest challenge */
	size_t state_len;
};

/* An access point's entry for a MAC. It may outlast the device's presence. */
struct entry {
	bool used, associated, authorised;
	struct mac mac;
	struct device *device; /* NULL once the device has gone */
	const struct account *account;
	uint32_t association;
	uint64_t connected_ms, heard_ms, remove_ms;
	struct port port;
	struct access_request request;

	uint64_t session_id;
	uint64_t session_start_ms; /* 0: no Start has been sent */
	uint64_t next_interim_ms;
	enum acct_terminate_cause terminate_cause; /* 0: none is given */
};

/* A PMKSA. */
struct cached_key {
	uint32_t serial; /* 0: none */
	struct mac mac;
	uint64_t made_ms, multi_session_id;
	char radius_identity[NAME_SIZE];
	uint8_t server_method;
};

#define ENTRIES (DEVICES * MACS_PER_DEVICE)

struct access_point {
	unsigned index;
	uint64_t down_until_ms; /* 0: it is up */
	struct entry entries[ENTRIES];
	struct cached_key keys[ENTRIES];
	struct denial {
		struct mac mac;
		unsigned vlan;
	} denied[ENTRIES];
	size_t denied_count;
	uint8_t radius_id;

	bool monitored;	     /* the gateway has sent ATTACH */
	uint32_t connection; /* rises when the gateway's socket or hostapd's is replaced */
	bool is_open;	     /* the gateway has a socket for it */
	uint32_t opened_connection;
	uint64_t latest_ms[2]; /* a socket keeps its order, in each direction */
};

/* An Accounting-Request that has had no answer. */
struct record {
	struct access_point *ap; /* NULL: the place is free */
	struct mac mac;
	uint8_t id, tries;
	uint64_t event_ms, send_ms;
	uint8_t attributes[512];
	size_t len;
	struct radius_keys keys;
	/* The association whose presence it tells of, if any. */
	struct device *device;
	uint32_t association;
};

/* What a DHCP client names in its 3GPP-Service option. */
enum service_choice {
	CHOICE_NONE,
	CHOICE_INTERNET,
	CHOICE_IMS,
	CHOICE_OFFLOAD,
	CHOICE_UNKNOWN,
	CHOICE_COUNT,
};

enum dhcp_state { DHCP_OFF, DHCP_SELECTING, DHCP_REQUESTING, DHCP_REBOOTING, DHCP_BOUND };

struct dhcp_client {
	enum dhcp_state state;
	enum service_choice choice;
	uint32_t xid;
	ip4_t address, server;
	unsigned tries;
	uint64_t send_ms, expires_ms;
	enum dhcp4_type gives_back; /* RELEASE or DECLINE as soon as it is bound, or 0 */
};

#define PREFIXES 6

/* A device's IP stack. */
struct host {
	struct dhcp_client first;
	struct dhcp_client second; /* a repeater or a virtual machine behind the same MAC */
	uint32_t leased_on;	   /* the connection that gave `first` its latest lease */
	struct in6_addr prefixes[PREFIXES];
	size_t prefix_count;
	/* The guarded session whose RAs gave the usual resolver, and the other one; else 0. */
	uint32_t resolver_from[2];
	bool informed; /* by DHCPv6 */
	bool was_away; /* asleep or without a link, since it last asked for its router */
	bool obeys_force_renew;
	bool heard_arp_reply;
	uint64_t traffic_interval_ms;
	uint64_t traffic_ms; /* when it last sent data */
	uint64_t solicit_ms; /* when it may next ask for a prefix or for parameters */
};

enum outer_identity { OUTER_OWN, OUTER_ANONYMOUS, OUTER_VICTIMS };

/* What the checks keep about a device. */
struct watch {
	uint32_t session; /* the connection that must not end, or 0 */
	ip4_t address;
	uint32_t teid; /* the PDN-GW's for that connection, if it is by GTP */
	/* It has gone to the other gateway with this address, and must be served on it by then. */
	ip4_t roaming_address;
	uint64_t roaming_until_ms;
	uint64_t excused_until_ms;
	uint64_t hidden_until_ms; /* until then, stale sessions may hide where it is */
	bool announced;		  /* the gateway has had the means to know of this association */
	struct mac known_mac;
	uint64_t known_until_ms; /* until then the gateway must know its login on that MAC */
	uint64_t dead_since_ms, wanting_since_ms, mistaken_since_ms, outdated_since_ms;
	uint64_t expelled_ms[24]; /* the latest first */
	struct reason last_end;
};

struct device {
	unsigned index;
	struct account *account;
	bool lies;
	enum outer_identity outer;
	const struct account *victim; /* whose name it claims */
	bool stops_answering;	      /* EAP, once it has given that name */
	struct device *twin;	      /* the other device of its account, if there is one */

	struct mac mac;
	unsigned mac_choice;
	bool shares_a_mac; /* it has taken one, or had one taken */
	bool present;	   /* it is within reach, and tries to be on the WLAN */
	bool link_up, asleep, roaming;
	unsigned mag;
	uint16_t vlan;
	struct access_point *ap; /* NULL unless it is associated */
	uint32_t keys[ACCESS_POINTS], latest_key;
	uint64_t moved_ms; /* when it last began or finished associating */
	uint64_t left_ms, reauthenticated_ms;
	uint64_t resume_ms; /* when it wakes, returns or tries again; 0: it does not */

	struct host host;
	struct watch watch;
};

struct simulation;
struct message;
typedef void message_fn(struct simulation *s, const struct message *message);

/* Something that will happen. Each kind uses the fields that it needs. */
struct message {
	message_fn *deliver;
	struct access_point *ap;
	struct device *device;
	struct phone *phone;
	struct mac mac;
	struct ipaddr address;
	uint32_t serial;
	struct bytes bytes;

	uint64_t due_ms;
	TAILQ_ENTRY(message) link;
};

/* This account has proved itself from this MAC. */
struct proven_login {
	struct mac mac;
	const struct account *account;
};

/* The PDN-GW has given this subscriber an IPv4 address, or the /64 with these 32 bits. */
struct given_address {
	uint32_t subscriber, address;
};

struct weather {
	bool bad_core;	 /* between the gateways and the PDN-GW */
	bool bad_radius; /* and the gateway is slow to read hostapd's socket */
};

struct dns_zone {
	unsigned pgw_alias, moves;
	uint64_t changed_ms; /* or when a look-up last failed */
	uint32_t starts[WORLD_MAGS];
};

/* What the checks keep about the GTP session in one of the PDN-GW's slots. */
struct gtp_watch {
	uint32_t rx_key;
	uint64_t worked_ms; /* when its packets last passed in both directions */
	bool in_doubt; /* a request about a bearer, or its response, may have been lost for good */
	uint16_t port; /* that the latest order has put on a dedicated bearer, or 0 */
};

struct simulation {
	struct lte *lte; /* An LTE run has this in place of the site and its models. */
	struct world *w;
	struct rng rng;
	struct site site;
	struct weather weather;
	struct dns_zone dns;
	struct account accounts[ACCOUNTS];
	struct device devices[DEVICES];
	struct access_point aps[ACCESS_POINTS];
	struct record records[256];
	TAILQ_HEAD(agenda, message) agenda;
	uint32_t serial;
	struct admit *admit;   /* of the first gateway; NULL while that is down */
	struct outbox *outbox; /* its own, which outlives a crash as the store does */
	LIST_HEAD(, call) calls;
	uint64_t start_ms, gateway_start_ms, store_lost_ms;

	struct proven_login proofs[ACCOUNTS * ENTRIES];
	size_t proof_count;
	struct given_address *grants;
	size_t grant_count;
	struct billed_session *billed;
	size_t billed_count;
	uint64_t calm_since_ms; /* the latest event that may keep any device from its service */
	uint64_t core_calm_since_ms; /* since when nothing that a gateway owes the PDN-GW is lost */
	struct gtp_watch gtp_watches[WORLD_FLOWS];
	struct outcome *outcome;
};
