/* How the GTP anchor creates and deletes sessions. */
#include "tests/rig/gtp_pgw.h"

#define CREATE GTP_CREATE_SESSION_REQUEST
#define DELETE GTP_DELETE_SESSION_REQUEST
#define CLAIMS "gtp: {claimable_addresses: [10.45.0.0/16, '2001:db8:45::/48']}"

static const struct gtp_msg *start_attach(void)
{
	station_discover();
	return expect_gtp(CREATE);
}

static void detach(void)
{
	assert_int_equal(mag_detach(rig.mag, the_station(), NULL), 1);
	rig_run(0);
}

static void the_request_is_that_of_a_twag(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(GTP(""));
	create = start_attach();
	assert_int_equal(create->teid, 0);
	assert_string_equal(create->imsi, STATION_IMSI);
	assert_string_equal(create->serving_network, "00101");
	assert_int_equal(create->rat, 3);
	assert_int_equal(create->sender.interface, 35);
	assert_ip4(create->sender.ipv4, MAG_ADDRESS);
	assert_text(create->apn, "\x08internet");
	assert_int_equal(create->paa.families, PDN_IPV4V6);
	assert_int_equal(create->indication, 0x80);
	assert_non_null(create->apco.at);
	assert_null(create->pco.at);
	assert_int_equal(create->bearers[0].ebi, 5);
	assert_int_equal(create->bearers[0].fteids[6].interface, 34);
	assert_false(create->bearers[0].fteids[5].is_present);
	assert_int_not_equal(create->bearers[0].fteids[6].teid, create->sender.teid);
}

static void an_acceptance_gives_a_flow_and_a_lease(void **state UNUSED)
{
	struct gtp_msg *response;
	const struct dhcp4_msg *offer;

	START(GTP(""));
	response = an_acceptance(start_attach());
	response->ipv4_router = an_ip("10.45.0.254").v4;
	response->ipv4_subnet_len = 24;
	pgw_send_gtp(response);

	assert_int_equal(the_flow()->encap, DP_GTP);
	assert_int_equal(the_flow()->tx_key, PGW_USER_TEID);
	assert_int_equal(the_flow()->expires_ms, 0);
	offer = expect_dhcp4(DHCP4_OFFER);
	assert_ip4(offer->yiaddr, GTP_IPV4);
	assert_ip4(dhcp4_get_ip4(offer, DHCP4_OPT_ROUTER), "10.45.0.254");
	assert_ip6(expect_advert()->prefix, GTP_PREFIX);
	rig_run(24 * HOUR);
	assert_null(take_gtp(CREATE));
}

static void a_sim_gives_the_imsi_and_the_length_of_its_mnc(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(.gateway = "protocol: gtp", .admit = "listed",
	      .access = "stations: [{mac: '" STATION_MAC "', "
			"nai: 310410123456789@nai.epc.mnc410.mcc310.3gppnetwork.org}]");
	create = start_attach();
	assert_string_equal(create->imsi, "310410123456789");
	assert_string_equal(create->serving_network, "310410");
}

static void the_operator_identifier_is_that_of_the_imsi(void **state UNUSED)
{
	START(GTP("serving_network: '26201', send: {apn_operator_id: true}"));
	assert_text(start_attach()->apn, "\x08internet\x06mnc001\x06mcc001\x04gprs");
}

static void a_station_without_an_imsi_is_refused(void **state UNUSED)
{
	struct admission_request request = {
		.by = ADMISSION_OPERATOR,
		.mac = a_mac("02:00:00:00:00:09"),
		.nai = "alice@lab",
	};
	struct reason refusal;

	START(GTP(""));
	rig.mac = request.mac;
	mag_attach(rig.mag, mag_admit(rig.mag, &request), &(struct attach_request){ 0 }, &refusal);
	assert_state(STATE_FAILED, no_imsi);
	assert_null(take_gtp(CREATE));
}

