/* A PDN-GW that is configured by its host name, with the test as the resolver. */
#include "mag/session/dns.h"
#include "tests/rig/station.h"

#define HOST "pgw.example.net"
#define TTL_S 60

static unsigned look_ups;

static bool look_up(void *context UNUSED, const char *host)
{
	assert_string_equal(host, HOST);
	look_ups++;
	return true;
}

static int add_peer(void *context UNUSED, const struct gateway_conf *conf,
		    struct error *error UNUSED)
{
	return rig_peer_at(&conf->address);
}

static void remove_peer(void *context UNUSED, uint16_t peer)
{
	rig.peers[peer] = an_ip("0.0.0.0");
}

static void use_resolver(void)
{
	static const struct dns_io io = {
		.look_up = look_up,
		.add_peer = add_peer,
		.remove_peer = remove_peer,
	};

	look_ups = 0;
	mag_use_dns(rig.mag, &io);
	rig_run(0);
}

/* `second` may be NULL. */
static void resolve_to(const char *first, const char *second)
{
	struct ipaddr addresses[] = { an_ip(first), an_ip(second ? second : first) };
	struct dns_answer answer = {
		.host = HOST,
		.addresses = addresses,
		.count = second ? 2 : 1,
		.ttl_s = TTL_S,
	};

	mag_dns_answer(rig.mag, &answer);
	rig_run(0);
}

static void fail_to_resolve(void)
{
	mag_dns_answer(rig.mag, &(struct dns_answer){ .host = HOST, .fault = "no such name" });
	rig_run(0);
}

static void assert_dns_fault(const char *expected)
{
	struct error why;

	assert_true(mag_gateway_dns_fault(rig.mag, the_gateway(), &why));
	assert_contains(why.text, expected);
}

TEST(an_attach_waits_for_the_first_answer)
{
	START(.address = HOST);
	use_resolver();
	station_discover();
	assert_no_pbu();
	resolve_to(PGW_ADDRESS, NULL);
	expect_pbu();
	assert_ip(rig.pgw, PGW_ADDRESS);
	assert_int_equal(look_ups, 1);
	rig_run(TTL_S * SECOND);
	assert_int_equal(look_ups, 2);
}

TEST(a_name_without_an_address_fails_the_attach_or_leaves_it_to_the_standby)
{
	START(.address = HOST);
	use_resolver();
	station_discover();
	fail_to_resolve();
	assert_state(STATE_FAILED, unresolved);
	assert_dns_fault(HOST " does not resolve: no such name");

	START(.address = HOST, .has_standby = true);
	use_resolver();
	station_discover();
	resolve_to("0.0.0.0", NULL);
	assert_dns_fault("not that of a host");
	expect_pbu();
	assert_ip(rig.pgw, STANDBY_ADDRESS);
}

TEST(a_new_address_takes_new_connections_and_the_old_keeps_its_own)
{
	const struct gateway *former;
	uint16_t former_peer;

	START(.address = HOST);
	use_resolver();
	resolve_to(PGW_ADDRESS, NULL);
	station_attach();
	resolve_to(STANDBY_ADDRESS, NULL);
	former = the_connection()->gateway;
	former_peer = former->peer;
	assert_true(mag_gateway_is_former(rig.mag, former));
	assert_ip(the_gateway()->conf->address, STANDBY_ADDRESS);

	mag_detach(rig.mag, the_station(), NULL);
	pgw_accept(expect_pbu());
	assert_ip(rig.pgw, PGW_ADDRESS);
	rig_run(2 * SECOND);
	assert_ip(rig.peers[former_peer], "0.0.0.0");
	assert_int_equal(mag_gateway_totals(rig.mag, 0).statuses[PBA_ACCEPTED], 2);
}

TEST(an_address_that_is_down_gives_way_to_the_names_next)
{
	START(.address = HOST, .heartbeat_interval = "10s");
	use_resolver();
	resolve_to(STANDBY_ADDRESS, PGW_ADDRESS);
	assert_ip(the_gateway()->conf->address, PGW_ADDRESS);
	station_discover();
	rig_run(TTL_S * SECOND);
	assert_true(the_gateway()->down);
	resolve_to(STANDBY_ADDRESS, PGW_ADDRESS);
	assert_ip(the_gateway()->conf->address, STANDBY_ADDRESS);
}

TEST(an_answer_that_the_gateway_cannot_use_is_explained)
{
	START(.address = HOST, .gateway = "encapsulation: udp");
	use_resolver();
	resolve_to("2001:db8:c::2", NULL);
	assert_dns_fault("has no IPv4 address, which udp needs");

	START(.address = HOST, .has_standby = true);
	use_resolver();
	resolve_to(STANDBY_ADDRESS, NULL);
	assert_dns_fault("gateway standby has that address");
}

TEST(an_address_in_the_file_can_become_a_name_without_ending_a_connection)
{
	START(DEFAULTS);
	use_resolver();
	station_attach();
	assert_true(mag_gateway_survives(the_gateway(), LOAD(.address = HOST)));
	RELOAD(.address = HOST);
	fail_to_resolve();
	assert_dns_fault("earlier address " PGW_ADDRESS " is still used");
	assert_state(STATE_BOUND, accepted);
	assert_no_pbu();
}

static void expect_restart_notice_at(const char *address)
{
	assert_int_equal(expect_mh(MH_HEARTBEAT)->flags, HEARTBEAT_FLAG_R | HEARTBEAT_FLAG_U);
	assert_ip(rig.pgw, address);
	rig_forget_sent();
}

TEST(each_address_of_the_name_hears_that_the_sessions_were_lost)
{
	START(.address = HOST, .heartbeat_interval = "1h");
	use_resolver();
	mag_set_restart_counter(rig.mag, 9, true);
	rig_forget_sent();
	resolve_to(PGW_ADDRESS, NULL);
	expect_restart_notice_at(PGW_ADDRESS);
	rig_run(TTL_S * SECOND);
	rig_forget_sent();
	resolve_to(STANDBY_ADDRESS, NULL);
	expect_restart_notice_at(STANDBY_ADDRESS);
}

int main(void)
{
	RUN_TESTS(RIG_CASE(each_address_of_the_name_hears_that_the_sessions_were_lost),
		  RIG_CASE(an_attach_waits_for_the_first_answer),
		  RIG_CASE(a_name_without_an_address_fails_the_attach_or_leaves_it_to_the_standby),
		  RIG_CASE(a_new_address_takes_new_connections_and_the_old_keeps_its_own),
		  RIG_CASE(an_address_that_is_down_gives_way_to_the_names_next),
		  RIG_CASE(an_answer_that_the_gateway_cannot_use_is_explained),
		  RIG_CASE(an_address_in_the_file_can_become_a_name_without_ending_a_connection));
}
