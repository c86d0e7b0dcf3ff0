/* Which state takes which event and what can come of it, and the running of events in order. */
#include <assert.h>

#include "mag/session/state.h"
#include "mag/session/steps.h"

/* A step and the callbacks under it post one follow-up for their own connection, or at most two. */
#define FOLLOW_UPS_MAX 4
/* The longest chain is a start, a local grant, a release of a shared address, and their failures.
 */
#define CHAIN_MAX 8

#define WAITING STATE_BIT(STATE_WAITING)
#define REGISTERING STATE_BIT(STATE_REGISTERING)
#define BOUND STATE_BIT(STATE_BOUND)
#define DEREGISTERING STATE_BIT(STATE_DEREGISTERING)
#define FAILED STATE_BIT(STATE_FAILED)
#define CLOSED STATE_BIT(STATE_CLOSED)

struct transition {
	fsm_step *step;	   /* NULL: the event is ignored */
	unsigned outcomes; /* the states that the step may leave the connection in */
};

/* Retries and refreshes stay inside the anchor, and so are no events. */
/* clang-format off */
static const struct transition table[STATE_COUNT][FSM_EVENT_COUNT] = {
	[STATE_WAITING] = {
		[ON_START]             = { step_start,               WAITING | REGISTERING },
		[ON_RESTORE]           = { step_restore,             BOUND },
		[ON_DISCARD]           = { step_close,               CLOSED },
		[ON_END]               = { step_forget,              CLOSED },
	},
	[STATE_REGISTERING] = {
		[ON_GRANTED]           = { step_bind,                BOUND | REGISTERING },
		[ON_REFUSED]           = { step_fail,                FAILED },
		[ON_NO_DATAPATH]       = { step_abandon,             FAILED },
		[ON_GIVE_UP]           = { step_abandon,             FAILED },
		[ON_REDIRECT]          = { step_redirect,            REGISTERING },
		[ON_FAIL_OVER]         = { step_fail_over,           REGISTERING },
		[ON_FAMILY_REFUSED]    = { step_do_without_family,   REGISTERING },
		[ON_PARAMS_GRANTED]    = { step_take_granted_params, REGISTERING },
		[ON_END]               = { step_end,                 DEREGISTERING | CLOSED },
		[ON_ANCHOR_GONE]       = { step_forget,              CLOSED },
	},
	[STATE_BOUND] = {
		[ON_GRANTED]           = { step_renew,               BOUND },
		[ON_REFUSED]           = { step_fail,                FAILED },
		[ON_NO_DATAPATH]       = { step_abandon,             FAILED },
		[ON_FAIL_OVER]         = { step_fail_over,           BOUND },
		[ON_FAMILY_REFUSED]    = { step_do_without_family,   BOUND },
		[ON_ADD_FAMILY]        = { step_add_family,          BOUND },
		[ON_ADD_REFUSED]       = { step_cancel_addition,     BOUND },
		[ON_DROP_FAMILY]       = { step_drop_family,         BOUND | DEREGISTERING | CLOSED },
		[ON_FAMILY_REVOKED]    = { step_lose_family,         BOUND | CLOSED },
		[ON_FAMILY_RELEASED]   = { step_finish_release,      BOUND },
		[ON_RELEASE_ABANDONED] = { step_forget_family,       BOUND },
		[ON_PARAMS_GRANTED]    = { step_take_granted_params, BOUND },
		[ON_PARAMS_FETCHED]    = { step_take_fetched_params, BOUND },
		[ON_ROUTER_CHANGED]    = { step_change_router,       BOUND },
		[ON_BEARERS_CHANGED]   = { step_change_bearers,      BOUND },
		[ON_QOS_CHANGED]       = { step_change_qos,          BOUND },
		[ON_MOVED]             = { step_move,                BOUND },
		[ON_REMARK]            = { step_remark,              BOUND },
		[ON_END]               = { step_end,                 DEREGISTERING | CLOSED },
		[ON_ANCHOR_GONE]       = { step_forget,              CLOSED },
	},
	[STATE_DEREGISTERING] = {
		[ON_DISCARD]           = { step_close,               CLOSED },
		[ON_ANCHOR_GONE]       = { step_close,               CLOSED },
		[ON_EVICT]             = { step_evict,               CLOSED },
	},
	[STATE_FAILED] = {
		[ON_DISCARD]           = { step_close,               CLOSED },
		[ON_END]               = { step_close,               CLOSED },
		[ON_HOLD_OFF_OVER]     = { step_close,               CLOSED },
	},
};
/* clang-format on */

