#include "dhcp/v6/server.h"

#include "lib/base/apn.h"

#define REFRESH_TIME_S 86400 /* IRT_DEFAULT of RFC 8415 */
#define LINK_PREFIX_LEN 64

static bool asks_for(const struct dhcp6_msg *request, enum dhcp6_option code)
{
	struct rd asked = rd_of(dhcp6_get(request->options, DHCP6_OPT_REQUEST));

	while (asked.left > 0)
		if (rd_u16(&asked) == code)
			return true;
	return false;
}

static void put_domain(struct wr *w, const char *domain)
{
	/* Each dot becomes a length. The first label needs one too, and the root label ends it. */
	dhcp6_begin_option(w, DHCP6_OPT_DOMAINS, 1 + strlen(domain) + 1);
	apn_put_labels(w, domain);
	wr_u8(w, 0);
}

static void put_params(struct wr *w, const struct dhcp6_link *link, const struct dhcp6_msg *request)
{
	const struct host_params *params = link->params;

	if (params->dns6.count)
		dhcp6_put_option(w, DHCP6_OPT_DNS, ip6_servers_bytes(&params->dns6));
	if (params->pcscf6.count && asks_for(request, DHCP6_OPT_SIP_SERVERS))
		dhcp6_put_option(w, DHCP6_OPT_SIP_SERVERS, ip6_servers_bytes(&params->pcscf6));
	if (params->domain[0])
		put_domain(w, params->domain);
	if (link->captive_portal && asks_for(request, DHCP6_OPT_CAPTIVE_PORTAL))
		dhcp6_put_option(w, DHCP6_OPT_CAPTIVE_PORTAL, bytes_str(link->captive_portal));
	if (request->type == DHCP6_INFORMATION_REQUEST &&
	    asks_for(request, DHCP6_OPT_REFRESH_TIME)) {
		dhcp6_begin_option(w, DHCP6_OPT_REFRESH_TIME, sizeof(uint32_t));
		wr_u32(w, REFRESH_TIME_S);
	}
}

static void put_status(struct wr *w, enum dhcp6_status status)
{
	dhcp6_begin_option(w, DHCP6_OPT_STATUS, sizeof(uint16_t));
	wr_u16(w, status);
}

/* An identity association, in which a client holds its addresses or prefixes. */
struct ia {
	uint16_t code;
	struct bytes id;
	struct bytes options;
};

static bool next_ia(struct rd *options, struct ia *ia)
{
	struct bytes value;

	while (dhcp6_next_option(options, &ia->code, &value)) {
		bool is_ia = ia->code == DHCP6_OPT_IA_NA || ia->code == DHCP6_OPT_IA_TA ||
			     ia->code == DHCP6_OPT_IA_PD;

		if (!is_ia || value.len < DHCP6_IAID_LEN)
			continue;
		ia->id = bytes_of(value.at, DHCP6_IAID_LEN);
		ia->options = dhcp6_ia_options(ia->code, value);
		return true;
	}
	return false;
}

static bool next_lease(struct rd *options, struct dhcp6_lease *lease)
{
	struct bytes value;
	uint16_t code;

	while (dhcp6_next_option(options, &code, &value))
		if (dhcp6_read_lease(code, value, lease))
			return true;
	return false;
}

/* No prefix is delegated on this link, so only an address can belong here. */
static bool is_on_link(const struct dhcp6_link *link, const struct ia *ia,
		       const struct dhcp6_lease *lease)
{
	return ia->code != DHCP6_OPT_IA_PD &&
	       ip6_in_prefix(&lease->address, &link->prefix, LINK_PREFIX_LEN);
}

/* Writes each lease of another link with lifetimes of 0. Returns whether there was any. */
static bool end_foreign_leases(struct wr *w, const struct dhcp6_link *link, const struct ia *ia)
{
	uint16_t code = ia->code == DHCP6_OPT_IA_PD ? DHCP6_OPT_IA_PREFIX : DHCP6_OPT_IA_ADDRESS;
	struct rd leases = rd_of(ia->options);
	struct dhcp6_lease lease;
	bool any_ended = false;

	while (next_lease(&leases, &lease)) {
		if (is_on_link(link, ia, &lease))
			continue;
		dhcp6_put_zero_lease(w, code, &lease);
		any_ended = true;
	}
	return any_ended;
}

/*
 * A client that wants a lease hears that there is none, and one that has a lease, that it is
 * unknown.
 */
