/*
 * GTP-U's Error Indications, by which one end says that it has no such tunnel (TS 23.007 21). With
 * some PDN-GWs they are the only sign of a restart, or of the session's move to another TWAG.
 */
#include "mag/anchor/gtp/private.h"

/* Two beacon intervals, for a dozing station. */
#define PROBE_WAIT_MS 200
/* A user plane that refuses every session must not keep the control plane busy. */
#define BACKOFF_DOUBLINGS_MAX 5
#define LOSSES_FORGOTTEN_AFTER_S 120

bool gtp_owns_teid(const struct mag *mag, uint32_t teid)
{
	unsigned use = 0;
	const struct connection *c = connection_by_teid(mag, teid, &use);
	const struct bearer_set *set;

	if (!c || c->state == STATE_FAILED)
		return false;
	set = session_of(c)->bearers;
	if (use == TEID_DEFAULT_BEARER)
		return true;
	return set && use <= ARRAY_SIZE(set->at) && set->at[use - 1].ebi;
}

static uint32_t seconds_since_loss(const struct mag *mag, const struct gtp_session *session)
{
	return mag_wall_s(mag) - session->lost_s;
}

static bool is_backing_off(const struct mag *mag, const struct gtp_session *session)
{
	return session->losses > 1 &&
	       seconds_since_loss(mag, session) < 1U << (session->losses - 1);
}

static void note_loss(const struct mag *mag, struct gtp_session *session)
{
	if (seconds_since_loss(mag, session) > LOSSES_FORGOTTEN_AFTER_S)
		session->losses = 0;
	if (session->losses <= BACKOFF_DOUBLINGS_MAX)
		session->losses++;
	session->lost_s = mag_wall_s(mag);
}

static void recreate_lost(struct mag *mag, const struct connection *c)
{
	struct fsm_event remark = {
		.type = ON_REMARK,
		.report_as = EVENT_CHANGED,
		.reason = BECAUSE(session_lost),
	};

	gtp_count(mag, CTR_gtp_sessions_lost);
	note_loss(mag, session_of(c));
	connection_post(mag, c, remark);
	/* The station may have been at another TWAG meanwhile. */
	session_recreate(mag, c, true);
}

/* The station's next frame starts a new connection. */
static void end_lost(struct mag *mag, const struct connection *c)
{
	session_forget(mag, c);
	connection_gone(mag, c, BECAUSE(session_lost));
}

static void on_probe_over(void *context, struct timer *timer)
{
	struct request *request = CONTAINER_OF(timer, struct request, timer);
	const struct connection *c = request->connection;

	if (c->station->times_heard != request->create.times_heard)
		recreate_lost(context, c);
	else if (request->create.ends_if_silent)
		end_lost(context, c);
	else
		request_free(context, request);
}

/*
 * If the station has just roamed, a new session would take it back from its new gateway. So it is
 * asked first. One that does not answer keeps its connection, and its next packet brings us here
 * again. So does the next packet of one that the gateway's recovery_rate has no room for. After a
 * check there may be no such Error Indication, so then a silent station's connection ends.
 */
static void default_bearer_lost(struct mag *mag, const struct connection *c, bool ends_if_silent)
{
	struct request *request;

	if (session_of(c)->request || is_backing_off(mag, session_of(c)) ||
	    !gateway_may_recover_one(mag, c->gateway))
		return;
	request = session_request(mag, c);
	if (!request)
		return;
	request->create.times_heard = c->station->times_heard;
	request->create.ends_if_silent = ends_if_silent;
	if (station_probe(mag, c->station))
		timer_set(&mag->timers, &request->timer, mag->now.ms + PROBE_WAIT_MS,
			  on_probe_over);
	else if (ends_if_silent)
		end_lost(mag, c);
	else
		recreate_lost(mag, c);
}

void session_found_lost(struct mag *mag, const struct connection *c)
{
	session_of(c)->is_known_lost = true;
	default_bearer_lost(mag, c, true);
}

/*
 * Its uplink takes the default bearer from now on. Open5GS also reports a bearer that it still has,
 * when its filters miss a packet such as a later fragment. It goes on sending on that bearer.
 */
static void dedicated_bearer_lost(struct mag *mag, const struct bearer *bearer)
{
	const struct connection *c = bearer->connection;
	struct fsm_event changed = { .type = ON_BEARERS_CHANGED,
				     .reason = BECAUSE(bearer_deleted) };
	struct bearer_set draft;
	struct bearer *lost;

	bearers_draft(c, &draft);
	lost = bearers_find(&draft, bearer->ebi);
	if (form_of(c->gateway)->may_be_open5gs) {
		lost->tx_teid = c->grant.tx_key;
		changed.reason = BECAUSE(session_lost);
		changed.reason.detail = "a dedicated bearer's uplink now takes the default bearer";
	} else {
		*lost = (struct bearer){ 0 };
	}
	if (bearers_commit(mag, c, &draft))
		connection_post(mag, c, changed);
}

static bool is_bound_to(const struct connection *c, uint16_t peer)
{
	return c->state == STATE_BOUND && connection_peer(c) == peer;
}

/* False if the TEID is no bearer's. */
static bool handle_loss(struct mag *mag, uint16_t peer, uint32_t tx_teid)
{
	const struct gtp *gtp = gtp_of(mag);

	TABLE_FOREACH(node, &gtp->sessions, number_as_key(&tx_teid)) {
		const struct connection *c =
			CONNECTION_OF(node, struct gtp_session, by_teid, anchor_area);

		if (c->grant.tx_key == tx_teid && is_bound_to(c, peer)) {
			default_bearer_lost(mag, c, false);
			return true;
		}
	}
	TABLE_FOREACH(node, &gtp->bearers, number_as_key(&tx_teid)) {
		const struct bearer *bearer = CONTAINER_OF(node, struct bearer, by_teid);

		if (bearer->tx_teid == tx_teid && is_bound_to(bearer->connection, peer)) {
			dedicated_bearer_lost(mag, bearer);
			return true;
		}
	}
	return false;
}

void gtp_tunnel_lost(struct mag *mag, uint16_t peer, uint32_t tx_teid)
{
	mag->subject = (struct mac){ 0 };
	if (!handle_loss(mag, peer, tx_teid))
		gtp_drop(mag, CTR_drop_gtp_unmatched, "an Error Indication for no bearer");
	sessions_settle(mag);
}
