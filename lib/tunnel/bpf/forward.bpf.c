/*
 * The tc programs: a cache in front of user/forward.c. They forward plain data on keyed GRE and on
 * GTP-U, and leave every other packet, unchanged, to the daemon, which then counts, answers or
 * forwards it.
 *
 *   from_access    at the ingress of an access interface, where it is also the host's guard
 *   from_tunnel    at the ingress of an interface that tunnel packets come in on
 *   to_network     at the egress of a PDN-GW's TUN interface
 *   from_loopback  at the ingress of the loopback interface, if GTP-U is in use: see detour.bpf.h
 *
 * All must pass the verifier of Linux 6.1, which tests/interop/test_guest_kernel.py checks.
 */
#include <linux/if_packet.h>

#include "lib/tunnel/bpf/flood.bpf.h"
#include "lib/tunnel/bpf/neigh_responder.bpf.h"
#include "lib/tunnel/bpf/qos.bpf.h"
#include "lib/tunnel/bpf/s1u.bpf.h"
#include "lib/tunnel/bpf/tunnel.bpf.h"

char licence[] SEC("license") = "Dual BSD/GPL";

/* Loads the flow that has the frame's source MAC and the packet's source address. */
INLINE bool find_station(struct pkt_ctx *ctx, const struct ethhdr *eth)
{
	__u32 link = chain_first(ctx->tables, CHAIN_MAC, dp_hash_mac(ctx->tables, eth->h_source));

	if (!is_router_mac(eth->h_dest))
		return false;
	forget_numbers(ctx);
	for (int step = 0; step < CHAIN_STEPS && link; step++)
		if (load_linked_flow(ctx, &link, CHAIN_MAC) &&
		    same_mac(ctx->flow.mac, eth->h_source) && flow_has(ctx, ctx->packet.src))
			return true;
	return false;
}

INLINE bool is_from_its_port(const struct __sk_buff *skb, const struct pkt_ctx *ctx, __u16 vlan)
{
	return ctx->flow.vlan == vlan && port_of(ctx)->ifindex == skb->ifindex;
}

/* Loads the flow of this TUN interface that has the packet's destination address. */
INLINE bool find_destination(struct pkt_ctx *ctx, __u32 ifindex, __u32 hash)
{
	enum dp_chain chain = ctx->packet.v6 ? CHAIN_IPV6 : CHAIN_IPV4;
	__u32 link = chain_first(ctx->tables, chain, hash);

	for (int step = 0; step < CHAIN_STEPS && link; step++)
		if (load_linked_flow(ctx, &link, chain) && flow_has(ctx, ctx->packet.dst) &&
		    port_of(ctx)->ifindex == ifindex)
			return true;
	return false;
}

/*
 * Loads the flow's peer as the hop, and picks the bearer. False unless the packet can go there as
 * it is. Only a gateway sends `up`.
 */
INLINE bool fits_tunnel(struct __sk_buff *skb, struct pkt_ctx *ctx, const bool up)
{
	forget_numbers(ctx);
	if (!is_live(ctx) || !load_hop(ctx, ctx->flow.peer) || !fits_hop(ctx))
		return false;
	return !is_gtp(ctx) || (fits_gtpu(skb, ctx) && choose_bearer(skb, ctx, up));
}

/* There must be room for the headers already. Only a gateway, which sends `up`, is a hop. */
INLINE int send_to_peer(struct __sk_buff *skb, struct pkt_ctx *ctx, const bool up)
{
	__u32 ifindex;

	if (!apply_qos(skb, ctx, up))
		return TC_ACT_SHOT;
	forget_numbers(ctx);
	edit_inner(skb, ctx->offset, &ctx->packet, up ? 1 : 0, flow_mtu(ctx));
	forget_numbers(ctx);
	if (!put_tunnel(skb, ctx, false))
		return drop_failed();
	ifindex = is_gtp(ctx) ? way_to_gtp_peer(skb, ctx) : ctx->hop.ifindex;
	account(skb, ctx, up);
	return (int)bpf_redirect(ifindex, 0);
}

