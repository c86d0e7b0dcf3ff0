/* A station's DHCPv4: served here, or relayed inside its tunnel (TS 23.402 4.7). */
#include "dhcp/v4/client.h"
#include "dhcp/v4/relay.h"
#include "mag/core/link/link.h"

static bool is_end_to_end(const struct connection *c)
{
	return c->apn->conf->ipv4.dhcp == DHCP4_END_TO_END;
}

bool dhcp4_is_relayed(const struct connection *c)
{
	const struct apn_ipv4_conf *conf = &c->apn->conf->ipv4;

	return conf->dhcp == DHCP4_AUTO ? conf->servers.count && !c->b.mag_serves
					: conf->dhcp != DHCP4_MODE_SERVER;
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

static struct dhcp4_link link_of(const struct mag *mag, const struct connection *c)
{
	const struct apn_ipv4_conf *conf = &c->apn->conf->ipv4;

	return (struct dhcp4_link){
		.address = connection_ipv4(c),
		.prefix_len = c->b.ipv4_len,
		.router = c->b.router4,
		.self = dhcp4_is_relayed(c) && conf->relay_address ? conf->relay_address
								   : c->b.router4,
		.mtu = connection_mtu(mag, c),
		.ipv6_only_wait_s = dhcp4_offers_ipv6_only(c) ? conf->ipv6_only_wait_s : 0,
		.captive_portal = c->apn->conf->captive_portal,
		.trusts_option_82 = trusts_option_82(c->station),
	};
}

static void answer(struct mag *mag, const struct station *station, ip4_t from, struct bytes mirror,
		   struct dhcp4_msg *reply)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	if (mirror.at && reply->type != DHCP4_NAK) /* RFC 2131, table 3 */
		dhcp4_set(reply, (uint8_t)mag->conf->service_option.codes.dhcpv4, mirror);
	dhcp4_put_frame(&w, ROUTER_MAC, from, reply);
	send_frame(mag, station, &w);
}

/* A strict client takes a NAK only from the server that it chose, if it chose one. */
static void refuse(struct mag *mag, const struct station *station, const struct dhcp4_msg *about,
		   ip4_t self, const char *why)
{
	ip4_t chosen = dhcp4_get_ip4(about, DHCP4_OPT_SERVER_ID);
	ip4_t server = chosen ? chosen
		       : self ? self
			      : htonl(0xc0000008); /* RFC 7600's dummy address */
	struct dhcp4_msg nak;

	dhcp4_make_nak(about, server, why, &nak);
	nak.giaddr = 0;
	if (!trusts_option_82(station))
		dhcp4_remove(&nak, DHCP4_OPT_RELAY_AGENT);
	mag->counters[CTR_dhcp4_served]++;
	answer(mag, station, self ? self : server, (struct bytes){ 0 }, &nak);
}

static void note_lease(struct mag *mag, struct connection *c, const struct dhcp4_msg *reply)
{
	if (reply->type == DHCP4_OFFER && dhcp4_get(reply, DHCP4_OPT_IPV6_ONLY).at) {
		c->b.told_ipv6_only = true;
		touch(mag, c->station);
	}
	if (reply->type != DHCP4_ACK || !reply->yiaddr)
		return;
	c->b.told_ipv6_only = dhcp4_get(reply, DHCP4_OPT_IPV6_ONLY).at != NULL;
	c->uses_ipv4 = true;
	c->has_left_ipv4 = false;
	c->station->stale_from_s = 0;
	lease_note(mag, c, PDN_IPV4, dhcp4_get_u32(reply, DHCP4_OPT_LEASE_TIME));
}

static void serve(struct mag *mag, struct connection *c, const struct dhcp4_msg *request,
		  struct bytes mirror)
{
	const struct apn_ipv4_conf *conf = &c->apn->conf->ipv4;
	struct host_params params = connection_params(c);
	struct dhcp4_terms terms = { conf->lease_time_s, conf->rapid_commit, &params };
	struct dhcp4_link link = link_of(mag, c);
	struct dhcp4_msg reply;

