/* The beginning and the end of a station's admission, as its WLAN or the operator reports them. */
#include <stdio.h>
#include <stdlib.h>

#include "mag/session/private.h"

static enum admit_kind admit_kind_of(const struct access_conf *access, enum admission by)
{
	switch (by) {
	case ADMISSION_HOSTAPD:
		return ADMIT_HOSTAPD;
	case ADMISSION_RADIUS:
		return ADMIT_RADIUS;
	default:
		return access->admit;
	}
}

/*
 * Its MAC was last heard on a VLAN that admits in another way, perhaps from someone else. The
 * subscriber's connections must not go there even for a moment.
 */
static void leave_foreign_vlan(struct mag *mag, const struct station *station, enum admission by)
{
	const struct access_conf *access;

	if (!station->access || by == ADMISSION_OPERATOR)
		return;
	access = station->access->conf;
	if (access_admit_on(access, station->link.vlan) != admit_kind_of(access, by))
		station_unplace(mag, station);
}

static bool is_admitted_where_it_is(const struct station *station)
{
	return policy_admits(station, station->access->conf, station->link.vlan);
}

/* Where the request names an access, the station is expected there until a frame says more. */
static void place_admitted(struct mag *mag, const struct station *station,
			   const struct admission_request *request)
{
	const struct access *access = request->access ? access_named(mag, request->access) : NULL;
	struct dp_link link = { .vlan = request->vlan };

	if (!access || access_is_s11(access->conf)) {
		if (station->access && !is_admitted_where_it_is(station))
			station_unplace(mag, station);
		return;
	}
	if (access == station->access && is_admitted_where_it_is(station))
		return;
	link.port = access_port(mag, access);
	if (!link.vlan)
		link.vlan =
			access_first_vlan(access->conf, admit_kind_of(access->conf, request->by));
	station_place(mag, station, access, &link);
}

/* The profile is copied first, as it may borrow from a profile or login that admitting frees. */
static struct station *identify_as_asked(struct mag *mag, const struct admission_request *request,
					 const char *nai)
{
	struct profile *profile = profile_copy(&request->profile);
	const struct station *station = mag_find_station(mag, request->mac);
	struct dp_rate former_rate;

	if (!profile)
		return NULL;
	profile->contested_until_ms = mag_contested_until(mag, request->mac, nai);
	profile->superseded = false;
	if (!station)
		station = station_new(mag, ACCESS_WLAN, request->mac);
	if (station) {
		leave_foreign_vlan(mag, station, request->by);
		station = station_identify(mag, station, nai, request->by);
	}
	if (!station) {
		free(profile);
		return NULL;
	}
	former_rate = station_rate(station);
	station_adopt_profile(station_edit(station), profile);
	qos_follow_profile(mag, station, former_rate);
	return station_edit(station);
}

static bool is_renewal(const struct mag *mag, const struct admission_request *request)
{
	const struct station *station = mag_find_station(mag, request->mac);

	return station && station->admission == request->by &&
	       strcmp(station->nai, request->nai) == 0;
}

static void tell_anchors_of_admission(struct mag *mag, const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_BOUND && anchor_ops_of(c)->readmitted)
			anchor_ops_of(c)->readmitted(mag, c);
}

const struct station *mag_admit(struct mag *mag, const struct admission_request *request)
{
	enum event_kind kind = is_renewal(mag, request) ? EVENT_TOUCHED : EVENT_ADMITTED;
	struct station *station;
	struct nai_text nai; /* a copy, for the same reason as the profile */

	text_copy(nai.s, sizeof(nai.s), bytes_str(request->nai));
	station = identify_as_asked(mag, request, nai.s);
	if (!station) {
		mag->counters[CTR_drop_max_sessions]++;
		mag_refuse(mag, request->mac, nai.s, BECAUSE(max_sessions));
		return NULL;
	}
	if (station_has_login(station))
		logins_hand_over(mag, station->mac);
	station->probes_sent = 0;
	station_set_pending(station, false);
	place_admitted(mag, station, request);
	policy_enforce(mag, station);
	station_report(mag, kind, station, BECAUSE(admitted));
	tell_anchors_of_admission(mag, station);
	return station;
}

void mag_vouch(struct mag *mag, const struct station *station, uint64_t until_ms)
{
	station_edit_profile(station)->vouched_until_ms = until_ms;
	station_edit(station)->serial = ++mag->serial;
}

