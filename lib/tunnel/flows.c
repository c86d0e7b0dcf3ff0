/*
 * The eBPF program reads the table while it changes, and the next process reads it after a crash.
 * So an entry is marked as being written, and is off every chain while its keys change.
 */
#include "lib/tunnel/flows.h"

#include <assert.h>
#include <errno.h>
#include <stdatomic.h>

#include "lib/tunnel/hops.h"
#include "lib/tunnel/ledger.h"
#include "lib/tunnel/qos.h"
#include "lib/tunnel/state.h"
#include "lib/tunnel/tables.h"

/* The two lengths that a flow's IPv6 prefix may have. */
#define IPV6_PREFIX_LEN 64
#define IPV6_ADDRESS_LEN 128

static uint32_t hash_of(const struct datapath *dp, const struct flow_route *keys,
			enum dp_chain chain)
{
	if (chain == CHAIN_MAC)
		return dp_hash_mac(dp->tables, keys->mac);
	if (chain == CHAIN_IPV4)
		return dp_hash(dp->tables, keys->ipv4, 0);
	return dp_hash_ipv6(dp->tables, keys->ipv6, keys->ipv6_len == IPV6_ADDRESS_LEN);
}

static uint32_t *chain_head(const struct datapath *dp, const struct flow_route *keys,
			    enum dp_chain chain)
{
	return &dp->buckets[dp_bucket(dp->tables, chain, hash_of(dp, keys, chain))];
}

/* A link in a chain is a slot plus one, so that 0 can end the chain. */
static struct flow_entry *linked(const struct datapath *dp, uint32_t link)
{
	return link ? &dp->flows[link - 1] : NULL;
}

#define CHAIN_FOREACH(flow, dp, keys, chain)                          \
	for ((flow) = linked(dp, *chain_head(dp, keys, chain)); flow; \
	     (flow) = linked(dp, (flow)->route.next[chain]))

static bool is_on_chain(const struct flow_route *route, enum dp_chain chain)
{
	return route->flags & (1 << chain);
}

struct flow_entry *flow_by_key(const struct datapath *dp, uint32_t rx_key)
{
	uint32_t slot = dp_key_slot(rx_key);

	if (!rx_key || slot >= dp->max_flows || dp->flows[slot].route.rx_key != rx_key)
		return NULL;
	return &dp->flows[slot];
}

struct flow_entry *flow_by_teid(const struct datapath *dp, uint32_t teid, unsigned *use)
{
	uint32_t opened = teid_open(&dp->gtp->cipher, teid);
	struct flow_entry *flow;

	if (dp_key_slot(opened) >= dp->max_flows)
		return NULL;
	flow = &dp->flows[dp_key_slot(opened)];
	*use = teid_use(opened, flow->route.rx_key);
	if (flow->route.encap != DP_GTP && !flow_is_on_s1u(&flow->route))
		return NULL;
	if (*use > TEID_CONTROL)
		return NULL;
	return flow;
}

bool flow_has_address(const struct flow_route *flow, const struct ipaddr *address)
{
	if (address->family == AF_INET)
		return flow->ipv4 && flow->ipv4 == address->v4;
	return flow_has_ipv6(flow, address->v6.s6_addr32);
}

struct dp_link flow_link(const struct datapath *dp, const struct flow_route *flow)
{
	struct dp_link link = { .port = flow->port, .vlan = flow->vlan };

	if (flow->ap && !flow_is_on_s1u(flow)) {
		link.ap = hop_entry_remote(&dp->tables->hops[flow->ap]);
		link.ap_local = hop_entry_local(&dp->tables->hops[flow->ap]);
		link.ap_key = dp->extras->keys[flow->ap];
	}
	return link;
}

struct flow_entry *flow_by_station(const struct datapath *dp, const struct dp_link *link,
				   struct mac mac, const struct ipaddr *source)
{
	struct flow_entry *flow;
	struct flow_route keys; /* This chain's hash reads only the MAC. */

	memcpy(keys.mac, &mac, sizeof(mac));
	CHAIN_FOREACH(flow, dp, &keys, CHAIN_MAC) {
		struct dp_link its_link = flow_link(dp, &flow->route);

		if (memcmp(flow->route.mac, &mac, sizeof(mac)) == 0 &&
		    dp_link_equal(&its_link, link) && flow_has_address(&flow->route, source))
			return flow;
	}
	return NULL;
}

