/* The world's clock, and its limit on the work that one input or one instant may cause. */
#include <stdlib.h>

#include "tests/world/parts.h"

/* A turn of the timers serves 256 of them, and each may send a few messages. */
#define WORK_LIMIT 20000
#define TURNS_IN_AN_INSTANT_MAX 1000

void *world_must(void *pointer)
{
	if (!pointer)
		abort();
	return pointer;
}

static void run_away(struct world *w, const char *what)
{
	if (w->on_runaway)
		w->on_runaway(w, what);
	fprintf(stderr, "%s\n", what);
	abort();
}

void world_begin_input(struct world *w)
{
	w->work = 0;
}

void world_count_work(struct world *w)
{
	w->work++;
	w->most_work = MAX(w->most_work, w->work);
	if (w->work > w->work_limit)
		run_away(w, "one input caused work without end");
}

static void discard_log(enum log_level level UNUSED, const char *line UNUSED)
{
}

static const char *or_empty(const char *text)
{
	return text ? text : "";
}

static void load_configurations(struct world *w, const struct world_terms *terms)
{
	char yaml[2048];

	snprintf(yaml, sizeof(yaml),
		 "max_sessions: %d\n"
		 "access: [{interface: wlan0, admit: open, %s}]\n"
		 "gateways: [{name: pgw, address: '2001:db8::3', %s}]\n"
		 "apns: [{name: internet, gateways: pgw, %s}]\n",
		 WORLD_FLOWS, or_empty(terms->access), or_empty(terms->gateway),
		 or_empty(terms->apn));
	w->mag_conf = daemons_load(&mag_schema, terms->mag_yaml ? terms->mag_yaml : yaml);
	snprintf(yaml, sizeof(yaml),
		 "max_sessions: %d\nmags: ['2001:db8::/64']\napns: [{name: internet, interface: t, "
		 "ipv4: 10.45.0.0/22, ipv6: '2001:db8:100::/52', dns: 9.9.9.9}]\n",
		 WORLD_FLOWS);
	w->lma_conf = daemons_load(&lma_schema, terms->lma_yaml ? terms->lma_yaml : yaml);
}

struct world *world_new(uint64_t seed, struct world_terms terms)
{
	struct world *w = world_must(calloc(1, sizeof(*w)));

	log_set_sink(getenv("WORLD_LOG") ? NULL : discard_log);
	load_configurations(w, &terms);
	w->rng.state = seed;
	w->now = (struct instant){ .ms = 1000000, .wall_us = 1700000000000000 };
	w->work_limit = WORK_LIMIT;
	for (unsigned i = 0; i <= WORLD_LMA; i++)
		w->nodes[i].world = w;
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		world_start_mag(w, i, false);
	world_restart_lma(w);
	return w;
}

void world_free(struct world *w)
{
	for (size_t i = 0; i < w->parcel_count; i++)
		free((void *)w->parcels[i].bytes.at);
	for (unsigned i = 0; i < WORLD_MAGS; i++) {
		if (w->nodes[i].mag)
			digest_counters(w, w->nodes[i].mag);
		mag_free(w->nodes[i].mag);
		saved_clear(&w->nodes[i].saved);
	}
	for (unsigned i = 0; i <= WORLD_LMA; i++)
		for (size_t slot = 0; slot < w->nodes[i].flows_touched; slot++)
			free(w->nodes[i].bearers[slot]);
	digest_print(w);
	lma_free(w->lma);
	conf_free(w->mag_conf);
	conf_free(w->previous_conf);
	conf_free(w->lma_conf);
	free(w);
}

static uint64_t next_event_ms(struct world *w)
{
	uint64_t next_ms = lma_next_deadline(w->lma);
	uint64_t tests_ms = w->next_deadline ? w->next_deadline(w) : TIME_NEVER;

	next_ms = MIN(next_ms, tests_ms);
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		if (w->nodes[i].mag)
			next_ms = MIN(next_ms, mag_next_deadline(w->nodes[i].mag));
	for (size_t i = 0; i < w->parcel_count; i++)
		next_ms = MIN(next_ms, w->parcels[i].due_ms);
	return MAX(next_ms, w->now.ms);
}

static void move_to(struct world *w, uint64_t ms)
{
	w->now.wall_us += (ms - w->now.ms) * 1000;
	w->now.ms = ms;
	lma_set_time(w->lma, w->now);
	for (unsigned i = 0; i < WORLD_MAGS; i++)
		if (w->nodes[i].mag)
			mag_set_time(w->nodes[i].mag, w->now);
}

static void take_turn(struct world *w, struct node *node)
{
	if (!node->mag)
		return;
	world_begin_input(w);
	mag_run_timers(node->mag);
	saved_write(node);
}

void world_run(struct world *w, uint64_t ms)
{
	uint64_t end_ms = w->now.ms + ms;
	unsigned turns = 0;

	for (uint64_t next_ms; (next_ms = next_event_ms(w)) <= end_ms;) {
		if (next_ms > w->now.ms)
			turns = 0;
		if (++turns > TURNS_IN_AN_INSTANT_MAX)
			run_away(w, "the timers never let the clock move on");
		move_to(w, next_ms);
		network_deliver_due(w);
		lma_run_timers(w->lma);
		if (w->run_timers)
			w->run_timers(w);
		for (unsigned i = 0; i < WORLD_MAGS; i++)
			take_turn(w, &w->nodes[i]);
		daemons_finish_reload(w);
	}
	move_to(w, end_ms);
}
