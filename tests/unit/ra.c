/* Router Advertisements, Neighbor Discovery and ARP. */
#include "ra/advert.h"
#include "ra/arp.h"
#include "tests/unit/wire.h"

#define STATION_MAC "020000000001 "
#define ROUTER_MAC "00005e005213 "
#define ROUTER "fe80::200:5eff:fe00:5213"
#define ROUTER_BYTES "fe80 00*6 02005efffe005213 "
#define SOLICITED_NODE "ff02::1:ff00:5213"

static struct nd_link a_link(void)
{
	return (struct nd_link){
		.station = a_mac("020000000001"),
		.router_mac = a_mac("00005e005213"),
		.router = nd_default_router,
	};
}

static struct ra_settings default_settings(void)
{
	return (struct ra_settings){
		.min_interval_s = 16200,
		.max_interval_s = 21600,
		.router_lifetime_s = 64800,
		.valid_lifetime_s = UINT32_MAX,
		.preferred_lifetime_s = UINT32_MAX,
		.initial_count = 5,
		.initial_interval_s = 2,
		.hop_limit = 64,
	};
}

/* Checks the headers and the checksum of a frame, and returns its message without the checksum. */
static struct bytes message_to(const char *destination, const struct wr *frame)
{
	struct packet packet;

	assert_false(frame->bad);
	assert_bytes_equal(cut(wr_written(frame), 14), hex(STATION_MAC ROUTER_MAC "86dd"));
	assert_null(packet_parse_frame(wr_written(frame), &packet));
	assert_int_equal(packet.proto, IPPROTO_ICMPV6);
	assert_int_equal(packet.hop_limit, 255);
	assert_string_equal(ipaddr_text(&packet.src).s, ROUTER);
	assert_string_equal(ipaddr_text(&packet.dst).s, destination);
	return with_byte(with_byte(packet.l4, 2, 0), 3, 0);
}

static struct bytes advert(const struct ra_contents *contents)
{
	struct nd_link link = a_link();
	struct wr w = a_writer(FRAME_MAX);

	ra_put(&w, &link, contents);
	return message_to("ff02::1", &w);
}

TEST(an_advert_has_every_option)
{
	struct ra_settings settings = default_settings();
	struct in6_addr prefix = an_ip6("2001:db8:0:1::5");
	struct host_params params = {
		.domain = "lab.example",
		.nat64_prefix = an_ip6("64:ff9b::"),
		.nat64_len = 96,
	};
	struct ra_contents contents = {
		.settings = &settings,
		.prefix = &prefix,
		.other = true,
		.mtu = 1452,
		.params = &params,
		.captive_portal = "https://p/",
	};

	ip6_servers_read(&params.dns6, hex("20010db8 00*11 53"));
	assert_bytes_equal(advert(&contents),
			   hex("86 00 0000 40 40 fd20 " /* hop limit 64, O, 64800 s */
			       "00*8 "		  /* no reachable time or retransmission timer */
			       "01 01" ROUTER_MAC /* source link-layer address */
			       "05 01 0000 000005ac "	/* MTU */
			       "03 04 40 40 ff*8 00*4 " /* a /64 with A, for ever */
			       "20010db800000001 00*8 " /* without the interface identifier */
			       "19 03 0000 0000fd20 20010db8 00*11 53 "		 /* RDNSS */
			       "1f 03 0000 0000fd20 03 'lab' 07 'example' 00*4 " /* DNSSL */
			       "26 02 fd20 0064ff9b 00*8 "  /* PREF64: 8100 units of 8 s, /96 */
			       "25 02 'https://p/' 00*4")); /* captive portal */
}

TEST(what_is_withdrawn_has_lifetimes_of_zero)
{
	struct ra_settings settings = default_settings();
	struct in6_addr prefix = an_ip6("2001:db8:0:1::");
	struct host_params old = { .domain = "seven77" };
	struct ra_contents contents = {
		.settings = &settings,
		.prefix = &prefix,
		.managed = true,
		.mtu = 1000,
		.withdrawn = &old,
		.withdraw_prefix = true,
		.withdraw_router = true,
	};

	settings.on_link = true;
	assert_bytes_equal(advert(&contents),
			   hex("86 00 0000 40 80 0000 00*8 " /* M, and no longer a router */
			       "05 01 0000 00000500 "	     /* never an MTU below 1280 */
			       "03 04 40 c0 00*12 20010db800000001 00*8 " /* L and A */
			       "1f 03 0000 00000000 07 'seven77' 00*8")); /* room for the root */
}

