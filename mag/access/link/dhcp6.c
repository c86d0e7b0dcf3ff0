/* A station's DHCPv6: served here without state, or relayed (TS 23.402 4.7, TS 29.061 13.2). */
#include "dhcp/v6/client.h"
#include "dhcp/v6/relay.h"
#include "dhcp/v6/server.h"
#include "mag/access/link/link.h"

#define RELEASE_WAIT_S 2 /* for the Reply, which needs the tunnel */

static uint16_t service_option_code(const struct mag *mag)
{
	return (uint16_t)mag->conf->service_option.codes.dhcpv6;
}

static bool gives_address_back(uint8_t type)
{
	return type == DHCP6_RELEASE || type == DHCP6_DECLINE;
}

static void answer(struct mag *mag, const struct connection *c, const struct in6_addr *to,
		   struct bytes mirror, struct wr *message)
{
	struct udp_ends ends = {
		.src = ipaddr_v6(&c->grant.router6),
		.dst = ipaddr_v6(to),
		.src_port = DHCP6_SERVER_PORT,
		.dst_port = DHCP6_CLIENT_PORT,
	};
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	if (mirror.at)
		dhcp6_put_option(message, service_option_code(mag), mirror);
	if (message->bad)
		return;
	put_eth(&w, c->station->mac, ROUTER_MAC, ETHERTYPE_IPV6);
	put_udp(&w, &ends, wr_written(message));
	link_send(mag, c, &w);
}

static void serve(struct mag *mag, const struct connection *c, const struct dhcp6_msg *request,
		  const struct dhcp_ask *ask)
{
	struct host_params params = connection_params(c);
	struct dhcp6_link link = {
		.self = dhcp6_duid_of(ROUTER_MAC),
		.prefix = c->grant.prefix,
		.params = &params,
		.captive_portal = c->apn->conf->captive_portal,
	};
	uint8_t buffer[FRAME_MAX];
	struct wr w = WR_OF(buffer);

	if (!IN6_IS_ADDR_MULTICAST(&ask->input->packet.dst.v6)) { /* RFC 8415 16 */
		link_drop(mag, CTR_drop_dhcp_unexpected, "it was sent in unicast");
		return;
	}
	if (!dhcp6_serve(&w, &link, request)) {
		link_drop(mag, CTR_drop_dhcp_unexpected,
			  "it is for another server, or lacks an option");
		return;
	}
	link_count(mag, CTR_dhcp6_served);
	answer(mag, c, &ask->input->packet.src.v6, ask->option, &w);
}

/* The prefix's own address is the routers' (RFC 4291 2.6.1), so no station has it. */
static struct in6_addr relay_address(const struct connection *c)
{
	const struct in6_addr *configured = &c->apn->conf->ipv6.relay_address;

