/* A gateway deletes the GTP sessions that it ends, and both ends agree on the dedicated bearers. */
#include "tests/simulation/simulation.h"

/* Until a gateway has heard an Echo again, and every request from before has had its repeats. */
#define AFTERMATH_MS (30 * SECOND)

/*
 * The PDN-GW would clear up after a gateway that never deletes a session, and so hide that. A lost
 * message or a crash can leave one behind, but not one that has worked since.
 */
void check_error_indication(struct simulation *s, unsigned mag, uint32_t teid)
{
	struct ipaddr sender = world_address(mag);
	struct binding_view b;

	for (uint32_t cursor = 0; lma_next_binding(s->w->lma, &cursor, &b);) {
		if (b.protocol != PROTOCOL_GTP || b.downlink_key != teid ||
		    !ipaddr_equal(&b.mag, &sender))
			continue;
		if (gtp_watch_of(s, &b)->worked_ms > s->core_calm_since_ms + AFTERMATH_MS)
			fail_check(s, NULL, "a session was left at the PDN-GW", "%s on %s", b.name,
				   b.apn);
	}
}

/* NULL if the port's packets take the default bearer. */
static const struct bearer_view *downlink_bearer(const struct binding_view *b, uint32_t teid)
{
	for (size_t i = 0; i < b->bearer_count; i++)
		if (b->bearers[i].tx_teid == teid)
			return &b->bearers[i];
	return NULL;
}

/* Every filter is for both directions, so a packet and its answer must take the same bearer. */
static void check_port(struct simulation *s, const struct binding_view *b,
		       const struct dp_flow *far, uint16_t port)
{
	const struct dp_flow *near = world_far_flow(s->w, WORLD_LMA, far);
	uint32_t down = world_teid_for(s->w, WORLD_LMA, far, port);
	uint32_t up = world_teid_for(s->w, far->peer, near, port);
	const struct bearer_view *bearer = downlink_bearer(b, down);
	bool was_ordered = port == gtp_watch_of(s, b)->port;

	if (up != (bearer ? bearer->rx_teid : b->uplink_key) || (was_ordered && !bearer) ||
	    world_flow_by_teid(s->w, far->peer, down) != near)
		fail_check(s, NULL, "a packet takes the wrong bearer", "port %u of %s on %s", port,
			   b->name, b->apn);
	if (bearer)
		tally(s, TALLY_dedicated_bearers);
}

static bool works_both_ways(struct simulation *s, const struct dp_flow *far)
{
	const struct dp_flow *near = world_far_flow(s->w, WORLD_LMA, far);

	return near && world_far_flow(s->w, far->peer, near) == far;
}

void check_bearers(struct simulation *s)
{
	struct binding_view b;

	for (uint32_t cursor = 0; lma_next_binding(s->w->lma, &cursor, &b);) {
		const struct dp_flow *far = world_flow(s->w, WORLD_LMA, b.rx_key);
		struct gtp_watch *watch = gtp_watch_of(s, &b);

		if (b.protocol != PROTOCOL_GTP || !works_both_ways(s, far))
			continue;
		watch->worked_ms = now_ms(s);
		if (watch->in_doubt || has_request_under_way(&b))
			continue;
		for (uint16_t port = FIRST_DATA_PORT; port < FIRST_DATA_PORT + DATA_PORTS; port++)
			check_port(s, &b, far, port);
	}
}
