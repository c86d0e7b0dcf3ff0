#include "lib/tunnel/host/access_check.h"

#include <errno.h>

#include "lib/tunnel/state.h"
#include "lib/tunnel/tables.h"

#define STACK_DEPTH_MAX 8 /* the kernel's limit */

/* Whether frames for `link` come in on the interface `ifindex`, on one of the port's VLANs. */
static bool arrives_through(struct datapath *dp, const struct link_info *link, uint32_t ifindex,
			    const struct port_entry *port)
{
	struct link_info layer = *link;
	uint16_t vlan = 0;

	for (int depth = 0; depth < STACK_DEPTH_MAX; depth++) {
		if (layer.ifindex == ifindex)
			return port_has_vlan(port, vlan);
		if (layer.vlan)
			vlan = layer.vlan;
		if (!layer.parent || link_get(&dp->netlink, NULL, layer.parent, &layer) < 0)
			break;
	}
	return false;
}

int access_find_guard(struct datapath *dp, const struct link_info *link)
{
	for (int id = 0; id < DP_PORTS_MAX; id++) {
		const struct port_entry *port = &dp->tables->ports[id];

		if (dp->ports[id].is_open && arrives_through(dp, link, port->ifindex, port))
			return id;
	}
	return -ENOENT;
}

/* Any port of a bond may carry the peer's frames. A bridge knows which of its ports does. */
static bool is_uplink_of(struct datapath *dp, const struct link_info *link,
			 const struct link_info *master, const struct hop_entry *hop)
{
	struct mac next_hop;

	if (!master->is_bridge)
		return true;
	memcpy(&next_hop, hop->macs, sizeof(next_hop));
	return bridge_port_of(&dp->netlink, master->ifindex, next_hop) == link->ifindex;
}

/* Whether an access on `link`, with the port's VLANs, would take the peer's frames from the host.
 */
static bool would_cut_off_peer(struct datapath *dp, const struct link_info *link,
			       const struct port_entry *port, size_t peer)
{
	const struct hop *hop = &dp->hops[peer];
	struct link_info uplink;

	if (!hop->wanted || !hop->route_ifindex ||
	    link_get(&dp->netlink, NULL, hop->route_ifindex, &uplink) < 0)
		return false;
	if (link->master == uplink.ifindex)
		return port_has_vlan(port, 0) &&
		       is_uplink_of(dp, link, &uplink, &dp->tables->hops[peer]);
	return arrives_through(dp, &uplink, link->ifindex, port);
}

static bool is_kind(const struct link_info *link, const char *kind)
{
	return strcmp(link->kind, kind) == 0;
}

/* These get only the frames for their own MAC or IP addresses, and so none for the router. */
static bool hides_stations(const struct link_info *link)
{
	if (is_kind(link, "macvlan") || is_kind(link, "macvtap"))
		return !link->is_passthru && !mac_equal(link->mac, ROUTER_MAC);
	return is_kind(link, "ipvlan") || is_kind(link, "ipvtap") || is_kind(link, "vrf");
}

bool access_check_link(struct datapath *dp, const struct link_info *link,
		       const struct port_entry *port, struct error *why)
{
	if (!link->ethernet) {
		error_set(why, 0, "%s is not an Ethernet interface", link->name);
		return false;
	}
	if (hides_stations(link)) {
		error_set(
			why, 0,
			"%s cannot be an access: as a %s, it does not get the frames that stations "
			"send to their router; name the interface under it",
			link->name, link->kind);
		return false;
	}
	for (size_t peer = 0; peer < DP_PEERS_MAX; peer++) {
		struct ipaddr remote = hop_entry_remote(&dp->tables->hops[peer]);

		if (!would_cut_off_peer(dp, link, port, peer))
			continue;
		error_set(
			why, 0,
			"%s cannot be an access: the host reaches %s through it, and would be cut "
			"off; give the stations another interface or VLAN",
			link->name, ipaddr_text(&remote).s);
		return false;
	}
	return true;
}
