/* How a UE's connections end, and what they outlive: restarts of each node, and reloads. */
#include "tests/rig/mme.h"

#define IMS .other_apns = "{name: ims, gateways: [pgw]}"

static uint32_t bound(void)
{
	return mag_totals(rig.mag).bound;
}

TEST(a_deletion_deregisters_only_the_connection_that_it_names)
{
	const struct mh_msg *pbu;
	struct gtp_msg *late;

	START(SGW(""), IMS);
	ue_attach();
	ue_connect(a_create("ims", IMS_EBI));
	assert_int_equal(mme_ask(a_delete(9, GTP_INDICATION_OPERATION))->cause, 64);
	assert_int_equal(mme_ask(a_delete(0, GTP_INDICATION_OPERATION))->cause, 103);
	assert_int_equal(mme_ask(a_delete(IMS_EBI, GTP_INDICATION_OPERATION))->cause, 16);
	pbu = expect_pbu();
	assert_int_equal(pbu->lifetime_s, 0);
	assert_contains((const char *)pbu->apn.at, "ims");
	assert_int_equal(bound(), 1);

	late = a_request(GTP_RELEASE_BEARERS_REQUEST);
	assert_int_equal(mme_ask(a_delete(EBI, GTP_INDICATION_OPERATION))->teid, MME_TEID);
	assert_int_equal(mme_ask(late)->cause, 64);
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));
	rig_run(MINUTE);
	assert_int_equal(mag_totals(rig.mag).stations, 0);
}

TEST(a_revocation_becomes_a_delete_bearer_request_that_is_repeated)
{
	const struct gtp_msg *request;

	START(SGW(""));
	ue_attach();
	pgw_send(&(struct mh_msg){ .type = MH_BRI,
				   .flags = BRI_FLAG_P,
				   .trigger = BRI_ADMINISTRATIVE,
				   .nai = bytes_str(UE_NAI) });
	request = expect_gtp(GTP_DELETE_BEARER_REQUEST);
	assert_int_equal(request->teid, MME_TEID);
	assert_int_equal(request->linked_ebi, EBI);
	assert_int_equal(request->cause, 0);
	rig_run(T3_MS);
	assert_int_equal(mme_answer(GTP_DELETE_BEARER_REQUEST, GTP_ACCEPTED)->sequence,
			 request->sequence);
	rig_run(MINUTE);
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));
}

TEST(a_bearer_that_is_being_deleted_does_not_fail_the_service_request)
{
	START(SGW(""), IMS);
	ue_attach();
	ue_connect(a_create("ims", IMS_EBI));
	ue_go_idle();
	mag_detach(rig.mag, the_station(), "ims");
	assert_int_equal(mme_ask(a_modify(IMS_EBI, ENB_ADDRESS))->cause, 16);
	mme_answer(GTP_DELETE_BEARER_REQUEST, GTP_ACCEPTED);
	assert_int_equal(mme_ask(a_modify(IMS_EBI, ENB_ADDRESS))->cause, 64);
}

TEST(other_addresses_from_the_pdn_gw_have_the_ue_attach_again)
{
	struct mh_msg pba;

	START(SGW(""));
	ue_attach();
	pba = pba_for(await_pbu(), PBA_ACCEPTED);
	pba.ipv4 = an_ip4("10.0.0.8");
	pgw_send(&pba);
	assert_int_equal(expect_gtp(GTP_DELETE_BEARER_REQUEST)->cause, 8);
	assert_int_equal(expect_pbu()->lifetime_s, 0);
}

static void send_recovery(struct gtp_msg *msg, uint8_t recovery)
{
	msg->has.recovery = true;
	msg->recovery = recovery;
	mme_send(msg);
}

static void answer_echo(uint8_t recovery)
{
	send_recovery(a_response(expect_gtp(GTP_ECHO_REQUEST), 0), recovery);
}

static void attach_and_echo(uint8_t recovery)
{
	struct gtp_msg *create = a_create("internet", EBI);

	ue_create(create);
	answer_echo(recovery);
	mme_ask(a_modify(EBI, ENB_ADDRESS));
}

