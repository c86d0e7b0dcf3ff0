/*
 * Creates, moves and deletes sessions (TS 29.274 7.2.1, 7.2.2, 7.2.9, 7.2.10). A subscriber has one
 * for each APN, and a new one takes the place of the old.
 */
#include "lma-stub/core/gtp/gtp.h"

#define PREFIX_LEN 64

/* A request is taken for the first of these whose F-TEID it has. */
static const struct gtp_terms all_terms[] = {
	{
		.control = GTP_S2A_PGW_CONTROL,
		.user = GTP_S2A_PGW_USER,
		.theirs_in_session_request = 6,
		.ours_in_session_response = 5,
		.ours_in_bearer_request = 5,
		.theirs_in_bearer_response = 10,
		.names_router = true,
	},
	{
		.control = GTP_S2B_PGW_CONTROL,
		.user = GTP_S2B_PGW_USER,
		.theirs_in_session_request = 5,
		.ours_in_session_response = 4,
		.ours_in_bearer_request = 4,
		.theirs_in_bearer_response = 8,
	},
	{
		.control = GTP_S5_PGW_CONTROL,
		.user = GTP_S5_PGW_USER,
		.theirs_in_session_request = 2,
		.ours_in_session_response = 2,
		.ours_in_bearer_request = 1,
		.theirs_in_bearer_response = 2,
	},
};

/* What the checks of a Create Session Request have made of it. */
struct plan {
	const struct gtp_terms *terms;
	const struct gtp_fteid *user_end; /* The TWAG's. */
	struct peer *control_peer, *user_peer;
	enum pdn_type families;
	bool is_single_address; /* It gets one family only because the TWAG cannot take two. */
};

#define NOT_REFUSED ((struct gtp_refusal){ 0 })

static struct gtp_refusal refused(enum gtp_cause cause)
{
	return (struct gtp_refusal){ .cause = cause };
}

static struct gtp_refusal refused_for(enum gtp_cause cause, enum gtp_element type, uint8_t instance)
{
	return (struct gtp_refusal){
		.cause = cause,
		.offending = { .type = type, .instance = instance },
	};
}

static struct gtp_refusal refused_in_bearer(enum gtp_cause cause, enum gtp_element type,
					    uint8_t instance)
{
	struct gtp_refusal refusal = refused_for(cause, type, instance);

	refusal.offending.is_in_bearer = true;
	return refusal;
}

static bool is_handover(const struct gtp_msg *msg)
{
	return msg->indication & GTP_INDICATION_HANDOVER;
}

/* The parser has seen to the mandatory elements. */
static struct gtp_refusal check_elements(const struct gtp_msg *msg, struct plan *plan)
{
	const struct gtp_bearer *bearer = &msg->bearers[0];

	if (!msg->imsi[0])
		return refused_for(GTP_CONDITIONAL_IE_MISSING, GTP_IE_IMSI, 0);
	if (!msg->serving_network[0])
		return refused_for(GTP_CONDITIONAL_IE_MISSING, GTP_IE_SERVING_NETWORK, 0);
	if (!msg->paa.families)
		return refused_for(GTP_CONDITIONAL_IE_MISSING, GTP_IE_PAA, 0);
	if (bearer->ebi < GTP_EBI_FIRST)
		return refused_in_bearer(GTP_IE_INCORRECT, GTP_IE_EBI, 0);
	for (size_t i = 0; i < ARRAY_SIZE(all_terms); i++) {
		plan->terms = &all_terms[i];
		plan->user_end = &bearer->fteids[plan->terms->theirs_in_session_request];
		if (plan->user_end->is_present)
			return NOT_REFUSED;
	}
	return refused_in_bearer(GTP_CONDITIONAL_IE_MISSING, GTP_IE_FTEID,
				 all_terms[0].theirs_in_session_request);
}

/* NULL if the F-TEID has no address that we can use, or one that is not among `mags`. */
static struct peer *peer_at(struct lma *lma, const struct gtp_fteid *theirs,
			    const struct ipaddr *configured, const struct ipaddr *asked)
{
	struct signal_path path = { .local = configured->family ? *configured : *asked };

	path.remote = gtp_fteid_address(theirs, path.local.family);
	if (!path.remote.family || !theirs->teid)
		return NULL;
	return peer_find_or_add(lma, &path);
}

