/*
 * The Disconnect- and CoA-Requests that come to magd (RFC 5176). A request may name a session as
 * the controller's accounting did, which means the whole station, or as magd's own accounting did,
 * which means one connection.
 */
#include <stdlib.h>

#include "mag/admit/radius/radius.h"
#include "mag/admit/radius/subscription.h"

/* A request and a station that it may mean. All its names must fit one session (RFC 5176 3). */
struct target {
	const struct radius_msg *msg;
	struct attachment at;
	const struct station *station;
};

/* The NAI that a name stands for. One that is a subscriber's NAI, or makes none, stays as it is. */
static struct nai_text nai_of(const struct admit *admit, const char *name)
{
	unsigned mnc_digits = mag_conf(admit->mag)->identity.mnc_digits;
	struct nai_text nai = { 0 };

	if (!mag_find_subscriber(admit->mag, bytes_str(name))) {
		const char *problem = identity_of(name, NAME_FROM_EAP, mnc_digits, &nai);

		if (!problem)
			return nai;
	}
	text_copy(nai.s, sizeof(nai.s), bytes_str(name));
	return nai;
}

static bool is_changeable(uint8_t type, struct bytes value)
{
	if (type == ATTR_VENDOR)
		return subscription_is_rate(value);
	return type == ATTR_SESSION_TIMEOUT || type == ATTR_TERMINATION_ACTION;
}

/* Every attribute is mandatory, so one that magd cannot check fails the request (RFC 5176 2.3). */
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
	struct rd attributes = rd_of(msg->attributes);
	struct bytes value;
	uint8_t type;

	while (radius_next(&attributes, &type, &value)) {
		if (msg->code == RADIUS_COA_REQUEST && is_changeable(type, value))
			continue;
		if (!memchr(supported, type, sizeof(supported)))
			return true;
	}
	return false;
}

static bool is_name_of(const struct admit *admit, const char *name, const struct station *station)
{
	return strcmp(nai_of(admit, name).s, station->nai) == 0;
}

/* Like the other names_its_*() below, this is true if the request has no such name. */
static bool names_its_user(const struct admit *admit, const struct target *target)
{
	const struct profile *profile = target->station->profile;
	struct radius_text mn_id = radius_get_text(target->msg, ATTR_MOBILE_NODE_ID);
	const char *user_name = target->at.user_name.s;

	if (radius_has(target->msg, ATTR_MOBILE_NODE_ID) &&
	    !is_name_of(admit, mn_id.s, target->station))
		return false;
	if (!radius_has(target->msg, ATTR_USER_NAME) ||
	    is_name_of(admit, user_name, target->station))
		return true;
	/* The controller may know the station by a name that is not its NAI. */
	return profile && profile->user_name && strcmp(profile->user_name, user_name) == 0;
}

/* Whether the request has a user's name and no MAC, and so is for each of that user's devices. */
static bool is_for_subscriber(const struct target *target)
{
	return !radius_has(target->msg, ATTR_CALLING_STATION_ID) &&
	       (radius_has(target->msg, ATTR_MOBILE_NODE_ID) ||
		radius_has(target->msg, ATTR_USER_NAME));
}

static struct nai_text subscriber_of(const struct admit *admit, const struct target *target)
{
	if (radius_has(target->msg, ATTR_MOBILE_NODE_ID))
		return nai_of(admit, radius_get_text(target->msg, ATTR_MOBILE_NODE_ID).s);
	return nai_of(admit, target->at.user_name.s);
}

/* The first station that the request may mean, or NULL. */
static const struct station *first_station(const struct admit *admit, const struct target *target)
{
	const struct connection *c;

	if (radius_has(target->msg, ATTR_CALLING_STATION_ID))
		return mag_find_station(admit->mag, target->at.mac);
	if (is_for_subscriber(target))
		return mag_find_subscriber(admit->mag, bytes_str(subscriber_of(admit, target).s));
	c = usage_find_connection(admit, target->at.session_id.s);
	return c ? c->station : NULL;
}

