/* Makes a grant of a PBA that accepts. What the PBA leaves out stays as it was. */
#include "mag/anchor/pmip/private.h"
#include "ra/nd.h"

static bool is_attach(const struct connection *c)
{
	return binding_of(c)->procedure == PROCEDURE_ATTACH;
}

static bool gives_router6(const struct mh_msg *pba)
{
	return pba->has.link_local && IN6_IS_ADDR_LINKLOCAL(&pba->link_local);
}

/* Then the router must take another, and tell the PDN-GW (RFC 5213 6.9.1.2). */
static bool gives_stations_own_address(const struct mag *mag, const struct connection *c,
				       const struct mh_msg *pba)
{
	return gives_router6(pba) &&
	       ip6_equal(&pba->link_local, station_ipv6_address(mag, c->station));
}

static const char *check_prefix(const struct connection *c, const struct mh_msg *pba)
{
	bool uses_slaac = c->apn->conf->ipv6.slaac;
	/* With stateful DHCPv6, a link-local prefix stands in until there is an address. */
	bool is_stand_in = !uses_slaac && IN6_IS_ADDR_LINKLOCAL(&pba->hnp);

	if (uses_slaac && (pba->hnp_len > 64 || pba->hnp_len == 0))
		return "its Home Network Prefix is not a /64, which SLAAC needs";
	if (!ip6_is_routable(&pba->hnp) && !is_stand_in)
		return "its Home Network Prefix is not a global one; is the APN stateful there?";
	return NULL;
}

/* Returns NULL, or what is wrong with the prefix. */
static const char *take_prefix(const struct connection *c, const struct mh_msg *pba,
			       struct grant *grant)
{
	bool is_given = grant->families & PDN_IPV6 && pba->has.hnp && !ip6_is_zero(&pba->hnp);

	if (is_given) {
		grant->prefix = pba->hnp;
		grant->prefix_len = pba->hnp_len;
		return check_prefix(c, pba);
	}
	grant->prefix = in6addr_any;
	grant->prefix_len = 0;
	/* A stateful connection that gave its address back may get another later. */
	if (c->apn->conf->ipv6.slaac || is_attach(c))
		grant->families &= ~PDN_IPV6;
	return NULL;
}

static bool ipv4_request_succeeded(const struct mh_msg *pba)
{
	return pba->has.ipv4_reply && pba->ipv4_status < IPV4_REPLY_FAILED;
}

/* Whether a PBA without an IPv4 address leaves open that the station gets one by DHCP. */
static bool allows_ipv4_later(const struct connection *c, const struct mh_msg *pba)
{
	if (pba->has.pdn_type_indication && pba->pdn_type == PDN_IPV6)
		return false;
	if (pba->has.dhcp4_indication || !pbu_asks_for_ipv4(c))
		return true;
	return ipv4_request_succeeded(pba) && c->apn->conf->ipv4.dhcp == DHCP4_END_TO_END;
}

static void take_ipv4(const struct connection *c, const struct mh_msg *pba, struct grant *grant)
{
	bool is_given = grant->families & PDN_IPV4 && ipv4_request_succeeded(pba) &&
			ip4_is_routable(pba->ipv4);

	if (is_given) {
		grant->ipv4 = pba->ipv4;
		grant->ipv4_len = pba->ipv4_len ? pba->ipv4_len : 32;
	} else {
		grant->ipv4 = 0;
		if (is_attach(c) && !allows_ipv4_later(c, pba))
			grant->families &= ~PDN_IPV4;
	}
	if (pba->has.ipv4_router && pba->ipv4_router)
		grant->router4 = pba->ipv4_router;
	else if (is_given && !grant->router4) /* although the option is mandatory */
		grant->router4 = epc_make_up_router4(grant);
	if (is_given || pba->has.dhcp_mode)
		grant->mag_serves_dhcp = pba->dhcp_mag_serves;
}

static void take_tunnel(const struct connection *c, const struct mh_msg *pba, struct grant *grant)
{
	bool is_over_ipv4 = c->gateway->conf->address.family == AF_INET;

	if (pba->has.gre)
		grant->encap = pba->has.gre_key ? DP_GRE : DP_GRE_NO_KEY;
	else if (is_attach(c) || pba->status == PBA_GRE_NOT_NEEDED)
		grant->encap = pba->has.udp_forced && is_over_ipv4 ? DP_UDP : DP_IP_IN_IP;
	if (pba->has.gre_key)
		grant->tx_key = pba->gre_key;
}

static bool leaves_no_service(const struct connection *c, const struct grant *grant)
{
	bool had_address = c->state == STATE_BOUND && (c->grant.ipv4 || c->grant.prefix_len);
	bool has_address = grant->ipv4 || grant->prefix_len;

	/* An address that was only being added is no loss. */
	return !grant->families || (had_address && !has_address && !c->adding);
}

/* Returns NULL, or why the PBA cannot be used. */
static const char *make_grant(const struct mag *mag, const struct connection *c,
			      const struct mh_msg *pba, struct grant *grant)
{
	const char *wrong = take_prefix(c, pba, grant);

	if (wrong)
		return wrong;
	if (pba->lifetime_s == 0)
		return "its Lifetime is 0";
	take_ipv4(c, pba, grant);
	if (leaves_no_service(c, grant))
		return "it has neither a Home Network Prefix nor an IPv4 Home Address";

	take_tunnel(c, pba, grant);
	if (gives_stations_own_address(mag, c, pba))
		grant->router6 = nd_default_router;
	else if (gives_router6(pba))
		grant->router6 = pba->link_local;
	grant->lifetime_s = pba->lifetime_s;
	grant->expires_ms = mag->now.ms + pba->lifetime_s * 1000ULL;
	if (pba->has.charging_id)
		grant->charging_id = pba->charging_id;
	if (pba->has.apn_restriction)
		grant->apn_restriction = pba->apn_restriction;
	return NULL;
}

const char *pba_accept(struct mag *mag, const struct connection *c, const struct mh_msg *pba)
{
	struct pmip_binding *binding = binding_of(c);
	struct fsm_event granted = {
		.type = ON_GRANTED,
		.grant = c->grant,
		.hold_off_s = c->gateway->conf->retry_after_s,
	};
	const char *wrong = make_grant(mag, c, pba, &granted.grant);

	if (wrong)
		return wrong;
	if (pba->pco.at)
		epc_take_pco(mag, c, pba->pco);
	if (is_attach(c) && gives_stations_own_address(mag, c, pba))
		binding->router_changed = true;
	binding->ask_afresh = 0;
	binding_finish(mag, c);
	connection_post(mag, c, granted);
	return NULL;
}