static void a_request_is_repeated_as_it_was_and_then_made_anew(void **state UNUSED)
{
	const struct gtp_msg *first;
	struct bytes wire;

	START(GTP(""));
	first = start_attach();
	wire = rig.taken->wire;
	for (int repeat = 0; repeat < 3; repeat++) {
		rig_run(T3_MS - 1);
		assert_null(take_gtp(CREATE));
		rig_run(1);
		expect_gtp(CREATE);
		assert_bytes_equal(rig.taken->wire, wire);
	}
	rig_run(T3_MS);
	assert_int_not_equal(expect_gtp(CREATE)->sequence, first->sequence);
	rig_run(MINUTE - 4 * T3_MS);
	assert_state(STATE_FAILED, no_answer);
}

static void a_rejection_is_explained_and_its_back_off_obeyed(void **state UNUSED)
{
	struct gtp_msg *response;

	START(GTP(""));
	response = a_response(start_attach(), GTP_APN_CONGESTED);
	response->has.backoff = true;
	response->backoff_s = 120;
	pgw_send_gtp(response);
	assert_state(STATE_FAILED, rejected);
	assert_contains(reason_text(&the_connection()->reason).s, "(cause 113)");

	rig_run(119 * SECOND);
	station_discover();
	assert_null(take_gtp(CREATE));
	rig_run(SECOND);
	start_attach();
}

static void a_session_that_cannot_be_used_is_deleted(void **state UNUSED)
{
	static const char *const user_planes[] = { "127.0.0.1", MAG_ADDRESS, "224.0.0.1",
						   "2001:db8::2" };

	for (size_t i = 0; i < ARRAY_SIZE(user_planes); i++) {
		struct gtp_msg *response;

		START(GTP(""));
		response = an_acceptance(start_attach());
		response->bearers[0].fteids[5] = an_fteid(GTP_S2A_PGW_USER, 1, user_planes[i]);
		pgw_send_gtp(response);
		assert_state(STATE_FAILED, bad_response);
		assert_null(the_flow());
		assert_int_equal(expect_gtp(DELETE)->teid, PGW_CONTROL_TEID);
	}
}

static void the_response_may_name_other_addresses(void **state UNUSED)
{
	struct gtp_msg *response;

	START(GTP(""));
	response = an_acceptance(start_attach());
	response->pgw = an_fteid(GTP_S2A_PGW_CONTROL, 7, "192.0.2.7");
	response->bearers[0].fteids[5] = an_fteid(GTP_S2A_PGW_USER, 8, "192.0.2.8");
	pgw_send_gtp(response);
	assert_ip(rig.peers[the_flow()->peer], "192.0.2.8");

	assert_int_equal(RESTART(GTP("")), 1);
	assert_ip(rig.peers[the_flow()->peer], "192.0.2.8");
	detach();
	assert_int_equal(expect_gtp(DELETE)->teid, 7);
	assert_ip(rig.taken->to, "192.0.2.7");
}

static void a_stranger_cannot_answer(void **state UNUSED)
{
	struct gtp_msg *response;

	START(GTP(""));
	response = an_acceptance(start_attach());
	rig.pgw = an_ip("192.0.2.66");
	pgw_send_gtp(response);
	assert_state(STATE_REGISTERING, dhcp);
	assert_int_equal(counter("drop_gtp_stranger"), 1);
}

static void a_deletion_goes_on_without_its_connection(void **state UNUSED)
{
	const struct gtp_msg *create;
	const struct gtp_msg *delete;

	START(GTP(""));
	create = station_attach_by_gtp();
	detach();
	delete = expect_gtp(DELETE);
	assert_int_equal(delete->linked_ebi, 5);
	assert_int_equal(delete->sender.teid, create->sender.teid);
	assert_state(STATE_DEREGISTERING, operator_detach);

	rig_run(T3_MS);
	assert_null(the_connection());
	assert_int_equal(expect_gtp(DELETE)->sequence, delete->sequence);
	pgw_send_gtp(a_response(delete, GTP_CONTEXT_NOT_FOUND));
	rig_run(MINUTE);
	assert_null(take_gtp(DELETE));
	assert_int_equal(counter("gtp_deletions_given_up"), 0);
}