/* Segmentation cannot be told about a change from one tunnel to another, so GSO is left alone. */
INLINE int send_to_access_point(struct __sk_buff *skb, struct pkt_ctx *ctx)
{
	enum { TYPE = 6, TAG_VLAN, TAG_TYPE }; /* 16-bit words of the frame */
	struct ap_key key = ap_key_of(ctx);
	__u32 len = eogre_len(ctx, key);
	struct gre_header *gre;
	__u16 *words;

	if (gso_size_of(skb) || !load_hop(ctx, ctx->flow.ap) ||
	    ctx->packet.len + outer_len(&ctx->hop) + len > ctx->hop.mtu)
		return NOT_FORWARDED;
	if (!apply_qos(skb, ctx, false))
		return TC_ACT_SHOT;
	forget_numbers(ctx);
	/*
	 * A UDP checksum that a sender on this host has left to an offload would be written into
	 * the new headers. The kernel forgets it only when the old ones go. They go as IPv4,
	 * since a later change from IPv6 would take bytes of the inner packet.
	 */
	if (is_gtp(ctx) && !resize(skb, ctx, ETH_HLEN, false))
		return drop_failed();
	if (!resize(skb, ctx, ETH_HLEN + outer_len(&ctx->hop) + len,
		    ctx->hop.family == FAMILY_IPV6))
		return drop_failed();
	gre = header_at(skb, ETH_HLEN + outer_len(&ctx->hop), sizeof(*gre));
	words = header_at(skb, ETH_HLEN + outer_len(&ctx->hop) + gre_len(key),
			  ETH_HLEN + DP_VLAN_TAG_LEN);
	if (!gre || !words ||
	    !put_outer(skb, ctx, IPPROTO_GRE, len + ctx->packet.len, outer_class(&ctx->packet)))
		return drop_failed();
	/* Without a key, the frame begins in that field and overwrites it. */
	*gre = (struct gre_header){ .flags = key.is_used ? GRE_KEYED : 0,
				    .protocol = bpf_htons(ETH_P_TEB),
				    .key = bpf_htonl(key.value) };
	put_station_macs(ctx, words);
	words[TYPE] = ctx->flow.vlan ? bpf_htons(ETH_P_8021Q) : inner_type(ctx);
	if (ctx->flow.vlan) {
		words[TAG_VLAN] = bpf_htons(ctx->flow.vlan);
		words[TAG_TYPE] = inner_type(ctx);
	}
	edit_inner(skb, ctx->offset, &ctx->packet, 1, flow_mtu(ctx));
	account(skb, ctx, false);
	return (int)bpf_redirect(ctx->hop.ifindex, 0);
}

INLINE int send_to_port(struct __sk_buff *skb, struct pkt_ctx *ctx)
{
	const struct port_entry *port = port_of(ctx);
	bool station = port->kind != PORT_NETWORK;
	__u8 hops = station ? 1 : 0; /* In a PDN-GW the host lowers the hop limit. */
	struct ethhdr *eth = NULL;

	if (!flow_has(ctx, station ? ctx->packet.dst : ctx->packet.src))
		return NOT_FORWARDED;
	if (ctx->packet.wire_len > port->mtu || ctx->packet.hop_limit <= hops)
		return NOT_FORWARDED;
	if (ctx->flow.ap)
		return send_to_access_point(skb, ctx);
	if (!port->ifindex)
		return NOT_FORWARDED;
	if (!apply_qos(skb, ctx, !station))
		return TC_ACT_SHOT;
	forget_numbers(ctx);
	if (resize(skb, ctx, ETH_HLEN, ctx->packet.v6))
		eth = header_at(skb, 0, ETH_HLEN);
	if (!eth)
		return drop_failed();
	put_station_macs(ctx, eth);
	eth->h_proto = inner_type(ctx);
	edit_inner(skb, ETH_HLEN, &ctx->packet, hops, flow_mtu(ctx));
	if (!station) {
		account(skb, ctx, true);
		return (int)bpf_redirect(port->ifindex, BPF_F_INGRESS);
	}
	if (ctx->flow.vlan && bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), ctx->flow.vlan) < 0)
		return drop_failed();
	account(skb, ctx, false);
	return (int)bpf_redirect(port->ifindex, 0);
}

