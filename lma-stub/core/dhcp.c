/* DHCP from the tunnels: answered here (TS 23.402 4.7.1), or relayed to the PDN's servers. */
#include <assert.h>

#include "dhcp/v4/server.h"
#include "dhcp/v6/relay.h"
#include "dhcp/v6/server.h"
#include "lma-stub/core/state.h"

/* Only our DHCPv6 server's DUID is made from this. */
static const struct mac server_mac = { .octet = { 0x02, 'l', 'm', 'a', 0, 1 } };

struct host_params binding_params(const struct binding *b)
{
	struct host_params params = external_result(b)->params;

	params_fill(&params, &b->pdn->conf->params);
	return params;
}

static bool is_listed(struct addresses list, const struct ipaddr *address)
{
	FOR_EACH(item, list)
		if (ipaddr_equal(item, address))
			return true;
	return false;
}

static void send_answer(struct lma *lma, const struct binding *b, const struct wr *ip)
{
	lma->counters[LMA_dhcp_served]++;
	if (!ip->bad)
		lma->io.send_tunnel(lma->io.context, b->rx_key, wr_written(ip));
}

static void on_lease_over(void *lma, struct timer *timer)
{
	revoke_binding(lma, CONTAINER_OF(timer, struct binding, lease_timer), BRI_ADMINISTRATIVE,
		       true);
}

/*
 * Returns whether the request is to be served. If the PBA gave no address, one is allocated here,
 * and the MAG registers it afterwards.
 */
static bool prepare_address(struct lma *lma, struct binding *b, const struct dhcp4_msg *request)
{
	const struct pdn_conf *conf = b->pdn->conf;
	bool has_own_pool = conf->pdn_type & PDN_IPV4 && conf->ipv4.family.allocation == FROM_POOL;
	/* A GTP session keeps the families that it began with. */
	bool may_add_address = b->protocol == PROTOCOL_PMIP;
	bool is_discover = request->type == DHCP4_DISCOVER;
	ip4_t claimed = dhcp4_claimed_address(request);

	if (b->ipv4)
		return true;
	if (!is_discover && request->type != DHCP4_REQUEST)
		return false;
	/* A REQUEST that cannot have its address is still served, with a NAK. */
	if (!has_own_pool || !may_add_address)
		return !is_discover;
	if (!address_take4(b, is_discover ? 0 : claimed).status)
		binding_set_flow(lma, b);
	return b->ipv4 || claimed;
}

/* An answer goes to the relay agent if there is one, and else to the client (RFC 2131 4.1). */
static void send_reply4(struct lma *lma, const struct binding *b, ip4_t server,
			const struct dhcp4_msg *reply)
{
	struct udp_ends ends = { .src = ipaddr_v4(server), .src_port = DHCP4_SERVER_PORT };
	uint8_t buffer[FRAME_MAX];
	struct wr ip = WR_OF(buffer);

	if (reply->giaddr) {
		ends.dst = ipaddr_v4(reply->giaddr);
		ends.dst_port = DHCP4_SERVER_PORT;
	} else {
		ends.dst = ipaddr_v4(dhcp4_reply_destination(reply));
		ends.dst_port = DHCP4_CLIENT_PORT;
	}
	dhcp4_put_packet(&ip, &ends, reply);
	send_answer(lma, b, &ip);
}

static void serve4(struct lma *lma, struct binding *b, const struct packet *packet,
		   const struct dhcp4_msg *request)
{
	const struct pdn_ipv4_conf *conf = &b->pdn->conf->ipv4;
	struct host_params params = binding_params(b);
	struct dhcp4_terms terms = {
		.lease_s = conf->lease_time_s,
		.rapid_commit = conf->rapid_commit,
		.params = &params,
	};
	/* The server answers as whatever address it was asked at. */
	struct dhcp4_link link = {
		.address = b->ipv4,
		.prefix_len = conf->family.pool.len,
		.router = conf->router,
		.self = packet->dst.v4 == IP4_BROADCAST ? conf->router : packet->dst.v4,
	};
	struct dhcp4_msg reply;

	if (request->type == DHCP4_RELEASE || request->type == DHCP4_DECLINE) {
		ip4_t named_server = dhcp4_get_ip4(request, DHCP4_OPT_SERVER_ID);
		bool is_for_us = !named_server || named_server == link.self;

		if (is_for_us && dhcp4_claimed_address(request) == b->ipv4)
			revoke_binding(lma, b, BRI_USER_ENDED, true);
		return;
	}
	if (!dhcp4_serve(&link, &terms, request, &reply))
		return;
	if (!b->ipv4 && reply.type != DHCP4_NAK)
		return;
	/* The ACK to an INFORM has no address, and starts no lease. */
	if (reply.type == DHCP4_ACK && reply.yiaddr) {
		b->delivered = true;
		timer_set(&lma->timers, &b->lease_timer, lma->now.ms + conf->lease_time_s * 1000ULL,
			  on_lease_over);
	}
	send_reply4(lma, b, link.self, &reply);
}

