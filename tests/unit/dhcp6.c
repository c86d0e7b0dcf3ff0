/* DHCPv6: the codec, the stateless server, the relay and the client's side. */
#include "dhcp/v6/client.h"
#include "dhcp/v6/relay.h"
#include "dhcp/v6/server.h"
#include "tests/unit/wire.h"

/* Identifiers, each a DUID-LL for Ethernet. */
#define CLIENT "0001 000a 0003 0001 020000000001 "
#define SERVER "0002 000a 0003 0001 00005e005213 "
#define OTHER_SERVER "0002 000a 0003 0001 020000000099 "

#define ON_LINK "20010db800000001 00*7 07 "
#define OFF_LINK "20010db800000002 00*7 07 "
/* An IA_NA with IAID 1, no T1 or T2, and one address with its preferred and valid lifetimes. */
#define IA_NA(address, lifetimes) "0003 0028 00000001 00*8 0005 0018" address lifetimes " "
/* The same for an IA_PD with IAID 2 and 2001:db8:0:2::/64. */
#define IA_PD(lifetimes) "0019 0029 00000002 00*8 001a 0019" lifetimes " 40 20010db800000002 00*8 "
#define STATUS(code) "000d 0002" code " "

static struct dhcp6_msg parsed(const char *text)
{
	struct dhcp6_msg msg;

	assert_null(dhcp6_parse(hex(text), &msg));
	return msg;
}

TEST(a_cut_message_is_refused_unless_it_ends_between_options)
{
	struct bytes whole = hex("0b abcdef" CLIENT "0008 0002 0000");
	struct dhcp6_msg msg;

	for (size_t len = 0; len < whole.len; len++) {
		const char *wrong = dhcp6_parse(cut(whole, len), &msg);

		if (len < 4)
			assert_refused(wrong, "too short, or no message type");
		else if (len == 4 || len == 18)
			assert_null(wrong);
		else
			assert_refused(wrong, "an option runs past the end");
	}
	assert_null(dhcp6_parse(whole, &msg));
	assert_string_equal(dhcp6_type_text(msg.type), "Information-Request");
	assert_int_equal(msg.xid, 0xabcdef);
}

TEST(a_malformed_message_is_refused_with_its_reason)
{
	const char *too_long = "a DUID is longer than 130 octets";
	struct dhcp6_msg msg;

	assert_refused(dhcp6_parse(hex("00 000001"), &msg), "too short, or no message type");
	assert_refused(dhcp6_parse(hex("0c 00 00*31"), &msg), "too short, or no message type");
	assert_null(dhcp6_parse(hex("01 000001 0001 0082 00*130"), &msg));
	assert_refused(dhcp6_parse(hex("01 000001 0001 0083 00*131"), &msg), too_long);
	assert_refused(dhcp6_parse(hex("01 000001 0002 0083 00*131"), &msg), too_long);
}

TEST(an_unknown_type_may_be_a_clients_and_is_not_read)
{
	struct dhcp6_msg msg = parsed("14 000001 ff");

	assert_false(dhcp6_is_known(&msg));
	assert_true(dhcp6_is_from_client(&msg));
	assert_string_equal(dhcp6_type_text(msg.type), "unknown");
	for (msg.type = 1; msg.type <= 13; msg.type++)
		assert_int_equal(dhcp6_is_from_client(&msg),
				 !memchr("\x02\x07\x0a\x0c\x0d", msg.type, 5));
}

TEST(the_lease_that_lives_longest_is_taken)
{
	struct dhcp6_msg msg =
		parsed("07 000001" IA_NA(OFF_LINK, "00*8") IA_NA(ON_LINK, "00000708 00000e10")
			       IA_NA(OFF_LINK, "0000003c 0000003c") IA_PD("00000064 000000c8"));
	struct dhcp6_lease lease;

	assert_true(dhcp6_get_lease(&msg, DHCP6_OPT_IA_NA, &lease));
	assert_string_equal(ip6_text(&lease.address).s, "2001:db8:0:1::7");
	assert_int_equal(lease.len, 128);
	assert_int_equal(lease.valid_s, 3600);
	assert_true(dhcp6_get_lease(&msg, DHCP6_OPT_IA_PD, &lease));
	assert_string_equal(ip6_text(&lease.address).s, "2001:db8:0:2::");
	assert_int_equal(lease.len, 64);
	assert_int_equal(lease.valid_s, 200);
}

