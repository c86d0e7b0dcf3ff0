/*
 * Passes Access-Requests to the AAA servers, and admits a station when they accept it. An Accept
 * that magd cannot honour goes on as a Reject, so that the device is not left associated with no
 * service.
 */
#include "mag/admit/radius/radius.h"

/* What the answer needs. It points at nothing that a reload could free. */
struct proxied {
	struct admit *a;
	struct request request; /* without its secret and bytes */
	struct attachment at;
	struct exchange_facts facts;
	bool has_eap;
	uint8_t state[RADIUS_VALUE_MAX];
	size_t state_len;
};

static struct exchange_key key_of(const struct proxied *p, struct bytes state)
{
	return (struct exchange_key){ p->request.path.remote.address, p->at.mac, state };
}

static const char *or_null(const struct radius_text *text)
{
	return text->s[0] ? text->s : NULL;
}

static struct verdict identify(const struct proxied *p, const struct radius_msg *accept)
{
	struct radius_text mn_id = radius_get_text(accept, ATTR_MOBILE_NODE_ID);
	struct radius_text accepted = radius_get_text(accept, ATTR_USER_NAME);
	struct evidence evidence = {
		.outer_name = p->at.user_name.s,
		.accepted_name = or_null(&accepted),
		.mobile_node_id = or_null(&mn_id),
	};
	struct verdict verdict;

	/* PAP, CHAP and MAC authentication have the one name, and that is what was accepted. */
	if (p->has_eap)
		eap_give_evidence(&p->facts.trail, p->at.user_name.s, &evidence);
	else
		evidence.proven_name = p->at.user_name.s;
	verdict = evidence_weigh(&evidence, &mag_conf(p->a->mag)->identity);
	/* The same session id may be another association: hostapd keeps it for the MAC. */
	carry_on_identity(p->a, p->at.mac, NULL, &verdict);
	return verdict;
}

/*
 * A re-authentication brings no new Start, so it keeps what accounting has said of the attachment.
 * A request without a session id is taken for one; if it is not, the Start will say so.
 */
static void place(const struct proxied *p, const struct station *known, const char *nai,
		  struct profile *profile)
{
	const struct profile *was = known && !known->leaves_ms ? known->profile : NULL;
	bool has_id = p->at.session_id.s[0];
	bool same_session = was && was->session_id && strcmp(was->origin, p->at.origin) == 0 &&
			    (!has_id || strcmp(was->session_id, p->at.session_id.s) == 0);
	bool same_user = was && strcmp(known->nai, nai) == 0;
	uint64_t now_ms = admit_now_ms(p->a);

	if (same_session)
		profile_take_attachment(profile, was);
	attachment_apply(&p->at, profile);
	profile->vouched_until_ms = MAX(profile->vouched_until_ms, now_ms);
	if (!same_session || !has_id)
		profile->accepted_ms = now_ms;
	if (same_session) {
		profile->session_id = was->session_id;
	} else {
		profile->began_ms = now_ms;
		if (was) { /* it may only be authenticating ahead of a roam that never comes */
			closed_note(p->a, p->at.mac, was, CLOSED_BY_ROAM);
			profile_set_rival(profile, was->origin, was->session_id, false);
		}
	}
	if (!same_user)
		profile_set_rival(profile, NULL, NULL, false);
}

/* Returns none, or why the station is not to join. */
static struct reason admit_accepted(const struct proxied *p, const struct arrival *arrival)
{
	struct admit *a = p->a;
	const struct station *station;
	struct reason refusal;

	if (!radius_admits(a, &p->at)) { /* hostapd will say when the station is there */
		mag_remember(a->mag, p->at.mac,
			     &(struct login){ arrival->request.nai, &arrival->request.profile });
		return BECAUSE(none);
	}
	disconnect_earlier_user(a, &p->at, arrival->request.nai);
	refusal = arrive(a, arrival, &station);
	if (!station || !mag_hold_off(station))
		return refusal;
	refusal = *mag_hold_off(station);
	mag_dismiss(a->mag, station, BECAUSE(departed));
	return refusal;
}

