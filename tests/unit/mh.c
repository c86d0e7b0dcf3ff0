/* The Mobility Header: each message and option as its RFC draws it, and each refusal. */
#include "lib/pmip/mh.h"

#include <stdio.h>

#include "lib/base/csum.h"
#include "lib/pmip/status.h"
#include "tests/unit/wire.h"

#define VENDOR_3GPP "000028af "

static struct bytes build(const struct mh_msg *msg)
{
	struct wr w = a_writer(MH_MAX);

	mh_build(&w, msg);
	assert_false(w.bad);
	return wr_written(&w);
}

/* A PBA around these options, filled up with Pad1. */
static struct bytes pba_with(const char *options)
{
	struct bytes message = concat(hex("3b 00 06 00 0000 00 20 0001 0001"), hex(options));

	while (message.len % 8 != 0)
		message = concat(message, hex("00"));
	return with_byte(message, 1, (uint8_t)(message.len / 8 - 1));
}

static struct bytes an_attach(void)
{
	return hex("3b 0f 05 00 0000 "	      /* no payload, 128 octets, PBU, checksum */
		   "0001 8200 0384 "	      /* sequence 1, A and P, 3600 s */
		   "08 06 01 'a@b.c' "	      /* MN-ID: an NAI */
		   "14 04 03 'ims' "	      /* Service Selection */
		   "01 00 "		      /* PadN to 8n+4 */
		   "16 12 00 00 00*16 "	      /* Home Network Prefix ::/0 */
		   "17 02 00 01 "	      /* Handoff Indicator: a new interface */
		   "18 02 00 04 "	      /* Access Technology Type: 802.11 */
		   "19 08 0000 020000000001 " /* Link-layer Identifier */
		   "01 02 0000 "	      /* PadN to 8n+6 */
		   "1a 10 00*16 "	      /* Link-local Address :: */
		   "01 00 "		      /* PadN to 8n+2 */
		   "1b 08 00006553f100 8000 " /* Timestamp 1700000000.5 */
		   "21 06 0000 00000011 "     /* GRE Key */
		   "24 06 60 00 0a000007 "    /* IPv4 Home Address Request 10.0.0.7/24 */
		   "01 0a 00*10");	      /* room that another sender might leave */
}

TEST(a_pbu_has_each_option_at_its_alignment)
{
	struct mh_msg msg = {
		.type = MH_PBU,
		.sequence = 1,
		.flags = PBU_FLAG_A | PBU_FLAG_P,
		.lifetime_s = 3600,
		.has = { .hnp = true,
			 .handoff = true,
			 .access_type = true,
			 .link_local = true,
			 .timestamp = true,
			 .gre_key = true,
			 .ipv4_request = true },
		.nai = bytes_str("a@b.c"),
		.apn = hex("03 'ims'"),
		.handoff = HI_NEW_INTERFACE,
		.access_type = ATT_WLAN,
		.link_layer_id = hex("020000000001"),
		.timestamp = mh_timestamp(1700000000500000),
		.gre_key = 0x11,
		.ipv4 = an_ip4("10.0.0.7"),
		.ipv4_len = 24,
	};
	struct bytes options = cut(an_attach(), 116);

	/* The least padding that reaches a multiple of 8 gives 120 octets. */
	assert_bytes_equal(build(&msg), concat(with_byte(options, 1, 14), hex("01 02 0000")));
}

