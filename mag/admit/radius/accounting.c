/*
 * A controller's accounting says where a station is and when it has left. A record moves or ends
 * only the attachment that it names. Who the station is, identify.c decides.
 */
#include <stdlib.h>

#include "mag/admit/radius/identify.h"

static void turn_away(struct admit *a, const struct acct_record *r)
{
	struct profile attachment = { 0 };

	record_apply(r, &attachment);
	closed_note(a, r->at.mac, &attachment, CLOSED_BY_MAGD);
	disconnect_send(a, r->at.mac, &attachment);
}

/* False if the station is refused. */
static bool admit_present(struct admit *a, const struct acct_record *r, struct presence *p,
			  struct reason refusal)
{
	uint32_t presence_s = mag_conf(a->mag)->radius.accounting.presence_timeout_s;
	struct profile *profile = &p->arrival.request.profile;
	const struct station *station = NULL;

	p->arrival.request.by = ADMISSION_RADIUS;
	p->arrival.request.mac = r->at.mac;
	p->arrival.request.nai = p->nai.s;
	/* What the AAA server said outranks the controller's copy of it. */
	if (refusal.cause == WHY_none && !profile->from_accept)
		refusal = subscription_read(r->msg, admit_now_ms(a), profile, &p->subscription);
	if (refusal.cause == WHY_none) {
		record_apply(r, profile);
		profile->vouched_until_ms = r->happened_ms + presence_s * 1000ULL;
		disconnect_earlier_user(a, &r->at, p->nai.s);
		refusal = arrive(a, &p->arrival, &station);
	}
	if (!station) {
		mag_refuse(a->mag, r->at.mac, r->at.user_name.s, refusal);
		turn_away(a, r);
		return false;
	}
	if (mag_hold_off(station)) {
		mag_refuse(a->mag, r->at.mac, station->nai, *mag_hold_off(station));
		disconnect_send(a, station->mac, station->profile);
	}
	return true;
}

static void renew(struct admit *a, const struct acct_record *r, const struct station *station)
{
	struct presence p = { 0 };

	presence_take_login(&p, &(struct login){ station->nai, station->profile });
	if (!record_is_about(r, station->profile))
		closed_note(a, station->mac, station->profile, CLOSED_BY_ROAM);
	admit_present(a, r, &p, BECAUSE(none));
}

/* Only a Start that is later than the other device's takes the subscriber away from it. */
static bool is_latest_device(const struct admit *a, const struct acct_record *r,
			     const struct presence *p)
{
	const struct station *holder = mag_would_supersede(a->mag, r->at.mac, p->nai.s);
	bool clock_is_off = llabs((int64_t)r->event_s - admit_wall_s(a)) > TIMESTAMP_WINDOW_S;
	enum order order = ORDER_LATER;

	if (holder && holder->admission == ADMISSION_RADIUS)
		order = record_order(r, holder->profile);
	return r->status == ACCT_START &&
	       (order == ORDER_LATER || (order == ORDER_IN_DOUBT && clock_is_off));
}

/*
 * Times in records are whole seconds. If a delayed Start is from about the moment when the current
 * session began, the station may have been at its NAS first.
 */
static bool may_have_begun_earlier(const struct admit *a, const struct acct_record *r,
				   const struct profile *current)
{
	bool is_delayed = r->happened_ms < admit_now_ms(a);
	bool is_stamped_later = current->began_s && r->began_s > current->began_s;

	return is_delayed && !is_stamped_later && r->began_ms < current->began_ms + ROUNDING_MS;
}

/* `station` is NULL unless it is admitted through another attachment. */
static bool begin_attachment(struct admit *a, const struct acct_record *r,
			     const struct station *station)
{
	struct presence p = { 0 };
	struct reason refusal = presence_identify(a, r, station, &p);
	struct profile *profile = &p.arrival.request.profile;

	if (refusal.cause != WHY_none) {
		/* The session may be an impostor's, which is no reason to end the station's own. */
		if (station && login_is_contested(a, r->at.mac, station->nai))
			mag_dismiss(a->mag, station, BECAUSE(departed));
		admit_present(a, r, &p, refusal);
		return r->status == ACCT_START;
	}
	p.arrival.is_new = is_latest_device(a, r, &p);
	profile_set_rival(profile, NULL, NULL, false);
	if (station && !station->leaves_ms && !record_is_about(r, station->profile)) {
		const struct profile *was = station->profile;

		closed_note(a, station->mac, was, CLOSED_BY_ROAM);
		if (strcmp(station->nai, p.nai.s) == 0)
			profile_set_rival(profile, was->origin, was->session_id,
					  may_have_begun_earlier(a, r, was));
	}
	return admit_present(a, r, &p, refusal) || r->status == ACCT_START;
}

