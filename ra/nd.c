#include "ra/nd.h"

#include <assert.h>
#include <netinet/icmp6.h>

#include "ra/wire.h"

#define ICMP_HEADER_LEN 4 /* type, code and checksum */
#define RESERVED_AFTER_FLAGS 3
#define NEIGHBOR_MESSAGE_LEN 32 /* with one link-layer address option */
#define SOLICITED_NODES_LEN 104

enum { NA_ROUTER = 0x80, NA_SOLICITED = 0x40, NA_OVERRIDE = 0x20 };

const struct in6_addr nd_default_router = {
	.s6_addr = { 0xfe, 0x80, [8] = 0x02, 0x00, 0x5e, 0xff, 0xfe, 0x00, 0x52, 0x13 },
};

/* ff02::1:ff00:0/104 */
static const struct in6_addr solicited_nodes = { .s6_addr = { 0xff, 0x02, [11] = 1, 0xff } };

static bool is_icmpv6(const struct packet *packet)
{
	return packet->ethertype == ETHERTYPE_IPV6 && packet->proto == IPPROTO_ICMPV6;
}

bool nd_matches(const struct packet *packet)
{
	if (!is_icmpv6(packet) || packet->l4.len == 0)
		return false;
	return packet->l4.at[0] >= ND_RS && packet->l4.at[0] <= ND_REDIRECT_MESSAGE;
}

/* A host that has no address yet solicits from the unspecified one, to detect a duplicate. */
static bool is_dad(const struct nd_msg *msg)
{
	return msg->type == ND_NS && ip6_is_zero(&msg->source);
}

static const char *check_addresses(const struct nd_msg *msg, uint8_t flags,
				   const struct in6_addr *destination)
{
	bool is_solicited_na = msg->type == ND_NA && (flags & NA_SOLICITED);

	if (IN6_IS_ADDR_MULTICAST(&msg->target) || IN6_IS_ADDR_MULTICAST(&msg->source))
		return "the source or target is a multicast address";
	if (is_dad(msg) && !ip6_in_prefix(destination, &solicited_nodes, SOLICITED_NODES_LEN))
		return "DAD is not sent to a solicited-node address";
	if (is_solicited_na && IN6_IS_ADDR_MULTICAST(destination))
		return "a solicited advertisement is multicast";
	return NULL;
}

/* `r` is already bad if the message was too short for its type. */
static const char *check_options(struct rd *r, const struct nd_msg *msg)
{
	while (r->left > 0) {
		uint8_t type = rd_u8(r);
		size_t len = (size_t)rd_u8(r) * ND_OPTION_UNIT;

		if (type == ND_OPTION_SOURCE_ADDRESS && ip6_is_zero(&msg->source))
			return "a link-layer address comes with the unspecified source";
		rd_tlv_value(r, len, ND_OPTION_HEADER_LEN);
	}
	return r->bad ? "too short, or an option has the wrong length" : NULL;
}

const char *nd_parse(const struct packet *packet, struct nd_msg *msg)
{
	struct rd r = rd_of(packet->l4);
	const char *wrong;
	uint8_t flags;
	uint8_t code;

	*msg = (struct nd_msg){ .type = rd_u8(&r), .source = packet->src.v6 };
	code = rd_u8(&r);
	rd_skip(&r, sizeof(uint16_t)); /* the checksum, which the packet's parser has verified */
	flags = rd_u8(&r);
	rd_skip(&r, RESERVED_AFTER_FLAGS);
	if (code != 0 || packet->hop_limit != ND_HOP_LIMIT)
		return "the code is not 0 or the hop limit is not 255";
	/* Only routers send these, so there is nothing to learn from a station's. */
	if (msg->type == ND_RA || msg->type == ND_REDIRECT_MESSAGE)
		return NULL;
	if (msg->type != ND_RS)
		rd_copy(&r, &msg->target, sizeof(msg->target));

	wrong = check_addresses(msg, flags, &packet->dst.v6);
	if (wrong)
		return wrong;
	return check_options(&r, msg);
}

/* Builds an NS or NA. Both carry the router's MAC, so that the station need not ask for it. */
static void put_neighbor_message(struct wr *w, const struct nd_link *link, enum nd_type type,
				 uint8_t flags, const struct in6_addr *target,
				 const struct in6_addr *to)
{
	enum nd_option option = type == ND_NA ? ND_OPTION_TARGET_ADDRESS : ND_OPTION_SOURCE_ADDRESS;
	uint8_t buffer[NEIGHBOR_MESSAGE_LEN];
	struct wr message = WR_OF(buffer);

	nd_begin_message(&message, type);
	wr_u8(&message, flags);
	wr_zeros(&message, RESERVED_AFTER_FLAGS);
	wr_copy(&message, target, sizeof(*target));
	nd_put_link_address(&message, option, link);
	nd_put_frame(w, link, to, &message);
}

bool nd_answer(struct wr *w, const struct nd_link *link, const struct nd_msg *solicitation)
{
	const struct in6_addr *to = &solicitation->source;
	uint8_t flags = NA_ROUTER | NA_OVERRIDE;

	if (solicitation->type != ND_NS || !ip6_equal(&solicitation->target, &link->router))
		return false;
	/* DAD has no source to answer, and an advertisement to all nodes counts as unsolicited. */
	if (is_dad(solicitation))
		to = &nd_all_nodes;
	else
		flags |= NA_SOLICITED;
	put_neighbor_message(w, link, ND_NA, flags, &link->router, to);
	return true;
}

void nd_put_probe(struct wr *w, const struct nd_link *link, const struct in6_addr *target)
{
	put_neighbor_message(w, link, ND_NS, 0, target, target);
}

bool nd_is_echo(const struct packet *packet)
{
	const struct in6_addr *source = &packet->src.v6;

	if (!is_icmpv6(packet) || packet->l4.len < sizeof(struct icmp6_hdr))
		return false;
	if (packet->l4.at[0] != ICMP6_ECHO_REQUEST || !IN6_IS_ADDR_LINKLOCAL(&packet->dst.v6))
		return false;
	/* The reply goes to the source, so that must be one host's address. */
	return IN6_IS_ADDR_LINKLOCAL(source) || ip6_is_routable(source);
}

bool nd_answer_echo(struct wr *w, const struct nd_link *link, const struct packet *request)
{
	uint8_t buffer[FRAME_MAX];
	struct wr message = WR_OF(buffer);

	assert(request->l4.len >= ICMP_HEADER_LEN);
	if (!ip6_equal(&request->dst.v6, &link->router))
		return false;
	nd_begin_message(&message, ICMP6_ECHO_REPLY);
	wr_copy(&message, request->l4.at + ICMP_HEADER_LEN, request->l4.len - ICMP_HEADER_LEN);
	nd_put_frame(w, link, &request->src.v6, &message);
	return true;
}
