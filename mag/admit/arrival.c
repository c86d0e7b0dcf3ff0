/* What hostapd's and RADIUS's arrivals have in common, once it is known who the station is. */
#include "mag/admit/state.h"

const struct station *arrival_find_admitted(const struct admit *a, struct mac mac,
					    enum admission by, const char *origin)
{
	const struct station *station = mag_find_station(a->mag, mac);

	if (!station || station->admission != by)
		return NULL;
	if (origin && strcmp(station->profile->origin, origin) != 0)
		return NULL;
	return station;
}

bool arrival_latest_login(const struct admit *a, struct mac mac, struct login *login)
{
	const struct station *station = mag_find_station(a->mag, mac);

	/* An admission takes the remembered login away, so one that is there is the later. */
	if (mag_recall(a->mag, mac, login))
		return true;
	if (!station || !station_has_login(station))
		return false;
	*login = (struct login){ .nai = station->nai, .profile = station->profile };
	return true;
}

bool arrival_is_contested(const struct admit *a, struct mac mac, const char *nai)
{
	if (mag_conf(a->mag)->identity.trust_cached_keys)
		return false;
	return mag_contested_until(a->mag, mac, nai) > admit_now_ms(a);
}

static void grant_name(struct verdict *verdict, const char *nai, enum proof proof)
{
	text_copy(verdict->nai.s, sizeof(verdict->nai.s), bytes_str(nai));
	verdict->proof = proof;
	verdict->refusal = BECAUSE(none);
}

void arrival_carry_on_identity(const struct admit *a, struct mac mac,
			       const struct station *associated, struct verdict *verdict)
{
	struct login login;

	if (verdict->refusal.cause != WHY_no_identity)
		return;
	/*
	 * A SIM authenticates again under a pseudonym. Inside one association that exchange runs
	 * under the keys of the first, so it is the same device. In a new association it could be
	 * anyone's SIM.
	 */
	if (associated && station_has_login(associated) && verdict->is_pseudonym)
		grant_name(verdict, associated->nai, associated->profile->proof);
	else if (mag_conf(a->mag)->identity.trust_outer_name &&
		 arrival_latest_login(a, mac, &login))
		grant_name(verdict, login.nai, PROOF_TRUSTED);
}

/* Whether another of the subscriber's devices has taken this one's place before. */
static bool was_superseded(const struct admit *a, const struct admission_request *request)
{
	struct login earlier;

	if (!mag_recall(a->mag, request->mac, &earlier))
		return false;
	return strcmp(earlier.nai, request->nai) == 0 && earlier.profile->superseded;
}

/*
 * The device that loses an account reconnects by itself. If that always won it the account back,
 * the two would change places without end, and neither would be of any use.
 */
static bool may_supersede(struct admit *a, const struct arrival *arrival,
			  const struct station *holder)
{
	if (!arrival->is_new)
		return false;
	if (!was_superseded(a, &arrival->request))
		return true;
	if (arrival->on_cached_key)
		return false;
	return mag_allow_takeover(a->mag, holder);
}

/* A controller does not say on which access a station is. */
static bool may_be_on_access(const struct admission_request *request,
			     const struct access_conf *access)
{
	if (request->access)
		return strcmp(request->access, access->name) == 0;
	return access_uses(access, ADMIT_RADIUS);
}

static bool is_ssid_served(const struct admit *a, const struct admission_request *request)
{
	FOR_EACH(access, mag_conf(a->mag)->access)
		if (may_be_on_access(request, access) &&
		    access_ssid_rule(access, request->profile.ssid) != SSID_REFUSED)
			return true;
	return false;
}

/* Whoever was served on this MAC is no longer there, and the newcomer must not use their flows. */
static void end_earlier_attachment(struct admit *a, const struct admission_request *request)
{
	const struct station *earlier = arrival_find_admitted(a, request->mac, request->by, NULL);

	if (earlier && request->profile.proof != PROOF_MAC)
		mag_dismiss(a->mag, earlier, BECAUSE(departed));
}

/*
 * A MAC proves nothing, so it never gets the connections of a subscriber who has authenticated.
 * They are ended if that subscriber has left. False if it is still there, on another MAC.
 */
static bool make_way_for_mac(struct admit *a, const struct admission_request *request)
{
	const struct station *holder = mag_would_inherit_login(a->mag, request->mac, request->nai);

	if (!holder)
		return true;
	if (!holder->leaves_ms && !mac_equal(holder->mac, request->mac))
		return false;
	mag_dismiss(a->mag, holder, BECAUSE(departed));
	return true;
}

struct reason arrival_admit(struct admit *a, const struct arrival *arrival,
			    const struct station **station)
{
	const struct admission_request *request = &arrival->request;
	const struct station *holder;

	*station = NULL;
	if (!is_ssid_served(a, request)) {
		end_earlier_attachment(a, request);
		return BECAUSE(ssid_not_served);
	}
	if (request->profile.proof == PROOF_MAC && !make_way_for_mac(a, request))
		return BECAUSE(superseded);
	holder = mag_would_supersede(a->mag, request->mac, request->nai);
	if (holder && station_is_from_wlan(holder) && !may_supersede(a, arrival, holder))
		return BECAUSE(superseded);
	*station = mag_admit(a->mag, request);
	if (!*station)
		return BECAUSE(max_sessions);
	return BECAUSE(none);
}
