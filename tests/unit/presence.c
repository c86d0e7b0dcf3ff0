/* Admission over hours and days, on the fake clock: what renews it, and what is remembered. */
#include <stdlib.h>
#include <unistd.h>

#include "mag/admit/admit.h"
#include "mag/admit/radius/attributes.h"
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
};

static void ignore_answer(void *site UNUSED, const struct radius_path *path UNUSED,
			  struct bytes wire UNUSED)
{
}

static bool count_disconnect(void *site, const struct radius_call *call)
{
	assert_int_equal(call->code, RADIUS_DISCONNECT_REQUEST);
	((struct site *)site)->disconnects++;
	return false;
}

static void site_open(struct site *site)
{
	struct admit_io io = { site, ignore_answer, count_disconnect };
	char secret_file[] = "/tmp/magd-secret-XXXXXX", yaml[512];
	int fd = mkstemp(secret_file);

	assert_int_equal(write(fd, SECRET, strlen(SECRET)), strlen(SECRET));
	close(fd);
	snprintf(yaml, sizeof(yaml),
		 "max_sessions: %d\nroam_grace: 0ms\n"
		 "access: [{interface: wlan0, admit: radius}]\n"
		 "gateways: [{name: pgw, address: '2001:db8::3'}]\n"
		 "apns: [{name: internet, gateways: pgw}]\n"
		 "radius: {accounting: {listen: 127.0.0.1}, "
		 "clients: [{address: 127.0.0.1, secret_file: %s}]}\n",
		 MAX_SESSIONS, secret_file);
	*site = (struct site){ .w = world_new(1, (struct world_terms){ .mag_yaml = yaml }) };
	unlink(secret_file);
	site->mag = site->w->nodes[0].mag;
	site->outbox = outbox_new(1);
	site->admit = admit_new(site->mag, site->outbox, &io, 1);
}

static void site_close(struct site *site)
{
	admit_free(site->admit);
	outbox_free(site->outbox);
	world_free(site->w);
}

/* `timeout_s` is Session-Timeout, or 0. */
static void account(struct site *site, enum acct_status status, unsigned station, const char *name,
		    uint32_t timeout_s)
{
	struct radius_path path = { LISTEN_ACCOUNTING, { an_ip("127.0.0.1"), 1024 } };
	struct radius_keys keys = { bytes_str(SECRET) };
	uint8_t attributes[RADIUS_MAX], packet[RADIUS_MAX];
	struct wr a = WR_OF(attributes), w = WR_OF(packet);

	radius_put_u32(&a, ATTR_ACCT_STATUS_TYPE, status);
	radius_put(&a, ATTR_ACCT_SESSION_ID, bytes_of(&(char){ (char)('a' + site->session) }, 1));
	radius_put(&a, ATTR_USER_NAME, bytes_str(name));
	put_calling_station(&a, world_mac(station));
	if (timeout_s)
		radius_put_u32(&a, ATTR_SESSION_TIMEOUT, timeout_s);
	radius_seal(&w, RADIUS_ACCOUNTING_REQUEST, 0, wr_written(&a), &keys);
	world_begin_input(site->w);
	admit_receive_radius(site->admit, &path, wr_written(&w));
	world_run(site->w, 0);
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

int main(void)
{
	RUN_TESTS(
		CASE(interim_updates_renew_an_admission_that_sends_no_frame),
		CASE(a_login_is_remembered_for_twelve_hours_or_until_its_session_timeout),
		CASE(at_the_limit_the_oldest_login_is_forgotten),
		CASE(a_subscriber_may_return_on_its_latest_sixteen_macs),
		CASE(a_superseded_device_takes_the_account_back_twice_and_then_only_from_a_silent_one));
}
