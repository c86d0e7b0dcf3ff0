/* A station's DHCPv4: served here, or relayed inside its tunnel (TS 23.402 4.7). */
#include "dhcp/v4/client.h"
#include "dhcp/v4/relay.h"
#include "mag/access/link/link.h"

/* For a NAK from a gateway that has no address on the station's network (RFC 7600). */
#define DUMMY_ADDRESS htonl(0xc0000008)

bool dhcp4_is_end_to_end(const struct connection *c)
{
	return c->apn->conf->ipv4.dhcp == DHCP4_END_TO_END;
}

bool dhcp4_is_relayed(const struct connection *c)
{
	const struct apn_ipv4_conf *conf = &c->apn->conf->ipv4;

	if (conf->dhcp == DHCP4_AUTO)
		return conf->servers.count > 0 && !c->grant.mag_serves_dhcp;
	return conf->dhcp != DHCP4_MODE_SERVER;
}

static bool trusts_option_82(const struct station *station)
{
	return station->access && station->access->conf->trust_option_82;
}

/* Android takes neither addresses nor DNS servers from DHCPv6, so RAs must give both. */
bool dhcp4_offers_ipv6_only(const struct connection *c)
{
	return c->apn->conf->ipv4.ipv6_only_wait_s && connection_ipv6_len(c) == 64 &&
	       connection_params(c).dns6.count > 0;
}

/* Our address as the station's DHCP server or relay. It is 0 until a router is known. */
static ip4_t own_address(const struct connection *c)
{
	ip4_t configured = c->apn->conf->ipv4.relay_address;

	return configured && dhcp4_is_relayed(c) ? configured : c->grant.router4;
}

static struct dhcp4_link link_of(const struct mag *mag, const struct connection *c)
{
	const struct apn_ipv4_conf *conf = &c->apn->conf->ipv4;

	return (struct dhcp4_link){
		.address = connection_ipv4(c),
		.prefix_len = c->grant.ipv4_len,
		.router = c->grant.router4,
		.self = own_address(c),
		.mtu = connection_mtu(mag, c),
		.ipv6_only_wait_s = dhcp4_offers_ipv6_only(c) ? conf->ipv6_only_wait_s : 0,
		.captive_portal = c->apn->conf->captive_portal,
		.trusts_option_82 = trusts_option_82(c->station),
	};
}

static void answer(struct mag *mag, const struct connection *c, ip4_t from, struct bytes mirror,
		   struct dhcp4_msg *reply)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	if (mirror.at && reply->type != DHCP4_NAK) /* RFC 2131, table 3 */
		dhcp4_set(reply, (uint8_t)mag->conf->service_option.codes.dhcpv4, mirror);
	dhcp4_put_frame(&w, ROUTER_MAC, from, reply);
	link_send(mag, c, &w);
}

/*
 * A strict client takes a NAK only from the server that it chose, if it chose one. `c` is NULL if
 * the station has been refused a connection.
 */
static void send_nak(struct mag *mag, const struct station *station, const struct connection *c,
		     const struct dhcp4_msg *about, const char *why)
{
	ip4_t self = c ? own_address(c) : 0;
	ip4_t server = dhcp4_get_ip4(about, DHCP4_OPT_SERVER_ID);
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);
	struct dhcp4_msg nak;

	if (!server)
		server = self ? self : DUMMY_ADDRESS;
	dhcp4_make_nak(about, server, why, &nak);
	nak.giaddr = 0;
	if (!trusts_option_82(station))
		dhcp4_remove(&nak, DHCP4_OPT_RELAY_AGENT);
	link_count(mag, CTR_dhcp4_served);
	dhcp4_put_frame(&w, ROUTER_MAC, self ? self : server, &nak);
	if (!w.bad)
		medium_of(mag, station)->send(mag, station, c, wr_written(&w));
}

static void refuse(struct mag *mag, const struct connection *c, const struct dhcp4_msg *about,
		   const char *why)
{
	send_nak(mag, c->station, c, about, why);
}

