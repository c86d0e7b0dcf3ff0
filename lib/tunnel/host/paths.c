#include "lib/tunnel/host/paths.h"

#include "lib/base/clock.h"
#include "lib/tunnel/host/access_check.h"
#include "lib/tunnel/host/announce.h"
#include "lib/tunnel/recheck.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/tables.h"

/* Tools that apply a network configuration take an address away and put it back at once. */
#define LOCAL_RETURNS_WITHIN_MS 400
/* Long enough for the kernel's second question, which comes after a second. */
#define NEXT_HOP_ANSWERS_WITHIN_MS 1300

/* What one call of path_resolve() has found out so far. */
struct path {
	uint16_t id;
	struct ipaddr remote;
	struct ipaddr local;
	struct link_info holder; /* the link that has `local` */
	struct link_list links;	 /* those of the route */
	struct hop_entry entry;
	struct next_hop next;
	bool waits_for_next_hop;
	struct error why; /* filled by the step that returns false */
};

/* Words that follow the link's name in a message, or NULL if it works. */
static const char *link_problem(const struct link_info *link)
{
	if (!link->up)
		return "is down";
	if (!link->has_carrier)
		return "has no carrier";
	return NULL;
}

/*
 * Finds a working link that has the address. Its `ifindex` is 0 if the kernel cannot be asked.
 * Packets for an address in a subnet come over that subnet's link. An address by itself is routed
 * to the host, and is often kept on a bridge without ports, which has no carrier.
 */
static bool find_holder(struct datapath *dp, const struct ipaddr *local, struct link_info *holder,
			struct error *why)
{
	struct address_holders holders;

	*holder = (struct link_info){ 0 };
	if (address_find_holders(&dp->netlink, local, &holders) < 0)
		return true;
	error_set(why, 0, "the host does not have the local address %s", ipaddr_text(local).s);
	for (size_t i = 0; i < holders.links.count; i++) {
		if (link_get(&dp->netlink, NULL, holders.links.at[i], holder) < 0)
			continue;
		if (holder->up && (holder->has_carrier || !holders.has_subnet))
			return true;
		error_set(why, 0, "the local address %s is on %s, which %s", ipaddr_text(local).s,
			  holder->name, link_problem(holder));
	}
	return false;
}

bool path_local_address_works(struct datapath *dp, const struct ipaddr *local, struct error *why)
{
	struct link_info holder;

	return find_holder(dp, local, &holder, why);
}

/*
 * Whether a grace period of `ms` is still running. It starts now if `*since_ms` is 0. The host is
 * checked again when it ends.
 */
static bool is_in_grace_period(struct datapath *dp, uint64_t *since_ms, uint32_t ms)
{
	uint64_t now_ms = clock_now_ms();

	if (!*since_ms)
		*since_ms = now_ms;
	if (now_ms >= *since_ms + ms)
		return false;
	recheck_within(dp, (uint32_t)(*since_ms + ms - now_ms));
	return true;
}

static bool is_routable(const struct ipaddr *address)
{
	if (address->family == AF_INET)
		return ip4_is_routable(address->v4);
	return ip6_is_routable(&address->v6);
}

static bool fail_for_no_route(struct path *path)
{
	error_set(&path->why, 0, "the host has no route to %s", ipaddr_text(&path->remote).s);
	return false;
}

static bool choose_local_by_route(struct datapath *dp, struct path *path)
{
	struct ipaddr choice;

	if (route_probe(&path->remote, &choice, NULL) < 0)
		return fail_for_no_route(path);
	/* For want of a better one, the kernel picks a link-local address or none. */
	if (is_routable(&path->remote) && !is_routable(&choice)) {
		error_set(&path->why, 0, "the host has no address from which to send to %s",
			  ipaddr_text(&path->remote).s);
		return false;
	}
	if (find_holder(dp, &choice, &path->holder, &path->why)) {
		path->local = choice;
		return true;
	}
	/* With nothing to keep, it is worth a try: the peer may have another way to it. */
	if (!is_routable(&path->local))
		path->local = choice;
	return false;
}

/* The peer knows its bindings by our address, so that changes only when it must. */
static bool choose_kept_local(struct datapath *dp, struct path *path)
{
	struct hop *hop = &dp->hops[path->id];
	struct ipaddr present = path->local;
	bool is_in_use = dp->is_configured && ipaddr_equal(&present, &hop->kept_local);

	path->local = hop->kept_local;
	if (find_holder(dp, &path->local, &path->holder, &path->why)) {
		hop->local_lost_ms = 0;
		return true;
	}
	if (is_in_use && is_in_grace_period(dp, &hop->local_lost_ms, LOCAL_RETURNS_WITHIN_MS))
		return false;
	/* If the route has no usable choice either, the address stays what it was. */
	if (is_routable(&present))
		path->local = present;
	return choose_local_by_route(dp, path);
}