TEST(a_pbu_is_read)
{
	struct mh_msg msg;

	assert_null(mh_parse(an_attach(), &msg));
	assert_int_equal(msg.type, MH_PBU);
	assert_int_equal(msg.sequence, 1);
	assert_int_equal(msg.flags, PBU_FLAG_A | PBU_FLAG_P);
	assert_int_equal(msg.lifetime_s, 3600);
	assert_bytes_equal(msg.nai, bytes_str("a@b.c"));
	assert_bytes_equal(msg.apn, hex("03 'ims'"));
	assert_bytes_equal(msg.link_layer_id, hex("020000000001"));
	assert_true(msg.has.hnp && msg.has.link_local && msg.has.ipv4_request);
	assert_false(msg.has.ipv4_reply);
	assert_int_equal(msg.handoff, HI_NEW_INTERFACE);
	assert_int_equal(msg.access_type, ATT_WLAN);
	assert_int_equal(msg.gre_key, 0x11);
	assert_int_equal(msg.ipv4, an_ip4("10.0.0.7"));
	assert_int_equal(msg.ipv4_len, 24);
	assert_int_equal(msg.ipv4_request_count, 1);
	assert_int_equal(mh_connection_id(&msg), 5);
}

TEST(a_pba_is_read_and_built_again_byte_for_byte)
{
	struct bytes pba = hex("3b 0a 06 00 ffb7 " /* 88 octets, from 2001:db8::2 to ::1 */
			       "00 20 0001 0384 "  /* accepted, P, sequence 1, 3600 s */
			       "08 06 01 'a@b.c' " /* MN-ID */
			       "16 12 00 40 20010db800010002 00*7 05 " /* Home Network Prefix */
			       "17 02 00 01 18 02 00 04 "	       /* handoff, access type */
			       "01 00 1b 08 00006553f100 8000 "	       /* PadN, Timestamp */
			       "21 06 0000 00000022 "		       /* GRE Key */
			       "25 06 00 60 0a000007 "		       /* IPv4 Home Address Reply */
			       "26 06 0000 0a000001 "		       /* IPv4 Default Router */
			       "01 02 0000");
	struct ipaddr lma = an_ip("2001:db8::2");
	struct ipaddr mag = an_ip("2001:db8::1");
	struct wr w = a_writer(MH_MAX);
	struct mh_msg msg;

	assert_null(mh_parse(pba, &msg));
	assert_int_equal(msg.lifetime_s, 3600);
	assert_int_equal(msg.timestamp, mh_timestamp(1700000000500000));
	assert_int_equal(msg.gre_key, 0x22);
	assert_int_equal(msg.ipv4_len, 24);
	assert_int_equal(msg.ipv4_router, an_ip4("10.0.0.1"));
	assert_string_equal(ip6_text(&msg.hnp).s, "2001:db8:1:2::5");
	mh_build(&w, &msg);
	csum_store(w.start + MH_CHECKSUM_OFFSET, csum_l4(&lma, &mag, IPPROTO_MH, wr_written(&w)));
	assert_bytes_equal(wr_written(&w), pba);
}

TEST(a_lifetime_is_rounded_up_to_four_seconds_and_capped)
{
	struct mh_msg msg = { .type = MH_PBU, .lifetime_s = 5 };

	assert_int_equal(load_be16(build(&msg).at + 10), 2);
	msg.lifetime_s = UINT32_MAX;
	assert_int_equal(load_be16(build(&msg).at + 10), 0xffff);
}

/* Reads `text` into `msg`, and checks that building it gives the same bytes. */
static void read_and_rebuild(const char *text, struct mh_msg *msg)
{
	assert_null(mh_parse(hex(text), msg));
	assert_bytes_equal(build(msg), hex(text));
}

TEST(a_heartbeat_carries_its_restart_counter)
{
	struct mh_msg msg;

	read_and_rebuild("3b 02 0d 00 0000 "	 /* Heartbeat (RFC 5847 3.3) */
			 "0003 01020304 "	 /* U and R, sequence */
			 "01 00 1c 04 00000009 " /* PadN to 4n+2, Restart Counter */
			 "01 02 0000",
			 &msg);
	assert_int_equal(msg.type, MH_HEARTBEAT);
	assert_int_equal(msg.flags, HEARTBEAT_FLAG_U | HEARTBEAT_FLAG_R);
	assert_int_equal(msg.sequence, 0x01020304);
	assert_int_equal(msg.restart_counter, 9);
}

