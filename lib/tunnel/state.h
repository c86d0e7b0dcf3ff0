/* What the files of the datapath share. */
#pragma once

#include "lib/base/datagram.h"
#include "lib/tunnel/bpf/ebpf.h"
#include "lib/tunnel/datapath.h"
#include "lib/tunnel/host/netlink.h"
#include "lib/tunnel/host/relay.h"
#include "lib/tunnel/host/tc.h"
#include "lib/tunnel/ledger.h"
#include "lib/tunnel/user/inner.h"
#include "lib/tunnel/user/segment_sizes.h"
#include "lib/tunnel/user/shed.h"

#define HOST_PREFIXES_MAX 512
#define FLOW_ICMP_LIMITS 4096 /* flows this many slots apart share one */
#define SUSPECTS_MAX 256
#define TUNNEL_LINKS_MAX 64
#define TUNNEL_UDP_PORT 5437

enum carrier { CARRIER_GRE, CARRIER_IPV4, CARRIER_IPV6, CARRIER_UDP, CARRIER_COUNT };

struct reader {
	ev_io io; /* inactive while there is no socket */
	struct datapath *dp;
	uint16_t id; /* a port, or a carrier */
	uint32_t overruns;
};

/* Why a port or peer cannot be used. The text is empty while it can. */
struct fault {
	struct error why;
};

struct network_prefixes {
	struct prefix at[DP_NETWORK_PREFIXES_MAX];
	size_t count;
};

struct port {
	bool wanted, is_bridge, isolate;
	bool is_followed; /* this process has added it, and not only found it in the tables */
	bool is_open;	  /* an access interface with its guard and its sockets */
	struct fault fault;
	uint64_t tell_again_ms; /* when the owner hears once more that it serves again; or 0 */
	bool tapped;		/* one socket reads every frame ahead of tc, and eBPF sees none */
	uint32_t master;	/* as in its link_info */
	char master_name[IF_NAMESIZE];
	struct reader readers[7];
	bool has_sender;
	int sender;		     /* an access interface's socket for sending */
	struct shed shed;	     /* of the first reader, while tapped */
	struct ipaddr local_address; /* EoGRE */
	int exit_hop;
	struct network_prefixes addresses, routes; /* of a TUN interface */
	/* EoGRE: the sources. An exit: what is forbidden, then its stations' pools. */
	struct prefix prefixes[DP_FORBIDDEN_MAX + 2];
	size_t prefix_count, forbidden_count;
};

/* An access interface, or a port of an access bridge, that may let its stations meet. */
struct suspect {
	struct link_info link; /* `ifindex` is 0 in a free entry */
	uint16_t port;
	bool is_current; /* only while the list is being renewed */
	struct relay_watch relay;
};

struct hop {
	bool wanted;	/* a peer */
	uint32_t users; /* flows through an access point */
	uint16_t port;	/* of an access point */
	struct ipaddr fixed_local, kept_local;
	struct ipaddr settled_local; /* `fixed_local` of the configuration in force */
	uint16_t fixed_mtu;
	bool through_host;
	uint32_t route_ifindex;
	/* Since when the kept address is unusable, and the next hop unresolved; 0 if it is not. */
	uint64_t local_lost_ms, unresolved_ms;
	struct mac own_mac; /* of the link that had the local address at the last check */
	uint16_t told_mtu;  /* what the owner knows */
	bool path_changed;  /* and the owner is yet to hear of it */
};

/* An interface that tunnel packets come in on. */
struct tunnel_link {
	uint32_t ifindex; /* 0 in a free entry */
	bool has_program;
	bool was_refused; /* which has been logged */
};

struct datapath {
	struct ev_loop *loop;
	struct dp_hooks hooks;
	uint32_t max_flows;
	uint32_t tc_handle; /* plus the program's number */
	bool adopted, settled;
	bool links_unknown; /* the kernel could not be asked, so the recheck does */

