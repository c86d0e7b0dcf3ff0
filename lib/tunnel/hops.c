/* The table of peers and access points. host/paths.c keeps each entry true to the host. */
#include <errno.h>
#include <stdatomic.h>

#include "lib/base/packet.h"
#include "lib/tunnel/state.h"

#define APS_PER_CHECK 64
#define BETWEEN_CLOSE_CHECKS_MS 15 /* so that a full table takes about a second */
#define GRE_LEN 4
#define GRE_KEY_LEN 4
#define VLAN_TAG_LEN 4

struct ipaddr hop_address(const struct hop_entry *hop, bool local)
{
	struct ipaddr address = { .family = hop->family };

	memcpy(&address.v6, local ? hop->local : hop->remote, sizeof(address.v6));
	return address;
}

static bool has_address(const struct hop_entry *hop, bool local, const struct ipaddr *address)
{
	return hop->family == address->family &&
	       memcmp(local ? hop->local : hop->remote, &address->v6, ipaddr_bytes(address).len) ==
		       0;
}

int hop_find_peer(const struct datapath *dp, const struct ipaddr *remote,
		  const struct ipaddr *local)
{
	int found = -ENOENT;

	for (size_t id = 0; id < MIN(dp->hops_end, DP_PEERS_MAX); id++) {
		if (!has_address(&dp->tables->hops[id], false, remote))
			continue;
		if (has_address(&dp->tables->hops[id], true, local))
			return (int)id;
		found = (int)id;
	}
	return found;
}

/* An access point with several tunnels has a hop for each. */
static int find_ap(const struct datapath *dp, const struct dp_link *link)
{
	for (size_t id = DP_PEERS_MAX; id < dp->hops_end; id++) {
		const struct hop_entry *hop = &dp->tables->hops[id];

		if (has_address(hop, false, &link->ap) &&
		    ap_key_equal(dp->extras->keys[id], link->ap_key) &&
		    (!link->ap_local.family || has_address(hop, true, &link->ap_local)))
			return (int)id;
	}
	return -ENOENT;
}

static int find_free(struct datapath *dp, bool ap)
{
	for (size_t id = ap ? DP_PEERS_MAX : 0; id < (ap ? DP_HOPS_MAX : DP_PEERS_MAX); id++) {
		if (dp->tables->hops[id].family || dp->tables->hops[id].exit_port)
			continue;
		dp->hops_end = MAX(dp->hops_end, id + 1);
		return (int)id;
	}
	return -ENOSPC;
}

void hop_store(struct datapath *dp, size_t id, struct hop_entry value)
{
	struct hop_entry *entry = &dp->tables->hops[id];

	value.sequence = entry->sequence;
	if (memcmp(entry, &value, sizeof(value)) == 0 && value.sequence % 2 == 0)
		return;
	entry->sequence = value.sequence |= 1;
	atomic_thread_fence(memory_order_release);
	*entry = value;
	atomic_thread_fence(memory_order_release);
	entry->sequence++;
}

static int find_peer_to_update(const struct datapath *dp, const struct dp_peer *peer)
{
	int id = hop_find_peer(dp, &peer->remote, &peer->local);

	if (id >= 0 && peer->local_is_its_choice &&
	    !has_address(&dp->tables->hops[id], true, &peer->local))
		return -ENOENT;
	return id;
}

static bool reload_names_new_local(const struct datapath *dp, int id, const struct dp_peer *peer)
{
	return dp->settled && peer->local.family && !peer->local_is_its_choice &&
	       (id < 0 || !ipaddr_equal(&peer->local, &dp->hops[id].settled_local));
}