/* The events of one connection that are under way. These live on the stack, innermost first. */
struct fsm_run {
	const struct connection *connection;
	struct fsm_run *outer;
	unsigned posted;
	struct fsm_event follow_ups[FOLLOW_UPS_MAX];
};

unsigned fsm_outcomes(enum state state, enum fsm_event_type event)
{
	return table[state][event].outcomes;
}

const char *fsm_event_name(enum fsm_event_type event)
{
#define AS_FSM_EVENT_NAME(name, help) #name,
	static const char *const names[] = { FSM_EVENTS(AS_FSM_EVENT_NAME) };

	return names[event];
}

const char *state_text(enum state state)
{
	static const char *const words[] = {
		[STATE_WAITING] = "waiting", [STATE_REGISTERING] = "registering",
		[STATE_BOUND] = "bound",     [STATE_DEREGISTERING] = "deregistering",
		[STATE_FAILED] = "failed",   [STATE_CLOSED] = "closed",
	};

	return words[state];
}

/* Returns the state that the connection is in afterwards. */
static enum state dispatch(struct mag *mag, const struct connection *c,
			   const struct fsm_event *event)
{
	const struct transition *transition = &table[c->state][event->type];
	enum state before = c->state;
	struct mac mac = c->station->mac;
	uint32_t key = c->key;
	enum state after;

	if (!transition->step) {
		log_debug("%s: %s is ignored while %s", log_identity(mac_text(mac).s).s,
			  fsm_event_name(event->type), state_text(before));
		return before;
	}
	transition->step(mag, c, event);
	after = mag_find_connection(mag, key) ? c->state : STATE_CLOSED;
	assert(transition->outcomes & STATE_BIT(after));
	if (after != before)
		log_debug("%s: %s, from %s to %s", log_identity(mac_text(mac).s).s,
			  fsm_event_name(event->type), state_text(before), state_text(after));
	return after;
}

/* Such an event points into its poster's stack, which is gone by the time that a follow-up runs. */
static bool borrows(const struct fsm_event *event)
{
	return event->type == ON_PARAMS_GRANTED || event->type == ON_PARAMS_FETCHED ||
	       event->type == ON_RESTORE;
}

static struct fsm_run *run_of(const struct mag *mag, const struct connection *c)
{
	struct fsm_run *run = mag->fsm_run;

	while (run && run->connection != c)
		run = run->outer;
	return run;
}

static struct fsm_event take_follow_up(struct fsm_run *run)
{
	struct fsm_event first = run->follow_ups[0];

	run->posted--;
	memmove(run->follow_ups, run->follow_ups + 1, run->posted * sizeof(first));
	return first;
}

void connection_post(struct mag *mag, const struct connection *c, struct fsm_event event)
{
	struct fsm_run *under_way = run_of(mag, c);
	struct fsm_run run;

	if (under_way) {
		assert(under_way->posted < FOLLOW_UPS_MAX && !borrows(&event));
		under_way->follow_ups[under_way->posted++] = event;
		return;
	}

	run.connection = c;
	run.outer = mag->fsm_run;
	run.posted = 0;
	mag->fsm_run = &run;
	for (unsigned length = 1; dispatch(mag, c, &event) != STATE_CLOSED && run.posted > 0;
	     length++) {
		assert(length < CHAIN_MAX);
		event = take_follow_up(&run);
	}
	mag->fsm_run = run.outer;
}

void connection_end(struct mag *mag, const struct connection *c, struct reason reason)
{
	connection_post(mag, c, (struct fsm_event){ .type = ON_END, .reason = reason });
}

void connection_gone(struct mag *mag, const struct connection *c, struct reason reason)
{
	connection_post(mag, c, (struct fsm_event){ .type = ON_ANCHOR_GONE, .reason = reason });
}

void connection_refuse(struct mag *mag, const struct connection *c, struct reason reason,
		       uint32_t hold_off_s)
{
	struct fsm_event event = { .type = ON_REFUSED, .reason = reason, .hold_off_s = hold_off_s };

	connection_post(mag, c, event);
}

void connection_drop_family(struct mag *mag, const struct connection *c, enum pdn_type family,
			    struct reason reason)
{
	struct fsm_event event = { .type = ON_DROP_FAMILY, .reason = reason, .families = family };

	connection_post(mag, c, event);
}
