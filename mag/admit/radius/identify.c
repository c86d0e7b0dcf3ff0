#include "mag/admit/radius/identify.h"

void presence_take_login(struct presence *p, const struct login *login)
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

bool record_fits_login(const struct admit *a, const struct acct_record *r,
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
	if (is_name(name, login->profile->login_name))
		return true;
	/* With accounting alone, a name that the last user only claimed may be the next user's. */
	if (is_name(name, login->profile->user_name) &&
	    (login->profile->from_accept || r->status != ACCT_START))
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

struct reason presence_identify(struct admit *a, const struct acct_record *r,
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
		if (on_cached_key && !record_fits_login(a, r, &login))
			return r->status == ACCT_START && !station ? refusal
								   : BECAUSE(unknown_login);
	} else if (r->status == ACCT_START) {
		/* With accounting alone, a Start is the only way to hear of another user. */
		bool hides_name = refusal.cause != WHY_none;
		bool is_same_user = !hides_name && strcmp(p->nai.s, login.nai) == 0;

		if (!is_same_user && !(station && hides_name) && !record_fits_login(a, r, &login))
			return refusal;
	} else if (!station && !record_is_about(r, login.profile) &&
		   !record_fits_login(a, r, &login)) {
		return BECAUSE(unknown_login);
	}
	presence_take_login(p, &login);
	p->arrival.on_cached_key = login.profile->from_accept;
	a->counters[CTR_logins_recalled] += !station;
	return BECAUSE(none);
}