static struct gtp_refusal check_peers(struct lma *lma, const struct gtp_request *request,
				      struct plan *plan)
{
	const struct ipaddr *asked = &request->received.path.local;
	const struct lma_gtp_conf *conf = &lma->conf->gtp;
	const struct gtp_msg *msg = &request->msg;

	plan->control_peer = peer_at(lma, &msg->sender, &conf->control_address, asked);
	if (!plan->control_peer)
		return refused_for(GTP_IE_INCORRECT, GTP_IE_FTEID, 0);
	plan->user_peer = peer_at(lma, plan->user_end, &conf->user_address, asked);
	if (!plan->user_peer)
		return refused_in_bearer(GTP_IE_INCORRECT, GTP_IE_FTEID,
					 plan->terms->theirs_in_session_request);
	/* The peer may be new, and so not have heard the restart counter with the others. */
	if (msg->has.recovery && !plan->control_peer->gtp.has_recovery)
		echo_note_recovery(lma, &plan->control_peer->path.remote, msg->recovery);
	return NOT_REFUSED;
}

/* No GTP message could tell us the address that a station has got from the PDN's own server. */
static enum pdn_type families_on_offer(const struct pdn_conf *conf)
{
	enum pdn_type families = conf->pdn_type;

	if (conf->ipv4.family.allocation == FROM_RELAY)
		families &= ~PDN_IPV4;
	if (conf->ipv6.allocation == FROM_RELAY)
		families &= ~PDN_IPV6;
	return families;
}

static struct gtp_refusal check_service(const struct gtp_request *request, struct plan *plan)
{
	const struct pdn *pdn = request->subject.pdn;
	const struct gtp_msg *msg = &request->msg;

	if (!pdn)
		return refused(GTP_UNKNOWN_APN);
	plan->families = msg->paa.families & families_on_offer(pdn->conf);
	if (!plan->families)
		return refused(GTP_PDN_TYPE_NOT_SUPPORTED);
	if (!pdn_allows_restriction(pdn, msg->apn_restriction))
		return refused(GTP_APN_RESTRICTION_CONFLICT);
	if (plan->families == PDN_IPV4V6 && !(msg->indication & GTP_INDICATION_DUAL_ADDRESS)) {
		plan->families = PDN_IPV4;
		plan->is_single_address = true;
	}
	return NOT_REFUSED;
}

static struct gtp_refusal check_request(struct lma *lma, const struct gtp_request *request,
					struct plan *plan)
{
	struct gtp_refusal refusal = check_elements(&request->msg, plan);

	if (!refusal.cause)
		refusal = check_peers(lma, request, plan);
	if (!refusal.cause)
		refusal = check_service(request, plan);
	return refusal;
}

void gtp_send_delete(struct lma *lma, const struct binding *b, uint8_t cause)
{
	struct concern about = { .user_peer = b->gtp.user_peer->id, .far_teid = b->tx_key };
	struct gtp_msg request;

	gtp_init(&request, GTP_DELETE_BEARER_REQUEST);
	request.teid = b->gtp.control_teid;
	request.linked_ebi = b->gtp.ebi;
	request.cause = cause;
	pending_send_request(lma, b->peer, &request, about);
}

/* A handover keeps the addresses. Any other request keeps only those that it names. */
static enum pdn_type families_kept(const struct gtp_msg *msg, const struct binding *b)
{
	enum pdn_type kept = 0;

	if (is_handover(msg) || msg->paa.ipv4 == b->ipv4)
		kept |= PDN_IPV4;
	if (is_handover(msg) || ip6_in_prefix(&msg->paa.prefix, &b->hnp, PREFIX_LEN))
		kept |= PDN_IPV6;
	return kept;
}

/*
 * No cause is defined for a move between two WLANs. The one for the access that the station is now
 * on at least tells the old TWAG that it has moved, and has not been thrown out.
 */
