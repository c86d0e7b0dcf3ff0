/* The Create Session Response (TS 29.274 7.2.2), made of the connection's grant or its failure. */
#include <stdlib.h>

#include "mag/access/s11/private.h"

#define INTERFACE_ID_AT 8

void creation_recall(const struct mag *mag, const struct connection *c, struct s11_signal *request)
{
	const struct creation *creation = bearer_of(mag, c)->creation;

	request->access = c->station->access;
	request->from = &creation->from;
	request->about = c->station->mac;
	request->parsed = gtp_parse(bytes_of(creation->wire, creation->len), &request->msg);
	request->reply_teid = request->msg.sender.teid;
}

void creation_forget(struct mag *mag, struct bearer *bearer)
{
	timer_stop(&mag->timers, &bearer->timer);
	free(bearer->creation);
	bearer->creation = NULL;
}

void creation_take_outcome(struct mag *mag, const struct connection *c,
			   const struct attach_outcome *outcome)
{
	struct creation *creation = bearer_of(mag, c)->creation;

	if (!creation)
		return;
	creation->pdn_type_cause = outcome->pdn_type_cause;
	creation->backoff_s = outcome->backoff_s;
	creation->pco_len = outcome->pco.len <= sizeof(creation->pco) ? outcome->pco.len : 0;
	if (creation->pco_len > 0)
		memcpy(creation->pco, outcome->pco.at, creation->pco_len);
}

struct reason creation_objection(const struct connection *c)
{
	struct reason no_key = BECAUSE(bad_pba);

	no_key.detail = "it has no GRE key, which a Serving GW needs";
	if (c->gateway && c->grant.encap != DP_GRE)
		return no_key;
	/* Nothing tells a UE that only changes its Serving GW of other addresses. */
	if (c->attach_type == ATTACH_RELOCATION && c->reason.cause == WHY_other_address)
		return BECAUSE(readdressed);
	return BECAUSE(none);
}

/* Accepting */

/* The UE makes its link-local address of this, so it must differ from the router's. */
static void ensure_interface_id(struct in6_addr *address, const struct in6_addr *router)
{
	struct in6_addr prefix = ip6_masked(address, 64);
	bool is_routers =
		memcmp(address->s6_addr + INTERFACE_ID_AT, router->s6_addr + INTERFACE_ID_AT,
		       sizeof(*address) - INTERFACE_ID_AT) == 0;

	if (!ip6_equal(address, &prefix) && !is_routers)
		return;
	*address = prefix;
	address->s6_addr[15] = router->s6_addr[15] == 2 ? 3 : 2;
}

static struct gtp_paa paa_of(const struct connection *c)
{
	struct gtp_paa paa = { .families = c->grant.families };

	/* A UE that has asked for DHCP gets its address only there (TS 23.402 4.7.1, step 1). */
	if (!c->defers_ipv4)
		paa.ipv4 = c->grant.ipv4;
	if (paa.families & PDN_IPV6) {
		paa.prefix = c->grant.prefix;
		paa.prefix_len = 64;
		ensure_interface_id(&paa.prefix, &c->grant.router6);
	}
	return paa;
}

/* For an offloaded APN we are the PDN-GW ourselves. MMEs want its F-TEID all the same. */
static struct gtp_fteid pgw_fteid_of(const struct mag *mag, const struct connection *c)
{
	if (c->gateway)
		return gtp_fteid_of(GTP_S5_PGW_PMIP, c->grant.tx_key, &c->gateway->conf->address);
	return gtp_fteid_of(GTP_S5_PGW_PMIP, ue_of(mag, c->station)->rx_teid,
			    &c->station->access->conf->s11.listen);
}

/* The PDN-GW's own answer, or else one from what the configuration says. `w` is room for that. */
static struct bytes answer_to_pco(const struct mag *mag, const struct connection *c,
				  struct bytes asked, struct wr *w)
{
	const struct creation *creation = bearer_of(mag, c)->creation;
	struct host_params params = connection_params(c);
	struct pco_request request;

	if (creation->pco_len > 0)
		return bytes_of(creation->pco, creation->pco_len);
	if (!pco_read_request(asked, &request))
		return (struct bytes){ 0 };
	params.mtu4 = connection_mtu(mag, c);
	pco_write_answer(w, &request, &params, paa_of(c).ipv4);
	return w->bad ? (struct bytes){ 0 } : wr_written(w);
}

