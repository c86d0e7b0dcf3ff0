#include "mag/admit/radius/identify.h"

void presence_take_login(struct presence *presence, const struct login *login)
{
	text_copy(presence->nai.s, sizeof(presence->nai.s), bytes_str(login->nai));
	presence->arrival.request.profile = *login->profile;
}

/* Takes the name that the record itself gives. If it cannot be believed, the result says why. */
static struct reason take_name_from_record(const struct admit *admit,
					   const struct acct_record *record,
					   struct presence *presence)
{
	const struct identity_conf *conf = &mag_conf(admit->mag)->identity;
	struct radius_text mn_id = radius_get_text(record->msg, ATTR_MOBILE_NODE_ID);
	const char *user_name = record->at.user_name.s;
	struct reason refusal = BECAUSE(no_identity);
	enum proof proof;

	if (mn_id.s[0]) {
		/* A station cannot make a controller send this, so it comes from an Accept. */
		proof = PROOF_AAA;
		refusal.detail =
			identity_of(mn_id.s, NAME_FROM_AAA, conf->mnc_digits, &presence->nai);
	} else if (conf->trust_accounting) {
		proof = PROOF_TRUSTED;
		refusal.detail =
			identity_of(user_name, NAME_FROM_EAP, conf->mnc_digits, &presence->nai);
	} else {
		return BECAUSE(unknown_login);
	}
	presence->arrival.request.profile = (struct profile){
		.proof = proof,
		.login_name = user_name,
	};
	return refusal.detail ? refusal : BECAUSE(none);
}

static bool is_name(const char *name, const char *known)
{
	return known && strcmp(name, known) == 0;
}

bool record_fits_login(const struct admit *admit, const struct acct_record *record,
		       const struct login *login)
{
	unsigned mnc_digits = mag_conf(admit->mag)->identity.mnc_digits;
	struct radius_text mn_id = radius_get_text(record->msg, ATTR_MOBILE_NODE_ID);
	const char *name = record->at.user_name.s;
	struct nai_text nai;
	struct mac mac;

	if (mn_id.s[0])
		return strcmp(mn_id.s, login->nai) == 0;
	/* Store format 1 did not keep the names, so there is nothing to compare. */
	if (login->profile->proof == PROOF_UNRECORDED && !login->profile->user_name &&
	    login->profile->from_accept)
		return true;
	/* hostapd gives the MAC when a cached key came without a name. */
	if (!name[0] || (mac_parse(name, &mac) && mac_equal(mac, record->at.mac)))
		return true;
	if (is_name(name, login->profile->login_name))
		return true;
	/* With accounting alone, a name that the last user only claimed may be the next user's. */
	if (is_name(name, login->profile->user_name) &&
	    (login->profile->from_accept || record->status != ACCT_START))
		return true;
	return !identity_of(name, NAME_FROM_EAP, mnc_digits, &nai) &&
	       strcmp(nai.s, login->nai) == 0;
}

/* Whether this is the session that the login was made for, so that no cached key comes into it. */
static bool is_logins_own(const struct acct_record *record, const struct profile *login)
{
	bool at_its_nas = strcmp(login->origin, record->at.origin) == 0;
	bool follows_accept = record->happened_ms < login->accepted_ms + START_WITHIN_MS;

	if (login->accepted_ms && (at_its_nas || follows_accept))
		return true;
	/* A Start under its id is a return, perhaps of someone else: hostapd uses ids again. */
	return record->status != ACCT_START && login->session_id && record_is_about(record, login);
}

/* A key is cached for one SSID. On another, the MAC may be anyone's. */
static bool is_on_another_ssid(const struct acct_record *record, const struct profile *login)
{
	return login->ssid && record->at.ssid[0] && strcmp(login->ssid, record->at.ssid) != 0;
}

/* Whose session a record is of. */
enum owner {
	OWNER_IS_LOGIN,	       /* the user who last logged in with this MAC */
	OWNER_NAMED_IN_RECORD, /* someone for whom only the record's own name can speak */
	OWNER_UNKNOWN,
};

/* The login is one whose Access-Accept magd has seen. */
static enum owner owner_after_accept(const struct admit *admit, const struct acct_record *record,
				     const struct station *station, const struct login *login)
{
	if (is_logins_own(record, login->profile))
		return OWNER_IS_LOGIN;
	/* No Accept has come for this session, so the station has used a cached key. */
	if (arrival_is_contested(admit, record->at.mac, login->nai))
		return OWNER_UNKNOWN;
	if (record_fits_login(admit, record, login))
		return OWNER_IS_LOGIN;
	/* A name in accounting never displaces a station that the AAA server has accepted. */
	if (record->status == ACCT_START && !station)
		return OWNER_NAMED_IN_RECORD;
	return OWNER_UNKNOWN;
}

/* The login is known from accounting alone. `nai` is NULL if the record has no usable name. */
static enum owner owner_after_accounting(const struct admit *admit,
					 const struct acct_record *record,
					 const struct station *station, const struct login *login,
					 const char *nai)
{
	if (record_fits_login(admit, record, login))
		return OWNER_IS_LOGIN;
	/* Only a Start can bring another user, since a later record may hold an unproven claim. */
	if (record->status != ACCT_START) {
		if (station || record_is_about(record, login->profile))
			return OWNER_IS_LOGIN;
		return OWNER_UNKNOWN;
	}
	if (nai && strcmp(nai, login->nai) == 0)
		return OWNER_IS_LOGIN;
	/* A station that is admitted may roam under a pseudonym or an anonymous name. */
	if (!nai && station)
		return OWNER_IS_LOGIN;
	return OWNER_NAMED_IN_RECORD;
}

/* Fills in `login` if the owner is a login. */
static enum owner find_owner(const struct admit *admit, const struct acct_record *record,
			     const struct station *station, const char *nai, struct login *login)
{
	bool has_login = arrival_latest_login(admit, record->at.mac, login) &&
			 !is_on_another_ssid(record, login->profile);

	if (!has_login) {
		if (station && record->status != ACCT_START)
			return OWNER_UNKNOWN;
		return OWNER_NAMED_IN_RECORD;
	}
	if (login->profile->from_accept)
		return owner_after_accept(admit, record, station, login);
	return owner_after_accounting(admit, record, station, login, nai);
}

struct reason presence_identify(struct admit *admit, const struct acct_record *record,
				const struct station *station, struct presence *presence)
{
	struct reason name_refusal = take_name_from_record(admit, record, presence);
	const char *nai = name_refusal.cause == WHY_none ? presence->nai.s : NULL;
	struct login login;
	enum owner owner = find_owner(admit, record, station, nai, &login);

	if (owner == OWNER_UNKNOWN)
		return BECAUSE(unknown_login);
	if (owner == OWNER_NAMED_IN_RECORD)
		return name_refusal;
	presence_take_login(presence, &login);
	presence->arrival.on_cached_key = login.profile->from_accept;
	if (!station)
		admit->counters[CTR_logins_recalled]++;
	return BECAUSE(none);
}
