/* What a program knows of the packet in hand: its flow, its next hop, and the headers for those. */
#pragma once

#include <linux/pkt_cls.h>

#include "lib/tunnel/bpf/maps.bpf.h"

#define NS_PER_MS 1000000ULL
#define NS_PER_S 1000000000ULL

/* The flow and the hop are copies, so the daemon cannot change them while they are in use. */
struct pkt_ctx {
	struct flow_route flow __attribute__((aligned(8)));
	struct hop_entry hop __attribute__((aligned(8)));
	struct inner packet;
	__u32 offset; /* of the inner IP header */
	/* Only numbers come before these. */
	struct dp_tables *tables;
	struct flow_entry *entry;
};

struct pkt_numbers {
	__u8 at[offsetof(struct pkt_ctx, tables)];
};

GLOBAL int touch_numbers(struct pkt_numbers *numbers)
{
	int result = 0;

	__asm__ volatile("" : "+r"(result) : "r"(numbers) : "memory");
	return result;
}

/*
 * Changes nothing, but the verifier must take it that the context's numbers have all changed. As
 * with as_unknown(), the many ways that lead here are then one to it.
 */
INLINE void forget_numbers(struct pkt_ctx *ctx)
{
	touch_numbers((struct pkt_numbers *)ctx);
}

/* The outer headers of a tunnel packet. */
struct outer {
	__u32 src[4];
	__u32 dst[4];
	__u32 end;	   /* the offset after the IP packet */
	struct ap_key key; /* of Ethernet over GRE */
	__u8 v6;
	__u8 ecn;
	__u8 proto;
};

/* For a packet that has been changed in part, and so can no longer be left to the daemon. */
INLINE int drop_failed(void)
{
	count(DP_drop_send_failed, 1);
	return TC_ACT_SHOT;
}

/*
 * Keeps earlier loads before later ones. eBPF has no instruction for that, but an atomic exchange
 * is a full barrier. The build sets DP_LOADS_ARE_ORDERED for processors that never swap two loads.
 */
INLINE void read_barrier(void)
{
#ifndef DP_LOADS_ARE_ORDERED
	volatile __u64 scratch = 0;

	__sync_lock_test_and_set(&scratch, 0);
#endif
}

/* Copies a struct that begins with a sequence number. False if it was being written. */
INLINE bool copy_consistent(void *to, const void *from, const __u32 size)
{
	__u32 sequence = *(const volatile __u32 *)from;

	read_barrier();
#pragma unroll
	for (__u32 i = 0; i < size / 8; i++)
		((__u64 *)to)[i] = ((const volatile __u64 *)from)[i];
	read_barrier();
	return sequence % 2 == 0 && sequence == *(const volatile __u32 *)from;
}

INLINE bool load_flow(struct pkt_ctx *ctx, __u32 slot)
{
	ctx->entry = array_at(&flows_v1, slot);
	if (!ctx->entry)
		return false;
	/* So that both cache lines are fetched at once. */
	(void)*(volatile __u64 *)&ctx->entry->usage;
	return copy_consistent(&ctx->flow, &ctx->entry->route, sizeof(ctx->flow));
}

/*
 * Copies the flow at `link`, and moves the link on. A daemon that dies while it writes a flow
 * leaves that one unusable, so those behind it must still be reached.
 */
INLINE bool load_linked_flow(struct pkt_ctx *ctx, __u32 *link, enum dp_chain chain)
{
	bool consistent = load_flow(ctx, *link - 1);

	/* The indices are constants, so that the verifier sees fixed offsets into the stack. */
	if (chain == CHAIN_MAC)
		*link = ctx->flow.next[CHAIN_MAC];
	else if (chain == CHAIN_IPV4)
		*link = ctx->flow.next[CHAIN_IPV4];
	else
		*link = ctx->flow.next[CHAIN_IPV6];
	return consistent;
}

INLINE const struct hop_entry *hop_at(const struct pkt_ctx *ctx, __u64 id)
{
	return &ctx->tables->hops[id % DP_HOPS_MAX];
}

