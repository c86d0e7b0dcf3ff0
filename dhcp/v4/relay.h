/* The DHCPv4 relay agent of TS 23.402 4.7.1. It edits messages in place and keeps no state. */
#pragma once

#include "dhcp/v4/link.h"
#include "dhcp/v4/server.h"

enum dhcp4_verdict {
	DHCP4_RELAY,	     /* the message is ready to be passed on */
	DHCP4_WRONG_ADDRESS, /* it is about an address that is not the link's */
	DHCP4_NOT_RELAYABLE, /* wrong direction or type, too many hops, or a GIADDR not ours */
};

/*
 * Client to server. Sets GIADDR, and the Address Request (option 50) if the link has an address:
 * in a DISCOVER always, in a REQUEST only if it has neither option 50 nor ciaddr. A client may not
 * bring its own GIADDR, nor option 82 unless the link trusts it (RFC 3046 2.1). On
 * DHCP4_WRONG_ADDRESS nothing was changed.
 */
enum dhcp4_verdict dhcp4_relay_request(const struct dhcp4_link *link, struct dhcp4_msg *msg);

/*
 * Server to client. An OFFER or ACK must carry the link's address, if it has one; an ACK with no
 * yiaddr answers an INFORM. Removes option 82 unless the link trusts it. Adds the mask, the router,
 * the MTU and a NAK's server identifier where the server left them out, lowers an MTU that is too
 * high for the link, and removes option 108 unless the link allows it.
 */
enum dhcp4_verdict dhcp4_relay_reply(const struct dhcp4_link *link, struct dhcp4_msg *msg);