/* False if the station is refused. */
static bool take_accept(const struct proxied *p, const struct radius_msg *accept)
{
	struct admit *a = p->a;
	const struct station *known = admitted_by(a, p->at.mac, ADMISSION_RADIUS, NULL);
	struct radius_text accepted = radius_get_text(accept, ATTR_USER_NAME);
	struct verdict verdict = identify(p, accept);
	struct arrival arrival = {
		.request = { .by = ADMISSION_RADIUS, .mac = p->at.mac, .nai = verdict.nai.s },
		.is_new = true,
	};
	struct profile *profile = &arrival.request.profile;
	struct reason refusal = verdict.refusal;
	struct subscription subscription;

	if (refusal.cause == WHY_none) {
		refusal = subscription_read(accept, admit_now_ms(a), profile, &subscription);
		if (refusal.cause != WHY_none && known && strcmp(known->nai, verdict.nai.s) == 0)
			mag_dismiss(a->mag, known, refusal);
	}
	if (refusal.cause == WHY_none) {
		profile->from_accept = true;
		profile->proof = verdict.proof;
		profile->login_name = p->at.user_name.s;
		place(p, known, verdict.nai.s, profile);
		if (accepted.s[0]) /* the controller goes on under this name (RFC 2865 5.1) */
			profile->user_name = accepted.s;
		refusal = admit_accepted(p, &arrival);
	}
	if (refusal.cause != WHY_none)
		mag_refuse(a->mag, p->at.mac, p->at.user_name.s, refusal);
	return refusal.cause == WHY_none;
}

static void take_challenge(struct proxied *p, const struct radius_reply *reply)
{
	struct exchange_key key = key_of(p, radius_get(reply->msg, ATTR_STATE));
	uint8_t eap[RADIUS_MAX];
	struct wr w = WR_OF(eap);

	if (!key.state.len)
		return;
	p->facts.server = reply->from;
	radius_get_joined(reply->msg, ATTR_EAP_MESSAGE, &w);
	eap_follow_request(&p->facts.trail, wr_written(&w));
	exchange_note(p->a, &key, &p->facts);
}

/* The Accept has the request's Proxy-State, which the Reject needs too. */
static void reject_instead(struct proxied *p, const struct radius_msg *accept)
{
	struct bytes success = radius_get(accept, ATTR_EAP_MESSAGE);
	uint8_t attributes[RADIUS_MAX], failure[8];
	struct wr w = WR_OF(attributes);
	struct wr eap = WR_OF(failure);

	eap_put_failure(&eap, success);
	if (p->has_eap)
		radius_put(&w, ATTR_EAP_MESSAGE, wr_written(&eap));
	put_proxy_state(&w, accept);
	p->a->counters[CTR_radius_accepts_refused]++;
	request_answer(p->a, &p->request, RADIUS_ACCESS_REJECT, wr_written(&w));
}

static void pass_on(struct proxied *p, const struct radius_reply *reply)
{
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);

	radius_reprotect(&w, reply->msg->attributes, reply->keys, &p->request.keys);
	if (!w.bad)
		request_answer(p->a, &p->request, reply->msg->code, wr_written(&w));
}

static void note_outcome(const struct proxied *p, bool was_answered)
{
	struct streak *logins = &p->a->radius->logins;
	uint32_t station = table_hash(&p->a->hasher, bytes_of(&p->at.mac, sizeof(p->at.mac)));

	if (was_answered)
		streak_succeed(logins);
	else
		streak_fail(logins, station, BECAUSE(none), admit_now_ms(p->a));
}

