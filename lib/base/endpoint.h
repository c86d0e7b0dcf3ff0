/* An address and port to listen on or send to: as text, as a socket address, and its route. */
#pragma once

#include <linux/if_packet.h>

#include "lib/base/addr.h"

struct endpoint {
	struct ipaddr address; /* AF_UNSPEC: not set */
	uint16_t port;
};

struct endpoint_text {
	char s[INET6_ADDRSTRLEN + sizeof("[]:65535")];
};

/* Room for any family, as the socket calls want it. */
union sockaddr_any {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
	struct sockaddr_ll link;
};

/*
 * Reads 192.0.2.1:1813 or [2001:db8::1]:1813. A bare address gets `default_port`, and is refused if
 * that is 0.
 */
bool endpoint_parse(const char *text, uint16_t default_port, struct endpoint *endpoint);
struct endpoint_text endpoint_text(const struct endpoint *endpoint);

static inline bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
	return a->port == b->port && ipaddr_equal(&a->address, &b->address);
}

union sockaddr_any sockaddr_of(const struct ipaddr *address, uint16_t port);
/* An IPv4-mapped address comes back as IPv4. */
struct endpoint endpoint_of(const union sockaddr_any *sockaddr);

/*
 * Asks the kernel which source address and path MTU it would use, and sends nothing. Either result
 * may be NULL. Returns 0 or a negative errno.
 */
int route_probe(const struct ipaddr *remote, struct ipaddr *source, int *mtu);
/* The path MTU from this source, for which the host's rules may pick another route. */
int route_probe_from(const struct ipaddr *source, const struct ipaddr *remote, int *mtu);
