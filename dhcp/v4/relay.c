#include "dhcp/v4/relay.h"

#define HOPS_MAX 16 /* RFC 1542 4.1.1 */

static void remove_from_parameter_list(struct dhcp4_msg *msg, uint8_t unwanted)
{
	struct rd asked = rd_of(dhcp4_get(msg, DHCP4_OPT_PARAMETER_LIST));
	uint8_t codes[sizeof(msg->options.values)];
	struct wr kept = WR_OF(codes);

	while (asked.left > 0) {
		uint8_t code = rd_u8(&asked);

		if (code != unwanted)
			wr_u8(&kept, code);
	}
	if (kept.len > 0)
		dhcp4_set(msg, DHCP4_OPT_PARAMETER_LIST, wr_written(&kept));
	else
		dhcp4_remove(msg, DHCP4_OPT_PARAMETER_LIST);
}

static bool request_is_relayable(const struct dhcp4_link *link, const struct dhcp4_msg *msg)
{
	if (!dhcp4_is_from_client(msg) || msg->hops > HOPS_MAX)
		return false;
	/* The server believes what a relay tells it, so a client may not pose as one. */
	if (msg->giaddr)
		return false;
	return link->trusts_option_82 || !dhcp4_get(msg, DHCP4_OPT_RELAY_AGENT).at;
}

enum dhcp4_verdict dhcp4_relay_request(const struct dhcp4_link *link, struct dhcp4_msg *msg)
{
	ip4_t claimed = dhcp4_claimed_address(msg);

	if (!request_is_relayable(link, msg))
		return DHCP4_NOT_RELAYABLE;

	if (link->address) {
		/* In a DISCOVER the client's address is only a wish, which the link's replaces. */
		bool is_discover = msg->type == DHCP4_DISCOVER;
		bool is_open_request = msg->type == DHCP4_REQUEST && !claimed;

		if (is_discover || is_open_request)
			dhcp4_set_ip4(msg, DHCP4_OPT_REQUESTED_ADDRESS, link->address);
		else if (claimed && claimed != link->address)
			return DHCP4_WRONG_ADDRESS;
	}
	/* A server that is asked for option 108 may offer no address, and that would be dropped. */
	if (!link->ipv6_only_wait_s && dhcp4_asks_for(msg, DHCP4_OPT_IPV6_ONLY))
		remove_from_parameter_list(msg, DHCP4_OPT_IPV6_ONLY);
	msg->giaddr = link->self;
	msg->hops++;
	return DHCP4_RELAY;
}

static bool reply_is_relayable(const struct dhcp4_link *link, const struct dhcp4_msg *msg)
{
	if (msg->op != DHCP4_BOOTREPLY)
		return false;
	if (msg->giaddr && msg->giaddr != link->self)
		return false;
	return msg->type == DHCP4_OFFER || msg->type == DHCP4_ACK || msg->type == DHCP4_NAK;
}

static bool reply_has_right_address(const struct dhcp4_link *link, const struct dhcp4_msg *msg)
{
	if (msg->type == DHCP4_NAK)
		return true;
	if (!msg->yiaddr) {
		bool answers_inform = msg->type == DHCP4_ACK;
		/* An offer to go without IPv4 needs no address (RFC 8925 3.3). */
		bool is_ipv6_only =
			link->ipv6_only_wait_s && dhcp4_get(msg, DHCP4_OPT_IPV6_ONLY).at;

		return answers_inform || is_ipv6_only;
	}
	if (link->address)
		return msg->yiaddr == link->address;
	return ip4_is_routable(msg->yiaddr);
}

enum dhcp4_verdict dhcp4_relay_reply(const struct dhcp4_link *link, struct dhcp4_msg *msg)
{
	if (!reply_is_relayable(link, msg))
		return DHCP4_NOT_RELAYABLE;
	if (!reply_has_right_address(link, msg))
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
