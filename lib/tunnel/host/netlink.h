/*
 * The rtnetlink requests that the datapath makes, over libmnl: links, bridges, addresses, routes
 * and neighbours. It owns two sockets, one for requests and one for notifications. A request waits
 * for its answer, and returns 0 or a negative errno unless its comment says otherwise.
 */
#pragma once

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <net/if.h>

#include "lib/base/addr.h"

struct netlink {
	struct mnl_socket *requests;
	struct mnl_socket *events;
	unsigned sequence;
	_Alignas(struct nlmsghdr) char buffer[40000]; /* the largest part of a dump is 32 KiB */
};

#define BRIDGE_PORTS_MAX 1024 /* the kernel's limit */

struct bridge_port_flags {
	bool isolated;
	bool hairpin;
	bool proxy_arp; /* of either kind */
};

struct link_info {
	uint32_t ifindex;
	uint32_t mtu;
	uint32_t master; /* a bridge, bond or switch that takes its frames, or 0 */
	uint32_t parent; /* what a VLAN, macvlan or ipvlan interface sits on, or 0 */
	uint16_t vlan;	 /* of a VLAN interface */
	uint32_t carrier_changes;
	uint64_t packets; /* so far, in both directions */
	char name[IF_NAMESIZE];
	char kind[16]; /* as `ip link add` names it, such as veth; empty for hardware */
	bool up;
	bool has_carrier;
	bool ethernet;
	bool is_bridge;
	bool promiscuous; /* by its flag, and not only for some socket */
	bool is_passthru; /* a macvlan that takes all of its parent's frames */
	struct bridge_port_flags bridge_port;
	struct mac mac;
};

struct bridge_ports {
	uint32_t bridge;
	size_t count;
	struct link_info at[BRIDGE_PORTS_MAX];
};

struct next_hop {
	uint32_t ifindex;
	struct ipaddr address;
};

#define LINK_LIST_MAX 16

/* Interfaces, by index. Any beyond the limit are left out. */
struct link_list {
	size_t count;
	uint32_t at[LINK_LIST_MAX];
};

/* Where the host has an address. */
struct address_holders {
	struct link_list links;
	bool has_subnet; /* it is no /32 or /128 */
};

/* `nl` must be all zeros. Call netlink_close() even if this fails. */
int netlink_open(struct netlink *nl);
void netlink_close(struct netlink *nl);

/* Starts a request in the buffer, with a copy of `header`. */
struct nlmsghdr *netlink_begin(struct netlink *nl, uint16_t type, uint16_t flags,
			       const void *header, size_t size);
/* Sends it and waits. `each`, if any, gets every answer and may not make requests itself. */
int netlink_ask(struct netlink *nl, mnl_cb_t each, void *context);
/* The first attribute of this type after a header of `size` bytes, or inside `nest`. */
const struct nlattr *netlink_find(const struct nlmsghdr *message, size_t size, uint16_t type);
const struct nlattr *netlink_find_nested(const struct nlattr *nest, uint16_t type);
/* 0 for a NULL attribute. */
uint32_t netlink_u32(const struct nlattr *attribute);

enum {
	CHANGED_LINKS = 1,  /* or their addresses */
	CHANGED_ROUTES = 2, /* or rules */
	CHANGED_NEIGHBOURS = 4,
	CHANGED_FILTERS = 8,
	CHANGED_ANYTHING = CHANGED_LINKS | CHANGED_ROUTES | CHANGED_NEIGHBOURS | CHANGED_FILTERS,
};
/* Reads the pending notifications, and says what they were about. */
unsigned netlink_changes(struct netlink *nl);

/* By name, or by index if `name` is NULL. If there is none: -ENODEV, and `link` is all zeros. */
int link_get(struct netlink *nl, const char *name, uint32_t ifindex, struct link_info *link);
int link_set_up(struct netlink *nl, uint32_t ifindex);
int link_set_promiscuous(struct netlink *nl, uint32_t ifindex, bool promiscuous);
/*
 * Makes the interface or bridge take frames for one more address, or stop doing so. -EEXIST or
 * -ENOENT if it was that way already.
 */
int link_accept_mac(struct netlink *nl, uint32_t ifindex, struct mac mac, bool accept);
int bridge_list_ports(struct netlink *nl, uint32_t bridge, struct bridge_ports *ports);
/* Isolating a port also turns off the bridge's proxy ARP for it. */
int bridge_port_isolate(struct netlink *nl, uint32_t ifindex, bool isolate);
/* The port on which the bridge has learned this address, or 0. */
uint32_t bridge_port_of(struct netlink *nl, uint32_t bridge, struct mac mac);
/* The interfaces that have this address, and have finished checking that it is no duplicate. */
int address_find_holders(struct netlink *nl, const struct ipaddr *address,
			 struct address_holders *holders);
/* Both succeed if it is there already. */
int address_add(struct netlink *nl, uint32_t ifindex, const struct prefix *address);
int route_add(struct netlink *nl, uint32_t ifindex, const struct prefix *destination);
/* -EHOSTUNREACH unless the route leads out of the host. */
int route_get(struct netlink *nl, const struct ipaddr *from, const struct ipaddr *to,
	      struct next_hop *hop);
/* The interfaces of all live next hops of that route, of which route_get() picks one. */
int route_list_links(struct netlink *nl, const struct ipaddr *from, const struct ipaddr *to,
		     struct link_list *links);
/* Also has the kernel resolve or confirm the entry, as if it had sent a packet there. */
int neighbour_get(struct netlink *nl, const struct next_hop *hop, struct mac *mac);
