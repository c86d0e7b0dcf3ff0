/* An APN whose addresses come from local pools, with no PDN-GW. */
#include "tests/rig/station.h"

#define POOLS "offload: {interface: nso0, ipv4_pool: 10.8.0.0/30, ipv6_pool: '2001:db8:8::/63'}"
#define WIDE_POOL "offload: {interface: nso0, ipv4_pool: 10.8.0.0/24}"
#define SERVICE_OPTION 224
#define SERVICE_NSO BYTES(0x21)

static void discover_as(uint8_t number)
{
	rig.mac.octet[5] = number;
	station_discover();
}

static void ask_for_offload(void)
{
	struct dhcp4_msg *discover = a_dhcp4(DHCP4_DISCOVER, NULL);

	dhcp4_set(discover, SERVICE_OPTION, SERVICE_NSO);
	station_send_dhcp4(discover);
}

TEST(the_pools_first_host_is_the_router_and_its_second_the_station)
{
	struct dhcp4_msg *offer;

	START(.is_offloaded = true, .apn = POOLS);
	station_discover();
	assert_state(STATE_BOUND, offloaded);
	offer = expect_dhcp4(DHCP4_OFFER);
	assert_ip4(offer->yiaddr, "10.8.0.2");
	assert_ip4(dhcp4_get_ip4(offer, DHCP4_OPT_ROUTER), "10.8.0.1");
	assert_ip6(expect_advert()->prefix, "2001:db8:8::");
	assert_int_equal(the_flow()->expires_ms, 0);
	assert_no_pbu();
}

TEST(a_family_whose_pool_is_empty_is_left_out_until_none_is_left)
{
	START(.is_offloaded = true, .apn = POOLS);
	discover_as(1);
	discover_as(2);
	assert_ip4(the_flow()->ipv4, "0.0.0.0");
	assert_ip6(the_flow()->ipv6, "2001:db8:8:1::");
	discover_as(3);
	assert_state(STATE_FAILED, pool_empty);
}

TEST(a_released_address_returns_to_the_pool)
{
	START(.is_offloaded = true, .apn = POOLS);
	discover_as(1);
	station_send_dhcp4(a_dhcp4(DHCP4_RELEASE, "10.8.0.2"));
	assert_ip4(the_flow()->ipv4, "0.0.0.0");
	discover_as(1);
	assert_ip4(the_flow()->ipv4, "10.8.0.2");
	mag_detach(rig.mag, the_station(), NULL);
	discover_as(2);
	assert_ip4(the_flow()->ipv4, "10.8.0.2");
}

TEST(a_restart_takes_the_saved_addresses_out_of_the_pool)
{
	START(.is_offloaded = true, .apn = POOLS);
	discover_as(1);
	assert_int_equal(RESTART(.is_offloaded = true, .apn = POOLS), 1);
	assert_ip4(the_flow()->ipv4, "10.8.0.2");
	discover_as(2);
	assert_ip4(the_flow()->ipv4, "0.0.0.0");
}

TEST(a_saved_connection_outside_the_new_pool_is_dropped_and_keeps_no_address)
{
	START(.is_offloaded = true, .apn = POOLS);
	discover_as(1);
	assert_int_equal(RESTART(.is_offloaded = true,
				 .apn = "offload: {interface: nso0, ipv4_pool: 10.8.0.0/30, "
					"ipv6_pool: '2001:db8:9::/63'}"),
			 0);
	discover_as(2);
	assert_ip4(the_flow()->ipv4, "10.8.0.2");
}

TEST(a_station_that_asks_for_offload_gets_it_if_it_may)
{
	START(.other_apns = "{name: local, pdn_type: ipv4, " WIDE_POOL "}");
	ask_for_offload();
	assert_non_null(the_connection_to("local"));
	assert_bytes_equal(dhcp4_get(expect_dhcp4(DHCP4_OFFER), SERVICE_OPTION), SERVICE_NSO);

	START(.other_apns = "{name: local, pdn_type: ipv4, " WIDE_POOL "}",
	      .access = "apns: [internet]");
	ask_for_offload();
	assert_event(EVENT_REFUSED, offload_forbidden);
	assert_null(the_connection());
}

int main(void)
{
	RUN_TESTS(RIG_CASE(the_pools_first_host_is_the_router_and_its_second_the_station),
		  RIG_CASE(a_family_whose_pool_is_empty_is_left_out_until_none_is_left),
		  RIG_CASE(a_released_address_returns_to_the_pool),
		  RIG_CASE(a_restart_takes_the_saved_addresses_out_of_the_pool),
		  RIG_CASE(a_saved_connection_outside_the_new_pool_is_dropped_and_keeps_no_address),
		  RIG_CASE(a_station_that_asks_for_offload_gets_it_if_it_may));
}
