/*
 * When PBUs go out. A connection has one procedure at a time. Its PBU waits in a queue until the
 * gateway's window has room and the station's rate allows, and is repeated until it is answered.
 */
#include <assert.h>

#include "mag/anchor/pmip/private.h"

#define FIRST_WAIT_MS 1000     /* INITIAL_BINDACK_TIMEOUT of RFC 6275 12 */
#define DOUBLINGS_MAX 5	       /* up to its MAX_BINDACK_TIMEOUT, 32 s */
#define TRIES_BEFORE_ANOTHER 3 /* unanswered first PBUs before another gateway is tried */
#define TRIES_FOR_A_UE 2       /* the same, since an MME waits only some seconds */
#define DEREGISTRATION_QUEUED_MAX_MS 30000
#define NO_ANSWER_HOLD_OFF_S 1

static void on_timer(void *context, struct timer *timer);

static const struct connection *connection_of_timer(struct timer *timer)
{
	return CONNECTION_OF(timer, struct pmip_binding, timer, anchor_area);
}

/* When the procedure is given up. */
static uint64_t deadline_ms(const struct connection *c)
{
	switch (c->state) {
	case STATE_REGISTERING:
		return c->began_ms + c->gateway->conf->attach_timeout_s * 1000ULL;
	case STATE_BOUND:
		return c->grant.expires_ms;
	default:
		return c->began_ms + DEREGISTRATION_QUEUED_MAX_MS;
	}
}

/* The window and its queues */

static void leave_window(const struct connection *c)
{
	struct pmip_binding *binding = binding_of(c);
	struct pmip_peer *peer = peer_of(c->gateway);

	if (binding->queue != QUEUE_NONE)
		TAILQ_REMOVE(&peer->queues[binding->queue], binding, in_queue);
	if (binding->in_window) {
		assert(peer->outstanding > 0);
		peer->outstanding--;
	}
	binding->queue = QUEUE_NONE;
	binding->in_window = false;
}

static void on_wait_over(void *context, struct timer *timer)
{
	const struct connection *c = connection_of_timer(timer);
	struct mag *mag = context;

	if (mag->now.ms >= deadline_ms(c))
		on_timer(mag, timer);
	else
		binding_resend(mag, c);
}

static void put_off(struct mag *mag, const struct connection *c, uint32_t wait_ms)
{
	timer_set(&mag->timers, &binding_of(c)->timer, MIN(mag->now.ms + wait_ms, deadline_ms(c)),
		  on_wait_over);
}

/*
 * To the PDN-GW our new address is another MAG, which can neither refresh nor change the binding.
 * It can take it over, with the same addresses (RFC 5213 5.4.1.1).
 */
static void turn_into_handover(struct mag *mag, const struct connection *c)
{
	struct pmip_binding *binding = binding_of(c);

	binding->procedure = PROCEDURE_ATTACH;
	binding->handoff = HI_SAME_INTERFACE;
	binding->first_timestamp = 0;
	binding->sent = 0;
	if (!c->releasing)
		return;
	/* The event may have to wait its turn, and this PBU must not name those addresses. */
	binding->ask_afresh |= c->releasing;
	connection_post(
		mag, c,
		(struct fsm_event){ .type = ON_RELEASE_ABANDONED, .families = c->releasing });
}

static void transmit(struct mag *mag, const struct connection *c)
{
	struct pmip_binding *binding = binding_of(c);
	struct pmip_peer *peer = peer_of(c->gateway);
	uint32_t rate_wait_ms = station_request_wait_ms(mag, c->station);
	bool needs_binding =
		binding->procedure == PROCEDURE_UPDATE || binding->procedure == PROCEDURE_RELEASE;
	uint64_t answer_wait_ms;

	if (needs_binding && source_is_stale(c))
		turn_into_handover(mag, c);
	binding->source_epoch = peer->source.epoch;
	leave_window(c);
	/* The PDN-GW would go back to this connection's key. */
	if (c->state == STATE_BOUND && connection_is_being_taken_over(mag, c)) {
		put_off(mag, c, FIRST_WAIT_MS);
		return;
	}
	if (rate_wait_ms) {
		pmip_count(mag, CTR_pbu_paced);
		put_off(mag, c, rate_wait_ms);
		return;
	}

	answer_wait_ms = (uint64_t)FIRST_WAIT_MS << MIN(binding->sent, DOUBLINGS_MAX);
	binding->in_window = true;
	peer->outstanding++;
	if (binding->sent < UINT8_MAX)
		binding->sent++;
	pbu_send(mag, c);
	timer_set(&mag->timers, &binding->timer, MIN(mag->now.ms + answer_wait_ms, deadline_ms(c)),
		  on_timer);
}

