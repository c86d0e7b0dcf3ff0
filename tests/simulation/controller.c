/* The access points as RADIUS clients: Access-Requests (RFC 3580) and disconnects (RFC 5176). */
#include "tests/simulation/simulation.h"

#define REPEAT_AFTER_MS (3 * SECOND)
#define TRIES_MAX 6

struct endpoint controller_endpoint(const struct simulation *s, const struct access_point *ap)
{
	uint32_t host = s->site.central ? 10 : 10 + ap->index;

	return (struct endpoint){ .address = ipaddr_v4(htonl(0xc0000200 + host)),
				  .port = (uint16_t)(40000 + ap->index) };
}

static struct radius_text dashed(struct mac mac)
{
	const uint8_t *o = mac.octet;
	struct radius_text text;

	snprintf(text.s, sizeof(text.s), "%02X-%02X-%02X-%02X-%02X-%02X", o[0], o[1], o[2], o[3],
		 o[4], o[5]);
	return text;
}

static struct radius_text nas_identifier(const struct access_point *ap)
{
	struct radius_text text;

	snprintf(text.s, sizeof(text.s), "ap%u", ap->index);
	return text;
}

static struct radius_text session_id(const struct entry *e)
{
	struct radius_text text;

	snprintf(text.s, sizeof(text.s), "%016llX", (unsigned long long)e->session_id);
	return text;
}

void controller_put_names(const struct simulation *s, const struct access_point *ap,
			  const struct entry *e, struct wr *attributes)
{
	struct endpoint self = controller_endpoint(s, ap);
	struct radius_text called = dashed(ap_bssid(ap));

	text_append(called.s, sizeof(called.s), ":lab");
	radius_put(attributes, ATTR_NAS_IP_ADDRESS, ipaddr_bytes(&self.address));
	radius_put(attributes, ATTR_NAS_IDENTIFIER, bytes_str(nas_identifier(ap).s));
	radius_put(attributes, ATTR_CALLED_STATION_ID, bytes_str(called.s));
	if (!e)
		return;
	radius_put(attributes, ATTR_USER_NAME, bytes_str(port_user_name(&e->port)));
	radius_put(attributes, ATTR_CALLING_STATION_ID, bytes_str(dashed(e->mac).s));
	radius_put(attributes, ATTR_ACCT_SESSION_ID, bytes_str(session_id(e).s));
}

/* Without the proxy, the first server gets the request. */
static void on_request_at_server(struct simulation *s, const struct message *message)
{
	struct radius_keys keys = { .secret = site_secret() };
	uint8_t buffers[2][RADIUS_MAX];
	struct wr attributes = WR_OF(buffers[0]);
	struct wr wire = WR_OF(buffers[1]);
	struct radius_msg request;
	enum radius_code code;

	radius_parse(message->bytes, &request);
	memcpy(keys.request_authenticator, request.authenticator, RADIUS_AUTH_LEN);
	code = aaa_answer(s, 0, &request, &attributes);
	radius_seal(&wire, code, request.id, wr_written(&attributes), &keys);
	schedule_radius(s, (struct message){ .deliver = controller_receive,
					     .ap = message->ap,
					     .bytes = wr_written(&wire) });
}

static void send_request(struct simulation *s, struct access_point *ap,
			 struct access_request *request)
{
	struct message message = { .deliver = on_request_at_server,
				   .ap = ap,
				   .bytes = bytes_of(request->wire, request->len) };

	if (site_uses_proxy(&s->site))
		message.deliver = gateway_receive_radius;
	request->sent_ms = now_ms(s);
	request->tries++;
	schedule_radius(s, message);
}

void controller_ask(struct simulation *s, struct access_point *ap, struct entry *e,
		    struct bytes eap)
{
	struct access_request *request = &e->request;
	uint64_t authenticator[2];
	uint8_t buffer[RADIUS_MAX];
	struct wr attributes = WR_OF(buffer);
	struct wr wire = WR_OF(request->wire);

	controller_put_names(s, ap, e, &attributes);
	radius_put(&attributes, ATTR_EAP_MESSAGE, eap);
	if (request->state_len)
		radius_put(&attributes, ATTR_STATE, bytes_of(request->state, request->state_len));
	authenticator[0] = rng_next(&s->rng);
	authenticator[1] = rng_next(&s->rng);
	request->keys = (struct radius_keys){ .secret = site_secret() };
	memcpy(request->keys.request_authenticator, authenticator, RADIUS_AUTH_LEN);
	request->id = ++ap->radius_id;
	request->tries = 0;
	radius_seal(&wire, RADIUS_ACCESS_REQUEST, request->id, wr_written(&attributes),
		    &request->keys);
	request->len = wire.len;
	send_request(s, ap, request);
}

