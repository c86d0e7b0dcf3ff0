/* How the GTP anchor obeys the PDN-GW's bearer requests. */
#include "lib/gtp/tft.h"
#include "tests/rig/gtp_pgw.h"
#include "tests/unit/wire.h"

static const struct gtp_msg *session;

static void start_session(void)
{
	START(GTP(""));
	session = station_attach_by_gtp();
}

/* Uplink filters for as many remote ports, from `port` on. */
static struct bytes a_template(uint8_t filters, uint8_t precedence, uint16_t port)
{
	struct wr w = { .start = rig_alloc(GTP_MAX), .size = GTP_MAX };
	struct tft tft = { .count = filters };

	for (uint8_t i = 0; i < filters; i++)
		tft.filters[i] = (struct tft_filter){
			.id = i,
			.direction = TFT_UPLINK,
			.precedence = precedence + i,
			.match.parts = FILTER_REMOTE_PORTS,
			.match.remote_ports = { .first = port + i, .last = port + i },
		};
	tft_write(&w, &tft);
	return wr_written(&w);
}

static struct gtp_bearer *add_bearer(struct gtp_msg *request, uint32_t teid, struct bytes tft)
{
	struct gtp_bearer *bearer = gtp_add_bearer(request);

	bearer->has.ebi = true;
	bearer->has.qos = true;
	bearer->has.charging_id = true;
	bearer->qos.qci = 1;
	bearer->qos.priority = 2;
	bearer->tft = tft;
	bearer->fteids[5] = an_fteid(GTP_S2A_PGW_USER, teid, PGW_ADDRESS);
	return bearer;
}

static struct gtp_msg *a_creation(uint32_t teid, struct bytes tft)
{
	struct gtp_msg *request = a_request_about(session, GTP_CREATE_BEARER_REQUEST);

	request->linked_ebi = 5;
	add_bearer(request, teid, tft);
	return request;
}

static const struct gtp_msg *ask(const struct gtp_msg *request)
{
	pgw_send_gtp(request);
	return expect_gtp(request->type + 1);
}

static struct gtp_msg *a_deletion(uint8_t cause)
{
	struct gtp_msg *request = a_request_about(session, GTP_DELETE_BEARER_REQUEST);

	request->linked_ebi = 5;
	request->cause = cause;
	return request;
}

static void filters_reach_the_flow_in_order_of_precedence(void **state UNUSED)
{
	const struct gtp_msg *response;
	const struct dp_bearers *bearers;

	start_session();
	response = ask(a_creation(0xb1, a_template(1, 20, 5060)));
	assert_int_equal(response->cause, GTP_ACCEPTED);
	assert_int_equal(response->teid, PGW_CONTROL_TEID);
	assert_int_equal(response->bearers[0].ebi, 15);
	assert_int_equal(response->bearers[0].fteids[10].interface, 34);
	assert_int_equal(response->bearers[0].fteids[11].teid, 0xb1);
	assert_true(mag_owns_teid(rig.mag, response->bearers[0].fteids[10].teid));
	assert_int_equal(ask(a_creation(0xb2, a_template(1, 10, 5004)))->bearers[0].ebi, 14);

	assert_int_equal(RESTART(GTP("")), 1);
	bearers = the_flow()->bearers;
	assert_int_equal(bearers->receiving, 1 << 1 | 1 << 2);
	assert_int_equal(bearers->filter_count, 2);
	assert_int_equal(bearers->filters[0].tx_teid, 0xb2);
	assert_int_equal(bearers->filters[0].match.remote_ports.first, 5004);
	assert_int_equal(bearers->filters[1].tx_teid, 0xb1);
}

static void a_repeated_request_is_answered_but_not_obeyed_again(void **state UNUSED)
{
	const struct gtp_msg *request;
	struct bytes first;

	start_session();
	request = a_creation(0xb1, a_template(1, 1, 5060));
	ask(request);
	first = rig.taken->wire;
	rig_run(9 * SECOND);
	ask(request);
	assert_bytes_equal(rig.taken->wire, first);
	assert_int_equal(the_flow()->bearers->filter_count, 1);
}

