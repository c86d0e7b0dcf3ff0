/*
 * A station stops sending within a minute if its router does not answer ARP or Neighbor
 * Solicitations. So while no daemon runs, or it is stopped or stuck, the programs answer as
 * ra/arp.c and ra/nd.c would.
 */
#pragma once

#include "lib/tunnel/bpf/context.bpf.h"

#define ARP_FORMATS 0x00010800 /* Ethernet and IPv4 */
#define ARP_REQUEST 0x06040001 /* after the lengths of their addresses */
#define ARP_REPLY 0x06040002
#define ND_SOLICITATION 135
#define ND_ADVERTISEMENT 136
#define ND_HOP_LIMIT 255
#define NA_ROUTER_SOLICITED_OVERRIDE 0xe0000000
#define OPTION_TARGET_ADDRESS 2
#define LINK_LOCAL_FIRST_WORD 0xfe800000

/* The kernel takes the daemon's socket out of this map when the process ends, however it does. */
ARRAY(presence, __u64, BPF_MAP_TYPE_SOCKMAP, 0, 1);

struct arp_body {
	__u32 formats;
	__u32 operation;
	__u8 sender_mac[ETH_ALEN];
	__u32 sender;
	__u8 target_mac[ETH_ALEN];
	__u32 target;
} __attribute__((packed, aligned(4)));

struct neighbor_packet {
	struct ipv6hdr ip;
	__u8 type;
	__u8 code;
	__u16 check;
	__u32 flags;
	__u32 target[4];
	__u8 option;
	__u8 option_units;
	__u8 mac[ETH_ALEN];
};

/* An ARP request or a Neighbor Solicitation. The context's `packet.v6` says which. */
union neigh_request {
	struct arp_body arp;
	struct neighbor_packet nd;
};

INLINE bool daemon_is_answering(void)
{
	const struct dp_extras *extras = array_at(&extras_v1, 0);
	struct bpf_sock *socket = array_at(&presence, 0);

	if (!socket)
		return false;
	bpf_sk_release(socket);
	return extras && bpf_ktime_get_coarse_ns() < extras->awake_until_ms * NS_PER_MS;
}

INLINE __u16 neighbor_csum(struct neighbor_packet *nd)
{
	return fold((__u32)bpf_csum_diff(NULL, 0, nd->ip.saddr.in6_u.u6_addr32,
					 sizeof(*nd) - offsetof(struct ipv6hdr, saddr),
					 (__u32)nd->ip.payload_len + bpf_htons(IPPROTO_ICMPV6)));
}

/* An announcement, in which a station asks for its own address, gets no answer. */
INLINE bool read_arp_request(struct __sk_buff *skb, struct pkt_ctx *ctx, struct arp_body *arp)
{
	ctx->packet.len = sizeof(*arp);
	return bpf_skb_load_bytes(skb, ctx->offset, arp, sizeof(*arp)) == 0 &&
	       arp->formats == bpf_htonl(ARP_FORMATS) && arp->operation == bpf_htonl(ARP_REQUEST) &&
	       arp->target != arp->sender;
}

/* With one option or none, and from an address that can be answered, which leaves out DAD. */
INLINE bool read_solicitation(struct __sk_buff *skb, struct pkt_ctx *ctx,
			      struct neighbor_packet *nd)
{
	const __u32 plain_len = offsetof(struct neighbor_packet, option);
	__u32 source;

	if (bpf_skb_load_bytes(skb, ctx->offset, nd, plain_len) < 0)
		return false;
	ctx->packet.len = sizeof(nd->ip) + bpf_ntohs(nd->ip.payload_len);
	if (ctx->packet.len != plain_len) {
		if (ctx->packet.len != sizeof(*nd))
			return false;
		if (bpf_skb_load_bytes(skb, ctx->offset, nd, sizeof(*nd)) < 0 ||
		    nd->option_units != 1)
			return false;
	}
	source = nd->ip.saddr.in6_u.u6_addr32[0];
	if (nd->ip.version != 6 || nd->ip.nexthdr != IPPROTO_ICMPV6 ||
	    nd->ip.hop_limit != ND_HOP_LIMIT)
		return false;
	if (nd->type != ND_SOLICITATION || nd->code != 0)
		return false;
	if (source != bpf_htonl(LINK_LOCAL_FIRST_WORD) && !is_routable_ipv6(source))
		return false;
	return neighbor_csum(nd) == 0;
}

