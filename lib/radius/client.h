/* Sends RADIUS requests, repeats them, and fails over between servers. */
#pragma once

#include <ev.h>

#include "lib/radius/call.h"

struct radius_client;

struct radius_client *radius_client_new(struct ev_loop *loop);
void radius_client_free(struct radius_client *client);

/* Copies all that `call` points to, but for `preferred`. False at RADIUS_CALLS_MAX. */
bool radius_client_call(struct radius_client *client, const struct radius_call *call);
size_t radius_client_pending(const struct radius_client *client);
/* Replies that were malformed, unexpected or wrongly signed. */
uint64_t radius_client_bad_replies(const struct radius_client *client);
