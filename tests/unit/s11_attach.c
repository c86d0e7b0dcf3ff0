/* A Create Session Request, its PBU, and the response. Causes are numbers from TS 29.274 8.4. */
#include "tests/rig/mme.h"

#define IMS "{name: ims, gateways: [pgw]}"
/* TS 24.008 10.5.6.3: asks for a DNS server, and has an operator's own item. */
#define UE_PCO BYTES(0x80, 0x00, 0x0d, 0, 0xff, 0x00, 2, 0xab, 0xcd)
#define PGW_PCO BYTES(0x80, 0x00, 0x0d, 4, 10, 9, 9, 53, 0xff, 0x00, 1, 0xef)

TEST(a_request_becomes_a_pbu_with_what_the_mme_has_said)
{
	struct gtp_msg *create;
	const struct mh_msg *pbu;

	START(SGW(""), .gateway = "send: {max_apn_restriction: true}");
	create = a_create("internet.mnc001.mcc001.gprs", EBI);
	strcpy(create->mei, "3534900698733190");
	strcpy(create->msisdn, "15551234567");
	create->has.selection_mode = true;
	create->selection_mode = 1;
	create->has.apn_restriction = true;
	create->apn_restriction = 2;
	create->pco = UE_PCO;
	mme_send(create);
	assert_null(take_gtp(GTP_CREATE_SESSION_RESPONSE));

	pbu = expect_pbu();
	assert_text(pbu->nai, "001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org");
	assert_int_equal(pbu->handoff, 1);
	assert_int_equal(pbu->access_type, 8);
	assert_null(pbu->link_layer_id.at);
	assert_true(pbu->has.hnp && pbu->has.ipv4_request && pbu->has.gre_key);
	assert_bytes_equal(pbu->pco, UE_PCO);
	assert_string_equal(pbu->mei, "3534900698733190");
	assert_string_equal(pbu->msisdn, "15551234567");
	assert_string_equal(pbu->serving_network, "00101");
	assert_int_equal(pbu->selection_mode, 1);
	assert_int_equal(pbu->max_apn_restriction, 2);
}

TEST(the_pba_becomes_the_response)
{
	const struct gtp_msg *response;
	const struct gtp_bearer *bearer;
	struct gtp_msg *create;
	struct mh_msg pba;

	START(SGW("user_plane: 198.51.100.254"));
	create = a_create("internet", EBI);
	create->epco = UE_PCO;
	mme_send(create);
	pba = pba_for(expect_pbu(), PBA_ACCEPTED);
	pba.hnp = an_ip6(HOME_PREFIX "1234");
	pba.pco = PGW_PCO;
	pba.has.apn_restriction = true;
	pba.apn_restriction = 3;
	pgw_send(&pba);

	response = response_to(create);
	assert_int_equal(response->cause, 16);
	assert_int_equal(response->teid, MME_TEID);
	assert_int_equal(response->sender.interface, 11);
	assert_ip4(response->sender.ipv4, MAG_ADDRESS);
	assert_int_equal(response->pgw.interface, 9);
	assert_int_equal(response->pgw.teid, UPLINK_KEY);
	assert_ip4(response->pgw.ipv4, PGW_ADDRESS);
	assert_ip4(response->paa.ipv4, HOME_IPV4);
	assert_ip6(response->paa.prefix, HOME_PREFIX "1234");
	assert_int_equal(response->apn_restriction, 3);
	assert_bytes_equal(response->epco, PGW_PCO);
	assert_int_equal(response->pco.len, 0);
	bearer = &response->bearers[0];
	assert_int_equal(bearer->ebi, EBI);
	assert_int_equal(bearer->fteids[0].interface, 1);
	assert_ip4(bearer->fteids[0].ipv4, "198.51.100.254");
	assert_true(mag_owns_teid(rig.mag, bearer->fteids[0].teid));
	assert_false(mag_owns_teid(rig.mag, bearer->fteids[0].teid + 1));
	assert_int_equal(bearer->fteids[2].teid, UPLINK_KEY);
}

TEST(a_prefix_without_an_interface_identifier_gets_one)
{
	START(SGW(""));
	assert_ip6(ue_create(a_create("internet", EBI))->paa.prefix, HOME_PREFIX "2");
}

