/*
 * Passes Access-Requests to the AAA servers, and admits a station when they accept it. An Accept
 * that magd cannot honour goes on as a Reject, so that the device is not left associated with no
 * service.
 */
#include <assert.h>

#include "mag/admit/radius/radius.h"
#include "mag/admit/radius/subscription.h"

/*
 * An Access-Request that waits for a server's answer. The call keeps a copy of this, so it may
 * rely on nothing that a reload or the next datagram could change.
 */
struct proxied {
	struct admit *admit;
	struct request request; /* without its attributes; the secret is looked up again */
	struct attachment at;
	struct exchange_facts facts;
	bool has_eap;
	uint8_t state[RADIUS_VALUE_MAX]; /* the request's State attribute */
	size_t state_len;
};

static struct exchange_key key_of(const struct proxied *proxied, struct bytes state)
{
	return (struct exchange_key){
		.client = proxied->request.path.remote.address,
		.mac = proxied->at.mac,
		.state = state,
	};
}

static const char *text_or_null(const struct radius_text *text)
{
	return text->s[0] ? text->s : NULL;
}

static struct verdict identify_accepted(const struct proxied *proxied,
					const struct radius_msg *accept)
{
	struct radius_text mn_id = radius_get_text(accept, ATTR_MOBILE_NODE_ID);
	struct radius_text accepted = radius_get_text(accept, ATTR_USER_NAME);
	struct evidence evidence = {
		.outer_name = proxied->at.user_name.s,
		.accepted_name = text_or_null(&accepted),
		.mobile_node_id = text_or_null(&mn_id),
	};
	struct verdict verdict;

	/* PAP, CHAP and MAC authentication have the one name, and that is what was accepted. */
	if (proxied->has_eap)
		eap_give_evidence(&proxied->facts.trail, proxied->at.user_name.s, &evidence);
	else
		evidence.proven_name = proxied->at.user_name.s;
	verdict = evidence_weigh(&evidence, &mag_conf(proxied->admit->mag)->identity);
	/*
	 * No station is passed as still associated. Even under the same session id this may be
	 * another association, since hostapd keeps the id for the MAC.
	 */
	arrival_carry_on_identity(proxied->admit, proxied->at.mac, NULL, &verdict);
	return verdict;
}

/*
 * Whether the request is a re-authentication within the session that the station already has. One
 * without a session id is taken for that; if it is not, the Start will say so.
 */
static bool is_same_session(const struct attachment *at, const struct profile *current)
{
	if (!current->session_id || strcmp(current->origin, at->origin) != 0)
		return false;
	return !at->session_id.s[0] || strcmp(current->session_id, at->session_id.s) == 0;
}

/* A re-authentication brings no new Start, so what accounting has said of the session is kept. */
static void continue_session(const struct proxied *proxied, const struct profile *current,
			     struct profile *profile)
{
	uint64_t now_ms = admit_now_ms(proxied->admit);

	profile_take_attachment(profile, current);
	attachment_apply(&proxied->at, profile);
	profile->session_id = current->session_id;
	profile->vouched_until_ms = MAX(profile->vouched_until_ms, now_ms);
	/* Without an id it may be a new session after all, whose Start would follow. */
	if (!proxied->at.session_id.s[0])
		profile->accepted_ms = now_ms;
}

static void begin_session(const struct proxied *proxied, struct profile *profile)
{
	uint64_t now_ms = admit_now_ms(proxied->admit);

	attachment_apply(&proxied->at, profile);
	profile->vouched_until_ms = now_ms;
	profile->accepted_ms = now_ms;
	profile->began_ms = now_ms;
}

/* Fills in where the accepted station is. `known` is the one admitted on its MAC, or NULL. */
static void set_attachment(const struct proxied *proxied, const struct station *known,
			   const char *nai, struct profile *profile)
{
	const struct profile *current;

	if (!known || known->leaves_ms) {
		begin_session(proxied, profile);
		return;
	}
	current = known->profile;
	if (is_same_session(&proxied->at, current)) {
		continue_session(proxied, current, profile);
	} else {
		begin_session(proxied, profile);
		closed_note(proxied->admit, proxied->at.mac, current, CLOSED_BY_ROAM);
		/* The station may only be authenticating ahead of a roam that never comes. */
		profile_set_rival(profile, current->origin, current->session_id, false);
	}
	/* The station could be moved to its rival, so that must be the same user's session. */
	if (strcmp(known->nai, nai) != 0)
		profile_clear_rival(profile);
}