/* The station may be in the record's session instead. The first Stop of the two will tell. */
static void keep_as_rival(struct admit *a, const struct acct_record *r,
			  const struct station *station)
{
	struct profile profile = *station->profile;

	if (!r->at.session_id.s[0])
		return;
	profile_set_rival(&profile, r->at.origin, r->at.session_id.s, true);
	mag_amend(a->mag, station, &profile);
}

static bool take_other_session(struct admit *a, const struct acct_record *r,
			       const struct station *station)
{
	enum order order = station->leaves_ms ? ORDER_LATER : record_order(r, station->profile);

	if (order == ORDER_LATER)
		return begin_attachment(a, r, station);
	/* Either it is late, or its NAS's clock is behind. */
	if (order == ORDER_IN_DOUBT)
		keep_as_rival(a, r, station);
	return false;
}

/* An Accept at another NAS has led to no Start there, and the first NAS still has the station. */
static bool has_stayed_at_rival(const struct acct_record *r, const struct profile *profile)
{
	return profile->accepted_ms && record_is_about_rival(r, profile) &&
	       r->happened_ms > profile->accepted_ms + START_WITHIN_MS;
}

static void move_to_rival(struct admit *a, const struct station *station)
{
	struct profile profile = *station->profile;

	profile_take_rival(&profile);
	/* It may be long dead, so probes decide until it sends a record. */
	profile.vouched_until_ms = admit_now_ms(a);
	mag_amend(a->mag, station, &profile);
}

/* A Start or an Interim-Update of a session that is over, as far as magd can tell. */
static void take_closed(struct admit *a, const struct acct_record *r,
			const struct closed_session *closed, const struct station *station)
{
	/* The controller has not obeyed. */
	if (!station && closed->closure == CLOSED_BY_MAGD)
		turn_away(a, r);
	if (station && !record_is_about(r, station->profile) && closed_may_be_reopened(closed, r) &&
	    record_fits_login(a, r, &(struct login){ station->nai, station->profile }))
		keep_as_rival(a, r, station);
}

/* A late Start shows that the id has been used before, so a late Stop may follow. */
static void count_opening(struct admit *a, const struct station *station)
{
	struct profile profile = *station->profile;

	profile.openings = MAX(profile.openings, 2);
	mag_amend(a->mag, station, &profile);
}

/*
 * hostapd lends a session's id to the next station with that MAC, and the first user's Stop may be
 * late. Where magd sees no logins, only the name in the Start shows the change.
 */
static bool starts_another_user(const struct admit *a, const struct acct_record *r,
				const struct station *station)
{
	struct login login = { .nai = station->nai, .profile = station->profile };

	return r->status == ACCT_START && !station->profile->from_accept &&
	       !record_fits_login(a, r, &login);
}

/* A Start or an Interim-Update. False if it is stale. */
static bool take_presence(struct admit *a, const struct acct_record *r,
			  const struct station *station)
{
	const struct closed_session *closed = closed_find(a, &r->at);
	bool is_current = station && record_is_about(r, station->profile);
	/* Without an id from the Access-Request, a late record could pass for the current one. */
	bool is_sure = is_current && station->profile->session_id && !station->leaves_ms;

	if (station && has_stayed_at_rival(r, station->profile)) {
		move_to_rival(a, station);
		is_current = is_sure = true;
	}
	if (closed && !is_sure && !closed_is_reopened(closed, r, station)) {
		take_closed(a, r, closed, station);
		return false;
	}
	if (!station)
		return begin_attachment(a, r, NULL);
	if (!is_current && !record_continues(r, station->profile))
		return take_other_session(a, r, station);
	if (record_is_overtaken(r, station->profile)) {
		if (r->status == ACCT_START)
			count_opening(a, station);
		return false;
	}
	if (station->leaves_ms && r->status == ACCT_START)
		return begin_attachment(a, r, station);
	if (starts_another_user(a, r, station))
		return begin_attachment(a, r, station);
	renew(a, r, station);
	return true;
}

/*
 * An access point that a station left in silence keeps its session open, and sends no new Start if
 * the station comes back. The session in between then ends by time-out, and the station has not
 * left.
 */
static bool is_at_rival(const struct acct_record *stop, const struct profile *profile)
{
	bool timed_out =
		radius_get_u32(stop->msg, ATTR_ACCT_TERMINATE_CAUSE) == ENDED_BY_IDLE_TIMEOUT;
	/* A slow re-authentication can succeed at a NAS that the station has already left. */
	bool accept_was_for_old_session =
		stop->began_ms && stop->began_ms + ROUNDING_MS < profile->accepted_ms;

	return profile->rival_origin && profile->rival_session_id &&
	       (profile->rival_may_be_later || timed_out || accept_was_for_old_session);
}

