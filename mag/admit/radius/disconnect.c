/* Disconnect-Requests (RFC 5176), received and sent. */
#include <stdlib.h>

#include "mag/admit/radius/attributes.h"
#include "mag/admit/state.h"

enum {
	UNSUPPORTED_ATTRIBUTE = 401,
	MISSING_ATTRIBUTE,
	NAS_MISMATCH,
	NO_SUCH_SESSION = 503,
};

/* What a request names. Every attribute in it must name the same session (RFC 5176 3). */
struct target {
	const struct radius_msg *msg;
	struct attachment at;
	struct station *station;
};

static struct station *by_user_name(const struct admit_sources *a, const char *name)
{
	struct station *station = mag_find_subscriber(a->mag, bytes_str(name));
	struct nai_text nai;

	if (station ||
	    identity_of(name, NAME_FROM_EAP, mag_conf(a->mag)->identity.mnc_digits, &nai))
		return station;
	return mag_find_subscriber(a->mag, bytes_str(nai.s));
}

/* An id from magd's own accounting holds the connection's key. */
static struct station *by_usage_id(const struct admit_sources *a, const char *id)
{
	const struct connection *c = mag_find_connection(a->mag, (uint32_t)strtoull(id, NULL, 16));

	return c && strcmp(usage_id(c).s, id) == 0 ? c->station : NULL;
}

/* One that we cannot check would be taken on trust, so it is refused (RFC 5176 2.3). */
static bool has_unsupported_attribute(const struct radius_msg *msg)
{
	static const uint8_t supported[] = {
		ATTR_USER_NAME,
		ATTR_CALLING_STATION_ID,
		ATTR_CALLED_STATION_ID,
		ATTR_ACCT_SESSION_ID,
		ATTR_FRAMED_IP_ADDRESS,
		ATTR_FRAMED_IPV6_PREFIX,
		ATTR_NAS_IDENTIFIER,
		ATTR_NAS_IP_ADDRESS,
		ATTR_NAS_IPV6_ADDRESS,
		ATTR_REPLY_MESSAGE,
		ATTR_CLASS,
		ATTR_PROXY_STATE,
		ATTR_ACCT_TERMINATE_CAUSE,
		ATTR_EVENT_TIMESTAMP,
		ATTR_MESSAGE_AUTHENTICATOR,
		ATTR_MOBILE_NODE_ID,
	};
	struct rd r = rd_of(msg->attributes);
	struct bytes value;
	uint8_t type;

	while (radius_next(&r, &type, &value))
		if (!memchr(supported, type, sizeof(supported)))
			return true;
	return false;
}

static bool has(const struct target *t, enum radius_attribute type)
{
	return radius_get(t->msg, type).at;
}

static bool names_its_user(const struct admit_sources *a, const struct target *t)
{
	const struct profile *p = t->station->profile;
	struct radius_text mn_id = radius_get_text(t->msg, ATTR_MOBILE_NODE_ID);

	if (has(t, ATTR_MOBILE_NODE_ID) && by_user_name(a, mn_id.s) != t->station)
		return false;
	return !has(t, ATTR_USER_NAME) || by_user_name(a, t->at.user_name.s) == t->station ||
	       (p && p->user_name && strcmp(p->user_name, t->at.user_name.s) == 0);
}

static uint32_t find_station(const struct admit_sources *a, struct target *t)
{
	if (has(t, ATTR_CALLING_STATION_ID))
		t->station = mag_find_station(a->mag, t->at.mac);
	else if (has(t, ATTR_MOBILE_NODE_ID))
		t->station = by_user_name(a, radius_get_text(t->msg, ATTR_MOBILE_NODE_ID).s);
	else if (has(t, ATTR_USER_NAME))
		t->station = by_user_name(a, t->at.user_name.s);
	else if (has(t, ATTR_ACCT_SESSION_ID))
		t->station = by_usage_id(a, t->at.session_id.s);
	else
		return MISSING_ATTRIBUTE;
	return t->station && t->station->admission != ADMISSION_NONE && names_its_user(a, t)
		       ? 0
		       : NO_SUCH_SESSION;
}

/* The NAS is magd, or the controller whose messages admitted the station. */
static bool names_its_nas(const struct admit_sources *a, const struct request *request,
			  const struct target *t)
{
	const struct profile *p = t->station->profile;
	struct radius_text name = radius_get_text(t->msg, ATTR_NAS_IDENTIFIER);
	const struct ipaddr *address = &t->at.nas_address;
	struct ipaddr client = { 0 };
	bool controlled = p && p->origin && origin_client(p->origin, &client);

	if (has(t, ATTR_NAS_IDENTIFIER))
		return strcmp(name.s, mag_conf(a->mag)->radius.nas_identifier) == 0 ||
		       (controlled && strcmp(name.s, origin_nas(p->origin)) == 0);
	if (!address->family)
		return !has(t, ATTR_NAS_IP_ADDRESS) && !has(t, ATTR_NAS_IPV6_ADDRESS);
	/* After a restart, the controller's own address is unknown until it speaks again. */
	return ipaddr_equal(address, &request->local) ||
	       (controlled && (ipaddr_equal(address, &client) ||
			       ipaddr_equal(address, &p->nas_address) || !p->user_name));
}

