/*
 * A controller's accounting says where a station is and when it has left. It does not say who the
 * station is: a controller puts into User-Name whatever the station last claimed. So a record moves
 * or ends only the attachment that it names, and takes the identity from a login.
 */
#include <stdlib.h>

#include "mag/admit/radius/radius.h"

#define START_WITHIN_MS 10000 /* of its Accept */

/* The arrival that a record makes, with what it borrows. */
struct presence {
	struct arrival arrival;
	struct nai_text nai;
	struct apn_name apn;
};

static void take_login(struct presence *p, const struct login *login)
{
	text_copy(p->nai.s, sizeof(p->nai.s), bytes_str(login->nai));
	p->arrival.request.profile = *login->profile;
}

/* The name in the record, if it may be believed. */
static struct reason take_name(const struct admit *a, const struct acct_record *r,
			       struct presence *p)
{
	const struct identity_conf *conf = &mag_conf(a->mag)->identity;
	struct radius_text mn_id = radius_get_text(r->msg, ATTR_MOBILE_NODE_ID);
	struct profile *profile = &p->arrival.request.profile;
	struct reason hidden = BECAUSE(no_identity);

	/* A station cannot make a controller send this attribute, so it comes from an Accept. */
	if (mn_id.s[0])
		hidden.detail = identity_of(mn_id.s, NAME_FROM_AAA, conf->mnc_digits, &p->nai);
	else if (conf->trust_accounting)
		hidden.detail =
			identity_of(r->at.user_name.s, NAME_FROM_EAP, conf->mnc_digits, &p->nai);
	else
		return BECAUSE(unknown_login);
	*profile = (struct profile){
		.proof = mn_id.s[0] ? PROOF_AAA : PROOF_TRUSTED,
		.login_name = r->at.user_name.s,
	};
	return hidden.detail ? hidden : BECAUSE(none);
}

static bool is_name(const char *name, const char *known)
{
	return known && strcmp(name, known) == 0;
}

/* Whether the record could be about the user who made this login. */
static bool fits_login(const struct admit *a, const struct acct_record *r,
		       const struct login *login)
{
	unsigned mnc_digits = mag_conf(a->mag)->identity.mnc_digits;
	struct radius_text mn_id = radius_get_text(r->msg, ATTR_MOBILE_NODE_ID);
	const char *name = r->at.user_name.s;
	struct nai_text nai;
	struct mac mac;

	if (mn_id.s[0])
		return strcmp(mn_id.s, login->nai) == 0;
	/* Store format 1 did not keep the names. */
	if (login->profile->proof == PROOF_UNRECORDED && !login->profile->user_name &&
	    login->profile->from_accept)
		return true;
	/* hostapd gives the MAC when a cached key came without a name. */
	if (!name[0] || (mac_parse(name, &mac) && mac_equal(mac, r->at.mac)))
		return true;
	if (is_name(name, login->profile->login_name) || is_name(name, login->profile->user_name))
		return true;
	return !identity_of(name, NAME_FROM_EAP, mnc_digits, &nai) &&
	       strcmp(nai.s, login->nai) == 0;
}

/* Whether this is the session that the login was made for, so that no cached key comes into it. */
static bool is_logins_own(const struct acct_record *r, const struct profile *login)
{
	bool at_its_nas = strcmp(login->origin, r->at.origin) == 0;

	if (login->accepted_ms &&
	    (at_its_nas || r->happened_ms < login->accepted_ms + START_WITHIN_MS))
		return true;
	/* A Start under its id is a return, perhaps of someone else: hostapd uses ids again. */
	return r->status != ACCT_START && login->session_id && record_is_about(r, login);
}

/* A key is cached for one SSID. On another, the MAC may be anyone's. */
static bool is_on_another_ssid(const struct acct_record *r, const struct profile *login)
{
	return login->ssid && r->at.ssid[0] && strcmp(login->ssid, r->at.ssid) != 0;
}

/* Who the station of a session that is new to magd is. */
static struct reason identify(struct admit *a, const struct acct_record *r,
			      const struct station *station, struct presence *p)
{
	struct reason refusal = take_name(a, r, p);
	struct login login;

	if (!latest_login(a, r->at.mac, &login) || is_on_another_ssid(r, login.profile))
		return station && r->status != ACCT_START ? BECAUSE(unknown_login) : refusal;
	if (login.profile->from_accept) {
		bool on_cached_key = !is_logins_own(r, login.profile);

		if (on_cached_key && login_is_contested(a, r->at.mac, login.nai))
			return BECAUSE(unknown_login);
		if (on_cached_key && !fits_login(a, r, &login))
			return r->status == ACCT_START && !station ? refusal
								   : BECAUSE(unknown_login);
	} else if (r->status == ACCT_START) {
		/* With accounting alone, a Start is the only way to hear of another user. */
		bool hides_name = refusal.cause != WHY_none;
		bool is_same_user = !hides_name && strcmp(p->nai.s, login.nai) == 0;

		if (!is_same_user && !(station && hides_name) && !fits_login(a, r, &login))
			return refusal;
	} else if (!station && !record_is_about(r, login.profile) && !fits_login(a, r, &login)) {
		return BECAUSE(unknown_login);
	}
	take_login(p, &login);
	p->arrival.on_cached_key = login.profile->from_accept;
	a->counters[CTR_logins_recalled] += !station;
	return BECAUSE(none);
}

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
	struct station *station = NULL;

	p->arrival.request.by = ADMISSION_RADIUS;
	p->arrival.request.mac = r->at.mac;
	p->arrival.request.nai = p->nai.s;
	/* What the AAA server said outranks the controller's copy of it. */
	if (refusal.cause == WHY_none && !profile->from_accept)
		refusal = subscription_read(r->msg, admit_now_ms(a), profile, &p->apn);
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

	take_login(&p, &(struct login){ station->nai, station->profile });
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

