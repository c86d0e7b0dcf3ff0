/*
 * Finds wireless interfaces that relay between their stations, as they do without hostapd's
 * ap_isolate=1. The kernel does not report that setting, but such an interface sends each
 * broadcast of a station back out. So a packet socket watches until the first broadcast.
 */
#pragma once

#include "lib/tunnel/host/netlink.h"

enum relay_state {
	RELAY_UNKNOWN, /* not watched, or the watch was given up */
	RELAY_WATCHING,
	RELAY_ABSENT,
	RELAY_FOUND,
};

/* Of one interface. All zeros is one that has not begun. */
struct relay_watch {
	enum relay_state state;
	int fd; /* while watching */
	bool heard_broadcast;
	uint64_t packets_at_start;
};

/* False for an interface that is certainly not a radio, or that has only one station. */
bool relay_is_possible(const struct link_info *link);
/* Forgets what was found before. Returns 0 or a negative errno. */
int relay_watch_start(struct relay_watch *watch, const struct link_info *link);
/* Call this each second while it is watching. It stops the watch once there is an answer. */
void relay_watch_poll(struct relay_watch *watch, const struct link_info *link);
void relay_watch_stop(struct relay_watch *watch);
