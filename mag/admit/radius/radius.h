/* Admission by RADIUS: what its files share, and what they offer the rest of mag/admit. */
#pragma once

#include "mag/admit/eap.h"
#include "mag/admit/radius/record.h"
#include "mag/admit/state.h"

#define CLOSED_SESSIONS 65536
#define REMEMBERED_REPLIES 4096 /* of each kind */
#define EXCHANGES_MAX 65536
#define DISCONNECTS_MAX 65536
#define TIMESTAMP_WINDOW_S 300
#define RADIUS_TIMERS (EXCHANGES_MAX + DISCONNECTS_MAX + 2)

enum closure {
	CLOSED_BY_STOP = 1,
	CLOSED_BY_ROAM, /* the station turned up elsewhere, but no Stop has come */
	CLOSED_BY_MAGD, /* the controller was asked to disconnect the station */
};

struct closed_session {
	uint32_t hash;
	enum closure closure;
	/* As in its last record. */
	uint32_t event_s, session_time_s;
	uint64_t happened_ms;
	uint64_t at_ms;
};

struct remembered_reply {
	struct endpoint from;
	uint8_t id, authenticator[RADIUS_AUTH_LEN];
	uint64_t at_ms;
	uint8_t *wire; /* NULL while the request is being served */
	size_t len;
};

struct delivery {
	struct timer timer;
	unsigned outstanding;
	size_t server;	       /* counts up; the one in use is this modulo their number */
	size_t silent_servers; /* in a row */
	uint64_t answered_ms;  /* 0: never */
	bool closing;
};

struct radius {
	size_t calls;	      /* of ours that are unanswered */
	struct streak logins; /* proxied requests that no server answered */
	size_t preferred_authentication;

	struct slab exchanges;
	struct table exchanges_by_state;
	TAILQ_HEAD(, exchange) exchanges_by_age;

	struct slab disconnects;
	struct table disconnects_by_mac;
	TAILQ_HEAD(, disconnect) disconnects_due;

	struct timer usage_timer;
	uint32_t interim_cursor;
	double interim_credit;
	struct delivery delivery;

	struct closed_session closed[CLOSED_SESSIONS];
	struct remembered_reply replies[2 * REMEMBERED_REPLIES]; /* to Access, then to RFC 5176 */
};

/* radius.c */
int radius_init(struct admit *a);
void radius_fini(struct admit *a);
const struct radius_client_conf *radius_client_at(const struct admit *a,
						  const struct ipaddr *address);
/* Sets the timeout, and counts a call that finds no room. `done` must call radius_call_ended(). */
bool radius_call_servers(struct admit *a, struct radius_call call);
void radius_call_ended(struct admit *a, const struct radius_reply *reply);
/* Whether RADIUS, and not hostapd, decides about the stations of this attachment. */
bool radius_admits(const struct admit *a, const struct attachment *at);

/* request.c */
struct request {
	struct radius_path path;
	struct radius_keys keys;
	struct radius_msg msg;
};

void request_answer(struct admit *a, const struct request *request, enum radius_code code,
		    struct bytes attributes);
/* An answer of our own, with the request's Proxy-State and any Error-Cause. */
void request_answer_plainly(struct admit *a, const struct request *request, enum radius_code code,
			    enum radius_error error);
/* No answer will come, so a repeat is to be served afresh. */
void request_forget(struct admit *a, const struct request *request);

/* accounting.c, proxy.c and dynamic.c: one for each kind of request. */
void accounting_handle(struct admit *a, const struct request *request);
void proxy_handle(struct admit *a, const struct request *request);
void dynamic_handle(struct admit *a, const struct request *request);

/* accounting.c. Frames come from a MAC that is not admitted. */
void accounting_look_for(struct admit *a, struct mac mac);

/* closed.c */
/* Whatever else comes about the profile's attachment is then stale. */
void closed_note(struct admit *a, struct mac mac, const struct profile *profile,
		 enum closure closure);
void closed_note_stop(struct admit *a, const struct acct_record *stop);
/* NULL if the attachment is not known to be over. */
const struct closed_session *closed_find(const struct admit *a, const struct attachment *at);
/* Whether a Start or an Interim-Update shows that the session is running after all. */
bool closed_is_reopened(const struct closed_session *closed, const struct acct_record *r,
			const struct station *station);
/* Whether it is a Start from the very moment of the Stop: a late copy, or the id used again. */
bool closed_may_be_reopened(const struct closed_session *closed, const struct acct_record *r);

/* exchanges.c */
struct exchange_key {
	struct ipaddr client;
	struct mac mac;
	struct bytes state;
};

struct exchange_facts {
	struct endpoint server; /* as configured; it issued the State */
	struct eap_trail trail;
};

/* NULL if this State is unknown. The result lasts until the next change. */
const struct exchange_facts *exchange_find(const struct admit *a, const struct exchange_key *key);
void exchange_note(struct admit *a, const struct exchange_key *key,
		   const struct exchange_facts *facts);
/* The request with this State has been answered. */
void exchange_end(struct admit *a, const struct exchange_key *key);
int exchanges_init(struct admit *a);
void exchanges_fini(struct admit *a);

/* disconnect.c */
/* Asks the controller of the profile's attachment to disconnect the station. */
void disconnect_send(struct admit *a, struct mac mac, const struct profile *profile);
/* Whether disconnect_send() has a request for this MAC waiting, or has just sent one. */
bool disconnect_is_recent(const struct admit *a, struct mac mac);
/* The same for an earlier attachment. It does not replace a request about the current one. */
void disconnect_send_aside(struct admit *a, struct mac mac, const struct profile *profile);
/* Call this before `nai` is admitted at `at`. */
void disconnect_earlier_user(struct admit *a, const struct attachment *at, const char *nai);
/* Sends those that waited for room among the calls. */
void disconnects_proceed(struct admit *a);
int disconnects_init(struct admit *a);
void disconnects_fini(struct admit *a);

/* servers.c */
/* False if its name has no address. */
bool server_resolve(const struct admit *a, const struct radius_server *server,
		    struct radius_server *resolved);
/* Leaves out those whose name has none. The result is in `room`. */
struct radius_servers servers_resolve(const struct admit *a, struct radius_servers servers,
				      struct radius_server room[RADIUS_SERVERS_MAX]);
/* Whether an authentication server is there, or was until its name's latest change. */
bool server_was_at(const struct admit *a, const struct radius_server *server,
		   const struct endpoint *at);

/* delivery.c */
/* False if it is dropped. */
bool delivery_add(struct admit *a, enum acct_status status, const struct outbox_record *record);
void delivery_proceed(struct admit *a);
/* Whether every server in turn has failed to answer. */
bool delivery_is_failing(const struct admit *a);

/* usage.c */
struct usage_id {
	char s[17];
};

/* The Acct-Session-Id of magd's own accounting. */
struct usage_id usage_id(const struct connection *c);
void usage_note(struct admit *a, const struct mag_event *event);
void usage_note_not_restored(struct admit *a, const struct bill *bill);
void usage_start(struct admit *a);