static void note_lease(struct mag *mag, const struct connection *c, const struct dhcp4_msg *reply)
{
	struct link_connection *state = link_connection(c);

	if (reply->type == DHCP4_OFFER && dhcp4_get(reply, DHCP4_OPT_IPV6_ONLY).at) {
		state->told_ipv6_only = true;
		station_mark_dirty(mag, c->station);
	}
	if (reply->type != DHCP4_ACK || !reply->yiaddr)
		return;
	state->told_ipv6_only = dhcp4_get(reply, DHCP4_OPT_IPV6_ONLY).at != NULL;
	state->uses_ipv4 = true;
	state->has_left_ipv4 = false;
	link_station(c->station)->stale_from_s = 0;
	lease_note(mag, c, PDN_IPV4, dhcp4_get_u32(reply, DHCP4_OPT_LEASE_TIME));
}

static void serve(struct mag *mag, const struct connection *c, const struct dhcp4_msg *request,
		  struct bytes mirror)
{
	const struct apn_ipv4_conf *conf = &c->apn->conf->ipv4;
	struct host_params params = connection_params(c);
	struct dhcp4_terms terms = {
		.lease_s = conf->lease_time_s,
		.rapid_commit = conf->rapid_commit,
		.params = &params,
	};
	struct dhcp4_link link = link_of(mag, c);
	struct dhcp4_msg reply;

	if (!dhcp4_serve(&link, &terms, request, &reply)) {
		if (request->type == DHCP4_REQUEST)
			link_drop(mag, CTR_drop_dhcp_unexpected, "it chose another server");
		return;
	}
	link_count(mag, CTR_dhcp4_served);
	note_lease(mag, c, &reply);
	answer(mag, c, link.self, mirror, &reply);
}

static void send_to_servers(struct mag *mag, const struct connection *c,
			    const struct dhcp4_msg *request)
{
	FOR_EACH(server, c->apn->conf->ipv4.servers) {
		struct udp_ends ends = {
			.src = ipaddr_v4(own_address(c)),
			.dst = ipaddr_v4(*server),
			.src_port = DHCP4_SERVER_PORT,
			.dst_port = DHCP4_SERVER_PORT,
		};
		uint8_t ip[FRAME_MAX];
		struct wr w = WR_OF(ip);

		dhcp4_put_packet(&w, &ends, request);
		connection_send(mag, c, &w);
	}
}

/* Only a REQUEST can be given a NAK, which has the client start over at once. */
static void refuse_wrong_address(struct mag *mag, const struct connection *c,
				 const struct dhcp4_msg *request)
{
	if (request->type == DHCP4_REQUEST)
		refuse(mag, c, request, "wrong address for this network");
	else
		link_drop(mag, CTR_drop_dhcp_wrong_address, NULL);
}

static void relay(struct mag *mag, const struct connection *c, struct dhcp4_msg *request,
		  struct bytes mirror)
{
	struct dhcp4_link link = link_of(mag, c);
	bool takes_offer =
		request->type == DHCP4_REQUEST && dhcp4_get(request, DHCP4_OPT_SERVER_ID).at;
	enum dhcp4_verdict verdict;

	/* End to end, a client that starts over may be offered any address. */
	if (dhcp4_is_end_to_end(c) && takes_offer)
		link.address = 0;
	verdict = dhcp4_relay_request(&link, request);
	if (verdict == DHCP4_WRONG_ADDRESS) {
		refuse_wrong_address(mag, c, request);
		return;
	}
	if (verdict != DHCP4_RELAY) {
		link_drop(mag, CTR_drop_dhcp_unexpected, "too many hops");
		return;
	}
	if (request->type == DHCP4_DISCOVER)
		relay_note_request(mag, c, PDN_IPV4);
	mirror_keep(&link_connection(c)->mirror4, mirror);
	link_connection(c)->max_reply4_len = dhcp4_max_reply_len(request);
	link_count(mag, CTR_dhcp4_relayed);
	send_to_servers(mag, c, request);
}

bool dhcp4_test_relay(struct mag *mag, const struct connection *c)
{
	struct dhcp4_msg discover;

	if (!dhcp4_is_relayed(c) || (!connection_ipv4(c) && !dhcp4_is_end_to_end(c)))
		return false;
	link_connection(c)->xid4 = fetch_xid(c);
	dhcp4_make_request(DHCP4_DISCOVER, link_connection(c)->xid4, c->station->mac, &discover);
	relay(mag, c, &discover, (struct bytes){ 0 });
	return true;
}

