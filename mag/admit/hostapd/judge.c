/*
 * What one reading of a station means: who it is, and whether it is served.
 *
 * The name that hostapd shows proves nothing by itself. It is whatever the station last claimed,
 * even in an exchange that it never finished, and an open port stays open meanwhile. So a name is
 * weighed only if the station's latest exchange succeeded, and a cached key stands for the login
 * that made it.
 */
#include "mag/admit/eap.h"
#include "mag/admit/hostapd/hostapd.h"

#define VOUCH_MS (3 * LISTING_INTERVAL_MS)
#define REAUTHENTICATIONS_MAX 2
#define REAUTHENTICATION_WAIT_MS 15000
#define UNFINISHED_POLL_MS 30000
#define CONNECTED_TIME_STEP_MS 1000
#define KEY_IDS_SIZE (8 * 17) /* the latest eight; hostapd's ids have 16 digits */

struct reading {
	struct admit *a;
	struct bss *bss;
	struct watch *w;
	const struct hostapd_station *s;
	const struct access_conf *access;
	uint16_t vlan;			  /* the tag of its frames there, if hostapd tells */
	bool is_news;			  /* an event led to it, and not a listing or a search */
	uint64_t began_ms;		  /* of this association */
	const struct station *here;	  /* the station, if it is admitted through this BSS */
	const struct station *associated; /* likewise, if it has not reassociated since */
};

static const char *or_null(const char *text)
{
	return text[0] ? text : NULL;
}

static void vouch(const struct reading *r, const struct station *station)
{
	mag_vouch(r->a->mag, station, admit_now_ms(r->a) + VOUCH_MS);
}

static void refuse(const struct reading *r, struct reason reason)
{
	if (r->here)
		mag_dismiss(r->a->mag, r->here, BECAUSE(departed));
	mag_refuse(r->a->mag, r->s->mac, or_null(r->s->name.s), reason);
	watch_start_over(r->w);
	watch_keep_off(r->w, false);
}

/* Whoever it is now holds keys for this MAC. */
static void refuse_login(const struct reading *r, struct reason reason)
{
	refuse(r, reason);
	mag_distrust_mac(r->a->mag, r->s->mac);
}

/* `login` gives the subscription, and this BSS the attachment. */
static void admit(const struct reading *r, const struct login *login, bool on_cached_key)
{
	struct arrival arrival = {
		.request = { ADMISSION_HOSTAPD, r->s->mac, login->nai, r->access->name,
			     *login->profile, r->vlan },
		.is_new = r->is_news,
		.on_cached_key = on_cached_key,
	};
	struct profile *profile = &arrival.request.profile;
	const struct station *station;
	struct reason refusal;

	profile_take_attachment(profile, &(struct profile){ 0 });
	profile->origin = r->bss->path;
	profile->session_id = r->s->session_id;
	profile->ssid = or_null(r->bss->ssid);
	profile->ap_name = or_null(r->bss->bssid);
	profile->began_ms = r->began_ms;
	profile->openings = r->s->counts.authenticated;
	profile->vouched_until_ms = admit_now_ms(r->a) + VOUCH_MS;
	refusal = arrive(r->a, &arrival, &station);
	if (!station) {
		/* It did log in, and may return on its key when the other device has gone. */
		if (!on_cached_key && profile->proof != PROOF_MAC) {
			profile->superseded = refusal.cause == WHY_superseded;
			mag_remember(r->a->mag, r->s->mac, &(struct login){ login->nai, profile });
		}
		refuse(r, refusal);
		return;
	}
	watch_start_over(r->w);
	watch_let_in(r->w);
	if (mag_hold_off(station)) {
		mag_refuse(r->a->mag, station->mac, station->nai, *mag_hold_off(station));
		watch_keep_off(r->w, true);
	}
}

