/* What hostapd's and RADIUS's arrivals have in common, once it is known who the station is. */
#include "mag/admit/state.h"

const struct station *admitted_by(const struct admit *a, struct mac mac, enum admission by,
				  const char *origin)
{
	const struct station *station = mag_find_station(a->mag, mac);

	if (!station || station->admission != by)
		return NULL;
	return !origin || strcmp(station->profile->origin, origin) == 0 ? station : NULL;
}

bool latest_login(const struct admit *a, struct mac mac, struct login *login)
{
	const struct station *station = mag_find_station(a->mag, mac);

	if (mag_recall(a->mag, mac, login))
		return true;
	if (!station || !station_has_login(station))
		return false;
	*login = (struct login){ station->nai, station->profile };
	return true;
}

bool login_is_contested(const struct admit *a, struct mac mac, const char *nai)
{
	return mag_contested_until(a->mag, mac, nai) > admit_now_ms(a) &&
	       !mag_conf(a->mag)->identity.trust_cached_keys;
}

/*
 * A SIM authenticates again under a pseudonym. Inside one association that exchange runs under the
 * keys of the first, so it is the same device. In a new association it could be anyone's SIM.
 */
void carry_on_identity(const struct admit *a, struct mac mac, const struct station *associated,
		       struct verdict *verdict)
{
	struct login login;

	if (verdict->refusal.cause != WHY_no_identity)
		return;
	if (associated && station_has_login(associated) && verdict->is_pseudonym) {
		login = (struct login){ associated->nai, associated->profile };
		verdict->proof = associated->profile->proof;
	} else if (mag_conf(a->mag)->identity.trust_outer_name && latest_login(a, mac, &login)) {
		verdict->proof = PROOF_TRUSTED;
	} else {
		return;
	}
	text_copy(verdict->nai.s, sizeof(verdict->nai.s), bytes_str(login.nai));
	verdict->refusal = BECAUSE(none);
}

/*
 * The device that loses an account reconnects by itself. If that always won it the account back,
 * the two would change places without end, and neither would be of any use.
 */
static bool may_supersede(struct admit *a, const struct arrival *arrival,
			  const struct station *holder)
{
	struct login earlier;

	if (!arrival->is_new)
		return false;
	if (!mag_recall(a->mag, arrival->request.mac, &earlier) ||
	    strcmp(earlier.nai, arrival->request.nai) != 0 || !earlier.profile->superseded)
		return true;
	return !arrival->on_cached_key && mag_allow_takeover(a->mag, holder);
}

/* A controller does not say on which access a station is, so one that would serve it is enough. */
static bool is_ssid_refused(const struct admit *a, const struct admission_request *request)
{
	FOR_EACH(access, mag_conf(a->mag)->access) {
		bool may_be_there = request->access ? strcmp(request->access, access->name) == 0
						    : access_uses(access, ADMIT_RADIUS);

		if (may_be_there && access_ssid_rule(access, request->profile.ssid) != SSID_REFUSED)
			return false;
	}
	return true;
}

/* Whoever was served on this MAC is no longer there, and the newcomer must not use their flows. */
static void end_earlier_attachment(struct admit *a, const struct admission_request *request)
{
	const struct station *earlier = admitted_by(a, request->mac, request->by, NULL);

	if (earlier && request->profile.proof != PROOF_MAC)
		mag_dismiss(a->mag, earlier, BECAUSE(departed));
}

/* A MAC proves nothing, so it never gets the connections of a subscriber who has authenticated. */
static bool clear_way_for_mac(struct admit *a, const struct admission_request *request)
{
	const struct station *holder = mag_would_inherit_login(a->mag, request->mac, request->nai);

	if (holder && !holder->leaves_ms && !mac_equal(holder->mac, request->mac))
		return false;
	if (holder)
		mag_dismiss(a->mag, holder, BECAUSE(departed));
	return true;
}

struct reason arrive(struct admit *a, const struct arrival *arrival, const struct station **station)
{
	const struct admission_request *request = &arrival->request;
	const struct station *holder;

	*station = NULL;
	if (is_ssid_refused(a, request)) {
		end_earlier_attachment(a, request);
		return BECAUSE(ssid_not_served);
	}
	if (request->profile.proof == PROOF_MAC && !clear_way_for_mac(a, request))
		return BECAUSE(superseded);
	holder = mag_would_supersede(a->mag, request->mac, request->nai);
	if (holder && station_is_from_wlan(holder) && !may_supersede(a, arrival, holder))
		return BECAUSE(superseded);
	*station = mag_admit(a->mag, request);
	return *station ? BECAUSE(none) : BECAUSE(max_sessions);
}