TEST(an_mme_that_restarts_loses_its_ues)
{
	START(.s11 = "");
	attach_and_echo(255);
	rig_run(MINUTE);
	answer_echo(255);
	assert_int_equal(bound(), 1);

	rig_run(MINUTE);
	answer_echo(0);
	assert_event(EVENT_ENDED, mme_restarted);
	assert_int_equal(expect_pbu()->lifetime_s, 0);
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));
	assert_int_equal(counter("mme_restarts"), 1);
}

TEST(the_attach_that_shows_a_restart_is_spared)
{
	struct gtp_msg *create;

	START(.s11 = "");
	attach_and_echo(7);
	create = a_create("internet", EBI);
	strcpy(create->imsi, "001010000000002");
	send_recovery(create, 8);
	pgw_accept(expect_pbu());
	assert_int_equal(response_to(create)->cause, 16);
	assert_text(expect_pbu()->nai, UE_NAI);
	assert_int_equal(bound(), 1);
}

TEST(a_lower_counter_is_checked_before_it_is_believed)
{
	struct gtp_msg *echo;

	START(.s11 = "");
	attach_and_echo(7);
	echo = a_request(GTP_ECHO_REQUEST);
	send_recovery(echo, 6);
	assert_true(response_to(echo)->has.recovery);
	answer_echo(7);
	assert_int_equal(bound(), 1);
}

TEST(a_silent_mme_is_down_and_keeps_its_ues)
{
	struct mme_status mme;
	size_t cursor = 0;

	START(.s11 = "");
	ue_attach();
	assert_true(mag_next_mme(rig.mag, &cursor, &mme));
	assert_true(mme.is_down);
	assert_int_equal(mme.ues, 1);
	assert_int_equal(mme.idle_ues, 0);

	ue_go_idle();
	cursor = 0;
	mag_next_mme(rig.mag, &cursor, &mme);
	assert_false(mme.is_down);
	assert_int_equal(mme.idle_ues, 1);
	assert_false(mag_next_mme(rig.mag, &cursor, &mme));
}

TEST(a_restart_keeps_teids_enbs_and_rates)
{
	struct s1_status before;
	struct s1_status after;
	struct gtp_msg *release;
	struct gtp_msg *create;
	const struct connection *c;

	START(SGW(""), IMS);
	create = a_create("internet", EBI);
	create->has.ambr = true;
	create->ambr = (struct gtp_ambr){ .up_kbps = 1000, .down_kbps = 2000 };
	connection_s1_status(rig.mag, ue_connect(create), &before);
	ue_connect(a_create("ims", IMS_EBI));
	release = a_request(GTP_RELEASE_BEARERS_REQUEST);

	assert_int_equal(RESTART(SGW(""), IMS), 2);
	c = become_ue("internet");
	connection_s1_status(rig.mag, c, &after);
	assert_int_equal(after.rx_teid, before.rx_teid);
	assert_ip(flow_for(c)->enb.address, ENB_ADDRESS);
	assert_int_equal(flow_for(c)->enb.teid, ENB_TEID + EBI);
	assert_int_equal(flow_for(c)->rate.down_kbps, 2000);
	assert_int_equal(mme_ask(release)->cause, 16);

	assert_int_equal(RESTART(SGW(""), IMS), 2);
	rig_run(MINUTE);
	assert_null(take_gtp(GTP_DATA_NOTIFICATION));
	pgw_send_downlink(become_ue("ims"), 1);
	assert_int_equal(expect_gtp(GTP_DATA_NOTIFICATION)->linked_ebi, IMS_EBI);
	assert_no_pbu();
}

TEST(an_mme_that_restarted_while_magd_was_down_is_found_out)
{
	START(.s11 = "");
	attach_and_echo(7);
	assert_int_equal(RESTART(.s11 = ""), 1);
	answer_echo(7);
	assert_int_equal(RESTART(.s11 = ""), 1);
	answer_echo(8);
	assert_int_equal(bound(), 0);
	assert_event(EVENT_ENDED, mme_restarted);
}

