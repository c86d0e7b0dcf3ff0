/* What a PBU holds, and what the gateway makes of a PBA that accepts it. */
#include <errno.h>

#include "lib/pco/pco.h"
#include "tests/rig/station.h"

#define SIM_NAI "001010123456789@nai.epc.mnc001.mcc001.3gppnetwork.org"
#define LISTED_AS_SIM "stations: [{mac: '" STATION_MAC "', nai: '" SIM_NAI "'}]"

static const struct mh_msg *first_pbu(void)
{
	station_discover();
	return expect_pbu();
}

static struct mh_msg first_pba(void)
{
	return pba_for(first_pbu(), PBA_ACCEPTED);
}

/* RFC 5213 6.9.1.1, RFC 5844 3.2.3.1 and RFC 5845 */
TEST(the_first_pbu_asks_for_any_addresses_and_a_gre_key)
{
	const struct mh_msg *pbu;

	START(.access = "ssid: cafe");
	pbu = first_pbu();
	assert_int_equal(pbu->flags, PBU_FLAG_A | PBU_FLAG_P);
	assert_int_equal(pbu->lifetime_s, 3600);
	assert_text(pbu->nai, STATION_NAI);
	assert_text(pbu->apn, "\x08internet");
	assert_text(pbu->ssid, "cafe");
	assert_bytes_equal(pbu->link_layer_id, BYTES(2, 0, 0, 0, 0, 1));
	assert_int_equal(pbu->handoff, 1);
	assert_int_equal(pbu->access_type, 4);
	assert_int_equal(pbu->timestamp >> 16, rig.now.wall_us / 1000000);
	assert_true(pbu->has.hnp && pbu->has.ipv4_request && pbu->has.link_local);
	assert_ip6(pbu->hnp, "::");
	assert_ip6(pbu->link_local, "::");
	assert_ip4(pbu->ipv4, "0.0.0.0");
	assert_int_equal(pbu->gre_key, the_connection()->key);
	assert_state(STATE_REGISTERING, dhcp);
	assert_null(the_flow());
}

TEST(the_flow_has_what_the_pba_grants)
{
	struct mh_msg pba;

	START(DEFAULTS);
	pba = first_pba();
	pba.lifetime_s = 600;
	pba.has.charging_id = true;
	pba.charging_id = 77;
	rig_run(30);
	pgw_send(&pba);
	assert_state(STATE_BOUND, accepted);
	assert_ip4(the_flow()->ipv4, HOME_IPV4);
	assert_ip4(the_flow()->router4, HOME_ROUTER);
	assert_ip6(the_flow()->ipv6, HOME_PREFIX);
	assert_ip6(the_flow()->router6, ROUTER6);
	assert_int_equal(the_flow()->encap, DP_GRE);
	assert_int_equal(the_flow()->tx_key, UPLINK_KEY);
	assert_int_equal(the_flow()->expires_ms, rig.now.ms + 10 * MINUTE);
	assert_int_equal(the_connection()->grant.charging_id, 77);
	assert_in_range(gateway_status(the_gateway()).rtt_us, 29900, 30100);
	assert_int_equal(counter("pba_accepted"), 1);
}

/* RFC 5213 6.9.1.3 and 6.9.1.4 */
TEST(a_refresh_and_a_deregistration_name_the_addresses)
{
	const struct mh_msg *pbu;

	START(DEFAULTS);
	station_attach();
	pbu = await_pbu();
	assert_int_equal(pbu->handoff, 5);
	assert_ip4(pbu->ipv4, HOME_IPV4);
	assert_ip6(pbu->hnp, HOME_PREFIX);
	assert_null(pbu->pco.at);
	pgw_accept(pbu);
	assert_int_equal(the_flow()->expires_ms, rig.now.ms + HOUR);

	mag_detach(rig.mag, the_station(), NULL);
	pbu = expect_pbu();
	assert_int_equal(pbu->lifetime_s, 0);
	assert_int_equal(pbu->handoff, 4);
	assert_ip4(pbu->ipv4, HOME_IPV4);
	assert_ip6(pbu->hnp, HOME_PREFIX);
	assert_null(the_flow());
	pgw_accept(pbu);
	assert_null(the_connection());
}

