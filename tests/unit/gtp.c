/* GTPv2-C messages, against the figures of TS 29.274. */
#include "lib/gtp/gtp.h"

#include <stdio.h>

#include "tests/unit/wire.h"

/* Elements: type, length, instance and value. */
#define ACCEPTED "02 0002 00 10 00 "
#define RECOVERY_7 "03 0001 00 07 "
#define APN_IMS "47 0004 00 03 'ims' "
#define AMBR "48 0008 00 00004e20 000186a0 " /* 20 Mbit/s up and 100 down */
#define EBI_0 "49 0001 00 00 "
#define EBI_5 "49 0001 00 05 "
#define QOS_9 "50 0016 00 60 09 00*20 " /* priority 8; may be pre-empted, may not pre-empt */
#define RAT_WLAN "52 0001 00 03 "
#define TFT_UDP "54 0006 00 21 30 00 02 3011 "
#define SENDER "57 0009 00 a3 11223344 c0000201 " /* IPv4, the TWAG's control plane */
#define DEFAULT_BEARER "5d 001f 00 " EBI_5 QOS_9
#define LEAST_CREATE_SESSION RAT_WLAN SENDER APN_IMS DEFAULT_BEARER

#define WHOLE_CREATE_SESSION                                                      \
	"48 20 00f2 00000000 123456 00 "      /* no TEID yet */                   \
	"01 0008 00 00 01 01 00 00 00 00 f1 " /* IMSI 001010000000001 */          \
	"4c 0003 00 94 71 10 "		      /* MSISDN 491701 */                 \
	"4b 0008 00 10 32 54 76 98 10 32 f7 " /* IMEI 012345678901237 */          \
	"56 000d 00 18 00f110 0102 "	      /* a tracking area */               \
	"00f110 0abcdef1 "		      /* and a cell */                    \
	"53 0003 00 00f110 " RAT_WLAN	      /* network 001/01 */                \
	"4d 0002 00 a0 00 " SENDER APN_IMS    /* dual address and handover */     \
	"80 0001 00 00 "		      /* subscription verified */         \
	"63 0001 00 03 "		      /* IPv4v6 */                        \
	"4f 0016 00 03 40 20010db8 00*11 01 " /* PAA: IPv6 first */               \
	"0a2d0002 "			      /* and then IPv4 */                 \
	"7f 0001 00 00 " AMBR		      /* no APN restriction */            \
	"5d 0038 00 " EBI_5		      /* a Bearer Context */              \
	"57 0015 06 62 55667788 "	      /* IPv6, the TWAG's user plane */   \
	"20010db8 00*11 02 " QOS_9 RECOVERY_7 "72 0002 00 40 00 " /* UTC+1 */     \
	"a3 0004 00 80 000d 00 "	      /* the APCO asks for DNS servers */ \
	"a9 000b 00 01 03 'lab' 02005e000001" /* the TWAN Identifier has a BSSID */

static struct gtp_msg msg;

/* A message with TEID 1, if its type has one, and sequence number 2. */
static struct bytes a_message(enum gtp_type type, const char *elements)
{
	bool has_teid = type > GTP_VERSION_NOT_SUPPORTED;
	struct bytes body = concat(hex(has_teid ? "00000001 00000200" : "00000200"), hex(elements));

	return concat(BYTES(has_teid ? 0x48 : 0x40, type, body.len >> 8, body.len & 0xff), body);
}

static struct gtp_parsed parse(enum gtp_type type, const char *elements)
{
	return gtp_parse(a_message(type, elements), &msg);
}

static void parse_well(enum gtp_type type, const char *elements)
{
	assert_refused(parse(type, elements).fault, "accepted");
}

/* Parses elements that are all optional. */
static void parse_optional(const char *elements)
{
	parse_well(GTP_DELETE_SESSION_REQUEST, elements);
}

static struct bytes built(void)
{
	struct wr w = a_writer(GTP_MAX);

	gtp_build(&w, &msg);
	assert_false(w.bad);
	return wr_written(&w);
}

static const char *repeated(const char *element, int count)
{
	static char text[2000];

	text[0] = '\0';
	for (int i = 0; i < count; i++)
		text_append(text, sizeof(text), "%s", element);
	return text;
}