static void a_session_that_is_granted_too_late_is_deleted(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(GTP(""));
	create = start_attach();
	detach();
	assert_null(take_gtp(DELETE));
	pgw_send_gtp(an_acceptance(create));
	assert_null(the_flow());
	pgw_send_gtp(a_response(expect_gtp(DELETE), GTP_ACCEPTED));
	assert_null(the_connection());
}

static void a_stop_waits_for_the_deletions(void **state UNUSED)
{
	const struct gtp_msg *delete;

	START(GTP(""));
	station_attach_by_gtp();
	mag_stop(rig.mag);
	rig_run(T3_MS);
	delete = expect_gtp(DELETE);
	assert_false(mag_is_stopped(rig.mag));
	pgw_send_gtp(a_response(delete, GTP_ACCEPTED));
	assert_true(mag_is_stopped(rig.mag));
}

static void a_released_address_is_kept_for_the_next_lease(void **state UNUSED)
{
	START(GTP(""));
	station_attach_by_gtp();
	station_send_dhcp4(a_dhcp4(DHCP4_RELEASE, GTP_IPV4));
	assert_int_equal(the_flow()->ipv4, 0);
	assert_int_equal(RESTART(GTP("")), 1);
	station_discover();
	assert_ip4(expect_dhcp4(DHCP4_OFFER)->yiaddr, GTP_IPV4);
	assert_null(take_gtp(CREATE));
	assert_null(take_gtp(DELETE));
}

static void a_station_with_addresses_is_handed_over_if_it_can_be(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(GTP(""));
	station_send_data("10.45.0.77");
	create = expect_gtp(CREATE);
	assert_true(create->indication & GTP_INDICATION_HANDOVER);
	assert_int_equal(create->paa.ipv4, 0);

	pgw_send_gtp(a_response(create, GTP_CONTEXT_NOT_FOUND));
	assert_false(expect_gtp(CREATE)->indication & GTP_INDICATION_HANDOVER);
}

static void claimed_addresses_are_named_one_after_the_other(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(GTP(CLAIMS));
	station_send_data("10.45.0.77");
	create = expect_gtp(CREATE);
	assert_ip4(create->paa.ipv4, "10.45.0.77");
	pgw_send_gtp(an_acceptance(create));

	station_send_data("2001:db8:45:77::9");
	create = expect_gtp(CREATE);
	assert_ip4(create->paa.ipv4, "10.45.0.77");
	pgw_send_gtp(an_acceptance(create));
	assert_ip6(the_flow()->ipv6, "2001:db8:45:77::9");
	assert_int_equal(rig.frames_forwarded, 2);
	/* It has what it had all along, so there is no cause to disconnect it. */
	assert_event(EVENT_CHANGED, accepted);

	rig_run(SECOND);
	station_send_data("2001:db8:45:78::9");
	assert_null(take_gtp(CREATE));
}

static void an_address_of_another_network_is_not_named(void **state UNUSED)
{
	START(GTP(CLAIMS));
	station_send_dhcp4(a_dhcp4(DHCP4_REQUEST, "192.168.1.23"));
	assert_int_equal(expect_gtp(CREATE)->paa.ipv4, 0);
}

static void a_claim_that_is_refused_is_dropped(void **state UNUSED)
{
	START(GTP(CLAIMS));
	station_send_dhcp4(a_dhcp4(DHCP4_REQUEST, "10.45.0.77"));
	pgw_send_gtp(a_response(expect_gtp(CREATE), GTP_REJECTED));
	pgw_send_gtp(an_acceptance(expect_gtp(CREATE)));
	assert_ip4(the_flow()->ipv4, GTP_IPV4);
	expect_dhcp4(DHCP4_NAK);
	assert_null(take_gtp(CREATE));
}

