/*
 * Reading and editing the inner packet in eBPF. user/inner.c does the same for every packet, and
 * this only for the plain ones: whatever it is unsure of, it leaves to the daemon.
 */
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

#include "lib/tunnel/maps.h"

/* The bit fields of the headers above follow <asm/byteorder.h>, which must be the target's. */
#if defined(__BIG_ENDIAN_BITFIELD) != (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__)
#error "the kernel's headers are for a machine of the other byte order"
#endif

#define INLINE static __always_inline
/*
 * The verifier goes through inlined code once for each way that leads to it, but through a global
 * function only once. None takes the packet, as that would need a kernel with BTF.
 */
#define GLOBAL __attribute__((noinline))
#define FAMILY_IPV6 10 /* AF_INET6, which the kernel's headers do not export */

#define IP4_PLAIN_FIRST_BYTE 0x45 /* version 4, and no options */
#define IP4_DONT_FRAGMENT 0x4000
#define IP4_FRAGMENT_BITS 0x3fff /* More Fragments, and the offset */
#define IP6_ECN_SHIFT 4		 /* in the header's second byte */
#define ADDRESS_PAIR_LEN 32	 /* an IPv6 source and destination, which are copied together */

enum { ECN_NOT_ECT, ECN_ECT1, ECN_ECT0, ECN_CE, ECN_MASK = 3 };
enum { ND_FIRST_TYPE = 133, ND_LAST_TYPE = 137 };
enum {
	DHCP4_SERVER_PORT = 67,
	DHCP4_CLIENT_PORT = 68,
	DHCP6_CLIENT_PORT = 546,
	DHCP6_SERVER_PORT = 547
};

#define TCP_OPTION_MSS 2
#define TCP_OPTION_MSS_LEN 4
#define L4_PEEK_LEN 4	/* enough for both ports, or for an ICMP type */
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

/* Or the compiler may load it by a pointer that it has chosen, which the verifier refuses. */
INLINE __u32 gso_size_of(const struct __sk_buff *skb)
{
	return (__u32)(__u64)PACKET_POINTER(skb, gso_size);
}

/*
 * Returns its argument, but the verifier no longer knows the number, as it follows none through an
 * unaligned byte of the stack. It then checks the code that follows once, and not once for each
 * value, which shortens every start of the daemon.
 */
INLINE __u8 as_unknown(__u8 value)
{
	volatile __u8 slot[2] __attribute__((aligned(8)));

	slot[1] = value;
	return slot[1];
}

/* The `len` bytes at `offset`, or NULL. Any helper that changes the packet ends their validity. */
INLINE void *header_at(const struct __sk_buff *skb, __u32 offset, __u32 len)
{
	__u64 bounded = (__u8)offset;
	void *at;

	/* The compiler may know the range, and drop the cast that shows it to the verifier. */
	if (!__builtin_constant_p(offset))
		__asm__ volatile("%0 &= 0xff" : "+r"(bounded));
	at = PACKET_POINTER(skb, data) + bounded;
	if (offset > HEADERS_MAX || at + len > PACKET_POINTER(skb, data_end))
		return NULL;
	return at;
}

/* A GSO packet has its headers at hand, and pulling more would copy from its pages. */
INLINE void pull_headers(struct __sk_buff *skb)
{
	__u32 wanted = skb->len < HEADERS_MAX ? skb->len : HEADERS_MAX;

	if (!gso_size_of(skb) && !header_at(skb, 0, wanted))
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
	__u32 src[4]; /* An IPv4 address is the first word. */
	__u32 dst[4];
	__u32 len;
	__u32 wire_len;	   /* of one segment, if it is a GSO packet */
	__u32 headers_len; /* IP, and TCP if that follows */
	__u16 mss;	   /* that a SYN offers; 0 in any other packet */
	__u8 v6;
	__u8 ecn;
	__u8 dscp; /* for an outer header; it is never written to the packet itself */
	__u8 hop_limit;
	__u8 proto;
};

/* Turns a sum of 16-bit words into an Internet checksum. */
INLINE __u16 fold(__u32 sum)
{
	sum = (sum & 0xffff) + (sum >> 16);
	return (__u16) ~(sum + (sum >> 16));
}

/* The same for a sum of up to 256 32-bit words. */
INLINE __u16 fold_wide(__u64 sum)
{
	/* Bit 24 weighs as much as bit 8 in a one's complement sum, so this loses nothing. */
	return fold((__u32)(sum & 0xffffff) + (__u32)((sum >> 24) << 8));
}

