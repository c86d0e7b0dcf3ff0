/* A station's DHCPv4 in each mode of docs/addresses.md: served, relayed, deferred and end to end.
 */
#include "mag/session/plugin.h"
#include "tests/rig/station.h"

#define SERVERS "servers: [" DHCP4_SERVER "]"
#define RELAYED "ipv4: {" SERVERS "}"
#define END_TO_END "ipv4: {dhcp: end-to-end, relay_address: " HOME_ROUTER ", " SERVERS "}"
#define SERVERS_CHOICE "10.0.0.77"
#define SERVICE_OPTION 224
#define APN_IMS BYTES(1, 3, 'i', 'm', 's')

static void send_type(enum dhcp4_type type, const char *address)
{
	station_send_dhcp4(a_dhcp4(type, address));
}

/* The server answers the next relayed message, which must be of type `asked`. */
static void server_answers(enum dhcp4_type asked, enum dhcp4_type type, const char *address)
{
	server_send4(server_reply4(expect_tunnelled_dhcp4(asked), type, address));
}

static void take_offer_of(const char *address)
{
	struct dhcp4_msg *request = a_dhcp4(DHCP4_REQUEST, address);

	dhcp4_set_ip4(request, DHCP4_OPT_SERVER_ID, an_ip4(DHCP4_SERVER));
	station_send_dhcp4(request);
}

static void get_relayed_lease(void)
{
	station_attach();
	take_offer_of(HOME_IPV4);
	server_answers(DHCP4_REQUEST, DHCP4_ACK, HOME_IPV4);
	expect_dhcp4(DHCP4_ACK);
}

/* Returns the PBU that registers the server's choice. */
static const struct mh_msg *ask_end_to_end(void)
{
	START(.apn = END_TO_END);
	station_attach();
	take_offer_of(SERVERS_CHOICE);
	server_answers(DHCP4_REQUEST, DHCP4_ACK, SERVERS_CHOICE);
	return expect_pbu();
}

static void get_lease_end_to_end(void)
{
	pgw_accept(ask_end_to_end());
	expect_dhcp4(DHCP4_ACK);
}

static void assert_releases_ipv4_alone(const struct mh_msg *pbu, const char *address)
{
	assert_int_equal(pbu->lifetime_s, 0);
	assert_ip4(pbu->ipv4, address);
	assert_false(pbu->has.hnp);
	pgw_accept(pbu);
	assert_ip4(the_flow()->ipv4, "0.0.0.0");
	assert_ip6(the_flow()->ipv6, HOME_PREFIX);
}

/* The gateway as the server */

TEST(the_discover_waits_for_the_pba_and_is_offered_its_address)
{
	struct dhcp4_msg *offer;

	START(.apn = "dns: [10.0.0.53]");
	station_discover();
	assert_null(take_dhcp4());
	pgw_accept(expect_pbu());
	offer = expect_dhcp4(DHCP4_OFFER);
	assert_int_equal(offer->xid, STATION_XID);
	assert_ip4(offer->yiaddr, HOME_IPV4);
	assert_ip4(dhcp4_get_ip4(offer, DHCP4_OPT_SERVER_ID), HOME_ROUTER);
	assert_ip4(dhcp4_get_ip4(offer, DHCP4_OPT_DNS), "10.0.0.53");
	assert_int_equal(dhcp4_get_u32(offer, DHCP4_OPT_LEASE_TIME), 3600);
	assert_int_equal(load_be16(dhcp4_get(offer, DHCP4_OPT_MTU).at), 1400);
}

TEST(only_a_request_to_us_for_the_pbas_address_is_acknowledged)
{
	START(DEFAULTS);
	station_attach();
	send_type(DHCP4_REQUEST, "10.0.0.8");
	expect_dhcp4(DHCP4_NAK);
	take_offer_of(HOME_IPV4);
	assert_null(take_dhcp4());
	assert_int_equal(counter("drop_dhcp_unexpected"), 1);
	send_type(DHCP4_REQUEST, HOME_IPV4);
	assert_ip4(expect_dhcp4(DHCP4_ACK)->yiaddr, HOME_IPV4);
}

TEST(a_lease_that_runs_out_gives_the_address_back)
{
	START(.apn = "ipv4: {lease_time: 10m}");
	station_attach();
	send_type(DHCP4_REQUEST, HOME_IPV4);
	rig_run(10 * MINUTE - 1);
	assert_no_pbu();
	rig_run(1);
	assert_event(EVENT_CHANGED, lease_expired);
	assert_releases_ipv4_alone(expect_pbu(), HOME_IPV4);
}

