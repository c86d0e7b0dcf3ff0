/* Checks a PBU in the order of RFC 5213 5.3.1 and RFC 5844 3.1.2, and changes the cache for it. */
#include <stdlib.h>

#include "lma-stub/core/state.h"

static struct refusal refused(uint8_t status, uint8_t cause)
{
	return (struct refusal){ status, cause };
}

struct pdn *pdn_named(struct lma *lma, const struct mh_msg *m)
{
	struct apn_name apn;

	if (!m->apn.at)
		return &lma->pdns[0];
	for (size_t i = 0; i < lma->conf->apns.count && apn_from_wire(m->apn, &apn); i++)
		if (apn_same(apn.s, lma->pdns[i].conf->name))
			return &lma->pdns[i];
	return NULL;
}

static uint8_t check_order(const struct lma *lma, const struct mh_msg *m, const struct binding *b)
{
	if (!m->has.timestamp)
		return b && (int16_t)(m->sequence - b->sequence) <= 0 ? PBA_SEQUENCE_OUT_OF_WINDOW
								      : 0;
	if (llabs(mh_timestamp_diff_ms(m->timestamp, mh_timestamp(lma->now.wall_us))) >
	    lma->conf->timestamp_window_ms)
		return PBA_TIMESTAMP_MISMATCH;
	return b && m->timestamp <= b->timestamp ? PBA_TIMESTAMP_TOO_LOW : 0;
}

static struct refusal check(const struct lma *lma, const struct request *r)
{
	const struct mh_msg *m = &r->msg;
	uint8_t order = check_order(lma, m, r->binding);

	if (!(m->flags & PBU_FLAG_P))
		return refused(PBA_NO_HOME_REGISTRATION, 0);
	if (m->nai.len == 0)
		return refused(PBA_MISSING_MN_ID, 0);
	if (!r->peer)
		return refused(PBA_MAG_NOT_AUTHORISED, 0);
	if (!nai_is_valid(m->nai))
		return refused(PBA_NOT_THIS_LMA, 0);
	if (order)
		return refused(order, 0);
	if (!m->has.hnp && !m->has.ipv4_request)
		return refused(PBA_MISSING_HNP, 0);
	if (!m->has.handoff || !m->has.access_type)
		return refused(m->has.handoff ? PBA_MISSING_ATT : PBA_MISSING_HI, 0);
	if (m->ipv4_request_count > 1 || m->hnp_count > 1)
		return refused(m->hnp_count > 1 ? PBA_PREFIX_SET_MISMATCH : PBA_MULTIPLE_IPV4, 0);
	return r->pdn ? refused(0, 0) : refused(PBA_APN_NOT_AUTHORISED, CAUSE_UNKNOWN_APN);
}

/* The combinations that TS 23.060 15.4 allows. */
static bool restriction_allows(uint8_t maximum, uint8_t ours)
{
	return !maximum || !ours || (maximum < 4 && ours <= 4 - maximum);
}

static struct refusal check_service(const struct lma *lma, const struct request *r,
				    enum pdn_type families)
{
	const struct pdn_conf *conf = r->pdn->conf;
	const struct binding *b = r->binding;
	const struct mh_msg *m = &r->msg;

	if (!families)
		return refused(m->has.hnp ? PBA_IPV6_NOT_AUTHORISED : PBA_IPV4_NOT_AUTHORISED,
			       CAUSE_PDN_TYPE);
	if (m->flags & PBU_FLAG_F && (!lma->conf->allow_udp || r->path.remote.family != AF_INET))
		return refused(PBA_PROHIBITED, 0);
	if (!m->has.gre_key && lma->conf->gre == GRE_REQUIRED)
		return refused(PBA_GRE_KEY_REQUIRED, 0);
	if (!restriction_allows(m->max_apn_restriction, conf->apn_restriction))
		return refused(PBA_PROHIBITED, CAUSE_APN_RESTRICTION);
	/* Asking for an address and for DHCP at once means: from the PDN's own server. */
	if (r->pco.by_dhcp4 && families & PDN_IPV4 && conf->ipv4.family.allocation != FROM_RELAY)
		return refused(PBA_APN_NOT_AUTHORISED, CAUSE_NO_SERVICE);
	/* A refresh from the MAG that the station has left must not pull the binding back. */
	if (b && b->peer && b->peer != r->peer && m->handoff == HI_UNCHANGED)
		return refused(PBA_REJECTED, CAUSE_NO_CONTEXT);
	return refused(0, 0);
}

