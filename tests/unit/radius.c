/*
 * RADIUS messages, their signatures and their hidden values. Digests that no RFC gives as an
 * example were computed with Python's hashlib and hmac modules.
 */
#include "lib/radius/protect.h"
#include "tests/unit/wire.h"

/* RFC 2865 7.1 */
#define EXAMPLE_AUTHENTICATOR "0f403f9473978057bd83d5cb98f4227a "
#define EXAMPLE_REQUEST                                                             \
	"01 00 0038" EXAMPLE_AUTHENTICATOR	  /* Access-Request 0, 56 octets */ \
	"01 06 'nemo' "				  /* User-Name */                   \
	"02 12 0dbe708d93d413ce3196e43f782a0aee " /* User-Password */               \
	"04 06 c0a80110 "			  /* NAS-IP-Address */              \
	"05 06 00000003"			  /* NAS-Port */
#define EXAMPLE_ACCEPT                                                       \
	"02 00 0026 86fe220e7624ba2a1005f6bf9b55e0b2 " /* Access-Accept 0 */ \
	"06 06 00000001 0f 06 00000000 0e 06 c0a80103" /* a Telnet login */

static struct radius_keys example_keys(void)
{
	struct radius_keys keys = { .secret = bytes_str("xyzzy5461") };

	memcpy(keys.request_authenticator, hex(EXAMPLE_AUTHENTICATOR).at, RADIUS_AUTH_LEN);
	return keys;
}

static const char *verify(struct bytes wire, struct radius_keys *keys)
{
	struct radius_msg msg;

	assert_null(radius_parse(wire, &msg));
	return radius_verify(&msg, keys);
}

/* Enough of a message to get attributes from. The next call replaces it. */
static const struct radius_msg *with(const char *attributes)
{
	static struct radius_msg msg;

	msg.attributes = hex(attributes);
	return &msg;
}

TEST(a_vendors_attribute_is_found_among_those_of_others)
{
	const struct radius_msg *msg = with("01 0a 000028af 01 04 'no' " /* no Vendor-Specific */
					    "1a 0a 00000137 01 04 'ms' " /* Microsoft's */
					    "1a 04 0000 "		 /* cut short */
					    "1a 0a 000028af 01 09 'xx' " /* runs past its end */
					    "1a 0e 000028af 02 04 'id' 01 04 '42'");

	assert_bytes_equal(radius_get_vendor(msg, RADIUS_VENDOR_3GPP, ATTR_3GPP_IMSI), hex("'42'"));
	assert_null(radius_get_vendor(msg, RADIUS_VENDOR_3GPP, 3).at);
}

TEST(a_request_is_read_without_what_follows_its_length)
{
	struct radius_msg msg;
	struct ipaddr nas;

	assert_null(radius_parse(hex(EXAMPLE_REQUEST "ffff"), &msg));
	assert_int_equal(msg.code, RADIUS_ACCESS_REQUEST);
	assert_int_equal(msg.id, 0);
	assert_int_equal(msg.wire.len, 56);
	assert_bytes_equal(bytes_of(msg.authenticator, RADIUS_AUTH_LEN),
			   hex(EXAMPLE_AUTHENTICATOR));
	assert_string_equal(radius_get_text(&msg, ATTR_USER_NAME).s, "nemo");
	assert_true(radius_get_address(&msg, ATTR_NAS_IP_ADDRESS, &nas));
	assert_string_equal(ipaddr_text(&nas).s, "192.168.1.16");
	assert_null(radius_get(&msg, ATTR_STATE).at);
}

TEST(each_wrong_length_is_refused)
{
	const char *misfit = "the length does not fit the packet";
	const char *overrun = "an attribute runs past the end";
	struct bytes whole = hex(EXAMPLE_REQUEST);
	struct radius_msg msg;

	for (size_t len = 0; len < whole.len; len++)
		assert_refused(radius_parse(cut(whole, len), &msg), misfit);
	assert_refused(radius_parse(with_byte(whole, 3, 19), &msg), misfit);
	assert_refused(radius_parse(hex("01 00 1001 00*4093"), &msg), misfit);
	assert_refused(radius_parse(with_byte(whole, 3, 55), &msg), overrun);
	assert_refused(radius_parse(with_byte(whole, 21, 0), &msg), overrun);
	assert_refused(radius_parse(with_byte(whole, 21, 1), &msg), overrun);
	assert_refused(radius_parse(with_byte(whole, 20, ATTR_MESSAGE_AUTHENTICATOR), &msg),
		       "the Message-Authenticator has the wrong length");
}

