#include "ra/nd.h"

#include <netinet/icmp6.h>

#define ND_HOP_LIMIT 255

enum { OPT_SOURCE_ADDRESS = 1, OPT_TARGET_ADDRESS };
enum { NA_ROUTER = 0x80, NA_SOLICITED = 0x40, NA_OVERRIDE = 0x20 };

const struct in6_addr nd_default_router = {
	.s6_addr = { 0xfe, 0x80, [8] = 0x02, 0x00, 0x5e, 0xff, 0xfe, 0x00, 0x52, 0x13 },
};
const struct in6_addr nd_all_nodes = { .s6_addr = { 0xff, 0x02, [15] = 1 } };
static const struct in6_addr solicited_nodes = { .s6_addr = { 0xff, 0x02, [11] = 1, 0xff } };

bool nd_matches(const struct packet *packet)
{
	return packet->ethertype == ETHERTYPE_IPV6 && packet->proto == IPPROTO_ICMPV6 &&
	       packet->l4.len > 0 && packet->l4.at[0] >= ND_RS &&
	       packet->l4.at[0] <= ND_REDIRECT_MESSAGE;
}

const char *nd_parse(const struct packet *packet, struct nd_msg *msg)
{
	struct rd r = rd_of(packet->l4);
	uint8_t flags;

	*msg = (struct nd_msg){ .type = rd_u8(&r), .source = packet->src.v6 };
	if (rd_u8(&r) != 0 || packet->hop_limit != ND_HOP_LIMIT)
		return "the code is not 0 or the hop limit is not 255";
	rd_skip(&r, 2);
	flags = rd_u8(&r);
	rd_skip(&r, 3);
	if (msg->type == ND_RA || msg->type == ND_REDIRECT_MESSAGE)
		return NULL; /* only routers send these, so there is nothing to learn */
	if (msg->type != ND_RS)
		rd_copy(&r, &msg->target, sizeof(msg->target));
	if (IN6_IS_ADDR_MULTICAST(&msg->target) || IN6_IS_ADDR_MULTICAST(&msg->source))
		return "the source or target is a multicast address";
	if (msg->type == ND_NS && ip6_is_zero(&msg->source) &&
	    !ip6_in_prefix(&packet->dst.v6, &solicited_nodes, 104))
		return "DAD is not sent to a solicited-node address";
	if (msg->type == ND_NA && flags & NA_SOLICITED && IN6_IS_ADDR_MULTICAST(&packet->dst.v6))
		return "a solicited advertisement is multicast";
	while (r.left > 0) {
		if (rd_u8(&r) == OPT_SOURCE_ADDRESS && ip6_is_zero(&msg->source))
			return "a link-layer address comes with the unspecified source";
		rd_skip(&r, (size_t)rd_u8(&r) * 8 - 2);
	}
	return r.bad ? "too short, or an option has the wrong length" : NULL;
}

void nd_put_link_address(struct wr *w, bool target, struct mac mac)
{
	wr_u8(w, target ? OPT_TARGET_ADDRESS : OPT_SOURCE_ADDRESS);
	wr_u8(w, 1);
	wr_copy(w, &mac, sizeof(mac));
}

void nd_put_frame(struct wr *w, const struct nd_link *link, const struct in6_addr *to,
		  const struct wr *message)
{
	struct ipaddr src = ipaddr_v6(&link->router);
	struct ipaddr dst = ipaddr_v6(to);

	put_eth(w, link->station, link->router_mac, ETHERTYPE_IPV6);
	put_icmp(w, &src, &dst, ND_HOP_LIMIT, wr_written(message));
	w->bad |= message->bad;
}

static void put_neighbor_message(struct wr *w, const struct nd_link *link, enum nd_type type,
				 uint8_t flags, const struct in6_addr *target,
				 const struct in6_addr *to)
{
	uint8_t buffer[32];
	struct wr message = WR_OF(buffer);

	wr_u32(&message, (uint32_t)type << 24);
	wr_u32(&message, (uint32_t)flags << 24);
	wr_copy(&message, target, sizeof(*target));
	nd_put_link_address(&message, type == ND_NA, link->router_mac);
	nd_put_frame(w, link, to, &message);
}

bool nd_answer(struct wr *w, const struct nd_link *link, const struct nd_msg *solicitation)
{
	bool dad = ip6_is_zero(&solicitation->source);

	if (solicitation->type != ND_NS || !ip6_equal(&solicitation->target, &link->router))
		return false;
	put_neighbor_message(w, link, ND_NA, NA_ROUTER | NA_OVERRIDE | (dad ? 0 : NA_SOLICITED),
			     &link->router, dad ? &nd_all_nodes : &solicitation->source);
	return true;
}

void nd_put_probe(struct wr *w, const struct nd_link *link, const struct in6_addr *target)
{
	put_neighbor_message(w, link, ND_NS, 0, target, target);
}

bool nd_is_echo(const struct packet *packet)
{
	return packet->ethertype == ETHERTYPE_IPV6 && packet->proto == IPPROTO_ICMPV6 &&
	       packet->l4.len >= sizeof(struct icmp6_hdr) &&
	       packet->l4.at[0] == ICMP6_ECHO_REQUEST && IN6_IS_ADDR_LINKLOCAL(&packet->dst.v6) &&
	       (IN6_IS_ADDR_LINKLOCAL(&packet->src.v6) || ip6_is_routable(&packet->src.v6));
}

bool nd_answer_echo(struct wr *w, const struct nd_link *link, const struct packet *request)
{
	uint8_t buffer[FRAME_MAX];
	struct wr message = WR_OF(buffer);

	if (!ip6_equal(&request->dst.v6, &link->router))
		return false;
	wr_u32(&message, (uint32_t)ICMP6_ECHO_REPLY << 24);
	wr_copy(&message, request->l4.at + 4, request->l4.len - 4);
	nd_put_frame(w, link, &request->src.v6, &message);
	return true;
}