	return ip6_is_zero(configured) ? ip6_masked(&c->grant.prefix, 64) : *configured;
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

static void send_to_servers(struct mag *mag, const struct connection *c,
			    const struct dhcp6_msg *request, const struct in6_addr *client)
{
	/* The server repeats it, which tells whose the answer is in a tunnel without keys. */
	uint32_t interface_id = htonl(c->key);
	struct dhcp6_hop hop = {
		.link_address = relay_address(c),
		.peer_address = *client,
		.interface_id = bytes_of(&interface_id, sizeof(interface_id)),
	};
	uint8_t buffer[FRAME_MAX];
	struct wr message = WR_OF(buffer);

	dhcp6_wrap(&message, DHCP6_RELAY_FORWARD, &hop, request->wire);
	if (message.bad)
		return;
	FOR_EACH(server, c->apn->conf->ipv6.servers) {
		struct udp_ends ends = {
			.src = ipaddr_v6(&hop.link_address),
			.dst = ipaddr_v6(server),
			.src_port = DHCP6_SERVER_PORT,
			.dst_port = DHCP6_SERVER_PORT,
		};
		uint8_t ip[FRAME_MAX];
		struct wr w = WR_OF(ip);

		put_udp(&w, &ends, wr_written(&message));
		connection_send(mag, c, &w);
	}
}

static bool names_own_address(const struct connection *c, const struct dhcp6_msg *msg)
{
	struct dhcp6_lease lease;

	return connection_ipv6_len(c) == 128 && dhcp6_get_lease(msg, DHCP6_OPT_IA_NA, &lease) &&
	       ip6_equal(&lease.address, &c->grant.prefix);
}

static void relay(struct mag *mag, const struct connection *c, const struct dhcp6_msg *request,
		  const struct in6_addr *client, struct bytes mirror)
{
	struct link_connection *state = link_connection(c);

	if (dhcp6_is_known(request)) {
		mirror_keep(&state->mirror6, mirror);
		state->xid6 = request->xid;
		state->last_dhcp6_type = request->type;
	}
	if (is_always_answered(c, request))
		relay_note_request(mag, c, PDN_IPV6);
	link_count(mag, CTR_dhcp6_relayed);
	send_to_servers(mag, c, request, client);

	if (!gives_address_back(request->type))
		return;
	if (names_own_address(c, request))
		lease_note(mag, c, PDN_IPV6, RELEASE_WAIT_S);
	else /* It is about another address, so its Reply, like a Confirm's, changes nothing. */
		state->last_dhcp6_type = DHCP6_CONFIRM;
}

bool dhcp6_test_relay(struct mag *mag, const struct connection *c)
{
	static const struct in6_addr client = { .s6_addr = { 0xfe, 0x80, [15] = 1 } };
	enum dhcp6_mode mode = c->apn->conf->ipv6.dhcp;
	struct dhcp6_query query = {
		.type = DHCP6_INFORMATION_REQUEST,
		.xid = fetch_xid(c),
		.client = dhcp6_duid_of(c->station->mac),
	};
	uint8_t buffer[FRAME_MAX];
	struct wr w = WR_OF(buffer);
	struct dhcp6_msg request;

	if (!advertises(c) || (mode != DHCP6_MODE_RELAY && mode != DHCP6_STATEFUL))
		return false;
	dhcp6_put_query(&w, &query);
	dhcp6_parse(wr_written(&w), &request);
	relay(mag, c, &request, &client, (struct bytes){ 0 });
	return true;
}

/* A relay passes on what it does not understand (RFC 8415 19), but that starts nothing. */
static const struct connection *choose_for_unknown(struct mag *mag, const struct station *station,
						   const struct input *in)
{
	CONNECTIONS_FOREACH(c, station)
		if (input_is_on_link_of(in, c) && advertises(c) && c->apn->conf->ipv6.servers.count)
			return c;
	link_drop(mag, CTR_drop_dhcp_unexpected, "its type is unknown, and no connection relays");
	return NULL;
}

void dhcp6_from_station(struct mag *mag, const struct station *station, const struct input *in)
{
	const struct service_codes *codes = &mag->conf->service_option.codes;
	struct dhcp_ask ask = { .input = in, .family = PDN_IPV6 };
	struct dhcp6_msg msg;
	const char *wrong = dhcp6_parse(in->packet.payload, &msg);
	struct bytes option = dhcp6_get(msg.options, (uint16_t)codes->dhcpv6);
	const struct connection *c;

	if (wrong || ip6_is_zero(&in->packet.src.v6) || IN6_IS_ADDR_MULTICAST(&in->packet.src.v6)) {
		link_drop(mag, CTR_drop_bad_dhcp6, wrong ? wrong : "its source cannot be answered");
		return;
	}
	if (!dhcp6_is_from_client(&msg)) {
		link_drop(mag, CTR_drop_station_router,
			  "a station may not act as a DHCP server or relay");
		return;
	}
	if (mag->conf->service_option.enabled && service_parse_v6(codes, option, &ask.service))
		ask.option = option;
	ask.client_id = dhcp6_get(msg.options, DHCP6_OPT_CLIENT_ID);
	ask.from_scratch = msg.type == DHCP6_SOLICIT;
	ask.may_start = !gives_address_back(msg.type);
	if (dhcp6_is_known(&msg))
		c = medium_of(mag, station)->choose_for_dhcp(mag, station, &ask);
	else
		c = choose_for_unknown(mag, station, in);
	if (!c || !held_admits_dhcp(mag, c, PDN_IPV6, in))
		return;
	if (c->apn->conf->ipv6.dhcp == DHCP6_OFF)
		link_drop(mag, CTR_drop_dhcp_unexpected, "DHCPv6 is off for the APN");
	else if (c->apn->conf->ipv6.dhcp == DHCP6_MODE_SERVER)
		serve(mag, c, &msg, &ask);
	else if (ask.is_second_client && msg.type != DHCP6_INFORMATION_REQUEST)
		link_drop(mag, CTR_drop_dhcp_second_client,
			  NULL); /* the connection has one address */
	else
		relay(mag, c, &msg, &in->packet.src.v6, ask.option);
}

static bool refuses_renewal(uint8_t request_type, const struct dhcp6_msg *reply)
{
	enum dhcp6_status status = dhcp6_get_status(reply);

	if (request_type != DHCP6_RENEW && request_type != DHCP6_REBIND)
		return false;
	/* NoAddrsAvail, NoBinding and NotOnLink (RFC 8415 21.13) */
	return status >= DHCP6_NO_ADDRESSES && status <= DHCP6_NOT_ON_LINK;
}

/* Why this Reply ends the address that the connection has. The cause is none if it does not. */
static struct reason reason_to_end(const struct connection *c, const struct dhcp6_msg *reply)
{
	uint8_t request_type = link_connection(c)->last_dhcp6_type;
	struct dhcp6_lease lease;
	bool is_own;

