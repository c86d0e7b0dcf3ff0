#include "lib/base/endpoint.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "lib/base/text.h"

#define DISCARD_PORT 9

/* Reads the first `len` characters as an address, which may stand in brackets. */
static bool parse_host(const char *text, size_t len, struct ipaddr *address)
{
	struct bytes inner = bytes_of(text, len);
	char host[INET6_ADDRSTRLEN];

	if (text[0] == '[') {
		if (text[len - 1] != ']')
			return false;
		inner = bytes_of(text + 1, len - 2);
	}
	return text_copy(host, sizeof(host), inner) && ipaddr_parse(host, address);
}

bool endpoint_parse(const char *text, uint16_t default_port, struct endpoint *endpoint)
{
	const char *colon = strrchr(text, ':');
	uint64_t port;

	/* This comes first, since the last group of a bare IPv6 address looks like a port. */
	endpoint->port = default_port;
	if (ipaddr_parse(text, &endpoint->address))
		return default_port != 0;
	if (!colon || !text_to_number(colon + 1, UINT16_MAX, &port) || port == 0)
		return false;
	endpoint->port = (uint16_t)port;
	return parse_host(text, (size_t)(colon - text), &endpoint->address);
}

struct endpoint_text endpoint_text(const struct endpoint *endpoint)
{
	struct endpoint_text text;

	snprintf(text.s, sizeof(text.s),
		 endpoint->address.family == AF_INET6 ? "[%.45s]:%u" : "%.45s:%u",
		 ipaddr_text(&endpoint->address).s, endpoint->port);
	return text;
}

union sockaddr_any sockaddr_of(const struct ipaddr *address, uint16_t port)
{
	/* The family and the port lie at the same offsets in both kinds. */
	union sockaddr_any sockaddr = {
		.v6 = { .sin6_family = address->family, .sin6_port = htons(port) },
	};

	if (address->family == AF_INET6)
		sockaddr.v6.sin6_addr = address->v6;
	else
		sockaddr.v4.sin_addr.s_addr = address->v4;
	return sockaddr;
}

struct endpoint endpoint_of(const union sockaddr_any *sockaddr)
{
	const struct in6_addr *v6 = &sockaddr->v6.sin6_addr;
	struct endpoint endpoint = { .port = ntohs(sockaddr->v4.sin_port) };

	if (sockaddr->any.sa_family == AF_INET)
		endpoint.address = ipaddr_v4(sockaddr->v4.sin_addr.s_addr);
	else if (IN6_IS_ADDR_V4MAPPED(v6))
		endpoint.address = ipaddr_v4(v6->s6_addr32[3]);
	else
		endpoint.address = ipaddr_v6(v6);
	return endpoint;
}

static int get_path_mtu(int fd, sa_family_t family, int *mtu)
{
	socklen_t len = sizeof(*mtu);

	if (family == AF_INET6)
		return getsockopt(fd, IPPROTO_IPV6, IPV6_MTU, mtu, &len);
	return getsockopt(fd, IPPROTO_IP, IP_MTU, mtu, &len);
}

/* Connecting a UDP socket looks the route up and sends nothing. */
static int probe_with(int fd, const struct ipaddr *from, const struct ipaddr *remote,
		      struct ipaddr *source, int *mtu)
{
	union sockaddr_any far = sockaddr_of(remote, DISCARD_PORT);
	union sockaddr_any own = { .v6 = { 0 } };
	socklen_t own_len = sizeof(own);

	if (from) {
		own = sockaddr_of(from, 0);
		if (bind(fd, &own.any, sizeof(own)) < 0)
			return -errno;
	}
	if (connect(fd, &far.any, sizeof(far)) < 0 || getsockname(fd, &own.any, &own_len) < 0)
		return -errno;
	if (mtu && get_path_mtu(fd, remote->family, mtu) < 0)
		return -errno;
	if (source)
		*source = endpoint_of(&own).address;
	return 0;
}

/* `from`, `source` and `mtu` may each be NULL. */
static int probe(const struct ipaddr *from, const struct ipaddr *remote, struct ipaddr *source,
		 int *mtu)
{
	int fd = socket(remote->family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	int rc;

	if (fd < 0)
		return -errno;
	rc = probe_with(fd, from, remote, source, mtu);
	close(fd);
	return rc;
}

int route_probe(const struct ipaddr *remote, struct ipaddr *source, int *mtu)
{
	return probe(NULL, remote, source, mtu);
}

int route_probe_from(const struct ipaddr *source, const struct ipaddr *remote, int *mtu)
{
	return probe(source, remote, NULL, mtu);
}
