/*
 * A station stops sending within a minute if its router does not answer ARP or Neighbor
 * Solicitations. So while no daemon runs, or it is stopped or stuck, the programs answer as
 * ra/arp.c and ra/nd.c would.
 */
#pragma once

#include "lib/tunnel/bpf/trip.bpf.h"

#define ARP_FORMATS 0x00010800 /* Ethernet and IPv4 */
#define ARP_REQUEST 0x06040001 /* after the lengths of their addresses */
#define ARP_REPLY 0x06040002
#define ND_SOLICITATION 135
#define ND_ADVERTISEMENT 136
#define ND_HOP_LIMIT 255
#define NA_ROUTER_SOLICITED_OVERRIDE 0xe0000000
#define OPTION_TARGET_ADDRESS 2

/* The kernel takes the daemon's socket out of this map when the process ends, however it does. */
ARRAY(presence, __u64, BPF_MAP_TYPE_SOCKMAP, 0, 1);

struct arp_body {
	__u32 formats, operation;
	__u8 sender_mac[ETH_ALEN];
	__u32 sender;
	__u8 target_mac[ETH_ALEN];
	__u32 target;
} __attribute__((packed, aligned(4)));

struct neighbor_packet {
	struct ipv6hdr ip;
	__u8 type, code;
	__u16 check;
	__u32 flags;
	__u32 target[4];
	__u8 option, option_units;
	__u8 mac[ETH_ALEN];
};

/* The trip's `p.v6` says which. */
union question {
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
	return extras && bpf_ktime_get_coarse_ns() < extras->awake_until_ms * 1000000;
}

INLINE __u16 neighbor_csum(struct neighbor_packet *nd)
{
	return fold((__u32)bpf_csum_diff(NULL, 0, nd->ip.saddr.in6_u.u6_addr32,
					 sizeof(*nd) - offsetof(struct ipv6hdr, saddr),
					 (__u32)nd->ip.payload_len + bpf_htons(IPPROTO_ICMPV6)));
}

INLINE bool read_request(struct __sk_buff *skb, struct trip *t, struct arp_body *arp)
{
	t->p.len = sizeof(*arp);
	return bpf_skb_load_bytes(skb, t->offset, arp, sizeof(*arp)) == 0 &&
	       arp->formats == bpf_htonl(ARP_FORMATS) && arp->operation == bpf_htonl(ARP_REQUEST) &&
	       arp->target != arp->sender;
}

/* With one option or none, and from an address that can be answered, which leaves out DAD. */
INLINE bool read_solicitation(struct __sk_buff *skb, struct trip *t, struct neighbor_packet *nd)
{
	const __u32 plain_len = offsetof(struct neighbor_packet, option);
	__u32 source;

	if (bpf_skb_load_bytes(skb, t->offset, nd, plain_len) < 0)
		return false;
	t->p.len = sizeof(nd->ip) + bpf_ntohs(nd->ip.payload_len);
	if (t->p.len != plain_len &&
	    (t->p.len != sizeof(*nd) || bpf_skb_load_bytes(skb, t->offset, nd, sizeof(*nd)) < 0 ||
	     nd->option_units != 1))
		return false;
	source = nd->ip.saddr.in6_u.u6_addr32[0];
	return nd->ip.version == 6 && nd->ip.nexthdr == IPPROTO_ICMPV6 &&
	       nd->ip.hop_limit == ND_HOP_LIMIT && nd->type == ND_SOLICITATION && nd->code == 0 &&
	       (source == bpf_htonl(0xfe800000) || is_routable_ipv6(source)) &&
	       neighbor_csum(nd) == 0;
}

INLINE bool is_answered_by_flow(const struct trip *t, const union question *q)
{
	if (t->p.v6)
		return t->flow.ipv6_len && same_ipv6(q->nd.target, t->entry->router6);
	return t->flow.ipv4 && q->arp.sender == t->flow.ipv4 &&
	       same_mac(q->arp.sender_mac, t->flow.mac) &&
	       (q->arp.target == t->entry->router4 || is_routable_ipv4(q->arp.target));
}

/* Whether the trip's offset has a question to answer. It then has the flow of whoever asks. */
INLINE bool must_stand_in(struct __sk_buff *skb, struct trip *t, const struct ethhdr *eth,
			  __u16 type, union question *q)
{
	__u32 link;

	if (daemon_is_answering() || !(eth->h_dest[0] & 1 || is_router_mac(eth->h_dest)))
		return false;
	__builtin_memset(q, 0, sizeof(*q));
	t->p.v6 = type == bpf_htons(ETH_P_IPV6);
	if (t->p.v6 ? !read_solicitation(skb, t, &q->nd)
		    : type != bpf_htons(ETH_P_ARP) || !read_request(skb, t, &q->arp))
		return false;
	link = chain_first(t->tables, CHAIN_MAC, dp_hash_mac(t->tables, eth->h_source));
	for (int step = 0; step < CHAIN_STEPS && link; step++)
		if (take_linked(t, &link, CHAIN_MAC) && same_mac(t->flow.mac, eth->h_source) &&
		    is_answered_by_flow(t, q))
			return is_live(t);
	return false;
}

INLINE void make_reply(const struct trip *t, struct arp_body *arp)
{
	*arp = (struct arp_body){ arp->formats, bpf_htonl(ARP_REPLY), .sender = arp->target,
				  .target = t->flow.ipv4 };
	put_router_mac(arp->sender_mac);
	__builtin_memcpy(arp->target_mac, t->flow.mac, ETH_ALEN);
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

/* Writes the answer over the question, whose Ethernet header is at `frame`. A VLAN tag stays. */
INLINE bool put_answer(struct __sk_buff *skb, const struct trip *t, __u32 frame, union question *q)
{
	__u32 len = t->p.v6 ? sizeof(q->nd) : sizeof(q->arp);
	struct ethhdr *eth;

	if (t->p.v6)
		make_advertisement(&q->nd);
	else
		make_reply(t, &q->arp);
	if (bpf_skb_change_tail(skb, t->offset + len, 0) < 0 ||
	    bpf_skb_store_bytes(skb, t->offset, q, len, 0) < 0)
		return false;
	eth = header_at(skb, frame, ETH_HLEN);
	if (eth)
		put_station_macs(t, eth);
	return eth;
}
