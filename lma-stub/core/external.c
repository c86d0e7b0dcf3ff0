/*
 * External PDN address allocation (TS 23.060 9.2.1, TS 29.061 11.2.1.2): the PBU waits while the
 * PDN's RADIUS server is asked, and then its DHCP servers. Leases are renewed for the station.
 */
#include <stdlib.h>

#include "dhcp/v4/client.h"
#include "dhcp/v6/client.h"
#include "dhcp/v6/relay.h"
#include "lma-stub/core/state.h"

#define RETRY_MS 1000
#define TRIES_MAX 4
#define ALLOCATION_MAX_MS 60000

enum lease_state { LEASE_NONE, LEASE_SELECTING, LEASE_REQUESTING, LEASE_HELD, LEASE_RENEWING };

struct lease {
	struct timer timer;
	struct binding *binding;
	bool v6;
	enum lease_state state;
	unsigned tries;
	uint64_t began_ms, end_ms; /* of the exchange; of the lease */
	struct ipaddr address;
	uint8_t server[DHCP6_DUID_MAX]; /* its identifier */
	size_t server_len;
};

struct external {
	struct external_result result;
	struct lease leases[2];
	enum pdn_type wanted; /* and not yet asked for */
	bool asking_radius, authorised;
	struct request request; /* the latest PBU, while it waits */
	uint8_t wire[MH_MAX];
};

const struct external_result *external_result(const struct binding *b)
{
	static const struct external_result none;

	return b->external ? &b->external->result : &none;
}

static const struct family_conf *conf_of(const struct lease *lease)
{
	return lease->v6 ? &lease->binding->pdn->conf->ipv6
			 : &lease->binding->pdn->conf->ipv4.family;
}

/* The servers know the subscriber by a MAC made from its name, whichever device it uses. */
static struct mac client_mac(const struct binding *b)
{
	struct mac mac = { { 0x02, (uint8_t)strlen(b->nai) } };

	store_be32(mac.octet + 2, table_hash(&(struct table){ 0 }, bytes_str(b->nai)));
	return mac;
}

static void put_request4(struct wr *w, const struct lease *lease, bool release)
{
	bool in_hand = lease->state >= LEASE_HELD;
	struct dhcp4_msg m;

	dhcp4_make_request(release			     ? DHCP4_RELEASE
			   : lease->state == LEASE_SELECTING ? DHCP4_DISCOVER
							     : DHCP4_REQUEST,
			   lease->binding->rx_key, client_mac(lease->binding), &m);
	m.hops = 1;
	m.giaddr = conf_of(lease)->client_address.v4;
	if (in_hand)
		m.ciaddr = lease->address.v4;
	else if (lease->address.v4)
		dhcp4_set_ip4(&m, DHCP4_OPT_REQUESTED_ADDRESS, lease->address.v4);
	if (release || lease->state == LEASE_REQUESTING)
		dhcp4_set(&m, DHCP4_OPT_SERVER_ID, bytes_of(lease->server, lease->server_len));
	dhcp4_build(w, &m);
}

static void put_request6(struct wr *w, const struct lease *lease, bool release, uint64_t now_ms)
{
	static const uint8_t types[] = { [LEASE_SELECTING] = DHCP6_SOLICIT,
					 [LEASE_REQUESTING] = DHCP6_REQUEST,
					 [LEASE_RENEWING] = DHCP6_RENEW };
	struct dhcp6_hop hop = { conf_of(lease)->client_address.v6,
				 { .s6_addr = { 0xfe, 0x80, [15] = 1 } } };
	struct dhcp6_query query = { release ? DHCP6_RELEASE : types[lease->state],
				     lease->binding->rx_key,
				     dhcp6_duid_of(client_mac(lease->binding)),
				     .prefix = lease->address.v6,
				     release ? 0 : now_ms - lease->began_ms };
	uint8_t buffer[512];
	struct wr inner = WR_OF(buffer);

	if (lease->state != LEASE_SELECTING)
		query.server = bytes_of(lease->server, lease->server_len);
	dhcp6_put_query(&inner, &query);
	dhcp6_wrap(w, DHCP6_RELAY_FORWARD, &hop, wr_written(&inner));
}

