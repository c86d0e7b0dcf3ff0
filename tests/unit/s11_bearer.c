/* Address allocation over the default bearer (TS 23.402 4.7.1). */
#include "tests/rig/mme.h"

#define RELAYED "ipv4: {servers: " DHCP4_SERVER "}"
#define BY_DHCP BYTES(0x80, 0x00, 0x0b, 0) /* TS 24.008 10.5.6.3 */
#define RA_HEADER_LEN 16

static bool has_link_address_option(const struct packet *packet, size_t header_len)
{
	for (size_t at = header_len; at < packet->l4.len; at += packet->l4.at[at + 1] * 8UL)
		if (packet->l4.at[at] == 1 || packet->l4.at[at] == 2)
			return true;
	return false;
}

TEST(the_first_advertisement_waits_for_the_enb_and_pages_nobody)
{
	START(SGW(""));
	ue_create(a_create("internet", EBI));
	become_ue("internet");
	rig_run(SECOND);
	assert_null(take_icmp6(ND_RA));
	assert_null(take_gtp(GTP_DATA_NOTIFICATION));

	mme_ask(a_modify(EBI, ENB_ADDRESS));
	assert_ip6(expect_advert()->prefix, HOME_PREFIX);
	assert_ip(rig.taken->to, ENB_ADDRESS);
	assert_false(has_link_address_option(&rig.taken->packet, RA_HEADER_LEN));
	rig_run(MINUTE);
	assert_null(take_gtp(GTP_DATA_NOTIFICATION));
}

TEST(each_bearer_has_a_router_of_its_own)
{
	const struct connection *ims;

	START(SGW(""), .other_apns = "{name: ims, gateways: [pgw]}");
	ue_attach();
	ims = ue_connect(a_create("ims", IMS_EBI));
	station_solicit_router();
	expect_advert();
	assert_int_equal(rig.taken->bearer_key, ims->key);
	assert_null(take_icmp6(ND_RA));

	station_solicit_neighbour(STATION_LINK_LOCAL, ROUTER6);
	assert_non_null(take_icmp6(ND_NA));
	assert_int_equal(rig.taken->bearer_key, ims->key);
	assert_int_equal(rig.taken->packet.l4.len, 24); /* which leaves no room for an option */

	station_solicit_neighbour("::", HOME_PREFIX "2");
	assert_null(take_icmp6(ND_NA));
}

/* Clients on a raw IP interface have no hardware address. */
static struct dhcp4_msg *without_hardware(struct dhcp4_msg *msg)
{
	msg->htype = 0;
	msg->hlen = 0;
	msg->chaddr = (struct mac){ 0 };
	return msg;
}

TEST(deferred_ipv4_is_registered_at_the_first_discover_and_relayed)
{
	const struct connection *c;
	const struct mh_msg *pbu;
	struct dhcp4_msg *relayed;
	struct gtp_msg *create;

	START(SGW(""), .apn = RELAYED);
	create = a_create("internet", EBI);
	create->pco = BY_DHCP;
	mme_send(create);
	pbu = expect_pbu();
	assert_false(pbu->has.ipv4_request);
	pgw_accept(pbu);
	assert_int_equal(response_to(create)->paa.families, PDN_IPV4V6);
	assert_int_equal(rig.taken->gtp->paa.ipv4, 0);
	mme_ask(a_modify(EBI, ENB_ADDRESS));
	c = become_ue("internet");

	station_send_dhcp4(without_hardware(a_dhcp4(DHCP4_DISCOVER, NULL)));
	pbu = expect_pbu();
	assert_true(pbu->has.ipv4_request);
	assert_ip6(pbu->hnp, HOME_PREFIX);
	pgw_accept(pbu);
	relayed = expect_tunnelled_dhcp4(DHCP4_DISCOVER);
	assert_ip4(relayed->giaddr, HOME_ROUTER);
	assert_ip4(dhcp4_get_ip4(relayed, DHCP4_OPT_REQUESTED_ADDRESS), HOME_IPV4);
	assert_int_equal(relayed->hlen, 0);

	server_send4(without_hardware(server_reply4(relayed, DHCP4_OFFER, HOME_IPV4)));
	assert_ip4(expect_dhcp4(DHCP4_OFFER)->yiaddr, HOME_IPV4);
	assert_ip4(flow_for(c)->ipv4, HOME_IPV4);
	assert_null(take_gtp(GTP_DELETE_BEARER_REQUEST));
}

TEST(a_ue_that_has_not_asked_for_dhcp_gets_its_address_at_once)
{
	START(SGW(""), .apn = "ipv4: {deferred: true}");
	assert_ip4(ue_create(a_create("internet", EBI))->paa.ipv4, HOME_IPV4);
}

TEST(releasing_the_only_address_deletes_the_bearer)
{
	struct gtp_msg *create;

	START(SGW(""));
	create = a_create("internet", EBI);
	create->pdn_type = create->paa.families = PDN_IPV4;
	create->pco = BY_DHCP;
	assert_int_equal(ue_create(create)->paa.ipv4, 0);
	mme_ask(a_modify(EBI, ENB_ADDRESS));
	become_ue("internet");
	station_discover();
	assert_ip4(expect_dhcp4(DHCP4_OFFER)->yiaddr, HOME_IPV4);

	station_send_dhcp4(a_dhcp4(DHCP4_RELEASE, HOME_IPV4));
	assert_int_equal(expect_pbu()->lifetime_s, 0);
	assert_int_equal(expect_gtp(GTP_DELETE_BEARER_REQUEST)->linked_ebi, EBI);
}

TEST(dhcpv6_is_relayed_in_the_tunnel)
{
	START(SGW(""), .apn = "ipv6: {dhcp: relay, servers: '" DHCP6_SERVER "'}");
	ue_attach();
	station_send_dhcp6(DHCP6_INFORMATION_REQUEST, NO_OPTIONS);
	server_send6(expect_relayed_dhcp6(DHCP6_INFORMATION_REQUEST), DHCP6_REPLY, NO_OPTIONS);
	expect_dhcp6(DHCP6_REPLY);
	assert_ip(rig.taken->packet.dst, STATION_LINK_LOCAL);
}

TEST(a_ue_is_held_to_the_station_rate)
{
	START(SGW(""), .top = "limits: {station_rate: 5}");
	ue_attach();
	for (int i = 0; i < 8; i++)
		station_solicit_router();
	assert_int_equal(counter("drop_station_rate"), 3);
}

int main(void)
{
	RUN_TESTS(RIG_CASE(the_first_advertisement_waits_for_the_enb_and_pages_nobody),
		  RIG_CASE(each_bearer_has_a_router_of_its_own),
		  RIG_CASE(deferred_ipv4_is_registered_at_the_first_discover_and_relayed),
		  RIG_CASE(a_ue_that_has_not_asked_for_dhcp_gets_its_address_at_once),
		  RIG_CASE(releasing_the_only_address_deletes_the_bearer),
		  RIG_CASE(dhcpv6_is_relayed_in_the_tunnel),
		  RIG_CASE(a_ue_is_held_to_the_station_rate));
}