	if (!dhcp4_serve(&link, &terms, request, &reply)) {
		if (request->type == DHCP4_REQUEST)
			drop(mag, CTR_drop_dhcp_unexpected, "it chose another server");
		return;
	}
	mag->counters[CTR_dhcp4_served]++;
	note_lease(mag, c, &reply);
	answer(mag, c->station, link.self, mirror, &reply);
}

static void relay(struct mag *mag, struct connection *c, struct dhcp4_msg *request,
		  struct bytes mirror)
{
	struct dhcp4_link link = link_of(mag, c);
	uint8_t ip[FRAME_MAX];

	/* End to end, a client that starts over may be offered any address. */
	if (is_end_to_end(c) && request->type == DHCP4_REQUEST &&
	    dhcp4_get(request, DHCP4_OPT_SERVER_ID).at)
		link.address = 0;
	switch (dhcp4_relay_request(&link, request)) {
	case DHCP4_RELAY:
		break;
	case DHCP4_WRONG_ADDRESS:
		if (request->type == DHCP4_REQUEST)
			refuse(mag, c->station, request, link.self,
			       "wrong address for this network");
		else
			drop(mag, CTR_drop_dhcp_wrong_address, NULL);
		return;
	default:
		drop(mag, CTR_drop_dhcp_unexpected, "too many hops");
		return;
	}
	if (request->type == DHCP4_DISCOVER)
		relay_note_request(mag, c, PDN_IPV4);
	mirror_keep(&c->mirror4, mirror);
	mag->counters[CTR_dhcp4_relayed]++;
	FOR_EACH(server, c->apn->conf->ipv4.servers) {
		struct udp_ends ends = { ipaddr_v4(link.self), ipaddr_v4(*server),
					 DHCP4_SERVER_PORT, DHCP4_SERVER_PORT };
		struct wr w = WR_OF(ip);

		dhcp4_put_packet(&w, &ends, request);
		send_tunnel(mag, c, &w);
	}
}

bool dhcp4_test_relay(struct mag *mag, struct connection *c)
{
	struct dhcp4_msg discover;

	if (!dhcp4_is_relayed(c) || (!connection_ipv4(c) && !is_end_to_end(c)))
		return false;
	c->b.xid4 = params_xid(c);
	dhcp4_make_request(DHCP4_DISCOVER, c->b.xid4, c->station->mac, &discover);
	relay(mag, c, &discover, (struct bytes){ 0 });
	return true;
}

/* With deferred IPv4, the PBU comes first, except for a first-message REQUEST (NOTE 1). */
static bool learns_address(const struct mag *mag, const struct connection *c,
			   const struct dhcp4_msg *request)
{
	return is_end_to_end(c) || (request->type == DHCP4_REQUEST && !request->ciaddr &&
				    dhcp4_is_relayed(c) && link_of(mag, c).self);
}

