/* A station's DHCPv6: served here without state, or relayed (TS 23.402 4.7, TS 29.061 13.2). */
#include "dhcp/v6/client.h"
#include "dhcp/v6/relay.h"
#include "dhcp/v6/server.h"
#include "mag/core/link/link.h"

#define RELEASE_WAIT_S 2 /* for the Reply, which needs the tunnel */

static void answer(struct mag *mag, const struct connection *c, const struct in6_addr *to,
		   struct bytes mirror, struct wr *message)
{
	struct udp_ends ends = { ipaddr_v6(&c->b.router6), ipaddr_v6(to), DHCP6_SERVER_PORT,
				 DHCP6_CLIENT_PORT };
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	if (mirror.at)
		dhcp6_put_option(message, (uint16_t)mag->conf->service_option.codes.dhcpv6, mirror);
	put_eth(&w, c->station->mac, ROUTER_MAC, ETHERTYPE_IPV6);
	put_udp(&w, &ends, wr_written(message));
	w.bad |= message->bad;
	send_frame(mag, c->station, &w);
}

static void serve(struct mag *mag, const struct connection *c, const struct dhcp6_msg *request,
		  const struct dhcp_ask *ask)
{
	struct host_params params = connection_params(c);
	struct dhcp6_link link = {
		.self = dhcp6_duid_of(ROUTER_MAC),
		.prefix = c->b.hnp,
		.params = &params,
		.captive_portal = c->apn->conf->captive_portal,
	};
	uint8_t buffer[FRAME_MAX];
	struct wr w = WR_OF(buffer);

	if (!IN6_IS_ADDR_MULTICAST(&ask->input->packet.dst.v6)) { /* RFC 8415 16 */
		drop(mag, CTR_drop_dhcp_unexpected, "it was sent in unicast");
		return;
	}
	if (!dhcp6_serve(&w, &link, request)) {
		drop(mag, CTR_drop_dhcp_unexpected, "it is for another server, or lacks an option");
		return;
	}
	mag->counters[CTR_dhcp6_served]++;
	answer(mag, c, &ask->input->packet.src.v6, ask->option, &w);
}

/* The prefix's own address is the routers' (RFC 4291 2.6.1), so no station has it. */
static struct in6_addr relay_address(const struct connection *c)
{
	const struct in6_addr *configured = &c->apn->conf->ipv6.relay_address;

	return ip6_is_zero(configured) ? ip6_masked(&c->b.hnp, 64) : *configured;
}

/* A server discards what names another server, or has the wrong options (RFC 8415 16). */
static bool is_always_answered(const struct connection *c, const struct dhcp6_msg *request)
{
	if (dhcp6_get(request->options, DHCP6_OPT_SERVER_ID).at)
		return false;
	if (request->type == DHCP6_INFORMATION_REQUEST)
		return !dhcp6_get(request->options, DHCP6_OPT_IA_NA).at;
	return request->type == DHCP6_SOLICIT && c->apn->conf->ipv6.dhcp == DHCP6_STATEFUL;
}

static void relay(struct mag *mag, struct connection *c, const struct dhcp6_msg *request,
		  const struct dhcp_ask *ask)
{
	uint32_t interface_id = htonl(c->b.rx_key);
	struct dhcp6_hop hop = { relay_address(c), ask->input->packet.src.v6,
				 bytes_of(&interface_id, sizeof(interface_id)) };
	uint8_t buffer[FRAME_MAX], ip[FRAME_MAX];
	struct wr message = WR_OF(buffer);
	struct dhcp6_lease lease;

	dhcp6_wrap(&message, DHCP6_RELAY_FORWARD, &hop, request->wire);
	if (dhcp6_is_known(request)) {
		mirror_keep(&c->mirror6, ask->option);
		c->b.xid6 = request->xid;
		c->last_dhcp6 = request->type;
	}
	if (is_always_answered(c, request))
		relay_note_request(mag, c, PDN_IPV6);
	mag->counters[CTR_dhcp6_relayed]++;
	FOR_EACH(server, c->apn->conf->ipv6.servers) {
		struct udp_ends ends = { ipaddr_v6(&hop.link_address), ipaddr_v6(server),
					 DHCP6_SERVER_PORT, DHCP6_SERVER_PORT };
		struct wr w = WR_OF(ip);

		put_udp(&w, &ends, wr_written(&message));
		w.bad |= message.bad;
		send_tunnel(mag, c, &w);
	}
	if ((request->type == DHCP6_RELEASE || request->type == DHCP6_DECLINE) &&
	    connection_ipv6_len(c) == 128 && dhcp6_get_lease(request, DHCP6_OPT_IA_NA, &lease) &&
	    ip6_equal(&lease.address, &c->b.hnp))
		lease_note(mag, c, PDN_IPV6, RELEASE_WAIT_S);
	else if (request->type == DHCP6_RELEASE || request->type == DHCP6_DECLINE)
		c->last_dhcp6 =
			DHCP6_CONFIRM; /* about another address, so its Reply changes nothing */
}

