/*
 * GTP-U in eBPF: the headers of a G-PDU, its UDP checksum, and which flow and bearer it is of.
 *
 * Its loops are in GLOBAL functions, which cannot take the packet and so read a copy.
 */
#pragma once

#include "lib/tunnel/bpf/context.bpf.h"
#include "lib/tunnel/filter.h"
#include "lib/tunnel/gtp_tables.h"
#include "lib/tunnel/gtpu_wire.h"

#define CSUM_DIFF_MAX 512 /* bytes in one call */
/* The largest packet whose checksum eBPF can make or check. It is above any WLAN's MTU. */
#define SUMMED_LEN_MAX 2400
#define COPY_MAX (5 * CSUM_DIFF_MAX) /* that, and the outer headers */

struct gtpu_headers {
	struct udphdr udp;
	__u8 flags;
	__u8 type;
	__u16 len;
	__u32 teid;
};

/* What may follow those, as far as eBPF reads it: one extension header of the smallest size. */
struct gtpu_options {
	__u16 sequence;
	__u8 npdu;
	__u8 extension;
	__u8 extension_units;
	__u8 extension_content[2];
	__u8 next_extension;
};

struct packet_copy {
	__u8 at[COPY_MAX + sizeof(__u32)]; /* with room to fill up the last word */
	/* The stack has no room for these. */
	struct packet_start start;
	struct packet_fields fields;
};

ARRAY(gtp_v1, struct dp_gtp, BPF_MAP_TYPE_ARRAY, BPF_F_MMAPABLE, 1);
ARRAY(copies, struct packet_copy, BPF_MAP_TYPE_PERCPU_ARRAY, 0, 1);

/* The daemon keeps to the limit. Linux 6.1 needs a free entry even to replace one. */
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, DP_BEARER_SETS_MAX + 1);
	__uint(key_size, sizeof(struct bearers_key));
	__uint(value_size, sizeof(struct dp_bearers));
} bearers_v1 SEC(".maps");

INLINE bool is_gtp(const struct pkt_ctx *ctx)
{
	return ctx->flow.encap == DP_GTP;
}

INLINE const struct dp_bearers *bearers_of(__u32 rx_key)
{
	struct bearers_key key = bearers_key_of(rx_key);

	return bpf_map_lookup_elem(&bearers_v1, &key);
}

/* Replaces this processor's copy. */
INLINE bool copy_packet(struct __sk_buff *skb, __u32 offset, __u64 len)
{
	struct packet_copy *copy = array_at(&copies, 0);
	__u64 last = len - 1;

	/* The check must be made on the very register that the helper's argument comes from. */
	__asm__ volatile("" : "+r"(last));
	return copy && last < COPY_MAX && bpf_skb_load_bytes(skb, offset, copy->at, last + 1) == 0;
}

/* The one's complement sum of the copy's first `len` bytes, in 16 bits. */
GLOBAL __u32 sum_copy(__u64 len)
{
	struct packet_copy *copy = array_at(&copies, 0);
	__u32 sum = 0;

	if (!copy || len > COPY_MAX)
		return 0;
	__builtin_memset(copy->at + len, 0, sizeof(__u32));
#pragma unroll
	for (__u64 done = 0; done < COPY_MAX; done += CSUM_DIFF_MAX) {
		__u64 size = (len - done + sizeof(__u32) - 1) & ~(sizeof(__u32) - 1);
		void *from = copy->at + done;

		__asm__ volatile("" : "+r"(size));
		if (size <= CSUM_DIFF_MAX)
			return (__u16)~fold((__u32)bpf_csum_diff(NULL, 0, from, size, sum));
		sum = (__u32)bpf_csum_diff(NULL, 0, from, CSUM_DIFF_MAX, sum);
	}
	return 0;
}

