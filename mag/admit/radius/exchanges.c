/*
 * Exchanges that a server has answered with a challenge. The State in the next request leads back
 * to that server, which alone knows it, and to what has been seen of EAP so far.
 */
#include <errno.h>

#include "mag/admit/radius/radius.h"

#define NEXT_REQUEST_WITHIN_MS 120000 /* a user may be typing a password */
#define REPEAT_WITHIN_MS 30000	      /* if the answer was lost: MRD of RFC 5080 2.2.1 */

/* The State is opaque and may be long, so a digest of it stands in. */
struct exchange_name {
	struct in6_addr client;
	uint32_t state[2];
	struct mac mac;
	uint16_t state_len;
};

struct exchange {
	struct table_node by_state;
	TAILQ_ENTRY(exchange) by_age;
	struct timer timer;
	struct exchange_name name;
	struct exchange_facts facts;
};

int exchanges_init(struct admit *a)
{
	struct radius *r = a->radius;

	TAILQ_INIT(&r->exchanges_by_age);
	if (slab_init(&r->exchanges, sizeof(struct exchange), EXCHANGES_MAX) < 0)
		return -ENOMEM;
	return table_init(&r->exchanges_by_state, EXCHANGES_MAX, a->hasher.seed);
}

void exchanges_fini(struct admit *a)
{
	table_fini(&a->radius->exchanges_by_state);
	slab_fini(&a->radius->exchanges);
}

/* With the MAC, because two servers that count their States from 0 give the same ones. */
static struct exchange_name name_of(const struct admit *a, const struct exchange_key *key)
{
	struct table second_hasher = { .seed = ~a->hasher.seed };
	struct bytes client = ipaddr_bytes(&key->client);
	struct exchange_name name = {
		.state = { table_hash(&a->hasher, key->state),
			   table_hash(&second_hasher, key->state) },
		.mac = key->mac,
		.state_len = (uint16_t)key->state.len,
	};

	memcpy(&name.client, client.at, client.len);
	return name;
}

static struct exchange *find(const struct admit *a, const struct exchange_key *key)
{
	struct exchange_name name = name_of(a, key);
	struct bytes wanted = bytes_of(&name, sizeof(name));

	TABLE_FOREACH(node, &a->radius->exchanges_by_state, wanted) {
		struct exchange *exchange = CONTAINER_OF(node, struct exchange, by_state);

		if (bytes_equal(bytes_of(&exchange->name, sizeof(name)), wanted))
			return exchange;
	}
	return NULL;
}

static void erase(struct admit *a, struct exchange *exchange)
{
	struct radius *r = a->radius;

	timer_stop(&a->timers, &exchange->timer);
	table_remove(&r->exchanges_by_state, &exchange->by_state);
	TAILQ_REMOVE(&r->exchanges_by_age, exchange, by_age);
	slab_free(&r->exchanges, exchange);
}

static void on_abandoned(void *a, struct timer *timer)
{
	erase(a, CONTAINER_OF(timer, struct exchange, timer));
}

const struct exchange_facts *exchange_find(const struct admit *a, const struct exchange_key *key)
{
	const struct exchange *exchange = find(a, key);

	return exchange ? &exchange->facts : NULL;
}

void exchange_end(struct admit *a, const struct exchange_key *key)
{
	struct exchange *exchange = find(a, key);

	if (exchange)
		timer_set(&a->timers, &exchange->timer, admit_now_ms(a) + REPEAT_WITHIN_MS,
			  on_abandoned);
}

void exchange_note(struct admit *a, const struct exchange_key *key,
		   const struct exchange_facts *facts)
{
	struct radius *r = a->radius;
	struct exchange *exchange = find(a, key);

	if (exchange)
		erase(a, exchange);
	else if (r->exchanges.count == EXCHANGES_MAX)
		erase(a, TAILQ_FIRST(&r->exchanges_by_age));
	exchange = slab_alloc(&r->exchanges);
	exchange->name = name_of(a, key);
	exchange->facts = *facts;
	table_insert(&r->exchanges_by_state, &exchange->by_state,
		     bytes_of(&exchange->name, sizeof(exchange->name)));
	TAILQ_INSERT_TAIL(&r->exchanges_by_age, exchange, by_age);
	timer_set(&a->timers, &exchange->timer, admit_now_ms(a) + NEXT_REQUEST_WITHIN_MS,
		  on_abandoned);
}