TEST(a_decline_gives_the_address_back_if_it_is_the_connections)
{
	START(DEFAULTS);
	station_attach();
	send_type(DHCP4_DECLINE, "10.0.0.8");
	assert_int_equal(counter("drop_dhcp_wrong_address"), 1);
	assert_no_pbu();
	send_type(DHCP4_DECLINE, HOME_IPV4);
	assert_event(EVENT_CHANGED, declined);
	assert_releases_ipv4_alone(expect_pbu(), HOME_IPV4);
}

TEST(a_second_client_shares_the_address_but_cannot_release_it)
{
	struct dhcp4_msg *msg;

	START(DEFAULTS);
	station_attach();
	send_type(DHCP4_REQUEST, HOME_IPV4);
	expect_dhcp4(DHCP4_ACK);
	msg = a_dhcp4(DHCP4_DISCOVER, NULL);
	dhcp4_set(msg, DHCP4_OPT_CLIENT_ID, bytes_str("guest machine"));
	station_send_dhcp4(msg);
	assert_ip4(expect_dhcp4(DHCP4_OFFER)->yiaddr, HOME_IPV4);
	msg = a_dhcp4(DHCP4_RELEASE, HOME_IPV4);
	dhcp4_set(msg, DHCP4_OPT_CLIENT_ID, bytes_str("guest machine"));
	station_send_dhcp4(msg);
	assert_int_equal(counter("drop_dhcp_second_client"), 1);
	assert_ip4(the_flow()->ipv4, HOME_IPV4);
}

TEST(a_station_may_not_act_as_a_server_or_a_relay_or_for_another)
{
	struct dhcp4_msg *msg;

	START(DEFAULTS);
	msg = a_dhcp4(DHCP4_DISCOVER, NULL);
	msg->giaddr = an_ip4("10.0.0.2");
	station_send_dhcp4(msg);
	msg = a_dhcp4(DHCP4_DISCOVER, NULL);
	dhcp4_set(msg, DHCP4_OPT_RELAY_AGENT, BYTES(1, 1, 7));
	station_send_dhcp4(msg);
	station_send_udp("10.0.0.2", "255.255.255.255", DHCP4_CLIENT_PORT, bytes_str("offer"));
	assert_int_equal(counter("drop_station_router"), 3);

	msg = a_dhcp4(DHCP4_DISCOVER, NULL);
	msg->chaddr.octet[5]++;
	station_send_dhcp4(msg);
	station_send_udp("0.0.0.0", "255.255.255.255", DHCP4_SERVER_PORT, bytes_str("short"));
	assert_int_equal(counter("drop_bad_dhcp4"), 2);
	assert_no_pbu();
}

/* RFC 8925 */
TEST(a_station_that_did_without_ipv4_is_disconnected_when_that_is_turned_off)
{
	struct dhcp4_msg *discover;

	START(.apn = "dns: ['2001:db8::53'], ipv4: {ipv6_only_wait: 30m}");
	station_attach();
	discover = a_dhcp4(DHCP4_DISCOVER, NULL);
	dhcp4_set(discover, DHCP4_OPT_PARAMETER_LIST, BYTES(DHCP4_OPT_IPV6_ONLY));
	station_send_dhcp4(discover);
	assert_int_equal(dhcp4_get_u32(expect_dhcp4(DHCP4_OFFER), DHCP4_OPT_IPV6_ONLY), 1800);
	RELOAD(.apn = "dns: ['2001:db8::53']");
	assert_event(EVENT_REFUSED, lost_ipv6_only);
}

/* The gateway as a relay */

TEST(a_relayed_discover_asks_for_the_pbas_address)
{
	struct dhcp4_msg *relayed;

	START(.apn = RELAYED);
	station_discover();
	pgw_accept(expect_pbu());
	relayed = expect_tunnelled_dhcp4(DHCP4_DISCOVER);
	assert_ip(rig.taken->packet.src, HOME_ROUTER);
	assert_ip(rig.taken->packet.dst, DHCP4_SERVER);
	assert_ip4(relayed->giaddr, HOME_ROUTER);
	assert_ip4(dhcp4_get_ip4(relayed, DHCP4_OPT_REQUESTED_ADDRESS), HOME_IPV4);
	server_send4(server_reply4(relayed, DHCP4_OFFER, HOME_IPV4));
	assert_ip4(expect_dhcp4(DHCP4_OFFER)->yiaddr, HOME_IPV4);
	assert_int_equal(counter("dhcp4_relayed"), 2);
}