/* As a client behind a relay, both being us, so that the servers need not be on our link. */
static void send_request(struct lma *lma, const struct lease *lease, bool release)
{
	uint16_t port = lease->v6 ? DHCP6_SERVER_PORT : DHCP4_SERVER_PORT;
	uint8_t buffer[FRAME_MAX], ip[FRAME_MAX];
	struct wr message = WR_OF(buffer);

	if (lease->v6)
		put_request6(&message, lease, release, lma->now.ms);
	else
		put_request4(&message, lease, release);
	FOR_EACH(server, conf_of(lease)->servers) {
		struct wr w = WR_OF(ip);

		put_udp(&w,
			&(struct udp_ends){ conf_of(lease)->client_address, *server, port, port },
			wr_written(&message));
		lma->io.send_network(lma->io.context, lease->binding->pdn->port, wr_written(&w));
	}
}

static void on_lease_timer(void *context, struct timer *timer);

static void enter(struct lma *lma, struct lease *lease, enum lease_state state)
{
	lease->tries = lease->state == state ? lease->tries + 1 : 1;
	lease->began_ms = lease->state == state ? lease->began_ms : lma->now.ms;
	lease->state = state;
	send_request(lma, lease, false);
	timer_set(&lma->timers, &lease->timer,
		  state == LEASE_RENEWING
			  ? lma->now.ms + MAX((lease->end_ms - lma->now.ms) / 2, RETRY_MS / 2)
			  : lma->now.ms + RETRY_MS,
		  on_lease_timer);
}

/* Starts what can be started. False once nothing is left to wait for. */
static bool advance(struct lma *lma, struct binding *b)
{
	struct external *e = b->external;
	bool waiting = e->asking_radius;

	for (size_t v6 = 0; v6 < 2 && !e->asking_radius; v6++) {
		struct lease *lease = &e->leases[v6];

		if (e->wanted & (v6 ? PDN_IPV6 : PDN_IPV4) && !e->result.refusal.status &&
		    lease->state == LEASE_NONE && conf_of(lease)->allocation == FROM_DHCP) {
			lease->address = v6 ? ipaddr_v6(&e->request.msg.hnp)
					    : ipaddr_v4(e->request.msg.ipv4);
			lease->address.v6 = ip6_masked(&lease->address.v6, 64);
			enter(lma, lease, LEASE_SELECTING);
		}
		e->wanted &= v6 ? ~PDN_IPV6 : ~PDN_IPV4;
		waiting |= lease->state == LEASE_SELECTING || lease->state == LEASE_REQUESTING;
	}
	return waiting;
}

/* The binding may be gone afterwards, so the PBU is taken out of it first. */
static void resume(struct lma *lma, struct binding *b)
{
	struct request request = b->external->request;
	uint8_t wire[MH_MAX];

	if (advance(lma, b) || !request.wire.len)
		return;
	b->external->request.wire.len = 0;
	request.wire.at = memcpy(wire, b->external->wire, request.wire.len);
	request.resumed = true;
	if (!mh_parse(request.wire, &request.msg))
		register_handle(lma, &request);
}

static void lose(struct lma *lma, struct lease *lease)
{
	bool was_held = lease->state >= LEASE_HELD;

	timer_stop(&lma->timers, &lease->timer);
	lease->state = LEASE_NONE;
	if (was_held)
		revoke_binding(lma, lease->binding, BRI_ADMINISTRATIVE, !lease->v6);
	else
		resume(lma, lease->binding);
}

static void on_lease_timer(void *context, struct timer *timer)
{
	struct lease *lease = CONTAINER_OF(timer, struct lease, timer);
	struct lma *lma = context;

	if (lease->state >= LEASE_HELD ? lma->now.ms >= lease->end_ms : lease->tries >= TRIES_MAX)
		lose(lma, lease);
	else
		enter(lma, lease, lease->state == LEASE_HELD ? LEASE_RENEWING : lease->state);
}

