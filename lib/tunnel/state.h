/*
 * The state of one datapath, which the files of lib/tunnel share. It has no logic: each
 * module has a header of its own, and scripts/check-layers has the order in which they may call
 * each other. The comments here say which module writes what.
 *
 * A port is where a flow's addresses are: an access interface, Ethernet over GRE (EoGRE), S1-U, or
 * a TUN interface. A hop is the far end of a tunnel: a peer, an access point or an eNodeB. Each has
 * an entry in the tables that eBPF also reads (maps.h), and under the same number the daemon's own
 * state below.
 */
#pragma once

#include "lib/base/datagram.h"
#include "lib/tunnel/bearer_sets.h"
#include "lib/tunnel/carrier.h"
#include "lib/tunnel/datapath.h"
#include "lib/tunnel/fault.h"
#include "lib/tunnel/flow_extra.h"
#include "lib/tunnel/gtp_tables.h"
#include "lib/tunnel/host/exit_filter.h"
#include "lib/tunnel/host/isolation.h"
#include "lib/tunnel/host/netlink.h"
#include "lib/tunnel/host/tunnel_links.h"
#include "lib/tunnel/order.h"
#include "lib/tunnel/reader.h"
#include "lib/tunnel/user/classify.h"
#include "lib/tunnel/user/end_markers.h"
#include "lib/tunnel/user/flood_filter.h"
#include "lib/tunnel/user/inner.h"

#define PORT_READERS_MAX 7
#define FLOW_ICMP_LIMITS 4096 /* Flows whose slots are this far apart share a limit. */
#define ENB_BUCKETS 1024
#define NEW_ENB_LIMITS 16 /* The eNodeBs that have no hop share these, by their addresses. */

/* On what we send to one GTP-U endpoint. */
struct gtpu_limits {
	struct bucket errors;
	struct bucket echoes;
};

struct tun_prefixes {
	struct prefix at[DP_NETWORK_PREFIXES_MAX];
	size_t count;
};

/* Written by host/ports.c, and for its kind of port by host/access.c or host/tun.c. */
struct port {
	bool wanted;	  /* It has been added since dp_begin(). */
	bool is_followed; /* This process has added it, and not only found it in the tables. */
	struct fault fault;
	uint64_t notify_again_ms; /* when the owner is told once more that it has recovered; or 0 */
	/* A TUN interface, and an access that reads before tc, use only the first. */
	struct reader readers[PORT_READERS_MAX];

	/* An access interface */
	bool is_open; /* It has its tc filter and its sockets. */
	bool is_bridge;
	bool isolate;
	bool reads_before_tc; /* One socket reads every frame, and eBPF sees none. */
	uint32_t master;      /* as in its link_info */
	char master_name[IF_NAMESIZE];
	bool has_send_socket;
	int send_socket;
	struct flood_filter flood_filter; /* on the first reader, while it reads before tc */

	/* EoGRE and S1-U */
	struct ipaddr local_address;
	struct prefix sources[DP_SOURCES_MAX]; /* of access points or eNodeBs */
	size_t source_count;

	/* A TUN interface */
	struct tun_prefixes addresses;
	struct tun_prefixes routes;

	/* A TUN interface that is an exit. hops.c writes these. */
	int exit_hop;
	struct prefix forbidden[DP_FORBIDDEN_MAX];
	size_t forbidden_count;
};

struct hop {
	/* What is asked for. hops.c writes these. */
	bool wanted;	/* A peer has been added since dp_begin(), or an access point is in use. */
	uint32_t users; /* flows through an access point or an eNodeB */
	uint16_t port;	/* of an access point */
	bool is_enb;
	uint16_t next_enb;	 /* in its bucket of `enb_buckets`, or 0 */
	uint32_t unused_since_s; /* of an eNodeB without users */
	bool through_host;
	bool speaks_gtp;
	bool has_had_gtp_flow;
	uint16_t fixed_mtu;
	struct ipaddr fixed_local;
	struct ipaddr committed_local; /* `fixed_local` as it was at the last dp_settle() */
	struct ipaddr kept_local;      /* see dp_keep_local_address() */