/* False if it was being written, or if only the host can reach it. */
INLINE bool load_hop(struct pkt_ctx *ctx, __u16 id)
{
	return copy_consistent(&ctx->hop, hop_at(ctx, id), sizeof(ctx->hop)) && ctx->hop.ifindex;
}

/* Of the flow's access point. It stays the same for as long as a flow uses that hop. */
INLINE struct ap_key ap_key_of(const struct pkt_ctx *ctx)
{
	const struct dp_extras *extras = array_at(&extras_v1, 0);
	__u64 id = ctx->flow.ap;

	if (!extras)
		return (struct ap_key){ 0 };
	return extras->keys[id % DP_HOPS_MAX];
}

INLINE const struct port_entry *port_of(const struct pkt_ctx *ctx)
{
	return &ctx->tables->ports[ctx->flow.port % DP_PORTS_MAX];
}

/* Whether eBPF may forward for the flow: it is on keyed GRE or GTP, and has not expired. */
INLINE bool is_live(const struct pkt_ctx *ctx)
{
	/* A mask, so that the verifier does not go through all that follows once for each. */
	const __u32 known = 1 << DP_GRE | 1 << DP_GTP;

	return (known >> as_unknown(ctx->flow.encap) % 32 & 1) &&
	       bpf_ktime_get_coarse_ns() < ctx->flow.expires_s * NS_PER_S;
}

/* ROUTER_MAC of flow.h, as three 16-bit words. */
#define ROUTER_MAC_WORDS                                     \
	{                                                    \
		0x0000, bpf_htons(0x5e00), bpf_htons(0x5213) \
	}

INLINE bool is_router_mac(const __u8 *mac)
{
	const __u16 router[] = ROUTER_MAC_WORDS;

	return same_mac(mac, (const __u8 *)router);
}

INLINE void put_router_mac(void *at)
{
	const __u16 router[] = ROUTER_MAC_WORDS;

	__builtin_memcpy(at, router, ETH_ALEN);
}

INLINE void put_station_macs(const struct pkt_ctx *ctx, void *at)
{
	__builtin_memcpy(at, ctx->flow.mac, ETH_ALEN);
	put_router_mac(at + ETH_ALEN);
}

INLINE __u32 outer_len(const struct hop_entry *hop)
{
	return hop->family == FAMILY_IPV6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
}

/* Writes the Ethernet and IP headers towards the hop, before `len` bytes of `proto`. */
INLINE bool put_outer(struct __sk_buff *skb, const struct pkt_ctx *ctx, __u8 proto, __u32 len,
		      __u8 traffic_class)
{
	struct ethhdr *eth = header_at(skb, 0, ETH_HLEN + sizeof(struct ipv6hdr));
	struct ipv6hdr *ip6 = (void *)(eth + 1);
	struct iphdr *ip4 = (void *)(eth + 1);

	if (!eth)
		return false;
	__builtin_memcpy(eth, ctx->hop.macs, sizeof(ctx->hop.macs));
	if (ctx->hop.family == FAMILY_IPV6) {
		eth->h_proto = bpf_htons(ETH_P_IPV6);
		*(__u32 *)ip6 = bpf_htonl(6 << 28 | traffic_class << 20);
		ip6->payload_len = bpf_htons(len);
		ip6->nexthdr = proto;
		ip6->hop_limit = DP_HOP_LIMIT;
		__builtin_memcpy(&ip6->saddr, ctx->hop.local, ADDRESS_PAIR_LEN);
		return true;
	}
	eth->h_proto = bpf_htons(ETH_P_IP);
	*ip4 = (struct iphdr){ .version = 4,
			       .ihl = 5,
			       .tos = traffic_class,
			       .tot_len = bpf_htons(sizeof(*ip4) + len),
			       .frag_off = bpf_htons(IP4_DONT_FRAGMENT),
			       .ttl = DP_HOP_LIMIT,
			       .protocol = proto,
			       .saddr = ctx->hop.local[0],
			       .daddr = ctx->hop.remote[0] };
	ip4->check = ipv4_csum(ip4);
	return true;
}
