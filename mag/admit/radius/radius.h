/*
 * Admission by RADIUS, and magd's own accounting. This header has the state of both, which is
 * `admit->radius`, and the functions that the files of this folder offer each other and the rest of
 * mag/admit.
 *
 * magd has four RADIUS roles:
 * - It is a proxy for the WLAN controllers' Access-Requests (proxy.c), and so sees who logs in.
 * - It is a server for their accounting (accounting.c), and so learns where each station is.
 * - It sends Disconnect-Requests to them (disconnect.c), and obeys those that it gets (dynamic.c).
 * - It is a client of the operator's accounting servers (usage.c and delivery.c).
 *
 * A "client" is an entry of `radius.clients`, and a "call" is a request that magd itself sends.
 */
#pragma once

#include "mag/admit/eap.h"
#include "mag/admit/radius/record.h"
#include "mag/admit/state.h"

#define CLOSED_SESSIONS 65536
#define CACHED_REPLIES 4096 /* for each of the two ports that have a cache */
#define EXCHANGES_MAX 65536
#define DISCONNECTS_MAX 65536
/* One timer for each exchange and each disconnect, one for the interim round, one for delivery. */
#define RADIUS_TIMERS (EXCHANGES_MAX + DISCONNECTS_MAX + 2)
/* How far an Event-Timestamp may be from our own clock (RFC 5176 6.3). */
#define TIMESTAMP_WINDOW_S 300

/* Why magd takes a controller's accounting session to be over. 0 marks an empty slot. */
enum closure {
	CLOSED_BY_STOP = 1,
	CLOSED_BY_ROAM, /* the station turned up elsewhere, but no Stop has come */
	CLOSED_BY_MAGD, /* the controller was asked to disconnect the station */
};

struct closed_session {
	uint32_t hash; /* of the MAC, the origin and the Acct-Session-Id */
	enum closure closure;
	/* The next three are those of the session's last record. */
	uint32_t event_s;
	uint32_t session_time_s;
	uint64_t happened_ms;
	uint64_t noted_ms;
};

struct cached_reply {
	/* The request. */
	struct endpoint from;
	uint8_t id;
	uint8_t authenticator[RADIUS_AUTH_LEN];

	uint64_t cached_ms;
	uint8_t *wire; /* owned; NULL while the request is being served */
	size_t len;
};

/* The progress of magd's own accounting towards the servers. */
struct delivery {
	struct timer timer;
	unsigned outstanding;  /* records that are sent and not yet answered */
	size_t server;	       /* counts up; the one in use is this modulo their number */
	size_t silent_servers; /* how many in a row have failed to answer */
	uint64_t answered_ms;  /* of the latest answer; 0 if there has been none */
	bool closing;	       /* magd is ending the calls itself, so no server is to blame */
};

/* The walk over all stations that sends their Interim-Updates. */
struct interim_round {
	struct timer timer;
	uint32_t next_slot;
	double slots_due; /* with few stations, less than one becomes due in a tick */
};

struct radius {
	size_t calls;			 /* those that are still unanswered */
	struct streak unanswered_logins; /* proxied requests that no server answered */
	size_t preferred_aaa_server;	 /* the position of the one that answered last */

	struct slab exchanges;
	struct table exchanges_by_state;
	TAILQ_HEAD(, exchange) exchanges_by_age;

	struct slab disconnects;
	struct table disconnects_by_mac;
	TAILQ_HEAD(, disconnect) disconnects_due;

	struct interim_round interim;
	struct delivery delivery;

	struct closed_session closed[CLOSED_SESSIONS];
	/* There are two, so that a flood of logins cannot make magd forget a Disconnect-Request. */
	struct cached_reply access_replies[CACHED_REPLIES];
	struct cached_reply dynamic_replies[CACHED_REPLIES];
};

/* radius.c: the state as a whole, the clients, and the calls. */

/* Returns 0 or -ENOMEM. radius_fini() may follow either way. */
int radius_init(struct admit *admit);
void radius_fini(struct admit *admit);
/* The client with the longest prefix that holds the address, or NULL. A reload frees it. */
const struct radius_client_conf *radius_client_at(const struct admit *admit,
						  const struct ipaddr *address);
/*
 * Sends a request with the configured timeout. Returns false, and counts a drop, if too many are
 * unanswered. Otherwise `call.done` runs later, and it must call radius_call_ended().
 */
bool radius_call_servers(struct admit *admit, struct radius_call call);
void radius_call_ended(struct admit *admit, const struct radius_reply *reply);
/* As subscription_read_rate(), but a malformed value is logged and counted. */
void radius_take_rate(struct admit *admit, const struct radius_msg *msg, const char *nai,
		      struct profile *profile);
/* Whether RADIUS, and not hostapd or a VLAN, decides about the stations of this attachment. */
bool radius_admits(const struct admit *admit, const struct attachment *at);

/* request.c: the requests that come to magd. */

/* A request from a known client, whose authenticity has been checked. */
struct request {
	struct radius_path path;
	struct radius_keys keys;
	struct radius_msg msg;
};

/* Signs the answer, sends it, and keeps it for a retransmitted request. */
void request_answer(struct admit *admit, const struct request *request, enum radius_code code,
		    struct bytes attributes);
/* Answers with only the request's Proxy-State, and with an Error-Cause if there is an error. */
void request_answer_with_cause(struct admit *admit, const struct request *request,
			       enum radius_code code, enum radius_error error);

/* accounting.c, proxy.c and dynamic.c each handle one kind of request, and see to its answer. */
void accounting_handle(struct admit *admit, const struct request *request);
void proxy_handle(struct admit *admit, const struct request *request);
void dynamic_handle(struct admit *admit, const struct request *request);

