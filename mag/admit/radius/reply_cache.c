/*
 * A retransmitted request gets the answer that it had before, and is not served again
 * (RFC 5080 2.2.2). Each request has one slot, and a later one that needs the slot takes it.
 */
#include <stdlib.h>

#include "mag/admit/radius/radius.h"

#define CACHE_FOR_MS 30000
/* A timestamp is current for TIMESTAMP_WINDOW_S on either side of it. */
#define CACHE_TIMESTAMPED_FOR_MS (2 * TIMESTAMP_WINDOW_S * 1000)

static struct cached_reply *slot_of(struct admit *admit, const struct request *request)
{
	struct bytes key = bytes_of(request->keys.request_authenticator, RADIUS_AUTH_LEN);
	size_t slot = table_hash(&admit->hasher, key) % CACHED_REPLIES;

	if (request->path.listener == LISTEN_DISCONNECT)
		return &admit->radius->dynamic_replies[slot];
	return &admit->radius->access_replies[slot];
}

static bool is_reply_to(const struct cached_reply *reply, const struct request *request,
			uint64_t now_ms)
{
	/* Such a request can be replayed from any port for as long as its timestamp is current. */
	bool is_timestamped = request->path.listener == LISTEN_DISCONNECT &&
			      radius_has(&request->msg, ATTR_EVENT_TIMESTAMP);
	uint64_t lifetime_ms = is_timestamped ? CACHE_TIMESTAMPED_FOR_MS : CACHE_FOR_MS;

	if (now_ms >= reply->cached_ms + lifetime_ms)
		return false;
	if (!ipaddr_equal(&reply->from.address, &request->path.remote.address))
		return false;
	if (!is_timestamped && reply->from.port != request->path.remote.port)
		return false;
	if (reply->id != request->msg.id)
		return false;
	return memcmp(reply->authenticator, request->keys.request_authenticator, RADIUS_AUTH_LEN) ==
	       0;
}

const struct cached_reply *reply_cache_find(struct admit *admit, const struct request *request)
{
	const struct cached_reply *reply = slot_of(admit, request);

	return is_reply_to(reply, request, admit_now_ms(admit)) ? reply : NULL;
}

void reply_cache_put(struct admit *admit, const struct request *request, struct bytes wire)
{
	struct cached_reply *reply = slot_of(admit, request);
	uint8_t *copy = wire.len ? malloc(wire.len) : NULL;

	if (copy)
		memcpy(copy, wire.at, wire.len);
	free(reply->wire);
	*reply = (struct cached_reply){
		.from = request->path.remote,
		.id = request->msg.id,
		.cached_ms = admit_now_ms(admit),
		.wire = copy,
		.len = wire.len,
	};
	memcpy(reply->authenticator, request->keys.request_authenticator, RADIUS_AUTH_LEN);
}

void reply_cache_forget(struct admit *admit, const struct request *request)
{
	struct cached_reply *reply = slot_of(admit, request);

	/* No client sends from port 0, so the slot will match nothing. */
	if (is_reply_to(reply, request, admit_now_ms(admit)))
		reply->from.port = 0;
}

void reply_cache_fini(struct admit *admit)
{
	for (size_t slot = 0; slot < CACHED_REPLIES; slot++) {
		free(admit->radius->access_replies[slot].wire);
		free(admit->radius->dynamic_replies[slot].wire);
	}
}
