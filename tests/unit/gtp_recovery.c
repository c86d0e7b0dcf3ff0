/* How GTP sessions get through restarts, outages and Error Indications. */
#include "tests/rig/gtp_pgw.h"

#define CREATE GTP_CREATE_SESSION_REQUEST
#define DELETE GTP_DELETE_SESSION_REQUEST
#define WATCHED GTP(""), .heartbeat_interval = "60s"
#define WITH_STANDBY WATCHED, .has_standby = true, .standby = "protocol: gtp"

static void answer_echo(const struct gtp_msg *request, uint8_t recovery)
{
	struct gtp_msg *response = a_response(request, 0);

	response->has.recovery = true;
	response->recovery = recovery;
	pgw_send_gtp(response);
}

/* Answers the Echo Requests to this address, and leaves those to others unanswered. */
static void answer_echoes_to(const char *address, uint8_t recovery)
{
	for (const struct gtp_msg *echo; (echo = take_gtp(GTP_ECHO_REQUEST));)
		if (strcmp(ipaddr_text(&rig.taken->to).s, address) == 0)
			answer_echo(echo, recovery);
}

static void a_restart_of_magd_keeps_the_teids(void **state UNUSED)
{
	const struct gtp_msg *create;
	struct gtp_status status;
	uint64_t secret;

	START(GTP(""));
	create = station_attach_by_gtp();
	secret = rig.teid_secret;
	rig.teid_secret = 0;
	assert_int_equal(RESTART(GTP("")), 1);
	rig_run(MINUTE);

	assert_null(take_gtp(CREATE));
	assert_int_equal(rig.teid_secret, secret);
	assert_true(connection_gtp_status(rig.mag, the_connection(), &status));
	assert_int_equal(status.rx_control_teid, create->sender.teid);
	assert_int_equal(status.bearers[0].rx_teid, create->bearers[0].fteids[6].teid);
	assert_int_equal(status.tx_control_teid, PGW_CONTROL_TEID);
	assert_int_equal(the_flow()->tx_key, PGW_USER_TEID);
}

static void a_saved_session_without_a_place_is_deleted(void **state UNUSED)
{
	const struct gtp_msg *create;
	const struct gtp_msg *delete;

	START(GTP(""));
	create = station_attach_by_gtp();
	assert_int_equal(RESTART(GTP(""), .apn_name = "other"), 0);
	delete = expect_gtp(DELETE);
	assert_int_equal(delete->teid, PGW_CONTROL_TEID);
	assert_int_equal(delete->sender.teid, create->sender.teid);
}

static void a_session_is_not_restored_to_a_gateway_of_another_protocol(void **state UNUSED)
{
	START(GTP(""));
	station_attach_by_gtp();
	assert_int_equal(RESTART(LISTED), 0);
	assert_int_equal(counter("gtp_deletions_given_up"), 1);

	START(LISTED);
	station_attach();
	assert_int_equal(RESTART(GTP("")), 0);
	assert_int_equal(counter("pbu_sent"), 0);
}

static void only_the_answer_to_our_echo_shows_a_restart(void **state UNUSED)
{
	struct gtp_msg *echo;
	const struct gtp_msg *create;

	START(WATCHED);
	answer_echo(expect_gtp(GTP_ECHO_REQUEST), 7);
	echo = a_request_about(station_attach_by_gtp(), GTP_ECHO_REQUEST);
	echo->has.recovery = true;
	echo->recovery = 8;
	pgw_send_gtp(echo);
	assert_int_equal(expect_gtp(GTP_ECHO_RESPONSE)->sequence, echo->sequence);
	assert_null(take_gtp(CREATE));

	answer_echo(expect_gtp(GTP_ECHO_REQUEST), 8);
	create = expect_gtp(CREATE);
	assert_ip4(create->paa.ipv4, GTP_IPV4);
	assert_false(create->indication & GTP_INDICATION_HANDOVER);
	assert_null(take_gtp(DELETE)); /* The old TEID may be another subscriber's by now. */
}

static void an_echo_out_of_turn_stands_for_the_one_that_is_due(void **state UNUSED)
{
	const struct gtp_msg *echo;

	START(WATCHED);
	answer_echo(expect_gtp(GTP_ECHO_REQUEST), 7);
	rig_run(MINUTE - 1);
	mag_set_restart_counter(rig.mag, 2, true);
	echo = expect_gtp(GTP_ECHO_REQUEST);
	rig_run(1);
	assert_null(take_gtp(GTP_ECHO_REQUEST));
	answer_echo(echo, 7);
	assert_int_equal(counter("drop_gtp_unmatched"), 0);
}

