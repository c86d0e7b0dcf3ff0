/* Obeys the PDN-GW's Create, Update and Delete Bearer Requests (TS 29.274 7.2.3, 7.2.15, 7.2.9). */
#include "mag/anchor/gtp/private.h"

#define NO_ELEMENT ((struct gtp_element_id){ 0 })
#define S2A_PGW_USER_INSTANCE 5

/* One request's handling. Nothing changes until conclude(). */
struct change {
	struct mag *mag;
	const struct connection *c;
	const struct gtp_signal *request;
	struct bearer_set draft;
	struct gtp_msg response;
};

static struct gtp_bearer *add_result(struct change *change, uint8_t ebi)
{
	struct gtp_bearer *result = gtp_add_bearer(&change->response);

	result->has.ebi = true;
	result->ebi = ebi;
	return result;
}

static uint8_t overall_cause(const struct gtp_msg *response)
{
	size_t accepted = 0;

	for (size_t i = 0; i < response->bearer_count; i++)
		if (response->bearers[i].cause == GTP_ACCEPTED)
			accepted++;
	if (accepted == response->bearer_count)
		return GTP_ACCEPTED;
	return accepted > 0 ? GTP_ACCEPTED_IN_PART : response->bearers[0].cause;
}

/* Puts the draft in force, and answers. */
static void conclude(struct change *change, struct reason reason)
{
	struct gtp_msg *response = &change->response;
	struct fsm_event changed = { .type = ON_BEARERS_CHANGED, .reason = reason };

	if (!bearers_commit(change->mag, change->c, &change->draft))
		for (size_t i = 0; i < response->bearer_count; i++)
			response->bearers[i].cause = GTP_NO_RESOURCES;
	response->cause = overall_cause(response);
	gtp_respond(change->mag, change->request, response);
	if (gtp_cause_accepts(response->cause))
		connection_post(change->mag, change->c, changed);
}

static void refuse(const struct change *change, uint8_t cause, struct gtp_element_id offending)
{
	gtp_refuse(change->mag, change->request, change->response.teid, cause, offending);
}

/* Create Bearer */

/* Returns the cause. On acceptance, `*added` is the new bearer. */
static uint8_t add_bearer(struct change *change, const struct gtp_bearer *asked,
			  const struct gtp_fteid *pgw, struct bearer **added)
{
	struct ipaddr user_plane = connection_user_plane(change->mag, change->c);
	struct ipaddr address = gtp_fteid_address(pgw, user_plane.family);
	uint8_t ebi = ebi_for_dedicated_bearer(change->c, &change->draft);
	struct bearer *bearer = bearers_find(&change->draft, 0);
	uint8_t cause;

	/* A flow has one peer, so all of its bearers must end there. */
	if (!ipaddr_equal(&address, &user_plane))
		return GTP_SERVICE_NOT_SUPPORTED;
	if (!ebi || !bearer)
		return GTP_NO_RESOURCES;
	cause = bearer_apply_tft(&change->draft, bearer, asked->tft);
	if (cause)
		return cause;
	bearer->ebi = ebi;
	bearer->qci = asked->qos.qci;
	bearer->tx_teid = pgw->teid;
	*added = bearer;
	return GTP_ACCEPTED;
}

static void create_bearer(struct change *change, const struct gtp_bearer *asked)
{
	const struct gtp_fteid *pgw = form_find_pgw_user(GTP_CREATE_BEARER_REQUEST, asked);
	const struct gateway *gateway = change->c->gateway;
	const struct form *form = form_of(gateway);
	struct gtp_bearer *result = add_result(change, 0);
	struct gtp_fteid own = { 0 };
	struct bearer *bearer = NULL;

	result->cause = add_bearer(change, asked, pgw, &bearer);
	if (bearer) {
		uint32_t teid = connection_teid(change->mag, change->c,
						bearer_teid_use(&change->draft, bearer));

		result->ebi = bearer->ebi;
		own = gtp_fteid_of(form->user, teid, &gtp_peer_of(gateway)->source);
	}
	/* The PDN-GW knows by its own F-TEID which bearer a result is for. */
	for (size_t i = 0; i < ARRAY_SIZE(form->bearer_instances); i++) {
		const struct instance_pair *instances = &form->bearer_instances[i];

		if (instances->own == NO_INSTANCE)
			continue;
		result->fteids[instances->own] = own;
		result->fteids[instances->pgw] = *pgw;
	}
}

static void create_bearers(struct change *change)
{
	const struct gtp_msg *request = &change->request->msg;
	struct gtp_element_id fteid = { .type = GTP_IE_FTEID, .instance = S2A_PGW_USER_INSTANCE };

	if (request->linked_ebi != session_of(change->c)->ebi) {
		refuse(change, GTP_CONTEXT_NOT_FOUND, NO_ELEMENT);
		return;
	}
	for (size_t i = 0; i < request->bearer_count; i++) {
		if (!form_find_pgw_user(GTP_CREATE_BEARER_REQUEST, &request->bearers[i])) {
			refuse(change, GTP_CONDITIONAL_IE_MISSING, fteid);
			return;
		}
	}
	for (size_t i = 0; i < request->bearer_count; i++)
		create_bearer(change, &request->bearers[i]);
	conclude(change, BECAUSE(bearer_added));
}

/* Update Bearer */

/* NULL if the session has no such dedicated bearer. */
static struct bearer *find_dedicated(struct change *change, uint8_t ebi)
{
	return ebi ? bearers_find(&change->draft, ebi) : NULL;
}