TEST(a_ue_whose_addresses_of_ours_are_gone_is_not_restored)
{
	const struct mh_msg *pbu;

	START(SGW(""));
	ue_attach();
	assert_int_equal(RESTART(SGW("user_plane: 198.51.100.254")), 0);
	pbu = await_pbu();
	assert_int_equal(pbu->lifetime_s, 0);
	assert_null(pbu->link_layer_id.at);
}

TEST(a_reload_keeps_ues_until_their_mme_is_no_longer_listed)
{
	const struct connection *c;

	START(SGW(""));
	c = ue_attach();
	RELOAD(SGW("t3: 1s"), .apn = "rate_limit: {down: 1Mbit}");
	assert_int_equal(flow_for(c)->rate.down_kbps, 1000);
	assert_ip(flow_for(c)->enb.address, ENB_ADDRESS);

	RELOAD(SGW(""), .mmes = OTHER_MME_ADDRESS "/32");
	assert_event(EVENT_ENDED, reconfigured);
	assert_int_equal(expect_gtp(GTP_DELETE_BEARER_REQUEST)->cause, 8);
}

TEST(a_stop_has_ues_attach_elsewhere)
{
	START(SGW(""));
	ue_attach();
	mag_stop(rig.mag);
	rig_run(0);
	assert_int_equal(expect_gtp(GTP_DELETE_BEARER_REQUEST)->cause, 8);
	pgw_accept(expect_pbu());
	assert_true(mag_is_stopped(rig.mag));
}

TEST(a_request_that_is_not_supported_says_so)
{
	START(SGW(""));
	ue_attach();
	assert_int_equal(mme_ask(a_request(GTP_SUSPEND_NOTIFICATION))->cause, 68);
	assert_int_equal(bound(), 1);
}

TEST(a_counter_that_is_no_longer_watched_is_not_held_against_a_new_ue)
{
	START(.s11 = "");
	attach_and_echo(7);
	mme_ask(a_delete(EBI, GTP_INDICATION_OPERATION));
	rig_run(HOUR);
	rig_forget_sent();
	attach_and_echo(8);
	assert_int_equal(bound(), 1);
}

TEST(a_ue_that_may_have_attached_after_the_restart_is_told_to_attach_again)
{
	struct gtp_msg *create;

	START(.s11 = "");
	attach_and_echo(7);
	rig_run(SECOND);
	create = a_create("internet", EBI);
	strcpy(create->imsi, "001010000000002");
	create->sender.teid = 0xb002;
	ue_create(create);
	rig_run(MINUTE);
	answer_echo(8);
	assert_int_equal(expect_gtp(GTP_DELETE_BEARER_REQUEST)->teid, 0xb002);
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));
	assert_int_equal(bound(), 0);
}

TEST(a_deletion_is_not_repeated_once_the_ue_has_attached_again)
{
	START(SGW(""));
	ue_attach();
	mag_detach(rig.mag, the_station(), NULL);
	expect_gtp(GTP_DELETE_BEARER_REQUEST);
	pgw_accept(expect_pbu());
	rig_run(1500);
	ue_create(a_create("internet", EBI));
	rig_run(2 * T3_MS);
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));
}

TEST(a_deletion_that_a_handover_puts_off_is_asked_for_again)
{
	START(SGW(""), IMS);
	ue_attach();
	ue_connect(a_create("ims", IMS_EBI));
	mag_detach(rig.mag, the_station(), "ims");
	mme_answer(GTP_DELETE_BEARER_REQUEST, GTP_HANDOVER_IN_PROGRESS);
	assert_int_equal(mme_ask(a_modify(IMS_EBI, OTHER_ENB_ADDRESS))->cause, 16);
	assert_int_equal(expect_gtp(GTP_DELETE_BEARER_REQUEST)->linked_ebi, IMS_EBI);
}

