/* DHCP from the tunnels: answered here (TS 23.402 4.7.1), or relayed to the PDN's servers. */
#include "dhcp/v4/server.h"
#include "dhcp/v6/relay.h"
#include "dhcp/v6/server.h"
#include "lma-stub/core/state.h"

static const struct mac server_mac = { { 0x02, 'l', 'm', 'a', 0, 1 } };

struct host_params binding_params(const struct binding *b)
{
	struct host_params params = external_result(b)->params;

	params_fill(&params, &b->pdn->conf->params);
	return params;
}

static bool lists(struct addresses list, const struct ipaddr *address)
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

/* Without an address from the PBA, it is allocated here and registered afterwards (NOTE 1). */
static bool find_address(struct lma *lma, struct binding *b, const struct dhcp4_msg *request)
{
	bool discover = request->type == DHCP4_DISCOVER;

	if (b->ipv4 || (!discover && request->type != DHCP4_REQUEST))
		return b->ipv4;
	if (!(b->pdn->conf->pdn_type & PDN_IPV4) ||
	    b->pdn->conf->ipv4.family.allocation != FROM_POOL)
		return !discover;
	if (!address_take4(b, discover ? 0 : dhcp4_claimed_address(request)).status)
		binding_set_flow(lma, b);
	return b->ipv4 || dhcp4_claimed_address(request); /* the latter gets a NAK */
}

static void serve4(struct lma *lma, struct binding *b, const struct packet *p,
		   const struct dhcp4_msg *request)
{
	const struct pdn_ipv4_conf *conf = &b->pdn->conf->ipv4;
	struct host_params params = binding_params(b);
	struct dhcp4_terms terms = { conf->lease_time_s, conf->rapid_commit, &params };
	ip4_t chosen = dhcp4_get_ip4(request, DHCP4_OPT_SERVER_ID);
	struct dhcp4_link link = { b->ipv4, conf->family.pool.len, conf->router,
				   p->dst.v4 == IP4_BROADCAST ? conf->router : p->dst.v4 };
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);
	struct dhcp4_msg reply;

	if (request->type == DHCP4_RELEASE || request->type == DHCP4_DECLINE) {
		if (dhcp4_claimed_address(request) == b->ipv4 && (!chosen || chosen == link.self))
			revoke_binding(lma, b, BRI_USER_ENDED, true);
		return;
	}
	if (!dhcp4_serve(&link, &terms, request, &reply) || (!b->ipv4 && reply.type != DHCP4_NAK))
		return;
	if (reply.type == DHCP4_ACK && reply.yiaddr) {
		b->delivered = true;
		timer_set(&lma->timers, &b->lease_timer, lma->now.ms + conf->lease_time_s * 1000ULL,
			  on_lease_over);
	}
	dhcp4_put_packet(
		&w,
		&(struct udp_ends){
			ipaddr_v4(link.self),
			ipaddr_v4(reply.giaddr ? reply.giaddr : dhcp4_reply_destination(&reply)),
			DHCP4_SERVER_PORT, reply.giaddr ? DHCP4_SERVER_PORT : DHCP4_CLIENT_PORT },
		&reply);
	send_answer(lma, b, &w);
}

/* The clause discards a unicast DISCOVER or REQUEST without a GIADDR until the address is
 * delivered. */
static bool giaddr_is_right(const struct binding *b, const struct packet *p,
			    const struct dhcp4_msg *request)
{
	const struct pdn_ipv4_conf *conf = &b->pdn->conf->ipv4;
	struct ipaddr giaddr = ipaddr_v4(request->giaddr);

	if (request->giaddr)
		return request->giaddr == conf->router || lists(conf->relay_addresses, &giaddr);
	return b->delivered || p->dst.v4 == IP4_BROADCAST ||
	       (request->type != DHCP4_DISCOVER && request->type != DHCP4_REQUEST);
}

static void serve6(struct lma *lma, const struct binding *b, const struct packet *p,
		   const struct dhcp6_msg *outer)
{
	struct udp_ends ends = { p->dst, p->src, DHCP6_SERVER_PORT, p->src_port };
	struct host_params params = binding_params(b);
	struct dhcp6_link link = { .self = dhcp6_duid_of(server_mac),
				   .prefix = b->hnp,
				   .params = &params };
	uint8_t buffers[3][FRAME_MAX];
	struct wr reply = WR_OF(buffers[0]), wrapped = WR_OF(buffers[1]), ip = WR_OF(buffers[2]);
	bool relayed = outer->type == DHCP6_RELAY_FORWARD;
	struct dhcp6_msg request = *outer;
	struct dhcp6_hop hop;

	if ((relayed && dhcp6_unwrap(outer, &hop, &request)) ||
	    !dhcp6_serve(&reply, &link, &request))
		return;
	if (relayed)
		dhcp6_wrap(&wrapped, DHCP6_RELAY_REPLY, &hop, wr_written(&reply));
	if (IN6_IS_ADDR_MULTICAST(&p->dst.v6))
		ends.src = ipaddr_v6(&lma->conf->link_local);
	put_udp(&ip, &ends, wr_written(relayed ? &wrapped : &reply));
	send_answer(lma, b, &ip);
}

