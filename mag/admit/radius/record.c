#include "mag/admit/radius/record.h"

/* The monotonic clock may have started later than that. The result is never 0, for "unknown". */
static uint64_t seconds_before(uint64_t ms, uint32_t seconds)
{
	uint64_t earlier_by_ms = seconds * 1000ULL;

	return ms > earlier_by_ms ? ms - earlier_by_ms : 1;
}

static bool is_clearly_before(uint64_t first_ms, uint64_t second_ms)
{
	return first_ms + ROUNDING_MS < second_ms;
}

static bool is_from_same_nas(const struct acct_record *record, const struct profile *profile)
{
	return strcmp(profile->origin, record->at.origin) == 0;
}

void record_read(const struct radius_msg *msg, const struct ipaddr *client, uint64_t now_ms,
		 struct acct_record *record)
{
	*record = (struct acct_record){
		.msg = msg,
		.status = (enum acct_status)radius_get_u32(msg, ATTR_ACCT_STATUS_TYPE),
		.happened_ms = seconds_before(now_ms, radius_get_u32(msg, ATTR_ACCT_DELAY_TIME)),
		.event_s = radius_get_u32(msg, ATTR_EVENT_TIMESTAMP),
		.session_time_s = radius_get_u32(msg, ATTR_ACCT_SESSION_TIME),
	};
	attachment_read(msg, client, &record->at);
	if (record->status != ACCT_START && !radius_has(msg, ATTR_ACCT_SESSION_TIME))
		return;
	record->began_ms = seconds_before(record->happened_ms, record->session_time_s);
	if (record->event_s > record->session_time_s)
		record->began_s = record->event_s - record->session_time_s;
}

static bool is_same_session(const struct acct_record *record, const struct profile *profile)
{
	if (!profile->origin)
		return false;
	return record_is_about(record, profile) || record_continues(record, profile);
}

/* A Start that is not just a copy of the last one has used the session's id once more. */
static bool is_new_opening(const struct acct_record *record, const struct profile *profile)
{
	if (record->status != ACCT_START)
		return false;
	return profile->openings == 0 || is_clearly_before(profile->began_ms, record->began_ms);
}

void record_apply(const struct acct_record *record, struct profile *profile)
{
	bool is_same = is_same_session(record, profile);
	bool begins_session = !is_same || record->status == ACCT_START;

	if (!is_same)
		profile->openings = 0;
	if (is_new_opening(record, profile))
		profile->openings++;
	if (begins_session)
		profile->began_ms = record->began_ms ? record->began_ms : record->happened_ms;
	if (begins_session || !profile->began_s)
		profile->began_s = record->began_s;
	attachment_apply(&record->at, profile);
	profile->accepted_ms = 0;
	profile->reported_ms = record->happened_ms;
	profile->event_s = record->event_s;
	profile->session_time_s = record->session_time_s;
}

bool record_is_about(const struct acct_record *record, const struct profile *profile)
{
	if (!is_from_same_nas(record, profile))
		return false;
	if (profile->session_id)
		return strcmp(profile->session_id, record->at.session_id.s) == 0;
	/*
	 * An Access-Request need not have a session id. The first record from that NAS then gives
	 * it, unless its session is older than the login.
	 */
	if (!record->began_ms || !record->at.session_id.s[0])
		return true;
	return !is_clearly_before(record->began_ms, profile->began_ms);
}

bool record_is_about_rival(const struct acct_record *record, const struct profile *profile)
{
	return profile->rival_origin && profile->rival_session_id &&
	       strcmp(profile->rival_origin, record->at.origin) == 0 &&
	       strcmp(profile->rival_session_id, record->at.session_id.s) == 0;
}

bool record_continues(const struct acct_record *record, const struct profile *profile)
{
	/* A Start begins a session, so an id that two NASs both chose links nothing. */
	return record->status == ACCT_INTERIM && profile->session_id &&
	       strcmp(profile->session_id, record->at.session_id.s) == 0;
}

/*
 * Whether the record is the Stop of an earlier session under the same id. Such a Stop is from about
 * the moment when the current session began, and yet reports a session that began well before.
 */
static bool stops_earlier_use_of_id(const struct acct_record *record, const struct profile *profile)
{
	/* The earlier session's Start may not have come yet, so one opening can be enough. */
	bool is_from_second_of_start = record->event_s && record->event_s == profile->began_s;
	bool id_may_be_reused = profile->openings > 1 || is_from_second_of_start;

	if (record->status != ACCT_STOP || !id_may_be_reused || !record->began_ms)
		return false;
	return is_clearly_before(record->began_ms, profile->began_ms) &&
	       record->happened_ms < profile->began_ms + ROUNDING_MS;
}

static bool reports_shorter_session(const struct acct_record *record, const struct profile *profile)
{
	return record->status == ACCT_INTERIM && record->session_time_s &&
	       record->session_time_s < profile->session_time_s;
}

/* The evidence is tried from the most exact to the least. */
bool record_is_overtaken(const struct acct_record *record, const struct profile *profile)
{
	bool has_comparable_timestamps =
		is_from_same_nas(record, profile) && record->event_s && profile->event_s;

	if (has_comparable_timestamps && record->event_s != profile->event_s)
		return record->event_s < profile->event_s;
	if (stops_earlier_use_of_id(record, profile) || reports_shorter_session(record, profile))
		return true;
	return is_clearly_before(record->happened_ms, profile->reported_ms);
}

enum order record_order(const struct acct_record *record, const struct profile *profile)
{
	bool is_stamped_earlier = record->began_s && record->began_s < profile->began_s;

	if (!record->began_ms || is_clearly_before(record->began_ms, profile->began_ms))
		return ORDER_EARLIER;
	/* An Interim-Update makes up for a lost Start only if its session is clearly the later. */
	if (record->status != ACCT_START && record->began_ms < profile->began_ms + ROUNDING_MS)
		return ORDER_EARLIER;
	if (!is_stamped_earlier)
		return ORDER_LATER;
	return is_from_same_nas(record, profile) ? ORDER_EARLIER : ORDER_IN_DOUBT;
}
