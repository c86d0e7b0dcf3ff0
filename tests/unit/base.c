/* Timers, slabs, buckets, checksums and text. */
#include "lib/base/bucket.h"
#include "lib/base/csum.h"
#include "lib/base/rng.h"
#include "lib/base/slab.h"
#include "lib/base/text.h"
#include "lib/base/timer.h"
#include "tests/unit/unit.h"

#define ALARMS 1000

struct alarm {
	struct timer timer;
	uint64_t due_ms;
};

static void ring(void *last_ms, struct timer *timer)
{
	struct alarm *alarm = (struct alarm *)timer;

	assert_true(alarm->due_ms >= *(uint64_t *)last_ms);
	*(uint64_t *)last_ms = alarm->due_ms;
	alarm->due_ms = 0;
}

TEST(timers_fire_in_order_however_they_were_moved)
{
	static struct alarm alarms[ALARMS];
	struct rng rng = { .state = 1 };
	struct timers timers;
	uint64_t last_ms = 1;

	assert_int_equal(timers_init(&timers, ALARMS, &last_ms), 0);
	for (int i = 0; i < 10 * ALARMS; i++) {
		struct alarm *alarm = &alarms[rng_between(&rng, 0, ALARMS - 1)];

		alarm->due_ms = i % 4 ? rng_between(&rng, 1, 5000) : 0;
		if (alarm->due_ms)
			timer_set(&timers, &alarm->timer, alarm->due_ms, ring);
		else
			timer_stop(&timers, &alarm->timer);
	}
	timers_run(&timers, 5000, ALARMS);
	assert_int_equal(timers_next(&timers), TIME_NEVER);
	for (int i = 0; i < ALARMS; i++)
		assert_int_equal(alarms[i].due_ms, 0);
	timers_fini(&timers);
}

TEST(a_slab_fills_the_gaps_between_restored_objects)
{
	struct slab slab;

	assert_int_equal(slab_init(&slab, 8, 3), 0);
	assert_non_null(slab_restore(&slab, 1));
	assert_null(slab_restore(&slab, 1));
	assert_null(slab_restore(&slab, 3));
	slab_restored(&slab);
	assert_int_equal(
		slab_index(&slab, slab_alloc(&slab)) + slab_index(&slab, slab_alloc(&slab)), 2);
	assert_null(slab_alloc(&slab));
	slab_fini(&slab);
}

TEST(a_bucket_gives_its_burst_and_then_its_rate)
{
	struct bucket bucket = { 0 };
	unsigned taken = 0;

	for (uint64_t ms = 1000; ms <= 2000; ms++)
		while (bucket_take(&bucket, ms, 100, 10))
			taken++;
	assert_int_equal(taken, 110);
}

TEST(the_checksum_is_the_plain_sum_at_every_length)
{
	struct rng rng = { .state = 1 };
	uint8_t data[300];

	for (size_t len = 0; len < sizeof(data) - 1; len++) {
		uint32_t sum = 0;

		data[len] = len % 3 ? 0xff : (uint8_t)rng_next(&rng);
		for (size_t i = 0; i < len; i++)
			sum += data[i] << (i % 2 ? 0 : 8);
		assert_int_equal(ntohs(csum_finish(csum_add(0, bytes_of(data, len)))),
				 csum_finish(sum));
	}
}

TEST(text_from_the_network_is_escaped)
{
	assert_string_equal(text_escape(BYTES('a', '\n', '\\', 0x1b, 0xff)).s,
			    "a\\x0a\\x5c\\x1b\\xff");
}

int main(void)
{
	RUN_TESTS(CASE(timers_fire_in_order_however_they_were_moved),
		  CASE(a_slab_fills_the_gaps_between_restored_objects),
		  CASE(a_bucket_gives_its_burst_and_then_its_rate),
		  CASE(the_checksum_is_the_plain_sum_at_every_length),
		  CASE(text_from_the_network_is_escaped));
}