/*
 * Whether the address comes from the server's ACK, and is registered afterwards. With deferred IPv4
 * the registration comes first, except for a REQUEST as the first message (TS 23.402 4.7, NOTE 1).
 */
static bool learns_address_from_server(const struct connection *c, const struct dhcp4_msg *request)
{
	bool is_first_request = request->type == DHCP4_REQUEST && !request->ciaddr;

	return dhcp4_is_end_to_end(c) ||
	       (is_first_request && dhcp4_is_relayed(c) && own_address(c));
}

static bool gives_address_back(const struct dhcp4_msg *request)
{
	return request->type == DHCP4_RELEASE || request->type == DHCP4_DECLINE;
}

/* Any other message is about an address that the client has. */
static bool asks_for_lease(const struct dhcp4_msg *request)
{
	return !gives_address_back(request) && request->type != DHCP4_INFORM;
}

/* End to end, the server would give a second client another address, in place of the first's. */
static bool would_take_lease_away(const struct connection *c, const struct dhcp4_msg *request)
{
	return gives_address_back(request) || (dhcp4_is_end_to_end(c) && asks_for_lease(request));
}

/* False after a counted drop. */
static bool fits_connection(struct mag *mag, const struct connection *c,
			    const struct dhcp4_msg *request, const struct dhcp_ask *ask)
{
	ip4_t address = connection_ipv4(c);
	bool may_get_address = asks_for_lease(request) && mag->now.ms >= c->ipv4_barred_until_ms;

	if (!address && !may_get_address)
		link_drop(mag, CTR_drop_no_connection, "its connection has no IPv4 address");
	else if (ask->is_second_client && would_take_lease_away(c, request))
		link_drop(mag, CTR_drop_dhcp_second_client, NULL);
	else if (!asks_for_lease(request) && dhcp4_claimed_address(request) != address)
		link_drop(mag, CTR_drop_dhcp_wrong_address, NULL);
	else
		return true;
	return false;
}

static void add_ipv4(struct mag *mag, const struct connection *c, struct wanted_addresses wanted)
{
	struct fsm_event event = { .type = ON_ADD_FAMILY, .families = PDN_IPV4, .wanted = wanted };

	connection_post(mag, c, event);
}

static void handle(struct mag *mag, const struct connection *c, struct dhcp4_msg *request,
		   const struct dhcp_ask *ask)
{
	struct ipaddr claimed = ipaddr_v4(dhcp4_claimed_address(request));

	if (!fits_connection(mag, c, request, ask))
		return;
	if (request->type == DHCP4_REQUEST && claims_pass_on(mag, c, &claimed)) {
		held_add_for(mag, c, PDN_IPV4, ask->input);
		return;
	}
	if (!connection_ipv4(c) && !learns_address_from_server(c, request)) {
		held_add_for(mag, c, PDN_IPV4, ask->input);
		add_ipv4(mag, c, (struct wanted_addresses){ 0 });
		return;
	}
	link_connection(c)->xid4 = request->xid;
	link_connection(c)->wants_broadcast4 = request->flags & DHCP4_FLAG_BROADCAST;
	if (dhcp4_is_relayed(c))
		relay(mag, c, request, ask->option);
	else
		serve(mag, c, request, ask->option);

	if (request->type == DHCP4_RELEASE)
		lease_end_ipv4(mag, c, BECAUSE(released));
	else if (request->type == DHCP4_DECLINE)
		connection_drop_family(mag, c, PDN_IPV4, BECAUSE(declined));
}

/* A UE has no hardware address, and may write anything there. Its bearer says who it is. */
static bool may_be_of(const struct station *station, const struct dhcp4_msg *msg)
{
	if (!link_is_ethernet(station))
		return true;
	return dhcp4_is_of_ethernet(msg) && mac_equal(msg->chaddr, station->mac);
}