GLOBAL int is_served(__u32 ifindex, __u32 vlan)
{
	const struct dp_tables *tables = array_at(&tables_v1, 0);

	if (!tables)
		return false;
		/* Unrolled, because Linux 6.1 refuses some of the ways in which clang lays out a
		 * loop. */
#pragma unroll
	for (int i = 0; i < DP_PORTS_MAX; i++)
		if (tables->ports[i].ifindex == ifindex && port_has_vlan(&tables->ports[i], vlan))
			return true;
	return false;
}

INLINE bool pop_vlan(struct __sk_buff *skb)
{
	return !skb->vlan_present || bpf_skb_vlan_pop(skb) >= 0;
}

/*
 * The host's IP and ARP ignore a frame that is marked as another host's, and the daemon's packet
 * sockets still get it. They would lose its VLAN tag, so the mark carries that.
 */
INLINE int hand_up(struct __sk_buff *skb, struct pkt_ctx *ctx, __u16 vlan)
{
	const struct dp_tables *tables = ctx->tables;
	__u16 type = bpf_ntohs(skb->protocol);
	const struct ethhdr *eth = header_at(skb, 0, ETH_HLEN);
	bool update;
	bool control;
	bool flood;
	struct flow_entry *known;
	union neigh_request request;

	if (!is_served(skb->ifindex, vlan) || is_for_hostapd(type))
		return NOT_FORWARDED;
	update = is_l2_update(skb);
	if (!eth || (type != ETH_P_IP && type != ETH_P_IPV6 && type != ETH_P_ARP && !update)) {
		count(DP_drop_not_for_us, 1);
		return TC_ACT_SHOT;
	}
	known = flow_of_sender(eth->h_source, skb->ifindex, vlan);
	control = update || is_control(skb);
	if (known) /* Its data has no limit, since the daemon forwards what eBPF cannot. */
		flood = control && exceeds(tables, &known->control);
	else
		flood = newcomer_exceeds(tables, eth->h_source, skb->ifindex, vlan, control);
	if (flood) {
		count(DP_drop_flood, 1);
		return TC_ACT_SHOT;
	}
	ctx->offset = ETH_HLEN;
	if (control && known && must_answer(skb, ctx, eth, skb->protocol, &request) &&
	    is_from_its_port(skb, ctx, vlan)) {
		if (!put_answer(skb, ctx, 0, &request))
			return drop_failed();
		return (int)bpf_redirect(skb->ifindex, 0);
	}
	skb->mark = vlan | (known ? 0 : DP_MARK_NEWCOMER);
	if (!pop_vlan(skb) || bpf_skb_change_type(skb, PACKET_OTHERHOST) < 0)
		return TC_ACT_SHOT;
	return TC_ACT_OK;
}

/* Whether this is plain data from a station that has a flow here. If so, that flow is loaded. */
INLINE bool is_uplink_data(struct __sk_buff *skb, struct pkt_ctx *ctx, __u16 vlan)
{
	struct ethhdr *eth = header_at(skb, 0, ETH_HLEN);

	if (!eth || !read_inner(skb, ETH_HLEN, eth->h_proto, &ctx->packet) ||
	    ctx->packet.hop_limit <= 1)
		return false;
	return find_station(ctx, eth) && is_from_its_port(skb, ctx, vlan);
}

SEC("tc")
int from_access(struct __sk_buff *skb)
{
	__u16 vlan = skb->vlan_present ? skb->vlan_tci & DP_VLAN_ID_MASK : 0;
	struct pkt_ctx ctx = { .tables = array_at(&tables_v1, 0), .offset = ETH_HLEN };

	if (!ctx.tables)
		return TC_ACT_SHOT;
	pull_headers(skb);
	/* Everything is inlined, so a second call of hand_up() would double most of the program. */
	if (!is_uplink_data(skb, &ctx, vlan) || !fits_tunnel(skb, &ctx, true) || !pop_vlan(skb) ||
	    !make_room(skb, &ctx))
		return hand_up(skb, &ctx, vlan);
	return send_to_peer(skb, &ctx, true);
}

