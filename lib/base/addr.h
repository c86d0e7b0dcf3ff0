/* MAC, IPv4 and IPv6 addresses: types, comparison, and text in both directions. */
#pragma once

#include <netinet/in.h>

#include "lib/base/bytes.h"

/* Always in network byte order; 0 means "none". */
typedef uint32_t ip4_t;

#define IP4_BROADCAST ((ip4_t)0xffffffff)

struct mac {
	uint8_t octet[6];
};

struct ipaddr {
	sa_family_t family; /* AF_UNSPEC means "none" */
	union {
		ip4_t v4;
		struct in6_addr v6;
	};
};

struct prefix {
	struct ipaddr addr;
	uint8_t len;
};

/* Returned by value, so that `printf("%s", mac_text(m).s)` needs no buffer. */
struct addr_text {
	char s[INET6_ADDRSTRLEN + sizeof("/128")];
};

static inline bool mac_equal(struct mac a, struct mac b)
{
	return memcmp(a.octet, b.octet, sizeof(a.octet)) == 0;
}

/* Whether it is a multicast address, of which broadcast is one. */
static inline bool mac_is_group(struct mac mac)
{
	return mac.octet[0] & 1;
}

static inline bool mac_is_zero(struct mac mac)
{
	return mac_equal(mac, (struct mac){ 0 });
}

/* `prefix_len` is at most 32. */
static inline ip4_t ip4_mask(unsigned prefix_len)
{
	return prefix_len == 0 ? 0 : htonl(0xffffffffU << (32 - prefix_len));
}

static inline bool ip6_equal(const struct in6_addr *a, const struct in6_addr *b)
{
	return memcmp(a->s6_addr, b->s6_addr, sizeof(a->s6_addr)) == 0;
}

static inline bool ip6_is_zero(const struct in6_addr *addr)
{
	return ip6_equal(addr, &in6addr_any);
}

/* The unused part of the union is zeroed, so that equal addresses hash alike. */
static inline struct ipaddr ipaddr_v4(ip4_t v4)
{
	struct ipaddr addr = { .family = AF_INET, .v6 = IN6ADDR_ANY_INIT };

	addr.v4 = v4;
	return addr;
}

static inline struct ipaddr ipaddr_v6(const struct in6_addr *v6)
{
	return (struct ipaddr){ .family = AF_INET6, .v6 = *v6 };
}

/* The address as it goes on the wire: 4 or 16 bytes, or none. */
static inline struct bytes ipaddr_bytes(const struct ipaddr *addr)
{
	switch (addr->family) {
	case AF_INET:
		return bytes_of(&addr->v4, sizeof(addr->v4));
	case AF_INET6:
		return bytes_of(&addr->v6, sizeof(addr->v6));
	default:
		return bytes_of(&addr->v6, 0);
	}
}

static inline bool ipaddr_equal(const struct ipaddr *a, const struct ipaddr *b)
{
	return bytes_equal(ipaddr_bytes(a), ipaddr_bytes(b));
}

static inline ip4_t rd_ip4(struct rd *r)
{
	return htonl(rd_u32(r));
}

static inline void wr_ip4(struct wr *w, ip4_t addr)
{
	wr_u32(w, ntohl(addr));
}

/* False for 0/8, loopback, link-local, multicast and everything above it. */
bool ip4_is_routable(ip4_t addr);
/* False for the unspecified, loopback, link-local, IPv4-mapped and multicast addresses. */
bool ip6_is_routable(const struct in6_addr *addr);

/* The address with every bit beyond `prefix_len` cleared. */
struct in6_addr ip6_masked(const struct in6_addr *addr, unsigned prefix_len);
/* Whether the first `len` bits are equal. */
bool ip6_in_prefix(const struct in6_addr *addr, const struct in6_addr *prefix, unsigned len);
/* False for an address of the other family. */
bool prefix_contains(const struct prefix *prefix, const struct ipaddr *addr);
/* False for an empty list. */
bool any_prefix_contains(const struct prefix *prefixes, size_t count, const struct ipaddr *addr);

/*
 * The parsers leave their result alone on failure. This one takes 02:00:5e:10:00:01,
 * 02-00-5E-10-00-01, 0200.5e10.0001, 02005e-100001 and 02005e100001.
 */
bool mac_parse(const char *text, struct mac *mac);
bool ipaddr_parse(const char *text, struct ipaddr *addr);
/* A bare address is a host prefix. Bits beyond the length are kept. */
bool prefix_parse(const char *text, struct prefix *prefix);

struct addr_text mac_text(struct mac mac);
struct addr_text ip4_text(ip4_t addr);
struct addr_text ip6_text(const struct in6_addr *addr);
struct addr_text ipaddr_text(const struct ipaddr *addr);
struct addr_text prefix_text(const struct prefix *prefix);