TEST(a_revocation_and_its_acknowledgement_share_a_type)
{
	struct mh_msg msg;

	read_and_rebuild("3b 01 10 00 0000 " /* Binding Revocation (RFC 5846 5) */
			 "01 80 0102 a000 "  /* indication, per-peer policy, sequence, P and G */
			 "01 02 0000",
			 &msg);
	assert_int_equal(msg.type, MH_BRI);
	assert_int_equal(msg.trigger, BRI_PER_PEER_POLICY);
	assert_int_equal(msg.sequence, 0x0102);
	assert_int_equal(msg.flags, BRI_FLAG_P | BRI_FLAG_G);
	read_and_rebuild("3b 01 10 00 0000 "
			 "02 84 0102 c000 " /* acknowledgement, still attached, sequence, P and V */
			 "01 02 0000",
			 &msg);
	assert_int_equal(msg.type, MH_BRA);
	assert_int_equal(msg.status, BRA_STILL_ATTACHED);
	assert_int_equal(msg.flags, BRI_FLAG_P | BRI_FLAG_V);
}

TEST(a_binding_error_has_an_unspecified_home_address)
{
	struct mh_msg msg;

	read_and_rebuild("3b 02 07 00 0000 02 00 00*16", &msg);
	assert_int_equal(msg.type, MH_BINDING_ERROR);
	assert_int_equal(msg.status, BINDING_ERROR_UNKNOWN_TYPE);
}

TEST(the_tunnel_and_access_network_options)
{
	struct mh_msg msg;

	read_and_rebuild("3b 04 06 00 0000 00 20 0001 0001 "
			 "21 02 0000 "		/* GRE without keys */
			 "1f 06 8000 ffffffff " /* NAT Detection: F, and no keep-alives */
			 "27 02 0001 "		/* DHCP Support Mode: the MAG serves */
			 "34 0a 01 08 "		/* Access Network Identifier, Network-Identifier */
			 "80 03 'lab' 02 'ap'", /* UTF-8, SSID, access point */
			 &msg);
	assert_true(msg.has.gre);
	assert_false(msg.has.gre_key);
	assert_true(msg.has.udp_forced);
	assert_true(msg.has.dhcp_mode && msg.dhcp_mag_serves);
	assert_bytes_equal(msg.ssid, bytes_str("lab"));
	assert_bytes_equal(msg.ap_name, bytes_str("ap"));

	assert_null(mh_parse(pba_with("1f 06 0000 0000006e 27 02 0000"), &msg));
	assert_false(msg.has.udp_forced || msg.dhcp_mag_serves);
}

TEST(each_3gpp_element_has_a_vendor_option_of_its_own)
{
	struct mh_msg msg;

	read_and_rebuild("3b 14 06 00 0000 00 20 0001 0001 01 00 "
			 "13 07" VENDOR_3GPP "02 00 4e 01 01 00 "      /* error code */
			 "13 07" VENDOR_3GPP "08 00 01 01 01 00 "      /* selection mode */
			 "13 07" VENDOR_3GPP "0e 00 03 01 01 00 "      /* APN restriction */
			 "13 07" VENDOR_3GPP "0f 00 04 01 01 00 "      /* maximum APN restriction */
			 "13 07" VENDOR_3GPP "11 00 06 01 01 00 "      /* PDN connection ID */
			 "13 07" VENDOR_3GPP "04 00 00 01 01 00 "      /* address by DHCPv4 */
			 "13 08" VENDOR_3GPP "06 00 02 12 01 00 "      /* PDN type and cause */
			 "13 0a" VENDOR_3GPP "07 00 01020304 "	       /* charging ID */
			 "13 07" VENDOR_3GPP "12 00 25 01 01 00 "      /* back-off: 5 minutes */
			 "13 0e" VENDOR_3GPP "0b 00 94104502237315f8 " /* MEI */
			 "13 08" VENDOR_3GPP "0c 00 5155 01 00 "       /* MSISDN */
			 "13 09" VENDOR_3GPP "0d 00 130062 "	       /* serving network */
			 "01 05 00*5",
			 &msg);
	assert_int_equal(msg.error_code, CAUSE_UNKNOWN_APN);
	assert_int_equal(msg.selection_mode, 1);
	assert_int_equal(msg.apn_restriction, 3);
	assert_int_equal(msg.max_apn_restriction, 4);
	assert_int_equal(mh_connection_id(&msg), 6);
	assert_true(msg.has.dhcp4_indication);
	assert_int_equal(msg.pdn_type, PDN_IPV6);
	assert_int_equal(msg.pdn_type_cause, CAUSE_NETWORK_PREFERENCE);
	assert_int_equal(msg.charging_id, 0x01020304);
	assert_int_equal(msg.backoff_s, 300);
	assert_string_equal(msg.mei, "490154203237518");
	assert_string_equal(msg.msisdn, "1555");
	assert_string_equal(msg.serving_network, "310260");
}

