/* Admission over hours and days, on the fake clock: what renews it, and what is remembered. */
#include <stdlib.h>
#include <unistd.h>

#include "mag/admit/admit.h"
#include "mag/admit/radius/attachment.h"
#include "tests/unit/unit.h"
#include "tests/world/world.h"

#define HOUR_MS (3600 * 1000ULL)
#define SECRET "secret"
#define MAX_SESSIONS 4

struct site {
	struct world *w;
	struct mag *mag;
	struct outbox *outbox;
	struct admit *admit;
	unsigned disconnects;
	char session; /* the next record's Acct-Session-Id is this letter of the alphabet */
	/* What else the next messages say, where it is not zero. */
	const char *nas;
	uint32_t delay_s;
	uint32_t session_time_s;
	/* The Access-Request that waits for the AAA server's answer. */
	struct radius_call proxied;
	void *proxied_state;
};

static void ignore_answer(void *site UNUSED, const struct radius_path *path UNUSED,
			  struct bytes wire UNUSED)
{
}

/* Disconnect-Requests are counted, and not sent. */
static bool take_call(void *context, const struct radius_call *call)
{
	struct site *site = context;

	if (call->code == RADIUS_DISCONNECT_REQUEST) {
		site->disconnects++;
		return false;
	}
	assert_int_equal(call->code, RADIUS_ACCESS_REQUEST);
	site->proxied = *call;
	site->proxied_state = world_must(malloc(call->state.len));
	memcpy(site->proxied_state, call->state.at, call->state.len);
	return true;
}

static void site_open_with(struct site *site, bool has_proxy)
{
	struct admit_io io = {
		.context = site,
		.radius_answer = ignore_answer,
		.radius_call = take_call,
	};
	char secret_file[] = "/tmp/magd-secret-XXXXXX";
	char proxy[256] = "";
	char yaml[768];
	int fd = mkstemp(secret_file);

	assert_int_equal(write(fd, SECRET, strlen(SECRET)), strlen(SECRET));
	close(fd);
	if (has_proxy)
		snprintf(proxy, sizeof(proxy),
			 "authentication: {listen: 127.0.0.1, "
			 "servers: [{address: 127.0.0.2, secret_file: %s}]}, ",
			 secret_file);
	snprintf(yaml, sizeof(yaml),
		 "max_sessions: %d\nroam_grace: 0ms\n"
		 "access: [{interface: wlan0, admit: radius}]\n"
		 "gateways: [{name: pgw, address: '2001:db8::3'}]\n"
		 "apns: [{name: internet, gateways: pgw}]\n"
		 "radius: {%saccounting: {listen: 127.0.0.1}, "
		 "clients: [{address: 127.0.0.1, secret_file: %s}]}\n",
		 MAX_SESSIONS, proxy, secret_file);
	*site = (struct site){ .w = world_new(1, (struct world_terms){ .mag_yaml = yaml }) };
	unlink(secret_file);
	site->mag = site->w->nodes[0].mag;
	site->outbox = outbox_new(1);
	site->admit = admit_new(site->mag, site->outbox, &io, 1);
}

static void site_open(struct site *site)
{
	site_open_with(site, false);
}

static void site_close(struct site *site)
{
	admit_free(site->admit);
	outbox_free(site->outbox);
	world_free(site->w);
}

/* Adds the names of the station and its session, and hands the request to magd. */
static void send_request(struct site *site, enum radius_code code, unsigned station,
			 const char *name, struct wr *attributes)
{
	struct radius_path path = {
		.listener =
			code == RADIUS_ACCESS_REQUEST ? LISTEN_AUTHENTICATION : LISTEN_ACCOUNTING,
		.remote = { .address = an_ip("127.0.0.1"), .port = 1024 },
	};
	struct radius_keys keys = { .secret = bytes_str(SECRET) };
	char session_id = (char)('a' + site->session);
	uint8_t packet[RADIUS_MAX];
	struct wr w = WR_OF(packet);

	radius_put(attributes, ATTR_ACCT_SESSION_ID, bytes_of(&session_id, 1));
	radius_put(attributes, ATTR_USER_NAME, bytes_str(name));
	attributes_put_calling_station(attributes, world_mac(station));
	if (site->nas)
		radius_put(attributes, ATTR_NAS_IDENTIFIER, bytes_str(site->nas));
	radius_seal(&w, code, (uint8_t)site->session, wr_written(attributes), &keys);
	world_begin_input(site->w);
	admit_receive_radius(site->admit, &path, wr_written(&w));
	world_run(site->w, 0);
}

