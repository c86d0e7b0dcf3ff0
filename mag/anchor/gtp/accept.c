/* What follows a Create Session Response: a grant, a corrected request, or a refusal. */
#include "conf/peers.h"
#include "mag/anchor/gtp/private.h"

/* The F-TEID's address, if it is one that we may send to. Otherwise AF_UNSPEC. */
static struct ipaddr usable_address(const struct gateway *gateway, const struct gtp_fteid *fteid)
{
	const struct ipaddr *configured = &gateway->conf->address;
	struct ipaddr address = gtp_fteid_address(fteid, configured->family);
	/* A PDN-GW elsewhere must not be able to turn us on our own host. */
	bool is_on_this_host = ipaddr_equal(&address, &gtp_peer_of(gateway)->source) ||
			       ipaddr_is_loopback(&address);

	if (ipaddr_equal(&address, configured))
		return address;
	if (!address.family || !ipaddr_is_peer(&address) ||
	    (is_on_this_host && !ipaddr_is_loopback(configured)))
		return (struct ipaddr){ 0 };
	return address;
}

/* Making a grant. Each of these returns NULL, or what is wrong with the response. */

static void choose_router4(const struct connection *c, const struct gtp_msg *response,
			   struct grant *grant)
{
	const struct prefix *configured = &c->apn->conf->ipv4.router;
	struct ipaddr own = ipaddr_v4(grant->ipv4);

	if (ip4_is_routable(response->ipv4_router) && response->ipv4_router != grant->ipv4) {
		grant->router4 = response->ipv4_router;
		grant->ipv4_len =
			response->ipv4_subnet_len ? MIN(response->ipv4_subnet_len, 32) : 32;
	} else if (configured->len && configured->addr.v4 != grant->ipv4) {
		grant->router4 = configured->addr.v4;
		grant->ipv4_len = prefix_contains(configured, &own) ? configured->len : 32;
	} else {
		grant->ipv4_len = 32;
		grant->router4 = epc_make_up_router4(grant);
	}
}

static const char *take_addresses(const struct connection *c, const struct gtp_msg *response,
				  struct grant *grant)
{
	const struct gtp_paa *paa = &response->paa;

	/* With the causes 18 and 19, it has fewer families than were asked for. */
	grant->families &= paa->families;
	if (!ip4_is_routable(paa->ipv4))
		grant->families &= ~PDN_IPV4;
	if (!ip6_is_routable(&paa->prefix))
		grant->families &= ~PDN_IPV6;
	if (!grant->families)
		return "its PAA has no address of a family that was asked for";

	grant->ipv4 = 0;
	grant->prefix = in6addr_any;
	grant->prefix_len = 0;
	if (grant->families & PDN_IPV4) {
		grant->ipv4 = paa->ipv4;
		choose_router4(c, response, grant);
	}
	if (grant->families & PDN_IPV6) {
		grant->prefix = paa->prefix;
		grant->prefix_len = GTP_PREFIX_LEN;
	}
	grant->mag_serves_dhcp = true;
	return NULL;
}

/* NULL if the response has no context for the default bearer. */
static const struct gtp_bearer *default_bearer(const struct connection *c,
					       const struct gtp_msg *response)
{
	for (size_t i = 0; i < response->bearer_count; i++)
		if (response->bearers[i].ebi == session_of(c)->ebi)
			return &response->bearers[i];
	return NULL;
}

static const char *take_tunnel(struct mag *mag, const struct connection *c,
			       const struct gtp_bearer *bearer, struct grant *grant)
{
	const struct gtp_fteid *fteid;
	struct ipaddr address;

	if (!bearer || !gtp_cause_accepts(bearer->cause))
		return "it does not accept the default bearer";
	fteid = form_find_pgw_user(GTP_CREATE_SESSION_RESPONSE, bearer);
	if (!fteid)
		return "its Bearer Context has no F-TEID for the user plane";
	address = usable_address(c->gateway, fteid);
	if (!address.family)
		return "its user plane has no usable address of the gateway's family";
	grant->encap = DP_GTP;
	grant->tx_key = fteid->teid;
	grant->charging_id = bearer->charging_id;
	return user_plane_choose(mag, c->gateway, &address, grant);
}

static const char *make_grant(struct mag *mag, const struct connection *c,
			      const struct gtp_signal *signal, struct grant *grant)
{
	const struct gtp_msg *response = &signal->msg;
	const char *wrong = signal->parsed.fault;

	if (!wrong)
		wrong = take_addresses(c, response, grant);
	if (!wrong)
		wrong = take_tunnel(mag, c, default_bearer(c, response), grant);
	if (response->has.apn_restriction)
		grant->apn_restriction = response->apn_restriction;
	return wrong;
}

/* The response has the AMBR and the QoS only if the PDN-GW's policy has changed them. */
static void take_terms(const struct connection *c, const struct gtp_msg *response,
		       const struct grant *grant)
{
	const struct gateway_gtp_conf *asked = &c->gateway->conf->gtp;
	const struct gtp_bearer *bearer = default_bearer(c, response);
	struct gtp_session *session = session_of(c);

	session->ipv4 = grant->ipv4;
	session->qci = bearer->has.qos ? bearer->qos.qci : (uint8_t)asked->qci;
	session->ambr = response->has.ambr ? response->ambr : (struct gtp_ambr){ 0 };
}

/* Acceptance */

static void refuse_as_unusable(struct mag *mag, const struct connection *c, const char *fault)
{
	struct reason reason = { .cause = WHY_bad_response, .detail = fault };

	gtp_count(mag, CTR_gtp_sessions_rejected);
	gtp_note_fault(mag, c->gateway, fault);
	connection_refuse(mag, c, reason, c->gateway->conf->retry_after_s);
}

