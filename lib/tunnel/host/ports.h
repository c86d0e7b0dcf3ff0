/*
 * The ports as a set: adding an access, keeping each port true to the host, and removing those that
 * are no longer wanted. What one interface needs is in access.c and tun.c. EoGRE and S1-U ports
 * have no interface, and are all here. It implements the dp_port_* functions of datapath.h.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct datapath;

/* dp_settle_ports() removes the ports that have not been added since this call. */
void ports_begin(struct datapath *dp);
/* Catches up with the host. The ports of bridges are looked at only if `links_changed`. */
void ports_follow(struct datapath *dp, bool links_changed);
/* Call this each second. */
void ports_tick(struct datapath *dp);
/* Frames that found a port's socket full since the last call. */
uint64_t ports_take_overruns(struct datapath *dp);

/* Closes the sockets, and leaves the host and the tables as they are, for the next process. */
void ports_close(struct datapath *dp);
/* Closes the sockets, and undoes what the ports have changed on the host. */
void ports_remove_all(struct datapath *dp);