/* A stateful connection may still be known by the link-local prefix that it began with. */
static bool names_other_addresses(const struct mh_msg *m, const struct binding *b)
{
	return (m->ipv4 && b->ipv4 && m->ipv4 != b->ipv4) ||
	       (ip6_is_routable(&m->hnp) && ip6_is_routable(&b->hnp) &&
		!ip6_in_prefix(&m->hnp, &b->hnp, b->hnp_len));
}

static void deregister(struct lma *lma, const struct request *r)
{
	enum pdn_type named =
		(r->msg.has.ipv4_request ? PDN_IPV4 : 0) | (r->msg.has.hnp ? PDN_IPV6 : 0);
	struct binding *b = r->binding;

	if (b && external_cancel(b, r->peer) && b->state == BINDING_ALLOCATING) {
		answer_pbu(lma, r, NULL, refused(0, 0));
		binding_free(lma, b);
		return;
	}
	if (!b || b->peer != r->peer || names_other_addresses(&r->msg, b)) {
		lma->counters[LMA_drop_mh_unmatched]++;
		return;
	}
	b->timestamp = r->msg.timestamp;
	b->sequence = (uint16_t)r->msg.sequence;
	if (b->state == BINDING_LIVE &&
	    (named == PDN_IPV4 ? b->hnp_len != 0 : named == PDN_IPV6 && b->ipv4)) {
		address_release(lma, b, named);
		binding_set_flow(lma, b);
	} else {
		binding_linger(lma, b);
	}
	answer_pbu(lma, r, NULL, refused(0, 0));
}

static bool gives_ipv4_later(const struct request *r, const struct binding *b,
			     enum pdn_type families)
{
	const struct pdn_ipv4_conf *conf = &r->pdn->conf->ipv4;

	return !b->ipv4 && !r->msg.ipv4 &&
	       (conf->family.allocation == FROM_RELAY ||
		(conf->deferred && families == PDN_IPV4V6 && r->msg.handoff == HI_NEW_INTERFACE));
}

/* All or nothing, except that an empty IPv4 pool still leaves a dual-stack request its IPv6. */
static struct refusal allocate(struct lma *lma, struct request *r, struct binding *b,
			       enum pdn_type families)
{
	struct binding before = *b;
	struct refusal refusal = external_result(b)->refusal;

	if (!refusal.status && families & PDN_IPV6)
		refusal = address_take6(lma, b, &r->msg.hnp, r->msg.hnp_len);
	if (!refusal.status && families & PDN_IPV4)
		refusal = address_take4(b, r->msg.ipv4);
	if (refusal.cause == CAUSE_POOL_EMPTY && families == PDN_IPV4V6 && b->hnp_len)
		return refused(0, 0);
	if (refusal.status && !before.hnp_len) {
		address_release(lma, b, PDN_IPV6);
	} else if (refusal.status) {
		b->hnp = before.hnp;
		b->hnp_len = before.hnp_len;
	}
	return refusal;
}

static struct refusal bind_to_mag(struct lma *lma, const struct request *r, struct binding *b)
{
	const struct mh_msg *m = &r->msg;
	bool gre = m->has.gre && lma->conf->gre != GRE_OFF;

