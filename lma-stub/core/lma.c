/* The PDN-GW as a whole: its tables, its clock, and its deliberate faults. */
#include <stdlib.h>

#include "lma-stub/core/state.h"

#define TIMERS_PER_TURN 256
#define TIMERS_PER_SESSION 5 /* Two of its own, two leases in the PDN, and a hold-down. */
#define TIMERS_PER_PEER 2    /* Its heartbeat and its purge. */
#define OPERATOR_TIMERS 1    /* The purge that `magctl revoke all` starts. */

static bool init_tables(struct lma *lma)
{
	uint32_t sessions = lma->conf->max_sessions;
	uint32_t timers = sessions * TIMERS_PER_SESSION + TXQUEUE_MAX +
			  DP_PEERS_MAX * TIMERS_PER_PEER + OPERATOR_TIMERS;

	return timers_init(&lma->timers, timers, lma) >= 0 &&
	       slab_init(&lma->bindings, sizeof(struct binding), sessions) >= 0 &&
	       slab_init(&lma->txqueue, txqueue_entry_size(), TXQUEUE_MAX) >= 0 &&
	       slab_init(&lma->hold_downs, addresses_hold_down_size(), sessions) >= 0 &&
	       table_init(&lma->by_nai, sessions, rng_next(&lma->rng)) >= 0 &&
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
	if (!init_tables(lma) || !init_pdns(lma, setup)) {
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
		free(b->nai);
	}
	for (size_t i = 0; i < LMA_APNS_MAX; i++) {
		pool_fini(&lma->pdns[i].pool4);
		pool_fini(&lma->pdns[i].pool6);
	}
	table_fini(&lma->by_nai);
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

void lma_set_faults(struct lma *lma, struct fault_confs faults)
{
	lma->faults = faults;
	memset(lma->fault_hits, 0, sizeof(lma->fault_hits));
}

/* Only a loss can be of any message. A PBU is what is rejected, and a PBA what is delayed. */
static enum fault_target target_of(const struct fault_conf *fault)
{
	if (fault->action == FAULT_REJECT)
		return FAULT_PBU;
	if (fault->action == FAULT_DELAY)
		return FAULT_PBA;
	return fault->message;
}

static bool is_about(const struct fault_conf *fault, struct bytes nai, const struct pdn *pdn)
{
	if (fault->nai && !bytes_equal(nai, bytes_str(fault->nai)))
		return false;
	return !fault->apn || (pdn && apn_same(fault->apn, pdn->conf->name));
}

const struct fault_conf *fault_match(struct lma *lma, enum fault_target target, struct bytes nai,
				     const struct pdn *pdn)
{
	for (size_t i = 0; i < lma->faults.count; i++) {
		const struct fault_conf *fault = &lma->faults.at[i];
		bool is_used_up = fault->count && lma->fault_hits[i] >= fault->count;

		if (target_of(fault) != target || is_used_up || !is_about(fault, nai, pdn))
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
