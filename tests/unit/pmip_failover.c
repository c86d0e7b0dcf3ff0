/* Heartbeats (RFC 5847), and what follows when a PDN-GW, or our way to it, dies or changes. */
#include "tests/rig/station.h"

#define NEW_MAG_ADDRESS "192.0.2.100"

static struct mh_msg response_to(const struct mh_msg *request, uint32_t restart_counter)
{
	return (struct mh_msg){
		.type = MH_HEARTBEAT,
		.flags = HEARTBEAT_FLAG_R,
		.sequence = request->sequence,
		.has.restart_counter = true,
		.restart_counter = restart_counter,
	};
}

/* Answers the requests that have been sent, except those to `dead`, which may be NULL. */
static void answer_heartbeats(const char *dead, uint32_t restart_counter)
{
	for (const struct mh_msg *request = take_mh(MH_HEARTBEAT); request;
	     request = take_mh(MH_HEARTBEAT)) {
		struct mh_msg response = response_to(request, restart_counter);

		if (!dead || strcmp(ipaddr_text(&rig.pgw).s, dead) != 0)
			pgw_send(&response);
	}
}

static void let_minutes_pass(unsigned minutes, const char *dead)
{
	for (unsigned i = 0; i < minutes; i++) {
		rig_run(MINUTE);
		answer_heartbeats(dead, 1);
	}
}

static void start_and_attach(bool has_standby)
{
	START(.heartbeat_interval = "1m", .has_standby = has_standby);
	answer_heartbeats(NULL, 1);
	station_attach();
}

static void move_to_address(const char *address)
{
	rig.local_address = an_ip(address);
	mag_path_changed(rig.mag, the_gateway()->peer);
	rig_run(0);
}

TEST(a_request_is_answered_with_our_restart_counter)
{
	const struct mh_msg *response;

	START(DEFAULTS);
	mag_set_restart_counter(rig.mag, 9, false);
	pgw_send(&(struct mh_msg){ .type = MH_HEARTBEAT, .sequence = 70000 });
	response = expect_mh(MH_HEARTBEAT);
	assert_int_equal(response->flags, HEARTBEAT_FLAG_R);
	assert_int_equal(response->sequence, 70000);
	assert_int_equal(response->restart_counter, 9);
}

/* RFC 5847 3.2 */
TEST(a_restart_that_lost_the_sessions_is_announced)
{
	const struct mh_msg *announcement;

	START(.heartbeat_interval = "1m");
	rig_forget_sent();
	mag_set_restart_counter(rig.mag, 9, true);
	announcement = expect_mh(MH_HEARTBEAT);
	assert_int_equal(announcement->flags, HEARTBEAT_FLAG_R | HEARTBEAT_FLAG_U);
	assert_int_equal(announcement->restart_counter, 9);
}

TEST(an_announced_restart_is_checked_before_the_stations_register_again)
{
	struct mh_msg announcement = response_to(&(struct mh_msg){ 0 }, 2);
	const struct mh_msg *pbu;

	start_and_attach(false);
	announcement.flags |= HEARTBEAT_FLAG_U;
	pgw_send(&announcement);
	assert_no_pbu();
	answer_heartbeats(NULL, 2);
	assert_event(EVENT_GATEWAY, gateway_restarted);
	assert_int_equal(gateway_status(the_gateway()).restarts, 1);
	pbu = expect_pbu();
	assert_int_equal(pbu->handoff, HI_UNKNOWN);
	assert_ip4(pbu->ipv4, HOME_IPV4);
	assert_ip6(pbu->hnp, HOME_PREFIX);
}

TEST(a_response_to_no_request_changes_nothing)
{
	struct mh_msg response = response_to(&(struct mh_msg){ .sequence = 1 }, 2);

	start_and_attach(false);
	pgw_send(&response);
	pgw_send(&(struct mh_msg){ .type = MH_BINDING_ERROR, .status = 2 });
	assert_int_equal(counter("drop_mh_unmatched"), 2);
	assert_int_equal(gateway_status(the_gateway()).restart_counter, 1);
	assert_false(gateway_status(the_gateway()).refuses_heartbeats);
}