int dp_add_peer(struct datapath *dp, const struct dp_peer *peer, struct error *error)
{
	int rc = tunnel_open(dp, peer->remote.family, DP_GRE);
	int id = find_peer_to_update(dp, peer);
	struct hop *hop;

	if (rc < 0)
		return dp_fail(error, rc, "cannot open a GRE socket for",
			       ipaddr_text(&peer->remote).s);
	if (reload_names_new_local(dp, id, peer) && !local_address_works(dp, &peer->local, error))
		return -EADDRNOTAVAIL;
	if (id >= 0 && !dp->settled) /* The flows that were taken over go on from where they did. */
		dp->hops[id].kept_local = hop_address(&dp->tables->hops[id], true);
	if (id < 0)
		id = find_free(dp, false);
	if (id < 0)
		return error_set(error, id, "more than %d peers", DP_PEERS_MAX);
	hop = &dp->hops[id];
	hop->wanted = true;
	hop->fixed_local = peer->local;
	hop->fixed_mtu = peer->mtu;
	hop->through_host = peer->through_host;
	path_resolve(dp, (uint16_t)id, &peer->remote);
	if (dp->settled) /* offloaded stations must not reach it */
		host_prefixes_update(dp);
	/* The owner hears of a change only then, when a reload that fails has been undone. */
	host_check_within(dp, 0);
	return id;
}

void dp_keep_local_address(struct datapath *dp, uint16_t peer, const struct ipaddr *local)
{
	struct ipaddr remote = hop_address(&dp->tables->hops[peer], false);
	struct ipaddr kept = local ? *local : (struct ipaddr){ .family = AF_UNSPEC };
	struct hop *hop = &dp->hops[peer];

	if (ipaddr_equal(&hop->kept_local, &kept))
		return;
	hop->kept_local = kept;
	hop->local_lost_ms = 0;
	path_resolve(dp, peer, &remote);
}

int hop_claim_exit(struct datapath *dp, uint16_t port)
{
	int id = 0;

	while (id < DP_PEERS_MAX && dp->tables->hops[id].exit_port != port + 1)
		id++;
	id = id < DP_PEERS_MAX ? id : find_free(dp, false);
	if (id >= 0) {
		hop_store(dp, (size_t)id,
			  (struct hop_entry){ .mtu = ETH_DATA_LEN,
					      .exit_port = (uint8_t)(port + 1) });
		dp->hops[id].wanted = true;
	}
	return id;
}

int hop_hold_ap(struct datapath *dp, const struct dp_link *link)
{
	int id = find_ap(dp, link);
	struct hop *hop;

	if (id < 0)
		id = find_free(dp, true);
	if (id < 0)
		return id;
	hop = &dp->hops[id];
	hop->users++;
	if (link->ap_local.family)
		hop->fixed_local = link->ap_local;
	if (hop->wanted)
		return id;
	if (!hop->fixed_local.family)
		hop->fixed_local = dp->ports[link->port].local_address;
	hop->wanted = true;
	hop->port = link->port;
	hop->through_host = !dp->ebpf; /* only eBPF sends straight to access points */
	dp->extras->keys[id] = link->ap_key;
	path_resolve(dp, (uint16_t)id, &link->ap);
	return id;
}

static void forget(struct datapath *dp, size_t id)
{
	hop_store(dp, id, (struct hop_entry){ 0 });
	dp->hops[id] = (struct hop){ 0 };
	if (id < DP_PEERS_MAX)
		fault_set(&dp->peer_faults[id], NULL);
}

void dp_remove_peer(struct datapath *dp, uint16_t peer)
{
	forget(dp, peer);
	host_prefixes_update(dp);
}

void hop_release_ap(struct datapath *dp, uint16_t hop)
{
	if (hop && --dp->hops[hop].users == 0)
		forget(dp, hop);
}

static void tell_new_mtu(struct datapath *dp, uint16_t id, const struct ipaddr *remote)
{
	struct dp_link link = { .port = dp->hops[id].port, .ap = *remote };

	if (id < DP_PEERS_MAX && dp->hooks.mtu_changed)
		dp->hooks.mtu_changed(dp->hooks.context, id);
	else if (id >= DP_PEERS_MAX && dp->hooks.link_changed)
		dp->hooks.link_changed(dp->hooks.context, &link);
}

