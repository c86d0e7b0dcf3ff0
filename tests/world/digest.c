/*
 * One number for all that the gateways of a world have put out, in order. Two builds that give the
 * same digests behave alike, which is how a change that should alter nothing is checked.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "lib/base/table.h"
#include "tests/world/parts.h"

static uint64_t hash_of(struct bytes bytes)
{
	return table_hash(&(struct table){ 0 }, bytes);
}

static uint64_t mix(uint64_t digest, uint64_t value)
{
	return rng_next(&(struct rng){ .state = digest ^ value });
}

void world_digest_number(struct world *w, uint64_t value)
{
	w->digest = mix(w->digest, value);
}

void world_digest(struct world *w, const char *kind, struct bytes bytes)
{
	world_digest_number(w, w->now.ms);
	world_digest_number(w, hash_of(bytes_str(kind)));
	world_digest_number(w, bytes.len ? hash_of(bytes) : 0);
}

static void digest_text(struct world *w, const char *kind, const char *text)
{
	world_digest(w, kind, bytes_str(text ? text : ""));
}

void digest_link(struct world *w, const struct dp_link *link)
{
	world_digest_number(w, link->port);
	world_digest_number(w, link->vlan);
}

void digest_enb(struct world *w, const struct dp_enb *enb)
{
	world_digest(w, "eNodeB", ipaddr_bytes(&enb->address));
	world_digest_number(w, enb->teid);
}

void digest_flow(struct world *w, const struct dp_flow *flow)
{
	uint64_t numbers[] = { flow->rx_key,   flow->tx_key,	 flow->peer,
			       flow->encap,    flow->expires_ms, flow->ipv4,
			       flow->ipv6_len, flow->router4,	 flow->usage.up_packets };

	world_digest(w, "flow", bytes_of(numbers, sizeof(numbers)));
	world_digest(w, "mac", bytes_of(&flow->mac, sizeof(flow->mac)));
	world_digest(w, "prefix", bytes_of(&flow->ipv6, sizeof(flow->ipv6)));
	world_digest(w, "router", bytes_of(&flow->router6, sizeof(flow->router6)));
	digest_link(w, &flow->link);
	if (flow->enb.address.family)
		digest_enb(w, &flow->enb);
	if (flow->rate.up_kbps || flow->rate.down_kbps)
		world_digest(w, "rate", bytes_of(&flow->rate, sizeof(flow->rate)));
	if (!flow->bearers)
		return;
	world_digest_number(w, flow->bearers->receiving);
	for (size_t i = 0; i < flow->bearers->filter_count; i++)
		world_digest_number(w, flow->bearers->filters[i].tx_teid);
}

void digest_event(struct world *w, const struct mag_event *event)
{
	const struct connection *c = event->connection;

	world_digest(w, event_kind_text(event->kind), bytes_of(&event->mac, sizeof(event->mac)));
	digest_text(w, "nai", event->nai);
	digest_text(w, "apn", event->apn);
	digest_text(w, reason_name(&event->reason), reason_text(&event->reason).s);
	digest_text(w, "advice", reason_advice(&event->reason));
	if (!c)
		return;
	world_digest_number(w, c->state);
	world_digest_number(w, connection_ipv4(c));
	world_digest_number(w, connection_ipv6_len(c));
}

void digest_message(struct world *w, const struct mag_message *message)
{
	world_digest_number(w, message->kind);
	world_digest(w, "about", bytes_of(&message->mac, sizeof(message->mac)));
	digest_text(w, "counter", message->counter);
	digest_text(w, "detail", message->detail);
}

/* As a sum, because the order in which they are listed is no behaviour. */
void digest_counters(struct world *w, const struct mag *mag)
{
	struct counter_set counters = mag_counters(mag);
	uint64_t sum = 0;

	for (size_t i = 0; i < counters.count; i++)
		sum += mix(hash_of(bytes_str(counters.info[i].name)), counters.values[i]);
	world_digest_number(w, sum);
}

void digest_print(const struct world *w)
{
	if (getenv("WORLD_DIGEST"))
		printf("digest %016" PRIx64 "\n", w->digest);
}