bool mag_amend(struct mag *mag, const struct station *station, const struct profile *profile)
{
	struct dp_rate former_rate = station_rate(station);

	if (!station_set_profile(station_edit(station), profile))
		return false;
	qos_follow_profile(mag, station, former_rate);
	idle_arm(mag, station_edit(station));
	station_mark_dirty(mag, station);
	return true;
}

void mag_depart(struct mag *mag, const struct station *station, uint32_t after_ms)
{
	if (after_ms == 0) {
		mag_dismiss(mag, station, BECAUSE(departed));
		return;
	}
	if (station->leaves_ms)
		return;
	station_edit(station)->leaves_ms = mag->now.ms + after_ms;
	idle_arm(mag, station_edit(station));
	station_mark_dirty(mag, station);
}

const struct reason *mag_hold_off(const struct station *station)
{
	if (station_has_live_connection(station))
		return NULL;
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_FAILED)
			return &c->reason;
	return NULL;
}

static void report_dismissal(struct mag *mag, const struct station *station, struct reason reason)
{
	/* The configuration's admission comes and goes with the connections, so its end is no news.
	 */
	if (station->admission == ADMISSION_CONFIG)
		station_report(mag, EVENT_TOUCHED, station, reason);
	else if (station->admission != ADMISSION_NONE)
		station_report(mag, EVENT_DISMISSED, station, reason);
}

void mag_dismiss(struct mag *mag, const struct station *station, struct reason reason)
{
	struct station *writable = station_edit(station);

	/* A hold-off stays, or leaving and returning would be a way around it. */
	CONNECTIONS_FOREACH(c, station)
		if (connection_is_live(c))
			connection_end(mag, c, reason);
	report_dismissal(mag, station, reason);
	logins_keep(mag, station, reason_is(&reason, CAUSE_MAY_RETURN));
	writable->admission = ADMISSION_NONE;
	writable->leaves_ms = 0;
	access_ops_of(mag, station)->discard_held_input(mag, station, DISCARD_NOT_ADMITTED);
	timer_stop(&mag->timers, &writable->timer);
	station_wake(mag, station);
}

/* An origin that has restarted */

static void name_bss(char *text, size_t size, const char *ap_name, const char *ssid)
{
	snprintf(text, size, "%s:%s", ap_name ? ap_name : "", ssid ? ssid : "");
}

/* The sweep's scope is the origin, and its subscope is one BSS or else empty. */
static bool is_from_origin(const struct sweep *sweep, const struct station *station)
{
	const struct profile *profile = station->profile;
	char bss[sizeof(sweep->subscope)];

	if (!station_is_from_wlan(station) || !profile->origin ||
	    strcmp(profile->origin, sweep->scope) != 0)
		return false;
	name_bss(bss, sizeof(bss), profile->ap_name, profile->ssid);
	return !sweep->subscope[0] || strcmp(bss, sweep->subscope) == 0;
}

static bool has_been_reported_since(const struct sweep *sweep, const struct station *station)
{
	const struct profile *profile = station->profile;

	return station->serial > sweep->serial ||
	       MAX(profile->began_ms, profile->reported_ms) > sweep->before_ms;
}

static bool dismiss_if_lost(struct mag *mag, const struct sweep *sweep,
			    const struct station *station)
{
	/* One within its roam_grace may be on its way to another origin. */
	if (is_from_origin(sweep, station) && !has_been_reported_since(sweep, station) &&
	    !station->leaves_ms)
		mag_dismiss(mag, station, BECAUSE(departed));
	return true;
}

void mag_dismiss_origin(struct mag *mag, const struct origin_scope *scope)
{
	struct sweep wanted = { .visit = dismiss_if_lost, .before_ms = scope->before_ms };
	struct sweep *sweep;

	snprintf(wanted.scope, sizeof(wanted.scope), "%s", scope->origin);
	if (scope->ap_name)
		name_bss(wanted.subscope, sizeof(wanted.subscope), scope->ap_name, scope->ssid);
	sweep = sweep_start(mag, wanted);
	if (sweep)
		sweep->serial = scope->mark;
	else
		log_warning(
			"too many restarts at once: the stations of %s stay until they are idle",
			text_escape(bytes_str(scope->origin)).s);
}

uint64_t mag_admission_mark(const struct mag *mag)
{
	return mag->serial;
}