static bool choose_local(struct datapath *dp, struct path *path)
{
	const struct hop *hop = &dp->hops[path->id];

	if (hop->fixed_local.family == path->remote.family) {
		path->local = hop->fixed_local;
		/* An access point has sent to it, and only its port has a fault to report. */
		if (!hop_is_peer(path->id))
			return true;
		return find_holder(dp, &path->local, &path->holder, &path->why);
	}
	if (hop->kept_local.family == path->remote.family)
		return choose_kept_local(dp, path);
	return choose_local_by_route(dp, path);
}

/*
 * The route may have several next hops. The peer's packets are likely to come over any of them,
 * and ours leave by any, so the smallest MTU counts.
 */
static void add_multipath_links(struct datapath *dp, struct path *path, int *mtu)
{
	route_list_links(&dp->netlink, &path->local, &path->remote, &path->links);
	if (path->links.count < 2)
		return;
	for (size_t i = 0; i < path->links.count; i++) {
		struct link_info link;

		if (link_get(&dp->netlink, NULL, path->links.at[i], &link) < 0)
			continue;
		*mtu = MIN(*mtu, (int)link.mtu);
		if (!dp->hops[path->id].through_host)
			tunnel_link_add(dp, link.ifindex);
	}
}

/* IPv6 picks a next hop by the protocol too, so signalling need not go the way that data does. */
static bool check_other_links(struct datapath *dp, struct path *path)
{
	if (path->remote.family != AF_INET6 || path->links.count < 2)
		return true;
	for (size_t i = 0; i < path->links.count; i++) {
		struct link_info link;

		if (link_get(&dp->netlink, NULL, path->links.at[i], &link) < 0 || link.has_carrier)
			continue;
		error_set(&path->why, 0,
			  "the route to %s still uses %s, which has no carrier; set "
			  "net.ipv6.conf.all.ignore_routes_with_linkdown=1",
			  ipaddr_text(&path->remote).s, link.name);
		return false;
	}
	return true;
}

static bool find_mtu(struct datapath *dp, struct path *path)
{
	int mtu;

	if (route_probe_from(&path->local, &path->remote, &mtu) < 0) {
		if (route_probe(&path->remote, NULL, NULL) < 0)
			return fail_for_no_route(path);
		error_set(&path->why, 0, "the host has no route to %s from %s",
			  ipaddr_text(&path->remote).s, ipaddr_text(&path->local).s);
		return false;
	}
	add_multipath_links(dp, path, &mtu);
	if (mtu < DP_PATH_MTU_MIN) {
		error_set(&path->why, 0, "the path to %s has an MTU of %d, and a tunnel needs %d",
			  ipaddr_text(&path->remote).s, mtu, DP_PATH_MTU_MIN);
		return false;
	}
	path->entry.mtu = (uint16_t)MIN(mtu, UINT16_MAX);
	return true;
}

static bool check_link(struct datapath *dp, struct path *path, const struct link_info *link)
{
	struct addr_text remote = ipaddr_text(&path->remote);
	int access = access_find_guard(dp, link);
	struct link_info master;

	if (link_problem(link)) {
		error_set(&path->why, 0, "the route to %s leaves by %s, which %s", remote.s,
			  link->name, link_problem(link));
		return false;
	}
	if (access >= 0) {
		error_set(&path->why, 0,
			  "the route to %s leaves by the access %s, from which nothing may reach "
			  "the host",
			  remote.s, dp->tables->ports[access].name);
		return false;
	}
	if (link->master && link_get(&dp->netlink, NULL, link->master, &master) == 0) {
		error_set(&path->why, 0,
			  "the route to %s leaves by %s, which is a port of %s; move its addresses "
			  "and routes there",
			  remote.s, link->name, master.name);
		return false;
	}
	return true;
}

/* With this in the entry, both forwarding paths bypass the host's routing. */
static void cache_next_hop(struct path *path, const struct link_info *link, const void *next_mac)
{
	memcpy(path->entry.macs, next_mac, ETH_ALEN);
	memcpy(path->entry.macs + ETH_ALEN, &link->mac, ETH_ALEN);
	path->entry.ifindex = link->ifindex;
}