TEST(the_ietf_encoding_has_no_3gpp_options)
{
	const struct mh_msg *pbu;

	START(.gateway = "encoding: ietf");
	pbu = first_pbu();
	assert_text(pbu->apn, "internet");
	assert_null(pbu->pco.at);
	assert_false(pbu->has.selection_mode);
	assert_false(pbu->has.link_local);
	pgw_accept(pbu);
	assert_ip6(the_flow()->router6, "fe80::200:5eff:fe00:5213");
}

TEST(a_listed_station_brings_its_identities_and_static_addresses)
{
	const struct mh_msg *pbu;

	START(.admit = "listed", .gateway = "serving_network: '26201'",
	      .access =
		      "stations: [{mac: '" STATION_MAC "', mei: '490154203237518', "
		      "msisdn: '15551234567', ipv4: 10.0.0.50, ipv6_prefix: '2001:db8:50::/64'}]");
	pbu = first_pbu();
	assert_string_equal(pbu->serving_network, "26201");
	assert_string_equal(pbu->mei, "490154203237518");
	assert_string_equal(pbu->msisdn, "15551234567");
	assert_ip4(pbu->ipv4, "10.0.0.50");
	assert_ip6(pbu->hnp, "2001:db8:50::");
	assert_int_equal(pbu->hnp_len, 64);
}

TEST(other_addresses_than_the_static_ones_are_used_and_remarked_on)
{
	struct mh_msg pba;

	START(.access = "stations: [{mac: '" STATION_MAC "', ipv4: 10.0.0.50, "
			"ipv6_prefix: '2001:db8:50::/64'}]");
	pba = first_pba();
	pba.ipv4 = an_ip4(HOME_IPV4);
	pba.hnp = an_ip6(HOME_PREFIX);
	pgw_send(&pba);
	assert_state(STATE_BOUND, other_address);
	assert_contains(reason_text(&the_connection()->reason).s, "IPv4 and IPv6");
	assert_ip4(the_flow()->ipv4, HOME_IPV4);
}

TEST(a_sim_gets_its_leading_digit_and_its_own_operator_identifier)
{
	const struct mh_msg *pbu;

	START(.access = LISTED_AS_SIM,
	      .gateway = "serving_network: '26201', "
			 "send: {nai_leading_digit: aka-prime, apn_operator_id: true}");
	pbu = first_pbu();
	assert_text(pbu->nai, "6" SIM_NAI);
	assert_text(pbu->apn, "\x08internet\x06mnc001\x06mcc001\x04gprs");
	pgw_accept(pbu);
	assert_state(STATE_BOUND, accepted);
	assert_string_equal(the_station()->nai, SIM_NAI);
}

/* TS 23.003 9.1.2: an MNC of two digits gets a leading zero. */
TEST(any_other_name_gets_no_digit_and_the_serving_networks_identifier)
{
	const struct mh_msg *pbu;

	START(.gateway = "encoding: ietf, serving_network: '26201', "
			 "send: {nai_leading_digit: aka, apn_operator_id: true}");
	pbu = first_pbu();
	assert_text(pbu->nai, STATION_NAI);
	assert_text(pbu->apn, "internet.mnc001.mcc262.gprs");
	/* This name begins with the digit of EAP-AKA, which must not be taken off the PBA's. */
	pgw_accept(pbu);
	assert_state(STATE_BOUND, accepted);
}

TEST(pap_credentials_travel_in_the_pco)
{
	struct pco_request request;

	START(.apn = rig_with_secret_file(
		      "credentials: {method: pap, username: alice, password_file: %s}", "sesame"));
	assert_true(pco_read_request(first_pbu()->pco, &request));
	assert_int_equal(request.auth, PPP_AUTH_PAP);
	assert_text(request.username, "alice");
	assert_text(request.password, "sesame");
}

TEST(chap_proves_the_password_under_the_stations_name)
{
	struct pco_request request;
	uint8_t response[16];

	START(.apn = rig_with_secret_file("credentials: {method: chap, password_file: %s}",
					  "sesame"));
	assert_true(pco_read_request(first_pbu()->pco, &request));
	assert_int_equal(request.auth, PPP_AUTH_CHAP);
	assert_text(request.username, STATION_NAI);
	assert_true(pco_chap_response(&request, bytes_str("sesame"), response));
	assert_bytes_equal(request.response, bytes_of(response, sizeof(response)));
}

