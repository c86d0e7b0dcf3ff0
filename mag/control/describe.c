/* The JSON of stations, connections and events. Scripts rely on these names. */
#include "mag/control/commands.h"

void put_field(json_t *object, const char *key, json_t *value)
{
	json_object_set_new_nocheck(object, key, value);
}

json_t *text_or_null(const char *text)
{
	if (!text || !text[0])
		return json_null();
	return json_of_text(text);
}

json_t *integer_if(bool is_known, uint64_t value)
{
	return is_known ? json_integer((json_int_t)value) : json_null();
}

json_t *mac_or_null(struct mac mac)
{
	if (mac_is_zero(mac) || mac_stands_for_ue(mac))
		return json_null();
	return json_string(mac_text(mac).s);
}

static void put_reason(json_t *object, const struct reason *reason)
{
	put_field(object, "cause", json_string(reason_name(reason)));
	put_field(object, "reason", json_string(reason_text(reason).s));
	put_field(object, "advice", text_or_null(reason_advice(reason)));
}

/* A reason has no room for the servers' addresses, so its text is replaced here. */
static void name_silent_servers(json_t *object, const struct connection *c)
{
	struct safe_text servers;

	if (c->reason.cause == WHY_dhcp4_unanswered)
		servers = apn_servers_text(c->apn->conf, PDN_IPV4);
	else if (c->reason.cause == WHY_dhcp6_unanswered)
		servers = apn_servers_text(c->apn->conf, PDN_IPV6);
	else
		return;
	put_field(object, "reason",
		  json_sprintf("%s from %s", reason_text(&c->reason).s, servers.s));
}

/* The PDN-GW may give one in the low half of the prefix. */
static json_t *interface_id(const struct connection *c)
{
	struct in6_addr id = c->grant.prefix;

	memset(&id, 0, sizeof(id) / 2);
	if (connection_ipv6_len(c) != 64 || ip6_is_zero(&id))
		return json_null();
	return json_string(ip6_text(&id).s);
}

static json_t *describe_bearer(const struct bearer_status *bearer)
{
	json_t *object = json_object();

	put_field(object, "ebi", json_integer(bearer->ebi));
	put_field(object, "qci", json_integer(bearer->qci));
	put_field(object, "filters", json_integer(bearer->filters));
	put_field(object, "uplink_teid", json_integer(bearer->tx_teid));
	put_field(object, "downlink_teid", json_integer(bearer->rx_teid));
	return object;
}

static json_t *describe_gtp(const struct mag *mag, const struct connection *c,
			    const struct gtp_status *status)
{
	struct ipaddr user_plane = connection_user_plane(mag, c);
	json_t *object = json_object();
	json_t *bearers = json_array();

	put_field(object, "control_plane", json_string(ipaddr_text(&status->control_plane).s));
	put_field(object, "uplink_control_teid", json_integer(status->tx_control_teid));
	put_field(object, "downlink_control_teid", json_integer(status->rx_control_teid));
	put_field(object, "user_plane", json_string(ipaddr_text(&user_plane).s));
	put_field(object, "ambr_up_kbps", json_integer(status->ambr_up_kbps));
	put_field(object, "ambr_down_kbps", json_integer(status->ambr_down_kbps));
	for (size_t i = 0; i < status->bearer_count; i++)
		json_array_append_new(bearers, describe_bearer(&status->bearers[i]));
	put_field(object, "bearers", bearers);
	return object;
}

