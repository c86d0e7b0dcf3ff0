/* Access ports: their sockets, what they change on the host, and interfaces that come and go. */
#include <errno.h>
#include <linux/if_packet.h>
#include <stdio.h>
#include <unistd.h>

#include "lib/tunnel/state.h"

#ifndef SO_RCVMARK
#define SO_RCVMARK 75
#endif

int port_claim(struct datapath *dp, enum port_kind kind, const char *name, struct error *error)
{
	int id = -1;

	for (int i = DP_PORTS_MAX; i-- > 0;) {
		const struct port_entry *entry = &dp->tables->ports[i];

		if (entry->kind == kind && strcmp(entry->name, name) == 0) {
			id = i;
			break;
		}
		if (entry->kind == PORT_FREE)
			id = i;
	}
	if (id < 0)
		return error_set(error, -ENOSPC, "%s: more than %d interfaces", name, DP_PORTS_MAX);
	dp->tables->ports[id].kind = kind;
	snprintf(dp->tables->ports[id].name, sizeof(dp->tables->ports[id].name), "%s", name);
	dp->ports[id].wanted = true;
	return id;
}

/* Newcomers have sockets of their own, so that a spray of MACs overflows only those. */
static int select_by_mark(int fd, bool newcomers)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_MARK),
		BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, DP_MARK_NEWCOMER, !newcomers, newcomers),
		BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};

	return socket_filter(fd, code, ARRAY_SIZE(code));
}

/* Whose frames a socket takes. eBPF tells them apart. */
enum senders { SENDERS_ALL, SENDERS_KNOWN, SENDERS_NEW };

struct socket_spec {
	uint16_t protocol;
	enum senders senders;
};

static int open_socket(const struct link_info *link, struct socket_spec spec)
{
	struct sockaddr_ll address = { AF_PACKET, htons(spec.protocol), (int)link->ifindex };
	/* A bridge that snoops passes multicast up only when it is promiscuous. */
	struct packet_mreq member = { (int)link->ifindex,
				      link->is_bridge ? PACKET_MR_PROMISC : PACKET_MR_ALLMULTI };
	int fd = frame_socket(true);
	int rc;

	if (fd < 0)
		return fd;
	if (spec.protocol == ETH_P_ALL) {
		socket_set(fd, SOL_PACKET, PACKET_AUXDATA, 1);
		rc = socket_set(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, 1);
	} else {
		rc = socket_set(fd, SOL_SOCKET, SO_RCVMARK, 1);
	}
	if (rc == 0 && spec.senders != SENDERS_ALL)
		rc = select_by_mark(fd, spec.senders == SENDERS_NEW);
	if (rc == 0 &&
	    (setsockopt(fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &member, sizeof(member)) < 0 ||
	     bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0))
		rc = -errno;
	if (rc < 0)
		close(fd);
	return rc < 0 ? rc : fd;
}

/* Not one of the readers, because each frame sent from those would cost a call to epoll. */
static int open_sender(struct port *port)
{
	int fd = frame_socket(true);

	if (fd < 0)
		return fd;
	port->sender = fd;
	port->has_sender = true;
	return 0;
}

/*
 * A socket for all protocols sees a frame before tc does, and so before the guard drops it. With
 * eBPF that would be every frame, so there the sockets are bound to a protocol and come after tc.
 */
static int open_sockets(struct datapath *dp, uint16_t id, const struct link_info *link)
{
	static const struct socket_spec before_tc[] = { { ETH_P_ALL, SENDERS_ALL } };
	static const struct socket_spec after_tc[] = {
		{ ETH_P_IP, SENDERS_KNOWN },   { ETH_P_IP, SENDERS_NEW },
		{ ETH_P_IPV6, SENDERS_KNOWN }, { ETH_P_IPV6, SENDERS_NEW },
		{ ETH_P_ARP, SENDERS_KNOWN },  { ETH_P_ARP, SENDERS_NEW },
		{ ETH_P_802_2, SENDERS_ALL }, /* layer-2 updates */
	};
	bool tapped = dp->ports[id].tapped;
	const struct socket_spec *specs = tapped ? before_tc : after_tc;
	size_t count = tapped ? ARRAY_SIZE(before_tc) : ARRAY_SIZE(after_tc);

	_Static_assert(ARRAY_SIZE(after_tc) <= ARRAY_SIZE(dp->ports[id].readers),
		       "too few readers");
	for (size_t i = 0; i < count; i++) {
		struct reader *reader = &dp->ports[id].readers[i];
		int fd;

		if (ev_is_active(&reader->io))
			continue;
		fd = open_socket(link, specs[i]);
		if (fd < 0)
			return fd;
		reader_start(dp, reader, fd, id, access_readable);
	}
	return dp->ports[id].has_sender ? 0 : open_sender(&dp->ports[id]);
}

