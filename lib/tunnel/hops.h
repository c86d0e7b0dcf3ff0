/*
 * Which hops there are: the peers and exits that the owner adds, and the access points and eNodeBs
 * that flows use. This module gives out their numbers, has host/paths.c keep each true to the host,
 * and tells the owner of changes. It implements the functions of datapath.h for peers, exits and
 * MTUs.
 */
#pragma once

#include "lib/tunnel/flow.h"

struct datapath;

/* The peer at `remote`, or -ENOENT. Among several, it prefers the one that has this `local`. */
int hop_find_peer(const struct datapath *dp, const struct ipaddr *remote,
		  const struct ipaddr *local);

/* Opens what a flow to this peer needs. Returns 0, or a negative errno that it has logged. */
int hop_prepare_tunnel(struct datapath *dp, uint16_t peer, enum dp_encap encap);
bool hop_speaks_gtp(const struct datapath *dp, uint16_t peer);

/* Counts one more flow through the link's access point. Returns its hop or a negative errno. */
int hop_hold_ap(struct datapath *dp, const struct dp_link *link);
/* The same for an eNodeB of an S1-U port. This makes no system call if it has a hop already. */
int hop_hold_enb(struct datapath *dp, uint16_t port, const struct ipaddr *enb);
/* The same for a flow that an earlier process left, whose hop is in the tables already. */
void hop_hold_adopted(struct datapath *dp, const struct flow_route *flow);
/* An access point's hop goes with its last flow, and an eNodeB's lingers. Does nothing for 0. */
void hop_release(struct datapath *dp, uint16_t id);
/* The hop of the eNodeB at `remote`, as reached from `local`, or -ENOENT. */
int hop_find_enb(const struct datapath *dp, const struct ipaddr *remote,
		 const struct ipaddr *local);
/* For spreading addresses over a table. Whoever sends from them cannot predict it. */
uint32_t hop_hash(const struct datapath *dp, const struct ipaddr *address);
/* The largest IP packet that reaches a station there whole. `id` is negative if it has no hop. */
uint16_t hop_ap_mtu(const struct datapath *dp, int id, const struct dp_link *link);

/* Looks up the route and next hop of every peer, and of the next few access points. */
void hops_check(struct datapath *dp);
/* Makes the checks follow each other closely, until every access point has had one. */
void hops_mark_stale(struct datapath *dp);

/* Takes note of the hops that an earlier process left in the tables. */
void hops_adopt(struct datapath *dp);
/* hops_commit() removes the peers that have not been added since hops_begin(). */
void hops_begin(struct datapath *dp);
void hops_commit(struct datapath *dp);