/* `timeout_s` is Session-Timeout, or 0. */
static void account(struct site *site, enum acct_status status, unsigned station, const char *name,
		    uint32_t timeout_s)
{
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);

	radius_put_u32(&w, ATTR_ACCT_STATUS_TYPE, status);
	if (timeout_s)
		radius_put_u32(&w, ATTR_SESSION_TIMEOUT, timeout_s);
	if (site->delay_s)
		radius_put_u32(&w, ATTR_ACCT_DELAY_TIME, site->delay_s);
	if (site->session_time_s)
		radius_put_u32(&w, ATTR_ACCT_SESSION_TIME, site->session_time_s);
	send_request(site, RADIUS_ACCOUNTING_REQUEST, station, name, &w);
}

static void ask_for_access(struct site *site, unsigned station, const char *name)
{
	uint8_t attributes[RADIUS_MAX];
	struct wr w = WR_OF(attributes);

	send_request(site, RADIUS_ACCESS_REQUEST, station, name, &w);
	assert_non_null(site->proxied_state);
}

static void grant_access(struct site *site)
{
	struct radius_msg accept = { .code = RADIUS_ACCESS_ACCEPT };
	struct radius_keys keys = { .secret = bytes_str(SECRET) };

	world_begin_input(site->w);
	site->proxied.done(site->proxied_state,
			   &(struct radius_reply){ .msg = &accept, .keys = &keys });
	free(site->proxied_state);
	site->proxied_state = NULL;
	world_run(site->w, 0);
}

/* The next messages are about this session of this NAS. */
static void choose_session(struct site *site, const char *nas, char session)
{
	site->nas = nas;
	site->session = session;
}

static void come_and_go(struct site *site, unsigned station, const char *name, uint32_t timeout_s)
{
	account(site, ACCT_START, station, name, timeout_s);
	account(site, ACCT_STOP, station, name, 0);
}

static bool is_admitted(const struct site *site, unsigned n)
{
	const struct station *station = mag_find_station(site->mag, world_mac(n));

	return station && station->admission == ADMISSION_RADIUS;
}

static bool is_remembered(const struct site *site, unsigned station)
{
	struct login login;

	return mag_recall(site->mag, world_mac(station), &login);
}

TEST(interim_updates_renew_an_admission_that_sends_no_frame)
{
	struct site site;

	site_open(&site);
	account(&site, ACCT_START, 1, "alice", 0);
	account(&site, ACCT_START, 2, "bob", 0);
	for (int hour = 0; hour < 72; hour++) {
		world_run(site.w, HOUR_MS);
		assert_true(is_admitted(&site, 1));
		account(&site, ACCT_INTERIM, 1, "alice", 0);
	}
	assert_false(is_admitted(&site, 2));
	assert_int_equal(site.disconnects, 1);
	site_close(&site);
}

TEST(a_login_is_remembered_for_twelve_hours_or_until_its_session_timeout)
{
	struct site site;

	site_open(&site);
	come_and_go(&site, 1, "alice", 0);
	come_and_go(&site, 2, "bob", 3600);
	world_run(site.w, HOUR_MS - 1);
	assert_true(is_remembered(&site, 2));
	world_run(site.w, 11 * HOUR_MS);
	assert_true(is_remembered(&site, 1));
	assert_false(is_remembered(&site, 2));
	world_run(site.w, 1);
	assert_int_equal(mag_totals(site.mag).remembered, 0);
	site_close(&site);
}

TEST(at_the_limit_the_oldest_login_is_forgotten)
{
	const unsigned limit = MAX_SESSIONS + SPARE_STATIONS;
	struct site site;

	site_open(&site);
	for (unsigned station = 1; station <= limit + 1; station++) {
		char name[16];

		snprintf(name, sizeof(name), "user%u", station);
		come_and_go(&site, station, name, 0);
	}
	assert_int_equal(mag_totals(site.mag).remembered, limit);
	assert_false(is_remembered(&site, 1));
	assert_true(is_remembered(&site, 2) && is_remembered(&site, limit + 1));
	site_close(&site);
}

