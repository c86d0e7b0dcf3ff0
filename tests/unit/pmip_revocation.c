/* Binding revocation (RFC 5846), by the PDN-GW and by the gateway. */
#include "tests/rig/station.h"

#define SEQUENCE 41
#define GUEST_MAC "02:00:00:00:00:02"
#define WITH_GUEST "stations: [{mac: '" GUEST_MAC "', nai: guest@other.example}]"

static struct mh_msg bri_for_station(uint8_t trigger)
{
	return (struct mh_msg){
		.type = MH_BRI,
		.flags = BRI_FLAG_P,
		.sequence = SEQUENCE,
		.trigger = trigger,
		.nai = bytes_str(STATION_NAI),
	};
}

static struct mh_msg global_bri(uint8_t trigger)
{
	return (struct mh_msg){
		.type = MH_BRI,
		.flags = BRI_FLAG_P | BRI_FLAG_G,
		.sequence = SEQUENCE,
		.trigger = trigger,
	};
}

/* The acknowledgement repeats the indication's sequence number and flags. */
static uint8_t status_for(const struct mh_msg *bri)
{
	const struct mh_msg *ack;

	pgw_send(bri);
	ack = expect_mh(MH_BRA);
	assert_int_equal(ack->sequence, SEQUENCE);
	assert_int_equal(ack->flags, bri->flags);
	return ack->status;
}

static void acknowledge(const struct mh_msg *bri, uint8_t status)
{
	pgw_send(&(struct mh_msg){
		.type = MH_BRA, .flags = bri->flags, .sequence = bri->sequence, .status = status });
}

static void attach_station_and_guest(void)
{
	rig.mac = a_mac(GUEST_MAC);
	station_attach();
	rig.mac = a_mac(STATION_MAC);
	station_attach();
}

static uint32_t bound(void)
{
	return mag_totals(rig.mag).bound;
}

TEST(a_revoked_binding_ends_without_a_deregistration)
{
	struct mh_msg bri = bri_for_station(BRI_ADMINISTRATIVE);

	START(DEFAULTS);
	station_attach();
	assert_int_equal(status_for(&bri), BRA_SUCCESS);
	assert_event(EVENT_ENDED, revoked);
	assert_contains(reason_text(&rig.reasons[EVENT_ENDED]).s, bri_trigger_text(1));
	assert_null(the_flow());
	assert_int_equal(expect_advert()->router_lifetime_s, 0);
	assert_no_pbu();
	assert_int_equal(counter("revocations"), 1);
	assert_int_equal(status_for(&bri), BRA_NO_BINDING);
}

TEST(a_station_that_was_handed_over_is_told_nothing)
{
	struct mh_msg bri = bri_for_station(BRI_HANDOVER_OTHER_ACCESS);

	START(DEFAULTS);
	station_attach();
	assert_int_equal(status_for(&bri), BRA_SUCCESS);
	assert_event(EVENT_ENDED, handed_over);
	assert_null(take_icmp6(ND_RA));
}

TEST(a_handover_does_not_revoke_a_station_that_has_come_back)
{
	struct mh_msg bri = bri_for_station(BRI_HANDOVER_SAME_ACCESS);

	START(DEFAULTS);
	station_discover();
	assert_int_equal(status_for(&bri), BRA_STILL_ATTACHED);
	assert_state(STATE_REGISTERING, dhcp);
}

TEST(the_v_flag_revokes_only_the_ipv4_address)
{
	struct mh_msg bri = bri_for_station(BRI_ADMINISTRATIVE);

	START(DEFAULTS);
	station_attach();
	bri.flags |= BRI_FLAG_V;
	assert_int_equal(status_for(&bri), BRA_IPV4_OPTION_REQUIRED);
	bri.has.ipv4_request = true;
	bri.ipv4 = an_ip4("10.0.0.8");
	assert_int_equal(status_for(&bri), BRA_NO_BINDING);
	bri.ipv4 = an_ip4(HOME_IPV4);
	assert_int_equal(status_for(&bri), BRA_SUCCESS);
	assert_ip4(the_flow()->ipv4, "0.0.0.0");
	assert_ip6(the_flow()->ipv6, HOME_PREFIX);
	assert_no_pbu();
	assert_false(await_pbu()->has.ipv4_request);
}

