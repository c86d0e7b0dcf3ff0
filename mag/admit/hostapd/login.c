/*
 * Who a station is that has just passed EAP. What hostapd's reply proves depends on where the EAP
 * server is: in hostapd, behind RADIUS, or behind magd's own proxy, which has already decided.
 */
#include "mag/admit/eap.h"
#include "mag/admit/hostapd/reading.h"

void login_note_outer_name(struct watch *watch, const struct hostapd_station *sta)
{
	struct outer_name *outer = &watch->outer;
	bool is_same_exchange = outer->readings > 0 &&
				outer->counts.names_relayed == sta->counts.names_relayed &&
				strcmp(outer->key_id, sta->key_id) == 0;

	if (watch->eap_succeeded || !sta->name.s[0] || sta->counts.names_relayed == 0)
		return;
	/* Only the first reading after each outer name is sure to show that name. */
	if (!is_same_exchange) {
		*outer = (struct outer_name){ .name = sta->name, .counts = sta->counts };
		memcpy(outer->key_id, sta->key_id, sizeof(outer->key_id));
	}
	outer->readings++;
}

/* Whether the outer name that was read belongs to the very exchange that has now succeeded. */
static bool is_outer_name_current(const struct reading *r)
{
	const struct outer_name *outer = &r->watch->outer;
	const struct eap_counts *then = &outer->counts;
	const struct eap_counts *now = &r->sta->counts;

	if (outer->readings == 0 || strcmp(r->sta->key_id, outer->key_id) != 0)
		return false;
	return now->names_relayed == then->names_relayed && now->accepted == then->accepted + 1 &&
	       now->authenticated == then->authenticated + 1;
}

/*
 * hostapd shows the Accept's User-Name if there was one, and else the outer name. Returns whether
 * magd has seen all that a repeat of the exchange would show.
 */
static bool gather_evidence_of_radius(const struct reading *r, struct evidence *evidence)
{
	const struct outer_name *outer = &r->watch->outer;
	bool knows_outer_name = is_outer_name_current(r);

	evidence->accepted_name = r->sta->name.s;
	evidence->outer_name = knows_outer_name ? outer->name.s : r->sta->name.s;
	evidence->by_sim = eap_is_sim(r->sta->server_eap_type);
	if (eap_checks_outer_name(r->sta->server_eap_type))
		evidence->proven_name = evidence->outer_name;
	/* A single reading may have come just after the Accept, and show the new name already. */
	return knows_outer_name && outer->readings > 1;
}

/* hostapd shows the name that it looked the password or the SIM up by. A certificate has none. */
static bool own_server_proves_name(unsigned type)
{
	bool has_inner_name = type == EAP_PEAP || type == EAP_TTLS || type == EAP_FAST;

	return has_inner_name || type == EAP_PWD || eap_is_sim(type) || eap_checks_outer_name(type);
}

/* Returns whether magd has seen all that a repeat of the exchange would show. */
static bool gather_evidence_of_own_server(const struct reading *r, struct evidence *evidence)
{
	const struct hostapd_station *sta = r->sta;
	/* A response that nobody asked for changes the type that hostapd shows. */
	bool knows_type = sta->counts.responses == sta->counts.responses_handled;

	evidence->outer_name = sta->name.s;
	evidence->by_sim = eap_is_sim(sta->station_eap_type);
	if (knows_type && own_server_proves_name(sta->station_eap_type))
		evidence->proven_name = sta->name.s;
	return knows_type;
}

static bool was_by_radius(const struct reading *r)
{
	if (r->watch->eap_succeeded)
		return r->watch->by_radius;
	return r->sta->counts.names_relayed > 0;
}

/* The Accept for this association, if hostapd sends its requests through magd's proxy. */
static bool find_proxied_login(const struct reading *r, struct login *login)
{
	const struct profile *profile;

	if (!arrival_latest_login(r->a, r->sta->mac, login))
		return false;
	profile = login->profile;
	/* An Accept that has already admitted the station has this BSS as its origin. */
	if (!profile->from_accept || strcmp(profile->origin, r->bss->path) == 0)
		return false;
	return profile->session_id && strcmp(profile->session_id, r->sta->session_id) == 0;
}

static bool shows_name_of_its_admission(const struct reading *r)
{
	const char *login_name;

	if (!r->same_association)
		return false;
	login_name = r->same_association->profile->login_name;
	return login_name && strcmp(login_name, r->sta->name.s) == 0;
}

/* The profile gains what a return on a cached key will be recognised by. */
static void admit_as(const struct reading *r, const char *nai, struct profile profile)
{
	char key_ids[KEY_IDS_SIZE];

	cached_key_list_ids(r, nai, key_ids);
	profile.login_name = r->sta->name.s;
	profile.key_ids = text_or_null(key_ids);
	outcome_admit(r, &(struct login){ .nai = nai, .profile = &profile });
}

static void handle_unusable_name(const struct reading *r, struct reason refusal, bool saw_enough)
{
	bool is_repeat_in_vain = saw_enough || refusal.cause == WHY_no_identity;

	if (r->same_association && !r->watch->eap_succeeded) {
		/* This is the login that it was admitted by, on more than can be seen now. */
		outcome_keep(r);
	} else if (r->follows_event && is_repeat_in_vain) {
		outcome_refuse_login(r, refusal);
	} else {
		r->watch->has_unread_login = true;
		outcome_reauthenticate(r, refusal);
	}
}

void login_decide(const struct reading *r)
{
	bool by_radius = was_by_radius(r);
	struct evidence evidence = { 0 };
	struct verdict verdict;
	struct login proxied;
	bool saw_enough;

	if (by_radius && find_proxied_login(r, &proxied)) {
		admit_as(r, proxied.nai, *proxied.profile);
		return;
	}
	if (shows_name_of_its_admission(r)) {
		outcome_keep(r);
		return;
	}
	if (by_radius)
		saw_enough = gather_evidence_of_radius(r, &evidence);
	else
		saw_enough = gather_evidence_of_own_server(r, &evidence);
	verdict = evidence_weigh(&evidence, &mag_conf(r->a->mag)->identity);
	arrival_carry_on_identity(r->a, r->sta->mac, r->same_association, &verdict);
	if (verdict.refusal.cause == WHY_none)
		admit_as(r, verdict.nai.s, (struct profile){ .proof = verdict.proof });
	else
		handle_unusable_name(r, verdict.refusal, saw_enough);
}
