/*
 * The controllers' accounting (RFC 2866), which says where a station is and when it has left. A
 * record moves or ends only the attachment that it names. One that changes nothing, because it is
 * late or a copy, is called stale; the handlers return false for it, and it is counted.
 *
 * identify.c decides who the station is, and record.c in which order things happened.
 */
#include <stdlib.h>

#include "mag/admit/radius/identify.h"

static struct login login_of(const struct station *station)
{
	return (struct login){ .nai = station->nai, .profile = station->profile };
}

/* Has the controller end the record's session, whose later records are then stale. */
static void disconnect_session(struct admit *admit, const struct acct_record *record)
{
	struct profile attachment = { 0 };

	record_apply(record, &attachment);
	closed_note(admit, record->at.mac, &attachment, CLOSED_BY_MAGD);
	disconnect_send(admit, record->at.mac, &attachment);
}

static void refuse_session(struct admit *admit, const struct acct_record *record,
			   struct reason refusal)
{
	mag_refuse(admit->mag, record->at.mac, record->at.user_name.s, refusal);
	disconnect_session(admit, record);
}

/* Admits an identified station in the record's session. Returns false if it is refused. */
static bool admit_session(struct admit *admit, const struct acct_record *record,
			  struct presence *presence)
{
	uint32_t presence_s = mag_conf(admit->mag)->radius.accounting.presence_timeout_s;
	struct admission_request *request = &presence->arrival.request;
	struct profile *profile = &request->profile;
	const struct station *station;
	struct reason refusal;

	request->by = ADMISSION_RADIUS;
	request->mac = record->at.mac;
	request->nai = presence->nai.s;
	/* What the AAA server said outranks the controller's copy of it. */
	if (!profile->from_accept) {
		refusal = subscription_read(record->msg, admit_now_ms(admit), profile,
					    &presence->subscription);
		if (refusal.cause != WHY_none) {
			refuse_session(admit, record, refusal);
			return false;
		}
	}
	record_apply(record, profile);
	profile->vouched_until_ms = record->happened_ms + presence_s * 1000ULL;

	disconnect_earlier_user(admit, &record->at, presence->nai.s);
	refusal = arrival_admit(admit, &presence->arrival, &station);
	if (!station) {
		refuse_session(admit, record, refusal);
		return false;
	}
	/* During a hold-off the station would be associated and get no service. */
	if (mag_hold_off(station)) {
		mag_refuse(admit->mag, record->at.mac, station->nai, *mag_hold_off(station));
		disconnect_send(admit, station->mac, station->profile);
	}
	return true;
}

/* The record is of the station's own session, so the station stays who it is. */
static void renew_session(struct admit *admit, const struct acct_record *record,
			  const struct station *station)
{
	struct login login = login_of(station);
	struct presence presence = { 0 };

	presence_take_login(&presence, &login);
	/* The controller has kept the session's id through a roam to another NAS. */
	if (!record_is_about(record, station->profile))
		closed_note(admit, station->mac, station->profile, CLOSED_BY_ROAM);
	admit_session(admit, record, &presence);
}

/*
 * Whether the station may take the account from another device of the subscriber. Only a Start that
 * is later than the other device's may do that.
 */
static bool is_latest_device(const struct admit *admit, const struct acct_record *record,
			     const char *nai)
{
	const struct station *holder = mag_would_supersede(admit->mag, record->at.mac, nai);
	int64_t clock_error_s = (int64_t)record->event_s - admit_wall_s(admit);
	enum order order;

	if (record->status != ACCT_START)
		return false;
	if (!holder || holder->admission != ADMISSION_RADIUS)
		return true;
	order = record_order(record, holder->profile);
	/* The timestamp that casts the doubt means nothing if the NAS's clock is plainly wrong. */
	if (order == ORDER_IN_DOUBT)
		return llabs(clock_error_s) > TIMESTAMP_WINDOW_S;
	return order == ORDER_LATER;
}

/*
 * Times in records are whole seconds. If a delayed Start is from about the moment when the current
 * session began, the station may have been at its NAS first.
 */
