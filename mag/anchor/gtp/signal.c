/* GTP-C messages in and out: who sent one, whether it can be used, and who handles it. */
#include "mag/anchor/gtp/private.h"

uint32_t gtp_next_sequence(struct mag *mag)
{
	struct gtp *gtp = gtp_of(mag);

	gtp->sequence = (gtp->sequence + 1) & GTP_SEQUENCE_MASK;
	return gtp->sequence;
}

void gtp_send(struct mag *mag, const struct gateway *gateway, uint8_t path, struct mac about,
	      struct bytes wire)
{
	struct signal_path to = { .remote = *path_address(gateway, path) };

	if (!gateway_has_address(gateway))
		return;
	to.local = mag->io.local_address(mag->io.context, gateway->peer);
	mag_trace_on_path(mag, MESSAGE_TO_GATEWAY, about, gateway, &to, wire);
	mag->io.send_gtp(mag->io.context, &to, wire);
}

static void send_back(struct mag *mag, const struct gtp_signal *request, struct bytes wire)
{
	mag_trace_on_path(mag, MESSAGE_TO_GATEWAY, mag->subject, request->gateway, request->from,
			  wire);
	mag->io.send_gtp(mag->io.context, request->from, wire);
}

void gtp_respond(struct mag *mag, const struct gtp_signal *request, struct gtp_msg *response)
{
	uint8_t buffer[GTP_MAX];
	struct wr w = WR_OF(buffer);

	response->sequence = request->msg.sequence;
	gtp_build(&w, response);
	if (w.bad) {
		log_error("a %s does not fit its buffer", gtp_type_text(response->type));
		return;
	}
	/* The answers without a Cause change nothing, so they can simply be made again. */
	if (response->cause) {
		if (response->cause != GTP_ACCEPTED)
			gtp_count(mag, CTR_gtp_requests_refused);
		gtp_answers_keep(gtp_of(mag)->answers, request->from, request->parsed.wire,
				 wr_written(&w), mag->now.ms);
	}
	send_back(mag, request, wr_written(&w));
}

void gtp_refuse(struct mag *mag, const struct gtp_signal *request, uint32_t teid, uint8_t cause,
		struct gtp_element_id offending)
{
	struct gtp_msg response;

	gtp_init(&response, request->msg.type + 1);
	response.teid = teid;
	response.cause = cause;
	response.offending = offending;
	gtp_respond(mag, request, &response);
}

const struct connection *connection_by_teid(const struct mag *mag, uint32_t teid, unsigned *use)
{
	const struct connection *c = connection_of_teid(mag, teid, use);

	return c && is_gtp_connection(c) ? c : NULL;
}

void gtp_is_about(struct mag *mag, const struct gtp_signal *signal, struct mac mac)
{
	mag->subject = mac;
	mag_trace_on_path(mag, MESSAGE_FROM_GATEWAY, mac, signal->gateway, signal->from,
			  signal->parsed.wire);
}

void gtp_note_fault(const struct mag *mag, const struct gateway *gateway, const char *fault)
{
	struct gtp_peer *peer = gtp_peer_of(gateway);

	peer->last_fault = fault;
	peer->last_fault_ms = mag->now.ms;
	log_warning("gateway %s: a message cannot be used: %s", gateway->conf->name, fault);
}

static void drop_faulty(struct mag *mag, const struct gtp_signal *signal, const char *fault)
{
	gtp_note_fault(mag, signal->gateway, fault);
	gtp_drop(mag, CTR_drop_bad_gtp, fault);
}

static void handle_later_version(struct mag *mag, struct gtp_signal *signal)
{
	struct gtp_msg response;

	drop_faulty(mag, signal, signal->parsed.fault);
	signal->msg.sequence = 0; /* We cannot know where that version has it. */
	gtp_init(&response, GTP_VERSION_NOT_SUPPORTED);
	gtp_respond(mag, signal, &response);
}

static void handle_bearer_request(struct mag *mag, const struct gtp_signal *signal)
{
	struct bytes earlier_answer = gtp_answers_find(gtp_of(mag)->answers, signal->from,
						       signal->parsed.wire, mag->now.ms);

	if (earlier_answer.at) {
		gtp_count(mag, CTR_gtp_answers_repeated);
		send_back(mag, signal, earlier_answer);
	} else {
		bearer_request_handle(mag, signal);
	}
}

