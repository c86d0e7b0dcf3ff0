/*
 * The flow table: an array by slot, with hash chains by MAC and by address. The eBPF program reads
 * it while it changes, and the next process reads it after a crash, so an entry is marked as being
 * written, and is off every chain while its keys change.
 */
#include <errno.h>
#include <stdatomic.h>

#include "lib/tunnel/state.h"

static uint32_t *chain_head(const struct datapath *dp, const struct flow_route *keys,
			    enum dp_chain chain)
{
	uint32_t bucket = chain == CHAIN_MAC ? dp_hash_mac(dp->tables, keys->mac)
			  : chain == CHAIN_IPV4
				  ? dp_hash(dp->tables, keys->ipv4, 0)
				  : dp_hash_ipv6(dp->tables, keys->ipv6, keys->ipv6_len == 128);

	return &dp->buckets[dp_bucket(dp->tables, chain, bucket)];
}

static struct flow_entry *linked(const struct datapath *dp, uint32_t link)
{
	return link ? &dp->flows[link - 1] : NULL;
}

#define CHAIN_FOREACH(flow, dp, keys, chain)                          \
	for ((flow) = linked(dp, *chain_head(dp, keys, chain)); flow; \
	     (flow) = linked(dp, (flow)->route.next[chain]))

struct flow_entry *flow_by_key(const struct datapath *dp, uint32_t rx_key)
{
	uint32_t slot = dp_key_slot(rx_key);

	return rx_key && slot < dp->max_flows && dp->flows[slot].route.rx_key == rx_key
		       ? &dp->flows[slot]
		       : NULL;
}

bool flow_has_address(const struct flow_route *flow, const struct ipaddr *address)
{
	return address->family == AF_INET ? flow->ipv4 && flow->ipv4 == address->v4
					  : flow_has_ipv6(flow, address->v6.s6_addr32);
}

struct dp_link flow_link(const struct datapath *dp, const struct flow_route *flow)
{
	struct dp_link link = { .port = flow->port, .vlan = flow->vlan };

	if (flow->ap) {
		link.ap = hop_address(&dp->tables->hops[flow->ap], false);
		link.ap_local = hop_address(&dp->tables->hops[flow->ap], true);
		link.ap_key = dp->extras->keys[flow->ap];
	}
	return link;
}

struct flow_entry *flow_by_station(const struct datapath *dp, const struct dp_link *link,
				   struct mac mac, const struct ipaddr *source)
{
	struct flow_entry *flow;
	struct flow_route keys;

	memcpy(keys.mac, &mac, sizeof(mac));
	CHAIN_FOREACH(flow, dp, &keys, CHAIN_MAC) {
		struct dp_link its = flow_link(dp, &flow->route);

		if (memcmp(flow->route.mac, &mac, sizeof(mac)) == 0 && dp_link_equal(&its, link) &&
		    flow_has_address(&flow->route, source))
			break;
	}
	return flow;
}

struct flow_entry *flow_by_address(const struct datapath *dp, int peer, uint16_t port,
				   const struct ipaddr *address)
{
	enum dp_chain chain = address->family == AF_INET ? CHAIN_IPV4 : CHAIN_IPV6;
	struct flow_route keys = { .ipv4 = address->v4,
				   .ipv6_len = chain == CHAIN_IPV6 ? 64 : 128 };
	struct flow_entry *flow;

	memcpy(keys.ipv6, &address->v6, sizeof(keys.ipv6));
	for (; keys.ipv6_len >= 64 && keys.ipv6_len <= 128; keys.ipv6_len += 64) {
		CHAIN_FOREACH(flow, dp, &keys, chain) {
			const struct flow_route *route = &flow->route;

			if ((peer < 0 ? route->port == port : route->peer == peer) &&
			    flow_has_address(route, address))
				return flow;
		}
	}
	return NULL;
}

static void begin_write(struct flow_route *route)
{
	route->sequence |= 1;
	atomic_thread_fence(memory_order_release);
}

static void end_write(struct flow_route *route)
{
	atomic_thread_fence(memory_order_release);
	route->sequence++;
}

static void leave_chains(struct datapath *dp, struct flow_entry *flow)
{
	for (enum dp_chain chain = 0; chain < CHAIN_COUNT; chain++) {
		uint32_t *link = chain_head(dp, &flow->route, chain);

		if (!(flow->route.chains & 1 << chain))
			continue;
		while (*link && linked(dp, *link) != flow)
			link = &linked(dp, *link)->route.next[chain];
		if (*link)
			*link = flow->route.next[chain];
	}
	atomic_thread_fence(memory_order_release);
}

static void join_chains(struct datapath *dp, struct flow_entry *flow)
{
	for (enum dp_chain chain = 0; chain < CHAIN_COUNT; chain++) {
		uint32_t *head = chain_head(dp, &flow->route, chain);

		if (!(flow->route.chains & 1 << chain))
			continue;
		flow->route.next[chain] = *head;
		atomic_thread_fence(memory_order_release);
		*head = (uint32_t)(flow - dp->flows) + 1;
	}
}

/* Returns its counts, read when eBPF can no longer find it. */
static struct dp_usage clear(struct datapath *dp, struct flow_entry *flow)
{
	struct dp_usage usage;

	begin_write(&flow->route);
	leave_chains(dp, flow);
	usage = flow->usage;
	*flow = (struct flow_entry){ .route.sequence = flow->route.sequence };
	end_write(&flow->route);
	return usage;
}