static bool may_have_begun_earlier(const struct admit *admit, const struct acct_record *record,
				   const struct profile *current)
{
	bool is_delayed = record->happened_ms < admit_now_ms(admit);
	bool is_stamped_later = current->began_s && record->began_s > current->began_s;

	return is_delayed && !is_stamped_later &&
	       record->began_ms < current->began_ms + ROUNDING_MS;
}

/* No Stop has ended the station's session, so for the same user it becomes the new one's rival. */
static void leave_session(struct admit *admit, const struct acct_record *record,
			  const struct station *station, struct presence *presence)
{
	const struct profile *was = station->profile;

	closed_note(admit, station->mac, was, CLOSED_BY_ROAM);
	if (strcmp(station->nai, presence->nai.s) != 0)
		return;
	profile_set_rival(&presence->arrival.request.profile, was->origin, was->session_id,
			  may_have_begun_earlier(admit, record, was));
}

/*
 * The record is of a session that is new to magd. `station` is the one that is admitted on its MAC,
 * or NULL. A Start is never stale here, even if its station is refused.
 */
static bool begin_session(struct admit *admit, const struct acct_record *record,
			  const struct station *station)
{
	bool is_start = record->status == ACCT_START;
	struct presence presence = { 0 };
	struct profile *profile = &presence.arrival.request.profile;
	struct reason refusal = presence_identify(admit, record, station, &presence);

	if (refusal.cause != WHY_none) {
		/*
		 * The session may be an impostor's, which is no reason to end the station's own.
		 * But if another subscriber has keys for this MAC, that one may now be on the air.
		 */
		if (station && arrival_is_contested(admit, record->at.mac, station->nai))
			mag_dismiss(admit->mag, station, BECAUSE(departed));
		refuse_session(admit, record, refusal);
		return is_start;
	}
	presence.arrival.is_new = is_latest_device(admit, record, presence.nai.s);
	profile_clear_rival(profile);
	/* Only the session's first record counts, or each Interim-Update would undo a CoA. */
	if (!profile->from_accept)
		radius_take_rate(admit, record->msg, presence.nai.s, profile);
	if (station && !station->leaves_ms && !record_is_about(record, station->profile))
		leave_session(admit, record, station, &presence);
	if (!admit_session(admit, record, &presence))
		return is_start;
	return true;
}

/* The station may be in the record's session instead of its own. The first Stop will tell. */
static void keep_as_rival(struct admit *admit, const struct acct_record *record,
			  const struct station *station)
{
	struct profile profile = *station->profile;

	if (!record->at.session_id.s[0])
		return;
	profile_set_rival(&profile, record->at.origin, record->at.session_id.s, true);
	mag_amend(admit->mag, station, &profile);
}

static void drop_rival(struct admit *admit, const struct station *station)
{
	struct profile profile = *station->profile;

	profile_clear_rival(&profile);
	mag_amend(admit->mag, station, &profile);
}

static void move_to_rival(struct admit *admit, const struct station *station)
{
	struct profile profile = *station->profile;

	profile_take_rival(&profile);
	/* The rival's session may be long dead, so probes decide until it sends a record. */
	profile.vouched_until_ms = admit_now_ms(admit);
	mag_amend(admit->mag, station, &profile);
}

/* A Start or an Interim-Update of another session than the one that the station is in. */
static bool handle_other_session(struct admit *admit, const struct acct_record *record,
				 const struct station *station)
{
	enum order order = record_order(record, station->profile);

	if (station->leaves_ms || order == ORDER_LATER)
		return begin_session(admit, record, station);
	/* Either the record is late, or its NAS's clock is behind. */
	if (order == ORDER_IN_DOUBT)
		keep_as_rival(admit, record, station);
	return false;
}

/* A Start or an Interim-Update of a session that is over, as far as magd can tell. */
static void handle_closed_session(struct admit *admit, const struct acct_record *record,
				  const struct closed_session *closed,
				  const struct station *station)
{
	struct login login;

	if (!station) {
		/* The controller has not obeyed the Disconnect-Request, so it is asked again. */
		if (closed->closure == CLOSED_BY_MAGD)
			disconnect_session(admit, record);
		return;
	}
	if (record_is_about(record, station->profile) || !closed_may_be_reopened(closed, record))
		return;
	login = login_of(station);
	if (record_fits_login(admit, record, &login))
		keep_as_rival(admit, record, station);
}

