/*
 * When PBUs go out: one procedure at a time per connection, within the gateway's window and the
 * station's three a second.
 */
#include "mag/core/pmip/pmip.h"

#define FIRST_WAIT_MS 1000
#define DOUBLINGS_MAX 5	       /* up to 32 s (RFC 6275 12) */
#define TRIES_BEFORE_ANOTHER 3 /* unanswered first PBUs before another gateway is tried */
#define RELEASE_QUEUED_MAX_MS 30000

static void on_timer(void *context, struct timer *timer);

static struct connection_queue *queue_of(const struct connection *c)
{
	return c->state == STATE_REGISTERING ? &c->gateway->attaches : &c->gateway->urgent;
}

/* When the procedure is given up. */
static uint64_t deadline_ms(const struct connection *c)
{
	if (c->state == STATE_REGISTERING)
		return c->began_ms + c->gateway->conf->attach_timeout_s * 1000ULL;
	return c->state == STATE_BOUND ? c->b.expires_ms : c->began_ms + RELEASE_QUEUED_MAX_MS;
}

static void leave_window(struct connection *c)
{
	if (c->queued)
		TAILQ_REMOVE(c->queued, c, queue);
	if (c->in_window)
		c->gateway->outstanding--;
	c->queued = NULL;
	c->in_window = false;
}

static void on_turn(void *context, struct timer *timer)
{
	struct connection *c = CONTAINER_OF(timer, struct connection, binding_timer);
	struct mag *mag = context;

	if (mag->now.ms >= deadline_ms(c))
		on_timer(mag, timer);
	else
		binding_resend(mag, c);
}

/*
 * To the PDN-GW our new address is another MAG, which can neither refresh nor change the binding.
 * It can take it over, with the same addresses (RFC 5213 5.4.1.1).
 */
static void adopt_source(struct connection *c)
{
	bool needs_binding = c->procedure == PROCEDURE_UPDATE || c->procedure == PROCEDURE_RELEASE;

	if (source_is_stale(c) && needs_binding) {
		c->procedure = PROCEDURE_ATTACH;
		c->handoff = HI_SAME_INTERFACE;
		c->first_timestamp = c->sent = 0;
		binding_forget_families(c, c->releasing);
	}
	c->source_epoch = c->gateway->source.epoch;
}

static void transmit(struct mag *mag, struct connection *c)
{
	uint32_t turn_in_ms = station_pbu_counts_ms(mag, c->station, PBUS_PER_SECOND - 1);
	uint64_t wait_ms;

	adopt_source(c);
	wait_ms = (uint64_t)FIRST_WAIT_MS << MIN(c->sent, DOUBLINGS_MAX);
	leave_window(c);
	if (turn_in_ms) {
		mag->counters[CTR_pbu_paced]++;
		timer_set(&mag->timers, &c->binding_timer,
			  MIN(mag->now.ms + turn_in_ms, deadline_ms(c)), on_turn);
		return;
	}
	c->in_window = true;
	c->gateway->outstanding++;
	c->sent += c->sent < UINT8_MAX;
	pbu_send(mag, c);
	timer_set(&mag->timers, &c->binding_timer, MIN(mag->now.ms + wait_ms, deadline_ms(c)),
		  on_timer);
}

void binding_pump(struct mag *mag, struct gateway *gateway)
{
	while (gateway_has_address(gateway) &&
	       gateway->outstanding < mag->conf->limits.pbu_window) {
		struct connection *c = TAILQ_FIRST(&gateway->urgent);

		c = c ? c : TAILQ_FIRST(&gateway->attaches);
		if (!c)
			return;
		transmit(mag, c);
	}
}

void binding_resend(struct mag *mag, struct connection *c)
{
	leave_window(c);
	c->queued = queue_of(c);
	TAILQ_INSERT_TAIL(c->queued, c, queue);
	binding_pump(mag, c->gateway);
	/* A flood of attaches must not keep refreshes waiting, so they have their own window. */
	if (c->queued == &c->gateway->urgent &&
	    c->gateway->outstanding < 2 * mag->conf->limits.pbu_window &&
	    !TAILQ_EMPTY(&c->gateway->attaches))
		transmit(mag, c);
	if (c->queued)
		timer_set(&mag->timers, &c->binding_timer, deadline_ms(c), on_timer);
}

