/* GTP-C on S11: who is heard, which handler gets a message, and how a request is answered. */
#include "mag/access/s11/private.h"

const struct access *access_listening_at(const struct mag *mag, const struct ipaddr *local)
{
	for (uint16_t port = 0; port < DP_PORTS_MAX; port++) {
		const struct access *access = mag_access(mag, port);

		if (!access->retired && access_is_s11(access->conf) &&
		    ipaddr_equal(&access->conf->s11.listen, local))
			return access;
	}
	return NULL;
}

bool s11_listens_at(const struct mag *mag, const struct ipaddr *local)
{
	return access_listening_at(mag, local) != NULL;
}

bool access_hears_mme(const struct access_conf *conf, const struct ipaddr *address)
{
	return any_prefix_contains(conf->s11.mmes.at, conf->s11.mmes.count, address);
}

void signal_concerns(struct mag *mag, struct s11_signal *signal, struct mac ue)
{
	signal->about = ue;
	mag->subject = ue;
	mag_trace_on_path(mag, MESSAGE_FROM_MME, ue, NULL, signal->from, signal->parsed.wire);
}

/* Sending */

void s11_send(struct mag *mag, const struct signal_path *to, struct mac about, struct bytes wire)
{
	mag_trace_on_path(mag, MESSAGE_TO_MME, about, NULL, to, wire);
	mag->io.send_gtp(mag->io.context, to, wire);
}

void add_recovery(const struct mag *mag, struct gtp_msg *msg)
{
	msg->has.recovery = true;
	msg->recovery = (uint8_t)mag->restart_counter;
}

void response_begin(const struct s11_signal *request, uint8_t cause, struct gtp_msg *response)
{
	gtp_init(response, request->msg.type + 1);
	response->teid = request->reply_teid;
	response->sequence = request->msg.sequence;
	response->cause = cause;
}

void response_send(struct mag *mag, const struct s11_signal *request,
		   const struct gtp_msg *response)
{
	uint8_t wire[GTP_MAX];
	struct wr w = WR_OF(wire);

	gtp_build(&w, response);
	if (w.bad)
		return;
	if (response->cause && !gtp_cause_accepts(response->cause))
		s11_count(mag, CTR_s11_requests_refused);
	/* Those without a Cause act on nothing, so they are simply made again. */
	if (response->cause)
		gtp_answers_keep(s11_of(mag)->answers, request->from, request->parsed.wire,
				 wr_written(&w), mag->now.ms);
	s11_send(mag, request->from, request->about, wr_written(&w));
}

void refuse_request(struct mag *mag, const struct s11_signal *request, struct refusal refusal)
{
	struct gtp_msg response;

	response_begin(request, refusal.cause, &response);
	response.offending = refusal.element;
	response_send(mag, request, &response);
}

void respond_with(struct mag *mag, const struct s11_signal *request, uint8_t cause)
{
	struct gtp_msg response;

	response_begin(request, cause, &response);
	response_send(mag, request, &response);
}

/* Receiving */

static void drop_faulty(struct mag *mag, const struct s11_signal *signal, const char *fault)
{
	log_warning("MME %s: a message cannot be used: %s", ipaddr_text(&signal->from->remote).s,
		    fault);
	s11_drop(mag, CTR_drop_bad_s11, fault);
}

static void answer_later_version(struct mag *mag, const struct s11_signal *signal)
{
	struct gtp_msg response;

	drop_faulty(mag, signal, signal->parsed.fault);
	gtp_init(&response, GTP_VERSION_NOT_SUPPORTED);
	response_send(mag, signal, &response);
}

static void answer_echo(struct mag *mag, const struct s11_signal *request)
{
	struct gtp_msg response;

	response_begin(request, 0, &response);
	add_recovery(mag, &response);
	response_send(mag, request, &response);
}

/* The UE that the header names, if it is on the access that the message has come to. */
static struct ue *find_addressee(const struct mag *mag, const struct s11_signal *signal)
{
	struct ue *ue = ue_find(mag, signal->msg.teid);

	return ue && ue->station->access == signal->access ? ue : NULL;
}

static void serve_ue(struct mag *mag, struct s11_signal *request, struct ue *ue)
{
	switch (request->msg.type) {
	case GTP_CREATE_SESSION_REQUEST:
		create_handle(mag, request, ue);
		break;
	case GTP_MODIFY_BEARER_REQUEST:
		modify_handle(mag, request, ue);
		break;
	case GTP_RELEASE_BEARERS_REQUEST:
		release_handle(mag, request, ue);
		break;
	case GTP_DELETE_SESSION_REQUEST:
		delete_handle(mag, request, ue);
		break;
	/*
	 * We relay nothing between eNodeBs, and so name no tunnel. The handover then goes on
	 * without forwarding, whereas a refusal would have some MMEs detach the UE.
	 */
	case GTP_CREATE_FORWARDING_REQUEST:
	case GTP_DELETE_FORWARDING_REQUEST:
		respond_with(mag, request, GTP_ACCEPTED);
		break;
	default:
		respond_with(mag, request, GTP_SERVICE_NOT_SUPPORTED);
		break;
	}
}

