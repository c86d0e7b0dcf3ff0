/*
 * The gateway's RADIUS client, without its socket. Like the real one it sends twice to each server
 * in turn, and prefers the one that last answered.
 */
#include <stdlib.h>

#include "tests/simulation/simulation.h"

#define SENDS_PER_SERVER 2

struct call {
	LIST_ENTRY(call) link;
	uint32_t serial;
	struct radius_call asked; /* but for what it borrowed */
	struct endpoint servers[RADIUS_SERVERS_MAX];
	size_t first;
	unsigned sends;
	struct radius_keys keys;
	uint8_t attributes[RADIUS_MAX];
	max_align_t state[];
};

static struct call *find_call(const struct simulation *s, uint32_t serial)
{
	struct call *call;

	LIST_FOREACH(call, &s->calls, link)
		if (call->serial == serial)
			return call;
	return NULL;
}

static size_t current_server(const struct call *call)
{
	return (call->first + (call->sends - 1) / SENDS_PER_SERVER) % call->asked.servers.count;
}

static void finish(struct call *call, const struct radius_msg *answer)
{
	struct radius_reply reply = { .msg = answer,
				      .keys = &call->keys,
				      .server = current_server(call),
				      .from = call->servers[current_server(call)] };

	LIST_REMOVE(call, link);
	if (answer && call->asked.preferred)
		*call->asked.preferred = reply.server;
	if (call->asked.done)
		call->asked.done(call->state, answer ? &reply : NULL);
	free(call);
}

static void on_answer(struct simulation *s, const struct message *message)
{
	struct call *call = find_call(s, message->serial);
	struct radius_msg answer;

	/* One from a server that has been given up does not match the latest authenticator. */
	if (call && !radius_parse(message->bytes, &answer) && !radius_verify(&answer, &call->keys))
		finish(call, &answer);
}

static void on_request(struct simulation *s, const struct message *message)
{
	struct radius_keys keys = { .secret = site_secret() };
	uint8_t buffers[2][RADIUS_MAX];
	struct wr attributes = WR_OF(buffers[0]);
	struct wr wire = WR_OF(buffers[1]);
	struct radius_msg request;
	enum radius_code code;

	if (radius_parse(message->bytes, &request) || radius_verify(&request, &keys))
		fail_check(s, NULL, "the gateway sent malformed RADIUS", "in a request");
	if (request.code == RADIUS_ACCESS_REQUEST) {
		code = aaa_answer(s, ntohl(message->address.v4) % AAA_SERVERS, &request,
				  &attributes);
	} else if (request.code == RADIUS_ACCOUNTING_REQUEST) {
		billing_receive(s, &request);
		code = RADIUS_ACCOUNTING_RESPONSE;
	} else if (radius_get(&request, ATTR_MESSAGE_AUTHENTICATOR).at) {
		code = controller_disconnect(s, &message->address, &request, &attributes);
	} else {
		return; /* as hostapd with radius_das_require_message_authenticator */
	}
	radius_seal(&wire, code, request.id, wr_written(&attributes), &keys);
	schedule_radius(s, (struct message){ .deliver = on_answer,
					     .serial = message->serial,
					     .bytes = wr_written(&wire) });
}

static void on_timeout(struct simulation *s, const struct message *message);

static void transmit(struct simulation *s, struct call *call)
{
	bool is_repeat = call->sends++ % SENDS_PER_SERVER != 0;
	uint64_t third_ms = call->asked.timeout_s * SECOND / 3;
	uint8_t buffer[RADIUS_MAX];
	struct wr wire = WR_OF(buffer);

	if (!is_repeat)
		store_be32(call->keys.request_authenticator, ++s->serial);
	radius_seal(&wire, call->asked.code, (uint8_t)call->serial,
		    bytes_of(call->attributes, call->asked.attributes.len), &call->keys);
	schedule_radius(s, (struct message){ .deliver = on_request,
					     .serial = call->serial,
					     .address = call->servers[current_server(call)].address,
					     .bytes = wr_written(&wire) });
	schedule(s, is_repeat ? 2 * third_ms : third_ms,
		 (struct message){ .deliver = on_timeout, .serial = call->serial });
}

static void on_timeout(struct simulation *s, const struct message *message)
{
	struct call *call = find_call(s, message->serial);

	if (call && call->sends < SENDS_PER_SERVER * call->asked.servers.count)
		transmit(s, call);
	else if (call)
		finish(call, NULL);
}

bool call_begin(struct simulation *s, const struct radius_call *asked)
{
	struct call *call;

	if (asked->servers.count == 0)
		return false;
	call = world_must(calloc(1, sizeof(*call) + asked->state.len));
	call->serial = ++s->serial;
	call->asked = *asked;
	call->first = asked->preferred ? *asked->preferred : 0;
	call->keys.secret = site_secret();
	call->keys.signs_all = asked->message_authenticator;
	for (size_t i = 0; i < asked->servers.count; i++) {
		call->servers[i] = asked->servers.at[i].address;
		if (!call->servers[i].port && asked->code == RADIUS_ACCESS_REQUEST)
			call->servers[i].port = RADIUS_AUTHENTICATION_PORT;
	}
	memcpy(call->attributes, asked->attributes.at, asked->attributes.len);
	if (asked->state.at)
		memcpy(call->state, asked->state.at, asked->state.len);
	LIST_INSERT_HEAD(&s->calls, call, link);
	transmit(s, call);
	return true;
}

void calls_abandon(struct simulation *s)
{
	for (struct call *next = LIST_FIRST(&s->calls); next;) {
		struct call *call = next;

		next = LIST_NEXT(call, link);
		finish(call, NULL);
	}
}