static void dispatch(struct mag *mag, const struct gtp_signal *signal)
{
	switch (signal->msg.type) {
	case GTP_ECHO_REQUEST:
	case GTP_ECHO_RESPONSE:
		if (signal->parsed.verdict == GTP_WRONG_LENGTH)
			drop_faulty(mag, signal, signal->parsed.fault);
		else
			path_handle_echo(mag, signal);
		break;
	case GTP_CREATE_SESSION_RESPONSE:
	case GTP_DELETE_SESSION_RESPONSE:
	case GTP_MODIFY_BEARER_RESPONSE:
		if (signal->parsed.verdict == GTP_WRONG_LENGTH)
			drop_faulty(mag, signal, signal->parsed.fault);
		else
			requests_handle_response(mag, signal);
		break;
	case GTP_CREATE_BEARER_REQUEST:
	case GTP_UPDATE_BEARER_REQUEST:
	case GTP_DELETE_BEARER_REQUEST:
		handle_bearer_request(mag, signal);
		break;
	case GTP_VERSION_NOT_SUPPORTED:
		drop_faulty(mag, signal, "it says that it does not support GTPv2");
		break;
	default:
		drop_faulty(mag, signal, "its type is not one that a TWAG takes");
		break;
	}
}

/* Several gateways may have named the sender, and each of them sends it Echo Requests. */
static void find_gateway_that_asked(const struct mag *mag, struct gtp_signal *echo_response)
{
	const struct gtp_peer *peer;

	LIST_FOREACH(peer, &gtp_of(mag)->peers, of_all) {
		int path = path_find(peer->gateway, &echo_response->from->remote);

		if (path >= 0 && peer->paths[path].awaits_echo &&
		    peer->paths[path].echo_sequence == echo_response->msg.sequence) {
			echo_response->gateway = peer->gateway;
			echo_response->path = (uint8_t)path;
			return;
		}
	}
}

/* Returns the message that is piggybacked on this one, if any. */
static struct bytes handle_message(struct mag *mag, struct gtp_signal *signal, struct bytes wire)
{
	mag->subject = (struct mac){ 0 };
	signal->parsed = gtp_parse(wire, &signal->msg);
	if (signal->parsed.verdict == GTP_DISCARD) {
		drop_faulty(mag, signal, signal->parsed.fault);
	} else if (signal->parsed.verdict == GTP_LATER_VERSION) {
		handle_later_version(mag, signal);
	} else {
		if (signal->msg.type == GTP_ECHO_RESPONSE)
			find_gateway_that_asked(mag, signal);
		dispatch(mag, signal);
	}
	return signal->parsed.piggybacked;
}

/* A message counts only from a gateway, or from an address that a gateway has named. */
static bool find_sender(const struct mag *mag, struct gtp_signal *signal)
{
	const struct gtp_peer *peer;

	signal->gateway = gateway_sending_from(mag, &signal->from->remote);
	signal->path = OWN_PATH;
	if (signal->gateway && signal->gateway->anchor->ops == &gtp_anchor_ops)
		return true;
	LIST_FOREACH(peer, &gtp_of(mag)->peers, of_all) {
		int path = path_find(peer->gateway, &signal->from->remote);

		if (path >= 0) {
			signal->gateway = peer->gateway;
			signal->path = (uint8_t)path;
			return true;
		}
	}
	return false;
}

bool gtp_knows_peer(const struct mag *mag, const struct signal_path *path)
{
	struct gtp_signal signal; /* without an initialiser, as it is large */

	signal.from = path;
	return find_sender(mag, &signal);
}

void gtp_receive(struct mag *mag, const struct signal_path *path, struct bytes datagram)
{
	struct gtp_signal signal; /* without an initialiser, as it is large and parsing fills it */
	struct bytes piggybacked;

	signal.from = path;
	if (!find_sender(mag, &signal)) {
		mag->subject = (struct mac){ 0 };
		gtp_drop(mag, CTR_drop_gtp_stranger, NULL);
		return;
	}
	piggybacked = handle_message(mag, &signal, datagram);
	if (piggybacked.len > 0) /* A datagram holds at most two messages (TS 29.274 5.5.1). */
		handle_message(mag, &signal, piggybacked);
	sessions_settle(mag);
	requests_fill_windows(mag, signal.gateway);
}