static void a_dead_gateway_hears_of_its_sessions_when_it_is_back(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(WITH_STANDBY);
	answer_echoes_to(PGW_ADDRESS, 1);
	station_attach_by_gtp();
	while (!the_gateway()->down) {
		rig_run(SECOND);
		answer_echoes_to(STANDBY_ADDRESS, 1);
	}
	create = expect_gtp(CREATE);
	assert_ip(rig.taken->to, STANDBY_ADDRESS);
	assert_int_equal(create->paa.ipv4, 0);
	pgw_send_gtp(an_acceptance(create));
	assert_null(take_gtp(DELETE));

	rig_run(MINUTE);
	answer_echoes_to(PGW_ADDRESS, 1);
	expect_gtp(DELETE);
	assert_ip(rig.taken->to, PGW_ADDRESS);
	assert_ip(rig.peers[the_flow()->peer], STANDBY_ADDRESS);
}

static void a_failover_has_the_counts_saved_before_it_is_answered(void **state UNUSED)
{
	START(WITH_STANDBY);
	answer_echoes_to(PGW_ADDRESS, 1);
	station_attach_by_gtp();
	while (!the_gateway()->down) {
		rig.events[EVENT_TOUCHED] = 0;
		rig_run(SECOND);
		answer_echoes_to(STANDBY_ADDRESS, 1);
	}
	expect_gtp(CREATE);
	assert_int_equal(rig.events[EVENT_TOUCHED], 1);
}

static void an_unanswered_attach_tries_the_standby(void **state UNUSED)
{
	START(GTP(""), .has_standby = true, .standby = "protocol: gtp");
	station_discover();
	rig_run(4 * T3_MS - 1);
	rig_forget_sent();
	rig_run(1);
	expect_gtp(CREATE);
	assert_ip(rig.taken->to, STANDBY_ADDRESS);
}

static void a_restart_at_another_control_address_is_noticed(void **state UNUSED)
{
	struct gtp_msg *response;

	START(WATCHED);
	station_discover();
	response = an_acceptance(expect_gtp(CREATE));
	response->pgw = an_fteid(GTP_S2A_PGW_CONTROL, 7, "192.0.2.7");
	pgw_send_gtp(response);
	rig_run(MINUTE);
	answer_echoes_to("192.0.2.7", 1);
	assert_null(take_gtp(CREATE));
	rig_run(MINUTE);
	answer_echoes_to("192.0.2.7", 2);
	expect_gtp(CREATE);
	assert_ip(rig.taken->to, PGW_ADDRESS);
}

static void two_gateways_may_share_a_control_address(void **state UNUSED)
{
	struct gtp_msg *response;

	START(WITH_STANDBY);
	station_discover();
	response = an_acceptance(expect_gtp(CREATE));
	response->pgw = an_fteid(GTP_S2A_PGW_CONTROL, 7, STANDBY_ADDRESS);
	pgw_send_gtp(response);
	for (unsigned second = 0; second < 6 * 60; second++) {
		for (const struct gtp_msg *echo; (echo = take_gtp(GTP_ECHO_REQUEST));)
			answer_echo(echo, 1);
		rig_run(SECOND);
	}
	assert_int_equal(the_connection()->state, STATE_BOUND);
	assert_null(take_gtp(CREATE));
}

static void a_new_local_address_takes_the_session_over(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(GTP(""));
	station_attach_by_gtp();
	rig.local_address = an_ip("192.0.2.11");
	mag_path_changed(rig.mag, the_gateway()->peer);
	rig_run(0);
	create = expect_gtp(CREATE);
	assert_ip4(create->sender.ipv4, "192.0.2.11");
	assert_ip4(create->paa.ipv4, GTP_IPV4);
	assert_true(create->indication & GTP_INDICATION_HANDOVER);

	/* The next process finishes what this one has begun. */
	assert_int_equal(RESTART(GTP("")), 1);
	assert_ip4(expect_gtp(CREATE)->paa.ipv4, GTP_IPV4);
}

