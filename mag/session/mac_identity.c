/* The name of a station that has nothing but its MAC to show. */
#include <stdio.h>

#include "mag/session/operate.h"

void mac_identity(const struct access_conf *access, const struct policy *policy, struct mac mac,
		  struct nai_text *nai)
{
	static const char hex_digits[] = "0123456789abcdef";
	const struct station_conf *listed = NULL;
	char *at = nai->s;

	if (policy->uses_listing)
		listed = access_find_station(access, mac);
	if (listed && listed->nai) {
		snprintf(nai->s, sizeof(nai->s), "%s", listed->nai);
		return;
	}
	/* By hand, because this runs for each attach, and snprintf() is slow. */
	for (size_t i = 0; i < sizeof(mac.octet); i++) {
		*at++ = hex_digits[mac.octet[i] >> 4];
		*at++ = hex_digits[mac.octet[i] & 0x0f];
	}
	*at = '\0';
	if (policy->realm) {
		*at++ = '@';
		stpcpy(at, policy->realm); /* the schema leaves room for it */
	}
}

bool configured_identity_on(const struct access_conf *access, unsigned vlan, struct mac mac,
			    struct nai_text *nai)
{
	struct policy policy = access_policy(access, vlan, NULL);

	if (!admit_is_by_mac(policy.admit))
		return false;
	if (policy.admit == ADMIT_LISTED && !access_find_station(access, mac))
		return false;
	mac_identity(access, &policy, mac, nai);
	return true;
}

bool configured_identity(const struct access_conf *access, struct mac mac, struct nai_text *nai)
{
	return configured_identity_on(access, access_first_vlan(access, access->admit), mac, nai);
}