void controller_repeat_request(struct simulation *s, struct access_point *ap, struct entry *e)
{
	struct access_request *request = &e->request;

	if (request->sent_ms && request->tries < TRIES_MAX &&
	    now_ms(s) >= request->sent_ms + REPEAT_AFTER_MS)
		send_request(s, ap, request);
}

static void take_answer(struct simulation *s, struct access_point *ap, struct entry *e,
			const struct radius_msg *answer)
{
	struct bytes state = radius_get(answer, ATTR_STATE);
	struct bytes user_name = radius_get(answer, ATTR_USER_NAME);
	enum eap_verdict verdict = EAP_FAILED;

	e->request.sent_ms = 0;
	if (answer->code == RADIUS_ACCESS_CHALLENGE) {
		verdict = EAP_GOES_ON;
		e->request.state_len = state.len;
		memcpy(e->request.state, state.at, state.len);
	} else if (answer->code == RADIUS_ACCESS_ACCEPT) {
		verdict = EAP_SUCCEEDED;
		if (user_name.at)
			text_copy(e->port.radius_identity, NAME_SIZE, user_name);
	}
	authenticator_proceed(s, ap, e, verdict, radius_get(answer, ATTR_EAP_MESSAGE));
}

void controller_receive(struct simulation *s, const struct message *message)
{
	struct access_point *ap = message->ap;
	struct radius_msg answer;
	const char *wrong = radius_parse(message->bytes, &answer);

	if (wrong)
		fail_check(s, NULL, "the gateway sent malformed RADIUS", "%s", wrong);
	if (answer.code == RADIUS_ACCOUNTING_RESPONSE) {
		accounting_take_response(s, &answer);
		return;
	}
	for (struct entry *e = ap->entries; e < ap->entries + ENTRIES; e++)
		if (e->used && e->request.sent_ms && e->request.id == answer.id &&
		    !radius_verify(&answer, &e->request.keys))
			take_answer(s, ap, e, &answer);
}

/* An attribute that is absent matches anything. */
static bool agrees(const struct radius_msg *request, enum radius_attribute type, const char *own)
{
	struct bytes given = radius_get(request, type);

	return !given.at || bytes_equal(given, bytes_str(own));
}

static bool names_entry(const struct radius_msg *request, const struct entry *e)
{
	return e->used && e->associated && radius_get(request, ATTR_CALLING_STATION_ID).at &&
	       agrees(request, ATTR_CALLING_STATION_ID, dashed(e->mac).s) &&
	       agrees(request, ATTR_ACCT_SESSION_ID, session_id(e).s) &&
	       agrees(request, ATTR_USER_NAME, port_user_name(&e->port));
}

/*
 * hostapd drops the station's cached key. A central controller sometimes keeps it. If it always
 * did, nothing could make a station that the gateway has forgotten log in again.
 */
static void forget_keys(struct simulation *s, struct access_point *ap, struct mac mac)
{
	if (!s->site.central) {
		authenticator_forget_keys(ap, mac);
	} else if (chance(s, 60)) {
		for (unsigned i = 0; i < ACCESS_POINTS; i++)
			authenticator_forget_keys(&s->aps[i], mac);
	}
}

/* The session of a MAC that its device has given up may run on, Interim-Updates and all. */
static bool is_out_of_reach(const struct simulation *s, const struct entry *e)
{
	for (const struct device *d = s->devices; d < s->devices + DEVICES; d++)
		if (mac_equal(d->mac, e->mac))
			return false;
	return s->site.keeps_abandoned_sessions;
}

enum radius_code controller_disconnect(struct simulation *s, const struct ipaddr *controller,
				       const struct radius_msg *request, struct wr *attributes)
{
	uint32_t error = RADIUS_NAS_MISMATCH;

	for (struct access_point *ap = s->aps; ap < s->aps + ACCESS_POINTS; ap++) {
		struct endpoint self = controller_endpoint(s, ap);

		if (!ipaddr_equal(controller, &self.address) ||
		    !agrees(request, ATTR_NAS_IDENTIFIER, nas_identifier(ap).s))
			continue;
		error = RADIUS_NO_SUCH_SESSION;
		for (struct entry *e = ap->entries; e < ap->entries + ENTRIES; e++) {
			if (!names_entry(request, e) || is_out_of_reach(s, e))
				continue;
			forget_keys(s, ap, e->mac);
			ap_expel(s, ap, e);
			return RADIUS_DISCONNECT_ACK;
		}
	}
	narrate(s, NULL, "a Disconnect-Request for %s gets error %u",
		radius_get_text(request, ATTR_CALLING_STATION_ID).s, error);
	radius_put_u32(attributes, ATTR_ERROR_CAUSE, error);
	return RADIUS_DISCONNECT_NAK;
}
