/* Whom magd takes a station for when hostapd lets it in on a cached key, without EAP. */
#include "mag/admit/admit.h"
#include "tests/unit/unit.h"
#include "tests/world/world.h"

#define BSSS 2
#define MAC "02:00:00:00:00:01"
#define ALICE "alice@example.net"
#define BOB "bob@example.net"

/* A hostapd that has at most one station. */
struct fake_bss {
	char command[80]; /* the one that it has yet to answer */
	char station[1024];
	unsigned reauthentications;
};

struct site {
	struct world *w;
	struct mag *mag;
	struct outbox *outbox;
	struct admit *admit;
	struct fake_bss bsses[BSSS];
};

/* What hostapd shows of a station whose port is open. */
struct entry {
	const char *name;
	const char *key_id;
	bool ran_eap;
	bool by_radius;
	bool fast_transition;
};

static bool take_command(void *context, unsigned bss, const char *command)
{
	struct fake_bss *fake = &((struct site *)context)->bsses[bss];

	return text_copy(fake->command, sizeof(fake->command), bytes_str(command));
}

static bool find_no_interface(void *site UNUSED, const char *name UNUSED,
			      struct interface_name *bridge UNUSED)
{
	return false;
}

static const char *run_command(struct fake_bss *fake)
{
	if (strcmp(fake->command, "STA " MAC) == 0)
		return fake->station[0] ? fake->station : "FAIL\n";
	if (strcmp(fake->command, "GET_CONFIG") == 0)
		return "ssid=lab\n";
	if (strcmp(fake->command, "STA-FIRST") == 0 || strcmp(fake->command, "DENY_ACL SHOW") == 0)
		return "";
	if (strcmp(fake->command, "EAPOL_REAUTH " MAC) == 0)
		fake->reauthentications++;
	return "OK\n";
}

static void tell(struct site *site, unsigned bss, const char *text)
{
	world_begin_input(site->w);
	admit_bss_receive(site->admit, bss, text);
}

static void answer_commands(struct site *site, unsigned bss)
{
	struct fake_bss *fake = &site->bsses[bss];

	while (fake->command[0]) {
		const char *reply = run_command(fake);

		fake->command[0] = '\0';
		tell(site, bss, reply);
	}
}

static void site_open(struct site *site)
{
	static const char *const paths[BSSS] = { "/run/hostapd/wlan0", "/run/hostapd/wlan1" };
	static const char yaml[] =
		"access: [{interface: br0, admit: hostapd, hostapd: /run/hostapd}]\n"
		"gateways: [{name: pgw, address: '2001:db8::3'}]\n"
		"apns: [{name: internet, gateways: pgw}]\n";
	struct admit_io io = {
		.context = site,
		.hostapd_send = take_command,
		.find_interface = find_no_interface,
	};

	*site = (struct site){ .w = world_new(1, (struct world_terms){ .mag_yaml = yaml }) };
	site->mag = site->w->nodes[0].mag;
	site->outbox = outbox_new(1);
	site->admit = admit_new(site->mag, site->outbox, &io, 1);
	for (unsigned bss = 0; bss < BSSS; bss++) {
		assert_true(admit_bss_open(site->admit, bss, paths[bss]));
		answer_commands(site, bss);
	}
}

static void site_close(struct site *site)
{
	admit_free(site->admit);
	outbox_free(site->outbox);
	world_free(site->w);
}

static void associate(struct site *site, unsigned bss, struct entry entry)
{
	struct fake_bss *fake = &site->bsses[bss];

	snprintf(fake->station, sizeof(fake->station),
		 MAC "\nflags=[AUTHORIZED]\nAKMSuiteSelector=00-0f-ac-%d\ndot1xAuthPaeState=5\n"
		     "dot1xAuthEntersConnecting=%d\ndot1xAuthAuthSuccessesWhileAuthenticating=1\n"
		     "dot1xAuthBackendAuthSuccesses=%d\ndot1xAuthSessionId=S%u\n"
		     "dot1xAuthSessionUserName=%s\nauthMultiSessionId=%s\n"
		     "last_eap_type_as=25 (PEAP)\nlast_eap_type_sta=25 (PEAP)\nconnected_time=0\n",
		 entry.fast_transition ? 3 : 1, entry.ran_eap, entry.ran_eap, bss, entry.name,
		 entry.key_id);
	if (entry.ran_eap && entry.by_radius)
		tell(site, bss, "<3>CTRL-EVENT-EAP-SUCCESS2 " MAC);
	else if (entry.ran_eap)
		tell(site, bss, "<3>CTRL-EVENT-EAP-SUCCESS " MAC);
	tell(site, bss, "<3>AP-STA-CONNECTED " MAC);
}

