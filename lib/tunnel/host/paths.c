/*
 * The way to a peer or an access point: our address, the MTU and the next hop. Both forwarding
 * paths send to a MAC address that is cached in the hop, so each change of the host is followed,
 * and the neighbour is kept confirmed.
 */
#include <errno.h>

#include "lib/base/clock.h"
#include "lib/tunnel/state.h"

/* Tools that apply a network configuration take an address away and put it back at once. */
#define LOCAL_RETURNS_WITHIN_MS 400
/* Long enough for the kernel's second question, which comes after a second. */
#define NEXT_HOP_ANSWERS_WITHIN_MS 1300
/* What every IPv4 host takes, and so about the least that carries DHCP. */
#define PATH_MTU_MIN 576

/* One look at the host. */
struct path {
	uint16_t id;
	struct ipaddr remote, local;
	struct link_info holder; /* of `local` */
	struct link_list links;	 /* of the route */
	struct hop_entry entry;
	struct next_hop next;
	bool waits_for_next_hop;
	struct error why; /* filled by the step that returns false */
};

static const char *what_ails(const struct link_info *link)
{
	if (!link->up)
		return "is down";
	return link->has_carrier ? NULL : "has no carrier";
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
			  holder->name, what_ails(holder));
	}
	return false;
}

bool local_address_works(struct datapath *dp, const struct ipaddr *local, struct error *why)
{
	struct link_info holder;

	return find_holder(dp, local, &holder, why);
}

/* Whether `*since_ms`, which this starts, is less than `ms` ago. A check follows when it is not. */
static bool is_within(struct datapath *dp, uint64_t *since_ms, uint32_t ms)
{
	uint64_t now_ms = clock_now_ms();

	if (!*since_ms)
		*since_ms = now_ms;
	if (now_ms >= *since_ms + ms)
		return false;
	host_check_within(dp, (uint32_t)(*since_ms + ms - now_ms));
	return true;
}

static bool is_routable(const struct ipaddr *address)
{
	return address->family == AF_INET ? ip4_is_routable(address->v4)
					  : ip6_is_routable(&address->v6);
}

static bool fail_for_no_route(struct path *p)
{
	error_set(&p->why, 0, "the host has no route to %s", ipaddr_text(&p->remote).s);
	return false;
}

static bool take_routes_choice(struct datapath *dp, struct path *p)
{
	struct ipaddr choice;

	if (route_probe(&p->remote, &choice, NULL) < 0)
		return fail_for_no_route(p);
	/* For want of a better one, the kernel picks a link-local address or none. */
	if (is_routable(&p->remote) && !is_routable(&choice)) {
		error_set(&p->why, 0, "the host has no address from which to send to %s",
			  ipaddr_text(&p->remote).s);
		return false;
	}
	if (find_holder(dp, &choice, &p->holder, &p->why)) {
		p->local = choice;
		return true;
	}
	/* With nothing to keep, it is worth a try: the peer may have another way to it. */
	if (!is_routable(&p->local))
		p->local = choice;
	return false;
}

/* The peer knows its bindings by our address, so that changes only when it must. */
static bool choose_local(struct datapath *dp, struct path *p)
{
	struct hop *hop = &dp->hops[p->id];

	if (hop->fixed_local.family == p->remote.family) {
		p->local = hop->fixed_local;
		/* An access point has sent to it, and only its port has a fault to report. */
		return p->id >= DP_PEERS_MAX || find_holder(dp, &p->local, &p->holder, &p->why);
	}
	if (hop->kept_local.family == p->remote.family) {
		bool is_in_use = dp->settled && ipaddr_equal(&p->local, &hop->kept_local);
		struct ipaddr present = p->local;

		p->local = hop->kept_local;
		if (find_holder(dp, &p->local, &p->holder, &p->why)) {
			hop->local_lost_ms = 0;
			return true;
		}
		if (is_in_use && is_within(dp, &hop->local_lost_ms, LOCAL_RETURNS_WITHIN_MS))
			return false;
		if (is_routable(&present))
			p->local = present;
	}
	return take_routes_choice(dp, p);
}

