#include "lib/base/params.h"

void ip4_servers_add(struct ip4_servers *servers, ip4_t addr)
{
	for (size_t i = 0; i < servers->count; i++)
		if (servers->at[i] == addr)
			return;
	if (addr && servers->count < PARAMS_SERVERS_MAX)
		servers->at[servers->count++] = addr;
}

bool ip6_servers_have(const struct ip6_servers *servers, const struct in6_addr *addr)
{
	for (size_t i = 0; i < servers->count; i++)
		if (ip6_equal(&servers->at[i], addr))
			return true;
	return false;
}

void ip6_servers_add(struct ip6_servers *servers, const struct in6_addr *addr)
{
	if (ip6_servers_have(servers, addr))
		return;
	if (!ip6_is_zero(addr) && servers->count < PARAMS_SERVERS_MAX)
		servers->at[servers->count++] = *addr;
}

void ip4_servers_read(struct ip4_servers *servers, struct bytes list)
{
	struct rd r = rd_of(list);

	/* A last address that is cut short reads as zero, and so is skipped. */
	while (r.left > 0)
		ip4_servers_add(servers, rd_ip4(&r));
}

void ip6_servers_read(struct ip6_servers *servers, struct bytes list)
{
	struct rd r = rd_of(list);
	struct in6_addr addr;

	while (r.left > 0) {
		rd_copy(&r, &addr, sizeof(addr));
		ip6_servers_add(servers, &addr);
	}
}

void params_fill(struct host_params *params, const struct host_params *fallback)
{
	if (!params->dns4.count)
		params->dns4 = fallback->dns4;
	if (!params->dns6.count)
		params->dns6 = fallback->dns6;
	if (!params->pcscf4.count)
		params->pcscf4 = fallback->pcscf4;
	if (!params->pcscf6.count)
		params->pcscf6 = fallback->pcscf6;
	if (!params->mtu4)
		params->mtu4 = fallback->mtu4;
	if (!params->domain[0])
		memcpy(params->domain, fallback->domain, sizeof(params->domain));
	if (!params->nat64_len) {
		params->nat64_prefix = fallback->nat64_prefix;
		params->nat64_len = fallback->nat64_len;
	}
}
