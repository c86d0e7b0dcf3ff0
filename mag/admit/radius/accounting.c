/*
 * Admission by a controller's accounting. Messages may come twice or out of order, so each changes
 * only the attachment that it names, and attachments that are over are remembered for a while.
 */
#include "mag/admit/radius/attributes.h"
#include "mag/admit/state.h"

#define CLOSED_FOR_MS (10 * 60 * 1000)

struct record {
	const struct radius_msg *msg;
	struct attachment at;
	uint32_t event_s;
	struct station *station; /* if RADIUS has admitted it */
};

static uint32_t hash_of(const struct admit_sources *a, struct mac mac, const char *origin,
			const char *session_id)
{
	uint32_t parts[] = { table_hash(&a->hasher, bytes_of(&mac, sizeof(mac))),
			     table_hash(&a->hasher, bytes_str(origin)),
			     table_hash(&a->hasher, bytes_str(session_id)) };

	return table_hash(&a->hasher, bytes_of(parts, sizeof(parts)));
}

static void close_session(struct admit_sources *a, uint32_t hash, uint32_t event_s)
{
	a->closed[hash % CLOSED_SESSIONS] =
		(struct closed_session){ hash, event_s, mag_time(a->mag).ms };
}

void accounting_close(struct admit_sources *a, const struct station *station)
{
	const struct profile *p = station->profile;

	if (p->session_id)
		close_session(a, hash_of(a, station->mac, p->origin, p->session_id), 0);
}

/* hostapd uses an id again for a station that is back within seconds; the timestamp tells. */
static bool is_closed(const struct admit_sources *a, const struct record *r)
{
	uint32_t hash = hash_of(a, r->at.mac, r->at.origin, r->at.session_id.s);
	const struct closed_session *closed = &a->closed[hash % CLOSED_SESSIONS];

	return r->at.session_id.s[0] && closed->hash == hash &&
	       mag_time(a->mag).ms < closed->at_ms + CLOSED_FOR_MS &&
	       (!closed->event_s || r->event_s <= closed->event_s);
}

static bool names_current(const struct record *r)
{
	const struct profile *p = r->station ? r->station->profile : NULL;

	return p && strcmp(p->origin, r->at.origin) == 0 &&
	       (!p->session_id || strcmp(p->session_id, r->at.session_id.s) == 0);
}

static void admit_from(struct admit_sources *a, const struct record *r)
{
	struct radius_text mn_id = radius_get_text(r->msg, ATTR_MOBILE_NODE_ID);
	const char *user = r->at.user_name.s;
	struct arrival arrival = { { ADMISSION_RADIUS, r->at.mac },
				   mn_id.s[0] ? mn_id.s : user,
				   mn_id.s[0] ? NAME_FROM_AAA : NAME_FROM_EAP };
	struct profile *profile = &arrival.request.profile;
	struct reason refusal = BECAUSE(none);
	struct apn_name apn;
	struct nai_text nai;

	/* What the AAA server said holds, and so does what the Start said of the same user. */
	if (r->station &&
	    (r->station->profile->from_accept ||
	     (names_current(r) && !mn_id.s[0] &&
	      (identity_of(user, NAME_FROM_EAP, mag_conf(a->mag)->identity.mnc_digits, &nai) ||
	       strcmp(nai.s, r->station->nai) == 0 || r->station->profile->named_by_aaa)))) {
		*profile = *r->station->profile;
		text_copy(nai.s, sizeof(nai.s), bytes_str(r->station->nai));
		arrival.name = nai.s;
		arrival.source = NAME_FROM_AAA;
	}
	if (!profile->from_accept)
		refusal = subscription_read(r->msg, mag_time(a->mag).ms, profile, &apn);
	profile->named_by_aaa |= mn_id.s[0] != '\0';
	attachment_apply(&r->at, profile);
	if (refusal.cause == WHY_none)
		arrive(a, &arrival);
	else
		mag_refuse(a->mag, r->at.mac, arrival.name, refusal);
}

/* False if it is stale. */
static bool take_presence(struct admit_sources *a, const struct record *r, bool is_start)
{
	if (is_closed(a, r) || (r->station && !names_current(r) && !is_start))
		return false;
	if (r->station && !names_current(r))
		accounting_close(a, r->station);
	admit_from(a, r);
	return true;
}

static bool take_stop(struct admit_sources *a, const struct record *r)
{
	close_session(a, hash_of(a, r->at.mac, r->at.origin, r->at.session_id.s), r->event_s);
	if (!names_current(r))
		return false;
	depart(a, r->station);
	return true;
}

/* On and Off may share an id, so the status takes the MAC's place in the hash. */
static bool take_restart(struct admit_sources *a, struct record *r, uint8_t status)
{
	r->at.mac = (struct mac){ { status } };
	if (is_closed(a, r) && (r->event_s || radius_get_u32(r->msg, ATTR_ACCT_DELAY_TIME)))
		return false;
	close_session(a, hash_of(a, r->at.mac, r->at.origin, r->at.session_id.s), r->event_s);
	mag_dismiss_origin(a->mag, r->at.origin, mag_admission_mark(a->mag));
	return true;
}

void accounting_handle(struct admit_sources *a, const struct request *request)
{
	uint32_t status = radius_get_u32(&request->msg, ATTR_ACCT_STATUS_TYPE);
	struct record r = { &request->msg,
			    .event_s = radius_get_u32(&request->msg, ATTR_EVENT_TIMESTAMP) };
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);
	bool fresh = true;

	attachment_read(r.msg, &request->from.address, &r.at);
	r.station = admitted_by(a, r.at.mac, ADMISSION_RADIUS, NULL);
	if (status == ACCT_ON || status == ACCT_OFF)
		fresh = take_restart(a, &r, (uint8_t)status);
	else if (mac_is_zero(r.at.mac))
		a->counters[CTR_drop_radius_no_mac]++;
	else if (status == ACCT_START || status == ACCT_INTERIM)
		fresh = take_presence(a, &r, status == ACCT_START);
	else if (status == ACCT_STOP)
		fresh = take_stop(a, &r);
	a->counters[CTR_radius_stale] += !fresh;
	request_echo_state(request, &w);
	request_answer(a, request, RADIUS_ACCOUNTING_RESPONSE, wr_written(&w));
}
