/* What the files of mag/admit share. */
#pragma once

#include <sys/queue.h>

#include "lib/base/slab.h"
#include "mag/admit/admit.h"
#include "mag/admit/evidence.h"
#include "mag/session/observe.h"

#define ADMIT_COUNTERS(X)                                                                          \
	X(radius_requests, "RADIUS requests that came from a client with the right secret")        \
	X(radius_duplicates, "Repeats of a request that is answered or being proxied")             \
	X(radius_stale, "Accounting about an attachment that is over, which changed nothing")      \
	X(radius_unanswered, "Requests of magd's that no RADIUS server answered")                  \
	X(radius_accounting_sent, "Accounting-Requests of magd's own")                             \
	X(radius_accounting_delivered, "Records of magd's own that a server acknowledged")         \
	X(radius_accepts_refused, "Access-Accepts that went on to the controller as Rejects")      \
	X(logins_recalled, "Stations that returned on a cached key, and were known")               \
	X(reauthentications, "Times that hostapd was asked to authenticate a station again")       \
	X(disconnects_sent, "Stations put off the WLAN through hostapd or RADIUS")                 \
	X(drop_accounting, "Records of magd's own that found no room, or were ignored for a week") \
	X(drop_disconnect, "Disconnects that were not sent, since too many were waiting")          \
	X(drop_radius_unknown_client, "RADIUS from an address that is not in radius.clients")      \
	X(drop_radius_malformed, "RADIUS that does not parse, or is of the wrong kind")            \
	X(drop_radius_unauthentic, "RADIUS with a wrong secret or no Message-Authenticator")       \
	X(drop_radius_replayed,                                                                    \
	  "Disconnect- and CoA-Requests whose Event-Timestamp is not current")                     \
	X(drop_radius_no_mac, "Accounting and Accepts with no MAC in Calling-Station-Id")          \
	X(drop_radius_overrun, "Requests that the kernel discarded while the daemon was busy")     \
	X(drop_radius_busy, "Requests that were not sent, since too many are unanswered")          \
	X(drop_radius_unresolved, "Access-Requests for which no server's name had an address")     \
	X(drop_radius_bad_reply, "Servers' replies that were malformed, unexpected or forged")     \
	X(drop_hostapd_malformed, "Replies of hostapd that could not be read")                     \
	X(drop_hostapd_event,                                                                      \
	  "Events of hostapd that found no room; its stations are listed instead")

#define AS_ADMIT_COUNTER(name, help) CTR_##name,
enum { ADMIT_COUNTERS(AS_ADMIT_COUNTER) ADMIT_COUNTER_COUNT };

struct admit {
	struct mag_observer observer;
	struct mag *mag;
	struct outbox *outbox;
	struct admit_io io;
	struct timers timers;
	struct table hasher; /* only for its seed */
	uint64_t counters[ADMIT_COUNTER_COUNT];
	struct hostapd *hostapd;
	struct radius *radius;
};

static inline uint64_t admit_now_ms(const struct admit *a)
{
	return mag_time(a->mag).ms;
}

static inline uint32_t admit_wall_s(const struct admit *a)
{
	return (uint32_t)(mag_time(a->mag).wall_us / 1000000);
}

/* arrival.c */
struct arrival {
	struct admission_request request;
	/* It has just logged in or associated, so it may take over from another of its devices. */
	bool is_new;
	bool on_cached_key;
};

/* Admits it, and sets `station`. Otherwise the result says why not, and nothing is reported. */
struct reason arrive(struct admit *a, const struct arrival *arrival,
		     const struct station **station);
/* The station, if this source and origin admitted it. A NULL `origin` is any. */
const struct station *admitted_by(const struct admit *a, struct mac mac, enum admission by,
				  const char *origin);
/* Who last authenticated on this MAC, whether the station is here or has left. */
bool latest_login(const struct admit *a, struct mac mac, struct login *login);
/* Whether a cached key on this MAC may be another subscriber's. */
bool login_is_contested(const struct admit *a, struct mac mac, const char *nai);
/* In a few cases, a login that gives no name leaves the station who it was. */
void carry_on_identity(const struct admit *a, struct mac mac, const struct station *associated,
		       struct verdict *verdict);
