/*
 * Keeps stations from reaching each other past the gateway: it isolates the ports of a bridge, and
 * warns of the ways round that only the operator can close. It owns the list of monitored links.
 */
#pragma once

#include "lib/base/log.h"
#include "lib/tunnel/host/relay.h"

#define MONITORED_LINKS_MAX 256

struct datapath;

/* An access interface, or a port of an access bridge, that may let its stations meet. */
struct monitored_link {
	struct link_info link; /* `ifindex` is 0 in a free entry. */
	uint16_t port;
	bool is_current; /* used only while the list is being renewed */
	struct relay_watch relay;
};

/*
 * Catches up with the access interface `link`, and with its ports if it is a bridge. Returns 0 or a
 * negative errno.
 */
int isolation_follow(struct datapath *dp, uint16_t port, const struct link_info *link);
/* Call this each second. */
void isolation_poll(struct datapath *dp);
/* Whether the port's stations are known to reach each other. If so, `warning` says what to do. */
bool isolation_warning(const struct datapath *dp, uint16_t port, struct error *warning);
/* Stops monitoring the port's interfaces. */
void isolation_forget(struct datapath *dp, uint16_t port);
/* Lets the bridge's ports reach each other again. Its proxy ARP stays off. */
void isolation_lift(struct datapath *dp, uint32_t bridge);
