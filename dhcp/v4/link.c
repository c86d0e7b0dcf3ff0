#include "dhcp/v4/link.h"

#include "dhcp/v4/client.h"
#include "lib/base/util.h"

#define IP4_MIN_MTU 68
#define SUBNET_LEN_MIN 8
#define SUBNET_LEN_MAX 30 /* not every client takes a /31 */
#define WIDENED_LEN_MAX 24

static bool in_same_subnet(ip4_t a, ip4_t b, ip4_t mask)
{
	return (a & mask) == (b & mask);
}

/* The first and the last address of a subnet are no host's. */
static bool is_host_address(ip4_t address, ip4_t mask)
{
	ip4_t host_part = address & ~mask;

	return host_part != 0 && host_part != ~mask;
}

/* Whether the client would take a DNS server for its subnet's own or broadcast address. */
static bool mask_hides_dns_server(ip4_t address, ip4_t mask, const struct dhcp4_msg *reply)
{
	struct rd servers = rd_of(dhcp4_get(reply, DHCP4_OPT_DNS));

	while (servers.left > 0) {
		ip4_t server = rd_ip4(&servers);

		if (in_same_subnet(server, address, mask) && !is_host_address(server, mask))
			return true;
	}
	return false;
}

static bool subnet_is_usable(ip4_t address, ip4_t router, unsigned prefix_len,
			     const struct dhcp4_msg *reply)
{
	ip4_t mask = ip4_mask(prefix_len);

	if (prefix_len > SUBNET_LEN_MAX || !in_same_subnet(router, address, mask))
		return false;
	if (!is_host_address(address, mask) || !is_host_address(router, mask))
		return false;
	return !mask_hides_dns_server(address, mask, reply);
}

/* The longest usable prefix length that is at most `limit`, or 0 if there is none. */
static unsigned longest_usable_len(ip4_t address, ip4_t router, unsigned limit,
				   const struct dhcp4_msg *reply)
{
	for (unsigned len = limit; len >= SUBNET_LEN_MIN; len--)
		if (subnet_is_usable(address, router, len, reply))
			return len;
	return 0;
}

/* The first host of the address's /24, or the second if the address is itself the first. */
static ip4_t neighbouring_address(ip4_t address)
{
	ip4_t subnet = address & ip4_mask(WIDENED_LEN_MAX);
	ip4_t first = subnet | htonl(1);
	ip4_t second = subnet | htonl(2);

	return address == first ? second : first;
}

/*
 * A PDN-GW thinks of a point-to-point link, and may give a /32. On Ethernet, many clients refuse a
 * router outside their subnet. The router answers ARP for every address, so a wider mask costs the
 * client only the subnet's first and last address; from a /24 on, those are seldom a host's. For
 * the same reason, a neighbouring address can take the place of a router that is far away.
 */
static void bring_router_into_subnet(ip4_t address, struct dhcp4_msg *reply)
{
	ip4_t router = dhcp4_get_ip4(reply, DHCP4_OPT_ROUTER);
	unsigned len = dhcp4_prefix_len(reply);

	if (!address || !router || !len || subnet_is_usable(address, router, len, reply))
		return;
	/* Classless routes can say by themselves how the router is reached. */
	if (dhcp4_get(reply, DHCP4_OPT_CLASSLESS_ROUTES).at)
		return;

	len = longest_usable_len(address, router, MIN(len, WIDENED_LEN_MAX), reply);
	if (len == 0) {
		router = neighbouring_address(address);
		len = longest_usable_len(address, router, WIDENED_LEN_MAX, reply);
		dhcp4_set_ip4(reply, DHCP4_OPT_ROUTER, router);
	}
	if (len == 0)
		len = SUBNET_LEN_MIN;
	dhcp4_set_ip4(reply, DHCP4_OPT_SUBNET_MASK, ip4_mask(len));
	/* The broadcast address belonged to the old mask. */
	dhcp4_remove(reply, DHCP4_OPT_BROADCAST);
}

static bool has_usable_mtu(const struct dhcp4_msg *reply, uint16_t link_mtu)
{
	struct bytes value = dhcp4_get(reply, DHCP4_OPT_MTU);
	uint16_t mtu;

	if (value.len != sizeof(mtu))
		return false;
	mtu = load_be16(value.at);
	return mtu >= IP4_MIN_MTU && mtu <= link_mtu;
}

void dhcp4_describe_link(const struct dhcp4_link *link, struct dhcp4_msg *reply)
{
	/* The answer to an INFORM has no yiaddr. */
	ip4_t address = reply->yiaddr ? reply->yiaddr : link->address;

	if (link->prefix_len && !dhcp4_get(reply, DHCP4_OPT_SUBNET_MASK).at)
		dhcp4_set_ip4(reply, DHCP4_OPT_SUBNET_MASK, ip4_mask(link->prefix_len));
	if (link->router && !dhcp4_get(reply, DHCP4_OPT_ROUTER).at)
		dhcp4_set_ip4(reply, DHCP4_OPT_ROUTER, link->router);
	bring_router_into_subnet(address, reply);
	if (link->captive_portal && !dhcp4_get(reply, DHCP4_OPT_CAPTIVE_PORTAL).at)
		dhcp4_set(reply, DHCP4_OPT_CAPTIVE_PORTAL, bytes_str(link->captive_portal));
	if (link->mtu && !has_usable_mtu(reply, link->mtu))
		dhcp4_set_u16(reply, DHCP4_OPT_MTU, link->mtu);
}
