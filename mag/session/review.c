/* After a reload or restart, puts each station and connection to the configuration now in force. */
#include "mag/session/private.h"

bool review_keeps_admission(const struct station *station)
{
	if (!station->access)
		return true;
	if (station->access->retired)
		return false;
	/* The operator's word outranks the access's way of admission. */
	if (station->admission == ADMISSION_NONE || station->admission == ADMISSION_OPERATOR)
		return true;
	return policy_admits(station, station->access->conf, station->link.vlan);
}

bool review_keeps_ue(const struct mag *mag, const struct station *station,
		     const struct access_conf *conf)
{
	return !station_is_ue(station) || bearer_ops_of(mag, station)->keeps_ue(mag, station, conf);
}

bool review_finds_outdated(const struct connection *c)
{
	const struct anchor_ops *anchor = anchor_ops_of(c);

	return c->state == STATE_BOUND && anchor->is_outdated && anchor->is_outdated(c);
}

static bool must_end(const struct mag *mag, const struct connection *c)
{
	if (c->apn->retired || (c->gateway && c->gateway->retired))
		return true;
	if (c->gateway && !gateway_suits_apn(mag->conf, c->gateway, c->apn->conf))
		return true;
	/* A hold-off goes too, if the reload has a change that may be the remedy. */
	if (c->state == STATE_FAILED && mag->reload_differs)
		return true;
	return review_finds_outdated(c) || policy_objection(mag, c).cause != WHY_none;
}

static bool review_station(struct mag *mag, const struct sweep *sweep UNUSED,
			   const struct station *station)
{
	const struct access_ops *access = access_ops_of(mag, station);

	if (!review_keeps_admission(station) ||
	    (station->access && !review_keeps_ue(mag, station, station->access->conf)))
		mag_dismiss(mag, station, BECAUSE(reconfigured));
	CONNECTIONS_FOREACH(c, station) {
		if (must_end(mag, c))
			connection_end(mag, c, BECAUSE(reconfigured));
		else if (c->state == STATE_BOUND && c->apn->has_new_announcements)
			access->announce_change(mag, c, ANNOUNCE_TO_ALL_WITHIN_MS);
	}
	CONNECTIONS_FOREACH(c, station) {
		if (c->apn->has_new_qos)
			connection_post(mag, c, (struct fsm_event){ .type = ON_QOS_CHANGED });
		if (c->state == STATE_BOUND)
			access->reconfigured(mag, c);
	}

	if (station->access && station->access->retired)
		station_unplace(mag, station);
	else
		station_watch(mag, station); /* it may have an idle_timeout now */
	return true;
}

void review_start(struct mag *mag)
{
	sweep_start(mag, (struct sweep){ .visit = review_station });
}

bool review_is_running(const struct mag *mag)
{
	return sweep_is_running(mag, review_station);
}