/* The NAS may be magd, or the controller whose messages admitted the station. */
static bool names_its_nas(const struct admit *admit, const struct request *request,
			  const struct target *target)
{
	const struct profile *profile = target->station->profile;
	const struct ipaddr *address = &target->at.nas_address;
	struct ipaddr client = { 0 };
	bool has_controller = profile && profile->origin && origin_client(profile->origin, &client);

	if (radius_has(target->msg, ATTR_NAS_IDENTIFIER)) {
		struct radius_text name = radius_get_text(target->msg, ATTR_NAS_IDENTIFIER);

		if (strcmp(name.s, mag_conf(admit->mag)->radius.nas_identifier) == 0)
			return true;
		return has_controller && strcmp(name.s, origin_nas(profile->origin)) == 0;
	}
	/* An address that is there and cannot be read names no NAS. */
	if (address->family == AF_UNSPEC)
		return !radius_has(target->msg, ATTR_NAS_IP_ADDRESS) &&
		       !radius_has(target->msg, ATTR_NAS_IPV6_ADDRESS);
	if (ipaddr_equal(address, &request->path.local))
		return true;
	if (!has_controller)
		return false;
	/* Store format 1 kept neither User-Name nor the NAS's address. The next record has both. */
	if (!profile->user_name)
		return true;
	return ipaddr_equal(address, &client) || ipaddr_equal(address, &profile->nas_address);
}

/* The Acct-Session-Id may be magd's for the connection, or the controller's for the station. */
static bool names_its_session_id(const struct target *target, const struct connection *c)
{
	const struct profile *profile = target->station->profile;
	const char *id = target->at.session_id.s;

	if (!radius_has(target->msg, ATTR_ACCT_SESSION_ID))
		return true;
	if (c && strcmp(usage_id(c).s, id) == 0)
		return true;
	return profile && profile->session_id && strcmp(profile->session_id, id) == 0;
}

/* Called-Station-Id is the APN in magd's accounting, and the access point in the controller's. */
static bool names_its_called_station(const struct target *target, const struct connection *c)
{
	const struct profile *profile = target->station->profile;
	const char *name = target->at.ap_name;

	if (!radius_has(target->msg, ATTR_CALLED_STATION_ID))
		return true;
	if (c && apn_same(c->apn->conf->name, name))
		return true;
	return profile && profile->ap_name && strcasecmp(profile->ap_name, name) == 0;
}

static bool names_its_ipv4(const struct target *target, const struct connection *c)
{
	if (!radius_has(target->msg, ATTR_FRAMED_IP_ADDRESS))
		return true;
	if (!c || !connection_ipv4(c))
		return false;
	return ntohl(connection_ipv4(c)) == radius_get_u32(target->msg, ATTR_FRAMED_IP_ADDRESS);
}

static bool names_its_prefix(const struct target *target, const struct connection *c)
{
	struct rd value = rd_of(radius_get(target->msg, ATTR_FRAMED_IPV6_PREFIX));
	struct in6_addr prefix = { 0 };

	if (!radius_has(target->msg, ATTR_FRAMED_IPV6_PREFIX))
		return true;
	if (!c || !connection_ipv6_len(c))
		return false;
	rd_skip(&value, PREFIX_HEADER_LEN);
	rd_copy(&value, &prefix, MIN(value.left, sizeof(prefix)));
	return ip6_in_prefix(&prefix, &c->grant.prefix, connection_ipv6_len(c));
}

/* With a NULL `c`, this asks whether the request names the station as a whole. */
static bool names_session(const struct target *target, const struct connection *c)
{
	return names_its_session_id(target, c) && names_its_called_station(target, c) &&
	       names_its_ipv4(target, c) && names_its_prefix(target, c);
}

/* One of the station's live connections that the request names, or NULL. */
static const struct connection *connection_named(const struct target *target)
{
	CONNECTIONS_FOREACH(c, target->station)
		if (connection_is_live(c) && names_session(target, c))
			return c;
	return NULL;
}

static bool has_other_live_connection(const struct station *station, const struct connection *named)
{
	CONNECTIONS_FOREACH(c, station)
		if (c != named && connection_is_live(c))
			return true;
	return false;
}

/* `named` is NULL for the whole station. A station that would have no connection left goes too. */
static void obey_disconnect(struct admit *admit, const struct station *station,
			    const struct connection *named)
{
	if (named && has_other_live_connection(station, named))
		mag_end(admit->mag, named, BECAUSE(disconnected));
	else
		mag_dismiss(admit->mag, station, BECAUSE(disconnected));
}

/*
 * The rates and Session-Timeout can be changed, all or none (RFC 5176 2.3). The timeout counts from
 * now, and 0 lifts it.
 */
static enum radius_error obey_coa(struct admit *admit, const struct target *target)
{
	struct bytes timeout = radius_get(target->msg, ATTR_SESSION_TIMEOUT);
	struct profile profile = { 0 };

	if (!timeout.at && !radius_has(target->msg, ATTR_VENDOR))
		return RADIUS_NO_ERROR;
	if (timeout.at && timeout.len != sizeof(uint32_t))
		return RADIUS_INVALID_VALUE;
	if (target->station->profile)
		profile = *target->station->profile;
	if (!subscription_read_rate(target->msg, &profile.rate))
		return RADIUS_INVALID_VALUE;
	if (timeout.at)
		profile.end_ms = subscription_end_ms(target->msg, admit_now_ms(admit));
	if (!mag_amend(admit->mag, target->station, &profile))
		return RADIUS_NO_RESOURCES;
	return RADIUS_NO_ERROR;
}

