/*
 * What the files of mag/control share. To add a command, write its function, declare it here and
 * give it a row in commands.c. Any new member of its request goes into the lists in request.c.
 *
 * A function that returns a json_t gives a new reference. Text that comes from the network or the
 * host need not be UTF-8, so it goes through json_of_text(): json_string() and json_pack() would
 * return NULL for it.
 */
#pragma once

#include "lib/base/apn.h"
#include "mag/control/control.h"
#include "mag/session/observe.h"
#include "mag/session/operate.h"

/* A job looks at so many station slots in one turn of the loop, so that it holds nobody up. */
#define SLOTS_PER_STEP 4096

/* `context` is the struct magd. `request` lasts only for the call, so a job must copy it. */
typedef void command_fn(void *context, struct client *client, const json_t *request);

command_fn command_attach;
command_fn command_counters;
command_fn command_detach;
command_fn command_drain;
command_fn command_dry_run;
command_fn command_events;
command_fn command_gateways;
command_fn command_probe;
command_fn command_reload;
command_fn command_revoke;
command_fn command_sessions;
command_fn command_show;
command_fn command_status;
command_fn command_top;
command_fn command_trace;

/* request.c */

/*
 * False after refusing the client. A member of the wrong type must not pass for an absent one: a
 * `revoke` would then end every connection, and not those of one realm. Null does mean absent.
 */
bool request_check_types(struct client *client, const json_t *request);
/* False if the member is absent. */
bool request_flag(const json_t *request, const char *name);

/* subscriber.c */

/* Whom `attach` or `probe` is for. What the request does not give is empty. */
struct subscriber {
	struct nai_text nai;
	struct imsi imsi;
};

/* Reads the request's "nai" and "imsi". False after refusing the client. */
bool subscriber_read(struct client *client, const json_t *request, struct subscriber *subscriber);
/* Gives one that has only an IMSI the name that its SIM would have. */
void subscriber_name_by_imsi(const struct mag *mag, struct subscriber *subscriber);

/* status.c */

#define COUNTER_SETS 6

/* The counters of each part of the daemon. The values are borrowed. */
void magd_counters(struct magd *magd, struct counter_set sets[COUNTER_SETS]);

/* station_name.c */

struct event_record;

/* A station as the operator names it. */
struct station_name {
	enum { NAMED_BY_MAC, NAMED_BY_NAI, NAMED_BY_IMSI, NAMED_BY_ADDRESS } kind;
	struct mac mac;	       /* with NAMED_BY_MAC */
	struct ipaddr address; /* with NAMED_BY_ADDRESS */
	struct nai_text text;  /* as it was typed */
};

/* Reads the request's "station". False after refusing the client. */
bool name_read(struct client *client, const json_t *request, struct station_name *name);
bool name_matches_station(const struct station_name *name, const struct station *station);
/* These three are for an event whose station may be gone. `nai` may be NULL. */
bool name_matches_record(const struct station_name *name, const struct event_record *record);
bool name_matches_identity(const struct station_name *name, struct mac mac, const char *nai);
bool name_matches_address(const struct station_name *name, ip4_t ipv4, const struct in6_addr *ipv6,
			  unsigned ipv6_len);

/* search.c */

struct search;

/* Must reply or refuse. `station` is NULL if none has that name. */
typedef void search_done_fn(struct search *search, const struct station *station);

struct search {
	struct magd *magd;
	struct client *client;
	json_t *request; /* a copy */
	struct station_name name;
	search_done_fn *done;
	uint32_t cursor; /* the next slot */
	/* The matches so far, or zeros. They are MACs, as a station may go between two turns. */
	struct mac first, second, ue;
};

/*
 * Starts a job that looks for the request's "station". If that is missing, or fits more than one
 * station, the client is refused and `done` is not called. But a UE that has service is preferred
 * to its subscriber's WLAN stations, since those can be named by their MACs.
 */
void search_start(struct magd *magd, struct client *client, const json_t *request,
		  search_done_fn *done);

/* history.c */

#define HISTORY_MAX 4096
#define ATTACH_BUCKETS 8
#define CONF_NAME_SIZE 32 /* the schema allows an access or a gateway 31 octets */

/* A copy of an event that borrows nothing. A text that the event lacks is empty. */
struct event_record {
	uint64_t wall_us;
	enum event_kind kind;
	struct mac mac;
	struct reason reason;
	ip4_t ipv4;
	struct in6_addr ipv6;
	uint8_t ipv6_len;
	char access[CONF_NAME_SIZE];
	char gateway[CONF_NAME_SIZE];
	char apn[APN_MAX + 1];
	struct nai_text nai;
	struct imsi imsi;
};

/* A histogram as Prometheus wants it: each bucket counts every attach up to its bound. */
struct attach_times {
	uint64_t within[ATTACH_BUCKETS];
	uint64_t count;
	uint64_t sum_ms;
};

