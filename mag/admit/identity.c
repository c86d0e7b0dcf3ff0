#include "mag/admit/identity.h"

#include <ctype.h>
#include <fnmatch.h>

#define DIGITS "0123456789"
#define IMSI_MIN 14 /* in use; shorter ones are taken only in a 3GPP realm */
#define OPAQUE_MIN 16

const char identity_is_pseudonym[] = "it is a pseudonym or a fast re-authentication id";

struct plmn {
	char mcc[4], mnc[4]; /* three digits each, as in a realm */
};

static bool read_plmn(const char *realm, struct plmn *plmn)
{
	const char *end = realm + strlen(realm);

	if (fnmatch("*mnc[0-9][0-9][0-9].mcc[0-9][0-9][0-9].3gppnetwork.org", realm, FNM_CASEFOLD))
		return false;
	text_copy(plmn->mnc, 4, bytes_of(end - strlen("000.mcc000.3gppnetwork.org"), 3));
	text_copy(plmn->mcc, 4, bytes_of(end - strlen("000.3gppnetwork.org"), 3));
	return true;
}

static bool is_of(const char *imsi, const struct plmn *plmn)
{
	return strncmp(imsi, plmn->mcc, 3) == 0 &&
	       (strncmp(imsi + 3, plmn->mnc, 3) == 0 ||
		(plmn->mnc[0] == '0' && strncmp(imsi + 3, plmn->mnc + 1, 2) == 0));
}

/* The IMSI in a user name of `len` digits, after any digit that names the method. */
static const char *find_imsi(const char *user, size_t len, const struct plmn *plmn, bool has_realm)
{
	bool has_method = strchr("016", user[0]) && len > 6 && len <= IMSI_MAX + 1;

	if (plmn && has_method && (len > IMSI_MAX || is_of(user + 1, plmn)))
		return user + 1;
	if (plmn)
		return len > 5 && len <= IMSI_MAX && is_of(user, plmn) ? user : NULL;
	if (has_method && len > IMSI_MAX)
		return user + 1;
	return !has_realm && len >= IMSI_MIN && len <= IMSI_MAX ? user : NULL;
}

/* The first digit of a pseudonym or a fast re-authentication id (TS 23.003 14, 19.3). */
static bool looks_temporary(const char *user, size_t len, bool has_realm)
{
	char text[sizeof("00:00:00:00:00:00")];
	struct mac mac;

	/* MAC authentication gives names that begin with any digit. */
	if (text_copy(text, sizeof(text), bytes_of(user, len)) && mac_parse(text, &mac))
		return false;
	return strchr("234578", user[0]) && len >= OPAQUE_MIN &&
	       (!has_realm || strspn(user, DIGITS "abcdefABCDEF") == len);
}

/*
 * A decorated name, home!user@visited, has its own realm first (RFC 7542 3.3.1). Nothing else with
 * a
 * '!' is taken for one, or a server that knows no decoration could authenticate one IMSI in the
 * name while magd read another.
 */
static const char *user_of(const char *name)
{
	size_t home_len = strcspn(name, "!@");
	bool has_home_realm = name[home_len] == '!' && isalpha((unsigned char)name[0]) &&
			      memchr(name, '.', home_len);

	return has_home_realm ? name + home_len + 1 : name;
}

/* The user alone, also without a Windows domain. */
static struct bytes bare_user_of(const char *name)
{
	const char *user = user_of(name);
	size_t len = strcspn(user, "\\@");

	if (user[len] == '\\')
		user += len + 1;
	return bytes_of(user, strcspn(user, "@"));
}

static bool same_but_for_case(struct bytes one, struct bytes other)
{
	return one.len == other.len &&
	       strncasecmp((const char *)one.at, (const char *)other.at, one.len) == 0;
}

bool identity_same_user(const char *one, const char *other)
{
	return same_but_for_case(bare_user_of(one), bare_user_of(other));
}

bool identity_is_cut_from(const char *name, const char *whole)
{
	static const char separators[] = "@!\\/%";

	for (const char *part = whole; *part; part += *part != '\0') {
		size_t len = strcspn(part, separators);

		if (same_but_for_case(bare_user_of(name), bytes_of(part, len)))
			return true;
		part += len;
	}
	return identity_same_user(name, whole);
}

const char *identity_of(const char *name, enum name_source source, unsigned mnc_digits,
			struct nai_text *nai)
{
	const char *user = user_of(name);
	size_t len = strcspn(user, "@");
	struct nai_text realm = { "" };
	const char *imsi = NULL;
	struct plmn plmn;
	bool has_plmn;

	if (!nai_is_valid(bytes_str(name)))
		return name[0] ? "it is not a valid NAI" : "there is none";
	text_copy(realm.s, sizeof(realm.s),
		  user > name ? bytes_of(name, (size_t)(user - 1 - name)) : bytes_str(user + len));
	has_plmn = read_plmn(realm.s, &plmn);
	if (len == 0 || (len == 9 && strncasecmp(user, "anonymous", len) == 0))
		return "it is anonymous";
	if (source != NAME_FROM_AAA && strspn(user, DIGITS) == len)
		imsi = find_imsi(user, len, has_plmn ? &plmn : NULL, realm.s[0]);
	if (!imsi && source == NAME_FROM_SIM_EAP)
		return identity_is_pseudonym;
	if (!imsi && source == NAME_FROM_EAP &&
	    (has_plmn || looks_temporary(user, len, realm.s[0])))
		return identity_is_pseudonym;
	if (!imsi) {
		text_copy(nai->s, sizeof(nai->s), bytes_str(name));
		return NULL;
	}
	if (!has_plmn || !is_of(imsi, &plmn)) {
		text_copy(plmn.mcc, 4, bytes_of(imsi, 3));
		snprintf(plmn.mnc, 4, mnc_digits == 2 ? "0%.2s" : "%.3s", imsi + 3);
	}
	snprintf(nai->s, sizeof(nai->s), "%.*s@nai.epc.mnc%s.mcc%s.3gppnetwork.org",
		 (int)(user + len - imsi), imsi, plmn.mnc, plmn.mcc);
	return NULL;
}