static void drop_rival(struct admit *a, const struct station *station)
{
	struct profile profile = *station->profile;

	profile_set_rival(&profile, NULL, NULL, false);
	mag_amend(a->mag, station, &profile);
}

/* False if it is stale. */
static bool take_stop(struct admit *a, const struct acct_record *r, const struct station *station)
{
	bool is_current = station && record_is_about(r, station->profile);

	/* The id has been used again since. */
	if (is_current && record_is_overtaken(r, station->profile))
		return false;
	if (is_current && !station->profile->session_id && closed_find(a, &r->at))
		is_current = false;
	closed_note_stop(a, r);
	if (!is_current) {
		if (station && record_is_about_rival(r, station->profile))
			drop_rival(a, station);
		return false;
	}
	/* A new association has followed it. */
	if (r->happened_ms < station->profile->accepted_ms) {
		struct profile profile = *station->profile;

		profile.session_id = NULL;
		profile.began_ms = profile.accepted_ms;
		mag_amend(a->mag, station, &profile);
		return false;
	}
	if (!station->leaves_ms && is_at_rival(r, station->profile))
		move_to_rival(a, station);
	else
		mag_depart(a->mag, station, mag_conf(a->mag)->roam_grace_ms);
	return true;
}

/* Accounting-On or -Off. False if it is a repeat. */
static bool take_restart(struct admit *a, struct acct_record *r)
{
	struct origin_scope scope = {
		.origin = r->at.origin,
		.mark = mag_admission_mark(a->mag),
		.before_ms = r->happened_ms,
	};
	const struct closed_session *closed;
	bool may_be_repeat = r->event_s || radius_get_u32(r->msg, ATTR_ACCT_DELAY_TIME);

	/* hostapd sends one for each BSS, which it names as "AP:SSID". */
	if (r->at.names_bss) {
		scope.ap_name = r->at.ap_name;
		scope.ssid = r->at.ssid;
	}
	/* On and Off, and several BSSs, may share an id. So these take the MAC's place. */
	r->at.mac = (struct mac){ { (uint8_t)r->status } };
	store_be32(r->at.mac.octet + 1,
		   table_hash(&a->hasher, radius_get(r->msg, ATTR_CALLED_STATION_ID)));
	closed = closed_find(a, &r->at);
	if (closed && may_be_repeat && r->event_s <= closed->event_s)
		return false;
	closed_note_stop(a, r);
	mag_dismiss_origin(a->mag, &scope);
	return true;
}

/* False if it is stale. */
static bool take_record(struct admit *a, struct acct_record *r)
{
	const struct station *station = admitted_by(a, r->at.mac, ADMISSION_RADIUS, NULL);

	if (r->status == ACCT_ON || r->status == ACCT_OFF)
		return take_restart(a, r);
	if (mac_is_zero(r->at.mac)) {
		a->counters[CTR_drop_radius_no_mac]++;
		return true;
	}
	if (r->status == ACCT_STOP)
		return take_stop(a, r, station);
	if ((r->status == ACCT_START || r->status == ACCT_INTERIM) && radius_admits(a, &r->at))
		return take_presence(a, r, station);
	return true;
}

void accounting_handle(struct admit *a, const struct request *request)
{
	struct acct_record record;

	record_read(&request->msg, &request->path.remote.address, admit_now_ms(a), &record);
	if (!take_record(a, &record))
		a->counters[CTR_radius_stale]++;
	request_answer_plainly(a, request, RADIUS_ACCOUNTING_RESPONSE, RADIUS_NO_ERROR);
}

/* Its Start was lost, or a Stop was wrong. If it is made to reconnect, there will be a new one. */
void accounting_look_for(struct admit *a, struct mac mac)
{
	struct profile attachment;
	struct login login;

	if (!mag_recall(a->mag, mac, &login) || disconnect_is_recent(a, mac))
		return;
	attachment = *login.profile;
	attachment.session_id = NULL;
	disconnect_send_aside(a, mac, &attachment);
	/* It may have gone back to a NAS that never saw it leave, and so sent no Start. */
	if (!attachment.rival_origin || strcmp(attachment.rival_origin, attachment.origin) == 0)
		return;
	profile_take_rival(&attachment);
	attachment.session_id = NULL;
	disconnect_send_aside(a, mac, &attachment);
}
