/* Names, what a login proves about them, and what hostapd says. */
#include "mag/admit/eap.h"
#include "mag/admit/hostapd/reply.h"
#include "tests/unit/unit.h"

#define WLAN "@wlan.mnc001.mcc001.3gppnetwork.org"
#define EPC "@nai.epc.mnc001.mcc001.3gppnetwork.org"

TEST(names_become_nais_or_are_refused)
{
	static const struct {
		const char *name, *nai;
		enum name_source source;
	} cases[] = {
		{ "0001010000000001" WLAN, "001010000000001" EPC },
		{ "1001010000000001" WLAN, "001010000000001" EPC },
		{ "6001010000000001" EPC, "001010000000001" EPC },
		{ "001010000000001" EPC, "001010000000001" EPC },
		{ "0001010000000001", "001010000000001" EPC },
		{ "0001010000000001@operator.example", "001010000000001" EPC },
		{ "0310410123456789@WLAN.MNC410.MCC310.3GPPNETWORK.ORG",
		  "310410123456789@nai.epc.mnc410.mcc310.3gppnetwork.org" },
		{ "wlan.mnc001.mcc001.3gppnetwork.org!0001010000000001@visited.example",
		  "001010000000001" EPC },
		{ "6001010000000002@x.y!6001010000000001", "001010000000002" EPC,
		  NAME_FROM_SIM_EAP },
		{ "6001010000000002!6001010000000001" WLAN, NULL, NAME_FROM_SIM_EAP },
		{ "6001010000000002.x!6001010000000001" WLAN, NULL, NAME_FROM_SIM_EAP },
		{ "alice@example.net", "alice@example.net" },
		{ "15551234567@example.net", "15551234567@example.net" },
		{ "2anything" EPC, "2anything" EPC, NAME_FROM_AAA },
		{ "3C:AA:00:00:00:01", "3C:AA:00:00:00:01" },
		{ "40-AA-00-00-00-01", "40-AA-00-00-00-01" },
		{ "2345678901234567", "2345678901234567", NAME_OF_ACCOUNT },
		{ "josé@example.net", "josé@example.net" },
		{ "用户@例え.example", "用户@例え.example" },
		{ "jos\xe9@example.net" }, /* Latin-1 */
		{ "a\xc0\xa0z" },	   /* an overlong space */
		{ "a\xe2\x80\xa8z" },	   /* a line separator */
		{ "a\xed\xa0\x80z" },	   /* a surrogate */
		{ "cut\xc3" },
		{ "anonymous@example.net", NULL, NAME_FROM_AAA },
		{ "Anonymous" },
		{ "@example.net" },
		{ "" },
		{ "two words" },
		{ "2Zm9v" WLAN },
		{ "43cb488a1522b3c39815c" },
		{ "83cb488a1522b3c39815c@example.net" },
		{ "opaque@example.net", NULL, NAME_FROM_SIM_EAP },
	};
	struct nai_text nai;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const char *wrong = identity_of(cases[i].name, cases[i].source, 2, &nai);

		assert_string_equal(wrong ? "refused" : nai.s,
				    cases[i].nai ? cases[i].nai : "refused");
	}
	assert_null(identity_of("1310410123456789", NAME_FROM_EAP, 3, &nai));
	assert_string_equal(nai.s, "310410123456789@nai.epc.mnc410.mcc310.3gppnetwork.org");
}

#define ALICE "alice@example.net"
#define BOB "bob@example.net"
#define SIM_1 "0001010000000001" WLAN
#define SIM_2 "0001010000000002" WLAN

/* The NAI, or the cause of the refusal. */
static struct nai_text outcome(const struct evidence *evidence, struct identity_conf conf)
{
	struct verdict verdict;

	conf.mnc_digits = 2;
	verdict = evidence_weigh(evidence, &conf);
	if (verdict.refusal.cause != WHY_none)
		text_copy(verdict.nai.s, sizeof(verdict.nai.s),
			  bytes_str(reason_name(&verdict.refusal)));
	return verdict.nai;
}