TEST(a_malformed_value_reads_as_absent)
{
	struct ipaddr address;

	assert_int_equal(radius_get_u32(with("1b 06 00000e10"), ATTR_SESSION_TIMEOUT), 3600);
	assert_int_equal(radius_get_u32(with("1b 07 00000e1000"), ATTR_SESSION_TIMEOUT), 0);
	assert_string_equal(radius_get_text(with("01 05 'ab' 00"), ATTR_USER_NAME).s, "ab");
	assert_string_equal(radius_get_text(with("01 05 'a' 00 'b'"), ATTR_USER_NAME).s, "");
	assert_false(radius_get_address(with("04 05 0a0000"), ATTR_NAS_IP_ADDRESS, &address));
	assert_true(radius_get_address(with("5f 12 20010db8 00*11 01"), ATTR_NAS_IPV6_ADDRESS,
				       &address));
	assert_string_equal(ipaddr_text(&address).s, "2001:db8::1");
}

TEST(only_a_global_prefix_of_64_bits_is_taken)
{
	struct in6_addr prefix = { 0 };

	assert_true(radius_get_prefix(with("97 14 00 40 20010db800000001 ff*8"), ATTR_HN_PREFIX,
				      &prefix));
	assert_false(radius_get_prefix(with("97 0a 00 30 20010db80002"), ATTR_HN_PREFIX, &prefix));
	assert_false(radius_get_prefix(with("97 0c 00 40 fe80 00*6"), ATTR_HN_PREFIX, &prefix));
	assert_false(radius_get_prefix(with("01 03 'a'"), ATTR_HN_PREFIX, &prefix));
	assert_string_equal(ip6_text(&prefix).s, "2001:db8:0:1::");
}

TEST(the_pieces_of_an_eap_message_are_joined)
{
	struct wr w = a_writer(RADIUS_MAX);

	radius_get_joined(with("4f 04 0102 01 03 'a' 4f 03 03"), ATTR_EAP_MESSAGE, &w);
	assert_written(&w, "010203");
}

TEST(a_value_has_at_most_253_octets)
{
	struct wr w = a_writer(RADIUS_MAX);

	radius_put_u32(&w, ATTR_SESSION_TIMEOUT, 3600);
	radius_put(&w, ATTR_CLASS, hex("61*253"));
	assert_written(&w, "1b 06 00000e10 19 ff 61*253");
	radius_put(&w, ATTR_CLASS, hex("61*254"));
	assert_true(w.bad);
}

TEST(a_status_server_is_signed_as_in_rfc_5997)
{
	const char *wire = "0c da 0026 8a54f4686fb394c52866e302185d0623 " /* section 6.1 */
			   "50 12 5a665e2e1e8411f3e243822097c84fa3";
	struct radius_keys keys = example_keys();
	struct wr w = a_writer(RADIUS_MAX);

	/* This also puts the example's authenticator in `keys`. */
	assert_null(verify(hex(wire), &keys));
	radius_seal(&w, RADIUS_STATUS_SERVER, 0xda, hex(""), &keys);
	assert_written(&w, wire);
	keys.secret = bytes_str("another");
	assert_refused(verify(hex(wire), &keys), "the shared secret differs");
}

TEST(an_accounting_response_is_bound_to_its_request)
{
	struct bytes response = hex("05 01 0014 85d311ae102571e6335f8df6e0cab129");
	struct radius_keys keys = example_keys();
	struct wr w = a_writer(RADIUS_MAX);

	assert_refused(verify(response, &keys), "the shared secret differs");
	radius_seal(&w, RADIUS_ACCOUNTING_REQUEST, 1, hex("28 06 00000001"), &keys);
	assert_written(&w, "04 01 001a edbee5ec65451894cfbcd3a359710921 " /* RFC 2866 3 */
			   "28 06 00000001");				  /* Start */
	assert_null(verify(response, &keys));
}

