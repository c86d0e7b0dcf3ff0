/*
 * The sending end of the userspace path. It puts on the outer headers, and cuts a merged or large
 * packet up if the way out cannot take it whole. It owns the outboxes, and implements the
 * dp_send_* functions of datapath.h.
 *
 * Each function copies the packet. A failure is counted, not returned.
 */
#pragma once

#include "lib/base/datagram.h"
#include "lib/tunnel/flow.h"
#include "lib/tunnel/user/inner.h"

struct datapath;

/* The flow's peer must have a tunnel, and not be an exit. */
void tx_to_peer(struct datapath *dp, const struct flow_route *flow, const struct inner *packet);
void tx_to_station(struct datapath *dp, const struct dp_link *link, struct mac mac,
		   const struct inner *packet);
void tx_to_tun(struct datapath *dp, uint16_t port, const struct inner *packet);
/* Sends a whole GRE packet back to where `received` came from. */
void tx_gre_reply(struct datapath *dp, const struct datagram *received, struct bytes gre);
/* Sends what is queued. */
void tx_flush(struct datapath *dp);