/* It is who it was. */
static void stay(const struct reading *r)
{
	const struct station *station = r->associated;
	bool is_up_to_date = station->access && station->access->conf == r->access &&
			     station->profile->began_ms &&
			     station->profile->openings == r->s->counts.authenticated;

	if (!is_up_to_date) {
		admit(r, &(struct login){ station->nai, station->profile }, true);
		return;
	}
	watch_start_over(r->w);
	vouch(r, station);
}

/* hostapd runs EAP again while the port stays open, and this time magd sees it from the start. */
static void reauthenticate(const struct reading *r, struct reason if_in_vain)
{
	const struct station *admitted = admitted_by(r->a, r->s->mac, ADMISSION_HOSTAPD, NULL);
	struct watch *w = r->w;
	uint8_t tries = w->reauthentications;
	bool has_unread_login = w->has_unread_login;

	if (tries == REAUTHENTICATIONS_MAX) {
		refuse_login(r, if_in_vain);
		return;
	}
	if (r->associated)
		stay(r);
	else if (admitted && (r->here || r->is_news)) /* it may be someone else on that MAC */
		mag_depart(r->a->mag, admitted, mag_conf(r->a->mag)->roam_grace_ms);
	/* The station's first answer would be lost, and hostapd asks again only after 3 s. */
	if (!r->associated && r->s->is_in_key_handshake && admit_now_ms(r->a) < w->polled_until_ms)
		return;
	watch_start_over(w);
	w->has_unread_login = has_unread_login;
	w->reauthentications = tries + 1;
	w->awaits_reauthentication = true;
	watch_order(w, COMMAND_REAUTHENTICATE);
	watch_poll(w, REAUTHENTICATION_WAIT_MS);
	r->a->counters[CTR_reauthentications]++;
}

static void judge_by_mac(const struct reading *r)
{
	const struct station *holder = mag_find_station(r->a->mag, r->s->mac);
	uint16_t vlan = r->vlan ? r->vlan : access_first_vlan(r->access, ADMIT_HOSTAPD);
	struct policy policy = access_policy(r->access, vlan, r->bss->ssid);
	struct nai_text nai;

	mac_identity(r->access, &policy, r->s->mac, &nai);
	if (policy.ssid_rule == SSID_NEEDS_LOGIN)
		refuse(r, BECAUSE(no_eap));
	else if (holder && station_has_login(holder) && !holder->leaves_ms && !r->here)
		refuse(r, BECAUSE(mac_in_use));
	else if (r->associated && strcmp(r->associated->nai, nai.s) == 0)
		stay(r);
	else
		admit(r, &(struct login){ nai.s, &(struct profile){ .proof = PROOF_MAC } }, false);
}

/* Without the event, the counters show it only if the port has never been opened any other way. */
static bool last_exchange_succeeded(const struct reading *r)
{
	const struct eap_counts *counts = &r->s->counts;

	return r->w->eap_succeeded ||
	       (counts->started == counts->accepted && counts->accepted == counts->authenticated);
}

/* Whether the outer name that was caught belongs to the very exchange that has now succeeded. */
static bool claim_is_current(const struct reading *r)
{
	const struct claim *claim = &r->w->claim;
	const struct eap_counts *now = &r->s->counts;

	return claim->readings > 0 && now->names_relayed == claim->counts.names_relayed &&
	       now->accepted == claim->counts.accepted + 1 &&
	       now->authenticated == claim->counts.authenticated + 1 &&
	       strcmp(r->s->key_id, claim->key_id) == 0;
}

/* hostapd shows the Accept's User-Name if there was one, and else the outer name. */
static bool gather_by_radius(const struct reading *r, struct evidence *evidence)
{
	bool has_claim = claim_is_current(r);

	evidence->accepted_name = r->s->name.s;
	evidence->outer_name = has_claim ? r->w->claim.name.s : r->s->name.s;
	evidence->by_sim = eap_is_sim(r->s->server_eap_type);
	if (eap_checks_outer_name(r->s->server_eap_type))
		evidence->proven_name = evidence->outer_name;
	/* A single reading may have come just after the Accept, and show the new name already. */
	return has_claim && r->w->claim.readings > 1;
}