/* RFC 5847 3 */
TEST(a_peer_that_does_not_know_heartbeats_gets_no_more)
{
	START(.heartbeat_interval = "1m");
	expect_mh(MH_HEARTBEAT);
	pgw_send(&(struct mh_msg){ .type = MH_BINDING_ERROR, .status = 2 });
	rig_run(HOUR);
	assert_null(take_mh(MH_HEARTBEAT));
	assert_true(gateway_status(the_gateway()).refuses_heartbeats);
	assert_false(the_gateway()->down);
}

TEST(the_fourth_missed_heartbeat_moves_the_stations_to_the_standby)
{
	const struct mh_msg *pbu;
	struct mh_msg pba;

	start_and_attach(true);
	let_minutes_pass(4, PGW_ADDRESS);
	assert_int_equal(gateway_status(the_gateway()).missed_heartbeats, 3);
	assert_no_pbu();
	rig_run(MINUTE - SECOND);
	assert_event(EVENT_GATEWAY, gateway_down);

	pbu = expect_pbu();
	assert_ip(rig.pgw, STANDBY_ADDRESS);
	assert_int_equal(pbu->handoff, HI_NEW_INTERFACE);
	assert_ip4(pbu->ipv4, "0.0.0.0");
	assert_ip6(pbu->hnp, "::");
	pba = pba_for(pbu, PBA_ACCEPTED);
	pba.ipv4 = an_ip4("10.0.0.8");
	pgw_send(&pba);
	assert_ip(rig.peers[the_flow()->peer], STANDBY_ADDRESS);
	assert_ip4(expect_dhcp4(DHCP4_FORCERENEW)->ciaddr, HOME_IPV4);
}

TEST(without_a_standby_the_stations_wait_for_the_pdn_gateways_return)
{
	start_and_attach(false);
	let_minutes_pass(5, PGW_ADDRESS);
	assert_true(the_gateway()->down);
	assert_non_null(the_flow());

	/* A route that has come back is worth a heartbeat at once. */
	mag_path_changed(rig.mag, the_gateway()->peer);
	answer_heartbeats(NULL, 1);
	assert_event(EVENT_GATEWAY, gateway_up);
	assert_false(the_gateway()->down);
	assert_no_pbu();
}

TEST(an_attach_moves_on_to_the_standby_after_three_tries)
{
	const struct mh_msg *pbu;

	START(.has_standby = true);
	station_discover();
	for (int tries = 0; tries < 3; tries++) {
		await_pbu();
		assert_ip(rig.pgw, PGW_ADDRESS);
	}
	pbu = await_pbu();
	assert_ip(rig.pgw, STANDBY_ADDRESS);
	pgw_accept(pbu);
	assert_ip4(expect_dhcp4(DHCP4_OFFER)->yiaddr, HOME_IPV4);
}

TEST(a_new_local_address_takes_each_binding_over)
{
	const struct mh_msg *pbu;

	START(DEFAULTS);
	station_attach();
	move_to_address(NEW_MAG_ADDRESS);
	pbu = expect_pbu();
	assert_int_equal(pbu->handoff, HI_SAME_INTERFACE);
	assert_ip4(pbu->ipv4, HOME_IPV4);
	assert_ip6(pbu->hnp, HOME_PREFIX);
	pgw_accept(pbu);
	assert_int_equal(await_pbu()->handoff, HI_UNCHANGED);
	assert_int_equal(counter("detaches"), 0);
}

TEST(a_revocation_at_the_former_address_is_not_about_the_present_binding)
{
	struct signal_path former = { .local = an_ip(MAG_ADDRESS), .remote = an_ip(PGW_ADDRESS) };
	struct mh_msg bri = { .type = MH_BRI,
			      .flags = BRI_FLAG_P,
			      .trigger = BRI_HANDOVER_SAME_ACCESS,
			      .nai = bytes_str(STATION_NAI) };
	uint8_t wire[MH_MAX];
	struct wr w = WR_OF(wire);

	START(DEFAULTS);
	station_attach();
	move_to_address(NEW_MAG_ADDRESS);
	pgw_accept(expect_pbu());
	mh_build(&w, &bri);
	mag_receive_mh(rig.mag, &former, wr_written(&w));
	assert_state(STATE_BOUND, accepted);
	assert_int_equal(counter("drop_mh_unmatched"), 1);
}

