/* Protocol Configuration Options, and the PPP packets inside them. */
#include "lib/pco/pco.h"

#include "tests/unit/wire.h"

#define PAP_AND_ALL_REQUESTS                                                    \
	"80 "				       /* PPP */                        \
	"c023 0b 01 07 000b 03 'bob' 02 'pw' " /* PAP Authenticate-Request 7 */ \
	"8021 10 01 00 0010 "		       /* IPCP Configure-Request */     \
	"81 06 00000000 83 06 00000000 "       /* for both DNS servers */       \
	"000d 00 0003 00 "		       /* DNS for IPv4 and IPv6 */      \
	"000c 00 0001 00 "		       /* P-CSCF for IPv4 and IPv6 */   \
	"0010 00 000b 00"		       /* MTU; the address by DHCPv4 */

#define ALL_ANSWERS                                                            \
	"80 "                                                                  \
	"c023 05 02 07 0005 00 "	     /* PAP Authenticate-Ack 7 */      \
	"8021 10 03 00 0010 "		     /* IPCP Configure-Nak */          \
	"81 06 09090909 83 06 08080808 "     /* with both DNS servers */       \
	"000d 04 09090909 000d 04 08080808 " /* an item for each DNS server */ \
	"0003 10 20010db8 00*11 53 "	     /* DNS for IPv6 */                \
	"000c 04 0a000005 "		     /* P-CSCF for IPv4 */             \
	"0001 10 20010db8 00*11 05 "	     /* P-CSCF for IPv6 */             \
	"0010 02 0578"			     /* MTU 1400 */

static struct host_params all_params(void)
{
	struct host_params params = { .mtu4 = 1400 };

	ip4_servers_read(&params.dns4, hex("09090909 08080808"));
	ip6_servers_read(&params.dns6, hex("20010db8 00*11 53"));
	ip4_servers_read(&params.pcscf4, hex("0a000005"));
	ip6_servers_read(&params.pcscf6, hex("20010db8 00*11 05"));
	return params;
}

static struct wr answer(const char *asked, const struct host_params *params)
{
	struct wr w = a_writer(PCO_MAX);
	struct pco_request request;

	assert_true(pco_read_request(hex(asked), &request));
	pco_write_answer(&w, &request, params, an_ip4("10.0.0.7"));
	return w;
}

TEST(a_request_has_credentials_and_an_item_for_each_wish)
{
	struct pco_request request = {
		.dns4 = true,
		.dns6 = true,
		.pcscf4 = true,
		.pcscf6 = true,
		.mtu4 = true,
		.by_dhcp4 = true,
		.auth = PPP_AUTH_PAP,
		.auth_id = 7,
		.username = bytes_str("bob"),
		.password = bytes_str("pw"),
		.ipcp = { pco_ipcp_dns_request },
		.ipcp_count = 1,
	};
	struct wr w = a_writer(PCO_MAX);

	pco_write_request(&w, &request);
	assert_written(&w, PAP_AND_ALL_REQUESTS);
	assert_true(pco_read_request(hex(PAP_AND_ALL_REQUESTS), &request));
	assert_int_equal(request.auth, PPP_AUTH_PAP);
	assert_bytes_equal(request.username, bytes_str("bob"));
	assert_bytes_equal(request.password, bytes_str("pw"));
	assert_true(request.by_dhcp4);
}

TEST(chap_sends_its_own_challenge_with_the_response)
{
	/* The response is MD5 over 07, "pw" and the challenge (RFC 1994 4.1). */
	const char *wire = "80 "
			   "c223 0c 01 07 000c 04 01020304 'bob' " /* Challenge */
			   "c223 18 02 07 0018 10 133e946092a5ace6ba5290db5448aed7 'bob'";
	const struct host_params params = all_params();
	uint8_t response[16];
	struct pco_request request = {
		.auth = PPP_AUTH_CHAP,
		.auth_id = 7,
		.username = bytes_str("bob"),
		.challenge = hex("01020304"),
		.response = bytes_of(response, sizeof(response)),
	};
	struct wr w = a_writer(PCO_MAX);

	assert_true(pco_chap_response(&request, bytes_str("pw"), response));
	pco_write_request(&w, &request);
	assert_written(&w, wire);

	assert_true(pco_read_request(hex(wire), &request));
	assert_int_equal(request.auth, PPP_AUTH_CHAP);
	assert_bytes_equal(request.username, bytes_str("bob"));
	assert_bytes_equal(request.challenge, hex("01020304"));
	assert_bytes_equal(request.response, bytes_of(response, sizeof(response)));
	w = answer(wire, &params);
	assert_written(&w, "80 c223 04 03 07 0004"); /* Success */
}

TEST(credentials_beyond_one_item_are_not_written)
{
	struct pco_request request = { .auth = PPP_AUTH_PAP, .username = hex("61*250") };
	struct wr w = a_writer(PCO_MAX);

	pco_write_request(&w, &request);
	assert_true(w.bad);
}