INLINE bool is_answered_by_flow(const struct pkt_ctx *ctx, const union neigh_request *request)
{
	if (ctx->packet.v6)
		return ctx->flow.ipv6_len && same_ipv6(request->nd.target, ctx->entry->router6);
	if (!ctx->flow.ipv4 || request->arp.sender != ctx->flow.ipv4 ||
	    !same_mac(request->arp.sender_mac, ctx->flow.mac))
		return false;
	/* The link is point-to-point, so the router answers for every address beyond it too. */
	return request->arp.target == ctx->entry->router4 || is_routable_ipv4(request->arp.target);
}

/* Whether the context's offset has a request for eBPF to answer. It then has the sender's flow. */
INLINE bool must_answer(struct __sk_buff *skb, struct pkt_ctx *ctx, const struct ethhdr *eth,
			__u16 type, union neigh_request *request)
{
	__u32 link;

	if (daemon_is_answering() ||
	    !((eth->h_dest[0] & DP_MAC_GROUP_BIT) || is_router_mac(eth->h_dest)))
		return false;
	__builtin_memset(request, 0, sizeof(*request));
	ctx->packet.v6 = type == bpf_htons(ETH_P_IPV6);
	if (ctx->packet.v6) {
		if (!read_solicitation(skb, ctx, &request->nd))
			return false;
	} else if (type != bpf_htons(ETH_P_ARP) || !read_arp_request(skb, ctx, &request->arp)) {
		return false;
	}
	forget_numbers(ctx);
	link = chain_first(ctx->tables, CHAIN_MAC, dp_hash_mac(ctx->tables, eth->h_source));
	for (int step = 0; step < CHAIN_STEPS && link; step++)
		if (load_linked_flow(ctx, &link, CHAIN_MAC) &&
		    same_mac(ctx->flow.mac, eth->h_source) && is_answered_by_flow(ctx, request))
			return is_live(ctx);
	return false;
}

INLINE void make_arp_reply(const struct pkt_ctx *ctx, struct arp_body *arp)
{
	*arp = (struct arp_body){ .formats = arp->formats,
				  .operation = bpf_htonl(ARP_REPLY),
				  .sender = arp->target,
				  .target = ctx->flow.ipv4 };
	put_router_mac(arp->sender_mac);
	__builtin_memcpy(arp->target_mac, ctx->flow.mac, ETH_ALEN);
}

INLINE void make_advertisement(struct neighbor_packet *nd)
{
	*(__u32 *)&nd->ip = bpf_htonl(6 << 28);
	nd->ip.payload_len = bpf_htons(sizeof(*nd) - sizeof(nd->ip));
	nd->ip.daddr = nd->ip.saddr;
	__builtin_memcpy(&nd->ip.saddr, nd->target, sizeof(nd->target));
	nd->type = ND_ADVERTISEMENT;
	nd->flags = bpf_htonl(NA_ROUTER_SOLICITED_OVERRIDE);
	nd->option = OPTION_TARGET_ADDRESS;
	nd->option_units = 1;
	put_router_mac(nd->mac);
	nd->check = 0;
	nd->check = neighbor_csum(nd);
}

/* Writes the answer over the request, whose Ethernet header is at `frame`. A VLAN tag stays. */
INLINE bool put_answer(struct __sk_buff *skb, const struct pkt_ctx *ctx, __u32 frame,
		       union neigh_request *request)
{
	__u32 len = ctx->packet.v6 ? sizeof(request->nd) : sizeof(request->arp);
	struct ethhdr *eth;

	if (ctx->packet.v6)
		make_advertisement(&request->nd);
	else
		make_arp_reply(ctx, &request->arp);
	if (bpf_skb_change_tail(skb, ctx->offset + len, 0) < 0 ||
	    bpf_skb_store_bytes(skb, ctx->offset, request, len, 0) < 0)
		return false;
	eth = header_at(skb, frame, ETH_HLEN);
	if (!eth)
		return false;
	put_station_macs(ctx, eth);
	return true;
}
