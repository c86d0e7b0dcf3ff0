/* The policer, on a fake clock. */
#include <pthread.h>

#include "lib/tunnel/policer.h"
#include "tests/unit/unit.h"

#define MS 1000000ULL
#define SECOND (1000 * MS)
#define START (1000 * SECOND)
#define MBIT 1000U /* in kbit/s */
#define MERGED 65536U

/* Offers packets at one moment until one is dropped. Returns the bytes that passed. */
static uint64_t until_drop(struct policer *policer, uint32_t kbps, uint64_t now_ns, uint32_t size)
{
	uint64_t passed = 0;

	while (policer_admit(policer, kbps, now_ns, size))
		passed += size;
	return passed;
}

/* The same until the bucket is empty, as the first drop may be the warning. */
static uint64_t drain(struct policer *policer, uint32_t kbps, uint64_t now_ns, uint32_t size)
{
	uint64_t passed = until_drop(policer, kbps, now_ns, size);

	return passed + until_drop(policer, kbps, now_ns, size);
}

TEST(a_rate_of_zero_passes_everything)
{
	struct policer policer = { 0 };

	drain(&policer, MBIT, START, 1000);
	for (int i = 0; i < 1000; i++)
		assert_true(policer_admit(&policer, 0, START, MERGED));
}

/* 300 ms at 8 Mbit/s are 300,000 bytes. */
TEST(the_burst_is_300_ms_and_64_kib_however_long_the_flow_was_idle)
{
	struct policer policer = { 0 };

	assert_int_equal(drain(&policer, 8 * MBIT, START, 16), 300000 + 65536);
	assert_int_equal(drain(&policer, 8 * MBIT, START + 86400 * SECOND, 16), 300000 + 65536);
}

TEST(one_packet_is_dropped_at_half_time_and_no_other_until_the_bucket_has_been_full)
{
	struct policer policer = { 0 };

	assert_int_equal(until_drop(&policer, 8 * MBIT, START, 16), 150000 + 65536);
	assert_int_equal(until_drop(&policer, 8 * MBIT, START, 16), 150000);
	assert_int_equal(until_drop(&policer, 8 * MBIT, START + 320 * MS, 16), 320000);
	assert_int_equal(until_drop(&policer, 8 * MBIT, START + SECOND + 1, 16), 150000 + 65536);
}

TEST(a_sender_that_never_lets_up_gets_the_rate)
{
	static const uint32_t rates[] = { 64, MBIT, 7 * MBIT, 100 * MBIT, 1000 * MBIT };
	static const uint32_t sizes[] = { 333, 1500, MERGED, MERGED + 2288 };

	for (size_t r = 0; r < ARRAY_SIZE(rates); r++) {
		for (size_t s = 0; s < ARRAY_SIZE(sizes); s++) {
			uint64_t due = 10ULL * rates[r] * 1000 / 8;
			uint64_t error = sizes[s] + due / 1000;
			struct policer policer = { 0 };
			uint64_t passed = 0;

			drain(&policer, rates[r], START, sizes[s]);
			for (uint64_t ns = 4 * MS; ns <= 10 * SECOND; ns += 4 * MS)
				passed += drain(&policer, rates[r], START + ns, sizes[s]);
			assert_in_range(passed, due - error, due + error);
		}
	}
}

TEST(a_sender_that_keeps_to_the_rate_loses_nothing)
{
	struct policer policer = { 0 };

	for (uint64_t n = 0; n < 100000; n++)
		assert_true(policer_admit(&policer, 12 * MBIT, START + n * MS, 1500));
}

TEST(what_a_retransmission_timeout_left_unused_can_be_sent_afterwards)
{
	struct policer policer = { 0 };

	drain(&policer, 80 * MBIT, START, 1000);
	assert_int_equal(drain(&policer, 80 * MBIT, START + 250 * MS, 1000), 2500000);
}

TEST(a_merged_packet_passes_at_the_lowest_rate)
{
	struct policer policer = { 0 };

	assert_int_equal(drain(&policer, 1, START, MERGED + 2288), MERGED + 2288);
}

TEST(a_short_packet_passes_where_a_merged_one_is_dropped)
{
	struct policer policer = { 0 };

	assert_int_equal(drain(&policer, MBIT, START, MERGED), MERGED);
	assert_true(policer_admit(&policer, MBIT, START, 1500));
}

TEST(callers_whose_clocks_differ_gain_nothing_by_it)
{
	struct policer policer = { 0 };

	drain(&policer, 100 * MBIT, START + 10 * MS, 1500);
	for (int turn = 0; turn < 100; turn++) {
		assert_int_equal(drain(&policer, 100 * MBIT, START, 1500), 0);
		assert_int_equal(drain(&policer, 100 * MBIT, START + 10 * MS, 1500), 0);
	}
}

struct racer {
	pthread_t thread;
	struct policer *policer;
	uint64_t passed;
};

static void *race(void *state)
{
	struct racer *racer = state;

	racer->passed = drain(racer->policer, 1000 * MBIT, START, 10);
	return NULL;
}

TEST(cpus_that_race_share_one_bucket)
{
	const uint64_t burst = 37500000 + 65536;
	struct policer policer = { 0 };
	struct racer racers[4];
	uint64_t passed = 10;

	assert_true(policer_admit(&policer, 1000 * MBIT, START, 10));
	for (size_t i = 0; i < ARRAY_SIZE(racers); i++) {
		racers[i].policer = &policer;
		assert_int_equal(pthread_create(&racers[i].thread, NULL, race, &racers[i]), 0);
	}
	for (size_t i = 0; i < ARRAY_SIZE(racers); i++) {
		pthread_join(racers[i].thread, NULL);
		passed += racers[i].passed;
	}
	assert_in_range(passed, burst - 10, burst + 10 * ARRAY_SIZE(racers));
}

int main(void)
{
	RUN_TESTS(
		CASE(a_rate_of_zero_passes_everything),
		CASE(the_burst_is_300_ms_and_64_kib_however_long_the_flow_was_idle),
		CASE(one_packet_is_dropped_at_half_time_and_no_other_until_the_bucket_has_been_full),
		CASE(a_sender_that_never_lets_up_gets_the_rate),
		CASE(a_sender_that_keeps_to_the_rate_loses_nothing),
		CASE(what_a_retransmission_timeout_left_unused_can_be_sent_afterwards),
		CASE(a_merged_packet_passes_at_the_lowest_rate),
		CASE(a_short_packet_passes_where_a_merged_one_is_dropped),
		CASE(callers_whose_clocks_differ_gain_nothing_by_it),
		CASE(cpus_that_race_share_one_bucket));
}
