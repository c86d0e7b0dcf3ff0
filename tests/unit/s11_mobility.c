/* A UE's moves: between eNodeBs, MMEs and Serving GWs, and between LTE and WLAN. */
#include "tests/rig/mme.h"

#define ALSO_ON_WLAN .access = "stations: [{mac: '" STATION_MAC "', nai: " UE_NAI "}]"

static void revoke_binding(uint8_t trigger)
{
	pgw_send(&(struct mh_msg){ .type = MH_BRI,
				   .flags = BRI_FLAG_P,
				   .trigger = trigger,
				   .nai = bytes_str(UE_NAI) });
	assert_int_equal(expect_mh(MH_BRA)->status, BRA_SUCCESS);
}

TEST(a_new_enb_brings_an_end_marker_down_the_old_tunnel)
{
	const struct connection *c;

	START(SGW(""));
	c = ue_attach();
	mme_ask(a_modify(EBI, ENB_ADDRESS));
	assert_int_equal(rig.end_markers, 0);

	assert_int_equal(mme_ask(a_modify(EBI, OTHER_ENB_ADDRESS))->cause, 16);
	assert_ip(flow_for(c)->enb.address, OTHER_ENB_ADDRESS);
	assert_int_equal(rig.end_markers, 1);
	assert_ip(rig.marked.address, ENB_ADDRESS);
	assert_int_equal(rig.marked.teid, ENB_TEID + EBI);
	assert_no_pbu();
}

TEST(each_bearer_of_a_modification_has_its_own_cause)
{
	const struct gtp_msg *response;
	struct gtp_msg *modify;

	START(SGW(""));
	ue_attach();
	modify = a_modify(EBI, OTHER_ENB_ADDRESS);
	*gtp_add_bearer(modify) = a_modify(9, OTHER_ENB_ADDRESS)->bearers[0];
	response = mme_ask(modify);
	assert_int_equal(response->cause, 17);
	assert_int_equal(response->bearers[0].cause, 16);
	assert_int_equal(response->bearers[1].cause, 64);
	assert_int_equal(mme_ask(a_modify(9, ENB_ADDRESS))->cause, 64);
}

TEST(an_enb_that_cannot_be_used_changes_nothing)
{
	const char *const wrong[] = { "203.0.113.9", "2001:db8::1", "224.0.0.1", "198.51.100.254" };
	const struct connection *c;

	START(SGW("user_plane: 198.51.100.254, enbs: 198.51.100.0/24"));
	c = ue_attach();
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
		assert_int_equal(mme_ask(a_modify(EBI, wrong[i]))->cause, 69);
	assert_ip(flow_for(c)->enb.address, ENB_ADDRESS);
}

TEST(a_new_mme_takes_the_paging_over_and_the_old_cannot_delete)
{
	struct gtp_msg *modify;
	struct gtp_msg *late;

	START(SGW(""));
	ue_attach();
	ue_go_idle();
	pgw_send_downlink(the_connection(), 1);
	mme_answer(GTP_DATA_NOTIFICATION, GTP_HANDOVER_IN_PROGRESS);

	modify = a_request(GTP_MODIFY_BEARER_REQUEST);
	modify->sender = an_fteid(GTP_S11_MME, 0xb002, OTHER_MME_ADDRESS);
	mme_send_from(OTHER_MME_ADDRESS, modify);
	assert_int_equal(response_to(modify)->teid, 0xb002);
	assert_int_equal(expect_gtp(GTP_DATA_NOTIFICATION)->teid, 0xb002);
	assert_ip(rig.taken->to, OTHER_MME_ADDRESS);

	late = a_delete(EBI, GTP_INDICATION_OPERATION);
	late->sender = an_fteid(GTP_S11_MME, MME_TEID, MME_ADDRESS);
	assert_int_equal(mme_ask(late)->cause, 109);
	mme_ask(a_modify(EBI, ENB_ADDRESS));
	assert_int_equal(take_downlink(), 1);
}

static struct gtp_msg *an_x2_relocation(void)
{
	struct gtp_msg *create = a_relocation();

	create->indication = GTP_INDICATION_OPERATION;
	create->bearers[0].fteids[0] = an_fteid(GTP_S1U_ENB, ENB_TEID, ENB_ADDRESS);
	return create;
}

