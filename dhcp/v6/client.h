/*
 * The client's side of DHCPv6, for a gateway that asks on a station's behalf. It makes requests and
 * reads replies. The caller owns the exchange and its retransmissions.
 */
#pragma once

#include "dhcp/v6/message.h"
#include "lib/base/params.h"

struct dhcp6_query {
	enum dhcp6_type type;
	uint32_t xid;
	struct dhcp6_duid client;
	struct bytes server;	/* absent until one is chosen */
	struct in6_addr prefix; /* the /64 in hand, or zero. An Information-Request has no IA_PD. */
	uint64_t elapsed_ms;	/* since the first message of this exchange */
};

/* Appends a message that asks for all that dhcp6_read_params() takes, unless it is a Release. */
void dhcp6_put_query(struct wr *w, const struct dhcp6_query *query);
/* Whether it names a server, and this client (RFC 8415 16.3 and 16.10). */
bool dhcp6_is_for(const struct dhcp6_msg *reply, struct dhcp6_duid client);
/* Adds the servers to `params`, and replaces its domain with the first of the search list. */
void dhcp6_read_params(const struct dhcp6_msg *reply, struct host_params *params);