TEST(the_name_has_as_many_digits_of_mnc_as_the_home_network)
{
	struct gtp_msg *create;

	START(SGW(""));
	create = a_create("internet", EBI);
	strcpy(create->imsi, "310410123456789");
	strcpy(create->serving_network, "310410");
	mme_send(create);
	assert_text(expect_pbu()->nai, "310410123456789@nai.epc.mnc410.mcc310.3gppnetwork.org");

	create = a_create("internet", EBI);
	strcpy(create->imsi, "234150999999999");
	mme_send(create);
	assert_text(expect_pbu()->nai, "234150999999999@nai.epc.mnc015.mcc234.3gppnetwork.org");
}

static const struct gtp_msg *response_to_rejection(uint8_t status, uint8_t error_code,
						   uint32_t backoff_s)
{
	struct gtp_msg *create;
	struct mh_msg pba;

	START(SGW(""));
	create = a_create("internet", EBI);
	create->pdn_type = create->paa.families = PDN_IPV4;
	mme_send(create);
	pba = pba_for(expect_pbu(), status);
	pba.has.error_code = error_code != 0;
	pba.error_code = error_code;
	pba.has.backoff = backoff_s != 0;
	pba.backoff_s = backoff_s;
	pgw_send(&pba);
	return response_to(create);
}

TEST(a_rejection_is_relayed_with_its_cause)
{
	static const uint8_t causes[][2] = { { 129, 89 }, { 152, 89 }, { 130, 73 },
					     { 151, 93 }, { 170, 83 }, { 128, 112 } };
	const struct gtp_msg *response;

	for (size_t i = 0; i < ARRAY_SIZE(causes); i++) {
		response = response_to_rejection(causes[i][0], 0, 0);
		assert_int_equal(response->cause, causes[i][1]);
		assert_true(response->cause_is_relayed);
		assert_false(response->has.backoff);
	}
	response = response_to_rejection(PBA_NO_RESOURCES, 113, 120);
	assert_int_equal(response->cause, 113);
	assert_int_equal(response->backoff_s, 120);
	assert_int_equal(response->teid, MME_TEID);

	/* The MME decides when the UE may try again, so there is no hold-off. */
	assert_int_equal(ue_create(a_create("internet", EBI))->cause, 16);
}

TEST(a_single_family_has_its_own_cause)
{
	const struct gtp_msg *response;
	struct gtp_msg *create;
	struct mh_msg pba;

	START(SGW(""), .apn = "pdn_type: ipv6");
	response = ue_create(a_create("internet", EBI));
	assert_int_equal(response->cause, 18);
	assert_int_equal(response->paa.families, PDN_IPV6);

	START(SGW(""));
	create = a_create("internet", EBI);
	mme_send(create);
	pba = pba_for(expect_pbu(), PBA_ACCEPTED);
	pba.has.hnp = false;
	pba.has.pdn_type_indication = true;
	pba.pdn_type = PDN_IPV4;
	pba.pdn_type_cause = 19;
	pgw_send(&pba);
	response = response_to(create);
	assert_int_equal(response->cause, 19);
	assert_int_equal(response->paa.families, PDN_IPV4);
}

TEST(a_repeat_waits_for_the_pba_and_then_gets_the_same_answer)
{
	const struct mh_msg *pbu;
	struct gtp_msg *create;
	struct bytes first;

	START(SGW(""));
	create = a_create("internet", EBI);
	mme_send(create);
	pbu = expect_pbu();
	mme_send(create);
	assert_no_pbu();
	assert_int_equal(counter("drop_s11_in_progress"), 1);

	pgw_accept(pbu);
	response_to(create);
	first = rig.taken->wire;
	mme_ask(create);
	assert_bytes_equal(rig.taken->wire, first);
	assert_no_pbu();
	assert_int_equal(mag_totals(rig.mag).bound, 1);
}

TEST(a_silent_pdn_gw_is_reported_before_the_mme_gives_up)
{
	struct gtp_msg *create;

	START(SGW(""));
	create = a_create("internet", EBI);
	mme_send(create);
	rig_run(6 * SECOND - 1);
	assert_null(take_gtp(GTP_CREATE_SESSION_RESPONSE));
	rig_forget_sent();
	rig_run(1);
	assert_int_equal(response_to(create)->cause, 100);
	assert_int_equal(expect_pbu()->lifetime_s, 0); /* in case the PDN-GW is only slow */
	rig_run(MINUTE);
	assert_int_equal(mag_totals(rig.mag).stations, 0);
}

