/*
 * Addresses that a station says it has. A PDN-GW that follows the standard keeps them through a
 * handover by itself. Open5GS keeps only those that the request names, and does not check whose
 * they are. So they are named only within the gateway's claimable_addresses.
 */
#include "mag/anchor/gtp/private.h"

/* An address that is static, or the operator's choice, outranks the station's word. */
enum pdn_type claimable_families(const struct connection *c)
{
	enum pdn_type families = c->grant.families;

	if (c->grant.ipv4)
		families &= ~PDN_IPV4;
	if (c->grant.prefix_len)
		families &= ~PDN_IPV6;
	return families;
}

static bool is_claimable(const struct gateway_conf *conf, const struct ipaddr *address)
{
	return any_prefix_contains(conf->gtp.claimable_addresses.at,
				   conf->gtp.claimable_addresses.count, address);
}

static bool is_among(const struct ipaddr *address, ip4_t ipv4, const struct in6_addr *prefix)
{
	if (address->family == AF_INET)
		return address->v4 == ipv4;
	return ip6_in_prefix(&address->v6, prefix, GTP_PREFIX_LEN);
}

/*
 * Nor does Open5GS take a named address out of its pool. It would give a station's former address
 * to a second subscriber too: after a restart, to the very next one.
 */
bool session_may_name(const struct mag *mag, const struct connection *c, struct ipaddr address)
{
	bool is_operators_choice = c->by_operator && c->state == STATE_REGISTERING;
	struct wanted_addresses own;

	if (!form_of(c->gateway)->may_be_open5gs || is_operators_choice)
		return true;
	own = policy_static_addresses(mag, c->station, c->apn);
	return is_among(&address, own.ipv4, &own.prefix) ||
	       is_claimable(c->gateway->conf, &address);
}

static void name_claim(struct request *request, const struct ipaddr *address)
{
	request->create.names_claim = true;
	if (address->family == AF_INET)
		request->create.ipv4 = address->v4;
	else
		request->create.prefix = address->v6;
}

/*
 * A station's first frame shows one of its addresses. If a later one shows the other, the session
 * is created again with both. It gets one such chance for each family.
 */
bool session_claim(struct mag *mag, const struct connection *c, const struct ipaddr *address)
{
	enum pdn_type family = address->family == AF_INET ? PDN_IPV4 : PDN_IPV6;
	struct gtp_session *session = session_of(c);
	struct request *request;

	if (!is_claimable(c->gateway->conf, address))
		return false;
	if (session_is_being_created(c)) /* The claim is heard once that is over. */
		return !is_among(address, c->grant.ipv4, &c->grant.prefix);
	if (c->state == STATE_REGISTERING)
		session->may_claim = claimable_families(c);
	if (!(session->may_claim & c->grant.families & family) ||
	    is_among(address, c->grant.ipv4, &c->grant.prefix))
		return false;

	request = session_request(mag, c);
	if (!request)
		return false;
	session->may_claim &= ~family;
	request->create.claimed = family;
	name_claim(request, address);
	if (c->state == STATE_BOUND)
		session_recreate(mag, c, false);
	return true;
}