TEST(an_answer_gives_what_was_asked_and_is_known)
{
	const struct host_params params = all_params();
	const struct host_params none = { 0 };
	struct wr w = answer(PAP_AND_ALL_REQUESTS, &params);

	assert_written(&w, ALL_ANSWERS);
	w = answer("80 000c 00 ff00 01 00", &params);
	assert_written(&w, "80 000c 04 0a000005");
	w = answer("80 000d 00 0010 00", &none);
	assert_written(&w, "80");
}

TEST(each_ipcp_request_gets_its_answer)
{
	struct host_params params = { .dns4 = { .at = { an_ip4("10.0.0.1"), an_ip4("10.0.0.2") },
						.count = 2 } };
	uint8_t answer[PCO_MAX];
	struct wr w = WR_OF(answer);
	struct pco_request request;

	assert_true(pco_read_request(
		hex("80  8021 0a 01 01 000a 8106 00000000  8021 0a 01 02 000a 8306 00000000"),
		&request));
	pco_write_answer(&w, &request, &params, 0);
	assert_bytes_equal(
		wr_written(&w),
		hex("80  8021 0a 03 01 000a 8106 0a000001  8021 0a 03 02 000a 8306 0a000002"));
}

TEST(ipcp_options_are_sorted_into_ack_nak_and_reject)
{
	struct host_params params = { 0 };
	struct wr w;

	ip4_servers_add(&params.dns4, an_ip4("9.9.9.9"));
	w = answer("80 8021 1c 01 05 001c "
		   "02 06 002d0f01 " /* header compression */
		   "03 06 0a000007 " /* the right address */
		   "81 06 00000000 " /* the first DNS server */
		   "83 06 00000000", /* a second one, which there is not */
		   &params);
	assert_written(&w, "80 "
			   "8021 0a 02 05 000a 03 06 0a000007 "			/* Ack */
			   "8021 0a 03 05 000a 81 06 09090909 "			/* Nak */
			   "8021 10 04 05 0010 02 06 002d0f01 83 06 00000000"); /* Reject */
}

TEST(an_answer_is_read_without_duplicates)
{
	const struct host_params expected = all_params();
	struct host_params params = { 0 };

	assert_true(pco_read_answer(hex(ALL_ANSWERS), &params));
	assert_memory_equal(&params, &expected, sizeof(params));
}

TEST(a_rejected_dns_server_is_not_taken)
{
	struct host_params params = { 0 };

	assert_true(pco_read_answer(hex("80 8021 0a 04 00 000a 81 06 09090909"), &params));
	assert_int_equal(params.dns4.count, 0);
}

TEST(a_cut_pco_is_refused_unless_it_ends_between_items)
{
	struct bytes whole = hex("80 c023 0b 01 07 000b 03 'bob' 02 'pw' 000d 00");
	struct host_params params = { 0 };
	struct pco_request request;

	for (size_t len = 0; len < whole.len; len++) {
		assert_int_equal(pco_read_request(cut(whole, len), &request),
				 len == 1 || len == 15);
		assert_int_equal(pco_read_answer(cut(whole, len), &params), len == 1 || len == 15);
	}
	/* The password's length runs past its PPP packet. */
	assert_false(pco_read_request(with_byte(whole, 12, 3), &request));
}

TEST(a_pco_answer_keeps_what_came_before_a_fault)
{
	struct host_params params = { 0 };

	assert_false(pco_read_answer(BYTES(0x80, 0, 0x0d, 4, 9, 9, 9, 9, 0, 0x10, 2, 5), &params));
	assert_int_equal(params.dns4.count, 1);
	assert_int_equal(params.mtu4, 0);
}

TEST(a_ppp_packet_without_credentials_changes_nothing)
{
	struct pco_request request;

	assert_true(pco_read_request(hex("80 c023 0b 01 07 000b 03 'bob' 02 'pw' "
					 "c223 04 03 09 0004 "	      /* a CHAP Success */
					 "c223 06 01 09 0006 01 ff"), /* an unanswered Challenge */
				     &request));
	assert_int_equal(request.auth, PPP_AUTH_PAP);
	assert_int_equal(request.auth_id, 7);
}

int main(void)
{
	RUN_TESTS(CASE(a_request_has_credentials_and_an_item_for_each_wish),
		  CASE(chap_sends_its_own_challenge_with_the_response),
		  CASE(credentials_beyond_one_item_are_not_written),
		  CASE(an_answer_gives_what_was_asked_and_is_known),
		  CASE(each_ipcp_request_gets_its_answer),
		  CASE(ipcp_options_are_sorted_into_ack_nak_and_reject),
		  CASE(an_answer_is_read_without_duplicates),
		  CASE(a_rejected_dns_server_is_not_taken),
		  CASE(a_cut_pco_is_refused_unless_it_ends_between_items),
		  CASE(a_pco_answer_keeps_what_came_before_a_fault),
		  CASE(a_ppp_packet_without_credentials_changes_nothing));
}