static enum radius_error obey_for_station(struct admit *admit, const struct request *request,
					  const struct target *target)
{
	const struct connection *named = NULL;

	if (target->station->admission == ADMISSION_NONE || !names_its_user(admit, target))
		return RADIUS_NO_SUCH_SESSION;
	if (!names_its_nas(admit, request, target))
		return RADIUS_NAS_MISMATCH;
	if (!names_session(target, NULL)) {
		named = connection_named(target);
		if (!named)
			return RADIUS_NO_SUCH_SESSION;
	}
	if (target->msg->code == RADIUS_COA_REQUEST)
		return obey_coa(admit, target);
	obey_disconnect(admit, target->station, named);
	return RADIUS_NO_ERROR;
}

/* A subscriber who is away has no session, but must not be served again on a cached key. */
static void revoke_remembered(struct admit *admit, const struct target *target)
{
	if (radius_has(target->msg, ATTR_CALLING_STATION_ID))
		mag_revoke_login(admit->mag, target->at.mac);
	else if (is_for_subscriber(target))
		mag_revoke_logins(admit->mag, subscriber_of(admit, target).s);
}

static enum radius_error check_attributes(const struct target *target)
{
	const struct radius_msg *msg = target->msg;
	bool names_a_session = radius_has(msg, ATTR_CALLING_STATION_ID) ||
			       radius_has(msg, ATTR_ACCT_SESSION_ID) || is_for_subscriber(target);

	/* magd cannot begin an authorisation, which "Authorize Only" asks for (RFC 5176 3.2). */
	if (msg->code == RADIUS_COA_REQUEST && radius_has(msg, ATTR_SERVICE_TYPE))
		return RADIUS_UNSUPPORTED_SERVICE;
	if (has_unsupported_attribute(msg))
		return RADIUS_UNSUPPORTED_ATTRIBUTE;
	if (!names_a_session)
		return RADIUS_MISSING_ATTRIBUTE;
	return RADIUS_NO_ERROR;
}

/* A request for several devices succeeds if it does for any of them. */
static enum radius_error obey(struct admit *admit, const struct request *request)
{
	struct target target = { .msg = &request->msg };
	enum radius_error outcome;

	attachment_read(target.msg, &request->path.remote.address, &target.at);
	outcome = check_attributes(&target);
	if (outcome != RADIUS_NO_ERROR)
		return outcome;
	if (target.msg->code == RADIUS_DISCONNECT_REQUEST)
		revoke_remembered(admit, &target);

	outcome = RADIUS_NO_SUCH_SESSION;
	target.station = first_station(admit, &target);
	while (target.station) {
		enum radius_error error = obey_for_station(admit, request, &target);

		if (outcome != RADIUS_NO_ERROR)
			outcome = error;
		if (!is_for_subscriber(&target))
			break;
		target.station = mag_next_device(target.station);
	}
	return outcome;
}

/* A request whose Event-Timestamp is not current gets no answer (RFC 5176 6.3). */
static bool is_out_of_date(const struct admit *admit, const struct radius_msg *msg)
{
	int64_t sent_s = radius_get_u32(msg, ATTR_EVENT_TIMESTAMP);

	return radius_has(msg, ATTR_EVENT_TIMESTAMP) &&
	       llabs(admit_wall_s(admit) - sent_s) > TIMESTAMP_WINDOW_S;
}

void dynamic_handle(struct admit *admit, const struct request *request)
{
	bool is_coa = request->msg.code == RADIUS_COA_REQUEST;
	enum radius_error error;
	enum radius_code code;

	if (is_out_of_date(admit, &request->msg)) {
		log_warning(
			"a %s-Request from %s was dropped: it is a replay, or the clocks differ by "
			"over %d s",
			is_coa ? "CoA" : "Disconnect", endpoint_text(&request->path.remote).s,
			TIMESTAMP_WINDOW_S);
		admit->counters[CTR_drop_radius_replayed]++;
		return;
	}
	error = obey(admit, request);
	if (error == RADIUS_NO_ERROR)
		code = is_coa ? RADIUS_COA_ACK : RADIUS_DISCONNECT_ACK;
	else
		code = is_coa ? RADIUS_COA_NAK : RADIUS_DISCONNECT_NAK;
	request_answer_with_cause(admit, request, code, error);
}
