/* What follows each PBA that rejects. The tables in docs/gateways.md are the reference. */
#include "tests/rig/station.h"

#define STATIC_ADDRESSES \
	"stations: [{mac: '" STATION_MAC "', ipv4: 10.0.0.50, ipv6_prefix: '2001:db8:50::/64'}]"

static const struct mh_msg *first_pbu(void)
{
	station_discover();
	return expect_pbu();
}

/* Returns the corrected PBU, which must follow at once. */
static const struct mh_msg *corrected_after(const struct mh_msg *pbu, uint8_t status)
{
	pgw_answer(pbu, status);
	return expect_pbu();
}

static void assert_held_off_for(uint64_t ms)
{
	rig_run(ms - 1);
	station_discover();
	assert_no_pbu();
	rig_run(1);
	assert_int_equal(first_pbu()->handoff, HI_NEW_INTERFACE);
}

static void reject_for_clock(const struct mh_msg *pbu, uint64_t lead_ms)
{
	struct mh_msg pba = pba_for(pbu, PBA_TIMESTAMP_MISMATCH);

	pba.timestamp = mh_timestamp(rig.now.wall_us + lead_ms * 1000);
	pgw_send(&pba);
}

TEST(a_rejection_is_explained_and_holds_the_station_off_for_retry_after)
{
	struct mh_msg pba;

	START(DEFAULTS);
	pba = pba_for(first_pbu(), PBA_NO_RESOURCES);
	pba.has.error_code = true;
	pba.error_code = CAUSE_POOL_EMPTY;
	pgw_send(&pba);
	assert_state(STATE_FAILED, rejected);
	assert_contains(reason_text(&the_connection()->reason).s, "(status 130)");
	assert_contains(reason_text(&the_connection()->reason).s, "(cause 84)");
	assert_contains(reason_advice(&the_connection()->reason), "address pools");
	assert_int_equal(gateway_status(the_gateway()).statuses[130], 1);
	assert_int_equal(counter("attach_failures"), 1);
	assert_held_off_for(30 * SECOND);
}

TEST(the_back_off_time_in_a_pba_outranks_retry_after)
{
	struct mh_msg pba;

	START(DEFAULTS);
	pba = pba_for(first_pbu(), PBA_PROHIBITED);
	pba.has.backoff = true;
	pba.backoff_s = 120;
	pgw_send(&pba);
	assert_contains(reason_advice(&the_connection()->reason), "subscriber and APN");
	assert_held_off_for(2 * MINUTE);
}

/* RFC 6275 11.7.3 */
TEST(status_135_continues_from_the_sequence_number_in_the_pba)
{
	struct mh_msg pba;

	START(.gateway = "send: {pdn_connection_id: true}");
	pba = pba_for(first_pbu(), PBA_SEQUENCE_OUT_OF_WINDOW);
	pba.sequence = (uint16_t)(pba.sequence + 1000);
	pgw_send(&pba);
	assert_int_equal(expect_pbu()->sequence, (uint16_t)(pba.sequence + 1));
}

TEST(status_135_has_a_deregistration_sent_again)
{
	const struct mh_msg *again;

	START(DEFAULTS);
	station_attach();
	mag_detach(rig.mag, the_station(), NULL);
	again = corrected_after(expect_pbu(), PBA_SEQUENCE_OUT_OF_WINDOW);
	assert_int_equal(again->lifetime_s, 0);
	pgw_answer(again, PBA_REJECTED);
	assert_null(the_connection());
}

TEST(statuses_155_and_171_leave_the_choice_of_that_address_to_the_pdn_gateway)
{
	const struct mh_msg *pbu;

	START(.access = STATIC_ADDRESSES);
	pbu = corrected_after(first_pbu(), PBA_PREFIX_NOT_AUTHORISED);
	assert_true(pbu->has.hnp);
	assert_ip6(pbu->hnp, "::");
	assert_ip4(pbu->ipv4, "10.0.0.50");
	pbu = corrected_after(pbu, PBA_IPV4_ADDRESS_NOT_AUTHORISED);
	assert_true(pbu->has.ipv4_request);
	assert_ip4(pbu->ipv4, "0.0.0.0");
	pgw_accept(pbu);
	assert_state(STATE_BOUND, other_address);
	assert_ip4(await_pbu()->ipv4, HOME_IPV4);
}

