/* What the files of mag/control share. */
#pragma once

#include "lib/base/apn.h"
#include "mag/control/control.h"
#include "mag/session/observe.h"
#include "mag/session/operate.h"

#define HISTORY_MAX 4096
#define COUNTER_SETS 5
#define SLOTS_PER_STEP 4096 /* of a search, in one turn of the loop */

typedef void command_fn(void *magd, struct client *client, const json_t *request);

command_fn command_attach, command_detach;
command_fn command_gateways, command_revoke, command_probe;
command_fn command_sessions, command_show;
command_fn command_events, command_trace, command_top;

/* commands.c */
void magd_counters(struct magd *magd, struct counter_set sets[COUNTER_SETS]);

/* request.c */

/*
 * False after refusing the client. A member of the wrong type must not pass for an absent one: a
 * `revoke` would then end every connection, and not those of one realm. Null does mean absent.
 */
bool request_check_types(struct client *client, const json_t *request);
bool request_flag(const json_t *request, const char *name);

/* describe.c. Takes over `value`. */
void put_field(json_t *object, const char *key, json_t *value);

/* name.c: a station as the operator names it */
struct station_name {
	enum { NAMED_BY_MAC, NAMED_BY_NAI, NAMED_BY_IMSI, NAMED_BY_ADDRESS } kind;
	struct mac mac;
	struct ipaddr address;
	struct nai_text text;
};

/* Reads the request's "station". False after refusing the client. */
bool name_read(struct client *client, const json_t *request, struct station_name *name);
/* For what has no station: `nai` may be NULL, and an address never matches. */
bool name_matches(const struct station_name *name, struct mac mac, const char *nai);
bool name_has_address(const struct station_name *name, ip4_t ipv4, const struct in6_addr *ipv6,
		      unsigned ipv6_len);
bool name_is_of(const struct station_name *name, const struct station *station);

struct search {
	struct magd *magd;
	struct client *client;
	json_t *request;
	struct station_name name;
	void (*found)(struct search *search, const struct station *station); /* which may be NULL */
	uint32_t cursor;
	struct mac match;
};

/* Looks for the request's "station", a few at a time if need be. */
void search_start(struct magd *magd, struct client *client, const json_t *request,
		  void (*found)(struct search *search, const struct station *station));

/* history.c. A copy of an event that borrows nothing. */
struct record {
	uint64_t wall_us;
	enum event_kind kind;
	struct mac mac;
	struct reason reason;
	ip4_t ipv4;
	struct in6_addr ipv6;
	uint8_t ipv6_len;
	char access[32], gateway[32], apn[APN_MAX + 1];
	struct nai_text nai;
};

struct attach_times {
	uint64_t within[8]; /* cumulative, by attach_bounds_ms */
	uint64_t count, sum_ms;
};

extern const uint32_t attach_bounds_ms[8];

void record_of(const struct mag *mag, const struct mag_event *event, struct record *record);
/* 0 is the latest. NULL beyond the oldest. */
const struct record *history_at(const struct history *history, size_t age);
const struct attach_times *history_attach_times(const struct history *history);

/* describe.c */
json_t *describe_connection(const struct mag *mag, const struct connection *c);
json_t *describe_station(const struct mag *mag, const struct station *station);
json_t *describe_record(const struct record *record);
/* With the fields of a connection. */
json_t *describe_failure(const struct record *record);

/* gateways.c. NULL after refusing the client. */
const struct gateway *gateway_named(const struct mag *mag, struct client *client, const char *name);

/* health.c */
enum health { HEALTH_OK, HEALTH_DEGRADED, HEALTH_NOT_SERVING };

/* Adds a sentence to the array `faults` for each thing that is wrong. */
enum health health_check(const struct magd *magd, json_t *faults);
const char *health_text(enum health health);
/* Those that concern this station, and what else keeps it from working. */
json_t *station_faults(const struct magd *magd, const struct station *station);
bool authentication_is_in_doubt(const struct magd *magd);
bool access_fault(const struct magd *magd, size_t index, struct error *why);
bool gateway_fault(const struct magd *magd, const struct gateway *gateway, struct error *why);

/* metrics.c */
void metrics_write(struct magd *magd, FILE *out);
