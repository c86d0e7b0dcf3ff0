#include "lib/tunnel/host/tun.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "lib/tunnel/bpf/ebpf.h"
#include "lib/tunnel/host/tc.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/tables.h"

#define TUN_FLAGS (IFF_TUN | IFF_NO_PI | IFF_VNET_HDR | IFF_TUN_EXCL)
#define TUN_OFFLOADS (TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 | TUN_F_TSO_ECN)

static int open_tun(const char *name)
{
	struct ifreq request = { .ifr_flags = (short)TUN_FLAGS };
	int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0)
		return -errno;
	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	if (ioctl(fd, TUNSETIFF, &request) < 0 || ioctl(fd, TUNSETOFFLOAD, TUN_OFFLOADS) < 0) {
		int rc = -errno;

		close(fd);
		return rc;
	}
	return fd;
}

static int create_interface(struct datapath *dp, uint16_t id, struct link_info *link,
			    struct error *error)
{
	struct port_entry *entry = &dp->tables->ports[id];
	struct reader *reader = &dp->ports[id].readers[0];
	int fd;
	int rc;

	reader_stop(reader);
	fd = open_tun(entry->name);
	if (fd < 0)
		return fault_describe_errno(error, fd, "cannot create the TUN interface",
					    entry->name);
	reader->port = id;
	reader_start(reader, dp, fd, dp->on_readable.tun);
	rc = link_get(&dp->netlink, entry->name, 0, link);
	entry->ifindex = link->ifindex;
	entry->mtu = UINT16_MAX; /* The host applies the MTU of the link that it routes onto. */
	if (rc == 0)
		rc = link_set_up(&dp->netlink, link->ifindex);
	if (rc < 0)
		return fault_describe_errno(error, rc, "cannot set up", entry->name);
	link->up = true;
	return 0;
}

static int configure_interface(struct datapath *dp, uint16_t id)
{
	const struct port_entry *entry = &dp->tables->ports[id];
	const struct port *port = &dp->ports[id];
	struct tc_place place = { .ifindex = entry->ifindex,
				  .egress = true,
				  .handle = dp->tc_handle + PROGRAM_NETWORK };
	int rc;

	for (size_t i = 0; i < port->addresses.count; i++) {
		rc = address_add(&dp->netlink, entry->ifindex, &port->addresses.at[i]);
		if (rc < 0)
			return rc;
	}
	for (size_t i = 0; i < port->routes.count; i++) {
		rc = route_add(&dp->netlink, entry->ifindex, &port->routes.at[i]);
		if (rc < 0)
			return rc;
	}
	/* eBPF forwards only into tunnels, and an exit's flows have none. */
	if (!dp->ebpf || entry->kind != PORT_NETWORK || tc_is_attached(&dp->netlink, &place))
		return 0;
	return tc_attach_program(&dp->netlink, &place, ebpf_program(dp->ebpf, PROGRAM_NETWORK));
}

/* False if the setting cannot be read, since that is no proof of a fault. */
static bool sysctl_is_off(const char *path)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	char value;
	ssize_t len;

	if (fd < 0)
		return false;
	len = read(fd, &value, 1);
	close(fd);
	return len == 1 && value == '0';
}

/* What leaves by an exit goes no further unless the host is a router. */
static int check_forwarding(const struct port *port, const char *name, struct error *why)
{
	char ipv4_path[64];

	snprintf(ipv4_path, sizeof(ipv4_path), "/proc/sys/net/ipv4/conf/%s/forwarding", name);
	for (size_t i = 0; i < port->routes.count; i++) {
		bool v6 = port->routes.at[i].addr.family == AF_INET6;
		const char *path = v6 ? "/proc/sys/net/ipv6/conf/all/forwarding" : ipv4_path;
		const char *setting = v6 ? "net.ipv6.conf.all.forwarding" : "net.ipv4.ip_forward";

		if (sysctl_is_off(path))
			return error_set(why, -ENETDOWN,
					 "the host does not forward what comes from %s; set %s=1",
					 name, setting);
	}
	return 0;
}

/* Every step may be repeated. It returns -ENETDOWN for what is the operator's to mend. */
static int set_up_interface(struct datapath *dp, uint16_t id, struct error *why)
{
	const struct port_entry *entry = &dp->tables->ports[id];
	const struct port *port = &dp->ports[id];
	struct link_info link = { 0 };
	int rc = -ENODEV;

	if (reader_is_running(&port->readers[0]))
		rc = link_get(&dp->netlink, NULL, entry->ifindex, &link);
	if (rc == -ENODEV) {
		if (port->is_followed && !fault_is_raised(&port->fault))
			log_warning("interface %s was deleted, and is created again", entry->name);
		rc = create_interface(dp, id, &link, why);
		if (rc < 0)
			return rc;
	} else if (rc < 0) { /* Another error says nothing of the interface. */
		return 0;
	}
	if (!link.up)
		return error_set(why, -ENETDOWN, "interface %s is down", link.name);
	rc = configure_interface(dp, id);
	if (rc < 0)
		return fault_describe_errno(why, rc, "cannot set up", link.name);
	if (entry->kind == PORT_EXIT)
		return check_forwarding(port, link.name, why);
	return 0;
}

void tun_follow(struct datapath *dp, uint16_t id)
{
	struct fault *fault = &dp->ports[id].fault;
	struct error why;

	if (set_up_interface(dp, id, &why) < 0)
		fault_raise(fault, &why);
	else if (fault_clear(fault))
		log_info("interface %s is up", dp->tables->ports[id].name);
}

static struct tun_prefixes copy_prefixes(struct dp_prefixes prefixes)
{
	struct tun_prefixes copy = { .count = MIN(prefixes.count, DP_NETWORK_PREFIXES_MAX) };

	for (size_t i = 0; i < copy.count; i++)
		copy.at[i] = prefixes.at[i];
	return copy;
}

int tun_add(struct datapath *dp, enum port_kind kind, const struct dp_network *network,
	    struct error *error)
{
	int id = port_entry_claim(dp, kind, network->interface, error);
	struct port *port;
	int rc;

	assert(kind == PORT_NETWORK || kind == PORT_EXIT);
	if (id < 0)
		return id;
	port = &dp->ports[id];
	port->addresses = copy_prefixes(network->addresses);
	port->routes = copy_prefixes(network->routes);
	rc = set_up_interface(dp, (uint16_t)id, error);
	if (rc == -ENETDOWN)
		fault_raise(&port->fault, error);
	else if (rc < 0)
		return rc;
	else
		fault_clear(&port->fault);
	port->is_followed = true;
	return id;
}

int dp_add_network(struct datapath *dp, const struct dp_network *network, struct error *error)
{
	return tun_add(dp, PORT_NETWORK, network, error);
}