TEST(status_155_is_final_if_no_prefix_was_named)
{
	START(DEFAULTS);
	pgw_answer(first_pbu(), PBA_PREFIX_NOT_AUTHORISED);
	assert_state(STATE_FAILED, rejected);
	assert_no_pbu();
}

TEST(status_159_to_a_refresh_registers_anew_for_another_prefix)
{
	const struct mh_msg *pbu;
	struct mh_msg pba;

	START(DEFAULTS);
	station_attach();
	pbu = corrected_after(await_pbu(), PBA_PREFIX_SET_MISMATCH);
	assert_int_equal(pbu->handoff, HI_UNKNOWN);
	assert_ip6(pbu->hnp, "::");
	pba = pba_for(pbu, PBA_ACCEPTED);
	pba.hnp = an_ip6("2001:db8:8::");
	pgw_send(&pba);
	assert_event(EVENT_CHANGED, readdressed);
	assert_ip6(the_flow()->ipv6, "2001:db8:8::");
}

TEST(status_156_is_corrected_only_if_the_clocks_agree)
{
	START(DEFAULTS);
	reject_for_clock(first_pbu(), 200);
	reject_for_clock(expect_pbu(), 5 * SECOND);
	assert_no_pbu();
	assert_state(STATE_FAILED, clock_skew);
	assert_int_equal(the_connection()->reason.skew_ms, 5000);
	assert_contains(reason_advice(&the_connection()->reason), "NTP");
}

TEST(a_bound_connection_outlasts_a_clock_that_differs)
{
	START(DEFAULTS);
	station_attach();
	reject_for_clock(await_pbu(), 5 * SECOND);
	assert_state(STATE_BOUND, accepted);
	pgw_accept(await_pbu());
	assert_int_equal(the_flow()->expires_ms, rig.now.ms + HOUR);
}

TEST(status_157_gets_a_higher_timestamp_three_times)
{
	const struct mh_msg *pbu;

	START(DEFAULTS);
	pbu = first_pbu();
	for (int correction = 0; correction < 3; correction++) {
		uint64_t refused = pbu->timestamp;

		pgw_answer(pbu, PBA_TIMESTAMP_TOO_LOW);
		pbu = await_pbu();
		assert_true(pbu->timestamp > refused);
	}
	pgw_answer(pbu, PBA_TIMESTAMP_TOO_LOW);
	assert_state(STATE_FAILED, rejected);
}

TEST(status_163_asks_for_gre_once)
{
	const struct mh_msg *pbu;

	START(.gateway = "encapsulation: ip");
	pbu = first_pbu();
	assert_false(pbu->has.gre);
	pbu = corrected_after(pbu, PBA_GRE_KEY_REQUIRED);
	assert_true(pbu->has.gre_key);
	pgw_answer(pbu, PBA_GRE_KEY_REQUIRED);
	assert_state(STATE_FAILED, rejected);
}

/* RFC 5844 3.2.3.2 */
TEST(status_170_asks_for_ipv6_alone_until_the_operator_acts)
{
	const struct mh_msg *pbu;

	START(DEFAULTS);
	pbu = corrected_after(first_pbu(), PBA_IPV4_NOT_AUTHORISED);
	assert_true(pbu->has.hnp);
	assert_false(pbu->has.ipv4_request);
	pgw_accept(pbu);

	mag_end(rig.mag, the_connection(), BECAUSE(idle));
	pgw_accept(await_pbu());
	rig_run(MINUTE);
	station_solicit_router();
	pbu = expect_pbu();
	assert_false(pbu->has.ipv4_request);
	pgw_accept(pbu);

	mag_detach(rig.mag, the_station(), NULL);
	pgw_accept(await_pbu());
	rig_run(MINUTE);
	assert_true(first_pbu()->has.ipv4_request);
}

TEST(status_172_asks_for_ipv4_alone)
{
	const struct mh_msg *pbu;

	START(DEFAULTS);
	pbu = corrected_after(first_pbu(), PBA_IPV6_NOT_AUTHORISED);
	assert_false(pbu->has.hnp);
	pgw_accept(pbu);
	assert_int_equal(the_flow()->ipv6_len, 0);
	assert_ip4(expect_dhcp4(DHCP4_OFFER)->yiaddr, HOME_IPV4);
}

