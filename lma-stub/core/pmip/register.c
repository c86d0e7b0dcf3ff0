/* Checks a PBU in the order of RFC 5213 5.3.1 and RFC 5844 3.1.2, and changes the cache for it. */
#include <stdlib.h>

#include "lma-stub/core/pmip/pmip.h"

static struct refusal refused(uint8_t status, uint8_t cause)
{
	return (struct refusal){ .status = status, .cause = cause };
}

/* The families for which the PBU has an option. */
static enum pdn_type families_in(const struct mh_msg *pbu)
{
	enum pdn_type families = 0;

	if (pbu->has.ipv4_request)
		families |= PDN_IPV4;
	if (pbu->has.hnp)
		families |= PDN_IPV6;
	return families;
}

/* PBUs are ordered by timestamp, or by sequence number if they have none (RFC 5213 5.5). */
static enum pba_status check_order(const struct lma *lma, const struct mh_msg *pbu,
				   const struct binding *b)
{
	int64_t skew_ms;

	if (!pbu->has.timestamp) {
		/* Sequence numbers wrap, so it is their difference that is compared. */
		if (b && (int16_t)(pbu->sequence - b->sequence) <= 0)
			return PBA_SEQUENCE_OUT_OF_WINDOW;
		return PBA_ACCEPTED;
	}
	skew_ms = mh_timestamp_diff_ms(pbu->timestamp, mh_timestamp(lma->now.wall_us));
	if (llabs(skew_ms) > lma->conf->timestamp_window_ms)
		return PBA_TIMESTAMP_MISMATCH;
	if (b && pbu->timestamp <= b->timestamp)
		return PBA_TIMESTAMP_TOO_LOW;
	return PBA_ACCEPTED;
}

/* What every PBU must pass, a de-registration too. */
static struct refusal check_message(const struct lma *lma, const struct request *request)
{
	const struct mh_msg *pbu = &request->msg;
	enum pba_status order = check_order(lma, pbu, request->binding);

	if (!(pbu->flags & PBU_FLAG_P))
		return refused(PBA_NO_HOME_REGISTRATION, 0);
	if (pbu->nai.len == 0)
		return refused(PBA_MISSING_MN_ID, 0);
	if (!request->peer)
		return refused(PBA_MAG_NOT_AUTHORISED, 0);
	if (!nai_is_valid(pbu->nai))
		return refused(PBA_NOT_THIS_LMA, 0);
	if (order != PBA_ACCEPTED)
		return refused(order, 0);
	if (!families_in(pbu))
		return refused(PBA_MISSING_HNP, 0);
	if (!pbu->has.handoff)
		return refused(PBA_MISSING_HI, 0);
	if (!pbu->has.access_type)
		return refused(PBA_MISSING_ATT, 0);
	if (pbu->hnp_count > 1)
		return refused(PBA_PREFIX_SET_MISMATCH, 0);
	if (pbu->ipv4_request_count > 1)
		return refused(PBA_MULTIPLE_IPV4, 0);
	if (!request->pdn)
		return refused(PBA_APN_NOT_AUTHORISED, CAUSE_UNKNOWN_APN);
	return NO_REFUSAL;
}

/* `families` are those that the PBU asks for and the PDN has. */
static struct refusal check_service(const struct lma *lma, const struct request *request,
				    enum pdn_type families)
{
	const struct pdn_conf *conf = request->pdn->conf;
	const struct binding *b = request->binding;
	const struct mh_msg *pbu = &request->msg;
	bool can_use_udp = lma->conf->allow_udp && request->path.remote.family == AF_INET;

	if (!families)
		return refused(pbu->has.hnp ? PBA_IPV6_NOT_AUTHORISED : PBA_IPV4_NOT_AUTHORISED,
			       CAUSE_PDN_TYPE);
	if (pbu->flags & PBU_FLAG_F && !can_use_udp)
		return refused(PBA_PROHIBITED, 0);
	if (!pbu->has.gre_key && lma->conf->gre == GRE_REQUIRED)
		return refused(PBA_GRE_KEY_REQUIRED, 0);
	if (!pdn_allows_restriction(request->pdn, pbu->max_apn_restriction))
		return refused(PBA_PROHIBITED, CAUSE_APN_RESTRICTION);
	/*
	 * Asking for an address and for DHCP at once means: from the PDN's own server. But a
	 * Serving GW passes on its UE's PCO whatever it asks for itself (TS 23.402 4.7.1).
	 */
	if (request->pco.by_dhcp4 && families & PDN_IPV4 && pbu->access_type != ATT_EUTRAN &&
	    conf->ipv4.family.allocation != FROM_RELAY)
		return refused(PBA_APN_NOT_AUTHORISED, CAUSE_NO_SERVICE);
	/* A refresh from the MAG that the station has left must not pull the binding back. */
	if (b && b->peer && b->peer != request->peer && pbu->handoff == HI_UNCHANGED)
		return refused(PBA_REJECTED, CAUSE_NO_CONTEXT);
	return NO_REFUSAL;
}

