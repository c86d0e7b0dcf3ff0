/* How the GTP anchor makes up for what Open5GS does, in the forms that Open5GS takes. */
#include "tests/rig/gtp_pgw.h"

#define CREATE GTP_CREATE_SESSION_REQUEST
#define S5 GTP("gtp: {form: s5}")

/* Returns the request that follows an Error Indication. */
static const struct gtp_msg *attach_and_lose_session(const char *ipv4)
{
	station_attach_by_gtp();
	pgw_lose_tunnel(PGW_USER_TEID);
	station_send_arp(ipv4, "10.45.0.1");
	rig_run(SECOND);
	return expect_gtp(CREATE);
}

static void an_address_from_the_pool_is_not_asked_for_again(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(S5);
	create = attach_and_lose_session(GTP_IPV4);
	assert_int_equal(create->paa.ipv4, 0);
	assert_ip6(create->paa.prefix, "::");
}

static void a_static_or_claimable_address_is_asked_for_again(void **state UNUSED)
{
	const struct gtp_msg *create;

	START(.admit = "listed",
	      .access = "stations: [{mac: '" STATION_MAC "', imsi: '" STATION_IMSI "', "
			"ipv4: 10.45.200.1}]",
	      .gateway = "protocol: gtp, "
			 "gtp: {form: s2b, claimable_addresses: ['2001:db8:45::/48']}");
	create = attach_and_lose_session("10.45.200.1");
	assert_ip4(create->paa.ipv4, "10.45.200.1");
	assert_true(ip6_in_prefix(&create->paa.prefix, &the_connection()->grant.prefix, 64));
	assert_int_equal(create->paa.prefix_len, 64);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_CASE(an_address_from_the_pool_is_not_asked_for_again),
		RIG_CASE(a_static_or_claimable_address_is_asked_for_again),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