static void check(struct datapath *dp, size_t id)
{
	const struct hop_entry *entry = &dp->tables->hops[id];
	struct ipaddr remote = hop_address(entry, false);
	struct hop *hop = &dp->hops[id];

	if (!entry->family || !hop->wanted)
		return;
	path_resolve(dp, (uint16_t)id, &remote);
	if (hop->told_mtu != entry->mtu) {
		hop->told_mtu = entry->mtu;
		tell_new_mtu(dp, (uint16_t)id, &remote);
	}
	if (hop->path_changed && id < DP_PEERS_MAX && dp->hooks.path_changed) {
		hop->path_changed = false;
		dp->hooks.path_changed(dp->hooks.context, (uint16_t)id);
	}
}

void hops_check(struct datapath *dp)
{
	for (size_t id = 0; id < DP_PEERS_MAX; id++)
		check(dp, id);
	for (size_t i = 0; i < APS_PER_CHECK && i + DP_PEERS_MAX < dp->hops_end; i++)
		check(dp, DP_PEERS_MAX + dp->hops_checked++ % (dp->hops_end - DP_PEERS_MAX));
	dp->aps_in_doubt -= MIN(dp->aps_in_doubt, APS_PER_CHECK);
	if (dp->aps_in_doubt)
		host_check_within(dp, BETWEEN_CLOSE_CHECKS_MS);
}

void hops_doubt_all(struct datapath *dp)
{
	dp->aps_in_doubt = MAX(dp->hops_end, DP_PEERS_MAX) - DP_PEERS_MAX;
}

void hops_settle(struct datapath *dp)
{
	for (size_t id = 0; id < MAX(dp->hops_end, DP_PEERS_MAX); id++) {
		dp->hops[id].settled_local = dp->hops[id].fixed_local;
		if (!dp->hops[id].wanted && !dp->hops[id].users)
			forget(dp, id);
	}
}

struct ipaddr dp_local_address(const struct datapath *dp, uint16_t peer)
{
	return hop_address(&dp->tables->hops[peer], true);
}

bool dp_peer_fault(const struct datapath *dp, uint16_t peer, struct error *why)
{
	uint8_t exit_port = dp->tables->hops[peer].exit_port;

	if (exit_port)
		return dp_port_fault(dp, exit_port - 1, why);
	return fault_get(&dp->peer_faults[peer], why);
}

static size_t ip_header_len(sa_family_t family)
{
	return family == AF_INET6 ? IP6_HEADER_LEN : IP4_HEADER_LEN;
}

uint16_t dp_tunnel_mtu(const struct datapath *dp, uint16_t peer, enum dp_encap encap)
{
	static const uint8_t overhead[] = { [DP_GRE] = GRE_LEN + GRE_KEY_LEN,
					    [DP_GRE_NO_KEY] = GRE_LEN,
					    [DP_UDP] = UDP_HEADER_LEN };
	const struct hop_entry *hop = &dp->tables->hops[peer];

	return hop->family ? (uint16_t)(hop->mtu - ip_header_len(hop->family) - overhead[encap])
			   : hop->mtu;
}

uint16_t hop_ap_mtu(const struct datapath *dp, int hop, const struct dp_link *link)
{
	size_t path = hop > 0 ? dp->tables->hops[hop].mtu : ETH_DATA_LEN;
	size_t headers = ip_header_len(link->ap.family) + GRE_LEN + ETH_HLEN;

	if (link->ap_key.is_used)
		headers += GRE_KEY_LEN;
	if (link->vlan)
		headers += VLAN_TAG_LEN;
	return (uint16_t)MIN(ETH_DATA_LEN, path - headers);
}

uint16_t dp_link_mtu(const struct datapath *dp, const struct dp_link *link)
{
	if (link->ap.family)
		return hop_ap_mtu(dp, find_ap(dp, link), link);
	return dp->tables->ports[link->port].mtu;
}