static void each_apn_has_its_own_bearer_identity(void **state UNUSED)
{
	struct reason refusal;

	START(GTP(""), .other_apns = "{name: ims, gateways: [pgw]}");
	station_attach_by_gtp();
	mag_attach(rig.mag, the_station(), &(struct attach_request){ .apn = "ims" }, &refusal);
	assert_int_equal(expect_gtp(CREATE)->bearers[0].ebi, 6);
}

static void a_request_is_not_repeated_for_a_station_that_has_left(void **state UNUSED)
{
	START(GTP(""));
	start_attach();
	detach();
	rig_run(MINUTE);
	assert_null(take_gtp(CREATE));
	assert_null(the_connection());
}

static void an_acceptance_after_the_attach_has_failed_is_deleted(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(GTP("attach_timeout: 2s"));
	create = start_attach();
	rig_run(10 * SECOND);
	pgw_send_gtp(an_acceptance(create));
	assert_int_equal(expect_gtp(DELETE)->teid, PGW_CONTROL_TEID);
}

static void a_reload_that_changes_the_imsi_ends_the_session(void **state UNUSED)
{
	START(GTP(""));
	station_attach_by_gtp();
	RELOAD(GTP("weight: 2"));
	assert_state(STATE_BOUND, accepted);
	RELOAD(.gateway = "protocol: gtp", .admit = "listed",
	       .access = "stations: [{mac: '" STATION_MAC "', imsi: '001010000000002'}]");
	assert_state(STATE_DEREGISTERING, reconfigured);
	expect_gtp(DELETE);
}

static void the_aaa_servers_imsi_outranks_a_name_that_looks_like_a_sims(void **state UNUSED)
{
	struct admission_request request = {
		.by = ADMISSION_OPERATOR,
		.mac = a_mac("02:00:00:00:00:09"),
		.nai = "001010000000007@nai.epc.mnc001.mcc001.3gppnetwork.org",
		.profile.imsi = "001010000000008",
	};

	START(GTP(""));
	assert_string_equal(station_imsi(mag_admit(rig.mag, &request)).s, "001010000000008");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_CASE(the_request_is_that_of_a_twag),
		RIG_CASE(an_acceptance_gives_a_flow_and_a_lease),
		RIG_CASE(a_sim_gives_the_imsi_and_the_length_of_its_mnc),
		RIG_CASE(the_operator_identifier_is_that_of_the_imsi),
		RIG_CASE(a_station_without_an_imsi_is_refused),
		RIG_CASE(a_request_is_repeated_as_it_was_and_then_made_anew),
		RIG_CASE(a_rejection_is_explained_and_its_back_off_obeyed),
		RIG_CASE(a_session_that_cannot_be_used_is_deleted),
		RIG_CASE(the_response_may_name_other_addresses),
		RIG_CASE(a_stranger_cannot_answer),
		RIG_CASE(a_deletion_goes_on_without_its_connection),
		RIG_CASE(a_session_that_is_granted_too_late_is_deleted),
		RIG_CASE(a_stop_waits_for_the_deletions),
		RIG_CASE(a_released_address_is_kept_for_the_next_lease),
		RIG_CASE(a_station_with_addresses_is_handed_over_if_it_can_be),
		RIG_CASE(claimed_addresses_are_named_one_after_the_other),
		RIG_CASE(an_address_of_another_network_is_not_named),
		RIG_CASE(a_claim_that_is_refused_is_dropped),
		RIG_CASE(each_apn_has_its_own_bearer_identity),
		RIG_CASE(a_request_is_not_repeated_for_a_station_that_has_left),
		RIG_CASE(an_acceptance_after_the_attach_has_failed_is_deleted),
		RIG_CASE(a_reload_that_changes_the_imsi_ends_the_session),
		RIG_CASE(the_aaa_servers_imsi_outranks_a_name_that_looks_like_a_sims),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
