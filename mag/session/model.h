/*
 * Stations, connections, and the accesses, APNs and gateways that they refer to.
 *
 * Only mag/session writes these structs, and only connection.c writes a connection. Everyone else
 * gets const pointers, and asks for a change through operate.h or, as a plug-in, through fsm.h and
 * plugin.h. A pointer to a station stays valid until the end of the turn. A pointer to a connection
 * stays valid until the next call that can end it; keep its `key` for longer.
 */
#pragma once

#include "lib/base/bucket.h"
#include "lib/base/clock.h"
#include "lib/base/pdn.h"
#include "lib/base/table.h"
#include "lib/base/timer.h"
#include "mag/session/io.h"
#include "mag/session/profile.h"
#include "mag/session/reason.h"
#include "mag/session/streak.h"

#define CONNECTIONS_MAX 11   /* of one station: the EPC has as many bearer identities */
#define SPARE_STATIONS 16384 /* beyond max_sessions, for those that have no connection */
/* Requests to the core about one station: MAX_UPDATE_RATE of RFC 6275 11.8. */
#define REQUESTS_PER_SECOND 3

/*
 * Each connection and station has room for its plug-ins' private structs, so that a session costs
 * no allocation and its parts share cache lines. Raise a size if a plug-in's struct outgrows it.
 */
#define CONNECTION_ANCHOR_WORDS 10
#define CONNECTION_ACCESS_WORDS 14
#define STATION_ACCESS_WORDS 7

struct mag;
struct anchor;
struct shared_params;
struct station;

/* fsm.c has the table of which state follows which. */
enum __attribute__((packed)) state {
	STATE_WAITING,	     /* nothing has been asked of the core yet */
	STATE_REGISTERING,   /* the anchor is asking for addresses */
	STATE_BOUND,	     /* it has addresses, and its packets are forwarded */
	STATE_DEREGISTERING, /* it is out of service, and the anchor is telling the core */
	STATE_FAILED,	     /* it is kept for a while, so that the station causes no new request */
	STATE_COUNT,
	STATE_CLOSED = STATE_COUNT, /* it has been freed, so no connection is seen in this state */
};

/* What the core is told about where the subscriber comes from. */
enum __attribute__((packed)) attach_type {
	ATTACH_INITIAL,	   /* it starts afresh */
	ATTACH_HANDOVER,   /* it has this connection on another access, such as LTE */
	ATTACH_UNKNOWN,	   /* it behaves as if it had addresses, perhaps from another gateway */
	ATTACH_RELOCATION, /* its MME moves it here from another Serving GW */
};

/*
 * An entry of the configuration's `access` list. After a reload, an access, APN or gateway that is
 * no longer configured is `retired`, and keeps its old `conf` until its last connection has gone.
 */
struct access {
	const struct access_conf *conf; /* NULL if the datapath's port is no access */
	bool retired;
	uint32_t pending;      /* stations that have nothing bound yet */
	struct dp_usage usage; /* as far as it has been read; see mag_meter() */
};

struct apn {
	const struct apn_conf *conf;
	const struct anchor *anchor; /* NULL if the APN has gateways, each with its own */
	void *anchor_state;
	uint16_t exit; /* the datapath's peer for offloaded traffic */
	bool retired;
	bool has_new_announcements; /* the latest reload changed what its stations are told */
	bool has_new_qos;	    /* or their rate limit or DSCP */
	uint32_t in_state[STATE_COUNT];
	struct dp_usage usage;
	struct streak attaches;
	struct streak relay4, relay6; /* stations whose relayed DHCP got no usable answer */
};

/* What a gateway has counted. The metrics need these never to fall. */
struct gateway_totals {
	struct dp_usage usage;
	uint32_t restarts;
	uint64_t statuses[UINT8_MAX + 1]; /* answers, by their protocol's status code */
};

/* One address of a PDN-GW. A gateway with a host name may have several; see dns.h. */
struct gateway {
	const struct gateway_conf *conf;
	struct gateway_conf resolved_conf; /* what `conf` points to, if it has a host name */
	const struct anchor *anchor;
	void *anchor_state;
	uint16_t peer; /* its number in the datapath */
	uint8_t index; /* its place in the configuration, unless it is retired */
	bool retired;
	bool down;
	bool owes_restart_notice; /* to each address that its host name gets */
	bool has_restored_connections;
	uint32_t connections;
	struct bucket recovery; /* paces all that concerns many connections at once */
	struct dp_usage usage;
	struct streak failures; /* of attaches, for causes that concern every subscriber */
	struct gateway_totals of_former_addresses;
};

