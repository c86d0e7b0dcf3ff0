/* Which stations an access turns away, and the counter and reason for each. */
#include "tests/rig/station.h"

static void discover_as(uint8_t number)
{
	rig.mac.octet[5] = number;
	station_discover();
}

TEST(a_listed_access_serves_only_its_list)
{
	START(.admit = "listed", .access = "stations: [{mac: '" STATION_MAC "', nai: alice@lab}]");
	discover_as(2);
	assert_event(EVENT_REFUSED, not_listed);
	assert_int_equal(counter("drop_not_admitted"), 1);
	assert_no_pbu();
	discover_as(1);
	assert_text(expect_pbu()->nai, "alice@lab");
}

TEST(a_vlans_policy_gives_the_realm_and_the_apn_or_admits_nobody)
{
	const struct mh_msg *pbu;

	START(.other_apns = "{name: guest, gateways: [pgw]}",
	      .access = "policies: [{vlans: [10], realm: guests, apns: [guest]}, "
			"{vlans: [20], admit: none}]");
	rig.link.vlan = 20;
	station_discover();
	assert_int_equal(counter("drop_not_admitted"), 1);
	rig.link.vlan = 10;
	station_discover();
	pbu = expect_pbu();
	assert_text(pbu->nai, "020000000001@guests");
	assert_text(pbu->apn, "\x05guest");
}

TEST(a_move_to_a_vlan_with_another_default_apn_ends_the_connection)
{
	const struct mh_msg *pbu;

	START(.other_apns = "{name: guest, gateways: [pgw]}",
	      .access = "policies: [{vlans: [10], apns: [guest, internet]}]");
	station_attach();
	rig.link.vlan = 10;
	station_discover();
	assert_event(EVENT_ENDED, policy_changed);
	pbu = expect_pbu();
	assert_int_equal(pbu->lifetime_s, 0);
	pgw_accept(pbu);
	assert_text(expect_pbu()->apn, "\x05guest");
}

TEST(a_stations_data_does_not_use_up_the_rate_of_its_dhcp)
{
	START(.top = "limits: {station_rate: 5}");
	station_attach();
	for (int i = 0; i < 8; i++)
		station_send_data(HOME_IPV4);
	assert_int_equal(counter("drop_station_rate"), 3);
	station_discover();
	expect_dhcp4(DHCP4_OFFER);
}

TEST(new_stations_are_limited_in_rate_and_in_how_many_may_wait)
{
	START(.top = "limits: {access_rate: 2, pending_attaches: 3}");
	for (uint8_t number = 1; number <= 3; number++)
		discover_as(number);
	assert_int_equal(counter("drop_access_rate"), 1);
	rig_run(SECOND);
	discover_as(3);
	discover_as(4);
	assert_int_equal(counter("drop_pending_limit"), 1);
	assert_int_equal(mag_totals(rig.mag).stations, 3);
}

TEST(a_connection_beyond_max_sessions_is_refused)
{
	START(DEFAULTS);
	for (uint8_t number = 1; number <= RIG_SESSIONS + 1; number++)
		discover_as(number);
	assert_int_equal(mag_totals(rig.mag).connections, RIG_SESSIONS);
	assert_int_equal(counter("drop_max_sessions"), 1);
}

TEST(a_draining_gateway_serves_those_it_has_and_takes_no_more)
{
	START(DEFAULTS);
	station_attach();
	mag_set_draining(rig.mag, true);
	discover_as(1);
	expect_dhcp4(DHCP4_OFFER);
	rig.mac.octet[5] = 2;
	station_solicit_router();
	assert_event(EVENT_REFUSED, draining);
	assert_int_equal(counter("drop_draining"), 1);
	assert_no_pbu();

	assert_true(mag_keeps_draining(rig.mag));
	mag_stop(rig.mag);
	assert_false(mag_keeps_draining(rig.mag));
}

int main(void)
{
	RUN_TESTS(RIG_CASE(a_listed_access_serves_only_its_list),
		  RIG_CASE(a_vlans_policy_gives_the_realm_and_the_apn_or_admits_nobody),
		  RIG_CASE(a_move_to_a_vlan_with_another_default_apn_ends_the_connection),
		  RIG_CASE(a_stations_data_does_not_use_up_the_rate_of_its_dhcp),
		  RIG_CASE(new_stations_are_limited_in_rate_and_in_how_many_may_wait),
		  RIG_CASE(a_connection_beyond_max_sessions_is_refused),
		  RIG_CASE(a_draining_gateway_serves_those_it_has_and_takes_no_more));
}
