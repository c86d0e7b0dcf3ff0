/* Access ports: their sockets, what they change on the host, and interfaces that come and go. */
#include <errno.h>
#include <linux/if_packet.h>
#include <stdio.h>
#include <unistd.h>

#include "lib/base/clock.h"
#include "lib/tunnel/state.h"

#ifndef SO_RCVMARK
#define SO_RCVMARK 75
#endif

/* The other end of a link may begin to forward a little after it has given carrier. */
#define FAR_END_READY_MS 500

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

/* An interface that leaves the namespace unbinds them, even if it comes back with its index. */
static bool sockets_are_bound(const struct port *port, uint32_t ifindex)
{
	struct sockaddr_ll address = { 0 };

	getsockname(port->readers[0].io.fd, (struct sockaddr *)&address,
		    &(socklen_t){ sizeof(address) });
	return address.sll_ifindex == (int)ifindex;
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

static struct tc_place guard_place(const struct datapath *dp, uint32_t ifindex)
{
	return (struct tc_place){ .ifindex = ifindex, .handle = dp->tc_handle + PROGRAM_ACCESS };
}

static int attach_filter(struct datapath *dp, uint16_t id, const struct link_info *link,
			 bool tapped)
{
	struct tc_place place = guard_place(dp, link->ifindex);

	if (tapped)
		return tc_attach_guard(&dp->netlink, &place, &dp->tables->ports[id],
				       link->master != 0);
	return tc_attach_program(&dp->netlink, &place, ebpf_program(dp->ebpf, PROGRAM_ACCESS));
}

/* The guard comes first, since sockets are slow to open and close, and stations do not wait. */
static int open_access(struct datapath *dp, uint16_t id, const struct link_info *link,
		       struct error *error)
{
	struct port *port = &dp->ports[id];
	/*
	 * A bridge takes a port's frames right after tc. What eBPF hands up would go to the bridge
	 * and the host, and not to our sockets, so such a port is read as on the userspace path.
	 */
	bool tapped = !dp->ebpf || link->master;
	int rc;

	port->is_open = false;
	port->is_bridge = link->is_bridge;
	dp->tables->ports[id].ifindex = link->ifindex;
	rc = attach_filter(dp, id, link, tapped);
	if (rc < 0 || tapped != port->tapped)
		close_sockets(dp, port);
	if (rc < 0)
		return dp_fail(error, rc, "cannot add a tc filter (clsact, cls_bpf) to",
			       link->name);
	port->tapped = tapped;
	rc = open_sockets(dp, id, link);
	if (rc < 0)
		return dp_fail(error, rc, "cannot open a packet socket on", link->name);
	port->is_open = true;
	note_master(dp, id, link->master);
	return 0;
}

static void restore_interface(struct datapath *dp, uint16_t id)
{
	uint32_t ifindex = dp->tables->ports[id].ifindex;
	struct tc_place place = guard_place(dp, ifindex);

	if (!ifindex)
		return;
	tc_detach(&dp->netlink, &place);
	reception_restore(&dp->netlink, ifindex);
	if (dp->ports[id].is_bridge && dp->ports[id].isolate)
		isolation_lift(dp, ifindex);
	dp->tables->ports[id].ifindex = 0;
}

/* The interface may only have been renamed, so it is left as it was found. */
static void let_go(struct datapath *dp, uint16_t id)
{
	close_sockets(dp, &dp->ports[id]);
	isolation_forget(dp, id);
	restore_interface(dp, id);
	dp->ports[id].is_open = false;
	dp->ports[id].master = 0;
}

/* Every step may be repeated, and only those that find something amiss change the host. */
static int converge(struct datapath *dp, uint16_t id, const struct link_info *link,
		    bool links_changed, struct error *error)
{
	struct tc_place place = guard_place(dp, link->ifindex);
	struct port *port = &dp->ports[id];
	bool lost_guard = port->is_open && !tc_is_attached(&dp->netlink, &place);
	int rc;

	if (!port->is_open || lost_guard || link->master != port->master) {
		rc = open_access(dp, id, link, error);
		if (rc < 0)
			return rc;
		links_changed = true;
	}
	if (lost_guard) {
		log_warning(
			"the tc filter on %s was removed, and is back; stations could reach the "
			"host meanwhile",
			link->name);
		dp->counters[DP_filters_repaired]++;
	}
	rc = reception_widen(&dp->netlink, link, &dp->tables->ports[id]);
	if (rc < 0)
		return dp_fail(error, rc, "cannot add the router's MAC address or the VLANs to",
			       link->name);
	rc = links_changed ? isolation_follow(dp, id, link) : 0;
	if (rc < 0) {
		dp->links_unknown = true;
		return dp_fail(error, rc, "cannot isolate the ports of", link->name);
	}
	return 0;
}

static void tell_of_change(struct datapath *dp, uint16_t id)
{
	if (dp->settled && dp->hooks.link_changed)
		dp->hooks.link_changed(dp->hooks.context, &(struct dp_link){ .port = id });
}

static void note_return(struct datapath *dp, uint16_t id)
{
	tell_of_change(dp, id);
	dp->ports[id].tell_again_ms = clock_now_ms() + FAR_END_READY_MS;
	host_check_within(dp, FAR_END_READY_MS);
}

static void tell_again_if_due(struct datapath *dp, uint16_t id)
{
	struct port *port = &dp->ports[id];
	uint64_t now_ms = clock_now_ms();

	if (port->tell_again_ms > now_ms) {
		host_check_within(dp, (uint32_t)(port->tell_again_ms - now_ms));
	} else if (port->tell_again_ms) {
		port->tell_again_ms = 0;
		tell_of_change(dp, id);
	}
}

static void note_mtu(struct datapath *dp, uint16_t id, const struct link_info *link)
{
	struct port_entry *entry = &dp->tables->ports[id];
	uint16_t mtu = (uint16_t)MIN(link->mtu, UINT16_MAX);

	if (mtu == entry->mtu)
		return;
	entry->mtu = mtu;
	tell_of_change(dp, id);
}

static int check_state(const struct link_info *link, struct error *why)
{
	if (!link->up)
		return error_set(why, -ENETDOWN, "interface %s is down", link->name);
	if (!link->has_carrier)
		return error_set(why, -ENETDOWN, "interface %s has no carrier", link->name);
	if (link->mtu < IP6_MIN_MTU)
		return error_set(why, -ENETDOWN, "interface %s has an MTU of %u, and IPv6 needs %d",
				 link->name, link->mtu, IP6_MIN_MTU);
	return 0;
}

static int fail_for_no_interface(struct error *error, const char *name)
{
	return error_set(error, -ENODEV, "there is no interface %s; `ip link` lists them", name);
}

/* `link` is all zeros if there is no such interface. -ENETDOWN if it is ready, but cannot serve. */
static int serve_on(struct datapath *dp, uint16_t id, const struct link_info *link,
		    bool links_changed, struct error *why)
{
	struct port_entry *entry = &dp->tables->ports[id];
	struct port *port = &dp->ports[id];
	int rc;

	if (link->ifindex != entry->ifindex ||
	    (port->is_open && !sockets_are_bound(port, link->ifindex)))
		let_go(dp, id);
	if (!link->ifindex)
		return fail_for_no_interface(why, entry->name);
	/* An open access keeps its guard even if a route comes to lead through it. */
	if (!port->is_open && !link_can_be_access(dp, link, entry, why)) {
		let_go(dp, id);
		return -EINVAL;
	}
	note_mtu(dp, id, link);
	rc = converge(dp, id, link, links_changed, why);
	return rc < 0 ? rc : check_state(link, why);
}

/* A failure is the port's fault from now on. */
static int follow_interface(struct datapath *dp, uint16_t id, bool links_changed, struct error *why)
{
	const char *name = dp->tables->ports[id].name;
	struct link_info link;
	int rc = link_get(&dp->netlink, name, 0, &link);

	if (rc < 0 && rc != -ENODEV) { /* such as ENOBUFS, which says nothing of the interface */
		dp->links_unknown = true;
		return 0;
	}
	rc = serve_on(dp, id, &link, links_changed, why);
	if (fault_set(&dp->ports[id].fault, rc < 0 ? why : NULL)) {
		log_info("interface %s is up", name);
		note_return(dp, id);
	}
	return rc;
}

static void follow_eogre(struct datapath *dp, uint16_t id)
{
	struct port *port = &dp->ports[id];
	struct error why;
	bool works =
		!port->local_address.family || local_address_works(dp, &port->local_address, &why);

	if (fault_set(&port->fault, works ? NULL : &why)) {
		log_info("access points can reach the host again");
		note_return(dp, id);
	}
}

void ports_follow(struct datapath *dp, bool links_changed)
{
	struct error why;

	if (links_changed)
		dp->links_unknown = false;
	for (uint16_t id = 0; id < DP_PORTS_MAX; id++) {
		if (!dp->ports[id].is_followed)
			continue;
		if (dp->tables->ports[id].kind == PORT_ACCESS)
			follow_interface(dp, id, links_changed, &why);
		else if (dp->tables->ports[id].kind == PORT_EOGRE)
			follow_eogre(dp, id);
		else
			network_follow(dp, id);
		tell_again_if_due(dp, id);
	}
}

static void set_vlans(struct port_entry *entry, struct dp_vlans vlans)
{
	uint8_t bits[sizeof(entry->vlans)] = { vlans.count == 0 };

	FOR_EACH(vlan, vlans)
		bits[*vlan / 8] |= 1 << *vlan % 8;
	memcpy(entry->vlans, bits, sizeof(bits));
}

static int add_eogre(struct datapath *dp, uint16_t id, const struct dp_access *access,
		     struct error *error)
{
	struct port *port = &dp->ports[id];

	set_vlans(&dp->tables->ports[id], access->vlans);
	port->local_address = access->eogre.local_address;
	port->prefix_count = 0;
	dp->tables->ports[id].mtu = ETH_DATA_LEN;
	FOR_EACH(source, access->eogre.sources) {
		int rc = tunnel_open(dp, source->addr.family, DP_GRE);

		if (rc < 0)
			return dp_fail(error, rc, "cannot open a GRE socket for",
				       prefix_text(source).s);
		port->prefixes[port->prefix_count++] = *source;
	}
	follow_eogre(dp, id);
	return 0;
}

/* What a reload newly asks of an interface must be possible now. */
static int check_reload(struct datapath *dp, uint16_t id, const struct dp_access *access,
			struct error *error)
{
	struct port_entry wanted = dp->tables->ports[id];
	bool is_new = !dp->ports[id].is_followed;
	struct link_info link;

	set_vlans(&wanted, access->vlans);
	if (!is_new && memcmp(&wanted, &dp->tables->ports[id], sizeof(wanted)) == 0)
		return 0;
	if (link_get(&dp->netlink, access->interface, 0, &link) < 0)
		return is_new ? fail_for_no_interface(error, access->interface) : 0;
	return link_can_be_access(dp, &link, &wanted, error) ? 0 : -EINVAL;
}

static int add_interface(struct datapath *dp, uint16_t id, const struct dp_access *access,
			 struct error *error)
{
	struct port_entry *entry = &dp->tables->ports[id];
	struct port *port = &dp->ports[id];
	int rc = dp->settled ? check_reload(dp, id, access, error) : 0;
	struct link_info link;

	if (rc < 0)
		return rc;
	set_vlans(entry, access->vlans);
	if (!entry->mtu) /* until there is an interface to ask */
		entry->mtu = ETH_DATA_LEN;
	if (port->is_bridge && port->isolate && !access->isolate)
		isolation_lift(dp, entry->ifindex);
	port->isolate = access->isolate;
	/* The classic guard has the VLANs in its code. */
	if (port->is_open && link_get(&dp->netlink, NULL, entry->ifindex, &link) == 0)
		open_access(dp, id, &link, error);
	rc = follow_interface(dp, id, true, error);
	/* Waiting mends neither a lack of privileges nor too many runs of VLANs for the guard. */
	return rc == -EPERM || rc == -EACCES || rc == -E2BIG ? rc : 0;
}

int dp_add_access(struct datapath *dp, const struct dp_access *access, struct error *error)
{
	const char *name = access->interface ? access->interface : "";
	int id = port_claim(dp, access->interface ? PORT_ACCESS : PORT_EOGRE, name, error);
	int rc;

	if (id < 0)
		return id;
	if (access->interface)
		rc = add_interface(dp, (uint16_t)id, access, error);
	else
		rc = add_eogre(dp, (uint16_t)id, access, error);
	if (rc < 0)
		return rc;
	dp->ports[id].is_followed = true;
	return id;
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
	return !dp->ports[port].fault.why.text[0];
}

bool dp_port_fault(const struct datapath *dp, uint16_t port, struct error *why)
{
	return fault_get(&dp->ports[port].fault, why);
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
