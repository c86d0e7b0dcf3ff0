/* Stations, connections and what they refer to. Code outside mag/core may read these, not write. */
#pragma once

#include <sys/queue.h>

#include "lib/base/pool.h"
#include "lib/base/table.h"
#include "lib/base/timer.h"
#include "mag/core/mag.h"
#include "mag/core/reason.h"
#include "mag/core/streak.h"

#define CONNECTIONS_MAX 11   /* of one station, as in the EPC */
#define SPARE_STATIONS 16384 /* beyond max_sessions, for those that have no connection */
#define ECHOED_MAX 1536
#define PBUS_PER_SECOND 3 /* for one station: MAX_UPDATE_RATE of RFC 6275 11.8 */

struct station;

enum __attribute__((packed)) state {
	STATE_WAITING,
	STATE_REGISTERING,
	STATE_BOUND,
	STATE_DEREGISTERING,
	STATE_FAILED, /* kept for a while, so that the station causes no new PBU */
	STATE_COUNT,
};

/* The PBU that is outstanding. A connection has at most one. */
enum __attribute__((packed)) procedure {
	PROCEDURE_NONE,
	PROCEDURE_ATTACH,  /* also when a bound connection starts over */
	PROCEDURE_UPDATE,  /* refresh, with any family that is being added */
	PROCEDURE_RELEASE, /* one family only */
	PROCEDURE_DEREGISTER,
};

/* After a reload, an object that is no longer configured is `retired` and keeps its old `conf`. */
struct access {
	const struct access_conf *conf; /* NULL: the port is no access */
	bool retired;
	uint32_t pending;
	struct bucket new_stations;
	struct dp_usage usage; /* as far as it is noted; see mag_meter() */
};

struct apn {
	const struct apn_conf *conf;
	bool retired, changed;
	uint32_t in_state[STATE_COUNT];
	struct dp_usage usage;
	struct streak attaches;
	struct streak relay4, relay6; /* stations whose relayed DHCP got no usable answer */
	uint16_t exit;		      /* offload only, as are the pools */
	struct pool pool4, pool6;
};

struct sweep;
/* Returns false to be called again later for the same station. */
typedef bool sweep_visit_fn(struct mag *mag, struct sweep *sweep, struct station *station);

/* A walk over all stations, a few at a time. */
struct sweep {
	struct timer timer;
	sweep_visit_fn *visit;
	uint32_t cursor;
	uint64_t serial; /* of the latest registration or admission when it began */
	struct gateway *gateway;
	struct reason reason;
	char text[256]; /* a realm or an origin */
	char bss[100];	/* of that origin, as "AP:SSID"; empty for all */
	uint64_t before_ms;
};

TAILQ_HEAD(connection_queue, connection);

struct gateway {
	const struct gateway_conf *conf;
	struct gateway_conf own_conf; /* with a host name, what `conf` is: see dns.h */
	uint16_t peer;
	uint8_t index; /* in the configuration, unless it is retired */
	bool retired;
	bool owes_restart_notice; /* to whatever address it gets */
	uint32_t connections;

	uint16_t sequence;
	uint32_t *sent_for; /* by sequence number: the rx_key of the connection */
	uint32_t outstanding;
	struct connection_queue urgent, attaches; /* beyond the window */
	uint64_t last_timestamp;
	struct mh_replay replay;
	uint64_t replay_lead; /* added to a PBU's replay stamp, as status 144 last asked */

	struct {
		struct timer timer;
		uint32_t sequence, missed, restart_counter;
		uint64_t sent_us;
		bool asked, answers, refused, knows_counter;
		bool pbu_unanswered;
	} heartbeat;
	bool down;
	struct bucket recovery;

	/* Our own address, as this PDN-GW knows it (pmip/source.c). */
	struct {
		struct ipaddr address;
		uint64_t kept_until_ms; /* when the last binding from it ends; 0: none is known */
		uint8_t epoch;		/* counts its changes, and wraps */
		struct reason refusal;	/* why the PDN-GW takes no handover to it; else none */
	} source;