	if (request_type == DHCP6_RELEASE)
		return BECAUSE(released);
	if (request_type == DHCP6_DECLINE)
		return BECAUSE(declined);
	if (!dhcp6_get_lease(reply, DHCP6_OPT_IA_NA, &lease))
		return refuses_renewal(request_type, reply) ? BECAUSE(lease_refused)
							    : BECAUSE(none);

	is_own = ip6_equal(&lease.address, &c->grant.prefix);
	if (is_own && lease.valid_s == 0)
		return BECAUSE(lease_refused);
	if (!is_own && lease.valid_s > 0)
		return BECAUSE(lease_changed);
	return BECAUSE(none);
}

/* A Reply with a new address waits until the core accepts it. False if it is not to go on now. */
static bool register_address(struct mag *mag, const struct connection *c,
			     const struct dhcp6_msg *reply, const struct input *in)
{
	struct fsm_event add = { .type = ON_ADD_FAMILY, .families = PDN_IPV6 };
	struct dhcp6_lease lease;

	if (!dhcp6_get_lease(reply, DHCP6_OPT_IA_NA, &lease) || lease.valid_s == 0)
		return true;
	if (names_own_address(c, reply)) {
		lease_note(mag, c, PDN_IPV6, lease.valid_s);
		return true;
	}
	if (!connection_has_settled(c, PDN_IPV6)) {
		held_add(mag, c->station, in);
	} else if (in->was_held || connection_ipv6_len(c) || !ip6_is_routable(&lease.address)) {
		/* The core has not given it, the connection has another, or nobody can have it. */
		link_drop(mag, CTR_drop_dhcp_wrong_address, NULL);
	} else {
		add.wanted.prefix = lease.address;
		add.wanted.prefix_len = 128;
		held_add(mag, c->station, in);
		connection_post(mag, c, add);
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
		return link_connection(c)->last_dhcp6_type && msg->xid == link_connection(c)->xid6;
	FOR_EACH(server, c->apn->conf->ipv6.servers)
		if (ip6_equal(server, source))
			return msg->type == DHCP6_RECONFIGURE || !dhcp6_is_known(msg);
	return false;
}

/* With SLAAC a server may give addresses too, but only from the station's own prefix. */
static bool gives_foreign_address(const struct connection *c, const struct dhcp6_msg *reply)
{
	struct dhcp6_lease lease;

	return c->apn->conf->ipv6.slaac && dhcp6_get_lease(reply, DHCP6_OPT_IA_NA, &lease) &&
	       !ip6_in_prefix(&lease.address, &c->grant.prefix, 64);
}

static void pass_to_client(struct mag *mag, const struct connection *c,
			   const struct in6_addr *client, const struct dhcp6_msg *reply)
{
	struct bytes mirror = mirror_bytes(link_connection(c)->mirror6);
	uint8_t buffer[FRAME_MAX];
	struct wr w = WR_OF(buffer);

	/* If we mirror the option, any that the server has put in is left out. */
	dhcp6_copy_for_client(&w, reply, mirror.at ? service_option_code(mag) : 0);
	link_count(mag, CTR_dhcp6_relayed);
	answer(mag, c, client, is_answer(reply) ? mirror : (struct bytes){ 0 }, &w);
}

static void relay_reply(struct mag *mag, const struct connection *c, const struct dhcp6_hop *hop,
			const struct dhcp6_msg *reply, const struct input *in)
{
	bool decides_address =
		c->apn->conf->ipv6.dhcp == DHCP6_STATEFUL && reply->type == DHCP6_REPLY;
	struct reason end = BECAUSE(none);

	if (gives_foreign_address(c, reply)) {
		link_drop(mag, CTR_drop_dhcp_wrong_address, NULL);
		return;
	}
	if (decides_address && connection_ipv6_len(c))
		end = reason_to_end(c, reply);
	relay_note_answer(mag, c, PDN_IPV6);
	if (!decides_address || register_address(mag, c, reply, in))
		pass_to_client(mag, c, &hop->peer_address, reply);
	if (end.cause != WHY_none)
		connection_drop_family(mag, c, PDN_IPV6, end);
}

/* The bound connection that the packet is for, or NULL. */
static const struct connection *find_connection(const struct mag *mag, const struct input *in,
						const struct dhcp6_hop *hop)
{
	uint32_t key = in->rx_key;
	const struct connection *c;

	/* Without a key, the tunnel does not say whose it is. Our Interface-Id does. */
	if (!key && hop->interface_id.len == sizeof(key))
		key = load_be32(hop->interface_id.at);
	c = mag_find_connection(mag, key);
	if (!c || c->state != STATE_BOUND || !c->gateway || c->gateway->peer != in->peer)
		return NULL;
	return c;
}

static bool answers_fetch(const struct connection *c, const struct dhcp6_msg *msg)
{
	if (!(link_connection(c)->fetching & PDN_IPV6) || msg->type != DHCP6_REPLY)
		return false;
	return msg->xid == fetch_xid(c) && dhcp6_is_for(msg, dhcp6_duid_of(c->station->mac));
}

void dhcp6_from_tunnel(struct mag *mag, const struct input *in)
{
	struct dhcp6_msg outer;
	struct dhcp6_msg relayed = { 0 };
	struct dhcp6_hop hop = { 0 };
	const char *wrong = dhcp6_parse(in->packet.payload, &outer);
	const struct connection *c;

	if (!wrong && outer.type == DHCP6_RELAY_REPLY)
		wrong = dhcp6_unwrap(&outer, &hop, &relayed);
	if (wrong) {
		link_drop(mag, CTR_drop_bad_dhcp6, wrong);
		return;
	}
	c = find_connection(mag, in, &hop);
	if (c && answers_fetch(c, &outer)) {
		struct host_params params = { 0 };

		dhcp6_read_params(&outer, &params);
		fetch_finish(mag, c, PDN_IPV6, &params);
	} else if (c && is_expected(c, &relayed, &in->packet.src.v6)) {
		relay_reply(mag, c, &hop, &relayed, in);
	} else {
		link_drop(mag, CTR_drop_dhcp_unexpected, "it answers nothing that was relayed");
	}
}