static uint8_t update_bearer(struct change *change, const struct gtp_bearer *asked)
{
	struct gtp_session *session = session_of(change->c);
	struct bearer *bearer = find_dedicated(change, asked->ebi);
	uint8_t cause = 0;

	/* The default bearer takes whatever no other does, so a template for it is not kept. */
	if (asked->ebi == session->ebi) {
		if (asked->tft.at)
			cause = tft_apply_to_default(&(struct tft){ 0 }, asked->tft);
		if (cause)
			return cause;
		if (asked->has.qos)
			session->qci = asked->qos.qci;
		return GTP_ACCEPTED;
	}
	if (!bearer)
		return GTP_CONTEXT_NOT_FOUND;
	if (asked->tft.at)
		cause = bearer_apply_tft(&change->draft, bearer, asked->tft);
	if (cause)
		return cause;
	if (asked->has.qos)
		bearer->qci = asked->qos.qci;
	return GTP_ACCEPTED;
}

static void update_bearers(struct change *change)
{
	const struct gtp_msg *request = &change->request->msg;

	for (size_t i = 0; i < request->bearer_count; i++) {
		const struct gtp_bearer *asked = &request->bearers[i];

		add_result(change, asked->ebi)->cause = update_bearer(change, asked);
	}
	if (gtp_cause_accepts(overall_cause(&change->response)))
		session_of(change->c)->ambr = request->ambr;
	conclude(change, BECAUSE(bearer_updated));
}

/* Delete Bearer */

static enum cause cause_of_deletion(uint8_t gtp_cause)
{
	switch (gtp_cause) {
	case GTP_MOVED_TO_WLAN:
	case GTP_MOVED_TO_3GPP:
		return WHY_handed_over;
	case GTP_REACTIVATION_REQUESTED:
	case GTP_PDN_INACTIVE:
		return WHY_deactivated;
	default:
		return WHY_revoked;
	}
}

/* The default bearer takes the whole session with it. */
static void delete_default_bearer(struct change *change)
{
	const struct gtp_msg *request = &change->request->msg;
	const struct connection *c = change->c;

	if (request->linked_ebi != session_of(c)->ebi) {
		refuse(change, GTP_CONTEXT_NOT_FOUND, NO_ELEMENT);
		return;
	}
	change->response.cause = GTP_ACCEPTED;
	change->response.linked_ebi = request->linked_ebi;
	gtp_respond(change->mag, change->request, &change->response);
	session_forget(change->mag, c);
	/* Otherwise the PDN-GW is clearing away the session that we are replacing. */
	if (!session_creation_is_on_its_way(c))
		connection_gone(change->mag, c,
				gtp_reason(cause_of_deletion(request->cause), request->cause));
}

static void delete_dedicated_bearers(struct change *change)
{
	const struct gtp_msg *request = &change->request->msg;

	if (request->ebi_count == 0) {
		refuse(change, GTP_CONDITIONAL_IE_MISSING,
		       (struct gtp_element_id){ .type = GTP_IE_EBI });
		return;
	}
	for (size_t i = 0; i < request->ebi_count; i++) {
		struct bearer *bearer = find_dedicated(change, request->ebis[i]);
		struct gtp_bearer *result = add_result(change, request->ebis[i]);

		result->cause = bearer ? GTP_ACCEPTED : GTP_CONTEXT_NOT_FOUND;
		if (bearer)
			*bearer = (struct bearer){ 0 };
	}
	conclude(change, BECAUSE(bearer_deleted));
}

/* Which session a request is about */

/* NULL unless the TEID is one that a connection of the sender's has for the control plane. */
static const struct connection *find_connection(const struct mag *mag,
						const struct gtp_signal *signal, unsigned *use)
{
	const struct connection *c = connection_by_teid(mag, signal->msg.teid, use);

	if (!c || !teid_use_is_control(*use) || path_find(c->gateway, &signal->from->remote) < 0)
		return NULL;
	return c;
}

static bool deletes_session(const struct gtp_msg *request)
{
	return request->type == GTP_DELETE_BEARER_REQUEST && request->linked_ebi;
}

/* It has overtaken the Create Session Response. The PDN-GW repeats it. */
static bool is_early(const struct connection *c, unsigned use)
{
	return session_is_being_created(c) && session_of(c)->request->create.control_use == use;
}

static void obey(struct mag *mag, const struct connection *c, const struct gtp_signal *signal)
{
	struct change change = { .mag = mag, .c = c, .request = signal };

	bearers_draft(c, &change.draft);
	gtp_init(&change.response, signal->msg.type + 1);
	change.response.teid = session_of(c)->control_teid;
	create_add_place(c, &change.response);
	if (signal->msg.type == GTP_CREATE_BEARER_REQUEST)
		create_bearers(&change);
	else if (signal->msg.type == GTP_UPDATE_BEARER_REQUEST)
		update_bearers(&change);
	else if (deletes_session(&signal->msg))
		delete_default_bearer(&change);
	else
		delete_dedicated_bearers(&change);
}

void bearer_request_handle(struct mag *mag, const struct gtp_signal *signal)
{
	unsigned use = 0;
	const struct connection *c = find_connection(mag, signal, &use);
	const struct gtp_parsed *parsed = &signal->parsed;
	bool has_session = c && session_of(c)->is_established && session_of(c)->control_use == use;

	gtp_count(mag, CTR_gtp_bearer_requests);
	if (c)
		gtp_is_about(mag, signal, c->station->mac);
	if (parsed->fault) {
		gtp_note_fault(mag, signal->gateway, parsed->fault);
		gtp_refuse(mag, signal, has_session ? session_of(c)->control_teid : 0,
			   parsed->cause, parsed->offending);
	} else if (c && is_early(c, use)) {
		gtp_drop(mag, CTR_drop_gtp_early, NULL);
	} else if (has_session) {
		obey(mag, c, signal);
	} else {
		gtp_refuse(mag, signal, 0, GTP_CONTEXT_NOT_FOUND, NO_ELEMENT);
	}
}
