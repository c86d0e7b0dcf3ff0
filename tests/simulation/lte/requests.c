/* The MMEs' requests. Each is repeated after T3, up to N3 times (TS 29.274 7.6). */
#include <stdlib.h>

#include "tests/simulation/lte/lte.h"

static size_t build(const struct gtp_msg *msg, uint8_t wire[S11_MESSAGE_MAX])
{
	struct wr w = { .start = wire, .size = S11_MESSAGE_MAX };

	gtp_build(&w, msg);
	if (w.bad)
		abort();
	return w.len;
}

void mme_send(struct simulation *s, unsigned mme, unsigned mag, const struct gtp_msg *msg)
{
	uint8_t wire[S11_MESSAGE_MAX];

	world_send_s11(s->w, mme, mag, bytes_of(wire, build(msg, wire)));
}

struct mme_request *mme_request_of(struct simulation *s, const struct s11_datagram *datagram)
{
	struct mme_request *request = &s->lte->requests[datagram->msg.sequence % REQUESTS_KEPT];

	if (request->sequence != datagram->msg.sequence || request->mme != datagram->mme ||
	    request->mag != datagram->mag)
		return NULL;
	return request;
}

static bool is_wanted(const struct mme_request *request)
{
	return request->is_open &&
	       (!request->done || request->procedure == request->phone->procedure);
}

static void close_request(struct simulation *s, struct mme_request *request,
			  const struct gtp_msg *answer)
{
	request->is_open = false;
	if (!request->done)
		return;
	request->phone->open_requests--;
	request->done(s, request, answer);
}

static void on_due(struct simulation *s, const struct message *message)
{
	struct mme_request *request = &s->lte->requests[message->serial % REQUESTS_KEPT];

	if (request->sequence != message->serial || !is_wanted(request))
		return;
	if (request->sends++ > N3) {
		close_request(s, request, NULL);
		return;
	}
	world_send_s11(s->w, request->mme, request->mag, bytes_of(request->wire, request->len));
	schedule(s, T3_MS, (struct message){ .deliver = on_due, .serial = request->sequence });
}

void mme_ask(struct simulation *s, struct ask ask, struct gtp_msg *msg)
{
	const struct mme_model *mme = &s->lte->mmes[ask.context->mme];
	uint32_t sequence = ++s->lte->sequence;
	struct mme_request *request = &s->lte->requests[sequence % REQUESTS_KEPT];
	bool is_first_contact = msg->sender.is_present && !mme->has_told_recovery[ask.context->mag];

	msg->teid = ask.context->sgw_teid;
	msg->sequence = sequence;
	msg->has.recovery = is_first_contact || msg->type == GTP_ECHO_REQUEST;
	msg->recovery = mme->recovery;
	*request = (struct mme_request){
		.sequence = sequence,
		.type = msg->type,
		.mme = ask.context->mme,
		.mag = ask.context->mag,
		.phone = ask.phone,
		.pdn = ask.pdn,
		.done = ask.done,
		.is_open = true,
	};
	request->len = build(msg, request->wire);
	if (ask.done) {
		request->procedure = ask.phone->procedure;
		ask.phone->open_requests++;
	}
	schedule(s, ask.delay_ms, (struct message){ .deliver = on_due, .serial = sequence });
}

void mme_take_answer(struct simulation *s, const struct s11_datagram *answer)
{
	struct mme_request *request = mme_request_of(s, answer);

	if (!request || !is_wanted(request))
		return;
	/* Any open request is younger than the MME's restart, and so had its counter if needed. */
	if (request->type == GTP_CREATE_SESSION_REQUEST && gtp_cause_accepts(answer->msg.cause))
		s->lte->mmes[request->mme].has_told_recovery[request->mag] = true;
	close_request(s, request, &answer->msg);
}