TEST(spare_bits_and_trailing_octets_of_3gpp_elements_are_ignored)
{
	struct mh_msg msg;

	assert_null(mh_parse(pba_with("13 08" VENDOR_3GPP "08 00 fe 99 "
				      "13 07" VENDOR_3GPP "11 00 f7 "
				      "13 10" VENDOR_3GPP "0c 00 11*10"),
			     &msg));
	assert_int_equal(msg.selection_mode, 2);
	assert_int_equal(msg.pdn_connection_id, 7);
	assert_string_equal(msg.msisdn, "111111111111111");
}

TEST(a_backoff_time_takes_the_finest_unit_that_holds_it)
{
	static const struct {
		uint32_t asked_s;
		uint8_t octet;
		uint32_t read_s;
	} cases[] = {
		{ .asked_s = 3, .octet = 0x02, .read_s = 4 },
		{ .asked_s = 62, .octet = 0x1f, .read_s = 62 },
		{ .asked_s = 63, .octet = 0x22, .read_s = 120 },
		{ .asked_s = 3600, .octet = 0x46, .read_s = 3600 },
		{ .asked_s = 86400, .octet = 0x78, .read_s = 86400 },
		{ .asked_s = 360000, .octet = 0x8a, .read_s = 360000 },
		{ .asked_s = 2000000, .octet = 0xe0, .read_s = UINT32_MAX },
	};
	const size_t octet_offset = 22;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct mh_msg msg = { .type = MH_PBA,
				      .has.backoff = true,
				      .backoff_s = cases[i].asked_s };
		struct bytes wire = build(&msg);

		assert_int_equal(wire.at[octet_offset], cases[i].octet);
		assert_null(mh_parse(wire, &msg));
		assert_int_equal(msg.backoff_s, cases[i].read_s);
	}
}

TEST(a_serving_network_may_have_a_filler_only_as_its_last_digit)
{
	struct mh_msg msg;

	assert_null(mh_parse(pba_with("13 09" VENDOR_3GPP "0d 00 00f110"), &msg));
	assert_string_equal(msg.serving_network, "00101");
	assert_bytes_equal(bytes_of(build(&msg).at + 22, 3), hex("00f110"));
	assert_null(mh_parse(pba_with("13 09" VENDOR_3GPP "0d 00 00fe10"), &msg));
	assert_string_equal(msg.serving_network, "");
}

TEST(a_long_pco_is_split_and_joined)
{
	struct mh_msg msg;

	read_and_rebuild("3b 22 06 00 0000 00 20 0001 0001 01 00 "
			 "13 fe" VENDOR_3GPP "01 01 aa*248 " /* more follows */
			 "13 08" VENDOR_3GPP "01 00 bbcc",   /* the last fragment */
			 &msg);
	assert_bytes_equal(msg.pco, hex("aa*248 bbcc"));
}

