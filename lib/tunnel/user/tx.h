/*
 * The sending end of the userspace path. It puts on the outer headers, and cuts a merged or large
 * packet up if the way out cannot take it whole. It owns the outboxes, and implements the
 * dp_send_* functions of datapath.h.
 *
 * Each function copies the packet. A failure is counted, not returned.
 */
#pragma once

#include "lib/base/datagram.h"
#include "lib/tunnel/encap.h"
#include "lib/tunnel/flow.h"
#include "lib/tunnel/user/inner.h"

struct datapath;

/* The flow's peer must have a tunnel, and not be an exit. */
void tx_to_peer(struct datapath *dp, const struct flow_route *flow, const struct inner *packet);
/* The flow must be on S1-U. Without an eNodeB, the packet is counted as not sent. */
void tx_to_enb(struct datapath *dp, const struct flow_route *flow, const struct inner *packet);
void tx_end_marker(struct datapath *dp, const struct ipaddr *local, const struct dp_enb *enb);
void tx_to_station(struct datapath *dp, const struct flow_route *flow, const struct inner *packet);
void tx_to_tun(struct datapath *dp, uint16_t port, const struct inner *packet);
/* Sends to the address that `received` came from, and from the one it came to. GRE has port 0. */
void tx_reply(struct datapath *dp, enum carrier carrier, const struct datagram *received,
	      uint16_t port, struct bytes reply);
/* Sends what is queued. */
void tx_flush(struct datapath *dp);
