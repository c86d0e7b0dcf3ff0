/* Idle UEs: holding their downlink, and paging them (TS 23.401 5.3.4.3). */
#include "tests/rig/mme.h"

#define DDN GTP_DATA_NOTIFICATION

static const struct connection *an_idle_ue(void)
{
	const struct connection *c = ue_attach();

	ue_go_idle();
	assert_int_equal(flow_for(c)->enb.address.family, AF_UNSPEC);
	return c;
}

TEST(one_notification_pages_the_ue_and_its_packets_follow_in_order)
{
	const struct connection *c;
	const struct gtp_msg *ddn;

	START(SGW(""));
	c = an_idle_ue();
	assert_int_equal(rig.end_markers, 0);
	for (uint8_t i = 1; i <= 3; i++)
		assert_true(pgw_send_downlink(c, i));
	ddn = mme_answer(DDN, GTP_ACCEPTED);
	assert_int_equal(ddn->teid, MME_TEID);
	assert_int_equal(ddn->linked_ebi, EBI);
	assert_int_equal(ddn->priority, 8);
	assert_int_equal(ddn->cause, 0);
	pgw_send_downlink(c, 4);
	rig_run(10 * SECOND);
	assert_null(take_gtp(DDN));
	assert_int_equal(take_downlink(), -1);

	mme_ask(a_modify(EBI, OTHER_ENB_ADDRESS));
	for (int i = 1; i <= 4; i++) {
		assert_int_equal(take_downlink(), i);
		assert_ip(rig.taken->to, OTHER_ENB_ADDRESS);
	}
	assert_int_equal(mag_totals(rig.mag).downlink_bytes, 0);
	rig_run(MINUTE);
	assert_int_equal(counter("paging_failures"), 0);

	ue_go_idle();
	pgw_send_downlink(c, 5);
	expect_gtp(DDN);
}

TEST(the_service_request_may_overtake_the_acknowledgement)
{
	const struct gtp_msg *ddn;

	START(SGW(""));
	pgw_send_downlink(an_idle_ue(), 1);
	ddn = expect_gtp(DDN);
	mme_ask(a_modify(EBI, ENB_ADDRESS));
	mme_send(a_response(ddn, GTP_UNABLE_TO_PAGE));
	rig_run(MINUTE);
	assert_int_equal(take_downlink(), 1);
	assert_null(take_gtp(DDN));
	assert_int_equal(counter("drop_s11_unmatched"), 0);
	assert_int_equal(counter("paging_failures"), 0);
}

TEST(a_full_queue_keeps_its_oldest_packets)
{
	const struct connection *c;

	START(SGW(""), .top = "limits: {downlink_packets: 2}");
	c = an_idle_ue();
	for (uint8_t i = 1; i <= 5; i++)
		pgw_send_downlink(c, i);
	assert_int_equal(counter("drop_downlink_packets"), 3);
	mme_ask(a_modify(EBI, ENB_ADDRESS));
	assert_int_equal(take_downlink(), 1);
	assert_int_equal(take_downlink(), 2);
	assert_int_equal(take_downlink(), -1);
}

TEST(all_queues_together_have_a_limit)
{
	const struct connection *c;

	START(SGW(""), .top = "limits: {downlink_packets: 2000, downlink_mib: 1}");
	c = an_idle_ue();
	for (int i = 0; i < 1100; i++)
		pgw_send_downlink(c, 0);
	assert_in_range(mag_totals(rig.mag).downlink_bytes, (1 << 20) - 1100, 1 << 20);
	assert_int_equal(counter("downlink_held") - 1 + counter("drop_downlink_memory"), 1100);
}

static void assert_dropped_and_paged_again_after_a_pause(const struct connection *c)
{
	assert_int_equal(counter("drop_downlink_undelivered"), 1);
	assert_event(EVENT_CHANGED, not_paged);
	rig_forget_sent();
	pgw_send_downlink(c, 2);
	assert_null(take_gtp(DDN));
	rig_run(2 * SECOND);
	expect_gtp(DDN);
	mme_ask(a_modify(EBI, ENB_ADDRESS));
	assert_int_equal(take_downlink(), 2);
}

