/* A DHCPv4 server for a link that has one client and one address. It keeps no state. */
#pragma once

#include "dhcp/v4/link.h"
#include "lib/base/params.h"

/* What the server gives besides the address. */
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

/* Fills `reply` with a NAK for `request`. `why` goes to the client in option 56. */
void dhcp4_make_nak(const struct dhcp4_msg *request, ip4_t server_id, const char *why,
		    struct dhcp4_msg *reply);