TEST(another_gateway_is_tried_while_the_mme_still_waits)
{
	struct gtp_msg *create;

	START(SGW(""), .has_standby = true);
	create = a_create("internet", EBI);
	mme_send(create);
	rig_run(3 * SECOND - 1);
	rig_forget_sent();
	rig_run(1);
	pgw_accept(expect_pbu());
	assert_ip4(response_to(create)->pgw.ipv4, STANDBY_ADDRESS);
}

TEST(a_pba_without_a_gre_key_is_of_no_use)
{
	struct gtp_msg *create;
	struct mh_msg pba;

	START(SGW(""));
	create = a_create("internet", EBI);
	mme_send(create);
	pba = pba_for(expect_pbu(), PBA_ACCEPTED);
	pba.has.gre = pba.has.gre_key = false;
	pgw_send(&pba);
	assert_int_equal(response_to(create)->cause, 112);
	assert_int_equal(expect_pbu()->lifetime_s, 0);
}

TEST(the_mme_chooses_among_the_configured_gateways)
{
	struct gtp_msg *create;

	START(SGW(""), .has_standby = true);
	create = a_create("internet", EBI);
	create->pgw = an_fteid(GTP_S5_PGW_CONTROL, 0, STANDBY_ADDRESS);
	assert_ip4(ue_create(create)->pgw.ipv4, STANDBY_ADDRESS);

	START(SGW(""), .has_standby = true);
	create = a_create("internet", EBI);
	create->pgw = an_fteid(GTP_S5_PGW_CONTROL, 0, "203.0.113.9");
	assert_ip4(ue_create(create)->pgw.ipv4, PGW_ADDRESS);
}

static void assert_refused(const struct gtp_msg *create, uint8_t cause, uint8_t element)
{
	const struct gtp_msg *response = mme_ask(create);

	assert_int_equal(response->cause, cause);
	assert_false(response->cause_is_relayed);
	assert_int_equal(response->offending.type, element);
	assert_no_pbu();
}

TEST(a_request_that_cannot_be_served_harms_no_connection)
{
	const struct connection *c;
	struct gtp_msg *create;

	START(SGW(""), .apn = "pdn_type: ipv4");
	c = ue_attach();
	assert_refused(a_create("nowhere", EBI), 78, 0);
	assert_refused(a_create("internet", IMS_EBI), 116, 0);

	create = a_create("internet", EBI);
	create->pdn_type = create->paa.families = PDN_IPV6;
	assert_refused(create, 83, 0);
	create = a_create("internet", EBI);
	create->imsi[0] = '\0';
	assert_refused(create, 103, 1);
	create = a_create("internet", EBI);
	create->bearer_count = 0;
	assert_refused(create, 70, 93);
	create = a_create("internet", EBI);
	create->sender = an_fteid(GTP_S11_MME, MME_TEID, "203.0.113.9");
	assert_refused(create, 69, 87);
	create = a_create("internet", EBI);
	create->teid = 1234;
	assert_refused(create, 64, 0);
	assert_int_equal(rig.taken->gtp->teid, 0);

	assert_ip(flow_for(c)->enb.address, ENB_ADDRESS);
	assert_int_equal(counter("s11_requests_refused"), 7);
}

TEST(only_a_listed_mme_is_heard)
{
	START(SGW(""));
	mme_send_from("192.0.2.15", a_create("internet", EBI));
	assert_no_pbu();
	assert_null(take_gtp(GTP_CREATE_SESSION_RESPONSE));
	assert_int_equal(counter("drop_s11_stranger"), 1);
}

TEST(a_gateway_that_drains_takes_no_ue)
{
	START(SGW(""));
	mag_set_draining(rig.mag, true);
	assert_refused(a_create("internet", EBI), 73, 0);
	rig_run(MINUTE);
	assert_int_equal(mag_totals(rig.mag).stations, 0);
}