/* Two APNs may give out the same address, so one is unique only at a peer or on a network port. */
struct address_scope {
	bool is_peer;
	uint16_t id;
};

static struct flow_entry *search_chain(const struct datapath *dp, const struct flow_route *keys,
				       enum dp_chain chain, struct address_scope scope,
				       const struct ipaddr *address)
{
	struct flow_entry *flow;

	CHAIN_FOREACH(flow, dp, keys, chain) {
		uint16_t id = scope.is_peer ? flow->route.peer : flow->route.port;

		if (id == scope.id && flow_has_address(&flow->route, address))
			return flow;
	}
	return NULL;
}

static struct flow_entry *flow_by_address(const struct datapath *dp, struct address_scope scope,
					  const struct ipaddr *address)
{
	struct flow_route keys = { .ipv4 = address->v4, .ipv6_len = IPV6_PREFIX_LEN };
	struct flow_entry *flow;

	if (address->family == AF_INET)
		return search_chain(dp, &keys, CHAIN_IPV4, scope, address);
	memcpy(keys.ipv6, &address->v6, sizeof(keys.ipv6));
	flow = search_chain(dp, &keys, CHAIN_IPV6, scope, address);
	if (flow)
		return flow;
	keys.ipv6_len = IPV6_ADDRESS_LEN;
	return search_chain(dp, &keys, CHAIN_IPV6, scope, address);
}

struct flow_entry *flow_by_peer(const struct datapath *dp, uint16_t peer,
				const struct ipaddr *address)
{
	return flow_by_address(dp, (struct address_scope){ .is_peer = true, .id = peer }, address);
}

struct flow_entry *flow_by_network_port(const struct datapath *dp, uint16_t port,
					const struct ipaddr *address)
{
	return flow_by_address(dp, (struct address_scope){ .is_peer = false, .id = port }, address);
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
		uint32_t *link;

		if (!is_on_chain(&flow->route, chain))
			continue;
		link = chain_head(dp, &flow->route, chain);
		while (*link && linked(dp, *link) != flow)
			link = &linked(dp, *link)->route.next[chain];
		/* It is missing if an earlier process died while it wrote this flow. */
		if (*link)
			*link = flow->route.next[chain];
	}
	atomic_thread_fence(memory_order_release);
}

static void join_chains(struct datapath *dp, struct flow_entry *flow)
{
	for (enum dp_chain chain = 0; chain < CHAIN_COUNT; chain++) {
		uint32_t *head;

		if (!is_on_chain(&flow->route, chain))
			continue;
		head = chain_head(dp, &flow->route, chain);
		flow->route.next[chain] = *head;
		/* A reader that finds the new head must find the rest of the chain behind it. */
		atomic_thread_fence(memory_order_release);
		*head = (uint32_t)(flow - dp->flows) + 1;
	}
}

/* Without eBPF, a page that is only read costs no memory. */
static void clear_extra(struct flow_extra *extra)
{
	static const uint8_t zeros[sizeof(*extra)];

	if (memcmp((const uint8_t *)extra, zeros, sizeof(zeros)) != 0)
		memset(extra, 0, sizeof(*extra));
}

/* Returns the flow's counts, which are read when eBPF can no longer find it. */
static struct dp_usage clear_entry(struct datapath *dp, struct flow_entry *flow)
{
	struct dp_usage usage;

	begin_write(&flow->route);
	leave_chains(dp, flow);
	if (flow->route.flags & FLOW_HAS_BEARERS)
		bearer_set_remove(dp, flow->route.rx_key);
	clear_extra(&dp->flow_extras[flow - dp->flows]);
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
	usage = clear_entry(dp, flow);
	hop_release(dp, ap);
	return usage;
}

struct dp_usage dp_flow_remove(struct datapath *dp, uint32_t rx_key)
{
	struct flow_entry *flow = flow_by_key(dp, rx_key);

	if (!flow)
		return (struct dp_usage){ 0 };
	return remove_entry(dp, flow);
}

static enum port_kind port_kind_of(const struct datapath *dp, const struct dp_flow *flow)
{
	return dp->tables->ports[flow->link.port].kind;
}