static void what_does_not_fit_is_refused_by_itself(void **state UNUSED)
{
	const struct gtp_msg *response;
	struct gtp_msg *request;

	start_session();
	request = a_creation(0xb1, a_template(15, 0, 1000));
	add_bearer(request, 0xb2, a_template(2, 20, 2000));
	add_bearer(request, 0xb3, a_template(1, 30, 3000))->fteids[5].ipv4 = an_ip("192.0.2.9").v4;
	add_bearer(request, 0xb4, a_template(1, 40, 4000));
	response = ask(request);

	assert_int_equal(response->cause, GTP_ACCEPTED_IN_PART);
	assert_int_equal(response->bearers[0].cause, GTP_ACCEPTED);
	assert_int_equal(response->bearers[1].cause, GTP_NO_RESOURCES);
	assert_int_equal(response->bearers[2].cause, GTP_SERVICE_NOT_SUPPORTED);
	assert_int_equal(response->bearers[3].cause, GTP_ACCEPTED);
	assert_int_equal(the_flow()->bearers->filter_count, 16);
}

static void a_station_has_eleven_bearers_at_most(void **state UNUSED)
{
	start_session();
	for (uint8_t i = 0; i < 10; i++)
		assert_int_equal(ask(a_creation(0xb0 + i, a_template(1, i, 80)))->cause,
				 GTP_ACCEPTED);
	assert_int_equal(ask(a_creation(0xbb, a_template(1, 11, 80)))->cause, GTP_NO_RESOURCES);
}

static void an_update_changes_the_filters_and_the_ambr(void **state UNUSED)
{
	struct gtp_msg *update;
	struct gtp_status status;

	start_session();
	ask(a_creation(0xb1, a_template(1, 1, 5060)));
	update = a_request_about(session, GTP_UPDATE_BEARER_REQUEST);
	update->has.ambr = true;
	update->ambr = (struct gtp_ambr){ .up_kbps = 2000, .down_kbps = 9000 };
	add_bearer(update, 0, a_template(1, 1, 5061))->ebi = 15;
	add_bearer(update, 0, a_template(1, 2, 5062))->ebi = 9;
	assert_int_equal(ask(update)->bearers[1].cause, GTP_CONTEXT_NOT_FOUND);

	assert_int_equal(the_flow()->bearers->filters[0].match.remote_ports.first, 5061);
	assert_true(connection_gtp_status(rig.mag, the_connection(), &status));
	assert_int_equal(status.ambr_down_kbps, 9000);
}

static void a_template_for_the_default_bearer_is_checked_but_not_used(void **state UNUSED)
{
	struct gtp_msg *update;

	start_session();
	update = a_request_about(session, GTP_UPDATE_BEARER_REQUEST);
	update->has.ambr = true;
	add_bearer(update, 0, a_template(1, 1, 5061))->ebi = 5;
	assert_int_equal(ask(update)->cause, GTP_ACCEPTED);
	assert_null(the_flow()->bearers);

	update->bearers[0].tft = hex("20"); /* It creates a template without a filter. */
	assert_int_equal(ask(update)->cause, GTP_TFT_SYNTACTIC_ERROR);
}

static void a_dedicated_bearer_can_go_alone(void **state UNUSED)
{
	struct gtp_msg *delete;

	start_session();
	ask(a_creation(0xb1, a_template(1, 1, 5060)));
	ask(a_creation(0xb2, a_template(1, 2, 5004)));
	delete = a_request_about(session, GTP_DELETE_BEARER_REQUEST);
	delete->ebis[delete->ebi_count++] = 15;
	assert_int_equal(ask(delete)->cause, GTP_ACCEPTED);
	assert_int_equal(the_flow()->bearers->receiving, 1 << 2);

	pgw_lose_tunnel(0xb2);
	assert_null(the_flow()->bearers);
	assert_state(STATE_BOUND, accepted);
}