TEST(a_create_session_request_is_written_as_specified)
{
	struct ipaddr control = an_ip("192.0.2.1");
	struct ipaddr user = an_ip("2001:db8::2");
	struct gtp_bearer *bearer;

	msg = (struct gtp_msg){
		.type = GTP_CREATE_SESSION_REQUEST,
		.sequence = 0x123456,
		.has = { .recovery = true,
			 .ambr = true,
			 .selection_mode = true,
			 .apn_restriction = true,
			 .time_zone = true,
			 .location = true },
		.recovery = 7,
		.imsi = "001010000000001",
		.msisdn = "491701",
		.mei = "012345678901237",
		.serving_network = "00101",
		.rat = GTP_RAT_WLAN,
		.indication = GTP_INDICATION_DUAL_ADDRESS | GTP_INDICATION_HANDOVER,
		.sender = gtp_fteid_of(GTP_S2A_TWAG_CONTROL, 0x11223344, &control),
		.apn = hex("03 'ims'"),
		.pdn_type = PDN_IPV4V6,
		.paa = { .families = PDN_IPV4V6,
			 .ipv4 = an_ip4("10.45.0.2"),
			 .prefix = an_ip6("2001:db8::1"),
			 .prefix_len = 64 },
		.ambr = { .up_kbps = 20000, .down_kbps = 100000 },
		.apco = hex("80 000d 00"),
		.utc_offset_quarters = 4,
		.tracking_area = 0x0102,
		.cell = 0x0abcdef1,
		.ssid = bytes_str("lab"),
		.bssid = a_mac("02:00:5e:00:00:01"),
	};
	bearer = gtp_add_bearer(&msg);
	bearer->has.ebi = true;
	bearer->ebi = 5;
	bearer->has.qos = true;
	bearer->qos = (struct gtp_qos){ .qci = 9, .priority = 8, .may_be_preempted = true };
	bearer->fteids[6] = gtp_fteid_of(GTP_S2A_TWAG_USER, 0x55667788, &user);
	assert_bytes_equal(built(), hex(WHOLE_CREATE_SESSION));
}

/* The test above has shown that each field is written in its place. */
TEST(a_create_session_request_is_read_whole)
{
	memset(&msg, 0xff, sizeof(msg));
	assert_refused(gtp_parse(hex(WHOLE_CREATE_SESSION), &msg).fault, "accepted");
	assert_bytes_equal(built(), hex(WHOLE_CREATE_SESSION));
	assert_int_equal(gtp_fteid_address(&msg.sender, AF_INET).v4, an_ip4("192.0.2.1"));
	assert_int_equal(gtp_fteid_address(&msg.sender, AF_INET6).family, AF_UNSPEC);
	assert_int_equal(gtp_fteid_address(&msg.bearers[0].fteids[6], AF_INET).family, AF_UNSPEC);
	assert_int_equal(gtp_fteid_address(&msg.bearers[0].fteids[6], AF_INET6).family, AF_INET6);
}

TEST(a_message_that_does_not_fit_leaves_the_writer_bad)
{
	struct bytes whole = hex(WHOLE_CREATE_SESSION);

	gtp_parse(whole, &msg);
	for (size_t size = 0; size < whole.len; size++) {
		struct wr w = a_writer(size);

		gtp_build(&w, &msg);
		assert_true(w.bad);
	}
}

TEST(echo_and_version_not_supported_have_no_teid)
{
	gtp_init(&msg, GTP_ECHO_REQUEST);
	msg.teid = 9;
	msg.sequence = 0x010203;
	msg.has.recovery = true;
	msg.recovery = 7;
	assert_bytes_equal(built(), hex("40 01 0009 010203 00 " RECOVERY_7));
	gtp_init(&msg, GTP_VERSION_NOT_SUPPORTED);
	assert_bytes_equal(built(), hex("40 03 0004 000000 00"));
	parse_well(GTP_VERSION_NOT_SUPPORTED, "");
}

