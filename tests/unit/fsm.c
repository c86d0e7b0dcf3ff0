/*
 * Every cell of the connection's state table. With --table, this prints that table for
 * docs/architecture.md.
 */
#include "mag/session/plugin.h"
#include "ra/nd.h"
#include "tests/unit/unit.h"
#include "tests/world/world.h"

#define HOUR_S 3600
#define IGNORED (-1)

struct cell {
	unsigned from; /* enum state */
	enum fsm_event_type event;
	enum state to;
};

/* For a dual-stack connection with a gateway that is alive. Any other cell ignores its event. */
static const struct cell expected[] = {
	{ STATE_WAITING, ON_START, STATE_REGISTERING },
	{ STATE_WAITING, ON_RESTORE, STATE_BOUND },
	{ STATE_WAITING, ON_DISCARD, STATE_CLOSED },
	{ STATE_WAITING, ON_END, STATE_CLOSED },

	{ STATE_REGISTERING, ON_GRANTED, STATE_BOUND },
	{ STATE_REGISTERING, ON_REFUSED, STATE_FAILED },
	{ STATE_REGISTERING, ON_NO_DATAPATH, STATE_FAILED },
	{ STATE_REGISTERING, ON_GIVE_UP, STATE_FAILED },
	{ STATE_REGISTERING, ON_REDIRECT, STATE_REGISTERING },
	{ STATE_REGISTERING, ON_FAIL_OVER, STATE_REGISTERING },
	{ STATE_REGISTERING, ON_FAMILY_REFUSED, STATE_REGISTERING },
	{ STATE_REGISTERING, ON_PARAMS_GRANTED, STATE_REGISTERING },
	{ STATE_REGISTERING, ON_END, STATE_DEREGISTERING },
	{ STATE_REGISTERING, ON_ANCHOR_GONE, STATE_CLOSED },

	{ STATE_BOUND, ON_GRANTED, STATE_BOUND },
	{ STATE_BOUND, ON_REFUSED, STATE_FAILED },
	{ STATE_BOUND, ON_NO_DATAPATH, STATE_FAILED },
	{ STATE_BOUND, ON_FAIL_OVER, STATE_BOUND },
	{ STATE_BOUND, ON_FAMILY_REFUSED, STATE_BOUND },
	{ STATE_BOUND, ON_ADD_FAMILY, STATE_BOUND },
	{ STATE_BOUND, ON_ADD_REFUSED, STATE_BOUND },
	{ STATE_BOUND, ON_DROP_FAMILY, STATE_BOUND },
	{ STATE_BOUND, ON_FAMILY_REVOKED, STATE_BOUND },
	{ STATE_BOUND, ON_FAMILY_RELEASED, STATE_BOUND },
	{ STATE_BOUND, ON_RELEASE_ABANDONED, STATE_BOUND },
	{ STATE_BOUND, ON_PARAMS_GRANTED, STATE_BOUND },
	{ STATE_BOUND, ON_PARAMS_FETCHED, STATE_BOUND },
	{ STATE_BOUND, ON_ROUTER_CHANGED, STATE_BOUND },
	{ STATE_BOUND, ON_BEARERS_CHANGED, STATE_BOUND },
	{ STATE_BOUND, ON_QOS_CHANGED, STATE_BOUND },
	{ STATE_BOUND, ON_MOVED, STATE_BOUND },
	{ STATE_BOUND, ON_REMARK, STATE_BOUND },
	{ STATE_BOUND, ON_END, STATE_DEREGISTERING },
	{ STATE_BOUND, ON_ANCHOR_GONE, STATE_CLOSED },

	{ STATE_DEREGISTERING, ON_DISCARD, STATE_CLOSED },
	{ STATE_DEREGISTERING, ON_ANCHOR_GONE, STATE_CLOSED },
	{ STATE_DEREGISTERING, ON_EVICT, STATE_CLOSED },

	{ STATE_FAILED, ON_DISCARD, STATE_CLOSED },
	{ STATE_FAILED, ON_END, STATE_CLOSED },
	{ STATE_FAILED, ON_HOLD_OFF_OVER, STATE_CLOSED },
};

