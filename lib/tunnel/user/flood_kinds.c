#include "lib/tunnel/user/flood_kinds.h"

#include <assert.h>
#include <linux/virtio_net.h>

#include "lib/base/packet.h"
#include "lib/base/util.h"
#include "lib/tunnel/user/gre.h"
#include "lib/tunnel/user/gtpu.h"
#include "lib/tunnel/user/inner.h"

#define UDP_DESTINATION_AT 2
#define DHCP4_SERVER_PORT 67
#define DHCP6_SERVER_PORT 547
#define ND_HOP_LIMIT 255
#define FRAME_START_LEN 64 /* It holds every field of every kind. */

#define ETHERTYPE_IS(type)                                           \
	{                                                            \
		.offset = DP_ETH_TYPE_AT, .size = 2, .value = (type) \
	}
#define IP_FIELD_IS(at, bytes, wanted)                                        \
	{                                                                     \
		.offset = ETH_HLEN + (at), .size = (bytes), .value = (wanted) \
	}

const struct flood_kind flood_kinds[FLOOD_KINDS] = {
	{
		.name = "DHCPv4 without an address",
		.fields = { ETHERTYPE_IS(ETH_P_IP), IP_FIELD_IS(IP4_SOURCE_AT, 4, INADDR_ANY) },
	},
	{
		.name = "DHCPv4",
		.fields = { ETHERTYPE_IS(ETH_P_IP), IP_FIELD_IS(IP4_PROTOCOL_AT, 1, IPPROTO_UDP),
			    IP_FIELD_IS(IP4_HEADER_LEN + UDP_DESTINATION_AT, 2,
					DHCP4_SERVER_PORT) },
	},
	{
		.name = "ARP",
		.fields = { ETHERTYPE_IS(ETH_P_ARP) },
	},
	{
		/* The hop limit follows the next header, so one comparison takes both. */
		.name = "ND",
		.fields = { ETHERTYPE_IS(ETH_P_IPV6),
			    IP_FIELD_IS(IP6_NEXT_HEADER_AT, 2,
					IPPROTO_ICMPV6 << 8 | ND_HOP_LIMIT) },
	},
	{
		.name = "DHCPv6",
		.fields = { ETHERTYPE_IS(ETH_P_IPV6),
			    IP_FIELD_IS(IP6_NEXT_HEADER_AT, 1, IPPROTO_UDP),
			    IP_FIELD_IS(IP6_HEADER_LEN + UDP_DESTINATION_AT, 2,
					DHCP6_SERVER_PORT) },
	},
	{
		/* A length in place of a type, and two null SAPs. Then XID, with or without its
		   poll bit. */
		.name = "layer-2 updates",
		.fields = { { .offset = DP_ETH_TYPE_AT,
			      .size = 4,
			      .value = 0,
			      .ignored = 0x07ff0001 },
			    { .offset = ETH_HLEN + 2, .size = 1, .value = 0xaf, .ignored = 0x10 } },
	},
};

size_t flood_field_count(const struct flood_kind *kind)
{
	size_t count = 0;

	while (count < ARRAY_SIZE(kind->fields) && kind->fields[count].size)
		count++;
	return count;
}

static bool has_field(struct bytes frame, size_t tag_len, const struct flood_field *field)
{
	struct rd r = rd_of(frame);
	uint32_t value = 0;

	rd_skip(&r, tag_len + field->offset);
	for (size_t i = 0; i < field->size; i++)
		value = value << 8 | rd_u8(&r);
	return !r.bad && (value & ~field->ignored) == field->value;
}

static bool is_of_kind(struct bytes frame, size_t tag_len, const struct flood_kind *kind)
{
	for (size_t i = 0; i < flood_field_count(kind); i++)
		if (!has_field(frame, tag_len, &kind->fields[i]))
			return false;
	return true;
}

/* The Ethernet frame in the datagram. It is empty if there is none. */
static struct bytes frame_in(struct datagram datagram, enum framing framing)
{
	struct rd r = rd_of(bytes_of(datagram.at, datagram.len));
	struct encap_header gre;

	if (framing == FRAMING_OFFLOAD_HEADER) {
		rd_skip(&r, sizeof(struct virtio_net_hdr));
		return rd_rest(&r);
	}
	if (framing == FRAMING_IPV4_GRE)
		rd_skip(&r, inner_ip4_header_len(datagram.at));
	if (!gre_parse(bytes_of(r.at, r.left), &gre) || gre.protocol != ETH_P_TEB)
		return (struct bytes){ 0 };
	rd_skip(&r, gre.len);
	return rd_rest(&r);
}

/* The start of the frame that a G-PDU counts as. One with extension headers is never discarded. */
static struct bytes frame_for_g_pdu(struct datagram datagram, uint8_t buffer[FRAME_START_LEN])
{
	struct wr w = { .start = buffer, .size = FRAME_START_LEN };
	struct gtpu_message message;

	if (!gtpu_parse(bytes_of(datagram.at, datagram.len), &message) ||
	    message.type != GTPU_G_PDU || message.body.len == 0 ||
	    (datagram.at[0] & GTPU_HAS_EXTENSION))
		return (struct bytes){ 0 };
	wr_zeros(&w, ETH_ALEN);
	wr_u32(&w, message.teid);
	wr_u16(&w, 0);
	wr_u16(&w, message.body.at[0] >> 4 == 6 ? ETH_P_IPV6 : ETH_P_IP);
	wr_copy(&w, message.body.at, MIN(message.body.len, FRAME_START_LEN - ETH_HLEN));
	return wr_written(&w);
}

struct flood_match flood_match_for(struct datagram datagram, enum framing framing)
{
	static const struct flood_field tag = ETHERTYPE_IS(ETH_P_8021Q);
	uint8_t buffer[FRAME_START_LEN];
	struct bytes frame = framing == FRAMING_GTPU ? frame_for_g_pdu(datagram, buffer)
						     : frame_in(datagram, framing);
	size_t tag_len = has_field(frame, 0, &tag) ? DP_VLAN_TAG_LEN : 0;
	struct flood_match match = { .vlan = datagram.vlan, .ap = datagram.remote.address };

	while (match.kind < FLOOD_NO_KIND && !is_of_kind(frame, tag_len, &flood_kinds[match.kind]))
		match.kind++;
	if (match.kind == FLOOD_NO_KIND)
		return match;
	assert(frame.at); /* Every kind has a field, so an empty frame is of none. */
	memcpy(&match.source, frame.at + ETH_ALEN, ETH_ALEN);
	if (tag_len && framing != FRAMING_OFFLOAD_HEADER)
		match.vlan = load_be16(frame.at + ETH_HLEN) & DP_VLAN_ID_MASK;
	return match;
}