TEST(a_cut_lease_is_none)
{
	struct dhcp6_msg msg = parsed("07 000001 0003 0014 00000001 00*8 0005 0004 20010db8");
	struct dhcp6_lease lease;

	assert_false(dhcp6_get_lease(&msg, DHCP6_OPT_IA_NA, &lease));
	for (size_t len = 0; len <= 25; len++) {
		struct bytes value = cut(hex("00*25"), len);

		assert_int_equal(dhcp6_read_lease(DHCP6_OPT_IA_ADDRESS, value, &lease), len >= 24);
		assert_int_equal(dhcp6_read_lease(DHCP6_OPT_IA_PREFIX, value, &lease), len >= 25);
	}
}

static enum dhcp6_status status_of(const char *text)
{
	struct dhcp6_msg msg = parsed(text);

	return dhcp6_get_status(&msg);
}

TEST(a_failure_of_the_message_comes_before_that_of_its_ia)
{
	assert_int_equal(status_of("07 000001"), DHCP6_SUCCESS);
	assert_int_equal(status_of("07 000001" STATUS("0000") "0003 0012 00*12 " STATUS("0003")),
			 DHCP6_NO_BINDING);
	assert_int_equal(status_of("07 000001" STATUS("0004") "0003 0012 00*12 " STATUS("0003")),
			 DHCP6_NOT_ON_LINK);
}

static const struct host_params no_params;

/* The server's answer, which is absent when it is silent. */
static struct bytes served_with(const struct host_params *params, const char *text)
{
	struct dhcp6_link link = {
		.self = dhcp6_duid_of(a_mac("00:00:5e:00:52:13")),
		.prefix = an_ip6("2001:db8:0:1::"),
		.params = params,
		.captive_portal = "https://p/",
	};
	struct dhcp6_msg request = parsed(text);
	struct wr w = a_writer(FRAME_MAX);

	if (!dhcp6_serve(&w, &link, &request))
		return (struct bytes){ 0 };
	assert_false(w.bad);
	return wr_written(&w);
}

#define assert_served(request, reply) \
	assert_bytes_equal(served_with(&no_params, request), hex(reply))
#define assert_silent(request) assert_null(served_with(&no_params, request).at)

TEST(an_information_request_gets_the_parameters)
{
	struct host_params params = { .domain = "lab.example" };

	ip6_servers_read(&params.dns6, hex("20010db8 00*11 53"));
	ip6_servers_read(&params.pcscf6, hex("20010db8 00*11 05"));
	assert_bytes_equal(served_with(&params, "0b 000001" CLIENT "0006 0006 0016 0067 0020"),
			   hex("07 000001" CLIENT SERVER	     /* Reply */
			       "0017 0010 20010db8 00*11 53 "	     /* DNS servers */
			       "0016 0010 20010db8 00*11 05 "	     /* SIP servers */
			       "0018 000d 03 'lab' 07 'example' 00 " /* domain search list */
			       "0067 000a 'https://p/' "	     /* captive portal */
			       "0020 0004 00015180"));		     /* refresh after a day */
	/* An anonymous client that asks for nothing gets only DNS. */
	assert_bytes_equal(served_with(&params, "0b 000001"),
			   hex("07 000001" SERVER "0017 0010 20010db8 00*11 53 "
			       "0018 000d 03 'lab' 07 'example' 00"));
}

TEST(each_ia_is_told_that_there_is_nothing_to_lease)
{
	assert_served("01 000001" CLIENT "0003 000c 00000001 00*8 0004 0004 00000003" IA_PD("00*8"),
		      "02 000001" CLIENT SERVER				 /* Advertise */
		      "0003 0012 00000001 00*8 000d 0002 0002 "		 /* IA_NA: NoAddrsAvail */
		      "0004 000a 00000003 000d 0002 0002 "		 /* IA_TA: NoAddrsAvail */
		      "0019 0012 00000002 00*8 000d 0002 0006");	 /* IA_PD: NoPrefixAvail */
	assert_served("05 000001" CLIENT SERVER IA_NA(OFF_LINK, "00*8"), /* Renew */
		      "07 000001" CLIENT SERVER "0003 0012 00000001 00*8 " STATUS("0003"));
	assert_served("08 000001" CLIENT SERVER IA_NA(ON_LINK, "00*8"), /* Release */
		      "07 000001" CLIENT SERVER "0003 0012 00000001 00*8 " STATUS("0003")
			      STATUS("0000"));
}

TEST(a_rebind_ends_the_leases_of_another_link)
{
	assert_served("06 000001" CLIENT IA_NA(OFF_LINK, "01*8") IA_PD("01*8"),
		      "07 000001" CLIENT SERVER IA_NA(OFF_LINK, "00*8") IA_PD("00*8"));
	assert_served("06 000001" CLIENT IA_NA(ON_LINK, "01*8"),
		      "07 000001" CLIENT SERVER "0003 0012 00000001 00*8 " STATUS("0003"));
}

