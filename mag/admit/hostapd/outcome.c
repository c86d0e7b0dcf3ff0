/* Carries out the decision on a station, in the session layer and in hostapd. */
#include <assert.h>

#include "mag/admit/hostapd/reading.h"

/* hostapd's word that a station is there outlasts two listings that fail. */
#define VOUCH_MS (3 * LISTING_INTERVAL_MS)
#define REAUTHENTICATIONS_MAX 2
#define REAUTHENTICATION_WAIT_MS 15000

void outcome_vouch(const struct reading *r)
{
	assert(r->same_association);
	mag_vouch(r->a->mag, r->same_association, admit_now_ms(r->a) + VOUCH_MS);
}

void outcome_refuse(const struct reading *r, struct reason reason)
{
	if (r->admitted_here)
		mag_dismiss(r->a->mag, r->admitted_here, BECAUSE(departed));
	mag_refuse(r->a->mag, r->sta->mac, text_or_null(r->sta->name.s), reason);
	watch_reset(r->watch);
	deny_list_add(r->watch, DENY_FOR_A_MOMENT);
}

void outcome_refuse_login(const struct reading *r, struct reason reason)
{
	outcome_refuse(r, reason);
	mag_distrust_mac(r->a->mag, r->sta->mac);
}

static struct arrival make_arrival(const struct reading *r, const struct login *login)
{
	struct profile attachment = {
		.origin = r->bss->path,
		.session_id = r->sta->session_id,
		.ssid = text_or_null(r->bss->ssid),
		.ap_name = text_or_null(r->bss->bssid),
		.began_ms = r->began_ms,
		.openings = r->sta->counts.authenticated,
		.vouched_until_ms = admit_now_ms(r->a) + VOUCH_MS,
	};
	struct arrival arrival = {
		.request = {
			.by = ADMISSION_HOSTAPD,
			.mac = r->sta->mac,
			.nai = login->nai,
			.access = r->access->name,
			.profile = *login->profile,
			.vlan = r->vlan,
		},
		.is_new = r->follows_event,
	};

	profile_take_attachment(&arrival.request.profile, &attachment);
	return arrival;
}

/* The station did log in, and may return on its key when the other device has gone. */
static void remember_refused_login(const struct reading *r, const struct admission_request *request,
				   struct reason refusal)
{
	struct profile profile = request->profile;

	profile.superseded = refusal.cause == WHY_superseded;
	mag_remember(r->a->mag, request->mac,
		     &(struct login){ .nai = request->nai, .profile = &profile });
}

static void admit_or_refuse(const struct reading *r, const struct arrival *arrival)
{
	bool has_just_logged_in =
		!arrival->on_cached_key && arrival->request.profile.proof != PROOF_MAC;
	const struct station *station;
	struct reason refusal = arrival_admit(r->a, arrival, &station);

	if (!station) {
		if (has_just_logged_in)
			remember_refused_login(r, &arrival->request, refusal);
		outcome_refuse(r, refusal);
		return;
	}
	watch_reset(r->watch);
	deny_list_remove(r->watch);
	/* During a hold-off it would be associated and get no service. */
	if (mag_hold_off(station)) {
		mag_refuse(r->a->mag, station->mac, station->nai, *mag_hold_off(station));
		deny_list_add(r->watch, DENY_FOR_HOLD_OFF);
	}
}

void outcome_admit(const struct reading *r, const struct login *login)
{
	struct arrival arrival = make_arrival(r, login);

	admit_or_refuse(r, &arrival);
}

void outcome_readmit(const struct reading *r, const struct login *login)
{
	struct arrival arrival = make_arrival(r, login);

	arrival.on_cached_key = true;
	admit_or_refuse(r, &arrival);
}

/* A reload may have changed its access, and an old store may lack parts of its attachment. */
static bool is_admission_up_to_date(const struct reading *r, const struct station *station)
{
	if (!station->access || station->access->conf != r->access)
		return false;
	return station->profile->began_ms &&
	       station->profile->openings == r->sta->counts.authenticated;
}

void outcome_keep(const struct reading *r)
{
	const struct station *station = r->same_association;

	assert(station);
	if (is_admission_up_to_date(r, station)) {
		watch_reset(r->watch);
		outcome_vouch(r);
	} else {
		outcome_readmit(
			r, &(struct login){ .nai = station->nai, .profile = station->profile });
	}
}

/* Someone else may have the MAC now, so its session lasts only if EAP ends within roam_grace. */
static void start_roam_grace(const struct reading *r)
{
	struct mag *mag = r->a->mag;
	const struct station *station =
		arrival_find_admitted(r->a, r->sta->mac, ADMISSION_HOSTAPD, NULL);

	/* An entry that a listing has found says nothing against an admission at another BSS. */
	if (station && (r->admitted_here || r->follows_event))
		mag_depart(mag, station, mag_conf(mag)->roam_grace_ms);
}

/* During the handshake the station's first answer is lost, and hostapd asks again only after 3 s.
 */
static bool should_wait_for_key_handshake(const struct reading *r)
{
	bool will_be_polled = admit_now_ms(r->a) < r->watch->polled_until_ms;

	return r->sta->is_in_key_handshake && will_be_polled;
}

void outcome_reauthenticate(const struct reading *r, struct reason if_in_vain)
{
	struct watch *watch = r->watch;
	/* These two outlast the resets below. */
	uint8_t earlier_tries = watch->reauthentications;
	bool has_unread_login = watch->has_unread_login;

	if (earlier_tries == REAUTHENTICATIONS_MAX) {
		outcome_refuse_login(r, if_in_vain);
		return;
	}
	if (r->same_association) {
		outcome_keep(r);
	} else {
		start_roam_grace(r);
		if (should_wait_for_key_handshake(r))
			return;
	}
	watch_reset(watch);
	watch->has_unread_login = has_unread_login;
	watch->reauthentications = earlier_tries + 1;
	watch->awaits_reauthentication = true;
	watch_queue_command(watch, COMMAND_REAUTHENTICATE);
	watch_poll(watch, REAUTHENTICATION_WAIT_MS);
	r->a->counters[CTR_reauthentications]++;
}