/* What a pseudo-header sums to, in 16 bits. The addresses are as in struct inner. */
INLINE __u16 pseudo_sum(const __u32 *src, const __u32 *dst, __u8 proto, __u32 len)
{
	__u64 sum = (__u64)bpf_htons(proto) + bpf_htons(len);

#pragma unroll
	for (int i = 0; i < 4; i++)
		sum += (__u64)src[i] + dst[i];
	return ~fold_wide(sum);
}

INLINE __u32 inner_ip_len(const struct inner *packet)
{
	return sizeof(struct iphdr) + packet->v6 * (sizeof(struct ipv6hdr) - sizeof(struct iphdr));
}

/* For the packet at a length of `len`. */
INLINE __u16 inner_pseudo_sum(const struct inner *packet, __u32 len)
{
	return pseudo_sum(packet->src, packet->dst, packet->proto, len - inner_ip_len(packet));
}

/* As the daemon's inner_is_offloaded(). Such a packet's bytes are not yet those of the wire. */
INLINE bool inner_is_offloaded(const struct __sk_buff *skb, const struct pkt_ctx *ctx)
{
	const struct inner *packet = &ctx->packet;
	__u32 at = ctx->offset + inner_ip_len(packet);
	const __u16 *field;

	if (gso_size_of(skb))
		return true;
	if (packet->proto == IPPROTO_TCP)
		at += offsetof(struct tcphdr, check);
	else if (packet->proto == IPPROTO_UDP)
		at += offsetof(struct udphdr, check);
	else
		return false;
	field = header_at(skb, as_unknown(at), sizeof(*field));
	return field && *field == inner_pseudo_sum(packet, packet->len);
}

/*
 * The UDP checksum over IPv6, which may not go without one (RFC 8200 8.1). The field must be 0.
 *
 * An inner checksum that is left to an offload will make its TCP or UDP packet sum to the opposite
 * of its pseudo-header, so the data need not be read. That sum depends only on the length, and so
 * is right for every full segment of a merged packet. `is_summed` says that the kernel has just
 * made the inner checksum, which comes to the same.
 */
INLINE bool fill_udp6_checksum(struct __sk_buff *skb, const struct pkt_ctx *ctx,
			       const bool is_summed)
{
	const __u32 addresses_at = ETH_HLEN + offsetof(struct ipv6hdr, saddr);
	const struct inner *packet = &ctx->packet;
	__u32 udp_len = sizeof(struct gtpu_headers) + packet->wire_len;
	/* A merged packet's UDP header has the whole length, and each segment will have its own. */
	__u32 sum = bpf_htons(IPPROTO_UDP) + 2 * bpf_htons(udp_len) +
		    (__u16)~bpf_htons(sizeof(struct gtpu_headers) + packet->len);
	__u32 len = packet->len;
	struct udphdr *udp;

	if (is_summed || inner_is_offloaded(skb, ctx)) {
		/* An IPv4 header sums to zero at any length. An IPv6 one has the whole length. */
		sum += (__u16)~inner_pseudo_sum(packet,
						packet->v6 ? packet->len : packet->wire_len);
		len = inner_ip_len(packet);
	}
	len += ADDRESS_PAIR_LEN + sizeof(struct gtpu_headers);
	if (!copy_packet(skb, addresses_at, len))
		return false;
	sum += sum_copy(len);
	udp = header_at(skb, addresses_at + ADDRESS_PAIR_LEN, sizeof(*udp));
	if (!udp)
		return false;
	udp->check = as_udp_checksum(fold(sum));
	return true;
}

/*
 * Writes the headers before the inner packet, which must be as it will be sent. Segmentation mends
 * the UDP length but only copies the GTP one, so that is the length of one segment.
 */
