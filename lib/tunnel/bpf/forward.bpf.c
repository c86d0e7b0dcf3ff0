/*
 * The tc programs: a cache in front of user/forward.c. They forward plain data on keyed GRE and
 * leave every other packet, unchanged, to the daemon, which then counts, answers or forwards it.
 */
#include <linux/if_packet.h>

#include "lib/tunnel/bpf/flood.bpf.h"
#include "lib/tunnel/bpf/stand_in.bpf.h"

#define GRE_KEYED bpf_htons(0x2000)
#define NOT_FORWARDED TC_ACT_UNSPEC /* lets the next filter have it */

char licence[] SEC("license") = "Dual BSD/GPL";

struct gre_header {
	__u16 flags, protocol;
	__u32 key;
};

INLINE bool flow_has(const struct trip *t, const __u32 *address)
{
	return t->p.v6 ? flow_has_ipv6(&t->flow, address) : t->flow.ipv4 == address[0];
}

INLINE bool find_station(struct trip *t, const struct ethhdr *eth)
{
	__u32 link = chain_first(t->tables, CHAIN_MAC, dp_hash_mac(t->tables, eth->h_source));

	if (!is_router_mac(eth->h_dest))
		return false;
	for (int step = 0; step < CHAIN_STEPS && link; step++)
		if (take_linked(t, &link, CHAIN_MAC) && same_mac(t->flow.mac, eth->h_source) &&
		    flow_has(t, t->p.src))
			return true;
	return false;
}

INLINE bool is_from_its_port(const struct __sk_buff *skb, const struct trip *t, __u16 vlan)
{
	return t->flow.vlan == vlan && port_of(t)->ifindex == skb->ifindex;
}

INLINE bool find_destination(struct trip *t, __u32 ifindex, __u32 hash)
{
	enum dp_chain chain = t->p.v6 ? CHAIN_IPV6 : CHAIN_IPV4;
	__u32 link = chain_first(t->tables, chain, hash);

	for (int step = 0; step < CHAIN_STEPS && link; step++)
		if (take_linked(t, &link, chain) && flow_has(t, t->p.dst) &&
		    port_of(t)->ifindex == ifindex)
			return true;
	return false;
}

INLINE __u32 gre_len(struct ap_key key)
{
	return key.is_used ? sizeof(struct gre_header) : offsetof(struct gre_header, key);
}

/* GRE and Ethernet. */
INLINE __u32 eogre_len(const struct trip *t, struct ap_key key)
{
	return gre_len(key) + ETH_HLEN + (t->flow.vlan ? 4 : 0);
}

/* The lower of the tunnel's MTU and the access link's. */
INLINE __u32 flow_mtu(const struct trip *t)
{
	const struct hop_entry *peer = hop_at(t, t->flow.peer);
	const struct hop_entry *ap = hop_at(t, t->flow.ap);
	__u32 mtu = peer->mtu - outer_len(peer) - sizeof(struct gre_header);
	__u32 link = port_of(t)->mtu;

	if (t->flow.ap) {
		__u32 ap_mtu = ap->mtu - outer_len(ap) - eogre_len(t, ap_key_of(t));

		link = ap_mtu < link ? ap_mtu : link;
	}
	return mtu < link ? mtu : link;
}

INLINE void account(const struct __sk_buff *skb, const struct trip *t, const bool up)
{
	struct dp_usage *usage = &t->entry->usage;
	__u32 size = skb->gso_size;
	__u32 more =
		size && t->p.len > t->p.headers_len ? (t->p.len - t->p.headers_len - 1) / size : 0;

	__sync_fetch_and_add(up ? &usage->up_packets : &usage->down_packets, more + 1);
	__sync_fetch_and_add(up ? &usage->up_bytes : &usage->down_bytes,
			     t->p.len + more * t->p.headers_len);
	count(up ? DP_kernel_up_packets : DP_kernel_down_packets, more + 1);
}