/*
 * Until the station has had its address, TS 23.402 4.7.1 has a unicast DISCOVER or REQUEST without
 * a GIADDR discarded. An unknown GIADDR is never accepted.
 */
static bool giaddr_is_right(const struct binding *b, const struct packet *packet,
			    const struct dhcp4_msg *request)
{
	const struct pdn_ipv4_conf *conf = &b->pdn->conf->ipv4;
	struct ipaddr giaddr = ipaddr_v4(request->giaddr);
	bool asks_for_address = request->type == DHCP4_DISCOVER || request->type == DHCP4_REQUEST;

	if (request->giaddr)
		return request->giaddr == conf->router || is_listed(conf->relay_addresses, &giaddr);
	return b->delivered || packet->dst.v4 == IP4_BROADCAST || !asks_for_address;
}

static void serve6(struct lma *lma, const struct binding *b, const struct packet *packet,
		   const struct dhcp6_msg *outer)
{
	struct udp_ends ends = {
		.src = packet->dst,
		.dst = packet->src,
		.src_port = DHCP6_SERVER_PORT,
		.dst_port = packet->src_port,
	};
	struct host_params params = binding_params(b);
	struct dhcp6_link link = {
		.self = dhcp6_duid_of(server_mac),
		.prefix = b->hnp,
		.params = &params,
	};
	uint8_t reply_buffer[FRAME_MAX];
	uint8_t wrapped_buffer[FRAME_MAX];
	uint8_t ip_buffer[FRAME_MAX];
	struct wr reply = WR_OF(reply_buffer);
	struct wr wrapped = WR_OF(wrapped_buffer);
	struct wr ip = WR_OF(ip_buffer);
	bool is_relayed = outer->type == DHCP6_RELAY_FORWARD;
	struct dhcp6_msg request = *outer;
	struct dhcp6_hop hop;

	if (is_relayed && dhcp6_unwrap(outer, &hop, &request))
		return;
	if (!dhcp6_serve(&reply, &link, &request))
		return;
	if (IN6_IS_ADDR_MULTICAST(&packet->dst.v6))
		ends.src = ipaddr_v6(&lma->conf->link_local);
	if (is_relayed) {
		dhcp6_wrap(&wrapped, DHCP6_RELAY_REPLY, &hop, wr_written(&reply));
		put_udp(&ip, &ends, wr_written(&wrapped));
	} else {
		put_udp(&ip, &ends, wr_written(&reply));
	}
	send_answer(lma, b, &ip);
}

struct message {
	struct packet packet;
	enum dhcp_version version; /* Says which of the next two is filled. */
	struct dhcp4_msg v4;
	struct dhcp6_msg v6;
	uint64_t transaction; /* The same in a request and its answer. */
};

/* Two clients may choose the same transaction ID, so a hash of the client goes above it. */
static uint64_t transaction_of(const struct lma *lma, struct bytes client, uint32_t xid)
{
	return (uint64_t)table_hash(&lma->by_transaction, client) << 31 ^ xid;
}

static bool parse4(const struct lma *lma, struct message *msg)
{
	msg->version = DHCP_V4;
	if (dhcp4_parse(msg->packet.payload, &msg->v4))
		return false;
	msg->transaction =
		transaction_of(lma, bytes_of(&msg->v4.chaddr, sizeof(struct mac)), msg->v4.xid);
	return true;
}

