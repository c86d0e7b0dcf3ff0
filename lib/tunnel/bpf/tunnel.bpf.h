/* Putting a tunnel's headers before the inner packet, and taking them off. */
#pragma once

#include "lib/tunnel/bpf/detour.bpf.h"

#define GRE_KEYED bpf_htons(0x2000)
#define IP_HEADER_GROWTH 20 /* from IPv4 to IPv6 */
/* The outer packet's length must fit 16 bits, with the longest headers that we add. */
#define INNER_LEN_LIMIT (0xffff - sizeof(struct ipv6hdr) - sizeof(struct gtpu_headers))
#define NOT_FORWARDED TC_ACT_UNSPEC /* lets the next filter have it */

struct gre_header {
	__u16 flags;
	__u16 protocol;
	__u32 key; /* only with GRE_KEYED */
};

INLINE bool flow_has(const struct pkt_ctx *ctx, const __u32 *address)
{
	if (ctx->packet.v6)
		return flow_has_ipv6(&ctx->flow, address);
	return ctx->flow.ipv4 == address[0];
}

INLINE __u32 gre_len(struct ap_key key)
{
	return key.is_used ? sizeof(struct gre_header) : offsetof(struct gre_header, key);
}

/* What lies between the outer and the inner IP header, towards an access point. */
INLINE __u32 eogre_len(const struct pkt_ctx *ctx, struct ap_key key)
{
	return gre_len(key) + ETH_HLEN + (ctx->flow.vlan ? DP_VLAN_TAG_LEN : 0);
}

/* The same towards the flow's peer. */
INLINE __u32 tunnel_len(const struct pkt_ctx *ctx)
{
	return as_unknown(is_gtp(ctx) ? sizeof(struct gtpu_headers) : sizeof(struct gre_header));
}

/* The lower of the tunnel's MTU and the access link's. */
INLINE __u32 flow_mtu(const struct pkt_ctx *ctx)
{
	const struct hop_entry *peer = hop_at(ctx, ctx->flow.peer);
	const struct hop_entry *ap = hop_at(ctx, ctx->flow.ap);
	__u32 mtu = peer->mtu - outer_len(peer) - tunnel_len(ctx);
	__u32 link = port_of(ctx)->mtu;

	if (ctx->flow.ap) {
		__u32 len = flow_is_on_s1u(&ctx->flow) ? sizeof(struct gtpu_headers)
						       : eogre_len(ctx, ap_key_of(ctx));
		__u32 ap_mtu = ap->mtu - outer_len(ap) - len;

		if (ap_mtu < link)
			link = ap_mtu;
	}
	return mtu < link ? mtu : link;
}

/* Adds or removes bytes after the Ethernet header. A merged packet's segments keep their size. */
INLINE bool adjust_room(struct __sk_buff *skb, __s32 change, __u64 flags)
{
	return bpf_skb_adjust_room(skb, change, BPF_ADJ_ROOM_MAC,
				   BPF_F_ADJ_ROOM_FIXED_GSO | flags) == 0;
}

/*
 * Makes the headers before the inner packet `offset` bytes long, the first IP header being of this
 * family. Changing the protocol does that on kernels without the BPF_F_ADJ_ROOM_DECAP flags too.
 * If the kernel refuses `flags`, this may be called again with others.
 */
INLINE bool resize_with(struct __sk_buff *skb, struct pkt_ctx *ctx, __u32 offset, bool v6,
			__u64 flags)
{
	__u16 protocol = v6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);

	if (skb->protocol != protocol) {
		if (bpf_skb_change_proto(skb, protocol, 0) < 0)
			return false;
		ctx->offset += v6 ? IP_HEADER_GROWTH : -IP_HEADER_GROWTH;
	}
	if (!adjust_room(skb, (__s32)(offset - ctx->offset), flags))
		return false;
	ctx->offset = offset;
	return true;
}

INLINE bool resize(struct __sk_buff *skb, struct pkt_ctx *ctx, __u32 offset, bool v6)
{
	return resize_with(skb, ctx, offset, v6, 0);
}

INLINE __u16 inner_type(const struct pkt_ctx *ctx)
{
	return ctx->packet.v6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
}

/* Whether each segment fits the path to the hop, and the whole an outer packet. */
INLINE bool fits_hop(const struct pkt_ctx *ctx)
{
	return ctx->packet.len < INNER_LEN_LIMIT &&
	       ctx->packet.wire_len + outer_len(&ctx->hop) + tunnel_len(ctx) <= ctx->hop.mtu;
}

/* Whether eBPF can give the packet, and each of its segments, the right GTP-U headers. */
INLINE bool fits_gtpu(const struct __sk_buff *skb, const struct pkt_ctx *ctx)
{
	if (gso_size_of(skb))
		return !has_short_tail(skb, &ctx->packet) || detour_is_open();
	return ctx->hop.family != FAMILY_IPV6 || ctx->packet.len <= SUMMED_LEN_MAX;
}

/* The flags tell segmentation what the new headers are. It fails on a packet that has some. */
INLINE bool make_room(struct __sk_buff *skb, struct pkt_ctx *ctx)
{
	__u64 family_flag = ctx->hop.family == FAMILY_IPV6 ? BPF_F_ADJ_ROOM_ENCAP_L3_IPV6
							   : BPF_F_ADJ_ROOM_ENCAP_L3_IPV4;
	__u64 tunnel_flag = is_gtp(ctx) ? BPF_F_ADJ_ROOM_ENCAP_L4_UDP : BPF_F_ADJ_ROOM_ENCAP_L4_GRE;
	__u32 len = outer_len(&ctx->hop) + tunnel_len(ctx);

	ctx->offset = as_unknown(ETH_HLEN + len);
	return adjust_room(skb, (__s32)len, tunnel_flag | family_flag);
}

INLINE bool put_gre(struct __sk_buff *skb, const struct pkt_ctx *ctx)
{
	struct gre_header *gre = header_at(skb, ctx->offset - sizeof(*gre), sizeof(*gre));

	if (!gre)
		return false;
	*gre = (struct gre_header){ .flags = GRE_KEYED,
				    .protocol = inner_type(ctx),
				    .key = bpf_htonl(ctx->flow.tx_key) };
	return true;
}

/* Fills the room with all headers towards the hop. The inner packet must be as it will be sent. */
INLINE bool put_tunnel(struct __sk_buff *skb, const struct pkt_ctx *ctx, const bool is_summed)
{
	if (!put_outer(skb, ctx, is_gtp(ctx) ? IPPROTO_UDP : IPPROTO_GRE,
		       tunnel_len(ctx) + ctx->packet.len, outer_class(&ctx->packet)))
		return false;
	return is_gtp(ctx) ? put_gtpu(skb, ctx, is_summed) : put_gre(skb, ctx);
}