/* A stateful connection may still be known by the link-local prefix that it began with. */
static bool names_other_addresses(const struct mh_msg *pbu, const struct binding *b)
{
	if (pbu->ipv4 && b->ipv4 && pbu->ipv4 != b->ipv4)
		return true;
	return ip6_is_routable(&pbu->hnp) && ip6_is_routable(&b->hnp) &&
	       !ip6_in_prefix(&pbu->hnp, &b->hnp, b->hnp_len);
}

static bool has_other_family(const struct binding *b, enum pdn_type named)
{
	if (named == PDN_IPV4)
		return b->hnp_len != 0;
	if (named == PDN_IPV6)
		return b->ipv4 != 0;
	return false;
}

/* RFC 5213 5.3.5. A PBU that names one family of two gives up only that (RFC 5844 3.1.2.5). */
static void deregister(struct lma *lma, const struct request *request)
{
	enum pdn_type named = families_in(&request->msg);
	struct binding *b = request->binding;
	bool cancelled_a_wait = b && external_cancel(b, request->peer);

	if (cancelled_a_wait && b->state == BINDING_ALLOCATING) {
		answer_pbu(lma, request, NULL, NO_REFUSAL);
		binding_free(lma, b);
		return;
	}
	/* The MAG that a station has left de-registers late, which must not end the new binding. */
	if (!b || b->peer != request->peer || names_other_addresses(&request->msg, b)) {
		lma->counters[LMA_drop_mh_unmatched]++;
		return;
	}
	b->timestamp = request->msg.timestamp;
	b->sequence = (uint16_t)request->msg.sequence;
	if (b->state == BINDING_LIVE && has_other_family(b, named)) {
		address_release(lma, b, named);
		binding_set_flow(lma, b);
	} else {
		binding_linger(lma, b);
	}
	answer_pbu(lma, request, NULL, NO_REFUSAL);
}

/* Whether the station is to get its IPv4 address later, by DHCP, and not in this PBA. */
static bool defers_ipv4(const struct request *request, const struct binding *b,
			enum pdn_type families)
{
	const struct pdn_ipv4_conf *conf = &request->pdn->conf->ipv4;

	if (!(families & PDN_IPV4) || b->ipv4 || request->msg.ipv4)
		return false;
	if (conf->family.allocation == FROM_RELAY)
		return true;
	return conf->deferred && families == PDN_IPV4V6 && request->msg.handoff == HI_NEW_INTERFACE;
}

/* All or nothing, except that an empty IPv4 pool still leaves a dual-stack request its IPv6. */
static struct refusal allocate(struct lma *lma, const struct request *request, struct binding *b,
			       enum pdn_type families)
{
	struct refusal refusal = external_result(b)->refusal;
	struct in6_addr former_hnp = b->hnp;
	uint8_t former_hnp_len = b->hnp_len;

	if (!refusal.status && families & PDN_IPV6)
		refusal = address_take6(lma, b, &request->msg.hnp, request->msg.hnp_len);
	if (!refusal.status && families & PDN_IPV4)
		refusal = address_take4(b, request->msg.ipv4);
	if (!refusal.status)
		return NO_REFUSAL;
	if (refusal.cause == CAUSE_POOL_EMPTY && families == PDN_IPV4V6 && b->hnp_len)
		return NO_REFUSAL;
	if (former_hnp_len) {
		b->hnp = former_hnp;
		b->hnp_len = former_hnp_len;
	} else {
		address_release(lma, b, PDN_IPV6);
	}
	return refusal;
}

/* The MAG that the station has left is told to let go of it (RFC 5846 8.1). */
static void leave_former_mag(struct lma *lma, const struct mh_msg *pbu, struct binding *b)
{
	enum bri_trigger trigger = BRI_HANDOVER_OTHER_ACCESS;

	if (pbu->access_type == b->access_type)
		trigger = BRI_HANDOVER_SAME_ACCESS;
	pmip_send_revocation(lma, b, trigger, false);
	lma->counters[LMA_handovers]++;
	/* The new MAG may be the DHCP server, so the lease is no longer ours to watch. */
	timer_stop(&lma->timers, &b->lease_timer);
}

static enum dp_encap choose_encapsulation(const struct lma *lma, const struct mh_msg *pbu)
{
	if (pbu->has.gre && lma->conf->gre != GRE_OFF)
		return pbu->has.gre_key ? DP_GRE : DP_GRE_NO_KEY;
	if (pbu->flags & PBU_FLAG_F)
		return DP_UDP;
	return DP_IP_IN_IP;
}

static void record_update(const struct lma *lma, const struct mh_msg *pbu, struct binding *b)
{
	b->timestamp = pbu->timestamp;
	b->sequence = (uint16_t)pbu->sequence;
	b->access_type = pbu->access_type;
	/* Text begins with a printable character, and labels with a length that is mostly lower. */
	b->apn_as_labels = pbu->apn.len > 0 && pbu->apn.at[0] < ' ';
	b->encap = choose_encapsulation(lma, pbu);
	b->tx_key = pbu->gre_key;
	if (!ip6_is_zero(&pbu->link_local))
		b->link_local = pbu->link_local;
	if (pbu->link_layer_id.len == sizeof(b->mac))
		memcpy(&b->mac, pbu->link_layer_id.at, sizeof(b->mac));
}

