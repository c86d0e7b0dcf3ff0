/*
 * The complete forwarding path: what happens to every packet that eBPF leaves to the daemon. It
 * finds the packet's flow, does a router's work on it and counts it, and then sends it on, hands it
 * to the owner, or drops it. It owns the ICMP rate limits and the packet that waits to be merged.
 *
 * Packets are changed in place. `gso_size` is 0 for a packet as it would be on a wire.
 */
#pragma once

#include "lib/base/datagram.h"
#include "lib/tunnel/carrier.h"
#include "lib/tunnel/flow.h"

/* An Ethernet frame from an access. `outer_class` is its tunnel's traffic class, or else 0. */
void forward_frame(struct datapath *dp, struct dp_link link, uint8_t *frame, size_t len,
		   uint16_t gso_size, uint8_t outer_class);

/*
 * These three may hold the packet back, in case the next one continues it. So it must be in a slot
 * of the inbox, and forward_flush() must follow before the inbox is used again.
 */
void forward_from_tun(struct datapath *dp, uint16_t port, uint8_t *ip, size_t len,
		      uint16_t gso_size);
/* `outer` begins after the outer IP header, and after the UDP header if there is one. */
void forward_from_tunnel(struct datapath *dp, const struct carrier_socket *sock,
			 const struct datagram *outer);
void forward_from_gtpu(struct datapath *dp, const struct datagram *outer);
void forward_flush(struct datapath *dp);