/* The controller's names are for the whole station. With a NULL `c`, only those can match. */
static bool names(const struct target *t, const struct connection *c)
{
	const struct profile *p = t->station->profile;
	const char *id = t->at.session_id.s;
	struct rd prefix = rd_of(radius_get(t->msg, ATTR_FRAMED_IPV6_PREFIX));
	struct in6_addr ipv6 = { 0 };
	ip4_t ipv4 = c ? connection_ipv4(c) : 0;
	unsigned len = c ? connection_ipv6_len(c) : 0;

	rd_skip(&prefix, 2);
	rd_copy(&prefix, &ipv6, MIN(prefix.left, sizeof(ipv6)));
	if (has(t, ATTR_ACCT_SESSION_ID) && !(c && strcmp(usage_id(c).s, id) == 0) &&
	    !(p && p->session_id && strcmp(p->session_id, id) == 0))
		return false;
	if (has(t, ATTR_CALLED_STATION_ID) && !(c && apn_same(c->apn->conf->name, t->at.ap_name)) &&
	    !(p && p->ap_name && strcasecmp(p->ap_name, t->at.ap_name) == 0))
		return false;
	if (has(t, ATTR_FRAMED_IP_ADDRESS) &&
	    !(ipv4 && ntohl(ipv4) == radius_get_u32(t->msg, ATTR_FRAMED_IP_ADDRESS)))
		return false;
	return !has(t, ATTR_FRAMED_IPV6_PREFIX) || (len && ip6_in_prefix(&ipv6, &c->b.hnp, len));
}

/* A station that is left with no connection is dismissed. Returns an Error-Cause, or 0. */
static uint32_t obey(struct admit_sources *a, const struct request *request)
{
	struct target t = { &request->msg };
	struct connection *named = NULL;
	unsigned live = 0;
	uint32_t cause;

	attachment_read(t.msg, &request->from.address, &t.at);
	cause = has_unsupported_attribute(t.msg) ? UNSUPPORTED_ATTRIBUTE : find_station(a, &t);
	if (cause || !names_its_nas(a, request, &t))
		return cause ? cause : NAS_MISMATCH;
	CONNECTIONS_FOREACH(c, t.station) {
		live += connection_is_live(c);
		named = connection_is_live(c) && names(&t, c) ? c : named;
	}
	if (names(&t, NULL) || (named && live == 1))
		mag_dismiss(a->mag, t.station, BECAUSE(disconnected));
	else if (named)
		mag_end(a->mag, named, BECAUSE(disconnected));
	else
		return NO_SUCH_SESSION;
	return 0;
}

void disconnect_handle(struct admit_sources *a, const struct request *request)
{
	int64_t sent_s = radius_get_u32(&request->msg, ATTR_EVENT_TIMESTAMP);
	int64_t now_s = (int64_t)(mag_time(a->mag).wall_us / 1000000);
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);
	uint32_t cause;

	if (radius_get(&request->msg, ATTR_EVENT_TIMESTAMP).at &&
	    llabs(now_s - sent_s) > DISCONNECT_WINDOW_S) {
		log_warning(
			"a Disconnect-Request from %s was dropped: it is a replay, or the clocks "
			"differ by over %d s",
			endpoint_text(&request->from).s, DISCONNECT_WINDOW_S);
		a->counters[CTR_drop_radius_replayed]++;
		return;
	}
	cause = obey(a, request);
	if (cause)
		radius_put_u32(&w, ATTR_ERROR_CAUSE, cause);
	request_echo_state(request, &w);
	request_answer(a, request, cause ? RADIUS_DISCONNECT_NAK : RADIUS_DISCONNECT_ACK,
		       wr_written(&w));
}

static void on_reply(void *state, const struct radius_msg *reply,
		     const struct radius_keys *keys UNUSED)
{
	struct admit_sources *a = *(struct admit_sources **)state;

	a->counters[CTR_radius_unanswered] += !reply;
	if (reply && reply->code == RADIUS_DISCONNECT_NAK)
		log_info("a controller refused a Disconnect-Request with cause %u",
			 radius_get_u32(reply, ATTR_ERROR_CAUSE));
}

/* The user's name is left out, as the controller may know another. */
bool radius_disconnect(struct admit_sources *a, const struct station *station)
{
	const struct radius_client_conf *client = NULL;
	const char *session_id = station->profile->session_id;
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);
	struct radius_server server = { 0 };

	if (origin_client(station->profile->origin, &server.address.address))
		client = radius_client_at(a, &server.address.address);
	if (!client || !client->disconnect_port)
		return false;
	server.address.port = (uint16_t)client->disconnect_port;
	server.secret = client->secret;
	put_calling_station(&w, station->mac);
	if (session_id)
		radius_put(&w, ATTR_ACCT_SESSION_ID, bytes_str(session_id));
	radius_put_u32(&w, ATTR_EVENT_TIMESTAMP, (uint32_t)(mag_time(a->mag).wall_us / 1000000));
	return call_servers(a, (struct radius_call){ RADIUS_DISCONNECT_REQUEST,
						     wr_written(&w),
						     { &server, 1 },
						     .done = on_reply,
						     bytes_of(&a, sizeof(void *)) });
}
