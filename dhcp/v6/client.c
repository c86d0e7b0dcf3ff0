#include "dhcp/v6/client.h"

#include <assert.h>

#include "lib/base/apn.h"
#include "lib/base/util.h"

#define OPTION_HEADER_LEN 4
#define ELAPSED_UNIT_MS 10
#define IAID 1 /* each client has only one identity association */
#define DELEGATED_PREFIX_LEN 64

/* T1, T2 and the lifetimes are 0, which leaves them to the server. */
static void put_ia_pd(struct wr *w, const struct in6_addr *prefix)
{
	const size_t len =
		DHCP6_IAID_LEN + DHCP6_IA_TIMES_LEN + OPTION_HEADER_LEN + DHCP6_IA_PREFIX_LEN;
	struct dhcp6_lease lease = { .address = *prefix, .len = DELEGATED_PREFIX_LEN };

	dhcp6_begin_option(w, DHCP6_OPT_IA_PD, len);
	wr_u32(w, IAID);
	wr_zeros(w, DHCP6_IA_TIMES_LEN);
	dhcp6_put_zero_lease(w, DHCP6_OPT_IA_PREFIX, &lease);
}

static void put_elapsed_time(struct wr *w, uint64_t elapsed_ms)
{
	dhcp6_begin_option(w, DHCP6_OPT_ELAPSED, sizeof(uint16_t));
	wr_u16(w, (uint16_t)MIN(elapsed_ms / ELAPSED_UNIT_MS, UINT16_MAX));
}

/*
 * Besides the parameters, a client must ask for the limit of its back-off, and in an
 * Information-Request also for the refresh time (RFC 8415 18.2.1, 18.2.2, 18.2.4 and 18.2.6).
 */
static void put_option_request(struct wr *w, enum dhcp6_type type)
{
	uint8_t buffer[5 * sizeof(uint16_t)];
	struct wr codes = WR_OF(buffer);

	wr_u16(&codes, DHCP6_OPT_DNS);
	wr_u16(&codes, DHCP6_OPT_DOMAINS);
	wr_u16(&codes, DHCP6_OPT_SIP_SERVERS);
	if (type == DHCP6_INFORMATION_REQUEST) {
		wr_u16(&codes, DHCP6_OPT_REFRESH_TIME);
		wr_u16(&codes, DHCP6_OPT_INF_MAX_RT);
	} else {
		wr_u16(&codes, DHCP6_OPT_SOL_MAX_RT);
	}
	assert(!codes.bad);
	dhcp6_put_option(w, DHCP6_OPT_REQUEST, wr_written(&codes));
}

void dhcp6_put_query(struct wr *w, const struct dhcp6_query *query)
{
	dhcp6_put_header(w, query->type, query->xid);
	dhcp6_put_option(w, DHCP6_OPT_CLIENT_ID, bytes_of(&query->client, sizeof(query->client)));
	if (query->server.at)
		dhcp6_put_option(w, DHCP6_OPT_SERVER_ID, query->server);
	put_elapsed_time(w, query->elapsed_ms);
	if (query->type != DHCP6_RELEASE)
		put_option_request(w, query->type);
	if (query->type != DHCP6_INFORMATION_REQUEST)
		put_ia_pd(w, &query->prefix);
}

bool dhcp6_is_for(const struct dhcp6_msg *reply, struct dhcp6_duid client)
{
	struct bytes server_id = dhcp6_get(reply->options, DHCP6_OPT_SERVER_ID);
	struct bytes client_id = dhcp6_get(reply->options, DHCP6_OPT_CLIENT_ID);

	return server_id.at && bytes_equal(client_id, bytes_of(&client, sizeof(client)));
}

void dhcp6_read_params(const struct dhcp6_msg *reply, struct host_params *params)
{
	struct bytes domains = dhcp6_get(reply->options, DHCP6_OPT_DOMAINS);
	struct apn_name domain; /* a domain name has the syntax of an APN */

	ip6_servers_read(&params->dns6, dhcp6_get(reply->options, DHCP6_OPT_DNS));
	ip6_servers_read(&params->pcscf6, dhcp6_get(reply->options, DHCP6_OPT_SIP_SERVERS));
	if (!domains.at)
		return;
	/* Only the first name is kept. It ends at the root label, which is a zero octet. */
	domains.len = strnlen((const char *)domains.at, domains.len);
	if (apn_from_wire(domains, &domain))
		memcpy(params->domain, domain.s, sizeof(domain.s));
}