static bool find_neighbour(struct datapath *dp, struct path *path, const struct link_info *link)
{
	const struct hop_entry *old = &dp->tables->hops[path->id];
	struct mac mac;

	if (neighbour_get(&dp->netlink, &path->next, &mac) == 0) {
		cache_next_hop(path, link, &mac);
		return true;
	}
	/*
	 * The host forgets a neighbour that only eBPF sends to. A daemon that is starting could not
	 * forward while the host asks again, so the last MAC serves until then.
	 */
	if (!dp->is_configured && old->ifindex == link->ifindex)
		cache_next_hop(path, link, old->macs);
	path->waits_for_next_hop = true;
	if (!hop_is_peer(path->id)) /* An access point has no fault to report. */
		return true;
	if (is_in_grace_period(dp, &dp->hops[path->id].unresolved_ms, NEXT_HOP_ANSWERS_WITHIN_MS))
		return true;
	error_set(&path->why, 0, "%s does not answer %s on %s", ipaddr_text(&path->next.address).s,
		  path->remote.family == AF_INET ? "ARP" : "Neighbor Solicitations", link->name);
	return false;
}

/* With a route of any other sort than to a neighbour on Ethernet, the host sends the packets. */
static bool find_next_hop(struct datapath *dp, struct path *path)
{
	struct link_info link;

	if (route_get(&dp->netlink, &path->local, &path->remote, &path->next) < 0 ||
	    link_get(&dp->netlink, NULL, path->next.ifindex, &link) < 0)
		return true;
	dp->hops[path->id].route_ifindex = link.ifindex;
	if (!check_link(dp, path, &link))
		return false;
	if (dp->hops[path->id].through_host || !link.ethernet)
		return true;
	tunnel_link_add(dp, link.ifindex);
	return find_neighbour(dp, path, &link);
}

/* The neighbours may remember another MAC for the address, if either of the two is new. */
static void announce_if_new(struct datapath *dp, const struct path *path)
{
	struct ipaddr was = hop_entry_local(&dp->tables->hops[path->id]);
	struct hop *hop = &dp->hops[path->id];
	bool is_new =
		!mac_equal(hop->own_mac, path->holder.mac) || !ipaddr_equal(&was, &path->local);

	if (!path->holder.ethernet)
		return;
	if (is_new && !mac_is_zero(hop->own_mac))
		announce_address(dp, &path->local, &path->holder);
	hop->own_mac = path->holder.mac;
}

static bool find_path(struct datapath *dp, struct path *path)
{
	if (!choose_local(dp, path))
		return false;
	announce_if_new(dp, path);
	return find_mtu(dp, path) && find_next_hop(dp, path) && check_other_links(dp, path);
}

static void update_peer_state(struct datapath *dp, const struct path *path, bool works)
{
	const struct hop_entry *old = &dp->tables->hops[path->id];
	struct fault *fault = &dp->peer_faults[path->id];
	struct hop *hop = &dp->hops[path->id];

	/* A next hop that is still being asked is no proof that a fault is over. */
	if (works && path->waits_for_next_hop)
		return;
	if (!works) {
		fault_raise(fault, &path->why);
	} else if (fault_clear(fault)) {
		log_info("the way to %s works again", ipaddr_text(&path->remote).s);
		hop->path_changed = true;
	}
	if (memcmp(old->macs, path->entry.macs, sizeof(old->macs)) != 0)
		hop->path_changed = true;
}

void path_resolve(struct datapath *dp, uint16_t id, const struct ipaddr *remote)
{
	struct hop_entry *stored = &dp->tables->hops[id];
	struct hop *hop = &dp->hops[id];
	/* What cannot be found out stays as it was. */
	struct path path = {
		.id = id,
		.remote = *remote,
		.local = hop_entry_local(stored),
		.entry = { .family = (uint8_t)remote->family,
			   .mtu = stored->mtu ? stored->mtu : ETH_DATA_LEN },
	};
	bool works;

	hop->route_ifindex = 0;
	works = find_path(dp, &path);
	if (hop->fixed_mtu)
		path.entry.mtu = MIN(path.entry.mtu, hop->fixed_mtu);
	memcpy(path.entry.remote, &remote->v6, ipaddr_bytes(remote).len);
	memcpy(path.entry.local, &path.local.v6, ipaddr_bytes(remote).len);

	if (!path.waits_for_next_hop)
		hop->unresolved_ms = 0;
	if (!hop->reported_mtu) /* The first MTU is no change: the owner asks for it. */
		hop->reported_mtu = path.entry.mtu;
	if (memcmp(stored->local, path.entry.local, sizeof(stored->local)) != 0)
		hop->path_changed = true;
	if (hop_is_peer(id))
		update_peer_state(dp, &path, works);
	hop_entry_store(stored, path.entry);
}
