/* The JSON of stations, connections and events. Scripts rely on these names. */
#include "lib/pmip/status.h"
#include "mag/control/commands.h"

static void put(json_t *object, const char *key, json_t *value)
{
	json_object_set_new_nocheck(object, key, value);
}

static json_t *text_or_null(const char *text)
{
	return json_of_text(text && text[0] ? text : NULL);
}

static void describe_reason(json_t *object, const struct reason *reason)
{
	put(object, "cause", json_string(reason_name(reason)));
	put(object, "reason", json_string(reason_text(reason).s));
	put(object, "advice", text_or_null(reason_advice(reason)));
}

static json_t *interface_id(const struct connection *c)
{
	struct in6_addr id = c->b.hnp;

	memset(&id, 0, 8);
	return json_of_text(connection_ipv6_len(c) == 64 && !ip6_is_zero(&id) ? ip6_text(&id).s
									      : NULL);
}

static void describe_binding(json_t *o, const struct mag *mag, const struct connection *c)
{
	static const char *const encapsulations[] = { "gre", "gre-without-key", "ip", "udp" };
	bool tunnelled = c->gateway && c->state == STATE_BOUND;
	uint64_t left_ms = c->b.expires_ms - MIN(mag_time(mag).ms, c->b.expires_ms);
	struct dp_usage usage = mag_usage(mag, c);

	put(o, "encapsulation", json_of_text(tunnelled ? encapsulations[c->b.encap] : NULL));
	put(o, "uplink_key", tunnelled ? json_integer(c->b.tx_key) : json_null());
	put(o, "downlink_key", tunnelled ? json_integer(c->b.rx_key) : json_null());
	put(o, "expires_in_s", tunnelled ? json_integer((json_int_t)left_ms / 1000) : json_null());
	put(o, "charging_id", c->b.charging_id ? json_integer(c->b.charging_id) : json_null());
	put(o, "up_packets", json_integer((json_int_t)usage.up_packets));
	put(o, "up_bytes", json_integer((json_int_t)usage.up_bytes));
	put(o, "down_packets", json_integer((json_int_t)usage.down_packets));
	put(o, "down_bytes", json_integer((json_int_t)usage.down_bytes));
}

static json_t *describe_identity(const struct station *station)
{
	json_t *o = json_object();

	put(o, "mac", json_string(mac_text(station->mac).s));
	put(o, "nai", json_of_text(station->nai));
	put(o, "interface", json_of_text(station->access ? station->access->conf->name : NULL));
	return o;
}

json_t *describe_connection(const struct mag *mag, const struct connection *c)
{
	json_t *o = describe_identity(c->station);

	put(o, "apn", json_string(c->apn->conf->name));
	put(o, "state", json_string(state_text(c->state)));
	put(o, "since", json_of_time(c->b.since_s * 1000000ULL));
	describe_reason(o, &c->reason);
	put(o, "pdn_type", json_string(pdn_type_text(c->b.families)));
	put(o, "access_type", json_string(access_type_text(c->b.access_type)));
	put(o, "ipv4", json_of_ip4(connection_ipv4(c)));
	put(o, "ipv4_router", json_of_ip4(connection_ipv4(c) ? c->b.router4 : 0));
	put(o, "ipv6_prefix", json_of_prefix(&c->b.hnp, connection_ipv6_len(c)));
	put(o, "interface_id", interface_id(c));
	put(o, "gateway", json_of_text(c->gateway ? c->gateway->conf->name : NULL));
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

	put(o, "vlan", station->link.vlan ? json_integer(station->link.vlan) : json_null());
	put(o, "ap_address",
	    json_of_text(station->link.ap.family ? ipaddr_text(&station->link.ap).s : NULL));
	put(o, "ap_name", json_of_text(profile ? profile->ap_name : NULL));
	put(o, "ssid", json_of_text(profile ? profile->ssid : NULL));
	put(o, "admitted_by", json_of_text(sources[station->admission]));
	put(o, "identity_proof", json_of_text(profile ? proofs[profile->proof] : NULL));
	put(o, "origin", json_of_text(profile ? profile->origin : NULL));
	put(o, "since", json_of_time(station->since_s * 1000000ULL));
	CONNECTIONS_FOREACH(c, station)
		json_array_append_new(connections, describe_connection(mag, c));
	put(o, "connections", connections);
	return o;
}

json_t *describe_record(const struct record *r)
{
	json_t *o = json_object();

	put(o, "time", json_of_time(r->wall_us));
	put(o, "event", json_string(event_kind_text(r->kind)));
	put(o, "mac", json_of_text(mac_is_zero(r->mac) ? NULL : mac_text(r->mac).s));
	put(o, "nai", text_or_null(r->nai.s));
	put(o, "apn", text_or_null(r->apn));
	put(o, "gateway", text_or_null(r->gateway));
	put(o, "ipv4", json_of_ip4(r->ipv4));
	put(o, "ipv6_prefix", json_of_prefix(&r->ipv6, r->ipv6_len));
	describe_reason(o, &r->reason);
	return o;
}
