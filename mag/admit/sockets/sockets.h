/*
 * Joins mag/admit to the event loop. It owns the `struct admit`, the RADIUS sockets, the
 * connections to hostapd's control sockets, and the loop's timer for them.
 */
#pragma once

#include <ev.h>

#include "mag/admit/admit.h"

struct admit_sockets;

/* NULL if memory is short. Nothing is admitted before the loop runs. */
struct admit_sockets *admit_sockets_new(struct ev_loop *loop, struct mag *mag,
					struct outbox *outbox, uint64_t seed);
/* Takes NULL. Requests that are still unanswered are given up. */
void admit_sockets_free(struct admit_sockets *sockets);
/* The `struct admit` that it drives. */
struct admit *admit_sockets_logic(const struct admit_sockets *sockets);

/*
 * Moves the RADIUS listeners to where `conf` wants them; all else follows mag_conf(). If that
 * fails, the result is negative and `error` says why.
 */
int admit_sockets_listen(struct admit_sockets *sockets, const struct mag_conf *conf,
			 struct error *error);
/* admit_counters(), brought up to date with what the sockets have dropped. */
struct counter_set admit_sockets_counters(struct admit_sockets *sockets);
