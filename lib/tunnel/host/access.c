#include "lib/tunnel/host/access.h"

#include <errno.h>
#include <stdio.h>

#include "lib/tunnel/bpf/ebpf.h"
#include "lib/tunnel/host/access_check.h"
#include "lib/tunnel/host/access_sockets.h"
#include "lib/tunnel/host/nic_filters.h"
#include "lib/tunnel/host/port_events.h"
#include "lib/tunnel/host/tc.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/tables.h"

bool access_warning(const struct datapath *dp, uint16_t id, struct error *warning)
{
	const char *master = dp->ports[id].master_name;

	if (!dp->ports[id].master)
		return false;
	error_set(warning, 0,
		  "%s is a port of %s: its stations are served%s, but they also hear what %s "
		  "broadcasts; name %s as the access instead",
		  dp->tables->ports[id].name, master, dp->ebpf ? " without eBPF on the uplink" : "",
		  master, master);
	return true;
}

static void update_master(struct datapath *dp, uint16_t id, uint32_t ifindex)
{
	struct port *port = &dp->ports[id];
	const char *name = "a bridge";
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
	if (link_get(&dp->netlink, NULL, ifindex, &master) == 0)
		name = master.name;
	snprintf(port->master_name, sizeof(port->master_name), "%s", name);
	if (access_warning(dp, id, &warning))
		log_warning("%s", warning.text);
}

static struct tc_place guard_place(const struct datapath *dp, uint32_t ifindex)
{
	return (struct tc_place){ .ifindex = ifindex, .handle = dp->tc_handle + PROGRAM_ACCESS };
}

static int attach_guard(struct datapath *dp, uint16_t id, const struct link_info *link,
			bool classic)
{
	struct tc_place place = guard_place(dp, link->ifindex);

	if (classic)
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
	bool reads_before_tc = !dp->ebpf || link->master;
	int rc;

	port->is_open = false;
	port->is_bridge = link->is_bridge;
	dp->tables->ports[id].ifindex = link->ifindex;
	rc = attach_guard(dp, id, link, reads_before_tc);
	if (rc < 0) {
		access_sockets_close(dp, id);
		return fault_describe_errno(
			error, rc, "cannot add a tc filter (clsact, cls_bpf) to", link->name);
	}
	if (reads_before_tc != port->reads_before_tc)
		access_sockets_close(dp, id);
	port->reads_before_tc = reads_before_tc;
	rc = access_sockets_open(dp, id, link);
	if (rc < 0)
		return fault_describe_errno(error, rc, "cannot open a packet socket on",
					    link->name);
	port->is_open = true;
	update_master(dp, id, link->master);
	return 0;
}

void access_restore_interface(struct datapath *dp, uint16_t id)
{
	uint32_t ifindex = dp->tables->ports[id].ifindex;
	struct tc_place place = guard_place(dp, ifindex);

	if (!ifindex)
		return;
	tc_detach(&dp->netlink, &place);
	nic_filters_restore(&dp->netlink, ifindex);
	if (dp->ports[id].is_bridge && dp->ports[id].isolate)
		isolation_lift(dp, ifindex);
	dp->tables->ports[id].ifindex = 0;
}

/* The interface may only have been renamed, so it is left as it was found. */
static void release_interface(struct datapath *dp, uint16_t id)
{
	access_sockets_close(dp, id);
	isolation_forget(dp, id);
	access_restore_interface(dp, id);
	dp->ports[id].is_open = false;
	dp->ports[id].master = 0;
}

/* Every step may be repeated, and only those that find something amiss change the host. */
static int set_up_interface(struct datapath *dp, uint16_t id, const struct link_info *link,
			    bool links_changed, struct error *error)
{
	struct tc_place place = guard_place(dp, link->ifindex);
	struct port *port = &dp->ports[id];
	bool lost_guard = port->is_open && !tc_is_attached(&dp->netlink, &place);
	bool must_open = !port->is_open || lost_guard || link->master != port->master;
	int rc;

	if (must_open) {
		rc = open_access(dp, id, link, error);
		if (rc < 0)
			return rc;
	}
	if (lost_guard) {
		log_warning(
			"the tc filter on %s was removed, and is back; stations could reach the "
			"host meanwhile",
			link->name);
		dp->counters[DP_filters_repaired]++;
	}
	rc = nic_filters_open(&dp->netlink, link, &dp->tables->ports[id]);
	if (rc < 0)
		return fault_describe_errno(error, rc,
					    "cannot add the router's MAC address or the VLANs to",
					    link->name);
	if (!links_changed && !must_open)
		return 0;
	rc = isolation_follow(dp, id, link);
	if (rc < 0) {
		dp->links_unknown = true;
		return fault_describe_errno(error, rc, "cannot isolate the ports of", link->name);
	}
	return 0;
}

