/* The gateway as the station's router: ND, ARP, probes, and addresses that are no longer right. */
#include "tests/rig/station.h"
#include "tests/unit/wire.h"

#define RESERVED_ROUTER "fe80::200:5eff:fe00:5213" /* RFC 6543 */
#define ICMP6_ECHO 128
#define ICMP6_ECHO_ANSWER 129
#define FOREIGN_IPV4 "172.16.0.9"

static void start_and_attach(void)
{
	START(DEFAULTS);
	station_attach();
}

/* TS 29.061 11.2.1.3.4 */
TEST(a_solicitation_starts_an_attach_and_gets_one_advert)
{
	const struct advert *advert;

	START(DEFAULTS);
	station_solicit_router();
	assert_state(STATE_REGISTERING, solicitation);
	pgw_accept(expect_pbu());
	advert = expect_advert();
	assert_ip6(advert->router, ROUTER6);
	assert_ip6(advert->prefix, HOME_PREFIX);
	assert_int_equal(advert->valid_s, UINT32_MAX);
	assert_int_equal(advert->router_lifetime_s, 18 * 3600);
	assert_true(advert->other && !advert->managed);
	assert_null(take_icmp6(ND_RA));

	station_solicit_router();
	assert_ip6(expect_advert()->prefix, HOME_PREFIX);
}

TEST(a_solicitation_on_an_ipv4_apn_gets_no_advert)
{
	START(.apn = "pdn_type: ipv4");
	station_attach();
	station_solicit_router();
	assert_null(take_icmp6(ND_RA));
	assert_int_equal(counter("drop_no_connection"), 1);
}

TEST(only_the_routers_address_is_answered_for)
{
	const struct packet *answer;

	start_and_attach();
	station_solicit_neighbour(STATION_LINK_LOCAL, ROUTER6);
	answer = take_icmp6(ND_NA);
	assert_non_null(answer);
	assert_ip(answer->dst, STATION_LINK_LOCAL);
	/* The flags Router, Solicited and Override, the target, and the router's MAC */
	assert_bytes_equal(bytes_of(answer->l4.at + 4, answer->l4.len - 4),
			   hex("e0000000 fe80 00*13 01 0201 00005e005213"));

	station_solicit_neighbour("::", HOME_PREFIX "99");
	station_solicit_neighbour(STATION_LINK_LOCAL, HOME_PREFIX "98");
	assert_null(take_icmp6(ND_NA));
	assert_int_equal(counter("drop_link_chatter"), 2);
}

TEST(the_router_answers_a_ping_of_its_own_address)
{
	struct bytes echo = BYTES(ICMP6_ECHO, 0, 0, 0, 0, 1, 0, 2);

	start_and_attach();
	station_send_icmp6(STATION_LINK_LOCAL, "fe80::2", echo);
	assert_null(take_icmp6(ICMP6_ECHO_ANSWER));
	station_send_icmp6(STATION_LINK_LOCAL, ROUTER6, echo);
	assert_non_null(take_icmp6(ICMP6_ECHO_ANSWER));
	assert_ip(rig.taken->packet.src, ROUTER6);
}

TEST(arp_is_answered_for_every_address_but_the_stations_own)
{
	const struct arp_msg *reply;

	start_and_attach();
	station_send_arp(HOME_IPV4, "10.0.0.200");
	reply = take_arp();
	assert_non_null(reply);
	assert_false(reply->request);
	assert_ip4(reply->sender, "10.0.0.200");
	assert_string_equal(mac_text(reply->sender_mac).s, "00:00:5e:00:52:13");

	/* An answer to a probe or an announcement would look like a conflict (RFC 5227). */
	station_send_arp("0.0.0.0", HOME_IPV4);
	station_send_arp(HOME_IPV4, HOME_IPV4);
	assert_null(take_arp());
}

