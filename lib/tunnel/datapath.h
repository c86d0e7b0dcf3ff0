/*
 * Forwarding, for both daemons. A flow joins one connection's addresses on a port to a tunnel
 * peer. The datapath forwards what matches a flow and hands control traffic to its owner.
 */
#pragma once

#include <ev.h>

#include "lib/base/counters.h"
#include "lib/base/log.h"
#include "lib/tunnel/flow.h"

struct datapath;

/*
 * What is handed up is as it would be on a wire: one packet, checksums complete. The bytes are
 * valid during the call, which may use any function below except dp_free(), dp_leave(),
 * dp_settle(), dp_settle_ports() and dp_catch_up().
 */
struct dp_hooks {
	void *context;
	/*
	 * From an access port: ARP, DHCP, ND, IP that is link-local, multicast or broadcast, any
	 * data that matches no flow, and layer-2 updates. The owner counts what it discards.
	 */
	void (*frame)(void *context, const struct dp_link *link, struct bytes frame);
	/*
	 * From a tunnel: UDP to the DHCP ports 67, 68, 546 and 547, whatever its addresses.
	 * `rx_key` is 0 if the packet came without a key and no flow has its address.
	 */
	void (*tunnel)(void *context, uint16_t peer, uint32_t rx_key, struct bytes ip);
	/* A GTP peer has sent an Error Indication: it has no tunnel with this TEID. May be NULL. */
	void (*tunnel_lost)(void *context, uint16_t peer, uint32_t tx_teid);
	/*
	 * Whether a TEID that no flow has is the owner's all the same, as one of a session that is
	 * being set up. Only if not does the peer get an Error Indication. May be NULL.
	 */
	bool (*owns_teid)(void *context, uint32_t teid);
	/*
	 * From a UE, on the bearer of this flow: DHCP, ND, and IP that is link-local, multicast or
	 * broadcast. Only an owner of S1-U ports needs this.
	 */
	void (*bearer)(void *context, uint32_t rx_key, struct bytes ip);
	/* An eNodeB has sent an Error Indication: it has no such tunnel. As `bearer`. */
	void (*bearer_lost)(void *context, const struct dp_enb *enb);
	/*
	 * Downlink data that cannot be delivered now: its flow has no eNodeB, or it has come in
	 * keyed GRE and no flow has that key. False if the key is not the owner's either, which the
	 * datapath then counts. dp_forward_downlink() takes the packet back. May be NULL.
	 */
	bool (*downlink)(void *context, uint16_t peer, uint32_t rx_key, struct bytes ip);
	/* From a network port: DHCP to an address that no flow has. May be NULL. */
	void (*network)(void *context, uint16_t port, struct bytes ip);
	/* dp_tunnel_mtu() has a new value for this peer. May be NULL. */
	void (*mtu_changed)(void *context, uint16_t peer);
	/* The way to this peer works again, or has a new next hop or local address. May be NULL. */
	void (*path_changed)(void *context, uint16_t peer);
	/*
	 * dp_link_mtu() has a new value for this port or access point, on any VLAN. Or the port
	 * serves again, and its stations have missed what was sent meanwhile. May be NULL.
	 */
	void (*link_changed)(void *context, const struct dp_link *link);
};

struct dp_options {
	enum dp_kind kind;
	uint32_t max_flows;
	/* What an earlier process left in the kernel under this name is taken over. */
	const char *instance;
	struct dp_hooks hooks;
	const char *ledger_path; /* as in ledger.h; NULL for none */
};

/* These return 0, an id, or a negative errno with one clear line in `error`. */
int dp_new(struct ev_loop *loop, const struct dp_options *options, struct datapath **out,
	   struct error *error);
/* Leaves the host as it was found, except that an isolated bridge's proxy ARP stays off. */
void dp_free(struct datapath *dp);
/* Frees, but leaves the kernel forwarding and guarding the host for the next process. */
void dp_leave(struct datapath *dp);

/*
 * To move to another configuration: dp_begin(), then add every port and peer that is wanted. One
 * that exists keeps its number. dp_settle() removes the rest; its first call also removes the
 * flows that were taken over and have not been set since. dp_new() implies dp_begin().
 *
 * Add the peers first, so that an access that would cut them off is known as such. Before the first
 * dp_settle(), an interface or address that the host lacks is a fault, and is waited for. Later a
 * newly named one is an error: it is more likely a slip, and the running configuration still works.
 */
void dp_begin(struct datapath *dp);
void dp_settle(struct datapath *dp);
/* Removes the ports ahead of the peers, which may still have to hear of the end of a binding. */
void dp_settle_ports(struct datapath *dp);

/*
 * An access port is an Ethernet interface or bridge with stations on it, and its flows are picked
 * by source MAC and source address. Nothing IP or ARP from it reaches the host. Frames are handed
 * up and sent as plain Ethernet: the VLAN tag and the access point's tunnel are in the dp_link.
 *
 * An S1-U port is known by its local address. Its flows are picked by TEID, and have no frames.
 */
