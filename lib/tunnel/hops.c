#include "lib/tunnel/hops.h"

#include <assert.h>
#include <errno.h>

#include "lib/base/clock.h"
#include "lib/base/table.h"
#include "lib/tunnel/host/paths.h"
#include "lib/tunnel/host/tun.h"
#include "lib/tunnel/recheck.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/tables.h"
#include "lib/tunnel/user/gre.h"

#define FIRST_AP DP_PEERS_MAX
#define APS_PER_CHECK 64
#define STALE_CHECK_INTERVAL_MS 15 /* so that a full table takes about a second */
/* UEs go idle and come back all the time, and finding the way to an eNodeB is slow. */
#define ENB_LINGERS_S 600

static bool has_address(const struct hop_entry *entry, const uint32_t *field,
			const struct ipaddr *address)
{
	return entry->family == address->family &&
	       memcmp(field, &address->v6, ipaddr_bytes(address).len) == 0;
}

static bool has_local(const struct hop_entry *entry, const struct ipaddr *address)
{
	return has_address(entry, entry->local, address);
}

static bool has_remote(const struct hop_entry *entry, const struct ipaddr *address)
{
	return has_address(entry, entry->remote, address);
}

int hop_find_peer(const struct datapath *dp, const struct ipaddr *remote,
		  const struct ipaddr *local)
{
	int found = -ENOENT;

	for (size_t id = 0; id < MIN(dp->hops_end, DP_PEERS_MAX); id++) {
		if (!has_remote(&dp->tables->hops[id], remote))
			continue;
		if (has_local(&dp->tables->hops[id], local))
			return (int)id;
		found = (int)id;
	}
	return found;
}

/* An access point with several tunnels has a hop for each. */
static int find_ap(const struct datapath *dp, const struct dp_link *link)
{
	for (size_t id = FIRST_AP; id < dp->hops_end; id++) {
		const struct hop_entry *entry = &dp->tables->hops[id];

		if (!has_remote(entry, &link->ap) || dp->hops[id].is_enb ||
		    !ap_key_equal(dp->extras->keys[id], link->ap_key))
			continue;
		if (!link->ap_local.family || has_local(entry, &link->ap_local))
			return (int)id;
	}
	return -ENOENT;
}

uint32_t hop_hash(const struct datapath *dp, const struct ipaddr *address)
{
	return table_hash(&(struct table){ .seed = dp->tables->seed }, ipaddr_bytes(address));
}

int hop_find_enb(const struct datapath *dp, const struct ipaddr *remote, const struct ipaddr *local)
{
	uint16_t id = dp->enb_buckets[hop_hash(dp, remote) % ENB_BUCKETS];

	for (; id; id = dp->hops[id].next_enb)
		if (has_remote(&dp->tables->hops[id], remote) &&
		    has_local(&dp->tables->hops[id], local))
			return id;
	return -ENOENT;
}

static uint16_t *bucket_of_enb(struct datapath *dp, size_t id)
{
	struct ipaddr remote = hop_entry_remote(&dp->tables->hops[id]);

	return &dp->enb_buckets[hop_hash(dp, &remote) % ENB_BUCKETS];
}

static void index_enb(struct datapath *dp, uint16_t id)
{
	uint16_t *first = bucket_of_enb(dp, id);

	if (dp->hops[id].is_enb)
		return;
	dp->hops[id].is_enb = true;
	dp->hops[id].next_enb = *first;
	*first = id;
}

static void unindex_enb(struct datapath *dp, size_t id)
{
	uint16_t *link = bucket_of_enb(dp, id);

	while (*link != id)
		link = &dp->hops[*link].next_enb;
	*link = dp->hops[id].next_enb;
}

static bool is_unused_enb(const struct hop *hop)
{
	return hop->is_enb && hop->users == 0;
}

static uint32_t now_s(void)
{
	return (uint32_t)(clock_now_ms() / 1000);
}

static int find_exit(const struct datapath *dp, uint16_t port)
{
	for (int id = 0; id < DP_PEERS_MAX; id++) {
		const struct hop_entry *entry = &dp->tables->hops[id];

		if (hop_entry_is_exit(entry) && hop_entry_exit_port(entry) == port)
			return id;
	}
	return -ENOENT;
}

