/* How the GTP anchor makes up for what Open5GS does, in the forms that Open5GS takes. */
#include "tests/rig/gtp_pgw.h"

#define CREATE GTP_CREATE_SESSION_REQUEST
#define CHECK GTP_MODIFY_BEARER_REQUEST
#define S5 GTP("gtp: {form: s5}")

/* Returns the request that follows an Error Indication. */
static const struct gtp_msg *attach_and_lose_session(const char *ipv4)
{
	station_attach_by_gtp();
	pgw_lose_tunnel(PGW_USER_TEID);
	station_send_arp(ipv4, "10.45.0.1");
	rig_run(SECOND);
	return expect_gtp(CREATE);
}

static void an_address_from_the_pool_is_not_asked_for_again(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(S5);
	create = attach_and_lose_session(GTP_IPV4);
	assert_int_equal(create->paa.ipv4, 0);
	assert_ip6(create->paa.prefix, "::");
}

static void a_static_or_claimable_address_is_asked_for_again(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(.admit = "listed",
	      .access = "stations: [{mac: '" STATION_MAC "', imsi: '" STATION_IMSI "', "
			"ipv4: 10.45.200.1}]",
	      .gateway = "protocol: gtp, "
			 "gtp: {form: s2b, claimable_addresses: ['2001:db8:45::/48']}");
	create = attach_and_lose_session("10.45.200.1");
	assert_ip4(create->paa.ipv4, "10.45.200.1");
	assert_true(ip6_in_prefix(&create->paa.prefix, &the_connection()->grant.prefix, 64));
	assert_int_equal(create->paa.prefix_len, 64);
}

static void answer_check(uint8_t cause, uint32_t teid)
{
	const struct gtp_msg *check = expect_gtp(CHECK);
	struct gtp_msg *response = a_response(check, cause);

	assert_int_equal(check->teid, PGW_CONTROL_TEID);
	response->teid = teid;
	pgw_send_gtp(response);
}

static void pass_one_heartbeat(void)
{
	struct gtp_msg *response;

	rig_forget_sent();
	rig_run(MINUTE);
	response = a_response(expect_gtp(GTP_ECHO_REQUEST), 0);
	response->has.recovery = true;
	pgw_send_gtp(response);
	rig_run(0);
}

static void admit_again(void)
{
	struct admission_request request = {
		.by = ADMISSION_OPERATOR,
		.mac = rig.mac,
		.nai = STATION_NAI,
	};

	assert_non_null(mag_admit(rig.mag, &request));
}

static void a_replaced_session_ends_if_its_station_has_left(void **state UNUSED)
{
	uint32_t own_teid;

	START(S5, .heartbeat_interval = "60s");
	pgw_send_gtp(a_response(expect_gtp(GTP_ECHO_REQUEST), 0));
	own_teid = station_attach_by_gtp()->sender.teid;
	pass_one_heartbeat();
	answer_check(GTP_ACCEPTED, own_teid);
	rig_run(SECOND);
	assert_state(STATE_BOUND, accepted);

	pass_one_heartbeat();
	answer_check(GTP_CONTEXT_NOT_FOUND, 0);
	rig_run(SECOND);
	assert_null(mag_find_station(rig.mag, rig.mac));
	assert_null(take_gtp(CREATE));
	assert_null(take_gtp(GTP_DELETE_SESSION_REQUEST));
}

static void a_station_that_is_back_gets_a_new_session(void **state UNUSED)
{
	uint32_t own_teid;

	START(S5);
	own_teid = station_attach_by_gtp()->sender.teid;
	admit_again();
	answer_check(GTP_ACCEPTED, own_teid + 1); /* Another session has that TEID by now. */
	station_send_arp(GTP_IPV4, "10.45.0.1");
	rig_run(SECOND);
	expect_gtp(CREATE);
}

static void an_unanswered_check_changes_nothing(void **state UNUSED)
{
	START(S5);
	station_attach_by_gtp();
	admit_again();
	expect_gtp(CHECK);
	rig_run(MINUTE);
	assert_state(STATE_BOUND, accepted);
	assert_null(take_gtp(CREATE));
}

static void s2a_has_no_checks(void **state UNUSED)
{
	START(GTP(""), .heartbeat_interval = "60s");
	pgw_send_gtp(a_response(expect_gtp(GTP_ECHO_REQUEST), 0));
	station_attach_by_gtp();
	pass_one_heartbeat();
	admit_again();
	assert_null(take_gtp(CHECK));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_CASE(an_address_from_the_pool_is_not_asked_for_again),
		RIG_CASE(a_static_or_claimable_address_is_asked_for_again),
		RIG_CASE(a_replaced_session_ends_if_its_station_has_left),
		RIG_CASE(a_station_that_is_back_gets_a_new_session),
		RIG_CASE(an_unanswered_check_changes_nothing),
		RIG_CASE(s2a_has_no_checks),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
