#include "dhcp/v4/relay.h"

#define HOPS_MAX 16 /* RFC 1542 4.1.1 */

/* A server that is asked for option 108 may offer no address, and that offer would be dropped. */
static void unask(struct dhcp4_msg *msg, uint8_t code)
{
	struct rd asked = rd_of(dhcp4_get(msg, DHCP4_OPT_PARAMETER_LIST));
	uint8_t codes[sizeof(msg->options.values)];
	struct wr kept = WR_OF(codes);

	while (asked.left > 0) {
		uint8_t next = rd_u8(&asked);

		if (next != code)
			wr_u8(&kept, next);
	}
	if (wr_written(&kept).len > 0)
		dhcp4_set(msg, DHCP4_OPT_PARAMETER_LIST, wr_written(&kept));
	else
		dhcp4_remove(msg, DHCP4_OPT_PARAMETER_LIST);
}

enum dhcp4_verdict dhcp4_relay_request(const struct dhcp4_link *link, struct dhcp4_msg *msg)
{
	ip4_t claimed = dhcp4_claimed_address(msg);
	bool discover = msg->type == DHCP4_DISCOVER;

	if (!dhcp4_is_from_client(msg) || msg->hops > HOPS_MAX || msg->giaddr ||
	    (dhcp4_get(msg, DHCP4_OPT_RELAY_AGENT).at && !link->trusts_option_82))
		return DHCP4_NOT_RELAYABLE;
	if (link->address && !discover && claimed && claimed != link->address)
		return DHCP4_WRONG_ADDRESS;

	if (link->address && (discover || (msg->type == DHCP4_REQUEST && !claimed)))
		dhcp4_set_ip4(msg, DHCP4_OPT_REQUESTED_ADDRESS, link->address);
	if (!link->ipv6_only_wait_s && dhcp4_asks_for(msg, DHCP4_OPT_IPV6_ONLY))
		unask(msg, DHCP4_OPT_IPV6_ONLY);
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

	if (!link->trusts_option_82)
		dhcp4_remove(msg, DHCP4_OPT_RELAY_AGENT);
	if (!link->ipv6_only_wait_s)
		dhcp4_remove(msg, DHCP4_OPT_IPV6_ONLY);
	if (msg->type != DHCP4_NAK)
		dhcp4_describe_link(link, msg);
	else if (!dhcp4_get(msg, DHCP4_OPT_SERVER_ID).at)
		dhcp4_set_ip4(msg, DHCP4_OPT_SERVER_ID, link->self);
	return DHCP4_RELAY;
}
