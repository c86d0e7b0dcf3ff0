/* A stateless DHCPv6 server (RFC 8415 6.1). It gives parameters, and never a lease. */
#pragma once

#include "dhcp/v6/message.h"
#include "lib/base/params.h"

/* What is known about the client's link. */
struct dhcp6_link {
	struct dhcp6_duid self;
	struct in6_addr prefix; /* a /64 */
	const struct host_params *params;
	const char *captive_portal; /* NULL for none */
};

/*
 * Answers an Information-Request. A client that wants a lease is told that there are none, and one
 * that brings a lease from another link is told to stop using it. Returns false when the right
 * answer is silence. More options may be appended to the answer.
 */
bool dhcp6_serve(struct wr *w, const struct dhcp6_link *link, const struct dhcp6_msg *request);