/* What a gateway's anchor has learned by talking to it. */
struct gateway_status {
	uint64_t heard_ms;	     /* of any answer; 0 if there was none */
	uint64_t heartbeat_heard_ms; /* of an answer to a heartbeat; 0 if there was none */
	uint32_t missed_heartbeats;  /* in a row */
	bool refuses_heartbeats;
	bool is_silent; /* it has left a request unanswered, but does not count as down yet */
	bool knows_restart_counter;
	uint32_t restart_counter;
	uint32_t restarts;
	uint32_t rtt_us;
	uint32_t outstanding;	  /* requests that await their answer */
	const uint64_t *statuses; /* as in struct gateway_totals */
	const char *last_fault;	  /* NULL, or what was wrong with its latest unusable message */
	uint64_t last_fault_ms;
	struct reason source_refusal; /* why it takes nothing from our present address, if so */
};

/*
 * What the core has granted a connection. Until it has, the addresses and families here are those
 * to ask for. An address that is being added or released is here too; connection_ipv4() and
 * connection_ipv6_len() tell what the station may use.
 */
struct grant {
	uint64_t expires_ms; /* 0: never */
	uint32_t lifetime_s; /* 0 until the first grant, and for one that never expires */
	uint32_t tx_key;     /* the tunnel's key towards the core */
	uint32_t charging_id;
	ip4_t ipv4, router4;
	struct in6_addr prefix; /* as the core gave it, with any interface identifier */
	struct in6_addr router6;
	uint8_t ipv4_len, prefix_len;
	uint8_t families; /* enum pdn_type. With deferred IPv4, that address is yet to come. */
	uint8_t encap;	  /* enum dp_encap */
	uint8_t apn_restriction;
	bool has_user_plane;  /* the tunnel does not end at the gateway's own address, ... */
	uint8_t user_plane;   /* ... but at this peer of the datapath */
	bool mag_serves_dhcp; /* the core asks us to be the DHCPv4 server, and not a relay */
};

/* What a connection has passed. Only usage.c writes this. */
struct meter {
	struct dp_usage reading; /* the latest; mag_usage() has the present counts */
	bool is_unsaved;
};

/* A station's service on one APN: a PDN connection. */
struct connection {
	const struct station *station;
	const struct connection *next; /* of the same station */
	const struct apn *apn;
	const struct gateway *gateway; /* NULL if it is waiting, or its APN is offloaded */
	uint32_t key;		       /* names it, and is its tunnel's key from the core */
	uint32_t since_s;	       /* wall clock: when it entered its state */

	enum state state;
	enum attach_type attach_type;
	uint8_t access_type;	   /* enum access_type */
	uint8_t adding, releasing; /* enum pdn_type: in the grant, but not in use */
	bool defers_ipv4 : 1;	   /* until the station runs DHCP */
	bool by_operator : 1;
	bool is_probe : 1;	     /* of `magctl probe`, and so not billed */
	bool has_foreign_grant : 1;  /* it is from the gateway that the connection has left */
	bool waits_for_operator : 1; /* it has failed, and its hold-off has no end */
	struct reason reason;
	struct grant grant;
	const struct shared_params *params; /* DNS servers and the like, as learned from the PDN */

	uint64_t serial;   /* places its latest registration among all others */
	uint64_t began_ms; /* of its registration or de-registration */
	uint64_t ipv4_barred_until_ms;
	struct timer hold_off_timer;
	struct meter meter;

	uint64_t anchor_area[CONNECTION_ANCHOR_WORDS];
	uint64_t access_area[CONNECTION_ACCESS_WORDS];
};

/* Who has admitted a station. The numbers are saved. */
enum __attribute__((packed)) admission {
	ADMISSION_NONE,
	ADMISSION_CONFIG, /* its access is `open`, or lists it */
	ADMISSION_HOSTAPD,
	ADMISSION_RADIUS,
	ADMISSION_OPERATOR,
	ADMISSION_MME,
};

/* The plug-ins on the subscriber's side. */
enum __attribute__((packed)) access_kind { ACCESS_WLAN, ACCESS_S11, ACCESS_KINDS };

/* A device on an access, and the subscriber that it has been admitted as. */
struct station {
	struct table_node by_mac, by_nai;
	struct mac mac; /* A UE has none. It gets a group address, which only names it in here. */
	enum access_kind access_kind;
	enum admission admission;
	const char *nai; /* NULL until it is admitted */
	const struct profile *profile;
	const struct access *access; /* NULL until it is known where the station is */
	struct dp_link link;
	const struct connection *connections;