SEC("tc")
int to_network(struct __sk_buff *skb)
{
	struct pkt_ctx ctx = { .tables = array_at(&tables_v1, 0) };
	bool found;

	pull_headers(skb);
	if (!ctx.tables || !read_inner(skb, 0, skb->protocol, &ctx.packet))
		return NOT_FORWARDED;
	if (ctx.packet.v6) /* The flow has a /64, or else a /128. */
		found = find_destination(&ctx, skb->ifindex,
					 dp_hash_ipv6(ctx.tables, ctx.packet.dst, false)) ||
			find_destination(&ctx, skb->ifindex,
					 dp_hash_ipv6(ctx.tables, ctx.packet.dst, true));
	else
		found = find_destination(&ctx, skb->ifindex,
					 dp_hash(ctx.tables, ctx.packet.dst[0], 0));
	if (!found || !fits_tunnel(skb, &ctx, false) || !make_room(skb, &ctx))
		return NOT_FORWARDED;
	/* A packet on a TUN interface has no Ethernet header. */
	if (bpf_skb_change_head(skb, ETH_HLEN, 0) < 0)
		return drop_failed();
	return send_to_peer(skb, &ctx, false);
}

/* False for anything but a plain IP packet. Leaves the context's offset after its header. */
INLINE bool read_outer(struct __sk_buff *skb, struct pkt_ctx *ctx, struct outer *outer)
{
	struct ipv6hdr *ip6 = header_at(skb, ETH_HLEN, sizeof(*ip6));
	struct iphdr *ip4 = (void *)ip6;

	if (!ip6)
		return false;
	outer->v6 = skb->protocol == bpf_htons(ETH_P_IPV6);
	if (outer->v6) {
		__builtin_memcpy(outer->src, &ip6->saddr, ADDRESS_PAIR_LEN);
		outer->ecn = (ip6->flow_lbl[0] >> IP6_ECN_SHIFT) & ECN_MASK;
		ctx->offset = ETH_HLEN + sizeof(*ip6);
		outer->end = ctx->offset + bpf_ntohs(ip6->payload_len);
		outer->proto = ip6->nexthdr;
		return ip6->version == 6;
	}
	outer->src[0] = ip4->saddr;
	outer->dst[0] = ip4->daddr;
	outer->ecn = ip4->tos & ECN_MASK;
	ctx->offset = ETH_HLEN + sizeof(*ip4);
	outer->end = ETH_HLEN + bpf_ntohs(ip4->tot_len);
	outer->proto = ip4->protocol;
	return skb->protocol == bpf_htons(ETH_P_IP) && is_plain_ipv4(ip4);
}

/* Whether the outer packet is from this hop to us. */
INLINE bool is_between(const struct pkt_ctx *ctx, __u16 id, const struct outer *outer)
{
	const struct hop_entry *hop = hop_at(ctx, id);

	return hop->ifindex && (hop->family == FAMILY_IPV6) == outer->v6 &&
	       same_ipv6(hop->remote, outer->src) && same_ipv6(hop->local, outer->dst);
}

/* The GRE header stays as it came, with any key. */
INLINE int answer_access_point(struct __sk_buff *skb, struct pkt_ctx *ctx,
			       const struct outer *outer, union neigh_request *request)
{
	__u32 gre = ETH_HLEN + outer_len(&ctx->hop);

	if (!put_answer(skb, ctx, gre + gre_len(outer->key), request) ||
	    !put_outer(skb, ctx, IPPROTO_GRE, skb->len - gre, 0))
		return drop_failed();
	return (int)bpf_redirect(ctx->hop.ifindex, 0);
}

INLINE bool is_from_its_access_point(const struct pkt_ctx *ctx, __u16 vlan,
				     const struct outer *outer)
{
	struct ap_key key = ap_key_of(ctx);

	return ctx->flow.vlan == vlan && ctx->flow.ap && is_between(ctx, ctx->flow.ap, outer) &&
	       ctx->offset + ctx->packet.len <= outer->end && key.is_used == outer->key.is_used &&
	       key.value == outer->key.value;
}

