#include "lib/tunnel/host/nic_filters.h"

#include <errno.h>

/* Where stations send their Neighbor Solicitations for the router. */
static const struct mac solicited_node = { .octet = { 0x33, 0x33, 0xff, 0x00, 0x52, 0x13 } };

/*
 * A local group address that nobody sends to. It is on an interface's list while the interface is
 * promiscuous for our sake, which tells a later process to undo that.
 */
static const struct mac promiscuous_mark = { .octet = { 0x03, 'm', 'a', 'g', 'd', 0x00 } };

static bool has_tagged_vlan(const struct port_entry *port)
{
	for (size_t i = 1; i < sizeof(port->vlans); i++)
		if (port->vlans[i])
			return true;
	return port->vlans[0] > 1; /* the lowest bit stands for untagged */
}

/* Removing the mark fails if it is not there, and then the mode is someone else's. */
static void end_promiscuous(struct netlink *nl, const struct link_info *link)
{
	if (link->promiscuous && link_accept_mac(nl, link->ifindex, promiscuous_mark, false) == 0)
		link_set_promiscuous(nl, link->ifindex, false);
}

/*
 * Many NICs discard a tag for which the host has no VLAN interface, except in promiscuous mode. A
 * VLAN interface would not do: it needs the 8021q module, and 4094 of them may be wanted.
 */
static int accept_vlans(struct netlink *nl, const struct link_info *link,
			const struct port_entry *port)
{
	if (!has_tagged_vlan(port)) {
		end_promiscuous(nl, link);
		return 0;
	}
	if (link->promiscuous)
		return 0;
	link_accept_mac(nl, link->ifindex, promiscuous_mark, true);
	return link_set_promiscuous(nl, link->ifindex, true);
}

int nic_filters_open(struct netlink *nl, const struct link_info *link,
		     const struct port_entry *port)
{
	int rc = link_accept_mac(nl, link->ifindex, ROUTER_MAC, true);

	if (rc < 0 && rc != -EEXIST && rc != -EOPNOTSUPP)
		return rc;
	if (link->is_bridge) /* It has made its ports promiscuous. */
		return 0;
	link_accept_mac(nl, link->ifindex, solicited_node, true);
	return accept_vlans(nl, link, port);
}

void nic_filters_restore(struct netlink *nl, uint32_t ifindex)
{
	struct link_info link;

	if (link_get(nl, NULL, ifindex, &link) < 0)
		return;
	link_accept_mac(nl, ifindex, ROUTER_MAC, false);
	if (link.is_bridge)
		return;
	link_accept_mac(nl, ifindex, solicited_node, false);
	end_promiscuous(nl, &link);
}