static void a_bearer_that_open5gs_reports_still_takes_downlink(void **state UNUSED)
{
	START(GTP("gtp: {form: s2a-open5gs}"));
	session = station_attach_by_gtp();
	ask(a_creation(0xb1, a_template(1, 1, 5060)));
	pgw_lose_tunnel(0xb1);
	assert_int_equal(the_flow()->bearers->receiving, 1 << 1);
	assert_int_equal(the_flow()->bearers->filters[0].tx_teid, PGW_USER_TEID);
}

static void the_cause_of_a_deletion_decides_the_stations_fate(void **state UNUSED)
{
	static const struct {
		uint8_t cause;
		const char *reason;
	} cases[] = {
		{ .cause = 0, .reason = "revoked" },	  { .cause = 4, .reason = "handed_over" },
		{ .cause = 8, .reason = "deactivated" },  { .cause = 9, .reason = "revoked" },
		{ .cause = 10, .reason = "handed_over" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		start_session();
		assert_int_equal(ask(a_deletion(cases[i].cause))->linked_ebi, 5);
		assert_null(the_connection());
		assert_string_equal(reason_name(&rig.reasons[EVENT_ENDED]), cases[i].reason);
		assert_null(take_gtp(GTP_DELETE_SESSION_REQUEST));
	}
}

static void a_deletion_that_misnames_the_session_leaves_it(void **state UNUSED)
{
	struct gtp_msg *delete;

	start_session();
	delete = a_deletion(0);
	delete->teid = session->bearers[0].fteids[6].teid; /* which any user packet shows */
	assert_int_equal(ask(delete)->cause, GTP_CONTEXT_NOT_FOUND);
	assert_int_equal(rig.taken->gtp->teid, 0);

	delete = a_deletion(0);
	delete->linked_ebi = 6;
	assert_int_equal(ask(delete)->cause, GTP_CONTEXT_NOT_FOUND);
	assert_state(STATE_BOUND, accepted);
}

static void one_gateway_cannot_delete_anothers_session(void **state UNUSED)
{
	START(GTP(""), .has_standby = true, .standby = "protocol: gtp");
	session = station_attach_by_gtp();
	rig.pgw = an_ip(STANDBY_ADDRESS);
	assert_int_equal(ask(a_deletion(0))->cause, GTP_CONTEXT_NOT_FOUND);
	assert_state(STATE_BOUND, accepted);
}

static void a_request_that_overtakes_the_response_counts_when_it_is_repeated(void **state UNUSED)
{
	const struct gtp_msg *request;

	START(GTP(""));
	station_discover();
	session = expect_gtp(GTP_CREATE_SESSION_REQUEST);
	request = a_creation(0xb1, a_template(1, 1, 5060));
	pgw_send_gtp(request);
	assert_null(take_gtp(GTP_CREATE_BEARER_RESPONSE));
	pgw_send_gtp(an_acceptance(session));
	assert_int_equal(ask(request)->cause, GTP_ACCEPTED);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_CASE(filters_reach_the_flow_in_order_of_precedence),
		RIG_CASE(a_repeated_request_is_answered_but_not_obeyed_again),
		RIG_CASE(what_does_not_fit_is_refused_by_itself),
		RIG_CASE(a_station_has_eleven_bearers_at_most),
		RIG_CASE(an_update_changes_the_filters_and_the_ambr),
		RIG_CASE(a_template_for_the_default_bearer_is_checked_but_not_used),
		RIG_CASE(a_dedicated_bearer_can_go_alone),
		RIG_CASE(a_bearer_that_open5gs_reports_still_takes_downlink),
		RIG_CASE(the_cause_of_a_deletion_decides_the_stations_fate),
		RIG_CASE(a_deletion_that_misnames_the_session_leaves_it),
		RIG_CASE(one_gateway_cannot_delete_anothers_session),
		RIG_CASE(a_request_that_overtakes_the_response_counts_when_it_is_repeated),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
