/*
 * Gets, renews and releases leases from the PDN's DHCP servers on a station's behalf. lma-stub acts
 * as a client behind a relay, and is both of them, so that the servers need not be on its link.
 * The transaction ID is the binding's key, by which an answer finds the binding again.
 */
#include "dhcp/v4/client.h"
#include "dhcp/v6/client.h"
#include "dhcp/v6/relay.h"
#include "lma-stub/core/external.h"

#define RETRY_MS 1000
#define TRIES_MAX 4
#define PREFIX_LEN 64
#define MAC_LOCALLY_ADMINISTERED 0x02

static const struct family_conf *conf_of(const struct pdn_lease *lease)
{
	return pdn_family_conf(lease->binding->pdn, lease->version);
}

static bool is_held(const struct pdn_lease *lease)
{
	return lease->state == LEASE_HELD || lease->state == LEASE_RENEWING;
}

bool pdn_lease_is_pending(const struct pdn_lease *lease)
{
	return lease->state == LEASE_SELECTING || lease->state == LEASE_REQUESTING;
}

static struct bytes server_id_of(const struct pdn_lease *lease)
{
	return bytes_of(lease->server_id, lease->server_id_len);
}

/* The servers know the subscriber by a MAC made from its name, whichever device it uses. */
static struct mac client_mac(const struct binding *b)
{
	static const struct table unseeded;
	struct mac mac = { .octet = { MAC_LOCALLY_ADMINISTERED, (uint8_t)strlen(b->name) } };

	store_be32(mac.octet + 2, table_hash(&unseeded, bytes_str(b->name)));
	return mac;
}

static void put_request4(struct wr *w, const struct pdn_lease *lease, bool release)
{
	enum dhcp4_type type = DHCP4_REQUEST;
	struct dhcp4_msg msg;

	if (release)
		type = DHCP4_RELEASE;
	else if (lease->state == LEASE_SELECTING)
		type = DHCP4_DISCOVER;
	dhcp4_make_request(type, lease->binding->rx_key, client_mac(lease->binding), &msg);
	msg.hops = 1;
	msg.giaddr = conf_of(lease)->client_address.v4;
	if (is_held(lease))
		msg.ciaddr = lease->address.v4;
	else if (lease->address.v4)
		dhcp4_set_ip4(&msg, DHCP4_OPT_REQUESTED_ADDRESS, lease->address.v4);
	if (release || lease->state == LEASE_REQUESTING)
		dhcp4_set(&msg, DHCP4_OPT_SERVER_ID, server_id_of(lease));
	dhcp4_build(w, &msg);
}

static void put_request6(struct wr *w, const struct pdn_lease *lease, bool release, uint64_t now_ms)
{
	static const enum dhcp6_type types[] = {
		[LEASE_SELECTING] = DHCP6_SOLICIT,
		[LEASE_REQUESTING] = DHCP6_REQUEST,
		[LEASE_RENEWING] = DHCP6_RENEW,
	};
	struct dhcp6_hop hop = {
		.link_address = conf_of(lease)->client_address.v6,
		.peer_address = { .s6_addr = { 0xfe, 0x80, [15] = 1 } },
	};
	struct dhcp6_query query = {
		.type = release ? DHCP6_RELEASE : types[lease->state],
		.xid = lease->binding->rx_key,
		.client = dhcp6_duid_of(client_mac(lease->binding)),
		.prefix = lease->address.v6,
		.elapsed_ms = release ? 0 : now_ms - lease->began_ms,
	};
	uint8_t buffer[512];
	struct wr inner = WR_OF(buffer);

	if (lease->state != LEASE_SELECTING)
		query.server = server_id_of(lease);
	dhcp6_put_query(&inner, &query);
	dhcp6_wrap(w, DHCP6_RELAY_FORWARD, &hop, wr_written(&inner));
}

