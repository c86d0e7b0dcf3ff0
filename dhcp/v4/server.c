#include "dhcp/v4/server.h"

#include "dhcp/v4/client.h"
#include "lib/base/util.h"

#define SIP_SERVERS_AS_ADDRESSES 1
#define IP4_MIN_MTU 68
#define SUBNET_LEN_MIN 8
#define SUBNET_LEN_MAX 30 /* not every client takes a /31 */
#define WIDENED_LEN_MAX 24

static void echo(const struct dhcp4_msg *request, uint8_t code, struct dhcp4_msg *reply)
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
	reply->chaddr = request->chaddr;
	if (type == DHCP4_ACK)
		reply->ciaddr = request->ciaddr;
	dhcp4_set_ip4(reply, DHCP4_OPT_SERVER_ID, server_id);
	echo(request, DHCP4_OPT_CLIENT_ID, reply); /* RFC 6842 */
	echo(request, DHCP4_OPT_RELAY_AGENT, reply);
}

void dhcp4_make_nak(const struct dhcp4_msg *request, ip4_t server_id, const char *why,
		    struct dhcp4_msg *reply)
{
	begin_reply(request, DHCP4_NAK, server_id, reply);
	if (reply->giaddr)
		reply->flags |= DHCP4_FLAG_BROADCAST; /* RFC 2131 4.3.2 */
	dhcp4_set(reply, DHCP4_OPT_MESSAGE, bytes_str(why));
}

/* The first and last address of a subnet are no host's. */
static bool is_host_in(ip4_t address, ip4_t subnet, ip4_t mask)
{
	ip4_t host_part = address & ~mask;

	return (address & mask) == (subnet & mask) && host_part != 0 && host_part != ~mask;
}

/* Whether the client would take one of its DNS servers for the subnet's own or broadcast address.
 */
static bool hides_a_resolver(ip4_t address, ip4_t mask, const struct dhcp4_msg *reply)
{
	for (struct rd servers = rd_of(dhcp4_get(reply, DHCP4_OPT_DNS)); servers.left > 0;) {
		ip4_t server = rd_ip4(&servers);

		if ((server & mask) == (address & mask) && !is_host_in(server, address, mask))
			return true;
	}
	return false;
}

static bool suits(ip4_t address, ip4_t router, unsigned len, const struct dhcp4_msg *reply)
{
	ip4_t mask = ip4_mask(len);

	return len <= SUBNET_LEN_MAX && is_host_in(address, address, mask) &&
	       is_host_in(router, address, mask) && !hides_a_resolver(address, mask, reply);
}

/* The longest prefix length that suits, from `len` down; 0 if there is none. */
static unsigned widen(ip4_t address, ip4_t router, unsigned len, const struct dhcp4_msg *reply)
{
	for (; len >= SUBNET_LEN_MIN; len--)
		if (suits(address, router, len, reply))
			return len;
	return 0;
}

/*
 * A PDN-GW thinks of a point-to-point link, and may give a /32. On Ethernet, many clients refuse a
 * router outside their subnet. The router answers ARP for every address, so a wider mask costs the
 * client only the subnet's first and last address; from a /24 on, those are seldom a host's. For
 * the same reason, a neighbouring address can stand in for a router that is far away.
 */
static void put_router_in_subnet(ip4_t address, struct dhcp4_msg *reply)
{
	ip4_t router = dhcp4_get_ip4(reply, DHCP4_OPT_ROUTER);
	unsigned len = dhcp4_prefix_len(reply);

	if (!address || !router || !len || suits(address, router, len, reply))
		return;
	if (dhcp4_get(reply, DHCP4_OPT_CLASSLESS_ROUTES).at) /* they can say where the router is */
		return;
	len = widen(address, router, MIN(len, WIDENED_LEN_MAX), reply);
	if (len == 0) {
		router = address & ip4_mask(WIDENED_LEN_MAX);
		router |= htonl(address == (router | htonl(1)) ? 2 : 1);
		len = widen(address, router, WIDENED_LEN_MAX, reply);
		dhcp4_set_ip4(reply, DHCP4_OPT_ROUTER, router);
	}
	dhcp4_set_ip4(reply, DHCP4_OPT_SUBNET_MASK, ip4_mask(len ? len : SUBNET_LEN_MIN));
	dhcp4_remove(reply, DHCP4_OPT_BROADCAST);
}

