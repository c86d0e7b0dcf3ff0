/* Notes how attaches and relayed DHCP turn out. The health check judges by these notes. */
#include "mag/session/private.h"

/* The others are magd's own refusals, which the health check knows of in other ways. */
static bool is_failure_of_the_core(const struct reason *reason)
{
	switch (reason->cause) {
	case WHY_rejected:
	case WHY_no_answer:
	case WHY_bad_pba:
	case WHY_bad_response:
	case WHY_clock_skew:
	case WHY_pool_empty:
		return true;
	default:
		return false;
	}
}

/* Whether any subscriber on any APN would have failed in the same way. */
static bool is_failure_of_the_gateway(const struct connection *c, const struct reason *reason)
{
	switch (reason->cause) {
	case WHY_rejected:
		return reason_rejects(reason) == REJECTS_GATEWAY;
	case WHY_no_answer: /* unless it has answered others meanwhile */
		return gateway_status(c->gateway).heard_ms < c->began_ms;
	case WHY_clock_skew:
		return true;
	default:
		return false;
	}
}

void health_note_failure(const struct mag *mag, const struct connection *c, struct reason reason)
{
	uint64_t subscriber;

	if (c->state != STATE_REGISTERING || !is_failure_of_the_core(&reason))
		return;
	subscriber = table_hash(&mag->by_nai, bytes_str(c->station->nai));
	streak_fail(&apn_edit(c->apn)->attaches, subscriber, reason, mag->now.ms);
	if (c->gateway && is_failure_of_the_gateway(c, &reason))
		streak_fail(&gateway_edit(c->gateway)->failures, subscriber, reason, mag->now.ms);
}

void health_note_attach(const struct connection *c)
{
	streak_succeed(&apn_edit(c->apn)->attaches);
	if (c->gateway)
		streak_succeed(&gateway_edit(c->gateway)->failures);
}

static struct streak *relay_streak(const struct connection *c, enum pdn_type family)
{
	struct apn *apn = apn_edit(c->apn);

	return family == PDN_IPV4 ? &apn->relay4 : &apn->relay6;
}

bool health_note_relay_failure(const struct mag *mag, const struct connection *c,
			       enum pdn_type family, struct reason reason)
{
	struct streak *streak = relay_streak(c, family);
	bool is_news = streak_length(streak, mag->now.ms) == 0;

	streak_fail(streak, c->key, reason, mag->now.ms);
	return is_news;
}

void health_note_relay_answer(const struct connection *c, enum pdn_type family)
{
	streak_succeed(relay_streak(c, family));
}