TEST(what_is_unknown_is_skipped)
{
	struct mh_msg msg;

	assert_null(mh_parse(pba_with("02 02 0001 "		      /* Binding Refresh Advice */
				      "c8 01 ff "		      /* an unassigned type */
				      "13 07 00000009 02 00 4e "      /* another vendor */
				      "13 07" VENDOR_3GPP "63 00 01 " /* another 3GPP element */
				      "34 08 02 06 00*6 " /* a Geo-Location sub-option */
				      "17 02 ff 03"),	  /* reserved bits are ignored too */
			     &msg));
	assert_false(msg.has.error_code);
	assert_null(msg.ssid.at);
	assert_int_equal(msg.handoff, HI_SAME_INTERFACE);

	assert_null(mh_parse(hex("3b 00 13 00 0000 ffff"), &msg));
	assert_int_equal(msg.type, 19);
}

TEST(an_empty_identifier_is_present)
{
	struct mh_msg msg;

	assert_null(mh_parse(pba_with("08 00"), &msg));
	assert_non_null(msg.nai.at);
	assert_int_equal(msg.nai.len, 0);
}

TEST(the_first_prefix_is_kept_and_all_can_be_searched)
{
	struct bytes wire = pba_with("16 12 00 40 20010db800000001 00*8 "
				     "1a 10 0000 20010db800000003 00*6 " /* not a prefix option */
				     "16 12 00 38 20010db800000002 00*8");
	struct in6_addr second = an_ip6("2001:db8:0:2::");
	struct in6_addr third = an_ip6("2001:db8:0:3::");
	struct mh_msg msg;

	assert_null(mh_parse(wire, &msg));
	assert_int_equal(msg.hnp_count, 2);
	assert_int_equal(msg.hnp_len, 64);
	assert_string_equal(ip6_text(&msg.hnp).s, "2001:db8:0:1::");
	assert_true(mh_names_prefix(wire, &second, 64));
	assert_false(mh_names_prefix(wire, &third, 64));
}

TEST(every_truncation_is_refused)
{
	struct bytes whole = an_attach();
	struct mh_msg msg;

	for (size_t len = 0; len < whole.len; len++)
		assert_refused(mh_parse(cut(whole, len), &msg),
			       "the Header Len field runs past the packet");
}

TEST(an_option_of_fixed_size_is_refused_at_every_other_length)
{
	static const struct {
		uint8_t type;
		uint8_t len;
		const char *name;
	} options[] = {
		{ .type = 22, .len = 18, .name = "Home Network Prefix" },
		{ .type = 23, .len = 2, .name = "Handoff Indicator" },
		{ .type = 24, .len = 2, .name = "Access Technology Type" },
		{ .type = 26, .len = 16, .name = "Link-local Address" },
		{ .type = 27, .len = 8, .name = "Timestamp" },
		{ .type = 28, .len = 4, .name = "Restart Counter" },
		{ .type = 31, .len = 6, .name = "NAT Detection" },
		{ .type = 36, .len = 6, .name = "IPv4 Home Address Request" },
		{ .type = 37, .len = 6, .name = "IPv4 Home Address Reply" },
		{ .type = 38, .len = 6, .name = "IPv4 Default Router" },
		{ .type = 39, .len = 2, .name = "IPv4 DHCP Support Mode" },
	};
	struct mh_msg msg;

	for (size_t i = 0; i < ARRAY_SIZE(options); i++) {
		struct bytes wire = with_byte(pba_with("00*28"), 12, options[i].type);
		char reason[100];

		snprintf(reason, sizeof(reason), "the %s option has the wrong length",
			 options[i].name);
		for (uint8_t len = 0; len <= 20; len++) {
			const char *wrong = mh_parse(with_byte(wire, 13, len), &msg);

			if (len == options[i].len)
				assert_null(wrong);
			else
				assert_refused(wrong, reason);
		}
	}
}

static const char *refusal_of(const char *options)
{
	struct mh_msg msg;

	return mh_parse(pba_with(options), &msg);
}