static void put_binding(json_t *object, const struct mag *mag, const struct connection *c)
{
	const struct grant *grant = &c->grant;
	struct gtp_status gtp;
	bool is_gtp = connection_gtp_status(mag, c, &gtp);
	bool tunnelled = c->gateway && c->state == STATE_BOUND;
	uint64_t left_ms = grant->expires_ms - MIN(mag_time(mag).ms, grant->expires_ms);
	/* With GTP, the connection's own key never leaves magd. */
	uint32_t downlink_key = is_gtp ? gtp.bearers[0].rx_teid : c->key;

	put_field(object, "protocol",
		  json_of_text(c->gateway ? protocol_word(c->gateway->conf->protocol) : NULL));
	put_field(object, "encapsulation",
		  json_of_text(tunnelled ? tunnel_name(grant->encap)->word : NULL));
	put_field(object, "uplink_key", integer_if(tunnelled, grant->tx_key));
	put_field(object, "downlink_key", integer_if(tunnelled, downlink_key));
	put_field(object, "expires_in_s", integer_if(tunnelled && !is_gtp, left_ms / 1000));
	put_field(object, "charging_id", integer_if(grant->charging_id != 0, grant->charging_id));
	put_field(object, "gtp", is_gtp ? describe_gtp(mag, c, &gtp) : json_null());
}

static void put_usage(json_t *object, struct dp_usage usage)
{
	put_field(object, "up_packets", json_integer((json_int_t)usage.up_packets));
	put_field(object, "up_bytes", json_integer((json_int_t)usage.up_bytes));
	put_field(object, "down_packets", json_integer((json_int_t)usage.down_packets));
	put_field(object, "down_bytes", json_integer((json_int_t)usage.down_bytes));
}

const char *rate_source_text(enum rate_source source)
{
	static const char *const words[RATE_SOURCES] = {
		[RATE_FROM_CONFIG] = "config",
		[RATE_FROM_AAA] = "aaa",
		[RATE_FROM_CORE] = "core",
	};

	return words[source];
}

static void put_rate_limit(json_t *object, struct rate_limit limit, struct dp_policed policed)
{
	put_field(object, "up_limit_kbps", integer_if(limit.up.kbps != 0, limit.up.kbps));
	put_field(object, "up_limit_source", json_of_text(rate_source_text(limit.up.source)));
	put_field(object, "up_limit_drops", json_integer((json_int_t)policed.up_packets));
	put_field(object, "down_limit_kbps", integer_if(limit.down.kbps != 0, limit.down.kbps));
	put_field(object, "down_limit_source", json_of_text(rate_source_text(limit.down.source)));
	put_field(object, "down_limit_drops", json_integer((json_int_t)policed.down_packets));
}

static json_t *describe_identity(const struct mag *mag, const struct station *station)
{
	json_t *object = json_object();

	put_field(object, "mac", mac_or_null(station->mac));
	put_field(object, "nai", json_of_text(station->nai));
	put_field(object, "imsi", text_or_null(station_imsi(station).s));
	put_field(object, "interface",
		  json_of_text(station->access ? station->access->conf->name : NULL));
	put_field(object, "s11", describe_s11(mag, station));
	return object;
}

json_t *describe_connection(const struct magd *magd, const struct connection *c)
{
	const struct mag *mag = magd->mag;
	json_t *object = describe_identity(mag, c->station);

	put_field(object, "apn", json_string(c->apn->conf->name));
	put_field(object, "state", json_string(state_text(c->state)));
	put_field(object, "since", json_of_time(c->since_s * 1000000ULL));
	put_reason(object, &c->reason);
	name_silent_servers(object, c);
	put_field(object, "pdn_type", json_string(pdn_type_text(c->grant.families)));
	put_field(object, "access_type", json_string(access_type_text(c->access_type)));
	put_field(object, "ipv4", json_of_ip4(connection_ipv4(c)));
	put_field(object, "ipv4_router", json_of_ip4(connection_ipv4(c) ? c->grant.router4 : 0));
	put_field(object, "ipv6_prefix", json_of_prefix(&c->grant.prefix, connection_ipv6_len(c)));
	put_field(object, "interface_id", interface_id(c));
	put_field(object, "gateway", json_of_text(c->gateway ? c->gateway->conf->name : NULL));
	put_binding(object, mag, c);
	put_field(object, "s1u", describe_s1u(mag, c));
	put_usage(object, mag_usage(mag, c));
	put_rate_limit(object, connection_rate_limit(mag, c), dp_flow_policed(magd->dp, c->key));
	return object;
}