TEST(each_kind_of_bad_frame_has_its_counter)
{
	start_and_attach();
	station_send(hex("00005e005213 020000000001 0800 45"));
	station_send(hex("00005e005213 00005e005213 0806 00*28"));
	assert_int_equal(counter("drop_bad_frame"), 2);
	station_send(hex("00005e005213 020000000001 0806 0001 0800 06"));
	assert_int_equal(counter("drop_bad_arp"), 1);
	station_send_icmp6(STATION_LINK_LOCAL, "ff02::2", hex("85 01 0000 00000000"));
	assert_int_equal(counter("drop_bad_nd"), 1);
	station_send_icmp6(STATION_LINK_LOCAL, "ff02::1", hex("86 00*15"));
	station_send_udp(STATION_LINK_LOCAL, "fe80::2", DHCP6_CLIENT_PORT, hex("07 000000"));
	assert_int_equal(counter("drop_station_router"), 2);
	station_send_udp(HOME_IPV4, "224.0.0.251", 5353, hex("00"));
	station_send_udp(STATION_LINK_LOCAL, "ff02::fb", 5353, hex("00"));
	assert_int_equal(counter("drop_link_chatter"), 2);
}

TEST(chatter_from_an_unknown_mac_makes_no_station)
{
	START(DEFAULTS);
	station_send_udp(STATION_LINK_LOCAL, "ff02::fb", 5353, hex("00"));
	assert_int_equal(counter("drop_link_chatter"), 1);
	assert_int_equal(mag_totals(rig.mag).stations, 0);
}

TEST(a_station_that_uses_its_addresses_is_registered_as_a_handover)
{
	const struct mh_msg *pbu;

	START(DEFAULTS);
	station_send_data(HOME_IPV4);
	station_send_data(HOME_PREFIX "99");
	station_solicit_neighbour(STATION_LINK_LOCAL, ROUTER6);
	assert_state(STATE_REGISTERING, traffic);
	pbu = expect_pbu();
	assert_int_equal(pbu->handoff, HI_UNKNOWN);
	pgw_accept(pbu);
	assert_int_equal(rig.frames_forwarded, 2);
	assert_non_null(take_icmp6(ND_NA));
}

TEST(data_makes_room_before_dhcp_does_when_too_much_is_held)
{
	START(DEFAULTS);
	station_discover();
	for (int i = 0; i < 20; i++)
		station_send_data(HOME_IPV4);
	pgw_accept(expect_pbu());
	expect_dhcp4(DHCP4_OFFER);
	assert_int_equal(rig.frames_forwarded, 15);
	assert_int_equal(counter("drop_hold_overflow"), 5);
}

/* RFC 5213 6.9.1.2 */
TEST(the_router_gives_way_to_a_station_that_has_its_address)
{
	start_and_attach();
	station_send_icmp6(ROUTER6, "ff02::2", hex("85 00*7"));
	assert_ip6(expect_advert()->router, RESERVED_ROUTER);
	assert_ip6(the_flow()->router6, RESERVED_ROUTER);
	assert_ip6(expect_pbu()->link_local, RESERVED_ROUTER);
}

TEST(a_pba_that_gives_the_router_the_stations_address_is_corrected)
{
	struct mh_msg pba;

	START(DEFAULTS);
	station_solicit_router();
	pba = pba_for(expect_pbu(), PBA_ACCEPTED);
	pba.link_local = an_ip6(STATION_LINK_LOCAL);
	pgw_send(&pba);
	assert_ip6(expect_advert()->router, RESERVED_ROUTER);
	assert_ip6(expect_pbu()->link_local, RESERVED_ROUTER);
}

TEST(a_station_that_uses_an_old_prefix_is_told_at_most_once_a_second)
{
	const struct advert *withdrawal;

	start_and_attach();
	station_send_data("2001:db8:6::99");
	withdrawal = expect_advert();
	assert_ip6(withdrawal->prefix, "2001:db8:6::");
	assert_int_equal(withdrawal->valid_s, 0);
	assert_ip6(expect_advert()->prefix, HOME_PREFIX);

	station_send_data("2001:db8:6::99");
	assert_null(take_icmp6(ND_RA));
	assert_int_equal(counter("drop_wrong_source"), 2);
	assert_int_equal(rig.frames_forwarded, 0);
}