	struct {
		struct timer timer;
		uint16_t sequence;
		uint8_t sent;
		bool forbidden; /* it refused to let us revoke everything */
		struct reason reason;
		char realm[256]; /* "@realm", or empty for everything */
	} revocation;

	uint64_t heard_ms, heartbeat_heard_ms; /* 0: never */
	uint32_t rtt_us, restarts;
	uint64_t statuses[256];
	struct dp_usage usage;
	struct streak failures; /* of attaches, for causes that are the gateway's as a whole */
	bool has_restored_bindings;
	const char *last_fault; /* what was wrong with its latest unusable message */
	uint64_t last_fault_ms;
};

/* What is stored of a connection, besides the names of its APN and gateway. */
struct binding {
	uint64_t expires_ms;
	uint64_t lease4_end_ms, lease6_end_ms; /* 0: none seen */
	uint32_t rx_key, tx_key;
	uint32_t since_s; /* wall clock, of the state */
	uint32_t lifetime_s, charging_id;
	uint32_t client4, client6; /* hashes of the DHCP clients that use it; 0 for none */
	uint32_t xid4, xid6;	   /* of their latest messages */
	ip4_t ipv4, router4;
	struct in6_addr hnp; /* as in the PBA, with any interface identifier */
	struct in6_addr router6;
	uint8_t ipv4_len, hnp_len;
	uint8_t families; /* enum pdn_type: asked for, then granted. IPv4 may be yet to come. */
	uint8_t named;	  /* enum pdn_type: the DHCP clients that chose this APN by name */
	uint8_t encap, access_type, apn_restriction;
	bool deferred, mag_serves, by_operator;
	bool told_ipv6_only; /* it got option 108, and has taken no lease since */
};

struct connection {
	struct station *station;
	struct connection *next;
	struct apn *apn;
	struct gateway *gateway; /* NULL if offloaded */
	struct binding b;
	enum state state;
	struct reason reason;

	enum procedure procedure;
	uint8_t handoff;
	uint8_t sent, corrections;
	uint8_t source_epoch;	   /* its gateway's, when it last registered */
	uint8_t adding, releasing; /* enum pdn_type: in the binding, but not in use */
	uint8_t fetching;	   /* enum pdn_type: parameters are being asked for by DHCP */
	uint8_t ask_afresh;	   /* enum pdn_type: the PDN-GW refused the address that we know */
	uint8_t released;	   /* enum pdn_type: named by the outstanding release */
	uint8_t adverts_sent, fetches_sent, last_dhcp6;
	uint8_t unanswered4, unanswered6; /* relayed DHCP messages in a row */
	bool has_unsaved_usage;
	bool is_probe; /* of `magctl probe`, and not billed */
	bool in_window, barred, gre_required, broadcast4;
	bool uses_ipv4;	      /* the station is known to have the connection's address */
	bool has_left_ipv4;   /* its lease is over, and the PDN-GW is to take the address away */
	bool has_news;	      /* RAs have changed since the station was last heard */
	bool router_changed;  /* the PDN-GW is yet to hear of our new link-local address */
	struct mac sent_from; /* the link-layer id in the latest PBU */
	uint16_t sequence;
	uint64_t serial;
	uint64_t began_ms, ipv4_barred_until_ms;
	uint64_t first_timestamp, last_timestamp, replay_stamp;
	struct connection_queue *queued; /* where it waits for the window, if it does */
	TAILQ_ENTRY(connection) queue;

	struct dp_usage usage;		     /* as last noted; mag_usage() has the present counts */
	uint32_t up_packets_of_earlier_macs; /* wraps */

	struct timer binding_timer, advert_timer, lease_timer;
	struct shared_params *params;		     /* as learned from the PDN */
	struct shared_params *advertised, *outdated; /* what RAs give, and take back */
	struct mirror *mirror4, *mirror6;
};

