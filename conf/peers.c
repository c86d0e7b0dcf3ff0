#include "conf/peers.h"

bool ipaddr_is_loopback(const struct ipaddr *address)
{
	if (address->family == AF_INET)
		return ntohl(address->v4) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
	return address->family == AF_INET6 && IN6_IS_ADDR_LOOPBACK(&address->v6);
}

/* Unlike IPv6's, an IPv4 link-local address is found by an ordinary route. */
bool ipaddr_is_peer(const struct ipaddr *address)
{
	if (address->family == AF_INET)
		return ntohl(address->v4) >> IN_CLASSA_NSHIFT != 0 &&
		       !IN_MULTICAST(ntohl(address->v4)) && address->v4 != IP4_BROADCAST;
	return address->family == AF_INET6 && !ip6_is_zero(&address->v6) &&
	       !IN6_IS_ADDR_MULTICAST(&address->v6) && !IN6_IS_ADDR_LINKLOCAL(&address->v6) &&
	       !IN6_IS_ADDR_V4MAPPED(&address->v6);
}