TEST(a_malformed_option_is_refused_by_name)
{
	assert_refused(refusal_of("08 02 02 'a'"), "the MN-ID option is not an NAI");
	assert_refused(refusal_of("16 12 00 81 00*16"),
		       "the Home Network Prefix is longer than 128 bits");
	assert_refused(refusal_of("24 06 84 00 00*4"),
		       "the IPv4 Home Address Request has a prefix above 32 bits");
	assert_refused(refusal_of("25 06 00 84 00*4"),
		       "the IPv4 Home Address Reply has a prefix above 32 bits");
	assert_refused(refusal_of("21 04 00*4"), "the GRE Key option has the wrong length");
	assert_refused(refusal_of("19 01 00"),
		       "the Link-layer Identifier option has the wrong length");
	assert_refused(refusal_of("34 05 01 03 80 02 'a'"),
		       "the Access Network Identifier option has the wrong length");
	assert_refused(refusal_of("13 08" VENDOR_3GPP "07 00 0102"),
		       "the vendor-specific option has the wrong length");
	assert_refused(refusal_of("13 fe" VENDOR_3GPP "01 01 00*248 "
				  "13 fe" VENDOR_3GPP "01 01 00*248 "
				  "13 17" VENDOR_3GPP "01 00 00*17"),
		       "the PCO is longer than 512 octets");
	assert_refused(refusal_of("17 03 0001"), "an option runs past the end of the header");
}

TEST(a_malformed_header_is_refused_and_its_field_pointed_at)
{
	struct bytes wrong_payload = with_byte(an_attach(), 0, IPPROTO_TCP);
	struct bytes too_short = hex("3b 01 07 00 0000 02 00 00*8");
	struct mh_msg msg;

	assert_refused(mh_parse(wrong_payload, &msg), "the Payload Proto field is not 59");
	assert_int_equal(mh_problem_offset(wrong_payload), 0);
	assert_refused(mh_parse(too_short, &msg), "the header is too short for its MH Type");
	assert_int_equal(mh_problem_offset(too_short), 1);
	assert_refused(mh_parse(hex("3b 01 10 00 0000 03 00*9"), &msg), "unknown B.R. Type");
	assert_int_equal(mh_problem_offset(an_attach()), -1);
	/* An unknown type is checked first, and gets a Binding Error (RFC 6275 9.2). */
	assert_int_equal(mh_problem_offset(with_byte(wrong_payload, 2, 19)), -1);
}

TEST(what_does_not_fit_is_not_built)
{
	struct mh_msg msg = { .type = MH_PBU, .nai = hex("61*255") };
	struct wr w = a_writer(MH_MAX);

	mh_build(&w, &msg);
	assert_true(w.bad);
	msg.nai = bytes_str("a@b");
	for (size_t size = 0; size <= 24; size++) {
		w = a_writer(size);
		mh_build(&w, &msg);
		assert_int_equal(w.bad, size < 24);
	}
}

TEST(timestamps_differ_in_milliseconds)
{
	assert_int_equal(mh_timestamp_diff_ms(0x28000, 0x10000), 1500);
	assert_int_equal(mh_timestamp_diff_ms(0x10000, 0x28000), -1500);
}

TEST(every_code_has_words)
{
	assert_string_equal(pba_status_text(1), "accepted");
	assert_string_equal(pba_status_text(151), "APN not authorised");
	assert_string_equal(pba_status_text(150), "unknown status");
	assert_string_equal(pba_status_text(255), "unknown status");
	assert_string_equal(bri_trigger_text(5), "ended by the user");
	assert_string_equal(bri_trigger_text(130), "unknown trigger");
	assert_string_equal(mh_type_text(MH_BRA), "BRA");
	assert_string_equal(mh_type_text(19), "unknown message");
}

static uint8_t flags_for_ssid(const char *ssid)
{
	struct mh_msg msg = { .type = MH_PBU, .ssid = hex(ssid) };

	return build(&msg).at[16];
}

