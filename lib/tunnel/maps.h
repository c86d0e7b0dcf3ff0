/*
 * The tables that both forwarding paths read. With eBPF they are array maps that the daemon has
 * mapped into its memory, so a change costs no system call; without it they are plain memory.
 *
 * A running kernel program is handed from one release to the next. Change DP_LAYOUT with any
 * change of layout, and the next process starts with new maps rather than misread the old.
 */
#pragma once

#include <linux/if_ether.h>
#include <linux/types.h>

#define DP_LAYOUT "v1"

#define DP_SLOT_BITS 24
#define DP_FLOWS_MAX (1U << DP_SLOT_BITS)
#define DP_PORTS_MAX 64
#define DP_PEERS_MAX 256
/* The peers, then access points and eNodeBs. A power of two, so a mask satisfies any verifier. */
#define DP_HOPS_MAX 4096
#define DP_SOURCES_MAX 16 /* ranges of access points, or of eNodeBs */

/* Ethernet and IP, as both paths need them. */
#define DP_ETH_TYPE_AT (2 * ETH_ALEN)
#define DP_MAC_GROUP_BIT 0x01 /* in the first byte */
#define DP_VLAN_TAG_LEN 4
#define DP_VLAN_ID_MASK 0x0fff
#define DP_VLANS 4096
#define DP_DSCP_SHIFT 2 /* in the traffic class, above the ECN bits */
#define DP_HOP_LIMIT 64 /* of the packets that we originate */

/* A frame that eBPF hands up is marked with its VLAN, and with this if its MAC has no flow there.
 */
#define DP_MARK_NEWCOMER 0x1000

/*
 * What access points tell each other for 802.11r: key holders under IEEE 802's extended type, and
 * requests that they pass on for a station. hostapd listens for both on its bridge.
 */
#define ETH_P_FT_KEYS 0x88b7
#define ETH_P_FT_REQUEST 0x890d

#define DP_COUNTERS(X)                                                                             \
	X(kernel_up_packets, "Packets from stations that eBPF forwarded")                          \
	X(kernel_down_packets, "Packets to stations that eBPF forwarded")                          \
	X(user_up_packets, "Packets from stations that the daemon forwarded")                      \
	X(user_down_packets, "Packets to stations that the daemon forwarded")                      \
	X(icmp_errors_sent, "Too-big and time-exceeded messages returned")                         \
	X(drop_bad_ip, "Frames and tunnel packets whose IP header does not fit")                   \
	X(drop_bad_gre, "GRE packets with a wrong version, length or checksum")                    \
	X(drop_not_for_us, "Frames to another MAC, on another VLAN or of another protocol")        \
	X(drop_stranger, "Tunnel packets from an address that is not the connection's peer")       \
	X(drop_unknown_key, "Tunnel packets that match no connection")                             \
	X(drop_wrong_address, "Packets whose address is not the connection's")                     \
	X(drop_forbidden, "Offloaded packets to the host, the core or another station")            \
	X(drop_too_big, "Packets too big for the next link")                                       \
	X(drop_hop_limit, "Packets whose hop limit ran out")                                       \
	X(drop_congestion_mark, "Tunnel packets marked CE around a packet without ECN")            \
	X(drop_flood, "Frames that eBPF discarded, far beyond limits.station_rate")                \
	X(drop_receive_overrun, "Frames that the kernel discarded while the daemon was busy")      \
	X(drop_send_failed, "Packets that the kernel would not send")                              \
	X(floods_shed, "Floods that filled a socket, and that the kernel then thinned out")        \
	X(filters_repaired, "tc filters that someone removed, and that were put back")             \
	X(gre_keepalives, "GRE keepalives that were returned to their sender")                     \
	X(segment_size_unknown, "Merged tunnel packets cut at the default MSS for want of theirs") \
	X(gtpu_echoes, "GTP-U Echo Requests that were answered")                                   \
	X(gtpu_errors_sent, "Error Indications sent for a TEID that no connection has")            \
	X(gtpu_errors_received, "Error Indications in which a peer said that it lacks a TEID")     \
	X(gtpu_end_markers, "GTP-U End Markers, which need no action")                             \
	X(drop_bad_gtpu, "GTP-U messages with a wrong version, length or content")                 \
	X(drop_gtpu_extension, "GTP-U messages that require an unknown extension header")          \
	X(drop_gtpu_echo_rate, "GTP-U Echo Requests beyond 100 a second from one address")         \
	X(drop_gtpu_unexpected, "GTP-U messages of an unknown type, or that answer nothing")       \
	X(gtpu_end_markers_sent, "End Markers sent to an eNodeB that a UE has left")               \
	X(drop_rate_up, "Packets from a station beyond its connection's rate limit")               \
	X(drop_rate_down, "Packets to a station beyond its connection's rate limit")