TEST(the_pba_decides_the_encapsulation)
{
	const struct mh_msg *pbu;
	struct mh_msg pba;

	START(DEFAULTS);
	pba = pba_for(first_pbu(), PBA_GRE_NOT_NEEDED);
	pba.has.gre = false;
	pba.has.gre_key = false;
	pgw_send(&pba);
	assert_int_equal(the_flow()->encap, DP_IP_IN_IP);
	assert_false(await_pbu()->has.gre);

	START(.gateway = "encapsulation: udp");
	pbu = first_pbu();
	assert_int_equal(pbu->flags, PBU_FLAG_A | PBU_FLAG_P | PBU_FLAG_F);
	assert_false(pbu->has.gre);
	pgw_accept(pbu);
	assert_int_equal(the_flow()->encap, DP_UDP);
}

TEST(a_pba_without_a_router_gets_one_in_the_stations_subnet)
{
	struct mh_msg pba;

	START(DEFAULTS);
	pba = first_pba();
	pba.ipv4 = an_ip4("10.5.5.7");
	pba.has.ipv4_router = false;
	pgw_send(&pba);
	assert_ip4(the_flow()->router4, "10.5.5.1");
}

TEST(a_pba_with_one_family_binds_that_one)
{
	struct mh_msg pba;

	START(DEFAULTS);
	pba = first_pba();
	pba.has.ipv4_reply = false;
	pba.has.pdn_type_indication = true;
	pba.pdn_type = PDN_IPV6;
	pba.pdn_type_cause = CAUSE_NETWORK_PREFERENCE;
	pgw_send(&pba);
	assert_int_equal(the_connection()->grant.families, PDN_IPV6);
	assert_null(take_dhcp4());
	assert_false(await_pbu()->has.ipv4_request);

	START(DEFAULTS);
	pba = first_pba();
	pba.has.hnp = false;
	pgw_send(&pba);
	assert_int_equal(the_connection()->grant.families, PDN_IPV4);
	assert_null(take_icmp6(ND_RA));
	assert_false(await_pbu()->has.hnp);
}

/* The PDN-GW has made a binding, so that is taken back. A new attach follows after retry_after. */
static void assert_unusable(const struct mh_msg *pba, const char *fault)
{
	pgw_send(pba);
	assert_state(STATE_FAILED, bad_pba);
	assert_contains(reason_text(&the_connection()->reason).s, fault);
	assert_null(the_flow());
	assert_int_equal(expect_pbu()->lifetime_s, 0);
	rig_run(30 * SECOND);
	assert_null(the_connection());
}

TEST(an_acceptance_that_cannot_be_used_is_deregistered)
{
	struct mh_msg pba;

	START(DEFAULTS);
	pba = first_pba();
	pba.lifetime_s = 0;
	assert_unusable(&pba, "Lifetime is 0");

	pba = first_pba();
	pba.hnp_len = 96;
	assert_unusable(&pba, "not a /64");

	pba = first_pba();
	pba.hnp = an_ip6("fe80::");
	assert_unusable(&pba, "not a global one");

	pba = first_pba();
	pba.has.hnp = false;
	pba.has.ipv4_reply = false;
	assert_unusable(&pba, "neither");
	assert_int_equal(counter("pba_rejected"), 4);
}

/* RFC 5213 6.9.1.2: no further PBU until an administrator has acted. */
static void assert_contradicts(const struct mh_msg *pba, const char *fault)
{
	pgw_send(pba);
	rig_run(2 * HOUR);
	station_discover();
	assert_no_pbu();
	assert_state(STATE_FAILED, bad_pba);
	assert_contains(reason_text(&the_connection()->reason).s, fault);
	mag_detach(rig.mag, the_station(), NULL);
}

TEST(a_pba_that_contradicts_its_pbu_waits_for_the_operator)
{
	struct mh_msg pba;

	START(DEFAULTS);
	pba = first_pba();
	pba.flags = 0;
	assert_contradicts(&pba, "P flag");

	pba = first_pba();
	pba.nai = bytes_str("someone@else");
	assert_contradicts(&pba, "MN-ID");

	pba = first_pba();
	pba.handoff = HI_UNKNOWN;
	assert_contradicts(&pba, "Handoff Indicator");

	pba = first_pba();
	pba.access_type = ATT_EUTRAN;
	assert_contradicts(&pba, "Access Technology Type");

	pba = first_pba();
	pba.link_layer_id = BYTES(2, 0, 0, 0, 0, 9);
	assert_contradicts(&pba, "Link-layer Identifier");
}

