/*
 * Merged TCP packets on their way into a GTP-U tunnel.
 *
 * Segmentation copies the GTP header to each segment as it is. That is right if all segments have
 * one size, and such a packet goes straight out. But where the last is shorter, its length field
 * and its UDP checksum would be wrong, and no tc program runs after a link's segmentation. Nor can
 * a program cut the tail off a packet and leave it merged.
 *
 * So that packet takes a detour. The loopback interface has no offload for tunnels, so the kernel
 * cuts up what is sent there. from_loopback gets each segment, mends the last, and sends them on.
 * S1-U uses the same way, but puts the headers on afterwards: see s1u.bpf.h.
 *
 * Should that program be missing, the host discards them, as they are for another's MAC.
 */
#pragma once

#include <linux/if_packet.h>

#include "lib/tunnel/bpf/gtpu.bpf.h"

#define MARK_PEER_SHIFT 8	/* Above it in the mark is the tag, and below it the lane. */
#define MARK_IS_BARE (1U << 30) /* see s1u.bpf.h; no tag has this bit */

INLINE struct dp_detour *the_detour(void)
{
	struct dp_gtp *gtp = array_at(&gtp_v1, 0);

	return gtp ? &gtp->detour : NULL;
}

INLINE bool has_short_tail(const struct __sk_buff *skb, const struct inner *packet)
{
	__u32 size = gso_size_of(skb);

	return size && (packet->len - packet->headers_len) % size != 0;
}

INLINE bool detour_is_open(void)
{
	const struct dp_detour *detour = the_detour();

	return detour && detour->ifindex;
}

/* What a TCP packet and its last segment have in common: where their data ends. It is never 0. */
INLINE __u32 end_of_tcp(const struct __sk_buff *skb, __u32 offset, const struct inner *packet)
{
	const struct tcphdr *tcp =
		header_at(skb, as_unknown(offset + inner_ip_len(packet)), sizeof(*tcp));
	__u32 sequence = tcp ? bpf_ntohl(tcp->seq) : 0;

	return (sequence + packet->len - packet->headers_len) | 1;
}

/*
 * The interface to send a finished G-PDU to. While one packet is on the detour, the flow's later
 * ones follow it, or they would overtake it. If it is lost there, the next one ends the wait.
 */
INLINE __u32 way_to_gtp_peer(struct __sk_buff *skb, const struct pkt_ctx *ctx)
{
	struct dp_detour *detour = the_detour();
	__u32 lane = ctx->flow.rx_key % DP_DETOUR_LANES;
	__u32 loopback;

	if (!detour || ctx->packet.proto != IPPROTO_TCP)
		return ctx->hop.ifindex;
	loopback = *(volatile __u32 *)&detour->ifindex;
	if (!has_short_tail(skb, &ctx->packet) && !(loopback && detour->awaited[lane]))
		return ctx->hop.ifindex;
	detour->awaited[lane] = end_of_tcp(skb, ctx->offset, &ctx->packet);
	skb->mark = detour->tag << DP_DETOUR_TAG_SHIFT | ctx->flow.peer << MARK_PEER_SHIFT | lane;
	return loopback;
}

/*
 * The checksum was made for a full segment. The length counts in the pseudo-header and in the GTP
 * and UDP headers. Inside, it counts in an IPv6 header but not in an IPv4 one, whose checksum makes
 * up for it, and in either case TCP's checksum takes it off once.
 */
INLINE void mend_segment(struct gtpu_headers *gtpu, const struct inner *packet)
{
	__u32 missing = bpf_ntohs(gtpu->len) - packet->len;
	__u32 times = packet->v6 ? 3 : 2;

	gtpu->len = bpf_htons(packet->len);
	if (gtpu->udp.check) {
		__u32 check = bpf_ntohs(gtpu->udp.check) + times * missing;

		gtpu->udp.check = as_udp_checksum(bpf_htons((__u16)~fold(check)));
	}
}

INLINE bool is_on_detour(const struct __sk_buff *skb)
{
	const struct dp_detour *detour = the_detour();

	return skb->pkt_type == PACKET_OTHERHOST && detour &&
	       (skb->mark & ~MARK_IS_BARE) >> DP_DETOUR_TAG_SHIFT == detour->tag;
}

/* Sends on a packet that has all its headers. Returns the verdict of from_loopback. */
INLINE int leave_detour(struct __sk_buff *skb, const struct pkt_ctx *ctx)
{
	struct dp_detour *detour = the_detour();
	__u32 *awaited;

	if (!detour)
		return drop_failed();
	awaited = &detour->awaited[skb->mark % DP_DETOUR_LANES];
	if (*awaited == end_of_tcp(skb, ctx->offset, &ctx->packet))
		*awaited = 0;
	skb->mark = 0;
	return (int)bpf_redirect(ctx->hop.ifindex, 0);
}

/* For a G-PDU on the detour. It loads the hop. */
INLINE bool mend_g_pdu(struct __sk_buff *skb, struct pkt_ctx *ctx)
{
	__u32 ip_len = skb->protocol == bpf_htons(ETH_P_IPV6) ? sizeof(struct ipv6hdr)
							      : sizeof(struct iphdr);
	struct gtpu_headers *gtpu;

	ctx->offset = ETH_HLEN + ip_len + sizeof(*gtpu);
	if (!read_inner(skb, ctx->offset, type_by_version(skb, ctx), &ctx->packet))
		return false;
	gtpu = header_at(skb, ETH_HLEN + ip_len, sizeof(*gtpu));
	if (!gtpu || !load_hop(ctx, (skb->mark >> MARK_PEER_SHIFT) % DP_PEERS_MAX))
		return false;
	mend_segment(gtpu, &ctx->packet);
	return true;
}
