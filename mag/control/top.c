/* `top`: each second, the rates and the busiest connections. */
#include "lib/base/slab.h"
#include "mag/control/commands.h"
#include "mag/session/counters.h"

#define BUSIEST 15
#define INTERVAL_MS 1000

struct reading {
	uint32_t rx_key;
	uint64_t up_bytes, down_bytes;
};

struct top {
	ev_timer timer;
	struct magd *magd;
	struct client *client;
	struct reading *before; /* by slot */
	size_t before_size;
	uint32_t cursor;
	uint64_t began_ms, span_ms; /* of this round, and since the one before; 0 in the first */
	uint64_t counters[SESSION_COUNTER_COUNT];
	struct reading sum, busiest[BUSIEST];
};

static uint64_t both_ways(const struct reading *r)
{
	return r->up_bytes + r->down_bytes;
}

static void read_connection(struct top *t, const struct connection *c)
{
	struct reading *before = &t->before[dp_key_slot(c->key)];
	struct dp_usage usage = mag_usage(t->magd->mag, c);
	struct reading now = { c->key, usage.up_bytes, usage.down_bytes };
	struct reading moved = now;

	if (before->rx_key == now.rx_key) {
		moved.up_bytes -= MIN(before->up_bytes, now.up_bytes);
		moved.down_bytes -= MIN(before->down_bytes, now.down_bytes);
	}
	*before = now;
	t->sum.up_bytes += moved.up_bytes;
	t->sum.down_bytes += moved.down_bytes;
	for (size_t i = BUSIEST; i > 0 && both_ways(&moved) > both_ways(&t->busiest[i - 1]); i--) {
		if (i < BUSIEST)
			t->busiest[i] = t->busiest[i - 1];
		t->busiest[i - 1] = moved;
	}
}

static json_t *rate(const struct top *t, uint64_t amount)
{
	return json_integer((json_int_t)(amount * 1000 / t->span_ms));
}

static void send_round(struct top *t)
{
	const struct mag *mag = t->magd->mag;
	const uint64_t *counters = mag_counters(mag).values;
	json_t *busiest = json_array();

	for (const struct reading *r = t->busiest; r < t->busiest + BUSIEST && r->rx_key; r++) {
		const struct connection *c = mag_find_connection(mag, r->rx_key);

		if (c)
			json_array_append_new(busiest,
					      json_pack("{ss ss ss so so}", "mac",
							mac_text(c->station->mac).s, "nai",
							c->station->nai, "apn", c->apn->conf->name,
							"up_bps", rate(t, 8 * r->up_bytes),
							"down_bps", rate(t, 8 * r->down_bytes)));
	}
	client_item(
		t->client,
		json_pack("{so si so so so so so so}", "time", json_of_time(mag_time(mag).wall_us),
			  "bound", mag_totals(mag).bound, "attaches_per_s",
			  rate(t, counters[CTR_attaches] - t->counters[CTR_attaches]),
			  "failures_per_s",
			  rate(t, counters[CTR_attach_failures] - t->counters[CTR_attach_failures]),
			  "detaches_per_s",
			  rate(t, counters[CTR_detaches] - t->counters[CTR_detaches]), "up_bps",
			  rate(t, 8 * t->sum.up_bytes), "down_bps", rate(t, 8 * t->sum.down_bytes),
			  "busiest", busiest));
}

static void on_turn(struct ev_loop *loop, ev_timer *timer, int events UNUSED)
{
	struct top *t = (struct top *)timer;
	const struct mag *mag = t->magd->mag;
	uint32_t end = MIN(t->cursor + SLOTS_PER_STEP, mag_station_slots(mag));
	uint64_t now_ms = mag_time(mag).ms;
	uint64_t wait_ms = 0;

	if (t->cursor == 0) {
		t->span_ms = t->began_ms ? now_ms - t->began_ms : 0;
		t->began_ms = now_ms;
		t->sum = (struct reading){ 0 };
		memset(t->busiest, 0, sizeof(t->busiest));
	}
	for (; t->cursor < end; t->cursor++)
		if (mag_station_at(mag, t->cursor))
			CONNECTIONS_FOREACH(c, mag_station_at(mag, t->cursor))
				read_connection(t, c);
	if (end == mag_station_slots(mag)) {
		if (t->span_ms)
			send_round(t);
		memcpy(t->counters, mag_counters(mag).values, sizeof(t->counters));
		t->cursor = 0;
		wait_ms = INTERVAL_MS - MIN(now_ms - t->began_ms, INTERVAL_MS / 2);
	}
	ev_timer_set(timer, (double)wait_ms / 1000, 0);
	ev_timer_start(loop, timer);
}

static void end(void *job)
{
	struct top *t = job;

	ev_timer_stop(t->magd->loop, &t->timer);
	pages_release(t->before, t->before_size);
}

void command_top(void *context, struct client *client, const json_t *request UNUSED)
{
	static const struct job_type type = { sizeof(struct top), .end = end };
	struct top *t = client_start_job(client, &type);
	struct magd *magd = context;

	if (!t)
		return;
	t->magd = magd;
	t->client = client;
	t->before_size = mag_conf(magd->mag)->max_sessions * sizeof(*t->before);
	t->before = pages_reserve(t->before_size);
	ev_timer_init(&t->timer, on_turn, 0, 0);
	if (t->before)
		ev_timer_start(magd->loop, &t->timer);
	else
		client_refuse(client, "out of memory");
}
