/*
 * Peers and access points. Both paths send to a MAC address that is cached here, so each
 * change of a route or neighbour is followed, and the neighbour is kept confirmed.
 */
#include <errno.h>
#include <stdatomic.h>

#include "lib/base/packet.h"
#include "lib/tunnel/state.h"

#define APS_PER_CHECK 64
#define GRE_LEN 4
#define GRE_KEY_LEN 4
#define VLAN_TAG_LEN 4

struct ipaddr hop_address(const struct hop_entry *hop, bool local)
{
	struct ipaddr address = { .family = hop->family };

	memcpy(&address.v6, local ? hop->local : hop->remote, sizeof(address.v6));
	return address;
}

int hop_find(const struct datapath *dp, const struct ipaddr *remote, bool ap)
{
	size_t len = ipaddr_bytes(remote).len;

	for (size_t id = ap ? DP_PEERS_MAX : 0; id < (ap ? dp->hops_end : DP_PEERS_MAX); id++)
		if (dp->tables->hops[id].family == remote->family &&
		    memcmp(dp->tables->hops[id].remote, &remote->v6, len) == 0)
			return (int)id;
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

static void store(struct hop_entry *entry, struct hop_entry value)
{
	value.sequence = entry->sequence;
	if (memcmp(entry, &value, sizeof(value)) == 0 && value.sequence % 2 == 0)
		return;
	entry->sequence = value.sequence |= 1;
	atomic_thread_fence(memory_order_release);
	*entry = value;
	atomic_thread_fence(memory_order_release);
	entry->sequence++;
}

/* Tunnel packets are expected where they are sent. Any that come another way reach the socket. */
static void attach_tunnel_program(struct datapath *dp, uint32_t ifindex)
{
	struct tc_place place = { ifindex, false, dp->tc_handle + PROGRAM_TUNNEL };
	uint32_t *vacant = NULL;
	struct link_info link;
	int rc;

	for (uint32_t *at = dp->tunnel_interfaces; at < dp->tunnel_interfaces + DP_PORTS_MAX; at++)
		if (*at == ifindex)
			return;
	for (uint32_t *at = dp->tunnel_interfaces;
	     !vacant && at < dp->tunnel_interfaces + DP_PORTS_MAX; at++)
		if (!*at || link_get(&dp->netlink, NULL, *at, &link) == -ENODEV)
			vacant = at;
	if (!vacant)
		return;
	*vacant = ifindex;
	rc = tc_attach_program(&dp->netlink, &place, ebpf_program(dp->ebpf, PROGRAM_TUNNEL));
	if (rc < 0)
		log_warning(
			"interface %u takes no tc filter (%s), so its tunnels stay in userspace",
			ifindex, strerror(-rc));
}

static void find_next_hop(struct datapath *dp, uint16_t id, struct hop_entry *entry)
{
	struct ipaddr local = hop_address(entry, true);
	struct ipaddr remote = hop_address(entry, false);
	struct next_hop next;
	struct link_info link;
	struct mac mac;

	if (route_get(&dp->netlink, &local, &remote, &next) < 0)
		return;
	dp->hops[id].route_ifindex = next.ifindex;
	if (dp->hops[id].through_host || link_get(&dp->netlink, NULL, next.ifindex, &link) < 0 ||
	    !link.ethernet)
		return;
	if (dp->ebpf)
		attach_tunnel_program(dp, next.ifindex);
	if (neighbour_get(&dp->netlink, &next, &mac) < 0) {
		/*
		 * The host forgets a neighbour that only eBPF sends to. A daemon that is starting
		 * could not forward while the host asks again, so the last MAC serves until then.
		 */
		if (dp->settled || dp->tables->hops[id].ifindex != next.ifindex)
			return;
		memcpy(&mac, dp->tables->hops[id].macs, sizeof(mac));
	}
	memcpy(entry->macs, &mac, sizeof(mac));
	memcpy(entry->macs + sizeof(mac), &link.mac, sizeof(mac));
	entry->ifindex = next.ifindex;
}

static void resolve(struct datapath *dp, uint16_t id, struct ipaddr remote)
{
	struct hop *hop = &dp->hops[id];
	struct hop_entry *entry = &dp->tables->hops[id];
	struct hop_entry fresh = { .family = (uint8_t)remote.family };
	struct ipaddr local = hop_address(entry, true);
	uint16_t old_mtu = entry->mtu;
	int mtu = old_mtu ? old_mtu : ETH_DATA_LEN;

	hop->route_error = route_probe(&remote, &local, &mtu);
	if (hop->fixed_local.family == remote.family)
		local = hop->fixed_local;
	fresh.mtu = (uint16_t)MIN(mtu, hop->fixed_mtu ? hop->fixed_mtu : UINT16_MAX);
	memcpy(fresh.remote, &remote.v6, ipaddr_bytes(&remote).len);
	memcpy(fresh.local, &local.v6, ipaddr_bytes(&remote).len);
	if (hop->route_error == 0)
		find_next_hop(dp, id, &fresh);
	store(entry, fresh);
	if (id < DP_PEERS_MAX && old_mtu && old_mtu != fresh.mtu && dp->settled &&
	    dp->hooks.mtu_changed)
		dp->hooks.mtu_changed(dp->hooks.context, id);
}

int dp_add_peer(struct datapath *dp, const struct dp_peer *peer, struct error *error)
{
	int rc = tunnel_open(dp, peer->remote.family, DP_GRE);
	int id = hop_find(dp, &peer->remote, false);

	if (rc < 0)
		return dp_fail(error, rc, "cannot open a GRE socket for",
			       ipaddr_text(&peer->remote).s);
	id = id < 0 ? find_free(dp, false) : id;
	if (id < 0)
		return error_set(error, id, "more than %d peers", DP_PEERS_MAX);
	dp->hops[id] = (struct hop){ true, .fixed_local = peer->local, .fixed_mtu = peer->mtu,
				     .through_host = peer->through_host };
	resolve(dp, (uint16_t)id, peer->remote);
	return id;
}

int hop_claim_exit(struct datapath *dp, uint16_t port)
{
	int id = 0;

	while (id < DP_PEERS_MAX && dp->tables->hops[id].exit_port != port + 1)
		id++;
	id = id < DP_PEERS_MAX ? id : find_free(dp, false);
	if (id >= 0) {
		store(&dp->tables->hops[id],
		      (struct hop_entry){ .mtu = ETH_DATA_LEN, .exit_port = (uint8_t)(port + 1) });
		dp->hops[id].wanted = true;
	}
	return id;
}

int hop_hold_ap(struct datapath *dp, const struct dp_link *link)
{
	int id = hop_find(dp, &link->ap, true);

	id = id < 0 ? find_free(dp, true) : id;
	if (id < 0)
		return id;
	dp->hops[id].users++;
	dp->hops[id].through_host = !dp->ebpf; /* only eBPF sends straight to access points */
	dp->hops[id].fixed_local = dp->ports[link->port].local_address;
	if (!dp->hops[id].wanted)
		resolve(dp, (uint16_t)id, link->ap);
	dp->hops[id].wanted = true;
	return id;
}

static void forget(struct datapath *dp, size_t id)
{
	store(&dp->tables->hops[id], (struct hop_entry){ 0 });
	dp->hops[id] = (struct hop){ 0 };
}

void hop_release_ap(struct datapath *dp, uint16_t hop)
{
	if (hop && --dp->hops[hop].users == 0)
		forget(dp, hop);
}

static void check(struct datapath *dp, size_t id)
{
	if (dp->tables->hops[id].family && dp->hops[id].wanted)
		resolve(dp, (uint16_t)id, hop_address(&dp->tables->hops[id], false));
}

void hops_check(struct datapath *dp)
{
	for (size_t id = 0; id < DP_PEERS_MAX; id++)
		check(dp, id);
	for (size_t i = 0; i < APS_PER_CHECK && i + DP_PEERS_MAX < dp->hops_end; i++)
		check(dp, DP_PEERS_MAX + dp->hops_checked++ % (dp->hops_end - DP_PEERS_MAX));
}

void hops_settle(struct datapath *dp)
{
	for (size_t id = 0; id < MAX(dp->hops_end, DP_PEERS_MAX); id++)
		if (!dp->hops[id].wanted && !dp->hops[id].users)
			forget(dp, id);
}

struct ipaddr dp_local_address(const struct datapath *dp, uint16_t peer)
{
	return hop_address(&dp->tables->hops[peer], true);
}

bool dp_peer_fault(const struct datapath *dp, uint16_t peer, struct error *why)
{
	struct ipaddr remote = hop_address(&dp->tables->hops[peer], false);

	if (dp->hops[peer].route_error == 0)
		return false;
	error_set(why, 0, "the host has no route to %s", ipaddr_text(&remote).s);
	return true;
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

	return (uint16_t)MIN(ETH_DATA_LEN, path - ip_header_len(link->ap.family) - GRE_LEN -
						   ETH_HLEN - (link->vlan ? VLAN_TAG_LEN : 0));
}

uint16_t dp_link_mtu(const struct datapath *dp, const struct dp_link *link)
{
	return link->ap.family ? hop_ap_mtu(dp, hop_find(dp, &link->ap, true), link)
			       : dp->tables->ports[link->port].mtu;
}