/* Returns a free hop from `first` up to but not including `end`, or -ENOSPC. */
static int allocate(struct datapath *dp, size_t first, size_t end)
{
	for (size_t id = first; id < end; id++) {
		const struct hop_entry *entry = &dp->tables->hops[id];

		if (entry->family || hop_entry_is_exit(entry))
			continue;
		dp->hops_end = MAX(dp->hops_end, id + 1);
		return (int)id;
	}
	return -ENOSPC;
}

static int allocate_peer(struct datapath *dp, struct error *error)
{
	int id = allocate(dp, 0, DP_PEERS_MAX);

	if (id < 0)
		return error_set(error, id, "more than %d peers", DP_PEERS_MAX);
	return id;
}

static void remove_hop(struct datapath *dp, size_t id)
{
	if (dp->hops[id].is_enb)
		unindex_enb(dp, id);
	hop_entry_store(&dp->tables->hops[id], (struct hop_entry){ 0 });
	dp->hops[id] = (struct hop){ 0 };
	if (hop_is_peer(id))
		fault_clear(&dp->peer_faults[id]);
}

/* For an access point or an eNodeB. In a full table, the eNodeB unused for longest gives way. */
static int allocate_for_access(struct datapath *dp)
{
	int id = allocate(dp, FIRST_AP, DP_HOPS_MAX);

	if (id >= 0)
		return id;
	for (int other = FIRST_AP; other < DP_HOPS_MAX; other++) {
		if (!is_unused_enb(&dp->hops[other]))
			continue;
		if (id < 0 || dp->hops[other].unused_since_s < dp->hops[id].unused_since_s)
			id = other;
	}
	if (id >= 0)
		remove_hop(dp, (size_t)id);
	return id;
}

static int find_peer_to_update(const struct datapath *dp, const struct dp_peer *peer)
{
	int id = hop_find_peer(dp, &peer->remote, &peer->local);

	if (id >= 0 && peer->local_is_its_choice && !has_local(&dp->tables->hops[id], &peer->local))
		return -ENOENT;
	return id;
}

/* `id` is negative for a new peer. */
static bool reload_names_new_local(const struct datapath *dp, int id, const struct dp_peer *peer)
{
	if (!dp->is_configured || !peer->local.family || peer->local_is_its_choice)
		return false;
	return id < 0 || !ipaddr_equal(&peer->local, &dp->hops[id].committed_local);
}

int dp_add_peer(struct datapath *dp, const struct dp_peer *peer, struct error *error)
{
	int rc = carriers_open_for(dp, &peer->remote, peer->speaks_gtp ? DP_GTP : DP_GRE, error);
	int id = find_peer_to_update(dp, peer);
	struct hop *hop;

	if (rc < 0)
		return rc;
	if (reload_names_new_local(dp, id, peer) &&
	    !path_local_address_works(dp, &peer->local, error))
		return -EADDRNOTAVAIL;
	/* The flows that were taken over go on from the address that the peer knows. */
	if (id >= 0 && !dp->is_configured)
		dp->hops[id].kept_local = hop_entry_local(&dp->tables->hops[id]);
	if (id < 0)
		id = allocate_peer(dp, error);
	if (id < 0)
		return id;

	hop = &dp->hops[id];
	/* One address may be added twice, once for each protocol. */
	hop->speaks_gtp = peer->speaks_gtp || (hop->wanted && hop->speaks_gtp);
	hop->wanted = true;
	hop->fixed_local = peer->local;
	hop->fixed_mtu = peer->mtu;
	hop->through_host = peer->through_host;
	path_resolve(dp, (uint16_t)id, &peer->remote);
	if (dp->is_configured) /* Offloaded stations must not reach the new peer. */
		exit_filter_update(dp);
	/* The owner hears of a change in the next turn, when a reload that fails has been undone.
	 */
	recheck_within(dp, 0);
	return id;
}

int hop_prepare_tunnel(struct datapath *dp, uint16_t peer, enum dp_encap encap)
{
	struct ipaddr remote = hop_entry_remote(&dp->tables->hops[peer]);
	struct error error;
	int rc;

	if (!remote.family) /* An exit has no tunnel. */
		return 0;
	rc = carriers_open_for(dp, &remote, encap, &error);
	if (rc < 0) {
		log_error("%s", error.text);
		return rc;
	}
	if (encap == DP_GTP)
		dp->hops[peer].has_had_gtp_flow = true;
	return 0;
}

bool hop_speaks_gtp(const struct datapath *dp, uint16_t peer)
{
	return dp->hops[peer].speaks_gtp || dp->hops[peer].has_had_gtp_flow;
}