	/* What the host has. host/paths.c writes these. */
	uint32_t route_ifindex;
	uint64_t local_lost_ms; /* since when the kept address is unusable; or 0 */
	uint64_t unresolved_ms; /* since when the next hop has no MAC address; or 0 */
	struct mac own_mac;	/* of the link that had the local address at the last check */

	/* What the owner has been told */
	uint16_t reported_mtu;
	bool path_changed; /* The owner is yet to hear of it. */
};

/* What runs when a socket is readable. The layers that open sockets are below those that read. */
struct read_callbacks {
	reader_callback *access;
	reader_callback *tun;
	reader_callback *carrier;
};

struct datapath {
	/* datapath.c */
	struct ev_loop *loop;
	struct dp_hooks hooks;
	struct read_callbacks on_readable;
	uint32_t max_flows;
	uint32_t tc_handle;    /* Each filter's handle is this plus its enum program. */
	bool adopted;	       /* The tables are those of an earlier process. */
	bool is_configured;    /* dp_settle() has been called. */
	struct ebpf *ebpf;     /* NULL on the userspace path */
	struct error fallback; /* why eBPF is not in use */
	struct ledger *ledger; /* May be NULL, and with eBPF always is once configured. */
	struct netlink netlink;
	ev_io host_events;
	ev_timer periodic_check;
	ev_timer early_check;
	ev_prepare flush;

	/* The tables of maps.h */
	struct dp_tables *tables;
	struct dp_extras *extras;
	struct flow_entry *flows;
	struct flow_extra *flow_extras;
	uint32_t *buckets;
	struct dp_gtp *gtp;

	/* bearer_sets.c */
	struct bearer_sets bearer_sets;

	/* order.c */
	struct order order;

	/* hops.c */
	struct hop hops[DP_HOPS_MAX];
	struct fault peer_faults[DP_PEERS_MAX];
	size_t hops_end;  /* No hop at or above this was ever used. */
	size_t ap_cursor; /* progress of the periodic check */
	size_t stale_aps; /* how many are yet to be checked since the routes changed */
	uint16_t enb_buckets[ENB_BUCKETS]; /* the first hop of each, or 0 */

	/* host/ */
	struct port ports[DP_PORTS_MAX];
	bool links_unknown; /* The kernel could not be asked, so the periodic check asks again. */
	struct monitored_link monitored_links[MONITORED_LINKS_MAX];
	struct tunnel_link tunnel_links[TUNNEL_LINKS_MAX];
	struct exit_filter exit_filter;
	bool has_detour_program;
	struct fault detour_fault; /* It is only logged. */

	/* carrier.c */
	struct carrier_socket carriers[CARRIER_SOCKETS];
	struct fragment_socket fragment_sockets[2]; /* for IPv4, and for IPv6 */

	/* user/ */
	int direct_fd; /* sends whole frames to next hops */
	struct datagrams inbox;
	struct datagrams frames_out;
	struct datagrams tunnel_out;
	struct {
		struct flow_route flow;
		struct inner packet; /* `ip` is NULL while none waits. */
	} merging;
	struct bucket path_check_limit;
	struct bucket icmp_limit;
	struct bucket flow_icmp_limits[FLOW_ICMP_LIMITS];
	struct gtpu_limits gtpu_limits[DP_HOPS_MAX];
	struct gtpu_limits new_enb_limits[NEW_ENB_LIMITS];
	uint32_t fragment_id; /* of the last G-PDU that we have fragmented */
	struct first_fragments first_fragments;
	struct end_markers end_markers;

	uint64_t counters[DP_COUNTER_COUNT]; /* the daemon's own, which any module adds to */
	uint64_t totals[DP_COUNTER_COUNT];   /* those and eBPF's, as dp_counters() last gave them */
};

/* The key's slot must be below `max_flows`. */
static inline struct flow_extra *flow_extra_at(const struct datapath *dp, uint32_t rx_key)
{
	return &dp->flow_extras[dp_key_slot(rx_key)];
}