TEST(a_binding_outlasts_the_refusal_of_our_new_address)
{
	START(DEFAULTS);
	station_attach();
	move_to_address(NEW_MAG_ADDRESS);
	pgw_answer(expect_pbu(), PBA_MAG_NOT_AUTHORISED);
	assert_state(STATE_BOUND, accepted);
	assert_int_equal(gateway_status(the_gateway()).source_refusal.code, 154);

	move_to_address(MAG_ADDRESS);
	pgw_accept(expect_pbu());
	assert_int_equal(gateway_status(the_gateway()).source_refusal.cause, WHY_none);
	assert_int_equal(the_flow()->expires_ms, rig.now.ms + HOUR);
}

TEST(a_path_that_works_again_cuts_a_long_wait_short)
{
	START(DEFAULTS);
	station_discover();
	rig_run(16 * SECOND);
	rig_forget_sent();
	move_to_address(MAG_ADDRESS);
	assert_int_equal(expect_pbu()->handoff, HI_NEW_INTERFACE);
}

TEST(gateways_of_equal_priority_share_the_subscribers_by_weight)
{
	START(.has_standby = true, .gateway = "priority: 2, weight: 3");
	for (uint8_t number = 0; number < 200; number++) {
		rig.mac.octet[5] = number;
		station_attach();
		mag_detach(rig.mag, the_station(), NULL);
		pgw_accept(expect_pbu());
	}
	/* Three quarters of 200, give or take three standard deviations, with two PBAs each. */
	assert_in_range(gateway_status(the_gateway()).statuses[PBA_ACCEPTED] / 2, 132, 168);
}

TEST(a_release_that_meets_a_new_local_address_becomes_a_handover_without_that_address)
{
	const struct mh_msg *pbu;

	START(.gateway = "recovery_rate: 1");
	station_attach();
	rig.mac.octet[5] = 2;
	station_attach();
	move_to_address(NEW_MAG_ADDRESS);
	assert_text(expect_pbu()->nai, STATION_NAI);

	station_send_dhcp4(a_dhcp4(DHCP4_RELEASE, HOME_IPV4));
	pbu = expect_pbu();
	assert_int_equal(pbu->handoff, HI_SAME_INTERFACE);
	assert_int_equal(pbu->lifetime_s, 3600);
	assert_ip4(pbu->ipv4, "0.0.0.0");
	assert_ip6(pbu->hnp, HOME_PREFIX);
}

int main(void)
{
	RUN_TESTS(
		RIG_CASE(a_request_is_answered_with_our_restart_counter),
		RIG_CASE(a_restart_that_lost_the_sessions_is_announced),
		RIG_CASE(an_announced_restart_is_checked_before_the_stations_register_again),
		RIG_CASE(a_response_to_no_request_changes_nothing),
		RIG_CASE(a_peer_that_does_not_know_heartbeats_gets_no_more),
		RIG_CASE(the_fourth_missed_heartbeat_moves_the_stations_to_the_standby),
		RIG_CASE(without_a_standby_the_stations_wait_for_the_pdn_gateways_return),
		RIG_CASE(an_attach_moves_on_to_the_standby_after_three_tries),
		RIG_CASE(a_new_local_address_takes_each_binding_over),
		RIG_CASE(a_revocation_at_the_former_address_is_not_about_the_present_binding),
		RIG_CASE(a_binding_outlasts_the_refusal_of_our_new_address),
		RIG_CASE(a_path_that_works_again_cuts_a_long_wait_short),
		RIG_CASE(gateways_of_equal_priority_share_the_subscribers_by_weight),
		RIG_CASE(
			a_release_that_meets_a_new_local_address_becomes_a_handover_without_that_address));
}