TEST(a_refresh_on_its_way_does_not_bring_a_revoked_address_back)
{
	struct mh_msg bri = bri_for_station(BRI_USER_ENDED);
	const struct mh_msg *refresh;

	START(DEFAULTS);
	station_attach();
	refresh = await_pbu();
	bri.flags |= BRI_FLAG_V;
	bri.has.ipv4_request = true;
	bri.ipv4 = an_ip4(HOME_IPV4);
	assert_int_equal(status_for(&bri), BRA_SUCCESS);
	pgw_accept(refresh);
	assert_ip4(the_flow()->ipv4, "0.0.0.0");
	assert_false(expect_pbu()->has.ipv4_request);
}

TEST(each_option_of_an_indication_must_fit_the_binding)
{
	struct mh_msg right = bri_for_station(BRI_ACCESS_ENDED);
	struct mh_msg wrong;

	START(.gateway = "send: {pdn_connection_id: true}");
	station_attach();
	right.apn = bytes_str("\x08internet");
	right.has.hnp = true;
	right.hnp = an_ip6(HOME_PREFIX);
	right.hnp_len = 64;
	right.has.pdn_connection_id = true;
	right.pdn_connection_id = 5;

	wrong = right;
	wrong.apn = bytes_str("\x03ims");
	assert_int_equal(status_for(&wrong), BRA_NO_BINDING);
	wrong = right;
	wrong.hnp = an_ip6("2001:db8:8::");
	assert_int_equal(status_for(&wrong), BRA_NO_BINDING);
	wrong = right;
	wrong.pdn_connection_id = 6;
	assert_int_equal(status_for(&wrong), BRA_NO_BINDING);
	assert_int_equal(bound(), 1);
	assert_int_equal(status_for(&right), BRA_SUCCESS);
	assert_int_equal(bound(), 0);
}

TEST(an_indication_that_makes_no_sense_is_refused_with_its_status)
{
	struct mh_msg bri;

	START(DEFAULTS);
	station_attach();
	bri = bri_for_station(BRI_ADMINISTRATIVE);
	bri.flags = 0;
	assert_int_equal(status_for(&bri), BRA_NO_BINDING);
	bri = bri_for_station(BRI_ADMINISTRATIVE);
	bri.nai = (struct bytes){ 0 };
	assert_int_equal(status_for(&bri), BRA_IDENTITY_REQUIRED);
	bri = bri_for_station(99);
	assert_int_equal(status_for(&bri), BRA_TRIGGER_UNSUPPORTED);
	bri = bri_for_station(BRI_PER_PEER_POLICY);
	assert_int_equal(status_for(&bri), BRA_FUNCTION_UNSUPPORTED);
	bri = global_bri(BRI_ADMINISTRATIVE);
	assert_int_equal(status_for(&bri), BRA_FUNCTION_UNSUPPORTED);
	bri = global_bri(BRI_LOCAL_POLICY);
	assert_int_equal(status_for(&bri), BRA_IDENTITY_REQUIRED);
	assert_int_equal(bound(), 1);
}

TEST(the_pdn_gateway_revokes_a_realm_and_then_everything)
{
	struct mh_msg bri = global_bri(BRI_LOCAL_POLICY);

	START(.access = WITH_GUEST);
	attach_station_and_guest();
	bri.nai = bytes_str("@Other.Example");
	assert_int_equal(status_for(&bri), BRA_SUCCESS);
	assert_int_equal(bound(), 1);
	assert_state(STATE_BOUND, accepted);

	bri = global_bri(BRI_PER_PEER_POLICY);
	assert_int_equal(status_for(&bri), BRA_SUCCESS);
	assert_int_equal(bound(), 0);
	assert_no_pbu();
}