TEST(a_disconnect_request_gets_its_mac_before_its_authenticator)
{
	struct radius_keys keys = example_keys();
	struct wr w = a_writer(RADIUS_MAX);

	keys.signs_all = true;
	radius_seal(&w, RADIUS_DISCONNECT_REQUEST, 2, hex("01 03 'a'"), &keys);
	assert_written(&w, "28 02 0029 0309ff680477fb59472a4ca465dffbb9 " /* RFC 5176 3.4 */
			   "50 12 3224a8d9ad1e1aecbbfd4ba53c297436 " /* Message-Authenticator */
			   "01 03 'a'");
}

TEST(a_message_has_at_most_4096_octets)
{
	struct radius_keys keys = example_keys();
	struct wr w = a_writer(WIRE_MAX);

	radius_seal(&w, RADIUS_ACCOUNTING_REQUEST, 1, hex("02*4076"), &keys);
	assert_false(w.bad);
	w = a_writer(WIRE_MAX);
	radius_seal(&w, RADIUS_ACCOUNTING_REQUEST, 1, hex("02*4077"), &keys);
	assert_true(w.bad);
	w = a_writer(RADIUS_HEADER_LEN);
	radius_seal(&w, RADIUS_ACCESS_REQUEST, 1, hex(""), &keys);
	assert_true(w.bad);
}

TEST(only_an_old_peer_may_leave_the_mac_out_and_never_with_eap)
{
	const char *missing = "it has no Message-Authenticator";
	struct radius_keys keys = example_keys();

	assert_refused(verify(hex(EXAMPLE_ACCEPT), &keys), missing);
	assert_refused(verify(hex(EXAMPLE_REQUEST), &keys), missing);
	keys.old_peer = true;
	assert_null(verify(hex(EXAMPLE_ACCEPT), &keys));
	assert_null(verify(hex(EXAMPLE_REQUEST), &keys));
	assert_refused(verify(with_byte(hex(EXAMPLE_REQUEST), 20, ATTR_EAP_MESSAGE), &keys),
		       missing);
}

TEST(any_changed_or_missing_byte_is_noticed)
{
	static const enum radius_code kinds[] = { RADIUS_ACCESS_REQUEST, RADIUS_ACCESS_ACCEPT,
						  RADIUS_ACCOUNTING_REQUEST };

	for (size_t kind = 0; kind < ARRAY_SIZE(kinds); kind++) {
		struct radius_keys keys = example_keys();
		uint8_t buffer[RADIUS_MAX];
		struct wr w = WR_OF(buffer);
		struct radius_msg msg;

		radius_seal(&w, kinds[kind], 1, BYTES(1, 3, 'a'), &keys);
		assert_false(radius_parse(wr_written(&w), &msg) || radius_verify(&msg, &keys));
		for (size_t i = 0; i < w.len; i++) {
			keys = example_keys();
			assert_non_null(radius_parse(bytes_of(buffer, i), &msg));
			buffer[i] ^= 0x10;
			assert_true(radius_parse(wr_written(&w), &msg) ||
				    radius_verify(&msg, &keys));
			buffer[i] ^= 0x10;
		}
	}
}

/* Checks both directions. */
static void assert_hidden_as(const char *clear, const char *hidden)
{
	struct radius_keys keys = example_keys();
	struct wr w = a_writer(RADIUS_MAX);

	radius_reprotect(&w, hex(clear), NULL, &keys);
	assert_written(&w, hidden);
	w = a_writer(RADIUS_MAX);
	radius_reprotect(&w, hex(hidden), &keys, NULL);
	assert_written(&w, clear);
}

TEST(a_password_is_hidden_in_chained_blocks)
{
	assert_hidden_as("02 12 'arctangent' 00*6", "02 12 0dbe708d93d413ce3196e43f782a0aee");
	assert_hidden_as("02 22 'seventeen letters' 00*15",
			 "02 22 1fa9659c9cce11ce31c2885a0c5e6f9c "
			 "b209d175ec63a027ad44b0005ff7e23b");
}

