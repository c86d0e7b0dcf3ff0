/*
 * Exchanges that a server has answered with a challenge. The State in the next request leads back
 * to that server, which alone knows it, and to what has been seen of EAP so far.
 */
#include <assert.h>
#include <errno.h>

#include "mag/admit/radius/radius.h"

/* How long an exchange waits for its next request. A user may be typing a password. */
#define NEXT_REQUEST_WITHIN_MS 120000
/* How long a client retransmits a request whose answer was lost: the MRD of RFC 5080 2.2.1. */
#define REPEAT_WITHIN_MS 30000

/*
 * An exchange_key in a fixed size, which is compared octet by octet and so has no padding. The
 * State is opaque and may be long, so two hashes of it are kept in its place.
 */
struct exchange_id {
	struct in6_addr client;
	uint32_t state_hashes[2];
	struct mac mac;
	uint16_t state_len;
};

struct exchange {
	struct table_node by_state;
	TAILQ_ENTRY(exchange) by_age;
	struct timer timer;
	struct exchange_id id;
	struct exchange_facts facts;
};

int exchanges_init(struct admit *admit)
{
	struct radius *radius = admit->radius;

	TAILQ_INIT(&radius->exchanges_by_age);
	if (slab_init(&radius->exchanges, sizeof(struct exchange), EXCHANGES_MAX) < 0)
		return -ENOMEM;
	return table_init(&radius->exchanges_by_state, EXCHANGES_MAX, admit->hasher.seed);
}

void exchanges_fini(struct admit *admit)
{
	table_fini(&admit->radius->exchanges_by_state);
	slab_fini(&admit->radius->exchanges);
}

/* The MAC is in it, because two servers that count their States from 0 give the same ones. */
static struct exchange_id id_of(const struct admit *admit, const struct exchange_key *key)
{
	struct table second_hasher = { .seed = ~admit->hasher.seed };
	struct bytes client = ipaddr_bytes(&key->client);
	struct exchange_id id = {
		.state_hashes = { table_hash(&admit->hasher, key->state),
				  table_hash(&second_hasher, key->state) },
		.mac = key->mac,
		.state_len = (uint16_t)key->state.len,
	};

	memcpy(&id.client, client.at, client.len);
	return id;
}

static struct exchange *find_exchange(const struct admit *admit, const struct exchange_key *key)
{
	struct exchange_id id = id_of(admit, key);
	struct bytes wanted = bytes_of(&id, sizeof(id));

	TABLE_FOREACH(node, &admit->radius->exchanges_by_state, wanted) {
		struct exchange *exchange = CONTAINER_OF(node, struct exchange, by_state);

		if (bytes_equal(bytes_of(&exchange->id, sizeof(id)), wanted))
			return exchange;
	}
	return NULL;
}

static void forget_exchange(struct admit *admit, struct exchange *exchange)
{
	struct radius *radius = admit->radius;

	timer_stop(&admit->timers, &exchange->timer);
	table_remove(&radius->exchanges_by_state, &exchange->by_state);
	TAILQ_REMOVE(&radius->exchanges_by_age, exchange, by_age);
	slab_free(&radius->exchanges, exchange);
}

static void on_expiry(void *admit, struct timer *timer)
{
	forget_exchange(admit, CONTAINER_OF(timer, struct exchange, timer));
}

const struct exchange_facts *exchange_find(const struct admit *admit,
					   const struct exchange_key *key)
{
	const struct exchange *exchange = find_exchange(admit, key);

	return exchange ? &exchange->facts : NULL;
}

void exchange_end(struct admit *admit, const struct exchange_key *key)
{
	struct exchange *exchange = find_exchange(admit, key);

	if (exchange)
		timer_set(&admit->timers, &exchange->timer, admit_now_ms(admit) + REPEAT_WITHIN_MS,
			  on_expiry);
}

void exchange_note(struct admit *admit, const struct exchange_key *key,
		   const struct exchange_facts *facts)
{
	struct radius *radius = admit->radius;
	struct exchange *exchange = find_exchange(admit, key);

	if (exchange)
		forget_exchange(admit, exchange);
	else if (radius->exchanges.count == EXCHANGES_MAX)
		forget_exchange(admit, TAILQ_FIRST(&radius->exchanges_by_age));
	exchange = slab_alloc(&radius->exchanges);
	assert(exchange);
	exchange->id = id_of(admit, key);
	exchange->facts = *facts;
	table_insert(&radius->exchanges_by_state, &exchange->by_state,
		     bytes_of(&exchange->id, sizeof(exchange->id)));
	TAILQ_INSERT_TAIL(&radius->exchanges_by_age, exchange, by_age);
	timer_set(&admit->timers, &exchange->timer, admit_now_ms(admit) + NEXT_REQUEST_WITHIN_MS,
		  on_expiry);
}
