/*
 * DNS servers and the like, as learned from the PBA or by DHCP inside the tunnel (TS 23.402 4.7.2).
 * Most connections learn the same, so each distinct set is kept once.
 */
#include "dhcp/v4/client.h"
#include "dhcp/v6/client.h"
#include "mag/core/link/link.h"

#define SETS_MAX 16384
#define FETCHES_MAX 3

struct shared_params {
	struct table_node node;
	uint32_t users;
	struct host_params params;
};

int params_init(struct mag *mag, uint64_t seed)
{
	int rc = slab_init(&mag->params, sizeof(struct shared_params), SETS_MAX);

	return rc < 0 ? rc : table_init(&mag->by_params, SETS_MAX, seed);
}

const struct host_params *params_of(const struct shared_params *set)
{
	static const struct host_params none;

	return set ? &set->params : &none;
}

bool params_equal(const struct host_params *a, const struct host_params *b)
{
	return bytes_equal(bytes_of(a, sizeof(*a)), bytes_of(b, sizeof(*b)));
}

struct host_params params_learned(const struct connection *c)
{
	return *params_of(c->params);
}

struct host_params connection_params(const struct connection *c)
{
	struct host_params params = params_learned(c);

	params_fill(&params, &c->apn->conf->params);
	return params;
}

void params_unshare(struct mag *mag, struct shared_params **set)
{
	if (*set && --(*set)->users == 0) {
		table_remove(&mag->by_params, &(*set)->node);
		slab_free(&mag->params, *set);
	}
	*set = NULL;
}

static struct shared_params *find_or_add(struct mag *mag, const struct host_params *params)
{
	struct bytes key = bytes_of(params, sizeof(*params));
	struct shared_params *set;

	TABLE_FOREACH(node, &mag->by_params, key) {
		set = CONTAINER_OF(node, struct shared_params, node);
		if (params_equal(&set->params, params))
			return set;
	}
	set = slab_alloc(&mag->params);
	if (!set) {
		log_warning("over %d different sets of DNS servers; the APN's own are used",
			    SETS_MAX);
		return NULL;
	}
	memcpy(&set->params, params, sizeof(*params));
	table_insert(&mag->by_params, &set->node, key);
	return set;
}

void params_share(struct mag *mag, struct shared_params **set, const struct host_params *params)
{
	params_unshare(mag, set);
	if (!params_equal(params, params_of(NULL)))
		*set = find_or_add(mag, params);
	if (*set)
		(*set)->users++;
}

void params_release(struct mag *mag, struct connection *c)
{
	params_unshare(mag, &c->params);
	params_unshare(mag, &c->advertised);
	params_unshare(mag, &c->outdated);
}

void params_set(struct mag *mag, struct connection *c, const struct host_params *learned)
{
	params_share(mag, &c->params, learned);
}

/* Replaces what is known of these families. */
static void merge(struct mag *mag, struct connection *c, enum pdn_type families,
		  const struct host_params *news)
{
	struct host_params params = params_learned(c);

	if (families & PDN_IPV4) {
		params.dns4 = news->dns4;
		params.pcscf4 = news->pcscf4;
		params.mtu4 = news->mtu4;
	}
	if (families & PDN_IPV6) {
		params.dns6 = news->dns6;
		params.pcscf6 = news->pcscf6;
	}
	if (news->domain[0])
		memcpy(params.domain, news->domain, sizeof(params.domain));
	params_set(mag, c, &params);
}

static enum pdn_type families_from(const struct connection *c, enum params_source source)
{
	return (c->apn->conf->ipv4.parameters == source ? PDN_IPV4 : 0) |
	       (c->apn->conf->ipv6.parameters == source ? PDN_IPV6 : 0);
}

void params_from_pco(struct mag *mag, struct connection *c, const struct host_params *pco)
{
	struct host_params before = params_learned(c);

	merge(mag, c, families_from(c, PARAMS_FROM_PCO), pco);
	if (c->state == STATE_BOUND && !params_equal(&before, params_of(c->params)))
		router_tell_change(mag, c, 0);
}

uint32_t params_xid(const struct connection *c)
{
	return rng_next(&(struct rng){ c->began_ms << 32 | c->b.rx_key }) & 0xffffff;
}

static void ask4(struct mag *mag, const struct connection *c, ip4_t server)
{
	struct udp_ends ends = { ipaddr_v4(c->b.ipv4), ipaddr_v4(server), DHCP4_CLIENT_PORT,
				 DHCP4_SERVER_PORT };
	uint8_t ip[FRAME_MAX];
	struct wr w = WR_OF(ip);
	struct dhcp4_msg inform;

	dhcp4_make_request(DHCP4_INFORM, params_xid(c), c->station->mac, &inform);
	inform.ciaddr = c->b.ipv4;
	dhcp4_put_packet(&w, &ends, &inform);
	send_tunnel(mag, c, &w);
}

static void ask6(struct mag *mag, const struct connection *c, const struct in6_addr *server)
{
	struct in6_addr self = ip6_masked(&c->b.hnp, 64);
	struct udp_ends ends = { ipaddr_v6(&self), ipaddr_v6(server), DHCP6_CLIENT_PORT,
				 DHCP6_SERVER_PORT };
	uint8_t buffer[128], ip[FRAME_MAX];
	struct wr message = WR_OF(buffer);
	struct wr w = WR_OF(ip);

	dhcp6_put_query(&message, &(struct dhcp6_query){ DHCP6_INFORMATION_REQUEST, params_xid(c),
							 dhcp6_duid_of(c->station->mac),
							 .elapsed_ms = (c->fetches_sent - 1ULL) *
								       FETCH_WAIT_MS });
	put_udp(&w, &ends, wr_written(&message));
	send_tunnel(mag, c, &w);
}

static void ask(struct mag *mag, struct connection *c)
{
	const struct apn_ipv4_conf *v4 = &c->apn->conf->ipv4;

	c->fetches_sent++;
	if (c->fetching & PDN_IPV4) {
		FOR_EACH(server, v4->servers)
			ask4(mag, c, *server);
		if (!v4->servers.count)
			ask4(mag, c, IP4_BROADCAST);
	}
	if (c->fetching & PDN_IPV6)
		ask6(mag, c, &dhcp6_all_agents);
}

void params_fetch(struct mag *mag, struct connection *c, enum pdn_type families)
{
	families &= families_from(c, PARAMS_FROM_DHCP) &
		    ((connection_ipv4(c) && !dhcp4_is_relayed(c) ? PDN_IPV4 : 0) |
		     (connection_ipv6_len(c) == 64 ? PDN_IPV6 : 0));
	if (!families)
		return;
	c->fetching |= families;
	c->fetches_sent = 0;
	ask(mag, c);
	lease_arm(mag, c);
}

void params_fetch_timeout(struct mag *mag, struct connection *c)
{
	if (c->fetches_sent < FETCHES_MAX) {
		ask(mag, c);
		return;
	}
	log_warning("apn %s: no DHCP server answered inside the tunnel, so the APN's own "
		    "parameters are used",
		    c->apn->conf->name);
	c->fetching = 0;
	station_wake(mag, c->station);
}

void params_fetched(struct mag *mag, struct connection *c, enum pdn_type family,
		    const struct host_params *learned)
{
	merge(mag, c, family, learned);
	c->fetching &= ~family;
	lease_arm(mag, c);
	if (family == PDN_IPV6)
		router_resume(mag, c, 0);
	touch(mag, c->station);
	station_wake(mag, c->station);
}