/*
 * Frames come from a MAC that is not admitted. If magd remembers where it last was, the controller
 * is asked to disconnect it, so that it reconnects and causes a Start.
 */
void accounting_look_for(struct admit *admit, struct mac mac);

/* reply_cache.c: the answers to recent requests. */

/* NULL unless this request has come before. */
const struct cached_reply *reply_cache_find(struct admit *admit, const struct request *request);
/* Copies the answer. An empty `wire` says that the request is still being served. */
void reply_cache_put(struct admit *admit, const struct request *request, struct bytes wire);
/* The request will get no answer, so a retransmission is to be served as a new one. */
void reply_cache_forget(struct admit *admit, const struct request *request);
void reply_cache_fini(struct admit *admit);

/* closed.c: the controllers' accounting sessions that are over. */

/* Makes later records of the profile's session stale. It does nothing if the session has no id. */
void closed_note(struct admit *admit, struct mac mac, const struct profile *profile,
		 enum closure closure);
void closed_note_stop(struct admit *admit, const struct acct_record *stop);
/* NULL if the session is not known to be over. The next note may overwrite the result. */
const struct closed_session *closed_find(const struct admit *admit, const struct attachment *at);
/*
 * Whether a Start or an Interim-Update shows that the session is running after all. `station` is
 * NULL if the record's MAC is not admitted.
 */
bool closed_is_reopened(const struct closed_session *closed, const struct acct_record *record,
			const struct station *station);
/*
 * Whether the record is a Start from the very moment of the Stop. That is either a late copy or a
 * new session under the same id, and nothing tells which.
 */
bool closed_may_be_reopened(const struct closed_session *closed, const struct acct_record *record);

/* exchanges.c: the authentications that are under way through the proxy. */

struct exchange_key {
	struct ipaddr client;
	struct mac mac;
	struct bytes state; /* the State attribute of the latest Access-Challenge */
};

struct exchange_facts {
	struct endpoint server; /* the one that issued the State */
	struct eap_trail trail;
};

int exchanges_init(struct admit *admit);
void exchanges_fini(struct admit *admit);
/* NULL if this State is unknown. The result lasts until the next note or timer. */
const struct exchange_facts *exchange_find(const struct admit *admit,
					   const struct exchange_key *key);
/* Copies the facts. If the table is full, the oldest exchange is forgotten. */
void exchange_note(struct admit *admit, const struct exchange_key *key,
		   const struct exchange_facts *facts);
/* The request with this State has been answered, so only a retransmission can still need it. */
void exchange_end(struct admit *admit, const struct exchange_key *key);

/* disconnect.c: the Disconnect-Requests that magd sends. Each function copies the profile. */

int disconnects_init(struct admit *admit);
void disconnects_fini(struct admit *admit);
/*
 * Asks the controller of the profile's attachment to disconnect the station. The request may have
 * to wait, and a later one for the same MAC then replaces it.
 */
void disconnect_send(struct admit *admit, struct mac mac, const struct profile *profile);
/* Whether disconnect_send() has a request for this MAC waiting, or has just sent one. */
bool disconnect_is_recent(const struct admit *admit, struct mac mac);
/* Like disconnect_send(), but it replaces only a waiting request to that same former NAS. */
void disconnect_at_former_nas(struct admit *admit, struct mac mac, const struct profile *profile);
/* Ends another user's sessions on this MAC at other NASs. Call it before `nai` is admitted. */
void disconnect_earlier_user(struct admit *admit, const struct attachment *at, const char *nai);
/* Sends the requests that have waited for room among the calls. */
void disconnects_proceed(struct admit *admit);

/* servers.c: the servers' host names. */

/* Copies the server with its current address. Returns false if its name has none. */
bool server_resolve(const struct admit *admit, const struct radius_server *server,
		    struct radius_server *resolved);
/* The same for a list, without those whose name has no address. The result points into `room`. */
struct radius_servers servers_resolve(const struct admit *admit, struct radius_servers servers,
				      struct radius_server room[RADIUS_SERVERS_MAX]);
/* Whether an authentication server is at this endpoint, or was until its name's latest change. */
bool server_was_at(const struct admit *admit, const struct radius_server *server,
		   const struct endpoint *at);

/* usage.c: the records of magd's own accounting. */

/* The Acct-Session-Id of magd's own accounting, as 16 hexadecimal digits. */
struct usage_id {
	char s[17];
};

struct usage_id usage_id(const struct connection *c);
/* The connection that has this id, or NULL. */
const struct connection *usage_find_connection(const struct admit *admit, const char *id);
/* Whether any accounting server is configured. */
bool usage_is_reported(const struct admit *admit);
/* Whether a record of this connection waits in the outbox. */
bool usage_is_waiting(const struct admit *admit, const struct connection *c);
/* Makes the record that the event calls for, if any. */
void usage_note(struct admit *admit, const struct mag_event *event);
/* Makes the Stop of a saved connection that did not survive a restart. */
void usage_note_not_restored(struct admit *admit, const struct bill *bill);
void usage_report_interim(struct admit *admit, const struct connection *c);

/* interim.c: starts the timer of the periodic Interim-Updates, which then runs for good. */
void interim_start(struct admit *admit);

/* delivery.c: from the outbox to a server. */

/* Copies the record into the outbox. Returns false, and counts a drop, if there is no room. */
bool delivery_add(struct admit *admit, enum acct_status status, const struct outbox_record *record);
/* Sends as many records as the window allows. */
void delivery_proceed(struct admit *admit);