json_t *describe_station(const struct magd *magd, const struct station *station)
{
	static const char *const sources[] = {
		[ADMISSION_NONE] = NULL,	   [ADMISSION_CONFIG] = "config",
		[ADMISSION_HOSTAPD] = "hostapd",   [ADMISSION_RADIUS] = "radius",
		[ADMISSION_OPERATOR] = "operator", [ADMISSION_MME] = "mme",
	};
	static const char *const proofs[] = {
		[PROOF_UNRECORDED] = NULL,   [PROOF_AAA] = "aaa", [PROOF_METHOD] = "method",
		[PROOF_TRUSTED] = "trusted", [PROOF_MAC] = "mac",
	};
	static const struct profile no_profile;
	const struct profile *profile = station->profile ? station->profile : &no_profile;
	const struct ipaddr *ap = &station->link.ap;
	json_t *object = describe_identity(magd->mag, station);
	json_t *connections = json_array();

	put_field(object, "vlan", integer_if(station->link.vlan != 0, station->link.vlan));
	put_field(object, "ap_address", json_of_text(ap->family ? ipaddr_text(ap).s : NULL));
	put_field(object, "ap_name", json_of_text(profile->ap_name));
	put_field(object, "ssid", json_of_text(profile->ssid));
	put_field(object, "admitted_by", json_of_text(sources[station->admission]));
	put_field(object, "identity_proof", json_of_text(proofs[profile->proof]));
	put_field(object, "origin", json_of_text(profile->origin));
	put_field(object, "since", json_of_time(station->since_s * 1000000ULL));
	CONNECTIONS_FOREACH(c, station)
		json_array_append_new(connections, describe_connection(magd, c));
	put_field(object, "connections", connections);
	return object;
}

json_t *describe_event(const struct event_record *record)
{
	json_t *object = json_object();

	put_field(object, "time", json_of_time(record->wall_us));
	put_field(object, "event", json_string(event_kind_text(record->kind)));
	put_field(object, "mac", mac_or_null(record->mac));
	put_field(object, "nai", text_or_null(record->nai.s));
	put_field(object, "imsi", text_or_null(record->imsi.s));
	put_field(object, "apn", text_or_null(record->apn));
	put_field(object, "gateway", text_or_null(record->gateway));
	put_field(object, "ipv4", json_of_ip4(record->ipv4));
	put_field(object, "ipv6_prefix", json_of_prefix(&record->ipv6, record->ipv6_len));
	put_reason(object, &record->reason);
	return object;
}

json_t *describe_failure(const struct event_record *record)
{
	static const char *const absent[] = {
		"pdn_type",	"access_type",	 "ipv4",       "ipv4_router",  "ipv6_prefix",
		"interface_id", "encapsulation", "uplink_key", "downlink_key", "expires_in_s",
		"charging_id",	"protocol",	 "gtp",	       "s11",	       "s1u",
	};
	json_t *object = json_object();

	put_field(object, "mac", mac_or_null(record->mac));
	put_field(object, "nai", text_or_null(record->nai.s));
	put_field(object, "imsi", text_or_null(record->imsi.s));
	put_field(object, "interface", text_or_null(record->access));
	put_field(object, "apn", text_or_null(record->apn));
	put_field(object, "state", json_string(state_text(STATE_FAILED)));
	put_field(object, "since", json_of_time(record->wall_us));
	put_reason(object, &record->reason);
	put_field(object, "gateway", text_or_null(record->gateway));
	for (size_t i = 0; i < ARRAY_SIZE(absent); i++)
		put_field(object, absent[i], json_null());
	put_usage(object, (struct dp_usage){ 0 });
	put_rate_limit(object, (struct rate_limit){ 0 }, (struct dp_policed){ 0 });
	return object;
}
