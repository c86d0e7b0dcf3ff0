/* Checks each RADIUS request that comes to magd, and hands it to the file that serves its kind. */
#include "mag/admit/radius/attributes.h"
#include "mag/admit/radius/radius.h"

void request_answer(struct admit *admit, const struct request *request, enum radius_code code,
		    struct bytes attributes)
{
	struct radius_keys keys = request->keys;
	uint8_t packet[RADIUS_MAX];
	struct wr w = WR_OF(packet);

	radius_seal(&w, code, request->msg.id, attributes, &keys);
	if (w.bad)
		return;
	/*
	 * Accounting is not cached. Serving a record twice does no harm, and two distinct records
	 * can be the same to the last octet.
	 */
	if (request->path.listener != LISTEN_ACCOUNTING)
		reply_cache_put(admit, request, wr_written(&w));
	admit->io.radius_answer(admit->io.context, &request->path, wr_written(&w));
}

void request_answer_with_cause(struct admit *admit, const struct request *request,
			       enum radius_code code, enum radius_error error)
{
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);

	if (error != RADIUS_NO_ERROR)
		radius_put_u32(&w, ATTR_ERROR_CAUSE, error);
	attributes_put_proxy_state(&w, &request->msg);
	request_answer(admit, request, code, wr_written(&w));
}

/* The answer to a Status-Server says that magd is there. It is never passed on to the AAA servers
 * (RFC 5997 3, 4.4). */
static void answer_status(struct admit *admit, const struct request *request)
{
	enum radius_code code = RADIUS_ACCESS_ACCEPT;

	if (request->path.listener == LISTEN_ACCOUNTING)
		code = RADIUS_ACCOUNTING_RESPONSE;
	request_answer_with_cause(admit, request, code, RADIUS_NO_ERROR);
}

typedef void request_handler(struct admit *admit, const struct request *request);

/* NULL if the request's port does not take that kind of request. */
static request_handler *handler_of(const struct request *request)
{
	enum listener_kind listener = request->path.listener;

	switch (request->msg.code) {
	case RADIUS_ACCESS_REQUEST:
		return listener == LISTEN_AUTHENTICATION ? proxy_handle : NULL;
	case RADIUS_ACCOUNTING_REQUEST:
		return listener == LISTEN_ACCOUNTING ? accounting_handle : NULL;
	case RADIUS_STATUS_SERVER:
		return listener != LISTEN_DISCONNECT ? answer_status : NULL;
	case RADIUS_DISCONNECT_REQUEST:
	case RADIUS_COA_REQUEST:
		return listener == LISTEN_DISCONNECT ? dynamic_handle : NULL;
	default:
		return NULL;
	}
}

static void drop_request(struct admit *admit, const struct request *request, unsigned counter,
			 const char *why)
{
	log_warning("a RADIUS request from %s was dropped: %s",
		    endpoint_text(&request->path.remote).s, why);
	admit->counters[counter]++;
}

/* Fills in the request's message and keys. Returns its handler, or NULL if it is dropped. */
static request_handler *check_request(struct admit *admit, struct request *request,
				      struct bytes wire)
{
	const struct radius_client_conf *client =
		radius_client_at(admit, &request->path.remote.address);
	request_handler *handler;
	const char *problem;

	if (!client) {
		drop_request(admit, request, CTR_drop_radius_unknown_client,
			     "add it to radius.clients");
		return NULL;
	}
	problem = radius_parse(wire, &request->msg);
	if (problem) {
		drop_request(admit, request, CTR_drop_radius_malformed, problem);
		return NULL;
	}
	handler = handler_of(request);
	if (!handler) {
		drop_request(admit, request, CTR_drop_radius_malformed,
			     "it is not the kind of request that this port takes");
		return NULL;
	}
	request->keys.secret = client->secret;
	problem = radius_verify(&request->msg, &request->keys);
	if (problem) {
		drop_request(admit, request, CTR_drop_radius_unauthentic, problem);
		return NULL;
	}
	return handler;
}

void admit_receive_radius(struct admit *admit, const struct radius_path *path, struct bytes wire)
{
	struct request request = { .path = *path };
	request_handler *handle = check_request(admit, &request, wire);
	const struct cached_reply *earlier;

	if (!handle)
		return;
	admit->counters[CTR_radius_requests]++;
	/* A client that signs its Disconnect- and CoA-Requests may want the same of the answers. */
	request.keys.signs_all = path->listener == LISTEN_DISCONNECT &&
				 radius_has(&request.msg, ATTR_MESSAGE_AUTHENTICATOR);

	earlier = reply_cache_find(admit, &request);
	if (earlier) {
		admit->counters[CTR_radius_duplicates]++;
		if (earlier->wire)
			admit->io.radius_answer(admit->io.context, path,
						bytes_of(earlier->wire, earlier->len));
		return;
	}
	/* The AAA server's answer takes time, and a retransmission must not be proxied again. */
	if (path->listener == LISTEN_AUTHENTICATION)
		reply_cache_put(admit, &request, (struct bytes){ 0 });
	handle(admit, &request);
}