TEST(the_packets_go_if_the_mme_cannot_page)
{
	const struct connection *c;

	START(SGW(""));
	c = an_idle_ue();
	pgw_send_downlink(c, 1);
	mme_answer(DDN, GTP_UNABLE_TO_PAGE);
	assert_dropped_and_paged_again_after_a_pause(c);
}

TEST(the_packets_go_if_the_ue_does_not_respond)
{
	const struct connection *c;
	struct gtp_msg *failure;

	START(SGW(""));
	c = an_idle_ue();
	pgw_send_downlink(c, 1);
	mme_answer(DDN, GTP_ACCEPTED);
	failure = a_request(GTP_DATA_NOTIFICATION_FAILURE);
	failure->cause = GTP_UE_NOT_RESPONDING;
	mme_send(failure);
	assert_dropped_and_paged_again_after_a_pause(c);
}

TEST(an_unanswered_notification_is_repeated_three_times)
{
	const struct connection *c;
	struct bytes first;

	START(SGW(""));
	c = an_idle_ue();
	pgw_send_downlink(c, 1);
	expect_gtp(DDN);
	first = rig.taken->wire;
	for (int i = 0; i < 3; i++) {
		rig_run(T3_MS);
		expect_gtp(DDN);
		assert_bytes_equal(rig.taken->wire, first);
	}
	rig_run(T3_MS);
	assert_dropped_and_paged_again_after_a_pause(c);
}

TEST(the_mme_may_ask_for_a_delay_and_for_longer_holding)
{
	const struct connection *c;
	struct gtp_msg *ack;

	START(SGW(""));
	c = an_idle_ue();
	pgw_send_downlink(c, 1);
	ack = a_response(expect_gtp(DDN), GTP_ACCEPTED);
	ack->has.delay = ack->has.buffering = true;
	ack->delay_ms = 500;
	ack->buffering_s = 120;
	mme_send(ack);
	rig_run(2 * MINUTE - 1);
	assert_int_equal(counter("drop_downlink_undelivered"), 0);
	rig_run(MINUTE);
	assert_int_equal(counter("drop_downlink_undelivered"), 1);

	pgw_send_downlink(c, 2);
	rig_run(499);
	assert_null(take_gtp(DDN));
	rig_run(1);
	expect_gtp(DDN);
}

TEST(only_a_bearer_of_higher_priority_pages_again)
{
	const struct connection *internet;
	const struct connection *ims;
	struct gtp_msg *create;

	START(SGW(""), .other_apns = "{name: ims, gateways: [pgw]}");
	internet = ue_attach();
	create = a_create("ims", IMS_EBI);
	create->bearers[0].qos.priority = 2;
	ims = ue_connect(create);
	ue_go_idle();

	pgw_send_downlink(internet, 1);
	assert_int_equal(mme_answer(DDN, GTP_ACCEPTED)->linked_ebi, EBI);
	pgw_send_downlink(ims, 2);
	assert_int_equal(mme_answer(DDN, GTP_ACCEPTED)->linked_ebi, IMS_EBI);
	pgw_send_downlink(ims, 3);
	pgw_send_downlink(internet, 4);
	assert_null(take_gtp(DDN));

	mme_ask(a_modify(IMS_EBI, ENB_ADDRESS));
	assert_int_equal(take_downlink(), 2);
	assert_int_equal(take_downlink(), 3);
	assert_int_equal(take_downlink(), -1);
	mme_ask(a_modify(EBI, ENB_ADDRESS));
	assert_int_equal(take_downlink(), 1);
	assert_null(take_gtp(DDN));
}

TEST(an_mme_that_has_forgotten_the_ue_ends_it)
{
	START(SGW(""));
	pgw_send_downlink(an_idle_ue(), 1);
	mme_answer(DDN, GTP_CONTEXT_NOT_FOUND);
	assert_event(EVENT_ENDED, mme_lost_ue);
	assert_int_equal(expect_pbu()->lifetime_s, 0);
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));
}

