/* Stations that log in: their admission, departure and return, as docs/roaming.md has them. */
#include "tests/rig/station.h"

#define BY_HOSTAPD .admit = "hostapd", .access = "hostapd: /run/hostapd"
#define WITH_OPEN_VLAN      \
	.admit = "hostapd", \
	.access = "hostapd: /run/hostapd, policies: [{vlans: [10], admit: open}]"
#define ALICE "alice@example.org"
#define BOB "bob@example.org"

static void use_mac(uint8_t number)
{
	rig.mac.octet[5] = number;
}

static void log_in_with(const char *nai, struct profile profile)
{
	struct admission_request request = {
		.by = ADMISSION_HOSTAPD,
		.mac = rig.mac,
		.nai = nai,
		.access = "wlan0",
		.profile = profile,
	};

	if (!profile.origin)
		request.profile.origin = "ap1";
	request.profile.proof = PROOF_AAA;
	request.profile.began_ms = rig.now.ms;
	assert_non_null(mag_admit(rig.mag, &request));
	rig_run(0);
}

static void log_in(const char *nai)
{
	log_in_with(nai, (struct profile){ 0 });
}

static void leave(uint32_t grace_ms)
{
	mag_depart(rig.mag, the_station(), grace_ms);
	rig_run(0);
}

/* Who a return on a cached key would be taken for. */
static const char *recalled(void)
{
	struct login login;

	return mag_recall(rig.mag, rig.mac, &login) ? login.nai : "nobody";
}

TEST(a_frame_that_overtakes_the_login_waits_for_it)
{
	const struct mh_msg *pbu;

	START(BY_HOSTAPD);
	station_discover();
	rig_run(2 * SECOND);
	assert_no_pbu();
	log_in_with(ALICE, (struct profile){ .ssid = "campus", .ap_name = "library" });
	pbu = expect_pbu();
	assert_text(pbu->nai, ALICE);
	assert_text(pbu->ssid, "campus");
	assert_text(pbu->ap_name, "library");
}

TEST(an_ap_name_that_does_not_fit_beside_the_ssid_is_not_reported)
{
	const struct mh_msg *pbu;

	START(BY_HOSTAPD);
	station_discover();
	log_in_with(ALICE,
		    (struct profile){ .ssid = "campus-guests", .ap_name = "02:00:00:00:aa:01" });
	pbu = expect_pbu();
	assert_text(pbu->ssid, "campus-guests");
	assert_int_equal(pbu->ap_name.len, 0);
}

TEST(a_frame_whose_login_never_comes_is_dropped)
{
	START(BY_HOSTAPD);
	station_discover();
	rig_run(3 * SECOND);
	assert_event(EVENT_REFUSED, awaiting_admission);
	assert_int_equal(counter("drop_not_admitted"), 1);
	assert_null(the_station());
}

TEST(a_return_within_the_grace_keeps_the_connection_and_a_longer_absence_ends_it)
{
	START(BY_HOSTAPD);
	log_in(ALICE);
	station_attach();
	leave(2 * SECOND);
	rig_run(SECOND);
	log_in(ALICE);
	rig_run(MINUTE);
	assert_no_pbu();

	leave(2 * SECOND);
	rig_run(SECOND);
	leave(2 * SECOND); /* a second report does not prolong the grace */
	rig_run(SECOND);
	assert_event(EVENT_ENDED, departed);
	assert_int_equal(expect_pbu()->lifetime_s, 0);
}

TEST(a_new_random_mac_takes_the_connection_along)
{
	START(BY_HOSTAPD);
	log_in(ALICE);
	station_attach();
	leave(2 * SECOND);
	use_mac(2);
	log_in(ALICE);
	assert_ip4(the_flow()->ipv4, HOME_IPV4);
	assert_ip6(expect_advert()->prefix, HOME_PREFIX);
	assert_int_equal(counter("moves"), 1);
	assert_int_equal(rig.events[EVENT_DISMISSED], 0);
	assert_no_pbu();
}

TEST(another_user_on_the_mac_ends_the_earlier_ones_connection)
{
	const struct mh_msg *pbu;

	START(BY_HOSTAPD);
	log_in(ALICE);
	station_attach();
	log_in(BOB);
	assert_event(EVENT_ENDED, user_changed);
	pbu = expect_pbu();
	assert_text(pbu->nai, ALICE);
	assert_int_equal(pbu->lifetime_s, 0);
	/* Alice may still hold keys for this MAC. */
	assert_int_equal(the_station()->profile->contested_until_ms, rig.now.ms + 12 * HOUR);
}

TEST(a_device_beyond_the_allowed_number_supersedes_the_oldest)
{
	START(BY_HOSTAPD, .top = "identity: {devices_per_subscriber: 2}",
	      .gateway = "send: {pdn_connection_id: true}");
	log_in(ALICE);
	assert_int_equal(station_attach()->pdn_connection_id, 5);
	use_mac(2);
	log_in(ALICE);
	assert_int_equal(station_attach()->pdn_connection_id, 6);

	use_mac(3);
	assert_string_equal(mac_text(mag_would_supersede(rig.mag, rig.mac, ALICE)->mac).s,
			    STATION_MAC);
	log_in(ALICE);
	assert_event(EVENT_DISMISSED, superseded);
	use_mac(1);
	assert_null(the_flow());
}

TEST(a_third_takeover_waits_for_a_minute_of_silence)
{
	START(BY_HOSTAPD);
	log_in(ALICE);
	station_attach();
	assert_true(mag_allow_takeover(rig.mag, the_station()));
	assert_true(mag_allow_takeover(rig.mag, the_station()));
	assert_false(mag_allow_takeover(rig.mag, the_station()));
	rig_run(MINUTE);
	assert_true(mag_allow_takeover(rig.mag, the_station()));
}