bool dhcp6_test_relay(struct mag *mag, struct connection *c)
{
	enum dhcp6_mode mode = c->apn->conf->ipv6.dhcp;
	struct input in = { .packet.src = ipaddr_v6(
				    &(struct in6_addr){ .s6_addr = { 0xfe, 0x80, [15] = 1 } }) };
	uint8_t buffer[128];
	struct wr w = WR_OF(buffer);
	struct dhcp6_msg request;

	if (!advertises(c) || (mode != DHCP6_MODE_RELAY && mode != DHCP6_STATEFUL))
		return false;
	dhcp6_put_query(&w, &(struct dhcp6_query){ .type = DHCP6_INFORMATION_REQUEST,
						   .xid = params_xid(c),
						   .client = dhcp6_duid_of(c->station->mac) });
	dhcp6_parse(wr_written(&w), &request);
	relay(mag, c, &request, &(struct dhcp_ask){ .input = &in, .family = PDN_IPV6 });
	return true;
}

/* A relay passes on what it does not understand (RFC 8415 19), but that starts nothing. */
static struct connection *choose_for_unknown(struct mag *mag, const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->state == STATE_BOUND && c->b.families & PDN_IPV6 &&
		    c->apn->conf->ipv6.servers.count)
			return c;
	drop(mag, CTR_drop_dhcp_unexpected, "its type is unknown, and no connection relays");
	return NULL;
}

void dhcp6_from_station(struct mag *mag, struct station *station, const struct input *in)
{
	const struct service_codes *codes = &mag->conf->service_option.codes;
	struct dhcp_ask ask = { in, PDN_IPV6 };
	struct dhcp6_msg msg;
	const char *wrong = dhcp6_parse(in->packet.payload, &msg);
	struct bytes option = dhcp6_get(msg.options, (uint16_t)codes->dhcpv6);
	struct connection *c;

	if (wrong || ip6_is_zero(&in->packet.src.v6) || IN6_IS_ADDR_MULTICAST(&in->packet.src.v6)) {
		drop(mag, CTR_drop_bad_dhcp6, wrong ? wrong : "its source cannot be answered");
		return;
	}
	if (!dhcp6_is_from_client(&msg)) {
		drop(mag, CTR_drop_station_router,
		     "a station may not act as a DHCP server or relay");
		return;
	}
	if (mag->conf->service_option.enabled && service_parse_v6(codes, option, &ask.service))
		ask.option = option;
	ask.client_id = dhcp6_get(msg.options, DHCP6_OPT_CLIENT_ID);
	ask.from_scratch = msg.type == DHCP6_SOLICIT;
	ask.may_start = msg.type != DHCP6_RELEASE && msg.type != DHCP6_DECLINE;
	c = dhcp6_is_known(&msg) ? choose_for_dhcp(mag, station, &ask)
				 : choose_for_unknown(mag, station);
	if (!c || !ready_for_dhcp(mag, c, PDN_IPV6, in))
		return;
	if (c->apn->conf->ipv6.dhcp == DHCP6_OFF)
		drop(mag, CTR_drop_dhcp_unexpected, "DHCPv6 is off for the APN");
	else if (c->apn->conf->ipv6.dhcp == DHCP6_MODE_SERVER)
		serve(mag, c, &msg, &ask);
	else if (ask.is_second_client && msg.type != DHCP6_INFORMATION_REQUEST)
		drop(mag, CTR_drop_dhcp_second_client, NULL); /* the connection has one address */
	else
		relay(mag, c, &msg, &ask);
}

/* Why this Reply ends the address that the connection has, if it does. */
static struct reason reason_to_end(const struct connection *c, const struct dhcp6_msg *reply)
{
	bool renews = c->last_dhcp6 == DHCP6_RENEW || c->last_dhcp6 == DHCP6_REBIND;
	enum dhcp6_status status = dhcp6_get_status(reply);
	struct dhcp6_lease lease;

	if (c->last_dhcp6 == DHCP6_RELEASE || c->last_dhcp6 == DHCP6_DECLINE)
		return c->last_dhcp6 == DHCP6_RELEASE ? BECAUSE(released) : BECAUSE(declined);
	if (!dhcp6_get_lease(reply, DHCP6_OPT_IA_NA, &lease))
		return renews && status >= DHCP6_NO_ADDRESSES && status <= DHCP6_NOT_ON_LINK
			       ? BECAUSE(lease_refused)
			       : BECAUSE(none);
	if (lease.valid_s == 0)
		return ip6_equal(&lease.address, &c->b.hnp) ? BECAUSE(lease_refused)
							    : BECAUSE(none);
	return ip6_equal(&lease.address, &c->b.hnp) ? BECAUSE(none) : BECAUSE(lease_changed);
}

