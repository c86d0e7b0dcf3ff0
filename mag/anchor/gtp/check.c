/*
 * Asks whether the PDN-GW still has a session. Open5GS shows no restart in its Echo Response, and
 * does not tell a gateway that another has replaced its session. Its UPF even goes on taking that
 * session's uplink, so a station that came back would get no downlink, and we no Error Indication.
 * A Modify Bearer Request that modifies nothing brings out the truth.
 */
#include "mag/anchor/gtp/private.h"

/* Of a round over all sessions, so that it leaves the PDN-GW time for attaches. */
#define CHECKS_AT_ONCE 16

void check_begin(struct mag *mag, const struct connection *c)
{
	const struct gtp_session *session = session_of(c);
	struct request *request;

	if (!form_of(c->gateway)->may_be_open5gs || c->gateway->down || session->request ||
	    session_is_stale(c))
		return;
	request = request_new(mag, c->gateway, REQUEST_CHECK, NULL);
	if (!request)
		return;
	gtp_peer_of(c->gateway)->paths[session->path].users++;
	request->path = session->path;
	request->mac = c->station->mac;
	request->own_teid = connection_teid(mag, c, session->control_use);
	request->check.control_teid = session->control_teid;
	request_submit(mag, request);
}

static bool check_station(struct mag *mag, const struct sweep *sweep, const struct station *station)
{
	const struct gtp_peer *peer = gtp_peer_of(sweep->gateway);

	if (peer->in_window[REQUEST_CHECK] >= CHECKS_AT_ONCE || !TAILQ_EMPTY(&peer->checks))
		return false;
	CONNECTIONS_FOREACH(c, station)
		if (sweep_covers(sweep, c))
			check_begin(mag, c);
	return true;
}

void checks_begin_all(struct mag *mag, const struct gateway *gateway)
{
	/* A round that started over at each Echo might never reach the last sessions. */
	if (form_of(gateway)->may_be_open5gs && !sweep_uses_gateway(mag, gateway))
		sweep_start(mag, (struct sweep){ .visit = check_station, .gateway = gateway });
}

void check_write(const struct request *request, struct wr *w)
{
	struct gtp_msg msg;

	gtp_init(&msg, GTP_MODIFY_BEARER_REQUEST);
	msg.teid = request->check.control_teid;
	msg.sequence = request->sequence;
	gtp_build(w, &msg);
}

/* NULL if the session that was checked has ended or been replaced since. */
static const struct connection *checked_connection(const struct mag *mag,
						   const struct request *request)
{
	unsigned use = 0;
	const struct connection *c = connection_by_teid(mag, request->own_teid, &use);

	if (!c || c->gateway != request->gateway || c->state != STATE_BOUND ||
	    session_of(c)->control_use != use)
		return NULL;
	return c;
}

void check_handle_response(struct mag *mag, struct request *request, const struct gtp_msg *response)
{
	const struct connection *c = checked_connection(mag, request);
	/* The PDN-GW may have given its TEID to another session, and then answers for that one. */
	bool is_anothers =
		gtp_cause_accepts(response->cause) && response->teid != request->own_teid;

	request_free(mag, request);
	if (c && (response->cause == GTP_CONTEXT_NOT_FOUND || is_anothers))
		session_found_lost(mag, c);
}