static void on_reply(void *state, const struct radius_reply *reply)
{
	struct proxied *p = state;
	const struct radius_client_conf *client =
		radius_client_at(p->a, &p->request.path.remote.address);
	struct exchange_key answered = key_of(p, bytes_of(p->state, p->state_len));
	bool refused = false;

	note_outcome(p, reply != NULL);
	radius_call_ended(p->a, reply);
	if (!reply || !client) {
		request_forget(p->a, &p->request);
		return;
	}
	p->request.keys.secret = client->secret;
	if (p->state_len)
		exchange_end(p->a, &answered);
	if (reply->msg->code == RADIUS_ACCESS_CHALLENGE)
		take_challenge(p, reply);
	else if (reply->msg->code == RADIUS_ACCESS_REJECT)
		mag_refuse(p->a->mag, p->at.mac, p->at.user_name.s, BECAUSE(aaa_rejected));
	else if (mac_is_zero(p->at.mac))
		p->a->counters[CTR_drop_radius_no_mac]++;
	else
		refused = !take_accept(p, reply->msg);
	if (refused)
		reject_instead(p, reply->msg);
	else
		pass_on(p, reply);
}

/* Picks up the exchange where the last challenge left it. */
static void follow_exchange(struct proxied *p, const struct radius_msg *request)
{
	struct exchange_key key = key_of(p, radius_get(request, ATTR_STATE));
	const struct exchange_facts *earlier = key.state.len ? exchange_find(p->a, &key) : NULL;
	uint8_t eap[RADIUS_MAX];
	struct wr w = WR_OF(eap);

	if (key.state.len)
		memcpy(p->state, key.state.at, key.state.len);
	p->state_len = key.state.len;
	if (earlier)
		p->facts = *earlier;
	else
		p->facts.trail.missed_start = key.state.len > 0;
	/* A name with a NUL in it, which a server may cut there. */
	if (radius_get(request, ATTR_USER_NAME).len > 1 && !p->at.user_name.s[0])
		p->facts.trail.in_doubt = true;
	p->has_eap = radius_get(request, ATTR_EAP_MESSAGE).at != NULL;
	radius_get_joined(request, ATTR_EAP_MESSAGE, &w);
	if (p->has_eap)
		eap_follow_response(&p->facts.trail, wr_written(&w), p->at.user_name.s);
}

/* Any server but the one that issued the State would reject it, even one under the same name. */
static void choose_servers(const struct proxied *p, struct radius_call *call,
			   struct radius_server room[RADIUS_SERVERS_MAX])
{
	struct radius_servers servers = mag_conf(p->a->mag)->radius.authentication.servers;

	FOR_EACH(server, servers) {
		if (server_was_at(p->a, server, &p->facts.server)) {
			room[0] = *server;
			room[0].address = p->facts.server;
			call->servers = (struct radius_servers){ .at = room, .count = 1 };
			return;
		}
	}
	call->servers = servers_resolve(p->a, servers, room);
	call->preferred = &p->a->radius->preferred_authentication;
}

void proxy_handle(struct admit *a, const struct request *request)
{
	const struct radius_msg *msg = &request->msg;
	struct proxied p = { .a = a, .request = *request };
	struct radius_call call = {
		.code = RADIUS_ACCESS_REQUEST,
		.done = on_reply,
		.state = bytes_of(&p, sizeof(p)),
	};
	struct radius_server servers[RADIUS_SERVERS_MAX];
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);

	p.request.msg = (struct radius_msg){ .id = msg->id };
	attachment_read(msg, &request->path.remote.address, &p.at);
	follow_exchange(&p, msg);
	choose_servers(&p, &call, servers);
	if (call.servers.count == 0) {
		a->counters[CTR_drop_radius_unresolved]++;
		note_outcome(&p, false);
		request_forget(a, request);
		return;
	}
	radius_reprotect(&w, msg->attributes, &request->keys, NULL);
	/* The client's authenticator was the challenge, and ours will differ (RFC 2865 5.40). */
	if (radius_get(msg, ATTR_CHAP_PASSWORD).at && !radius_get(msg, ATTR_CHAP_CHALLENGE).at)
		radius_put(&w, ATTR_CHAP_CHALLENGE, bytes_of(msg->authenticator, RADIUS_AUTH_LEN));
	call.attributes = wr_written(&w);
	if (w.bad || !radius_call_servers(a, call))
		request_forget(a, request);
	explicit_bzero(attributes, w.len);
}

const struct streak *admit_unanswered_logins(const struct admit *a)
{
	return &a->radius->logins;
}