/* A flow is only on the chains by which some packet will look for it. */
static uint8_t chains_for(const struct datapath *dp, const struct dp_flow *flow)
{
	bool has_station = port_kind_of(dp, flow) != PORT_NETWORK;
	bool has_key =
		encaps[flow->encap].has_key && !hop_entry_is_exit(&dp->tables->hops[flow->peer]);
	uint8_t chains = 0;

	if (has_station && port_kind_of(dp, flow) != PORT_S1U)
		chains |= 1 << CHAIN_MAC;
	if (has_station && has_key)
		return chains;
	if (flow->ipv4)
		chains |= 1 << CHAIN_IPV4;
	if (flow->ipv6_len)
		chains |= 1 << CHAIN_IPV6;
	return chains;
}

/* It is rounded up, so that the kernel never stops forwarding before the binding ends. */
static uint32_t expiry_in_seconds(uint64_t expires_ms)
{
	if (!expires_ms)
		return UINT32_MAX;
	return (uint32_t)(expires_ms / 1000 + 1);
}

static struct flow_route route_of(const struct datapath *dp, const struct dp_flow *flow)
{
	struct flow_route route = {
		.rx_key = flow->rx_key,
		.tx_key = flow->tx_key,
		.expires_s = expiry_in_seconds(flow->expires_ms),
		.peer = flow->peer,
		.vlan = flow->link.vlan,
		.port = (uint8_t)flow->link.port,
		.encap = flow->encap,
		.ipv6_len = flow->ipv6_len,
		.flags = chains_for(dp, flow) | qos_flags(flow),
		.ipv4 = flow->ipv4,
	};

	if (flow->bearers && flow->encap == DP_GTP)
		route.flags |= FLOW_HAS_BEARERS;
	if (port_kind_of(dp, flow) == PORT_S1U) {
		assert(flow->encap != DP_GTP);
		route.flags |= FLOW_IS_ON_S1U;
		route.enb_teid = flow->enb.address.family ? flow->enb.teid : 0;
	} else {
		memcpy(route.mac, &flow->mac, sizeof(route.mac));
	}
	memcpy(route.ipv6, &flow->ipv6, flow->ipv6_len / 8);
	return route;
}

/* Another flow that a look-up for this flow's address of the chain's family would find, or NULL. */
static struct flow_entry *find_conflict(const struct datapath *dp, const struct dp_flow *flow,
					const struct flow_route *route, enum dp_chain chain)
{
	struct ipaddr address =
		chain == CHAIN_IPV4 ? ipaddr_v4(flow->ipv4) : ipaddr_v6(&flow->ipv6);
	bool has_station = port_kind_of(dp, flow) != PORT_NETWORK;
	struct flow_entry *other = NULL;

	if (is_on_chain(route, chain)) {
		if (has_station)
			other = flow_by_peer(dp, flow->peer, &address);
		else
			other = flow_by_network_port(dp, flow->link.port, &address);
	}
	if (is_on_chain(route, CHAIN_MAC) && (!other || other->route.rx_key == flow->rx_key))
		other = flow_by_station(dp, &flow->link, flow->mac, &address);
	/* Whatever is in the flow's own slot is about to be replaced. */
	if (other && dp_key_slot(other->route.rx_key) == dp_key_slot(flow->rx_key))
		return NULL;
	return other;
}

/* False if another flow has the address. One that an earlier process left gives way. */
static bool claim_address(struct datapath *dp, const struct dp_flow *flow,
			  const struct flow_route *route, enum dp_chain chain)
{
	struct flow_entry *other = find_conflict(dp, flow, route, chain);

	if (!other)
		return true;
	if (!other->adopted)
		return false;
	remove_entry(dp, other);
	return true;
}

/* A refresh changes only the expiry. That is a single word, so eBPF goes on using the entry. */
static void write_route(struct datapath *dp, struct flow_entry *entry, struct flow_route route)
{
	entry->route.expires_s = route.expires_s;
	route.sequence = entry->route.sequence;
	memcpy(route.next, entry->route.next, sizeof(route.next));
	if (memcmp(&route, &entry->route, sizeof(route)) == 0)
		return;
	begin_write(&entry->route);
	leave_chains(dp, entry);
	route.sequence = entry->route.sequence;
	entry->route = route;
	join_chains(dp, entry);
	end_write(&entry->route);
}