TEST(keys_and_tunnel_passwords_are_hidden_with_their_salt)
{
	/* Tunnel-Password: a tag, the salt, then a length and the password. */
	assert_hidden_as("45 15 01 8001 04 'keys' 00*11",
			 "45 15 01 8001 c324b30116119ff7c7062f09e6838723");
	/* Microsoft's MS-MPPE-Send-Key and MS-MPPE-Recv-Key have no tag. */
	assert_hidden_as("1a 1a 00000137 10 14 8001 04 'keys' 00*11",
			 "1a 1a 00000137 10 14 8001 c324b30116119ff7c7062f09e6838723");
	assert_hidden_as("1a 1a 00000137 11 14 8001 04 'keys' 00*11",
			 "1a 1a 00000137 11 14 8001 c324b30116119ff7c7062f09e6838723");
	/* MS-CHAP-MPPE-Keys has no salt either. */
	assert_hidden_as("1a 18 00000137 0c 12 'arctangent' 00*6",
			 "1a 18 00000137 0c 12 0dbe708d93d413ce3196e43f782a0aee");
}

TEST(other_attributes_are_copied_but_for_the_mac)
{
	const char *others = "01 03 'a' 1a 09 00000009 10 03 01 1a 09 00000137 07 03 01";
	struct radius_keys keys = example_keys();
	struct wr w = a_writer(RADIUS_MAX);

	radius_reprotect(&w, concat(hex("50 12 00*16"), hex(others)), NULL, &keys);
	assert_written(&w, others);
}

TEST(a_hidden_value_must_be_whole_blocks)
{
	static const char *const malformed[] = { "02 02", "02 13 00*17", "45 03 01",
						 "45 05 01 8001" };
	struct radius_keys keys = example_keys();

	for (size_t i = 0; i < ARRAY_SIZE(malformed); i++) {
		struct wr w = a_writer(RADIUS_MAX);

		radius_reprotect(&w, hex(malformed[i]), &keys, NULL);
		assert_true(w.bad);
	}
}

TEST(an_address_must_be_of_its_attributes_family)
{
	struct ipaddr address;

	assert_false(radius_get_address(with("04 12 20*16"), ATTR_NAS_IP_ADDRESS, &address));
	assert_false(radius_get_address(with("95 12 20*16"), ATTR_LMA_IPV4_ADDRESS, &address));
	assert_false(radius_get_address(with("93 06 0a000001"), ATTR_LMA_IPV6_ADDRESS, &address));
	assert_true(radius_get_address(with("94 12 20*16"), ATTR_LMA_IPV6_ADDRESS + 1, &address));
	assert_int_equal(address.family, AF_INET6);
}

int main(void)
{
	RUN_TESTS(CASE(a_vendors_attribute_is_found_among_those_of_others),
		  CASE(a_request_is_read_without_what_follows_its_length),
		  CASE(each_wrong_length_is_refused), CASE(a_malformed_value_reads_as_absent),
		  CASE(only_a_global_prefix_of_64_bits_is_taken),
		  CASE(the_pieces_of_an_eap_message_are_joined),
		  CASE(a_value_has_at_most_253_octets),
		  CASE(a_status_server_is_signed_as_in_rfc_5997),
		  CASE(an_accounting_response_is_bound_to_its_request),
		  CASE(a_disconnect_request_gets_its_mac_before_its_authenticator),
		  CASE(a_message_has_at_most_4096_octets),
		  CASE(only_an_old_peer_may_leave_the_mac_out_and_never_with_eap),
		  CASE(any_changed_or_missing_byte_is_noticed),
		  CASE(a_password_is_hidden_in_chained_blocks),
		  CASE(keys_and_tunnel_passwords_are_hidden_with_their_salt),
		  CASE(other_attributes_are_copied_but_for_the_mac),
		  CASE(a_hidden_value_must_be_whole_blocks),
		  CASE(an_address_must_be_of_its_attributes_family));
}