static void handle(struct mag *mag, struct connection *c, struct dhcp4_msg *request,
		   const struct dhcp_ask *ask)
{
	bool gives_back = request->type == DHCP4_RELEASE || request->type == DHCP4_DECLINE;
	ip4_t address = connection_ipv4(c);

	if (!address && (!ask->may_start || request->type == DHCP4_INFORM ||
			 mag->now.ms < c->ipv4_barred_until_ms)) {
		drop(mag, CTR_drop_no_connection, "its connection has no IPv4 address");
		return;
	}
	/* End to end, the server would give it another address, in place of the first client's. */
	if (ask->is_second_client &&
	    (gives_back || (is_end_to_end(c) && request->type != DHCP4_INFORM))) {
		drop(mag, CTR_drop_dhcp_second_client, NULL);
		return;
	}
	if ((gives_back || request->type == DHCP4_INFORM) &&
	    dhcp4_claimed_address(request) != address) {
		drop(mag, CTR_drop_dhcp_wrong_address, NULL);
		return;
	}
	if (!address && !learns_address(mag, c, request)) {
		hold_for(mag, c, PDN_IPV4, ask->input);
		connection_add_family(mag, c, PDN_IPV4);
		return;
	}
	c->b.xid4 = request->xid;
	c->broadcast4 = request->flags & DHCP4_FLAG_BROADCAST;
	if (dhcp4_is_relayed(c))
		relay(mag, c, request, ask->option);
	else
		serve(mag, c, request, ask->option);
	if (request->type == DHCP4_RELEASE)
		lease_end_ipv4(mag, c, BECAUSE(released));
	else if (request->type == DHCP4_DECLINE)
		connection_drop_family(mag, c, PDN_IPV4, BECAUSE(declined), true);
}

void dhcp4_from_station(struct mag *mag, struct station *station, const struct input *in)
{
	const struct service_codes *codes = &mag->conf->service_option.codes;
	struct dhcp_ask ask = { in, PDN_IPV4 };
	struct dhcp4_msg msg;
	const char *wrong = dhcp4_parse(in->packet.payload, &msg);
	struct connection *c;
	struct bytes option;

	if (wrong || !mac_equal(msg.chaddr, station->mac)) {
		drop(mag, CTR_drop_bad_dhcp4, wrong ? wrong : "chaddr is not the frame's source");
		return;
	}
	if (!dhcp4_is_from_client(&msg) || msg.giaddr) {
		drop(mag, CTR_drop_station_router,
		     "a station may not act as a DHCP server or relay");
		return;
	}
	if (dhcp4_get(&msg, DHCP4_OPT_RELAY_AGENT).at && !trusts_option_82(station)) {
		drop(mag, CTR_drop_station_router,
		     "it has option 82; if the access point adds that, set trust_option_82");
		return;
	}
	option = dhcp4_get(&msg, (uint8_t)codes->dhcpv4);
	if (mag->conf->service_option.enabled && service_parse_v4(codes, option, &ask.service))
		ask.option = option;
	ask.client_id = dhcp4_client_id(&msg);
	ask.from_scratch = msg.type == DHCP4_DISCOVER;
	ask.may_start = msg.type != DHCP4_RELEASE && msg.type != DHCP4_DECLINE;
	c = choose_for_dhcp(mag, station, &ask);
	if (c && ready_for_dhcp(mag, c, PDN_IPV4, in))
		handle(mag, c, &msg, &ask);
	else if (msg.type == DHCP4_REQUEST && ask.refused)
		refuse(mag, station, &msg, 0, "service refused");
}

/* The ACK waits until the PDN-GW has accepted its address, and becomes a NAK if it does not. */
static bool register_address(struct mag *mag, struct connection *c, const struct dhcp4_msg *ack,
			     const struct input *in)
{
	ip4_t self = link_of(mag, c).self;
	ip4_t router = dhcp4_get_ip4(ack, DHCP4_OPT_ROUTER);

	if (connection_ipv4(c) == ack->yiaddr)
		return true;
	if ((c->adding | c->releasing) & PDN_IPV4) {
		hold(mag, c->station, in);
	} else if (in->was_held || mag->now.ms < c->ipv4_barred_until_ms) {
		refuse(mag, c->station, ack, self, "address refused by the network");
	} else if (c->b.ipv4) {
		refuse(mag, c->station, ack, self, "address changed");
		connection_drop_family(mag, c, PDN_IPV4, BECAUSE(lease_changed), true);
	} else {
		c->b.ipv4 = ack->yiaddr;
		c->b.ipv4_len = dhcp4_prefix_len(ack);
		c->b.router4 = router ? router : self;
		hold(mag, c->station, in);
		connection_add_family(mag, c, PDN_IPV4);
	}
	return false;
}

