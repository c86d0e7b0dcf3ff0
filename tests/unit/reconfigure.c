/* What another configuration does to a bound connection: in a preview, a reload and a restart. */
#include "mag/node/preview.h"
#include "tests/rig/station.h"

static void start_and_attach(void)
{
	START(DEFAULTS);
	station_attach();
}

static enum reload_effect previewed_effect(const struct rig_conf *conf)
{
	const struct preview_result *result;
	enum reload_effect effect = 0;

	assert_true(mag_preview_begin(rig.mag, rig_load(conf)));
	assert_null(mag_preview_result(rig.mag));
	rig_run(0);
	result = mag_preview_result(rig.mag);
	assert_non_null(result);
	assert_int_equal(result->bound, 1);
	while (effect < RELOAD_EFFECTS && result->by_effect[effect].count == 0)
		effect++;
	if (effect != NO_EFFECT)
		assert_string_equal(mac_text(result->by_effect[effect].examples[0]).s, STATION_MAC);
	mag_preview_end(rig.mag);
	return effect;
}

/* The preview must change nothing, and the reload must then do what it has said. */
static void assert_effect(enum reload_effect expected, struct rig_conf conf)
{
	start_and_attach();
	assert_int_equal(previewed_effect(&conf), expected);
	assert_non_null(the_flow());

	rig_reload(&conf);
	if (effect_ends_it(expected)) {
		const struct mh_msg *pbu = expect_pbu();

		assert_null(the_flow());
		assert_ip(rig.pgw, PGW_ADDRESS);
		assert_int_equal(pbu->lifetime_s, 0);
		pgw_accept(pbu);
	} else {
		assert_ip4(the_flow()->ipv4, HOME_IPV4);
		assert_no_pbu();
	}
	assert_false(mag_is_reviewing(rig.mag));
	assert_false(mag_is_reloading(rig.mag));
}

TEST(a_connection_ends_with_what_it_depends_on)
{
	assert_effect(ENDS_WITH_ACCESS, (struct rig_conf){ .interface = "wlan1" });
	assert_effect(ENDS_WITH_ADMISSION,
		      (struct rig_conf){ .admit = "listed",
					 .access = "stations: [{mac: '02:00:00:00:00:02'}]" });
	assert_effect(ENDS_WITH_APN, (struct rig_conf){ .apn_name = "web" });
	assert_effect(ENDS_WITH_GATEWAY, (struct rig_conf){ .address = STANDBY_ADDRESS });
	assert_effect(ENDS_BY_POLICY,
		      (struct rig_conf){ .access = "apns: [ims]",
					 .other_apns = "{name: ims, gateways: [pgw]}" });
}

TEST(a_connection_keeps_what_only_an_attach_can_change)
{
	assert_effect(NO_EFFECT, (struct rig_conf){ .has_standby = true });
	assert_effect(KEEPS_PDN_TYPE, (struct rig_conf){ .apn = "pdn_type: ipv6" });
	assert_effect(KEEPS_ENCAPSULATION, (struct rig_conf){ .gateway = "encapsulation: ip" });
	assert_effect(KEEPS_STATIC_ADDRESS,
		      (struct rig_conf){ .access = "stations: [{mac: '" STATION_MAC
						   "', ipv4: 10.0.0.50}]" });
}

TEST(a_restart_keeps_the_flow_and_the_refresh)
{
	struct dp_flow before;
	const struct mh_msg *refresh;

	start_and_attach();
	before = *the_flow();
	assert_int_equal(RESTART(DEFAULTS), 1);
	assert_state(STATE_BOUND, restored);
	assert_int_equal(the_flow()->rx_key, before.rx_key);
	assert_int_equal(the_flow()->tx_key, UPLINK_KEY);
	assert_int_equal(the_flow()->expires_ms, before.expires_ms);
	assert_no_pbu();
	refresh = await_pbu();
	assert_in_range(before.expires_ms - rig.now.ms, HOUR / 5, HOUR * 2 / 5);
	assert_int_equal(refresh->handoff, HI_UNCHANGED);
	assert_int_equal(refresh->gre_key, before.rx_key);
}

TEST(a_restart_at_another_local_address_takes_the_binding_over)
{
	start_and_attach();
	rig.local_address = an_ip("192.0.2.100");
	assert_int_equal(RESTART(DEFAULTS), 1);
	assert_int_equal(expect_pbu()->handoff, HI_SAME_INTERFACE);
}

TEST(a_saved_binding_whose_apn_is_gone_is_deregistered_once)
{
	const struct mh_msg *pbu;

	start_and_attach();
	assert_int_equal(RESTART(.apn_name = "web"), 0);
	assert_int_equal(counter("not_restored"), 1);
	pbu = expect_pbu();
	assert_int_equal(pbu->lifetime_s, 0);
	assert_text(pbu->nai, STATION_NAI);
	assert_text(pbu->apn, "\x08internet");
	assert_ip4(pbu->ipv4, HOME_IPV4);
	assert_ip6(pbu->hnp, HOME_PREFIX);
	rig_run(HOUR);
	assert_no_pbu();
}

TEST(a_saved_binding_whose_pdn_gateway_is_gone_is_only_forgotten)
{
	start_and_attach();
	assert_int_equal(RESTART(.address = STANDBY_ADDRESS), 0);
	assert_int_equal(counter("not_restored"), 1);
	assert_no_pbu();
}

TEST(saved_bindings_go_at_the_recovery_rate_and_spare_a_station_that_is_back)
{
	const struct mh_msg *pbu;

	START(DEFAULTS);
	for (uint8_t number = 1; number <= 3; number++) {
		rig.mac.octet[5] = number;
		station_attach();
	}
	assert_int_equal(RESTART(.interface = "wlan1", .gateway = "recovery_rate: 1"), 0);
	assert_text(expect_pbu()->nai, "020000000003@lab");
	assert_no_pbu();

	rig.link.port = 1;
	rig.mac.octet[5] = 2;
	station_attach();
	pbu = await_pbu();
	assert_text(pbu->nai, STATION_NAI);
	assert_int_equal(pbu->lifetime_s, 0);
	assert_int_equal(counter("pbu_sent"), 3);
}

int main(void)
{
	RUN_TESTS(
		RIG_CASE(a_connection_ends_with_what_it_depends_on),
		RIG_CASE(a_connection_keeps_what_only_an_attach_can_change),
		RIG_CASE(a_restart_keeps_the_flow_and_the_refresh),
		RIG_CASE(a_restart_at_another_local_address_takes_the_binding_over),
		RIG_CASE(a_saved_binding_whose_apn_is_gone_is_deregistered_once),
		RIG_CASE(a_saved_binding_whose_pdn_gateway_is_gone_is_only_forgotten),
		RIG_CASE(saved_bindings_go_at_the_recovery_rate_and_spare_a_station_that_is_back));
}
