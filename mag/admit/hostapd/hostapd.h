/*
 * Admission by hostapd, as the rest of mag/admit sees it. This folder follows hostapd's control
 * sockets, admits the stations whose port is open, and has hostapd deauthenticate those that magd
 * cannot serve. It owns `struct hostapd`; private.h says how the work is divided.
 */
#pragma once

#include "mag/admit/state.h"

/* How many stations magd can be busy with at once, on all BSSs together. */
#define WATCHES_MAX 16384
/* One timer for each of them, and one that ticks for all BSSs. */
#define HOSTAPD_TIMERS (WATCHES_MAX + 1)

/* Returns 0 or -ENOMEM. Call hostapd_fini() after a failure too. */
int hostapd_init(struct admit *a);
void hostapd_fini(struct admit *a);

/* Begins to take magd's entries out of the deny lists, and adds no more. */
void hostapd_stop(struct admit *a);
/* Whether commands about stations are still waiting to be sent. */
bool hostapd_is_busy(const struct admit *a);

/* Whether this is the BSSID of a BSS whose stations hostapd admits. */
bool hostapd_serves(const struct admit *a, const char *bssid);
/*
 * Deauthenticates a station that hostapd admitted. With `deny`, it also cannot associate again for
 * a few seconds.
 */
void hostapd_disconnect(struct admit *a, const struct station *station, bool deny);
/* Asks every BSS about a station that sends frames without an admission: an event may be lost. */
void hostapd_look_for(struct admit *a, struct mac mac);