TEST(only_an_authenticated_name_is_used)
{
	static const struct {
		struct evidence evidence;
		const char *expected;
		struct identity_conf conf;
	} cases[] = {
		{ { .outer_name = ALICE }, "unproven_identity" },
		{ { .outer_name = SIM_1 }, "unproven_identity" },
		{ { .outer_name = ALICE, .accepted_name = ALICE }, "unproven_identity" },
		{ { .outer_name = ALICE, .accepted_name = "Alice" }, "unproven_identity" },
		{ { .outer_name = "CORP\\alice", .accepted_name = ALICE }, "unproven_identity" },
		{ { .outer_name = SIM_1, .accepted_name = "001010000000001" EPC },
		  "unproven_identity" },
		{ { .outer_name = "alice@x!y", .accepted_name = "alice" }, "unproven_identity" },
		{ { .outer_name = "x/alice", .accepted_name = ALICE }, "unproven_identity" },
		{ { .outer_name = "x", .eap_identity = ALICE, .accepted_name = ALICE },
		  "unproven_identity" },
		{ { .outer_name = "x", .accepted_name = ALICE, .names_in_doubt = true },
		  "unproven_identity" },
		{ { .outer_name = "anonymous@example.net" }, "no_identity" },
		{ { .outer_name = ALICE, .accepted_name = "anonymous" }, "no_identity" },
		{ { .outer_name = ALICE, .accepted_name = BOB }, BOB },
		{ { .outer_name = ALICE, .accepted_name = ALICE, .mobile_node_id = BOB }, BOB },
		{ { .outer_name = "bob", .proven_name = "bob", .accepted_name = BOB }, BOB },
		{ { .outer_name = SIM_1,
		    .proven_name = SIM_2,
		    .accepted_name = SIM_1,
		    .by_sim = true },
		  "001010000000002" EPC },
		{ { .outer_name = SIM_1, .proven_name = "2abc" WLAN, .by_sim = true },
		  "no_identity" },
		{ { .outer_name = "2abc" WLAN,
		    .proven_name = "2abc" WLAN,
		    .accepted_name = SIM_2,
		    .by_sim = true },
		  "001010000000002" EPC },
		{ { .outer_name = ALICE, .accepted_name = ALICE },
		  ALICE,
		  { .trust_user_name = true } },
		{ { .outer_name = ALICE }, "unproven_identity", { .trust_user_name = true } },
		{ { .outer_name = ALICE }, ALICE, { .trust_outer_name = true } },
		{ { .outer_name = ALICE, .accepted_name = BOB },
		  BOB,
		  { .trust_outer_name = true } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_string_equal(outcome(&cases[i].evidence, cases[i].conf).s,
				    cases[i].expected);
}

/* One message of an exchange: its type, and what follows that. */
struct eap_step {
	bool is_request;
	uint8_t type;
	struct bytes data;
};

#define REQUEST(type, ...)                     \
	{                                      \
		true, type, BYTES(__VA_ARGS__) \
	}
#define RESPONSE(type, ...)                     \
	{                                       \
		false, type, BYTES(__VA_ARGS__) \
	}
#define NAME_RESPONSE(name)                          \
	{                                            \
		false, EAP_IDENTITY, bytes_str(name) \
	}
#define AT_IDENTITY_OF(a, b) 14, 2, 0, 2, a, b, 0, 0
#define AKA_IDENTITY_REQUEST REQUEST(EAP_AKA, 5, 0, 0, 13, 1, 0, 0)
#define AKA_CHALLENGE REQUEST(EAP_AKA, 1, 0, 0), RESPONSE(EAP_AKA, 1, 0, 0)
#define PWD_ID(...) 1, 0, 19, 1, 1, 1, 2, 3, 4, 0, __VA_ARGS__

static struct nai_text proven_name(const char *user_name, const struct eap_step *steps)
{
	struct evidence evidence = { 0 };
	struct eap_trail trail = { 0 };
	struct nai_text name = { "nothing" };

	for (; steps->type; steps++) {
		uint8_t packet[64];
		struct wr w = WR_OF(packet);

		wr_u8(&w, steps->is_request ? 1 : 2);
		wr_u8(&w, 7);
		wr_u16(&w, (uint16_t)(5 + steps->data.len));
		wr_u8(&w, steps->type);
		wr_bytes(&w, steps->data);
		if (steps->is_request)
			eap_follow_request(&trail, wr_written(&w));
		else
			eap_follow_response(&trail, wr_written(&w), user_name);
	}
	eap_give_evidence(&trail, user_name, &evidence);
	if (evidence.proven_name)
		text_copy(name.s, sizeof(name.s), bytes_str(evidence.proven_name));
	return name;
}

#define assert_proves(expected, ...)                                                        \
	assert_string_equal(proven_name("me", (struct eap_step[]){ __VA_ARGS__, { 0 } }).s, \
			    expected)

TEST(a_password_method_proves_the_outer_name_and_a_tunnel_does_not)
{
	assert_proves("me", NAME_RESPONSE("me"), REQUEST(EAP_MD5, 0), RESPONSE(EAP_MD5, 0));
	assert_proves("nothing", NAME_RESPONSE("you"), REQUEST(EAP_MD5, 0), RESPONSE(EAP_MD5, 0));
	assert_proves("nothing", NAME_RESPONSE("me"), REQUEST(EAP_PEAP, 0), RESPONSE(EAP_PEAP, 0));
	assert_proves("nothing", NAME_RESPONSE("me"), REQUEST(EAP_PEAP, 0), RESPONSE(EAP_MD5, 0));
	assert_proves("nothing", NAME_RESPONSE("me"), REQUEST(EAP_MD5, 0),
		      RESPONSE(EAP_NAK, EAP_TTLS), REQUEST(EAP_TTLS, 0), RESPONSE(EAP_TTLS, 0));
	assert_proves("me", NAME_RESPONSE("me"), REQUEST(EAP_PWD, 1),
		      RESPONSE(EAP_PWD, PWD_ID('m', 'e')));
	assert_proves("nothing", NAME_RESPONSE("me"), REQUEST(EAP_PWD, 1),
		      RESPONSE(EAP_PWD, PWD_ID('u')));
}

TEST(a_sim_proves_the_last_name_that_the_server_asked_for)
{
	assert_proves("me", NAME_RESPONSE("me"), AKA_CHALLENGE);
	assert_proves("01", NAME_RESPONSE("me"), AKA_IDENTITY_REQUEST,
		      RESPONSE(EAP_AKA, 5, 0, 0, AT_IDENTITY_OF('0', '1')), AKA_CHALLENGE);
	assert_proves("02", NAME_RESPONSE("me"), AKA_IDENTITY_REQUEST,
		      RESPONSE(EAP_AKA, 5, 0, 0, AT_IDENTITY_OF('0', '1')), AKA_IDENTITY_REQUEST,
		      RESPONSE(EAP_AKA, 5, 0, 0, AT_IDENTITY_OF('0', '2')), AKA_CHALLENGE);
	assert_proves("01", NAME_RESPONSE("me"), REQUEST(EAP_SIM, 10, 0, 0, 10, 1, 0, 0),
		      RESPONSE(EAP_SIM, 10, 0, 0, AT_IDENTITY_OF('0', '1')));
	/* Unasked, twice over, in a challenge, and running past the end. */
	assert_proves("nothing", NAME_RESPONSE("me"), REQUEST(EAP_SIM, 10, 0, 0),
		      RESPONSE(EAP_SIM, 10, 0, 0, AT_IDENTITY_OF('0', '1')));
	assert_proves(
		"nothing", NAME_RESPONSE("me"), AKA_IDENTITY_REQUEST,
		RESPONSE(EAP_AKA, 5, 0, 0, AT_IDENTITY_OF('0', '1'), AT_IDENTITY_OF('0', '2')));
	assert_proves("nothing", NAME_RESPONSE("me"), REQUEST(EAP_AKA, 1, 0, 0),
		      RESPONSE(EAP_AKA, 1, 0, 0, AT_IDENTITY_OF('0', '1')));
	assert_proves("nothing", NAME_RESPONSE("me"), AKA_IDENTITY_REQUEST,
		      RESPONSE(EAP_AKA, 5, 0, 0, 14, 9, 0, 2, '0', '1'));
}

#define STATION_HEAD(flags) \
	"02:00:00:00:00:01\nflags=" flags "\ndot1xAuthPaeState=5\ndot1xAuthSessionUserName="
#define STATION_TAIL(type) \
	"\nauthMultiSessionId=AB\nlast_eap_type_as=" type " (x)\nlast_eap_type_sta=" type " (x)\n"

TEST(a_name_cannot_forge_any_line_of_hostapds)
{
	char long_reply[HOSTAPD_REPLY_MAX] = STATION_HEAD("[AUTHORIZED]") "alice" STATION_TAIL("4");
	struct hostapd_station station;

	assert_true(hostapd_read_station(STATION_HEAD("[AUTHORIZED]") "alice" STATION_TAIL(
						 "25") "connected_time=7\nvlan_id=10\n",
					 &station));
	assert_true(station.authorised && station.uses_eap && station.authenticated);
	assert_string_equal(station.name.s, "alice");
	assert_string_equal(station.key_id, "AB");
	assert_int_equal(station.connected_s, 7);
	assert_int_equal(station.vlan, 10);

	assert_true(hostapd_read_station(STATION_HEAD("") "x\nflags=[AUTHORIZED]" STATION_TAIL("4"),
					 &station));
	assert_false(station.authorised);

	assert_true(hostapd_read_station(STATION_HEAD("[AUTHORIZED]") "alice" STATION_TAIL(
						 "4") "vlan_id=10" STATION_TAIL("25"),
					 &station));
	assert_false(nai_is_valid(bytes_str(station.name.s)));
	assert_int_equal(station.server_eap_type, 25);
	assert_int_equal(station.vlan, 0);

	/* hostapd leaves out the lines that find no room behind a long name. */
	memset(long_reply + strlen(long_reply), 'x', sizeof(long_reply) - 60 - strlen(long_reply));
	assert_true(hostapd_read_station(long_reply, &station));
	assert_string_equal(station.name.s, "");
	assert_false(hostapd_read_station("FAIL\n", &station));
}

TEST(events_are_told_apart)
{
	struct mac mac;

	assert_int_equal(hostapd_read_event("<3>AP-STA-CONNECTED 02:00:00:00:00:0e keyid=1", &mac),
			 HOSTAPD_STA_CONNECTED);
	assert_int_equal(mac.octet[5], 0x0e);
	assert_int_equal(hostapd_read_event("<3>CTRL-EVENT-EAP-SUCCESS2 02:00:00:00:00:0e", &mac),
			 HOSTAPD_EAP_SUCCESS_BY_RADIUS);
	assert_int_equal(hostapd_read_event("<3>AP-STA-DISCONNECTED nobody", &mac),
			 HOSTAPD_OTHER_EVENT);
	assert_int_equal(hostapd_read_event("<3>CTRL-EVENT-TERMINATING ", &mac),
			 HOSTAPD_TERMINATING);
}

TEST(an_ssid_is_given_its_own_bytes)
{
	char ssid[SSID_MAX + 1];

	hostapd_read_ssid("bssid=x\nssid=Caf\\xc3\\xa9 \\\"a\\\\b\\\"\\t\\e\n", ssid);
	assert_string_equal(ssid, "Café \"a\\b\"\t\033");
	hostapd_read_ssid("ssid=a\\x00b\n", ssid);
	assert_string_equal(ssid, "");
}

int main(void)
{
	RUN_TESTS(CASE(names_become_nais_or_are_refused), CASE(only_an_authenticated_name_is_used),
		  CASE(a_password_method_proves_the_outer_name_and_a_tunnel_does_not),
		  CASE(a_sim_proves_the_last_name_that_the_server_asked_for),
		  CASE(a_name_cannot_forge_any_line_of_hostapds), CASE(events_are_told_apart),
		  CASE(an_ssid_is_given_its_own_bytes));
}
