#include "mag/admit/identity.h"

#include <ctype.h>

#define DIGITS "0123456789"
#define HEX_DIGITS DIGITS "abcdefABCDEF"

#define CODE_LEN 3	  /* of an MCC, and of an MNC in a realm */
#define IMSI_USUAL_MIN 14 /* shorter ones are taken only in a 3GPP realm */
#define TEMPORARY_NAME_MIN 16

/* The digit before the IMSI in a permanent name: EAP-AKA, EAP-SIM or EAP-AKA'. */
#define PERMANENT_PREFIXES "016"
/* The first digit of a pseudonym or a fast re-authentication id (TS 23.003 14, 19.3). */
#define TEMPORARY_PREFIXES "234578"

const char identity_is_pseudonym[] = "it is a pseudonym or a fast re-authentication id";

/* A mobile network, as a realm writes it: an MNC of two digits has a 0 before it. */
struct plmn {
	char mcc[CODE_LEN + 1];
	char mnc[CODE_LEN + 1];
};

struct name_parts {
	struct bytes user;
	bool has_realm;
	bool has_plmn; /* the realm is under 3gppnetwork.org */
	struct plmn plmn;
};

static bool read_plmn(const char *realm, struct plmn *plmn)
{
	const char *end = realm + strlen(realm);

	if (!realm_is_of_sims(realm))
		return false;
	text_copy(plmn->mnc, sizeof(plmn->mnc),
		  bytes_of(end - strlen("000.mcc000.3gppnetwork.org"), CODE_LEN));
	text_copy(plmn->mcc, sizeof(plmn->mcc),
		  bytes_of(end - strlen("000.3gppnetwork.org"), CODE_LEN));
	return true;
}

static bool imsi_is_of(const char *imsi, const struct plmn *plmn)
{
	if (strncmp(imsi, plmn->mcc, CODE_LEN) != 0)
		return false;
	if (strncmp(imsi + CODE_LEN, plmn->mnc, CODE_LEN) == 0)
		return true;
	return plmn->mnc[0] == '0' && strncmp(imsi + CODE_LEN, plmn->mnc + 1, CODE_LEN - 1) == 0;
}

static struct plmn plmn_of_imsi(const char *imsi, unsigned mnc_digits)
{
	struct plmn plmn;

	snprintf(plmn.mcc, sizeof(plmn.mcc), "%.3s", imsi);
	if (mnc_digits == 2)
		snprintf(plmn.mnc, sizeof(plmn.mnc), "0%.2s", imsi + CODE_LEN);
	else
		snprintf(plmn.mnc, sizeof(plmn.mnc), "%.3s", imsi + CODE_LEN);
	return plmn;
}

/*
 * Where the user begins. A decorated name, home!user@visited, has its own realm first (RFC 7542
 * 3.3.1). Nothing else with a '!' is taken for one, or a server that knows no decoration could
 * authenticate one IMSI in the name while magd read another.
 */
static const char *skip_decoration(const char *name)
{
	size_t home_len = strcspn(name, "!@");
	bool begins_with_realm = isalpha((unsigned char)name[0]) && memchr(name, '.', home_len);

	if (name[home_len] == '!' && begins_with_realm)
		return name + home_len + 1;
	return name;
}

static struct name_parts split_name(const char *name)
{
	const char *user = skip_decoration(name);
	struct name_parts parts = { .user = bytes_of(user, strcspn(user, "@")) };
	struct nai_text realm = { 0 };

	if (user != name)
		text_copy(realm.s, sizeof(realm.s), bytes_of(name, (size_t)(user - name) - 1));
	else
		text_copy(realm.s, sizeof(realm.s), bytes_str(user + parts.user.len));
	parts.has_realm = realm.s[0] != '\0';
	parts.has_plmn = read_plmn(realm.s, &parts.plmn);
	return parts;
}

static bool user_consists_of(const struct name_parts *name, const char *characters)
{
	return strspn((const char *)name->user.at, characters) == name->user.len;
}

