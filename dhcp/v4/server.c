#include "dhcp/v4/server.h"

#include "lib/base/util.h"

static void echo_option(const struct dhcp4_msg *request, uint8_t code, struct dhcp4_msg *reply)
{
	struct bytes value = dhcp4_get(request, code);

	if (value.at)
		dhcp4_set(reply, code, value);
}

static void begin_reply(const struct dhcp4_msg *request, enum dhcp4_type type, ip4_t server_id,
			struct dhcp4_msg *reply)
{
	dhcp4_init(reply, DHCP4_BOOTREPLY, type);
	reply->xid = request->xid;
	reply->flags = request->flags;
	reply->giaddr = request->giaddr;
	reply->htype = request->htype;
	reply->hlen = request->hlen;
	reply->chaddr = request->chaddr;
	reply->max_len = dhcp4_max_reply_len(request);
	if (type == DHCP4_ACK)
		reply->ciaddr = request->ciaddr;
	dhcp4_set_ip4(reply, DHCP4_OPT_SERVER_ID, server_id);
	/* Both of these go back unchanged (RFC 6842, RFC 3046). */
	echo_option(request, DHCP4_OPT_CLIENT_ID, reply);
	echo_option(request, DHCP4_OPT_RELAY_AGENT, reply);
}

void dhcp4_make_nak(const struct dhcp4_msg *request, ip4_t server_id, const char *why,
		    struct dhcp4_msg *reply)
{
	begin_reply(request, DHCP4_NAK, server_id, reply);
	/* The client's address may be wrong, so a relay must broadcast this (RFC 2131 4.3.2). */
	if (reply->giaddr)
		reply->flags |= DHCP4_FLAG_BROADCAST;
	dhcp4_set(reply, DHCP4_OPT_MESSAGE, bytes_str(why));
}

static void add_params(const struct host_params *params, const struct dhcp4_msg *request,
		       struct dhcp4_msg *reply)
{
	if (params->dns4.count)
		dhcp4_set(reply, DHCP4_OPT_DNS, ip4_servers_bytes(&params->dns4));
	if (params->domain[0])
		dhcp4_set(reply, DHCP4_OPT_DOMAIN, bytes_str(params->domain));
	if (params->mtu4)
		dhcp4_set_u16(reply, DHCP4_OPT_MTU, params->mtu4);
	if (params->pcscf4.count && dhcp4_asks_for(request, DHCP4_OPT_SIP_SERVERS)) {
		uint8_t value[1 + sizeof(params->pcscf4.at)];
		struct wr w = WR_OF(value);

		wr_u8(&w, DHCP4_SIP_SERVERS_AS_ADDRESSES);
		wr_bytes(&w, ip4_servers_bytes(&params->pcscf4));
		dhcp4_set(reply, DHCP4_OPT_SIP_SERVERS, wr_written(&w));
	}
}

static void add_lease(const struct dhcp4_link *link, uint32_t lease_s, struct dhcp4_msg *reply)
{
	reply->yiaddr = link->address;
	dhcp4_set_u32(reply, DHCP4_OPT_LEASE_TIME, lease_s);
	if (lease_s == DHCP4_LEASE_INFINITE)
		return;
	/* The client renews after half of the lease, and rebinds after seven eighths. */
	dhcp4_set_u32(reply, DHCP4_OPT_T1, lease_s / 2);
	dhcp4_set_u32(reply, DHCP4_OPT_T2, lease_s - MAX(lease_s / 8, 1));
}

/* Fills `reply` with an OFFER or an ACK. */
static void make_grant(const struct dhcp4_link *link, const struct dhcp4_terms *terms,
		       const struct dhcp4_msg *request, struct dhcp4_msg *reply)
{
	bool is_discover = request->type == DHCP4_DISCOVER;
	bool ipv6_only = link->ipv6_only_wait_s && dhcp4_asks_for(request, DHCP4_OPT_IPV6_ONLY);
	/* A client that is about to go without IPv4 must not be given a lease (RFC 8925 3.3). */
	bool may_commit = terms->rapid_commit && !ipv6_only;
	bool rapid_commit =
		is_discover && may_commit && dhcp4_get(request, DHCP4_OPT_RAPID_COMMIT).at;

	if (is_discover && !rapid_commit)
		begin_reply(request, DHCP4_OFFER, link->self, reply);
	else
		begin_reply(request, DHCP4_ACK, link->self, reply);
	/* The answer to an INFORM has neither an address nor a lease time (RFC 2131 4.3.5). */
	if (request->type != DHCP4_INFORM)
		add_lease(link, terms->lease_s, reply);
	if (rapid_commit)
		dhcp4_set(reply, DHCP4_OPT_RAPID_COMMIT, bytes_str(""));
	if (ipv6_only)
		dhcp4_set_u32(reply, DHCP4_OPT_IPV6_ONLY, link->ipv6_only_wait_s);
	add_params(terms->params, request, reply);
	dhcp4_describe_link(link, reply);
}

/* A REQUEST with ciaddr is a renewal, which selects no server, whatever identifier it carries. */
static bool selects_another_server(const struct dhcp4_link *link, const struct dhcp4_msg *request)
{
	ip4_t selected = dhcp4_get_ip4(request, DHCP4_OPT_SERVER_ID);

	return !request->ciaddr && selected && selected != link->self;
}

bool dhcp4_serve(const struct dhcp4_link *link, const struct dhcp4_terms *terms,
		 const struct dhcp4_msg *request, struct dhcp4_msg *reply)
{
	ip4_t claimed = dhcp4_claimed_address(request);

	switch (request->type) {
	case DHCP4_REQUEST:
		/*
		 * RFC 2131 4.3.2 asks for silence towards an unknown client. This is the link's
		 * only server, though, and the NAK makes the client start over at once.
		 */
		if (claimed && claimed != link->address) {
			dhcp4_make_nak(request, link->self, "wrong address for this network",
				       reply);
			return true;
		}
		if (selects_another_server(link, request))
			return false;
		break;
	case DHCP4_DISCOVER:
	case DHCP4_INFORM:
		break;
	default:
		return false;
	}
	make_grant(link, terms, request, reply);
	return true;
}
