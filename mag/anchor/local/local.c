#include "mag/anchor/local/local.h"

#include <stdlib.h>

#include "lib/base/pool.h"
#include "mag/session/plugin.h"

/* An IPv4 pool begins with its network's address and the router's, and ends with the broadcast. */
#define ROUTER_HOST 1
#define FIRST_HOST 2
#define RESERVED_HOSTS 3
#define NOT_IN_POOL UINT32_MAX

struct local_pools {
	struct pool ipv4;
	struct pool ipv6; /* of /64 prefixes */
};

static struct local_pools *pools_of(const struct apn *apn)
{
	return apn->anchor_state;
}

static bool serves_apn(const struct apn_conf *conf)
{
	return conf->offload.interface != NULL;
}

static void free_pools(void *state)
{
	struct local_pools *pools = state;

	pool_fini(&pools->ipv4);
	pool_fini(&pools->ipv6);
	free(pools);
}

static void *new_pools(const struct apn_conf *conf)
{
	unsigned len4 = conf->offload.ipv4_pool.len;
	unsigned len6 = conf->offload.ipv6_pool.len;
	struct local_pools *pools = calloc(1, sizeof(*pools));

	if (!pools)
		return NULL;
	if ((len4 && pool_init(&pools->ipv4, (1U << (32 - len4)) - RESERVED_HOSTS) < 0) ||
	    (len6 && pool_init(&pools->ipv6, 1U << (64 - len6)) < 0)) {
		free_pools(pools);
		return NULL;
	}
	return pools;
}

/* For an address outside the pool, these two give an index that the pool refuses. */

static uint32_t index_of_ipv4(const struct apn *apn, ip4_t address)
{
	return ntohl(address) - ntohl(apn->conf->offload.ipv4_pool.addr.v4) - FIRST_HOST;
}

static uint32_t index_of_prefix(const struct apn *apn, const struct in6_addr *prefix)
{
	const struct prefix *pool = &apn->conf->offload.ipv6_pool;

	if (!ip6_in_prefix(prefix, &pool->addr.v6, pool->len))
		return NOT_IN_POOL;
	return ntohl(prefix->s6_addr32[1] ^ pool->addr.v6.s6_addr32[1]);
}

static void give_back(const struct apn *apn, const struct grant *grant, enum pdn_type families)
{
	if (families & PDN_IPV4 && grant->ipv4)
		pool_give(&pools_of(apn)->ipv4, index_of_ipv4(apn, grant->ipv4));
	if (families & PDN_IPV6 && grant->prefix_len)
		pool_give(&pools_of(apn)->ipv6, index_of_prefix(apn, &grant->prefix));
}

static bool reclaim(const struct apn *apn, const struct grant *grant)
{
	struct local_pools *pools = pools_of(apn);

	if (grant->ipv4 && !pool_claim(&pools->ipv4, index_of_ipv4(apn, grant->ipv4)))
		return false;
	if (grant->prefix_len && !pool_claim(&pools->ipv6, index_of_prefix(apn, &grant->prefix))) {
		give_back(apn, grant, PDN_IPV4);
		return false;
	}
	return true;
}

/* Takes the wanted index if that is in the pool and free, and otherwise any. False if it is empty.
 */
static bool take_index(struct pool *pool, uint32_t *index)
{
	return pool_claim(pool, *index) || pool_take(pool, index);
}

static void grant_ipv4(const struct apn *apn, struct grant *grant)
{
	const struct prefix *pool = &apn->conf->offload.ipv4_pool;
	uint32_t network = ntohl(pool->addr.v4);
	uint32_t index = index_of_ipv4(apn, grant->ipv4);

	grant->ipv4 = 0;
	if (!(grant->families & PDN_IPV4) || !take_index(&pools_of(apn)->ipv4, &index))
		return;
	grant->ipv4 = htonl(network + FIRST_HOST + index);
	grant->ipv4_len = pool->len;
	grant->router4 = htonl(network + ROUTER_HOST);
}

static void grant_prefix(const struct apn *apn, struct grant *grant)
{
	uint32_t index = index_of_prefix(apn, &grant->prefix);

	grant->prefix_len = 0;
	if (!(grant->families & PDN_IPV6) || !take_index(&pools_of(apn)->ipv6, &index))
		return;
	grant->prefix = apn->conf->offload.ipv6_pool.addr.v6;
	grant->prefix.s6_addr32[1] |= htonl(index);
	grant->prefix_len = 64;
}

/* A family whose pool is empty is left out, and the connection fails only if none is left. */
static void answer(struct mag *mag, const struct connection *c, struct grant grant)
{
	grant.families = 0;
	if (grant.ipv4)
		grant.families |= PDN_IPV4;
	if (grant.prefix_len)
		grant.families |= PDN_IPV6;
	if (grant.families)
		connection_post(mag, c, (struct fsm_event){ .type = ON_GRANTED, .grant = grant });
	else
		connection_refuse(mag, c, BECAUSE(pool_empty), LOCAL_FAILURE_HOLD_OFF_S);
}

static void create(struct mag *mag, const struct connection *c, enum registration why UNUSED)
{
	struct grant grant = c->grant;

	grant_ipv4(c->apn, &grant);
	grant_prefix(c->apn, &grant);
	answer(mag, c, grant);
}

static void maintain(struct mag *mag, const struct connection *c)
{
	struct fsm_event released = { .type = ON_FAMILY_RELEASED, .families = c->releasing };
	struct grant grant = c->grant;

	if (c->releasing) {
		give_back(c->apn, &grant, c->releasing);
		connection_post(mag, c, released);
	} else if (c->adding) { /* which is IPv4, since an offloaded APN has no stateful DHCPv6 */
		grant_ipv4(c->apn, &grant);
		answer(mag, c, grant);
	}
}

/* There is nobody to ask, so each change is dealt with at once. */
static void modify(struct mag *mag, const struct connection *c, enum modification what UNUSED)
{
	maintain(mag, c);
}

static void destroy(struct mag *mag UNUSED, const struct connection *c)
{
	/* In any other state, the grant has only what was wanted, or has been given back already.
	 */
	if (c->state == STATE_BOUND)
		give_back(c->apn, &c->grant, PDN_IPV4V6);
}

static const struct apn_ops apn_ops = {
	.serves = serves_apn,
	.new_state = new_pools,
	.free_state = free_pools,
	.reclaim = reclaim,
};

const struct anchor_ops local_anchor_ops = {
	.name = "local",
	.apns = &apn_ops,
	.create = create,
	.modify = modify,
	.maintain = maintain,
	.destroy = destroy,
};
