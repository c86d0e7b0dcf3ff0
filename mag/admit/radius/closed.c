/*
 * Attachments that are over, kept for a while so that late records about them are known as stale.
 * Each has one place in the table, and a later one that needs that place takes it.
 */
#include "mag/admit/radius/radius.h"

#define CLOSED_FOR_MS (10 * 60 * 1000)

static uint32_t hash_of(const struct admit *a, struct mac mac, const char *origin,
			const char *session_id)
{
	uint32_t parts[] = { table_hash(&a->hasher, bytes_of(&mac, sizeof(mac))),
			     table_hash(&a->hasher, bytes_str(origin)),
			     table_hash(&a->hasher, bytes_str(session_id)) };

	return table_hash(&a->hasher, bytes_of(parts, sizeof(parts)));
}

static void put(struct admit *a, uint32_t hash, struct closed_session closed)
{
	closed.hash = hash;
	closed.at_ms = admit_now_ms(a);
	a->radius->closed[hash % CLOSED_SESSIONS] = closed;
}

void closed_note(struct admit *a, struct mac mac, const struct profile *profile,
		 enum closure closure)
{
	struct closed_session closed = { .closure = closure, .event_s = profile->event_s };

	if (profile->session_id)
		put(a, hash_of(a, mac, profile->origin, profile->session_id), closed);
}

void closed_note_stop(struct admit *a, const struct acct_record *stop)
{
	struct closed_session closed = {
		.closure = CLOSED_BY_STOP,
		.event_s = stop->event_s,
		.session_time_s = stop->session_time_s,
		.happened_ms = stop->happened_ms,
	};

	if (stop->at.session_id.s[0])
		put(a, hash_of(a, stop->at.mac, stop->at.origin, stop->at.session_id.s), closed);
}

const struct closed_session *closed_find(const struct admit *a, const struct attachment *at)
{
	uint32_t hash = hash_of(a, at->mac, at->origin, at->session_id.s);
	const struct closed_session *closed = &a->radius->closed[hash % CLOSED_SESSIONS];

	if (!closed->closure || closed->hash != hash ||
	    admit_now_ms(a) >= closed->at_ms + CLOSED_FOR_MS)
		return NULL;
	return closed;
}

/* hostapd uses an id again for a station that is back within a second or so. */
static bool began_after_stop(const struct acct_record *r, const struct closed_session *stop)
{
	/* Otherwise a late record of the stopped session would look the same. */
	bool can_tell_apart = MAX(stop->session_time_s, r->session_time_s) * 1000ULL > ROUNDING_MS;

	if (r->event_s && stop->event_s)
		return r->event_s > stop->event_s ||
		       (can_tell_apart && r->began_s >= stop->event_s);
	if (r->status == ACCT_START && r->happened_ms > stop->happened_ms + ROUNDING_MS)
		return true;
	return can_tell_apart && r->began_ms && r->began_ms + ROUNDING_MS > stop->happened_ms;
}

bool closed_is_reopened(const struct closed_session *closed, const struct acct_record *r,
			const struct station *station)
{
	bool stamped_later = closed->event_s && r->event_s > closed->event_s;

	if (closed->closure == CLOSED_BY_STOP)
		return began_after_stop(r, closed);
	if (r->status == ACCT_START)
		return stamped_later;
	if (closed->closure == CLOSED_BY_MAGD)
		return false;
	if (!station || station->leaves_ms)
		return true;
	/* It has roamed back, under the same session id. */
	return record_continues(r, station->profile) &&
	       (r->session_time_s > station->profile->session_time_s ||
		(stamped_later && r->event_s > station->profile->event_s));
}

bool closed_may_be_reopened(const struct closed_session *closed, const struct acct_record *r)
{
	if (closed->closure != CLOSED_BY_STOP || r->status != ACCT_START)
		return false;
	if (r->event_s && closed->event_s)
		return r->event_s == closed->event_s;
	return r->happened_ms >= closed->happened_ms &&
	       r->happened_ms <= closed->happened_ms + ROUNDING_MS;
}