void dp_remove_peer(struct datapath *dp, uint16_t peer)
{
	assert(hop_is_peer(peer));
	remove_hop(dp, peer);
	exit_filter_update(dp);
}

void dp_keep_local_address(struct datapath *dp, uint16_t peer, const struct ipaddr *local)
{
	struct ipaddr remote = hop_entry_remote(&dp->tables->hops[peer]);
	struct ipaddr kept = { .family = AF_UNSPEC };
	struct hop *hop = &dp->hops[peer];

	if (local)
		kept = *local;
	if (ipaddr_equal(&hop->kept_local, &kept))
		return;
	hop->kept_local = kept;
	hop->local_lost_ms = 0;
	path_resolve(dp, peer, &remote);
}

int dp_add_exit(struct datapath *dp, const struct dp_network *network, struct error *error)
{
	int port_id = tun_add(dp, PORT_EXIT, network, error);
	struct port *port;
	int id;

	if (port_id < 0)
		return port_id;
	port = &dp->ports[port_id];
	assert(network->forbidden.count <= ARRAY_SIZE(port->forbidden));
	port->forbidden_count = 0;
	FOR_EACH(prefix, network->forbidden)
		port->forbidden[port->forbidden_count++] = *prefix;

	id = find_exit(dp, (uint16_t)port_id);
	if (id < 0)
		id = allocate_peer(dp, error);
	port->exit_hop = id;
	if (id < 0)
		return id;
	hop_entry_store(&dp->tables->hops[id], (struct hop_entry){
						       .mtu = ETH_DATA_LEN,
						       .exit_port = (uint8_t)(port_id + 1),
					       });
	dp->hops[id].wanted = true;
	return id;
}

int hop_hold_ap(struct datapath *dp, const struct dp_link *link)
{
	int id = find_ap(dp, link);
	struct hop *hop;

	if (id < 0)
		id = allocate_for_access(dp);
	if (id < 0)
		return id;
	hop = &dp->hops[id];
	hop->users++;
	if (link->ap_local.family)
		hop->fixed_local = link->ap_local;
	if (hop->wanted)
		return id;

	/* The hop is new, or this process has so far only adopted it. */
	if (!hop->fixed_local.family)
		hop->fixed_local = dp->ports[link->port].local_address;
	hop->wanted = true;
	hop->port = link->port;
	hop->through_host = !dp->ebpf; /* Only eBPF sends straight to access points. */
	dp->extras->keys[id] = link->ap_key;
	path_resolve(dp, (uint16_t)id, &link->ap);
	return id;
}

int hop_hold_enb(struct datapath *dp, uint16_t port, const struct ipaddr *enb)
{
	const struct ipaddr *local = &dp->ports[port].local_address;
	struct hop *hop;
	int id;

	if (enb->family != local->family)
		return -EAFNOSUPPORT;
	id = hop_find_enb(dp, enb, local);
	if (id < 0)
		id = allocate_for_access(dp);
	if (id < 0)
		return id;
	hop = &dp->hops[id];
	hop->users++;
	if (hop->wanted)
		return id;

	/* The hop is new, or this process has so far only adopted it. */
	hop->wanted = true;
	hop->fixed_local = *local;
	hop->through_host = !dp->ebpf; /* as for access points */
	dp->extras->keys[id] = (struct ap_key){ 0 };
	path_resolve(dp, (uint16_t)id, enb);
	index_enb(dp, (uint16_t)id);
	return id;
}

void hop_hold_adopted(struct datapath *dp, const struct flow_route *flow)
{
	dp->hops[flow->ap].users++;
	if (flow_is_on_s1u(flow))
		index_enb(dp, flow->ap);
}

void hop_release(struct datapath *dp, uint16_t id)
{
	struct hop *hop = &dp->hops[id];

	if (!id)
		return;
	hop->users--;
	if (is_unused_enb(hop))
		hop->unused_since_s = now_s();
	else if (hop->users == 0)
		remove_hop(dp, id);
}

static void report_mtu(struct datapath *dp, uint16_t id, const struct ipaddr *remote)
{
	struct dp_link link = { .port = dp->hops[id].port, .ap = *remote };

	if (dp->hops[id].is_enb) /* A UE's MTU is that of its port, whichever eNodeB it has. */
		return;
	if (hop_is_peer(id) && dp->hooks.mtu_changed)
		dp->hooks.mtu_changed(dp->hooks.context, id);
	if (!hop_is_peer(id) && dp->hooks.link_changed)
		dp->hooks.link_changed(dp->hooks.context, &link);
}

