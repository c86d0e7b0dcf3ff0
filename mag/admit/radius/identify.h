/*
 * Decides who the station of an accounting record is. A controller puts into User-Name whatever the
 * station last claimed, so the identity comes from a login wherever magd knows of one.
 */
#pragma once

#include "mag/admit/radius/radius.h"
#include "mag/admit/radius/subscription.h"

/* How soon after its Access-Accept a session's Start is expected. */
#define START_WITHIN_MS 10000

/* The arrival that a Start or an Interim-Update reports, with room for what it points at. */
struct presence {
	struct arrival arrival;
	struct nai_text nai;
	struct subscription subscription;
};

/* Takes the name and the profile of a login. The profile's texts stay the login's. */
void presence_take_login(struct presence *presence, const struct login *login);
/*
 * Fills in the name and the profile for a session that is new to magd. `station` is the one that is
 * admitted on the record's MAC, or NULL. The cause of the result is WHY_none, or else says why the
 * station cannot be identified.
 */
struct reason presence_identify(struct admit *admit, const struct acct_record *record,
				const struct station *station, struct presence *presence);
/* Whether the record could be about the user who made this login. It proves nothing. */
bool record_fits_login(const struct admit *admit, const struct acct_record *record,
		       const struct login *login);
