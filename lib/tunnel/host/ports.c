#include "lib/tunnel/host/ports.h"

#include <assert.h>

#include "lib/tunnel/host/access.h"
#include "lib/tunnel/host/access_sockets.h"
#include "lib/tunnel/host/paths.h"
#include "lib/tunnel/host/port_events.h"
#include "lib/tunnel/host/tun.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/tables.h"

static void follow_local_address(struct datapath *dp, uint16_t id)
{
	struct port *port = &dp->ports[id];
	struct error why;

	if (port->local_address.family &&
	    !path_local_address_works(dp, &port->local_address, &why)) {
		fault_raise(&port->fault, &why);
	} else if (fault_clear(&port->fault)) {
		bool is_s1u = dp->tables->ports[id].kind == PORT_S1U;

		log_info("%s can reach the host again", is_s1u ? "eNodeBs" : "access points");
		port_report_recovery(dp, id);
	}
}

static int add_eogre(struct datapath *dp, uint16_t id, const struct dp_access *access,
		     struct error *error)
{
	struct port_entry *entry = &dp->tables->ports[id];
	struct port *port = &dp->ports[id];

	assert(access->eogre.sources.count <= ARRAY_SIZE(port->sources));
	port_entry_set_vlans(entry, access->vlans);
	entry->mtu = ETH_DATA_LEN;
	port->local_address = access->eogre.local_address;
	port->source_count = 0;
	FOR_EACH(source, access->eogre.sources) {
		int rc = carriers_open(dp, source->addr.family, DP_GRE);

		if (rc < 0)
			return fault_describe_errno(error, rc, "cannot open a GRE socket for",
						    prefix_text(source).s);
		port->sources[port->source_count++] = *source;
	}
	follow_local_address(dp, id);
	return 0;
}

static int add_s1u(struct datapath *dp, uint16_t id, const struct dp_s1u *s1u, struct error *error)
{
	size_t headers_len = encap_headers_len(DP_GTP, s1u->local_address.family);
	struct port_entry *entry = &dp->tables->ports[id];
	struct port *port = &dp->ports[id];
	uint16_t old_mtu = entry->mtu;
	int rc = carriers_open_s1u(dp, &s1u->local_address, error);

	if (rc < 0)
		return rc;
	assert(s1u->mtu >= DP_PATH_MTU_MIN);
	port_entry_set_sources(entry, s1u->sources);
	entry->mtu = (uint16_t)(MIN(s1u->mtu, UINT16_MAX) - headers_len);
	port->local_address = s1u->local_address;
	port->source_count = 0;
	FOR_EACH(source, s1u->sources)
		port->sources[port->source_count++] = *source;
	follow_local_address(dp, id);
	if (port->is_followed && entry->mtu != old_mtu)
		port_report_change(dp, id);
	return 0;
}

static int claim_access(struct datapath *dp, const struct dp_access *access, struct error *error)
{
	if (access->interface)
		return port_entry_claim(dp, PORT_ACCESS, access->interface, error);
	if (access->s1u.local_address.family)
		return port_entry_claim_s1u(dp, &access->s1u.local_address, error);
	return port_entry_claim(dp, PORT_EOGRE, "", error);
}

int dp_add_access(struct datapath *dp, const struct dp_access *access, struct error *error)
{
	int id = claim_access(dp, access, error);
	int rc;

	if (id < 0)
		return id;
	if (access->interface)
		rc = access_configure(dp, (uint16_t)id, access, error);
	else if (access->s1u.local_address.family)
		rc = add_s1u(dp, (uint16_t)id, &access->s1u, error);
	else
		rc = add_eogre(dp, (uint16_t)id, access, error);
	if (rc < 0)
		return rc;
	dp->ports[id].is_followed = true;
	return id;
}

void ports_follow(struct datapath *dp, bool links_changed)
{
	if (links_changed)
		dp->links_unknown = false;
	for (uint16_t id = 0; id < DP_PORTS_MAX; id++) {
		enum port_kind kind = dp->tables->ports[id].kind;

		if (!dp->ports[id].is_followed)
			continue;
		if (kind == PORT_ACCESS)
			access_follow(dp, id, links_changed);
		else if (kind == PORT_EOGRE || kind == PORT_S1U)
			follow_local_address(dp, id);
		else
			tun_follow(dp, id);
		port_report_again_if_due(dp, id);
	}
}

void ports_tick(struct datapath *dp)
{
	isolation_poll(dp);
	for (struct port *port = dp->ports; port < dp->ports + DP_PORTS_MAX; port++)
		flood_filter_adjust(&port->flood_filter, reader_fd(&port->readers[0]));
}

uint64_t ports_take_overruns(struct datapath *dp)
{
	uint64_t overruns = 0;

	for (uint16_t id = 0; id < DP_PORTS_MAX; id++)
		if (dp->tables->ports[id].kind == PORT_ACCESS)
			overruns += access_sockets_take_overruns(dp, id);
	return overruns;
}

/* It does not read the tables, which a datapath that failed to start may lack. */
static void close_port(struct datapath *dp, uint16_t id)
{
	/* This stops a TUN interface's reader too, and the interface goes with its descriptor. */
	access_sockets_close(dp, id);
	isolation_forget(dp, id);
}

static void remove_port(struct datapath *dp, uint16_t id)
{
	close_port(dp, id);
	if (dp->tables->ports[id].kind == PORT_ACCESS)
		access_restore_interface(dp, id);
	dp->tables->ports[id] = (struct port_entry){ 0 };
	dp->ports[id] = (struct port){ 0 };
}

void ports_begin(struct datapath *dp)
{
	for (uint16_t id = 0; id < DP_PORTS_MAX; id++)
		dp->ports[id].wanted = false;
}

void dp_settle_ports(struct datapath *dp)
{
	for (uint16_t id = 0; id < DP_PORTS_MAX; id++)
		if (!dp->ports[id].wanted && dp->tables->ports[id].kind != PORT_FREE)
			remove_port(dp, id);
}

void ports_close(struct datapath *dp)
{
	for (uint16_t id = 0; id < DP_PORTS_MAX; id++)
		close_port(dp, id);
}

void ports_remove_all(struct datapath *dp)
{
	for (uint16_t id = 0; id < DP_PORTS_MAX; id++)
		remove_port(dp, id);
}

bool dp_port_is_up(const struct datapath *dp, uint16_t port)
{
	return !fault_is_raised(&dp->ports[port].fault);
}

bool dp_port_fault(const struct datapath *dp, uint16_t port, struct error *why)
{
	return fault_get(&dp->ports[port].fault, why);
}

bool dp_port_warning(const struct datapath *dp, uint16_t port, struct error *warning)
{
	return isolation_warning(dp, port, warning) || access_warning(dp, port, warning);
}