TEST(the_operator_revokes_a_realm_with_one_message)
{
	const struct mh_msg *bri;

	START(.access = WITH_GUEST);
	attach_station_and_guest();
	assert_true(mag_revoke(rig.mag, the_gateway(), "other.example", BECAUSE(operator_detach)));
	assert_false(mag_revoke(rig.mag, the_gateway(), "lab", BECAUSE(operator_detach)));
	bri = expect_mh(MH_BRI);
	assert_int_equal(bri->flags, BRI_FLAG_P | BRI_FLAG_G);
	assert_int_equal(bri->trigger, 129);
	assert_text(bri->nai, "@other.example");

	acknowledge(bri, BRA_SUCCESS);
	assert_int_equal(bound(), 1);
	assert_state(STATE_BOUND, accepted);
	assert_no_pbu();
	acknowledge(bri, BRA_SUCCESS);
	assert_int_equal(counter("drop_mh_unmatched"), 1);
}

TEST(a_global_revocation_that_is_not_authorised_is_not_tried_again)
{
	const struct mh_msg *pbu;

	START(.gateway = "mag_identity: mag@lab");
	station_attach();
	mag_revoke(rig.mag, the_gateway(), NULL, BECAUSE(operator_detach));
	acknowledge(expect_mh(MH_BRI), BRA_GLOBAL_NOT_AUTHORISED);
	pbu = expect_pbu();
	assert_int_equal(pbu->lifetime_s, 0);
	pgw_accept(pbu);

	station_attach();
	mag_revoke(rig.mag, the_gateway(), NULL, BECAUSE(operator_detach));
	rig_run(0);
	assert_null(take_mh(MH_BRI));
	assert_int_equal(expect_pbu()->lifetime_s, 0);
}

TEST(a_stop_revokes_all_bindings_under_the_gateways_identity)
{
	const struct mh_msg *bri;

	START(.gateway = "mag_identity: mag@lab");
	attach_station_and_guest();
	mag_stop(rig.mag);
	rig_run(0);
	bri = expect_mh(MH_BRI);
	assert_int_equal(bri->trigger, 128);
	assert_text(bri->nai, "mag@lab");
	assert_false(mag_is_stopped(rig.mag));
	acknowledge(bri, BRA_SUCCESS);
	assert_true(mag_is_stopped(rig.mag));
	assert_event(EVENT_ENDED, stopping);
	assert_no_pbu();
}

TEST(without_an_identity_a_stop_deregisters_each_binding)
{
	START(DEFAULTS);
	attach_station_and_guest();
	mag_stop(rig.mag);
	rig_run(0);
	assert_null(take_mh(MH_BRI));
	pgw_accept(expect_pbu());
	assert_false(mag_is_stopped(rig.mag));
	pgw_accept(expect_pbu());
	assert_true(mag_is_stopped(rig.mag));
}

int main(void)
{
	RUN_TESTS(RIG_CASE(a_revoked_binding_ends_without_a_deregistration),
		  RIG_CASE(a_station_that_was_handed_over_is_told_nothing),
		  RIG_CASE(a_handover_does_not_revoke_a_station_that_has_come_back),
		  RIG_CASE(the_v_flag_revokes_only_the_ipv4_address),
		  RIG_CASE(a_refresh_on_its_way_does_not_bring_a_revoked_address_back),
		  RIG_CASE(each_option_of_an_indication_must_fit_the_binding),
		  RIG_CASE(an_indication_that_makes_no_sense_is_refused_with_its_status),
		  RIG_CASE(the_pdn_gateway_revokes_a_realm_and_then_everything),
		  RIG_CASE(the_operator_revokes_a_realm_with_one_message),
		  RIG_CASE(a_global_revocation_that_is_not_authorised_is_not_tried_again),
		  RIG_CASE(a_stop_revokes_all_bindings_under_the_gateways_identity),
		  RIG_CASE(without_an_identity_a_stop_deregisters_each_binding));
}