/* `station` is NULL unless it is admitted through another attachment. */
static bool begin_attachment(struct admit *a, const struct acct_record *r, struct station *station)
{
	struct presence p = { 0 };
	struct reason refusal = identify(a, r, station, &p);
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
	if (station && !station->leaves_ms) {
		const struct profile *was = station->profile;

		closed_note(a, station->mac, was, CLOSED_BY_ROAM);
		if (strcmp(station->nai, p.nai.s) == 0)
			profile_set_rival(profile, was->origin, was->session_id, false);
	}
	return admit_present(a, r, &p, refusal) || r->status == ACCT_START;
}

static bool take_other_session(struct admit *a, const struct acct_record *r,
			       struct station *station)
{
	struct profile profile = *station->profile;
	enum order order = station->leaves_ms ? ORDER_LATER : record_order(r, &profile);

	if (order == ORDER_LATER)
		return begin_attachment(a, r, station);
	/* Either it is late, or its NAS's clock is behind. The first Stop of the two will tell. */
	if (order == ORDER_IN_DOUBT && r->at.session_id.s[0]) {
		profile_set_rival(&profile, r->at.origin, r->at.session_id.s, true);
		mag_amend(a->mag, station, &profile);
	}
	return false;
}

/* hostapd uses an id again for a station that is back within a second or so. */
static bool began_after_stop(const struct acct_record *r, const struct closed_session *stop)
{
	/* Otherwise a late record of the stopped session would look the same. */
	bool can_tell_apart = MAX(stop->session_time_s, r->session_time_s) * 1000ULL > ROUNDING_MS;

	if (r->event_s && stop->event_s)
		return r->event_s > stop->event_s ||
		       (can_tell_apart && r->began_s >= stop->event_s);
	if (r->status == ACCT_START && r->happened_ms > stop->happened_ms + ROUNDING_MS)
		return true;
	return can_tell_apart && r->began_ms && r->began_ms + ROUNDING_MS > stop->happened_ms;
}

/* Whether the record shows that a session which was taken to be over is running. */
static bool reopens(const struct acct_record *r, const struct closed_session *closed,
		    const struct station *station)
{
	bool stamped_later = closed->event_s && r->event_s > closed->event_s;

	if (closed->closure == CLOSED_BY_STOP)
		return began_after_stop(r, closed);
	if (r->status == ACCT_START)
		return stamped_later;
	if (closed->closure == CLOSED_BY_MAGD)
		return false;
	if (!station || station->leaves_ms)
		return true;
	/* It has roamed back, under the same session id. */
	return record_continues(r, station->profile) &&
	       (r->session_time_s > station->profile->session_time_s ||
		(stamped_later && r->event_s > station->profile->event_s));
}

/* An Accept at another NAS has led to no Start there, and the first NAS still has the station. */
static bool has_stayed_at_rival(const struct acct_record *r, const struct profile *profile)
{
	return profile->accepted_ms && record_is_about_rival(r, profile) &&
	       r->happened_ms > profile->accepted_ms + START_WITHIN_MS;
}

static void move_to_rival(struct admit *a, struct station *station)
{
	struct profile profile = *station->profile;

	profile_take_rival(&profile);
	/* It may be long dead, so probes decide until it sends a record. */
	profile.vouched_until_ms = admit_now_ms(a);
	mag_amend(a->mag, station, &profile);
}

/* A Start or an Interim-Update. False if it is stale. */
static bool take_presence(struct admit *a, const struct acct_record *r, struct station *station)
{
	const struct closed_session *closed = closed_find(a, &r->at);
	bool is_current = station && record_is_about(r, station->profile);
	/* Without an id from the Access-Request, a late record could pass for the current one. */
	bool is_sure = is_current && station->profile->session_id && !station->leaves_ms;

	if (station && has_stayed_at_rival(r, station->profile)) {
		move_to_rival(a, station);
		is_current = is_sure = true;
	}
	if (closed && !is_sure && !reopens(r, closed, station)) {
		if (closed->closure == CLOSED_BY_MAGD &&
		    !station) /* the controller has not obeyed */
			turn_away(a, r);
		return false;
	}
	if (!station)
		return begin_attachment(a, r, NULL);
	if (!is_current && !record_continues(r, station->profile))
		return take_other_session(a, r, station);
	if (record_is_overtaken(r, station->profile))
		return false;
	if (station->leaves_ms && r->status == ACCT_START)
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

	return profile->rival_origin && profile->rival_session_id &&
	       (profile->rival_may_be_later || timed_out);
}

static void drop_rival(struct admit *a, struct station *station)
{
	struct profile profile = *station->profile;

	profile_set_rival(&profile, NULL, NULL, false);
	mag_amend(a->mag, station, &profile);
}

/* False if it is stale. */
static bool take_stop(struct admit *a, const struct acct_record *r, struct station *station)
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
	if (r->happened_ms <
	    station->profile->accepted_ms) { /* a new association has followed it */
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
	struct station *station = admitted_by(a, r->at.mac, ADMISSION_RADIUS, NULL);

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
}
