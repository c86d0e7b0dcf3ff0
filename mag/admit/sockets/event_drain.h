/*
 * hostapd up to 2.11 waits in sendmsg() until its monitors have read its events. A magd that is
 * stopped, traced or swapped out would so freeze the WLAN. A small child process, hostapd-reader,
 * therefore holds copies of the sockets, and discards what comes on them while magd sends it no
 * keepalives. This module owns that process.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* All zeros is one that is not running. */
struct event_drain {
	pid_t pid;
	int channel;
};

/* Gives it a copy of the socket with this number, which is below BSS_MAX. It starts if need be. */
void event_drain_add(struct event_drain *drain, unsigned number, int fd);
void event_drain_remove(struct event_drain *drain, unsigned number);
/*
 * Call this every 100 ms. True if something has been discarded, or if the process has died; the
 * caller must then open its sockets anew, and add them again.
 */
bool event_drain_keepalive(struct event_drain *drain);
void event_drain_stop(struct event_drain *drain);