INLINE bool put_gtpu(struct __sk_buff *skb, const struct pkt_ctx *ctx, const bool is_summed)
{
	struct gtpu_headers *gtpu = header_at(skb, ctx->offset - sizeof(*gtpu), sizeof(*gtpu));

	if (!gtpu)
		return false;
	*gtpu = (struct gtpu_headers){
		.udp = { .source = bpf_htons(GTPU_PORT),
			 .dest = bpf_htons(GTPU_PORT),
			 .len = bpf_htons(sizeof(*gtpu) + ctx->packet.len) },
		.flags = GTPU_VERSION_1,
		.type = GTPU_G_PDU,
		.len = bpf_htons(ctx->packet.wire_len),
		.teid = bpf_htonl(ctx->flow.tx_key),
	};
	return ctx->hop.family != FAMILY_IPV6 || fill_udp6_checksum(skb, ctx, is_summed);
}

/* Fills in the copy's `fields` from its first `len` bytes, which have no options or extensions. */
GLOBAL int read_fields_of_copy(__u32 len, __u32 is_from_station)
{
	struct packet_copy *copy = array_at(&copies, 0);
	__u32 ip_len = sizeof(struct iphdr);
	struct packet_start *start;

	if (!copy)
		return false;
	start = &copy->start;
	start->is_from_station = is_from_station;
	__builtin_memcpy(start->ip, copy->at, sizeof(start->ip));
	start->upper.protocol = copy->at[offsetof(struct iphdr, protocol)];
	if (copy->at[0] != IP4_PLAIN_FIRST_BYTE) {
		start->upper.protocol = copy->at[offsetof(struct ipv6hdr, nexthdr)];
		ip_len = sizeof(struct ipv6hdr);
	}
	__builtin_memcpy(start->upper.start, copy->at + ip_len, FILTER_UPPER_LEN);
	start->upper.len = len - ip_len < FILTER_UPPER_LEN ? len - ip_len : FILTER_UPPER_LEN;
	filter_read(&copy->fields, start);
	return true;
}

GLOBAL int matches_fields(const struct packet_filter *filter, const struct packet_fields *fields)
{
	return filter && fields && filter_matches(filter, fields);
}

/* Puts the TEID of the packet's bearer in the context's copy of the flow. */
INLINE bool choose_bearer(struct __sk_buff *skb, struct pkt_ctx *ctx, const bool is_from_station)
{
	__u32 len = sizeof(struct ipv6hdr) + FILTER_UPPER_LEN;
	const struct packet_copy *copy;
	const struct dp_bearers *bearers;

	if (!(ctx->flow.flags & FLOW_HAS_BEARERS))
		return true;
	if (ctx->packet.len < len)
		len = ctx->packet.len;
	if (!copy_packet(skb, ctx->offset, len) || !read_fields_of_copy(len, is_from_station))
		return false;
	copy = array_at(&copies, 0);
	bearers = bearers_of(ctx->flow.rx_key);
	if (!copy || !bearers)
		return false;
#pragma unroll
	for (int i = 0; i < DP_FILTERS_MAX; i++) {
		if (i == bearers->filter_count)
			break;
		if (matches_fields(&bearers->filters[i].match, &copy->fields)) {
			ctx->flow.tx_key = bearers->filters[i].tx_teid;
			break;
		}
	}
	return true;
}

/* What from_tunnel needs of a G-PDU's headers once it has read on. */
struct g_pdu {
	__u32 udp_at;
	__u32 teid;
	__u16 udp_len;
	__u16 gtp_len;
	__u16 check;
	bool awaits_offload; /* of that checksum; set by has_right_checksum() */
};

/* The length of the optional fields and extension headers, or -1 if the daemon must read them. */
INLINE int gtpu_options_len(__u8 flags, const struct gtpu_options *options)
{
	if (!(flags & GTPU_HAS_OPTIONAL))
		return 0;
	if (!(flags & GTPU_HAS_EXTENSION) || options->extension == GTPU_NO_MORE_EXTENSIONS)
		return GTPU_OPTIONAL_LEN;
	if (!gtpu_may_skip_extension(options->extension) || options->extension_units != 1 ||
	    options->next_extension != GTPU_NO_MORE_EXTENSIONS)
		return -1;
	return GTPU_OPTIONAL_LEN + GTPU_EXTENSION_UNIT;
}