/* Every server gets every message, as it would from a relay. */
static void send_request(struct lma *lma, const struct pdn_lease *lease, bool release)
{
	uint16_t port = lease->version == DHCP_V6 ? DHCP6_SERVER_PORT : DHCP4_SERVER_PORT;
	uint8_t message_buffer[FRAME_MAX];
	struct wr message = WR_OF(message_buffer);

	if (lease->version == DHCP_V6)
		put_request6(&message, lease, release, lma->now.ms);
	else
		put_request4(&message, lease, release);
	FOR_EACH(server, conf_of(lease)->servers) {
		struct udp_ends ends = {
			.src = conf_of(lease)->client_address,
			.dst = *server,
			.src_port = port,
			.dst_port = port,
		};
		uint8_t ip_buffer[FRAME_MAX];
		struct wr ip = WR_OF(ip_buffer);

		put_udp(&ip, &ends, wr_written(&message));
		lma->io.send_network(lma->io.context, lease->binding->pdn->port, wr_written(&ip));
	}
}

static void on_lease_timer(void *context, struct timer *timer);

/* Sends the message of this state, either for the first time or again. */
static void send_in_state(struct lma *lma, struct pdn_lease *lease, enum pdn_lease_state state)
{
	uint64_t wait_ms = RETRY_MS;

	if (lease->state != state) {
		lease->state = state;
		lease->tries = 0;
		lease->began_ms = lma->now.ms;
	}
	lease->tries++;
	send_request(lma, lease, false);
	/* A renewal is repeated each time that half of what is left of the lease has passed. */
	if (state == LEASE_RENEWING)
		wait_ms = MAX((lease->end_ms - lma->now.ms) / 2, RETRY_MS / 2);
	timer_set(&lma->timers, &lease->timer, lma->now.ms + wait_ms, on_lease_timer);
}

void pdn_lease_start(struct lma *lma, struct pdn_lease *lease)
{
	const struct external *external = lease->binding->external;

	if (lease->version == DHCP_V6) {
		struct in6_addr prefix = ip6_masked(&external->named_prefix, PREFIX_LEN);

		lease->address = ipaddr_v6(&prefix);
	} else {
		lease->address = ipaddr_v4(external->named_ipv4);
	}
	send_in_state(lma, lease, LEASE_SELECTING);
}

static void forget(struct lma *lma, struct pdn_lease *lease)
{
	timer_stop(&lma->timers, &lease->timer);
	lease->state = LEASE_NONE;
}

void pdn_lease_release(struct lma *lma, struct pdn_lease *lease)
{
	if (is_held(lease))
		send_request(lma, lease, true);
	forget(lma, lease);
}

/* The server has refused, or has not answered in time. This may free the binding. */
static void fail(struct lma *lma, struct pdn_lease *lease)
{
	bool was_held = is_held(lease);

	forget(lma, lease);
	if (was_held)
		revoke_binding(lma, lease->binding, BRI_ADMINISTRATIVE, lease->version == DHCP_V4);
	else
		external_resume(lma, lease->binding);
}

static void on_lease_timer(void *context, struct timer *timer)
{
	struct pdn_lease *lease = CONTAINER_OF(timer, struct pdn_lease, timer);
	struct lma *lma = context;

	if (is_held(lease) && lma->now.ms < lease->end_ms)
		send_in_state(lma, lease, LEASE_RENEWING);
	else if (!is_held(lease) && lease->tries < TRIES_MAX)
		send_in_state(lma, lease, lease->state);
	else
		fail(lma, lease);
}

/* What a server has answered, in either version. One without an address is a refusal. */
struct answer {
	bool is_offer;
	struct ipaddr address;
	uint32_t lifetime_s;
	struct bytes server_id;
};

static bool is_awaited(const struct pdn_lease *lease, const struct answer *answer)
{
	if (answer->is_offer)
		return lease->state == LEASE_SELECTING;
	return lease->state == LEASE_REQUESTING || lease->state == LEASE_RENEWING;
}

/* A station cannot be moved to another address, so a renewal must give the same one. */
static bool is_usable(const struct pdn_lease *lease, const struct answer *answer)
{
	if (!answer->address.family || !answer->lifetime_s || !answer->server_id.at)
		return false;
	return lease->state != LEASE_RENEWING || ipaddr_equal(&answer->address, &lease->address);
}

