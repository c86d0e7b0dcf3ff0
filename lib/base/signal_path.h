/* The two ends of a signalling message, as protocol logic and the transport exchange them. */
#pragma once

#include "lib/base/addr.h"

/* To reply by the rules, send on the path that the request came by. */
struct signal_path {
	struct ipaddr local;
	struct ipaddr remote;
	uint16_t remote_port; /* 0 means the protocol's own. PMIP over IPv6 has none. */
	/* PMIP over IPv6: what the checksum's pseudo-header holds. 0 means 135; StarOS can use 2.
	 */
	uint8_t checksum_next_header;
};