/* To UDP, 0 means that there is no checksum. All ones is the same sum. */
INLINE __u16 as_udp_checksum(__u16 csum)
{
	return csum ? csum : 0xffff;
}

/* Of a header without options. It is 0 if the header's own checksum is right. */
INLINE __u16 ipv4_csum(const struct iphdr *ip)
{
	const __u32 *word = (const __u32 *)ip;

	return fold_wide((__u64)word[0] + word[1] + word[2] + word[3] + word[4]);
}

/* No options, no fragment, and a right checksum. */
INLINE bool is_plain_ipv4(const struct iphdr *ip)
{
	return *(const __u8 *)ip == IP4_PLAIN_FIRST_BYTE &&
	       !(ip->frag_off & bpf_htons(IP4_FRAGMENT_BITS)) && ipv4_csum(ip) == 0;
}

/* All but 0/8, loopback, multicast and above, and link-local 169.254/16. */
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

INLINE bool read_tcp(struct __sk_buff *skb, __u32 offset, struct inner *packet)
{
	struct tcphdr *tcp = header_at(skb, offset, sizeof(*tcp));
	__u8 *option;

	if (!tcp)
		return false;
	packet->headers_len += tcp->doff * 4;
	if (!tcp->syn)
		return true;
	/* Every common stack puts the MSS first. */
	option = header_at(skb, offset + sizeof(*tcp), TCP_OPTION_MSS_LEN);
	if (!option || tcp->doff < (sizeof(*tcp) + TCP_OPTION_MSS_LEN) / 4 ||
	    packet->len < packet->headers_len)
		return false;
	if (option[0] != TCP_OPTION_MSS || option[1] != TCP_OPTION_MSS_LEN)
		return false;
	packet->mss = option[2] << 8 | option[3];
	return true;
}

INLINE bool is_nd(__u8 icmp_type)
{
	return icmp_type >= ND_FIRST_TYPE && icmp_type <= ND_LAST_TYPE;
}

/* False for DHCP, ND and extension headers, and for GSO packets other than TCP. */
INLINE bool read_transport(struct __sk_buff *skb, __u32 offset, __u8 proto, struct inner *packet)
{
	__u8 *l4 = header_at(skb, offset, L4_PEEK_LEN);
	__u16 port;

	if (proto == IPPROTO_TCP)
		return read_tcp(skb, offset, packet);
	if (!l4 || gso_size_of(skb))
		return false;
	port = l4[2] << 8 | l4[3];
	if (proto == IPPROTO_UDP)
		return port != DHCP4_SERVER_PORT && port != DHCP4_CLIENT_PORT &&
		       port != DHCP6_CLIENT_PORT && port != DHCP6_SERVER_PORT;
	if (proto == IPPROTO_ICMPV6)
		return !is_nd(l4[0]);
	return proto != IPPROTO_HOPOPTS && proto != IPPROTO_ROUTING && proto != IPPROTO_FRAGMENT &&
	       proto != IPPROTO_DSTOPTS;
}

/* False for anything but plain unicast data. `type` is the EtherType, in network byte order. */
INLINE bool read_inner(struct __sk_buff *skb, __u32 offset, __u16 type, struct inner *packet)
{
	__u32 size;
	__u8 proto;

	packet->mss = 0;
	packet->v6 = type == bpf_htons(ETH_P_IPV6);
	if (packet->v6) {
		struct ipv6hdr *ip = header_at(skb, offset, sizeof(*ip));

		if (!ip || ip->version != 6)
			return false;
		__builtin_memcpy(packet->src, &ip->saddr, ADDRESS_PAIR_LEN);
		packet->len = sizeof(*ip) + bpf_ntohs(ip->payload_len);
		packet->headers_len = sizeof(*ip);
		packet->ecn = (ip->flow_lbl[0] >> IP6_ECN_SHIFT) & ECN_MASK;
		packet->dscp = (__u8)(ip->priority << 4 | ip->flow_lbl[0] >> 4) >> DP_DSCP_SHIFT;
		packet->hop_limit = ip->hop_limit;
		proto = ip->nexthdr;
		if (!is_routable_ipv6(packet->src[0]) || !is_routable_ipv6(packet->dst[0]))
			return false;
	} else {
		struct iphdr *ip = header_at(skb, offset, sizeof(*ip));

		if (!ip || type != bpf_htons(ETH_P_IP) || !is_plain_ipv4(ip))
			return false;
		packet->src[0] = ip->saddr;
		packet->dst[0] = ip->daddr;
		packet->len = bpf_ntohs(ip->tot_len);
		packet->headers_len = sizeof(*ip);
		packet->ecn = ip->tos & ECN_MASK;
		packet->dscp = ip->tos >> DP_DSCP_SHIFT;
		packet->hop_limit = ip->ttl;
		proto = ip->protocol;
		if (!is_routable_ipv4(packet->src[0]) || !is_routable_ipv4(packet->dst[0]))
			return false;
	}
	if (packet->len < packet->headers_len + L4_PEEK_LEN || offset + packet->len > skb->len)
		return false;
	if (!read_transport(skb, offset + packet->headers_len, proto, packet))
		return false;
	packet->proto = proto;
	size = gso_size_of(skb);
	packet->wire_len = size ? packet->headers_len + size : packet->len;
	return true;
}

