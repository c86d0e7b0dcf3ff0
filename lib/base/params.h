/* What a host is told besides its address, wherever it was learned: config, PCO or DHCP. */
#pragma once

#include "lib/base/addr.h"

#define PARAMS_SERVERS_MAX 3
#define PORTAL_URI_MAX 255 /* RFC 8910 2 */

struct ip4_servers {
	ip4_t at[PARAMS_SERVERS_MAX];
	uint32_t count;
};

struct ip6_servers {
	struct in6_addr at[PARAMS_SERVERS_MAX];
	uint32_t count;
};

/* It has no padding, and what is not given is zero, so equal values are equal as bytes. */
struct host_params {
	struct ip4_servers dns4;
	struct ip4_servers pcscf4; /* SIP proxies: the P-CSCFs of the IMS */
	struct ip6_servers dns6;
	struct ip6_servers pcscf6;
	struct in6_addr nat64_prefix;
	uint16_t nat64_len; /* 0: there is no NAT64 prefix */
	uint16_t mtu4;
	char domain[128]; /* dotted */
};

bool ip6_servers_have(const struct ip6_servers *servers, const struct in6_addr *addr);
/* Both keep the first PARAMS_SERVERS_MAX distinct addresses, and skip a zero one. */
void ip4_servers_add(struct ip4_servers *servers, ip4_t addr);
void ip6_servers_add(struct ip6_servers *servers, const struct in6_addr *addr);
/* Adds every whole address in `list`. */
void ip4_servers_read(struct ip4_servers *servers, struct bytes list);
void ip6_servers_read(struct ip6_servers *servers, struct bytes list);

/* These give the addresses one after another, as most options hold them. */
static inline struct bytes ip4_servers_bytes(const struct ip4_servers *servers)
{
	return bytes_of(servers->at, servers->count * sizeof(servers->at[0]));
}

static inline struct bytes ip6_servers_bytes(const struct ip6_servers *servers)
{
	return bytes_of(servers->at, servers->count * sizeof(servers->at[0]));
}

/* Takes from `fallback` whatever `params` lacks. */
void params_fill(struct host_params *params, const struct host_params *fallback);
