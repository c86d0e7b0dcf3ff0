/* DHCPv4: the codec, the server, the relay and the client's side. */
#include "dhcp/v4/client.h"
#include "dhcp/v4/relay.h"
#include "tests/unit/wire.h"

#define OPTIONS_OFFSET 240
#define HEADER_TO_CHADDR                                                     \
	"01 01 06 00 "	      /* BOOTREQUEST, Ethernet, 6 octets, no hops */ \
	"01020304 0005 0000 " /* xid, secs, flags */                         \
	"00*16 "	      /* ciaddr, yiaddr, siaddr, giaddr */           \
	"020000000001 00*10 " /* chaddr */
#define COOKIE "63825363 "

#define DISCOVER "35 01 01 "
#define OFFER "35 01 02 "
#define REQUEST "35 01 03 "
#define ACK "35 01 05 "
#define NAK "35 01 06 "
#define RELEASE "35 01 07 "
#define INFORM "35 01 08 "

static struct bytes wire_with(const char *options)
{
	return concat(hex(HEADER_TO_CHADDR "00*192 " COOKIE), hex(options));
}

static struct dhcp4_msg request_with(const char *options)
{
	struct dhcp4_msg msg;

	assert_null(dhcp4_parse(wire_with(options), &msg));
	return msg;
}

static struct dhcp4_msg reply_with(const char *yiaddr, const char *options)
{
	struct dhcp4_msg msg = request_with(options);

	msg.op = DHCP4_BOOTREPLY;
	msg.yiaddr = an_ip4(yiaddr);
	return msg;
}

/* The options as they are built, without End and the padding after it. */
static struct bytes options_of(const struct dhcp4_msg *msg)
{
	struct wr w = a_writer(FRAME_MAX);

	dhcp4_build(&w, msg);
	assert_false(w.bad);
	while (w.start[w.len - 1] == 0)
		w.len--;
	assert_int_equal(w.start[w.len - 1], 255);
	return bytes_of(w.start + OPTIONS_OFFSET, w.len - 1 - OPTIONS_OFFSET);
}

#define assert_options(msg, text) assert_bytes_equal(options_of(msg), hex(text))
#define assert_ip4(address, text) assert_string_equal(ip4_text(address).s, text)

static struct dhcp4_link a_link(void)
{
	return (struct dhcp4_link){
		.address = an_ip4("10.0.0.7"),
		.prefix_len = 24,
		.router = an_ip4("10.0.0.1"),
		.self = an_ip4("10.0.0.1"),
		.mtu = 1452,
	};
}

TEST(every_field_is_read_and_built_again)
{
	struct bytes wire = hex("02 01 06 03 "		/* BOOTREPLY, Ethernet, 6 octets, 3 hops */
				"01020304 0005 8000 "	/* xid, secs, broadcast */
				"0a000001 0a000002 "	/* ciaddr, yiaddr */
				"0a000003 0a000004 "	/* siaddr, giaddr */
				"020000000001 00*10 "	/* chaddr */
				"'s' 00*63 'f' 00*127 " /* sname, file */
				"63825363 35 01 05 "	/* cookie, ACK */
				"33 04 00000e10 ff "	/* lease time, End */
				"00*50");		/* padding to 300 octets */
	struct wr w = a_writer(FRAME_MAX);
	struct dhcp4_msg msg;

	assert_null(dhcp4_parse(wire, &msg));
	assert_int_equal(msg.op, DHCP4_BOOTREPLY);
	assert_string_equal(dhcp4_type_text(msg.type), "ACK");
	assert_int_equal(msg.hops, 3);
	assert_int_equal(msg.xid, 0x01020304);
	assert_int_equal(msg.secs, 5);
	assert_int_equal(msg.flags, DHCP4_FLAG_BROADCAST);
	assert_ip4(msg.ciaddr, "10.0.0.1");
	assert_ip4(msg.yiaddr, "10.0.0.2");
	assert_ip4(msg.siaddr, "10.0.0.3");
	assert_ip4(msg.giaddr, "10.0.0.4");
	assert_string_equal(mac_text(msg.chaddr).s, "02:00:00:00:00:01");
	assert_int_equal(dhcp4_get_u32(&msg, DHCP4_OPT_LEASE_TIME), 3600);
	dhcp4_build(&w, &msg);
	assert_bytes_equal(wr_written(&w), wire);
}