static uint8_t cause_of_acceptance(const struct mag *mag, const struct connection *c,
				   const struct gtp_msg *request)
{
	const struct creation *creation = bearer_of(mag, c)->creation;

	if (c->state == STATE_BOUND && c->grant.families != request_pdn_type(request)) {
		if (creation->pdn_type_cause == GTP_NEW_TYPE_SINGLE_ADDRESS)
			return GTP_NEW_TYPE_SINGLE_ADDRESS;
		return GTP_NEW_TYPE_PREFERRED;
	}
	return request->bearer_count > 1 ? GTP_ACCEPTED_IN_PART : GTP_ACCEPTED;
}

static void add_bearers(const struct mag *mag, const struct connection *c,
			const struct gtp_msg *request, struct gtp_msg *response)
{
	struct gtp_bearer *created =
		add_bearer_outcome(response, bearer_of(mag, c)->ebi, GTP_ACCEPTED);

	created->fteids[FTEID_OF_S1U] = s1u_fteid_of(mag, c);
	/* The standard has this only for a separate user plane, but some MMEs insist on it. */
	created->fteids[FTEID_OF_PGW] = response->pgw;

	/* Without a PCRF, we could not tell which packets belong on a dedicated bearer. */
	for (size_t i = 0; i < request->bearer_count; i++)
		if (&request->bearers[i] != request_default_bearer(request))
			add_bearer_outcome(response, request->bearers[i].ebi,
					   GTP_SERVICE_NOT_SUPPORTED);
}

static void add_grant(const struct mag *mag, const struct connection *c,
		      const struct gtp_msg *request, struct wr *pco, struct gtp_msg *response)
{
	response->pgw = pgw_fteid_of(mag, c);
	response->paa = paa_of(c);
	response->has.apn_restriction = true;
	response->apn_restriction = c->grant.apn_restriction;
	if (request->epco.len > 0)
		response->epco = answer_to_pco(mag, c, request->epco, pco);
	else if (request->pco.len > 0)
		response->pco = answer_to_pco(mag, c, request->pco, pco);
}

void creation_accept(struct mag *mag, const struct connection *c)
{
	struct creation *creation = bearer_of(mag, c)->creation;
	uint8_t room_for_pco[PCO_MAX];
	struct wr pco = WR_OF(room_for_pco);
	struct s11_signal request;
	struct gtp_msg response;

	if (creation->is_answered)
		return;
	creation->is_answered = true;
	creation_recall(mag, c, &request);
	response_begin(&request, cause_of_acceptance(mag, c, &request.msg), &response);
	response.sender =
		gtp_fteid_of(GTP_S11_SGW, ue_of(mag, c->station)->rx_teid, &request.from->local);
	if (c->state == STATE_BOUND) {
		add_grant(mag, c, &request.msg, &pco, &response);
	} else { /* Its handover is only being prepared, and will change none of this. */
		response.pgw = request.msg.pgw;
		response.paa = request.msg.paa;
	}
	add_bearers(mag, c, &request.msg, &response);
	add_recovery(mag, &response);
	response_send(mag, &request, &response);
}

/* Rejecting */

uint8_t cause_of_refusal(const struct reason *reason)
{
	switch (reason->cause) {
	case WHY_apn_unknown:
		return GTP_UNKNOWN_APN;
	case WHY_apn_forbidden:
		return GTP_SERVICE_DENIED;
	case WHY_not_authorised:
		return GTP_PDN_TYPE_NOT_SUPPORTED;
	case WHY_pool_empty:
		return GTP_POOL_EMPTY;
	case WHY_max_sessions:
	case WHY_no_datapath:
	case WHY_draining:
	case WHY_stopping:
		return GTP_NO_RESOURCES;
	case WHY_no_answer:
	case WHY_unresolved:
		return GTP_PEER_NOT_RESPONDING;
	case WHY_bad_pba:
	case WHY_readdressed:
		return GTP_REJECTED_BY_PMIP;
	default:
		return GTP_REJECTED;
	}
}

void creation_reject(struct mag *mag, const struct connection *c, struct reason reason)
{
	struct creation *creation = bearer_of(mag, c)->creation;
	uint8_t of_core = reason_3gpp_cause(&reason);
	bool is_rejected_by_core = of_core >= GTP_CONTEXT_NOT_FOUND;
	struct s11_signal request;
	struct gtp_msg response;

	if (creation->is_answered)
		return;
	creation->is_answered = true;
	creation_recall(mag, c, &request);
	response_begin(&request, is_rejected_by_core ? of_core : cause_of_refusal(&reason),
		       &response);
	if (is_rejected_by_core) {
		response.cause_is_relayed = true;
		response.has.backoff = creation->backoff_s > 0;
		response.backoff_s = creation->backoff_s;
	}
	add_recovery(mag, &response);
	response_send(mag, &request, &response);
}