/*
 * Makes the headers before the inner packet `offset` bytes long, the first IP header being of this
 * family. Changing the protocol does that on kernels without the BPF_F_ADJ_ROOM_DECAP flags too.
 */
INLINE bool resize(struct __sk_buff *skb, struct trip *t, __u32 offset, bool v6)
{
	__s32 change = (__s32)offset - (__s32)t->offset;
	__u16 protocol = v6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);

	if (skb->protocol != protocol) {
		if (bpf_skb_change_proto(skb, protocol, 0) < 0)
			return false;
		change += v6 ? -20 : 20;
	}
	t->offset = offset;
	return bpf_skb_adjust_room(skb, change, BPF_ADJ_ROOM_MAC, BPF_F_ADJ_ROOM_FIXED_GSO) == 0;
}

INLINE __u16 inner_type(const struct trip *t)
{
	return t->p.v6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
}

INLINE bool fits_tunnel(struct trip *t)
{
	return is_live(t) && take_hop(t, t->flow.peer) && t->p.len < 0xffff - 48 &&
	       t->p.wire_len + outer_len(&t->hop) + sizeof(struct gre_header) <= t->hop.mtu;
}

/* The flags tell segmentation what the new headers are. It fails on a packet that has some. */
INLINE bool make_room(struct __sk_buff *skb, struct trip *t)
{
	__u64 flags = BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_ENCAP_L4_GRE |
		      (t->hop.family == FAMILY_IPV6 ? BPF_F_ADJ_ROOM_ENCAP_L3_IPV6
						    : BPF_F_ADJ_ROOM_ENCAP_L3_IPV4);
	__u32 len = outer_len(&t->hop) + sizeof(struct gre_header);

	t->offset = ETH_HLEN + len;
	return bpf_skb_adjust_room(skb, (__s32)len, BPF_ADJ_ROOM_MAC, flags) == 0;
}

/* There is room for the headers already. */
INLINE int send_to_peer(struct __sk_buff *skb, struct trip *t, const bool up)
{
	struct gre_header *gre = header_at(skb, t->offset - sizeof(*gre), sizeof(*gre));

	if (!gre || !put_outer(skb, t, sizeof(*gre) + t->p.len, t->p.ecn))
		return give_up();
	*gre = (struct gre_header){ GRE_KEYED, inner_type(t), bpf_htonl(t->flow.tx_key) };
	edit_inner(skb, t->offset, &t->p, up, flow_mtu(t));
	account(skb, t, up);
	return (int)bpf_redirect(t->hop.ifindex, 0);
}

/* Segmentation cannot be told about a change from one tunnel to another, so GSO is left alone. */
INLINE int send_to_access_point(struct __sk_buff *skb, struct trip *t)
{
	struct ap_key key = ap_key_of(t);
	__u32 len = eogre_len(t, key);
	struct gre_header *gre;
	__u16 *words;

	if (skb->gso_size || !take_hop(t, t->flow.ap) ||
	    t->p.len + outer_len(&t->hop) + len > t->hop.mtu)
		return NOT_FORWARDED;
	if (!resize(skb, t, ETH_HLEN + outer_len(&t->hop) + len, t->hop.family == FAMILY_IPV6))
		return give_up();
	gre = header_at(skb, ETH_HLEN + outer_len(&t->hop), sizeof(*gre));
	words = header_at(skb, ETH_HLEN + outer_len(&t->hop) + gre_len(key), ETH_HLEN + 4);
	if (!gre || !words || !put_outer(skb, t, len + t->p.len, 0))
		return give_up();
	/* Without a key, the frame begins in that field and overwrites it. */
	*gre = (struct gre_header){ key.is_used ? GRE_KEYED : 0, bpf_htons(ETH_P_TEB),
				    bpf_htonl(key.value) };
	put_station_macs(t, words);
	words[6] = t->flow.vlan ? bpf_htons(ETH_P_8021Q) : inner_type(t);
	if (t->flow.vlan) {
		words[7] = bpf_htons(t->flow.vlan);
		words[8] = inner_type(t);
	}
	edit_inner(skb, t->offset, &t->p, 1, flow_mtu(t));
	account(skb, t, false);
	return (int)bpf_redirect(t->hop.ifindex, 0);
}