TEST(a_cut_message_is_refused_for_what_it_lacks)
{
	struct bytes whole = wire_with(DISCOVER);
	struct dhcp4_msg msg;

	for (size_t len = 0; len < OPTIONS_OFFSET; len++)
		assert_refused(dhcp4_parse(cut(whole, len), &msg),
			       "too short, or no DHCP magic cookie");
	assert_refused(dhcp4_parse(cut(whole, 240), &msg), "no known message type");
	assert_refused(dhcp4_parse(cut(whole, 241), &msg), "an option runs past the end");
	assert_refused(dhcp4_parse(cut(whole, 242), &msg), "an option runs past the end");
	assert_null(dhcp4_parse(whole, &msg));
}

TEST(a_malformed_message_is_refused_with_its_reason)
{
	struct bytes good = wire_with(DISCOVER);
	struct bytes crowded = good;
	struct dhcp4_msg msg;

	assert_refused(dhcp4_parse(with_byte(good, 236, 0), &msg),
		       "too short, or no DHCP magic cookie");
	assert_null(dhcp4_parse(with_byte(good, 1, 6), &msg));
	assert_false(dhcp4_is_of_ethernet(&msg));
	assert_refused(dhcp4_parse(with_byte(good, 2, 7), &msg),
		       "the hardware address is longer than Ethernet's");
	assert_refused(dhcp4_parse(wire_with("35 01 0a"), &msg), "no known message type");
	assert_refused(dhcp4_parse(wire_with("35 02 0101"), &msg), "no known message type");
	/* The last octet of sname is a code without a length. */
	assert_refused(dhcp4_parse(with_byte(wire_with(DISCOVER "34 01 02"), 107, 12), &msg),
		       "an option runs past the end of file or sname");
	for (uint8_t code = 100; code < 200; code++)
		crowded = concat(crowded, BYTES(code, 0));
	assert_refused(dhcp4_parse(crowded, &msg), "too many options");
	assert_string_equal(dhcp4_type_text(10), "unknown");
}

TEST(pieces_are_joined_from_options_then_file_then_sname)
{
	struct dhcp4_msg msg;

	assert_null(dhcp4_parse(hex(HEADER_TO_CHADDR
				    "0c 01 'd' ff 00*60 "      /* sname */
				    "0c 01 'c' ff 00*124 "     /* file */
				    COOKIE "0c 01 'a' 00 "     /* a piece, Pad */
				    DISCOVER "34 01 03 "       /* both fields hold options */
				    "0c 01 'b' ff 0c 01 'x'"), /* nothing counts after End */
				&msg));
	assert_options(&msg, DISCOVER "0c 04 'abcd'");
	assert_int_equal(msg.sname[0], 0);
	assert_int_equal(msg.file[0], 0);
}

TEST(an_option_in_many_pieces_takes_no_more_room_than_in_one)
{
	uint8_t value[1400];
	struct wr w = a_writer(FRAME_MAX);
	struct dhcp4_msg msg;

	for (size_t i = 0; i < sizeof(value); i++)
		value[i] = (uint8_t)(i / 3);
	dhcp4_init(&msg, DHCP4_BOOTREPLY, DHCP4_ACK);
	dhcp4_set(&msg, 43, bytes_of(value, sizeof(value)));
	dhcp4_build(&w, &msg);
	assert_null(dhcp4_parse(wr_written(&w), &msg));
	assert_bytes_equal(dhcp4_get(&msg, 43), bytes_of(value, sizeof(value)));
}

TEST(the_mask_is_built_first_and_option_82_last)
{
	struct dhcp4_msg msg = request_with(ACK "52 02 0100 03 04 0a000001 01 04 ffffff00");

	dhcp4_set(&msg, 43, hex("aa*256"));
	assert_options(&msg, ACK "01 04 ffffff00 03 04 0a000001 2b ff aa*255 2b 01 aa 52 02 0100");
}

TEST(a_message_that_lost_an_option_is_not_built)
{
	struct dhcp4_msg msg = request_with(ACK);
	struct wr w = a_writer(WIRE_MAX);

	dhcp4_set(&msg, 43, hex("aa*3000"));
	dhcp4_build(&w, &msg);
	assert_true(w.bad);
}

static uint16_t limit_of(const char *options)
{
	struct dhcp4_msg request = request_with(options);

	return dhcp4_max_reply_len(&request);
}

