/* TUN interfaces: a PDN-GW's network ports, and the exits of local offload. */
#include <errno.h>
#include <fcntl.h>
#include <ifaddrs.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "lib/tunnel/state.h"

static int open_tun(const char *name)
{
	struct ifreq request = { .ifr_flags = (short)(IFF_TUN | IFF_NO_PI | IFF_VNET_HDR |
						      IFF_TUN_EXCL) };
	int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
	int rc;

	if (fd < 0)
		return -errno;
	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	if (ioctl(fd, TUNSETIFF, &request) == 0 &&
	    ioctl(fd, TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 | TUN_F_TSO_ECN) == 0)
		return fd;
	rc = -errno;
	close(fd);
	return rc;
}

static int create(struct datapath *dp, uint16_t id, struct link_info *link, struct error *error)
{
	struct port_entry *entry = &dp->tables->ports[id];
	int fd, rc;

	reader_stop(&dp->ports[id].readers[0]);
	fd = open_tun(entry->name);
	if (fd < 0)
		return dp_fail(error, fd, "cannot create the TUN interface", entry->name);
	reader_start(dp, &dp->ports[id].readers[0], fd, id, network_readable);
	rc = link_get(&dp->netlink, entry->name, 0, link);
	entry->ifindex = link->ifindex;
	entry->mtu = UINT16_MAX; /* the host judges what it routes on */
	if (rc == 0)
		rc = link_set_up(&dp->netlink, link->ifindex);
	link->up = rc == 0;
	return rc < 0 ? dp_fail(error, rc, "cannot set up", entry->name) : 0;
}

static int configure(struct datapath *dp, uint16_t id)
{
	const struct port_entry *entry = &dp->tables->ports[id];
	const struct port *port = &dp->ports[id];
	struct tc_place place = { entry->ifindex, true, dp->tc_handle + PROGRAM_NETWORK };
	int rc = 0;

	for (size_t i = 0; rc == 0 && i < port->addresses.count; i++)
		rc = address_add(&dp->netlink, entry->ifindex, &port->addresses.at[i]);
	for (size_t i = 0; rc == 0 && i < port->routes.count; i++)
		rc = route_add(&dp->netlink, entry->ifindex, &port->routes.at[i]);
	if (rc < 0 || !dp->ebpf || entry->kind != PORT_NETWORK ||
	    tc_is_attached(&dp->netlink, &place))
		return rc;
	return tc_attach_program(&dp->netlink, &place, ebpf_program(dp->ebpf, PROGRAM_NETWORK));
}

static bool is_switched_off(const char *path)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	char value = '\0';

	if (fd < 0)
		return false;
	if (read(fd, &value, 1) < 0)
		value = '\0';
	close(fd);
	return value == '0';
}

/* What leaves by an exit goes no further unless the host is a router. */
static int check_forwarding(const struct port *port, const char *name, struct error *why)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/sys/net/ipv4/conf/%s/forwarding", name);
	for (size_t i = 0; i < port->routes.count; i++) {
		bool v6 = port->routes.at[i].addr.family == AF_INET6;

		if (is_switched_off(v6 ? "/proc/sys/net/ipv6/conf/all/forwarding" : path))
			return error_set(
				why, -ENETDOWN,
				"the host does not forward what comes from %s; set %s=1", name,
				v6 ? "net.ipv6.conf.all.forwarding" : "net.ipv4.ip_forward");
	}
	return 0;
}

/* -ENETDOWN for what is the operator's to mend. */
static int converge(struct datapath *dp, uint16_t id, struct error *why)
{
	const struct port_entry *entry = &dp->tables->ports[id];
	const struct port *port = &dp->ports[id];
	struct link_info link = { 0 };
	int rc = -ENODEV;

	if (ev_is_active(&port->readers[0].io))
		rc = link_get(&dp->netlink, NULL, entry->ifindex, &link);
	if (rc < 0 && rc != -ENODEV) /* which says nothing of the interface */
		return 0;
	if (rc < 0 && port->is_followed && !port->fault.why.text[0])
		log_warning("interface %s was deleted, and is created again", entry->name);
	if (rc < 0)
		rc = create(dp, id, &link, why);
	if (rc < 0)
		return rc;
	if (!link.up)
		return error_set(why, -ENETDOWN, "interface %s is down", link.name);
	rc = configure(dp, id);
	if (rc < 0)
		return dp_fail(why, rc, "cannot set up", link.name);
	return entry->kind == PORT_EXIT ? check_forwarding(port, link.name, why) : 0;
}

void network_follow(struct datapath *dp, uint16_t port)
{
	struct error why;
	int rc = converge(dp, port, &why);

	if (fault_set(&dp->ports[port].fault, rc < 0 ? &why : NULL))
		log_info("interface %s is up", dp->tables->ports[port].name);
}

static struct network_prefixes copy_of(struct dp_prefixes prefixes)
{
	struct network_prefixes copy = { .count = MIN(prefixes.count, DP_NETWORK_PREFIXES_MAX) };

	for (size_t i = 0; i < copy.count; i++)
		copy.at[i] = prefixes.at[i];
	return copy;
}

