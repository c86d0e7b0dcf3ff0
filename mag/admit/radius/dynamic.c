/* Disconnect- and CoA-Requests that come to magd (RFC 5176). */
#include <stdlib.h>

#include "mag/admit/radius/radius.h"

/* What a request names. Every attribute in it must name the same session (RFC 5176 3). */
struct target {
	const struct radius_msg *msg;
	struct attachment at;
	const struct station *station;
};

/* The NAI that this name stands for. */
static struct nai_text nai_of(const struct admit *a, const char *name)
{
	struct nai_text nai = { "" };

	if (mag_find_subscriber(a->mag, bytes_str(name)) ||
	    identity_of(name, NAME_FROM_EAP, mag_conf(a->mag)->identity.mnc_digits, &nai))
		text_copy(nai.s, sizeof(nai.s), bytes_str(name));
	return nai;
}

/* An id from magd's own accounting holds the connection's key. */
static const struct station *by_usage_id(const struct admit *a, const char *id)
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
	static const uint8_t changeable[] = { ATTR_SESSION_TIMEOUT, ATTR_TERMINATION_ACTION };
	struct rd r = rd_of(msg->attributes);
	struct bytes value;
	uint8_t type;

	while (radius_next(&r, &type, &value)) {
		if (msg->code == RADIUS_COA_REQUEST && memchr(changeable, type, sizeof(changeable)))
			continue;
		if (!memchr(supported, type, sizeof(supported)))
			return true;
	}
	return false;
}

static bool has(const struct target *t, enum radius_attribute type)
{
	return radius_get(t->msg, type).at;
}

static bool names_its_user(const struct admit *a, const struct target *t)
{
	const struct profile *p = t->station->profile;
	struct radius_text mn_id = radius_get_text(t->msg, ATTR_MOBILE_NODE_ID);

	if (has(t, ATTR_MOBILE_NODE_ID) && strcmp(nai_of(a, mn_id.s).s, t->station->nai) != 0)
		return false;
	return !has(t, ATTR_USER_NAME) ||
	       strcmp(nai_of(a, t->at.user_name.s).s, t->station->nai) == 0 ||
	       (p && p->user_name && strcmp(p->user_name, t->at.user_name.s) == 0);
}

static bool names_subscriber(const struct target *t)
{
	return !has(t, ATTR_CALLING_STATION_ID) &&
	       (has(t, ATTR_MOBILE_NODE_ID) || has(t, ATTR_USER_NAME));
}

static struct nai_text subscriber_of(const struct admit *a, const struct target *t)
{
	if (has(t, ATTR_MOBILE_NODE_ID))
		return nai_of(a, radius_get_text(t->msg, ATTR_MOBILE_NODE_ID).s);
	return nai_of(a, t->at.user_name.s);
}

static const struct station *first_station(const struct admit *a, const struct target *t)
{
	if (has(t, ATTR_CALLING_STATION_ID))
		return mag_find_station(a->mag, t->at.mac);
	if (names_subscriber(t))
		return mag_find_subscriber(a->mag, bytes_str(subscriber_of(a, t).s));
	return by_usage_id(a, t->at.session_id.s);
}

/* The NAS is magd, or the controller whose messages admitted the station. */
static bool names_its_nas(const struct admit *a, const struct request *request,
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
	/* Store format 1 lacks the controller's own address. Its next record will give it. */
	return ipaddr_equal(address, &request->path.local) ||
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
	return !has(t, ATTR_FRAMED_IPV6_PREFIX) ||
	       (len && ip6_in_prefix(&ipv6, &c->grant.prefix, len));
}

/* One of the station's live connections that the request names, or NULL. */
static const struct connection *connection_named(const struct target *t)
{
	CONNECTIONS_FOREACH(c, t->station)
		if (connection_is_live(c) && names(t, c))
			return c;
	return NULL;
}

/* `named` is NULL for the whole station. One that is left with no connection is dismissed too. */
static enum radius_error disconnect(struct admit *a, const struct target *t,
				    const struct connection *named)
{
	if (named) {
		CONNECTIONS_FOREACH(c, t->station) {
			if (c != named && connection_is_live(c)) {
				mag_end(a->mag, named, BECAUSE(disconnected));
				return RADIUS_NO_ERROR;
			}
		}
	}
	mag_dismiss(a->mag, t->station, BECAUSE(disconnected));
	return RADIUS_NO_ERROR;
}