TEST(a_station_that_looks_for_an_old_router_is_told_unless_it_may_have_neighbours)
{
	const struct advert *withdrawal;

	start_and_attach();
	station_solicit_neighbour(STATION_LINK_LOCAL, "fe80::2");
	withdrawal = expect_advert();
	assert_ip6(withdrawal->router, "fe80::2");
	assert_int_equal(withdrawal->router_lifetime_s, 0);
	assert_ip6(expect_advert()->router, ROUTER6);

	START(.access = "isolate: false");
	station_attach();
	station_solicit_neighbour(STATION_LINK_LOCAL, "fe80::2");
	assert_null(take_icmp6(ND_RA));
}

TEST(a_station_that_keeps_an_old_ipv4_address_gets_a_forcerenew_and_is_then_disconnected)
{
	start_and_attach();
	station_send_arp(FOREIGN_IPV4, "172.16.0.1");
	assert_null(take_arp());
	assert_ip4(expect_dhcp4(DHCP4_FORCERENEW)->ciaddr, FOREIGN_IPV4);
	rig_run(4 * SECOND);
	station_send_data(FOREIGN_IPV4);
	assert_int_equal(rig.events[EVENT_REFUSED], 0);
	rig_run(SECOND);
	station_send_data(FOREIGN_IPV4);
	assert_event(EVENT_REFUSED, stale_address);
}

TEST(a_station_that_has_its_lease_may_leak_packets_from_another_address)
{
	start_and_attach();
	station_send_dhcp4(a_dhcp4(DHCP4_REQUEST, HOME_IPV4));
	expect_dhcp4(DHCP4_ACK);
	station_send_data(FOREIGN_IPV4);
	rig_run(MINUTE);
	station_send_data(FOREIGN_IPV4);
	assert_null(take_dhcp4());
	assert_int_equal(rig.events[EVENT_REFUSED], 0);
}

TEST(a_silent_station_is_probed_and_on_waking_asks_for_its_leased_address)
{
	const struct mh_msg *pbu;

	START(.idle_timeout = "1m");
	station_attach();
	station_solicit_router();
	station_send_dhcp4(a_dhcp4(DHCP4_REQUEST, HOME_IPV4));
	pbu = await_pbu();
	assert_int_equal(pbu->lifetime_s, 0);
	assert_event(EVENT_ENDED, idle);
	for (int probe = 0; probe < 3; probe++) {
		assert_non_null(take_arp());
		assert_non_null(take_icmp6(ND_NS));
	}
	assert_null(take_arp());
	pgw_accept(pbu);

	rig_run(MINUTE);
	station_send_arp(HOME_IPV4, HOME_ROUTER);
	pbu = expect_pbu();
	assert_int_equal(pbu->handoff, HI_UNKNOWN);
	assert_ip4(pbu->ipv4, HOME_IPV4);
}

int main(void)
{
	RUN_TESTS(
		RIG_CASE(a_solicitation_starts_an_attach_and_gets_one_advert),
		RIG_CASE(a_solicitation_on_an_ipv4_apn_gets_no_advert),
		RIG_CASE(only_the_routers_address_is_answered_for),
		RIG_CASE(the_router_answers_a_ping_of_its_own_address),
		RIG_CASE(arp_is_answered_for_every_address_but_the_stations_own),
		RIG_CASE(each_kind_of_bad_frame_has_its_counter),
		RIG_CASE(chatter_from_an_unknown_mac_makes_no_station),
		RIG_CASE(a_station_that_uses_its_addresses_is_registered_as_a_handover),
		RIG_CASE(data_makes_room_before_dhcp_does_when_too_much_is_held),
		RIG_CASE(the_router_gives_way_to_a_station_that_has_its_address),
		RIG_CASE(a_pba_that_gives_the_router_the_stations_address_is_corrected),
		RIG_CASE(a_station_that_uses_an_old_prefix_is_told_at_most_once_a_second),
		RIG_CASE(
			a_station_that_looks_for_an_old_router_is_told_unless_it_may_have_neighbours),
		RIG_CASE(
			a_station_that_keeps_an_old_ipv4_address_gets_a_forcerenew_and_is_then_disconnected),
		RIG_CASE(a_station_that_has_its_lease_may_leak_packets_from_another_address),
		RIG_CASE(a_silent_station_is_probed_and_on_waking_asks_for_its_leased_address));
}
