/* What the gateway does over hours, on a fake clock. */
#include "lib/pmip/status.h"
#include "mag/session/counters.h"
#include "ra/nd.h"
#include "tests/unit/unit.h"
#include "tests/world/world.h"

#define SECOND 1000ULL
#define HOUR (3600 * SECOND)

static struct {
	uint64_t start_ms, at_ms[1024];
	size_t count;
	uint8_t status;
} seen;

static void note(struct world *w)
{
	seen.at_ms[seen.count++ % ARRAY_SIZE(seen.at_ms)] = w->now.ms - seen.start_ms;
}

static void note_message(struct world *w, const struct mh_msg *msg)
{
	seen.status = msg->status;
	note(w);
}

static void note_advert(struct world *w, unsigned mag UNUSED, const struct packet *p)
{
	if (nd_matches(p) && p->l4.at[0] == ND_RA)
		note(w);
}

static void start_watching(const struct world *w)
{
	seen.start_ms = w->now.ms;
	seen.count = 0;
}

static struct world *with_stations(unsigned count, const char *gateway)
{
	struct world *w = world_new(1, (struct world_terms){ "idle_timeout: off", gateway });

	start_watching(w);
	for (unsigned n = 0; n < count; n++)
		world_send_dhcp(w, 0, n, DHCP4_DISCOVER, 0, 0);
	return w;
}

static uint32_t bound(const struct world *w)
{
	return mag_totals(w->nodes[0].mag).bound;
}

static size_t most_within(uint64_t span_ms)
{
	size_t most = 0;

	for (size_t first = 0, last = 0; last < seen.count; last++) {
		while (seen.at_ms[last] - seen.at_ms[first] >= span_ms)
			first++;
		most = MAX(most, last - first + 1);
	}
	return most;
}

TEST(the_wait_for_a_pba_doubles_up_to_32_seconds)
{
	static const uint64_t expected_s[] = { 0, 1, 3, 7, 15, 31, 63, 95 };
	struct world *w = with_stations(0, "attach_timeout: 2m");

	w->lose = 100;
	w->on_pbu = note_message;
	world_send_dhcp(w, 0, 1, DHCP4_DISCOVER, 0, 0);
	world_run(w, HOUR);
	assert_int_equal(seen.count, ARRAY_SIZE(expected_s));
	for (size_t i = 0; i < seen.count; i++)
		assert_int_equal(seen.at_ms[i], expected_s[i] * SECOND);
	assert_int_equal(mag_totals(w->nodes[0].mag).stations, 0);
	world_free(w);
}

/* IPv4 alone, so that each release ends the connection and would free the station. */
TEST(a_station_that_keeps_releasing_and_asking_causes_three_pbus_a_second)
{
	struct world *w = world_new(1, (struct world_terms){ .apn = "pdn_type: ipv4" });

	start_watching(w);
	w->on_pbu = note_message;
	for (int turn = 0; turn < 500; turn++) {
		const struct station *station = mag_find_station(w->nodes[0].mag, world_mac(1));
		ip4_t has =
			station && station->connections ? connection_ipv4(station->connections) : 0;

		world_send_dhcp(w, 0, 1, has ? DHCP4_RELEASE : DHCP4_DISCOVER, has, 0);
		world_run(w, 20);
	}
	assert_int_equal(most_within(SECOND), 3);
	assert_in_range(seen.count, 28, 31);
	world_send_dhcp(w, 0, 1, DHCP4_DISCOVER, 0, 0);
	world_run(w, 2 * SECOND);
	assert_int_equal(bound(w), 1);
	mag_detach(w->nodes[0].mag, mag_find_station(w->nodes[0].mag, world_mac(1)), NULL);
	world_run(w, 2 * SECOND);
	assert_int_equal(mag_totals(w->nodes[0].mag).stations, 0);
	world_free(w);
}

TEST(stations_that_came_together_refresh_apart)
{
	struct world *w = with_stations(400, "");

	world_run(w, SECOND);
	w->on_pbu = note_message;
	world_run(w, HOUR);
	assert_int_equal(seen.count, 400);
	assert_in_range(seen.at_ms[0], HOUR * 6 / 10, HOUR);
	assert_in_range(seen.at_ms[399], 0, HOUR * 8 / 10 + SECOND);
	assert_in_range(most_within(SECOND), 1, 8);
	world_run(w, 24 * HOUR);
	assert_int_equal(bound(w), 400);
	world_free(w);
}