void binding_fill_window(struct mag *mag, const struct gateway *gateway)
{
	const struct pmip_peer *peer = peer_of(gateway);

	if (!gateway_has_address(gateway))
		return;
	while (peer->outstanding < mag->conf->limits.pbu_window) {
		const struct pmip_binding *next = TAILQ_FIRST(&peer->queues[QUEUE_URGENT]);

		if (!next)
			next = TAILQ_FIRST(&peer->queues[QUEUE_ATTACHES]);
		if (!next)
			return;
		transmit(mag, CONTAINER_OF(next, const struct connection, anchor_area));
	}
}

/* A flood of attaches must not keep refreshes waiting, so those then get a second window. */
static bool may_overtake_attaches(const struct mag *mag, const struct connection *c)
{
	const struct pmip_peer *peer = peer_of(c->gateway);

	return binding_of(c)->queue == QUEUE_URGENT &&
	       peer->outstanding < 2 * mag->conf->limits.pbu_window &&
	       !TAILQ_EMPTY(&peer->queues[QUEUE_ATTACHES]);
}

void binding_resend(struct mag *mag, const struct connection *c)
{
	struct pmip_binding *binding = binding_of(c);

	assert(binding->procedure != PROCEDURE_NONE);
	leave_window(c);
	binding->queue = c->state == STATE_REGISTERING ? QUEUE_ATTACHES : QUEUE_URGENT;
	TAILQ_INSERT_TAIL(&peer_of(c->gateway)->queues[binding->queue], binding, in_queue);
	binding_fill_window(mag, c->gateway);
	if (may_overtake_attaches(mag, c))
		transmit(mag, c);
	if (binding->queue != QUEUE_NONE)
		timer_set(&mag->timers, &binding->timer, deadline_ms(c), on_timer);
}

/* Procedures */

void binding_finish(struct mag *mag, const struct connection *c)
{
	struct pmip_binding *binding = binding_of(c);

	leave_window(c);
	timer_stop(&mag->timers, &binding->timer);
	binding->procedure = PROCEDURE_NONE;
}

void binding_begin(struct mag *mag, const struct connection *c, enum procedure procedure)
{
	struct pmip_binding *binding = binding_of(c);

	binding->procedure = procedure;
	binding->sent = 0;
	binding->corrections = 0;
	binding->first_timestamp = 0;
	binding->released = procedure == PROCEDURE_RELEASE ? c->releasing : 0;
	if (procedure == PROCEDURE_UPDATE) /* which always names the router's address */
		binding->router_changed = false;
	if (c->state == STATE_REGISTERING)
		source_review(mag, c->gateway, 1);
	binding_resend(mag, c);
	heartbeat_watch(mag, c->gateway);
}

static enum handoff handoff_of(enum attach_type type)
{
	switch (type) {
	case ATTACH_INITIAL:
		return HI_NEW_INTERFACE;
	case ATTACH_HANDOVER:
		return HI_OTHER_INTERFACE;
	case ATTACH_RELOCATION:
		return HI_SAME_INTERFACE;
	default:
		return HI_UNKNOWN;
	}
}

void binding_create(struct mag *mag, const struct connection *c, enum registration why)
{
	struct pmip_binding *binding = binding_of(c);
	bool is_elsewhere = why == REGISTER_ELSEWHERE;

	binding->handoff = handoff_of(c->attach_type);
	if (c->state == STATE_BOUND) /* another PDN-GW has other pools */
		binding->ask_afresh = is_elsewhere ? PDN_IPV4V6 : 0;
	if (why != REGISTER_FIRST)
		source_review(mag, c->gateway, is_elsewhere ? 1 : 0);
	binding_begin(mag, c, PROCEDURE_ATTACH);
}

void binding_modify(struct mag *mag, const struct connection *c, enum modification what)
{
	struct pmip_binding *binding = binding_of(c);
	bool is_updating = binding->procedure == PROCEDURE_UPDATE;

	if (what == MODIFY_ROUTER)
		binding->router_changed = true;
	/* Only an update is cut short. After any other procedure, binding_maintain() catches up. */
	if (!is_updating && binding->procedure != PROCEDURE_NONE)
		return;
	switch (what) {
	case MODIFY_RELEASE_FAMILY:
		binding_begin(mag, c, PROCEDURE_RELEASE);
		break;
	case MODIFY_LOST_FAMILY:
		/* The answer to an update that is on its way would bring the address back. */
		if (is_updating)
			binding_begin(mag, c, PROCEDURE_UPDATE);
		break;
	case MODIFY_ADD_FAMILY:
	case MODIFY_ROUTER:
		binding_begin(mag, c, PROCEDURE_UPDATE);
		break;
	}
}