/* An offer, a lease, or with no address a refusal. */
static void take_answer(struct lma *lma, struct lease *lease, bool offer, struct ipaddr address,
			uint32_t seconds, struct bytes server)
{
	struct external_result *result = &lease->binding->external->result;

	if (lease->state == LEASE_NONE || lease->state == LEASE_HELD ||
	    offer != (lease->state == LEASE_SELECTING) || server.len > sizeof(lease->server))
		return;
	if (!address.family || !seconds || !server.at ||
	    (lease->state == LEASE_RENEWING && !ipaddr_equal(&address, &lease->address))) {
		if (!offer)
			lose(lma, lease);
		return;
	}
	lease->address = address;
	lease->server_len = server.len;
	memcpy(lease->server, server.at, server.len);
	if (offer) {
		enter(lma, lease, LEASE_REQUESTING);
		return;
	}
	lease->state = LEASE_HELD;
	lease->end_ms = lma->now.ms + seconds * 1000ULL;
	timer_set(&lma->timers, &lease->timer, lma->now.ms + seconds * 500ULL, on_lease_timer);
	if (lease->v6)
		result->prefix = address.v6;
	else
		result->ipv4 = address.v4;
	resume(lma, lease->binding);
}

void external_receive(struct lma *lma, const struct pdn *pdn, const struct dhcp4_msg *m4,
		      const struct dhcp6_msg *m6)
{
	struct dhcp6_lease prefix = { 0 };
	struct dhcp6_msg reply = { 0 };
	struct dhcp6_hop hop;
	struct binding *b;

	if (!m4 && dhcp6_unwrap(m6, &hop, &reply))
		return;
	b = slab_at(&lma->bindings, dp_key_slot(m4 ? m4->xid : reply.xid));
	if (!b || !b->external || b->pdn != pdn ||
	    !(m4 ? mac_equal(m4->chaddr, client_mac(b))
		 : dhcp6_is_for(&reply, dhcp6_duid_of(client_mac(b))))) {
		lma->counters[LMA_drop_dhcp_no_binding]++;
	} else if (m4) {
		dhcp4_read_params(m4, &b->external->result.params);
		take_answer(lma, &b->external->leases[0], m4->type == DHCP4_OFFER,
			    m4->type == DHCP4_NAK ? (struct ipaddr){ 0 } : ipaddr_v4(m4->yiaddr),
			    dhcp4_get_u32(m4, DHCP4_OPT_LEASE_TIME),
			    dhcp4_get(m4, DHCP4_OPT_SERVER_ID));
	} else {
		dhcp6_read_params(&reply, &b->external->result.params);
		dhcp6_get_lease(&reply, DHCP6_OPT_IA_PD, &prefix);
		take_answer(lma, &b->external->leases[1], reply.type == DHCP6_ADVERTISE,
			    ipaddr_v6(&prefix.address), prefix.len <= 64 ? prefix.valid_s : 0,
			    dhcp6_get(reply.options, DHCP6_OPT_SERVER_ID));
	}
}

static bool ask_radius(struct lma *lma, const struct binding *b, const struct pco_request *pco)
{
	uint8_t buffer[RADIUS_MAX], value[128] = { 0 };
	struct wr secret = WR_OF(value);
	struct wr w = WR_OF(buffer);

	radius_put(&w, ATTR_USER_NAME, pco->username);
	radius_put(&w, ATTR_NAS_IDENTIFIER, bytes_str("lma-stub"));
	radius_put(&w, ATTR_CALLED_STATION_ID, bytes_str(b->pdn->conf->name));
	radius_put(&w, ATTR_MOBILE_NODE_ID, bytes_str(b->nai));
	if (pco->auth == PPP_AUTH_PAP) {
		wr_bytes(&secret, pco->password);
		radius_put(&w, ATTR_USER_PASSWORD,
			   bytes_of(value, roundup(MAX(secret.len, 1), 16)));
	} else {
		wr_u8(&secret, pco->auth_id);
		wr_bytes(&secret, pco->response);
		radius_put(&w, ATTR_CHAP_PASSWORD, wr_written(&secret));
		radius_put(&w, ATTR_CHAP_CHALLENGE, pco->challenge);
	}
	return pco->auth != PPP_AUTH_NONE && !w.bad && !secret.bad &&
	       lma->io.ask_radius(lma->io.context, b->pdn->conf, wr_written(&w), b->rx_key);
}