TEST(a_confirm_is_told_whether_its_addresses_are_on_the_link)
{
	assert_served("04 000001" CLIENT IA_NA(ON_LINK, "00*8"),
		      "07 000001" CLIENT SERVER STATUS("0000"));
	assert_served("04 000001" CLIENT IA_NA(OFF_LINK, "00*8") IA_NA(ON_LINK, "00*8"),
		      "07 000001" CLIENT SERVER STATUS("0004"));
	assert_silent("04 000001" CLIENT IA_PD("00*8"));
}

TEST(what_rfc_8415_16_discards_gets_no_answer)
{
	assert_silent("01 000001");		  /* a Solicit from nobody */
	assert_silent("01 000001" CLIENT SERVER); /* a Solicit that names a server */
	assert_silent("03 000001" CLIENT);	  /* a Request that names none */
	assert_silent("03 000001" SERVER);
	assert_silent("03 000001" CLIENT OTHER_SERVER);
	assert_silent("0b 000001" OTHER_SERVER);
	assert_silent("0b 000001" IA_PD("00*8")); /* an Information-Request with an IA */
	assert_silent("07 000001" CLIENT SERVER); /* a Reply */
}

TEST(a_relay_message_holds_the_link_the_peer_and_the_message)
{
	struct dhcp6_hop hop = {
		.link_address = an_ip6("2001:db8:0:1::7"),
		.peer_address = an_ip6("fe80::1"),
		.interface_id = bytes_str("if"),
	};
	struct wr w = a_writer(FRAME_MAX);
	struct dhcp6_hop unwrapped;
	struct dhcp6_msg outer;
	struct dhcp6_msg inner;

	dhcp6_wrap(&w, DHCP6_RELAY_FORWARD, &hop, hex("0b 000001"));
	assert_written(&w, "0c 00" ON_LINK	   /* Relay-Forward, no hops, link-address */
			   "fe80 00*13 01 "	   /* peer-address */
			   "0012 0002 'if' "	   /* Interface-Id */
			   "0009 0004 0b 000001"); /* Relay Message */
	assert_null(dhcp6_parse(wr_written(&w), &outer));
	assert_null(dhcp6_unwrap(&outer, &unwrapped, &inner));
	assert_true(ip6_equal(&unwrapped.link_address, &hop.link_address));
	assert_true(ip6_equal(&unwrapped.peer_address, &hop.peer_address));
	assert_bytes_equal(unwrapped.interface_id, bytes_str("if"));
	assert_bytes_equal(inner.wire, hex("0b 000001"));

	outer = parsed("0d 00 00*32");
	assert_refused(dhcp6_unwrap(&outer, &unwrapped, &inner), "too short, or no message type");
}

TEST(server_unicast_never_reaches_a_dhcpv6_client)
{
	struct dhcp6_msg reply =
		parsed("07 000001 000c 0010" ON_LINK "fde9 0001 00" STATUS("0000"));
	struct dhcp6_msg reconfigure = parsed("0a 000000 fde9 0001 00");
	struct wr w = a_writer(FRAME_MAX);

	dhcp6_copy_for_client(&w, &reply, 0xfde9);
	assert_written(&w, "07 000001" STATUS("0000"));
	/* A Reconfigure is authenticated, so not a byte of it may change. */
	w = a_writer(FRAME_MAX);
	dhcp6_copy_for_client(&w, &reconfigure, 0xfde9);
	assert_written(&w, "0a 000000 fde9 0001 00");
}

TEST(a_query_has_the_options_of_its_type)
{
	struct dhcp6_query query = {
		.type = DHCP6_INFORMATION_REQUEST,
		.xid = 0x12abcdef,
		.client = dhcp6_duid_of(a_mac("02:00:00:00:00:01")),
		.elapsed_ms = 1500,
	};
	struct wr w = a_writer(FRAME_MAX);

	dhcp6_put_query(&w, &query);
	assert_written(&w, "0b abcdef" CLIENT	       /* the xid has 24 bits */
			   "0008 0002 0096 "	       /* 150 hundredths of a second */
			   "0006 000a 0017 0018 0016 " /* DNS, domains, SIP servers, */
			   "0020 0053");	       /* the refresh time and INF_MAX_RT */

	query.type = DHCP6_RELEASE;
	query.server = hex("0003 0001 00005e005213");
	query.prefix = an_ip6("2001:db8:0:2::");
	query.elapsed_ms = 1000000;
	w = a_writer(FRAME_MAX);
	dhcp6_put_query(&w, &query);
	assert_written(&w, "08 abcdef" CLIENT SERVER "0008 0002 ffff " /* longer than it can say */
			   "0019 0029 00000001 00*8 "		       /* IA_PD 1, no T1 or T2 */
			   "001a 0019 00*8 40 20010db800000002 00*8"); /* IA Prefix */
}