/* The cause of the result is WHY_none, or else says why the station is not to join. */
static struct reason admit_arrival(const struct proxied *proxied, const struct arrival *arrival)
{
	struct admit *admit = proxied->admit;
	const struct station *station;
	struct reason refusal;

	/* hostapd will say when the station is there, and then this login identifies it. */
	if (!radius_admits(admit, &proxied->at)) {
		struct login login = {
			.nai = arrival->request.nai,
			.profile = &arrival->request.profile,
		};

		mag_remember(admit->mag, proxied->at.mac, &login);
		return BECAUSE(none);
	}
	disconnect_earlier_user(admit, &proxied->at, arrival->request.nai);
	refusal = arrival_admit(admit, arrival, &station);
	if (!station || !mag_hold_off(station))
		return refusal;
	/* During a hold-off the station would be associated and get no service. */
	refusal = *mag_hold_off(station);
	mag_dismiss(admit->mag, station, BECAUSE(departed));
	return refusal;
}

/*
 * A server that resumes a TLS session may not look the subscriber up again. So an Accept without a
 * 3GPP-IMSI leaves the same subscriber's in place, for as long as its station stays admitted.
 */
static void take_imsi(const struct proxied *proxied, const struct radius_msg *accept,
		      struct admission_request *request, struct subscription *storage)
{
	const struct station *station = mag_find_station(proxied->admit->mag, request->mac);

	if (!subscription_read_imsi(accept, &request->profile, storage)) {
		proxied->admit->counters[CTR_radius_bad_imsi]++;
		log_warning(
			"the AAA server's 3GPP-IMSI for %s is not %d to %d digits; it is ignored",
			log_identity(request->nai).s, IMSI_MIN, IMSI_MAX);
	}
	if (request->profile.imsi || !station || !station_has_login(station))
		return;
	if (station->profile->imsi && strcmp(station->nai, request->nai) == 0) {
		/* Admitting may free the station's profile. */
		text_copy(storage->imsi, sizeof(storage->imsi), bytes_str(station->profile->imsi));
		request->profile.imsi = storage->imsi;
	}
}

/* The result is as for admit_arrival(). */
static struct reason admit_accepted(const struct proxied *proxied, const struct radius_msg *accept)
{
	struct admit *admit = proxied->admit;
	const struct station *known =
		arrival_find_admitted(admit, proxied->at.mac, ADMISSION_RADIUS, NULL);
	struct radius_text accepted_name = radius_get_text(accept, ATTR_USER_NAME);
	struct verdict verdict = identify_accepted(proxied, accept);
	struct arrival arrival = {
		.request = { .by = ADMISSION_RADIUS, .mac = proxied->at.mac, .nai = verdict.nai.s },
		.is_new = true,
	};
	struct profile *profile = &arrival.request.profile;
	struct subscription subscription;
	struct reason refusal;

	if (verdict.refusal.cause != WHY_none)
		return verdict.refusal;
	refusal = subscription_read(accept, admit_now_ms(admit), profile, &subscription);
	if (refusal.cause != WHY_none) {
		/* The AAA server has withdrawn this subscriber's service. */
		if (known && strcmp(known->nai, verdict.nai.s) == 0)
			mag_dismiss(admit->mag, known, refusal);
		return refusal;
	}
	take_imsi(proxied, accept, &arrival.request, &subscription);
	radius_take_rate(admit, accept, verdict.nai.s, profile);
	profile->from_accept = true;
	profile->proof = verdict.proof;
	profile->login_name = proxied->at.user_name.s;
	set_attachment(proxied, known, verdict.nai.s, profile);
	/* The controller uses the Accept's name in its accounting (RFC 2865 5.1). */
	if (accepted_name.s[0])
		profile->user_name = accepted_name.s;
	return admit_arrival(proxied, &arrival);
}

