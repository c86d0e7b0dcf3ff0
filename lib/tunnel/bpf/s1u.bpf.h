/*
 * A Serving GW's data, which leaves one tunnel and enters another: GTP-U from an eNodeB becomes
 * keyed GRE to the peer, and the reverse.
 *
 * A single packet has its headers replaced. A merged one also carries a note of its tunnel, by
 * which it will be cut up, and only a kernel with the BPF_F_ADJ_ROOM_DECAP_L4 flags can change
 * that. Elsewhere, and where a short last segment would get a wrong GTP header, the packet takes
 * the detour of detour.bpf.h bare, with no tunnel's headers. The old note makes the kernel cut it
 * up there, and each segment then gets headers of its own.
 */
#pragma once

#include "lib/tunnel/bpf/flood.bpf.h"
#include "lib/tunnel/bpf/neigh_responder.bpf.h"
#include "lib/tunnel/bpf/qos.bpf.h"
#include "lib/tunnel/bpf/tunnel.bpf.h"

/* BPF_F_ADJ_ROOM_DECAP_L4_GRE and _UDP, which older kernels' headers lack */
#define FORGET_GRE (1ULL << 9)
#define FORGET_UDP (1ULL << 10)

#define LOCAL_UNICAST 0x02 /* as a MAC's first byte */

/* Where a bare packet is going. It stands in place of both MACs, which each segment inherits. */
struct label {
	__u8 first; /* LOCAL_UNICAST, so that the host takes the frame for another's */
	__u8 encap;
	__u16 hop;
	__u32 key;
	__u8 dscp;
	__u8 unused[3];
};

GLOBAL int is_in_range(const struct address_range *range, const struct outer *outer)
{
	__u32 differs = 0;

	if (!range || !outer)
		return false;
#pragma unroll
	for (__u32 i = 0; i < 4; i++) {
		__u64 word = bpf_ntohl(range->address[i] ^ outer->src[i]);
		__u32 len = range->len;

		if (len >= 32 * (i + 1))
			differs |= word;
		else if (len > 32 * i)
			differs |= word >> (32 * (i + 1) - len);
	}
	return !differs;
}

/* Whether the packet is to this S1-U port's address, from one of its sources. */
GLOBAL int is_from_an_enb(__u32 port, const struct outer *outer)
{
	const struct dp_tables *tables = array_at(&tables_v1, 0);
	const struct s1u_ends *ends;
	__u64 id = port;

	if (!tables || !outer)
		return false;
	ends = &tables->ports[id % DP_PORTS_MAX].s1u;
	if ((ends->family == FAMILY_IPV6) != outer->v6 || !same_ipv6(ends->local, outer->dst))
		return false;
#pragma unroll
	for (__u32 i = 0; i < DP_SOURCES_MAX; i++) {
		if (i == ends->source_count)
			break;
		if (is_in_range(&ends->sources[i], outer))
			return true;
	}
	return false;
}

/* This and the next are eBPF's side of order.h. */
GLOBAL int note_left_to_daemon(__u32 key)
{
	struct flow_extra *extra = array_at(&flow_extras_v1, key % DP_FLOWS_MAX);

	if (extra && daemon_is_answering())
		__sync_fetch_and_add(&extra->in_daemon, 1);
	return 0;
}

INLINE bool would_overtake(const struct pkt_ctx *ctx)
{
	const struct flow_extra *extra;

	if (!order_is_kept(&ctx->flow, bpf_ktime_get_coarse_ns()))
		return false;
	extra = array_at(&flow_extras_v1, ctx->flow.rx_key % DP_FLOWS_MAX);
	return extra && *(const volatile __u32 *)&extra->in_daemon && daemon_is_answering();
}

/* Whether a packet that read_inner() has refused is one that the daemon will not forward either. */
INLINE bool is_for_the_link(const struct __sk_buff *skb, const struct pkt_ctx *ctx)
{
	const struct ipv6hdr *ip6 = header_at(skb, ctx->offset, sizeof(*ip6));
	const struct iphdr *ip4 = header_at(skb, ctx->offset, sizeof(*ip4));

	if (is_control_ip(skb, ctx->offset, ctx->packet.v6))
		return true;
	if (ctx->packet.v6)
		return !ip6 || !is_routable_ipv6(ip6->saddr.in6_u.u6_addr32[0]) ||
		       !is_routable_ipv6(ip6->daddr.in6_u.u6_addr32[0]);
	return !ip4 || !is_routable_ipv4(ip4->saddr) || !is_routable_ipv4(ip4->daddr);
}