/* ND, or DHCP for a server, as clients usually send them. The IP header is at `offset`. */
INLINE bool is_control_ip(const struct __sk_buff *skb, __u32 offset, bool v6)
{
	__u32 ip_len = v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
	const __u8 *ip = header_at(skb, offset, sizeof(struct iphdr));
	const __u8 *l4 = header_at(skb, offset + ip_len, L4_PEEK_LEN);
	__u8 proto;

	if (!ip || !l4)
		return true;
	proto = v6 ? ip[offsetof(struct ipv6hdr, nexthdr)] : ip[offsetof(struct iphdr, protocol)];
	if (proto == IPPROTO_ICMPV6)
		return is_nd(l4[0]);
	if (proto != IPPROTO_UDP)
		return false;
	return (l4[2] << 8 | l4[3]) == (v6 ? DHCP6_SERVER_PORT : DHCP4_SERVER_PORT);
}

/* The same or ARP, in a frame. */
INLINE bool is_control(const struct __sk_buff *skb)
{
	return skb->protocol == bpf_htons(ETH_P_ARP) ||
	       is_control_ip(skb, ETH_HLEN, skb->protocol == bpf_htons(ETH_P_IPV6));
}

/* A broadcast XID between null SAPs. This must agree with the daemon's frame_is_l2_update(). */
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

/* RFC 6040 4.2. False if the packet cannot take the mark. The daemon then drops and counts it. */
INLINE bool take_congestion_mark(struct inner *packet, __u8 outer_ecn)
{
	if (outer_ecn == ECN_CE && packet->ecn == ECN_NOT_ECT)
		return false;
	if (outer_ecn == ECN_CE || (outer_ecn == ECN_ECT1 && packet->ecn == ECN_ECT0))
		packet->ecn = outer_ecn;
	return true;
}

/* The traffic class of a tunnel's header around the packet (RFC 6040 4.1). */
INLINE __u8 outer_class(const struct inner *packet)
{
	return packet->dscp << DP_DSCP_SHIFT | packet->ecn;
}

/* Takes `hops` off the hop limit, writes the ECN bits, and lowers the MSS to fit `mtu`. */
INLINE void edit_inner(struct __sk_buff *skb, __u32 offset, const struct inner *packet, __u8 hops,
		       __u32 mtu)
{
	__u32 tcp = offset + (packet->v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
	__u16 mss = mtu - (tcp - offset) - sizeof(struct tcphdr);

	if (packet->v6) {
		struct ipv6hdr *ip = header_at(skb, offset, sizeof(*ip));

		if (!ip)
			return;
		ip->hop_limit -= hops;
		ip->flow_lbl[0] = (ip->flow_lbl[0] & ~(ECN_MASK << IP6_ECN_SHIFT)) |
				  packet->ecn << IP6_ECN_SHIFT;
	} else {
		struct iphdr *ip = header_at(skb, offset, sizeof(*ip));

		if (!ip)
			return;
		ip->ttl -= hops;
		ip->tos = (ip->tos & ~ECN_MASK) | packet->ecn;
		ip->check = 0;
		ip->check = ipv4_csum(ip);
	}
	if (packet->mss <= mss)
		return;
	mss = bpf_htons(mss);
	bpf_l4_csum_replace(skb, tcp + offsetof(struct tcphdr, check), bpf_htons(packet->mss), mss,
			    sizeof(mss));
	/* The value follows the option's kind and length. */
	bpf_skb_store_bytes(skb, tcp + sizeof(struct tcphdr) + 2, &mss, sizeof(mss), 0);
}
