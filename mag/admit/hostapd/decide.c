/*
 * Which case a station's entry in hostapd is: an exchange that has not ended, a station that is not
 * magd's to serve, an entry that was left behind, or a station to admit. reading.h has the rest.
 */
#include "mag/admit/hostapd/reading.h"

/* How long an open port is waited for, if magd finds it in the middle of an exchange. */
#define UNFINISHED_POLL_MS 30000
/* hostapd gives connected_time in whole seconds, so two beginnings are only known this closely. */
#define CONNECTED_TIME_STEP_MS 1000

/*
 * hostapd keeps the session id when a station reassociates onto the entry that it still has, and
 * that may be another device. So each opening of the port since the admission must be accounted
 * for.
 */
static bool is_same_association(const struct reading *r, const struct station *station)
{
	const struct profile *profile = station->profile;
	uint32_t expected_openings = profile->openings;

	if (station->leaves_ms || r->watch->has_connected)
		return false;
	if (!profile->session_id || strcmp(profile->session_id, r->sta->session_id) != 0)
		return false;
	if (profile->openings == 0) /* they are not known */
		return true;
	if (r->watch->eap_succeeded && r->sta->authenticated)
		expected_openings++;
	return r->sta->counts.authenticated == expected_openings;
}

static struct reading make_reading(struct watch *watch, const struct hostapd_station *sta,
				   const struct placement *placement)
{
	struct admit *a = watch->bss->a;
	uint64_t now_ms = admit_now_ms(a);
	struct reading r = {
		.a = a,
		.bss = watch->bss,
		.watch = watch,
		.sta = sta,
		.follows_event = watch->has_connected || watch->eap_succeeded,
		.began_ms = now_ms,
		.access = placement->access,
		.vlan = placement->vlan,
		.admitted_here =
			arrival_find_admitted(a, sta->mac, ADMISSION_HOSTAPD, watch->bss->path),
	};

	/* It may be older than the clock, and 0 would mean that its beginning is not known. */
	if (!r.follows_event)
		r.began_ms -= MIN(sta->connected_s * 1000ULL, now_ms - 1);
	if (r.admitted_here && is_same_association(&r, r.admitted_here))
		r.same_association = r.admitted_here;
	return r;
}

/* These two say so only if it is certain. */
static bool began_before(const struct reading *r, const struct profile *latest)
{
	return r->began_ms + CONNECTED_TIME_STEP_MS < latest->began_ms;
}

static bool began_after(const struct reading *r, const struct profile *latest)
{
	return r->sta->has_connected_time &&
	       r->began_ms > latest->began_ms + CONNECTED_TIME_STEP_MS;
}

/* A BSS that a station has left in silence goes on listing it as authorised, for minutes. */
static bool is_stale_entry(const struct reading *r)
{
	const struct station *station = mag_find_station(r->a->mag, r->sta->mac);
	bool is_admitted = station && station_is_from_wlan(station);
	const struct profile *latest;
	struct login login;

	if (r->follows_event)
		return false;
	if (is_admitted)
		latest = station->profile;
	else if (mag_recall(r->a->mag, r->sta->mac, &login))
		latest = login.profile;
	else
		return false;
	if (strcmp(latest->origin, r->bss->path) == 0)
		return false;
	/* In doubt, a station that is served elsewhere stays there, and one that has left is here.
	 */
	if (is_admitted && !station->leaves_ms)
		return !began_after(r, latest);
	return began_before(r, latest);
}

static bool is_unfinished(const struct reading *r)
{
	/* Just after EAPOL_REAUTH, hostapd may still show the result of the exchange before. */
	bool awaits_exchange = r->watch->awaits_reauthentication && !r->watch->eap_succeeded;

	if (!r->sta->authorised)
		return true;
	return r->sta->uses_eap && (!r->sta->authenticated || awaits_exchange);
}

/* A station must not keep an open port by never finishing the exchange that would name it. */
static void give_up_on_exchange(const struct reading *r)
{
	bool is_unidentified = r->watch->awaits_reauthentication || !r->same_association;

	if (r->sta->authorised && r->access && is_unidentified && !is_stale_entry(r))
		outcome_refuse_login(r, BECAUSE(unknown_login));
	else
		watch_abandon(r->watch);
}