/* A late Start shows that the id has been used before, so a late Stop may follow. */
static void note_reuse_of_id(struct admit *admit, const struct station *station)
{
	struct profile profile = *station->profile;

	profile.openings = MAX(profile.openings, 2);
	mag_amend(admit->mag, station, &profile);
}

/*
 * hostapd lends a session's id to the next station with that MAC, and the first user's Stop may be
 * late. Where magd sees no logins, only the name in the Start shows the change.
 */
static bool is_of_another_user(const struct admit *admit, const struct acct_record *start,
			       const struct station *station)
{
	struct login login = login_of(station);

	return !station->profile->from_accept && !record_fits_login(admit, start, &login);
}

/* A Start or an Interim-Update under the id of the station's own session. */
static bool handle_own_session(struct admit *admit, const struct acct_record *record,
			       const struct station *station)
{
	bool is_start = record->status == ACCT_START;

	if (record_is_overtaken(record, station->profile)) {
		if (is_start)
			note_reuse_of_id(admit, station);
		return false;
	}
	if (is_start && (station->leaves_ms || is_of_another_user(admit, record, station)))
		return begin_session(admit, record, station);
	renew_session(admit, record, station);
	return true;
}

/* An Accept at another NAS has led to no Start there, and the first NAS still has the station. */
static bool has_stayed_at_rival(const struct acct_record *record, const struct profile *profile)
{
	return profile->accepted_ms && record_is_about_rival(record, profile) &&
	       record->happened_ms > profile->accepted_ms + START_WITHIN_MS;
}

/* A Start or an Interim-Update. */
static bool handle_presence(struct admit *admit, const struct acct_record *record,
			    const struct station *station)
{
	const struct closed_session *closed = closed_find(admit, &record->at);
	bool is_current = station && record_is_about(record, station->profile);
	/* Without an id from the Access-Request, a late record could pass for the current one. */
	bool is_surely_running = is_current && station->profile->session_id && !station->leaves_ms;

	if (station && has_stayed_at_rival(record, station->profile)) {
		move_to_rival(admit, station);
		return handle_own_session(admit, record, station);
	}
	if (closed && !is_surely_running && !closed_is_reopened(closed, record, station)) {
		handle_closed_session(admit, record, closed, station);
		return false;
	}
	if (!station)
		return begin_session(admit, record, NULL);
	if (is_current || record_continues(record, station->profile))
		return handle_own_session(admit, record, station);
	return handle_other_session(admit, record, station);
}

/* Whether the station is likelier to be at its rival than gone, now that its session has ended. */
static bool is_at_rival(const struct acct_record *stop, const struct profile *profile)
{
	if (!profile->rival_origin || !profile->rival_session_id)
		return false;
	if (profile->rival_may_be_later)
		return true;
	/*
	 * An access point that a station left in silence keeps its session open, and sends no new
	 * Start if the station comes back. The session in between then ends by time-out.
	 */
	if (radius_get_u32(stop->msg, ATTR_ACCT_TERMINATE_CAUSE) == ENDED_BY_IDLE_TIMEOUT)
		return true;
	/* A slow re-authentication can succeed at a NAS that the station has already left. */
	return stop->began_ms && stop->began_ms + ROUNDING_MS < profile->accepted_ms;
}

/* The station has associated and logged in again since the Stop, and its Start is yet to come. */
static void await_next_start(struct admit *admit, const struct station *station)
{
	struct profile profile = *station->profile;

	profile.session_id = NULL;
	profile.began_ms = profile.accepted_ms;
	mag_amend(admit->mag, station, &profile);
}