TEST(a_growing_burst_of_adverts_is_followed_by_one_every_few_hours)
{
	struct world *w = with_stations(1, "");

	w->on_frame = note_advert;
	world_run(w, 13 * HOUR);
	assert_int_equal(seen.count, 7);
	assert_in_range(seen.at_ms[0], 0, 10);
	assert_in_range(seen.at_ms[4], 30 * SECOND, 60 * SECOND);
	for (size_t i = 2; i < 5; i++)
		assert_true(seen.at_ms[i] - seen.at_ms[i - 1] >
			    seen.at_ms[i - 1] - seen.at_ms[i - 2]);
	assert_in_range(seen.at_ms[6] - seen.at_ms[5], 16200 * SECOND, 21600 * SECOND);
	world_free(w);
}

TEST(stations_that_came_together_get_their_adverts_apart)
{
	struct world *w = with_stations(400, "");

	world_run(w, HOUR);
	w->on_frame = note_advert;
	world_run(w, 6 * HOUR);
	assert_int_equal(seen.count, 400);
	assert_in_range(most_within(SECOND), 1, 4);
	world_free(w);
}

TEST(recovery_after_a_restart_of_the_pdn_gateway_is_paced)
{
	struct world *w = with_stations(400, "recovery_rate: 50");

	world_run(w, SECOND);
	world_restart_lma(w);
	w->on_pbu = note_message;
	world_run(w, 90 * SECOND);
	assert_int_equal(seen.count, 400);
	assert_in_range(most_within(SECOND), 45, 55);
	assert_int_equal(lma_binding_count(w->lma), 400);
	world_free(w);
}

TEST(a_step_of_the_wall_clock_breaks_no_timer)
{
	struct world *w = with_stations(1, "");

	world_run(w, SECOND);
	w->on_pbu = note_message;
	w->now.wall_us += 1000 * HOUR * 1000;
	world_run(w, HOUR / 2);
	assert_int_equal(seen.count, 0);
	world_run(w, HOUR / 2);
	assert_int_equal(seen.count, 1);
	/* The PDN-GW takes no timestamp below one that it has seen, so the binding starts anew. */
	w->now.wall_us -= 2000 * HOUR * 1000;
	world_run(w, 2 * HOUR);
	world_send_dhcp(w, 0, 0, DHCP4_DISCOVER, 0, 0);
	world_run(w, SECOND);
	assert_int_equal(bound(w), 1);
	world_free(w);
}

TEST(an_unanswered_binding_lasts_exactly_its_lifetime)
{
	struct world *w = with_stations(1, "heartbeat_interval: off");

	world_run(w, SECOND);
	w->lose = 100;
	world_run(w, HOUR - 2 * SECOND);
	assert_int_equal(bound(w), 1);
	world_run(w, 2 * SECOND);
	assert_int_equal(bound(w), 0);
	world_free(w);
}

TEST(a_revocation_is_repeated_after_one_second_and_given_up_after_two_more)
{
	struct world *w = with_stations(1, "mag_identity: mag@lab");

	world_run(w, SECOND);
	w->lose = 100;
	w->on_revocation = w->on_pbu = note_message;
	start_watching(w);
	mag_revoke(w->nodes[0].mag, mag_gateway(w->nodes[0].mag, 0), NULL,
		   BECAUSE(operator_detach));
	world_run(w, 10 * SECOND);
	assert_int_equal(seen.count, 3);
	assert_int_equal(seen.at_ms[1], SECOND);
	assert_int_equal(seen.at_ms[2], 3 * SECOND); /* the de-registration */
	world_free(w);
}

static void revoke_for_handover(struct world *w, uint8_t trigger)
{
	uint8_t wire[MH_MAX];
	struct wr out = WR_OF(wire);

	w->on_revocation = note_message;
	start_watching(w);
	mh_build(&out, &(struct mh_msg){ MH_BRI, .trigger = trigger, .flags = BRI_FLAG_P,
					 .nai = bytes_str("020000000000") });
	mag_receive_mh(w->nodes[0].mag,
		       &(struct signal_path){ .local = world_address(0),
					      .remote = world_address(WORLD_LMA) },
		       wr_written(&out));
}