static void handle_challenge(struct proxied *proxied, const struct radius_reply *reply)
{
	struct exchange_key key = key_of(proxied, radius_get(reply->msg, ATTR_STATE));
	uint8_t eap[RADIUS_MAX];
	struct wr w = WR_OF(eap);

	if (!key.state.len)
		return;
	proxied->facts.server = reply->from;
	radius_get_joined(reply->msg, ATTR_EAP_MESSAGE, &w);
	eap_follow_request(&proxied->facts.trail, wr_written(&w));
	exchange_note(proxied->admit, &key, &proxied->facts);
}

/* The request's attributes are gone by now, but the Accept has its Proxy-State too. */
static void reject_instead(struct proxied *proxied, const struct radius_msg *accept)
{
	struct bytes success = radius_get(accept, ATTR_EAP_MESSAGE);
	uint8_t attributes[RADIUS_MAX];
	uint8_t failure[8];
	struct wr w = WR_OF(attributes);
	struct wr eap = WR_OF(failure);

	eap_put_failure(&eap, success);
	if (proxied->has_eap)
		radius_put(&w, ATTR_EAP_MESSAGE, wr_written(&eap));
	attributes_put_proxy_state(&w, accept);
	proxied->admit->counters[CTR_radius_accepts_refused]++;
	request_answer(proxied->admit, &proxied->request, RADIUS_ACCESS_REJECT, wr_written(&w));
}

/* Any keys in the reply are hidden with the server's secret, and must be with the client's. */
static void forward_reply(struct proxied *proxied, const struct radius_reply *reply)
{
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);

	radius_reprotect(&w, reply->msg->attributes, reply->keys, &proxied->request.keys);
	if (!w.bad)
		request_answer(proxied->admit, &proxied->request, reply->msg->code, wr_written(&w));
}

static void handle_accept(struct proxied *proxied, const struct radius_reply *reply)
{
	struct reason refusal;

	/* A login without a MAC, such as an administrator's, is not that of a station. */
	if (mac_is_zero(proxied->at.mac)) {
		proxied->admit->counters[CTR_drop_radius_no_mac]++;
		forward_reply(proxied, reply);
		return;
	}
	refusal = admit_accepted(proxied, reply->msg);
	if (refusal.cause == WHY_none) {
		forward_reply(proxied, reply);
		return;
	}
	mag_refuse(proxied->admit->mag, proxied->at.mac, proxied->at.user_name.s, refusal);
	reject_instead(proxied, reply->msg);
}

/* Keeps count of the logins that go unanswered, for the health check. */
static void note_outcome(const struct proxied *proxied, bool was_answered)
{
	struct streak *unanswered_logins = &proxied->admit->radius->unanswered_logins;
	uint32_t station = table_hash(&proxied->admit->hasher,
				      bytes_of(&proxied->at.mac, sizeof(proxied->at.mac)));

	if (was_answered)
		streak_succeed(unanswered_logins);
	else
		streak_fail(unanswered_logins, station, BECAUSE(none),
			    admit_now_ms(proxied->admit));
}

static void on_reply(void *state, const struct radius_reply *reply)
{
	struct proxied *proxied = state;
	const struct radius_client_conf *client =
		radius_client_at(proxied->admit, &proxied->request.path.remote.address);
	struct exchange_key answered =
		key_of(proxied, bytes_of(proxied->state, proxied->state_len));

	note_outcome(proxied, reply != NULL);
	radius_call_ended(proxied->admit, reply);
	/* A reload may have removed the client meanwhile. */
	if (!reply || !client) {
		reply_cache_forget(proxied->admit, &proxied->request);
		return;
	}
	proxied->request.keys.secret = client->secret;
	if (proxied->state_len)
		exchange_end(proxied->admit, &answered);

	if (reply->msg->code == RADIUS_ACCESS_CHALLENGE) {
		handle_challenge(proxied, reply);
		forward_reply(proxied, reply);
	} else if (reply->msg->code == RADIUS_ACCESS_REJECT) {
		mag_refuse(proxied->admit->mag, proxied->at.mac, proxied->at.user_name.s,
			   BECAUSE(aaa_rejected));
		forward_reply(proxied, reply);
	} else {
		handle_accept(proxied, reply);
	}
}

