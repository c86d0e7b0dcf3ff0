/* The operator's commands about connections and gateways. */
#include "mag/session/private.h"

const struct connection *mag_attach(struct mag *mag, const struct station *station,
				    const struct attach_request *request, struct reason *refusal)
{
	const struct apn *apn = policy_find_apn(mag, station, request->apn, refusal);
	struct fsm_event start = {
		.type = ON_START,
		.reason = BECAUSE(operator_attach),
		.attach_type = request->handover ? ATTACH_HANDOVER : ATTACH_INITIAL,
	};
	const struct connection *c;

	if (!apn)
		return NULL;
	c = connection_to(station, apn);
	if (c && connection_is_live(c))
		return c;

	/* The operator wants another try, so nothing that is left of the last one holds it up. */
	if (c)
		connection_post(mag, c, (struct fsm_event){ .type = ON_DISCARD });
	refused_families_clear(mag, station, apn);
	c = connection_new_as_asked(mag, station, apn, request, refusal);
	if (c)
		connection_post(mag, c, start);
	return c;
}

unsigned mag_detach(struct mag *mag, const struct station *station, const char *apn)
{
	unsigned ended = 0;
	bool is_any_left = false;

	CONNECTIONS_FOREACH(c, station) {
		if (apn && !apn_same(apn, c->apn->conf->name)) {
			if (connection_is_live(c))
				is_any_left = true;
			continue;
		}
		refused_families_clear(mag, station, c->apn);
		if (c->state == STATE_DEREGISTERING)
			continue;
		connection_end(mag, c, BECAUSE(operator_detach));
		ended++;
	}
	if (!is_any_left && station->admission == ADMISSION_OPERATOR)
		mag_dismiss(mag, station, BECAUSE(operator_detach));
	return ended;
}

void mag_end(struct mag *mag, const struct connection *c, struct reason reason)
{
	connection_end(mag, c, reason);
}

void mag_set_draining(struct mag *mag, bool draining)
{
	mag->draining = draining;
}

bool mag_keeps_draining(const struct mag *mag)
{
	return mag->draining && !mag->stopping;
}

bool mag_test_relay(struct mag *mag, const struct connection *c, enum pdn_type family)
{
	return access_ops_of(mag, c->station)->test_relay(mag, c, family);
}

bool mag_relay_is_answered(const struct mag *mag, const struct connection *c, enum pdn_type family)
{
	return access_ops_of(mag, c->station)->relay_is_answered(c, family);
}

void mag_ping(struct mag *mag, const struct gateway *gateway)
{
	gateway_ops_of(gateway)->probe(mag, gateway);
}

bool mag_revoke(struct mag *mag, const struct gateway *gateway, const char *realm,
		struct reason reason)
{
	return gateway_ops_of(gateway)->revoke(mag, gateway, realm, reason);
}