/* These outlast the sockets, which take all multicast, so that eBPF still gets what it answers. */
static int accept_router_macs(struct datapath *dp, uint32_t ifindex, bool is_bridge, bool accept)
{
	static const struct mac solicited_node = { { 0x33, 0x33, 0xff, 0x00, 0x52, 0x13 } };

	if (!is_bridge)
		link_accept_mac(&dp->netlink, ifindex, solicited_node, accept);
	return link_accept_mac(&dp->netlink, ifindex, ROUTER_MAC, accept);
}

static void close_sockets(struct datapath *dp, struct port *port)
{
	datagrams_flush(&dp->frames_out);
	for (size_t i = 0; i < ARRAY_SIZE(port->readers); i++)
		reader_stop(&port->readers[i]);
	if (port->has_sender)
		close(port->sender);
	port->has_sender = false;
	port->shed = (struct shed){ 0 };
}

static void describe_master(const struct datapath *dp, uint16_t id, struct error *warning)
{
	const char *master = dp->ports[id].master_name;

	error_set(warning, 0,
		  "%s is a port of %s: its stations are served%s, but they also hear what %s "
		  "broadcasts; name %s as the access instead",
		  dp->tables->ports[id].name, master, dp->ebpf ? " without eBPF on the uplink" : "",
		  master, master);
}

static void note_master(struct datapath *dp, uint16_t id, uint32_t ifindex)
{
	struct port *port = &dp->ports[id];
	struct link_info master;
	struct error warning;

	if (ifindex == port->master)
		return;
	port->master = ifindex;
	if (!ifindex) {
		log_info("%s is no longer a port of %s", dp->tables->ports[id].name,
			 port->master_name);
		return;
	}
	snprintf(port->master_name, sizeof(port->master_name), "%s",
		 link_get(&dp->netlink, NULL, ifindex, &master) == 0 ? master.name : "a bridge");
	describe_master(dp, id, &warning);
	log_warning("%s", warning.text);
}

static int attach_filter(struct datapath *dp, uint16_t id, const struct link_info *link,
			 bool tapped)
{
	struct tc_place place = { .ifindex = link->ifindex,
				  .handle = dp->tc_handle + PROGRAM_ACCESS };

	if (tapped)
		return tc_attach_guard(&dp->netlink, &place, &dp->tables->ports[id],
				       link->master != 0);
	return tc_attach_program(&dp->netlink, &place, ebpf_program(dp->ebpf, PROGRAM_ACCESS));
}

static int open_access(struct datapath *dp, uint16_t id, const struct link_info *link,
		       struct error *error)
{
	struct port_entry *entry = &dp->tables->ports[id];
	struct port *port = &dp->ports[id];
	/*
	 * A bridge takes a port's frames right after tc. What eBPF hands up would go to the bridge
	 * and the host, and not to our sockets, so such a port is read as on the userspace path.
	 */
	bool tapped = !dp->ebpf || link->master;
	int rc;

	if (!link->ethernet)
		return error_set(error, -EINVAL, "%s is not an Ethernet interface", entry->name);
	/* The guard comes first, since closing sockets is slow and the bridge is not waiting. */
	if (link->master && !port->tapped)
		attach_filter(dp, id, link, tapped);
	if (tapped != port->tapped)
		close_sockets(dp, port);
	port->tapped = tapped;
	rc = open_sockets(dp, id, link);
	if (rc < 0)
		return dp_fail(error, rc, "cannot open a packet socket on", entry->name);
	entry->ifindex = link->ifindex;
	entry->mtu = (uint16_t)MIN(link->mtu, UINT16_MAX);
	port->up = link->up;
	port->has_carrier = link->has_carrier;
	port->is_bridge = link->is_bridge;
	rc = attach_filter(dp, id, link, tapped);
	if (rc < 0)
		return dp_fail(error, rc, "cannot add a tc filter (clsact, cls_bpf) to",
			       entry->name);
	note_master(dp, id, link->master);
	rc = accept_router_macs(dp, link->ifindex, link->is_bridge, true);
	if (rc < 0 && rc != -EEXIST && rc != -EOPNOTSUPP)
		return dp_fail(error, rc, "cannot add the router's MAC address to", entry->name);
	rc = isolation_follow(dp, id, link);
	return rc < 0 ? dp_fail(error, rc, "cannot isolate the ports of", entry->name) : id;
}

static void set_vlans(struct port_entry *entry, struct dp_vlans vlans)
{
	uint8_t bits[sizeof(entry->vlans)] = { vlans.count == 0 };

	FOR_EACH(vlan, vlans)
		bits[*vlan / 8] |= 1 << *vlan % 8;
	memcpy(entry->vlans, bits, sizeof(bits));
}

static int open_eogre(struct datapath *dp, uint16_t id, const struct dp_eogre *eogre,
		      struct error *error)
{
	struct port *port = &dp->ports[id];