/*
 * The route may have several next hops. The peer's packets are likely to come over any of them,
 * and ours leave by any, so the smallest MTU counts.
 */
static void survey_links(struct datapath *dp, struct path *p, int *mtu)
{
	route_list_links(&dp->netlink, &p->local, &p->remote, &p->links);
	for (size_t i = 0; p->links.count > 1 && i < p->links.count; i++) {
		struct link_info link;

		if (link_get(&dp->netlink, NULL, p->links.at[i], &link) < 0)
			continue;
		*mtu = MIN(*mtu, (int)link.mtu);
		if (!dp->hops[p->id].through_host)
			tunnel_link_add(dp, link.ifindex);
	}
}

/* IPv6 picks a next hop by the protocol too, so signalling need not go the way that data does. */
static bool check_other_links(struct datapath *dp, struct path *p)
{
	if (p->remote.family != AF_INET6 || p->links.count < 2)
		return true;
	for (size_t i = 0; i < p->links.count; i++) {
		struct link_info link;

		if (link_get(&dp->netlink, NULL, p->links.at[i], &link) < 0 || link.has_carrier)
			continue;
		error_set(&p->why, 0,
			  "the route to %s still uses %s, which has no carrier; set "
			  "net.ipv6.conf.all.ignore_routes_with_linkdown=1",
			  ipaddr_text(&p->remote).s, link.name);
		return false;
	}
	return true;
}

static bool measure(struct datapath *dp, struct path *p)
{
	int mtu;

	if (route_probe_from(&p->local, &p->remote, &mtu) < 0) {
		if (route_probe(&p->remote, NULL, NULL) < 0)
			return fail_for_no_route(p);
		error_set(&p->why, 0, "the host has no route to %s from %s",
			  ipaddr_text(&p->remote).s, ipaddr_text(&p->local).s);
		return false;
	}
	survey_links(dp, p, &mtu);
	if (mtu < PATH_MTU_MIN) {
		error_set(&p->why, 0, "the path to %s has an MTU of %d, and a tunnel needs %d",
			  ipaddr_text(&p->remote).s, mtu, PATH_MTU_MIN);
		return false;
	}
	p->entry.mtu = (uint16_t)MIN(mtu, UINT16_MAX);
	return true;
}

static bool check_link(struct datapath *dp, struct path *p, const struct link_info *link)
{
	struct addr_text remote = ipaddr_text(&p->remote);
	int access = port_guarding(dp, link);
	struct link_info master;

	if (what_ails(link))
		error_set(&p->why, 0, "the route to %s leaves by %s, which %s", remote.s,
			  link->name, what_ails(link));
	else if (access >= 0)
		error_set(&p->why, 0,
			  "the route to %s leaves by the access %s, from which nothing may reach "
			  "the host",
			  remote.s, dp->tables->ports[access].name);
	else if (link->master && link_get(&dp->netlink, NULL, link->master, &master) == 0)
		error_set(&p->why, 0,
			  "the route to %s leaves by %s, which is a port of %s; move its addresses "
			  "and routes there",
			  remote.s, link->name, master.name);
	else
		return true;
	return false;
}

static void send_straight(struct path *p, const struct link_info *link, const void *next_mac)
{
	memcpy(p->entry.macs, next_mac, ETH_ALEN);
	memcpy(p->entry.macs + ETH_ALEN, &link->mac, ETH_ALEN);
	p->entry.ifindex = link->ifindex;
}

