/*
 * Who the station of an accounting record is. A controller puts into User-Name whatever the station
 * last claimed, so the identity comes from a login wherever there is one.
 */
#pragma once

#include "mag/admit/radius/radius.h"

#define START_WITHIN_MS 10000 /* of its Accept */

/* The arrival that a record makes, with what it borrows. */
struct presence {
	struct arrival arrival;
	struct nai_text nai;
	struct subscription subscription;
};

void presence_take_login(struct presence *p, const struct login *login);
/* For a session that is new to magd. `station` is NULL unless it is admitted through another. */
struct reason presence_identify(struct admit *a, const struct acct_record *r,
				const struct station *station, struct presence *p);
/* Whether the record could be about the user who made this login. */
bool record_fits_login(const struct admit *a, const struct acct_record *r,
		       const struct login *login);
