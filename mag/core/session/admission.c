/* Who a station is, and whether it may be served. */
#include <stdio.h>
#include <stdlib.h>

#include "mag/core/link/link.h"
#include "mag/core/pmip/pmip.h"

bool configured_identity(const struct access_conf *access, struct mac mac, struct nai_text *nai)
{
	const struct station_conf *listed = access_find_station(access, mac);
	char *at = nai->s;

	if (access->admit != ADMIT_OPEN && (access->admit != ADMIT_LISTED || !listed))
		return false;
	if (listed && listed->nai) {
		snprintf(nai->s, sizeof(nai->s), "%s", listed->nai);
		return true;
	}
	for (size_t i = 0; i < 2 * sizeof(mac); i++)
		*at++ = "0123456789abcdef"[mac.octet[i / 2] >> (i % 2 ? 0 : 4) & 0x0f];
	*at = '\0';
	if (access->realm)
		stpcpy(stpcpy(at, "@"), access->realm);
	return true;
}

static void set_mac(struct mag *mag, struct station *station, struct mac mac)
{
	table_remove(&mag->by_mac, &station->by_mac);
	station->mac = mac;
	station_index(mag, station);
}

/*
 * The subscriber's station takes over the newcomer's MAC, place and held frames. The newcomer is
 * left with the old MAC and no admission, and goes once its connections have.
 */
static void swap_in(struct mag *mag, struct station *known, struct station *newcomer)
{
	struct mac old_mac = known->mac;

	hold_discard(mag, known, CTR_drop_not_admitted);
	known->held = newcomer->held;
	newcomer->held = NULL;
	set_mac(mag, known, newcomer->mac);
	set_mac(mag, newcomer, old_mac);
	known->address6 = in6addr_any;
	CONNECTIONS_FOREACH(c, known)
		c->b.client4 = c->b.client6 = 0;
	station_place(mag, known, NULL, &(struct dp_link){ 0 });
	station_place(mag, known, newcomer->access, &newcomer->link);
	mag->counters[CTR_moves] += known->connections != NULL;
	station_wake(mag, newcomer);
}

/* Its de-registrations are sent at once, while the station still has the name that they need. */
static void evict_user(struct mag *mag, struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		connection_end(mag, c, BECAUSE(user_changed));
	CONNECTIONS_FOREACH(c, station) {
		if (!c->in_window)
			pbu_send(mag, c);
		connection_free(mag, c);
	}
	memset(station->pbus_sent_ms, 0, sizeof(station->pbus_sent_ms));
	station->admission = ADMISSION_NONE;
	free(station->profile);
	station->profile = NULL;
}

struct station *station_identify(struct mag *mag, struct station *station, const char *nai,
				 enum admission by)
{
	struct station *known = mag_find_subscriber(mag, bytes_str(nai));

	if (known != station)
		evict_user(mag, station);
	if (known && known != station)
		swap_in(mag, known, station);
	station = known ? known : station;
	station_wake(mag, station);
	if (!known && !station_set_nai(mag, station, nai))
		return NULL;
	if (station->admission == ADMISSION_NONE)
		station->since_s = mag_wall_s(mag);
	station->admission = by;
	station->serial = ++mag->serial;
	timer_stop(&mag->timers, &station->timer);
	return station;
}

static void place_admitted(struct mag *mag, struct station *station,
			   const struct admission_request *request)
{
	struct access *access = request->access ? policy_access_named(mag, request->access) : NULL;
	struct dp_link link = { 0 };

	if (access && access != station->access) {
		link.port = (uint16_t)(access - mag->accesses);
		link.vlan = access->conf->vlans.count ? access->conf->vlans.at[0] : 0;
		station_place(mag, station, access, &link);
	} else if (request->by == ADMISSION_RADIUS && station->access &&
		   station->access->conf->admit != ADMIT_RADIUS) {
		station_place(mag, station, NULL, &link);
	}
}

struct station *mag_admit(struct mag *mag, const struct admission_request *request)
{
	struct station *station = mag_find_station(mag, request->mac);
	bool again = station && station->admission == request->by &&
		     strcmp(station->nai, request->nai) == 0;

