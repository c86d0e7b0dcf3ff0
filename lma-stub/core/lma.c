/* The PDN-GW as a whole: its tables, its clock, its PDNs, and its deliberate faults. */
#include <stdlib.h>

#include "lma-stub/core/state.h"

#define TIMERS_PER_TURN 256
#define TIMERS_PER_SESSION 5 /* Two of its own, two leases in the PDN, and a hold-down. */
#define TIMERS_PER_PEER (2 * PROTOCOL_COUNT) /* A heartbeat and a purge for each. */
#define OPERATOR_TIMERS 1		     /* The purge that `magctl revoke all` starts. */
#define APN_RESTRICTION_HIGHEST 4

static bool init_tables(struct lma *lma)
{
	uint32_t sessions = lma->conf->max_sessions;
	uint32_t timers = sessions * TIMERS_PER_SESSION + TXQUEUE_MAX + GTP_PENDING_MAX +
			  DP_PEERS_MAX * TIMERS_PER_PEER + OPERATOR_TIMERS;

	return timers_init(&lma->timers, timers, lma) >= 0 &&
	       slab_init(&lma->bindings, sizeof(struct binding), sessions) >= 0 &&
	       slab_init(&lma->txqueue, txqueue_entry_size(), TXQUEUE_MAX) >= 0 &&
	       slab_init(&lma->hold_downs, addresses_hold_down_size(), sessions) >= 0 &&
	       table_init(&lma->by_name, sessions, rng_next(&lma->rng)) >= 0 &&
	       table_init(&lma->by_transaction, sessions, rng_next(&lma->rng)) >= 0;
}

static bool init_pdns(struct lma *lma, const struct lma_setup *setup)
{
	for (size_t i = 0; i < lma->conf->apns.count; i++) {
		lma->pdns[i].conf = &lma->conf->apns.at[i];
		lma->pdns[i].port = setup->apn_port[i];
		if (addresses_init(&lma->pdns[i]) < 0)
			return false;
	}
	return true;
}

struct lma *lma_new(const struct lma_setup *setup, const struct lma_io *io)
{
	struct lma *lma = calloc(1, sizeof(*lma));

	if (!lma)
		return NULL;
	lma->conf = setup->conf;
	lma->io = *io;
	lma->rng.state = setup->seed;
	lma->restart_counter = setup->restart_counter;
	lma->faults = setup->conf->faults;
	if (!init_tables(lma) || !init_pdns(lma, setup) || !gtp_state_init(lma, setup)) {
		lma_free(lma);
		return NULL;
	}
	return lma;
}

void lma_free(struct lma *lma)
{
	uint32_t cursor = 0;

	if (!lma)
		return;
	for (struct binding *b = slab_next(&lma->bindings, &cursor); b;
	     b = slab_next(&lma->bindings, &cursor)) {
		external_free(lma, b);
		gtp_forget_bearers(lma, b);
		free(b->name);
	}
	gtp_state_fini(lma);
	for (size_t i = 0; i < LMA_APNS_MAX; i++) {
		pool_fini(&lma->pdns[i].pool4);
		pool_fini(&lma->pdns[i].pool6);
	}
	table_fini(&lma->by_name);
	table_fini(&lma->by_transaction);
	slab_fini(&lma->bindings);
	slab_fini(&lma->txqueue);
	slab_fini(&lma->hold_downs);
	timers_fini(&lma->timers);
	free(lma);
}

void lma_set_time(struct lma *lma, struct instant now)
{
	lma->now = now;
}

void lma_run_timers(struct lma *lma)
{
	timers_run(&lma->timers, lma->now.ms, TIMERS_PER_TURN);
}

uint64_t lma_next_deadline(const struct lma *lma)
{
	return timers_next(&lma->timers);
}

struct pdn *pdn_find(struct lma *lma, struct bytes apn)
{
	struct apn_name name;

	if (!apn.at)
		return &lma->pdns[0];
	if (!apn_from_wire(apn, &name))
		return NULL;
	for (size_t i = 0; i < lma->conf->apns.count; i++)
		if (apn_same(name.s, lma->pdns[i].conf->name))
			return &lma->pdns[i];
	return NULL;
}

/*
 * TS 23.060 15.4 allows a new APN beside the station's others if the two restrictions add up to no
 * more than the highest one. 0 means that there is no restriction.
 */
bool pdn_allows_restriction(const struct pdn *pdn, uint8_t maximum_of_others)
{
	uint8_t ours = pdn->conf->apn_restriction;

	if (maximum_of_others == 0 || ours == 0)
		return true;
	return maximum_of_others + ours <= APN_RESTRICTION_HIGHEST;
}

void lma_set_faults(struct lma *lma, struct fault_confs faults)
{
	lma->faults = faults;
	memset(lma->fault_hits, 0, sizeof(lma->fault_hits));
}

/* Only a loss can be of any message. A request is what is rejected, and its answer is delayed. */
static enum fault_target target_of(const struct fault_conf *fault)
{
	if (fault->action == FAULT_REJECT)
		return FAULT_REQUEST;
	if (fault->action == FAULT_DELAY)
		return FAULT_ANSWER;
	return fault->message;
}

static bool is_about(const struct fault_conf *fault, struct subject subject)
{
	bool is_for_anyone = !fault->nai && !fault->imsi;

	if (!is_for_anyone && !subject_is_named(subject, fault->nai, fault->imsi))
		return false;
	return !fault->apn || (subject.pdn && apn_same(fault->apn, subject.pdn->conf->name));
}

const struct fault_conf *fault_match(struct lma *lma, enum fault_target target,
				     struct subject subject)
{
	for (size_t i = 0; i < lma->faults.count; i++) {
		const struct fault_conf *fault = &lma->faults.at[i];
		bool is_used_up = fault->count && lma->fault_hits[i] >= fault->count;

		if (target_of(fault) != target || is_used_up || !is_about(fault, subject))
			continue;
		lma->fault_hits[i]++;
		lma->counters[LMA_faults]++;
		return fault;
	}
	return NULL;
}

struct counter_set lma_counters(const struct lma *lma)
{
	static const struct counter_info info[] = { LMA_COUNTERS(AS_COUNTER_INFO) };

	return (struct counter_set){
		.info = info,
		.values = lma->counters,
		.count = LMA_COUNTER_COUNT,
	};
}
