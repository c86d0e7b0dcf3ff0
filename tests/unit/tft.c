/* Traffic flow templates, against the layout of TS 24.008 10.5.6.12. */
#include "lib/gtp/tft.h"

#include "lib/gtp/cause.h"
#include "tests/unit/wire.h"

/* Filters for both directions: identifier, precedence, length and a protocol. */
#define FIRST "31 0a 02 3006 "
#define SECOND "32 14 02 3011 "
#define THIRD "33 1e 02 3001 "

static struct tft a_template(const char *operation)
{
	struct tft tft = { 0 };

	assert_int_equal(tft_apply(&tft, hex(operation)), 0);
	return tft;
}

static void assert_template(const struct tft *tft, const char *creation)
{
	struct wr w = a_writer(1000);

	tft_write(&w, tft);
	assert_written(&w, creation);
}

static struct bytes a_creation_with(const char *components)
{
	struct bytes contents = hex(components);

	return concat(BYTES(0x21, 0x30, 0, (uint8_t)contents.len), contents);
}

/* Also checks that the same components are written back. */
static struct packet_filter match_of(const char *components)
{
	struct wr w = a_writer(1000);
	struct tft tft = { 0 };

	assert_int_equal(tft_apply(&tft, a_creation_with(components)), 0);
	tft_write(&w, &tft);
	assert_bytes_equal(wr_written(&w), a_creation_with(components));
	return tft.filters[0].match;
}

#define assert_address(words, text) assert_bytes_equal(bytes_of(words, 16), hex(text))

TEST(a_downlink_filter_for_udp_is_read_in_any_order)
{
	struct tft tft = a_template("21 1f 07 13 3011 10 0a2d0001 ffffff00 50 138c 41 1770 177a");
	const struct tft_filter *filter = &tft.filters[0];

	assert_int_equal(tft.count, 1);
	assert_int_equal(filter->id, 15);
	assert_int_equal(filter->precedence, 7);
	assert_int_equal(filter->direction, TFT_DOWNLINK);
	assert_false(tft_filter_is_for_uplink(filter));
	assert_int_equal(filter->match.parts,
			 FILTER_IPV4 | FILTER_PROTOCOL | FILTER_LOCAL_PORTS | FILTER_REMOTE_PORTS);
	assert_int_equal(filter->match.protocol, 17);
	assert_address(filter->match.remote.address, "0a2d0000 00*12");
	assert_address(filter->match.remote.mask, "ffffff00 00*12");
	assert_int_equal(filter->match.remote_ports.first, 5004);
	assert_int_equal(filter->match.remote_ports.last, 5004);
	assert_int_equal(filter->match.local_ports.first, 6000);
	assert_int_equal(filter->match.local_ports.last, 6010);
}

TEST(every_component_is_read_and_written)
{
	struct packet_filter match = match_of("11 0a000002 ffffffff 40 0035 51 0400 ffff");

	assert_address(match.local.address, "0a000002 00*12");
	assert_address(match.remote.mask, "00*16");
	assert_int_equal(match.local_ports.last, 53);
	assert_int_equal(match.remote_ports.first, 1024);

	match = match_of("21 20010db8 00*12 21 23 20010db8 0001 00*10 40 80 0abcde");
	assert_int_equal(match.parts, FILTER_IPV6 | FILTER_FLOW_LABEL);
	assert_address(match.remote.mask, "ffffffff 80 00*11");
	assert_address(match.local.address, "20010db8 0001 00*10");
	assert_address(match.local.mask, "ff*8 00*8");
	assert_int_equal(match.flow_label, 0xabcde);

	match = match_of("20 2001 00*13 01 ffff 00*13 ff 60 01020304 70 b8 fc");
	assert_int_equal(match.parts, FILTER_IPV6 | FILTER_SPI | FILTER_TRAFFIC_CLASS);
	assert_address(match.remote.mask, "ffff 00*13 ff");
	assert_int_equal(match.spi, 0x01020304);
	assert_int_equal(match.traffic_class, 0xb8);
	assert_int_equal(match.traffic_class_mask, 0xfc);

	assert_int_equal(match_of("10 00*8").parts, FILTER_IPV4);
	assert_int_equal(match_of("").parts, 0);
}

TEST(each_operation_changes_the_template_as_it_says)
{
	static const struct {
		const char *operation;
		const char *result;
	} cases[] = {
		{ "00", "22 " FIRST SECOND },			      /* ignore this element */
		{ "21 " THIRD, "21 " THIRD },			      /* create anew */
		{ "61 " THIRD, "23 " FIRST SECOND THIRD },	      /* add */
		{ "61 31 05 02 3032", "22 " SECOND "31 05 02 3032" }, /* under a used identifier */
		{ "61 33 14 02 3032", "22 " FIRST "33 14 02 3032" },  /* at a used precedence */
		{ "81 32 14 02 3032", "22 " FIRST "32 14 02 3032" },  /* replace */
		{ "81 " THIRD, "23 " FIRST SECOND THIRD },	      /* one that is not there */
		{ "a2 01 09", "21 " SECOND },			      /* delete; 9 is not there */
		{ "d0 03 01 01", "22 " FIRST SECOND },		      /* only parameters */
		{ "71 " THIRD "02 04 00010002", "23 " FIRST SECOND THIRD },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct tft tft = a_template("22 " FIRST SECOND);

		assert_int_equal(tft_apply(&tft, hex(cases[i].operation)), 0);
		assert_template(&tft, cases[i].result);
	}
}