#define AS_DP_COUNTER(name, help) DP_##name,
enum dp_counter { DP_COUNTERS(AS_DP_COUNTER) DP_COUNTER_COUNT };
/* The counters' map has this size, which is part of the layout. eBPF cannot add to later ones. */
#define DP_MAP_COUNTERS (DP_drop_send_failed + 1)

/*
 * Without a key on the wire, a tunnel packet's flow is found by its peer and inner address. The
 * numbers are saved, so a new one goes at the end.
 */
enum dp_encap { DP_GRE, DP_GRE_NO_KEY, DP_IP_IN_IP, DP_UDP, DP_GTP };
#define ENCAP_COUNT (DP_GTP + 1)

/* Inner IP packets. Up is from the station. */
struct dp_usage {
	__u64 up_packets;
	__u64 up_bytes;
	__u64 down_packets;
	__u64 down_bytes;
};

/* The hash chains on which a flow can be found. */
enum dp_chain { CHAIN_MAC, CHAIN_IPV4, CHAIN_IPV6, CHAIN_COUNT };

#define FLOW_HAS_BEARERS 0x80 /* dedicated ones, which only a GTP flow can have */
#define FLOW_IS_ON_S1U 0x40   /* It has a UE behind an eNodeB, and no MAC. */
#define FLOW_HAS_RATE 0x20    /* This and the next are in its flow_extra. */
#define FLOW_HAS_OWN_DSCP 0x10

/* One cache line holds all that forwarding reads. */
struct flow_route {
	/*
	 * This is odd while the daemon writes the flow. A reader that finds it odd, or sees it
	 * change, leaves the packet to the daemon.
	 */
	__u32 sequence;
	__u32 rx_key; /* 0: the slot is free */
	__u32 tx_key;
	__u32 expires_s; /* monotonic */
	__u16 peer;	 /* a hop */
	__u16 ap;	 /* the hop of the station's access point or eNodeB; 0 if it has neither */
	__u16 vlan;
	__u8 port;
	__u8 encap; /* an enum dp_encap */
	union {
		__u8 mac[6];
		struct {
			__u32 enb_teid;
			__u16 ordered_until; /* see order.h */
		} __attribute__((packed));
	};
	__u8 ipv6_len;
	__u8 flags; /* a bit for each enum dp_chain that it is on, and the FLOW_ bits */
	__u32 ipv4;
	__u32 next[CHAIN_COUNT]; /* the next flow's slot + 1, or 0 at the end */
	__u32 ipv6[4];
};

/* The frames that eBPF has handed up from one sender in the current period. */
struct allowance {
	__u32 period;
	__u32 used;
};

struct flow_entry {
	struct flow_route route;
	struct dp_usage usage;
	__u32 router4;
	__u32 router6[4];
	__u32 adopted;		  /* left by an earlier process, and not set since */
	struct allowance control; /* the station's own, which no other sender can use up or reset */
};

enum port_kind { PORT_FREE, PORT_ACCESS, PORT_EOGRE, PORT_NETWORK, PORT_EXIT, PORT_S1U };

/* A prefix, in network byte order. An IPv4 address is the first word, and the others are 0. */
struct address_range {
	__u32 address[4];
	__u32 len;
};

/* Between which addresses an S1-U port takes GTP-U. All are of one family. */
struct s1u_ends {
	__u32 family;
	__u32 local[4];
	__u32 source_count;
	struct address_range sources[DP_SOURCES_MAX];
};

struct port_entry {
	__u32 ifindex; /* 0 while the interface is missing */
	__u16 mtu;
	__u16 kind; /* an enum port_kind */
	char name[16];
	union {
		__u8 vlans[DP_VLANS / 8]; /* a bit for each; VLAN 0 stands for untagged */
		struct s1u_ends s1u;
	};
};