static int add_tun(struct datapath *dp, enum port_kind kind, const struct dp_network *network,
		   struct error *error)
{
	int id = port_claim(dp, kind, network->interface, error);
	int rc;

	if (id < 0)
		return id;
	dp->ports[id].addresses = copy_of(network->addresses);
	dp->ports[id].routes = copy_of(network->routes);
	rc = converge(dp, (uint16_t)id, error);
	if (rc < 0 && rc != -ENETDOWN)
		return rc;
	dp->ports[id].is_followed = true;
	fault_set(&dp->ports[id].fault, rc < 0 ? error : NULL);
	return id;
}

int dp_add_network(struct datapath *dp, const struct dp_network *network, struct error *error)
{
	return add_tun(dp, PORT_NETWORK, network, error);
}

int dp_add_exit(struct datapath *dp, const struct dp_network *network, struct error *error)
{
	int id = add_tun(dp, PORT_EXIT, network, error);
	struct port *port = &dp->ports[MAX(id, 0)];
	int hop;

	if (id < 0)
		return id;
	port->prefix_count = 0;
	FOR_EACH(prefix, network->forbidden)
		port->prefixes[port->prefix_count++] = *prefix;
	port->forbidden_count = port->prefix_count;
	FOR_EACH(prefix, network->routes)
		port->prefixes[port->prefix_count++] = *prefix;
	hop = port->exit_hop = hop_claim_exit(dp, (uint16_t)id);
	return hop < 0 ? error_set(error, hop, "more than %d peers", DP_PEERS_MAX) : hop;
}

static void add_host_prefix(struct datapath *dp, struct prefix prefix)
{
	if (dp->host_count < HOST_PREFIXES_MAX)
		dp->host[dp->host_count] = prefix;
	dp->host_count++;
}

static bool leads_to_peer(const struct datapath *dp, const char *interface)
{
	uint32_t ifindex = if_nametoindex(interface);

	for (size_t hop = 0; hop < DP_PEERS_MAX; hop++)
		if (dp->tables->hops[hop].family && dp->hops[hop].route_ifindex == ifindex)
			return true;
	return false;
}

static void add_interface_address(struct datapath *dp, const struct ifaddrs *a)
{
	struct ipaddr own = endpoint_of((union sockaddr_any *)a->ifa_addr).address;
	struct ipaddr mask = endpoint_of((union sockaddr_any *)a->ifa_netmask).address;
	uint8_t bits = (uint8_t)(ipaddr_bytes(&own).len * 8);
	struct ipaddr also = own;
	uint8_t len = 0;

	for (size_t i = 0; i < 4; i++)
		len += __builtin_popcount(mask.v6.s6_addr32[i]);
	add_host_prefix(dp, (struct prefix){ own, leads_to_peer(dp, a->ifa_name) ? len : bits });
	/* The host also answers at the subnet's broadcast or router anycast address. */
	if (own.family == AF_INET)
		also.v4 |= ~mask.v4;
	else
		also.v6 = ip6_masked(&own.v6, len);
	if (len < bits - 1)
		add_host_prefix(dp, (struct prefix){ also, bits });
}

void host_prefixes_update(struct datapath *dp)
{
	struct ifaddrs *all;
	bool needed = false;

	for (size_t id = 0; id < DP_PORTS_MAX; id++)
		needed |= dp->tables->ports[id].kind == PORT_EXIT;
	if (!needed || getifaddrs(&all) < 0)
		return;
	dp->host_count = 0;
	for (const struct ifaddrs *a = all; a; a = a->ifa_next)
		if (a->ifa_addr && a->ifa_netmask &&
		    (a->ifa_addr->sa_family == AF_INET || a->ifa_addr->sa_family == AF_INET6))
			add_interface_address(dp, a);
	freeifaddrs(all);
	for (size_t hop = 0; hop < DP_PEERS_MAX; hop++) {
		struct ipaddr peer = hop_address(&dp->tables->hops[hop], false);

		if (peer.family)
			add_host_prefix(dp,
					(struct prefix){ peer, peer.family == AF_INET ? 32 : 128 });
	}
	for (size_t id = 0; id < DP_PORTS_MAX; id++) /* access points, and every exit's stations */
		for (size_t i = 0; i < dp->ports[id].prefix_count; i++)
			if (dp->tables->ports[id].kind == PORT_EOGRE ||
			    i >= dp->ports[id].forbidden_count)
				add_host_prefix(dp, dp->ports[id].prefixes[i]);
	if (dp->host_count > HOST_PREFIXES_MAX)
		log_error("offload is blocked: the host has more than %d addresses to guard",
			  HOST_PREFIXES_MAX);
}

bool exit_forbids(const struct datapath *dp, uint16_t port, const struct ipaddr *address)
{
	for (size_t i = 0; i < dp->ports[port].forbidden_count; i++)
		if (prefix_contains(&dp->ports[port].prefixes[i], address))
			return true;
	for (size_t i = 0; i < dp->host_count; i++)
		if (i == HOST_PREFIXES_MAX || prefix_contains(&dp->host[i], address))
			return true;
	return false;
}