TEST(a_refusal_names_the_offending_element)
{
	gtp_init(&msg, GTP_CREATE_BEARER_RESPONSE);
	msg.teid = 1;
	msg.sequence = 2;
	msg.cause = GTP_CONDITIONAL_IE_MISSING;
	msg.offending = (struct gtp_element_id){ .type = 87, .instance = 5, .is_in_bearer = true };
	assert_bytes_equal(built(), a_message(96, "02 0006 00 67 02 57 0000 05"));

	assert_null(gtp_parse(built(), &msg).fault);
	assert_int_equal(msg.cause, 103);
	assert_int_equal(msg.offending.type, 87);
	assert_int_equal(msg.offending.instance, 5);
	assert_true(msg.offending.is_in_bearer);
}

TEST(the_header_decides_what_is_discarded)
{
	static const struct {
		const char *datagram;
		enum gtp_verdict verdict;
	} cases[] = {
		{ "", GTP_DISCARD },
		{ "40 01 0003 000002", GTP_DISCARD },		      /* too short */
		{ "48 24 0007 00000001 000002", GTP_DISCARD },	      /* too short with a TEID */
		{ "32 01 0004 00000000 0001 0000", GTP_DISCARD },     /* GTPv1 */
		{ "48 40 0008 00000001 00000200", GTP_DISCARD },      /* a Command */
		{ "40 24 0004 00000200", GTP_DISCARD },		      /* no TEID */
		{ "40 01 0005 00000200 " RECOVERY_7, GTP_DISCARD },   /* Echo cannot be refused */
		{ "60 03 0004 00000200", GTP_DISCARD },		      /* itself a refusal */
		{ "68 20 0004 00000200", GTP_LATER_VERSION },	      /* version 3 */
		{ "48 24 0009 00000001 00000200", GTP_WRONG_LENGTH }, /* says more */
		{ "48 24 0008 00000001 00000200 00", GTP_WRONG_LENGTH }, /* says less */
		{ "58 24 0008 00000001 00000200 00", GTP_WRONG_LENGTH }, /* cannot carry another */
		{ "58 21 0004 00000001 00000200", GTP_WRONG_LENGTH },	 /* less than its header */
		{ "4f 24 0008 00000001 000002f0", GTP_WELL_FORMED },	 /* priority, spare bits */
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct gtp_parsed parsed = gtp_parse(hex(cases[i].datagram), &msg);

		assert_int_equal(parsed.verdict, cases[i].verdict);
		assert_int_equal(parsed.fault == NULL, cases[i].verdict == GTP_WELL_FORMED);
		if (parsed.verdict == GTP_WRONG_LENGTH) {
			assert_int_equal(parsed.cause, 67);
			assert_int_equal(msg.teid, 1);
			assert_int_equal(msg.sequence, 2);
		}
	}
}

TEST(a_piggybacked_request_is_handed_back)
{
	struct bytes response = with_byte(a_message(33, "02 0002 00 49 00"), 0, 0x58);
	struct bytes request = a_message(95, EBI_5);
	struct gtp_parsed parsed = gtp_parse(concat(response, request), &msg);

	assert_int_equal(parsed.verdict, GTP_WELL_FORMED);
	assert_bytes_equal(parsed.wire, response);
	assert_bytes_equal(parsed.piggybacked, request);
	assert_int_equal(msg.linked_ebi, 0);
	assert_null(gtp_parse(response, &msg).piggybacked.at);
}