/* Spread widely, so that stations that came together do not refresh together. */
static void schedule_refresh(struct mag *mag, const struct connection *c)
{
	uint64_t lifetime_ms = c->grant.lifetime_s * 1000ULL;
	uint64_t margin_ms = rng_between(&mag->rng, lifetime_ms / 5, lifetime_ms * 2 / 5);

	timer_set(&mag->timers, &binding_of(c)->timer,
		  c->grant.expires_ms - MIN(margin_ms, c->grant.expires_ms), on_timer);
}

void binding_maintain(struct mag *mag, const struct connection *c)
{
	assert(c->state == STATE_BOUND && binding_of(c)->procedure == PROCEDURE_NONE);
	source_keep(mag, c);
	if (c->releasing)
		binding_begin(mag, c, PROCEDURE_RELEASE);
	else if (c->adding || binding_of(c)->router_changed)
		binding_begin(mag, c, PROCEDURE_UPDATE);
	else
		schedule_refresh(mag, c);
}

bool binding_is_registering_anew(const struct connection *c)
{
	return binding_of(c)->procedure == PROCEDURE_ATTACH;
}

bool binding_is_known_to_core(const struct connection *c)
{
	/* A PBU that has not been answered may still have made a binding. */
	return c->state == STATE_BOUND || binding_of(c)->last_timestamp != 0;
}

void binding_deregister(struct mag *mag, const struct connection *c)
{
	binding_begin(mag, c, PROCEDURE_DEREGISTER);
}

void binding_abandon(struct mag *mag, const struct connection *c)
{
	struct pmip_binding *binding = binding_of(c);
	bool is_told_already = binding->procedure == PROCEDURE_DEREGISTER && binding->in_window;

	if (is_told_already)
		return;
	binding_finish(mag, c);
	binding->procedure = PROCEDURE_DEREGISTER;
	pbu_send(mag, c);
}

void binding_released(struct mag *mag, const struct connection *c)
{
	struct fsm_event released = { .type = ON_FAMILY_RELEASED,
				      .families = binding_of(c)->released };

	if (binding_of(c)->procedure == PROCEDURE_DEREGISTER) {
		connection_gone(mag, c, c->reason);
		return;
	}
	binding_finish(mag, c);
	connection_post(mag, c, released);
}

static bool may_try_another_gateway(const struct connection *c)
{
	if (c->state != STATE_REGISTERING)
		return false;
	if (!station_is_ue(c->station))
		return binding_of(c)->sent >= TRIES_BEFORE_ANOTHER;
	/* A UE that has its addresses already needs the gateway that gave them. */
	return c->attach_type == ATTACH_INITIAL && binding_of(c)->sent >= TRIES_FOR_A_UE;
}

static void on_no_answer(struct mag *mag, const struct connection *c)
{
	const struct gateway *other = NULL;

	if (may_try_another_gateway(c))
		other = gateway_choose(mag, c, c->gateway);
	peer_of(c->gateway)->has_unanswered_pbu = true;
	pmip_count(mag, CTR_pbu_repeated);
	if (other && !other->down)
		connection_post(mag, c,
				(struct fsm_event){ .type = ON_REDIRECT, .gateway = other });
	else
		binding_resend(mag, c);
}

static void on_timer(void *context, struct timer *timer)
{
	const struct connection *c = connection_of_timer(timer);
	const struct pmip_binding *binding = binding_of(c);
	struct mag *mag = context;
	bool is_over = mag->now.ms >= deadline_ms(c);

	if (is_over && c->state == STATE_BOUND)
		connection_gone(mag, c, BECAUSE(expired));
	else if (is_over && c->state == STATE_REGISTERING)
		connection_refuse(mag, c, BECAUSE(no_answer), NO_ANSWER_HOLD_OFF_S);
	else if (binding->procedure == PROCEDURE_NONE)
		binding_begin(mag, c, PROCEDURE_UPDATE);
	else if (binding_is_releasing(binding)) /* which is not repeated (RFC 5213 6.9.1.4) */
		binding_released(mag, c);
	else
		on_no_answer(mag, c);
}