INLINE int from_access_point(struct __sk_buff *skb, struct pkt_ctx *ctx, const struct outer *outer)
{
	struct ethhdr *eth =
		header_at(skb, ctx->offset + gre_len(outer->key), ETH_HLEN + DP_VLAN_TAG_LEN);
	const __u16 *tag = (const __u16 *)(eth + 1);
	union neigh_request request;
	__u16 type;
	__u16 vlan;
	bool tagged;

	if (!eth || gso_size_of(skb))
		return NOT_FORWARDED;
	tagged = eth->h_proto == bpf_htons(ETH_P_8021Q);
	ctx->offset += gre_len(outer->key) + ETH_HLEN + (tagged ? DP_VLAN_TAG_LEN : 0);
	ctx->offset = as_unknown(ctx->offset);
	type = tagged ? tag[1] : eth->h_proto;
	vlan = tagged ? bpf_ntohs(tag[0]) & DP_VLAN_ID_MASK : 0;
	if (!read_inner(skb, ctx->offset, type, &ctx->packet)) {
		if (must_answer(skb, ctx, eth, type, &request) &&
		    is_from_its_access_point(ctx, vlan, outer) && load_hop(ctx, ctx->flow.ap))
			return answer_access_point(skb, ctx, outer, &request);
		return NOT_FORWARDED;
	}
	if (ctx->packet.hop_limit <= 1 || !take_congestion_mark(&ctx->packet, outer->ecn))
		return NOT_FORWARDED;
	if (!find_station(ctx, eth) || !is_from_its_access_point(ctx, vlan, outer) ||
	    !fits_tunnel(skb, ctx, true))
		return NOT_FORWARDED;
	if (!resize(skb, ctx, ETH_HLEN + outer_len(&ctx->hop) + tunnel_len(ctx),
		    ctx->hop.family == FAMILY_IPV6))
		return drop_failed();
	return send_to_peer(skb, ctx, true);
}

/* What a tunnel's header says of the packet in it. */
struct tunnel {
	__u32 rx_key;
	__u16 type; /* an EtherType, in network byte order */
	__u8 encap;
	struct g_pdu pdu;
};

/* This and read_gre() move the context's offset on to the inner packet. */
INLINE bool read_gtpu(struct __sk_buff *skb, struct pkt_ctx *ctx, struct tunnel *tunnel)
{
	if (!read_g_pdu(skb, ctx, &tunnel->pdu))
		return false;
	tunnel->rx_key = key_of_teid(tunnel->pdu.teid);
	tunnel->type = type_by_version(skb, ctx);
	tunnel->encap = DP_GTP;
	return true;
}

INLINE bool read_gre(struct __sk_buff *skb, struct pkt_ctx *ctx, struct tunnel *tunnel)
{
	const struct gre_header *gre = header_at(skb, ctx->offset, sizeof(*gre));

	if (!gre || gre->flags != GRE_KEYED)
		return false;
	tunnel->rx_key = bpf_ntohl(gre->key);
	tunnel->type = gre->protocol;
	tunnel->encap = DP_GRE;
	ctx->offset += sizeof(*gre);
	return true;
}

INLINE bool read_tunnel(struct __sk_buff *skb, struct pkt_ctx *ctx, const struct outer *outer,
			struct tunnel *tunnel)
{
	if (outer->proto == IPPROTO_UDP)
		return read_gtpu(skb, ctx, tunnel);
	return outer->proto == IPPROTO_GRE && read_gre(skb, ctx, tunnel);
}

INLINE bool is_from_ue(const struct pkt_ctx *ctx, const struct tunnel *tunnel)
{
	return flow_is_on_s1u(&ctx->flow) && tunnel->encap == DP_GTP;
}

/* Whether the loaded flow receives in such a tunnel, from this sender. */
INLINE bool is_its_tunnel(const struct pkt_ctx *ctx, const struct outer *outer,
			  const struct tunnel *tunnel)
{
	if (is_from_ue(ctx, tunnel))
		return is_from_an_enb(ctx->flow.port, outer);
	return ctx->flow.encap == tunnel->encap && is_between(ctx, ctx->flow.peer, outer);
}

