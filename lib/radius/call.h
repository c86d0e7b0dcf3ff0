/*
 * One request to a list of RADIUS servers, as its sender describes it. This header has no I/O in
 * it, so protocol logic can make a call and leave client.h, or a test, to carry it out.
 */
#pragma once

#include "lib/radius/protect.h"
#include "lib/radius/server.h"

#define RADIUS_CALLS_MAX 1024 /* that may be waiting for an answer at once */

/* An answer that has been verified. It is valid only during the `done` callback. */
struct radius_reply {
	const struct radius_msg *msg;
	const struct radius_keys *keys; /* that its passwords and keys are hidden with */
	size_t server; /* the one that answered, as a position in the call's list */
	struct endpoint from;
};

struct radius_call {
	enum radius_code code;
	struct bytes attributes; /* with any password in clear, padded to blocks of 16 */
	struct radius_servers servers;
	size_t *preferred;  /* NULL, or where the server that last answered is remembered */
	uint32_t timeout_s; /* for each server */
	/* `reply` is NULL if no server answered, or the client is being freed. */
	void (*done)(void *state, const struct radius_reply *reply);
	struct bytes state;	    /* `done` is given a copy, which is wiped afterwards */
	bool message_authenticator; /* add one even if this is no Access-Request */
};