TEST(a_login_is_remembered_across_a_restart_for_twelve_hours)
{
	START(BY_HOSTAPD);
	log_in(ALICE);
	leave(0);
	rig_run(HOUR);
	RESTART(BY_HOSTAPD);
	rig_run(11 * HOUR - 1);
	assert_string_equal(recalled(), ALICE);
	rig_run(1);
	assert_string_equal(recalled(), "nobody");
	assert_int_equal(mag_totals(rig.mag).remembered, 0);
}

TEST(a_login_that_is_revoked_or_distrusted_gives_no_more_service)
{
	const struct login alice = { .nai = ALICE, .profile = &(struct profile){ 0 } };

	START(BY_HOSTAPD);
	mag_remember(rig.mag, rig.mac, &alice);
	mag_revoke_logins(rig.mag, BOB);
	assert_string_equal(recalled(), ALICE);
	mag_revoke_logins(rig.mag, ALICE);
	assert_string_equal(recalled(), "nobody");

	mag_remember(rig.mag, rig.mac, &alice);
	mag_revoke_login(rig.mag, rig.mac);
	assert_string_equal(recalled(), "nobody");

	mag_remember(rig.mag, rig.mac, &alice);
	mag_distrust_mac(rig.mag, rig.mac);
	assert_string_equal(recalled(), "nobody");
	assert_true(mag_contested_until(rig.mag, rig.mac, ALICE) > rig.now.ms);
}

TEST(an_amended_session_timeout_ends_the_service_and_the_login)
{
	struct profile amended;

	START(BY_HOSTAPD);
	log_in(ALICE);
	station_attach();
	amended = *the_station()->profile;
	amended.end_ms = rig.now.ms + MINUTE;
	assert_true(mag_amend(rig.mag, the_station(), &amended));
	rig_run(MINUTE - 1);
	assert_non_null(the_flow());
	rig_run(1);
	assert_event(EVENT_ENDED, session_timeout);
	assert_string_equal(recalled(), "nobody");
}

TEST(a_station_is_not_probed_while_the_wlan_vouches_for_it_or_it_passes_traffic)
{
	START(BY_HOSTAPD, .idle_timeout = "1m");
	log_in(ALICE);
	station_attach();
	mag_vouch(rig.mag, the_station(), rig.now.ms + 10 * MINUTE);
	rig_run(10 * MINUTE - 1);
	rig.flows[dp_key_slot(the_connection()->key)].usage.up_packets++;
	rig_run(MINUTE);
	assert_int_equal(counter("probes_sent"), 0);
	rig_run(MINUTE);
	assert_event(EVENT_ENDED, idle);
}

TEST(a_restarted_origin_loses_only_the_stations_that_it_has_not_reported_since)
{
	const struct profile first_radio = { .origin = "ap1" };
	struct origin_scope scope = { .origin = "ap1" };

	START(BY_HOSTAPD);
	log_in_with(ALICE, first_radio);
	use_mac(2);
	log_in_with(BOB, (struct profile){ .origin = "ap2" });
	scope.mark = mag_admission_mark(rig.mag);
	scope.before_ms = rig.now.ms;
	use_mac(3);
	log_in_with("carol@example.org", first_radio);

	mag_dismiss_origin(rig.mag, &scope);
	rig_run(0);
	assert_int_equal(mag_totals(rig.mag).stations, 2);
	use_mac(1);
	assert_null(the_station());
}

TEST(a_subscribers_mac_on_an_open_vlan_takes_nothing_over)
{
	START(WITH_OPEN_VLAN);
	log_in(ALICE);
	station_attach();
	rig.link.vlan = 10;
	station_discover();
	assert_int_equal(counter("drop_not_admitted"), 1);
	assert_null(take_dhcp4());
	assert_int_equal(the_flow()->link.vlan, 0);
}

TEST(a_guest_that_logs_in_leaves_the_open_vlan)
{
	START(WITH_OPEN_VLAN);
	rig.link.vlan = 10;
	assert_text(station_attach()->nai, STATION_NAI);
	log_in(ALICE);
	assert_int_equal(expect_pbu()->lifetime_s, 0);
	rig.link.vlan = 0;
	assert_text(station_attach()->nai, ALICE);
	assert_int_equal(the_flow()->link.vlan, 0);
}

int main(void)
{
	RUN_TESTS(
		RIG_CASE(a_frame_that_overtakes_the_login_waits_for_it),
		RIG_CASE(an_ap_name_that_does_not_fit_beside_the_ssid_is_not_reported),
		RIG_CASE(a_frame_whose_login_never_comes_is_dropped),
		RIG_CASE(
			a_return_within_the_grace_keeps_the_connection_and_a_longer_absence_ends_it),
		RIG_CASE(a_new_random_mac_takes_the_connection_along),
		RIG_CASE(another_user_on_the_mac_ends_the_earlier_ones_connection),
		RIG_CASE(a_device_beyond_the_allowed_number_supersedes_the_oldest),
		RIG_CASE(a_third_takeover_waits_for_a_minute_of_silence),
		RIG_CASE(a_login_is_remembered_across_a_restart_for_twelve_hours),
		RIG_CASE(a_login_that_is_revoked_or_distrusted_gives_no_more_service),
		RIG_CASE(an_amended_session_timeout_ends_the_service_and_the_login),
		RIG_CASE(
			a_station_is_not_probed_while_the_wlan_vouches_for_it_or_it_passes_traffic),
		RIG_CASE(a_restarted_origin_loses_only_the_stations_that_it_has_not_reported_since),
		RIG_CASE(a_subscribers_mac_on_an_open_vlan_takes_nothing_over),
		RIG_CASE(a_guest_that_logs_in_leaves_the_open_vlan));
}