/* For a UE's packet that is not plain data. As on an access, only control traffic has a limit. */
INLINE int hand_up_from_ue(const struct __sk_buff *skb, const struct pkt_ctx *ctx)
{
	if (!is_for_the_link(skb, ctx) || !exceeds(ctx->tables, &ctx->entry->control))
		return NOT_FORWARDED;
	count(DP_drop_flood, 1);
	return TC_ACT_SHOT;
}

/* The way that one packet takes from tunnel to tunnel. */
struct relay {
	__u32 mtu; /* for the MSS */
	__u16 hop;
	bool up;
	bool awaits_offload; /* of the outer UDP checksum that it came with */
};

/*
 * Loads the hop, and makes the context's copy of the flow describe the tunnel to it. False unless
 * the packet can go there as it is.
 */
INLINE bool plan_relay(const struct __sk_buff *skb, struct pkt_ctx *ctx, struct relay *relay)
{
	relay->mtu = flow_mtu(ctx);
	relay->hop = ctx->flow.peer;
	if (!relay->up) {
		if (!ctx->flow.ap || ctx->packet.wire_len > port_of(ctx)->mtu ||
		    would_overtake(ctx))
			return false;
		relay->hop = ctx->flow.ap;
		ctx->flow.encap = DP_GTP;
		ctx->flow.tx_key = ctx->flow.enb_teid;
	}
	forget_numbers(ctx);
	if (ctx->packet.hop_limit <= 1 || !load_hop(ctx, relay->hop) || !fits_hop(ctx))
		return false;
	if (gso_size_of(skb))
		return detour_is_open();
	return !is_gtp(ctx) || fits_gtpu(skb, ctx);
}

/* The two directions have different lanes, since neither need wait for the other. */
INLINE __u32 lane_of(const struct pkt_ctx *ctx, bool up)
{
	return (ctx->flow.rx_key + up * (DP_DETOUR_LANES / 2)) % DP_DETOUR_LANES;
}

INLINE bool needs_detour(const struct __sk_buff *skb, const struct pkt_ctx *ctx, bool up)
{
	const struct dp_detour *detour = the_detour();

	if (ctx->packet.proto != IPPROTO_TCP || !detour || !detour->ifindex)
		return false;
	return detour->awaited[lane_of(ctx, up)] || (!up && has_short_tail(skb, &ctx->packet));
}

/* The packet must have lost its tunnel's headers. */
INLINE int send_bare(struct __sk_buff *skb, const struct pkt_ctx *ctx, const struct relay *relay)
{
	struct ethhdr *eth = header_at(skb, 0, ETH_HLEN);
	struct dp_detour *detour = the_detour();
	__u32 lane = lane_of(ctx, relay->up);

	if (!eth || !detour)
		return drop_failed();
	*(struct label *)eth = (struct label){ .first = LOCAL_UNICAST,
					       .encap = ctx->flow.encap,
					       .hop = relay->hop,
					       .key = ctx->flow.tx_key,
					       .dscp = ctx->packet.dscp };
	eth->h_proto = inner_type(ctx);
	detour->awaited[lane] = end_of_tcp(skb, ETH_HLEN, &ctx->packet);
	skb->mark = detour->tag << DP_DETOUR_TAG_SHIFT | MARK_IS_BARE | lane;
	return (int)bpf_redirect(detour->ifindex, 0);
}

/* Makes the old headers as long as the new, or adds those to a bare segment. */
INLINE bool resize_for_hop(struct __sk_buff *skb, struct pkt_ctx *ctx)
{
	return resize(skb, ctx, as_unknown(ETH_HLEN + outer_len(&ctx->hop) + tunnel_len(ctx)),
		      ctx->hop.family == FAMILY_IPV6);
}

/*
 * make_room() takes the packet's transport header for the inner one, and a NIC cuts the packet up
 * by that. After a virtual link it is still where the old tunnel's header was. Only entering a
 * tunnel moves it, so the packet enters one that has no headers, and leaves that again.
 */
