/*
 * A sweep visits every station, a few at a time, so that a job that concerns them all never holds
 * up the event loop. Stations may come and go meanwhile.
 */
#pragma once

#include "mag/session/model.h"

#define SWEEPS_MAX 1024

struct sweep;

/* Returns false to pause the sweep, which then goes on with the same station. */
typedef bool sweep_visit_fn(struct mag *mag, const struct sweep *sweep,
			    const struct station *station);

struct sweep {
	/* These four tell one sweep from another. Only `visit` must be set. */
	sweep_visit_fn *visit;
	const struct gateway *gateway; /* is not freed while the sweep runs */
	char scope[256];	       /* such as a realm, an origin or an access */
	char subscope[100];	       /* such as one access point of it */

	/* For the visitor. */
	struct reason reason;
	uint64_t before_ms;
	uint64_t serial; /* of the latest registration or admission when the sweep began */

	uint32_t cursor; /* the slot of the next station */
	struct timer timer;
};

/*
 * If the same sweep is running, it starts over. Peers can cause sweeps with a `scope`, so those get
 * half of SWEEPS_MAX, and beyond that the result is NULL. The others always find room.
 */
struct sweep *sweep_start(struct mag *mag, struct sweep wanted);
bool sweep_is_running(const struct mag *mag, sweep_visit_fn *visit);
bool sweep_uses_gateway(const struct mag *mag, const struct gateway *gateway);
/* Whether the connection is bound at the sweep's gateway, and of the "@realm" in its scope if any.
 */
bool sweep_covers(const struct sweep *sweep, const struct connection *c);