static void assert_refused_with(struct bytes operation, uint8_t cause)
{
	struct tft tft = a_template("22 " FIRST SECOND);

	assert_int_equal(tft_apply(&tft, operation), cause);
	assert_template(&tft, "22 " FIRST SECOND);
}

TEST(a_dedicated_bearer_must_have_a_template)
{
	struct tft none = { 0 };

	assert_refused_with(hex("40"), 74);
	assert_refused_with(hex("a2 01 02"), 74);
	assert_int_equal(tft_apply(&none, hex("61 " FIRST)), 74);
	assert_int_equal(tft_apply(&none, hex("c0")), 74);
}

TEST(a_default_bearer_may_be_without_one)
{
	struct tft tft = { 0 };

	assert_int_equal(tft_apply_to_default(&tft, hex("40")), 0);
	assert_int_equal(tft_apply_to_default(&tft, hex("61 " FIRST)), 0);
	assert_int_equal(tft_apply_to_default(&tft, hex("62 " SECOND)), 75);
	assert_template(&tft, "21 " FIRST);
	assert_int_equal(tft_apply_to_default(&tft, hex("a1 01")), 0);
	assert_memory_equal(&tft, &(struct tft){ 0 }, sizeof(tft));
}

TEST(a_list_that_disagrees_with_its_operation_is_a_syntactic_error)
{
	static const char *const operations[] = {
		"",
		"e0",
		"20",
		"60",
		"80",
		"a0",
		"41 " THIRD,
		"c1 " THIRD,
		"22 " THIRD,
		"a2 01",
		"a1 " FIRST,
		"21 " THIRD FIRST,
		"21 33 1e 03 3001",
		"31 " THIRD "03 02 01",
	};

	for (size_t i = 0; i < ARRAY_SIZE(operations); i++)
		assert_refused_with(hex(operations[i]), 75);
}

TEST(a_filter_that_nothing_can_match_is_a_semantic_error)
{
	assert_refused_with(a_creation_with("10 0a000001 ffffffff 23 00*16 00"), 76);
	assert_refused_with(a_creation_with("10 0a000001 ffffffff 80 000001"), 76);
	assert_refused_with(a_creation_with("50 0035 60 00000001"), 76);
	assert_refused_with(a_creation_with("41 0002 0001"), 76);
	assert_refused_with(a_creation_with("51 0002 0001"), 76);
}

TEST(a_malformed_filter_is_a_syntactic_error)
{
	assert_refused_with(a_creation_with("31 06"), 77);
	assert_refused_with(a_creation_with("10 0a000001 ffff"), 77);
	assert_refused_with(a_creation_with("21 00*16 81"), 77);
	assert_refused_with(a_creation_with("3006 3011"), 77);
	assert_refused_with(a_creation_with("40 0001 41 0001 0002"), 77);
	assert_refused_with(a_creation_with("10 00*8 21 00*17"), 77);
	assert_refused_with(hex("62 " THIRD "33 1f 02 3001"), 77); /* one identifier twice */
	assert_refused_with(hex("62 " THIRD "34 1e 02 3001"), 77); /* one precedence twice */
}

TEST(a_template_holds_a_filter_for_each_identifier)
{
	struct wr w = a_writer(1000);
	struct tft tft = a_template("21 " FIRST);

	for (uint8_t n = 0; n < 40; n++)
		assert_int_equal(tft_apply(&tft, BYTES(0x61, 0x20 | n % 16, 100 + n, 2, 0x30, n)),
				 0);
	assert_int_equal(tft.count, 16);
	tft_write(&w, &tft);
	assert_true(w.bad);
}

int main(void)
{
	RUN_TESTS(CASE(a_downlink_filter_for_udp_is_read_in_any_order),
		  CASE(every_component_is_read_and_written),
		  CASE(each_operation_changes_the_template_as_it_says),
		  CASE(a_dedicated_bearer_must_have_a_template),
		  CASE(a_default_bearer_may_be_without_one),
		  CASE(a_list_that_disagrees_with_its_operation_is_a_syntactic_error),
		  CASE(a_filter_that_nothing_can_match_is_a_semantic_error),
		  CASE(a_malformed_filter_is_a_syntactic_error),
		  CASE(a_template_holds_a_filter_for_each_identifier));
}
