/* A station's DHCPv6 (RFC 8415): served without state, relayed, and stateful. */
#include "tests/rig/station.h"
#include "tests/unit/wire.h"

#define SERVERS "servers: ['" DHCP6_SERVER "']"
#define RELAYED "ipv6: {dhcp: relay, " SERVERS "}"
#define STATEFUL "ipv6: {dhcp: stateful, relay_address: '2001:db8:77::1', " SERVERS "}"
#define LEASED "2001:db8:77::5"
#define LEASE_S 600
#define SERVICE_OPTION 65001
#define UNKNOWN_TYPE 200

#define WANTS_DNS hex("0006 0002 0017")
#define EMPTY_IA_NA hex("0003 000c 00000001 00*8")
#define IA_NA_WITH_NO_BINDING hex("0003 0012 00000001 00*8 000d 0002 0003")

static struct bytes ia_na(const char *address, uint32_t lifetime_s)
{
	struct in6_addr leased = an_ip6(address);
	struct wr w = a_writer(44);

	wr_bytes(&w, hex("0003 0028 00000001 00*8 0005 0018"));
	wr_copy(&w, &leased, sizeof(leased));
	wr_u32(&w, lifetime_s); /* preferred */
	wr_u32(&w, lifetime_s); /* valid */
	return wr_written(&w);
}

/* The station sends a message, and the server sends a Reply with these options. */
static void exchange(enum dhcp6_type type, struct bytes asked, struct bytes answered)
{
	station_send_dhcp6(type, asked);
	server_send6(expect_relayed_dhcp6(type), DHCP6_REPLY, answered);
}

/* Until a server has given an address, the PDN-GW grants the link-local prefix. */
static void attach_stateful(void)
{
	struct mh_msg pba;

	START(.apn = STATEFUL);
	station_discover();
	pba = pba_for(expect_pbu(), PBA_ACCEPTED);
	pba.hnp = an_ip6("fe80::99");
	pgw_send(&pba);
	rig_run(SECOND);
}

/* Returns the PBU that registers the address. */
static const struct mh_msg *ask_for_lease(void)
{
	attach_stateful();
	exchange(DHCP6_REQUEST, EMPTY_IA_NA, ia_na(LEASED, LEASE_S));
	return expect_pbu();
}

static void get_lease(void)
{
	pgw_accept(ask_for_lease());
	expect_dhcp6(DHCP6_REPLY);
	rig_run(SECOND);
}

static void assert_lease_is_given_back(void)
{
	const struct mh_msg *pbu = expect_pbu();

	assert_int_equal(pbu->lifetime_s, 0);
	assert_ip6(pbu->hnp, LEASED);
	assert_false(pbu->has.ipv4_request);
	pgw_accept(pbu);
	assert_int_equal(the_flow()->ipv6_len, 0);
	assert_ip4(the_flow()->ipv4, HOME_IPV4);
}

TEST(an_information_request_starts_an_attach_and_gets_the_dns_servers)
{
	const struct dhcp6_msg *reply;

	START(.apn = "dns: ['2001:db8::53']");
	station_send_dhcp6(DHCP6_INFORMATION_REQUEST, WANTS_DNS);
	pgw_accept(expect_pbu());
	reply = expect_dhcp6(DHCP6_REPLY);
	assert_ip(rig.taken->packet.src, ROUTER6);
	assert_ip(rig.taken->packet.dst, STATION_LINK_LOCAL);
	assert_int_equal(reply->xid, STATION_XID);
	assert_bytes_equal(dhcp6_get(reply->options, DHCP6_OPT_DNS), hex("20010db8 00*10 0053"));
	assert_int_equal(counter("dhcp6_served"), 1);
}

TEST(what_a_server_must_discard_gets_no_answer)
{
	START(DEFAULTS);
	station_attach();
	station_send_udp(STATION_LINK_LOCAL, ROUTER6, DHCP6_SERVER_PORT, hex("0b 123456"));
	station_send_dhcp6(DHCP6_INFORMATION_REQUEST, hex("0002 0005 'other'"));
	station_send_dhcp6(UNKNOWN_TYPE, NO_OPTIONS);
	assert_int_equal(counter("drop_dhcp_unexpected"), 3);
	station_send_dhcp6(DHCP6_SOLICIT, hex("0006 0009 00"));
	assert_int_equal(counter("drop_bad_dhcp6"), 1);
	station_send_dhcp6(DHCP6_ADVERTISE, NO_OPTIONS);
	assert_int_equal(counter("drop_station_router"), 1);
	assert_null(take_dhcp6());
}

TEST(with_dhcpv6_off_the_advert_has_no_o_flag_and_nothing_is_answered)
{
	START(.apn = "ipv6: {dhcp: off}");
	station_send_dhcp6(DHCP6_INFORMATION_REQUEST, WANTS_DNS);
	pgw_accept(expect_pbu());
	assert_false(expect_advert()->other);
	assert_null(take_dhcp6());
	assert_int_equal(counter("drop_dhcp_unexpected"), 1);
}