static struct refusal bind_to_mag(struct lma *lma, const struct request *request, struct binding *b)
{
	const struct mh_msg *pbu = &request->msg;

	if (b->state == BINDING_LIVE && b->peer != request->peer)
		leave_former_mag(lma, pbu, b);
	/* An attach or a handover gives up any family that it does not name. A refresh does not. */
	if (pbu->handoff != HI_UNCHANGED)
		address_release(lma, b, PDN_IPV4V6 & ~families_in(pbu));
	if (b->peer != request->peer)
		binding_set_peer(lma, b, request->peer);
	lma->serial++;
	b->serial = lma->serial;
	b->state = BINDING_LIVE;
	record_update(lma, pbu, b);
	binding_expire_in(lma, b, granted_lifetime_s(lma, pbu) * 1000ULL);
	if (binding_set_flow(lma, b) == 0)
		return NO_REFUSAL;

	/* Only an address that the station learned for itself can be another's. */
	address_release(lma, b, PDN_IPV6);
	binding_set_flow(lma, b);
	return refused(PBA_PREFIX_NOT_AUTHORISED, 0);
}

/* A binding that the refused PBU itself made does not stay. `b` may be NULL. */
static void reject(struct lma *lma, const struct request *request, struct binding *b,
		   struct refusal refusal)
{
	answer_pbu(lma, request, NULL, refusal);
	if (b && b->state == BINDING_ALLOCATING)
		binding_free(lma, b);
}

static bool must_wait(struct lma *lma, const struct request *request, struct binding *b,
		      enum pdn_type families)
{
	struct external_query query = {
		.request = {
			.peer = request->peer,
			.path = request->path,
			.replay_stamp = request->replay_stamp,
			.wire = request->wire,
		},
		.pco = &request->pco,
		.families = families,
		.ipv4 = request->msg.ipv4,
		.prefix = request->msg.hnp,
	};

	return external_prepare(lma, b, &query);
}

/* A first registration, a refresh or a handover (RFC 5213 5.3.2 to 5.3.4). */
static void register_binding(struct lma *lma, struct request *request)
{
	enum pdn_type families = families_in(&request->msg) & request->pdn->conf->pdn_type;
	struct refusal refusal = check_service(lma, request, families);
	struct binding *b = request->binding;

	if (refusal.status) {
		reject(lma, request, b, refusal);
		return;
	}
	if (!b)
		b = binding_new(lma, subject_of(lma, &request->msg));
	if (!b) {
		reject(lma, request, NULL, refused(PBA_NO_RESOURCES, 0));
		return;
	}
	b->connection_id = mh_connection_id(&request->msg);
	request->ipv4_deferred = defers_ipv4(request, b, families);
	if (request->ipv4_deferred)
		families &= ~PDN_IPV4;
	if (!request->resumed && must_wait(lma, request, b, families))
		return;
	refusal = allocate(lma, request, b, families);
	if (!refusal.status)
		refusal = bind_to_mag(lma, request, b);
	if (refusal.status)
		reject(lma, request, b, refusal);
	else
		answer_pbu(lma, request, b, NO_REFUSAL);
}

/* Returns false if the PBU has been lost on purpose, or rejected. */
static bool passes_checks(struct lma *lma, const struct request *request)
{
	const struct fault_conf *fault =
		fault_match(lma, FAULT_REQUEST, subject_of(lma, &request->msg));
	struct refusal refusal;

	if (fault && fault->action == FAULT_LOSE)
		return false;
	if (fault) {
		refusal = refused(fault->status, fault->error_code);
		refusal.backoff_s = fault->backoff_s;
	} else {
		refusal = check_message(lma, request);
	}
	if (refusal.status)
		answer_pbu(lma, request, NULL, refusal);
	return !refusal.status;
}

void register_handle(struct lma *lma, struct request *request)
{
	struct subject subject = subject_of(lma, &request->msg);

	request->pdn = subject.pdn;
	request->binding = binding_find(lma, subject, mh_connection_id(&request->msg));
	if (!pco_read_request(request->msg.pco, &request->pco))
		request->pco = (struct pco_request){ 0 };
	if (!request->resumed && !passes_checks(lma, request))
		return;
	if (request->msg.lifetime_s == 0)
		deregister(lma, request);
	else
		register_binding(lma, request);
}

void pmip_resume(struct lma *lma, const struct received *pbu)
{
	struct request request = {
		.peer = pbu->peer,
		.path = pbu->path,
		.replay_stamp = pbu->replay_stamp,
		.wire = pbu->wire,
		.resumed = true,
	};

	if (!mh_parse(request.wire, &request.msg))
		register_handle(lma, &request);
}