TEST(a_new_attach_ends_a_connection_that_the_mme_has_forgotten)
{
	START(SGW(""), IMS);
	ue_attach();
	ue_connect(a_create("ims", IMS_EBI));
	mme_ask(a_delete(EBI, GTP_INDICATION_OPERATION));
	rig_forget_sent();
	mme_send(a_create("internet", EBI));
	assert_event(EVENT_ENDED, reattached);
	assert_int_equal(bound(), 0);
}

TEST(a_session_timeout_does_not_outlive_the_attach_that_it_was_for)
{
	START(SGW(""));
	ue_attach();
	mag_amend(rig.mag, the_station(), &(struct profile){ .end_ms = rig.now.ms + SECOND });
	rig_run(SECOND);
	assert_int_equal(mme_answer(GTP_DELETE_BEARER_REQUEST, GTP_ACCEPTED)->cause, 0);
	pgw_accept(expect_pbu());
	ue_attach();
	assert_int_equal(bound(), 1);
}

TEST(a_ue_that_loses_ipv4_without_knowing_attaches_again)
{
	START(SGW(""));
	ue_attach();
	pgw_send(&(struct mh_msg){ .type = MH_BRI,
				   .flags = BRI_FLAG_P | BRI_FLAG_V,
				   .trigger = BRI_USER_ENDED,
				   .nai = bytes_str(UE_NAI),
				   .has.ipv4_request = true,
				   .ipv4 = an_ip4(HOME_IPV4) });
	assert_int_equal(expect_gtp(GTP_DELETE_BEARER_REQUEST)->cause, 8);
}

TEST(a_reload_that_rules_an_enb_out_makes_its_ues_idle)
{
	const struct connection *c;

	START(SGW(""));
	c = ue_attach();
	RELOAD(SGW("enbs: 203.0.113.0/24"));
	assert_int_equal(flow_for(c)->enb.address.family, AF_UNSPEC);
	assert_int_equal(expect_gtp(GTP_DATA_NOTIFICATION)->cause, 6);
}

int main(void)
{
	RUN_TESTS(RIG_CASE(a_deletion_deregisters_only_the_connection_that_it_names),
		  RIG_CASE(a_revocation_becomes_a_delete_bearer_request_that_is_repeated),
		  RIG_CASE(a_bearer_that_is_being_deleted_does_not_fail_the_service_request),
		  RIG_CASE(other_addresses_from_the_pdn_gw_have_the_ue_attach_again),
		  RIG_CASE(an_mme_that_restarts_loses_its_ues),
		  RIG_CASE(the_attach_that_shows_a_restart_is_spared),
		  RIG_CASE(a_lower_counter_is_checked_before_it_is_believed),
		  RIG_CASE(a_silent_mme_is_down_and_keeps_its_ues),
		  RIG_CASE(a_restart_keeps_teids_enbs_and_rates),
		  RIG_CASE(an_mme_that_restarted_while_magd_was_down_is_found_out),
		  RIG_CASE(a_ue_whose_addresses_of_ours_are_gone_is_not_restored),
		  RIG_CASE(a_reload_keeps_ues_until_their_mme_is_no_longer_listed),
		  RIG_CASE(a_stop_has_ues_attach_elsewhere),
		  RIG_CASE(a_request_that_is_not_supported_says_so),
		  RIG_CASE(a_counter_that_is_no_longer_watched_is_not_held_against_a_new_ue),
		  RIG_CASE(a_ue_that_may_have_attached_after_the_restart_is_told_to_attach_again),
		  RIG_CASE(a_deletion_is_not_repeated_once_the_ue_has_attached_again),
		  RIG_CASE(a_deletion_that_a_handover_puts_off_is_asked_for_again),
		  RIG_CASE(a_new_attach_ends_a_connection_that_the_mme_has_forgotten),
		  RIG_CASE(a_session_timeout_does_not_outlive_the_attach_that_it_was_for),
		  RIG_CASE(a_ue_that_loses_ipv4_without_knowing_attaches_again),
		  RIG_CASE(a_reload_that_rules_an_enb_out_makes_its_ues_idle));
}