static void end_former_session(struct lma *lma, const struct gtp_msg *msg, const struct plan *plan,
			       struct binding *b)
{
	if (!ipaddr_equal(&b->peer->path.remote, &plan->control_peer->path.remote)) {
		gtp_send_delete(lma, b,
				msg->rat == GTP_RAT_WLAN ? GTP_MOVED_TO_WLAN : GTP_MOVED_TO_3GPP);
		lma->counters[LMA_handovers] += is_handover(msg);
	}
	lma->io.flow_remove(lma->io.context, b->rx_key);
	gtp_forget_bearers(lma, b);
	address_release(lma, b, PDN_IPV4V6 & ~(families_kept(msg, b) & plan->families));
	/* The new TWAG may be the DHCP server, so the lease is no longer ours to watch. */
	timer_stop(&lma->timers, &b->lease_timer);
	binding_set_peer(lma, b, NULL);
	b->state = BINDING_ALLOCATING;
}

/* A TWAG uses the APCO, and an S-GW the PCO. */
static struct pco_request options_of(const struct gtp_msg *msg)
{
	struct pco_request options;

	if (!pco_read_request(msg->apco.at ? msg->apco : msg->pco, &options))
		return (struct pco_request){ 0 };
	return options;
}

static bool must_wait(struct lma *lma, const struct gtp_request *request, const struct plan *plan,
		      struct binding *b)
{
	struct pco_request options = options_of(&request->msg);
	struct external_query query = {
		.request = request->received,
		.pco = &options,
		.families = plan->families,
		.ipv4 = request->msg.paa.ipv4,
		.prefix = request->msg.paa.prefix,
	};

	return external_prepare(lma, b, &query);
}

/* The PAA is a wish: what is not free is replaced. One family of two is better than none. */
static struct gtp_refusal allocate(struct lma *lma, const struct gtp_paa *paa, struct binding *b,
				   enum pdn_type families)
{
	struct refusal refusal = external_result(b)->refusal;

	if (refusal.status)
		return refused(refusal.cause ? refusal.cause : GTP_NO_RESOURCES);
	if (families & PDN_IPV6 && address_take6(lma, b, &paa->prefix, PREFIX_LEN).status)
		address_take6(lma, b, &in6addr_any, 0);
	if (families & PDN_IPV4 && address_take4(b, paa->ipv4).status)
		address_take4(b, 0);
	if (!b->ipv4 && !b->hnp_len)
		return refused(GTP_POOL_EMPTY);
	return NOT_REFUSED;
}

/* A late message for the slot's previous session must not fit any TEID of the new one. */
static void take_new_key(struct lma *lma, struct binding *b)
{
	uint32_t slot = dp_key_slot(b->rx_key);
	uint8_t *generation = &lma->gtp.generations[slot];

	*generation = (*generation + TEID_CONTROL) % DP_GENERATIONS + 1;
	b->rx_key = dp_key(slot, *generation);
}

static struct gtp_refusal establish(struct lma *lma, const struct gtp_msg *msg,
				    const struct plan *plan, struct binding *b)
{
	take_new_key(lma, b);
	timer_stop(&lma->timers, &b->timer);
	binding_set_peer(lma, b, plan->control_peer);
	lma->serial++;
	b->serial = lma->serial;
	b->state = BINDING_LIVE;
	b->encap = DP_GTP;
	b->tx_key = plan->user_end->teid;
	b->access_type = msg->rat == GTP_RAT_EUTRAN ? ATT_EUTRAN : ATT_WLAN;
	b->gtp.terms = plan->terms;
	b->gtp.user_peer = plan->user_peer;
	b->gtp.control_teid = msg->sender.teid;
	b->gtp.ebi = msg->bearers[0].ebi;
	far_end_set(lma, &b->gtp.default_bearer, b, b->tx_key);
	if (binding_set_flow(lma, b) < 0)
		return refused(GTP_NO_RESOURCES);
	return NOT_REFUSED;
}

static void add_addresses(const struct binding *b, struct gtp_msg *response)
{
	const struct pdn_ipv4_conf *conf = &b->pdn->conf->ipv4;

	response->paa =
		(struct gtp_paa){ .ipv4 = b->ipv4, .prefix = b->hnp, .prefix_len = b->hnp_len };
	if (b->hnp_len)
		response->paa.families |= PDN_IPV6;
	if (b->ipv4)
		response->paa.families |= PDN_IPV4;
	if (b->ipv4 && b->gtp.terms->names_router) {
		response->ipv4_router = conf->router;
		response->ipv4_subnet_len = conf->family.pool.len;
	}
}