/* Where the IMSI begins, after any digit that names the method. NULL if the user is no IMSI. */
static const char *find_imsi(const struct name_parts *name)
{
	const char *user = (const char *)name->user.at;
	size_t len = name->user.len;
	bool may_have_prefix =
		strchr(PERMANENT_PREFIXES, user[0]) && len >= IMSI_MIN + 1 && len <= IMSI_MAX + 1;

	if (!user_consists_of(name, DIGITS))
		return NULL;
	/* No IMSI is this long, so the first digit must be a prefix. */
	if (may_have_prefix && len > IMSI_MAX)
		return user + 1;
	if (len > IMSI_MAX)
		return NULL;
	/* In any other realm, a number may as well be a telephone's or an account's. */
	if (!name->has_plmn)
		return !name->has_realm && len >= IMSI_USUAL_MIN ? user : NULL;
	/* The realm tells where the MCC begins. */
	if (may_have_prefix && imsi_is_of(user + 1, &name->plmn))
		return user + 1;
	if (len >= IMSI_MIN && imsi_is_of(user, &name->plmn))
		return user;
	return NULL;
}

static bool is_mac(struct bytes user)
{
	char text[sizeof("00:00:00:00:00:00")];
	struct mac mac;

	return text_copy(text, sizeof(text), user) && mac_parse(text, &mac);
}

/* For a name without an IMSI, of a method that is not known. */
static bool looks_temporary(const struct name_parts *name)
{
	/* All permanent names in a 3GPP realm have an IMSI. */
	if (name->has_plmn)
		return true;
	/* MAC authentication gives names that begin with any digit. */
	if (is_mac(name->user))
		return false;
	if (!strchr(TEMPORARY_PREFIXES, name->user.at[0]) || name->user.len < TEMPORARY_NAME_MIN)
		return false;
	return !name->has_realm || user_consists_of(name, HEX_DIGITS);
}

static bool same_but_for_case(struct bytes one, struct bytes other)
{
	return one.len == other.len &&
	       strncasecmp((const char *)one.at, (const char *)other.at, one.len) == 0;
}

static bool is_anonymous(struct bytes user)
{
	return user.len == 0 || same_but_for_case(user, bytes_str("anonymous"));
}

static void write_epc_nai(const struct name_parts *name, const char *imsi, unsigned mnc_digits,
			  struct nai_text *nai)
{
	const char *imsi_end = (const char *)name->user.at + name->user.len;
	struct plmn plmn = name->plmn;

	/* The SIM proves only the IMSI, so a realm that disagrees with it is not kept. */
	if (!name->has_plmn || !imsi_is_of(imsi, &name->plmn))
		plmn = plmn_of_imsi(imsi, mnc_digits);
	snprintf(nai->s, sizeof(nai->s), "%.*s@nai.epc.mnc%s.mcc%s.3gppnetwork.org",
		 (int)(imsi_end - imsi), imsi, plmn.mnc, plmn.mcc);
}

const char *identity_of(const char *name, enum name_source source, unsigned mnc_digits,
			struct nai_text *nai)
{
	struct name_parts parts;
	const char *imsi = NULL;

	if (!name[0])
		return "there is none";
	if (!nai_is_valid(bytes_str(name)))
		return "it is not a valid NAI";
	parts = split_name(name);
	if (is_anonymous(parts.user))
		return "it is anonymous";
	if (source != NAME_FROM_AAA)
		imsi = find_imsi(&parts);
	if (imsi) {
		write_epc_nai(&parts, imsi, mnc_digits, nai);
		return NULL;
	}
	if (source == NAME_FROM_SIM_EAP || (source == NAME_FROM_EAP && looks_temporary(&parts)))
		return identity_is_pseudonym;
	text_copy(nai->s, sizeof(nai->s), bytes_str(name));
	return NULL;
}

/* The user alone, also without a Windows domain, as in DOMAIN\user. */
static struct bytes bare_user_of(const char *name)
{
	const char *user = skip_decoration(name);
	size_t len = strcspn(user, "\\@");

	if (user[len] == '\\')
		user += len + 1;
	return bytes_of(user, strcspn(user, "@"));
}

bool identity_same_user(const char *one, const char *other)
{
	return same_but_for_case(bare_user_of(one), bare_user_of(other));
}

bool identity_is_cut_from(const char *name, const char *whole)
{
	static const char separators[] = "@!\\/%";
	const char *part = whole;

	while (*part) {
		size_t len = strcspn(part, separators);

		if (same_but_for_case(bare_user_of(name), bytes_of(part, len)))
			return true;
		part += len;
		if (*part)
			part++;
	}
	return identity_same_user(name, whole);
}
