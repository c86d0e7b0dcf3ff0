/*
 * A handover between LTE and WLAN, when one magd serves both. The device is then two stations, and
 * for a moment has a connection on each. To the PDN-GW these twins are one binding at one MAG. So
 * it revokes nothing, and would take a PBU of the old one as meant for the new.
 */
#include "mag/session/private.h"

const struct connection *twin_of(const struct mag *mag, const struct connection *c)
{
	const struct station *station = c->station;

	if (c->apn->anchor) /* Offloaded connections have an address each, and can both stay. */
		return NULL;
	DEVICES_FOREACH(other, mag, bytes_str(station->nai)) {
		const struct connection *twin;

		if (other->access_kind == station->access_kind || other->device != station->device)
			continue;
		twin = connection_to(other, c->apn);
		return twin && connection_is_live(twin) ? twin : NULL;
	}
	return NULL;
}

/* The twin, if it is in this state at the same PDN-GW. At another, it has a binding of its own. */
static const struct connection *twin_in_state(const struct mag *mag, const struct connection *c,
					      enum state state)
{
	const struct connection *twin = twin_of(mag, c);

	return twin && twin->gateway == c->gateway && twin->state == state ? twin : NULL;
}

bool connection_is_being_taken_over(const struct mag *mag, const struct connection *c)
{
	return twin_in_state(mag, c, STATE_REGISTERING) != NULL;
}

void twin_give_way(struct mag *mag, const struct connection *c)
{
	const struct connection *twin = twin_in_state(mag, c, STATE_BOUND);

	if (twin)
		connection_gone(mag, twin, BECAUSE(handed_over));
}

const struct connection *twin_left_in_doubt(const struct mag *mag, const struct connection *c)
{
	return c->state == STATE_REGISTERING ? twin_in_state(mag, c, STATE_BOUND) : NULL;
}

void twin_reclaim_binding(struct mag *mag, const struct connection *twin)
{
	if (twin)
		connection_post(
			mag, twin,
			(struct fsm_event){ .type = ON_FAIL_OVER, .gateway = twin->gateway });
}

void twin_end_if_overtaken(struct mag *mag, const struct connection *c)
{
	const struct connection *twin = twin_in_state(mag, c, STATE_REGISTERING);

	if (twin && twin->began_ms < c->began_ms)
		connection_gone(mag, twin, BECAUSE(handed_over));
}