INLINE bool find_transport_header(struct __sk_buff *skb, struct pkt_ctx *ctx)
{
	const __u32 any_len = sizeof(struct ipv6hdr) + sizeof(struct gre_header);
	__u64 family_flag =
		ctx->packet.v6 ? BPF_F_ADJ_ROOM_ENCAP_L3_IPV6 : BPF_F_ADJ_ROOM_ENCAP_L3_IPV4;

	return adjust_room(skb, 0, BPF_F_ADJ_ROOM_ENCAP_L4_GRE | family_flag) &&
	       adjust_room(skb, (__s32)any_len, 0) && adjust_room(skb, -(__s32)any_len, FORGET_GRE);
}

enum room { ROOM_FAILED, ROOM_MADE, ROOM_IS_BARE };

/* Takes the old tunnel's headers off, and makes room for the new unless the detour must do that. */
INLINE enum room change_tunnel(struct __sk_buff *skb, struct pkt_ctx *ctx,
			       const struct relay *relay)
{
	bool is_bare = needs_detour(skb, ctx, relay->up);

	if (!is_bare && !gso_size_of(skb)) {
		/* As in send_to_access_point(), only this makes the kernel forget that offload. */
		if (relay->awaits_offload && !resize(skb, ctx, ETH_HLEN, false))
			return ROOM_FAILED;
		return resize_for_hop(skb, ctx) ? ROOM_MADE : ROOM_FAILED;
	}
	if (!is_bare &&
	    resize_with(skb, ctx, ETH_HLEN, ctx->packet.v6, relay->up ? FORGET_UDP : FORGET_GRE))
		return find_transport_header(skb, ctx) && make_room(skb, ctx) ? ROOM_MADE
									      : ROOM_FAILED;
	return resize(skb, ctx, ETH_HLEN, ctx->packet.v6) ? ROOM_IS_BARE : ROOM_FAILED;
}

/* For plain data that has come in one of the flow's two tunnels. Returns the verdict. */
INLINE int relay_packet(struct __sk_buff *skb, struct pkt_ctx *ctx, struct relay *relay)
{
	enum room room;

	if (!flow_has(ctx, relay->up ? ctx->packet.src : ctx->packet.dst)) {
		count(DP_drop_wrong_address, 1);
		return TC_ACT_SHOT;
	}
	if (!plan_relay(skb, ctx, relay))
		return NOT_FORWARDED;
	if (!apply_qos(skb, ctx, relay->up))
		return TC_ACT_SHOT;
	forget_numbers(ctx);
	edit_inner(skb, ctx->offset, &ctx->packet, 1, relay->mtu);
	account(skb, ctx, relay->up);
	forget_numbers(ctx);
	room = as_unknown(change_tunnel(skb, ctx, relay));
	forget_numbers(ctx);
	if (room == ROOM_IS_BARE)
		return send_bare(skb, ctx, relay);
	if (room == ROOM_FAILED || !put_tunnel(skb, ctx, false))
		return drop_failed();
	return (int)bpf_redirect(ctx->hop.ifindex, 0);
}

/* Gives a bare segment on the detour the headers that its label asks for. It loads the hop. */
INLINE bool wrap_bare_segment(struct __sk_buff *skb, struct pkt_ctx *ctx)
{
	const struct label *label = header_at(skb, 0, sizeof(*label));

	if (!label || !read_inner(skb, ETH_HLEN, skb->protocol, &ctx->packet) ||
	    !load_hop(ctx, label->hop))
		return false;
	ctx->flow.encap = label->encap;
	ctx->flow.tx_key = label->key;
	ctx->packet.dscp = label->dscp;
	ctx->offset = ETH_HLEN;
	forget_numbers(ctx);
	/* A change from IPv6 would take bytes of the inner packet, so the room is made first. */
	if (ctx->packet.v6 && ctx->hop.family != FAMILY_IPV6 &&
	    !resize(skb, ctx, ETH_HLEN + sizeof(struct ipv6hdr), true))
		return false;
	return resize_for_hop(skb, ctx) && put_tunnel(skb, ctx, true);
}