static struct dp_usage remove_entry(struct datapath *dp, struct flow_entry *flow)
{
	uint16_t ap = flow->route.ap;
	struct dp_usage usage;

	ledger_remove(dp->ledger, flow->route.rx_key);
	usage = clear(dp, flow);
	hop_release_ap(dp, ap);
	return usage;
}

struct dp_usage dp_flow_remove(struct datapath *dp, uint32_t rx_key)
{
	struct flow_entry *flow = flow_by_key(dp, rx_key);

	return flow ? remove_entry(dp, flow) : (struct dp_usage){ 0 };
}

static struct flow_route route_of(const struct datapath *dp, const struct dp_flow *flow)
{
	bool station = dp->tables->ports[flow->link.port].kind != PORT_NETWORK;
	bool by_address =
		!station || flow->encap != DP_GRE || dp->tables->hops[flow->peer].exit_port;
	struct flow_route route = {
		.rx_key = flow->rx_key,
		.tx_key = flow->tx_key,
		.expires_s =
			flow->expires_ms ? (uint32_t)(flow->expires_ms / 1000 + 1) : UINT32_MAX,
		.peer = flow->peer,
		.vlan = flow->link.vlan,
		.port = (uint8_t)flow->link.port,
		.encap = flow->encap,
		.ipv6_len = flow->ipv6_len,
		.chains = station << CHAIN_MAC | (by_address && flow->ipv4) << CHAIN_IPV4 |
			  (by_address && flow->ipv6_len) << CHAIN_IPV6,
		.ipv4 = flow->ipv4,
	};

	memcpy(route.mac, &flow->mac, sizeof(route.mac));
	memcpy(route.ipv6, &flow->ipv6, flow->ipv6_len / 8);
	return route;
}

/* Whether a look-up that should find `flow` would find another, which is still in use. */
static bool collides(struct datapath *dp, const struct dp_flow *flow,
		     const struct flow_route *route, enum dp_chain chain)
{
	struct ipaddr address =
		chain == CHAIN_IPV4 ? ipaddr_v4(flow->ipv4) : ipaddr_v6(&flow->ipv6);
	bool station = route->chains & 1 << CHAIN_MAC;
	struct flow_entry *other = NULL;

	if (route->chains & 1 << chain)
		other = flow_by_address(dp, station ? flow->peer : -1, flow->link.port, &address);
	if (station && (!other || other->route.rx_key == flow->rx_key))
		other = flow_by_station(dp, &flow->link, flow->mac, &address);
	if (!other || dp_key_slot(other->route.rx_key) == dp_key_slot(flow->rx_key))
		return false;
	if (other->adopted)
		remove_entry(dp, other);
	return other->route.rx_key != 0;
}

int dp_flow_set(struct datapath *dp, const struct dp_flow *flow)
{
	struct flow_route route = route_of(dp, flow);
	sa_family_t family = dp->tables->hops[flow->peer].family;
	struct flow_entry *entry = &dp->flows[dp_key_slot(flow->rx_key)];
	int rc = family ? tunnel_open(dp, family, flow->encap) : 0;

	if (rc < 0)
		return rc;
	if (collides(dp, flow, &route, CHAIN_IPV4) || collides(dp, flow, &route, CHAIN_IPV6))
		return -EEXIST;
	rc = flow->link.ap.family ? hop_hold_ap(dp, &flow->link) : 0;
	if (rc < 0)
		return rc;
	route.ap = (uint16_t)rc;
	if (entry->route.rx_key != flow->rx_key && entry->route.rx_key)
		remove_entry(dp, entry);
	hop_release_ap(dp, entry->route.ap);
	if (!entry->route.rx_key)
		entry->usage = flow->usage;

	entry->router4 = flow->router4;
	memcpy(entry->router6, &flow->router6, sizeof(entry->router6));
	entry->adopted = false;
	entry->route.expires_s = route.expires_s;
	route.sequence = entry->route.sequence;
	memcpy(route.next, entry->route.next, sizeof(route.next));
	if (memcmp(&route, &entry->route, sizeof(route)) == 0)
		return 0;
	begin_write(&entry->route);
	leave_chains(dp, entry);
	route.sequence = entry->route.sequence;
	entry->route = route;
	join_chains(dp, entry);
	end_write(&entry->route);
	return 0;
}

struct dp_usage dp_flow_usage(const struct datapath *dp, uint32_t rx_key)
{
	const struct flow_entry *flow = flow_by_key(dp, rx_key);

	return flow ? flow->usage : ledger_get(dp->ledger, rx_key);
}

void flows_adopt(struct datapath *dp)
{
	for (struct flow_entry *flow = dp->flows; flow < dp->flows + dp->max_flows; flow++) {
		if (flow->route.sequence % 2) /* the last process died while writing it */
			clear(dp, flow);
		if (!flow->route.rx_key)
			continue;
		flow->adopted = true;
		dp->hops[flow->route.ap].users += flow->route.ap != 0;
	}
	for (size_t id = 0; id < DP_HOPS_MAX; id++)
		if (dp->tables->hops[id].family)
			dp->hops_end = id + 1;
}

void flows_remove_adopted(struct datapath *dp)
{
	for (struct flow_entry *flow = dp->flows; flow < dp->flows + dp->max_flows; flow++)
		if (flow->adopted)
			remove_entry(dp, flow);
}