TEST(a_subscriber_may_return_on_its_latest_sixteen_macs)
{
	struct site site;

	site_open(&site);
	for (unsigned station = 1; station <= 20; station++) {
		come_and_go(&site, station, "alice", 0);
		world_run(site.w, 1000);
	}
	for (unsigned station = 1; station <= 20; station++)
		assert_int_equal(is_remembered(&site, station), station > 4);
	site_close(&site);
}

TEST(a_superseded_device_takes_the_account_back_twice_and_then_only_from_a_silent_one)
{
	struct site site;

	site_open(&site);
	for (unsigned turn = 0; turn < 5; turn++) {
		site.session++;
		account(&site, ACCT_START, 1 + turn % 2, "alice", 0);
		assert_true(is_admitted(&site, turn < 4 ? 1 + turn % 2 : 2));
	}
	for (int minute = 0; minute < 5; minute++) {
		world_run(site.w, 60000);
		world_send_dhcp(site.w, 0, 2, DHCP4_DISCOVER, 0, 0);
		site.session++;
		account(&site, ACCT_START, 1, "alice", 0);
		assert_true(is_admitted(&site, 2));
	}
	world_run(site.w, 61000);
	site.session++;
	account(&site, ACCT_START, 1, "alice", 0);
	assert_true(is_admitted(&site, 1));
	site_close(&site);
}

static void assert_is_at(const struct site *site, unsigned station, const char *nas)
{
	assert_true(is_admitted(site, station));
	assert_string_equal(
		origin_nas(mag_find_station(site->mag, world_mac(station))->profile->origin), nas);
}

TEST(a_start_under_a_used_id_admits_the_user_that_it_names)
{
	struct site site;

	site_open(&site);
	account(&site, ACCT_START, 1, "mallory", 0);
	world_run(site.w, 10000);
	account(&site, ACCT_START, 1, "alice", 0);
	assert_string_equal(mag_find_station(site.mag, world_mac(1))->nai, "alice");

	world_run(site.w, 8000);
	site.delay_s = 12;
	site.session_time_s = 6;
	account(&site, ACCT_STOP, 1, "mallory", 0);
	assert_true(is_admitted(&site, 1));
	site_close(&site);
}

TEST(late_records_from_the_second_of_a_roam_do_not_end_the_live_session)
{
	struct site site;

	site_open(&site);
	world_run(site.w, 60000);
	choose_session(&site, "second", 2);
	account(&site, ACCT_START, 1, "alice", 0);

	world_run(site.w, 12500);
	choose_session(&site, "first", 1);
	site.delay_s = 12;
	account(&site, ACCT_START, 1, "alice", 0);
	account(&site, ACCT_STOP, 1, "alice", 0);
	assert_is_at(&site, 1, "second");
	site_close(&site);
}

TEST(an_accept_that_the_station_has_outrun_does_not_end_its_next_session)
{
	struct site site;

	site_open_with(&site, true);
	choose_session(&site, "first", 1);
	ask_for_access(&site, 1, "alice");
	grant_access(&site);
	account(&site, ACCT_START, 1, "alice", 0);
	world_run(site.w, 60000);

	/* It roams while it authenticates again. */
	ask_for_access(&site, 1, "alice");
	choose_session(&site, "second", 2);
	account(&site, ACCT_START, 1, "alice", 0);
	assert_is_at(&site, 1, "second");
	grant_access(&site);

	choose_session(&site, "first", 1);
	site.session_time_s = 60;
	account(&site, ACCT_STOP, 1, "alice", 0);
	assert_is_at(&site, 1, "second");
	site_close(&site);
}

int main(void)
{
	RUN_TESTS(
		CASE(a_start_under_a_used_id_admits_the_user_that_it_names),
		CASE(late_records_from_the_second_of_a_roam_do_not_end_the_live_session),
		CASE(an_accept_that_the_station_has_outrun_does_not_end_its_next_session),
		CASE(interim_updates_renew_an_admission_that_sends_no_frame),
		CASE(a_login_is_remembered_for_twelve_hours_or_until_its_session_timeout),
		CASE(at_the_limit_the_oldest_login_is_forgotten),
		CASE(a_subscriber_may_return_on_its_latest_sixteen_macs),
		CASE(a_superseded_device_takes_the_account_back_twice_and_then_only_from_a_silent_one));
}