static void relay_reply(struct mag *mag, struct connection *c, struct dhcp4_msg *reply,
			const struct input *in)
{
	struct dhcp4_link link = link_of(mag, c);
	enum dhcp4_verdict verdict;

	if (is_end_to_end(c))
		link.address = 0;
	verdict = dhcp4_relay_reply(&link, reply);
	if (verdict == DHCP4_WRONG_ADDRESS) {
		log_warning("DHCP server %s gave %s an address that is not the PBA's",
			    ipaddr_text(&in->packet.src).s, log_identity(c->station->nai).s);
		if (c->unanswered4) /* else another server has given the right one */
			relay_note_wrong_address(mag, c);
	}
	if (verdict != DHCP4_RELAY) {
		drop(mag,
		     verdict == DHCP4_WRONG_ADDRESS ? CTR_drop_dhcp_wrong_address
						    : CTR_drop_dhcp_unexpected,
		     NULL);
		return;
	}
	relay_note_answer(mag, c, PDN_IPV4);
	if (reply->type == DHCP4_ACK && reply->yiaddr && !register_address(mag, c, reply, in))
		return;
	if (reply->type != DHCP4_NAK) /* some servers clear it */
		reply->flags = c->broadcast4 ? DHCP4_FLAG_BROADCAST : 0;
	mag->counters[CTR_dhcp4_relayed]++;
	note_lease(mag, c, reply);
	answer(mag, c->station, link.self, mirror_bytes(c->mirror4), reply);
	if (reply->type == DHCP4_NAK && is_end_to_end(c) && connection_ipv4(c))
		connection_drop_family(mag, c, PDN_IPV4, BECAUSE(lease_refused), true);
}

/* Without a key, the tunnel does not say whose a message to the relay address is. */
static struct connection *find_by_transaction(struct mag *mag, const struct dhcp4_msg *reply,
					      const struct input *in)
{
	struct station *station = mag_find_station(mag, reply->chaddr);

	if (!station)
		return NULL;
	CONNECTIONS_FOREACH(c, station)
		if (c->gateway && c->gateway->peer == in->peer && c->b.encap != DP_GRE &&
		    c->b.xid4 == reply->xid)
			return c;
	return NULL;
}

void dhcp4_from_tunnel(struct mag *mag, const struct input *in)
{
	struct dhcp4_msg reply;
	const char *wrong = dhcp4_parse(in->packet.payload, &reply);
	struct connection *c = in->rx_key ? mag_find_connection(mag, in->rx_key)
					  : find_by_transaction(mag, &reply, in);
	bool ours = c && c->state == STATE_BOUND && mac_equal(reply.chaddr, c->station->mac);
	struct host_params params = { 0 };

	if (wrong) {
		drop(mag, CTR_drop_bad_dhcp4, wrong);
	} else if (ours && c->fetching & PDN_IPV4 && reply.xid == params_xid(c) &&
		   reply.type == DHCP4_ACK) {
		dhcp4_read_params(&reply, &params);
		params_fetched(mag, c, PDN_IPV4, &params);
	} else if (ours && dhcp4_is_relayed(c) && reply.xid == c->b.xid4) {
		relay_reply(mag, c, &reply, in);
	} else {
		drop(mag, CTR_drop_dhcp_unexpected, "it answers nothing that was relayed");
	}
}

void dhcp4_force_renew(struct mag *mag, const struct connection *c, ip4_t address, ip4_t router)
{
	struct dhcp4_msg msg;

	dhcp4_init(&msg, DHCP4_BOOTREPLY, DHCP4_FORCERENEW);
	msg.xid = c->b.xid4;
	msg.ciaddr = address;
	msg.chaddr = c->station->mac;
	dhcp4_set_ip4(&msg, DHCP4_OPT_SERVER_ID, router);
	answer(mag, c->station, router, (struct bytes){ 0 }, &msg);
}
