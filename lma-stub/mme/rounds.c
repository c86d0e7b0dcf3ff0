/* One command's procedure for all UEs: how many at once and how fast, and the report on them. */
#include <stdio.h>
#include <stdlib.h>

#include "lma-stub/mme/mme.h"

#define SAMPLES_MAX (1 << 20) /* The times are those of the latest so many procedures. */
#define PACE_S 0.001

static struct progress {
	struct round round; /* its name is NULL if there is none */
	uint64_t began_us;
	uint64_t started, done, failed;
	char first_failure[128];
} now;

static uint32_t samples_us[SAMPLES_MAX];
static ev_timer pace;

/* Waking the loop is enough, as each turn advances the round. */
static void on_pace(struct ev_loop *loop UNUSED, ev_timer *timer UNUSED, int events UNUSED)
{
}

void round_begin(const struct round *round)
{
	now = (struct progress){ .round = *round, .began_us = now_us() };
	if (round->rate == 0)
		return;
	ev_timer_init(&pace, on_pace, PACE_S, PACE_S);
	ev_timer_start(mme.loop, &pace);
}

void round_note_end(const struct ue *ue, const char *failure)
{
	if (!failure) {
		samples_us[now.done++ % SAMPLES_MAX] = (uint32_t)(now_us() - ue->began_us);
		return;
	}
	if (now.failed++ == 0)
		snprintf(now.first_failure, sizeof(now.first_failure), "%s", failure);
}

static void add_times(json_t *object, uint64_t elapsed_us)
{
	size_t count = MIN(now.done, SAMPLES_MAX);
	uint64_t per_second = now.done * 1000000 / MAX(elapsed_us, 1);

	if (count == 0)
		return;
	qsort(samples_us, count, sizeof(samples_us[0]), compare_u32);
	json_object_set_new(object, "per_second", json_integer((json_int_t)per_second));
	json_object_set_new(object, "median_us", json_integer(samples_us[count / 2]));
	json_object_set_new(object, "p99_us", json_integer(samples_us[count * 99 / 100]));
}

static void report(uint64_t elapsed_us)
{
	json_t *object = json_pack("{ss sI sI}", "command", now.round.name, "done",
				   (json_int_t)now.done, "failed", (json_int_t)now.failed);

	if (now.failed > 0) {
		json_object_set_new(object, "error", json_string(now.first_failure));
		mme.has_failed = true;
	}
	add_times(object, elapsed_us);
	if (mme.plan.count == 1)
		ue_describe(&mme.ues[0], object);
	print_json(object);
}

/* A round that repeats also ends at a failure, which would only come again. */
static bool has_more_to_start(uint64_t elapsed_us)
{
	if (now.round.seconds == 0)
		return now.started < mme.plan.count;
	return now.failed == 0 && elapsed_us < now.round.seconds * UINT64_C(1000000);
}

static uint64_t under_way(void)
{
	return now.started - now.done - now.failed;
}

static bool may_start(const struct ue *ue, uint64_t elapsed_us)
{
	bool is_due = now.round.rate == 0 || now.started * 1000000 <= elapsed_us * now.round.rate;

	return is_due && under_way() < mme.plan.window && ue->procedure == PROCEDURE_NONE;
}

bool round_advance(void)
{
	uint64_t elapsed_us = now_us() - now.began_us;

	if (!now.round.name)
		return false;
	while (has_more_to_start(elapsed_us)) {
		struct ue *ue = &mme.ues[now.started % mme.plan.count];

		if (!may_start(ue, elapsed_us))
			return true;
		if (now.round.procedure == PROCEDURE_HANDOVER)
			ue->enb = now.round.enb;
		now.started++;
		ue->is_in_round = true;
		procedure_start(ue, now.round.procedure);
	}
	if (under_way() > 0)
		return true;
	ev_timer_stop(mme.loop, &pace);
	report(elapsed_us);
	now.round.name = NULL;
	return false;
}
