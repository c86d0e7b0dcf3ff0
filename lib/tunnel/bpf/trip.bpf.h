/* A packet's flow and next hop, and the headers that follow from them. */
#pragma once

#include <linux/pkt_cls.h>

#include "lib/tunnel/bpf/maps.bpf.h"

/* A packet on its way. The flow and hop are copies, so the daemon cannot change them under us. */
struct trip {
	struct flow_route flow __attribute__((aligned(8)));
	struct hop_entry hop __attribute__((aligned(8)));
	struct inner p;
	struct dp_tables *tables;
	struct flow_entry *entry;
	__u32 offset; /* of the inner IP header */
};

INLINE int give_up(void)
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
INLINE bool copy_steady(void *to, const void *from, const __u32 size)
{
	__u32 sequence = *(const volatile __u32 *)from;

	read_barrier();
#pragma unroll
	for (__u32 i = 0; i < size / 8; i++)
		((__u64 *)to)[i] = ((const volatile __u64 *)from)[i];
	read_barrier();
	return sequence % 2 == 0 && sequence == *(const volatile __u32 *)from;
}

INLINE bool take_flow(struct trip *t, __u32 slot)
{
	t->entry = array_at(&flows_v1, slot);
	if (!t->entry)
		return false;
	/* So that both cache lines are fetched at once. */
	(void)*(volatile __u64 *)&t->entry->usage;
	return copy_steady(&t->flow, &t->entry->route, sizeof(t->flow));
}

/*
 * Takes the flow at `link`, and moves the link on. A daemon that dies while it writes a flow leaves
 * that one unusable, so those behind it must still be reached.
 */
INLINE bool take_linked(struct trip *t, __u32 *link, enum dp_chain chain)
{
	bool steady = take_flow(t, *link - 1);

	*link = chain == CHAIN_MAC    ? t->flow.next[CHAIN_MAC]
		: chain == CHAIN_IPV4 ? t->flow.next[CHAIN_IPV4]
				      : t->flow.next[CHAIN_IPV6];
	return steady;
}

INLINE const struct hop_entry *hop_at(const struct trip *t, __u64 id)
{
	return &t->tables->hops[id % DP_HOPS_MAX];
}

INLINE bool take_hop(struct trip *t, __u16 id)
{
	return copy_steady(&t->hop, hop_at(t, id), sizeof(t->hop)) && t->hop.ifindex;
}

/* Of the flow's access point. It stays the same for as long as a flow uses that hop. */
INLINE struct ap_key ap_key_of(const struct trip *t)
{
	const struct dp_extras *extras = array_at(&extras_v1, 0);
	__u64 id = t->flow.ap;

	if (!extras)
		return (struct ap_key){ 0 };
	return extras->keys[id % DP_HOPS_MAX];
}

INLINE const struct port_entry *port_of(const struct trip *t)
{
	return &t->tables->ports[t->flow.port % DP_PORTS_MAX];
}

INLINE bool is_live(const struct trip *t)
{
	return t->flow.encap == DP_GRE &&
	       bpf_ktime_get_coarse_ns() < t->flow.expires_s * 1000000000ULL;
}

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

INLINE void put_station_macs(const struct trip *t, void *at)
{
	__builtin_memcpy(at, t->flow.mac, ETH_ALEN);
	put_router_mac(at + ETH_ALEN);
}

INLINE __u32 outer_len(const struct hop_entry *hop)
{
	return hop->family == FAMILY_IPV6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
}

/* Writes the Ethernet and IP headers towards the hop, before `len` bytes of GRE. */
INLINE bool put_outer(struct __sk_buff *skb, const struct trip *t, __u32 len, __u8 ecn)
{
	struct ethhdr *eth = header_at(skb, 0, ETH_HLEN + sizeof(struct ipv6hdr));
	struct ipv6hdr *ip6 = (void *)(eth + 1);
	struct iphdr *ip4 = (void *)(eth + 1);

	if (!eth)
		return false;
	__builtin_memcpy(eth, t->hop.macs, sizeof(t->hop.macs));
	if (t->hop.family == FAMILY_IPV6) {
		eth->h_proto = bpf_htons(ETH_P_IPV6);
		*(__u32 *)ip6 = bpf_htonl(6 << 28 | ecn << 20);
		ip6->payload_len = bpf_htons(len);
		ip6->nexthdr = IPPROTO_GRE;
		ip6->hop_limit = 64;
		__builtin_memcpy(&ip6->saddr, t->hop.local, 32);
		return true;
	}
	eth->h_proto = bpf_htons(ETH_P_IP);
	*ip4 = (struct iphdr){ .version = 4,
			       .ihl = 5,
			       .tos = ecn,
			       .tot_len = bpf_htons(sizeof(*ip4) + len),
			       .frag_off = bpf_htons(0x4000),
			       .ttl = 64,
			       .protocol = IPPROTO_GRE,
			       .saddr = t->hop.local[0],
			       .daddr = t->hop.remote[0] };
	ip4->check = ipv4_csum(ip4);
	return true;
}