/* RFC 5844 3.3.4 */
TEST(the_pba_can_ask_the_gateway_to_serve)
{
	struct mh_msg pba;

	START(.apn = RELAYED);
	station_discover();
	pba = pba_for(expect_pbu(), PBA_ACCEPTED);
	pba.has.dhcp_mode = true;
	pba.dhcp_mag_serves = true;
	pgw_send(&pba);
	assert_ip4(expect_dhcp4(DHCP4_OFFER)->yiaddr, HOME_IPV4);
	assert_null(take_tunnelled());
}

TEST(a_request_for_another_address_is_refused_and_not_relayed)
{
	START(.apn = RELAYED);
	station_attach();
	take_offer_of("10.0.0.8");
	assert_ip4(dhcp4_get_ip4(expect_dhcp4(DHCP4_NAK), DHCP4_OPT_SERVER_ID), DHCP4_SERVER);
	assert_null(take_tunnelled());
}

TEST(an_offer_of_another_address_is_dropped_and_shown_until_a_right_one_comes)
{
	START(.apn = RELAYED);
	station_attach();
	station_discover();
	server_answers(DHCP4_DISCOVER, DHCP4_OFFER, "10.0.0.8");
	assert_null(take_dhcp4());
	assert_int_equal(counter("drop_dhcp_wrong_address"), 1);
	assert_state(STATE_BOUND, dhcp_wrong_address);
	station_discover();
	server_answers(DHCP4_DISCOVER, DHCP4_OFFER, HOME_IPV4);
	assert_state(STATE_BOUND, dhcp_answered);
}

TEST(a_silent_server_is_shown_after_three_unanswered_discovers)
{
	START(.apn = RELAYED);
	station_attach();
	station_discover();
	station_discover();
	assert_state(STATE_BOUND, accepted);
	station_discover();
	assert_state(STATE_BOUND, dhcp4_unanswered);
}

TEST(a_reply_to_nothing_that_was_relayed_is_dropped)
{
	struct dhcp4_msg *reply;

	START(.apn = RELAYED);
	station_attach();
	station_discover();
	reply = server_reply4(expect_tunnelled_dhcp4(DHCP4_DISCOVER), DHCP4_OFFER, HOME_IPV4);
	reply->xid++;
	server_send4(reply);
	reply->xid--;
	reply->chaddr.octet[5]++;
	server_send4(reply);
	assert_int_equal(counter("drop_dhcp_unexpected"), 2);
	pgw_send_udp(DHCP4_SERVER, HOME_ROUTER, DHCP4_SERVER_PORT, bytes_str("short"));
	assert_int_equal(counter("drop_bad_dhcp4"), 1);
	assert_null(take_dhcp4());
}

TEST(in_a_tunnel_without_keys_the_transaction_finds_the_station)
{
	START(.apn = RELAYED, .gateway = "encapsulation: ip");
	station_attach();
	station_discover();
	server_answers(DHCP4_DISCOVER, DHCP4_OFFER, HOME_IPV4);
	assert_ip4(expect_dhcp4(DHCP4_OFFER)->yiaddr, HOME_IPV4);
}

/* TS 23.402 4.7.1 */
TEST(a_relayed_release_is_left_to_a_3gpp_pdn_gateway)
{
	START(.apn = RELAYED);
	get_relayed_lease();
	send_type(DHCP4_RELEASE, HOME_IPV4);
	assert_ip4(expect_tunnelled_dhcp4(DHCP4_RELEASE)->ciaddr, HOME_IPV4);
	assert_no_pbu();
	assert_true(mag_has_left_ipv4(rig.mag, the_connection()));

	START(.apn = RELAYED, .gateway = "send: {ipv4_release: true}");
	get_relayed_lease();
	send_type(DHCP4_RELEASE, HOME_IPV4);
	assert_releases_ipv4_alone(expect_pbu(), HOME_IPV4);
}

/* Deferred */