INLINE int send_to_port(struct __sk_buff *skb, struct trip *t)
{
	const struct port_entry *port = port_of(t);
	bool station = port->kind != PORT_NETWORK;
	struct ethhdr *eth;

	if (!flow_has(t, station ? t->p.dst : t->p.src) || t->p.wire_len > port->mtu ||
	    t->p.hops <= station)
		return NOT_FORWARDED;
	if (t->flow.ap)
		return send_to_access_point(skb, t);
	if (!port->ifindex)
		return NOT_FORWARDED;
	eth = resize(skb, t, ETH_HLEN, t->p.v6) ? header_at(skb, 0, ETH_HLEN) : NULL;
	if (!eth)
		return give_up();
	put_station_macs(t, eth);
	eth->h_proto = inner_type(t);
	edit_inner(skb, ETH_HLEN, &t->p, station, flow_mtu(t));
	if (!station) {
		account(skb, t, true);
		return (int)bpf_redirect(port->ifindex, BPF_F_INGRESS);
	}
	if (t->flow.vlan && bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), t->flow.vlan) < 0)
		return give_up();
	account(skb, t, false);
	return (int)bpf_redirect(port->ifindex, 0);
}

INLINE bool is_served(const struct dp_tables *tables, __u32 ifindex, __u16 vlan)
{
	/* Unrolled, because Linux 6.1 refuses some of the ways in which clang lays out a loop. */
#pragma unroll
	for (int i = 0; i < DP_PORTS_MAX; i++)
		if (tables->ports[i].ifindex == ifindex && port_has_vlan(&tables->ports[i], vlan))
			return true;
	return false;
}

/*
 * The host's IP and ARP ignore a frame that is marked as another host's, and the daemon's packet
 * sockets still get it. They would lose its VLAN tag, so the mark carries that.
 */
INLINE int hand_up(struct __sk_buff *skb, struct trip *t, __u16 vlan)
{
	const struct dp_tables *tables = t->tables;
	__u16 type = bpf_ntohs(skb->protocol);
	const struct ethhdr *eth = header_at(skb, 0, ETH_HLEN);
	bool update, control, flood;
	struct flow_entry *known;
	union question q;

	if (!is_served(tables, skb->ifindex, vlan) || is_for_hostapd(type))
		return NOT_FORWARDED;
	update = is_l2_update(skb);
	if (!eth || (type != ETH_P_IP && type != ETH_P_IPV6 && type != ETH_P_ARP && !update)) {
		count(DP_drop_not_for_us, 1);
		return TC_ACT_SHOT;
	}
	known = flow_of_sender(tables, eth->h_source, skb->ifindex, vlan);
	control = update || is_control(skb);
	if (known) /* Its data has no limit, since the daemon forwards what eBPF cannot. */
		flood = control && exceeds(tables, &known->control);
	else
		flood = newcomer_exceeds(tables, eth->h_source, skb->ifindex, vlan, control);
	if (flood) {
		count(DP_drop_flood, 1);
		return TC_ACT_SHOT;
	}
	t->offset = ETH_HLEN;
	if (control && known && must_stand_in(skb, t, eth, skb->protocol, &q) &&
	    is_from_its_port(skb, t, vlan))
		return put_answer(skb, t, 0, &q) ? (int)bpf_redirect(skb->ifindex, 0) : give_up();
	skb->mark = vlan | (known ? 0 : DP_MARK_NEWCOMER);
	if ((skb->vlan_present && bpf_skb_vlan_pop(skb) < 0) ||
	    bpf_skb_change_type(skb, PACKET_OTHERHOST) < 0)
		return TC_ACT_SHOT;
	return TC_ACT_OK;
}

