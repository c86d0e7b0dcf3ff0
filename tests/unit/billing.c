/* The outbox, its stored form, and what is dropped when it is full. */
#include <stdlib.h>
#include <unistd.h>

#include "mag/admit/radius/radius.h"
#include "tests/unit/unit.h"
#include "tests/world/world.h"

#define NOW_S 1700000000
#define MAX_SESSIONS 4
#define RECORDS_MAX (2 * MAX_SESSIONS + 65536)

static const struct instant now = { .ms = 5000, .wall_us = NOW_S * 1000000ULL };

static void add(struct outbox *outbox, uint64_t session, const char *text)
{
	assert_true(outbox_add(outbox, &(struct outbox_record){ session, NOW_S, bytes_str(text) },
			       now));
}

static uint32_t take(struct outbox *outbox, const char *expected)
{
	struct outbox_item item;

	assert_true(outbox_take(outbox, now, &item));
	assert_bytes_equal(item.attributes, bytes_str(expected));
	return item.slot;
}

TEST(a_record_waits_for_its_sessions_earlier_ones_and_for_no_others)
{
	struct outbox *outbox = outbox_new(1);
	struct outbox_item item;
	uint32_t start;

	add(outbox, 1, "start 1");
	add(outbox, 1, "stop 1");
	add(outbox, 2, "start 2");
	outbox_put_back(outbox, take(outbox, "start 1"), 0);
	outbox_remove(outbox, take(outbox, "start 2"));
	start = take(outbox, "start 1");
	assert_false(outbox_take(outbox, now, &item));
	outbox_remove(outbox, start);
	outbox_remove(outbox, take(outbox, "stop 1"));
	assert_int_equal(outbox_count(outbox), 0);
	outbox_free(outbox);
}

TEST(a_waiting_update_gives_way_but_not_one_that_is_being_sent)
{
	struct outbox *outbox = outbox_new(1);
	struct outbox_record record = { .session = 1,
					.attributes = bytes_str("update 1"),
					.is_update = true };
	uint32_t slot;

	assert_false(outbox_replace(outbox, &record, now));
	assert_true(outbox_add(outbox, &record, now));
	record.attributes = bytes_str("update 2");
	assert_true(outbox_replace(outbox, &record, now));
	slot = take(outbox, "update 2");
	record = (struct outbox_record){ .session = 1, .attributes = bytes_str("stop") };
	assert_false(outbox_replace(outbox, &record, now));
	outbox_put_back(outbox, slot, 0);
	assert_true(outbox_replace(outbox, &record, now));
	assert_false(outbox_replace(outbox, &record, now));
	outbox_remove(outbox, take(outbox, "stop"));
	assert_int_equal(outbox_count(outbox), 0);
	outbox_free(outbox);
}

/* clang-format off */
static const uint8_t format_2_start[] = {
	0, 0, 0, 0, 0, 0, 0, 8,    /* its place in the order */
	0, 0, 0, 1, 0, 0, 0, 2,    /* session */
	0x65, 0x52, 0x9f, 0x80,    /* a day before NOW_S */
	40, 6, 0, 0, 0, 1,         /* attributes */
};

static const uint8_t format_2_stop[] = {
	0, 0, 0, 0, 0, 0, 0, 9, 0, 0, 0, 1, 0, 0, 0, 2, 0x65, 0x53, 0xf0, 0xff, 40, 6, 0, 0, 0, 2,
};
/* clang-format on */

TEST(stored_records_come_back_in_order_and_know_their_age)
{
	struct outbox *outbox = outbox_new(1);
	struct instant later = { .ms = now.ms + 2000,
				 .wall_us = 0 }; /* the wall clock has jumped */
	uint8_t saved[64];
	struct wr again = WR_OF(saved);
	struct outbox_item item;

	assert_true(outbox_restore(outbox, 0, bytes_of(format_2_stop, sizeof(format_2_stop)), now));
	assert_true(
		outbox_restore(outbox, 5, bytes_of(format_2_start, sizeof(format_2_start)), now));
	assert_false(outbox_restore(outbox, 6, bytes_of(format_2_start, 20), now));
	outbox_restored(outbox);
	assert_true(outbox_save(outbox, 5, &again));
	assert_bytes_equal(wr_written(&again), bytes_of(format_2_start, sizeof(format_2_start)));

	assert_true(outbox_take(outbox, later, &item));
	assert_int_equal(item.delay_s, 86400 + 2);
	outbox_remove(outbox, item.slot);
	assert_true(outbox_take(outbox, later, &item));
	assert_int_equal(item.delay_s, 1 + 2);
	outbox_free(outbox);
}

static bool refuse_call(void *context UNUSED, const struct radius_call *call UNUSED)
{
	return false;
}

static struct world *world_with_accounting(void)
{
	char secret_file[] = "/tmp/magd-secret-XXXXXX", yaml[512];
	int fd = mkstemp(secret_file);
	struct world *w;