TEST(deferred_ipv4_is_added_at_the_first_discover)
{
	const struct mh_msg *pbu;

	START(.apn = "ipv4: {deferred: true}");
	station_solicit_router();
	pbu = expect_pbu();
	assert_false(pbu->has.ipv4_request);
	pgw_accept(pbu);
	station_discover();
	pbu = expect_pbu();
	assert_true(pbu->has.ipv4_request);
	assert_int_equal(pbu->handoff, HI_UNCHANGED);
	assert_ip6(pbu->hnp, HOME_PREFIX);
	pgw_accept(pbu);
	assert_ip4(expect_dhcp4(DHCP4_OFFER)->yiaddr, HOME_IPV4);
	assert_ip4(the_flow()->ipv4, HOME_IPV4);
}

TEST(deferred_ipv4_alone_asks_for_nothing_until_dhcp)
{
	START(.apn = "pdn_type: ipv4, ipv4: {deferred: true}");
	station_solicit_router();
	assert_no_pbu();
	station_discover();
	assert_true(expect_pbu()->has.ipv4_request);
}

/* End to end */

TEST(end_to_end_the_ack_waits_until_its_address_is_registered)
{
	const struct mh_msg *pbu = ask_end_to_end();

	assert_ip4(pbu->ipv4, SERVERS_CHOICE);
	assert_int_equal(pbu->ipv4_len, 24);
	assert_null(take_dhcp4());
	pgw_accept(pbu);
	assert_ip4(expect_dhcp4(DHCP4_ACK)->yiaddr, SERVERS_CHOICE);
	assert_ip4(the_flow()->ipv4, SERVERS_CHOICE);
}

TEST(end_to_end_an_address_that_the_core_refuses_becomes_a_nak)
{
	pgw_answer(ask_end_to_end(), PBA_IPV4_ADDRESS_NOT_AUTHORISED);
	expect_dhcp4(DHCP4_NAK);
	assert_no_pbu();
	assert_ip4(the_flow()->ipv4, "0.0.0.0");
}

TEST(end_to_end_a_renewal_that_changes_the_address_ends_the_old_one)
{
	get_lease_end_to_end();
	send_type(DHCP4_REQUEST, SERVERS_CHOICE);
	server_answers(DHCP4_REQUEST, DHCP4_ACK, "10.0.0.78");
	expect_dhcp4(DHCP4_NAK);
	assert_event(EVENT_CHANGED, lease_changed);
	assert_releases_ipv4_alone(expect_pbu(), SERVERS_CHOICE);
}

TEST(end_to_end_a_nak_ends_the_address)
{
	get_lease_end_to_end();
	send_type(DHCP4_REQUEST, SERVERS_CHOICE);
	server_answers(DHCP4_REQUEST, DHCP4_NAK, NULL);
	expect_dhcp4(DHCP4_NAK);
	assert_event(EVENT_CHANGED, lease_refused);
	assert_releases_ipv4_alone(expect_pbu(), SERVERS_CHOICE);
}

/* The 3GPP-Service option */

static void send_with_service(enum dhcp4_type type, struct bytes service)
{
	struct dhcp4_msg *msg = a_dhcp4(type, type == DHCP4_REQUEST ? HOME_IPV4 : NULL);

	dhcp4_set(msg, SERVICE_OPTION, service);
	station_send_dhcp4(msg);
}

TEST(a_named_apn_is_asked_for_and_mirrored_in_the_relayed_offer)
{
	const struct mh_msg *pbu;

	START(.other_apns = "{name: ims, gateways: [pgw], " RELAYED "}");
	send_with_service(DHCP4_DISCOVER, APN_IMS);
	pbu = expect_pbu();
	assert_text(pbu->apn, "\x03ims");
	assert_int_equal(pbu->selection_mode, 1); /* the station's choice, not verified */
	pgw_accept(pbu);
	server_answers(DHCP4_DISCOVER, DHCP4_OFFER, HOME_IPV4);
	assert_bytes_equal(dhcp4_get(expect_dhcp4(DHCP4_OFFER), SERVICE_OPTION), APN_IMS);
}

TEST(a_name_does_not_outlast_the_device_that_gave_it)
{
	struct admission_request other_device = {
		.by = ADMISSION_OPERATOR,
		.nai = STATION_NAI,
		.access = "wlan0",
	};
	const struct connection *c;

	START(.apn_name = "ims");
	send_with_service(DHCP4_DISCOVER, APN_IMS);
	pgw_accept(expect_pbu());
	c = mag_find_station(rig.mag, rig.mac)->connections;
	assert_int_equal(connection_apn_choice(rig.mag, c), APN_NAMED);

	rig.mac.octet[5]++;
	other_device.mac = rig.mac;
	assert_ptr_equal(mag_admit(rig.mag, &other_device)->connections, c);
	station_send_dhcp4(a_dhcp4(DHCP4_REQUEST, HOME_IPV4));
	assert_int_equal(connection_apn_choice(rig.mag, c), APN_BY_DEFAULT);
}

