/* The binding cache. As in 3GPP, a binding is named by its subscriber and APN. */
#include <assert.h>
#include <stdlib.h>

#include "lma-stub/core/state.h"

#define LINGER_MS 10000 /* MinDelayBeforeBCEDelete (RFC 5213 9.1) */
#define PURGED_PER_TURN 256

struct binding *binding_find(const struct lma *lma, struct subject subject, uint8_t connection_id)
{
	TABLE_FOREACH(node, &lma->by_name, subject.name) {
		struct binding *b = CONTAINER_OF(node, struct binding, by_name);

		if (b->protocol == subject.protocol && b->pdn == subject.pdn &&
		    b->connection_id == connection_id &&
		    bytes_equal(bytes_str(b->name), subject.name))
			return b;
	}
	return NULL;
}

struct binding *binding_by_key(const struct lma *lma, uint32_t rx_key)
{
	struct binding *b = slab_at(&lma->bindings, dp_key_slot(rx_key));

	return b && b->rx_key == rx_key ? b : NULL;
}

struct binding *binding_new(struct lma *lma, struct subject subject)
{
	char *copy = strndup((const char *)subject.name.at, subject.name.len);
	struct binding *b;

	if (!copy)
		return NULL;
	b = slab_alloc(&lma->bindings);
	if (!b) {
		free(copy);
		return NULL;
	}
	b->protocol = subject.protocol;
	b->name = copy;
	b->pdn = subject.pdn;
	/*
	 * The random part keeps a late packet for the slot's last binding from reaching this one.
	 */
	b->rx_key = dp_key(slab_index(&lma->bindings, b),
			   (uint8_t)rng_between(&lma->rng, 1, UINT8_MAX));
	table_insert(&lma->by_name, &b->by_name, subject.name);
	return b;
}

void binding_set_peer(struct lma *lma, struct binding *b, struct peer *peer)
{
	if (b->peer) {
		assert(b->peer->bindings[b->protocol] > 0);
		b->peer->bindings[b->protocol]--;
	}
	b->peer = peer;
	if (!peer)
		return;
	peer->bindings[b->protocol]++;
	if (peer->bindings[b->protocol] > 1)
		return;
	if (b->protocol == PROTOCOL_GTP)
		gtp_start_echoes(lma, peer);
	else
		pmip_start_heartbeats(lma, peer);
}

int binding_set_flow(struct lma *lma, const struct binding *b)
{
	struct dp_flow flow = {
		.rx_key = b->rx_key,
		.tx_key = b->tx_key,
		.peer = b->peer->id,
		.encap = b->encap,
		.link.port = b->pdn->port,
		.ipv4 = b->ipv4,
		.ipv6 = b->hnp,
		/* A binding that waits for stateful DHCPv6 has only a link-local prefix. */
		.ipv6_len = ip6_is_routable(&b->hnp) ? b->hnp_len : 0,
	};
	struct dp_bearers bearers;

	if (b->protocol == PROTOCOL_GTP)
		flow.peer = b->gtp.user_peer->id;
	if (b->gtp.dedicated) {
		bearers = gtp_datapath_bearers(b);
		flow.bearers = &bearers;
	}
	return lma->io.flow_set(lma->io.context, &flow);
}

static void on_expired(void *lma, struct timer *timer)
{
	binding_free(lma, CONTAINER_OF(timer, struct binding, timer));
}

void binding_expire_in(struct lma *lma, struct binding *b, uint64_t ms)
{
	timer_set(&lma->timers, &b->timer, lma->now.ms + ms, on_expired);
}

void binding_linger(struct lma *lma, struct binding *b)
{
	lma->io.flow_remove(lma->io.context, b->rx_key);
	timer_stop(&lma->timers, &b->lease_timer);
	b->state = BINDING_LINGERING;
	binding_expire_in(lma, b, LINGER_MS);
}

void binding_free(struct lma *lma, struct binding *b)
{
	lma->io.flow_remove(lma->io.context, b->rx_key);
	address_release(lma, b, PDN_IPV4V6);
	external_free(lma, b);
	gtp_forget_bearers(lma, b);
	binding_set_transaction(lma, b, DHCP_V4, 0);
	binding_set_transaction(lma, b, DHCP_V6, 0);
	binding_set_peer(lma, b, NULL);
	timer_stop(&lma->timers, &b->timer);
	table_remove(&lma->by_name, &b->by_name);
	free(b->name);
	slab_free(&lma->bindings, b);
}

