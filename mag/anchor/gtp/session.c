/*
 * A session's life. On S2a a TWAG can only create a session and delete it. So whenever one has to
 * change, it is created again, and the PDN-GW replaces the old one (TS 29.274 7.2.1).
 */
#include <assert.h>

#include "mag/anchor/gtp/private.h"

#define NO_ANSWER_HOLD_OFF_S 1

/* What the PDN-GW has */

void session_forget(struct mag *mag, const struct connection *c)
{
	struct gtp_session *session = session_of(c);

	if (!session->is_established)
		return;
	session->is_established = false;
	table_remove(&gtp_of(mag)->sessions, &session->by_teid);
	path_release(c->gateway, session->path);
	bearers_clear(mag, c);
}

void session_establish(struct mag *mag, const struct connection *c, uint8_t path,
		       uint32_t control_teid, uint32_t tx_teid)
{
	const struct gtp_peer *peer = gtp_peer_of(c->gateway);
	struct gtp_session *session = session_of(c);

	session_forget(mag, c);
	session->is_established = true;
	session->is_known_lost = false;
	session->control_teid = control_teid;
	session->path = path;
	session->path_epoch = peer->paths[path].epoch;
	session->source_epoch = peer->source_epoch;
	table_insert(&gtp_of(mag)->sessions, &session->by_teid, number_as_key(&tx_teid));
}

static bool exists_at_core(const struct connection *c)
{
	const struct gtp_session *session = session_of(c);

	return session->is_established &&
	       session->path_epoch == gtp_peer_of(c->gateway)->paths[session->path].epoch;
}

bool session_is_stale(const struct connection *c)
{
	return !exists_at_core(c) ||
	       session_of(c)->source_epoch != gtp_peer_of(c->gateway)->source_epoch;
}

/* Creating */

bool session_is_being_created(const struct connection *c)
{
	const struct request *request = session_of(c)->request;

	return request && request->kind == REQUEST_CREATE && request->stage != STAGE_PREPARED;
}

bool session_creation_is_on_its_way(const struct connection *c)
{
	return session_is_being_created(c) && session_of(c)->request->stage == STAGE_SENT;
}

uint64_t imsi_as_number(const struct imsi *imsi)
{
	uint64_t number = 1; /* which keeps the zeros in front */

	for (const char *digit = imsi->s; *digit; digit++)
		number = number * 10 + (uint64_t)(*digit - '0');
	return number;
}

bool session_has_other_imsi(const struct connection *c)
{
	struct imsi imsi;

	if (!session_of(c)->is_established)
		return false;
	imsi = station_imsi(c->station);
	/* A station that is nowhere has no listing to look in. */
	if (!imsi.s[0] && !c->station->access)
		return false;
	return imsi_as_number(&imsi) != session_of(c)->imsi;
}

/* So that a late message about the session that this one replaces is not taken for its own. */
static uint8_t next_control_use(uint8_t use)
{
	return teid_use_is_control(use + 1U) ? use + 1 : TEID_CONTROL_FIRST;
}

struct request *session_request(struct mag *mag, const struct connection *c)
{
	struct request *request = session_of(c)->request;

	return request ? request : request_new(mag, c->gateway, REQUEST_CREATE, c);
}

/* Adds those of the grant to the addresses that the request names already. */
static void name_granted_addresses(const struct connection *c, struct request *request)
{
	if (!request->create.ipv4)
		request->create.ipv4 = c->grant.ipv4 ? c->grant.ipv4 : session_of(c)->ipv4;
	if (ip6_is_zero(&request->create.prefix) && c->grant.prefix_len)
		request->create.prefix = c->grant.prefix;
}

/* The cause is none if it can be sent. */
static struct reason complete_request(struct mag *mag, const struct connection *c,
				      struct request *request)
{
	struct gtp_session *session = session_of(c);

	request->create.imsi = station_imsi(c->station);
	if (!request->create.imsi.s[0])
		return BECAUSE(no_imsi);
	/* The new session would not replace the old, which ending the connection deletes. */
	if (session_has_other_imsi(c))
		return BECAUSE(user_changed);
	if (!session->ebi)
		session->ebi = ebi_for_default_bearer(mag, c);
	if (!session->ebi)
		return (struct reason){ .cause = WHY_no_datapath,
					.detail = "the station has 11 bearers already" };
	mag_use_teid_secret(mag, mag->teid_secret);
	request->ebi = session->ebi;
	request->mac = c->station->mac;
	request->create.control_use = next_control_use(session->control_use);
	request->own_teid = connection_teid(mag, c, request->create.control_use);
	request->deadline_ms = mag->now.ms + c->gateway->conf->attach_timeout_s * 1000ULL;
	return BECAUSE(none);
}

static void begin_creation(struct mag *mag, const struct connection *c, bool is_handover)
{
	struct request *request = session_request(mag, c);
	struct reason obstacle = { .cause = WHY_no_datapath, .detail = "out of memory" };
	uint32_t hold_off_s = LOCAL_FAILURE_HOLD_OFF_S;

	if (request)
		obstacle = complete_request(mag, c, request);
	/* That lack does not pass by itself, and the station is disconnected at each attempt. */
	if (obstacle.cause == WHY_no_imsi)
		hold_off_s = c->gateway->conf->retry_after_s;
	if (obstacle.cause != WHY_none) {
		connection_refuse(mag, c, obstacle, hold_off_s);
		return;
	}
	request->create.is_handover = is_handover && form_of(c->gateway)->may_hand_over;
	if (!c->has_foreign_grant) /* Another PDN-GW has other pools. */
		name_granted_addresses(c, request);
	request_submit(mag, request);
}

