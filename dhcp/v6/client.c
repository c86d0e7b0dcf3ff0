#include "dhcp/v6/client.h"

#include "lib/base/apn.h"
#include "lib/base/util.h"

static void put_ia_pd(struct wr *w, const struct in6_addr *prefix)
{
	wr_u16(w, DHCP6_OPT_IA_PD);
	wr_u16(w, 12 + 4 + 25);
	wr_u32(w, 1);	/* IAID */
	wr_zeros(w, 8); /* T1 and T2 */
	wr_u16(w, DHCP6_OPT_IA_PREFIX);
	wr_u16(w, 25);
	wr_zeros(w, 8); /* lifetimes */
	wr_u8(w, 64);
	wr_copy(w, prefix, sizeof(*prefix));
}

void dhcp6_put_query(struct wr *w, const struct dhcp6_query *query)
{
	static const uint8_t wanted[] = { 0, DHCP6_OPT_DNS,	   0, DHCP6_OPT_DOMAINS,
					  0, DHCP6_OPT_SIP_SERVERS };

	dhcp6_put_header(w, query->type, query->xid);
	dhcp6_put_option(w, DHCP6_OPT_CLIENT_ID, bytes_of(&query->client, sizeof(query->client)));
	if (query->server.at)
		dhcp6_put_option(w, DHCP6_OPT_SERVER_ID, query->server);
	dhcp6_put_option(
		w, DHCP6_OPT_ELAPSED,
		bytes_of(&(uint16_t){ htons((uint16_t)MIN(query->elapsed_ms / 10, UINT16_MAX)) },
			 2));
	if (query->type != DHCP6_RELEASE)
		dhcp6_put_option(w, DHCP6_OPT_REQUEST, bytes_of(wanted, sizeof(wanted)));
	if (query->type != DHCP6_INFORMATION_REQUEST)
		put_ia_pd(w, &query->prefix);
}

bool dhcp6_is_for(const struct dhcp6_msg *reply, struct dhcp6_duid client)
{
	return dhcp6_get(reply->options, DHCP6_OPT_SERVER_ID).at &&
	       bytes_equal(dhcp6_get(reply->options, DHCP6_OPT_CLIENT_ID),
			   bytes_of(&client, sizeof(client)));
}

void dhcp6_read_params(const struct dhcp6_msg *reply, struct host_params *params)
{
	struct bytes domains = dhcp6_get(reply->options, DHCP6_OPT_DOMAINS);
	struct apn_name domain; /* the same syntax */

	ip6_servers_read(&params->dns6, dhcp6_get(reply->options, DHCP6_OPT_DNS));
	ip6_servers_read(&params->pcscf6, dhcp6_get(reply->options, DHCP6_OPT_SIP_SERVERS));
	if (!domains.at)
		return;
	domains.len = strnlen((const char *)domains.at, domains.len); /* the first name */
	if (apn_from_wire(domains, &domain))
		memcpy(params->domain, domain.s, sizeof(domain.s));
}