TEST(a_needed_element_is_named_with_what_is_wrong)
{
	/* The last column is the cause, the element, and whether that is in a Bearer Context. */
	static const struct {
		uint8_t type;
		const char *elements;
		const char *refusal;
	} cases[] = {
		{ 1, "", "70 3/0" },
		{ 2, "03 0000 00", "67 3/0" },
		{ 32, SENDER APN_IMS DEFAULT_BEARER, "70 82/0" },
		{ 32, RAT_WLAN APN_IMS DEFAULT_BEARER, "70 87/0" },
		{ 32, RAT_WLAN SENDER DEFAULT_BEARER, "70 71/0" },
		{ 32, RAT_WLAN SENDER APN_IMS, "70 93/0" },
		{ 32, RAT_WLAN SENDER APN_IMS "5d 0005 00 " EBI_5, "70 80/0 in bearer" },
		{ 32, RAT_WLAN SENDER APN_IMS "5d 001f 00 " EBI_0 QOS_9, "69 73/0 in bearer" },
		{ 32, "52 0001 00 00 " LEAST_CREATE_SESSION, "69 82/0" },
		{ 32, "57 0005 00 23 11223344 " LEAST_CREATE_SESSION, "69 87/0" },
		{ 32, "57 0009 00 63 11223344 c0000201 " LEAST_CREATE_SESSION, "67 87/0" },
		{ 32, "47 0065 00 61*101 " LEAST_CREATE_SESSION, "69 71/0" },
		{ 32, LEAST_CREATE_SESSION "01 0003 00 00 a1 01", "69 1/0" },
		{ 32, LEAST_CREATE_SESSION "01 0008 00 11*8", "69 1/0" },
		{ 32, LEAST_CREATE_SESSION "01 0003 00 00 f1 01", "69 1/0" },
		{ 32, LEAST_CREATE_SESSION "01 0000 00", "67 1/0" },
		{ 32, LEAST_CREATE_SESSION "4f 0001 00 06", "69 79/0" },
		{ 32, LEAST_CREATE_SESSION "4f 0012 00 02 81 00*16", "69 79/0" },
		{ 32, LEAST_CREATE_SESSION "4f 0012 00 03 40 00*16", "67 79/0" },
		{ 32, LEAST_CREATE_SESSION "ff 0002 03 00", "67 255/3" },
		{ 32, LEAST_CREATE_SESSION "63 0001 00 06", "69 99/0" },
		{ 32, LEAST_CREATE_SESSION "63 0001 00 04", "83 0/0" },
		{ 32, LEAST_CREATE_SESSION "63 0001 00 05 4f 0001 00 05", "83 0/0" },
		{ 32, RAT_WLAN SENDER DEFAULT_BEARER "4f 0001 00 04", "70 71/0" },
		{ 32, LEAST_CREATE_SESSION "57 0009 01 89 00000000 00*4", "69 87/1" },
		{ 32, LEAST_CREATE_SESSION "57 0005 01 89 00000000", "67 87/1" },
		{ 32, LEAST_CREATE_SESSION "4d 0000 00", "67 77/0" },
		{ 33, ACCEPTED "5d 000b 00 " EBI_5 ACCEPTED "4f 0001 00 04", "69 79/0" },
		{ 33, "", "70 2/0" },
		{ 33, ACCEPTED, "70 93/0" },
		{ 33, ACCEPTED "5d 0005 00 " EBI_5, "70 2/0 in bearer" },
		{ 33, ACCEPTED "5d 0006 00 " ACCEPTED, "70 73/0 in bearer" },
		{ 34, "57 0005 00 0a 11223344", "69 87/0" },
		{ 34, "5d 000d 00 57 0009 00 80 00000001 c0000209", "70 73/0 in bearer" },
		{ 34, "5d 000e 00 " EBI_5 "57 0005 00 80 00000001", "67 87/0 in bearer" },
		{ 34, "5d 0012 00 " EBI_5 "57 0009 00 80 00000001 00*4", "69 87/0 in bearer" },
		{ 35, "", "70 2/0" },
		{ 36, "49 0001 00 04", "69 73/0" },
		{ 36, "57 0001 00 8a", "67 87/0" },
		{ 36, "4d 0000 00", "67 77/0" },
		{ 37, "02 0001 00 10", "67 2/0" },
		{ 37, "02 0002 00 00 00", "69 2/0" },
		{ 70, "", "70 2/0" },
		{ 95, "5d 0029 00 " EBI_0 TFT_UDP QOS_9, "70 73/0" },
		{ 95, EBI_5 "5d 001f 00 " EBI_0 QOS_9, "70 84/0 in bearer" },
		{ 95, EBI_5 "5d 002e 00 " EBI_0 TFT_UDP QOS_9 "57 0001 05 a5",
		  "67 87/5 in bearer" },
		{ 95, EBI_5 "5d 0005 00 49 0002 00 00", "67 73/0 in bearer" },
		{ 96, ACCEPTED, "70 93/0" },
		{ 97, "5d 0005 00 " EBI_5, "70 72/0" },
		{ 97, "48 0004 00 00000001 5d 0005 00 " EBI_5, "67 72/0" },
		{ 97, AMBR "5d 000b 00 " EBI_5 "50 0002 00 60 09", "67 80/0 in bearer" },
		{ 98, ACCEPTED, "70 93/0" },
		{ 99, "49 0001 01 06 49 0001 01 00", "69 73/1" },
		{ 100, EBI_5, "70 2/0" },
		{ 171, "", "70 2/0" },
		{ 176, "57 0001 00 8b", "67 87/0" },
		{ 177, "5c 0001 00 01", "70 2/0" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct gtp_parsed parsed = parse(cases[i].type, cases[i].elements);
		char refusal[32];

		snprintf(refusal, sizeof(refusal), "%u %u/%u%s", parsed.cause,
			 parsed.offending.type, parsed.offending.instance,
			 parsed.offending.is_in_bearer ? " in bearer" : "");
		assert_string_equal(refusal, cases[i].refusal);
		assert_int_equal(parsed.verdict, GTP_BAD_ELEMENT);
		assert_non_null(parsed.fault);
	}
}

TEST(a_rejection_needs_only_its_cause)
{
	parse_well(GTP_CREATE_SESSION_RESPONSE, "02 0002 00 4e 00");
	parse_well(GTP_CREATE_SESSION_RESPONSE, "5d 0001 00 ff 4f 0000 00 02 0002 00 4e 00");
	assert_int_equal(msg.bearer_count, 0);
	parse_well(GTP_UPDATE_BEARER_RESPONSE, "02 0002 00 11 00 5d 0006 00 02 0002 00 40 00");
	assert_int_equal(msg.bearers[0].cause, GTP_CONTEXT_NOT_FOUND);
}

/* The caller can then delete the session that it cannot use. */
TEST(a_faulty_response_still_gives_the_pgws_tunnel)
{
	assert_non_null(parse(33, ACCEPTED "4f 0001 00 01 57 0009 01 a4 00000009 c0000202").fault);
	assert_int_equal(msg.pgw.teid, 9);
}

TEST(a_senseless_optional_element_is_as_if_absent)
{
	parse_optional("01 0001 00 aa "		       /* no digits */
		       "53 0003 00 00 ff 10 "	       /* an MCC of two digits */
		       "56 0004 00 08 00f110 "	       /* a tracking area without its code */
		       "57 0009 01 a3 00000001 00*4 "  /* the address 0.0.0.0 */
		       "63 0001 00 00 "		       /* a reserved PDN type */
		       "72 0002 00 a0 00 "	       /* not decimal */
		       "5c 0000 00 9b 0001 00 41 "     /* an empty delay; the priority 0 */
		       "9c 0000 00 "		       /* an empty timer */
		       "a6 0005 00 21 0a000001 "       /* a subnet of 33 bits */
		       "a9 0023 00 00 21 61*33 "       /* an SSID of 33 octets */
		       "4e 0000 00 b3 0002 00 0102 "); /* an empty PCO; half a timestamp */
	assert_bytes_equal(built(), a_message(36, ""));
	assert_string_equal(msg.serving_network, "");
}

TEST(the_first_of_repeated_elements_counts)
{
	parse_optional(RECOVERY_7 "03 0001 00 08 72 0000 00 72 0002 00 40 00");
	assert_int_equal(msg.recovery, 7);
	assert_false(msg.has.time_zone);
	parse_well(GTP_UPDATE_BEARER_REQUEST, AMBR "5d 000a 00 " EBI_5 "49 0001 00 06");
	assert_int_equal(msg.bearers[0].ebi, 5);
}

TEST(what_is_not_known_is_skipped)
{
	parse_optional("fe 0002 00 abcd "    /* an unknown type */
		       "03 0001 01 08 "	     /* an unknown instance */
		       "03 0003 f0 07 ffff " /* spare bits, and extra octets */
		       "5d 0001 00 ff "	     /* a Bearer Context that has no place here */
		       "49 0001 00 f5");     /* spare bits in the value */
	assert_bytes_equal(built(), a_message(36, EBI_5 RECOVERY_7));
}

TEST(lists_hold_a_member_for_each_possible_bearer)
{
	char elements[2000];

	parse_well(GTP_DELETE_BEARER_REQUEST, repeated("49 0001 01 06 ", 11));
	assert_int_equal(msg.ebi_count, 11);
	assert_int_equal(parse(99, repeated("49 0001 01 06 ", 12)).cause, 69);

	snprintf(elements, sizeof(elements), AMBR "%.1900s", repeated("5d 0005 00 " EBI_5, 11));
	parse_well(GTP_UPDATE_BEARER_REQUEST, elements);
	assert_int_equal(msg.bearer_count, 11);
	text_append(elements, sizeof(elements), "5d 0005 00 " EBI_5);
	assert_refused(parse(97, elements).fault, "it has too many Bearer Contexts");
}

TEST(a_create_session_request_cut_anywhere_is_read_within_its_bounds)
{
	struct bytes whole = hex(WHOLE_CREATE_SESSION);
	size_t well_formed = 0;

	for (size_t len = 4; len < whole.len; len++) {
		struct bytes shorter = with_byte(cut(whole, len), 3, (uint8_t)(len - 4));

		assert_int_not_equal(gtp_parse(cut(whole, len), &msg).verdict, GTP_WELL_FORMED);
		well_formed += gtp_parse(shorter, &msg).verdict == GTP_WELL_FORMED;
	}
	/* Before each of the four optional elements that follow the Bearer Context. */
	assert_int_equal(well_formed, 4);
}

static void assert_read_and_written(const char *element)
{
	parse_optional(element);
	assert_bytes_equal(built(), a_message(36, element));
}

TEST(a_three_digit_mnc_has_its_last_digit_beside_the_mcc)
{
	const char *elements = "53 0003 00 13 50 41 " LEAST_CREATE_SESSION;

	parse_well(GTP_CREATE_SESSION_REQUEST, elements);
	assert_string_equal(msg.serving_network, "310145");
	assert_bytes_equal(built(), a_message(32, elements));
}

TEST(a_time_zone_is_swapped_digits_with_a_sign)
{
	assert_read_and_written("72 0002 00 32 00");
	assert_int_equal(msg.utc_offset_quarters, 23);
	assert_read_and_written("72 0002 00 2b 00");
	assert_int_equal(msg.utc_offset_quarters, -32);
}

TEST(a_back_off_time_has_a_unit)
{
	static const struct {
		const char *timer;
		uint32_t seconds;
	} cases[] = {
		{ "9c 0001 00 00", 0 },
		{ "9c 0001 00 1f", 62 },
		{ "9c 0001 00 22", 120 },
		{ "9c 0001 00 44", 2400 },
		{ "9c 0001 00 66", 21600 },
		{ "9c 0001 00 9f", 1116000 },
		{ "9c 0001 00 e0", EPC_TIMER_INFINITE },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_read_and_written(cases[i].timer);
		assert_int_equal(msg.backoff_s, cases[i].seconds);
	}
	parse_optional("9c 0001 00 a3"); /* An unknown unit is minutes. */
	assert_int_equal(msg.backoff_s, 180);
	msg.backoff_s = 63;
	assert_bytes_equal(built(), a_message(36, "9c 0001 00 22"));
}

TEST(a_location_is_found_behind_older_parts)
{
	parse_optional("56 001b 00 1d ff*14 00f110 0102 00f110 f0000003");
	assert_int_equal(msg.tracking_area, 0x0102);
	assert_int_equal(msg.cell, 3);
	assert_bytes_equal(built(), a_message(36, "56 000d 00 18 00f110 0102 00f110 00000003"));
}

TEST(bit_rates_have_forty_bits)
{
	const char *elements = AMBR "5d 001f 00 " EBI_5 "50 0016 00 05 01 "
				    "0100000002 0000000003 0000000004 0000000005";
	const struct gtp_qos *qos = &msg.bearers[0].qos;

	parse_well(GTP_UPDATE_BEARER_REQUEST, elements);
	assert_true(qos->may_preempt && !qos->may_be_preempted);
	assert_int_equal(qos->priority, 1);
	assert_int_equal(qos->maximum_up_kbps, 0x100000002);
	assert_int_equal(qos->maximum_down_kbps, 3);
	assert_int_equal(qos->guaranteed_up_kbps, 4);
	assert_int_equal(qos->guaranteed_down_kbps, 5);
	assert_bytes_equal(built(), a_message(97, elements));
}

/* The message is read, and what was read is written as the same octets. */
static void assert_round_trip(enum gtp_type type, const char *elements)
{
	parse_well(type, elements);
	assert_bytes_equal(built(), a_message(type, elements));
}

TEST(an_indication_has_two_octets_that_count)
{
	assert_read_and_written("4d 0002 00 08 00");
	assert_int_equal(msg.indication, GTP_INDICATION_OPERATION);
	assert_read_and_written("4d 0002 00 00 02");
	assert_int_equal(msg.indication, GTP_INDICATION_SCOPE);
	parse_optional("4d 000a 00 80 04 ff*8");
	assert_int_equal(msg.indication, GTP_INDICATION_DUAL_ADDRESS | GTP_INDICATION_PMIP);
	parse_optional("4d 0001 00 20");
	assert_int_equal(msg.indication, GTP_INDICATION_HANDOVER);
}

TEST(a_relayed_cause_has_its_flag)
{
	assert_round_trip(33, "02 0002 00 70 01");
	assert_int_equal(msg.cause, GTP_REJECTED_BY_PMIP);
	assert_true(msg.cause_is_relayed);
	assert_round_trip(33, "02 0002 00 70 00");
	assert_false(msg.cause_is_relayed);
}

TEST(an_epco_is_kept_apart_from_a_pco)
{
	assert_read_and_written("4e 0004 00 80 000d 00 c5 0004 00 80 0003 00");
	assert_bytes_equal(msg.pco, hex("80 000d 00"));
	assert_bytes_equal(msg.epco, hex("80 0003 00"));
}

TEST(modify_bearer_carries_both_ends_of_s1u)
{
	const struct gtp_fteid *end = &msg.bearers[0].fteids[0];

	assert_round_trip(34, "57 0009 00 8a 11223344 c0000201 " /* a new MME */
			      "5d 0012 00 " EBI_5 "57 0009 00 80 00000007 c0000209");
	assert_int_equal(msg.sender.interface, GTP_S11_MME);
	assert_true(end->is_present);
	assert_int_equal(end->interface, GTP_S1U_ENB);
	assert_int_equal(end->teid, 7);
	assert_int_equal(end->ipv4, an_ip4("192.0.2.9"));

	assert_round_trip(35,
			  ACCEPTED "5d 0018 00 " EBI_5 ACCEPTED "57 0009 00 81 00000008 c0000202");
	assert_int_equal(msg.bearers[0].cause, GTP_ACCEPTED);
	assert_int_equal(end->interface, GTP_S1U_SGW);

	parse_well(GTP_MODIFY_BEARER_REQUEST, "5d 0005 01 " EBI_5); /* one to be removed */
	assert_int_equal(msg.bearer_count, 0);
}

TEST(a_notification_names_the_bearer_and_its_priority)
{
	assert_round_trip(176, "02 0002 00 06 00 " EBI_5 "9b 0001 00 61");
	assert_int_equal(msg.cause, GTP_ERROR_INDICATION_FROM_ENB);
	assert_int_equal(msg.linked_ebi, 5);
	assert_int_equal(msg.priority, 8);
	assert_false(msg.may_preempt || msg.may_be_preempted);
	assert_round_trip(176, "9b 0001 00 3d");
	assert_int_equal(msg.priority, 15);
	assert_true(msg.may_preempt && !msg.may_be_preempted);
}

TEST(an_acknowledgement_has_a_delay_and_a_buffering_time)
{
	assert_round_trip(177, ACCEPTED "5c 0001 00 03 9c 0001 00 22");
	assert_true(msg.has.delay && msg.has.buffering && !msg.has.backoff);
	assert_int_equal(msg.delay_ms, 150);
	assert_int_equal(msg.buffering_s, 120);

	msg.has.buffering = false;
	msg.delay_ms = 151;
	assert_bytes_equal(built(), a_message(177, ACCEPTED "5c 0001 00 04"));
	msg.delay_ms = UINT16_MAX;
	assert_bytes_equal(built(), a_message(177, ACCEPTED "5c 0001 00 ff"));
}

TEST(of_the_messages_about_idle_ues_only_two_are_answered)
{
	assert_round_trip(170, "");
	assert_round_trip(171, ACCEPTED);
	assert_round_trip(70, "02 0002 00 57 00");
	assert_int_equal(msg.cause, GTP_UE_NOT_RESPONDING);
	assert_true(gtp_is_request(170) && gtp_is_request(176));
	assert_false(gtp_is_request(70) || gtp_is_request(171) || gtp_is_request(177));
}

TEST(the_other_requests_of_an_mme_can_be_answered)
{
	static const uint8_t requests[] = { 38, 162, 164, 166, 168, 211 };

	for (size_t i = 0; i < ARRAY_SIZE(requests); i++) {
		assert_round_trip(requests[i], "");
		assert_round_trip(requests[i] + 1, "02 0002 00 44 00");
		assert_int_equal(parse(requests[i] + 1, "").cause, GTP_IE_MISSING);
		assert_true(gtp_is_request(requests[i]) && !gtp_is_request(requests[i] + 1));
	}
	assert_round_trip(166, "5d 0012 00 " EBI_5 "57 0009 00 93 00000007 c0000209");
	assert_round_trip(167, ACCEPTED "5d 000b 00 " EBI_5 ACCEPTED);
}

TEST(every_cause_of_the_table_has_words)
{
	for (unsigned cause = 0; cause <= UINT8_MAX; cause++) {
		bool is_in_range = (cause >= 2 && cause <= 19) || (cause >= 64 && cause <= 131);
		bool is_withdrawn = cause == 71 || cause == 79 || cause == 99 || cause == 118;
		bool has_words = strcmp(gtp_cause_text((uint8_t)cause), "unknown cause") != 0;

		assert_int_equal(has_words, is_in_range && !is_withdrawn);
	}
	assert_string_equal(gtp_cause_text(78), "missing or unknown APN");
	assert_string_equal(gtp_type_text(99), "Delete Bearer Request");
	assert_string_equal(gtp_type_text(64), "unknown message");
	assert_true(gtp_is_request(99) && !gtp_is_request(100) && !gtp_is_request(3));
}

int main(void)
{
	RUN_TESTS(CASE(a_create_session_request_is_written_as_specified),
		  CASE(a_create_session_request_is_read_whole),
		  CASE(a_message_that_does_not_fit_leaves_the_writer_bad),
		  CASE(echo_and_version_not_supported_have_no_teid),
		  CASE(a_refusal_names_the_offending_element),
		  CASE(the_header_decides_what_is_discarded),
		  CASE(a_piggybacked_request_is_handed_back),
		  CASE(a_needed_element_is_named_with_what_is_wrong),
		  CASE(a_rejection_needs_only_its_cause),
		  CASE(a_faulty_response_still_gives_the_pgws_tunnel),
		  CASE(a_senseless_optional_element_is_as_if_absent),
		  CASE(the_first_of_repeated_elements_counts), CASE(what_is_not_known_is_skipped),
		  CASE(lists_hold_a_member_for_each_possible_bearer),
		  CASE(a_create_session_request_cut_anywhere_is_read_within_its_bounds),
		  CASE(a_three_digit_mnc_has_its_last_digit_beside_the_mcc),
		  CASE(a_time_zone_is_swapped_digits_with_a_sign), CASE(a_back_off_time_has_a_unit),
		  CASE(a_location_is_found_behind_older_parts), CASE(bit_rates_have_forty_bits),
		  CASE(an_indication_has_two_octets_that_count), CASE(a_relayed_cause_has_its_flag),
		  CASE(an_epco_is_kept_apart_from_a_pco),
		  CASE(modify_bearer_carries_both_ends_of_s1u),
		  CASE(a_notification_names_the_bearer_and_its_priority),
		  CASE(an_acknowledgement_has_a_delay_and_a_buffering_time),
		  CASE(of_the_messages_about_idle_ues_only_two_are_answered),
		  CASE(the_other_requests_of_an_mme_can_be_answered),
		  CASE(every_cause_of_the_table_has_words));
}