static void log_in(struct site *site, unsigned bss, const char *name)
{
	associate(site, bss, (struct entry){ .name = name, .key_id = "K", .ran_eap = true });
}

static void come_by_fast_transition(struct site *site, unsigned bss)
{
	associate(site, bss,
		  (struct entry){ .name = "N/A", .key_id = "", .fast_transition = true });
	answer_commands(site, bss);
}

static void leave(struct site *site, unsigned bss)
{
	site->bsses[bss].station[0] = '\0';
	tell(site, bss, "<3>AP-STA-DISCONNECTED " MAC);
}

static const char *admitted_name(const struct site *site)
{
	const struct station *station = mag_find_station(site->mag, world_mac(1));

	return station && station->admission == ADMISSION_HOSTAPD ? station->nai : "nobody";
}

static void open_site_that_alice_has_left(struct site *site)
{
	site_open(site);
	log_in(site, 0, ALICE);
	answer_commands(site, 0);
	assert_string_equal(admitted_name(site), ALICE);
	leave(site, 0);
	answer_commands(site, 1);
	world_run(site->w, 10000);
	assert_string_equal(admitted_name(site), "nobody");
}

TEST(a_cached_key_stands_for_the_latest_login)
{
	struct site site;

	open_site_that_alice_has_left(&site);
	come_by_fast_transition(&site, 1);
	assert_string_equal(admitted_name(&site), ALICE);
	assert_int_equal(site.bsses[1].reauthentications, 0);
	site_close(&site);
}

TEST(a_cached_key_stands_for_nobody_while_a_login_is_unread)
{
	struct site site;

	open_site_that_alice_has_left(&site);
	log_in(&site, 0, BOB);
	come_by_fast_transition(&site, 1);
	assert_string_equal(admitted_name(&site), "nobody");
	assert_int_equal(site.bsses[1].reauthentications, 1);
	site_close(&site);
}

TEST(a_cached_key_stands_for_nobody_after_a_login_that_could_not_be_read)
{
	struct site site;

	open_site_that_alice_has_left(&site);
	log_in(&site, 0, BOB);
	leave(&site, 0);
	answer_commands(&site, 0);
	come_by_fast_transition(&site, 1);
	assert_string_equal(admitted_name(&site), "nobody");
	assert_int_equal(site.bsses[1].reauthentications, 1);
	site_close(&site);
}

static void log_in_through_proxy(struct site *site, unsigned bss, const char *key_id)
{
	struct profile accept = {
		.origin = "192.0.2.9",
		.session_id = bss == 0 ? "S0" : "S1",
		.proof = PROOF_AAA,
		.from_accept = true,
	};
	struct entry entry = {
		.name = "anonymous",
		.key_id = key_id,
		.ran_eap = true,
		.by_radius = true,
	};

	mag_remember(site->mag, world_mac(1), &(struct login){ .nai = ALICE, .profile = &accept });
	associate(site, bss, entry);
	answer_commands(site, bss);
}

TEST(a_login_through_the_proxy_leaves_the_keys_of_other_bsss_known)
{
	struct site site;

	site_open(&site);
	log_in_through_proxy(&site, 0, "K0");
	log_in_through_proxy(&site, 1, "K1");
	associate(&site, 0, (struct entry){ .name = "anonymous", .key_id = "K0" });
	answer_commands(&site, 0);
	assert_int_equal(site.bsses[0].reauthentications, 0);
	assert_string_equal(admitted_name(&site), ALICE);
	site_close(&site);
}

int main(void)
{
	RUN_TESTS(CASE(a_cached_key_stands_for_the_latest_login),
		  CASE(a_cached_key_stands_for_nobody_while_a_login_is_unread),
		  CASE(a_cached_key_stands_for_nobody_after_a_login_that_could_not_be_read),
		  CASE(a_login_through_the_proxy_leaves_the_keys_of_other_bsss_known));
}
