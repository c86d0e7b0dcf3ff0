/* Which gateway takes a connection, and what follows when a gateway dies, returns or restarts. */
#include "mag/session/private.h"

/* The recovery rate may be used up in bursts of this fraction of a second. */
#define RECOVERY_BURSTS_PER_SECOND 50

/*
 * Each gateway draws `weight` numbers from the NAI and its address or host name, and the highest
 * wins (rendezvous hashing). So every magd picks the same PDN-GW for a subscriber, which a handover
 * between them depends on.
 */
static uint64_t best_draw(const struct gateway_conf *conf, const char *nai)
{
	static const struct table unseeded;
	struct bytes place = conf->host ? bytes_str(conf->host) : ipaddr_bytes(&conf->address);
	uint64_t of_subscriber = table_hash(&unseeded, bytes_str(nai));
	struct rng rng = { .state = of_subscriber << 32 | table_hash(&unseeded, place) };
	uint64_t best = 0;

	for (uint32_t i = 0; i < conf->weight; i++) {
		uint64_t draw = rng_next(&rng);

		best = MAX(best, draw);
	}
	return best;
}

static bool is_better(const struct gateway *one, const struct gateway *other, const char *nai)
{
	if (gateway_is_unresolved(one) != gateway_is_unresolved(other))
		return gateway_is_unresolved(other);
	if (one->down != other->down)
		return other->down;
	if (one->conf->priority != other->conf->priority)
		return one->conf->priority < other->conf->priority;
	return best_draw(one->conf, nai) > best_draw(other->conf, nai);
}

const struct gateway *gateway_choose(const struct mag *mag, const struct connection *c,
				     const struct gateway *except)
{
	const struct profile *profile = c->station->profile;
	const struct gateway *best = NULL;

	if (c->apn->retired)
		return NULL;
	/* A reload has changed the APN's protocol, and is about to end the connection. */
	if (c->gateway && !gateway_suits_apn(mag->conf, c->gateway, c->apn->conf))
		return NULL;
	/* The AAA server's choice leaves no other. */
	if (profile && profile->lma.family) {
		best = gateway_at(mag, &profile->lma);
		if (!best || best == except || !gateway_suits_apn(mag->conf, best, c->apn->conf))
			return NULL;
		return best;
	}
	FOR_EACH(ref, c->apn->conf->gateways) {
		const struct gateway *gateway = mag_gateway(mag, *ref);

		if (gateway == except)
			continue;
		/* Only a new connection can wait for a host name's first answer. */
		if (except && !gateway_has_address(gateway))
			continue;
		if (!best || is_better(gateway, best, c->station->nai))
			best = gateway;
	}
	return best;
}

bool gateway_may_recover_one(const struct mag *mag, const struct gateway *gateway)
{
	uint32_t rate = gateway->conf->recovery_rate;

	return bucket_take(&gateway_edit(gateway)->recovery, mag->now.ms, rate,
			   rate / RECOVERY_BURSTS_PER_SECOND + 1);
}

/* Where the connection is to be registered again, or NULL if it is to stay as it is. */
static const struct gateway *refuge_of(const struct mag *mag, const struct sweep *sweep,
				       const struct connection *c)
{
	const struct gateway *gateway = sweep->gateway;
	const struct gateway *other;

	if (gateway->down) {
		other = gateway_choose(mag, c, gateway);
		return other && !other->down ? other : NULL;
	}
	/* It was thought dead and is back, so it still has its bindings. */
	if (sweep->reason.cause == WHY_gateway_down)
		return NULL;
	/* It has restarted. A connection that is still registering repeats its request anyway. */
	return c->state == STATE_BOUND ? gateway : NULL;
}

static bool recover(struct mag *mag, const struct sweep *sweep, const struct station *station)
{
	CONNECTIONS_FOREACH(c, station) {
		struct fsm_event event = { .type = ON_FAIL_OVER };
		bool is_registered_since = c->serial > sweep->serial;

		if (c->gateway != sweep->gateway || is_registered_since || !connection_is_live(c))
			continue;
		event.gateway = refuge_of(mag, sweep, c);
		if (!event.gateway)
			continue;
		if (!gateway_may_recover_one(mag, sweep->gateway))
			return false;
		connection_post(mag, c, event);
	}
	return true;
}

static void start_recovery(struct mag *mag, const struct gateway *gateway, struct reason reason)
{
	sweep_start(mag, (struct sweep){ .visit = recover, .gateway = gateway, .reason = reason });
}

static void report_gateway(struct mag *mag, const struct gateway *gateway, struct reason reason)
{
	mag_report(mag, (struct mag_event){
				.kind = EVENT_GATEWAY, .gateway = gateway, .reason = reason });
}

void gateway_note_death(struct mag *mag, const struct gateway *gateway)
{
	gateway_edit(gateway)->down = true;
	report_gateway(mag, gateway, BECAUSE(gateway_down));
	start_recovery(mag, gateway, BECAUSE(gateway_down));
}

void gateway_note_restart(struct mag *mag, const struct gateway *gateway)
{
	report_gateway(mag, gateway, BECAUSE(gateway_restarted));
	start_recovery(mag, gateway, BECAUSE(gateway_restarted));
}

void gateway_note_return(struct mag *mag, const struct gateway *gateway)
{
	report_gateway(mag, gateway, BECAUSE(gateway_up));
	gateway_presume_alive(gateway);
}

void gateway_presume_alive(const struct gateway *gateway)
{
	gateway_edit(gateway)->down = false;
}

void gateway_rescue_stranded(struct mag *mag, const struct gateway *gateway)
{
	if (gateway->down && gateway->connections)
		start_recovery(mag, gateway, BECAUSE(gateway_down));
}

void gateways_rescue_stranded(struct mag *mag)
{
	for (size_t peer = 0; peer < DP_PEERS_MAX; peer++)
		if (mag->gateways[peer])
			gateway_rescue_stranded(mag, mag->gateways[peer]);
}