_Static_assert(sizeof(struct s1u_ends) <= DP_VLANS / 8, "the released layout must stay");
_Static_assert(sizeof(struct flow_entry) == 128, "the released layout must stay");

/* The way to a peer, an access point or an eNodeB. */
struct hop_entry {
	__u32 sequence; /* as in a flow */
	__u32 ifindex;	/* 0: only the host's own routing can reach it */
	__u8 macs[12];	/* destination, source */
	__u16 mtu;
	__u8 family;	/* 0 in a free entry, and in an exit's */
	__u8 exit_port; /* an exit's port + 1; 0 in any other entry */
	__u32 local[4];
	__u32 remote[4];
};

struct dp_tables {
	__u32 bucket_mask;
	__u32 allowance; /* control frames a second that are handed up from one sender; 0: any */
	__u64 seed;	 /* secret, since stations choose their MACs */
	struct port_entry ports[DP_PORTS_MAX];
	struct hop_entry hops[DP_HOPS_MAX];
};

/* The GRE key of an access point's tunnel. Both fields are 0 if it has none. */
struct ap_key {
	__u32 is_used;
	__u32 value;
};

/* A map that not every release has. All zeros is right beside the tables of one that lacks it. */
struct dp_extras {
	/* Monotonic. The daemon moves it on each second, so it passes only if that has stopped. */
	__u64 awake_until_ms;
	struct ap_key keys[DP_HOPS_MAX];
};

/* The next process reads the chains that this one has built, so the hash is part of the layout. */
static inline __u32 dp_hash(const struct dp_tables *tables, __u64 a, __u64 b)
{
	__u64 h = (a ^ tables->seed) * 0x9e3779b97f4a7c15ULL;

	h = ((h ^ h >> 32) + b) * (tables->seed | 1);
	h = (h ^ h >> 29) * 0xbf58476d1ce4e5b9ULL;
	return (__u32)(h >> 32) & tables->bucket_mask;
}

/*
 * The buckets are the heads of the chains: slot + 1, or 0. Each kind of chain has its own stretch,
 * which keeps the one in use small enough for the cache.
 */
static inline __u32 dp_bucket(const struct dp_tables *tables, enum dp_chain chain, __u32 hash)
{
	return chain * (tables->bucket_mask + 1) + hash;
}

static inline __u32 dp_hash_mac(const struct dp_tables *tables, const __u8 *mac)
{
	const __u16 *half = (const __u16 *)mac;

	return dp_hash(tables, (__u64)half[0] << 32 | (__u64)half[1] << 16 | half[2], 0);
}

/* Of all 128 bits if `whole`, and otherwise of the first 64. */
static inline __u32 dp_hash_ipv6(const struct dp_tables *tables, const __u32 *address, int whole)
{
	__u64 prefix = (__u64)address[0] << 32 | address[1];
	__u64 interface_id = whole ? (__u64)address[2] << 32 | address[3] : 0;

	return dp_hash(tables, prefix, interface_id);
}

static inline int flow_has_ipv6(const struct flow_route *flow, const __u32 *address)
{
	if (!flow->ipv6_len || flow->ipv6[0] != address[0] || flow->ipv6[1] != address[1])
		return 0;
	return flow->ipv6_len == 64 || (flow->ipv6[2] == address[2] && flow->ipv6[3] == address[3]);
}

static inline int flow_is_on_s1u(const struct flow_route *flow)
{
	return flow->flags & FLOW_IS_ON_S1U;
}

/* Whether its UE has no eNodeB. */
static inline int flow_is_idle(const struct flow_route *flow)
{
	return flow_is_on_s1u(flow) && !flow->ap;
}

static inline int port_has_vlan(const struct port_entry *port, __u16 vlan)
{
	/* The remainder shows the verifier that the index is in range. */
	__u8 bits = port->vlans[vlan / 8 % sizeof(port->vlans)];

	return (bits >> (vlan % 8)) & 1;
}

/* The frames from an access that go on to the host. It has no use for them but hostapd's. */
static inline int is_for_hostapd(__u16 type)
{
	return type == ETH_P_PAE || type == ETH_P_PREAUTH || type == ETH_P_FT_KEYS ||
	       type == ETH_P_FT_REQUEST;
}