void dhcp4_from_station(struct mag *mag, const struct station *station, const struct input *in)
{
	const struct service_codes *codes = &mag->conf->service_option.codes;
	struct dhcp_ask ask = { .input = in, .family = PDN_IPV4 };
	struct dhcp4_msg msg;
	const char *wrong = dhcp4_parse(in->packet.payload, &msg);
	const struct connection *c;
	struct bytes option;

	if (wrong || !may_be_of(station, &msg)) {
		link_drop(mag, CTR_drop_bad_dhcp4,
			  wrong ? wrong : "chaddr is not the frame's source");
		return;
	}
	if (!dhcp4_is_from_client(&msg) || msg.giaddr) {
		link_drop(mag, CTR_drop_station_router,
			  "a station may not act as a DHCP server or relay");
		return;
	}
	if (dhcp4_get(&msg, DHCP4_OPT_RELAY_AGENT).at && !trusts_option_82(station)) {
		link_drop(mag, CTR_drop_station_router,
			  "it has option 82; if the access point adds that, set trust_option_82");
		return;
	}
	option = dhcp4_get(&msg, (uint8_t)codes->dhcpv4);
	if (mag->conf->service_option.enabled && service_parse_v4(codes, option, &ask.service))
		ask.option = option;
	ask.client_id = dhcp4_client_id(&msg);
	ask.from_scratch = msg.type == DHCP4_DISCOVER;
	ask.may_start = !gives_address_back(&msg);
	c = medium_of(mag, station)->choose_for_dhcp(mag, station, &ask);
	if (c && held_admits_dhcp(mag, c, PDN_IPV4, in))
		handle(mag, c, &msg, &ask);
	else if (msg.type == DHCP4_REQUEST && ask.is_refused)
		send_nak(mag, station, NULL, &msg, "service refused");
}

static struct wanted_addresses addresses_of_ack(const struct connection *c,
						const struct dhcp4_msg *ack)
{
	ip4_t router = dhcp4_get_ip4(ack, DHCP4_OPT_ROUTER);

	return (struct wanted_addresses){
		.ipv4 = ack->yiaddr,
		.ipv4_len = dhcp4_prefix_len(ack),
		.router4 = router ? router : own_address(c),
	};
}

/* For an ACK with a new address. It waits until the core has accepted that, or becomes a NAK. */
static void register_address(struct mag *mag, const struct connection *c,
			     const struct dhcp4_msg *ack, const struct input *in)
{
	/* An ACK that was held has had its chance, and the core has not given that address. */
	bool is_refused = in->was_held || mag->now.ms < c->ipv4_barred_until_ms;

	if (!connection_has_settled(c, PDN_IPV4)) {
		held_add(mag, c->station, in);
	} else if (is_refused) {
		refuse(mag, c, ack, "address refused by the network");
	} else if (c->grant.ipv4) {
		refuse(mag, c, ack, "address changed");
		connection_drop_family(mag, c, PDN_IPV4, BECAUSE(lease_changed));
	} else {
		held_add(mag, c->station, in);
		add_ipv4(mag, c, addresses_of_ack(c, ack));
	}
}

static void drop_wrong_offer(struct mag *mag, const struct connection *c, const struct input *in)
{
	log_warning("DHCP server %s gave %s an address that is not the PBA's",
		    ipaddr_text(&in->packet.src).s, log_identity(c->station->nai).s);
	if (!relay_is_answered(c, PDN_IPV4)) /* else another server has given the right one */
		relay_note_wrong_address(mag, c);
	link_drop(mag, CTR_drop_dhcp_wrong_address, NULL);
}

/* If the server itself has gone beyond the client's limit, the relay does not overrule it. */
static uint16_t max_relayed_len(const struct connection *c, const struct input *in)
{
	uint16_t allowed = MAX(link_connection(c)->max_reply4_len, DHCP4_MAX_LEN_DEFAULT);
	size_t as_it_came = IP4_HEADER_LEN + UDP_HEADER_LEN + in->packet.payload.len;

	return as_it_came > allowed ? DHCP4_MAX_LEN_NONE : allowed;
}