/* hostapd shows the name that it looked the password or the SIM up by. Not so for a certificate. */
static bool gather_by_own_server(const struct reading *r, struct evidence *evidence)
{
	unsigned type = r->s->station_eap_type;
	bool has_inner_name = type == EAP_PEAP || type == EAP_TTLS || type == EAP_FAST;
	/* A response that nobody asked for changes the type that is shown. */
	bool knows_type = r->s->counts.responses == r->s->counts.responses_handled;

	evidence->outer_name = r->s->name.s;
	evidence->by_sim = eap_is_sim(type);
	if (knows_type &&
	    (has_inner_name || type == EAP_PWD || evidence->by_sim || eap_checks_outer_name(type)))
		evidence->proven_name = r->s->name.s;
	return knows_type;
}

/* The Accept for this association, if hostapd sends its requests through magd's proxy. */
static bool find_proxied_login(const struct reading *r, struct login *login)
{
	return latest_login(r->a, r->s->mac, login) && login->profile->from_accept &&
	       strcmp(login->profile->origin, r->bss->path) != 0 && login->profile->session_id &&
	       strcmp(login->profile->session_id, r->s->session_id) == 0;
}

static bool has_key_id(const char *key_ids, const char *wanted)
{
	for (const char *at = key_ids; *at; at += strspn(at, " ")) {
		size_t len = strcspn(at, " ");

		if (len == strlen(wanted) && strncmp(at, wanted, len) == 0)
			return true;
		at += len;
	}
	return false;
}

/* Without OKC, a station that has logged in at several BSSs holds a key for each. */
static void list_key_ids(const struct reading *r, const char *nai, char *key_ids, size_t size)
{
	const struct station *station = admitted_by(r->a, r->s->mac, ADMISSION_HOSTAPD, NULL);
	const char *earlier = NULL;
	struct login login;

	if (latest_login(r->a, r->s->mac, &login) && strcmp(login.nai, nai) == 0)
		earlier = login.profile->key_ids;
	/* With the proxy, the latest login is this very Accept, which knows of no keys. */
	if (!earlier && station && station_has_login(station) && strcmp(station->nai, nai) == 0)
		earlier = station->profile->key_ids;
	if (!earlier || !r->s->key_id[0])
		text_append(key_ids, size, "%s", r->s->key_id);
	else if (has_key_id(earlier, r->s->key_id))
		text_append(key_ids, size, "%s", earlier);
	else
		text_append(key_ids, size, "%s %s", r->s->key_id, earlier);
}

static void admit_login(const struct reading *r, const char *nai, struct profile profile)
{
	char key_ids[KEY_IDS_SIZE] = "";

	list_key_ids(r, nai, key_ids, sizeof(key_ids));
	profile.login_name = r->s->name.s;
	profile.key_ids = or_null(key_ids);
	admit(r, &(struct login){ nai, &profile }, false);
}

static bool shows_its_login_name(const struct reading *r)
{
	const char *name = r->associated ? r->associated->profile->login_name : NULL;

	return name && strcmp(name, r->s->name.s) == 0;
}