	struct timer timer; /* see idle.c */
	struct station *next_woken;
	uint64_t serial; /* places its latest admission among all others */
	uint64_t heard_ms;
	uint64_t packets_seen;
	uint64_t leaves_ms; /* the end of its roam_grace; 0 unless it has left its access point */
	uint32_t since_s;   /* wall clock: when it was admitted */
	uint32_t times_heard;
	uint32_t requests_sent_ms[REQUESTS_PER_SECOND]; /* the latest first; these wrap */
	uint8_t device; /* its number among the subscriber's, below DEVICES_MAX */
	uint8_t probes_sent;
	uint8_t takeovers; /* by a device that had been superseded */
	bool woken;
	bool pending;	  /* it counts against limits.pending_attaches */
	bool heard_there; /* `link` comes from the station's own frame, and is no guess */

	uint64_t access_area[STATION_ACCESS_WORDS];
};

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument is a name to declare */

/* The body may end the connection that it is given, but no other. */
#define CONNECTIONS_FOREACH(c, station)                                      \
	for (const struct connection *c = (station)->connections, *c##_next; \
	     c && (c##_next = c->next, true); c = c##_next)

#define DEVICES_FOREACH(device, mag, nai)                                          \
	for (const struct station *device = mag_find_subscriber(mag, nai); device; \
	     device = mag_next_device(device))

/* NOLINTEND(bugprone-macro-parentheses) */

/* The gateway as a whole */

const struct mag_conf *mag_conf(const struct mag *mag);
struct instant mag_time(const struct mag *mag);

struct mag_totals {
	uint32_t stations, connections, bound;
	bool draining;
	uint32_t remembered;   /* logins of stations that have left */
	size_t downlink_bytes; /* that are held for idle UEs, and for connections to come */
};

struct mag_totals mag_totals(const struct mag *mag);

/* Accesses, APNs and gateways. `index` is a place in the configuration's list. */

const struct access *mag_access(const struct mag *mag, uint16_t port);
const struct apn *mag_apn(const struct mag *mag, size_t index);
const struct gateway *mag_gateway(const struct mag *mag, size_t index);
/* Every address of every gateway that is configured. `cursor` starts at 0. NULL at the end. */
const struct gateway *mag_next_gateway(const struct mag *mag, size_t *cursor);
struct gateway_status gateway_status(const struct gateway *gateway);
/* Of all its addresses, past ones too. */
struct gateway_totals mag_gateway_totals(const struct mag *mag, size_t index);
/* The APN's DHCP servers of one family, for a sentence. */
struct safe_text apn_servers_text(const struct apn_conf *conf, enum pdn_type family);

static inline bool gateway_has_address(const struct gateway *gateway)
{
	return gateway->conf->address.family != AF_UNSPEC;
}

/* Its host name has been looked up, and gave it no address. */
static inline bool gateway_is_unresolved(const struct gateway *gateway)
{
	return !gateway_has_address(gateway) && gateway->down;
}

/* Connections */

/* NULL if no connection has this key now. */
const struct connection *mag_find_connection(const struct mag *mag, uint32_t key);
/* The same by the key's slot alone. */
const struct connection *mag_connection_at(const struct mag *mag, uint32_t slot);
const char *state_text(enum state state);
/* What the station is told: the learned values first, then the APN's. */
struct host_params connection_params(const struct connection *c);
/* Since it was bound, whatever MACs and restarts it has seen. */
struct dp_usage mag_usage(const struct mag *mag, const struct connection *c);

/* The station's lease is over, although the core is yet to take the address away. */
bool mag_has_left_ipv4(const struct mag *mag, const struct connection *c);

/* It gives service, or is on its way to that. */
static inline bool connection_is_live(const struct connection *c)
{
	return c->state == STATE_WAITING || c->state == STATE_REGISTERING ||
	       c->state == STATE_BOUND;
}

/* Whether the station may use the grant's address of this family, if it has one. */
static inline bool connection_has_settled(const struct connection *c, enum pdn_type family)
{
	return c->state == STATE_BOUND && !((c->adding | c->releasing) & family);
}

/* The IPv4 address that the station may use now, or 0. */
static inline ip4_t connection_ipv4(const struct connection *c)
{
	return connection_has_settled(c, PDN_IPV4) ? c->grant.ipv4 : 0;
}

/* How much of the grant's prefix the station may use now: 64, 128 with stateful DHCPv6, or 0. */
static inline unsigned connection_ipv6_len(const struct connection *c)
{
	if (!connection_has_settled(c, PDN_IPV6) || !c->grant.prefix_len)
		return 0;
	if (c->grant.prefix_len == 128)
		return 128;
	return c->apn->conf->ipv6.slaac ? 64 : 0;
}

/* Where its tunnel ends. AF_UNSPEC if it has no gateway. */
struct ipaddr connection_user_plane(const struct mag *mag, const struct connection *c);

struct bearer_status {
	uint8_t ebi; /* the EPS bearer identity */
	uint8_t qci;
	uint8_t filters; /* of both directions */
	uint32_t rx_teid, tx_teid;
};

/* What a PDN-GW and we know a GTP session by. */
struct gtp_status {
	struct ipaddr control_plane;
	uint32_t rx_control_teid, tx_control_teid;
	uint32_t ambr_up_kbps, ambr_down_kbps;
	size_t bearer_count;
	struct bearer_status bearers[1 + DP_DEDICATED_BEARERS_MAX]; /* the default one is first */
};

/* False unless the connection is bound by GTP. */
bool connection_gtp_status(const struct mag *mag, const struct connection *c,
			   struct gtp_status *status);

/* What the core says of a connection's default bearer. Zeros stand for what it has not said. */
struct bearer_qos {
	struct dp_rate ambr; /* the APN-AMBR */
	uint8_t qci;
};

struct bearer_qos connection_bearer_qos(const struct mag *mag, const struct connection *c);

enum rate_source { RATE_UNLIMITED, RATE_FROM_CONFIG, RATE_FROM_AAA, RATE_FROM_CORE };

struct rate_limit {
	struct limit {
		uint32_t kbps; /* 0 with RATE_UNLIMITED */
		enum rate_source source;
	} up, down;
};

struct rate_limit connection_rate_limit(const struct mag *mag, const struct connection *c);

/* What accounting says of a connection. The pointers are borrowed. */
struct bill {
	const char *nai, *apn;
	struct mac mac;
	const struct profile *profile; /* may be NULL */
	uint32_t key;
	uint32_t since_s, until_s; /* wall clock */
	ip4_t ipv4;
	struct in6_addr prefix;
	unsigned ipv6_len;
	struct dp_usage usage;
};

struct bill mag_bill(const struct mag *mag, const struct connection *c);

/* Stations */

const struct station *mag_find_station(const struct mag *mag, struct mac mac);
/* One of the subscriber's devices. mag_next_device() gives the others. */
const struct station *mag_find_subscriber(const struct mag *mag, struct bytes nai);
const struct station *mag_next_device(const struct station *station);

struct imsi {
	char s[IMSI_MAX + 1];
};

/* From the AAA server, or else its SIM's NAI, or else its listing. Empty if it has none. */
struct imsi station_imsi(const struct station *station);

/* Each station has a slot that stays its own. A walk starts at 0 and may pause anywhere. */
uint32_t mag_station_slot(const struct mag *mag, const struct station *station);
const struct station *mag_station_at(const struct mag *mag, uint32_t slot);
uint32_t mag_station_slots(const struct mag *mag);

static inline bool station_has_live_connection(const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (connection_is_live(c))
			return true;
	return false;
}

static inline bool station_has_connection_in(const struct station *station, enum state state)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->state == state)
			return true;
	return false;
}

