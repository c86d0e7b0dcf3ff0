/*
 * What the forwarding paths need for GTP beside the tables of maps.h. Not every release has these
 * maps, and empty ones are right beside the tables of one that lacks them. DP_LAYOUT covers them.
 */
#pragma once

#include "lib/tunnel/teid.h"

#define DP_DETOUR_LANES 256 /* Flows whose slots are this far apart share one. */
#define DP_DETOUR_TAG_SHIFT 16

/* The way through the loopback interface: see bpf/detour.bpf.h. */
struct dp_detour {
	__u32 ifindex; /* 0 while it is closed */
	__u32 tag;     /* the top of a packet's mark, which tells it from another instance's */
	/* Only eBPF writes these: the end of the last TCP packet that is on its way, or 0. */
	__u32 awaited[DP_DETOUR_LANES];
};

struct dp_gtp {
	struct teid_cipher cipher;
	struct dp_detour detour;
};

/* A flow's struct dp_bearers is in a trie, the one kind of map that costs nothing while empty. */
struct bearers_key {
	__u32 bits; /* always all of `rx_key` */
	__u32 rx_key;
};

static inline struct bearers_key bearers_key_of(__u32 rx_key)
{
	return (struct bearers_key){ .bits = 8 * sizeof(rx_key), .rx_key = rx_key };
}
