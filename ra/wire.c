#include "ra/wire.h"

#include "lib/base/util.h"

const struct in6_addr nd_all_nodes = { .s6_addr = { 0xff, 0x02, [15] = 1 } };

void nd_begin_message(struct wr *message, uint8_t type)
{
	wr_u8(message, type);
	wr_u8(message, 0);
	wr_u16(message, 0);
}

void nd_begin_option(struct wr *message, enum nd_option type, size_t body_len)
{
	wr_u8(message, type);
	wr_u8(message, (uint8_t)howmany(ND_OPTION_HEADER_LEN + body_len, ND_OPTION_UNIT));
}

void nd_end_option(struct wr *message)
{
	wr_zeros(message, roundup(message->len, ND_OPTION_UNIT) - message->len);
}

void nd_put_link_address(struct wr *message, enum nd_option type, const struct nd_link *link)
{
	if (link->has_no_addresses)
		return;
	nd_begin_option(message, type, sizeof(link->router_mac));
	wr_copy(message, &link->router_mac, sizeof(link->router_mac));
	nd_end_option(message);
}

void nd_put_frame(struct wr *w, const struct nd_link *link, const struct in6_addr *to,
		  const struct wr *message)
{
	struct ipaddr src = ipaddr_v6(&link->router);
	struct ipaddr dst = ipaddr_v6(to);

	put_eth(w, link->station, link->router_mac, ETHERTYPE_IPV6);
	put_icmp(w, &src, &dst, ND_HOP_LIMIT, wr_written(message));
	if (message->bad)
		w->bad = true;
}