extern const uint32_t attach_bounds_ms[ATTACH_BUCKETS];

void event_record_fill(const struct mag *mag, const struct mag_event *event,
		       struct event_record *record);
/* Age 0 is the latest. NULL beyond the oldest. The record lasts until the next event. */
const struct event_record *history_at(const struct history *history, size_t age);
const struct attach_times *history_attach_times(const struct history *history);

/* describe.c */

/* Takes over `value`. `key` must be ASCII, since it is not checked. */
void put_field(json_t *object, const char *key, json_t *value);
/* Null if `text` is NULL or empty. */
json_t *text_or_null(const char *text);
json_t *integer_if(bool is_known, uint64_t value);
/* Null for a zero MAC, and for one that only stands for a UE. */
json_t *mac_or_null(struct mac mac);
json_t *describe_connection(const struct magd *magd, const struct connection *c);
json_t *describe_station(const struct magd *magd, const struct station *station);
/* NULL for RATE_UNLIMITED. */
const char *rate_source_text(enum rate_source source);
json_t *describe_event(const struct event_record *record);
/* A failed attach whose connection is gone, with all the fields that a connection has. */
json_t *describe_failure(const struct event_record *record);

/* serving_gateway.c */

struct mme_list {
	struct mme_status at[MMES_MAX];
	size_t count;
};

/* Whether any access is an s11. */
bool is_serving_gateway(const struct mag *mag);
/* Each address is listed once. */
void mmes_list(const struct mag *mag, struct mme_list *list);
json_t *describe_mmes(const struct mag *mag);
/* These two are null unless it is a UE with a live connection, or such a connection. */
json_t *describe_s11(const struct mag *mag, const struct station *station);
json_t *describe_s1u(const struct mag *mag, const struct connection *c);

/* protocols.c */

struct protocol_terms {
	const char *heartbeats;				/* in a sentence */
	const char *heartbeat_step, *registration_step; /* of `probe` */
	const char *over_ipv4, *over_ipv6; /* what a firewall has to pass for its signalling */
	const char *last_thing_to_check;   /* when the gateway is silent */
	/* The codes in a gateway's answers: PBA statuses, or GTP causes. */
	const char *(*code_text)(uint8_t code);
	uint8_t acceptance, first_rejection;
};

const struct protocol_terms *terms_of(const struct gateway *gateway);

/* tunnel_names.c */

struct tunnel_name {
	const char *word;	 /* for the JSON field "encapsulation" */
	const char *on_the_wire; /* what a firewall has to pass */
};

const struct tunnel_name *tunnel_name(enum dp_encap encap);

/* gateways.c */

/* By its name, host name or address. `name` may be NULL. NULL after refusing the client. */
const struct gateway *gateway_named(const struct mag *mag, struct client *client, const char *name);

/* health.c */

enum health { HEALTH_OK, HEALTH_DEGRADED, HEALTH_NOT_SERVING };

/* Adds a sentence to `faults`, an empty array, for each thing that is wrong. */
enum health health_check(const struct magd *magd, json_t *faults);
const char *health_text(enum health health);
/* The faults that concern this station, and whatever else keeps it from working. */
json_t *station_faults(const struct magd *magd, const struct station *station);
/* Whether logins are proxied, and no RADIUS server seems to answer them. */
bool authentication_is_in_doubt(const struct magd *magd);
/* These two return true, and set `why`, if a new subscriber would get no service there. */
bool access_fault(const struct magd *magd, size_t index, struct error *why);
bool gateway_fault(const struct magd *magd, const struct gateway *gateway, struct error *why);
/* The same for a bound connection whose tunnel ends at another address than its gateway's. */
bool user_plane_fault(const struct magd *magd, const struct connection *c, struct error *why);

/* census.c */

#define RATE_SOURCES (RATE_FROM_CORE + 1)

/* An APN's bound connections, by where their limits come from. */
struct limit_counts {
	uint32_t up[RATE_SOURCES];
	uint32_t down[RATE_SOURCES];
};

/* Counts what the session layer keeps no totals of, by walking over all stations. */
struct census {
	ev_timer timer;
	const struct magd *magd;
	uint32_t cursor; /* the next station slot */
	/* Both are by the APN's place in the configuration. */
	struct limit_counts counting[MAG_APNS_MAX];
	struct limit_counts latest[MAG_APNS_MAX]; /* of the last walk that was completed */
};

void census_init(struct census *census, const struct magd *magd);
void census_fini(struct census *census);
/* Renews `latest`: at once for up to METERED_AT_ONCE stations, and else in the background. */
void census_take(struct census *census);

/* metrics.c */

void metrics_write(struct magd *magd, struct census *census, FILE *out);