TEST(option_57_raises_the_limit_as_far_as_ethernet_goes)
{
	assert_int_equal(limit_of(DISCOVER), 576);
	assert_int_equal(limit_of(DISCOVER "39 02 0241"), 577);
	assert_int_equal(limit_of(DISCOVER "39 02 023f"), 576); /* below the least legal value */
	assert_int_equal(limit_of(DISCOVER "39 01 ff"), 576);
	assert_int_equal(limit_of(DISCOVER "39 02 ffff"), 1500);
}

/* From sname on. Such a packet has 308 octets for options, after the cookie (RFC 2131 2). */
static struct bytes built_within_576(struct dhcp4_msg msg)
{
	const size_t sname_offset = 44;
	struct wr w = a_writer(FRAME_MAX);

	msg.max_len = 576;
	dhcp4_build(&w, &msg);
	assert_false(w.bad);
	return bytes_of(w.start + sname_offset, w.len - sname_offset);
}

TEST(options_overflow_into_file_and_sname_only_beyond_the_limit)
{
	assert_bytes_equal(built_within_576(request_with(ACK "2b ff aa*255 0f 2d bb*45")),
			   hex("00*192 " COOKIE ACK "2b ff aa*255 0f 2d bb*45 ff"));
	assert_bytes_equal(
		built_within_576(request_with(ACK "2b ff aa*255 0f 2e bb*46")),
		hex("00*64 0f 2e bb*46 ff 00*79 " COOKIE ACK "34 01 01 2b ff aa*255 ff"));
	/* Each field is filled to its last octet, and the router displaces an earlier option. */
	assert_bytes_equal(built_within_576(request_with(ACK "0f 7d bb*125 0c 3d cc*61 "
							     "2b ff aa*255 52 24 dd*36 "
							     "03 04 0a000001")),
			   hex("0c 3d cc*61 ff 0f 7d bb*125 ff " COOKIE ACK "34 01 03 "
			       "2b ff aa*255 03 04 0a000001 52 24 dd*36 ff"));
}

TEST(the_least_needed_options_are_left_out_and_a_boot_file_stays)
{
	struct dhcp4_msg msg = request_with(ACK "72 3c 70*60 2b ff aa*255 e0 c8 bb*200 "
						"0f 3c cc*60 06 04 0a000035");

	msg.file[0] = 'f';
	assert_bytes_equal(built_within_576(msg),
			   hex("0f 3c cc*60 ff 00 'f' 00*127 " COOKIE ACK "34 01 02 "
			       "2b ff aa*255 06 04 0a000035 ff"));
}

TEST(a_client_is_known_by_option_61_or_else_its_mac)
{
	struct dhcp4_msg msg = request_with(DISCOVER "3d 02 00 'a'");

	assert_bytes_equal(dhcp4_client_id(&msg), hex("00 'a'"));
	dhcp4_remove(&msg, DHCP4_OPT_CLIENT_ID);
	assert_bytes_equal(dhcp4_client_id(&msg), hex("020000000001"));
}

TEST(a_reply_is_addressed_as_rfc_2131_says)
{
	struct dhcp4_msg reply = reply_with("0.0.0.0", ACK);

	assert_ip4(dhcp4_reply_destination(&reply), "255.255.255.255");
	reply.yiaddr = an_ip4("10.0.0.7");
	assert_ip4(dhcp4_reply_destination(&reply), "10.0.0.7");
	reply.flags = DHCP4_FLAG_BROADCAST;
	assert_ip4(dhcp4_reply_destination(&reply), "255.255.255.255");
	reply.ciaddr = an_ip4("10.0.0.8");
	assert_ip4(dhcp4_reply_destination(&reply), "10.0.0.8");
	reply.type = DHCP4_NAK;
	assert_ip4(dhcp4_reply_destination(&reply), "255.255.255.255");
}

TEST(a_reply_goes_in_a_frame_from_port_67_to_68)
{
	struct dhcp4_msg reply = reply_with("10.0.0.7", OFFER);
	struct wr w = a_writer(FRAME_MAX);
	struct packet packet;

	dhcp4_put_frame(&w, a_mac("00:00:5e:00:52:13"), an_ip4("10.0.0.1"), &reply);
	assert_bytes_equal(cut(wr_written(&w), 14), hex("020000000001 00005e005213 0800"));
	assert_null(packet_parse_frame(wr_written(&w), &packet));
	assert_ip4(packet.src.v4, "10.0.0.1");
	assert_ip4(packet.dst.v4, "10.0.0.7");
	assert_int_equal(packet.src_port, 67);
	assert_int_equal(packet.dst_port, 68);
	assert_int_equal(packet.payload.len, 300);
}