static void update_mtu(struct datapath *dp, uint16_t id, const struct link_info *link)
{
	struct port_entry *entry = &dp->tables->ports[id];
	uint16_t mtu = (uint16_t)MIN(link->mtu, UINT16_MAX);

	if (mtu == entry->mtu)
		return;
	entry->mtu = mtu;
	port_report_change(dp, id);
}

static int check_link_state(const struct link_info *link, struct error *why)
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
	bool is_another_interface = link->ifindex != entry->ifindex;
	int rc;

	if (is_another_interface ||
	    (port->is_open && !access_sockets_are_bound(dp, id, link->ifindex)))
		release_interface(dp, id);
	if (!link->ifindex)
		return fail_for_no_interface(why, entry->name);
	/* An open access keeps its guard even if a route comes to lead through it. */
	if (!port->is_open && !access_check_link(dp, link, entry, why)) {
		release_interface(dp, id);
		return -EINVAL;
	}
	update_mtu(dp, id, link);
	rc = set_up_interface(dp, id, link, links_changed, why);
	if (rc < 0)
		return rc;
	return check_link_state(link, why);
}

/* A failure is the port's fault from now on. */
static int follow_interface(struct datapath *dp, uint16_t id, bool links_changed, struct error *why)
{
	const char *name = dp->tables->ports[id].name;
	struct link_info link;
	int rc = link_get(&dp->netlink, name, 0, &link);

	/* Another error, such as ENOBUFS, says nothing of the interface. */
	if (rc < 0 && rc != -ENODEV) {
		dp->links_unknown = true;
		return 0;
	}
	rc = serve_on(dp, id, &link, links_changed, why);
	if (rc < 0) {
		fault_raise(&dp->ports[id].fault, why);
	} else if (fault_clear(&dp->ports[id].fault)) {
		log_info("interface %s is up", name);
		port_report_recovery(dp, id);
	}
	return rc;
}

void access_follow(struct datapath *dp, uint16_t id, bool links_changed)
{
	struct error why;

	follow_interface(dp, id, links_changed, &why);
}

/* What a reload newly asks of an interface must be possible now. */
static int check_reload(struct datapath *dp, uint16_t id, const struct dp_access *access,
			struct error *error)
{
	struct port_entry wanted = dp->tables->ports[id];
	bool is_new = !dp->ports[id].is_followed;
	struct link_info link;

	port_entry_set_vlans(&wanted, access->vlans);
	if (!is_new && memcmp(wanted.vlans, dp->tables->ports[id].vlans, sizeof(wanted.vlans)) == 0)
		return 0;
	if (link_get(&dp->netlink, access->interface, 0, &link) < 0) {
		if (is_new)
			return fail_for_no_interface(error, access->interface);
		return 0;
	}
	if (!access_check_link(dp, &link, &wanted, error))
		return -EINVAL;
	return 0;
}

/* Waiting mends neither a lack of privileges nor too many runs of VLANs for the guard. */
static bool is_permanent(int rc)
{
	return rc == -EPERM || rc == -EACCES || rc == -E2BIG;
}

int access_configure(struct datapath *dp, uint16_t id, const struct dp_access *access,
		     struct error *error)
{
	struct port_entry *entry = &dp->tables->ports[id];
	struct port *port = &dp->ports[id];
	struct link_info link;
	int rc;

	if (dp->is_configured) {
		rc = check_reload(dp, id, access, error);
		if (rc < 0)
			return rc;
	}
	port_entry_set_vlans(entry, access->vlans);
	if (!entry->mtu) /* until there is an interface to ask */
		entry->mtu = ETH_DATA_LEN;
	if (port->is_bridge && port->isolate && !access->isolate)
		isolation_lift(dp, entry->ifindex);
	port->isolate = access->isolate;
	/*
	 * The classic guard has the VLANs in its code, so it is attached again. If that fails, the
	 * port is no longer open, and the next step tries once more and reports it.
	 */
	if (port->is_open && link_get(&dp->netlink, NULL, entry->ifindex, &link) == 0)
		open_access(dp, id, &link, error);
	rc = follow_interface(dp, id, true, error);
	return is_permanent(rc) ? rc : 0;
}