	station = station ? station : station_new(mag, request->mac);
	station = station ? station_identify(mag, station, request->nai, request->by) : NULL;
	if (!station || !station_set_profile(station, &request->profile)) {
		if (station)
			mag_dismiss(mag, station, BECAUSE(max_sessions));
		mag->counters[CTR_drop_max_sessions]++;
		mag_refuse(mag, request->mac, request->nai, BECAUSE(max_sessions));
		return NULL;
	}
	station_set_pending(station, false);
	place_admitted(mag, station, request);
	CONNECTIONS_FOREACH(c, station)
		if (!c->b.by_operator && !policy_allows(mag, station, c->apn))
			connection_end(mag, c, BECAUSE(apn_forbidden));
	report_station(mag, again ? EVENT_TOUCHED : EVENT_ADMITTED, station, BECAUSE(admitted));
	return station;
}

void mag_end(struct mag *mag, struct connection *c, struct reason reason)
{
	connection_end(mag, c, reason);
}

/* A hold-off stays, or leaving and returning would be a way around it. */
void mag_dismiss(struct mag *mag, struct station *station, struct reason reason)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->state != STATE_FAILED)
			connection_end(mag, c, reason);
	if (station->admission != ADMISSION_NONE)
		report_station(mag,
			       station->admission > ADMISSION_CONFIG ? EVENT_DISMISSED
								     : EVENT_TOUCHED,
			       station, reason);
	station->admission = ADMISSION_NONE;
	hold_discard(mag, station, CTR_drop_not_admitted);
	timer_stop(&mag->timers, &station->timer);
	station_wake(mag, station);
}

static bool dismiss_if_from_origin(struct mag *mag, struct sweep *sweep, struct station *station)
{
	const char *origin = station->profile ? station->profile->origin : NULL;

	if (origin && station->serial <= sweep->serial && strcmp(origin, sweep->text) == 0)
		mag_dismiss(mag, station, BECAUSE(departed));
	return true;
}

void mag_dismiss_origin(struct mag *mag, const char *origin, uint64_t mark)
{
	struct sweep wanted = { .visit = dismiss_if_from_origin };
	struct sweep *sweep;

	snprintf(wanted.text, sizeof(wanted.text), "%s", origin);
	sweep = sweep_start(mag, wanted);
	if (sweep)
		sweep->serial = mark;
	else
		log_warning(
			"too many restarts at once: the stations of %s stay until they are idle",
			text_escape(bytes_str(origin)).s);
}

uint64_t mag_admission_mark(const struct mag *mag)
{
	return mag->serial;
}

struct connection *mag_attach(struct mag *mag, struct station *station,
			      const struct attach_request *request, struct reason *refusal)
{
	struct apn *apn = policy_find_apn(mag, station, request->apn, refusal);
	struct connection *c = apn ? connection_to(station, apn) : NULL;

	if (c && connection_is_live(c))
		return c;
	if (c)
		connection_free(mag, c);
	if (apn)
		barring_lift(mag, station, apn);
	c = apn ? connection_new(mag, station, apn, refusal) : NULL;
	if (!c)
		return NULL;
	c->b.by_operator = true;
	c->b.deferred |= request->deferred;
	if (request->families)
		c->b.families = request->families;
	if (request->access_type)
		c->b.access_type = request->access_type;
	if (request->ipv4)
		c->b.ipv4 = request->ipv4;
	if (!ip6_is_zero(&request->prefix)) {
		c->b.hnp = request->prefix;
		c->b.hnp_len = 64;
	}
	connection_start(mag, c, request->handover ? HI_OTHER_INTERFACE : HI_NEW_INTERFACE,
			 BECAUSE(operator_attach));
	return c;
}

unsigned mag_detach(struct mag *mag, struct station *station, const char *apn)
{
	unsigned ended = 0;
	bool any_left = false;

	CONNECTIONS_FOREACH(c, station) {
		if (apn && !apn_same(apn, c->apn->conf->name)) {
			any_left |= connection_is_live(c);
			continue;
		}
		barring_lift(mag, station, c->apn);
		ended += c->state != STATE_DEREGISTERING;
		connection_end(mag, c, BECAUSE(operator_detach));
	}
	if (!any_left && station->admission == ADMISSION_OPERATOR)
		mag_dismiss(mag, station, BECAUSE(operator_detach));
	return ended;
}
