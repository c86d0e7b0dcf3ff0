/* One request to a list of RADIUS servers, as whoever sends it describes it. */
#pragma once

#include "lib/radius/protect.h"
#include "lib/radius/server.h"

#define RADIUS_CALLS_MAX 1024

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
	size_t *preferred; /* NULL, or where the server that last answered is remembered */
	uint32_t timeout_s;
	/* `reply` is NULL if no server answered, or the client is being freed. */
	void (*done)(void *state, const struct radius_reply *reply);
	struct bytes state;
	bool message_authenticator; /* also if it is no Access-Request */
};