static void a_lost_session_is_made_again_for_a_station_that_is_here(void **state UNUSED)
{
	struct gtp_msg *response;

	START(GTP(""));
	station_attach_by_gtp();
	pgw_lose_tunnel(PGW_USER_TEID);
	assert_non_null(take_arp());
	station_send_arp(GTP_IPV4, "10.45.0.1");
	rig_run(200);

	response = an_acceptance(expect_gtp(CREATE));
	response->bearers[0].fteids[5].teid = PGW_USER_TEID + 1;
	pgw_send_gtp(response);
	assert_ip4(the_flow()->ipv4, GTP_IPV4);
	assert_int_equal(the_flow()->tx_key, PGW_USER_TEID + 1);
	pgw_lose_tunnel(PGW_USER_TEID);
	assert_int_equal(counter("drop_gtp_unmatched"), 1);
}

static void a_lost_session_is_not_taken_back_for_a_station_that_has_left(void **state UNUSED)
{
	START(GTP(""));
	station_attach_by_gtp();
	pgw_lose_tunnel(PGW_USER_TEID);
	rig_run(MINUTE);
	assert_null(take_gtp(CREATE));
	assert_state(STATE_BOUND, accepted);
}

static void a_teid_is_ours_from_the_request_until_the_end(void **state UNUSED)
{
	const struct gtp_msg *create;
	uint32_t teid;

	START(GTP(""));
	station_discover();
	create = expect_gtp(CREATE);
	teid = create->bearers[0].fteids[6].teid;
	assert_true(mag_owns_teid(rig.mag, teid));
	assert_false(mag_owns_teid(rig.mag, teid + 1));
	assert_false(mag_owns_teid(rig.mag, create->sender.teid));
	pgw_send_gtp(a_response(create, GTP_UNKNOWN_APN));
	assert_false(mag_owns_teid(rig.mag, teid));
}

static void end_while_the_gateway_is_silent(void)
{
	START(WATCHED);
	answer_echo(expect_gtp(GTP_ECHO_REQUEST), 1);
	station_attach_by_gtp();
	mag_detach(rig.mag, the_station(), NULL);
	rig_run(30 * SECOND);
	rig_forget_sent();
}

static void a_deletion_outlasts_an_outage(void **state UNUSED)
{
	end_while_the_gateway_is_silent();
	rig_run(30 * SECOND);
	assert_null(take_gtp(DELETE));
	answer_echo(expect_gtp(GTP_ECHO_REQUEST), 1);
	assert_int_equal(expect_gtp(DELETE)->teid, PGW_CONTROL_TEID);
}

static void no_old_teid_is_deleted_at_a_gateway_that_has_restarted(void **state UNUSED)
{
	struct gtp_msg *response;

	end_while_the_gateway_is_silent();
	station_discover();
	response = an_acceptance(expect_gtp(CREATE));
	pgw_send_gtp(response);
	assert_null(take_gtp(DELETE));
	answer_echo(expect_gtp(GTP_ECHO_REQUEST), 2);
	assert_null(take_gtp(DELETE));
}

static void an_echo_request_is_repeated_like_any_other(void **state UNUSED)
{
	uint32_t sequence;

	START(GTP(""));
	mag_ping(rig.mag, the_gateway());
	rig_run(MINUTE);
	sequence = expect_gtp(GTP_ECHO_REQUEST)->sequence;
	for (int repeat = 0; repeat < 3; repeat++)
		assert_int_equal(expect_gtp(GTP_ECHO_REQUEST)->sequence, sequence);
	assert_null(take_gtp(GTP_ECHO_REQUEST));
}

static void a_restart_during_a_failover_uses_nothing_of_the_former_gateway(void **state UNUSED)
{
	START(WITH_STANDBY);
	station_attach_by_gtp();
	while (!the_gateway()->down) {
		rig_run(SECOND);
		answer_echoes_to(STANDBY_ADDRESS, 1);
	}
	assert_int_equal(RESTART(WITH_STANDBY), 1);
	assert_null(the_flow());
	assert_int_equal(expect_gtp(CREATE)->paa.ipv4, 0);
	assert_ip(rig.taken->to, STANDBY_ADDRESS);
}

