/*
 * Opens a NIC's receive filters for stations. These settings belong to the interface and not to a
 * socket, so that eBPF still gets the frames while no daemon runs.
 */
#pragma once

#include "lib/tunnel/flow.h"
#include "lib/tunnel/host/netlink.h"

/*
 * Has the interface take the frames that stations send: to the router, and on the port's VLANs. It
 * may be repeated. Returns 0 or a negative errno.
 */
int nic_filters_open(struct netlink *nl, const struct link_info *link,
		     const struct port_entry *port);
/* Undoes that, even if an earlier process did it. */
void nic_filters_restore(struct netlink *nl, uint32_t ifindex);