TEST(an_x2_relocation_takes_the_binding_over_and_needs_no_modification)
{
	const struct mh_msg *pbu;
	struct gtp_msg *create;

	START(SGW(""));
	create = an_x2_relocation();
	*gtp_add_bearer(create) = create->bearers[0];
	create->bearers[0].ebi = 7; /* a dedicated one */
	create->linked_ebi = EBI;
	mme_send(create);
	pbu = expect_pbu();
	assert_int_equal(pbu->handoff, 3);
	assert_ip4(pbu->ipv4, HOME_IPV4);
	assert_ip6(pbu->hnp, HOME_PREFIX "2");

	/* The PDN-GW switches the path before it answers. */
	assert_true(pgw_send_downlink(become_ue("internet"), 1));
	pgw_accept(pbu);
	assert_int_equal(take_downlink(), 1);
	assert_ip(rig.taken->to, ENB_ADDRESS);
	assert_int_equal(response_to(create)->cause, 17);
	assert_int_equal(rig.taken->gtp->bearers[0].ebi, EBI);
	assert_int_equal(rig.taken->gtp->bearers[1].cause, 68);
}

TEST(a_relocation_that_names_no_address_asks_for_both_families)
{
	const struct mh_msg *pbu;
	struct gtp_msg *create;

	START(SGW(""));
	create = an_x2_relocation();
	create->paa = (struct gtp_paa){ .families = PDN_IPV4V6, .prefix_len = 64 };
	mme_send(create);
	pbu = expect_pbu();
	assert_int_equal(pbu->handoff, 3);
	assert_true(pbu->has.ipv4_request && pbu->has.hnp);
}

TEST(a_relocation_keeps_an_address_that_the_mme_never_knew)
{
	const struct mh_msg *pbu;
	struct gtp_msg *create;

	START(SGW(""));
	create = an_x2_relocation();
	create->paa.ipv4 = 0;
	mme_send(create);
	pbu = expect_pbu();
	assert_true(pbu->has.ipv4_request);
	pgw_accept(pbu);
	assert_int_equal(response_to(create)->paa.ipv4, 0);
	assert_ip4(flow_for(become_ue("internet"))->ipv4, HOME_IPV4);
}

TEST(a_revocation_may_name_a_family_that_only_the_new_access_has)
{
	struct gtp_msg *create;

	START(SGW(""));
	create = a_create("internet", EBI);
	create->pdn_type = create->paa.families = PDN_IPV4;
	ue_connect(create);
	pgw_send(&(struct mh_msg){ .type = MH_BRI,
				   .flags = BRI_FLAG_P,
				   .trigger = BRI_HANDOVER_OTHER_ACCESS,
				   .nai = bytes_str(UE_NAI),
				   .has = { .hnp = true, .ipv4_request = true },
				   .hnp = an_ip6(HOME_PREFIX),
				   .hnp_len = 64,
				   .ipv4 = an_ip4(HOME_IPV4) });
	assert_int_equal(expect_gtp(GTP_DELETE_BEARER_REQUEST)->cause, 4);
}

TEST(a_relocation_fails_without_its_pdn_gw_or_its_addresses)
{
	struct gtp_msg *create;
	struct mh_msg pba;

	START(SGW(""));
	create = an_x2_relocation();
	create->pgw.ipv4 = an_ip4("203.0.113.9");
	assert_int_equal(mme_ask(create)->cause, 69);
	assert_no_pbu();

	create = an_x2_relocation();
	mme_send(create);
	pba = pba_for(expect_pbu(), PBA_ACCEPTED);
	pba.ipv4 = an_ip4("10.0.0.8");
	pgw_send(&pba);
	assert_int_equal(response_to(create)->cause, 112);
	assert_int_equal(expect_pbu()->lifetime_s, 0);
}

TEST(an_idle_ue_that_is_relocated_is_paged_only_for_data)
{
	struct gtp_msg *create;

	START(SGW(""));
	create = a_relocation();
	create->indication = GTP_INDICATION_OPERATION;
	ue_create(create);
	rig_run(MINUTE);
	assert_null(take_gtp(GTP_DATA_NOTIFICATION));
	pgw_send_downlink(become_ue("internet"), 1);
	expect_gtp(GTP_DATA_NOTIFICATION);
}