static void a_late_deletion_of_the_replaced_session_leaves_the_new_one(void **state UNUSED)
{
	struct gtp_msg *delete;

	START(GTP(""));
	delete = a_request_about(station_attach_by_gtp(), GTP_DELETE_BEARER_REQUEST);
	delete->linked_ebi = 5;
	rig.local_address = an_ip("192.0.2.11");
	mag_path_changed(rig.mag, the_gateway()->peer);
	rig_run(0);
	pgw_send_gtp(an_acceptance(expect_gtp(CREATE)));
	pgw_send_gtp(delete);
	assert_int_equal(expect_gtp(GTP_DELETE_BEARER_RESPONSE)->cause, GTP_CONTEXT_NOT_FOUND);
	assert_non_null(the_flow());
}

static void a_user_plane_that_refuses_everything_is_asked_less_and_less(void **state UNUSED)
{
	START(GTP(""));
	station_attach_by_gtp();
	for (int second = 0; second < 60; second++) {
		const struct gtp_msg *create;

		pgw_lose_tunnel(PGW_USER_TEID);
		station_send_arp(GTP_IPV4, "10.45.0.1");
		rig_run(SECOND);
		create = take_gtp(CREATE);
		if (create)
			pgw_send_gtp(an_acceptance(create));
	}
	/* At 0 and 1 s, and then after waits of 2, 4, 8 and 16 s. */
	assert_int_equal(counter("gtp_sessions_lost"), 6);
}

static void a_session_that_a_check_has_found_lost_is_not_deleted(void **state UNUSED)
{
	START(GTP("gtp: {form: s5}"));
	station_attach_by_gtp();
	mag_ping(rig.mag, the_gateway());
	answer_echo(expect_gtp(GTP_ECHO_REQUEST), 0);
	pgw_send_gtp(a_response(expect_gtp(GTP_MODIFY_BEARER_REQUEST), GTP_CONTEXT_NOT_FOUND));
	station_send_arp(GTP_IPV4, "10.45.0.1");
	rig_run(SECOND);
	pgw_send_gtp(a_response(expect_gtp(CREATE), GTP_PEER_NOT_RESPONDING));
	assert_state(STATE_FAILED, rejected);
	assert_null(take_gtp(DELETE));
}

static void a_connection_has_no_teid_of_the_one_before_it(void **state UNUSED)
{
	uint32_t former = 0;

	START(GTP(""));
	for (int attach = 0; attach < 500; attach++) {
		const struct gtp_msg *create = station_attach_by_gtp();
		struct teid_cipher cipher;

		teid_cipher_init(&cipher, rig.teid_secret);
		assert_true(teid_use(teid_open(&cipher, former), the_connection()->key) >
			    TEID_CONTROL);
		former = create->sender.teid;
		mag_detach(rig.mag, the_station(), NULL);
		pgw_send_gtp(a_response(expect_gtp(DELETE), GTP_ACCEPTED));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_CASE(a_restart_of_magd_keeps_the_teids),
		RIG_CASE(a_saved_session_without_a_place_is_deleted),
		RIG_CASE(a_session_is_not_restored_to_a_gateway_of_another_protocol),
		RIG_CASE(only_the_answer_to_our_echo_shows_a_restart),
		RIG_CASE(an_echo_out_of_turn_stands_for_the_one_that_is_due),
		RIG_CASE(a_dead_gateway_hears_of_its_sessions_when_it_is_back),
		RIG_CASE(a_failover_has_the_counts_saved_before_it_is_answered),
		RIG_CASE(an_unanswered_attach_tries_the_standby),
		RIG_CASE(a_restart_at_another_control_address_is_noticed),
		RIG_CASE(two_gateways_may_share_a_control_address),
		RIG_CASE(a_new_local_address_takes_the_session_over),
		RIG_CASE(a_lost_session_is_made_again_for_a_station_that_is_here),
		RIG_CASE(a_lost_session_is_not_taken_back_for_a_station_that_has_left),
		RIG_CASE(a_teid_is_ours_from_the_request_until_the_end),
		RIG_CASE(a_deletion_outlasts_an_outage),
		RIG_CASE(no_old_teid_is_deleted_at_a_gateway_that_has_restarted),
		RIG_CASE(an_echo_request_is_repeated_like_any_other),
		RIG_CASE(a_restart_during_a_failover_uses_nothing_of_the_former_gateway),
		RIG_CASE(a_late_deletion_of_the_replaced_session_leaves_the_new_one),
		RIG_CASE(a_user_plane_that_refuses_everything_is_asked_less_and_less),
		RIG_CASE(a_session_that_a_check_has_found_lost_is_not_deleted),
		RIG_CASE(a_connection_has_no_teid_of_the_one_before_it),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