	struct ebpf *ebpf; /* NULL on the userspace path */
	struct error fallback;
	struct dp_tables *tables;
	struct dp_extras *extras;
	struct flow_entry *flows;
	uint32_t *buckets;
	struct ledger *ledger; /* may be NULL; with eBPF it always is, once settled */

	struct port ports[DP_PORTS_MAX];
	struct suspect suspects[SUSPECTS_MAX];
	struct hop hops[DP_HOPS_MAX];
	struct fault peer_faults[DP_PEERS_MAX];
	size_t hops_end;     /* none at or above this was ever used */
	size_t hops_checked; /* progress of the periodic check */
	size_t aps_in_doubt; /* so many are yet to be checked since the routes changed */
	struct reader tunnels[2][CARRIER_COUNT]; /* IPv4, IPv6 */
	struct shed gre_sheds[2];
	struct segment_sizes *segment_sizes[2][CARRIER_COUNT]; /* any may be NULL */
	struct tunnel_link tunnel_links[TUNNEL_LINKS_MAX];
	struct prefix host[HOST_PREFIXES_MAX]; /* out of reach of offloaded stations */
	size_t host_count;

	int direct_fd; /* sends whole frames to next hops */
	struct netlink netlink;
	ev_io host_events;
	ev_timer recheck, early_check;
	ev_prepare flush;
	struct datagrams inbox, frames_out, tunnel_out;
	struct {
		struct flow_route flow;
		struct inner packet; /* `ip` is NULL while none waits */
	} merging;
	struct bucket icmp_limit, recheck_limit;
	struct bucket flow_icmp_limits[FLOW_ICMP_LIMITS];
	uint64_t counters[DP_COUNTER_COUNT], totals[DP_COUNTER_COUNT];
};

/* datapath.c */
void reader_start(struct datapath *dp, struct reader *reader, int fd, uint16_t id,
		  void (*readable)(struct ev_loop *, ev_io *, int));
void reader_stop(struct reader *reader);
/* One line that adds the missing privilege, if that is the cause. */
int dp_fail(struct error *error, int code, const char *what, const char *name);
/* Logs a fault that is new. NULL ends the fault; the result says whether there was one to end. */
bool fault_set(struct fault *fault, const struct error *why);
bool fault_get(const struct fault *fault, struct error *why);
/* Has the ports and hops checked within this time, and not only at the next second. */
void host_check_within(struct datapath *dp, uint32_t ms);

/* flows.c */
struct flow_entry *flow_by_key(const struct datapath *dp, uint32_t rx_key);
struct flow_entry *flow_by_station(const struct datapath *dp, const struct dp_link *link,
				   struct mac mac, const struct ipaddr *source);
/* With `peer` negative, among the flows of the network port `port`. */
struct flow_entry *flow_by_address(const struct datapath *dp, int peer, uint16_t port,
				   const struct ipaddr *address);
bool flow_has_address(const struct flow_route *flow, const struct ipaddr *address);
struct dp_link flow_link(const struct datapath *dp, const struct flow_route *flow);
void flows_adopt(struct datapath *dp);
void flows_remove_adopted(struct datapath *dp);

/* hops.c */
struct ipaddr hop_address(const struct hop_entry *hop, bool local);
void hop_store(struct datapath *dp, size_t id, struct hop_entry value);
/* These return a hop, or a negative errno. The first prefers the peer that has this `local`. */
int hop_find_peer(const struct datapath *dp, const struct ipaddr *remote,
		  const struct ipaddr *local);
int hop_claim_exit(struct datapath *dp, uint16_t port);
int hop_hold_ap(struct datapath *dp, const struct dp_link *link);
void hop_release_ap(struct datapath *dp, uint16_t hop);
uint16_t hop_ap_mtu(const struct datapath *dp, int hop, const struct dp_link *link);
/* Looks up the route and next hop of every peer, and of the next few access points. */
void hops_check(struct datapath *dp);
/* Makes the checks follow each other closely, until every access point has had one. */
void hops_doubt_all(struct datapath *dp);
void hops_settle(struct datapath *dp);