/* Moves the context's offset from the UDP header to the inner packet. False for all but a G-PDU. */
INLINE bool read_g_pdu(const struct __sk_buff *skb, struct pkt_ctx *ctx, struct g_pdu *pdu)
{
	const struct gtpu_headers *gtpu =
		header_at(skb, ctx->offset, sizeof(*gtpu) + sizeof(struct gtpu_options));
	int options_len;

	if (!gtpu || gtpu->udp.dest != bpf_htons(GTPU_PORT) || gtpu->type != GTPU_G_PDU ||
	    (gtpu->flags & GTPU_VERSION_MASK) != GTPU_VERSION_1)
		return false;
	options_len = gtpu_options_len(gtpu->flags, (const void *)(gtpu + 1));
	if (options_len < 0)
		return false;
	*pdu = (struct g_pdu){ .udp_at = as_unknown(ctx->offset),
			       .teid = bpf_ntohl(gtpu->teid),
			       .udp_len = bpf_ntohs(gtpu->udp.len),
			       .gtp_len = bpf_ntohs(gtpu->len),
			       .check = gtpu->udp.check };
	ctx->offset += sizeof(*gtpu) + options_len;
	return true;
}

/* The EtherType of the packet at the context's offset, which GTP-U does not name. */
INLINE __u16 type_by_version(const struct __sk_buff *skb, const struct pkt_ctx *ctx)
{
	const __u8 *first = header_at(skb, ctx->offset, 1);

	if (first && *first >> 4 == 6)
		return bpf_htons(ETH_P_IPV6);
	return bpf_htons(ETH_P_IP);
}

/* The key of the flow that receives on this TEID, or 0. */
GLOBAL __u32 key_of_teid(__u32 teid)
{
	const struct dp_gtp *gtp = array_at(&gtp_v1, 0);
	const struct dp_bearers *bearers;
	const struct flow_entry *entry;
	__u32 opened;
	__u32 rx_key;
	unsigned use;

	if (!gtp)
		return 0;
	opened = teid_open(&gtp->cipher, teid);
	entry = array_at(&flows_v1, opened % DP_FLOWS_MAX);
	if (!entry)
		return 0;
	rx_key = *(const volatile __u32 *)&entry->route.rx_key;
	use = teid_use(opened, rx_key);
	if (use == TEID_DEFAULT_BEARER)
		return rx_key;
	bearers = bearers_of(rx_key);
	return bearers && bearers_receive_on(bearers, use) ? rx_key : 0;
}

/* Whether both lengths fit the inner packet, which ends where the outer one does. */
INLINE bool has_right_lengths(const struct pkt_ctx *ctx, const struct g_pdu *pdu)
{
	__u32 headers_len = ctx->offset - pdu->udp_at;

	return pdu->udp_len == headers_len + ctx->packet.len &&
	       pdu->gtp_len == headers_len - sizeof(struct gtpu_headers) + ctx->packet.wire_len;
}

/* False also if eBPF cannot tell. The host's UDP then decides, on the way to the daemon. */
INLINE bool has_right_checksum(struct __sk_buff *skb, const struct pkt_ctx *ctx,
			       const struct outer *outer, struct g_pdu *pdu)
{
	__u16 pseudo = pseudo_sum(outer->src, outer->dst, IPPROTO_UDP, pdu->udp_len);

	if (pdu->check == 0)
		return !outer->v6;
	/* What still waits for an offload has come from this host, and over no wire. */
	pdu->awaits_offload = pdu->check == pseudo;
	if (pdu->awaits_offload || inner_is_offloaded(skb, ctx))
		return true;
	if (bpf_csum_level(skb, BPF_CSUM_LEVEL_QUERY) >= 0) /* The NIC has checked it. */
		return true;
	return copy_packet(skb, pdu->udp_at, pdu->udp_len) &&
	       fold(pseudo + sum_copy(pdu->udp_len)) == 0;
}