/* Session-Timeout is all that can be changed. It counts from now, and 0 lifts it. */
static enum radius_error change(struct admit *a, const struct target *t)
{
	struct bytes timeout = radius_get(t->msg, ATTR_SESSION_TIMEOUT);
	struct profile profile = { 0 };

	if (!timeout.at)
		return RADIUS_NO_ERROR;
	if (timeout.len != sizeof(uint32_t))
		return RADIUS_INVALID_VALUE;
	if (t->station->profile)
		profile = *t->station->profile;
	profile.end_ms = session_end_ms(t->msg, admit_now_ms(a));
	return mag_amend(a->mag, t->station, &profile) ? RADIUS_NO_ERROR : RADIUS_NO_RESOURCES;
}

static enum radius_error obey_for_station(struct admit *a, const struct request *request,
					  const struct target *t)
{
	const struct connection *named = NULL;

	if (t->station->admission == ADMISSION_NONE || !names_its_user(a, t))
		return RADIUS_NO_SUCH_SESSION;
	if (!names_its_nas(a, request, t))
		return RADIUS_NAS_MISMATCH;
	if (!names(t, NULL)) {
		named = connection_named(t);
		if (!named)
			return RADIUS_NO_SUCH_SESSION;
	}
	return t->msg->code == RADIUS_COA_REQUEST ? change(a, t) : disconnect(a, t, named);
}

/* A subscriber who is away has no session, but must not be served again on a cached key. */
static void revoke_remembered(struct admit *a, const struct target *t)
{
	if (has(t, ATTR_CALLING_STATION_ID))
		mag_revoke_login(a->mag, t->at.mac);
	else if (names_subscriber(t))
		mag_revoke_logins(a->mag, subscriber_of(a, t).s);
}

/* A request that names only the subscriber is for each of its devices. */
static enum radius_error obey(struct admit *a, const struct request *request)
{
	enum radius_error outcome = RADIUS_NO_SUCH_SESSION;
	struct target t = { .msg = &request->msg };

	attachment_read(t.msg, &request->path.remote.address, &t.at);
	if (t.msg->code == RADIUS_COA_REQUEST && has(&t, ATTR_SERVICE_TYPE))
		return RADIUS_UNSUPPORTED_SERVICE; /* Authorize-Only (RFC 5176 3.2) */
	if (has_unsupported_attribute(t.msg))
		return RADIUS_UNSUPPORTED_ATTRIBUTE;
	if (!has(&t, ATTR_CALLING_STATION_ID) && !names_subscriber(&t) &&
	    !has(&t, ATTR_ACCT_SESSION_ID))
		return RADIUS_MISSING_ATTRIBUTE;
	if (t.msg->code == RADIUS_DISCONNECT_REQUEST)
		revoke_remembered(a, &t);
	for (t.station = first_station(a, &t); t.station; t.station = mag_next_device(t.station)) {
		enum radius_error error = obey_for_station(a, request, &t);

		if (outcome != RADIUS_NO_ERROR)
			outcome = error;
		if (!names_subscriber(&t))
			break;
	}
	return outcome;
}

void dynamic_handle(struct admit *a, const struct request *request)
{
	int64_t sent_s = radius_get_u32(&request->msg, ATTR_EVENT_TIMESTAMP);
	bool is_coa = request->msg.code == RADIUS_COA_REQUEST;
	enum radius_code ack = is_coa ? RADIUS_COA_ACK : RADIUS_DISCONNECT_ACK;
	enum radius_code nak = is_coa ? RADIUS_COA_NAK : RADIUS_DISCONNECT_NAK;
	enum radius_error error;

	if (radius_get(&request->msg, ATTR_EVENT_TIMESTAMP).at &&
	    llabs(admit_wall_s(a) - sent_s) > TIMESTAMP_WINDOW_S) {
		log_warning(
			"a %s-Request from %s was dropped: it is a replay, or the clocks differ by "
			"over %d s",
			is_coa ? "CoA" : "Disconnect", endpoint_text(&request->path.remote).s,
			TIMESTAMP_WINDOW_S);
		a->counters[CTR_drop_radius_replayed]++;
		return;
	}
	error = obey(a, request);
	request_answer_plainly(a, request, error ? nak : ack, error);
}
