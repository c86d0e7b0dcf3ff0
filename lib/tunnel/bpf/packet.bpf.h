/* Reading and editing the inner packet, for forward.bpf.c. The twin of user/inner.c. */
#pragma once

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/tcp.h>
#include <linux/udp.h>
#include <stdbool.h>
#include <stddef.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

/* The bit fields of the headers above follow <asm/byteorder.h>, which must be the target's. */
#if defined(__BIG_ENDIAN_BITFIELD) != (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__)
#error "the kernel's headers are for a machine of the other byte order"
#endif

#define INLINE static __always_inline
#define FAMILY_IPV6 10
#define ECN_MASK 3
#define ECN_CE 3
#define HEADERS_MAX 160 /* through the first TCP option, in the deepest encapsulation */

/* In assembly, or the compiler may keep a 32-bit copy that the verifier takes for a number. */
#define PACKET_POINTER(skb, field)                                                    \
	({                                                                            \
		void *pointer_;                                                       \
		__asm__ volatile("%0 = *(u32 *)(%1 + %2)"                             \
				 : "=r"(pointer_)                                     \
				 : "r"(skb), "i"(offsetof(struct __sk_buff, field))); \
		pointer_;                                                             \
	})

INLINE void *header_at(const struct __sk_buff *skb, __u32 offset, __u32 len)
{
	void *at = PACKET_POINTER(skb, data) + offset;

	return offset > HEADERS_MAX || at + len > PACKET_POINTER(skb, data_end) ? NULL : at;
}

/* A GSO packet has its headers at hand, and pulling more would copy from its pages. */
INLINE void pull_headers(struct __sk_buff *skb)
{
	__u32 wanted = skb->len < HEADERS_MAX ? skb->len : HEADERS_MAX;

	if (!skb->gso_size && !header_at(skb, 0, wanted))
		bpf_skb_pull_data(skb, wanted);
}

INLINE bool same_mac(const __u8 *a, const __u8 *b)
{
	return *(const __u16 *)a == *(const __u16 *)b &&
	       *(const __u16 *)(a + 2) == *(const __u16 *)(b + 2) &&
	       *(const __u16 *)(a + 4) == *(const __u16 *)(b + 4);
}

INLINE bool same_ipv6(const __u32 *a, const __u32 *b)
{
	return !((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]) | (a[3] ^ b[3]));
}

struct inner {
	__u32 src[4], dst[4];
	__u32 len, wire_len, headers_len;
	__u16 mss; /* that a SYN offers; 0 in any other packet */
	__u8 v6, ecn, hops;
};

INLINE __u16 fold(__u32 sum)
{
	sum = (sum & 0xffff) + (sum >> 16);
	return (__u16) ~(sum + (sum >> 16));
}

INLINE __u16 ipv4_csum(const struct iphdr *ip)
{
	const __u32 *word = (const __u32 *)ip;
	__u64 sum = (__u64)word[0] + word[1] + word[2] + word[3] + word[4];

	return fold((__u32)(sum & 0xffffff) + (__u32)((sum >> 24) << 8));
}

INLINE bool is_routable_ipv4(__u32 address)
{
	__u32 top = bpf_ntohl(address) >> 16;

	return top >> 8 != 0 && top >> 8 != 127 && top >> 8 < 224 && top != 0xa9fe;
}

/* Global unicast and unique local addresses; the daemon judges the rest. */
INLINE bool is_routable_ipv6(__u32 first_word)
{
	__u32 top = bpf_ntohl(first_word) >> 24;

	return top >= 0x20 && top < 0xfe;
}

INLINE bool read_tcp(struct __sk_buff *skb, __u32 offset, struct inner *p)
{
	struct tcphdr *tcp = header_at(skb, offset, sizeof(*tcp));
	__u8 *option;

	if (!tcp)
		return false;
	p->headers_len += tcp->doff * 4;
	if (!tcp->syn)
		return true;
	/* Every common stack puts the MSS first. */
	option = header_at(skb, offset + sizeof(*tcp), 4);
	if (!option || tcp->doff < 6 || p->len < p->headers_len || option[0] != 2 || option[1] != 4)
		return false;
	p->mss = option[2] << 8 | option[3];
	return true;
}

INLINE bool is_nd(__u8 icmp_type)
{
	return icmp_type >= 133 && icmp_type <= 137;
}

INLINE bool read_transport(struct __sk_buff *skb, __u32 offset, __u8 proto, struct inner *p)
{
	__u8 *l4 = header_at(skb, offset, 4);
	__u16 port;

	if (proto == IPPROTO_TCP)
		return read_tcp(skb, offset, p);
	if (!l4 || skb->gso_size)
		return false;
	port = l4[2] << 8 | l4[3];
	if (proto == IPPROTO_UDP)
		return port != 67 && port != 68 && port != 546 && port != 547;
	if (proto == IPPROTO_ICMPV6)
		return !is_nd(l4[0]);
	return proto != IPPROTO_HOPOPTS && proto != IPPROTO_ROUTING && proto != IPPROTO_FRAGMENT &&
	       proto != IPPROTO_DSTOPTS;
}

