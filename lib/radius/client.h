/*
 * Sends RADIUS requests, repeats them, and fails over between servers. A client owns its sockets,
 * which it opens when first needed, and a timer and a copy of each call that is waiting.
 */
#pragma once

#include <ev.h>

#include "lib/radius/call.h"

struct radius_client;

/* NULL if memory is short. */
struct radius_client *radius_client_new(struct ev_loop *loop);
/* Each waiting call is done with no reply first. Takes NULL. */
void radius_client_free(struct radius_client *client);

/*
 * Sends the request, and copies all that `call` points to but for `preferred`, which must outlive
 * it. `done` comes later, exactly once. It never comes if this returns false: at RADIUS_CALLS_MAX,
 * without a server, or when memory is short.
 */
bool radius_client_call(struct radius_client *client, const struct radius_call *call);
/* The calls that are waiting for an answer. */
size_t radius_client_pending(const struct radius_client *client);
/* Replies that were malformed, unexpected or wrongly signed. */
uint64_t radius_client_bad_replies(const struct radius_client *client);