	port->up = port->has_carrier = true;
	port->local_address = eogre->local_address;
	port->prefix_count = 0;
	dp->tables->ports[id].mtu = ETH_DATA_LEN;
	FOR_EACH(source, eogre->sources) {
		int rc = tunnel_open(dp, source->addr.family, DP_GRE);

		if (rc < 0)
			return dp_fail(error, rc, "cannot open a GRE socket for",
				       prefix_text(source).s);
		port->prefixes[port->prefix_count++] = *source;
	}
	return id;
}

int dp_add_access(struct datapath *dp, const struct dp_access *access, struct error *error)
{
	const char *name = access->interface ? access->interface : "";
	int id = port_claim(dp, access->interface ? PORT_ACCESS : PORT_EOGRE, name, error);
	struct link_info link;
	struct port *port;

	if (id < 0)
		return id;
	port = &dp->ports[id];
	set_vlans(&dp->tables->ports[id], access->vlans);
	if (!access->interface)
		return open_eogre(dp, (uint16_t)id, &access->eogre, error);
	if (link_get(&dp->netlink, name, 0, &link) < 0) {
		if (ev_is_active(&port->readers[0].io) || !port->readers[0].dp)
			return error_set(error, -ENODEV,
					 "there is no interface %s; `ip link` lists them", name);
		return id; /* it vanished while in use, and is being waited for */
	}
	if (port->is_bridge && port->isolate && !access->isolate)
		isolation_lift(dp, link.ifindex);
	port->isolate = access->isolate;
	return open_access(dp, (uint16_t)id, &link, error);
}

static void restore_interface(struct datapath *dp, uint16_t id)
{
	uint32_t ifindex = dp->tables->ports[id].ifindex;

	if (!ifindex)
		return;
	tc_detach(&dp->netlink,
		  &(struct tc_place){ ifindex, false, dp->tc_handle + PROGRAM_ACCESS });
	accept_router_macs(dp, ifindex, dp->ports[id].is_bridge, false);
	if (dp->ports[id].is_bridge && dp->ports[id].isolate)
		isolation_lift(dp, ifindex);
	dp->tables->ports[id].ifindex = 0;
}

static void follow(struct datapath *dp, uint16_t id)
{
	struct port_entry *entry = &dp->tables->ports[id];
	struct port *port = &dp->ports[id];
	bool was_up = port->up;
	struct link_info link;
	struct error error;
	int rc;

	rc = link_get(&dp->netlink, entry->name, 0, &link);
	if (rc < 0 && rc != -ENODEV) { /* such as ENOBUFS, which says nothing of the interface */
		dp->links_unknown = true;
		return;
	}
	if (link.ifindex != entry->ifindex) {
		close_sockets(dp, port);
		isolation_forget(dp, id);
		restore_interface(dp, id); /* it may only have been renamed */
		port->master = 0;
	}
	if (link.ifindex && (link.ifindex != entry->ifindex || link.master != port->master)) {
		if (open_access(dp, id, &link, &error) < 0)
			log_error("%s", error.text);
	} else if (link.ifindex) {
		entry->mtu = (uint16_t)MIN(link.mtu, UINT16_MAX);
		if (isolation_follow(dp, id, &link) < 0)
			dp->links_unknown = true;
	}
	port->up = link.up && entry->ifindex;
	port->has_carrier = link.has_carrier;
	if (port->up != was_up)
		log_at(port->up ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "interface %s is %s",
		       entry->name,
		       port->up	      ? "up"
		       : link.ifindex ? "down"
				      : "gone");
}

void ports_follow(struct datapath *dp)
{
	dp->links_unknown = false;
	for (uint16_t id = 0; id < DP_PORTS_MAX; id++)
		if (dp->tables->ports[id].kind == PORT_ACCESS && dp->ports[id].readers[0].dp)
			follow(dp, id);
}

void port_close(struct datapath *dp, uint16_t id, bool restore_host)
{
	close_sockets(dp, &dp->ports[id]);
	isolation_forget(dp, id);
	if (!restore_host)
		return;
	if (dp->tables->ports[id].kind == PORT_ACCESS)
		restore_interface(dp, id);
	dp->tables->ports[id] = (struct port_entry){ 0 };
	dp->ports[id] = (struct port){ 0 };
}

bool dp_port_is_up(const struct datapath *dp, uint16_t port)
{
	return dp->ports[port].up && dp->ports[port].has_carrier;
}

bool dp_port_fault(const struct datapath *dp, uint16_t port, struct error *why)
{
	const struct port_entry *entry = &dp->tables->ports[port];

	if (dp_port_is_up(dp, port))
		return false;
	if (!entry->ifindex)
		error_set(why, 0, "there is no interface %s", entry->name);
	else if (!dp->ports[port].up)
		error_set(why, 0, "interface %s is down", entry->name);
	else
		error_set(why, 0, "interface %s has no carrier", entry->name);
	return true;
}

bool dp_port_warning(const struct datapath *dp, uint16_t port, struct error *warning)
{
	if (isolation_warning(dp, port, warning))
		return true;
	if (!dp->ports[port].master)
		return false;
	describe_master(dp, port, warning);
	return true;
}
