#include "lib/tunnel/host/exit_filter.h"

#include <ifaddrs.h>
#include <net/if.h>

#include "lib/tunnel/state.h"
#include "lib/tunnel/tables.h"

static void add_prefix(struct exit_filter *filter, struct prefix prefix)
{
	if (filter->count < EXIT_FILTER_MAX)
		filter->prefixes[filter->count] = prefix;
	filter->count++;
}

static uint8_t bits_in(const struct ipaddr *address)
{
	return (uint8_t)(ipaddr_bytes(address).len * 8);
}

static void add_address(struct exit_filter *filter, struct ipaddr address)
{
	add_prefix(filter, (struct prefix){ .addr = address, .len = bits_in(&address) });
}

static bool leads_to_peer(const struct datapath *dp, const char *interface)
{
	uint32_t ifindex = if_nametoindex(interface);

	for (size_t id = 0; id < DP_PEERS_MAX; id++)
		if (dp->tables->hops[id].family && dp->hops[id].route_ifindex == ifindex)
			return true;
	return false;
}

static uint8_t length_of_mask(const struct ipaddr *mask)
{
	uint8_t len = 0;

	for (size_t i = 0; i < ARRAY_SIZE(mask->v6.s6_addr32); i++)
		len += __builtin_popcount(mask->v6.s6_addr32[i]);
	return len;
}

static void add_interface_address(struct datapath *dp, const struct ifaddrs *item)
{
	struct ipaddr own = endpoint_of((union sockaddr_any *)item->ifa_addr).address;
	struct ipaddr mask = endpoint_of((union sockaddr_any *)item->ifa_netmask).address;
	uint8_t len = length_of_mask(&mask);
	struct ipaddr shared = own;

	if (leads_to_peer(dp, item->ifa_name))
		add_prefix(&dp->exit_filter, (struct prefix){ .addr = own, .len = len });
	else
		add_address(&dp->exit_filter, own);

	/*
	 * The host also answers at the subnet's broadcast or router anycast address. A subnet of
	 * one or two addresses has neither.
	 */
	if (len >= bits_in(&own) - 1)
		return;
	if (own.family == AF_INET)
		shared.v4 |= ~mask.v4;
	else
		shared.v6 = ip6_masked(&own.v6, len);
	add_address(&dp->exit_filter, shared);
}

static bool is_ip_address(const struct ifaddrs *item)
{
	if (!item->ifa_addr || !item->ifa_netmask)
		return false;
	return item->ifa_addr->sa_family == AF_INET || item->ifa_addr->sa_family == AF_INET6;
}

static void add_peers(struct datapath *dp)
{
	for (size_t id = 0; id < DP_PEERS_MAX; id++)
		if (dp->tables->hops[id].family)
			add_address(&dp->exit_filter, hop_entry_remote(&dp->tables->hops[id]));
}

/* An exit's routes are the pools of its stations. */
static void add_access_points_and_stations(struct datapath *dp)
{
	for (size_t id = 0; id < DP_PORTS_MAX; id++) {
		const struct port *port = &dp->ports[id];

		for (size_t i = 0; i < port->source_count; i++)
			add_prefix(&dp->exit_filter, port->sources[i]);
		if (dp->tables->ports[id].kind != PORT_EXIT)
			continue;
		for (size_t i = 0; i < port->routes.count; i++)
			add_prefix(&dp->exit_filter, port->routes.at[i]);
	}
}

static bool has_exit(const struct datapath *dp)
{
	for (size_t id = 0; id < DP_PORTS_MAX; id++)
		if (dp->tables->ports[id].kind == PORT_EXIT)
			return true;
	return false;
}

void exit_filter_update(struct datapath *dp)
{
	struct ifaddrs *addresses;

	if (!has_exit(dp) || getifaddrs(&addresses) < 0)
		return;
	dp->exit_filter.count = 0;
	for (const struct ifaddrs *item = addresses; item; item = item->ifa_next)
		if (is_ip_address(item))
			add_interface_address(dp, item);
	freeifaddrs(addresses);
	add_peers(dp);
	add_access_points_and_stations(dp);
	if (dp->exit_filter.count > EXIT_FILTER_MAX)
		log_error("offload is blocked: the host has more than %d addresses to guard",
			  EXIT_FILTER_MAX);
}

bool exit_filter_forbids(const struct datapath *dp, uint16_t port, const struct ipaddr *address)
{
	const struct exit_filter *filter = &dp->exit_filter;

	if (filter->count > EXIT_FILTER_MAX)
		return true;
	if (any_prefix_contains(dp->ports[port].forbidden, dp->ports[port].forbidden_count,
				address))
		return true;
	return any_prefix_contains(filter->prefixes, filter->count, address);
}
