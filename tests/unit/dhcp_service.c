/* The 3GPP-Service option, with sub-option 1 for the APN and 2 for the Service-Type. */
#include "dhcp/service.h"
#include "tests/unit/wire.h"

#define NOT_OURS "(not ours)"
#define OFFLOAD "(offload)"

static const struct service_codes codes = { .dhcpv4 = 224, .dhcpv6 = 65001, .apn = 1, .type = 2 };

/* The APN that an option's value names, or NOT_OURS, or OFFLOAD. */
static const char *meaning(int version, struct bytes value)
{
	static struct service service;

	if (version == 4 && !service_parse_v4(&codes, value, &service))
		return NOT_OURS;
	if (version == 6 && !service_parse_v6(&codes, value, &service))
		return NOT_OURS;
	if (!service.offload)
		return service.apn.s;
	assert_string_equal(service.apn.s, "");
	return OFFLOAD;
}

TEST(each_encoding_of_the_service_option)
{
	assert_string_equal(meaning(4, hex("20")), "");
	assert_string_equal(meaning(4, hex("02 01 01")), OFFLOAD);
	assert_string_equal(meaning(4, hex("21 01 01 'a'")), OFFLOAD);
	assert_string_equal(meaning(4, hex("01 04 01 'a' 01 'b'")), "a.b");
	assert_string_equal(meaning(4, hex("01 01 'a' 09 00 01 01 'B'")), "b");
	assert_string_equal(meaning(6, hex("0002 0000 40")), OFFLOAD);
	assert_string_equal(meaning(6, hex("0002 0001 01")), OFFLOAD);
	assert_string_equal(meaning(6, hex("0002 0001 00 0009 0001 ff 0001 0001 'a'")), "a");
}

TEST(what_does_not_parse_is_someone_elses_option)
{
	assert_string_equal(meaning(4, hex("01 01 ' '")), NOT_OURS);
	assert_string_equal(meaning(4, hex("22")), NOT_OURS);
	assert_string_equal(meaning(4, hex("02 01 02")), NOT_OURS);
	assert_string_equal(meaning(4, hex("02 02 0000")), NOT_OURS);
	assert_string_equal(meaning(4, hex("09 00")), NOT_OURS);
	assert_string_equal(meaning(6, hex("0002 0002 0000")), NOT_OURS);
	assert_string_equal(meaning(6, hex("0002 0001 02")), NOT_OURS);
	assert_string_equal(meaning(6, hex("0009 0000")), NOT_OURS);
}

TEST(a_cut_option_is_not_ours)
{
	for (size_t len = 0; len < 5; len++) {
		assert_string_equal(meaning(4, cut(hex("01 03 'ims'"), len)), NOT_OURS);
		assert_string_equal(meaning(6, cut(hex("0001 0001 'a'"), len)), NOT_OURS);
		assert_string_equal(meaning(6, cut(hex("0002 0001 00"), len)), NOT_OURS);
	}
}

int main(void)
{
	RUN_TESTS(CASE(each_encoding_of_the_service_option),
		  CASE(what_does_not_parse_is_someone_elses_option),
		  CASE(a_cut_option_is_not_ours));
}
