/*
 * Who a station is that has come on a cached key. No EAP runs, so the key is taken for that of the
 * MAC's latest login, unless something speaks against it. Then hostapd is asked to run EAP.
 */
#include "mag/admit/hostapd/reading.h"

static bool has_key_id(const char *key_ids, const char *wanted)
{
	const char *at = key_ids;

	while (*at) {
		size_t len = strcspn(at, " ");

		if (len == strlen(wanted) && strncmp(at, wanted, len) == 0)
			return true;
		at += len;
		at += strspn(at, " ");
	}
	return false;
}

/* NULL if none are known for this subscriber on this MAC. */
static const char *earlier_key_ids(const struct reading *r, const char *nai)
{
	const struct station *station =
		arrival_find_admitted(r->a, r->sta->mac, ADMISSION_HOSTAPD, NULL);
	struct login login;

	if (arrival_latest_login(r->a, r->sta->mac, &login) && strcmp(login.nai, nai) == 0 &&
	    login.profile->key_ids)
		return login.profile->key_ids;
	/* With the proxy, the latest login is this very Accept, which knows of no keys. */
	if (station && station_has_login(station) && strcmp(station->nai, nai) == 0)
		return station->profile->key_ids;
	return NULL;
}

/* Without OKC, a station that has logged in at several BSSs holds a key for each. */
void cached_key_list_ids(const struct reading *r, const char *nai, char key_ids[KEY_IDS_SIZE])
{
	const char *earlier = earlier_key_ids(r, nai);
	const char *latest = r->sta->key_id;

	if (!earlier || !latest[0])
		snprintf(key_ids, KEY_IDS_SIZE, "%s", latest);
	else if (has_key_id(earlier, latest))
		snprintf(key_ids, KEY_IDS_SIZE, "%s", earlier);
	else /* The oldest fall off the end. */
		snprintf(key_ids, KEY_IDS_SIZE, "%s %s", latest, earlier);
}

/* A key is cached for one SSID. */
static bool is_on_other_ssid(const struct reading *r, const struct profile *login)
{
	return login->ssid && r->bss->ssid[0] && strcmp(login->ssid, r->bss->ssid) != 0;
}

/* hostapd 2.10 keeps a cached name without its NUL, so it may show more behind it. */
static bool shows_other_name(const struct hostapd_station *sta, const struct profile *login)
{
	if (!login->login_name || !sta->name.s[0])
		return false;
	return strncmp(sta->name.s, login->login_name, strlen(login->login_name)) != 0;
}

/* An equal id proves nothing, since all who log in on one entry of hostapd's get the same. */
static bool shows_other_key_id(const struct hostapd_station *sta, const struct profile *login)
{
	if (!login->key_ids || !sta->key_id[0] || sta->uses_fast_transition)
		return false;
	return !has_key_id(login->key_ids, sta->key_id);
}

static bool may_another_user_hold_keys(const struct reading *r, const char *nai)
{
	if (mag_conf(r->a->mag)->identity.trust_cached_keys)
		return false;
	return watch_has_unread_login(r->a, r->sta->mac) ||
	       arrival_is_contested(r->a, r->sta->mac, nai);
}

static bool key_fits_login(const struct reading *r, const struct login *login)
{
	/* EAP has run on this entry, and magd may not have seen for whom. */
	bool may_have_missed_login = !r->follows_event && r->sta->counts.accepted > 0;

	if (may_have_missed_login || is_on_other_ssid(r, login->profile))
		return false;
	if (shows_other_name(r->sta, login->profile) || shows_other_key_id(r->sta, login->profile))
		return false;
	return !may_another_user_hold_keys(r, login->nai);
}

void cached_key_decide(const struct reading *r)
{
	struct login login;

	if (r->same_association) {
		outcome_keep(r);
	} else if (arrival_latest_login(r->a, r->sta->mac, &login) && key_fits_login(r, &login)) {
		r->a->counters[CTR_logins_recalled]++;
		outcome_readmit(r, &login);
	} else {
		outcome_reauthenticate(r, BECAUSE(unknown_login));
	}
}
