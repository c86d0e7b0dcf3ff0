/* The two ends of a Mobility Header, as protocol logic and the transport exchange them. */
#pragma once

#include "lib/base/addr.h"

/* To reply by the rules, send on the path that the request came by. */
struct mh_path {
	struct ipaddr local;
	struct ipaddr remote;
	uint16_t remote_port; /* IPv4 only; 0 means 5436 */
	/* IPv6 only: what the checksum's pseudo-header holds. 0 means 135; StarOS can use 2. */
	uint8_t checksum_next_header;
};