void dhcp4_describe_link(const struct dhcp4_link *link, struct dhcp4_msg *reply)
{
	struct bytes given = dhcp4_get(reply, DHCP4_OPT_MTU);
	uint16_t mtu = given.len == 2 ? load_be16(given.at) : 0;

	if (link->prefix_len && !dhcp4_get(reply, DHCP4_OPT_SUBNET_MASK).at)
		dhcp4_set_ip4(reply, DHCP4_OPT_SUBNET_MASK, ip4_mask(link->prefix_len));
	if (link->router && !dhcp4_get(reply, DHCP4_OPT_ROUTER).at)
		dhcp4_set_ip4(reply, DHCP4_OPT_ROUTER, link->router);
	put_router_in_subnet(reply->yiaddr ? reply->yiaddr : link->address, reply);
	if (link->captive_portal && !dhcp4_get(reply, DHCP4_OPT_CAPTIVE_PORTAL).at)
		dhcp4_set(reply, DHCP4_OPT_CAPTIVE_PORTAL, bytes_str(link->captive_portal));
	if (link->mtu && (mtu < IP4_MIN_MTU || mtu > link->mtu))
		dhcp4_set(reply, DHCP4_OPT_MTU, bytes_of(&(uint16_t){ htons(link->mtu) }, 2));
}

static void add_params(const struct host_params *params, const struct dhcp4_msg *request,
		       struct dhcp4_msg *reply)
{
	if (params->dns4.count)
		dhcp4_set(reply, DHCP4_OPT_DNS, ip4_servers_bytes(&params->dns4));
	if (params->domain[0])
		dhcp4_set(reply, DHCP4_OPT_DOMAIN, bytes_str(params->domain));
	if (params->mtu4)
		dhcp4_set(reply, DHCP4_OPT_MTU, bytes_of(&(uint16_t){ htons(params->mtu4) }, 2));
	if (params->pcscf4.count && dhcp4_asks_for(request, DHCP4_OPT_SIP_SERVERS)) {
		uint8_t value[1 + sizeof(params->pcscf4.at)];
		struct wr w = WR_OF(value);

		wr_u8(&w, SIP_SERVERS_AS_ADDRESSES);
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
	dhcp4_set_u32(reply, DHCP4_OPT_T1, lease_s / 2);
	dhcp4_set_u32(reply, DHCP4_OPT_T2, lease_s - MAX(lease_s / 8, 1));
}

bool dhcp4_serve(const struct dhcp4_link *link, const struct dhcp4_terms *terms,
		 const struct dhcp4_msg *request, struct dhcp4_msg *reply)
{
	ip4_t chosen = dhcp4_get_ip4(request, DHCP4_OPT_SERVER_ID);
	ip4_t claimed = dhcp4_claimed_address(request);
	bool ipv6_only = link->ipv6_only_wait_s && dhcp4_asks_for(request, DHCP4_OPT_IPV6_ONLY);
	/* A client that is about to go without IPv4 must not be given a lease (RFC 8925 3.3). */
	bool rapid = request->type == DHCP4_DISCOVER && terms->rapid_commit && !ipv6_only &&
		     dhcp4_get(request, DHCP4_OPT_RAPID_COMMIT).at;

	switch (request->type) {
	case DHCP4_REQUEST:
		if (claimed && claimed != link->address) {
			dhcp4_make_nak(request, link->self, "wrong address for this network",
				       reply);
			return true;
		}
		if (chosen && chosen != link->self && !request->ciaddr)
			return false;
		break;
	case DHCP4_DISCOVER:
	case DHCP4_INFORM:
		break;
	default:
		return false;
	}
	begin_reply(request, request->type == DHCP4_DISCOVER && !rapid ? DHCP4_OFFER : DHCP4_ACK,
		    link->self, reply);
	if (request->type != DHCP4_INFORM)
		add_lease(link, terms->lease_s, reply);
	if (rapid)
		dhcp4_set(reply, DHCP4_OPT_RAPID_COMMIT, bytes_str(""));
	if (ipv6_only)
		dhcp4_set_u32(reply, DHCP4_OPT_IPV6_ONLY, link->ipv6_only_wait_s);
	add_params(terms->params, request, reply);
	dhcp4_describe_link(link, reply);
	return true;
}