TEST(an_s1_relocation_tells_the_pdn_gw_only_when_the_ue_has_arrived)
{
	const struct gtp_msg *response;
	const struct mh_msg *pbu;

	START(SGW(""));
	response = mme_ask(a_relocation());
	assert_int_equal(response->cause, 16);
	assert_true(mag_owns_teid(rig.mag, response->bearers[0].fteids[0].teid));
	assert_int_equal(mme_ask(a_request(GTP_DELETE_FORWARDING_REQUEST))->cause, 16);
	assert_no_pbu();

	assert_int_equal(mme_ask(a_modify(EBI, ENB_ADDRESS))->cause, 16);
	pbu = expect_pbu();
	assert_int_equal(pbu->handoff, 3);
	pgw_accept(pbu);
	assert_ip(flow_for(become_ue("internet"))->enb.address, ENB_ADDRESS);
	assert_null(take_gtp(GTP_CREATE_SESSION_RESPONSE));
}

TEST(an_s1_relocation_that_is_not_completed_leaves_nothing)
{
	START(SGW(""));
	mme_ask(a_relocation());
	assert_int_equal(mme_ask(a_delete(0, GTP_INDICATION_SCOPE))->cause, 16);
	assert_int_equal(mag_totals(rig.mag).connections, 0);

	mme_ask(a_relocation());
	rig_run(2 * MINUTE);
	assert_int_equal(mag_totals(rig.mag).stations, 0);
	assert_no_pbu();
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));
}

TEST(the_old_serving_gw_leaves_the_binding_alone)
{
	START(SGW(""));
	ue_attach();
	assert_int_equal(mme_ask(a_delete(0, GTP_INDICATION_SCOPE))->cause, 16);
	assert_event(EVENT_ENDED, relocated);
	assert_no_pbu();
}

TEST(a_revocation_for_another_serving_gw_is_kept_from_the_mme)
{
	START(SGW(""));
	ue_attach();
	revoke_binding(BRI_HANDOVER_SAME_ACCESS);
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));
	assert_int_equal(rig.end_markers, 1);
}

TEST(a_revocation_for_wlan_becomes_a_deletion_with_cause_4)
{
	START(SGW(""));
	ue_attach();
	revoke_binding(BRI_HANDOVER_OTHER_ACCESS);
	assert_int_equal(expect_gtp(GTP_DELETE_BEARER_REQUEST)->cause, 4);
	assert_no_pbu();
}

TEST(a_handover_from_wlan_holds_the_downlink_until_there_is_an_enb)
{
	const struct mh_msg *pbu;
	struct gtp_msg *create;

	START(SGW(""));
	create = a_create("internet", EBI);
	create->indication = GTP_INDICATION_HANDOVER;
	mme_send(create);
	pbu = expect_pbu();
	assert_int_equal(pbu->handoff, 2);
	pgw_send_downlink(become_ue("internet"), 1);
	pgw_accept(pbu);
	pgw_send_downlink(the_connection(), 2);
	mme_ask(a_modify(EBI, ENB_ADDRESS));
	assert_int_equal(take_downlink(), 1);
	assert_int_equal(take_downlink(), 2);
	assert_null(take_gtp(GTP_DATA_NOTIFICATION));
}

TEST(one_gateway_hands_over_between_its_own_accesses)
{
	const struct mh_msg *pbu;
	struct gtp_msg *create;

	START(SGW(""), ALSO_ON_WLAN);
	ue_attach();
	rig.mac = a_mac(STATION_MAC);
	rig.bearer_key = 0;
	station_discover();
	pbu = expect_pbu();
	assert_int_equal(pbu->handoff, 2);
	assert_int_equal(pbu->access_type, 4);
	pgw_send_downlink(the_connection(), 1);
	assert_int_equal(mag_totals(rig.mag).bound, 1);
	pgw_accept(pbu);
	assert_int_equal(take_downlink(), 1);
	assert_int_equal(mme_answer(GTP_DELETE_BEARER_REQUEST, GTP_ACCEPTED)->cause, 4);
	assert_no_pbu();

	create = a_create("internet", EBI);
	create->indication = GTP_INDICATION_HANDOVER;
	assert_int_equal(ue_create(create)->cause, 16);
	assert_null(the_connection());
	assert_no_pbu();
	assert_int_equal(mag_totals(rig.mag).bound, 1);
}

TEST(the_old_access_does_not_deregister_the_binding_that_the_new_is_taking_over)
{
	START(SGW(""), ALSO_ON_WLAN);
	ue_attach();
	rig.mac = a_mac(STATION_MAC);
	rig.bearer_key = 0;
	station_discover();
	expect_pbu();
	mme_ask(a_delete(EBI, GTP_INDICATION_OPERATION));
	assert_no_pbu();
}