/* What a_link() and a lease of an hour put in every reply. */
#define MASK_AND_SERVER "01 04 ffffff00 36 04 0a000001 "
#define AN_HOUR "33 04 00000e10 3a 04 00000708 3b 04 00000c4e " /* with T1 at 1/2, T2 at 7/8 */
#define ROUTER_AND_MTU "03 04 0a000001 1a 02 05ac "

static const struct host_params no_params;
static const struct dhcp4_terms an_hour = { .lease_s = 3600,
					    .rapid_commit = true,
					    .params = &no_params };

static bool serve(const struct dhcp4_link *link, const char *options, struct dhcp4_msg *reply)
{
	struct dhcp4_msg request = request_with(options);

	return dhcp4_serve(link, &an_hour, &request, reply);
}

TEST(an_offer_has_the_lease_the_link_and_the_parameters)
{
	struct dhcp4_msg request = request_with(DISCOVER "3d 02 00 'a' 37 01 78 52 02 0100");
	struct host_params params = { .mtu4 = 1400, .domain = "lab" };
	struct dhcp4_terms terms = { .lease_s = 3600, .params = &params };
	struct dhcp4_link link = a_link();
	struct dhcp4_msg reply;

	ip4_servers_read(&params.dns4, hex("09090909 08080808"));
	ip4_servers_read(&params.pcscf4, hex("0a010005"));
	link.captive_portal = "https://p/";
	assert_true(dhcp4_serve(&link, &terms, &request, &reply));
	assert_int_equal(reply.op, DHCP4_BOOTREPLY);
	assert_int_equal(reply.xid, 0x01020304);
	assert_ip4(reply.yiaddr, "10.0.0.7");
	assert_options(&reply, "35 01 02 "			/* OFFER */
			       "01 04 ffffff00 "		/* mask */
			       "36 04 0a000001 "		/* server identifier */
			       "3d 02 00 'a' "			/* client identifier */
			       "33 04 00000e10 "		/* lease time */
			       "3a 04 00000708 3b 04 00000c4e " /* T1 and T2 */
			       "06 08 09090909 08080808 "	/* DNS servers */
			       "0f 03 'lab' "			/* domain */
			       "1a 02 0578 "			/* an MTU below the link's */
			       "78 05 01 0a010005 "		/* SIP servers, as addresses */
			       "03 04 0a000001 "		/* router */
			       "72 0a 'https://p/' "		/* captive portal */
			       "52 02 0100");			/* the relay's option */
}

TEST(a_request_is_acknowledged_in_every_client_state)
{
	struct dhcp4_msg renewal = request_with(REQUEST);
	struct dhcp4_terms for_ever = { .lease_s = DHCP4_LEASE_INFINITE, .params = &no_params };
	struct dhcp4_link link = a_link();
	struct dhcp4_msg reply;

	assert_true(serve(&link, REQUEST "32 04 0a000007 36 04 0a000001", &reply)); /* SELECTING */
	assert_options(&reply, ACK MASK_AND_SERVER AN_HOUR ROUTER_AND_MTU);
	assert_true(serve(&link, REQUEST "32 04 0a000007", &reply)); /* INIT-REBOOT */
	assert_options(&reply, ACK MASK_AND_SERVER AN_HOUR ROUTER_AND_MTU);
	renewal.ciaddr = link.address;
	assert_true(dhcp4_serve(&link, &for_ever, &renewal, &reply));
	assert_ip4(reply.ciaddr, "10.0.0.7");
	assert_options(&reply, ACK MASK_AND_SERVER "33 04 ffffffff" ROUTER_AND_MTU);
}

TEST(a_request_for_another_address_gets_a_nak)
{
	struct dhcp4_msg request = request_with(REQUEST "32 04 0a000008");
	struct dhcp4_link link = a_link();
	struct dhcp4_msg reply;

	assert_true(dhcp4_serve(&link, &an_hour, &request, &reply));
	assert_options(&reply, NAK "36 04 0a000001 38 1e 'wrong address for this network'");
	assert_int_equal(reply.yiaddr, 0);
	assert_int_equal(reply.flags, 0);
	request.giaddr = an_ip4("10.0.0.2");
	assert_true(dhcp4_serve(&link, &an_hour, &request, &reply));
	assert_int_equal(reply.flags, DHCP4_FLAG_BROADCAST);
}