static void hold(struct lma *lma, struct pdn_lease *lease, uint64_t lifetime_ms)
{
	struct external_result *result = &lease->binding->external->result;

	lease->state = LEASE_HELD;
	lease->end_ms = lma->now.ms + lifetime_ms;
	timer_set(&lma->timers, &lease->timer, lma->now.ms + lifetime_ms / 2, on_lease_timer);
	if (lease->version == DHCP_V6)
		result->prefix = lease->address.v6;
	else
		result->ipv4 = lease->address.v4;
	external_resume(lma, lease->binding);
}

static void take_answer(struct lma *lma, struct pdn_lease *lease, const struct answer *answer)
{
	if (!is_awaited(lease, answer) || answer->server_id.len > sizeof(lease->server_id))
		return;
	if (!is_usable(lease, answer)) {
		/* After a useless offer, another server may still make a good one. */
		if (!answer->is_offer)
			fail(lma, lease);
		return;
	}
	lease->address = answer->address;
	lease->server_id_len = answer->server_id.len;
	memcpy(lease->server_id, answer->server_id.at, answer->server_id.len);
	if (answer->is_offer)
		send_in_state(lma, lease, LEASE_REQUESTING);
	else
		hold(lma, lease, answer->lifetime_s * 1000ULL);
}

/* DHCPv6 keeps only 24 bits of the key, which are its slot. The caller checks the client's name. */
static struct binding *find_asker(const struct lma *lma, const struct pdn *pdn, uint32_t xid)
{
	struct binding *b = slab_at(&lma->bindings, dp_key_slot(xid));

	if (!b || !b->external || b->pdn != pdn)
		return NULL;
	return b;
}

void pdn_dhcp_receive4(struct lma *lma, const struct pdn *pdn, const struct dhcp4_msg *msg)
{
	struct binding *b = find_asker(lma, pdn, msg->xid);
	struct answer answer = {
		.is_offer = msg->type == DHCP4_OFFER,
		.lifetime_s = dhcp4_get_u32(msg, DHCP4_OPT_LEASE_TIME),
		.server_id = dhcp4_get(msg, DHCP4_OPT_SERVER_ID),
	};

	if (!b || !mac_equal(msg->chaddr, client_mac(b))) {
		lma->counters[LMA_drop_dhcp_no_binding]++;
		return;
	}
	if (msg->type != DHCP4_NAK)
		answer.address = ipaddr_v4(msg->yiaddr);
	dhcp4_read_params(msg, &b->external->result.params);
	take_answer(lma, &b->external->leases[DHCP_V4], &answer);
}

void pdn_dhcp_receive6(struct lma *lma, const struct pdn *pdn, const struct dhcp6_msg *wrapped)
{
	struct dhcp6_lease prefix = { 0 };
	struct dhcp6_msg reply = { 0 };
	struct dhcp6_hop hop;
	struct answer answer;
	struct binding *b;

	if (dhcp6_unwrap(wrapped, &hop, &reply))
		return;
	b = find_asker(lma, pdn, reply.xid);
	if (!b || !dhcp6_is_for(&reply, dhcp6_duid_of(client_mac(b)))) {
		lma->counters[LMA_drop_dhcp_no_binding]++;
		return;
	}
	dhcp6_read_params(&reply, &b->external->result.params);
	dhcp6_get_lease(&reply, DHCP6_OPT_IA_PD, &prefix);
	answer = (struct answer){
		.is_offer = reply.type == DHCP6_ADVERTISE,
		.address = ipaddr_v6(&prefix.address),
		/* A longer prefix than a /64 is of no use for SLAAC. */
		.lifetime_s = prefix.len <= PREFIX_LEN ? prefix.valid_s : 0,
		.server_id = dhcp6_get(reply.options, DHCP6_OPT_SERVER_ID),
	};
	take_answer(lma, &b->external->leases[DHCP_V6], &answer);
}