static bool parse6(const struct lma *lma, struct message *msg)
{
	struct dhcp6_msg inner = { 0 };
	struct dhcp6_hop hop = { 0 };

	msg->version = DHCP_V6;
	if (dhcp6_parse(msg->packet.payload, &msg->v6))
		return false;
	if (dhcp6_is_wrapped(&msg->v6) && dhcp6_unwrap(&msg->v6, &hop, &inner))
		return false;
	msg->transaction = transaction_of(lma, hop.interface_id, inner.xid);
	return true;
}

static bool parse(const struct lma *lma, struct bytes ip, struct message *msg)
{
	if (packet_parse_ip(ip, &msg->packet))
		return false;
	if (msg->packet.ethertype == ETHERTYPE_IPV6)
		return parse6(lma, msg);
	return parse4(lma, msg);
}

/* Without a GRE key, a relayed message has only its chaddr and address to tell whose it is. */
static struct binding *find_keyless(const struct lma *lma, uint16_t peer,
				    const struct dhcp4_msg *msg)
{
	uint32_t cursor = 0;

	for (struct binding *b = slab_next(&lma->bindings, &cursor); b;
	     b = slab_next(&lma->bindings, &cursor)) {
		bool has_key = b->encap == DP_GRE || b->encap == DP_GTP;

		if (b->state != BINDING_LIVE || b->peer->id != peer || has_key)
			continue;
		if (mac_equal(b->mac, msg->chaddr) &&
		    (!b->ipv4 || b->ipv4 == dhcp4_claimed_address(msg)))
			return b;
	}
	return NULL;
}

void lma_receive_tunnel(struct lma *lma, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	struct binding *b = NULL;
	struct message msg;
	bool is_v4;

	if (!parse(lma, ip, &msg)) {
		lma->counters[LMA_drop_bad_dhcp]++;
		return;
	}
	is_v4 = msg.version == DHCP_V4;
	if (rx_key)
		b = binding_by_key(lma, rx_key);
	else if (is_v4)
		b = find_keyless(lma, peer, &msg.v4);
	if (b && fault_match(lma, FAULT_DHCP, binding_subject(b)))
		return;

	if (!b || (is_v4 && !dhcp4_is_from_client(&msg.v4))) {
		lma->counters[LMA_drop_dhcp_no_binding]++;
	} else if (is_v4 && !giaddr_is_right(b, &msg.packet, &msg.v4)) {
		lma->counters[LMA_drop_dhcp_giaddr]++;
	} else if (is_listed(pdn_family_conf(b->pdn, msg.version)->servers, &msg.packet.dst)) {
		binding_set_transaction(lma, b, msg.version, msg.transaction);
		lma->counters[LMA_dhcp_passed]++;
		lma->io.send_network(lma->io.context, b->pdn->port, ip);
	} else if (!is_v4) {
		serve6(lma, b, &msg.packet, &msg.v6);
	} else if (prepare_address(lma, b, &msg.v4)) {
		serve4(lma, b, &msg.packet, &msg.v4);
	}
}

static const struct pdn *pdn_at_port(const struct lma *lma, uint16_t port)
{
	const struct pdn *pdn = lma->pdns;

	while (pdn->port != port) {
		pdn++;
		assert(pdn < lma->pdns + lma->conf->apns.count);
	}
	return pdn;
}

/* A server in the PDN answers either our own client or a station. */
void lma_receive_network(struct lma *lma, uint16_t port, struct bytes ip)
{
	const struct pdn *pdn = pdn_at_port(lma, port);
	struct message msg;
	struct binding *b;

	if (!parse(lma, ip, &msg)) {
		lma->counters[LMA_drop_bad_dhcp]++;
		return;
	}
	if (ipaddr_equal(&msg.packet.dst, &pdn_family_conf(pdn, msg.version)->client_address)) {
		if (msg.version == DHCP_V4)
			pdn_dhcp_receive4(lma, pdn, &msg.v4);
		else
			pdn_dhcp_receive6(lma, pdn, &msg.v6);
		return;
	}
	b = binding_by_transaction(lma, msg.version, msg.transaction);
	if (b && b->pdn == pdn && b->state == BINDING_LIVE) {
		lma->counters[LMA_dhcp_passed]++;
		lma->io.send_tunnel(lma->io.context, b->rx_key, ip);
	} else {
		lma->counters[LMA_drop_dhcp_no_binding]++;
	}
}