void lma_receive_radius(struct lma *lma, uint32_t ticket, const struct radius_msg *reply)
{
	struct binding *b = binding_by_key(lma, ticket);
	struct external *e = b ? b->external : NULL;

	if (!e || !e->asking_radius)
		return;
	e->asking_radius = false;
	e->authorised = reply && reply->code == RADIUS_ACCESS_ACCEPT;
	if (!reply || !e->authorised) {
		e->result.refusal = (struct refusal){ reply ? PBA_PROHIBITED : PBA_NO_RESOURCES,
						      reply ? CAUSE_USER_AUTH : 0 };
	} else {
		if (b->pdn->conf->ipv4.family.allocation == FROM_RADIUS)
			e->result.ipv4 = htonl(radius_get_u32(reply, ATTR_FRAMED_IP_ADDRESS));
		if (b->pdn->conf->ipv6.allocation == FROM_RADIUS)
			radius_get_prefix(reply, ATTR_FRAMED_IPV6_PREFIX, &e->result.prefix);
	}
	resume(lma, b);
}

bool external_prepare(struct lma *lma, struct binding *b, const struct request *request,
		      enum pdn_type families)
{
	const struct pdn_conf *conf = b->pdn->conf;
	struct external *e;

	if (!conf->radius.count && conf->ipv4.family.allocation != FROM_DHCP &&
	    conf->ipv6.allocation != FROM_DHCP)
		return false;
	e = b->external = b->external ? b->external : calloc(1, sizeof(*e));
	if (!e)
		return true; /* the MAG will ask again */
	e->leases[0].binding = e->leases[1].binding = b;
	e->leases[1].v6 = true;
	e->result.refusal = (struct refusal){ 0 };
	e->wanted = families & ((b->ipv4 ? 0 : PDN_IPV4) | (b->hnp_len ? 0 : PDN_IPV6));
	e->request = *request;
	e->request.wire.len = MIN(request->wire.len, sizeof(e->wire));
	memcpy(e->wire, request->wire.at, e->request.wire.len);
	if (conf->radius.count && !e->authorised && !e->asking_radius) {
		e->asking_radius = ask_radius(lma, b, &request->pco);
		if (!e->asking_radius)
			e->result.refusal = (struct refusal){ PBA_PROHIBITED, CAUSE_USER_AUTH };
	}
	if (b->state == BINDING_ALLOCATING)
		binding_expire_in(lma, b, ALLOCATION_MAX_MS);
	if (advance(lma, b))
		return true;
	e->request.wire.len = 0;
	return false;
}

bool external_cancel(struct binding *b, const struct peer *peer)
{
	bool waits =
		b->external && b->external->request.wire.len && b->external->request.peer == peer;

	if (waits)
		b->external->request.wire.len = 0;
	return waits;
}

void external_release(struct lma *lma, struct binding *b, enum pdn_type families)
{
	for (size_t v6 = 0; b->external && v6 < 2; v6++) {
		struct lease *lease = &b->external->leases[v6];

		if (!(families & (v6 ? PDN_IPV6 : PDN_IPV4)) ||
		    conf_of(lease)->allocation != FROM_DHCP)
			continue;
		if (lease->state >= LEASE_HELD)
			send_request(lma, lease, true);
		timer_stop(&lma->timers, &lease->timer);
		lease->state = LEASE_NONE;
		if (v6)
			b->external->result.prefix = in6addr_any;
		else
			b->external->result.ipv4 = 0;
	}
}

void external_free(struct lma *lma, struct binding *b)
{
	external_release(lma, b, PDN_IPV4V6);
	free(b->external);
	b->external = NULL;
}