TEST(a_relayed_message_comes_from_the_stations_prefix_and_its_answer_mirrors_the_service)
{
	struct bytes service = hex("0001 0003 'ims'");
	const struct relayed6 *relayed;
	const struct dhcp6_msg *reply;

	START(.other_apns = "{name: ims, gateways: [pgw], " RELAYED "}");
	station_send_dhcp6(DHCP6_INFORMATION_REQUEST, concat(hex("fde9 0007"), service));
	pgw_accept(expect_pbu());
	relayed = expect_relayed_dhcp6(DHCP6_INFORMATION_REQUEST);
	assert_ip(rig.taken->packet.dst, DHCP6_SERVER);
	assert_ip6(relayed->hop.link_address, HOME_PREFIX);
	assert_ip6(relayed->hop.peer_address, STATION_LINK_LOCAL);

	server_send6(relayed, DHCP6_REPLY, hex("0017 0010 20010db8 00*10 0053"));
	reply = expect_dhcp6(DHCP6_REPLY);
	assert_bytes_equal(dhcp6_get(reply->options, DHCP6_OPT_DNS), hex("20010db8 00*10 0053"));
	assert_bytes_equal(dhcp6_get(reply->options, SERVICE_OPTION), service);
	assert_int_equal(counter("dhcp6_relayed"), 2);
}

TEST(in_a_tunnel_without_keys_the_interface_id_finds_the_station)
{
	START(.apn = RELAYED, .gateway = "encapsulation: ip");
	station_attach();
	exchange(DHCP6_INFORMATION_REQUEST, WANTS_DNS, NO_OPTIONS);
	assert_int_equal(expect_dhcp6(DHCP6_REPLY)->xid, STATION_XID);
}

TEST(a_relay_passes_on_a_reconfigure_and_types_that_it_does_not_know)
{
	const struct relayed6 *relayed;

	START(.apn = RELAYED);
	station_attach();
	station_send_dhcp6(UNKNOWN_TYPE, NO_OPTIONS);
	expect_relayed_dhcp6(UNKNOWN_TYPE);
	station_send_dhcp6(DHCP6_INFORMATION_REQUEST, WANTS_DNS);
	relayed = expect_relayed_dhcp6(DHCP6_INFORMATION_REQUEST);
	server_send6(relayed, DHCP6_RECONFIGURE, NO_OPTIONS);
	expect_dhcp6(DHCP6_RECONFIGURE);
}

TEST(a_reply_for_another_transaction_or_prefix_is_dropped)
{
	struct relayed6 relayed;

	START(.apn = RELAYED);
	station_attach();
	station_send_dhcp6(DHCP6_REQUEST, EMPTY_IA_NA);
	relayed = *expect_relayed_dhcp6(DHCP6_REQUEST);
	server_send6(&relayed, DHCP6_REPLY, ia_na(LEASED, LEASE_S));
	assert_int_equal(counter("drop_dhcp_wrong_address"), 1);
	relayed.msg.xid++;
	server_send6(&relayed, DHCP6_REPLY, NO_OPTIONS);
	assert_int_equal(counter("drop_dhcp_unexpected"), 1);
	pgw_send_udp(DHCP6_SERVER, HOME_PREFIX, DHCP6_SERVER_PORT, hex("0d 00"));
	assert_int_equal(counter("drop_bad_dhcp6"), 1);
	assert_null(take_dhcp6());
}

TEST(a_silent_server_is_shown_until_it_answers)
{
	START(.apn = RELAYED);
	station_attach();
	for (int i = 0; i < 4; i++)
		station_send_dhcp6(DHCP6_INFORMATION_REQUEST, WANTS_DNS);
	assert_state(STATE_BOUND, dhcp6_unanswered);
	server_send6(expect_relayed_dhcp6(DHCP6_INFORMATION_REQUEST), DHCP6_REPLY, NO_OPTIONS);
	assert_state(STATE_BOUND, dhcp_answered);
}

TEST(a_stateful_apn_advertises_the_m_flag_and_no_prefix)
{
	const struct advert *advert;

	attach_stateful();
	advert = expect_advert();
	assert_true(advert->managed);
	assert_ip6(advert->prefix, "::");
	assert_int_equal(the_flow()->ipv6_len, 0);

	station_send_dhcp6(DHCP6_SOLICIT, EMPTY_IA_NA);
	server_send6(expect_relayed_dhcp6(DHCP6_SOLICIT), DHCP6_ADVERTISE, ia_na(LEASED, LEASE_S));
	expect_dhcp6(DHCP6_ADVERTISE);
	assert_no_pbu();
}

TEST(the_reply_waits_until_its_address_is_registered)
{
	const struct mh_msg *pbu = ask_for_lease();
	struct dhcp6_lease lease;

	assert_ip6(pbu->hnp, LEASED);
	assert_int_equal(pbu->hnp_len, 128);
	assert_null(take_dhcp6());
	pgw_accept(pbu);
	assert_true(dhcp6_get_lease(expect_dhcp6(DHCP6_REPLY), DHCP6_OPT_IA_NA, &lease));
	assert_ip6(lease.address, LEASED);
	assert_ip6(the_flow()->ipv6, LEASED);
	assert_int_equal(the_flow()->ipv6_len, 128);
}