/* The request has a State, so the exchange goes on from where the last challenge left it. */
static void resume_exchange(struct proxied *proxied, struct bytes state)
{
	struct exchange_key key = key_of(proxied, state);
	const struct exchange_facts *earlier = exchange_find(proxied->admit, &key);

	assert(state.len <= sizeof(proxied->state)); /* no attribute is longer */
	memcpy(proxied->state, state.at, state.len);
	proxied->state_len = state.len;
	if (earlier)
		proxied->facts = *earlier;
	else
		proxied->facts.trail.missed_start = true;
}

static void follow_exchange(struct proxied *proxied, const struct radius_msg *request)
{
	struct bytes state = radius_get(request, ATTR_STATE);
	uint8_t eap[RADIUS_MAX];
	struct wr w = WR_OF(eap);

	if (state.len)
		resume_exchange(proxied, state);
	/* A name with a NUL in it reads as empty here, but a server may cut it at the NUL. */
	if (radius_get(request, ATTR_USER_NAME).len > 1 && !proxied->at.user_name.s[0])
		proxied->facts.trail.in_doubt = true;
	proxied->has_eap = radius_has(request, ATTR_EAP_MESSAGE);
	radius_get_joined(request, ATTR_EAP_MESSAGE, &w);
	if (proxied->has_eap)
		eap_follow_response(&proxied->facts.trail, wr_written(&w), proxied->at.user_name.s);
}

/*
 * A request with a State goes only to the address that issued it. Any other server would reject it,
 * even one under the same name. The call's servers point into `room`.
 */
static void choose_servers(const struct proxied *proxied, struct radius_call *call,
			   struct radius_server room[RADIUS_SERVERS_MAX])
{
	struct radius_servers servers =
		mag_conf(proxied->admit->mag)->radius.authentication.servers;

	FOR_EACH(server, servers) {
		if (server_was_at(proxied->admit, server, &proxied->facts.server)) {
			room[0] = *server;
			room[0].address = proxied->facts.server;
			call->servers = (struct radius_servers){ .at = room, .count = 1 };
			return;
		}
	}
	call->servers = servers_resolve(proxied->admit, servers, room);
	call->preferred = &proxied->admit->radius->preferred_aaa_server;
}

void proxy_handle(struct admit *admit, const struct request *request)
{
	const struct radius_msg *msg = &request->msg;
	struct proxied proxied = { .admit = admit, .request = *request };
	struct radius_call call = {
		.code = RADIUS_ACCESS_REQUEST,
		.done = on_reply,
		.state = bytes_of(&proxied, sizeof(proxied)),
	};
	struct radius_server servers[RADIUS_SERVERS_MAX];
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);

	proxied.request.msg = (struct radius_msg){ .id = msg->id };
	attachment_read(msg, &request->path.remote.address, &proxied.at);
	follow_exchange(&proxied, msg);
	choose_servers(&proxied, &call, servers);
	if (call.servers.count == 0) {
		admit->counters[CTR_drop_radius_unresolved]++;
		note_outcome(&proxied, false);
		reply_cache_forget(admit, request);
		return;
	}
	radius_reprotect(&w, msg->attributes, &request->keys, NULL);
	/* The client's authenticator was the challenge, and ours will differ (RFC 2865 5.40). */
	if (radius_has(msg, ATTR_CHAP_PASSWORD) && !radius_has(msg, ATTR_CHAP_CHALLENGE))
		radius_put(&w, ATTR_CHAP_CHALLENGE, bytes_of(msg->authenticator, RADIUS_AUTH_LEN));
	call.attributes = wr_written(&w);
	if (w.bad || !radius_call_servers(admit, call))
		reply_cache_forget(admit, request);
	/* A User-Password is in clear here. */
	explicit_bzero(attributes, w.len);
}

const struct streak *admit_unanswered_logins(const struct admit *admit)
{
	return &admit->radius->unanswered_logins;
}