/* False for anything but plain unicast data. */
INLINE bool read_inner(struct __sk_buff *skb, __u32 offset, __u16 type, struct inner *p)
{
	__u8 proto;

	p->mss = 0;
	p->v6 = type == bpf_htons(ETH_P_IPV6);
	if (p->v6) {
		struct ipv6hdr *ip = header_at(skb, offset, sizeof(*ip));

		if (!ip || ip->version != 6)
			return false;
		__builtin_memcpy(p->src, &ip->saddr, 32);
		p->len = sizeof(*ip) + bpf_ntohs(ip->payload_len);
		p->headers_len = sizeof(*ip);
		p->ecn = ip->flow_lbl[0] >> 4 & ECN_MASK;
		p->hops = ip->hop_limit;
		proto = ip->nexthdr;
		if (!is_routable_ipv6(p->src[0]) || !is_routable_ipv6(p->dst[0]))
			return false;
	} else {
		struct iphdr *ip = header_at(skb, offset, sizeof(*ip));

		if (!ip || type != bpf_htons(ETH_P_IP) || *(__u8 *)ip != 0x45 ||
		    ip->frag_off & bpf_htons(0x3fff) || ipv4_csum(ip) != 0)
			return false;
		p->src[0] = ip->saddr;
		p->dst[0] = ip->daddr;
		p->len = bpf_ntohs(ip->tot_len);
		p->headers_len = sizeof(*ip);
		p->ecn = ip->tos & ECN_MASK;
		p->hops = ip->ttl;
		proto = ip->protocol;
		if (!is_routable_ipv4(p->src[0]) || !is_routable_ipv4(p->dst[0]))
			return false;
	}
	if (p->len < p->headers_len + 4 || offset + p->len > skb->len ||
	    !read_transport(skb, offset + p->headers_len, proto, p))
		return false;
	p->wire_len = skb->gso_size ? p->headers_len + skb->gso_size : p->len;
	return true;
}

/* ARP, ND, or DHCP for a server, as clients usually send them. */
INLINE bool is_control(const struct __sk_buff *skb)
{
	bool v6 = skb->protocol == bpf_htons(ETH_P_IPV6);
	const __u8 *ip = header_at(skb, ETH_HLEN, sizeof(struct iphdr));
	const __u8 *l4 =
		header_at(skb, ETH_HLEN + (v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)), 4);
	__u8 proto;

	if (skb->protocol == bpf_htons(ETH_P_ARP) || !ip || !l4)
		return true;
	proto = v6 ? ip[offsetof(struct ipv6hdr, nexthdr)] : ip[offsetof(struct iphdr, protocol)];
	if (proto == IPPROTO_ICMPV6)
		return is_nd(l4[0]);
	return proto == IPPROTO_UDP && (l4[2] << 8 | l4[3]) == (v6 ? 547 : 67);
}

/* The twin of frame_is_l2_update(): a broadcast XID between null SAPs. */
INLINE bool is_l2_update(const struct __sk_buff *skb)
{
	enum { RESPONSE_BIT = 1, XID = 0xaf, POLL_BIT = 0x10 };
	const __u16 broadcast[] = { 0xffff, 0xffff, 0xffff };
	const struct ethhdr *eth = header_at(skb, 0, ETH_HLEN);
	const __u8 *llc = header_at(skb, ETH_HLEN, 3);

	if (!eth || !llc || bpf_ntohs(eth->h_proto) > ETH_DATA_LEN ||
	    !same_mac(eth->h_dest, (const __u8 *)broadcast))
		return false;
	return llc[0] == 0 && (llc[1] & ~RESPONSE_BIT) == 0 && (llc[2] & ~POLL_BIT) == XID;
}

/* Takes `hops` off the hop limit, writes the ECN bits, and lowers the MSS to fit `mtu`. */
INLINE void edit_inner(struct __sk_buff *skb, __u32 offset, const struct inner *p, __u8 hops,
		       __u32 mtu)
{
	__u32 tcp = offset + (p->v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
	__u16 mss = mtu - (tcp - offset) - sizeof(struct tcphdr);

	if (p->v6) {
		struct ipv6hdr *ip = header_at(skb, offset, sizeof(*ip));

		if (!ip)
			return;
		ip->hop_limit -= hops;
		ip->flow_lbl[0] = (ip->flow_lbl[0] & ~(ECN_MASK << 4)) | p->ecn << 4;
	} else {
		struct iphdr *ip = header_at(skb, offset, sizeof(*ip));

		if (!ip)
			return;
		ip->ttl -= hops;
		ip->tos = (ip->tos & ~ECN_MASK) | p->ecn;
		ip->check = 0;
		ip->check = ipv4_csum(ip);
	}
	if (p->mss <= mss)
		return;
	mss = bpf_htons(mss);
	bpf_l4_csum_replace(skb, tcp + offsetof(struct tcphdr, check), bpf_htons(p->mss), mss, 2);
	bpf_skb_store_bytes(skb, tcp + sizeof(struct tcphdr) + 2, &mss, sizeof(mss), 0);
}
