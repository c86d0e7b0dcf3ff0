/*
 * Nothing from an access may reach the host, so an access and the host cannot share an interface.
 * This module finds such conflicts, also through VLAN, macvlan and bridge interfaces, and finds
 * interfaces that would hide the stations' frames. It changes nothing.
 */
#pragma once

#include "lib/base/log.h"
#include "lib/tunnel/host/netlink.h"
#include "lib/tunnel/maps.h"

struct datapath;

/* Whether the interface can be an access with the VLANs of `port`. If not, `why` says why. */
bool access_check_link(struct datapath *dp, const struct link_info *link,
		       const struct port_entry *port, struct error *why);
/* The access port whose guard keeps this interface's frames from the host, or -ENOENT. */
int access_find_guard(struct datapath *dp, const struct link_info *link);
