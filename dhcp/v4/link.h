/*
 * The client's link, as the DHCPv4 server and the relay both describe it to the client: the mask,
 * the router, the MTU and the captive portal. It keeps no state.
 */
#pragma once

#include "dhcp/v4/message.h"

/* What is known about the client's link. A field that is 0 is not known. */
struct dhcp4_link {
	ip4_t address; /* the only one the client may have; 0 while a relay is still to learn it */
	uint8_t prefix_len;
	ip4_t router;
	ip4_t self; /* a server's identifier, or a relay's GIADDR */
	uint16_t mtu;
	/* Option 108 goes out only if this is not 0 and the client asks for it (RFC 8925). */
	uint32_t ipv6_only_wait_s;
	const char *captive_portal; /* NULL for none */
	bool trusts_option_82;	    /* an access point adds it, and expects it back */
};

/*
 * Adds the link's mask, router and portal to an OFFER or ACK where they are missing, and an MTU
 * that the link can carry. The mask and the router are then changed, if need be, so that the router
 * lies within the client's subnet.
 */
void dhcp4_describe_link(const struct dhcp4_link *link, struct dhcp4_msg *reply);
