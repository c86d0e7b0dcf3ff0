/* A station's IMSI, which is the only name for a subscriber that GTP has. */
#include <fnmatch.h>

#include "mag/session/private.h"

#define EPC_REALM "@nai.epc.mnc[0-9][0-9][0-9].mcc[0-9][0-9][0-9].3gppnetwork.org"
#define DIGITS "0123456789"
#define MCC_LEN 3

bool nai_is_of_a_sim(struct bytes nai)
{
	struct nai_text text;
	size_t digits;

	if (!text_copy(text.s, sizeof(text.s), nai))
		return false;
	digits = strspn(text.s, DIGITS);
	return digits > 0 && digits <= IMSI_MAX && fnmatch(EPC_REALM, text.s + digits, 0) == 0;
}

/* Empty unless the station's name is a SIM's. */
static struct bytes imsi_in_name(const struct station *station)
{
	return nai_imsi(station->nai ? station->nai : "");
}

/* The AAA server comes first, since a password's account may be named as if it were a SIM. */
struct imsi station_imsi(const struct station *station)
{
	struct bytes digits = imsi_in_name(station);
	const struct station_conf *listed;
	struct imsi imsi = { "" };

	if (station->profile && station->profile->imsi)
		digits = bytes_str(station->profile->imsi);
	if (digits.len == 0) {
		listed = station_listing(station);
		if (listed && listed->imsi)
			digits = bytes_str(listed->imsi);
	}
	if (digits.len > 0)
		text_copy(imsi.s, sizeof(imsi.s), digits);
	return imsi;
}

/* A realm always has three digits of MNC, with a zero in front of a short one (TS 23.003 19.2). */
static unsigned mnc_digits(const struct mag *mag, const struct station *station, const char *imsi)
{
	const char *in_imsi = imsi + MCC_LEN;
	const char *in_realm = NULL;
	bool may_be_short;
	bool may_be_long;

	if (bytes_equal(imsi_in_name(station), bytes_str(imsi)))
		in_realm = strcasestr(station->nai, "mnc");
	if (!in_realm)
		return mag->conf->identity.mnc_digits;
	in_realm += strlen("mnc");
	may_be_short = in_realm[0] == '0' && strncmp(in_imsi, in_realm + 1, 2) == 0;
	may_be_long = strncmp(in_imsi, in_realm, 3) == 0;
	if (may_be_short == may_be_long)
		return mag->conf->identity.mnc_digits;
	return may_be_short ? 2 : 3;
}

struct network_code station_home_network(const struct mag *mag, const struct station *station,
					 const struct imsi *imsi)
{
	struct network_code code = { "" };

	if (imsi->s[0])
		text_copy(code.s, sizeof(code.s),
			  bytes_of(imsi->s, MCC_LEN + mnc_digits(mag, station, imsi->s)));
	return code;
}
