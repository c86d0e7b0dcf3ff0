/* What `magctl attach`, `detach` and `probe` ask of the session layer. */
#include "tests/rig/station.h"

#define ICMP_ECHO_TYPE 8
#define ICMP6_ECHO_TYPE 128
#define DNS_PORT 53

static void admit(struct profile profile)
{
	struct admission_request request = {
		.by = ADMISSION_OPERATOR,
		.mac = rig.mac,
		.nai = "alice@lab",
		.access = "wlan0",
		.profile = profile,
	};

	assert_non_null(mag_admit(rig.mag, &request));
}

static const struct connection *attach(struct attach_request request)
{
	struct reason refusal;
	const struct connection *c;

	if (!the_station())
		admit((struct profile){ 0 });
	c = mag_attach(rig.mag, the_station(), &request, &refusal);
	assert_non_null(c);
	rig_run(0);
	return c;
}

static const struct connection *attach_probe(void)
{
	const struct connection *c = attach((struct attach_request){ .is_probe = true });

	pgw_accept(expect_pbu());
	mag_place(rig.mag, the_station(), 0);
	return c;
}

static const struct packet *expect_packet(const char *from, const char *to)
{
	const struct packet *packet = take_tunnelled();

	assert_non_null(packet);
	assert_ip(packet->src, from);
	assert_ip(packet->dst, to);
	return packet;
}

TEST(an_attach_sends_what_the_operator_asked_for)
{
	const struct mh_msg *pbu;

	START(.other_apns = "{name: ims, gateways: [pgw]}");
	attach((struct attach_request){ .apn = "ims",
					.handover = true,
					.access_type = ATT_EUTRAN,
					.ipv4 = an_ip4("10.0.0.50"),
					.prefix = an_ip6("2001:db8:50::") });
	assert_state(STATE_REGISTERING, operator_attach);
	pbu = expect_pbu();
	assert_text(pbu->nai, "alice@lab");
	assert_text(pbu->apn, "\x03ims");
	assert_int_equal(pbu->handoff, 2);
	assert_int_equal(pbu->access_type, 8);
	assert_ip4(pbu->ipv4, "10.0.0.50");
	assert_ip6(pbu->hnp, "2001:db8:50::");
}

TEST(a_second_attach_returns_the_live_connection_and_retries_a_failed_one)
{
	const struct connection *first;

	START(DEFAULTS);
	first = attach((struct attach_request){ 0 });
	assert_ptr_equal(attach((struct attach_request){ 0 }), first);
	pgw_answer(expect_pbu(), PBA_PROXY_NOT_ENABLED);
	assert_no_pbu();
	assert_int_equal(mag_hold_off(the_station())->code, 152);
	attach((struct attach_request){ 0 });
	pgw_accept(expect_pbu());
	assert_state(STATE_BOUND, accepted);
}

TEST(an_attach_to_an_unknown_apn_or_while_draining_says_why_not)
{
	struct reason refusal;

	START(DEFAULTS);
	admit((struct profile){ 0 });
	assert_null(mag_attach(rig.mag, the_station(), &(struct attach_request){ .apn = "ims" },
			       &refusal));
	assert_string_equal(reason_name(&refusal), "apn_unknown");
	mag_set_draining(rig.mag, true);
	assert_null(mag_attach(rig.mag, the_station(), &(struct attach_request){ 0 }, &refusal));
	assert_string_equal(reason_name(&refusal), "draining");
}

TEST(a_deferred_attach_for_ipv4_alone_waits_for_dhcp)
{
	const struct mh_msg *pbu;

	START(DEFAULTS);
	attach((struct attach_request){ .families = PDN_IPV4, .deferred = true });
	assert_state(STATE_WAITING, awaiting_dhcp);
	assert_no_pbu();
	station_discover();
	pbu = expect_pbu();
	assert_true(pbu->has.ipv4_request);
	assert_false(pbu->has.hnp);
}

TEST(a_detach_from_the_last_apn_also_ends_the_operators_admission)
{
	START(.other_apns = "{name: ims, gateways: [pgw]}");
	attach((struct attach_request){ .apn = "ims", .families = PDN_IPV6 });
	pgw_accept(expect_pbu());
	attach((struct attach_request){ .families = PDN_IPV4 });
	pgw_accept(expect_pbu());

	assert_int_equal(mag_detach(rig.mag, the_station(), "ims"), 1);
	assert_text(expect_pbu()->apn, "\x03ims");
	assert_int_equal(the_connection_to("internet")->state, STATE_BOUND);
	assert_int_equal(rig.events[EVENT_DISMISSED], 0);

	assert_int_equal(mag_detach(rig.mag, the_station(), NULL), 1);
	assert_event(EVENT_DISMISSED, operator_detach);
}

TEST(a_profile_chooses_the_pdn_gateway_the_family_and_the_address)
{
	const struct mh_msg *pbu;

	START(.has_standby = true);
	admit((struct profile){ .apn = "internet",
				.only_this_apn = true,
				.lma = an_ip(STANDBY_ADDRESS),
				.families = PDN_IPV4,
				.ipv4 = an_ip4("10.0.0.50") });
	station_discover();
	pbu = expect_pbu();
	assert_ip(rig.pgw, STANDBY_ADDRESS);
	assert_int_equal(pbu->selection_mode, 0); /* the subscription is verified */
	assert_ip4(pbu->ipv4, "10.0.0.50");
	assert_false(pbu->has.hnp);
}

