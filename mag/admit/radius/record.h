/*
 * A controller's accounting record, and how it compares with what is known of a station. Records
 * come twice, late and out of order, and two NASs' clocks need not agree. So a time by magd's own
 * clock (`_ms`) can be compared with any other, but only roughly. One by a NAS's clock (`_s`) is
 * exact, but only beside another from that NAS.
 */
#pragma once

#include "mag/admit/radius/attachment.h"

/* How rough a time is that comes from Acct-Delay-Time and Acct-Session-Time, in whole seconds. */
#define ROUNDING_MS 2000

struct acct_record {
	const struct radius_msg *msg;
	enum acct_status status;
	struct attachment at;
	uint64_t happened_ms; /* when it came, less Acct-Delay-Time */
	/* Each of the rest is 0 if the record does not say. */
	uint64_t began_ms; /* when its session began */
	uint32_t event_s;  /* Event-Timestamp */
	uint32_t began_s;
	uint32_t session_time_s;
};

/* The record borrows `msg`. */
void record_read(const struct radius_msg *msg, const struct ipaddr *client, uint64_t now_ms,
		 struct acct_record *record);
/*
 * Makes the record's session the profile's attachment, and the record the latest news of it. The
 * profile borrows the texts.
 */
void record_apply(const struct acct_record *record, struct profile *profile);

/* For the rest, the profile must have an attachment. */

/* Whether the record is of the profile's own session. */
bool record_is_about(const struct acct_record *record, const struct profile *profile);
bool record_is_about_rival(const struct acct_record *record, const struct profile *profile);
/*
 * Whether it is an Interim-Update with the profile's session id, from whichever NAS. Some
 * controllers keep the session through a roam.
 */
bool record_continues(const struct acct_record *record, const struct profile *profile);
/* Whether a record of the profile's session was made before the latest one that magd has had. */
bool record_is_overtaken(const struct acct_record *record, const struct profile *profile);

enum order {
	ORDER_EARLIER,
	ORDER_IN_DOUBT, /* it is later by magd's clock, and earlier by those of two different NASs
			 */
	ORDER_LATER,
};

/* Whether the record's session began before or after the profile's. */
enum order record_order(const struct acct_record *record, const struct profile *profile);