struct message {
	struct packet packet;
	bool v6;
	struct dhcp4_msg m4;
	struct dhcp6_msg m6;
	uint64_t transaction; /* the same in a request and its answer */
};

static bool parse(struct lma *lma, struct bytes ip, struct message *m)
{
	struct dhcp6_msg inner = { 0 };
	struct dhcp6_hop hop = { 0 };
	bool bad = packet_parse_ip(ip, &m->packet);

	m->v6 = m->packet.ethertype == ETHERTYPE_IPV6;
	bad = bad || (m->v6 ? dhcp6_parse(m->packet.payload, &m->m6)
			    : dhcp4_parse(m->packet.payload, &m->m4));
	if (!bad && m->v6 && dhcp6_is_wrapped(&m->m6))
		bad = dhcp6_unwrap(&m->m6, &hop, &inner);
	lma->counters[LMA_drop_bad_dhcp] += bad;
	if (bad)
		return false;
	m->transaction = (uint64_t)table_hash(&lma->by_transaction,
					      m->v6 ? hop.interface_id
						    : bytes_of(&m->m4.chaddr, sizeof(struct mac)))
				 << 31 ^
			 (m->v6 ? inner.xid : m->m4.xid);
	return true;
}

/* Without a key, a relayed message has only its chaddr or link address to tell whose it is. */
static struct binding *find_keyless(const struct lma *lma, uint16_t peer, const struct message *m)
{
	uint32_t cursor = 0;

	for (struct binding *b; !m->v6 && (b = slab_next(&lma->bindings, &cursor));)
		if (b->state == BINDING_LIVE && b->peer->id == peer && b->encap != DP_GRE &&
		    mac_equal(b->mac, m->m4.chaddr) &&
		    (!b->ipv4 || b->ipv4 == dhcp4_claimed_address(&m->m4)))
			return b;
	return NULL;
}

void lma_receive_tunnel(struct lma *lma, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	struct message m;
	struct binding *b;

	if (!parse(lma, ip, &m))
		return;
	b = rx_key ? binding_by_key(lma, rx_key) : find_keyless(lma, peer, &m);
	if (b && fault_for(lma, FAULT_DHCP, bytes_str(b->nai), b->pdn))
		return;
	if (!b || (!m.v6 && !dhcp4_is_from_client(&m.m4))) {
		lma->counters[LMA_drop_dhcp_no_binding]++;
	} else if (!m.v6 && !giaddr_is_right(b, &m.packet, &m.m4)) {
		lma->counters[LMA_drop_dhcp_giaddr]++;
	} else if (lists(m.v6 ? b->pdn->conf->ipv6.servers : b->pdn->conf->ipv4.family.servers,
			 &m.packet.dst)) {
		binding_note_transaction(lma, b, m.v6, m.transaction);
		lma->counters[LMA_dhcp_passed]++;
		lma->io.send_network(lma->io.context, b->pdn->port, ip);
	} else if (m.v6) {
		serve6(lma, b, &m.packet, &m.m6);
	} else if (find_address(lma, b, &m.m4)) {
		serve4(lma, b, &m.packet, &m.m4);
	}
}

void lma_receive_network(struct lma *lma, uint16_t port, struct bytes ip)
{
	const struct pdn *pdn = lma->pdns;
	struct message m;
	struct binding *b;

	while (pdn->port != port)
		pdn++;
	if (!parse(lma, ip, &m))
		return;
	b = binding_by_transaction(lma, m.v6, m.transaction);
	if (ipaddr_equal(&m.packet.dst, m.v6 ? &pdn->conf->ipv6.client_address
					     : &pdn->conf->ipv4.family.client_address)) {
		external_receive(lma, pdn, m.v6 ? NULL : &m.m4, &m.m6);
	} else if (b && b->pdn == pdn && b->state == BINDING_LIVE) {
		lma->counters[LMA_dhcp_passed]++;
		lma->io.send_tunnel(lma->io.context, b->rx_key, ip);
	} else {
		lma->counters[LMA_drop_dhcp_no_binding]++;
	}
}