static void judge_login(const struct reading *r)
{
	bool by_radius =
		r->w->by_radius || (!r->w->eap_succeeded && r->s->counts.names_relayed > 0);
	struct evidence evidence = { 0 };
	struct verdict verdict;
	struct login proxied;
	bool saw_enough;

	if (by_radius && find_proxied_login(r, &proxied)) {
		admit_login(r, proxied.nai, *proxied.profile);
		return;
	}
	if (shows_its_login_name(r)) {
		stay(r);
		return;
	}
	saw_enough =
		by_radius ? gather_by_radius(r, &evidence) : gather_by_own_server(r, &evidence);
	verdict = evidence_weigh(&evidence, &mag_conf(r->a->mag)->identity);
	carry_on_identity(r->a, r->s->mac, r->associated, &verdict);
	if (verdict.refusal.cause == WHY_none)
		admit_login(r, verdict.nai.s, (struct profile){ .proof = verdict.proof });
	else if (r->associated &&
		 !r->w->eap_succeeded) /* it was admitted on more than can be seen now */
		stay(r);
	else if (r->is_news && (saw_enough || verdict.refusal.cause == WHY_no_identity))
		refuse_login(r, verdict.refusal);
	else {
		r->w->has_unread_login = true;
		reauthenticate(r, verdict.refusal);
	}
}

/* Whether the key that the station came on can be taken for this login's. */
static bool key_fits(const struct reading *r, const struct login *login)
{
	const struct hostapd_station *s = r->s;
	const char *key_ids = login->profile->key_ids;
	const char *name = login->profile->login_name;
	bool can_compare_keys = key_ids && s->key_id[0] && !s->uses_fast_transition;

	/* A key is cached for one SSID. */
	if (login->profile->ssid && r->bss->ssid[0] &&
	    strcmp(login->profile->ssid, r->bss->ssid) != 0)
		return false;
	/* EAP has run here, and magd may not have seen for whom. */
	if (!r->is_news && s->counts.accepted > 0)
		return false;
	/* hostapd 2.10 keeps a cached name without its NUL, so more may be shown behind it. */
	if (name && s->name.s[0] && strncmp(s->name.s, name, strlen(name)) != 0)
		return false;
	/* Equal ids prove nothing: all who log in on one entry of hostapd's get the same. */
	if (can_compare_keys && !has_key_id(key_ids, s->key_id))
		return false;
	if (watch_has_unread_login(r->a, s->mac) &&
	    !mag_conf(r->a->mag)->identity.trust_cached_keys)
		return false;
	return !login_is_contested(r->a, s->mac, login->nai);
}

static void judge_cached_key(const struct reading *r)
{
	struct login login;

	if (r->associated) {
		stay(r);
	} else if (latest_login(r->a, r->s->mac, &login) && key_fits(r, &login)) {
		r->a->counters[CTR_logins_recalled]++;
		admit(r, &login, true);
	} else {
		reauthenticate(r, BECAUSE(unknown_login));
	}
}

/* A BSS that a station has left in silence goes on listing it, for minutes. */
static bool is_left_over(const struct reading *r)
{
	const struct station *station = mag_find_station(r->a->mag, r->s->mac);
	bool is_admitted = station && station_is_from_wlan(station);
	const struct profile *latest = is_admitted ? station->profile : NULL;
	struct login login;

	if (!latest && mag_recall(r->a->mag, r->s->mac, &login))
		latest = login.profile;
	if (r->is_news || !latest || strcmp(latest->origin, r->bss->path) == 0)
		return false;
	if (is_admitted && !station->leaves_ms)
		return !r->s->has_connected_time ||
		       r->began_ms <= latest->began_ms + CONNECTED_TIME_STEP_MS;
	return r->began_ms + CONNECTED_TIME_STEP_MS < latest->began_ms;
}

static void note_claim(struct watch *w, const struct hostapd_station *s)
{
	struct claim *claim = &w->claim;

	if (w->eap_succeeded || !s->name.s[0] || s->counts.names_relayed == 0)
		return;
	/* Only the first reading after each outer name is sure to show that name. */
	if (claim->readings == 0 || claim->counts.names_relayed != s->counts.names_relayed ||
	    strcmp(claim->key_id, s->key_id) != 0) {
		*claim = (struct claim){ .name = s->name, .counts = s->counts };
		memcpy(claim->key_id, s->key_id, sizeof(claim->key_id));
	}
	claim->readings++;
}