/* host/paths.c */
/* Brings the hop's entry, and a peer's fault, up to date with the host. */
void path_resolve(struct datapath *dp, uint16_t id, const struct ipaddr *remote);
/* Whether the host has the address on a link that works. If not, `why` says what is wrong. */
bool local_address_works(struct datapath *dp, const struct ipaddr *local, struct error *why);

/* host/announce.c */
/* Tells the neighbours on the link that the address is at its MAC. */
void announce_address(struct datapath *dp, const struct ipaddr *local,
		      const struct link_info *link);

/* host/tunnel_links.c. Without eBPF these do nothing. */
/* Gives the interface the tunnel program, if it can take it. */
void tunnel_link_add(struct datapath *dp, uint32_t ifindex);
bool tunnel_link_is_known(const struct datapath *dp, uint32_t ifindex);
/* Puts back programs that were removed, and forgets interfaces that are gone. */
void tunnel_links_follow(struct datapath *dp);

/* host/fitness.c */
/* Whether the interface can be an access with the VLANs of `port`. If not, `why` says why. */
bool link_can_be_access(struct datapath *dp, const struct link_info *link,
			const struct port_entry *port, struct error *why);
/* The access port whose guard keeps this interface's frames from the host, or -ENOENT. */
int port_guarding(struct datapath *dp, const struct link_info *link);

/* host/reception.c */
/* Has the interface take the frames that stations send: to the router, and on the port's VLANs. */
int reception_widen(struct netlink *nl, const struct link_info *link,
		    const struct port_entry *port);
void reception_restore(struct netlink *nl, uint32_t ifindex);

/* host/ports.c */
int port_claim(struct datapath *dp, enum port_kind kind, const char *name, struct error *error);
/* Catches up with the host. The ports of bridges are looked at only if `links_changed`. */
void ports_follow(struct datapath *dp, bool links_changed);
void port_close(struct datapath *dp, uint16_t id, bool restore_host);

/* host/isolation.c */
/* Catches up with the access interface `link`, and with its ports if it is a bridge. */
int isolation_follow(struct datapath *dp, uint16_t port, const struct link_info *link);
/* Call this each second. */
void isolation_poll(struct datapath *dp);
bool isolation_warning(const struct datapath *dp, uint16_t port, struct error *warning);
/* Stops watching the port's interfaces. */
void isolation_forget(struct datapath *dp, uint16_t port);
/* Lets the bridge's ports reach each other again. Its proxy ARP stays off. */
void isolation_lift(struct datapath *dp, uint32_t bridge);

/* host/network.c */
/* Gives a TUN interface back what it has lost, itself included. */
void network_follow(struct datapath *dp, uint16_t port);
void host_prefixes_update(struct datapath *dp);
bool exit_forbids(const struct datapath *dp, uint16_t port, const struct ipaddr *address);

/* user/sockets.c */
int tunnel_open(struct datapath *dp, sa_family_t family, enum dp_encap encap);
void access_readable(struct ev_loop *loop, ev_io *io, int events);
void network_readable(struct ev_loop *loop, ev_io *io, int events);
void send_to_peer(struct datapath *dp, const struct flow_route *flow, const struct inner *packet);
void send_to_station(struct datapath *dp, const struct dp_link *link, struct mac mac,
		     const struct inner *packet);
void send_gre_back(struct datapath *dp, const struct datagram *came, struct bytes gre);
void send_to_network(struct datapath *dp, uint16_t port, const struct inner *packet);

/* user/forward.c. `gso_size` is 0 for a packet as it would be on a wire. */
void forward_frame(struct datapath *dp, struct dp_link link, uint8_t *frame, size_t len,
		   uint16_t gso_size);
void forward_network(struct datapath *dp, uint16_t port, uint8_t *ip, size_t len,
		     uint16_t gso_size);
void forward_tunnel(struct datapath *dp, enum carrier carrier, const struct datagram *datagram);
/* Must follow those two before the inbox is used again. */
void forward_flush(struct datapath *dp);