void session_begin(struct mag *mag, const struct connection *c, enum registration why)
{
	/* A PDN-GW that has restarted, or has taken over from another, has nothing to hand over. */
	bool is_handover = c->state != STATE_BOUND && c->attach_type != ATTACH_INITIAL;

	if (why == REGISTER_FIRST && !session_of(c)->request)
		session_of(c)->may_claim = claimable_families(c);
	gtp_source_review(mag, c->gateway, why == REGISTER_AGAIN ? 0 : 1);
	begin_creation(mag, c, is_handover);
	paths_watch(mag, c->gateway);
}

void session_recreate(struct mag *mag, const struct connection *c, bool is_handover)
{
	assert(c->state == STATE_BOUND);
	begin_creation(mag, c, is_handover);
}

static bool recreate_if_stale(struct mag *mag, const struct sweep *sweep,
			      const struct station *station)
{
	CONNECTIONS_FOREACH(c, station) {
		if (c->gateway != sweep->gateway || c->state != STATE_BOUND ||
		    session_is_being_created(c) || !session_is_stale(c))
			continue;
		if (!gateway_may_recover_one(mag, c->gateway))
			return false;
		/* To the PDN-GW, a new address of ours is another TWAG. */
		session_recreate(mag, c, exists_at_core(c));
	}
	return true;
}

void sessions_recreate_stale(struct mag *mag, const struct gateway *gateway)
{
	sweep_start(mag, (struct sweep){ .visit = recreate_if_stale, .gateway = gateway });
}

void session_unanswered(struct mag *mag, const struct connection *c)
{
	struct request *request = session_of(c)->request;
	const struct gateway *other = NULL;

	if (c->state == STATE_DEREGISTERING) {
		connection_gone(mag, c, c->reason);
		return;
	}
	if (mag->now.ms >= request->deadline_ms) {
		connection_refuse(mag, c, BECAUSE(no_answer), NO_ANSWER_HOLD_OFF_S);
		return;
	}
	if (c->state == STATE_REGISTERING)
		other = gateway_choose(mag, c, c->gateway);
	if (!other || other->down) {
		request_submit(mag, request);
		return;
	}
	connection_post(mag, c, (struct fsm_event){ .type = ON_REDIRECT, .gateway = other });
}

/* Families. The PDN-GW hears nothing of these, since a session keeps its addresses to the end. */

static void add_family(struct mag *mag, const struct connection *c)
{
	struct fsm_event event = { .type = ON_GRANTED, .grant = c->grant };

	if (c->adding == PDN_IPV4 && session_of(c)->ipv4) {
		event.grant.ipv4 = session_of(c)->ipv4;
	} else {
		event.type = ON_ADD_REFUSED;
		event.reason = BECAUSE(not_authorised);
		event.hold_off_s = c->gateway->conf->retry_after_s;
	}
	connection_post(mag, c, event);
}

static void settle_families(struct mag *mag, const struct connection *c)
{
	struct fsm_event released = { .type = ON_FAMILY_RELEASED, .families = c->releasing };

	if (c->releasing)
		connection_post(mag, c, released);
	else if (c->adding && !session_is_being_created(c))
		add_family(mag, c);
}

void session_modify(struct mag *mag, const struct connection *c, enum modification what UNUSED)
{
	settle_families(mag, c);
}

void session_maintain(struct mag *mag, const struct connection *c)
{
	if (session_is_stale(c) && !session_is_being_created(c))
		sessions_recreate_stale(mag, c->gateway);
	settle_families(mag, c);
}

/* Ending */

static bool needs_deleting(const struct connection *c)
{
	return exists_at_core(c) && !session_of(c)->is_known_lost;
}

bool session_is_known_to_core(const struct connection *c)
{
	return needs_deleting(c) || session_creation_is_on_its_way(c);
}

/* `waiter` is the connection, or NULL if that does not wait. Returns whether a request was made. */
static bool delete_at_core(struct mag *mag, const struct connection *c,
			   const struct connection *waiter)
{
	const struct gtp_session *session = session_of(c);
	struct deletion deletion = {
		.gateway = c->gateway,
		.mac = c->station->mac,
		.path = session->path,
		.ebi = session->ebi,
		.control_teid = session->control_teid,
	};
	bool has_begun = false;

	if (needs_deleting(c)) {
		deletion.own_teid = connection_teid(mag, c, session->control_use);
		has_begun = delete_begin(mag, &deletion, waiter);
	}
	session_forget(mag, c);
	return has_begun;
}

void session_deregister(struct mag *mag, const struct connection *c)
{
	/* Only the response can tell the TEID to delete, so accept.c calls this again. */
	if (session_creation_is_on_its_way(c))
		return;
	if (session_of(c)->request)
		request_free(mag, session_of(c)->request);
	/* If the request cannot go out now, the station need not wait for it. */
	if (gtp_peer_of(c->gateway)->paths[session_of(c)->path].is_in_doubt ||
	    !delete_at_core(mag, c, c))
		connection_gone(mag, c, c->reason);
}

/* A session never expires, so one that the PDN-GW may still have is deleted in the background. */
void session_destroy(struct mag *mag, const struct connection *c)
{
	if (session_of(c)->request)
		request_detach(mag, session_of(c)->request);
	delete_at_core(mag, c, NULL);
}