TEST(a_second_connection_shares_the_control_teid)
{
	const struct gtp_msg *first;
	const struct gtp_msg *second;

	START(SGW(""), .other_apns = IMS);
	first = ue_create(a_create("internet", EBI));
	second = ue_create(a_create("ims", IMS_EBI));
	assert_int_equal(second->sender.teid, first->sender.teid);
	assert_int_not_equal(second->bearers[0].fteids[0].teid, first->bearers[0].fteids[0].teid);
	/* Both have HOME_IPV4, which is no trouble when each has its own bearer. */
	assert_ip4(flow_for(become_ue("ims"))->ipv4, HOME_IPV4);
}

TEST(a_new_attach_replaces_the_whole_context)
{
	struct gtp_msg *late;
	struct gtp_msg *create;
	const struct mh_msg *pbu;

	START(SGW(""), .other_apns = IMS);
	ue_attach();
	ue_connect(a_create("ims", IMS_EBI));
	late = a_delete(EBI, GTP_INDICATION_OPERATION);
	create = a_create("internet", EBI);
	mme_send(create);
	assert_int_equal(expect_pbu()->lifetime_s, 0);
	assert_int_equal(expect_pbu()->lifetime_s, 0);
	pbu = expect_pbu();
	assert_int_equal(pbu->handoff, 1);
	pgw_accept(pbu);
	assert_int_not_equal(response_to(create)->sender.teid, late->teid);
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));

	assert_int_equal(mme_ask(late)->cause, 64);
	assert_int_equal(mag_totals(rig.mag).bound, 1);
}

TEST(an_offloaded_apn_answers_the_pco_itself)
{
	const struct gtp_msg *response;
	struct gtp_msg *create;

	START(SGW(""), .is_offloaded = true,
	      .apn = "dns: 9.9.9.9, offload: {interface: nso0, ipv4_pool: 100.64.0.0/24}");
	create = a_create("internet", EBI);
	create->pco = UE_PCO;
	response = mme_ask(create);
	assert_int_equal(response->cause, 18);
	assert_ip4(response->paa.ipv4, "100.64.0.2");
	assert_ip4(response->pgw.ipv4, MAG_ADDRESS);
	assert_bytes_equal(response->pco, BYTES(0x80, 0x00, 0x0d, 4, 9, 9, 9, 9));
}

TEST(the_apn_ambr_caps_the_rate_and_the_qci_picks_the_dscp)
{
	const struct dp_flow *flow;
	struct gtp_msg *create;

	START(SGW(""), .apn = "rate_limit: {up: 5Mbit, down: 100Mbit}, outer_dscp: qci");
	create = a_create("internet", EBI);
	create->has.ambr = true;
	create->ambr = (struct gtp_ambr){ .up_kbps = 20000, .down_kbps = 50000 };
	create->bearers[0].qos.qci = 5;
	flow = flow_for(ue_connect(create));
	assert_int_equal(flow->rate.up_kbps, 5000);
	assert_int_equal(flow->rate.down_kbps, 50000);
	assert_true(flow->has_own_dscp);
	assert_int_equal(flow->dscp, 26);
}

int main(void)
{
	RUN_TESTS(RIG_CASE(a_request_becomes_a_pbu_with_what_the_mme_has_said),
		  RIG_CASE(the_pba_becomes_the_response),
		  RIG_CASE(a_prefix_without_an_interface_identifier_gets_one),
		  RIG_CASE(the_name_has_as_many_digits_of_mnc_as_the_home_network),
		  RIG_CASE(a_rejection_is_relayed_with_its_cause),
		  RIG_CASE(a_single_family_has_its_own_cause),
		  RIG_CASE(a_repeat_waits_for_the_pba_and_then_gets_the_same_answer),
		  RIG_CASE(a_silent_pdn_gw_is_reported_before_the_mme_gives_up),
		  RIG_CASE(another_gateway_is_tried_while_the_mme_still_waits),
		  RIG_CASE(a_pba_without_a_gre_key_is_of_no_use),
		  RIG_CASE(the_mme_chooses_among_the_configured_gateways),
		  RIG_CASE(a_request_that_cannot_be_served_harms_no_connection),
		  RIG_CASE(only_a_listed_mme_is_heard), RIG_CASE(a_gateway_that_drains_takes_no_ue),
		  RIG_CASE(a_second_connection_shares_the_control_teid),
		  RIG_CASE(a_new_attach_replaces_the_whole_context),
		  RIG_CASE(an_offloaded_apn_answers_the_pco_itself),
		  RIG_CASE(the_apn_ambr_caps_the_rate_and_the_qci_picks_the_dscp));
}
