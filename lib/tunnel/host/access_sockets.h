/* The packet sockets of an access interface. This module owns a port's readers and send socket. */
#pragma once

#include "lib/tunnel/host/netlink.h"

struct datapath;

/*
 * Opens those that are not open, in the way that the port's `reads_before_tc` asks for. They must
 * be closed before that changes. Returns 0 or a negative errno.
 */
int access_sockets_open(struct datapath *dp, uint16_t id, const struct link_info *link);
/* Sends what is queued first. It takes a port of any kind, open or not. */
void access_sockets_close(struct datapath *dp, uint16_t id);
/* An interface that leaves the namespace unbinds them, even if it comes back with its index. */
bool access_sockets_are_bound(const struct datapath *dp, uint16_t id, uint32_t ifindex);
/* Frames that found one of them full since the last call. */
uint64_t access_sockets_take_overruns(struct datapath *dp, uint16_t id);