static void add_default_bearer(struct lma *lma, const struct binding *b, struct gtp_msg *response)
{
	struct gtp_bearer *bearer = gtp_add_bearer(response);

	bearer->has.ebi = true;
	bearer->ebi = b->gtp.ebi;
	bearer->cause = GTP_ACCEPTED;
	bearer->has.charging_id = true;
	bearer->charging_id = ++lma->gtp.charging_id;
	bearer->fteids[b->gtp.terms->ours_in_session_response] =
		our_fteid(lma, b, TEID_DEFAULT_BEARER);
}

static void accept_session(struct lma *lma, const struct gtp_request *request,
			   const struct plan *plan, const struct binding *b)
{
	const struct gtp_msg *msg = &request->msg;
	struct pco_request options = options_of(msg);
	struct host_params params = binding_params(b);
	uint8_t buffer[PCO_MAX];
	struct wr pco = WR_OF(buffer);
	struct gtp_msg response;

	gtp_init(&response, GTP_CREATE_SESSION_RESPONSE);
	response.teid = b->gtp.control_teid;
	response.pgw = our_fteid(lma, b, TEID_CONTROL);
	response.has.apn_restriction = b->pdn->conf->apn_restriction != 0;
	response.apn_restriction = b->pdn->conf->apn_restriction;
	add_addresses(b, &response);
	add_default_bearer(lma, b, &response);
	if (response.paa.families == msg->paa.families)
		response.cause = GTP_ACCEPTED;
	else if (plan->is_single_address)
		response.cause = GTP_NEW_TYPE_SINGLE_ADDRESS;
	else
		response.cause = GTP_NEW_TYPE_PREFERRED;

	pco_write_answer(&pco, &options, &params, b->ipv4);
	if (msg->apco.at)
		response.apco = wr_written(&pco);
	else if (msg->pco.at)
		response.pco = wr_written(&pco);
	lma->counters[LMA_gtp_sessions_created]++;
	log_debug("%s has a session at %s", b->name, ipaddr_text(&b->peer->path.remote).s);
	respond(lma, request, &response);
}

/* Gives the binding that the new session is to use, with nothing of an earlier one but addresses.
 */
static struct gtp_refusal make_room(struct lma *lma, const struct gtp_request *request,
				    const struct plan *plan, struct binding **out)
{
	struct binding *b = binding_find(lma, request->subject, 0);

	if (!b && is_handover(&request->msg))
		return refused(GTP_CONTEXT_NOT_FOUND);
	if (!b)
		b = binding_new(lma, request->subject);
	if (!b)
		return refused(GTP_NO_RESOURCES);
	if (b->state == BINDING_LIVE)
		end_former_session(lma, &request->msg, plan, b);
	*out = b;
	return NOT_REFUSED;
}

void handle_create_session(struct lma *lma, const struct gtp_request *request, bool has_waited)
{
	struct plan plan = { 0 };
	struct gtp_refusal refusal = check_request(lma, request, &plan);
	struct binding *b = NULL;

	if (!refusal.cause)
		refusal = make_room(lma, request, &plan, &b);
	if (!b) {
		respond_with_refusal(lma, request, refusal);
		return;
	}
	if (!has_waited && must_wait(lma, request, &plan, b))
		return;
	refusal = allocate(lma, &request->msg.paa, b, plan.families);
	if (!refusal.cause)
		refusal = establish(lma, &request->msg, &plan, b);
	if (refusal.cause) {
		respond_with_refusal(lma, request, refusal);
		binding_free(lma, b);
		return;
	}
	accept_session(lma, request, &plan, b);
}

void handle_delete_session(struct lma *lma, const struct gtp_request *request)
{
	uint8_t linked_ebi = request->msg.linked_ebi;
	struct binding *b = request->session;
	struct gtp_msg response;

	if (b && !linked_ebi) {
		respond_with_refusal(lma, request,
				     refused_for(GTP_CONDITIONAL_IE_MISSING, GTP_IE_EBI, 0));
		return;
	}
	if (!b || linked_ebi != b->gtp.ebi) {
		respond_with_refusal(lma, request, refused(GTP_CONTEXT_NOT_FOUND));
		return;
	}
	gtp_init(&response, GTP_DELETE_SESSION_RESPONSE);
	response.teid = b->gtp.control_teid;
	response.cause = GTP_ACCEPTED;
	lma->counters[LMA_gtp_sessions_deleted]++;
	respond(lma, request, &response);
	binding_free(lma, b);
}
