/*
 * The controllers' accounting sessions that are over. They are kept for a while, so that a late
 * record of one is known to be stale. Each has one slot in the table, and a later session that
 * needs the slot takes it.
 */
#include "mag/admit/radius/radius.h"

#define CLOSED_FOR_MS (10 * 60 * 1000)

static uint32_t hash_of(const struct admit *admit, struct mac mac, const char *origin,
			const char *session_id)
{
	uint32_t parts[] = { table_hash(&admit->hasher, bytes_of(&mac, sizeof(mac))),
			     table_hash(&admit->hasher, bytes_str(origin)),
			     table_hash(&admit->hasher, bytes_str(session_id)) };

	return table_hash(&admit->hasher, bytes_of(parts, sizeof(parts)));
}

static void store(struct admit *admit, uint32_t hash, struct closed_session closed)
{
	closed.hash = hash;
	closed.noted_ms = admit_now_ms(admit);
	admit->radius->closed[hash % CLOSED_SESSIONS] = closed;
}

void closed_note(struct admit *admit, struct mac mac, const struct profile *profile,
		 enum closure closure)
{
	struct closed_session closed = {
		.closure = closure,
		.event_s = profile->event_s,
	};

	if (profile->session_id)
		store(admit, hash_of(admit, mac, profile->origin, profile->session_id), closed);
}

void closed_note_stop(struct admit *admit, const struct acct_record *stop)
{
	struct closed_session closed = {
		.closure = CLOSED_BY_STOP,
		.event_s = stop->event_s,
		.session_time_s = stop->session_time_s,
		.happened_ms = stop->happened_ms,
	};

	if (stop->at.session_id.s[0])
		store(admit, hash_of(admit, stop->at.mac, stop->at.origin, stop->at.session_id.s),
		      closed);
}

const struct closed_session *closed_find(const struct admit *admit, const struct attachment *at)
{
	uint32_t hash = hash_of(admit, at->mac, at->origin, at->session_id.s);
	const struct closed_session *closed = &admit->radius->closed[hash % CLOSED_SESSIONS];

	if (!closed->closure || closed->hash != hash)
		return NULL;
	if (admit_now_ms(admit) >= closed->noted_ms + CLOSED_FOR_MS)
		return NULL;
	return closed;
}

/*
 * Whether the record is of a new session under the id of the stopped one. hostapd uses an id again
 * for a station that is back within a second or so.
 */
static bool began_after_stop(const struct acct_record *record, const struct closed_session *stop)
{
	uint64_t longer_session_ms = MAX(stop->session_time_s, record->session_time_s) * 1000ULL;
	/* If both sessions are shorter than the rounding, their beginnings look the same. */
	bool beginnings_differ = longer_session_ms > ROUNDING_MS;

	/* Both timestamps come from one NAS's clock, so they are the best evidence. */
	if (record->event_s && stop->event_s) {
		if (record->event_s > stop->event_s)
			return true;
		return beginnings_differ && record->began_s >= stop->event_s;
	}
	if (record->status == ACCT_START && record->happened_ms > stop->happened_ms + ROUNDING_MS)
		return true;
	return beginnings_differ && record->began_ms &&
	       record->began_ms + ROUNDING_MS > stop->happened_ms;
}

static bool is_stamped_later(const struct acct_record *record, const struct closed_session *closed)
{
	return closed->event_s && record->event_s > closed->event_s;
}

/* Some controllers keep a session's id through a roam, and report it by an Interim-Update. */
static bool has_roamed_back(const struct closed_session *closed, const struct acct_record *record,
			    const struct profile *current)
{
	if (!record_continues(record, current))
		return false;
	if (record->session_time_s > current->session_time_s)
		return true;
	return is_stamped_later(record, closed) && record->event_s > current->event_s;
}

bool closed_is_reopened(const struct closed_session *closed, const struct acct_record *record,
			const struct station *station)
{
	if (closed->closure == CLOSED_BY_STOP)
		return began_after_stop(record, closed);
	if (record->status == ACCT_START)
		return is_stamped_later(record, closed);
	/* An Interim-Update must not undo magd's own decision to disconnect the station. */
	if (closed->closure == CLOSED_BY_MAGD)
		return false;
	/* The session that the station roamed to has ended, and this one still runs. */
	if (!station || station->leaves_ms)
		return true;
	return has_roamed_back(closed, record, station->profile);
}

bool closed_may_be_reopened(const struct closed_session *closed, const struct acct_record *record)
{
	if (closed->closure != CLOSED_BY_STOP || record->status != ACCT_START)
		return false;
	if (record->event_s && closed->event_s)
		return record->event_s == closed->event_s;
	return record->happened_ms >= closed->happened_ms &&
	       record->happened_ms <= closed->happened_ms + ROUNDING_MS;
}