TEST(the_server_is_silent_when_it_is_not_asked)
{
	struct dhcp4_link link = a_link();
	struct dhcp4_msg reply;

	assert_false(serve(&link, REQUEST "32 04 0a000007 36 04 0a000002", &reply));
	assert_false(serve(&link, RELEASE, &reply));
	assert_false(serve(&link, "35 01 04", &reply)); /* DECLINE */
}

TEST(an_inform_gets_no_lease)
{
	struct dhcp4_link link = a_link();
	struct dhcp4_msg reply;

	assert_true(serve(&link, INFORM, &reply));
	assert_int_equal(reply.yiaddr, 0);
	assert_options(&reply, ACK MASK_AND_SERVER ROUTER_AND_MTU);
}

TEST(rapid_commit_gives_way_to_ipv6_only)
{
	const char *asks_for_both = DISCOVER "50 00 37 01 6c";
	struct dhcp4_link link = a_link();
	struct dhcp4_msg reply;

	assert_true(serve(&link, asks_for_both, &reply));
	assert_options(&reply, ACK MASK_AND_SERVER AN_HOUR "50 00" ROUTER_AND_MTU);
	link.ipv6_only_wait_s = 300;
	assert_true(serve(&link, asks_for_both, &reply));
	assert_options(&reply, OFFER MASK_AND_SERVER AN_HOUR "6c 04 0000012c" ROUTER_AND_MTU);
}

/* The options of an OFFER of `address`, once a link that adds nothing has described itself. */
static struct bytes described(const char *address, const char *options)
{
	struct dhcp4_msg reply = reply_with(address, options);

	dhcp4_describe_link(&(struct dhcp4_link){ 0 }, &reply);
	return options_of(&reply);
}

TEST(a_mask_is_widened_until_it_holds_the_router)
{
	/* A /32 becomes a /24, and loses its broadcast address. */
	assert_bytes_equal(described("10.0.0.7", OFFER "01 04 ff*4 03 04 0a000001 1c 04 0a000007"),
			   hex(OFFER "01 04 ffffff00 03 04 0a000001"));
	/* The address would be the broadcast address of a /24. */
	assert_bytes_equal(described("10.0.0.255", OFFER "01 04 ff*4 03 04 0a000001"),
			   hex(OFFER "01 04 fffffe00 03 04 0a000001"));
	/* So would the DNS server. */
	assert_bytes_equal(described("10.0.0.7", OFFER "01 04 ff*4 03 04 0a000001 06 04 0a0000ff"),
			   hex(OFFER "01 04 fffffe00 03 04 0a000001 06 04 0a0000ff"));
}

TEST(a_neighbouring_address_replaces_a_distant_router)
{
	assert_bytes_equal(described("10.0.0.7", OFFER "01 04 ff*4 03 04 c0000201"),
			   hex(OFFER "01 04 ffffff00 03 04 0a000001"));
	assert_bytes_equal(described("10.0.0.1", OFFER "01 04 ff*4 03 04 c0000201"),
			   hex(OFFER "01 04 ffffff00 03 04 0a000002"));
}

TEST(a_mask_that_works_is_left_alone)
{
	const char *narrow = OFFER "01 04 fffffffc 03 04 0a000001";
	const char *with_routes = OFFER "01 04 ff*4 03 04 c0000201 79 05 00 c0000201";

	assert_bytes_equal(described("10.0.0.2", narrow), hex(narrow));
	assert_bytes_equal(described("10.0.0.2", with_routes), hex(with_routes));
}

TEST(the_relay_adds_the_address_request_but_not_to_a_renewal)
{
	struct dhcp4_msg msg = request_with(DISCOVER "32 04 c0a80002");
	struct dhcp4_link link = a_link();

	assert_int_equal(dhcp4_relay_request(&link, &msg), DHCP4_RELAY);
	assert_options(&msg, DISCOVER "32 04 0a000007");
	assert_ip4(msg.giaddr, "10.0.0.1");
	assert_int_equal(msg.hops, 1);
	msg = request_with(REQUEST);
	assert_int_equal(dhcp4_relay_request(&link, &msg), DHCP4_RELAY);
	assert_options(&msg, REQUEST "32 04 0a000007");
	msg = request_with(REQUEST);
	msg.ciaddr = link.address;
	assert_int_equal(dhcp4_relay_request(&link, &msg), DHCP4_RELAY);
	assert_options(&msg, REQUEST);
}