static inline bool station_is_ue(const struct station *station)
{
	return station->access_kind == ACCESS_S11;
}

/* Whether this stands for a UE, even one that has gone. No WLAN station has a group address. */
static inline bool mac_stands_for_ue(struct mac mac)
{
	return mac_is_group(mac);
}

/* hostapd or a controller has admitted it, and so can be told to disconnect it. */
static inline bool station_is_from_wlan(const struct station *station)
{
	return station->admission == ADMISSION_HOSTAPD || station->admission == ADMISSION_RADIUS;
}

/* It has authenticated, and is not merely known by its MAC. */
static inline bool station_has_login(const struct station *station)
{
	return station_is_from_wlan(station) && station->profile &&
	       station->profile->proof != PROOF_MAC;
}

/* The Serving GW */

#define MMES_MAX 256

struct mme_status {
	struct ipaddr address;
	uint32_t ues;
	uint32_t idle_ues;
	uint64_t heard_ms; /* 0 if it has not been heard since magd started */
	bool is_down;	   /* it has left an Echo Request unanswered, and has been silent since */
	bool knows_restart_counter;
	uint8_t restart_counter;
	uint32_t restarts;
};

struct ue_status {
	struct ipaddr mme;
	uint32_t rx_teid, tx_teid; /* on S11 */
	bool is_idle;		   /* none of its bearers has an eNodeB */
	bool is_being_paged;
};

/* The one bearer of a UE's connection. */
struct s1_status {
	uint8_t ebi, qci;
	uint32_t rx_teid;
	struct dp_enb enb;
	uint32_t held_packets;
};

/* Each MME that has UEs, or has had. `cursor` starts at 0. False at the end. */
bool mag_next_mme(const struct mag *mag, size_t *cursor, struct mme_status *status);
/* False unless it is a UE with a live connection. */
bool station_ue_status(const struct mag *mag, const struct station *station,
		       struct ue_status *status);
/* False unless it is a live connection of a UE. */
bool connection_s1_status(const struct mag *mag, const struct connection *c,
			  struct s1_status *status);
