/*
 * A station that has roamed here goes on using the addresses that it had. Most PDN-GWs know them,
 * and give them again. For one that has to be told, this file passes on what the station claims.
 * The anchor decides whether to believe it.
 */
#include "dhcp/v4/message.h"
#include "mag/access/link/link.h"
#include "ra/arp.h"

static ip4_t claimed_by_dhcp(const struct input *in)
{
	struct dhcp4_msg msg;

	if (dhcp4_parse(in->packet.payload, &msg) || msg.type != DHCP4_REQUEST)
		return 0;
	return dhcp4_claimed_address(&msg);
}

static ip4_t claimed_by_arp(const struct input *in)
{
	struct arp_msg arp;

	return arp_parse(in->packet.l3, &arp) ? 0 : arp.sender;
}

struct ipaddr claims_address_of(const struct input *in)
{
	struct ipaddr address = in->packet.src;

	if (in->packet.ethertype == ETHERTYPE_ARP)
		address = ipaddr_v4(claimed_by_arp(in));
	else if (input_kind(in) == INPUT_DHCP4)
		address = ipaddr_v4(claimed_by_dhcp(in));

	if (address.family == AF_INET && ip4_is_routable(address.v4))
		return address;
	if (address.family == AF_INET6 && ip6_is_routable(&address.v6))
		return address;
	return (struct ipaddr){ 0 };
}

bool claims_pass_on(struct mag *mag, const struct connection *c, const struct ipaddr *address)
{
	/* A station that has taken its new address may still send a late packet from the old. */
	if (address->family == AF_INET && link_connection(c)->uses_ipv4)
		return false;
	return c->state == STATE_BOUND && connection_claim(mag, c, address);
}
