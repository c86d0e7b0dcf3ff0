/* Gives bindings their addresses: static, from the pool, or as an external server chose them. */
#include "lma-stub/core/state.h"

#define POOL_EMPTY ((struct refusal){ .status = PBA_NO_RESOURCES, .cause = CAUSE_POOL_EMPTY })
#define IPV4_REFUSED ((struct refusal){ .status = PBA_IPV4_ADDRESS_NOT_AUTHORISED })
#define PREFIX_REFUSED ((struct refusal){ .status = PBA_PREFIX_NOT_AUTHORISED })
#define PREFIX_MISMATCH ((struct refusal){ .status = PBA_PREFIX_SET_MISMATCH })

#define PREFIX_LEN 64 /* What a station gets, unless it uses stateful DHCPv6. */
#define PREFIX_OCTETS (PREFIX_LEN / 8)
#define ADDRESS_LEN 128
#define NOT_IN_POOL UINT32_MAX
/* The "u" bit of an interface identifier, which claims that it was made from a real MAC. */
#define IDENTIFIER_IS_UNIVERSAL 0x02

/* A freed IPv4 address that is not given out again yet (TS 23.402 4.7.1). */
struct hold_down {
	struct timer timer;
	struct pool *pool;
	uint32_t index;
};

size_t addresses_hold_down_size(void)
{
	return sizeof(struct hold_down);
}

/* An address outside the pool gives an index that the pool refuses. */
static uint32_t index4(const struct pdn *pdn, ip4_t address)
{
	return ntohl(address) - ntohl(pdn->conf->ipv4.family.pool.addr.v4);
}

static uint32_t index6(const struct pdn *pdn, const struct in6_addr *address)
{
	const struct prefix *pool = &pdn->conf->ipv6.pool;

	if (!ip6_in_prefix(address, &pool->addr.v6, pool->len))
		return NOT_IN_POOL;
	/* A pool is a /40 or longer, so its /64s differ only in the second word. */
	return ntohl(address->s6_addr32[1] ^ pool->addr.v6.s6_addr32[1]);
}

/* A family without a pool gets one of a single entry, which is claimed at once. */
static uint32_t pool_size(const struct prefix *pool, unsigned entry_len)
{
	return pool->len ? 1U << (entry_len - pool->len) : 1;
}

int addresses_init(struct pdn *pdn)
{
	const struct pdn_conf *conf = pdn->conf;
	uint32_t size4 = pool_size(&conf->ipv4.family.pool, 32);
	int rc = pool_init(&pdn->pool4, size4);

	if (rc < 0)
		return rc;
	rc = pool_init(&pdn->pool6, pool_size(&conf->ipv6.pool, PREFIX_LEN));
	if (rc < 0)
		return rc;

	/* The network and broadcast addresses, our own and the static ones are never given out. */
	pool_claim(&pdn->pool4, 0);
	pool_claim(&pdn->pool4, size4 - 1);
	pool_claim(&pdn->pool4, index4(pdn, conf->ipv4.router));
	pool_claim(&pdn->pool6, 0);
	FOR_EACH(relay, conf->ipv4.relay_addresses)
		pool_claim(&pdn->pool4, index4(pdn, relay->v4));
	FOR_EACH(subscriber, conf->subscribers) {
		pool_claim(&pdn->pool4, index4(pdn, subscriber->ipv4));
		pool_claim(&pdn->pool6, index6(pdn, &subscriber->ipv6_prefix.addr.v6));
	}
	return 0;
}

/* The static addresses of the binding's subscriber, or zeros. */
static struct subscriber_conf subscription(const struct binding *b)
{
	FOR_EACH(subscriber, b->pdn->conf->subscribers)
		if (subject_is_named(binding_subject(b), subscriber->nai, subscriber->imsi))
			return *subscriber;
	return (struct subscriber_conf){ 0 };
}

/* The server's choice is claimed in the pool too, so that two bindings never share an address. */
static struct refusal take_external4(struct binding *b, ip4_t wanted)
{
	ip4_t given = external_result(b)->ipv4;

	if (!given)
		return POOL_EMPTY;
	if (wanted && wanted != given)
		return IPV4_REFUSED;
	if (!pool_claim(&b->pdn->pool4, index4(b->pdn, given)))
		return wanted ? IPV4_REFUSED : POOL_EMPTY;
	b->ipv4 = given;
	return NO_REFUSAL;
}

static struct refusal take_from_pool4(struct binding *b, ip4_t wanted)
{
	uint32_t index = index4(b->pdn, wanted);

	if (wanted && !pool_claim(&b->pdn->pool4, index))
		return IPV4_REFUSED;
	if (!wanted && !pool_take(&b->pdn->pool4, &index))
		return POOL_EMPTY;
	b->ipv4 = htonl(ntohl(b->pdn->conf->ipv4.family.pool.addr.v4) + index);
	return NO_REFUSAL;
}

struct refusal address_take4(struct binding *b, ip4_t wanted)
{
	enum allocation allocation = b->pdn->conf->ipv4.family.allocation;
	ip4_t own = b->ipv4 ? b->ipv4 : subscription(b).ipv4;

	if (own) {
		if (wanted && wanted != own)
			return IPV4_REFUSED;
		b->ipv4 = own;
		return NO_REFUSAL;
	}
	if (allocation == FROM_DHCP || allocation == FROM_RADIUS)
		return take_external4(b, wanted);
	return take_from_pool4(b, wanted);
}

/*
 * The interface identifier is the one that the MAG asks for, or else a random one. It then differs
 * from the router's, which is all that TS 29.061 11.2.1.3.1 asks.
 */