void binding_finish(struct mag *mag, struct connection *c)
{
	leave_window(c);
	timer_stop(&mag->timers, &c->binding_timer);
	c->procedure = PROCEDURE_NONE;
}

void binding_begin(struct mag *mag, struct connection *c, enum procedure procedure)
{
	c->procedure = procedure;
	c->sent = c->corrections = 0;
	c->first_timestamp = 0;
	c->router_changed &= procedure != PROCEDURE_UPDATE;
	c->released = procedure == PROCEDURE_RELEASE ? c->releasing : 0;
	if (procedure == PROCEDURE_DEREGISTER)
		c->began_ms = mag->now.ms;
	if (!c->gateway) {
		offload_run(mag, c);
		return;
	}
	if (c->state == STATE_REGISTERING)
		source_review(mag, c->gateway, c);
	binding_resend(mag, c);
	heartbeat_watch(mag, c->gateway);
}

void binding_proceed(struct mag *mag, struct connection *c)
{
	uint64_t lifetime_ms = c->b.lifetime_s * 1000ULL;
	uint64_t margin_ms;

	if (c->gateway)
		source_keep(mag, c);
	if (c->releasing || c->adding || c->router_changed) {
		binding_begin(mag, c, c->releasing ? PROCEDURE_RELEASE : PROCEDURE_UPDATE);
	} else if (c->gateway) {
		/* Spread widely, so that stations that came together do not refresh together. */
		margin_ms = rng_between(&mag->rng, lifetime_ms / 5, lifetime_ms * 2 / 5);
		timer_set(&mag->timers, &c->binding_timer,
			  c->b.expires_ms - MIN(margin_ms, c->b.expires_ms), on_timer);
	}
}

void binding_forget_families(struct connection *c, enum pdn_type families)
{
	if (families & PDN_IPV4)
		c->b.ipv4 = 0;
	if (families & PDN_IPV6) {
		c->b.hnp = in6addr_any;
		c->b.hnp_len = 0;
	}
	c->releasing &= ~families;
}

void binding_released(struct mag *mag, struct connection *c)
{
	if (c->procedure == PROCEDURE_DEREGISTER) {
		connection_free(mag, c);
		return;
	}
	binding_finish(mag, c);
	binding_forget_families(c, c->released);
	touch(mag, c->station);
	station_wake(mag, c->station);
	binding_proceed(mag, c);
}

void binding_start_over(struct mag *mag, struct connection *c, struct gateway *gateway)
{
	bool is_new_there = gateway != c->gateway;

	if (c->state == STATE_BOUND) {
		/* Another PDN-GW has other pools, and knows nothing of a handover. */
		c->ask_afresh = gateway == c->gateway ? 0 : PDN_IPV4V6;
		c->handoff = gateway == c->gateway ? HI_UNKNOWN : HI_NEW_INTERFACE;
		binding_forget_families(c, c->releasing);
	}
	connection_set_gateway(mag, c, gateway);
	source_review(mag, gateway, is_new_there ? c : NULL);
	binding_begin(mag, c, PROCEDURE_ATTACH);
}

static void on_no_answer(struct mag *mag, struct connection *c)
{
	struct gateway *other = c->state == STATE_REGISTERING && c->sent >= TRIES_BEFORE_ANOTHER
					? policy_choose_gateway(mag, c, c->gateway)
					: NULL;

	c->gateway->heartbeat.pbu_unanswered = true;
	mag->counters[CTR_pbu_repeated]++;
	if (other && !other->down)
		binding_start_over(mag, c, other);
	else
		binding_resend(mag, c);
}

static void on_timer(void *context, struct timer *timer)
{
	struct connection *c = CONTAINER_OF(timer, struct connection, binding_timer);
	struct mag *mag = context;
	bool over = mag->now.ms >= deadline_ms(c);

	if (over && c->state == STATE_BOUND)
		connection_forget(mag, c, BECAUSE(expired));
	else if (over && c->state == STATE_REGISTERING)
		connection_fail(mag, c, BECAUSE(no_answer), 1);
	else if (c->procedure == PROCEDURE_NONE)
		binding_begin(mag, c, PROCEDURE_UPDATE);
	else if (c->procedure >= PROCEDURE_RELEASE) /* not repeated (RFC 5213 6.9.1.4) */
		binding_released(mag, c);
	else
		on_no_answer(mag, c);
}
