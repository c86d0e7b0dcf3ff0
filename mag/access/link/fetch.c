/* Asks by DHCP inside the tunnel for the DNS servers and the like to pass on (TS 23.402 4.7.2). */
#include "dhcp/v4/client.h"
#include "dhcp/v6/client.h"
#include "mag/access/link/link.h"

#define FETCHES_MAX 3
#define XID_MASK 0xffffff /* DHCPv6 has 24 bits */
#define QUERY6_MAX 128

/* Made from what the connection has anyway, so that it need not be kept. */
uint32_t fetch_xid(const struct connection *c)
{
	struct rng rng = { .state = c->began_ms << 32 | c->key };

	return rng_next(&rng) & XID_MASK;
}

static void send_inform(struct mag *mag, const struct connection *c, ip4_t server)
{
	struct udp_ends ends = {
		.src = ipaddr_v4(c->grant.ipv4),
		.dst = ipaddr_v4(server),
		.src_port = DHCP4_CLIENT_PORT,
		.dst_port = DHCP4_SERVER_PORT,
	};
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);
	struct dhcp4_msg inform;

	dhcp4_make_request(DHCP4_INFORM, fetch_xid(c), c->station->mac, &inform);
	inform.ciaddr = c->grant.ipv4;
	dhcp4_put_packet(&w, &ends, &inform);
	connection_send(mag, c, &w);
}

static void send_information_request(struct mag *mag, const struct connection *c)
{
	struct in6_addr self = ip6_masked(&c->grant.prefix, 64);
	struct udp_ends ends = {
		.src = ipaddr_v6(&self),
		.dst = ipaddr_v6(&dhcp6_all_agents),
		.src_port = DHCP6_CLIENT_PORT,
		.dst_port = DHCP6_SERVER_PORT,
	};
	struct dhcp6_query query = {
		.type = DHCP6_INFORMATION_REQUEST,
		.xid = fetch_xid(c),
		.client = dhcp6_duid_of(c->station->mac),
		.elapsed_ms = (link_connection(c)->fetches_sent - 1ULL) * FETCH_WAIT_MS,
	};
	uint8_t buffer[QUERY6_MAX];
	uint8_t ip[FRAME_MAX];
	struct wr message = WR_OF(buffer);
	struct wr w = WR_OF(ip);

	dhcp6_put_query(&message, &query);
	put_udp(&w, &ends, wr_written(&message));
	connection_send(mag, c, &w);
}

static void ask(struct mag *mag, const struct connection *c)
{
	const struct apn_ipv4_conf *conf = &c->apn->conf->ipv4;
	struct link_connection *state = link_connection(c);

	state->fetches_sent++;
	if (state->fetching & PDN_IPV4) {
		FOR_EACH(server, conf->servers)
			send_inform(mag, c, *server);
		if (conf->servers.count == 0)
			send_inform(mag, c, IP4_BROADCAST);
	}
	if (state->fetching & PDN_IPV6)
		send_information_request(mag, c);
}

void fetch_begin(struct mag *mag, const struct connection *c, enum pdn_type families)
{
	struct link_connection *state = link_connection(c);

	families &= params_families_from(c, PARAMS_FROM_DHCP);
	/* A station whose DHCP is relayed gets them from the server itself. */
	if (!connection_ipv4(c) || dhcp4_is_relayed(c))
		families &= ~PDN_IPV4;
	if (connection_ipv6_len(c) != 64)
		families &= ~PDN_IPV6;
	if (!families)
		return;
	state->fetching |= families;
	state->fetches_sent = 0;
	ask(mag, c);
	lease_arm(mag, c);
}

void fetch_time_out(struct mag *mag, const struct connection *c)
{
	if (link_connection(c)->fetches_sent < FETCHES_MAX) {
		ask(mag, c);
		return;
	}
	log_warning("apn %s: no DHCP server answered inside the tunnel, so the APN's own "
		    "parameters are used",
		    c->apn->conf->name);
	link_connection(c)->fetching = 0;
	station_wake(mag, c->station);
}

void fetch_finish(struct mag *mag, const struct connection *c, enum pdn_type family,
		  const struct host_params *learned)
{
	struct fsm_event event = { .type = ON_PARAMS_FETCHED,
				   .families = family,
				   .params = learned };

	connection_post(mag, c, event);
	link_connection(c)->fetching &= ~family;
	lease_arm(mag, c);
	if (family == PDN_IPV6)
		advertise_within(mag, c, 0);
	station_mark_dirty(mag, c->station);
	station_wake(mag, c->station); /* its DHCP has been held meanwhile */
}