TEST(a_doubtful_handover_is_refused_only_if_the_station_is_heard)
{
	struct world *w = with_stations(1, "");

	world_run(w, SECOND);
	revoke_for_handover(w, BRI_HANDOVER_UNKNOWN);
	assert_int_equal(world_counter(w, 0, "probes_sent"), 1);
	world_run(w, 150);
	world_send_dhcp(w, 0, 0, DHCP4_DISCOVER, 0, 0);
	world_run(w, SECOND);
	assert_true(seen.count == 1 && seen.status == BRA_STILL_ATTACHED && bound(w) == 1);

	revoke_for_handover(w, BRI_HANDOVER_UNKNOWN);
	world_run(w, SECOND);
	assert_true(seen.count == 1 && seen.status == BRA_SUCCESS && bound(w) == 0);
	assert_int_equal(seen.at_ms[0], 200);

	world_send_dhcp(w, 0, 0, DHCP4_DISCOVER, 0, 0);
	world_run(w, SECOND);
	revoke_for_handover(w, BRI_HANDOVER_SAME_ACCESS);
	assert_true(seen.count == 1 && seen.status == BRA_SUCCESS && bound(w) == 0);
	world_free(w);
}

TEST(a_second_revocation_does_not_erase_the_answer_to_the_first_probe)
{
	struct world *w = with_stations(1, "");

	world_run(w, SECOND);
	revoke_for_handover(w, BRI_HANDOVER_UNKNOWN);
	world_send_dhcp(w, 0, 0, DHCP4_DISCOVER, 0, 0);
	world_run(w, 150);
	revoke_for_handover(w, BRI_HANDOVER_UNKNOWN);
	world_run(w, 100);
	assert_true(seen.count == 1 && seen.status == BRA_STILL_ATTACHED && bound(w) == 1);
	world_free(w);
}

TEST(a_revocation_is_not_repeated_once_the_station_is_back)
{
	struct world *w = with_stations(1, "");

	world_run(w, 2 * SECOND);
	world_send_dhcp(w, 1, 0, DHCP4_DISCOVER, 0, 0);
	world_run(w, 1);
	w->lose = 100; /* the first gateway's acknowledgement */
	world_run(w, 1);
	w->lose = 0;
	assert_int_equal(bound(w), 0);
	world_send_dhcp(w, 0, 0, DHCP4_DISCOVER, 0, 0);
	world_run(w, 5 * SECOND);
	assert_int_equal(bound(w), 1);
	world_free(w);
}

static uint32_t bound_after_detaching_early(bool asks_again)
{
	struct world *w = with_stations(1, "");
	uint32_t count;

	mag_detach(w->nodes[0].mag, mag_find_station(w->nodes[0].mag, world_mac(0)), NULL);
	if (asks_again)
		world_send_dhcp(w, 0, 0, DHCP4_DISCOVER, 0, 0);
	world_run(w, 5 * SECOND);
	count = bound(w);
	world_free(w);
	return count;
}

TEST(only_a_frame_from_after_a_detach_starts_the_connection_again)
{
	assert_int_equal(bound_after_detaching_early(false), 0);
	assert_int_equal(bound_after_detaching_early(true), 1);
}

int main(void)
{
	RUN_TESTS(CASE(the_wait_for_a_pba_doubles_up_to_32_seconds),
		  CASE(a_station_that_keeps_releasing_and_asking_causes_three_pbus_a_second),
		  CASE(stations_that_came_together_refresh_apart),
		  CASE(a_growing_burst_of_adverts_is_followed_by_one_every_few_hours),
		  CASE(stations_that_came_together_get_their_adverts_apart),
		  CASE(recovery_after_a_restart_of_the_pdn_gateway_is_paced),
		  CASE(a_step_of_the_wall_clock_breaks_no_timer),
		  CASE(a_revocation_is_repeated_after_one_second_and_given_up_after_two_more),
		  CASE(a_doubtful_handover_is_refused_only_if_the_station_is_heard),
		  CASE(a_second_revocation_does_not_erase_the_answer_to_the_first_probe),
		  CASE(a_revocation_is_not_repeated_once_the_station_is_back),
		  CASE(only_a_frame_from_after_a_detach_starts_the_connection_again),
		  CASE(an_unanswered_binding_lasts_exactly_its_lifetime));
}