static int expected_outcome(enum state from, enum fsm_event_type event)
{
	for (size_t i = 0; i < ARRAY_SIZE(expected); i++)
		if (expected[i].from == from && expected[i].event == event)
			return expected[i].to;
	return IGNORED;
}

static const struct connection *connection_in(struct world *w, enum state wanted)
{
	struct mag *mag = w->nodes[0].mag;
	struct admission_request admission = {
		.by = ADMISSION_OPERATOR,
		.mac = world_mac(1),
		.nai = "a@b",
		.access = "wlan0",
	};
	struct reason refusal;
	const struct connection *c =
		connection_new(mag, mag_admit(mag, &admission), mag_apn(mag, 0), &refusal);

	if (wanted != STATE_WAITING)
		connection_post(mag, c, (struct fsm_event){ .type = ON_START });
	if (wanted != STATE_WAITING && wanted != STATE_REGISTERING)
		world_run(w, 2000);
	if (wanted == STATE_DEREGISTERING)
		connection_end(mag, c, BECAUSE(operator_detach));
	if (wanted == STATE_FAILED)
		connection_refuse(mag, c, BECAUSE(bad_pba), HOUR_S);
	assert_int_equal(c->state, wanted);
	return c;
}

static struct grant a_grant(const struct world *w)
{
	return (struct grant){
		.expires_ms = w->now.ms + HOUR_S * 1000ULL,
		.lifetime_s = HOUR_S,
		.families = PDN_IPV4V6,
		.ipv4 = an_ip4("10.45.0.9"),
		.prefix = an_ip6("2001:db8:100:9::"),
		.prefix_len = 64,
	};
}

static void post(struct world *w, const struct connection *c, enum fsm_event_type type)
{
	struct mag *mag = w->nodes[0].mag;
	struct fsm_event event = { .type = type, .reason = BECAUSE(idle), .families = PDN_IPV4 };
	struct connection_record record = { .gateway = world_lma_address(0), .grant = a_grant(w) };
	struct host_params params = { .mtu4 = 1400 };

	switch (type) {
	case ON_GRANTED:
		/* As an anchor does, which ends its own procedure before it reports the result. */
		if (c->state == STATE_REGISTERING)
			anchor_ops_of(c)->destroy(mag, c);
		event.grant = a_grant(w);
		break;
	case ON_RESTORE:
		event.record = &record;
		break;
	case ON_REDIRECT:
	case ON_FAIL_OVER:
		event.gateway = mag_gateway(mag, 0);
		break;
	case ON_PARAMS_GRANTED:
	case ON_PARAMS_FETCHED:
		event.params = &params;
		break;
	case ON_ROUTER_CHANGED:
		event.router6 = nd_default_router;
		break;
	default:
		break;
	}
	connection_post(mag, c, event);
}

static void check_cell(enum state from, enum fsm_event_type event)
{
	struct world *w = world_new(1, (struct world_terms){ 0 });
	const struct connection *c = connection_in(w, from);
	int outcome = expected_outcome(from, event);
	uint64_t digest_before = w->digest;
	uint32_t key = c->key;
	enum state after;

	post(w, c, event);
	after = mag_find_connection(w->nodes[0].mag, key) ? c->state : STATE_CLOSED;
	if ((int)after != (outcome == IGNORED ? (int)from : outcome))
		fail_msg("%s leads from %s to %s", fsm_event_name(event), state_text(from),
			 state_text(after));
	assert_int_equal(fsm_outcomes(from, event) == 0, outcome == IGNORED);
	if (outcome == IGNORED)
		assert_int_equal(w->digest, digest_before);
	/* Packets are forwarded for a bound connection, and for no other. */
	assert_int_equal(world_flow(w, 0, key) != NULL, after == STATE_BOUND);
	assert_int_equal(mag_totals(w->nodes[0].mag).bound, after == STATE_BOUND);
	world_free(w);
}

TEST(each_event_does_in_each_state_what_the_table_says)
{
	for (unsigned from = 0; from < STATE_COUNT; from++)
		for (enum fsm_event_type event = 0; event < FSM_EVENT_COUNT; event++)
			check_cell(from, event);
}