static enum dhcp4_verdict relay_request(const struct dhcp4_link *link, struct dhcp4_msg msg)
{
	return dhcp4_relay_request(link, &msg);
}

static enum dhcp4_verdict relay_reply(const struct dhcp4_link *link, struct dhcp4_msg msg)
{
	return dhcp4_relay_reply(link, &msg);
}

TEST(the_relay_refuses_loops_and_what_a_client_may_not_send)
{
	struct dhcp4_msg msg = request_with(DISCOVER);
	struct dhcp4_link link = a_link();

	msg.hops = 17;
	assert_int_equal(relay_request(&link, msg), DHCP4_NOT_RELAYABLE);
	msg.hops = 16;
	assert_int_equal(relay_request(&link, msg), DHCP4_RELAY);
	msg.giaddr = link.self;
	assert_int_equal(relay_request(&link, msg), DHCP4_NOT_RELAYABLE);
	assert_int_equal(relay_request(&link, request_with(OFFER)), DHCP4_NOT_RELAYABLE);
	assert_int_equal(relay_request(&link, request_with(REQUEST "32 04 0a000008")),
			 DHCP4_WRONG_ADDRESS);
	msg = request_with(DISCOVER "52 02 0100");
	assert_int_equal(relay_request(&link, msg), DHCP4_NOT_RELAYABLE);
	link.trusts_option_82 = true;
	assert_int_equal(relay_request(&link, msg), DHCP4_RELAY);
}

TEST(the_relay_hides_a_request_for_option_108_unless_the_link_allows_it)
{
	struct dhcp4_link link = { .self = an_ip4("10.0.0.1") };
	struct dhcp4_msg msg = request_with(DISCOVER "37 03 01 6c 03");

	dhcp4_relay_request(&link, &msg);
	assert_options(&msg, DISCOVER "37 02 01 03");
	msg = request_with(DISCOVER "37 01 6c");
	dhcp4_relay_request(&link, &msg);
	assert_options(&msg, DISCOVER);
	link.ipv6_only_wait_s = 300;
	msg = request_with(DISCOVER "37 01 6c");
	dhcp4_relay_request(&link, &msg);
	assert_options(&msg, DISCOVER "37 01 6c");
}

TEST(a_relayed_reply_is_fitted_to_the_link)
{
	struct dhcp4_msg msg = reply_with("10.0.0.7", OFFER "1a 02 05dc 6c 04 00*4 52 02 0100");
	struct dhcp4_link link = a_link();

	assert_int_equal(dhcp4_relay_reply(&link, &msg), DHCP4_RELAY);
	assert_options(&msg, OFFER "01 04 ffffff00 1a 02 05ac 03 04 0a000001");
	msg = reply_with("0.0.0.0", NAK);
	assert_int_equal(dhcp4_relay_reply(&link, &msg), DHCP4_RELAY);
	assert_options(&msg, NAK "36 04 0a000001");
}

TEST(a_relayed_reply_gives_the_links_address_or_none)
{
	struct dhcp4_msg ipv6_only = reply_with("0.0.0.0", OFFER "6c 04 0000012c");
	struct dhcp4_msg elsewhere = reply_with("10.0.0.7", ACK);
	struct dhcp4_link link = a_link();

	elsewhere.giaddr = an_ip4("10.0.0.2");
	assert_int_equal(relay_reply(&link, elsewhere), DHCP4_NOT_RELAYABLE);
	assert_int_equal(relay_reply(&link, request_with(ACK)), DHCP4_NOT_RELAYABLE);
	assert_int_equal(relay_reply(&link, reply_with("10.0.0.7", REQUEST)), DHCP4_NOT_RELAYABLE);
	assert_int_equal(relay_reply(&link, reply_with("10.0.0.8", ACK)), DHCP4_WRONG_ADDRESS);
	assert_int_equal(relay_reply(&link, reply_with("0.0.0.0", ACK)), DHCP4_RELAY);
	assert_int_equal(relay_reply(&link, ipv6_only), DHCP4_WRONG_ADDRESS);
	link.ipv6_only_wait_s = 300;
	assert_int_equal(relay_reply(&link, ipv6_only), DHCP4_RELAY);
	link.address = 0;
	assert_int_equal(relay_reply(&link, reply_with("10.0.0.8", ACK)), DHCP4_RELAY);
	assert_int_equal(relay_reply(&link, reply_with("127.0.0.1", ACK)), DHCP4_WRONG_ADDRESS);
}