TEST(a_tunnel_that_the_enb_gives_to_another_ue_is_taken_from_the_first)
{
	const struct connection *first;
	struct gtp_msg *create;
	struct gtp_msg *modify;

	START(SGW(""));
	first = ue_attach();
	modify = a_modify(EBI, ENB_ADDRESS);
	create = a_create("internet", EBI);
	strcpy(create->imsi, "001010000000002");
	modify->teid = ue_create(create)->sender.teid;
	assert_int_equal(mme_ask(modify)->cause, 16);
	assert_int_equal(flow_for(first)->enb.address.family, AF_UNSPEC);
	assert_int_equal(rig.end_markers, 0);
}

TEST(a_relocation_between_two_accesses_keeps_the_binding)
{
	struct gtp_msg *create;

	START(SGW(""), .third_access = "{name: b, s11: {listen: 192.0.2.9, mmes: " MME_RANGE "}}");
	ue_attach();
	rig.local_address = an_ip("192.0.2.9");
	assert_int_equal(mme_ask(a_create("nowhere", EBI))->cause, 78);
	assert_int_equal(mag_totals(rig.mag).bound, 1);

	create = an_x2_relocation();
	assert_ip4(ue_create(create)->bearers[0].fteids[0].ipv4, "192.0.2.9");
	assert_no_pbu();
	assert_int_equal(flow_for(become_ue("internet"))->link.port, RIG_S1U_PORT + 1);
}

TEST(the_old_access_reclaims_the_binding_if_the_handover_is_given_up)
{
	const struct connection *on_lte;
	const struct mh_msg *pbu;

	START(SGW(""), ALSO_ON_WLAN);
	on_lte = ue_attach();
	rig.mac = a_mac(STATION_MAC);
	rig.bearer_key = 0;
	station_discover();
	expect_pbu();
	mag_depart(rig.mag, the_station(), 0);
	rig_run(0);
	pbu = expect_pbu();
	assert_true(pbu->lifetime_s > 0);
	assert_int_equal(pbu->gre_key, on_lte->key);
	pgw_accept(pbu);
	assert_no_pbu();
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));
}

TEST(the_access_that_asked_last_wins_even_if_the_answers_change_places)
{
	const struct mh_msg *of_wlan;

	START(SGW(""), ALSO_ON_WLAN);
	station_discover();
	of_wlan = expect_pbu();
	rig_run(50);
	ue_create(a_create("internet", EBI));
	pgw_accept(of_wlan);
	assert_null(the_connection());
	assert_non_null(flow_for(become_ue("internet")));
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));
}

int main(void)
{
	RUN_TESTS(
		RIG_CASE(a_new_enb_brings_an_end_marker_down_the_old_tunnel),
		RIG_CASE(each_bearer_of_a_modification_has_its_own_cause),
		RIG_CASE(an_enb_that_cannot_be_used_changes_nothing),
		RIG_CASE(a_new_mme_takes_the_paging_over_and_the_old_cannot_delete),
		RIG_CASE(an_x2_relocation_takes_the_binding_over_and_needs_no_modification),
		RIG_CASE(a_relocation_that_names_no_address_asks_for_both_families),
		RIG_CASE(a_relocation_keeps_an_address_that_the_mme_never_knew),
		RIG_CASE(a_revocation_may_name_a_family_that_only_the_new_access_has),
		RIG_CASE(a_relocation_fails_without_its_pdn_gw_or_its_addresses),
		RIG_CASE(an_idle_ue_that_is_relocated_is_paged_only_for_data),
		RIG_CASE(an_s1_relocation_tells_the_pdn_gw_only_when_the_ue_has_arrived),
		RIG_CASE(an_s1_relocation_that_is_not_completed_leaves_nothing),
		RIG_CASE(the_old_serving_gw_leaves_the_binding_alone),
		RIG_CASE(a_revocation_for_another_serving_gw_is_kept_from_the_mme),
		RIG_CASE(a_revocation_for_wlan_becomes_a_deletion_with_cause_4),
		RIG_CASE(a_handover_from_wlan_holds_the_downlink_until_there_is_an_enb),
		RIG_CASE(one_gateway_hands_over_between_its_own_accesses),
		RIG_CASE(
			the_old_access_does_not_deregister_the_binding_that_the_new_is_taking_over),
		RIG_CASE(a_tunnel_that_the_enb_gives_to_another_ue_is_taken_from_the_first),
		RIG_CASE(a_relocation_between_two_accesses_keeps_the_binding),
		RIG_CASE(the_old_access_reclaims_the_binding_if_the_handover_is_given_up),
		RIG_CASE(the_access_that_asked_last_wins_even_if_the_answers_change_places));
}