TEST(an_address_that_the_core_refuses_never_reaches_the_station)
{
	const struct mh_msg *refresh;

	pgw_answer(ask_for_lease(), PBA_PREFIX_NOT_AUTHORISED);
	assert_null(take_dhcp6());
	assert_int_equal(counter("drop_dhcp_wrong_address"), 1);
	assert_int_equal(the_flow()->ipv6_len, 0);
	refresh = await_pbu();
	assert_true(IN6_IS_ADDR_LINKLOCAL(&refresh->hnp));
	assert_int_equal(refresh->hnp_len, 64);
}

TEST(a_lease_lasts_from_its_latest_renewal)
{
	get_lease();
	rig_run(5 * MINUTE);
	exchange(DHCP6_RENEW, ia_na(LEASED, 0), ia_na(LEASED, LEASE_S));
	rig_run(LEASE_S * SECOND - 1);
	assert_no_pbu();
	rig_run(1);
	assert_event(EVENT_CHANGED, lease_expired);
	assert_lease_is_given_back();
	assert_false(await_pbu()->has.hnp);
}

TEST(the_reply_to_a_release_or_decline_ends_the_address)
{
	get_lease();
	exchange(DHCP6_RELEASE, ia_na("2001:db8:77::6", 0), NO_OPTIONS);
	assert_no_pbu();
	exchange(DHCP6_RELEASE, ia_na(LEASED, 0), NO_OPTIONS);
	assert_event(EVENT_CHANGED, released);
	assert_lease_is_given_back();

	get_lease();
	exchange(DHCP6_DECLINE, ia_na(LEASED, 0), NO_OPTIONS);
	assert_event(EVENT_CHANGED, declined);
	assert_lease_is_given_back();
}

TEST(a_renewal_that_is_refused_ends_the_address)
{
	get_lease();
	exchange(DHCP6_RENEW, ia_na(LEASED, 0), IA_NA_WITH_NO_BINDING);
	assert_int_equal(dhcp6_get_status(expect_dhcp6(DHCP6_REPLY)), DHCP6_NO_BINDING);
	assert_event(EVENT_CHANGED, lease_refused);
	assert_lease_is_given_back();

	get_lease();
	exchange(DHCP6_REBIND, ia_na(LEASED, 0), ia_na(LEASED, 0));
	assert_event(EVENT_CHANGED, lease_refused);
	assert_lease_is_given_back();
}

TEST(a_renewal_that_changes_the_address_ends_the_old_one)
{
	get_lease();
	exchange(DHCP6_RENEW, ia_na(LEASED, 0), ia_na("2001:db8:77::6", LEASE_S));
	assert_null(take_dhcp6());
	assert_event(EVENT_CHANGED, lease_changed);
	assert_lease_is_given_back();
}

TEST(a_second_client_gets_no_answer_while_the_first_has_the_lease)
{
	get_lease();
	station_send_udp("fe80::98", "ff02::1:2", DHCP6_SERVER_PORT,
			 concat(hex("01 654321 0001 0005 'guest'"), EMPTY_IA_NA));
	assert_int_equal(counter("drop_dhcp_second_client"), 1);
	assert_null(take_tunnelled());
}

int main(void)
{
	RUN_TESTS(
		RIG_CASE(an_information_request_starts_an_attach_and_gets_the_dns_servers),
		RIG_CASE(what_a_server_must_discard_gets_no_answer),
		RIG_CASE(with_dhcpv6_off_the_advert_has_no_o_flag_and_nothing_is_answered),
		RIG_CASE(
			a_relayed_message_comes_from_the_stations_prefix_and_its_answer_mirrors_the_service),
		RIG_CASE(in_a_tunnel_without_keys_the_interface_id_finds_the_station),
		RIG_CASE(a_relay_passes_on_a_reconfigure_and_types_that_it_does_not_know),
		RIG_CASE(a_reply_for_another_transaction_or_prefix_is_dropped),
		RIG_CASE(a_silent_server_is_shown_until_it_answers),
		RIG_CASE(a_stateful_apn_advertises_the_m_flag_and_no_prefix),
		RIG_CASE(the_reply_waits_until_its_address_is_registered),
		RIG_CASE(an_address_that_the_core_refuses_never_reaches_the_station),
		RIG_CASE(a_lease_lasts_from_its_latest_renewal),
		RIG_CASE(the_reply_to_a_release_or_decline_ends_the_address),
		RIG_CASE(a_renewal_that_is_refused_ends_the_address),
		RIG_CASE(a_renewal_that_changes_the_address_ends_the_old_one),
		RIG_CASE(a_second_client_gets_no_answer_while_the_first_has_the_lease));
}
