/*
 * Admits stations on the word of hostapd or RADIUS, and has the WLAN disconnect those that cannot
 * be served. It owns the conversations with both; the stations belong to mag/session.
 *
 * Like mag/session it does no I/O: messages go in through the functions here, they come out through
 * `struct admit_io`, and the time is the gateway's. mag/admit/sockets joins it to the event loop.
 */
#pragma once

#include <net/if.h>

#include "lib/radius/call.h"
#include "mag/outbox/outbox.h"
#include "mag/session/counters.h"
#include "mag/session/model.h"
#include "mag/session/streak.h"

/* How many of hostapd's control sockets can be open at once. */
#define BSS_MAX 256

/* The RADIUS ports that magd listens on. */
enum listener_kind {
	LISTEN_ACCOUNTING,
	LISTEN_AUTHENTICATION,
	LISTEN_DISCONNECT, /* and CoA (RFC 5176) */
	LISTENERS,
};

/* The way that a RADIUS request came, which its answer takes back. */
struct radius_path {
	enum listener_kind listener;
	struct endpoint remote;
	struct ipaddr local;
};

struct interface_name {
	char s[IF_NAMESIZE];
};

/* None of these may call back into the functions below. */
struct admit_io {
	void *context;
	void (*radius_answer)(void *context, const struct radius_path *path, struct bytes wire);
	/* As radius_client_call(). `done` must come for every call before admit_free(). */
	bool (*radius_call)(void *context, const struct radius_call *call);
	/* False if it could not be sent. */
	bool (*hostapd_send)(void *context, unsigned bss, const char *command);
	/* False if the host has no such interface. `bridge` is empty if it is no bridge's port. */
	bool (*find_interface)(void *context, const char *name, struct interface_name *bridge);
};

struct admit;

/*
 * NULL if memory is short. `mag` and `outbox` must outlive it, and its configuration is always
 * mag_conf(). `seed` is for its hash tables, and must be one that no peer can guess.
 */
struct admit *admit_new(struct mag *mag, struct outbox *outbox, const struct admit_io *io,
			uint64_t seed);
/* Takes NULL. */
void admit_free(struct admit *admit);

/* Runs some of the timers that are due. If more are, the next deadline is in the past. */
void admit_run_timers(struct admit *admit);
/* In the gateway's milliseconds, or TIME_NEVER. */
uint64_t admit_next_deadline(const struct admit *admit);

/* RADIUS */

/* One datagram from a listener, whatever it holds. */
void admit_receive_radius(struct admit *admit, const struct radius_path *path, struct bytes wire);
/* Whether accounting records wait, and a server is taking them. */
bool admit_is_delivering(const struct admit *admit);
/* Whether accounting records wait, and no server answers. */
bool admit_accounting_is_failing(const struct admit *admit);
/* The latest run of logins through the proxy that no server answered. */
const struct streak *admit_unanswered_logins(const struct admit *admit);

/*
 * hostapd. It has one control socket for each BSS. The caller gives each that it has connected to a
 * free number below BSS_MAX, and uses that number only between opening and closing.
 */

/* The last part of `path` is the BSS's interface. False if memory is short or `path` too long. */
bool admit_bss_open(struct admit *admit, unsigned number, const char *path);
/* One datagram: a reply or an event. */
void admit_bss_receive(struct admit *admit, unsigned number, const char *text);
/* Whether it has stopped answering, so that its socket should be closed and opened anew. */
bool admit_bss_is_lost(const struct admit *admit, unsigned number);
/* Its stations stay admitted. Those that are gone are dismissed when it is opened again. */
void admit_bss_close(struct admit *admit, unsigned number);
/* How many BSSs magd is attached to. */
unsigned admit_bss_count(const struct admit *admit);
/* Whether magd is attached to any BSS that this access names. */
bool admit_follows_bss_of(const struct admit *admit, const struct access_conf *access);

/* Stopping */

/* Begins to undo what it has changed in hostapd. Keep the loop running while it is busy. */
void admit_stop(struct admit *admit);
/* Whether requests of magd's are still unsent or unanswered. */
bool admit_is_busy(const struct admit *admit);
/* Call this before ending the RADIUS calls that are outstanding, so that no server is blamed. */
void admit_close(struct admit *admit);

/* Counters */

/* Adds the drops that only the sockets can see. */
void admit_count_socket_drops(struct admit *admit, uint64_t overruns, uint64_t bad_replies);
/* The set points into `admit`, so it stays current. */
struct counter_set admit_counters(const struct admit *admit);
