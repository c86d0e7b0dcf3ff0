/*
 * `top`: each second, the rates and the busiest connections. One round reads the byte counts of
 * every connection, over as many turns of the loop as that takes, and compares them with the last.
 */
#include "lib/base/slab.h"
#include "mag/control/commands.h"
#include "mag/session/counters.h"

#define BUSIEST 15
#define INTERVAL_MS 1000

/* A connection's byte counts, or how much they have grown. */
struct reading {
	uint32_t key;
	uint64_t up_bytes;
	uint64_t down_bytes;
};

struct top {
	ev_timer timer;
	struct magd *magd;
	struct client *client;

	/* From the round before. */
	struct reading *before; /* by the connection's slot */
	size_t before_size;
	uint64_t counters[SESSION_COUNTER_COUNT];

	/* Of this round. */
	uint32_t cursor; /* the next station slot */
	uint64_t began_ms;
	uint64_t span_ms; /* since the round before began; 0 in the first */
	struct reading sum;
	struct reading busiest[BUSIEST]; /* in falling order; unused places have key 0 */
};

static uint64_t both_ways(const struct reading *reading)
{
	return reading->up_bytes + reading->down_bytes;
}

static void rank(struct top *top, const struct reading *growth)
{
	size_t place = BUSIEST;

	while (place > 0 && both_ways(growth) > both_ways(&top->busiest[place - 1]))
		place--;
	if (place == BUSIEST)
		return;
	memmove(&top->busiest[place + 1], &top->busiest[place],
		(BUSIEST - 1 - place) * sizeof(*growth));
	top->busiest[place] = *growth;
}

static void read_connection(struct top *top, const struct connection *c)
{
	struct reading *before = &top->before[dp_key_slot(c->key)];
	struct dp_usage usage = mag_usage(top->magd->mag, c);
	struct reading now = {
		.key = c->key,
		.up_bytes = usage.up_bytes,
		.down_bytes = usage.down_bytes,
	};
	struct reading growth = now;

	/* With another key the connection is new in its slot, and all its bytes are growth. */
	if (before->key == now.key) {
		growth.up_bytes -= MIN(before->up_bytes, now.up_bytes);
		growth.down_bytes -= MIN(before->down_bytes, now.down_bytes);
	}
	*before = now;
	top->sum.up_bytes += growth.up_bytes;
	top->sum.down_bytes += growth.down_bytes;
	rank(top, &growth);
}

static json_t *per_second(const struct top *top, uint64_t amount)
{
	return json_integer((json_int_t)(amount * 1000 / top->span_ms));
}

static json_t *counter_rate(const struct top *top, size_t counter)
{
	return per_second(top,
			  mag_counters(top->magd->mag).values[counter] - top->counters[counter]);
}

static void put_bit_rates(json_t *object, const struct top *top, const struct reading *growth)
{
	put_field(object, "up_bps", per_second(top, 8 * growth->up_bytes));
	put_field(object, "down_bps", per_second(top, 8 * growth->down_bytes));
}

static json_t *describe_busiest(const struct top *top)
{
	json_t *list = json_array();

	for (size_t i = 0; i < BUSIEST && top->busiest[i].key; i++) {
		const struct connection *c =
			mag_find_connection(top->magd->mag, top->busiest[i].key);
		json_t *row;

		/* It may have ended since the turn in which it was read. */
		if (!c)
			continue;
		row = json_object();
		put_field(row, "mac", mac_or_null(c->station->mac));
		put_field(row, "nai", json_of_text(c->station->nai));
		put_field(row, "apn", json_string(c->apn->conf->name));
		put_bit_rates(row, top, &top->busiest[i]);
		json_array_append_new(list, row);
	}
	return list;
}

static void send_round(struct top *top)
{
	const struct mag *mag = top->magd->mag;
	json_t *item = json_object();

	put_field(item, "time", json_of_time(mag_time(mag).wall_us));
	put_field(item, "bound", json_integer(mag_totals(mag).bound));
	put_field(item, "attaches_per_s", counter_rate(top, CTR_attaches));
	put_field(item, "failures_per_s", counter_rate(top, CTR_attach_failures));
	put_field(item, "detaches_per_s", counter_rate(top, CTR_detaches));
	put_bit_rates(item, top, &top->sum);
	put_field(item, "busiest", describe_busiest(top));
	client_item(top->client, item);
}

static void begin_round(struct top *top)
{
	uint64_t now_ms = mag_time(top->magd->mag).ms;

	top->span_ms = top->began_ms ? now_ms - top->began_ms : 0;
	top->began_ms = now_ms;
	top->sum = (struct reading){ 0 };
	memset(top->busiest, 0, sizeof(top->busiest));
}

/* Returns the wait until the next round, which is half the interval even after a slow one. */
static uint64_t end_round(struct top *top)
{
	const struct mag *mag = top->magd->mag;
	uint64_t took_ms = mag_time(mag).ms - top->began_ms;

	/* The first round has nothing to compare with. */
	if (top->span_ms)
		send_round(top);
	memcpy(top->counters, mag_counters(mag).values, sizeof(top->counters));
	top->cursor = 0;
	return INTERVAL_MS - MIN(took_ms, INTERVAL_MS / 2);
}

static void on_turn(struct ev_loop *loop, ev_timer *timer, int events UNUSED)
{
	struct top *top = CONTAINER_OF(timer, struct top, timer);
	const struct mag *mag = top->magd->mag;
	uint32_t end = MIN(top->cursor + SLOTS_PER_STEP, mag_station_slots(mag));
	uint64_t wait_ms = 0;

	if (top->cursor == 0)
		begin_round(top);
	for (; top->cursor < end; top->cursor++) {
		const struct station *station = mag_station_at(mag, top->cursor);

		if (!station)
			continue;
		CONNECTIONS_FOREACH(c, station)
			read_connection(top, c);
	}
	if (end == mag_station_slots(mag))
		wait_ms = end_round(top);
	ev_timer_set(timer, (double)wait_ms / 1000, 0);
	ev_timer_start(loop, timer);
}

static void top_end(void *state)
{
	struct top *top = state;

	ev_timer_stop(top->magd->loop, &top->timer);
	pages_release(top->before, top->before_size);
}

void command_top(void *context, struct client *client, const json_t *request UNUSED)
{
	static const struct job_type type = { .size = sizeof(struct top), .end = top_end };
	struct top *top = client_start_job(client, &type);
	struct magd *magd = context;

	if (!top)
		return;
	top->magd = magd;
	top->client = client;
	/* A reload cannot change max_sessions, so this size holds for the whole job. */
	top->before_size = mag_conf(magd->mag)->max_sessions * sizeof(*top->before);
	top->before = pages_reserve(top->before_size);
	ev_timer_init(&top->timer, on_turn, 0, 0);
	if (top->before)
		ev_timer_start(magd->loop, &top->timer);
	else
		client_refuse(client, "out of memory");
}
