/* Which rate limit and DSCP a connection's flow gets, and how they follow changes. */
#include "tests/rig/gtp_pgw.h"

#define LIMITED "rate_limit: {up: 2Mbit, down: 10Mbit}"

static void assert_rate(uint32_t up_kbps, uint32_t down_kbps)
{
	assert_int_equal(the_flow()->rate.up_kbps, up_kbps);
	assert_int_equal(the_flow()->rate.down_kbps, down_kbps);
}

static void assert_sources(enum rate_source up, enum rate_source down)
{
	struct rate_limit limit = connection_rate_limit(rig.mag, the_connection());

	assert_int_equal(limit.up.source, up);
	assert_int_equal(limit.down.source, down);
}

static void aaa_sets(uint32_t up_kbps, uint32_t down_kbps)
{
	struct profile profile = { .rate = { .up_kbps = up_kbps, .down_kbps = down_kbps } };

	assert_true(mag_amend(rig.mag, the_station(), &profile));
	rig_run(0);
}

static void attach_with_ambr(uint32_t up_kbps, uint32_t down_kbps)
{
	struct gtp_msg *response;

	station_discover();
	response = an_acceptance(expect_gtp(GTP_CREATE_SESSION_REQUEST));
	response->has.ambr = true;
	response->ambr = (struct gtp_ambr){ .up_kbps = up_kbps, .down_kbps = down_kbps };
	pgw_send_gtp(response);
}

static void update_default_bearer(const struct gtp_msg *session, struct gtp_ambr ambr, uint8_t qci)
{
	struct gtp_msg *update = a_request_about(session, GTP_UPDATE_BEARER_REQUEST);
	struct gtp_bearer *bearer = gtp_add_bearer(update);

	update->has.ambr = true;
	update->ambr = ambr;
	bearer->has.ebi = true;
	bearer->ebi = session->bearers[0].ebi;
	bearer->has.qos = true;
	bearer->qos = (struct gtp_qos){ .qci = qci, .priority = 1 };
	pgw_send_gtp(update);
	assert_int_equal(expect_gtp(GTP_UPDATE_BEARER_RESPONSE)->cause, GTP_ACCEPTED);
}

TEST(a_reload_sets_and_lifts_the_limit_of_a_connection_that_exists)
{
	START(DEFAULTS);
	station_attach();
	assert_rate(0, 0);
	RELOAD(.apn = LIMITED);
	assert_rate(2000, 10000);
	RELOAD(.apn = "rate_limit: {down: 3Mbit}");
	assert_rate(0, 3000);
	assert_sources(RATE_UNLIMITED, RATE_FROM_CONFIG);
}

TEST(an_offloaded_connection_is_limited_too)
{
	START(.is_offloaded = true,
	      .apn = LIMITED ", offload: {interface: nso0, ipv4_pool: 10.8.0.0/24}");
	station_discover();
	assert_rate(2000, 10000);
}

TEST(the_aaa_server_replaces_the_apns_rate_in_each_direction_that_it_names)
{
	START(.apn = LIMITED);
	station_attach();
	aaa_sets(50000, 0);
	assert_rate(50000, 10000);
	assert_sources(RATE_FROM_AAA, RATE_FROM_CONFIG);
	assert_int_equal(RESTART(.apn = LIMITED), 1);
	assert_rate(50000, 10000);
	aaa_sets(0, 64);
	assert_rate(2000, 64);
}

TEST(an_ambr_that_was_only_asked_for_is_no_limit)
{
	struct gtp_status status;

	START(GTP("gtp: {ambr: {up: 5Mbit}}"));
	station_attach_by_gtp();
	assert_rate(0, 0);
	assert_int_equal(RESTART(GTP("gtp: {ambr: {up: 5Mbit}}")), 1);
	assert_rate(0, 0);
	assert_true(connection_gtp_status(rig.mag, the_connection(), &status));
	assert_int_equal(status.ambr_up_kbps, 5000);
}

TEST(an_ambr_that_the_pdn_gw_names_caps_the_others_and_raises_none)
{
	START(GTP(""), .apn = LIMITED);
	attach_with_ambr(5000, 5000);
	assert_rate(2000, 5000);
	assert_sources(RATE_FROM_CONFIG, RATE_FROM_CORE);
	aaa_sets(50000, 1000);
	assert_rate(5000, 1000);
	assert_sources(RATE_FROM_CORE, RATE_FROM_AAA);
	assert_int_equal(RESTART(GTP(""), .apn = LIMITED), 1);
	assert_rate(5000, 1000);
}

TEST(an_update_bearer_request_changes_the_limit_and_the_dscp)
{
	const struct gtp_msg *session;

	START(GTP("gtp: {qci: 8}"), .apn = "outer_dscp: qci");
	session = station_attach_by_gtp();
	assert_true(the_flow()->has_own_dscp);
	assert_int_equal(the_flow()->dscp, 10); /* AF11 */
	update_default_bearer(session, (struct gtp_ambr){ .up_kbps = 300, .down_kbps = 700 }, 5);
	assert_rate(300, 700);
	assert_int_equal(the_flow()->dscp, 26); /* AF31 */
	RELOAD(GTP("gtp: {qci: 8}"));
	assert_false(the_flow()->has_own_dscp);
}

int main(void)
{
	RUN_TESTS(RIG_CASE(a_reload_sets_and_lifts_the_limit_of_a_connection_that_exists),
		  RIG_CASE(an_offloaded_connection_is_limited_too),
		  RIG_CASE(the_aaa_server_replaces_the_apns_rate_in_each_direction_that_it_names),
		  RIG_CASE(an_ambr_that_was_only_asked_for_is_no_limit),
		  RIG_CASE(an_ambr_that_the_pdn_gw_names_caps_the_others_and_raises_none),
		  RIG_CASE(an_update_bearer_request_changes_the_limit_and_the_dscp));
}