TEST(an_mme_that_takes_the_ue_for_active_hears_that_the_enb_is_lost)
{
	START(SGW(""));
	pgw_send_downlink(an_idle_ue(), 1);
	mme_answer(DDN, GTP_UE_ALREADY_ATTACHED);
	rig_run(2 * SECOND);
	assert_int_equal(mme_answer(DDN, GTP_ACCEPTED)->cause, 6);
	mme_ask(a_modify(EBI, ENB_ADDRESS));
	assert_int_equal(take_downlink(), 1);
}

TEST(an_error_indication_makes_the_ue_idle_and_tells_the_mme)
{
	const struct connection *c;
	struct dp_enb enb;

	START(SGW(""));
	c = ue_attach();
	enb = flow_for(c)->enb;
	mag_bearer_lost(rig.mag, &(struct dp_enb){ an_ip(OTHER_ENB_ADDRESS), enb.teid });
	assert_null(take_gtp(DDN));

	mag_bearer_lost(rig.mag, &enb);
	mag_bearer_lost(rig.mag, &enb);
	assert_int_equal(flow_for(c)->enb.address.family, AF_UNSPEC);
	assert_int_equal(expect_gtp(DDN)->cause, 6);
	assert_null(take_gtp(DDN));
	rig_run(T3_MS);
	assert_int_equal(mme_answer(DDN, GTP_ACCEPTED)->cause, 6);

	/* The MME releases the UE's radio connection first, and then pages it by itself. */
	ue_go_idle();
	mme_ask(a_modify(EBI, ENB_ADDRESS));
	rig_run(MINUTE);
	assert_int_equal(counter("paging_failures"), 0);
}

TEST(an_idle_binding_is_refreshed_and_the_ue_is_left_asleep)
{
	const struct mh_msg *refresh;

	START(SGW(""), .gateway = "lifetime: 10m");
	an_idle_ue();
	for (int i = 0; i < 5; i++) {
		refresh = await_pbu();
		assert_int_equal(refresh->handoff, 5);
		pgw_accept(refresh);
	}
	assert_int_equal(mag_totals(rig.mag).bound, 1);
	assert_null(take_gtp(DDN));
}

TEST(only_the_connections_own_gateway_can_page_its_ue)
{
	const struct connection *c;

	START(SGW(""), .has_standby = true);
	c = an_idle_ue();
	rig.pgw = an_ip(STANDBY_ADDRESS);
	assert_false(pgw_send_downlink(c, 1));
	assert_null(take_gtp(DDN));
}

int main(void)
{
	RUN_TESTS(RIG_CASE(one_notification_pages_the_ue_and_its_packets_follow_in_order),
		  RIG_CASE(the_service_request_may_overtake_the_acknowledgement),
		  RIG_CASE(a_full_queue_keeps_its_oldest_packets),
		  RIG_CASE(all_queues_together_have_a_limit),
		  RIG_CASE(the_packets_go_if_the_mme_cannot_page),
		  RIG_CASE(the_packets_go_if_the_ue_does_not_respond),
		  RIG_CASE(an_unanswered_notification_is_repeated_three_times),
		  RIG_CASE(the_mme_may_ask_for_a_delay_and_for_longer_holding),
		  RIG_CASE(only_a_bearer_of_higher_priority_pages_again),
		  RIG_CASE(an_mme_that_has_forgotten_the_ue_ends_it),
		  RIG_CASE(an_mme_that_takes_the_ue_for_active_hears_that_the_enb_is_lost),
		  RIG_CASE(an_error_indication_makes_the_ue_idle_and_tells_the_mme),
		  RIG_CASE(an_idle_binding_is_refreshed_and_the_ue_is_left_asleep),
		  RIG_CASE(only_the_connections_own_gateway_can_page_its_ue));
}