SEC("tc")
int from_access(struct __sk_buff *skb)
{
	__u16 vlan = skb->vlan_present ? skb->vlan_tci & 0x0fff : 0;
	struct trip t = { .tables = array_at(&tables_v1, 0) };
	struct ethhdr *eth;

	if (!t.tables)
		return TC_ACT_SHOT;
	pull_headers(skb);
	eth = header_at(skb, 0, ETH_HLEN);
	if (!eth || !read_inner(skb, ETH_HLEN, eth->h_proto, &t.p) || t.p.hops <= 1 ||
	    !find_station(&t, eth) || !is_from_its_port(skb, &t, vlan) || !fits_tunnel(&t) ||
	    (skb->vlan_present && bpf_skb_vlan_pop(skb) < 0) || !make_room(skb, &t))
		return hand_up(skb, &t, vlan);
	return send_to_peer(skb, &t, true);
}

SEC("tc")
int to_network(struct __sk_buff *skb)
{
	struct trip t = { .tables = array_at(&tables_v1, 0) };
	bool found;

	pull_headers(skb);
	if (!t.tables || !read_inner(skb, 0, skb->protocol, &t.p))
		return NOT_FORWARDED;
	if (t.p.v6)
		found = find_destination(&t, skb->ifindex,
					 dp_hash_ipv6(t.tables, t.p.dst, false)) ||
			find_destination(&t, skb->ifindex, dp_hash_ipv6(t.tables, t.p.dst, true));
	else
		found = find_destination(&t, skb->ifindex, dp_hash(t.tables, t.p.dst[0], 0));
	if (!found || !fits_tunnel(&t) || !make_room(skb, &t))
		return NOT_FORWARDED;
	return bpf_skb_change_head(skb, ETH_HLEN, 0) < 0 ? give_up() : send_to_peer(skb, &t, false);
}

struct outer {
	__u32 src[4], dst[4];
	__u32 end;
	struct ap_key key; /* of Ethernet over GRE */
	__u8 v6, ecn;
};

/* Leaves the trip's offset at the GRE header. */
INLINE bool read_outer(struct __sk_buff *skb, struct trip *t, struct outer *outer)
{
	struct ipv6hdr *ip6 = header_at(skb, ETH_HLEN, sizeof(*ip6));
	struct iphdr *ip4 = (void *)ip6;

	if (!ip6)
		return false;
	outer->v6 = skb->protocol == bpf_htons(ETH_P_IPV6);
	if (outer->v6) {
		__builtin_memcpy(outer->src, &ip6->saddr, 32);
		outer->ecn = ip6->flow_lbl[0] >> 4 & ECN_MASK;
		t->offset = ETH_HLEN + sizeof(*ip6);
		outer->end = t->offset + bpf_ntohs(ip6->payload_len);
		return ip6->version == 6 && ip6->nexthdr == IPPROTO_GRE;
	}
	outer->src[0] = ip4->saddr;
	outer->dst[0] = ip4->daddr;
	outer->ecn = ip4->tos & ECN_MASK;
	t->offset = ETH_HLEN + sizeof(*ip4);
	outer->end = ETH_HLEN + bpf_ntohs(ip4->tot_len);
	return skb->protocol == bpf_htons(ETH_P_IP) && ip4->protocol == IPPROTO_GRE &&
	       *(__u8 *)ip4 == 0x45 && !(ip4->frag_off & bpf_htons(0x3fff)) && ipv4_csum(ip4) == 0;
}

INLINE bool came_from(const struct trip *t, __u16 id, const struct outer *outer)
{
	const struct hop_entry *hop = hop_at(t, id);

	return hop->ifindex && (hop->family == FAMILY_IPV6) == outer->v6 &&
	       t->offset + t->p.len <= outer->end && same_ipv6(hop->remote, outer->src) &&
	       same_ipv6(hop->local, outer->dst);
}