/* Why magd believes a station's name. The numbers are saved. */
enum __attribute__((packed)) proof {
	PROOF_UNRECORDED, /* the operator gave it, or a release that kept no record of why */
	PROOF_AAA,	  /* the AAA server vouched for it */
	PROOF_METHOD,	  /* it is the name whose password or SIM was checked */
	PROOF_TRUSTED,	  /* nothing proved it, but an identity.trust_ setting allows it */
	PROOF_MAC,	  /* it is made from the MAC */
};

/* What hostapd, the AAA server or the operator said about a station. Texts may be NULL. */
struct profile {
	/* The subscription. */
	const char *apn; /* its default */
	bool only_this_apn;
	bool from_accept; /* of the AAA server, which outranks the controller's accounting */
	uint8_t families; /* enum pdn_type; 0: any */
	struct ipaddr lma;
	ip4_t ipv4;
	struct in6_addr prefix;
	uint64_t end_ms;     /* 0: never */
	struct bytes echoed; /* RADIUS attributes that accounting must repeat, at most ECHOED_MAX */

	/* The login, by which a return on a cached key is recognised. */
	enum proof proof;
	bool superseded;	/* another device of the subscriber has taken its place */
	const char *login_name; /* as the WLAN knew it then, which need not be the NAI */
	const char *key_ids;	/* hostapd's names for its latest keys, with spaces between */
	/* Until then someone else may hold keys for this MAC, so a cached key tells nothing. */
	uint64_t contested_until_ms;

	/* From here on the attachment, so that a late departure from an earlier one changes
	 * nothing. */
	const char *origin, *session_id;
	const char *ssid, *ap_name;
	uint64_t began_ms;
	uint32_t openings; /* of its port by hostapd, or of its session by Starts; 0: unknown */
	uint64_t vouched_until_ms; /* until then the WLAN's word stands in for signs of life */

	/* What the controller last said of the attachment, in its own words. */
	const char *user_name, *calling_station;
	struct ipaddr nas_address;
	uint64_t accepted_ms;	   /* of an Accept whose Start is yet to come; else 0 */
	uint64_t reported_ms;	   /* less Acct-Delay-Time; 0: it has sent no accounting */
	uint32_t began_s, event_s; /* by its clock; 0: unknown */
	uint32_t session_time_s;
	/* Another attachment that no Stop has ended. The station may turn out to be there. */
	const char *rival_origin, *rival_session_id;
	bool rival_may_be_later;
};

/* A copy with its texts in one allocation, for free(). NULL if memory is short. */
struct profile *profile_copy(const struct profile *profile);
/* Replaces all but the subscription and the login. The profile borrows the texts. */
void profile_take_attachment(struct profile *profile, const struct profile *from);

enum __attribute__((packed)) admission {
	ADMISSION_NONE,
	ADMISSION_CONFIG, /* open or listed */
	ADMISSION_HOSTAPD,
	ADMISSION_RADIUS,
	ADMISSION_OPERATOR,
};

struct station {
	struct table_node by_mac, by_nai;
	struct mac mac;
	enum admission admission;
	uint8_t probes_sent;
	uint8_t takeovers; /* by a device that had been superseded */
	uint8_t device;	   /* its number among the subscriber's, below DEVICES_MAX */
	char *nai;	   /* NULL until admitted */
	struct profile *profile;
	struct access *access; /* NULL until it is known where the station is */
	struct dp_link link;
	struct connection *connections;

	struct timer timer;
	struct held *held;
	struct station *next_woken;
	struct bucket rate, data_rate;
	uint64_t serial, heard_ms, packets_seen;
	uint64_t leaves_ms; /* the end of its roam_grace; 0 unless it has left its access point */
	struct in6_addr address6; /* one that it has used, for probing */
	ip4_t lost_ipv4;	  /* the latest that was taken from it while it had a lease */
	uint32_t stale_from_s; /* wall clock: using a wrong IPv4 address after this is reported */
	uint32_t since_s, corrected_s, frames_heard;
	uint32_t pbus_sent_ms[PBUS_PER_SECOND]; /* the latest first; these wrap */
	bool woken, pending;
	bool heard_there; /* `link` comes from a frame, and is no guess */
};