/* Where later requests go. If `*fault` is set, that is only good for deleting the session. */
static uint8_t take_control_path(const struct gateway *gateway, const struct gtp_msg *response,
				 const char **fault)
{
	struct ipaddr address = usable_address(gateway, &response->pgw);
	int path = address.family ? path_take(gateway, &address) : -1;

	if (path >= 0)
		return (uint8_t)path;
	if (address.family)
		*fault = "the gateway has named more than 15 other control plane addresses";
	else
		*fault = "its control plane has no usable address of the gateway's family";
	return (uint8_t)path_take(gateway, &gateway->conf->address);
}

static void accept_session(struct mag *mag, struct request *request,
			   const struct gtp_signal *signal)
{
	const struct connection *c = request->connection;
	const struct gtp_msg *response = &signal->msg;
	struct fsm_event granted = {
		.type = ON_GRANTED,
		.families = request->create.claimed,
		.grant = c->grant,
	};
	uint8_t source_epoch = request->source_epoch;
	const char *fault = NULL;
	uint8_t path = take_control_path(c->gateway, response, &fault);

	session_of(c)->control_use = request->create.control_use;
	session_of(c)->imsi = imsi_as_number(&request->create.imsi);
	request_free(mag, request);
	if (!fault && c->state != STATE_DEREGISTERING)
		fault = make_grant(mag, c, signal, &granted.grant);
	/* Even a session that we cannot use exists, and has to be deleted. */
	session_establish(mag, c, path, response->pgw.teid, granted.grant.tx_key);
	session_of(c)->source_epoch = source_epoch;
	if (c->state == STATE_DEREGISTERING) {
		session_deregister(mag, c);
		return;
	}
	if (fault) {
		refuse_as_unusable(mag, c, fault);
		return;
	}

	gtp_count(mag, CTR_gtp_sessions_accepted);
	gtp_source_keep(mag, c->gateway, &gtp_peer_of(c->gateway)->source);
	take_terms(c, response, &granted.grant);
	if (response->apco.at || response->pco.at)
		epc_take_pco(mag, c, response->apco.at ? response->apco : response->pco);
	connection_post(mag, c, granted);
}

/* Nobody wants the session any more, unless its connection has asked this gateway again. */
static void delete_unwanted(struct mag *mag, const struct request *request,
			    const struct gtp_msg *response)
{
	unsigned use = 0;
	const struct connection *c = connection_by_teid(mag, request->own_teid, &use);
	const char *ignored = NULL;
	struct deletion deletion = {
		.gateway = request->gateway,
		.mac = request->mac,
		.ebi = request->ebi,
		.own_teid = request->own_teid,
		.control_teid = response->pgw.teid,
	};

	if (c && teid_use_is_control(use) && c->gateway == request->gateway &&
	    connection_is_live(c))
		return;
	deletion.path = take_control_path(request->gateway, response, &ignored);
	delete_begin(mag, &deletion, NULL);
	path_release(request->gateway, deletion.path);
}

/* Rejection */

/* No cause says that the PAA is the trouble, but these can. */
static bool may_be_about_address(uint8_t cause)
{
	return cause == GTP_IE_INCORRECT || cause == GTP_POOL_EMPTY ||
	       cause == GTP_SERVICE_DENIED || cause == GTP_REJECTED;
}

/* Takes something out of the request that the PDN-GW may have minded, and says if it could. */
static bool correct(struct request *request, uint8_t cause)
{
	const struct grant *grant = &request->connection->grant;
	bool names_address = request->create.ipv4 || !ip6_is_zero(&request->create.prefix);

	/* We cannot know whether a station with addresses has them from this PDN-GW. */
	if (request->create.is_handover && cause == GTP_CONTEXT_NOT_FOUND) {
		request->create.is_handover = false;
		return true;
	}
	if (!names_address || !may_be_about_address(cause))
		return false;
	if (request->create.names_claim) {
		request->create.names_claim = false;
		request->create.ipv4 = grant->ipv4;
		request->create.prefix = grant->prefix;
	} else {
		request->create.ipv4 = 0;
		request->create.prefix = in6addr_any;
	}
	return true;
}

static void reject_session(struct mag *mag, struct request *request,
			   const struct gtp_signal *signal)
{
	const struct connection *c = request->connection;
	const struct gtp_msg *response = &signal->msg;
	bool is_rejection = response->cause >= GTP_CONTEXT_NOT_FOUND;
	uint32_t hold_off_s = c->gateway->conf->retry_after_s;

	if (c->state != STATE_DEREGISTERING && correct(request, response->cause)) {
		request_submit(mag, request);
		return;
	}
	request_free(mag, request);
	if (c->state == STATE_DEREGISTERING) {
		session_deregister(mag, c);
	} else if (is_rejection) {
		if (response->has.backoff && response->backoff_s)
			hold_off_s = response->backoff_s;
		gtp_count(mag, CTR_gtp_sessions_rejected);
		connection_refuse(mag, c, gtp_reason(WHY_rejected, response->cause), hold_off_s);
	} else if (signal->parsed.fault) {
		refuse_as_unusable(mag, c, signal->parsed.fault);
	} else {
		refuse_as_unusable(mag, c,
				   "it does not accept with an F-TEID for the control plane");
	}
}

void create_handle_response(struct mag *mag, struct request *request,
			    const struct gtp_signal *signal)
{
	bool has_made_session = gtp_cause_accepts(signal->msg.cause) && signal->msg.pgw.is_present;

	if (!request->connection) {
		if (has_made_session)
			delete_unwanted(mag, request, &signal->msg);
		request_free(mag, request);
	} else if (has_made_session) {
		accept_session(mag, request, signal);
	} else {
		reject_session(mag, request, signal);
	}
}
