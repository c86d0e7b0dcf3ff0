/*
 * The flow table: an array by slot, with hash chains by MAC and by address. This module is its only
 * writer, but for the counts, and it implements the dp_flow_* functions of datapath.h.
 *
 * Each look-up returns NULL if there is no such flow. An entry never moves.
 */
#pragma once

#include "lib/tunnel/flow.h"

struct datapath;

struct flow_entry *flow_by_key(const struct datapath *dp, uint32_t rx_key);
/* The GTP or S1-U flow that this TEID was made for, and its use, which may be TEID_CONTROL. */
struct flow_entry *flow_by_teid(const struct datapath *dp, uint32_t teid, unsigned *use);
struct flow_entry *flow_by_station(const struct datapath *dp, const struct dp_link *link,
				   struct mac mac, const struct ipaddr *source);
/* Finds no station's flow on keyed GRE or GTP, since packets for that are found by their key. */
struct flow_entry *flow_by_peer(const struct datapath *dp, uint16_t peer,
				const struct ipaddr *address);
struct flow_entry *flow_by_network_port(const struct datapath *dp, uint16_t port,
					const struct ipaddr *address);

bool flow_has_address(const struct flow_route *flow, const struct ipaddr *address);
struct dp_link flow_link(const struct datapath *dp, const struct flow_route *flow);

/* Marks the flows that an earlier process left in the tables. They go on forwarding. */
void flows_adopt(struct datapath *dp);
/* Removes those of them that have not been set since. */
void flows_remove_adopted(struct datapath *dp);