/* eBPF looks for a flow's bearers while it has the flag, so they come before it and go after it. */
static int write_route_and_bearers(struct datapath *dp, struct flow_entry *entry,
				   struct flow_route route, const struct dp_flow *flow)
{
	bool had_bearers = entry->route.flags & FLOW_HAS_BEARERS;
	bool has_bearers = route.flags & FLOW_HAS_BEARERS;

	if (has_bearers) {
		int rc = bearer_set_store(dp, flow->rx_key, flow->bearers);

		if (rc < 0)
			return rc;
	}
	if (!entry->route.rx_key)
		entry->usage = flow->usage;
	entry->router4 = flow->router4;
	memcpy(entry->router6, &flow->router6, sizeof(entry->router6));
	entry->adopted = false;
	qos_store(dp, flow);
	if (flow_is_on_s1u(&route))
		order_prepare(dp, &entry->route, &route);
	write_route(dp, entry, route);
	if (had_bearers && !has_bearers)
		bearer_set_remove(dp, flow->rx_key);
	return 0;
}

/* Returns the hop of the flow's access point or eNodeB, 0 if it has neither, or a negative errno.
 */
static int hold_access_hop(struct datapath *dp, const struct dp_flow *flow)
{
	if (port_kind_of(dp, flow) == PORT_S1U && flow->enb.address.family)
		return hop_hold_enb(dp, flow->link.port, &flow->enb.address);
	if (flow->link.ap.family)
		return hop_hold_ap(dp, &flow->link);
	return 0;
}

int dp_flow_set(struct datapath *dp, const struct dp_flow *flow)
{
	struct flow_route route = route_of(dp, flow);
	struct flow_entry *entry = &dp->flows[dp_key_slot(flow->rx_key)];
	int rc = hop_prepare_tunnel(dp, flow->peer, flow->encap);
	uint16_t old_ap;

	if (rc < 0)
		return rc;
	if (!claim_address(dp, flow, &route, CHAIN_IPV4) ||
	    !claim_address(dp, flow, &route, CHAIN_IPV6))
		return -EEXIST;

	/* The new hop is held before the old one is released, in case they are the same. */
	rc = hold_access_hop(dp, flow);
	if (rc < 0)
		return rc;
	route.ap = (uint16_t)rc;
	if (entry->route.rx_key && entry->route.rx_key != flow->rx_key)
		remove_entry(dp, entry);
	old_ap = entry->route.ap;
	rc = write_route_and_bearers(dp, entry, route, flow);
	hop_release(dp, rc < 0 ? route.ap : old_ap);
	return rc;
}

void dp_set_teid_secret(struct datapath *dp, uint64_t secret)
{
	struct teid_cipher cipher;

	/* It is made aside, since eBPF may be using the same one from before a restart. */
	teid_cipher_init(&cipher, secret);
	dp->gtp->cipher = cipher;
}

struct dp_usage dp_flow_usage(const struct datapath *dp, uint32_t rx_key)
{
	const struct flow_entry *flow = flow_by_key(dp, rx_key);

	return flow ? flow->usage : ledger_get(dp->ledger, rx_key);
}

struct dp_policed dp_flow_policed(const struct datapath *dp, uint32_t rx_key)
{
	const struct flow_entry *flow = flow_by_key(dp, rx_key);

	if (!flow)
		return (struct dp_policed){ 0 };
	return qos_policed(dp, &flow->route);
}

void flows_adopt(struct datapath *dp)
{
	for (struct flow_entry *flow = dp->flows; flow < dp->flows + dp->max_flows; flow++) {
		if (flow->route.sequence % 2 != 0) /* The last process died while writing it. */
			clear_entry(dp, flow);
		if (!flow->route.rx_key)
			continue;
		flow->adopted = true;
		if (flow->route.ap)
			hop_hold_adopted(dp, &flow->route);
	}
}

void flows_remove_adopted(struct datapath *dp)
{
	for (struct flow_entry *flow = dp->flows; flow < dp->flows + dp->max_flows; flow++)
		if (flow->adopted)
			remove_entry(dp, flow);
}