TEST(an_ssid_is_marked_as_utf_8_only_if_it_is)
{
	assert_int_equal(flags_for_ssid("'my caf' c3a9"), 0x80);
	assert_int_equal(flags_for_ssid("'my caf' e9"), 0); /* Latin-1 */
	assert_int_equal(flags_for_ssid("eda080"), 0);	    /* a surrogate */
	assert_int_equal(flags_for_ssid("f4908080"), 0);    /* beyond Unicode */
}

/* The value of the sub-option that is sent for these names, or nothing. */
static struct bytes network_identifier(const char *ssid, const char *ap_name)
{
	const size_t option_offset = 12;
	struct mh_msg msg = { .type = MH_PBU };
	struct bytes wire;

	mh_set_access_network(&msg, hex(ssid), hex(ap_name));
	wire = build(&msg);
	if (wire.at[option_offset] != 52)
		return hex("");
	return bytes_of(wire.at + option_offset + 4, wire.at[option_offset + 3]);
}

/* RFC 6757 3.1.1 */
TEST(a_network_identifier_has_5_to_32_octets)
{
	assert_bytes_equal(network_identifier("73*12", "61*17"), hex("80 0c 73*12 11 61*17"));
	assert_bytes_equal(network_identifier("73*13", "61*17"), hex("80 0d 73*13 00"));
	assert_bytes_equal(network_identifier("73*29", "61"), hex("80 1d 73*29 00"));
	assert_int_equal(network_identifier("73*30", "").len, 0);
	assert_int_equal(network_identifier("73*33", "61").len, 0);
	assert_int_equal(network_identifier("73", "").len, 0);
	assert_bytes_equal(network_identifier("73", "61"), hex("80 01 73 01 61"));
	assert_bytes_equal(network_identifier("7373", "e9"), hex("80 02 7373 00")); /* Latin-1 */
}

TEST(an_echoed_ipv4_request_does_not_replace_the_reply)
{
	struct mh_msg msg;

	assert_null(mh_parse(pba_with("25 06 00 60 0a000007 24 06 00*6"), &msg));
	assert_int_equal(msg.ipv4, an_ip4("10.0.0.7"));
	assert_int_equal(msg.ipv4_len, 24);
}

int main(void)
{
	RUN_TESTS(CASE(a_pbu_has_each_option_at_its_alignment), CASE(a_pbu_is_read),
		  CASE(a_pba_is_read_and_built_again_byte_for_byte),
		  CASE(a_lifetime_is_rounded_up_to_four_seconds_and_capped),
		  CASE(a_heartbeat_carries_its_restart_counter),
		  CASE(a_revocation_and_its_acknowledgement_share_a_type),
		  CASE(a_binding_error_has_an_unspecified_home_address),
		  CASE(the_tunnel_and_access_network_options),
		  CASE(each_3gpp_element_has_a_vendor_option_of_its_own),
		  CASE(spare_bits_and_trailing_octets_of_3gpp_elements_are_ignored),
		  CASE(a_backoff_time_takes_the_finest_unit_that_holds_it),
		  CASE(a_serving_network_may_have_a_filler_only_as_its_last_digit),
		  CASE(a_long_pco_is_split_and_joined), CASE(what_is_unknown_is_skipped),
		  CASE(an_empty_identifier_is_present),
		  CASE(the_first_prefix_is_kept_and_all_can_be_searched),
		  CASE(every_truncation_is_refused),
		  CASE(an_option_of_fixed_size_is_refused_at_every_other_length),
		  CASE(a_malformed_option_is_refused_by_name),
		  CASE(a_malformed_header_is_refused_and_its_field_pointed_at),
		  CASE(what_does_not_fit_is_not_built), CASE(timestamps_differ_in_milliseconds),
		  CASE(every_code_has_words), CASE(an_ssid_is_marked_as_utf_8_only_if_it_is),
		  CASE(a_network_identifier_has_5_to_32_octets),
		  CASE(an_echoed_ipv4_request_does_not_replace_the_reply));
}
