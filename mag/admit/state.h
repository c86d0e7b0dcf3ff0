/* What the files of mag/admit share. */
#pragma once

#include "lib/base/datagram.h"
#include "lib/radius/client.h"
#include "mag/admit/admit.h"
#include "mag/admit/identity.h"
#include "mag/core/observe.h"

#define BSS_MAX 256
#define DEPARTURES_MAX 65536
#define CLOSED_SESSIONS 65536
#define REMEMBERED_REPLIES 4096 /* of each kind */
#define DISCONNECT_WINDOW_S 300

#define ADMIT_COUNTERS(X)                                                                      \
	X(radius_requests, "RADIUS requests that came from a client with the right secret")    \
	X(radius_duplicates, "Repeats of a request that is answered or being proxied")         \
	X(radius_stale, "Accounting about an attachment that is over, which changed nothing")  \
	X(radius_unanswered, "Requests of magd's that no RADIUS server answered")              \
	X(radius_accounting_sent, "Accounting-Requests of magd's own")                         \
	X(disconnects_sent, "Stations put off the WLAN through hostapd or RADIUS")             \
	X(drop_radius_unknown_client, "RADIUS from an address that is not in radius.clients")  \
	X(drop_radius_malformed, "RADIUS that does not parse, or is of the wrong kind")        \
	X(drop_radius_unauthentic, "RADIUS with a wrong secret or no Message-Authenticator")   \
	X(drop_radius_replayed, "Disconnect-Requests whose Event-Timestamp is not current")    \
	X(drop_radius_no_mac, "Accounting and Accepts with no MAC in Calling-Station-Id")      \
	X(drop_radius_overrun, "Requests that the kernel discarded while the daemon was busy") \
	X(drop_radius_busy, "Requests that were not sent, since too many are unanswered")      \
	X(drop_radius_bad_reply, "Servers' replies that were malformed, unexpected or forged") \
	X(drop_hostapd_malformed, "Replies of hostapd that could not be read")

#define AS_ADMIT_COUNTER(name, help) CTR_##name,
enum { ADMIT_COUNTERS(AS_ADMIT_COUNTER) ADMIT_COUNTER_COUNT };

enum listener_kind { LISTEN_ACCOUNTING, LISTEN_AUTHENTICATION, LISTEN_DISCONNECT, LISTENERS };

struct listener {
	ev_io io;
	struct admit_sources *a;
	struct endpoint at; /* port 0: closed */
	uint32_t overruns;
};

struct departure {
	struct mac mac;
	uint64_t serial, due_ms;
};

struct closed_session {
	uint32_t hash;
	uint32_t event_s; /* the client's clock, or 0 */
	uint64_t at_ms;
};

struct remembered_reply {
	struct endpoint from;
	uint8_t id, authenticator[RADIUS_AUTH_LEN];
	uint64_t at_ms;
	uint8_t *wire; /* NULL while the request is being served */
	size_t len;
};

struct admit_sources {
	struct mag_observer observer;
	struct ev_loop *loop;
	struct mag *mag;
	struct table hasher; /* only for its seed */
	uint64_t counters[ADMIT_COUNTER_COUNT];
	ev_timer tick;
	unsigned ticks;

	struct departure departures[DEPARTURES_MAX];
	uint32_t first_departure, departure_count;
	ev_timer departure_timer;

	struct bss *bsses[BSS_MAX];

	struct listener listeners[LISTENERS];
	struct datagrams inbox, outbox;
	struct radius_client *client;
	size_t preferred_authentication, preferred_accounting;
	struct closed_session closed[CLOSED_SESSIONS];
	struct remembered_reply replies[2 * REMEMBERED_REPLIES]; /* to Access, then to Disconnect */
	uint32_t interim_cursor;
	double interim_credit;
};

#define TICK_S 0.1

/* admit.c */
struct arrival {
	struct admission_request request; /* without `nai` */
	const char *name;		  /* as EAP or the AAA server gave it */
	enum name_source source;
};

void arrive(struct admit_sources *a, const struct arrival *arrival);
/* Dismisses the station after roam_grace, unless it has been admitted again by then. */
void depart(struct admit_sources *a, const struct station *station);
/* The station, if this source and origin admitted it. A NULL `origin` is any. */
struct station *admitted_by(const struct admit_sources *a, struct mac mac, enum admission by,
			    const char *origin);

/* hostapd/bss.c. The tick comes each second. */
void hostapd_tick(struct admit_sources *a);
bool hostapd_disconnect(struct admit_sources *a, const struct station *station);
void hostapd_close(struct admit_sources *a);

/* radius/listener.c */
struct request {
	enum listener_kind listener;
	struct endpoint from;
	struct ipaddr local;
	struct radius_keys keys;
	struct radius_msg msg;
};

const struct radius_client_conf *radius_client_at(const struct admit_sources *a,
						  const struct ipaddr *address);
void request_answer(struct admit_sources *a, const struct request *request, enum radius_code code,
		    struct bytes attributes);
/* Adds the request's Proxy-State to `attributes`, for an answer of our own. */
void request_echo_state(const struct request *request, struct wr *attributes);
/* No answer will come, so a repeat is to be served afresh. */
void request_forget(struct admit_sources *a, const struct request *request);
/* Fills in the timeout, and counts a call that finds no room. */
bool call_servers(struct admit_sources *a, struct radius_call call);
void listeners_close(struct admit_sources *a);

/* One for each listener. */
void accounting_handle(struct admit_sources *a, const struct request *request);
void proxy_handle(struct admit_sources *a, const struct request *request);
void disconnect_handle(struct admit_sources *a, const struct request *request);

/* radius/accounting.c. Whatever else comes about the station's attachment is then stale. */
void accounting_close(struct admit_sources *a, const struct station *station);

/* radius/disconnect.c */
bool radius_disconnect(struct admit_sources *a, const struct station *station);

/* radius/usage.c */
struct usage_id {
	char s[17];
};

/* The Acct-Session-Id of magd's own accounting. */
struct usage_id usage_id(const struct connection *c);
void usage_note(struct admit_sources *a, const struct mag_event *event);
void usage_tick(struct admit_sources *a);