// NOLINTBEGIN(bugprone-macro-parentheses): `c` is a name to declare
#define CONNECTIONS_FOREACH(c, station)                                \
	for (struct connection *c = (station)->connections, *c##_next; \
	     c && (c##_next = c->next, true); c = c##_next)
// NOLINTEND(bugprone-macro-parentheses)

static inline bool gateway_has_address(const struct gateway *gateway)
{
	return gateway->conf->address.family != AF_UNSPEC;
}

/* Its host name has been looked up, and gave it no address. */
static inline bool gateway_is_unresolved(const struct gateway *gateway)
{
	return !gateway_has_address(gateway) && gateway->down;
}

static inline bool connection_is_live(const struct connection *c)
{
	return c->state < STATE_DEREGISTERING;
}

static inline bool station_has_live_connection(const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (connection_is_live(c))
			return true;
	return false;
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

/* The addresses that the station may use now: 0 or NULL for none. */
static inline ip4_t connection_ipv4(const struct connection *c)
{
	return c->state != STATE_BOUND || (c->adding | c->releasing) & PDN_IPV4 ? 0 : c->b.ipv4;
}

/* Of `hnp`: 64, 128 for an address from stateful DHCPv6, or 0. */
static inline unsigned connection_ipv6_len(const struct connection *c)
{
	if (c->state != STATE_BOUND || !c->b.hnp_len || (c->adding | c->releasing) & PDN_IPV6)
		return 0;
	return c->b.hnp_len == 128 ? 128 : c->apn->conf->ipv6.slaac ? 64 : 0;
}

const char *state_text(enum state state);
/* What stations are told: learned values first, then the APN's. */
struct host_params connection_params(const struct connection *c);
/* Since it was bound, whatever MACs and restarts it has seen. */
struct dp_usage mag_usage(const struct mag *mag, const struct connection *c);

/* What accounting says of a connection. It borrows. */
struct bill {
	const char *nai, *apn;
	struct mac mac;
	const struct profile *profile; /* may be NULL */
	const struct binding *binding;
	ip4_t ipv4;
	unsigned ipv6_len;
	struct dp_usage usage;
	uint32_t until_s; /* wall clock */
};

struct bill mag_bill(const struct mag *mag, const struct connection *c);

const struct mag_conf *mag_conf(const struct mag *mag);
struct instant mag_time(const struct mag *mag);
struct gateway *mag_gateway(const struct mag *mag, size_t index);
struct apn *mag_apn(const struct mag *mag, size_t index);
const struct access *mag_access(const struct mag *mag, uint16_t port);

struct station *mag_find_station(const struct mag *mag, struct mac mac);
/* One of the subscriber's devices. mag_next_device() gives the others. */
struct station *mag_find_subscriber(const struct mag *mag, struct bytes nai);
struct station *mag_next_device(const struct station *station);

/* NOLINTBEGIN(bugprone-macro-parentheses): `device` is a name to declare */
#define DEVICES_FOREACH(device, mag, nai)                                    \
	for (struct station *device = mag_find_subscriber(mag, nai); device; \
	     device = mag_next_device(device))
/* NOLINTEND(bugprone-macro-parentheses) */

/* Each station has a slot that stays its own. A walk starts at 0 and may pause anywhere. */
uint32_t mag_station_slot(const struct mag *mag, const struct station *station);
struct station *mag_station_at(const struct mag *mag, uint32_t slot);
uint32_t mag_station_slots(const struct mag *mag);
struct connection *mag_find_connection(const struct mag *mag, uint32_t rx_key);

struct mag_totals {
	uint32_t stations, connections, bound;
	bool draining;
	uint32_t remembered; /* logins of stations that have left */
};

struct mag_totals mag_totals(const struct mag *mag);
