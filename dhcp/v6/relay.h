/* The DHCPv6 relay agent (RFC 8415 19). It keeps no state. */
#pragma once

#include "dhcp/v6/message.h"

/* What a relay tells the server about the client's link, and gets back with the answer. */
struct dhcp6_hop {
	struct in6_addr link_address;
	struct in6_addr peer_address;
	struct bytes interface_id; /* may be absent */
};

/* Wraps `inner` in a Relay-Forward, or for a server, in a Relay-Reply. */
void dhcp6_wrap(struct wr *w, enum dhcp6_type type, const struct dhcp6_hop *hop,
		struct bytes inner);
/*
 * Takes apart a relay message. Returns NULL, or what is wrong with the message inside it. Both
 * results borrow the packet.
 */
const char *dhcp6_unwrap(const struct dhcp6_msg *outer, struct dhcp6_hop *hop,
			 struct dhcp6_msg *inner);

/*
 * Copies a server's message for the client. An Advertise or Reply loses the option `dropped_code`,
 * and the Server Unicast option, which would let renewals bypass the relay.
 */
void dhcp6_copy_for_client(struct wr *w, const struct dhcp6_msg *reply, uint16_t dropped_code);
