/*
 * What the files of mag/admit share: its counters, its state, and the steps of an admission that
 * are the same for hostapd and for RADIUS.
 */
#pragma once

#include <sys/queue.h>

#include "lib/base/slab.h"
#include "mag/admit/admit.h"
#include "mag/admit/evidence.h"
#include "mag/session/observe.h"

#define ADMIT_COUNTERS(X)                                                                         \
	X(radius_requests, "RADIUS requests that came from a client with the right secret")       \
	X(radius_duplicates, "Retransmissions of a request that is answered or being proxied")    \
	X(radius_stale, "Accounting-Requests that were ignored, as their session was over")       \
	X(radius_unanswered, "Requests from magd that no RADIUS server answered")                 \
	X(radius_accounting_sent, "Accounting-Requests that magd sent about its own sessions")    \
	X(radius_accounting_delivered, "Accounting records from magd that a server acknowledged") \
	X(radius_accepts_refused, "Access-Accepts that the proxy turned into Access-Rejects")     \
	X(radius_bad_rate, "WISPr bandwidths that were ignored, as they are no 32-bit numbers")   \
	X(radius_bad_imsi, "Access-Accepts whose 3GPP-IMSI was ignored, as it is no IMSI")        \
	X(logins_recalled, "Stations that returned on a cached key and were recognised")          \
	X(reauthentications, "Times that hostapd was asked to authenticate a station again")      \
	X(disconnects_sent, "Stations that magd asked hostapd or a controller to disconnect")     \
	X(drop_accounting, "Accounting records lost to a full queue, or unanswered for a week")   \
	X(drop_disconnect, "Disconnect-Requests that were not sent, as too many were waiting")    \
	X(drop_radius_unknown_client, "RADIUS packets from an address not in radius.clients")     \
	X(drop_radius_malformed, "RADIUS packets that do not parse, or are of the wrong kind")    \
	X(drop_radius_unauthentic,                                                                \
	  "RADIUS packets with a wrong secret or no Message-Authenticator")                       \
	X(drop_radius_replayed,                                                                   \
	  "Disconnect- and CoA-Requests whose Event-Timestamp is not current")                    \
	X(drop_radius_no_mac,                                                                     \
	  "Accounting-Requests and Access-Accepts with no MAC in Calling-Station-Id")             \
	X(drop_radius_overrun, "Requests that the kernel discarded while the daemon was busy")    \
	X(drop_radius_busy, "Requests that were not sent, since too many are unanswered")         \
	X(drop_radius_unresolved, "Access-Requests for which no server's name had an address")    \
	X(drop_radius_bad_reply, "Servers' replies that were malformed, unexpected or forged")    \
	X(drop_hostapd_malformed, "Replies of hostapd that could not be read")                    \
	X(drop_hostapd_event,                                                                     \
	  "Events of hostapd that were dropped in an overload; magd lists its stations instead")

#define AS_ADMIT_COUNTER(name, help) CTR_##name,
enum { ADMIT_COUNTERS(AS_ADMIT_COUNTER) ADMIT_COUNTER_COUNT };

struct admit {
	struct mag_observer observer;
	struct mag *mag;
	struct outbox *outbox;
	struct admit_io io;
	struct timers timers; /* their context is this struct */
	struct table hasher;  /* it has no entries, and only carries the seed for table_hash() */
	uint64_t counters[ADMIT_COUNTER_COUNT];
	struct hostapd *hostapd; /* private to mag/admit/hostapd */
	struct radius *radius;	 /* private to mag/admit/radius */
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

/* A station whose name is known, and which the WLAN says is there. */
struct arrival {
	struct admission_request request;
	/* It has just logged in or associated, so it may take over from another of its devices. */
	bool is_new;
	bool on_cached_key;
};

/*
 * Admits it and sets `*station`. Otherwise `*station` is NULL and the result says why; reporting
 * that is up to the caller. Either way it may dismiss the earlier user of the MAC or of the name.
 */
struct reason arrival_admit(struct admit *a, const struct arrival *arrival,
			    const struct station **station);
/* The station, if this source and origin admitted it; else NULL. A NULL `origin` matches any. */
const struct station *arrival_find_admitted(const struct admit *a, struct mac mac,
					    enum admission by, const char *origin);
/*
 * Who last authenticated on this MAC, whether the station is here or has left. What `login` points
 * to lasts until the next change to a station or a login.
 */
bool arrival_latest_login(const struct admit *a, struct mac mac, struct login *login);
/* Whether a cached key on this MAC may be another subscriber's. */
bool arrival_is_contested(const struct admit *a, struct mac mac, const char *nai);
/*
 * In a few cases a login that hides its name leaves the station who it was, and then this turns the
 * refusal into that name. `associated` is the station if it has not reassociated, and else NULL.
 */
void arrival_carry_on_identity(const struct admit *a, struct mac mac,
			       const struct station *associated, struct verdict *verdict);