	assert_int_equal(write(fd, "secret", 6), 6);
	close(fd);
	snprintf(yaml, sizeof(yaml),
		 "max_sessions: %d\naccess: [{interface: wlan0, admit: open}]\n"
		 "gateways: [{name: pgw, address: '2001:db8::3'}]\n"
		 "apns: [{name: internet, gateways: pgw}]\n"
		 "radius: {accounting: {servers: [{address: 127.0.0.1, secret_file: %s}]}}\n",
		 MAX_SESSIONS, secret_file);
	w = world_new(1, (struct world_terms){ .mag_yaml = yaml });
	unlink(secret_file);
	return w;
}

static void come_and_go(struct world *w, unsigned station)
{
	struct mag *mag = w->nodes[0].mag;

	world_send_dhcp(w, 0, station, DHCP4_DISCOVER, 0, 0);
	world_run(w, 1000);
	assert_int_equal(mag_detach(mag, mag_find_station(mag, world_mac(station)), NULL), 1);
	world_run(w, 1000);
}

static void fill(struct outbox *outbox, uint32_t count)
{
	while (outbox_count(outbox) < count)
		add(outbox, outbox_count(outbox), "filler");
}

TEST(the_last_half_of_the_room_is_for_stops_and_each_loss_is_counted)
{
	struct world *w = world_with_accounting();
	struct outbox *outbox = outbox_new(1);
	struct admit_io io = { .radius_call = refuse_call };
	struct admit *admit = admit_new(w->nodes[0].mag, outbox, &io, 1);
	const uint64_t *dropped = &admit_counters(admit).values[CTR_drop_accounting];

	fill(outbox, RECORDS_MAX / 2 - 1);
	come_and_go(w, 1);
	assert_int_equal(*dropped, 0);
	come_and_go(w, 2);
	assert_int_equal(outbox_count(outbox), RECORDS_MAX / 2 + 2);
	assert_int_equal(*dropped, 1);
	fill(outbox, RECORDS_MAX);
	come_and_go(w, 3);
	assert_int_equal(outbox_count(outbox), RECORDS_MAX);
	assert_int_equal(*dropped, 3);
	admit_free(admit);
	outbox_free(outbox);
	world_free(w);
}

/* A server that takes one request at a time. */
struct held_call {
	void (*done)(void *state, const struct radius_reply *reply);
	_Alignas(max_align_t) uint8_t state[64];
};

static bool hold_call(void *context, const struct radius_call *call)
{
	struct held_call *held = context;

	if (held->done)
		return false;
	held->done = call->done;
	memcpy(held->state, call->state.at, call->state.len);
	return true;
}

static void end_next_call(struct admit *admit, struct held_call *held, bool is_answered)
{
	struct held_call call;

	delivery_proceed(admit);
	call = *held;
	held->done = NULL;
	if (call.done)
		call.done(call.state, is_answered ? &(struct radius_reply){ 0 } : NULL);
	else
		fail_msg("no request was made");
}

TEST(a_record_is_dropped_only_after_a_live_server_has_ignored_it_for_a_week)
{
	const uint64_t day_ms = 86400 * 1000ULL;
	struct world *w = world_with_accounting();
	struct mag *mag = w->nodes[0].mag;
	struct outbox *outbox = outbox_new(1);
	struct held_call held = { 0 };
	struct admit *admit = admit_new(
		mag, outbox, &(struct admit_io){ .context = &held, .radius_call = hold_call }, 1);
	struct instant time = mag_time(mag);
	struct outbox_record record = { .session = 1,
					.happened_s = (uint32_t)(time.wall_us / 1000000),
					.attributes = bytes_str("stop") };

	assert_true(outbox_add(outbox, &record, time));
	end_next_call(admit, &held, false);
	record.session = 2;
	assert_true(outbox_add(outbox, &record, time));
	end_next_call(admit, &held, true);
	for (unsigned day = 0; day <= 8; day++) {
		assert_int_equal(outbox_count(outbox), 1);
		mag_set_time(mag, time);
		end_next_call(admit, &held, false);
		time.ms += day_ms;
	}
	assert_int_equal(outbox_count(outbox), 0);
	assert_int_equal(admit_counters(admit).values[CTR_drop_accounting], 1);
	admit_free(admit);
	outbox_free(outbox);
	world_free(w);
}

int main(void)
{
	RUN_TESTS(CASE(a_record_waits_for_its_sessions_earlier_ones_and_for_no_others),
		  CASE(a_waiting_update_gives_way_but_not_one_that_is_being_sent),
		  CASE(a_record_is_dropped_only_after_a_live_server_has_ignored_it_for_a_week),
		  CASE(stored_records_come_back_in_order_and_know_their_age),
		  CASE(the_last_half_of_the_room_is_for_stops_and_each_loss_is_counted));
}
