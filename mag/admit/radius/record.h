/*
 * An accounting record, and its order with what is known of a station. Records come twice, late and
 * out of order, and two NASs' clocks need not agree, so each comparison says what it rests on.
 */
#pragma once

#include "mag/admit/radius/attributes.h"

/* Acct-Delay-Time and Acct-Session-Time are each rounded to a second. */
#define ROUNDING_MS 2000

struct acct_record {
	const struct radius_msg *msg;
	enum acct_status status;
	struct attachment at;
	uint64_t happened_ms; /* by our clock: when it came, less Acct-Delay-Time */
	uint64_t began_ms;    /* of its session; 0 if the record does not say */
	uint32_t event_s;     /* by the controller's clock; 0 if it does not say */
	uint32_t began_s;
	uint32_t session_time_s;
};

void record_read(const struct radius_msg *msg, const struct ipaddr *client, uint64_t now_ms,
		 struct acct_record *record);
/* Makes it the profile's attachment, and its latest news. The profile borrows the texts. */
void record_apply(const struct acct_record *record, struct profile *profile);

bool record_is_about(const struct acct_record *record, const struct profile *profile);
bool record_is_about_rival(const struct acct_record *record, const struct profile *profile);
/* The same session id from another NAS: a controller that keeps the session through a roam. */
bool record_continues(const struct acct_record *record, const struct profile *profile);
/* Whether it was made before the latest record about the same session. */
bool record_is_overtaken(const struct acct_record *record, const struct profile *profile);

enum order { ORDER_EARLIER, ORDER_IN_DOUBT, ORDER_LATER };

/* Of the start of the record's session, beside the start of another attachment. */
enum order record_order(const struct acct_record *record, const struct profile *profile);