/* A refusal has the TEID 0 if the sender's own is not known (TS 29.274 5.5.2). */
static uint32_t reply_teid_for(const struct gtp_msg *request, const struct ue *ue)
{
	bool names_unknown_ue = request->teid != 0 && !ue;

	if (request->sender.is_present && !names_unknown_ue)
		return request->sender.teid;
	return ue ? ue->tx_teid : 0;
}

static bool repeat_earlier_answer(struct mag *mag, const struct s11_signal *request)
{
	struct bytes answer = gtp_answers_find(s11_of(mag)->answers, request->from,
					       request->parsed.wire, mag->now.ms);

	if (!answer.at)
		return false;
	s11_count(mag, CTR_s11_answers_repeated);
	s11_send(mag, request->from, request->about, answer);
	return true;
}

static void refuse_malformed(struct mag *mag, const struct s11_signal *request)
{
	struct refusal refusal = { .cause = request->parsed.cause,
				   .element = request->parsed.offending };

	log_warning("MME %s: a %s is refused: %s", ipaddr_text(&request->from->remote).s,
		    gtp_type_text(request->msg.type), request->parsed.fault);
	refuse_request(mag, request, refusal);
}

static void handle_request(struct mag *mag, struct s11_signal *request)
{
	struct ue *ue = find_addressee(mag, request);
	bool opens_context =
		request->msg.type == GTP_CREATE_SESSION_REQUEST && request->msg.teid == 0;

	if (ue)
		signal_concerns(mag, request, ue->station->mac);
	if (repeat_earlier_answer(mag, request))
		return;
	mme_note_message(mag, request);
	s11_count(mag, CTR_s11_requests);
	request->reply_teid = reply_teid_for(&request->msg, ue);
	if (request->parsed.verdict != GTP_WELL_FORMED)
		refuse_malformed(mag, request);
	else if (opens_context)
		create_handle(mag, request, NULL);
	else if (ue)
		serve_ue(mag, request, ue);
	else
		respond_with(mag, request, GTP_CONTEXT_NOT_FOUND);
}

static void handle_failure_indication(struct mag *mag, struct s11_signal *indication)
{
	struct ue *ue = find_addressee(mag, indication);

	if (indication->parsed.verdict != GTP_WELL_FORMED) {
		drop_faulty(mag, indication, indication->parsed.fault);
	} else if (ue) {
		signal_concerns(mag, indication, ue->station->mac);
		paging_handle_failure(mag, ue);
	} else {
		s11_drop(mag, CTR_drop_s11_unmatched, NULL);
	}
}

/* An MME never sends these, and what comes in the wrong direction is dropped (TS 29.274 7.7.5). */
static bool is_request_of_a_gateway(enum gtp_type type)
{
	return type == GTP_CREATE_BEARER_REQUEST || type == GTP_UPDATE_BEARER_REQUEST ||
	       type == GTP_DELETE_BEARER_REQUEST || type == GTP_DATA_NOTIFICATION;
}

static void dispatch(struct mag *mag, struct s11_signal *signal)
{
	enum gtp_type type = signal->msg.type;

	if (type == GTP_ECHO_REQUEST) {
		mme_note_message(mag, signal);
		answer_echo(mag, signal);
	} else if (type == GTP_DATA_NOTIFICATION_FAILURE) {
		handle_failure_indication(mag, signal);
	} else if (type == GTP_VERSION_NOT_SUPPORTED) {
		drop_faulty(mag, signal, "it says that it does not support GTPv2");
	} else if (is_request_of_a_gateway(type)) {
		drop_faulty(mag, signal, "its type is not one that a Serving GW takes");
	} else if (gtp_is_request(type)) {
		handle_request(mag, signal);
	} else if (signal->parsed.verdict == GTP_WRONG_LENGTH) {
		drop_faulty(mag, signal, signal->parsed.fault);
	} else {
		s11_request_handle_answer(mag, signal);
	}
}

/* Returns the message that is piggybacked on this one, if any. */
static struct bytes handle_message(struct mag *mag, struct s11_signal *signal, struct bytes wire)
{
	signal->about = (struct mac){ 0 };
	signal->reply_teid = 0;
	signal->parsed = gtp_parse(wire, &signal->msg);
	if (signal->parsed.verdict == GTP_DISCARD)
		drop_faulty(mag, signal, signal->parsed.fault);
	else if (signal->parsed.verdict == GTP_LATER_VERSION)
		answer_later_version(mag, signal);
	else
		dispatch(mag, signal);
	sessions_settle(mag);
	return signal->parsed.piggybacked;
}

void s11_receive(struct mag *mag, const struct signal_path *path, struct bytes datagram)
{
	struct s11_signal signal; /* without an initialiser, as it is large and parsing fills it */
	struct bytes piggybacked;

	mag->subject = (struct mac){ 0 };
	signal.from = path;
	signal.access = access_listening_at(mag, &path->local);
	if (!signal.access || !access_hears_mme(signal.access->conf, &path->remote)) {
		s11_drop(mag, CTR_drop_s11_stranger, NULL);
		return;
	}
	piggybacked = handle_message(mag, &signal, datagram);
	if (piggybacked.len > 0) /* A datagram holds at most two messages (TS 29.274 5.5.1). */
		handle_message(mag, &signal, piggybacked);
}
