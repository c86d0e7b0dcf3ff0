#include "mag/admit/radius/record.h"

/* The monotonic clock may have started later than that. 0 is kept for "unknown". */
static uint64_t seconds_before(uint64_t ms, uint32_t seconds)
{
	return ms > seconds * 1000ULL ? ms - seconds * 1000ULL : 1;
}

void record_read(const struct radius_msg *msg, const struct ipaddr *client, uint64_t now_ms,
		 struct acct_record *r)
{
	*r = (struct acct_record){
		.msg = msg,
		.status = (enum acct_status)radius_get_u32(msg, ATTR_ACCT_STATUS_TYPE),
		.happened_ms = seconds_before(now_ms, radius_get_u32(msg, ATTR_ACCT_DELAY_TIME)),
		.event_s = radius_get_u32(msg, ATTR_EVENT_TIMESTAMP),
		.session_time_s = radius_get_u32(msg, ATTR_ACCT_SESSION_TIME),
	};
	attachment_read(msg, client, &r->at);
	if (r->status != ACCT_START && !radius_get(msg, ATTR_ACCT_SESSION_TIME).at)
		return;
	r->began_ms = seconds_before(r->happened_ms, r->session_time_s);
	if (r->event_s > r->session_time_s)
		r->began_s = r->event_s - r->session_time_s;
}

void record_apply(const struct acct_record *r, struct profile *profile)
{
	bool is_same =
		profile->origin && (record_is_about(r, profile) || record_continues(r, profile));
	bool is_start = r->status == ACCT_START;

	if (!is_same)
		profile->openings = 0;
	if (is_start && (!profile->openings || r->began_ms > profile->began_ms + ROUNDING_MS))
		profile->openings++;
	if (!is_same || is_start)
		profile->began_ms = r->began_ms ? r->began_ms : r->happened_ms;
	if (!is_same || is_start || !profile->began_s)
		profile->began_s = r->began_s;
	attachment_apply(&r->at, profile);
	profile->accepted_ms = 0;
	profile->reported_ms = r->happened_ms;
	profile->event_s = r->event_s;
	profile->session_time_s = r->session_time_s;
}

/* An Access-Request need not have a session id. Then the first record from that NAS gives it. */
bool record_is_about(const struct acct_record *r, const struct profile *profile)
{
	if (strcmp(profile->origin, r->at.origin) != 0)
		return false;
	if (profile->session_id)
		return strcmp(profile->session_id, r->at.session_id.s) == 0;
	return !r->began_ms || r->began_ms + ROUNDING_MS >= profile->began_ms ||
	       !r->at.session_id.s[0];
}

bool record_is_about_rival(const struct acct_record *r, const struct profile *profile)
{
	return profile->rival_origin && profile->rival_session_id &&
	       strcmp(profile->rival_origin, r->at.origin) == 0 &&
	       strcmp(profile->rival_session_id, r->at.session_id.s) == 0;
}

bool record_continues(const struct acct_record *r, const struct profile *profile)
{
	/* A Start begins a session, so an id that two NASs both chose links nothing. */
	return r->status == ACCT_INTERIM && profile->session_id &&
	       strcmp(profile->session_id, r->at.session_id.s) == 0;
}

/* A second Start has used the id again, in about the second in which this Stop ended a long run. */
static bool stops_earlier_run(const struct acct_record *r, const struct profile *profile)
{
	/* The first Start may be later still, but one run cannot be long and have begun just now.
	 */
	bool is_from_second_of_start = r->event_s && r->event_s == profile->began_s;

	return r->status == ACCT_STOP && (profile->openings > 1 || is_from_second_of_start) &&
	       r->began_ms && r->began_ms + ROUNDING_MS < profile->began_ms &&
	       r->happened_ms < profile->began_ms + ROUNDING_MS;
}

bool record_is_overtaken(const struct acct_record *r, const struct profile *profile)
{
	bool one_clock = strcmp(profile->origin, r->at.origin) == 0;

	if (one_clock && r->event_s && profile->event_s && r->event_s != profile->event_s)
		return r->event_s < profile->event_s;
	if (stops_earlier_run(r, profile))
		return true;
	if (r->status == ACCT_INTERIM && r->session_time_s && profile->session_time_s &&
	    r->session_time_s < profile->session_time_s)
		return true;
	return r->happened_ms + ROUNDING_MS < profile->reported_ms;
}

enum order record_order(const struct acct_record *r, const struct profile *profile)
{
	bool one_clock = strcmp(profile->origin, r->at.origin) == 0;
	bool stamped_earlier = r->began_s && r->began_s < profile->began_s;

	if (!r->began_ms || r->began_ms + ROUNDING_MS < profile->began_ms)
		return ORDER_EARLIER;
	/* An Interim-Update stands in for a lost Start only if its session is clearly the later. */
	if (r->status != ACCT_START && r->began_ms < profile->began_ms + ROUNDING_MS)
		return ORDER_EARLIER;
	if (stamped_earlier)
		return one_clock ? ORDER_EARLIER : ORDER_IN_DOUBT;
	return ORDER_LATER;
}
