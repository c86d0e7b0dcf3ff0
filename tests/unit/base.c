/* Timers, slabs, buckets, checksums, addresses and text. */
#include "lib/base/bucket.h"
#include "lib/base/csum.h"
#include "lib/base/endpoint.h"
#include "lib/base/rng.h"
#include "lib/base/slab.h"
#include "lib/base/text.h"
#include "lib/base/timer.h"
#include "tests/unit/wire.h"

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

TEST(a_mac_is_read_in_each_vendors_spelling)
{
	static const char *const spellings[] = {
		"02:00:5e:10:00:a1", "02-00-5E-10-00-A1", "0200.5e10.00a1",
		"02005e-1000a1",     "02005e1000a1",
	};
	struct mac mac;

	for (size_t i = 0; i < ARRAY_SIZE(spellings); i++)
		assert_string_equal(mac_text(a_mac(spellings[i])).s, "02:00:5e:10:00:a1");
	assert_false(mac_parse("02:00:5e:10:00", &mac));
	assert_false(mac_parse("02:00:5e:10:00:a1:", &mac));
	assert_false(mac_parse("02:00-5e:10:00:a1", &mac));
	assert_false(mac_parse("02:00:5e:10:00:g1", &mac));
}

/* "-" if it is refused. */
static const char *endpoint_from(const char *text, uint16_t default_port)
{
	static struct endpoint_text result;
	struct endpoint endpoint;

	if (!endpoint_parse(text, default_port, &endpoint))
		return "-";
	result = endpoint_text(&endpoint);
	return result.s;
}

TEST(an_endpoint_has_a_port_of_its_own_or_the_default)
{
	static const char *const malformed[] = {
		"",	      ":1",	     "[:1",
		"[]:1",	      "[::1:1",	     "[::1]",
		"192.0.2.1:", "192.0.2.1:0", "192.0.2.1:65536",
	};

	assert_string_equal(endpoint_from("192.0.2.1:1813", 7), "192.0.2.1:1813");
	assert_string_equal(endpoint_from("[2001:db8::1]:1813", 7), "[2001:db8::1]:1813");
	assert_string_equal(endpoint_from("2001:db8::1:80", 7), "[2001:db8::1:80]:7");
	assert_string_equal(endpoint_from("192.0.2.1", 0), "-");
	for (size_t i = 0; i < ARRAY_SIZE(malformed); i++)
		assert_string_equal(endpoint_from(malformed[i], 7), "-");
}

TEST(a_number_is_only_digits_and_within_its_limit)
{
	uint64_t number = 0;

	assert_true(text_to_number("18446744073709551615", UINT64_MAX, &number));
	assert_int_equal(number, UINT64_MAX);
	assert_false(text_to_number("18446744073709551616", UINT64_MAX, &number));
	assert_false(text_to_number("256", 255, &number));
	assert_false(text_to_number("-1", 255, &number));
	assert_false(text_to_number("", 255, &number));
}

TEST(the_nearest_word_is_suggested_only_if_it_is_close)
{
	struct nearest nearest = { .typed = "Gatway" };

	text_consider(&nearest, "apn");
	assert_null(nearest.best);
	text_consider(&nearest, "gateways");
	text_consider(&nearest, "gateway");
	text_consider(&nearest, "getaway");
	assert_string_equal(nearest.best, "gateway");
}

TEST(a_name_is_visible_utf_8)
{
	assert_true(nai_is_valid(hex("'j' c3a9 e282ac f09f9880 '@b'")));
	assert_false(nai_is_valid(hex("")));
	assert_false(nai_is_valid(hex("61*254")));
	assert_false(nai_is_valid(hex("'a b'")));
	assert_false(nai_is_valid(hex("c1a1")));   /* an overlong 'a' */
	assert_false(nai_is_valid(hex("e282")));   /* cut short */
	assert_false(nai_is_valid(hex("e280ae"))); /* a right-to-left override */
	assert_string_equal(text_for_terminal(hex("c3a9 e280ae")).s, "\xc3\xa9\\xe2\\x80\\xae");
}

int main(void)
{
	RUN_TESTS(CASE(timers_fire_in_order_however_they_were_moved),
		  CASE(a_slab_fills_the_gaps_between_restored_objects),
		  CASE(a_bucket_gives_its_burst_and_then_its_rate),
		  CASE(the_checksum_is_the_plain_sum_at_every_length),
		  CASE(text_from_the_network_is_escaped),
		  CASE(a_mac_is_read_in_each_vendors_spelling),
		  CASE(an_endpoint_has_a_port_of_its_own_or_the_default),
		  CASE(a_number_is_only_digits_and_within_its_limit),
		  CASE(the_nearest_word_is_suggested_only_if_it_is_close),
		  CASE(a_name_is_visible_utf_8));
}
