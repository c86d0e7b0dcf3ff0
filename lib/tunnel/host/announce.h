/*
 * Linux does not tell its neighbours when an address moves to another MAC, unless arp_notify or
 * ndisc_notify is on. They would go on sending the downlink to the old one for half a minute.
 */
#pragma once

#include "lib/tunnel/host/netlink.h"

struct datapath;

/* Tells the neighbours on the link that the address is at its MAC. It sends at once. */
void announce_address(struct datapath *dp, const struct ipaddr *local,
		      const struct link_info *link);
