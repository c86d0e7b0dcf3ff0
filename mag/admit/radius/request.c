/* A RADIUS request is checked here, and a repeat gets the answer that it had before. */
#include <stdlib.h>

#include "mag/admit/radius/radius.h"

#define REMEMBER_MS 30000
/* A Disconnect-Request can be replayed from any port while its timestamp is current. */
#define REMEMBER_DATED_MS (2 * TIMESTAMP_WINDOW_S * 1000)

static struct remembered_reply *place_of(struct admit *a, const struct request *request)
{
	struct bytes key = bytes_of(request->keys.request_authenticator, RADIUS_AUTH_LEN);

	return &a->radius->replies[table_hash(&a->hasher, key) % REMEMBERED_REPLIES +
				   (request->path.listener == LISTEN_DISCONNECT ? REMEMBERED_REPLIES
										: 0)];
}

static struct remembered_reply *recall(struct admit *a, const struct request *request)
{
	struct remembered_reply *reply = place_of(a, request);
	bool dated = request->path.listener == LISTEN_DISCONNECT &&
		     radius_get(&request->msg, ATTR_EVENT_TIMESTAMP).at;

	if (admit_now_ms(a) >= reply->at_ms + (dated ? REMEMBER_DATED_MS : REMEMBER_MS) ||
	    !ipaddr_equal(&reply->from.address, &request->path.remote.address) ||
	    (!dated && reply->from.port != request->path.remote.port) ||
	    reply->id != request->msg.id ||
	    memcmp(reply->authenticator, request->keys.request_authenticator, RADIUS_AUTH_LEN) != 0)
		return NULL;
	return reply;
}

static void remember(struct admit *a, const struct request *request, struct bytes wire)
{
	struct remembered_reply *reply = place_of(a, request);
	uint8_t *copy = wire.len ? malloc(wire.len) : NULL;

	if (copy)
		memcpy(copy, wire.at, wire.len);
	free(reply->wire);
	*reply = (struct remembered_reply){ request->path.remote, request->msg.id,
					    .at_ms = admit_now_ms(a), copy, wire.len };
	memcpy(reply->authenticator, request->keys.request_authenticator, RADIUS_AUTH_LEN);
}

void request_forget(struct admit *a, const struct request *request)
{
	struct remembered_reply *reply = recall(a, request);

	if (reply)
		reply->from.port = 0;
}

void request_answer(struct admit *a, const struct request *request, enum radius_code code,
		    struct bytes attributes)
{
	struct radius_keys keys = request->keys;
	uint8_t packet[RADIUS_MAX];
	struct wr w = WR_OF(packet);

	radius_seal(&w, code, request->msg.id, attributes, &keys);
	if (w.bad)
		return;
	/* Accounting can be served twice, and a controller may well send one request twice over. */
	if (request->path.listener != LISTEN_ACCOUNTING)
		remember(a, request, wr_written(&w));
	a->io.radius_answer(a->io.context, &request->path, wr_written(&w));
}

void request_answer_plainly(struct admit *a, const struct request *request, enum radius_code code,
			    enum radius_error error)
{
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);

	if (error)
		radius_put_u32(&w, ATTR_ERROR_CAUSE, error);
	put_proxy_state(&w, &request->msg);
	request_answer(a, request, code, wr_written(&w));
}

/* It says that magd is there, and is never passed on to the AAA servers (RFC 5997 3, 4.4). */
static void answer_status(struct admit *a, const struct request *request)
{
	bool is_accounting = request->path.listener == LISTEN_ACCOUNTING;

	request_answer_plainly(a, request,
			       is_accounting ? RADIUS_ACCOUNTING_RESPONSE : RADIUS_ACCESS_ACCEPT,
			       RADIUS_NO_ERROR);
}

typedef void request_handler(struct admit *a, const struct request *request);

/* NULL if this port does not take that kind. */
static request_handler *handler_of(const struct request *request)
{
	static const struct {
		enum listener_kind listener;
		enum radius_code code;
		request_handler *handle;
	} kinds[] = {
		{ LISTEN_ACCOUNTING, RADIUS_ACCOUNTING_REQUEST, accounting_handle },
		{ LISTEN_ACCOUNTING, RADIUS_STATUS_SERVER, answer_status },
		{ LISTEN_AUTHENTICATION, RADIUS_ACCESS_REQUEST, proxy_handle },
		{ LISTEN_AUTHENTICATION, RADIUS_STATUS_SERVER, answer_status },
		{ LISTEN_DISCONNECT, RADIUS_DISCONNECT_REQUEST, dynamic_handle },
		{ LISTEN_DISCONNECT, RADIUS_COA_REQUEST, dynamic_handle },
	};

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
		if (kinds[i].listener == request->path.listener &&
		    kinds[i].code == request->msg.code)
			return kinds[i].handle;
	return NULL;
}

static bool is_acceptable(struct admit *a, struct request *request, struct bytes wire)
{
	const struct radius_client_conf *client =
		radius_client_at(a, &request->path.remote.address);
	const char *wrong = client ? radius_parse(wire, &request->msg) : "add it to radius.clients";
	unsigned counter = client ? CTR_drop_radius_malformed : CTR_drop_radius_unknown_client;

	if (!wrong && !handler_of(request))
		wrong = "it is not the kind of request that this port takes";
	if (!wrong) {
		request->keys.secret = client->secret;
		wrong = radius_verify(&request->msg, &request->keys);
		counter = CTR_drop_radius_unauthentic;
	}
	if (wrong)
		log_warning("a RADIUS request from %s was dropped: %s",
			    endpoint_text(&request->path.remote).s, wrong);
	a->counters[wrong ? counter : CTR_radius_requests]++;
	return !wrong;
}

void admit_receive_radius(struct admit *a, const struct radius_path *path, struct bytes wire)
{
	struct request request = { .path = *path };
	const struct remembered_reply *earlier;
	request_handler *handle;

	if (!is_acceptable(a, &request, wire))
		return;
	/* A client that signs its Disconnect- and CoA-Requests may want the same of the answers. */
	request.keys.signs_all = path->listener == LISTEN_DISCONNECT &&
				 radius_get(&request.msg, ATTR_MESSAGE_AUTHENTICATOR).at;
	earlier = recall(a, &request);
	if (earlier) {
		a->counters[CTR_radius_duplicates]++;
		if (earlier->wire)
			a->io.radius_answer(a->io.context, path,
					    bytes_of(earlier->wire, earlier->len));
		return;
	}
	if (path->listener == LISTEN_AUTHENTICATION)
		remember(a, &request, (struct bytes){ 0 });
	handle = handler_of(&request);
	handle(a, &request);
}
