#include "dhcp/v6/relay.h"

void dhcp6_wrap(struct wr *w, enum dhcp6_type type, const struct dhcp6_hop *hop, struct bytes inner)
{
	wr_u8(w, type);
	wr_u8(w, 0); /* the hop count: no other relay lies between this one and the client */
	wr_copy(w, &hop->link_address, sizeof(hop->link_address));
	wr_copy(w, &hop->peer_address, sizeof(hop->peer_address));
	if (hop->interface_id.at)
		dhcp6_put_option(w, DHCP6_OPT_INTERFACE_ID, hop->interface_id);
	dhcp6_put_option(w, DHCP6_OPT_RELAY_MESSAGE, inner);
}

const char *dhcp6_unwrap(const struct dhcp6_msg *outer, struct dhcp6_hop *hop,
			 struct dhcp6_msg *inner)
{
	*hop = (struct dhcp6_hop){
		.link_address = outer->link_address,
		.peer_address = outer->peer_address,
		.interface_id = dhcp6_get(outer->options, DHCP6_OPT_INTERFACE_ID),
	};
	return dhcp6_parse(dhcp6_get(outer->options, DHCP6_OPT_RELAY_MESSAGE), inner);
}

void dhcp6_copy_for_client(struct wr *w, const struct dhcp6_msg *reply, uint16_t dropped_code)
{
	struct rd options = rd_of(reply->options);
	struct bytes value;
	uint16_t code;

	if (reply->type != DHCP6_ADVERTISE && reply->type != DHCP6_REPLY) {
		wr_bytes(w, reply->wire);
		return;
	}
	dhcp6_put_header(w, reply->type, reply->xid);
	while (dhcp6_next_option(&options, &code, &value))
		if (code != DHCP6_OPT_UNICAST && code != dropped_code)
			dhcp6_put_option(w, code, value);
}