TEST(pref64_has_a_code_for_each_length_and_a_capped_lifetime)
{
	static const uint16_t length_by_code[] = { 96, 64, 56, 48, 40, 32 }; /* RFC 8781 4 */
	struct ra_settings settings = default_settings();
	struct host_params params = { 0 };
	struct ra_contents contents = { .settings = &settings, .params = &params };

	settings.max_interval_s = 30000;
	for (size_t code = 0; code < ARRAY_SIZE(length_by_code); code++) {
		params.nat64_len = length_by_code[code];
		assert_int_equal(load_be16(advert(&contents).at + 26), 8191 << 3 | code);
	}
}

/* The delays stay within the range, and come within a tenth of both its ends. */
static void assert_delays(const struct ra_settings *settings, unsigned sent, uint64_t low_ms,
			  uint64_t high_ms)
{
	uint64_t margin_ms = (high_ms - low_ms) / 10;
	struct rng rng = { .state = 1 };
	uint64_t least_ms = UINT64_MAX;
	uint64_t most_ms = 0;

	for (int i = 0; i < 200; i++) {
		uint64_t delay_ms = ra_next_delay_ms(settings, sent, &rng);

		least_ms = MIN(least_ms, delay_ms);
		most_ms = MAX(most_ms, delay_ms);
	}
	assert_in_range(least_ms, low_ms, low_ms + margin_ms);
	assert_in_range(most_ms, high_ms - margin_ms, high_ms);
}

TEST(a_doubling_burst_is_followed_by_the_long_interval)
{
	struct ra_settings settings = default_settings();

	assert_delays(&settings, 1, 2000, 2500);
	assert_delays(&settings, 4, 16000, 20000);
	assert_delays(&settings, 5, 16200000, 21600000);
	settings.preferred_lifetime_s = 400;
	assert_delays(&settings, 5, 225000, 300000);
	settings.min_interval_s = 3;
	settings.max_interval_s = 4;
	assert_delays(&settings, 4, 3000, 4000);
}

#define SOLICIT_ROUTER "87 00 0000 00*4 " ROUTER_BYTES
#define SOURCE_OPTION "01 01" STATION_MAC

static struct packet icmp(const char *source, const char *destination, const char *message)
{
	return (struct packet){
		.ethertype = ETHERTYPE_IPV6,
		.src = an_ip(source),
		.dst = an_ip(destination),
		.hop_limit = 255,
		.proto = IPPROTO_ICMPV6,
		.l4 = hex(message),
	};
}

static const char *refusal_of(struct packet packet)
{
	struct nd_msg msg;

	return nd_parse(&packet, &msg);
}

TEST(five_icmpv6_types_are_neighbor_discovery)
{
	struct packet packet = icmp("fe80::1", ROUTER, "");

	assert_false(nd_matches(&packet));
	for (uint8_t type = 132; type <= 138; type++) {
		packet.l4 = with_byte(hex("00"), 0, type);
		assert_int_equal(nd_matches(&packet), type >= 133 && type <= 137);
	}
	packet.l4 = hex("85");
	packet.proto = IPPROTO_UDP;
	assert_false(nd_matches(&packet));
}

TEST(each_validity_check_of_rfc_4861_has_its_reason)
{
	const char *not_local = "the code is not 0 or the hop limit is not 255";
	const char *multicast = "the source or target is a multicast address";
	const char *unspecified = "a link-layer address comes with the unspecified source";
	struct packet routed = icmp("fe80::1", "ff02::2", "85 00*7");

	assert_null(refusal_of(routed));
	routed.hop_limit = 254;
	assert_refused(refusal_of(routed), not_local);
	assert_refused(refusal_of(icmp("fe80::1", "ff02::2", "85 01 00*6")), not_local);
	assert_refused(refusal_of(icmp("ff02::1", "ff02::2", "85 00*7")), multicast);
	assert_refused(refusal_of(icmp("fe80::1", ROUTER, "87 00*7 ff02 00*14")), multicast);
	assert_refused(refusal_of(icmp("::", ROUTER, SOLICIT_ROUTER)),
		       "DAD is not sent to a solicited-node address");
	assert_refused(refusal_of(icmp("::", SOLICITED_NODE, SOLICIT_ROUTER SOURCE_OPTION)),
		       unspecified);
	assert_refused(refusal_of(icmp("::", "ff02::2", "85 00*7 " SOURCE_OPTION)), unspecified);
	assert_refused(refusal_of(icmp("fe80::1", "ff02::1", "88 00 0000 40 00*3 fe80 00*14")),
		       "a solicited advertisement is multicast");
	assert_null(refusal_of(icmp("fe80::1", "ff02::1", "88 00 0000 20 00*3 fe80 00*14")));
	assert_null(refusal_of(icmp("fe80::1", ROUTER, "88 00 0000 40 00*3 fe80 00*14")));
	assert_null(refusal_of(icmp("fe80::1", "ff02::1", "86 00*15")));
}

