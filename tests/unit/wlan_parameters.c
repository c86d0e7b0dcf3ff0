/* Where the DNS servers and the MTU come from, and how a station hears that they have changed. */
#include "tests/rig/station.h"
#include "tests/unit/wire.h"

#define OWN_DNS "dns: [10.0.0.53, '2001:db8::53']"
#define FETCHED "ipv4: {parameters: dhcp}, ipv6: {parameters: dhcp}"

/* TS 24.008 10.5.6.3: the DNS servers 10.1.1.53 and 2001:db8:1::53 */
static void attach_with_dns_in_the_pco(void)
{
	struct mh_msg pba;

	station_discover();
	pba = pba_for(expect_pbu(), PBA_ACCEPTED);
	pba.pco = hex("80 000d 04 0a010135 0003 10 20010db80001 00*8 0053");
	pgw_send(&pba);
}

static void assert_offered_dns(const char *address)
{
	assert_ip4(dhcp4_get_ip4(expect_dhcp4(DHCP4_OFFER), DHCP4_OPT_DNS), address);
}

static void attach_and_let_the_burst_end(void)
{
	station_attach();
	rig_run(2 * MINUTE);
	rig_forget_sent();
}

TEST(the_pco_outranks_the_file_unless_the_apn_says_otherwise)
{
	START(.apn = OWN_DNS);
	attach_with_dns_in_the_pco();
	assert_offered_dns("10.1.1.53");
	assert_ip6(expect_advert()->dns, "2001:db8:1::53");

	START(.apn = OWN_DNS ", ipv4: {parameters: config}");
	attach_with_dns_in_the_pco();
	assert_offered_dns("10.0.0.53");
	assert_ip6(expect_advert()->dns, "2001:db8:1::53");
}

/* TS 23.402 4.7.2 */
TEST(the_offer_waits_for_the_answer_to_the_gateways_own_inform)
{
	struct dhcp4_msg *inform;
	struct dhcp4_msg *ack;

	START(.apn = OWN_DNS ", " FETCHED);
	station_discover();
	pgw_accept(expect_pbu());
	inform = expect_tunnelled_dhcp4(DHCP4_INFORM);
	assert_ip(rig.taken->packet.dst, "255.255.255.255");
	assert_ip4(inform->ciaddr, HOME_IPV4);
	assert_null(take_dhcp4());

	ack = server_reply4(inform, DHCP4_ACK, NULL);
	dhcp4_set_ip4(ack, DHCP4_OPT_DNS, an_ip4("10.2.2.53"));
	server_send4(ack);
	assert_offered_dns("10.2.2.53");
}

TEST(the_answer_to_the_gateways_own_information_request_is_advertised)
{
	const struct dhcp6_msg *request;
	struct wr reply = a_writer(128);

	START(.apn = FETCHED);
	station_solicit_router();
	pgw_accept(expect_pbu());
	request = expect_tunnelled_dhcp6(DHCP6_INFORMATION_REQUEST);
	assert_ip(rig.taken->packet.dst, "ff02::1:2");
	assert_ip6(expect_advert()->dns, "::");

	dhcp6_put_header(&reply, DHCP6_REPLY, request->xid);
	dhcp6_put_option(&reply, DHCP6_OPT_CLIENT_ID,
			 dhcp6_get(request->options, DHCP6_OPT_CLIENT_ID));
	dhcp6_put_option(&reply, DHCP6_OPT_SERVER_ID, bytes_str("a server"));
	dhcp6_put_option(&reply, DHCP6_OPT_DNS, hex("20010db80002 00*8 0053"));
	pgw_send_udp(DHCP6_SERVER, HOME_PREFIX, DHCP6_CLIENT_PORT, wr_written(&reply));
	assert_ip6(expect_advert()->dns, "2001:db8:2::53");
}

TEST(after_three_unanswered_informs_the_file_fills_the_gap)
{
	START(.apn = OWN_DNS ", ipv4: {parameters: dhcp, dhcp: server, servers: [10.9.9.9]}");
	station_discover();
	pgw_accept(expect_pbu());
	rig_run(2 * SECOND);
	for (int i = 0; i < 3; i++) {
		expect_tunnelled_dhcp4(DHCP4_INFORM);
		assert_ip(rig.taken->packet.dst, "10.9.9.9");
	}
	assert_null(take_tunnelled());
	assert_offered_dns("10.0.0.53");
}

TEST(a_reload_that_changes_the_dns_server_withdraws_the_old_one)
{
	const struct advert *advert;

	START(.apn = OWN_DNS);
	attach_and_let_the_burst_end();
	RELOAD(.apn = "dns: ['2001:db8::54']");
	rig_run(10 * SECOND);
	advert = expect_advert();
	assert_ip6(advert->dns, "2001:db8::54");
	assert_ip6(advert->withdrawn_dns, "2001:db8::53");

	/* The station may have slept through the burst, so it is told again when it is heard. */
	rig_run(2 * MINUTE);
	rig_forget_sent();
	station_send_arp(HOME_IPV4, HOME_ROUTER);
	assert_ip6(expect_advert()->withdrawn_dns, "2001:db8::53");
	station_send_arp(HOME_IPV4, HOME_ROUTER);
	assert_null(take_icmp6(ND_RA));
}

TEST(a_restart_with_another_dns_server_withdraws_the_old_one)
{
	const struct advert *advert;

	START(.apn = OWN_DNS);
	attach_and_let_the_burst_end();
	assert_int_equal(RESTART(.apn = "dns: ['2001:db8::54']"), 1);
	rig_run(10 * SECOND);
	advert = expect_advert();
	assert_ip6(advert->dns, "2001:db8::54");
	assert_ip6(advert->withdrawn_dns, "2001:db8::53");
}

TEST(the_lower_of_the_tunnels_and_the_links_mtu_is_announced_as_it_changes)
{
	START(DEFAULTS);
	attach_and_let_the_burst_end();
	rig.tunnel_mtu = 1350;
	mag_mtu_changed(rig.mag, the_gateway()->peer);
	rig_run(0);
	assert_int_equal(expect_advert()->mtu, 1350);

	rig.link_mtu = 1300;
	mag_link_changed(rig.mag, &rig.link);
	rig_run(0);
	assert_int_equal(expect_advert()->mtu, 1300);
}

int main(void)
{
	RUN_TESTS(RIG_CASE(the_pco_outranks_the_file_unless_the_apn_says_otherwise),
		  RIG_CASE(the_offer_waits_for_the_answer_to_the_gateways_own_inform),
		  RIG_CASE(the_answer_to_the_gateways_own_information_request_is_advertised),
		  RIG_CASE(after_three_unanswered_informs_the_file_fills_the_gap),
		  RIG_CASE(a_reload_that_changes_the_dns_server_withdraws_the_old_one),
		  RIG_CASE(a_restart_with_another_dns_server_withdraws_the_old_one),
		  RIG_CASE(the_lower_of_the_tunnels_and_the_links_mtu_is_announced_as_it_changes));
}