TEST(an_unknown_or_forbidden_apn_is_refused_and_never_replaced)
{
	START(DEFAULTS);
	send_with_service(DHCP4_REQUEST, APN_IMS);
	assert_event(EVENT_REFUSED, apn_unknown);
	expect_dhcp4(DHCP4_NAK);

	START(.access = "apns: [internet]", .other_apns = "{name: ims, gateways: [pgw]}");
	send_with_service(DHCP4_DISCOVER, APN_IMS);
	assert_event(EVENT_REFUSED, apn_forbidden);
	assert_int_equal(counter("drop_apn_refused"), 1);
	assert_no_pbu();
}

TEST(of_two_apns_named_before_the_pba_the_later_is_served)
{
	START(.other_apns = "{name: ims, gateways: [pgw]}");
	station_discover();
	expect_pbu();
	send_with_service(DHCP4_DISCOVER, APN_IMS);
	assert_int_equal(counter("drop_dhcp_superseded"), 1);
	assert_int_equal(expect_pbu()->lifetime_s, 0);
	pgw_accept(expect_pbu());
	assert_bytes_equal(dhcp4_get(expect_dhcp4(DHCP4_OFFER), SERVICE_OPTION), APN_IMS);
	assert_null(take_dhcp4());
}

TEST(a_second_apn_that_gives_the_same_address_goes_without_ipv4)
{
	struct dhcp4_msg *msg;
	const struct mh_msg *pbu;
	struct mh_msg pba;

	START(.other_apns = "{name: ims, gateways: [pgw]}",
	      .gateway = "send: {max_apn_restriction: true}");
	station_discover();
	pba = pba_for(expect_pbu(), PBA_ACCEPTED);
	pba.has.apn_restriction = true;
	pba.apn_restriction = 2;
	pgw_send(&pba);

	msg = a_dhcp4(DHCP4_DISCOVER, NULL);
	dhcp4_set(msg, DHCP4_OPT_CLIENT_ID, bytes_str("telephony"));
	dhcp4_set(msg, SERVICE_OPTION, APN_IMS);
	station_send_dhcp4(msg);
	pbu = expect_pbu();
	assert_int_equal(pbu->max_apn_restriction, 2);
	pba = pba_for(pbu, PBA_ACCEPTED);
	pba.hnp = an_ip6("2001:db8:8::");
	pgw_send(&pba);
	assert_ip4(connection_ipv4(the_connection_to("internet")), HOME_IPV4);
	assert_ip4(connection_ipv4(the_connection_to("ims")), "0.0.0.0");
	pbu = expect_pbu();
	assert_text(pbu->apn, "\x03ims");
	assert_int_equal(pbu->lifetime_s, 0);
	assert_false(pbu->has.hnp);
}

/* The size of a reply */

#define FIFTY "01234567890123456789012345678901234567890123456789"
#define LONG_PORTAL \
	"https://portal.example/" FIFTY FIFTY FIFTY FIFTY "012345678901234567890123456789"
#define WITH_PORTAL "captive_portal: '" LONG_PORTAL "'"
#define VENDOR_OPTION 43

static void discover_allowing(uint16_t max_len)
{
	struct dhcp4_msg *discover = a_dhcp4(DHCP4_DISCOVER, NULL);

	dhcp4_set_u16(discover, DHCP4_OPT_MAX_SIZE, max_len);
	station_send_dhcp4(discover);
}

static struct bytes offered(uint8_t code)
{
	return dhcp4_get(expect_dhcp4(DHCP4_OFFER), code);
}

TEST(a_long_portal_is_served_only_to_a_client_that_has_room_for_it)
{
	struct dhcp4_msg *discover;
	const struct dhcp4_msg *offer;

	START(.apn = WITH_PORTAL);
	station_attach();
	discover = a_dhcp4(DHCP4_DISCOVER, NULL);
	dhcp4_set(discover, DHCP4_OPT_CLIENT_ID, bytes_str(FIFTY FIFTY FIFTY));
	station_send_dhcp4(discover);
	offer = expect_dhcp4(DHCP4_OFFER);
	assert_null(dhcp4_get(offer, DHCP4_OPT_CAPTIVE_PORTAL).at);
	assert_text(dhcp4_get(offer, DHCP4_OPT_CLIENT_ID), FIFTY FIFTY FIFTY);

	dhcp4_set_u16(discover, DHCP4_OPT_MAX_SIZE, 1500);
	station_send_dhcp4(discover);
	assert_text(offered(DHCP4_OPT_CAPTIVE_PORTAL), LONG_PORTAL);
}

