/*
 * TUN interfaces: a PDN-GW's network ports, and the exits of local offload. This module creates
 * each one, and keeps its addresses, routes and tc filter in place. An interface lasts only as long
 * as its port's reader.
 */
#pragma once

#include "lib/tunnel/datapath.h"

/* `kind` is PORT_NETWORK or PORT_EXIT. Returns the port or a negative errno. */
int tun_add(struct datapath *dp, enum port_kind kind, const struct dp_network *network,
	    struct error *error);
/* Gives the interface back what it has lost, and creates it again if it was deleted. */
void tun_follow(struct datapath *dp, uint16_t id);
