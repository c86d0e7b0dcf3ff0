/* A flow's rate limits, DSCP and counts in eBPF. qos.c and user/forward.c are the daemon's side. */
#pragma once

#include "lib/tunnel/bpf/context.bpf.h"

#define DROPPED (-1)

/* By enum flow_direction. The released map of counters has no room for these. */
ARRAY(policed_v1, __u64, BPF_MAP_TYPE_PERCPU_ARRAY, 0, FLOW_DIRECTIONS);

/* What a packet is on a wire. A GSO packet counts as the segments that it stands for. */
struct volume {
	__u32 packets;
	__u32 bytes;
};

INLINE struct volume volume_of(const struct __sk_buff *skb, const struct inner *packet)
{
	__u32 size = gso_size_of(skb);
	__u32 more = 0; /* segments after the first */

	if (size && packet->len > packet->headers_len)
		more = (packet->len - packet->headers_len - 1) / size;
	return (struct volume){ .packets = more + 1,
				.bytes = packet->len + more * packet->headers_len };
}

/* Returns the DSCP in the flow's extra, or DROPPED for what is beyond its rate. */
GLOBAL int police(__u32 rx_key, __u32 up, __u32 packets, __u32 bytes)
{
	struct flow_extra *extra = array_at(&flow_extras_v1, rx_key % DP_FLOWS_MAX);
	struct flow_limit *limit;
	__u64 *policed;

	if (!extra)
		return 0;
	limit = up ? &extra->limits[FLOW_UP] : &extra->limits[FLOW_DOWN];
	if (flow_limit_admit(limit, bpf_ktime_get_coarse_ns(), packets, bytes))
		return extra->dscp;
	policed = array_at(&policed_v1, up ? FLOW_UP : FLOW_DOWN);
	if (policed)
		*policed += packets;
	return DROPPED;
}

/*
 * False if the packet must be dropped. Otherwise it has its outer DSCP. Call this only once the
 * packet will not be left to the daemon, which would charge for it again.
 */
INLINE bool apply_qos(const struct __sk_buff *skb, struct pkt_ctx *ctx, bool up)
{
	struct volume volume;
	int dscp;

	if (!(ctx->flow.flags & (FLOW_HAS_RATE | FLOW_HAS_OWN_DSCP)))
		return true;
	volume = volume_of(skb, &ctx->packet);
	dscp = police(ctx->flow.rx_key, up, volume.packets, volume.bytes);
	if (dscp == DROPPED)
		return false;
	if (ctx->flow.flags & FLOW_HAS_OWN_DSCP)
		ctx->packet.dscp = (__u8)dscp;
	return true;
}

INLINE void account(const struct __sk_buff *skb, const struct pkt_ctx *ctx, bool up)
{
	struct volume volume = volume_of(skb, &ctx->packet);
	struct dp_usage *usage = &ctx->entry->usage;

	if (up) {
		__sync_fetch_and_add(&usage->up_packets, volume.packets);
		__sync_fetch_and_add(&usage->up_bytes, volume.bytes);
		count(DP_kernel_up_packets, volume.packets);
	} else {
		__sync_fetch_and_add(&usage->down_packets, volume.packets);
		__sync_fetch_and_add(&usage->down_bytes, volume.bytes);
		count(DP_kernel_down_packets, volume.packets);
	}
}