static void check_hop(struct datapath *dp, uint16_t id)
{
	const struct hop_entry *entry = &dp->tables->hops[id];
	struct ipaddr remote = hop_entry_remote(entry);
	struct hop *hop = &dp->hops[id];

	if (!entry->family || !hop->wanted)
		return;
	if (is_unused_enb(hop) && now_s() - hop->unused_since_s > ENB_LINGERS_S) {
		remove_hop(dp, id);
		return;
	}
	path_resolve(dp, id, &remote);
	if (hop->reported_mtu != entry->mtu) {
		hop->reported_mtu = entry->mtu;
		report_mtu(dp, id, &remote);
	}
	if (hop->path_changed && hop_is_peer(id) && dp->hooks.path_changed) {
		hop->path_changed = false;
		dp->hooks.path_changed(dp->hooks.context, id);
	}
}

/* How many hops for access points and eNodeBs have ever been in use at once. */
static size_t ap_slots(const struct datapath *dp)
{
	return dp->hops_end > FIRST_AP ? dp->hops_end - FIRST_AP : 0;
}

void hops_check(struct datapath *dp)
{
	for (uint16_t id = 0; id < DP_PEERS_MAX; id++)
		check_hop(dp, id);
	for (size_t i = 0; i < MIN(ap_slots(dp), APS_PER_CHECK); i++) {
		size_t slot = dp->ap_cursor % ap_slots(dp);

		dp->ap_cursor++;
		check_hop(dp, (uint16_t)(FIRST_AP + slot));
	}
	dp->stale_aps -= MIN(dp->stale_aps, APS_PER_CHECK);
	if (dp->stale_aps)
		recheck_within(dp, STALE_CHECK_INTERVAL_MS);
}

void hops_mark_stale(struct datapath *dp)
{
	dp->stale_aps = ap_slots(dp);
}

void hops_adopt(struct datapath *dp)
{
	for (size_t id = 0; id < DP_HOPS_MAX; id++)
		if (dp->tables->hops[id].family)
			dp->hops_end = id + 1;
}

void hops_begin(struct datapath *dp)
{
	for (size_t id = 0; id < DP_PEERS_MAX; id++)
		dp->hops[id].wanted = false;
}

void hops_commit(struct datapath *dp)
{
	for (size_t id = 0; id < FIRST_AP + ap_slots(dp); id++) {
		struct hop *hop = &dp->hops[id];

		hop->committed_local = hop->fixed_local;
		if (!hop->wanted && !hop->users)
			remove_hop(dp, id);
	}
}

struct ipaddr dp_local_address(const struct datapath *dp, uint16_t peer)
{
	return hop_entry_local(&dp->tables->hops[peer]);
}

bool dp_peer_fault(const struct datapath *dp, uint16_t peer, struct error *why)
{
	const struct hop_entry *entry = &dp->tables->hops[peer];

	if (hop_entry_is_exit(entry))
		return dp_port_fault(dp, hop_entry_exit_port(entry), why);
	return fault_get(&dp->peer_faults[peer], why);
}

uint16_t dp_tunnel_mtu(const struct datapath *dp, uint16_t peer, enum dp_encap encap)
{
	const struct hop_entry *entry = &dp->tables->hops[peer];

	if (!entry->family) /* An exit adds no headers. */
		return entry->mtu;
	return (uint16_t)(entry->mtu - encap_headers_len(encap, entry->family));
}

uint16_t hop_ap_mtu(const struct datapath *dp, int id, const struct dp_link *link)
{
	size_t path_mtu = id > 0 ? dp->tables->hops[id].mtu : ETH_DATA_LEN;
	size_t headers_len = encap_outer_ip_len(link->ap.family) + GRE_HEADER_LEN + ETH_HLEN;

	if (link->ap_key.is_used)
		headers_len += GRE_KEY_LEN;
	if (link->vlan)
		headers_len += DP_VLAN_TAG_LEN;
	return (uint16_t)MIN(ETH_DATA_LEN, path_mtu - headers_len);
}

uint16_t dp_link_mtu(const struct datapath *dp, const struct dp_link *link)
{
	if (link->ap.family)
		return hop_ap_mtu(dp, find_ap(dp, link), link);
	return dp->tables->ports[link->port].mtu;
}
