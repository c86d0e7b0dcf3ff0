/* Notes how attaches turn out, by which the health check judges each APN and PDN-GW. */
#include "mag/core/pmip/pmip.h"

static bool is_failure_of_the_core(const struct reason *reason)
{
	return reason->cause == WHY_rejected || reason->cause == WHY_no_answer ||
	       reason->cause == WHY_bad_pba || reason->cause == WHY_clock_skew ||
	       reason->cause == WHY_pool_empty;
}

/* Whatever the APN and the subscriber. */
static bool is_failure_of_the_gateway(const struct connection *c, const struct reason *reason)
{
	if (reason->cause == WHY_rejected)
		return reason->code == PBA_MAG_NOT_AUTHORISED || reason->code == PBA_AUTH_FAILED;
	if (reason->cause == WHY_no_answer)
		return c->gateway->heard_ms < c->began_ms;
	return reason->cause == WHY_clock_skew;
}

void health_note_failure(const struct mag *mag, const struct connection *c, struct reason reason)
{
	uint64_t subscriber = table_hash(&mag->by_nai, bytes_str(c->station->nai));

	if (c->state != STATE_REGISTERING || !is_failure_of_the_core(&reason))
		return;
	streak_fail(&c->apn->attaches, subscriber, reason, mag->now.ms);
	if (c->gateway && is_failure_of_the_gateway(c, &reason))
		streak_fail(&c->gateway->failures, subscriber, reason, mag->now.ms);
}

void health_note_attach(const struct connection *c)
{
	streak_succeed(&c->apn->attaches);
	if (c->gateway)
		streak_succeed(&c->gateway->failures);
}
