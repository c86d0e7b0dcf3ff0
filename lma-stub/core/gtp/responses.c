/* Sends the responses about sessions: each again for a repeat, and lost or late on purpose. */
#include "lma-stub/core/gtp/gtp.h"

static void send_unless_faulted(struct lma *lma, const struct gtp_request *request,
				struct bytes wire)
{
	const struct fault_conf *fault = fault_match(lma, FAULT_ANSWER, request->subject);

	if (!fault)
		lma->io.send_gtp(lma->io.context, &request->received.path, wire);
	else if (fault->action == FAULT_DELAY)
		pending_send_later(lma, &request->received.path, wire, fault->delay_ms);
}

void respond(struct lma *lma, const struct gtp_request *request, struct gtp_msg *response)
{
	const struct received *received = &request->received;
	uint8_t buffer[GTP_MAX];
	struct wr w = WR_OF(buffer);

	response->sequence = request->msg.sequence;
	response->has.recovery = true;
	response->recovery = (uint8_t)lma->restart_counter;
	gtp_build(&w, response);
	if (w.bad)
		return;
	gtp_answers_keep(lma->gtp.answers, &received->path, received->wire, wr_written(&w),
			 lma->now.ms);
	send_unless_faulted(lma, request, wr_written(&w));
}

void respond_with_refusal(struct lma *lma, const struct gtp_request *request,
			  struct gtp_refusal refusal)
{
	const struct gtp_msg *msg = &request->msg;
	struct gtp_msg response;

	lma->counters[LMA_gtp_rejected]++;
	log_info("%s from %s rejected: %s", gtp_type_text(msg->type),
		 ipaddr_text(&request->received.path.remote).s, gtp_cause_text(refusal.cause));
	gtp_init(&response, msg->type + 1);
	response.cause = refusal.cause;
	response.offending = refusal.offending;
	/* The header's TEID stays 0 if we do not know the TWAG's. */
	if (msg->type == GTP_CREATE_SESSION_REQUEST) {
		response.teid = msg->sender.teid;
		response.has.backoff = refusal.backoff_s != 0;
		response.backoff_s = refusal.backoff_s;
	} else if (request->session) {
		response.teid = request->session->gtp.control_teid;
	}
	respond(lma, request, &response);
}

bool respond_again(struct lma *lma, const struct gtp_request *request)
{
	struct bytes wire = gtp_answers_find(lma->gtp.answers, &request->received.path,
					     request->received.wire, lma->now.ms);

	if (!wire.at)
		return false;
	lma->counters[LMA_gtp_repeats_answered]++;
	send_unless_faulted(lma, request, wire);
	return true;
}