static enum dhcp6_status status_of(const struct ia *ia, enum dhcp6_type request)
{
	if (request != DHCP6_SOLICIT && request != DHCP6_REQUEST)
		return DHCP6_NO_BINDING;
	return ia->code == DHCP6_OPT_IA_PD ? DHCP6_NO_PREFIXES : DHCP6_NO_ADDRESSES;
}

/*
 * Each IA comes back with a status of its own (RFC 8415 18.3.9). In the answer to a Rebind, the
 * leases of another link come back with lifetimes of 0 instead (18.3.5).
 */
static void answer_ia(struct wr *w, const struct dhcp6_link *link, const struct ia *ia,
		      enum dhcp6_type request)
{
	uint8_t buffer[FRAME_MAX];
	struct wr value = WR_OF(buffer);
	bool ends_leases = false;

	wr_bytes(&value, ia->id);
	if (ia->code != DHCP6_OPT_IA_TA)
		wr_zeros(&value, DHCP6_IA_TIMES_LEN);
	if (request == DHCP6_REBIND)
		ends_leases = end_foreign_leases(&value, link, ia);
	if (!ends_leases)
		put_status(&value, status_of(ia, request));
	dhcp6_put_option(w, ia->code, wr_written(&value));
	if (value.bad)
		w->bad = true;
}

/* False for a Confirm that names no address, which gets no answer (RFC 8415 18.3.3). */
static bool answer_confirm(struct wr *w, const struct dhcp6_link *link,
			   const struct dhcp6_msg *request)
{
	struct rd options = rd_of(request->options);
	enum dhcp6_status status = DHCP6_SUCCESS;
	bool has_address = false;
	struct dhcp6_lease lease;
	struct ia ia;

	while (next_ia(&options, &ia)) {
		struct rd leases = rd_of(ia.options);

		if (ia.code == DHCP6_OPT_IA_PD)
			continue;
		while (next_lease(&leases, &lease)) {
			has_address = true;
			if (!is_on_link(link, &ia, &lease))
				status = DHCP6_NOT_ON_LINK;
		}
	}
	put_status(w, status);
	return has_address;
}

/* Which identifiers each type of message must have, and must not have (RFC 8415 16). */
static bool is_for_us(const struct dhcp6_link *link, const struct dhcp6_msg *request)
{
	bool has_client = dhcp6_get(request->options, DHCP6_OPT_CLIENT_ID).at;
	struct bytes server = dhcp6_get(request->options, DHCP6_OPT_SERVER_ID);
	bool names_us = bytes_equal(server, bytes_of(&link->self, sizeof(link->self)));
	struct rd options = rd_of(request->options);
	struct ia ia;

	switch (request->type) {
	case DHCP6_SOLICIT:
	case DHCP6_CONFIRM:
	case DHCP6_REBIND:
		return has_client && !server.at;
	case DHCP6_REQUEST:
	case DHCP6_RENEW:
	case DHCP6_RELEASE:
	case DHCP6_DECLINE:
		return has_client && names_us;
	case DHCP6_INFORMATION_REQUEST:
		return (!server.at || names_us) && !next_ia(&options, &ia);
	default:
		return false;
	}
}

bool dhcp6_serve(struct wr *w, const struct dhcp6_link *link, const struct dhcp6_msg *request)
{
	enum dhcp6_type type = request->type == DHCP6_SOLICIT ? DHCP6_ADVERTISE : DHCP6_REPLY;
	struct bytes client = dhcp6_get(request->options, DHCP6_OPT_CLIENT_ID);
	struct rd options = rd_of(request->options);
	struct ia ia;

	if (!is_for_us(link, request))
		return false;
	dhcp6_put_header(w, type, request->xid);
	if (client.at)
		dhcp6_put_option(w, DHCP6_OPT_CLIENT_ID, client);
	dhcp6_put_option(w, DHCP6_OPT_SERVER_ID, bytes_of(&link->self, sizeof(link->self)));
	if (request->type == DHCP6_CONFIRM)
		return answer_confirm(w, link, request);
	while (next_ia(&options, &ia))
		answer_ia(w, link, &ia, request->type);
	if (request->type == DHCP6_RELEASE || request->type == DHCP6_DECLINE)
		put_status(w, DHCP6_SUCCESS);
	else
		put_params(w, link, request);
	return true;
}
