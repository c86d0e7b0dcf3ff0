/*
 * DNS servers and the like, as connections have learned them from the PDN (TS 23.402 4.7.2). Most
 * learn the same, so each distinct set is kept once, with a count of its users.
 */
#include <assert.h>

#include "mag/session/private.h"

#define SETS_MAX 16384

struct shared_params {
	struct table_node node;
	uint32_t users;
	struct host_params params;
};

int params_init(struct mag *mag, uint64_t seed)
{
	int rc = slab_init(&mag->params, sizeof(struct shared_params), SETS_MAX);

	if (rc < 0)
		return rc;
	return table_init(&mag->by_params, SETS_MAX, seed);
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

struct host_params connection_params(const struct connection *c)
{
	struct host_params params = *params_of(c->params);

	params_fill(&params, &c->apn->conf->params);
	return params;
}

void params_unshare(struct mag *mag, const struct shared_params **set)
{
	struct shared_params *shared = (struct shared_params *)*set;

	*set = NULL;
	if (!shared)
		return;
	assert(shared->users > 0);
	shared->users--;
	if (shared->users == 0) {
		table_remove(&mag->by_params, &shared->node);
		slab_free(&mag->params, shared);
	}
}

/* NULL if the table is full. */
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

void params_share(struct mag *mag, const struct shared_params **set,
		  const struct host_params *params)
{
	struct shared_params *shared;

	params_unshare(mag, set);
	if (params_equal(params, params_of(NULL)))
		return;
	shared = find_or_add(mag, params);
	if (shared)
		shared->users++;
	*set = shared;
}

void params_merge(struct host_params *params, enum pdn_type families,
		  const struct host_params *news)
{
	if (families & PDN_IPV4) {
		params->dns4 = news->dns4;
		params->pcscf4 = news->pcscf4;
		params->mtu4 = news->mtu4;
	}
	if (families & PDN_IPV6) {
		params->dns6 = news->dns6;
		params->pcscf6 = news->pcscf6;
	}
	/* The domain belongs to neither family, so one that gives none leaves the other's. */
	if (news->domain[0])
		memcpy(params->domain, news->domain, sizeof(params->domain));
}

enum pdn_type params_families_from(const struct connection *c, enum params_source source)
{
	enum pdn_type families = 0;

	if (c->apn->conf->ipv4.parameters == source)
		families |= PDN_IPV4;
	if (c->apn->conf->ipv6.parameters == source)
		families |= PDN_IPV6;
	return families;
}