TEST(some_rejections_hold_until_a_reload_that_changes_something)
{
	static const struct {
		uint8_t status;
		const char *advice;
	} cases[] = {
		{ .status = PBA_AUTH_FAILED, .advice = "auth settings" },
		{ .status = PBA_PROXY_NOT_ENABLED, .advice = "Enable the subscriber" },
		{ .status = PBA_IPV4_NOT_AUTHORISED, .advice = "subscriber and APN" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		START(.apn = "pdn_type: ipv4");
		pgw_answer(first_pbu(), cases[i].status);
		assert_contains(reason_advice(&the_connection()->reason), cases[i].advice);
		rig_run(24 * HOUR);
		RELOAD(.apn = "pdn_type: ipv4");
		station_discover();
		assert_no_pbu();
		RELOAD(.apn = "pdn_type: ipv4, domain: example.org");
		assert_true(first_pbu()->has.ipv4_request);
	}
}

TEST(a_rejected_refresh_ends_the_connection_without_a_hold_off)
{
	START(DEFAULTS);
	station_attach();
	pgw_answer(await_pbu(), PBA_REJECTED);
	assert_event(EVENT_ENDED, rejected);
	assert_null(the_flow());
	assert_no_pbu();
	assert_int_equal(first_pbu()->handoff, HI_NEW_INTERFACE);
}

/* Returns the PBU that adds IPv4 to a connection which has IPv6. */
static const struct mh_msg *ask_for_deferred_ipv4(void)
{
	START(.apn = "ipv4: {deferred: true}");
	station_solicit_router();
	pgw_accept(expect_pbu());
	return first_pbu();
}

TEST(a_rejected_addition_keeps_the_rest_and_waits_for_retry_after)
{
	pgw_answer(ask_for_deferred_ipv4(), PBA_NO_RESOURCES);
	assert_event(EVENT_CHANGED, rejected);
	assert_ip6(the_flow()->ipv6, HOME_PREFIX);
	rig_run(29 * SECOND);
	station_discover();
	assert_no_pbu();
	rig_run(SECOND);
	pgw_accept(first_pbu());
	assert_ip4(expect_dhcp4(DHCP4_OFFER)->yiaddr, HOME_IPV4);
}

TEST(status_170_to_an_addition_ends_the_asking)
{
	pgw_answer(ask_for_deferred_ipv4(), PBA_IPV4_NOT_AUTHORISED);
	rig_run(MINUTE);
	station_discover();
	assert_no_pbu();
	assert_ip6(the_flow()->ipv6, HOME_PREFIX);
}

TEST(rejections_that_concern_every_subscriber_count_against_the_gateway)
{
	START(DEFAULTS);
	pgw_answer(first_pbu(), PBA_MAG_NOT_AUTHORISED);
	assert_int_equal(reason_rejects(&the_connection()->reason), REJECTS_GATEWAY);
	assert_contains(reason_advice(&the_connection()->reason), "this gateway's address");
}

int main(void)
{
	RUN_TESTS(
		RIG_CASE(a_rejection_is_explained_and_holds_the_station_off_for_retry_after),
		RIG_CASE(the_back_off_time_in_a_pba_outranks_retry_after),
		RIG_CASE(status_135_continues_from_the_sequence_number_in_the_pba),
		RIG_CASE(status_135_has_a_deregistration_sent_again),
		RIG_CASE(statuses_155_and_171_leave_the_choice_of_that_address_to_the_pdn_gateway),
		RIG_CASE(status_155_is_final_if_no_prefix_was_named),
		RIG_CASE(status_159_to_a_refresh_registers_anew_for_another_prefix),
		RIG_CASE(status_156_is_corrected_only_if_the_clocks_agree),
		RIG_CASE(a_bound_connection_outlasts_a_clock_that_differs),
		RIG_CASE(status_157_gets_a_higher_timestamp_three_times),
		RIG_CASE(status_163_asks_for_gre_once),
		RIG_CASE(status_170_asks_for_ipv6_alone_until_the_operator_acts),
		RIG_CASE(status_172_asks_for_ipv4_alone),
		RIG_CASE(some_rejections_hold_until_a_reload_that_changes_something),
		RIG_CASE(a_rejected_refresh_ends_the_connection_without_a_hold_off),
		RIG_CASE(a_rejected_addition_keeps_the_rest_and_waits_for_retry_after),
		RIG_CASE(status_170_to_an_addition_ends_the_asking),
		RIG_CASE(rejections_that_concern_every_subscriber_count_against_the_gateway));
}
