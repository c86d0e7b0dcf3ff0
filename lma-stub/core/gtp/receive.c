/* Sets GTP up, reads each GTP-C message, and deals with bad ones as TS 29.274 7.7 says. */
#include <stdlib.h>

#include "lma-stub/core/gtp/gtp.h"

bool gtp_state_init(struct lma *lma, const struct lma_setup *setup)
{
	uint32_t sessions = lma->conf->max_sessions;
	struct gtp_state *gtp = &lma->gtp;

	if (!lma_conf_speaks(lma->conf, PROTOCOL_GTP))
		return true;
	teid_cipher_init(&gtp->cipher, setup->teid_secret);
	/* A TWAG may still have its responses to the sequence numbers of our previous run. */
	gtp->requests_made = (uint32_t)rng_next(&lma->rng);
	gtp->answers = gtp_answers_new(rng_next(&lma->rng));
	gtp->generations = calloc(sessions, sizeof(*gtp->generations));
	return gtp->answers && gtp->generations &&
	       slab_init(&gtp->pending, pending_entry_size(), GTP_PENDING_MAX) >= 0 &&
	       table_init(&gtp->by_far_end, sessions, rng_next(&lma->rng)) >= 0;
}

void gtp_state_fini(struct lma *lma)
{
	gtp_answers_free(lma->gtp.answers);
	free(lma->gtp.generations);
	slab_fini(&lma->gtp.pending);
	table_fini(&lma->gtp.by_far_end);
}

static struct binding *find_session(const struct lma *lma, uint32_t control_teid)
{
	uint32_t opened = teid_open(&lma->gtp.cipher, control_teid);
	struct binding *b = slab_at(&lma->bindings, dp_key_slot(opened));

	if (!b || !b->gtp.terms || teid_use(opened, b->rx_key) != TEID_CONTROL)
		return NULL;
	return b;
}

static void find_subject(struct lma *lma, struct gtp_request *request)
{
	const struct gtp_msg *msg = &request->msg;

	request->subject = (struct subject){ .protocol = PROTOCOL_GTP };
	request->session = NULL;
	if (msg->type == GTP_CREATE_SESSION_REQUEST) {
		request->subject.name = bytes_str(msg->imsi);
		request->subject.pdn = pdn_find(lma, msg->apn);
		return;
	}
	request->session = find_session(lma, msg->teid);
	if (request->session)
		request->subject = binding_subject(request->session);
}

static struct gtp_refusal refusal_of(const struct fault_conf *fault)
{
	struct gtp_refusal refusal = { .cause = fault->error_code, .backoff_s = fault->backoff_s };

	if (refusal.cause < GTP_CONTEXT_NOT_FOUND)
		refusal.cause = GTP_REJECTED;
	return refusal;
}

static void handle_session_request(struct lma *lma, struct gtp_request *request,
				   const struct gtp_parsed *parsed)
{
	const struct fault_conf *fault;

	find_subject(lma, request);
	fault = fault_match(lma, FAULT_REQUEST, request->subject);
	if ((fault && fault->action == FAULT_LOSE) || respond_again(lma, request))
		return;
	if (fault) {
		respond_with_refusal(lma, request, refusal_of(fault));
	} else if (parsed->verdict != GTP_WELL_FORMED) {
		struct gtp_refusal refusal = { .cause = parsed->cause,
					       .offending = parsed->offending };

		respond_with_refusal(lma, request, refusal);
	} else if (request->msg.type == GTP_CREATE_SESSION_REQUEST) {
		handle_create_session(lma, request, false);
	} else {
		handle_delete_session(lma, request);
	}
}

void gtp_resume(struct lma *lma, const struct received *create_session)
{
	struct gtp_request request = { .received = *create_session };

	if (gtp_parse(create_session->wire, &request.msg).verdict != GTP_WELL_FORMED)
		return;
	find_subject(lma, &request);
	handle_create_session(lma, &request, true);
}

static void handle_response(struct lma *lma, const struct peer *peer, const struct gtp_msg *msg,
			    enum gtp_verdict verdict)
{
	bool is_well_formed = verdict == GTP_WELL_FORMED;

	if (verdict == GTP_WRONG_LENGTH) {
		lma->counters[LMA_drop_bad_gtp]++;
		return;
	}
	if (!pending_take_response(lma, peer, msg, is_well_formed)) {
		lma->counters[LMA_drop_gtp_unmatched]++;
		return;
	}
	if (is_well_formed && msg->has.recovery)
		echo_note_recovery(lma, &peer->path.remote, msg->recovery);
}

static bool is_outdated(struct lma *lma, const struct gtp_request *request)
{
	return request->msg.has.recovery &&
	       !echo_note_recovery(lma, &request->received.path.remote, request->msg.recovery);
}

static void handle_request(struct lma *lma, struct gtp_request *request,
			   const struct gtp_parsed *parsed)
{
	enum gtp_type type = request->msg.type;
	bool is_well_formed = parsed->verdict == GTP_WELL_FORMED;

	if (is_well_formed && is_outdated(lma, request))
		lma->counters[LMA_drop_gtp_outdated]++;
	else if (type == GTP_CREATE_SESSION_REQUEST || type == GTP_DELETE_SESSION_REQUEST)
		handle_session_request(lma, request, parsed);
	else if (type == GTP_ECHO_REQUEST && parsed->verdict != GTP_WRONG_LENGTH)
		echo_respond(lma, request);
	else
		lma->counters[LMA_drop_bad_gtp]++;
}

static void refuse_version(struct lma *lma, const struct signal_path *path)
{
	struct gtp_msg msg;

	lma->counters[LMA_drop_bad_gtp]++;
	gtp_init(&msg, GTP_VERSION_NOT_SUPPORTED);
	if (peers_may_send_error(lma))
		send_message(lma, path, &msg);
}

void lma_receive_gtp(struct lma *lma, const struct signal_path *path, struct bytes datagram)
{
	struct signal_path pair = { .local = path->local, .remote = path->remote };
	struct gtp_request request;
	struct gtp_parsed parsed;
	struct peer *peer = NULL;

	if (lma_conf_speaks(lma->conf, PROTOCOL_GTP))
		peer = peer_find_or_add(lma, &pair);
	if (!peer) {
		lma->counters[LMA_drop_gtp_stranger]++;
		return;
	}
	request.received = (struct received){ .peer = peer, .path = *path, .wire = datagram };
	parsed = gtp_parse(datagram, &request.msg);
	if (parsed.verdict == GTP_DISCARD)
		lma->counters[LMA_drop_bad_gtp]++;
	else if (parsed.verdict == GTP_LATER_VERSION)
		refuse_version(lma, path);
	else if (gtp_is_request(request.msg.type))
		handle_request(lma, &request, &parsed);
	else
		handle_response(lma, peer, &request.msg, parsed.verdict);
}