TEST(a_client_that_wants_a_prefix_asks_for_sol_max_rt)
{
	const enum dhcp6_type types[] = { DHCP6_SOLICIT, DHCP6_REQUEST, DHCP6_RENEW };

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		struct wr w = a_writer(FRAME_MAX);
		struct dhcp6_msg msg;

		dhcp6_put_query(&w, &(struct dhcp6_query){ .type = types[i] });
		assert_null(dhcp6_parse(wr_written(&w), &msg));
		assert_bytes_equal(dhcp6_get(msg.options, DHCP6_OPT_REQUEST),
				   hex("0017 0018 0016 0052"));
	}
}

static bool is_for_our_client(const char *text)
{
	struct dhcp6_msg reply = parsed(text);

	return dhcp6_is_for(&reply, dhcp6_duid_of(a_mac("02:00:00:00:00:01")));
}

TEST(a_reply_must_name_a_server_and_this_client)
{
	assert_true(is_for_our_client("07 000001" CLIENT SERVER));
	assert_false(is_for_our_client("07 000001" CLIENT));
	assert_false(is_for_our_client("07 000001" SERVER));
	assert_false(is_for_our_client("07 000001 0001 000a 0003 0001 020000000002" SERVER));
}

TEST(the_client_takes_the_servers_and_the_first_domain)
{
	struct dhcp6_msg empty = parsed("07 000001");
	struct dhcp6_msg reply = parsed("07 000001 0017 0010" ON_LINK "0016 0010" OFF_LINK
					"0018 0008 01 'a' 01 'b' 00 01 'c' 00");
	struct host_params params = { 0 };

	dhcp6_read_params(&reply, &params);
	dhcp6_read_params(&empty, &params);
	assert_bytes_equal(ip6_servers_bytes(&params.dns6), hex(ON_LINK));
	assert_bytes_equal(ip6_servers_bytes(&params.pcscf6), hex(OFF_LINK));
	assert_string_equal(params.domain, "a.b");
}

TEST(a_lease_that_is_preferred_for_longer_than_it_is_valid_is_discarded)
{
	struct dhcp6_msg reply = parsed("07 000001" IA_NA(OFF_LINK, "00000e11 00000e10") IA_NA(
		ON_LINK, "0000003c 0000003c") IA_PD("00000002 00000001"));
	struct dhcp6_msg renew = parsed("05 000001" IA_NA(ON_LINK, "00000002 00000001"));
	struct dhcp6_lease lease;

	assert_true(dhcp6_get_lease(&reply, DHCP6_OPT_IA_NA, &lease));
	assert_string_equal(ip6_text(&lease.address).s, "2001:db8:0:1::7");
	assert_false(dhcp6_get_lease(&reply, DHCP6_OPT_IA_PD, &lease));
	assert_true(dhcp6_get_lease(&renew, DHCP6_OPT_IA_NA, &lease));
}

int main(void)
{
	RUN_TESTS(CASE(a_cut_message_is_refused_unless_it_ends_between_options),
		  CASE(a_malformed_message_is_refused_with_its_reason),
		  CASE(an_unknown_type_may_be_a_clients_and_is_not_read),
		  CASE(the_lease_that_lives_longest_is_taken), CASE(a_cut_lease_is_none),
		  CASE(a_failure_of_the_message_comes_before_that_of_its_ia),
		  CASE(an_information_request_gets_the_parameters),
		  CASE(each_ia_is_told_that_there_is_nothing_to_lease),
		  CASE(a_rebind_ends_the_leases_of_another_link),
		  CASE(a_confirm_is_told_whether_its_addresses_are_on_the_link),
		  CASE(what_rfc_8415_16_discards_gets_no_answer),
		  CASE(a_relay_message_holds_the_link_the_peer_and_the_message),
		  CASE(server_unicast_never_reaches_a_dhcpv6_client),
		  CASE(a_query_has_the_options_of_its_type),
		  CASE(a_client_that_wants_a_prefix_asks_for_sol_max_rt),
		  CASE(a_reply_must_name_a_server_and_this_client),
		  CASE(the_client_takes_the_servers_and_the_first_domain),
		  CASE(a_lease_that_is_preferred_for_longer_than_it_is_valid_is_discarded));
}