static void relay_reply(struct mag *mag, const struct connection *c, struct dhcp4_msg *reply,
			const struct input *in)
{
	const struct link_connection *state = link_connection(c);
	struct dhcp4_link link = link_of(mag, c);
	enum dhcp4_verdict verdict;

	if (dhcp4_is_end_to_end(c)) /* the server may give any address */
		link.address = 0;
	verdict = dhcp4_relay_reply(&link, reply);
	if (verdict == DHCP4_WRONG_ADDRESS) {
		drop_wrong_offer(mag, c, in);
		return;
	}
	if (verdict != DHCP4_RELAY) {
		link_drop(mag, CTR_drop_dhcp_unexpected, NULL);
		return;
	}
	relay_note_answer(mag, c, PDN_IPV4);
	if (reply->type == DHCP4_ACK && reply->yiaddr && reply->yiaddr != connection_ipv4(c)) {
		register_address(mag, c, reply, in);
		return;
	}

	if (reply->type != DHCP4_NAK) /* some servers clear the client's flag */
		reply->flags = state->wants_broadcast4 ? DHCP4_FLAG_BROADCAST : 0;
	reply->max_len = max_relayed_len(c, in);
	link_count(mag, CTR_dhcp4_relayed);
	note_lease(mag, c, reply);
	answer(mag, c, link.self, mirror_bytes(state->mirror4), reply);
	if (reply->type == DHCP4_NAK && dhcp4_is_end_to_end(c) && connection_ipv4(c))
		connection_drop_family(mag, c, PDN_IPV4, BECAUSE(lease_refused));
}

/* Without a key, the tunnel does not say whose a message to the relay address is. */
static const struct connection *find_by_transaction(struct mag *mag, const struct dhcp4_msg *reply,
						    const struct input *in)
{
	const struct station *station = mag_find_station(mag, reply->chaddr);

	if (!station)
		return NULL;
	CONNECTIONS_FOREACH(c, station) {
		if (c->gateway && c->gateway->peer == in->peer &&
		    !dp_encap_has_key(c->grant.encap) && link_connection(c)->xid4 == reply->xid)
			return c;
	}
	return NULL;
}

/* The bound connection of the station that the reply is for, or NULL. */
static const struct connection *find_connection(struct mag *mag, const struct dhcp4_msg *reply,
						const struct input *in)
{
	const struct connection *c;

	if (in->rx_key)
		c = mag_find_connection(mag, in->rx_key);
	else
		c = find_by_transaction(mag, reply, in);
	if (!c || c->state != STATE_BOUND || !may_be_of(c->station, reply))
		return NULL;
	return c;
}

static bool answers_fetch(const struct connection *c, const struct dhcp4_msg *reply)
{
	return link_connection(c)->fetching & PDN_IPV4 && reply->type == DHCP4_ACK &&
	       reply->xid == fetch_xid(c);
}

void dhcp4_from_tunnel(struct mag *mag, const struct input *in)
{
	struct dhcp4_msg reply;
	const char *wrong = dhcp4_parse(in->packet.payload, &reply);
	const struct connection *c;

	if (wrong) {
		link_drop(mag, CTR_drop_bad_dhcp4, wrong);
		return;
	}
	c = find_connection(mag, &reply, in);
	if (c && answers_fetch(c, &reply)) {
		struct host_params params = { 0 };

		dhcp4_read_params(&reply, &params);
		fetch_finish(mag, c, PDN_IPV4, &params);
	} else if (c && dhcp4_is_relayed(c) && reply.xid == link_connection(c)->xid4) {
		relay_reply(mag, c, &reply, in);
	} else {
		link_drop(mag, CTR_drop_dhcp_unexpected, "it answers nothing that was relayed");
	}
}

void dhcp4_force_renew(struct mag *mag, const struct connection *c, ip4_t address, ip4_t router)
{
	struct dhcp4_msg msg;

	dhcp4_init(&msg, DHCP4_BOOTREPLY, DHCP4_FORCERENEW);
	msg.xid = link_connection(c)->xid4;
	msg.ciaddr = address;
	msg.chaddr = c->station->mac;
	dhcp4_set_ip4(&msg, DHCP4_OPT_SERVER_ID, router);
	answer(mag, c, router, (struct bytes){ 0 }, &msg);
}