/* An exchange is running, or has failed. Whoever the station was before it, it still is. */
static void follow_unfinished_exchange(const struct reading *r)
{
	struct watch *watch = r->watch;
	bool is_open_to_unknown_user = r->sta->authorised && !r->same_association;

	if (!r->sta->authorised)
		events_lose_station(r->bss, r->sta->mac);
	else if (r->same_association)
		outcome_vouch(r);
	login_note_outer_name(watch, r->sta);
	if (!watch->polled_until_ms && is_open_to_unknown_user && !is_stale_entry(r))
		watch_poll(watch, UNFINISHED_POLL_MS);
	if (watch->polled_until_ms && admit_now_ms(r->a) >= watch->polled_until_ms)
		give_up_on_exchange(r);
}

/* With PSK, SAE, OWE or no security, a station has only its MAC to show. */
static void decide_by_mac(const struct reading *r)
{
	static const struct profile by_mac = { .proof = PROOF_MAC };
	const struct station *holder = mag_find_station(r->a->mag, r->sta->mac);
	bool is_subscribers_mac =
		holder && station_has_login(holder) && !holder->leaves_ms && !r->admitted_here;
	uint16_t vlan = r->vlan ? r->vlan : access_first_vlan(r->access, ADMIT_HOSTAPD);
	struct policy policy = access_policy(r->access, vlan, r->bss->ssid);
	struct nai_text nai;

	mac_identity(r->access, &policy, r->sta->mac, &nai);
	if (policy.ssid_rule == SSID_NEEDS_LOGIN)
		outcome_refuse(r, BECAUSE(no_eap));
	else if (is_subscribers_mac)
		outcome_refuse(r, BECAUSE(mac_in_use));
	else if (r->same_association && strcmp(r->same_association->nai, nai.s) == 0)
		outcome_keep(r);
	else
		outcome_admit(r, &(struct login){ .nai = nai.s, .profile = &by_mac });
}

static bool was_opened_by_eap(const struct reading *r)
{
	const struct eap_counts *counts = &r->sta->counts;

	if (r->watch->eap_succeeded)
		return true;
	/* Without the event, the counters show it only if the port was never opened another way. */
	return counts->started == counts->accepted && counts->accepted == counts->authenticated;
}

static bool is_missing_from_station_list(const struct reading *r)
{
	return access_ssid_rule(r->access, r->bss->ssid) == SSID_ADMITS_LISTED &&
	       !access_find_station(r->access, r->sta->mac);
}

/* The build that wrote store format 1 served every BSS in a folder. An upgrade ends no session. */
static bool has_session_from_format_1(const struct reading *r)
{
	const struct station *station = r->same_association;

	return station && station->profile->proof == PROOF_UNRECORDED &&
	       station_has_live_connection(station);
}

static bool is_to_be_ignored(const struct reading *r, const struct placement *placement)
{
	bool is_magds_business = placement->access || placement->on_unserved_vlan;
	/* Its entry stays authorised until hostapd has had the commands. */
	bool is_already_denied = r->watch->denied_until_ms && !r->follows_event;

	return !is_magds_business || is_already_denied || is_stale_entry(r);
}

void decide_on_station(struct watch *watch, const struct hostapd_station *sta)
{
	struct placement placement = { 0 };
	struct reading r;

	if (sta->authorised)
		placement = placement_of(watch->bss, sta->vlan);
	if (placement.access && sta->vlan) {
		watch->bss->is_served = true;
		watch->bss->has_served_vlan = true;
	}
	r = make_reading(watch, sta, &placement);

	if (is_unfinished(&r)) {
		follow_unfinished_exchange(&r);
	} else if (!placement.access && has_session_from_format_1(&r)) {
		watch_reset(watch);
		outcome_vouch(&r);
	} else if (is_to_be_ignored(&r, &placement)) {
		watch_reset(watch);
	} else if (placement.on_unserved_vlan) {
		outcome_refuse(&r, BECAUSE(vlan_not_served));
	} else if (is_missing_from_station_list(&r)) {
		outcome_refuse(&r, BECAUSE(not_listed));
	} else if (!sta->uses_eap) {
		decide_by_mac(&r);
	} else if (was_opened_by_eap(&r)) {
		login_decide(&r);
	} else {
		cached_key_decide(&r);
	}
}