/* Both versions share one table, so the lowest bit of a key says which it is. */
static uint64_t transaction_key(enum dhcp_version version, uint64_t transaction)
{
	return transaction << 1 | version;
}

void binding_set_transaction(struct lma *lma, struct binding *b, enum dhcp_version version,
			     uint64_t transaction)
{
	struct table_node *node = &b->by_transaction[version];
	uint64_t *key = &b->transaction[version];

	if (*key)
		table_remove(&lma->by_transaction, node);
	*key = transaction ? transaction_key(version, transaction) : 0;
	if (*key)
		table_insert(&lma->by_transaction, node, bytes_of(key, sizeof(*key)));
}

struct binding *binding_by_transaction(const struct lma *lma, enum dhcp_version version,
				       uint64_t transaction)
{
	uint64_t key = transaction_key(version, transaction);

	TABLE_FOREACH(node, &lma->by_transaction, bytes_of(&key, sizeof(key))) {
		/* The node may be either of a binding's two, so CONTAINER_OF() would not do. */
		struct binding *b = slab_at(&lma->bindings, slab_index(&lma->bindings, node));

		if (b->transaction[version] == key)
			return b;
	}
	return NULL;
}

static bool purge_matches(const struct purge *purge, const struct binding *b)
{
	const char *realm = strrchr(b->name, '@');

	if (b->state != BINDING_LIVE || b->serial > purge->serial)
		return false;
	if (purge->peer && (b->peer != purge->peer || b->protocol != purge->protocol))
		return false;
	return !purge->realm[0] || (realm && strcasecmp(realm, purge->realm) == 0);
}

static void purge_binding(struct lma *lma, const struct purge *purge, struct binding *b)
{
	if (b->protocol == PROTOCOL_PMIP) {
		if (purge->revoke)
			pmip_send_revocation(lma, b, BRI_OUT_OF_STEP, false);
		binding_linger(lma, b);
		return;
	}
	/* GTP has no message for all sessions, so the operator's purge takes one for each. */
	if (!purge->peer)
		gtp_send_delete(lma, b, 0);
	binding_free(lma, b);
}

static void on_purge_turn(void *context, struct timer *timer)
{
	struct purge *purge = CONTAINER_OF(timer, struct purge, timer);
	struct lma *lma = context;

	for (int i = 0; i < PURGED_PER_TURN; i++) {
		struct binding *b = slab_next(&lma->bindings, &purge->cursor);

		if (!b)
			return;
		if (purge_matches(purge, b))
			purge_binding(lma, purge, b);
	}
	timer_set(&lma->timers, timer, lma->now.ms + 1, on_purge_turn);
}

void purge_start(struct lma *lma, struct purge *purge, struct purge wanted)
{
	timer_stop(&lma->timers, &purge->timer);
	*purge = wanted;
	purge->serial = lma->serial;
	on_purge_turn(lma, &purge->timer);
}

bool lma_next_binding(const struct lma *lma, uint32_t *cursor, struct binding_view *view)
{
	static const char *const states[] = {
		[BINDING_ALLOCATING] = "allocating",
		[BINDING_LIVE] = "bound",
		[BINDING_LINGERING] = "lingering",
	};
	const struct binding *b = slab_next(&lma->bindings, cursor);

	if (!b)
		return false;
	*view = (struct binding_view){
		.protocol = b->protocol,
		.name = b->name,
		.apn = b->pdn->conf->name,
		.state = states[b->state],
		.mac = b->mac,
		.ipv4 = b->ipv4,
		.prefix = b->hnp,
		.prefix_len = b->hnp_len,
		.access_type = b->access_type,
		.rx_key = b->rx_key,
		.uplink_key = b->rx_key,
		.downlink_key = b->tx_key,
	};
	if (b->peer)
		view->mag = b->peer->path.remote;
	gtp_describe(lma, b, view);
	return true;
}

uint32_t lma_binding_count(const struct lma *lma)
{
	return lma->bindings.count;
}