TEST(a_pba_that_answers_no_pending_pbu_is_dropped)
{
	struct mh_msg right;
	struct mh_msg wrong;

	START(DEFAULTS);
	right = first_pba();
	wrong = right;
	wrong.sequence ^= 0x100;
	pgw_send(&wrong);
	wrong = right;
	wrong.timestamp--;
	pgw_send(&wrong);
	assert_state(STATE_REGISTERING, dhcp);
	pgw_send(&right);
	pgw_send(&right);
	assert_int_equal(counter("pba_accepted"), 1);
	assert_int_equal(counter("drop_mh_unmatched"), 3);
}

TEST(a_late_acceptance_of_an_earlier_try_will_do)
{
	struct mh_msg late;

	START(DEFAULTS);
	late = first_pba();
	assert_true(await_pbu()->timestamp > late.timestamp);
	pgw_send(&late);
	assert_state(STATE_BOUND, accepted);
}

TEST(a_flow_that_the_datapath_refuses_takes_the_binding_back)
{
	START(DEFAULTS);
	rig.flow_error = -ENOSPC;
	pgw_accept(first_pbu());
	assert_state(STATE_FAILED, no_datapath);
	assert_int_equal(rig.events[EVENT_BOUND], 0);
	assert_event(EVENT_FAILED, no_datapath);
	assert_int_equal(expect_pbu()->lifetime_s, 0);
	assert_null(take_dhcp4());
}

TEST(attaches_beyond_the_window_queue_and_a_detach_overtakes_them)
{
	const struct mh_msg *second;

	START(.top = "limits: {pbu_window: 1}");
	station_attach();
	rig.mac.octet[5] = 2;
	second = first_pbu();
	rig.mac.octet[5] = 3;
	station_discover();
	assert_no_pbu();
	pgw_accept(second);
	assert_text(expect_pbu()->nai, "020000000003@lab");

	rig.mac.octet[5] = 4;
	station_discover();
	rig.mac.octet[5] = 1;
	mag_detach(rig.mag, the_station(), NULL);
	assert_text(expect_pbu()->nai, STATION_NAI);
	assert_no_pbu();
}

int main(void)
{
	RUN_TESTS(RIG_CASE(the_first_pbu_asks_for_any_addresses_and_a_gre_key),
		  RIG_CASE(the_flow_has_what_the_pba_grants),
		  RIG_CASE(a_refresh_and_a_deregistration_name_the_addresses),
		  RIG_CASE(the_ietf_encoding_has_no_3gpp_options),
		  RIG_CASE(a_listed_station_brings_its_identities_and_static_addresses),
		  RIG_CASE(other_addresses_than_the_static_ones_are_used_and_remarked_on),
		  RIG_CASE(a_sim_gets_its_leading_digit_and_its_own_operator_identifier),
		  RIG_CASE(any_other_name_gets_no_digit_and_the_serving_networks_identifier),
		  RIG_CASE(pap_credentials_travel_in_the_pco),
		  RIG_CASE(chap_proves_the_password_under_the_stations_name),
		  RIG_CASE(the_pba_decides_the_encapsulation),
		  RIG_CASE(a_pba_without_a_router_gets_one_in_the_stations_subnet),
		  RIG_CASE(a_pba_with_one_family_binds_that_one),
		  RIG_CASE(an_acceptance_that_cannot_be_used_is_deregistered),
		  RIG_CASE(a_pba_that_contradicts_its_pbu_waits_for_the_operator),
		  RIG_CASE(a_pba_that_answers_no_pending_pbu_is_dropped),
		  RIG_CASE(a_late_acceptance_of_an_earlier_try_will_do),
		  RIG_CASE(a_flow_that_the_datapath_refuses_takes_the_binding_back),
		  RIG_CASE(attaches_beyond_the_window_queue_and_a_detach_overtakes_them));
}