static bool handle_stop(struct admit *admit, const struct acct_record *stop,
			const struct station *station)
{
	bool is_current = station && record_is_about(stop, station->profile);

	/* The id has been used again since, so its session must not be noted as closed. */
	if (is_current && record_is_overtaken(stop, station->profile))
		return false;
	/* While the station's session has no id, a copy of an old Stop could pass for its own. */
	if (is_current && !station->profile->session_id && closed_find(admit, &stop->at))
		is_current = false;
	closed_note_stop(admit, stop);

	if (!is_current) {
		if (station && record_is_about_rival(stop, station->profile))
			drop_rival(admit, station);
		return false;
	}
	if (stop->happened_ms < station->profile->accepted_ms) {
		await_next_start(admit, station);
		return false;
	}
	if (!station->leaves_ms && is_at_rival(stop, station->profile))
		move_to_rival(admit, station);
	else
		mag_depart(admit->mag, station, mag_conf(admit->mag)->roam_grace_ms);
	return true;
}

/*
 * An Accounting-On or -Off is noted among the closed sessions, so that its copies are known. It has
 * no MAC, and On and Off, and several BSSs, may share one id. So a MAC is made up from what tells
 * them apart.
 */
static struct mac pseudo_mac_of(const struct admit *admit, const struct acct_record *record)
{
	struct bytes called_station = radius_get(record->msg, ATTR_CALLED_STATION_ID);
	struct mac mac = { 0 };

	mac.octet[0] = (uint8_t)record->status;
	store_be32(mac.octet + 1, table_hash(&admit->hasher, called_station));
	return mac;
}

/* An Accounting-On or -Off, which ends every session that the NAS had before. */
static bool handle_nas_restart(struct admit *admit, struct acct_record *record)
{
	struct origin_scope scope = {
		.origin = record->at.origin,
		.mark = mag_admission_mark(admit->mag),
		.before_ms = record->happened_ms,
	};
	/* With neither a timestamp nor a delay, it is taken for another restart. */
	bool may_be_copy = record->event_s || radius_get_u32(record->msg, ATTR_ACCT_DELAY_TIME);
	const struct closed_session *earlier;

	/* hostapd sends one for each BSS, which it names as "AP:SSID". */
	if (record->at.names_bss) {
		scope.ap_name = record->at.ap_name;
		scope.ssid = record->at.ssid;
	}
	record->at.mac = pseudo_mac_of(admit, record);
	earlier = closed_find(admit, &record->at);
	if (earlier && may_be_copy && record->event_s <= earlier->event_s)
		return false;
	closed_note_stop(admit, record);
	mag_dismiss_origin(admit->mag, &scope);
	return true;
}

static bool handle_record(struct admit *admit, struct acct_record *record)
{
	const struct station *station =
		arrival_find_admitted(admit, record->at.mac, ADMISSION_RADIUS, NULL);
	bool reports_presence = record->status == ACCT_START || record->status == ACCT_INTERIM;

	if (record->status == ACCT_ON || record->status == ACCT_OFF)
		return handle_nas_restart(admit, record);
	if (mac_is_zero(record->at.mac)) {
		admit->counters[CTR_drop_radius_no_mac]++;
		return true;
	}
	if (record->status == ACCT_STOP)
		return handle_stop(admit, record, station);
	if (reports_presence && radius_admits(admit, &record->at))
		return handle_presence(admit, record, station);
	return true;
}

void accounting_handle(struct admit *admit, const struct request *request)
{
	struct acct_record record;

	record_read(&request->msg, &request->path.remote.address, admit_now_ms(admit), &record);
	if (!handle_record(admit, &record))
		admit->counters[CTR_radius_stale]++;
	/* Every record is acknowledged, or the controller would go on sending it. */
	request_answer_with_cause(admit, request, RADIUS_ACCOUNTING_RESPONSE, RADIUS_NO_ERROR);
}

/* The station's Start was lost, or a Stop was wrong. So its session id is unknown. */
void accounting_look_for(struct admit *admit, struct mac mac)
{
	struct profile attachment;
	struct login login;

	if (!mag_recall(admit->mag, mac, &login) || disconnect_is_recent(admit, mac))
		return;
	attachment = *login.profile;
	attachment.session_id = NULL;
	disconnect_at_former_nas(admit, mac, &attachment);

	/* It may have gone back to a NAS that never saw it leave, and so sent no Start. */
	if (!attachment.rival_origin || strcmp(attachment.rival_origin, attachment.origin) == 0)
		return;
	profile_take_rival(&attachment);
	attachment.session_id = NULL;
	disconnect_at_former_nas(admit, mac, &attachment);
}