/* The GRE header stays as it came, with any key. */
INLINE int answer_access_point(struct __sk_buff *skb, struct trip *t, const struct outer *outer,
			       union question *q)
{
	__u32 gre = ETH_HLEN + outer_len(&t->hop);

	if (!put_answer(skb, t, gre + gre_len(outer->key), q) ||
	    !put_outer(skb, t, skb->len - gre, 0))
		return give_up();
	return (int)bpf_redirect(t->hop.ifindex, 0);
}

INLINE bool is_from_its_access_point(const struct trip *t, __u16 vlan, const struct outer *outer)
{
	struct ap_key key = ap_key_of(t);

	return t->flow.vlan == vlan && t->flow.ap && came_from(t, t->flow.ap, outer) &&
	       key.is_used == outer->key.is_used && key.value == outer->key.value;
}

INLINE int from_access_point(struct __sk_buff *skb, struct trip *t, const struct outer *outer)
{
	struct ethhdr *eth = header_at(skb, t->offset + gre_len(outer->key), ETH_HLEN + 4);
	const __u16 *tag = (const __u16 *)(eth + 1);
	union question q;
	__u16 type, vlan;
	bool tagged;

	if (!eth || skb->gso_size)
		return NOT_FORWARDED;
	tagged = eth->h_proto == bpf_htons(ETH_P_8021Q);
	t->offset += gre_len(outer->key) + ETH_HLEN + (tagged ? 4 : 0);
	type = tagged ? tag[1] : eth->h_proto;
	vlan = tagged ? bpf_ntohs(tag[0]) & 0x0fff : 0;
	if (!read_inner(skb, t->offset, type, &t->p))
		return must_stand_in(skb, t, eth, type, &q) &&
				       is_from_its_access_point(t, vlan, outer) &&
				       take_hop(t, t->flow.ap)
			       ? answer_access_point(skb, t, outer, &q)
			       : NOT_FORWARDED;
	if (t->p.hops <= 1 || !find_station(t, eth) || !is_from_its_access_point(t, vlan, outer) ||
	    !fits_tunnel(t))
		return NOT_FORWARDED;
	if (!resize(skb, t, ETH_HLEN + outer_len(&t->hop) + sizeof(struct gre_header),
		    t->hop.family == FAMILY_IPV6))
		return give_up();
	return send_to_peer(skb, t, true);
}

SEC("tc")
int from_tunnel(struct __sk_buff *skb)
{
	struct trip t = { .tables = array_at(&tables_v1, 0) };
	struct outer outer = { 0 };
	struct gre_header *gre;
	__u32 key;

	pull_headers(skb);
	if (!t.tables || skb->pkt_type != PACKET_HOST || skb->vlan_present ||
	    !read_outer(skb, &t, &outer))
		return NOT_FORWARDED;
	gre = header_at(skb, t.offset, sizeof(*gre));
	if (!gre || (gre->flags != 0 && gre->flags != GRE_KEYED))
		return NOT_FORWARDED;
	if (gre->protocol == bpf_htons(ETH_P_TEB)) {
		if (gre->flags)
			outer.key = (struct ap_key){ .is_used = 1, .value = bpf_ntohl(gre->key) };
		return from_access_point(skb, &t, &outer);
	}
	if (!gre->flags)
		return NOT_FORWARDED;
	key = bpf_ntohl(gre->key);
	t.offset += sizeof(*gre);
	if (!read_inner(skb, t.offset, gre->protocol, &t.p) || !take_flow(&t, key % DP_FLOWS_MAX) ||
	    t.flow.rx_key != key || !is_live(&t) || !came_from(&t, t.flow.peer, &outer) ||
	    t.offset + t.p.len != outer.end || (outer.ecn == ECN_CE && t.p.ecn == 0))
		return NOT_FORWARDED;
	if (outer.ecn == ECN_CE || (outer.ecn == 1 && t.p.ecn == 2)) /* RFC 6040 4.2 */
		t.p.ecn = outer.ecn;
	return send_to_port(skb, &t);
}