/* For a packet from a peer or an eNodeB, whose tunnel's header has been read. */
INLINE int leave_tunnel(struct __sk_buff *skb, struct pkt_ctx *ctx, const struct outer *outer,
			struct tunnel *tunnel)
{
	struct relay relay = { 0 };

	forget_numbers(ctx);
	if (!load_flow(ctx, tunnel->rx_key % DP_FLOWS_MAX) || ctx->flow.rx_key != tunnel->rx_key ||
	    !is_its_tunnel(ctx, outer, tunnel))
		return NOT_FORWARDED;
	forget_numbers(ctx);
	if (!read_inner(skb, ctx->offset, tunnel->type, &ctx->packet)) {
		forget_numbers(ctx);
		return is_from_ue(ctx, tunnel) ? hand_up_from_ue(skb, ctx) : NOT_FORWARDED;
	}
	forget_numbers(ctx);
	if (!is_live(ctx) || ctx->offset + ctx->packet.len != outer->end)
		return NOT_FORWARDED;
	if (tunnel->encap == DP_GTP && (!has_right_lengths(ctx, &tunnel->pdu) ||
					!has_right_checksum(skb, ctx, outer, &tunnel->pdu)))
		return NOT_FORWARDED;
	if (!take_congestion_mark(&ctx->packet, outer->ecn))
		return NOT_FORWARDED;
	forget_numbers(ctx);
	if (!flow_is_on_s1u(&ctx->flow))
		return send_to_port(skb, ctx);
	relay.up = as_unknown(tunnel->encap == DP_GTP);
	relay.awaits_offload = as_unknown(tunnel->pdu.awaits_offload);
	return relay_packet(skb, ctx, &relay);
}

INLINE int from_peer_or_enb(struct __sk_buff *skb, struct pkt_ctx *ctx, const struct outer *outer)
{
	struct tunnel tunnel = { 0 };
	int verdict;

	if (!read_tunnel(skb, ctx, outer, &tunnel))
		return NOT_FORWARDED;
	verdict = leave_tunnel(skb, ctx, outer, &tunnel);
	if (verdict == NOT_FORWARDED && tunnel.encap == DP_GRE)
		note_left_to_daemon(tunnel.rx_key);
	return verdict;
}

/* If it is, this reads its key. */
INLINE bool is_eogre(const struct __sk_buff *skb, const struct pkt_ctx *ctx, struct outer *outer)
{
	const struct gre_header *gre = header_at(skb, ctx->offset, sizeof(*gre));

	if (outer->proto != IPPROTO_GRE || !gre || gre->protocol != bpf_htons(ETH_P_TEB))
		return false;
	if (gre->flags == GRE_KEYED)
		outer->key = (struct ap_key){ .is_used = 1, .value = bpf_ntohl(gre->key) };
	return gre->flags == 0 || gre->flags == GRE_KEYED;
}

SEC("tc")
int from_tunnel(struct __sk_buff *skb)
{
	struct pkt_ctx ctx = { .tables = array_at(&tables_v1, 0) };
	struct outer outer = { 0 };

	pull_headers(skb);
	if (!ctx.tables || skb->pkt_type != PACKET_HOST || skb->vlan_present ||
	    !read_outer(skb, &ctx, &outer))
		return NOT_FORWARDED;
	if (is_eogre(skb, &ctx, &outer))
		return from_access_point(skb, &ctx, &outer);
	return from_peer_or_enb(skb, &ctx, &outer);
}

SEC("tc")
int from_loopback(struct __sk_buff *skb)
{
	struct pkt_ctx ctx = { .tables = array_at(&tables_v1, 0) };
	bool is_whole;

	if (!ctx.tables || !is_on_detour(skb))
		return NOT_FORWARDED;
	if (gso_size_of(skb))
		return drop_failed();
	pull_headers(skb);
	if (skb->mark & MARK_IS_BARE)
		is_whole = wrap_bare_segment(skb, &ctx);
	else
		is_whole = mend_g_pdu(skb, &ctx);
	return is_whole ? leave_detour(skb, &ctx) : drop_failed();
}
