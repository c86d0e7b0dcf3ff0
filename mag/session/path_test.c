/* Tries a connection's tunnel with what a station would send first, for `magctl probe`. */
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

#include "lib/base/packet.h"
#include "mag/session/private.h"

#define HOP_LIMIT 64
#define DNS_PORT 53
#define SOURCE_PORT 49152

/* Its own address of the family of `to`. False if it has none. */
static bool find_source(const struct connection *c, const struct ipaddr *to, struct ipaddr *source)
{
	if (to->family == AF_INET) {
		*source = ipaddr_v4(connection_ipv4(c));
		return source->v4 != 0;
	}
	*source = ipaddr_v6(&c->grant.prefix);
	if (connection_ipv6_len(c) == 64)
		source->v6.s6_addr[15] |= 1;
	return to->family == AF_INET6 && connection_ipv6_len(c) != 0;
}

static void ping(struct mag *mag, const struct connection *c, struct ipaddr to, uint8_t hop_limit)
{
	uint8_t echo[8] = { to.family == AF_INET ? ICMP_ECHO : ICMP6_ECHO_REQUEST };
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);
	struct ipaddr source;

	if (!find_source(c, &to, &source))
		return;
	put_icmp(&w, &source, &to, hop_limit, bytes_of(echo, sizeof(echo)));
	connection_send(mag, c, &w);
}

static void ask_resolver(struct mag *mag, const struct connection *c, struct ipaddr resolver)
{
	/* One question, for the root's NS records (RFC 1035 4.1). */
	static const uint8_t query[] = { 0, 1, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 2, 0, 1 };
	struct udp_ends ends = { .dst = resolver, .src_port = SOURCE_PORT, .dst_port = DNS_PORT };
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);

	if (!find_source(c, &resolver, &ends.src))
		return;
	put_udp(&w, &ends, bytes_of(query, sizeof(query)));
	connection_send(mag, c, &w);
}

void mag_test_path(struct mag *mag, const struct connection *c, const struct ipaddr *target)
{
	struct host_params params = connection_params(c);

	if (c->grant.router4)
		ping(mag, c, ipaddr_v4(c->grant.router4), HOP_LIMIT);
	/* The PDN-GW has no IPv6 address that we know, but it says when a hop limit runs out. */
	if (connection_ipv6_len(c)) {
		struct in6_addr neighbour = c->grant.prefix;

		neighbour.s6_addr[7] ^= 1;
		ping(mag, c, ipaddr_v6(&neighbour), 1);
	}
	if (params.dns4.count)
		ask_resolver(mag, c, ipaddr_v4(params.dns4.at[0]));
	if (params.dns6.count)
		ask_resolver(mag, c, ipaddr_v6(&params.dns6.at[0]));
	if (target->family)
		ping(mag, c, *target, HOP_LIMIT);
}
