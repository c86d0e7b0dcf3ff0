/*
 * The client's side of DHCPv4, for a gateway that asks on a station's behalf. It makes requests and
 * reads replies. The caller owns the exchange and its retransmissions.
 */
#pragma once

#include "dhcp/v4/message.h"
#include "lib/base/params.h"

/*
 * Starts a message that asks for the mask, the router and everything that dhcp4_read_params()
 * takes. A RELEASE asks for nothing.
 */
void dhcp4_make_request(enum dhcp4_type type, uint32_t xid, struct mac chaddr,
			struct dhcp4_msg *msg);
/* Adds the servers to `params`, and replaces its MTU and domain. A malformed option is skipped. */
void dhcp4_read_params(const struct dhcp4_msg *reply, struct host_params *params);
/* The length of the subnet mask, or 0 if the reply has none. */
uint8_t dhcp4_prefix_len(const struct dhcp4_msg *reply);