static bool find_neighbour(struct datapath *dp, struct path *p, const struct link_info *link)
{
	const struct hop_entry *old = &dp->tables->hops[p->id];
	struct mac mac;

	if (neighbour_get(&dp->netlink, &p->next, &mac) == 0) {
		send_straight(p, link, &mac);
		return true;
	}
	/*
	 * The host forgets a neighbour that only eBPF sends to. A daemon that is starting could not
	 * forward while the host asks again, so the last MAC serves until then.
	 */
	if (!dp->settled && old->ifindex == link->ifindex)
		send_straight(p, link, old->macs);
	p->waits_for_next_hop = true;
	if (p->id >= DP_PEERS_MAX ||
	    is_within(dp, &dp->hops[p->id].unresolved_ms, NEXT_HOP_ANSWERS_WITHIN_MS))
		return true;
	error_set(&p->why, 0, "%s does not answer %s on %s", ipaddr_text(&p->next.address).s,
		  p->remote.family == AF_INET ? "ARP" : "Neighbor Solicitations", link->name);
	return false;
}

/* With a route of any other sort than to a neighbour on Ethernet, the host sends the packets. */
static bool find_next_hop(struct datapath *dp, struct path *p)
{
	struct link_info link;

	if (route_get(&dp->netlink, &p->local, &p->remote, &p->next) < 0 ||
	    link_get(&dp->netlink, NULL, p->next.ifindex, &link) < 0)
		return true;
	dp->hops[p->id].route_ifindex = link.ifindex;
	if (!check_link(dp, p, &link))
		return false;
	if (dp->hops[p->id].through_host || !link.ethernet)
		return true;
	tunnel_link_add(dp, link.ifindex);
	return find_neighbour(dp, p, &link);
}

/* The neighbours may remember another MAC for the address, if either of the two is new. */
static void announce_if_new(struct datapath *dp, const struct path *p)
{
	struct ipaddr was = hop_address(&dp->tables->hops[p->id], true);
	struct hop *hop = &dp->hops[p->id];
	bool is_new = !mac_equal(hop->own_mac, p->holder.mac) || !ipaddr_equal(&was, &p->local);

	if (!p->holder.ethernet)
		return;
	if (is_new && !mac_is_zero(hop->own_mac))
		announce_address(dp, &p->local, &p->holder);
	hop->own_mac = p->holder.mac;
}

static void note_outcome(struct datapath *dp, const struct path *p, bool works)
{
	const struct hop_entry *old = &dp->tables->hops[p->id];
	struct hop *hop = &dp->hops[p->id];

	/* A next hop that is still being asked is no proof that a fault is over. */
	if (works && p->waits_for_next_hop)
		return;
	if (fault_set(&dp->peer_faults[p->id], works ? NULL : &p->why)) {
		log_info("the way to %s works again", ipaddr_text(&p->remote).s);
		hop->path_changed = true;
	}
	if (memcmp(old->macs, p->entry.macs, sizeof(old->macs)) != 0)
		hop->path_changed = true;
}

void path_resolve(struct datapath *dp, uint16_t id, const struct ipaddr *remote)
{
	const struct hop_entry *old = &dp->tables->hops[id];
	struct hop *hop = &dp->hops[id];
	/* What cannot be found out stays as it was. */
	struct path p = {
		.id = id,
		.remote = *remote,
		.local = hop_address(old, true),
		.entry = { .family = (uint8_t)remote->family,
			   .mtu = old->mtu ? old->mtu : ETH_DATA_LEN },
	};
	bool works;

	hop->route_ifindex = 0;
	works = choose_local(dp, &p);
	if (works)
		announce_if_new(dp, &p);
	works = works && measure(dp, &p) && find_next_hop(dp, &p) && check_other_links(dp, &p);
	if (hop->fixed_mtu)
		p.entry.mtu = MIN(p.entry.mtu, hop->fixed_mtu);
	memcpy(p.entry.remote, &remote->v6, ipaddr_bytes(remote).len);
	memcpy(p.entry.local, &p.local.v6, ipaddr_bytes(remote).len);
	if (!p.waits_for_next_hop)
		hop->unresolved_ms = 0;
	if (!hop->told_mtu)
		hop->told_mtu = p.entry.mtu;
	if (memcmp(old->local, p.entry.local, sizeof(old->local)) != 0)
		hop->path_changed = true;
	if (id < DP_PEERS_MAX)
		note_outcome(dp, &p, works);
	hop_store(dp, id, p.entry);
}