static void server_offers_vendor_option(size_t len)
{
	static const uint8_t value[600];
	struct dhcp4_msg *offer =
		server_reply4(expect_tunnelled_dhcp4(DHCP4_DISCOVER), DHCP4_OFFER, HOME_IPV4);

	dhcp4_set(offer, VENDOR_OPTION, bytes_of(value, len));
	server_send4(offer);
}

TEST(the_relay_adds_only_what_the_client_has_room_for)
{
	const struct dhcp4_msg *offer;

	START(.apn = RELAYED ", " WITH_PORTAL);
	station_attach();
	discover_allowing(1500);
	server_offers_vendor_option(200);
	assert_text(offered(DHCP4_OPT_CAPTIVE_PORTAL), LONG_PORTAL);

	station_discover();
	server_offers_vendor_option(200);
	offer = expect_dhcp4(DHCP4_OFFER);
	assert_null(dhcp4_get(offer, DHCP4_OPT_CAPTIVE_PORTAL).at);
	assert_int_equal(dhcp4_get(offer, VENDOR_OPTION).len, 200);
	assert_int_equal(load_be16(dhcp4_get(offer, DHCP4_OPT_MTU).at), 1400);

	/* This server ignores the limit, and what it says still arrives. */
	station_discover();
	server_offers_vendor_option(600);
	assert_int_equal(offered(VENDOR_OPTION).len, 600);
}

int main(void)
{
	RUN_TESTS(
		RIG_CASE(the_discover_waits_for_the_pba_and_is_offered_its_address),
		RIG_CASE(only_a_request_to_us_for_the_pbas_address_is_acknowledged),
		RIG_CASE(a_lease_that_runs_out_gives_the_address_back),
		RIG_CASE(a_decline_gives_the_address_back_if_it_is_the_connections),
		RIG_CASE(a_second_client_shares_the_address_but_cannot_release_it),
		RIG_CASE(a_station_may_not_act_as_a_server_or_a_relay_or_for_another),
		RIG_CASE(a_station_that_did_without_ipv4_is_disconnected_when_that_is_turned_off),
		RIG_CASE(a_relayed_discover_asks_for_the_pbas_address),
		RIG_CASE(the_pba_can_ask_the_gateway_to_serve),
		RIG_CASE(a_request_for_another_address_is_refused_and_not_relayed),
		RIG_CASE(an_offer_of_another_address_is_dropped_and_shown_until_a_right_one_comes),
		RIG_CASE(a_silent_server_is_shown_after_three_unanswered_discovers),
		RIG_CASE(a_reply_to_nothing_that_was_relayed_is_dropped),
		RIG_CASE(in_a_tunnel_without_keys_the_transaction_finds_the_station),
		RIG_CASE(a_relayed_release_is_left_to_a_3gpp_pdn_gateway),
		RIG_CASE(deferred_ipv4_is_added_at_the_first_discover),
		RIG_CASE(deferred_ipv4_alone_asks_for_nothing_until_dhcp),
		RIG_CASE(end_to_end_the_ack_waits_until_its_address_is_registered),
		RIG_CASE(end_to_end_an_address_that_the_core_refuses_becomes_a_nak),
		RIG_CASE(end_to_end_a_renewal_that_changes_the_address_ends_the_old_one),
		RIG_CASE(end_to_end_a_nak_ends_the_address),
		RIG_CASE(a_named_apn_is_asked_for_and_mirrored_in_the_relayed_offer),
		RIG_CASE(a_name_does_not_outlast_the_device_that_gave_it),
		RIG_CASE(an_unknown_or_forbidden_apn_is_refused_and_never_replaced),
		RIG_CASE(of_two_apns_named_before_the_pba_the_later_is_served),
		RIG_CASE(a_long_portal_is_served_only_to_a_client_that_has_room_for_it),
		RIG_CASE(the_relay_adds_only_what_the_client_has_room_for),
		RIG_CASE(a_second_apn_that_gives_the_same_address_goes_without_ipv4));
}
