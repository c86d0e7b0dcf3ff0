#include "dhcp/v4/relay.h"

#define HOPS_MAX 16 /* RFC 1542 4.1.1 */

enum dhcp4_verdict dhcp4_relay_request(const struct dhcp4_link *link, struct dhcp4_msg *msg)
{
	ip4_t claimed = dhcp4_claimed_address(msg);
	bool discover = msg->type == DHCP4_DISCOVER;

	if (!dhcp4_is_from_client(msg) || msg->hops > HOPS_MAX || msg->giaddr ||
	    dhcp4_get(msg, DHCP4_OPT_RELAY_AGENT).at)
		return DHCP4_NOT_RELAYABLE;
	if (link->address && !discover && claimed && claimed != link->address)
		return DHCP4_WRONG_ADDRESS;

	if (link->address && (discover || (msg->type == DHCP4_REQUEST && !claimed)))
		dhcp4_set_ip4(msg, DHCP4_OPT_REQUESTED_ADDRESS, link->address);
	msg->giaddr = link->self;
	msg->hops++;
	return DHCP4_RELAY;
}

enum dhcp4_verdict dhcp4_relay_reply(const struct dhcp4_link *link, struct dhcp4_msg *msg)
{
	/* The answer to an INFORM, or an offer to go without IPv4 (RFC 8925 3.3). */
	bool gives_none = !msg->yiaddr &&
			  (msg->type == DHCP4_ACK ||
			   (link->ipv6_only_wait_s && dhcp4_get(msg, DHCP4_OPT_IPV6_ONLY).at));

	if (msg->op != DHCP4_BOOTREPLY || (msg->giaddr && msg->giaddr != link->self) ||
	    (msg->type != DHCP4_OFFER && msg->type != DHCP4_ACK && msg->type != DHCP4_NAK))
		return DHCP4_NOT_RELAYABLE;
	if (msg->type != DHCP4_NAK && !gives_none &&
	    (link->address ? msg->yiaddr != link->address : !ip4_is_routable(msg->yiaddr)))
		return DHCP4_WRONG_ADDRESS;

	dhcp4_remove(msg, DHCP4_OPT_RELAY_AGENT);
	if (!link->ipv6_only_wait_s)
		dhcp4_remove(msg, DHCP4_OPT_IPV6_ONLY);
	if (msg->type != DHCP4_NAK)
		dhcp4_describe_link(link, msg);
	else if (!dhcp4_get(msg, DHCP4_OPT_SERVER_ID).at)
		dhcp4_set_ip4(msg, DHCP4_OPT_SERVER_ID, link->self);
	return DHCP4_RELAY;
}