/* A Reply with a new address waits until the PDN-GW accepts it. False if it is not to go on. */
static bool register_address(struct mag *mag, struct connection *c, const struct dhcp6_msg *reply,
			     const struct input *in)
{
	struct dhcp6_lease lease;

	if (!dhcp6_get_lease(reply, DHCP6_OPT_IA_NA, &lease) || lease.valid_s == 0)
		return true;
	if (connection_ipv6_len(c) == 128 && ip6_equal(&lease.address, &c->b.hnp)) {
		lease_note(mag, c, PDN_IPV6, lease.valid_s);
		return true;
	}
	if ((c->adding | c->releasing) & PDN_IPV6) {
		hold(mag, c->station, in);
	} else if (in->was_held || connection_ipv6_len(c) || !ip6_is_routable(&lease.address)) {
		drop(mag, CTR_drop_dhcp_wrong_address, NULL);
	} else {
		c->b.hnp = lease.address;
		c->b.hnp_len = 128;
		hold(mag, c->station, in);
		connection_add_family(mag, c, PDN_IPV6);
	}
	return false;
}

static bool is_answer(const struct dhcp6_msg *msg)
{
	return msg->type == DHCP6_ADVERTISE || msg->type == DHCP6_REPLY;
}

/* No transaction vouches for a Reconfigure or an unknown type, so its source has to. */
static bool is_expected(const struct connection *c, const struct dhcp6_msg *msg,
			const struct in6_addr *source)
{
	if (is_answer(msg))
		return c->last_dhcp6 && msg->xid == c->b.xid6;
	FOR_EACH(server, c->apn->conf->ipv6.servers)
		if (ip6_equal(server, source))
			return msg->type == DHCP6_RECONFIGURE || !dhcp6_is_known(msg);
	return false;
}

static void relay_reply(struct mag *mag, struct connection *c, const struct dhcp6_hop *hop,
			const struct dhcp6_msg *reply, const struct input *in)
{
	bool binds = c->apn->conf->ipv6.dhcp == DHCP6_STATEFUL && reply->type == DHCP6_REPLY;
	struct reason end =
		binds && connection_ipv6_len(c) ? reason_to_end(c, reply) : BECAUSE(none);
	uint8_t buffer[FRAME_MAX];
	struct wr w = WR_OF(buffer);
	struct dhcp6_lease lease;

	if (c->apn->conf->ipv6.slaac && dhcp6_get_lease(reply, DHCP6_OPT_IA_NA, &lease) &&
	    !ip6_in_prefix(&lease.address, &c->b.hnp, 64)) {
		drop(mag, CTR_drop_dhcp_wrong_address, NULL);
		return;
	}
	relay_note_answer(mag, c, PDN_IPV6);
	if (!binds || register_address(mag, c, reply, in)) {
		dhcp6_copy_for_client(&w, reply,
				      c->mirror6 ? (uint16_t)mag->conf->service_option.codes.dhcpv6
						 : 0);
		mag->counters[CTR_dhcp6_relayed]++;
		answer(mag, c, &hop->peer_address,
		       is_answer(reply) ? mirror_bytes(c->mirror6) : (struct bytes){ 0 }, &w);
	}
	if (end.cause != WHY_none)
		connection_drop_family(mag, c, PDN_IPV6, end, true);
}

/* Without a key, the tunnel does not say whose a message is; `key` is what we sent with it. */
static struct connection *find_connection(struct mag *mag, const struct input *in, uint32_t key)
{
	struct connection *c = mag_find_connection(mag, in->rx_key ? in->rx_key : key);

	return c && c->state == STATE_BOUND && c->gateway && c->gateway->peer == in->peer ? c
											  : NULL;
}

void dhcp6_from_tunnel(struct mag *mag, const struct input *in)
{
	struct dhcp6_msg outer, reply = { 0 };
	const char *wrong = dhcp6_parse(in->packet.payload, &outer);
	struct host_params params = { 0 };
	struct dhcp6_hop hop = { 0 };
	struct connection *c;

	if (!wrong && outer.type == DHCP6_RELAY_REPLY)
		wrong = dhcp6_unwrap(&outer, &hop, &reply);
	c = find_connection(mag, in,
			    hop.interface_id.len == 4 ? load_be32(hop.interface_id.at) : 0);
	if (wrong) {
		drop(mag, CTR_drop_bad_dhcp6, wrong);
	} else if (c && outer.type == DHCP6_REPLY && c->fetching & PDN_IPV6 &&
		   outer.xid == params_xid(c) &&
		   dhcp6_is_for(&outer, dhcp6_duid_of(c->station->mac))) {
		dhcp6_read_params(&outer, &params);
		params_fetched(mag, c, PDN_IPV6, &params);
	} else if (c && is_expected(c, &reply, &in->packet.src.v6)) {
		relay_reply(mag, c, &hop, &reply, in);
	} else {
		drop(mag, CTR_drop_dhcp_unexpected, "it answers nothing that was relayed");
	}
}
