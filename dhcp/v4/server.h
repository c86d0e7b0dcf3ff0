/* A DHCPv4 server for a link that has one client and one address. It keeps no state. */
#pragma once

#include "dhcp/v4/message.h"
#include "lib/base/params.h"

/* What is known about the client's link. */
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

struct dhcp4_terms {
	uint32_t lease_s;
	bool rapid_commit;
	const struct host_params *params;
};

/*
 * Answers DISCOVER, REQUEST in every client state (offered by this server or not) and INFORM.
 * A REQUEST for another address gets a NAK. Returns false when the right answer is silence: for
 * RELEASE, DECLINE, and a REQUEST for the link's address that selects another server.
 */
bool dhcp4_serve(const struct dhcp4_link *link, const struct dhcp4_terms *terms,
		 const struct dhcp4_msg *request, struct dhcp4_msg *reply);

/* `why` goes to the client in option 56. */
void dhcp4_make_nak(const struct dhcp4_msg *request, ip4_t server_id, const char *why,
		    struct dhcp4_msg *reply);

/*
 * Adds the link's mask, router and portal where they are missing, and an MTU that the link can
 * carry. The router is then within the client's subnet.
 */
void dhcp4_describe_link(const struct dhcp4_link *link, struct dhcp4_msg *reply);