TEST(a_cut_solicitation_or_an_empty_option_is_refused)
{
	const char *reason = "too short, or an option has the wrong length";
	struct packet packet = icmp("fe80::1", ROUTER, SOLICIT_ROUTER SOURCE_OPTION);
	struct bytes whole = packet.l4;

	for (size_t len = 1; len < whole.len; len++) {
		packet.l4 = cut(whole, len);
		if (len == 24)
			assert_null(refusal_of(packet));
		else
			assert_refused(refusal_of(packet), reason);
	}
	packet.l4 = with_byte(whole, 25, 0);
	assert_refused(refusal_of(packet), reason);
}

/* Empty if there is no answer. */
static struct wr answer_to(struct packet packet)
{
	struct nd_link link = a_link();
	struct wr w = a_writer(FRAME_MAX);
	struct nd_msg msg;
	bool answered;

	assert_null(nd_parse(&packet, &msg));
	answered = nd_answer(&w, &link, &msg);
	assert_int_equal(answered, w.len > 0);
	return w;
}

TEST(only_the_routers_address_is_answered_for_and_defended)
{
	struct wr w = answer_to(icmp("fe80::1", SOLICITED_NODE, SOLICIT_ROUTER SOURCE_OPTION));

	assert_bytes_equal(message_to("fe80::1", &w),
			   hex("88 00 0000 e0 000000 " /* Router, Solicited, Override */
			       ROUTER_BYTES "02 01" ROUTER_MAC));
	w = answer_to(icmp("::", SOLICITED_NODE, SOLICIT_ROUTER "0e 01 00*6")); /* with a nonce */
	assert_bytes_equal(message_to("ff02::1", &w),
			   hex("88 00 0000 a0 000000 " /* Router, Override */
			       ROUTER_BYTES "02 01" ROUTER_MAC));
	assert_int_equal(answer_to(icmp("::", "ff02::1:ff00:1", "87 00*7 fe80 00*13 01")).len, 0);
	assert_int_equal(answer_to(icmp("fe80::1", "ff02::1", "88 00*7 " ROUTER_BYTES)).len, 0);
}

TEST(a_probe_is_a_unicast_solicitation)
{
	struct in6_addr target = an_ip6("fe80::1");
	struct nd_link link = a_link();
	struct wr w = a_writer(FRAME_MAX);

	nd_put_probe(&w, &link, &target);
	assert_bytes_equal(message_to("fe80::1", &w),
			   hex("87 00*7 fe80 00*13 01 01 01" ROUTER_MAC));
}

static bool is_echo(struct packet packet)
{
	return nd_is_echo(&packet);
}

TEST(an_echo_request_for_the_router_comes_back_with_its_data)
{
	struct packet request = icmp("2001:db8::7", ROUTER, "80 00 ffff 0102 0304 'data'");
	struct nd_link link = a_link();
	struct wr w = a_writer(FRAME_MAX);

	assert_true(is_echo(request));
	assert_true(nd_answer_echo(&w, &link, &request));
	assert_bytes_equal(message_to("2001:db8::7", &w), hex("81 00 0000 0102 0304 'data'"));
	request = icmp("fe80::1", "fe80::2", "80 00*7");
	assert_true(is_echo(request));
	assert_false(nd_answer_echo(&w, &link, &request));
	assert_false(is_echo(icmp("fe80::1", ROUTER, "80 00*6")));
	assert_false(is_echo(icmp("fe80::1", ROUTER, "81 00*7")));
	assert_false(is_echo(icmp("::", ROUTER, "80 00*7")));
	assert_false(is_echo(icmp("fe80::1", "2001:db8::1", "80 00*7")));
}

