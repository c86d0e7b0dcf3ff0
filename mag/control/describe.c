/* The JSON of stations, connections and events. Scripts rely on these names. */
#include "lib/pmip/status.h"
#include "mag/control/commands.h"

void put_field(json_t *object, const char *key, json_t *value)
{
	json_object_set_new_nocheck(object, key, value);
}

static json_t *text_or_null(const char *text)
{
	return json_of_text(text && text[0] ? text : NULL);
}

static void describe_reason(json_t *object, const struct reason *reason)
{
	put_field(object, "cause", json_string(reason_name(reason)));
	put_field(object, "reason", json_string(reason_text(reason).s));
	put_field(object, "advice", text_or_null(reason_advice(reason)));
}

static void name_silent_servers(json_t *o, const struct connection *c)
{
	enum cause cause = c->reason.cause;
	enum pdn_type family = cause == WHY_dhcp4_unanswered ? PDN_IPV4 : PDN_IPV6;

	if (cause == WHY_dhcp4_unanswered || cause == WHY_dhcp6_unanswered)
		put_field(o, "reason",
			  json_sprintf("%s from %s", reason_text(&c->reason).s,
				       apn_servers_text(c->apn->conf, family).s));
}

static json_t *interface_id(const struct connection *c)
{
	struct in6_addr id = c->grant.prefix;

	memset(&id, 0, 8);
	return json_of_text(connection_ipv6_len(c) == 64 && !ip6_is_zero(&id) ? ip6_text(&id).s
									      : NULL);
}

static void describe_binding(json_t *o, const struct mag *mag, const struct connection *c)
{
	static const char *const encapsulations[] = { "gre", "gre-without-key", "ip", "udp" };
	bool tunnelled = c->gateway && c->state == STATE_BOUND;
	uint64_t left_ms = c->grant.expires_ms - MIN(mag_time(mag).ms, c->grant.expires_ms);
	struct dp_usage usage = mag_usage(mag, c);

	put_field(o, "encapsulation",
		  json_of_text(tunnelled ? encapsulations[c->grant.encap] : NULL));
	put_field(o, "uplink_key", tunnelled ? json_integer(c->grant.tx_key) : json_null());
	put_field(o, "downlink_key", tunnelled ? json_integer(c->key) : json_null());
	put_field(o, "expires_in_s",
		  tunnelled ? json_integer((json_int_t)left_ms / 1000) : json_null());
	put_field(o, "charging_id",
		  c->grant.charging_id ? json_integer(c->grant.charging_id) : json_null());
	put_field(o, "up_packets", json_integer((json_int_t)usage.up_packets));
	put_field(o, "up_bytes", json_integer((json_int_t)usage.up_bytes));
	put_field(o, "down_packets", json_integer((json_int_t)usage.down_packets));
	put_field(o, "down_bytes", json_integer((json_int_t)usage.down_bytes));
}

static json_t *describe_identity(const struct station *station)
{
	json_t *o = json_object();

	put_field(o, "mac", json_string(mac_text(station->mac).s));
	put_field(o, "nai", json_of_text(station->nai));
	put_field(o, "interface",
		  json_of_text(station->access ? station->access->conf->name : NULL));
	return o;
}

json_t *describe_connection(const struct mag *mag, const struct connection *c)
{
	json_t *o = describe_identity(c->station);

	put_field(o, "apn", json_string(c->apn->conf->name));
	put_field(o, "state", json_string(state_text(c->state)));
	put_field(o, "since", json_of_time(c->since_s * 1000000ULL));
	describe_reason(o, &c->reason);
	name_silent_servers(o, c);
	put_field(o, "pdn_type", json_string(pdn_type_text(c->grant.families)));
	put_field(o, "access_type", json_string(access_type_text(c->access_type)));
	put_field(o, "ipv4", json_of_ip4(connection_ipv4(c)));
	put_field(o, "ipv4_router", json_of_ip4(connection_ipv4(c) ? c->grant.router4 : 0));
	put_field(o, "ipv6_prefix", json_of_prefix(&c->grant.prefix, connection_ipv6_len(c)));
	put_field(o, "interface_id", interface_id(c));
	put_field(o, "gateway", json_of_text(c->gateway ? c->gateway->conf->name : NULL));
	describe_binding(o, mag, c);
	return o;
}

json_t *describe_station(const struct mag *mag, const struct station *station)
{
	static const char *const sources[] = { NULL, "config", "hostapd", "radius", "operator" };
	static const char *const proofs[] = {
		[PROOF_AAA] = "aaa",
		[PROOF_METHOD] = "method",
		[PROOF_TRUSTED] = "trusted",
		[PROOF_MAC] = "mac",
	};
	const struct profile *profile = station->profile;
	json_t *o = describe_identity(station);
	json_t *connections = json_array();

	put_field(o, "vlan", station->link.vlan ? json_integer(station->link.vlan) : json_null());
	put_field(o, "ap_address",
		  json_of_text(station->link.ap.family ? ipaddr_text(&station->link.ap).s : NULL));
	put_field(o, "ap_name", json_of_text(profile ? profile->ap_name : NULL));
	put_field(o, "ssid", json_of_text(profile ? profile->ssid : NULL));
	put_field(o, "admitted_by", json_of_text(sources[station->admission]));
	put_field(o, "identity_proof", json_of_text(profile ? proofs[profile->proof] : NULL));
	put_field(o, "origin", json_of_text(profile ? profile->origin : NULL));
	put_field(o, "since", json_of_time(station->since_s * 1000000ULL));
	CONNECTIONS_FOREACH(c, station)
		json_array_append_new(connections, describe_connection(mag, c));
	put_field(o, "connections", connections);
	return o;
}

json_t *describe_record(const struct record *r)
{
	json_t *o = json_object();

	put_field(o, "time", json_of_time(r->wall_us));
	put_field(o, "event", json_string(event_kind_text(r->kind)));
	put_field(o, "mac", json_of_text(mac_is_zero(r->mac) ? NULL : mac_text(r->mac).s));
	put_field(o, "nai", text_or_null(r->nai.s));
	put_field(o, "apn", text_or_null(r->apn));
	put_field(o, "gateway", text_or_null(r->gateway));
	put_field(o, "ipv4", json_of_ip4(r->ipv4));
	put_field(o, "ipv6_prefix", json_of_prefix(&r->ipv6, r->ipv6_len));
	describe_reason(o, &r->reason);
	return o;
}

json_t *describe_failure(const struct record *r)
{
	static const char *const absent[] = { "pdn_type",      "access_type", "ipv4",
					      "ipv4_router",   "ipv6_prefix", "interface_id",
					      "encapsulation", "uplink_key",  "downlink_key",
					      "expires_in_s",  "charging_id" };
	static const char *const zero[] = { "up_packets", "up_bytes", "down_packets",
					    "down_bytes" };
	json_t *o = json_object();

	put_field(o, "mac", json_string(mac_text(r->mac).s));
	put_field(o, "nai", text_or_null(r->nai.s));
	put_field(o, "interface", text_or_null(r->access));
	put_field(o, "apn", text_or_null(r->apn));
	put_field(o, "state", json_string(state_text(STATE_FAILED)));
	put_field(o, "since", json_of_time(r->wall_us));
	describe_reason(o, &r->reason);
	put_field(o, "gateway", text_or_null(r->gateway));
	for (size_t i = 0; i < ARRAY_SIZE(absent); i++)
		put_field(o, absent[i], json_null());
	for (size_t i = 0; i < ARRAY_SIZE(zero); i++)
		put_field(o, zero[i], json_integer(0));
	return o;
}