TEST(dropping_the_last_family_ends_the_connection)
{
	struct world *w = world_new(1, (struct world_terms){ .apn = "pdn_type: ipv4" });
	const struct connection *c = connection_in(w, STATE_BOUND);

	post(w, c, ON_DROP_FAMILY);
	assert_int_equal(c->state, STATE_DEREGISTERING);
	/* A PDN-GW keeps a de-registered binding for 10 s, in case of a handover. */
	world_run(w, 11000);
	assert_int_equal(lma_binding_count(w->lma), 0);
	world_free(w);
}

static enum event_kind kinds_seen[4];
static size_t kinds_count;

static void end_when_started(struct world *w, unsigned mag, const struct mag_event *event)
{
	if (!event->connection)
		return;
	assert_true(kinds_count < ARRAY_SIZE(kinds_seen));
	kinds_seen[kinds_count++] = event->kind;
	if (event->kind != EVENT_STARTED)
		return;
	connection_end(w->nodes[mag].mag, event->connection, BECAUSE(idle));
	assert_int_equal(event->connection->state, STATE_REGISTERING);
}

TEST(an_event_that_is_posted_during_another_waits_for_that)
{
	struct world *w = world_new(1, (struct world_terms){ 0 });
	const struct connection *c = connection_in(w, STATE_WAITING);

	w->on_event = end_when_started;
	post(w, c, ON_START);
	assert_int_equal(c->state, STATE_DEREGISTERING);
	assert_int_equal(world_counter(w, 0, "pbu_sent"), 2);
	assert_int_equal(kinds_count, 2);
	assert_int_equal(kinds_seen[1], EVENT_FAILED);
	world_free(w);
}

TEST(no_flow_has_one_gateways_key_and_leads_to_another)
{
	static const char yaml[] = "max_sessions: 8\n"
				   "access: [{interface: wlan0, admit: open}]\n"
				   "gateways: [{name: first, address: '2001:db8::3'},\n"
				   "  {name: second, address: '2001:db8::1:3', priority: 2}]\n"
				   "apns: [{name: internet, gateways: [first, second]}]\n";
	struct world *w = world_new(1, (struct world_terms){ .mag_yaml = yaml });
	const struct connection *c = connection_in(w, STATE_BOUND);
	struct mag *mag = w->nodes[0].mag;

	connection_post(mag, c,
			(struct fsm_event){ .type = ON_FAIL_OVER, .gateway = mag_gateway(mag, 1) });
	assert_null(world_flow(w, 0, c->key));
	post(w, c, ON_MOVED);
	assert_null(world_flow(w, 0, c->key));
	world_run(w, 100);
	assert_int_equal(world_flow(w, 0, c->key)->peer, mag_gateway(mag, 1)->peer);
	world_free(w);
}

static void print_cell(unsigned outcomes)
{
	const char *separator = " ";

	for (unsigned state = 0; state <= STATE_CLOSED; state++) {
		if (!(outcomes & STATE_BIT(state)))
			continue;
		printf("%s%s", separator, state_text(state));
		separator = ", ";
	}
	printf(" |");
}

static void print_table(void)
{
#define AS_HELP(name, help) help,
	static const char *const helps[] = { FSM_EVENTS(AS_HELP) };

	printf("| Event | What has happened |");
	for (unsigned state = 0; state < STATE_COUNT; state++)
		printf(" %s |", state_text(state));
	printf("\n|---|---|");
	for (unsigned state = 0; state < STATE_COUNT; state++)
		printf("---|");
	for (enum fsm_event_type event = 0; event < FSM_EVENT_COUNT; event++) {
		printf("\n| %s | %s. |", fsm_event_name(event), helps[event]);
		for (unsigned state = 0; state < STATE_COUNT; state++)
			print_cell(fsm_outcomes(state, event));
	}
	printf("\n");
}

int main(int argc, char **argv)
{
	if (argc > 1 && strcmp(argv[1], "--table") == 0) {
		print_table();
		return 0;
	}
	RUN_TESTS(CASE(each_event_does_in_each_state_what_the_table_says),
		  CASE(dropping_the_last_family_ends_the_connection),
		  CASE(an_event_that_is_posted_during_another_waits_for_that),
		  CASE(no_flow_has_one_gateways_key_and_leads_to_another));
}