TEST(a_profile_that_cannot_be_served_fails_without_a_pbu)
{
	START(DEFAULTS);
	admit((struct profile){ .lma = an_ip("192.0.2.66") });
	station_discover();
	assert_state(STATE_FAILED, unknown_lma);
	assert_no_pbu();

	START(.apn = "pdn_type: ipv4");
	admit((struct profile){ .families = PDN_IPV6 });
	station_discover();
	assert_state(STATE_FAILED, not_authorised);
	assert_no_pbu();
}

TEST(the_path_test_tries_the_router_the_resolvers_and_the_target)
{
	struct ipaddr target = an_ip("198.51.100.1");
	const struct packet *packet;

	START(.apn = "dns: [10.0.0.53, '2001:db8::53']");
	mag_test_path(rig.mag, attach_probe(), &target);
	assert_int_equal(expect_packet(HOME_IPV4, HOME_ROUTER)->l4.at[0], ICMP_ECHO_TYPE);
	/* The PDN-GW answers this one with a Time Exceeded. */
	packet = expect_packet(HOME_PREFIX "1", "2001:db8:7:1::");
	assert_int_equal(packet->l4.at[0], ICMP6_ECHO_TYPE);
	assert_int_equal(packet->hop_limit, 1);
	assert_int_equal(expect_packet(HOME_IPV4, "10.0.0.53")->dst_port, DNS_PORT);
	assert_int_equal(expect_packet(HOME_PREFIX "1", "2001:db8::53")->dst_port, DNS_PORT);
	assert_int_equal(expect_packet(HOME_IPV4, "198.51.100.1")->l4.at[0], ICMP_ECHO_TYPE);
	assert_null(take_tunnelled());
}

TEST(the_path_test_leaves_out_a_family_that_the_connection_lacks)
{
	struct ipaddr target = an_ip("2001:db8:ffff::1");

	START(.apn = "pdn_type: ipv4, dns: ['2001:db8::53']");
	mag_test_path(rig.mag, attach_probe(), &target);
	expect_packet(HOME_IPV4, HOME_ROUTER);
	assert_null(take_tunnelled());
}

TEST(the_relay_test_tells_whether_each_server_answers)
{
	const struct connection *c;

	START(.apn = "ipv4: {servers: [" DHCP4_SERVER "]}, "
		     "ipv6: {dhcp: relay, servers: ['" DHCP6_SERVER "']}");
	c = attach_probe();
	assert_true(mag_test_relay(rig.mag, c, PDN_IPV4));
	assert_true(mag_test_relay(rig.mag, c, PDN_IPV6));
	assert_false(mag_relay_is_answered(rig.mag, c, PDN_IPV4));
	server_send4(server_reply4(expect_tunnelled_dhcp4(DHCP4_DISCOVER), DHCP4_OFFER, HOME_IPV4));
	assert_true(mag_relay_is_answered(rig.mag, c, PDN_IPV4));
	assert_false(mag_relay_is_answered(rig.mag, c, PDN_IPV6));
	server_send6(expect_relayed_dhcp6(DHCP6_INFORMATION_REQUEST), DHCP6_REPLY, NO_OPTIONS);
	assert_true(mag_relay_is_answered(rig.mag, c, PDN_IPV6));

	START(DEFAULTS);
	c = attach_probe();
	assert_false(mag_test_relay(rig.mag, c, PDN_IPV4));
	assert_false(mag_test_relay(rig.mag, c, PDN_IPV6));
}

TEST(traffic_is_summed_for_the_apn_the_gateway_and_the_access)
{
	START(DEFAULTS);
	station_attach();
	rig.flows[dp_key_slot(the_connection()->key)].usage.up_bytes = 5000;
	mag_meter(rig.mag);
	mag_meter(rig.mag);
	assert_int_equal(mag_apn(rig.mag, 0)->usage.up_bytes, 5000);
	assert_int_equal(mag_gateway_totals(rig.mag, 0).usage.up_bytes, 5000);
	assert_int_equal(mag_access(rig.mag, 0)->usage.up_bytes, 5000);
}

int main(void)
{
	RUN_TESTS(RIG_CASE(an_attach_sends_what_the_operator_asked_for),
		  RIG_CASE(a_second_attach_returns_the_live_connection_and_retries_a_failed_one),
		  RIG_CASE(an_attach_to_an_unknown_apn_or_while_draining_says_why_not),
		  RIG_CASE(a_deferred_attach_for_ipv4_alone_waits_for_dhcp),
		  RIG_CASE(a_detach_from_the_last_apn_also_ends_the_operators_admission),
		  RIG_CASE(a_profile_chooses_the_pdn_gateway_the_family_and_the_address),
		  RIG_CASE(a_profile_that_cannot_be_served_fails_without_a_pbu),
		  RIG_CASE(the_path_test_tries_the_router_the_resolvers_and_the_target),
		  RIG_CASE(the_path_test_leaves_out_a_family_that_the_connection_lacks),
		  RIG_CASE(the_relay_test_tells_whether_each_server_answers),
		  RIG_CASE(traffic_is_summed_for_the_apn_the_gateway_and_the_access));
}