	if (b->state == BINDING_LIVE && b->peer != r->peer) {
		revoke_tell(lma, b,
			    m->access_type == b->access_type ? BRI_HANDOVER_SAME_ACCESS
							     : BRI_HANDOVER_OTHER_ACCESS,
			    false);
		lma->counters[LMA_handovers]++;
		/* The new MAG may be the DHCP server, so the lease is no longer ours to watch. */
		timer_stop(&lma->timers, &b->lease_timer);
	}
	if (m->handoff != HI_UNCHANGED) /* a family that is not named is given up */
		address_release(lma, b,
				(m->has.ipv4_request ? 0 : PDN_IPV4) | (m->has.hnp ? 0 : PDN_IPV6));
	if (b->peer != r->peer)
		binding_set_peer(lma, b, r->peer);
	b->state = BINDING_LIVE;
	b->serial = ++lma->serial;
	b->timestamp = m->timestamp;
	b->sequence = (uint16_t)m->sequence;
	b->access_type = m->access_type;
	b->labels = m->apn.len > 0 && m->apn.at[0] < ' ';
	b->encap = gre			   ? (m->has.gre_key ? DP_GRE : DP_GRE_NO_KEY)
		   : m->flags & PBU_FLAG_F ? DP_UDP
					   : DP_IP_IN_IP;
	b->tx_key = m->gre_key;
	if (!ip6_is_zero(&m->link_local))
		b->link_local = m->link_local;
	if (m->link_layer_id.len == sizeof(b->mac))
		memcpy(&b->mac, m->link_layer_id.at, sizeof(b->mac));
	binding_expire_in(lma, b, granted_lifetime_s(lma, m) * 1000ULL);
	if (binding_set_flow(lma, b) == 0)
		return refused(0, 0);
	/* Only an address that the station learned for itself can be another's. */
	address_release(lma, b, PDN_IPV6);
	binding_set_flow(lma, b);
	return refused(PBA_PREFIX_NOT_AUTHORISED, 0);
}

static void register_binding(struct lma *lma, struct request *r)
{
	enum pdn_type asked =
		(r->msg.has.ipv4_request ? PDN_IPV4 : 0) | (r->msg.has.hnp ? PDN_IPV6 : 0);
	enum pdn_type families = asked & r->pdn->conf->pdn_type;
	struct refusal refusal = check_service(lma, r, families);
	struct binding *b = r->binding;

	if (!refusal.status && !b)
		b = binding_new(lma, r->msg.nai, r->pdn);
	if (!refusal.status && !b)
		refusal = refused(PBA_NO_RESOURCES, 0);
	if (!refusal.status) {
		b->connection_id = mh_connection_id(&r->msg);
		r->ipv4_later = families & PDN_IPV4 && gives_ipv4_later(r, b, families);
		families &= r->ipv4_later ? ~PDN_IPV4 : PDN_IPV4V6;
		if (!r->resumed && external_prepare(lma, b, r, families))
			return;
		refusal = allocate(lma, r, b, families);
	}
	if (!refusal.status)
		refusal = bind_to_mag(lma, r, b);
	answer_pbu(lma, r, refusal.status ? NULL : b, refusal);
	if (b && b->state == BINDING_ALLOCATING)
		binding_free(lma, b);
}

void register_handle(struct lma *lma, struct request *r)
{
	const struct fault_conf *fault;
	struct refusal refusal = { 0 };

	r->pdn = pdn_named(lma, &r->msg);
	r->binding = binding_find(lma, r->msg.nai, r->pdn, mh_connection_id(&r->msg));
	if (!pco_read_request(r->msg.pco, &r->pco))
		r->pco = (struct pco_request){ 0 };
	fault = r->resumed ? NULL : fault_for(lma, FAULT_PBU, r->msg.nai, r->pdn);
	if (fault && fault->action == FAULT_LOSE)
		return;
	if (fault)
		refusal = (struct refusal){ fault->status, fault->error_code, fault->backoff_s };
	else if (!r->resumed)
		refusal = check(lma, r);
	if (refusal.status)
		answer_pbu(lma, r, NULL, refusal);
	else if (r->msg.lifetime_s == 0)
		deregister(lma, r);
	else
		register_binding(lma, r);
}