static void set_prefix(struct lma *lma, struct binding *b, const struct in6_addr *prefix,
		       const struct in6_addr *wanted)
{
	uint64_t identifier = rng_next(&lma->rng);
	bool wants_identifier = wanted->s6_addr32[2] || wanted->s6_addr32[3];

	b->hnp = *wanted;
	memcpy(&b->hnp, prefix, PREFIX_OCTETS);
	if (!wants_identifier) {
		memcpy(b->hnp.s6_addr + PREFIX_OCTETS, &identifier, sizeof(identifier));
		b->hnp.s6_addr[PREFIX_OCTETS] &= ~IDENTIFIER_IS_UNIVERSAL;
	}
	b->hnp_len = PREFIX_LEN;
}

/* Until the station has an address by DHCPv6, its prefix is the link-local one. */
static struct refusal take_stateful(struct lma *lma, struct binding *b,
				    const struct in6_addr *wanted, uint8_t len)
{
	static const struct in6_addr link_local_prefix = { .s6_addr = { 0xfe, 0x80 } };
	bool is_address_in_pool = len == ADDRESS_LEN && index6(b->pdn, wanted) != NOT_IN_POOL;
	bool has_another_address = b->hnp_len == ADDRESS_LEN && !ip6_equal(wanted, &b->hnp);

	if (is_address_in_pool && !has_another_address) {
		b->hnp = *wanted;
		b->hnp_len = ADDRESS_LEN;
		return NO_REFUSAL;
	}
	if (ip6_is_routable(wanted))
		return PREFIX_REFUSED;
	if (!b->hnp_len)
		set_prefix(lma, b, &link_local_prefix, wanted);
	return NO_REFUSAL;
}

/* A PBU that names the zero prefix takes any. */
static bool would_do(const struct in6_addr *prefix, const struct in6_addr *wanted)
{
	return ip6_is_zero(wanted) || ip6_in_prefix(wanted, prefix, PREFIX_LEN);
}

/* Finds a /64 for a binding that has none, and claims it. */
static struct refusal choose_prefix(const struct binding *b, const struct in6_addr *wanted,
				    struct in6_addr *prefix)
{
	const struct family_conf *conf = &b->pdn->conf->ipv6;
	struct pool *pool = &b->pdn->pool6;
	uint32_t index = index6(b->pdn, wanted);

	*prefix = subscription(b).ipv6_prefix.addr.v6;
	if (!ip6_is_zero(prefix))
		return would_do(prefix, wanted) ? NO_REFUSAL : PREFIX_REFUSED;

	if (conf->allocation != FROM_POOL) {
		*prefix = external_result(b)->prefix;
		if (!would_do(prefix, wanted))
			return PREFIX_REFUSED;
		return pool_claim(pool, index6(b->pdn, prefix)) ? NO_REFUSAL : POOL_EMPTY;
	}

	if (ip6_is_zero(wanted) && !pool_take(pool, &index))
		return POOL_EMPTY;
	if (!ip6_is_zero(wanted) && !pool_claim(pool, index))
		return PREFIX_REFUSED;
	*prefix = conf->pool.addr.v6;
	prefix->s6_addr32[1] |= htonl(index);
	return NO_REFUSAL;
}

struct refusal address_take6(struct lma *lma, struct binding *b, const struct in6_addr *wanted,
			     uint8_t len)
{
	struct in6_addr prefix;
	struct refusal refusal;

	if (b->pdn->conf->ipv6.allocation == FROM_RELAY)
		return take_stateful(lma, b, wanted, len);
	if (!ip6_is_zero(wanted) && len != PREFIX_LEN)
		return PREFIX_REFUSED;
	if (b->hnp_len)
		return would_do(&b->hnp, wanted) ? NO_REFUSAL : PREFIX_MISMATCH;
	refusal = choose_prefix(b, wanted, &prefix);
	if (!refusal.status)
		set_prefix(lma, b, &prefix, wanted);
	return refusal;
}

static void on_hold_down_over(void *context, struct timer *timer)
{
	struct hold_down *hold_down = CONTAINER_OF(timer, struct hold_down, timer);
	struct lma *lma = context;

	pool_give(hold_down->pool, hold_down->index);
	slab_free(&lma->hold_downs, hold_down);
}

static void give_back4(struct lma *lma, const struct binding *b)
{
	const struct pdn_ipv4_conf *conf = &b->pdn->conf->ipv4;
	uint32_t index = index4(b->pdn, b->ipv4);
	struct hold_down *hold_down = NULL;

	/* Where another server owns the addresses, the hold-down is its business. */
	if (conf->family.allocation == FROM_POOL && conf->hold_down_s)
		hold_down = slab_alloc(&lma->hold_downs);
	if (!hold_down) {
		pool_give(&b->pdn->pool4, index);
		return;
	}
	*hold_down = (struct hold_down){ .pool = &b->pdn->pool4, .index = index };
	timer_set(&lma->timers, &hold_down->timer, lma->now.ms + conf->hold_down_s * 1000ULL,
		  on_hold_down_over);
}

/* A static address stays claimed, and a stateful one never was. */
void address_release(struct lma *lma, struct binding *b, enum pdn_type families)
{
	struct subscriber_conf own = subscription(b);

	external_release(lma, b, families);
	if (families & PDN_IPV4) {
		if (b->ipv4 && !own.ipv4)
			give_back4(lma, b);
		timer_stop(&lma->timers, &b->lease_timer);
		b->ipv4 = 0;
		b->delivered = false;
	}
	if (families & PDN_IPV6) {
		if (b->hnp_len && !own.ipv6_prefix.len &&
		    b->pdn->conf->ipv6.allocation != FROM_RELAY)
			pool_give(&b->pdn->pool6, index6(b->pdn, &b->hnp));
		b->hnp = in6addr_any;
		b->hnp_len = 0;
	}
}
