#include "lib/base/endpoint.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "lib/base/text.h"

#define DISCARD_PORT 9

bool endpoint_parse(const char *text, uint16_t default_port, struct endpoint *endpoint)
{
	const char *colon = strrchr(text, ':');
	size_t bracket = text[0] == '[';
	char host[INET6_ADDRSTRLEN];
	uint64_t port;

	endpoint->port = default_port;
	if (ipaddr_parse(text, &endpoint->address))
		return default_port != 0;
	if (!colon || (bracket && colon[-1] != ']') ||
	    !text_copy(host, sizeof(host),
		       bytes_of(text + bracket, (size_t)(colon - text) - 2 * bracket)) ||
	    !text_to_number(colon + 1, UINT16_MAX, &port))
		return false;
	endpoint->port = (uint16_t)port;
	return port != 0 && ipaddr_parse(host, &endpoint->address);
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
	union sockaddr_any sockaddr = { .v6 = { address->family, htons(port) } };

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
	else
		endpoint.address =
			IN6_IS_ADDR_V4MAPPED(v6) ? ipaddr_v4(v6->s6_addr32[3]) : ipaddr_v6(v6);
	return endpoint;
}

/* Connecting a UDP socket looks the route up and sends nothing. `from` may be NULL. */
static int probe(const struct ipaddr *from, const struct ipaddr *remote, struct ipaddr *source,
		 int *mtu)
{
	union sockaddr_any own = sockaddr_of(from ? from : remote, 0);
	union sockaddr_any far = sockaddr_of(remote, DISCARD_PORT);
	int fd = socket(remote->family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	bool v6 = remote->family == AF_INET6;
	socklen_t len = sizeof(own);
	int rc = 0;

	if (fd < 0)
		return -errno;
	if ((from && bind(fd, &own.any, len) < 0) || connect(fd, &far.any, len) < 0 ||
	    getsockname(fd, &own.any, &len) < 0 ||
	    (mtu && getsockopt(fd, v6 ? IPPROTO_IPV6 : IPPROTO_IP, v6 ? IPV6_MTU : IP_MTU, mtu,
			       &(socklen_t){ sizeof(*mtu) }) < 0))
		rc = -errno;
	else if (source)
		*source = endpoint_of(&own).address;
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