/* An exchange is running, or has failed. Whoever the station was before it, it still is. */
static void judge_unfinished(const struct reading *r)
{
	struct watch *w = r->w;

	if (!r->s->authorised)
		bss_lose_station(r->bss, r->s->mac);
	else if (r->associated)
		vouch(r, r->associated);
	note_claim(w, r->s);
	if (!w->polled_until_ms && r->s->authorised && !r->associated && !is_left_over(r))
		watch_poll(w, UNFINISHED_POLL_MS);
	if (!w->polled_until_ms || admit_now_ms(r->a) < w->polled_until_ms)
		return;
	if (r->s->authorised && r->access && (w->awaits_reauthentication || !r->associated) &&
	    !is_left_over(r))
		refuse_login(r, BECAUSE(unknown_login));
	else
		watch_abandon(w);
}

/*
 * hostapd keeps the session id when a station reassociates onto the entry that it still has, and
 * that may be another device. So each opening of the port since the admission must be accounted
 * for.
 */
static bool is_same_association(const struct reading *r)
{
	const struct profile *profile = r->here->profile;
	bool has_reauthenticated = r->w->eap_succeeded && r->s->authenticated;

	if (r->here->leaves_ms || r->w->connected || !profile->session_id ||
	    strcmp(profile->session_id, r->s->session_id) != 0)
		return false;
	return !profile->openings ||
	       r->s->counts.authenticated == profile->openings + has_reauthenticated;
}

static struct reading read_situation(struct watch *w, const struct hostapd_station *s)
{
	struct admit *a = w->bss->a;
	uint64_t now_ms = admit_now_ms(a);
	struct reading r = {
		.a = a,
		.bss = w->bss,
		.w = w,
		.s = s,
		.is_news = w->connected || w->eap_succeeded,
		.here = admitted_by(a, s->mac, ADMISSION_HOSTAPD, w->bss->path),
		.began_ms = now_ms,
	};

	if (!r.is_news)
		r.began_ms -= MIN(s->connected_s * 1000ULL, now_ms - 1);
	if (r.here && is_same_association(&r))
		r.associated = r.here;
	return r;
}

/* The build that wrote store format 1 served every BSS in a folder. An upgrade ends no session. */
static bool is_from_format_1(const struct reading *r)
{
	return r->associated && r->associated->profile->proof == PROOF_UNRECORDED &&
	       station_has_live_connection(r->associated);
}

static void stay_unplaced(const struct reading *r)
{
	watch_start_over(r->w);
	vouch(r, r->associated);
}

static bool is_unlisted(const struct reading *r)
{
	return access_ssid_rule(r->access, r->bss->ssid) == SSID_ADMITS_LISTED &&
	       !access_find_station(r->access, r->s->mac);
}

void judge_station(struct watch *w, const struct hostapd_station *s)
{
	struct reading r = read_situation(w, s);
	struct placement placement = { 0 };
	bool awaits_exchange = w->awaits_reauthentication && !w->eap_succeeded;

	if (s->authorised)
		placement = placement_of(w->bss, s->vlan);
	r.access = placement.access;
	r.vlan = placement.vlan;
	if (r.access && s->vlan)
		w->bss->is_served = w->bss->has_served_vlan = true;
	if (!s->authorised || (s->uses_eap && (!s->authenticated || awaits_exchange)))
		judge_unfinished(&r);
	else if (!r.access && is_from_format_1(&r))
		stay_unplaced(&r);
	else if ((!r.access && !placement.on_stray_vlan) || is_left_over(&r) ||
		 (w->kept_off_until_ms && !r.is_news))
		watch_start_over(w);
	else if (placement.on_stray_vlan)
		refuse(&r, BECAUSE(vlan_not_served));
	else if (is_unlisted(&r))
		refuse(&r, BECAUSE(not_listed));
	else if (!s->uses_eap)
		judge_by_mac(&r);
	else if (last_exchange_succeeded(&r))
		judge_login(&r);
	else
		judge_cached_key(&r);
}