#define ARP_FORMATS "0001 0800 06 04 " /* Ethernet, IPv4, and their lengths */
#define ARP_FROM_STATION ARP_FORMATS "0001" STATION_MAC "0a000007 00*6 "

static struct arp_link an_arp_link(void)
{
	return (struct arp_link){
		.station = a_mac("020000000001"),
		.router_mac = a_mac("00005e005213"),
		.address = an_ip4("10.0.0.7"),
		.router = an_ip4("10.0.0.1"),
	};
}

/* Empty if there is no answer. */
static struct wr arp_answer_to(struct bytes body)
{
	struct arp_link link = an_arp_link();
	struct wr w = a_writer(FRAME_MAX);
	struct arp_msg msg;
	bool answered;

	assert_null(arp_parse(body, &msg));
	answered = arp_answer(&w, &link, &msg);
	assert_int_equal(answered, w.len > 0);
	return w;
}

TEST(arp_is_answered_by_proxy)
{
	struct wr w = arp_answer_to(hex(ARP_FROM_STATION "0a000063 00*18"));

	assert_written(&w, STATION_MAC ROUTER_MAC "0806" ARP_FORMATS "0002" /* a reply */
		       ROUTER_MAC "0a000063"				    /* sender */
		       STATION_MAC "0a000007");				    /* target */
}

TEST(arp_that_an_answer_would_turn_into_a_conflict_gets_none)
{
	struct bytes for_router = hex(ARP_FROM_STATION "0a000001");

	assert_int_equal(arp_answer_to(for_router).len, 42);
	assert_int_equal(arp_answer_to(with_byte(for_router, 7, 2)).len, 0);  /* a reply */
	assert_int_equal(arp_answer_to(with_byte(for_router, 13, 2)).len, 0); /* another MAC */
	assert_int_equal(arp_answer_to(with_byte(for_router, 17, 8)).len, 0); /* another sender */
	assert_int_equal(arp_answer_to(hex(ARP_FROM_STATION "0a000007")).len, 0); /* its own */
	assert_int_equal(arp_answer_to(hex(ARP_FROM_STATION "a9fe0001")).len, 0); /* link-local */
}

TEST(arp_that_is_cut_or_of_another_kind_is_refused)
{
	const char *reason = "not a request or reply for IPv4 on Ethernet";
	struct bytes whole = hex(ARP_FROM_STATION "0a000001");
	struct arp_msg msg;

	for (size_t len = 0; len < whole.len; len++)
		assert_refused(arp_parse(cut(whole, len), &msg), reason);
	for (size_t offset = 0; offset < 8; offset++)
		assert_refused(arp_parse(with_byte(whole, offset, 3), &msg), reason);
}

TEST(an_arp_probe_asks_for_the_stations_address)
{
	struct arp_link link = an_arp_link();
	struct wr w = a_writer(FRAME_MAX);

	arp_put_probe(&w, &link);
	assert_written(&w, STATION_MAC ROUTER_MAC "0806" ARP_FORMATS "0001" /* a request */
		       ROUTER_MAC "0a000001"				    /* sender */
		       STATION_MAC "0a000007");				    /* target */
}

int main(void)
{
	RUN_TESTS(CASE(an_advert_has_every_option), CASE(what_is_withdrawn_has_lifetimes_of_zero),
		  CASE(pref64_has_a_code_for_each_length_and_a_capped_lifetime),
		  CASE(a_doubling_burst_is_followed_by_the_long_interval),
		  CASE(five_icmpv6_types_are_neighbor_discovery),
		  CASE(each_validity_check_of_rfc_4861_has_its_reason),
		  CASE(a_cut_solicitation_or_an_empty_option_is_refused),
		  CASE(only_the_routers_address_is_answered_for_and_defended),
		  CASE(a_probe_is_a_unicast_solicitation),
		  CASE(an_echo_request_for_the_router_comes_back_with_its_data),
		  CASE(arp_is_answered_by_proxy),
		  CASE(arp_that_an_answer_would_turn_into_a_conflict_gets_none),
		  CASE(arp_that_is_cut_or_of_another_kind_is_refused),
		  CASE(an_arp_probe_asks_for_the_stations_address));
}