int dp_add_access(struct datapath *dp, const struct dp_access *access, struct error *error);
/*
 * A network port is a TUN interface that the datapath creates, with `routes` leading into it and
 * `addresses` on it. Its flows are picked by destination address.
 */
int dp_add_network(struct datapath *dp, const struct dp_network *network, struct error *error);
/* Tunnel packets from any address that is not a peer's are dropped. */
int dp_add_peer(struct datapath *dp, const struct dp_peer *peer, struct error *error);
/* Forgets a peer that has no flows, as dp_settle() would. */
void dp_remove_peer(struct datapath *dp, uint16_t peer);
/* Makes a network port usable as a flow's peer, with no tunnel, for local offload. */
int dp_add_exit(struct datapath *dp, const struct dp_network *network, struct error *error);

/* Control frames a second from one station. eBPF spares the caller what is far beyond that. */
void dp_expect_at_most(struct datapath *dp, uint32_t rate);

/*
 * Call this before the first GTP or S1-U flow is set. Their TEIDs are enciphered with it, so flows
 * that outlive a restart need the same again.
 */
void dp_set_teid_secret(struct datapath *dp, uint64_t secret);

/* Our end of the tunnel. It is all zeros until there has been a route. */
struct ipaddr dp_local_address(const struct datapath *dp, uint16_t peer);
/*
 * Unless the peer has a fixed one, this is the local address for as long as the host has it on a
 * working link. Otherwise, and with NULL, the route picks it. This calls no hook.
 */
void dp_keep_local_address(struct datapath *dp, uint16_t peer, const struct ipaddr *local);
/* The largest inner packet that the path to `peer` carries whole. */
uint16_t dp_tunnel_mtu(const struct datapath *dp, uint16_t peer, enum dp_encap encap);
uint16_t dp_link_mtu(const struct datapath *dp, const struct dp_link *link);
/* Whether the access port can serve stations. */
bool dp_port_is_up(const struct datapath *dp, uint16_t port);
/* Whether the access port cannot serve stations. If so, `why` is one sentence for the operator. */
bool dp_port_fault(const struct datapath *dp, uint16_t port, struct error *why);
/* The same for a peer, or an exit, that packets cannot be sent to. */
bool dp_peer_fault(const struct datapath *dp, uint16_t peer, struct error *why);
/* Whether the operator should change how the access port is set up. If so, `warning` says how. */
bool dp_port_warning(const struct datapath *dp, uint16_t port, struct error *warning);

/*
 * Adds or updates the flow with this rx_key. -EEXIST if another flow has one of its addresses.
 * -ENOSPC if there is no room for its access point, eNodeB or bearers, and then it stays as it was.
 * The same with -EAFNOSUPPORT, if its eNodeB is not of the family of its port's address.
 *
 * When an idle flow gets an eNodeB, nothing overtakes what the caller gives to
 * dp_forward_downlink() before it returns to the loop.
 */
int dp_flow_set(struct datapath *dp, const struct dp_flow *flow);
/* Returns its final counts. Does nothing if there is no such flow. */
struct dp_usage dp_flow_remove(struct datapath *dp, uint32_t rx_key);
/* Zeros if there is no such flow. Until the first dp_settle(), an earlier process's flows count. */
struct dp_usage dp_flow_usage(const struct datapath *dp, uint32_t rx_key);

/* Since the flow was made. Zeros if there is no such flow. */
struct dp_policed dp_flow_policed(const struct datapath *dp, uint32_t rx_key);

/* Sending may be batched until the loop next waits. A failure is counted, not returned. */
void dp_send_frame(struct datapath *dp, const struct dp_link *link, struct bytes frame);
void dp_send_tunnel(struct datapath *dp, uint32_t rx_key, struct bytes ip);
void dp_send_network(struct datapath *dp, uint16_t port, struct bytes ip);
/* Forwards a data frame that was handed up and held. It is never handed up again. */
void dp_forward_held(struct datapath *dp, const struct dp_link *link, struct bytes frame);

/* Sends a packet of our own to the UE of a flow that has an eNodeB. It is not billed or policed. */
void dp_send_bearer(struct datapath *dp, uint32_t rx_key, struct bytes ip);
/* Forwards what the hook `downlink` handed up. It is never handed up again. */
void dp_forward_downlink(struct datapath *dp, uint32_t rx_key, struct bytes ip);
/* Follows the last packet in a tunnel that no flow has any longer (TS 29.281 7.3.2). */
void dp_send_end_marker(struct datapath *dp, uint16_t port, const struct dp_enb *enb);

/* Forwards what waits in the tunnels' sockets, before a flow that it may be for is removed. */
void dp_catch_up(struct datapath *dp);

/* Whether tables that an earlier process left in the kernel were taken over. */
bool dp_was_adopted(const struct datapath *dp);
/* "ebpf" or "userspace". */
const char *dp_name(const struct datapath *dp);
/* Why `auto` fell back to userspace, or NULL. */
const char *dp_fallback_reason(const struct datapath *dp);
/* The values are valid until the next call. */
struct counter_set dp_counters(struct datapath *dp);