TEST(the_client_asks_for_parameters_except_in_a_release)
{
	struct dhcp4_msg msg;

	dhcp4_make_request(DHCP4_INFORM, 7, a_mac("02:00:00:00:00:01"), &msg);
	assert_true(dhcp4_is_from_client(&msg));
	assert_int_equal(msg.xid, 7);
	/* Mask, router, DNS, domain, MTU and SIP servers. */
	assert_options(&msg, INFORM "37 06 01 03 06 0f 1a 78");
	dhcp4_make_request(DHCP4_RELEASE, 7, a_mac("02:00:00:00:00:01"), &msg);
	assert_options(&msg, RELEASE);
}

TEST(the_client_reads_parameters_and_skips_malformed_ones)
{
	struct dhcp4_msg good = request_with(ACK "01 04 fffffc00 06 05 09090909 08 0f 03 'Lab' "
						 "1a 02 0578 78 05 01 0a010005");
	struct dhcp4_msg bad = request_with(ACK "0f 03 'a b' 1a 01 05 78 05 00 03 'sip'");
	struct host_params params = { 0 };

	dhcp4_read_params(&bad, &params);
	assert_memory_equal(&params, &no_params, sizeof(params));
	assert_int_equal(dhcp4_prefix_len(&bad), 0);
	dhcp4_read_params(&good, &params);
	assert_bytes_equal(ip4_servers_bytes(&params.dns4), hex("09090909"));
	assert_bytes_equal(ip4_servers_bytes(&params.pcscf4), hex("0a010005"));
	assert_string_equal(params.domain, "lab");
	assert_int_equal(params.mtu4, 1400);
	assert_int_equal(dhcp4_prefix_len(&good), 22);
}

TEST(a_domain_may_end_in_nuls)
{
	struct dhcp4_msg reply = request_with(ACK "0f 05 'lab' 0000");
	struct host_params params = { 0 };

	dhcp4_read_params(&reply, &params);
	assert_string_equal(params.domain, "lab");
}

int main(void)
{
	RUN_TESTS(CASE(every_field_is_read_and_built_again),
		  CASE(a_cut_message_is_refused_for_what_it_lacks),
		  CASE(a_malformed_message_is_refused_with_its_reason),
		  CASE(pieces_are_joined_from_options_then_file_then_sname),
		  CASE(an_option_in_many_pieces_takes_no_more_room_than_in_one),
		  CASE(the_mask_is_built_first_and_option_82_last),
		  CASE(a_message_that_lost_an_option_is_not_built),
		  CASE(option_57_raises_the_limit_as_far_as_ethernet_goes),
		  CASE(options_overflow_into_file_and_sname_only_beyond_the_limit),
		  CASE(the_least_needed_options_are_left_out_and_a_boot_file_stays),
		  CASE(a_client_is_known_by_option_61_or_else_its_mac),
		  CASE(a_reply_is_addressed_as_rfc_2131_says),
		  CASE(a_reply_goes_in_a_frame_from_port_67_to_68),
		  CASE(an_offer_has_the_lease_the_link_and_the_parameters),
		  CASE(a_request_is_acknowledged_in_every_client_state),
		  CASE(a_request_for_another_address_gets_a_nak),
		  CASE(the_server_is_silent_when_it_is_not_asked), CASE(an_inform_gets_no_lease),
		  CASE(rapid_commit_gives_way_to_ipv6_only),
		  CASE(a_mask_is_widened_until_it_holds_the_router),
		  CASE(a_neighbouring_address_replaces_a_distant_router),
		  CASE(a_mask_that_works_is_left_alone),
		  CASE(the_relay_adds_the_address_request_but_not_to_a_renewal),
		  CASE(the_relay_refuses_loops_and_what_a_client_may_not_send),
		  CASE(the_relay_hides_a_request_for_option_108_unless_the_link_allows_it),
		  CASE(a_relayed_reply_is_fitted_to_the_link),
		  CASE(a_relayed_reply_gives_the_links_address_or_none),
		  CASE(the_client_asks_for_parameters_except_in_a_release),
		  CASE(the_client_reads_parameters_and_skips_malformed_ones),
		  CASE(a_domain_may_end_in_nuls));
}
