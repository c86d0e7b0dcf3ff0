#include "dhcp/v6/server.h"

#include "lib/base/apn.h"

#define REFRESH_TIME_S 86400 /* IRT_DEFAULT */

static bool asks_for(const struct dhcp6_msg *request, enum dhcp6_option code)
{
	for (struct rd r = rd_of(dhcp6_get(request->options, DHCP6_OPT_REQUEST)); r.left > 0;)
		if (rd_u16(&r) == code)
			return true;
	return false;
}

static void put_params(struct wr *w, const struct host_params *params,
		       const struct dhcp6_msg *request)
{
	if (params->dns6.count)
		dhcp6_put_option(w, DHCP6_OPT_DNS, ip6_servers_bytes(&params->dns6));
	if (params->pcscf6.count && asks_for(request, DHCP6_OPT_SIP_SERVERS))
		dhcp6_put_option(w, DHCP6_OPT_SIP_SERVERS, ip6_servers_bytes(&params->pcscf6));
	if (params->domain[0]) {
		wr_u16(w, DHCP6_OPT_DOMAINS);
		wr_u16(w, (uint16_t)(strlen(params->domain) + 2));
		apn_put_labels(w, params->domain);
		wr_u8(w, 0);
	}
}

/* Each IA comes back empty, with a status of its own (RFC 8415 18.3.9). */
static void refuse_ias(struct wr *w, const struct dhcp6_msg *request)
{
	struct rd options = rd_of(request->options);
	struct bytes value;
	uint16_t code;

	while (dhcp6_next_option(&options, &code, &value)) {
		size_t times_len = code == DHCP6_OPT_IA_TA ? 0 : 8;
		uint8_t status[] = { 0, code == DHCP6_OPT_IA_PD ? DHCP6_NO_PREFIXES
								: DHCP6_NO_ADDRESSES };

		if ((code != DHCP6_OPT_IA_NA && code != DHCP6_OPT_IA_TA &&
		     code != DHCP6_OPT_IA_PD) ||
		    value.len < 4)
			continue;
		wr_u16(w, code);
		wr_u16(w, (uint16_t)(4 + times_len + 4 + sizeof(status)));
		wr_copy(w, value.at, 4); /* IAID */
		wr_zeros(w, times_len);
		dhcp6_put_option(w, DHCP6_OPT_STATUS, bytes_of(status, sizeof(status)));
	}
}

bool dhcp6_serve(struct wr *w, struct dhcp6_duid self, const struct host_params *params,
		 const struct dhcp6_msg *request)
{
	struct bytes client = dhcp6_get(request->options, DHCP6_OPT_CLIENT_ID);
	struct bytes server = dhcp6_get(request->options, DHCP6_OPT_SERVER_ID);
	bool has_ia = dhcp6_get(request->options, DHCP6_OPT_IA_NA).at ||
		      dhcp6_get(request->options, DHCP6_OPT_IA_TA).at ||
		      dhcp6_get(request->options, DHCP6_OPT_IA_PD).at;
	bool solicit = request->type == DHCP6_SOLICIT;

	/* RFC 8415 16.2 and 16.12 */
	if (solicit ? !client.at || server.at
		    : request->type != DHCP6_INFORMATION_REQUEST || has_ia)
		return false;
	if (server.at && !bytes_equal(server, bytes_of(&self, sizeof(self))))
		return false;

	dhcp6_put_header(w, solicit ? DHCP6_ADVERTISE : DHCP6_REPLY, request->xid);
	if (client.at)
		dhcp6_put_option(w, DHCP6_OPT_CLIENT_ID, client);
	dhcp6_put_option(w, DHCP6_OPT_SERVER_ID, bytes_of(&self, sizeof(self)));
	if (solicit)
		refuse_ias(w, request);
	else if (asks_for(request, DHCP6_OPT_REFRESH_TIME))
		dhcp6_put_option(w, DHCP6_OPT_REFRESH_TIME,
				 bytes_of(&(uint32_t){ htonl(REFRESH_TIME_S) }, 4));
	put_params(w, params, request);
	return true;
}
