/* Which Mobility Headers the gateway takes, and signed signalling (RFC 4285). */
#include "lib/pmip/auth.h"
#include "tests/rig/station.h"

#define SECRET "0123456789abcdef"
#define SECRET_IN_HEX "30313233343536373839616263646566"
#define STAMP_SECOND (1ULL << 32)

static struct mh_key key;

static void start_with_auth(void)
{
	START(.gateway = rig_with_secret_file("auth: {spi: 300, key_file: %s}", SECRET_IN_HEX));
	key = (struct mh_key){ .spi = 300, .secret = bytes_str(SECRET) };
}

static void send_signed(const struct mh_msg *msg, uint64_t stamp)
{
	uint8_t wire[MH_MAX];
	struct wr w = WR_OF(wire);

	mh_build(&w, msg);
	mh_sign(&w, &key, stamp);
	pgw_send_wire(wr_written(&w));
}

/* The replay stamp of the latest message taken, which must be signed with the key. */
static uint64_t verified_stamp(void)
{
	uint64_t stamp = 0;

	assert_int_equal(mh_verify(rig.taken->wire, &key, &stamp), MH_AUTHENTIC);
	return stamp;
}

static uint64_t stamp_of_now(void)
{
	return mh_replay_stamp(rig.now.wall_us);
}

TEST(a_message_from_a_stranger_gets_no_answer)
{
	START(DEFAULTS);
	rig.pgw = an_ip("192.0.2.66");
	pgw_send(&(struct mh_msg){ .type = MH_HEARTBEAT });
	assert_int_equal(counter("drop_mh_stranger"), 1);
	assert_null(take_mh(MH_HEARTBEAT));
}

TEST(a_malformed_message_is_shown_as_the_gateways_last_fault)
{
	START(DEFAULTS);
	pgw_send_wire(BYTES(59, 9, MH_PBA, 0, 0, 0, 0, 0)); /* its Header Len says 80 octets */
	assert_int_equal(counter("drop_bad_mh"), 1);
	assert_non_null(gateway_status(the_gateway()).last_fault);
	assert_int_equal(gateway_status(the_gateway()).last_fault_ms, rig.now.ms);
}

/* RFC 6275 9.2 and 9.3.3 */
TEST(an_unknown_type_gets_a_binding_error_at_a_limited_rate)
{
	START(DEFAULTS);
	for (int i = 0; i < 10; i++)
		pgw_send_wire(BYTES(59, 0, 99, 0, 0, 0, 0, 0));
	for (int i = 0; i < 3; i++)
		assert_int_equal(expect_mh(MH_BINDING_ERROR)->status, 2);
	assert_null(take_mh(MH_BINDING_ERROR));
	assert_int_equal(counter("drop_bad_mh"), 10);
}

TEST(only_a_pba_with_the_right_key_and_its_pbus_stamp_is_taken)
{
	struct mh_msg pba;
	uint64_t stamp;

	start_with_auth();
	station_discover();
	pba = pba_for(expect_pbu(), PBA_ACCEPTED);
	stamp = verified_stamp();
	assert_int_equal(stamp, stamp_of_now());

	pgw_send(&pba);
	assert_contains(gateway_status(the_gateway()).last_fault, "not signed");
	key.secret = bytes_str("another key, too");
	send_signed(&pba, stamp);
	assert_contains(gateway_status(the_gateway()).last_fault, "another key");
	assert_int_equal(counter("drop_mh_unauthentic"), 2);

	key.secret = bytes_str(SECRET);
	send_signed(&pba, stamp + 1);
	assert_int_equal(counter("drop_mh_unmatched"), 1);
	assert_state(STATE_REGISTERING, dhcp);
	send_signed(&pba, stamp);
	assert_state(STATE_BOUND, accepted);
}

/* RFC 4285 6 */
TEST(status_144_moves_the_replay_stamp_to_the_pdn_gateways_clock)
{
	struct mh_msg pba;
	const struct mh_msg *pbu;

	start_with_auth();
	station_discover();
	pba = pba_for(expect_pbu(), PBA_REPLAY_MISMATCH);
	send_signed(&pba, verified_stamp() + 100 * STAMP_SECOND);
	pbu = expect_pbu();
	assert_int_equal(verified_stamp() >> 32, (stamp_of_now() >> 32) + 100);
	assert_int_equal(pbu->timestamp >> 16, rig.now.wall_us / 1000000);
}

TEST(status_144_cannot_be_corrected_without_auth)
{
	START(DEFAULTS);
	station_discover();
	pgw_answer(expect_pbu(), PBA_REPLAY_MISMATCH);
	assert_state(STATE_FAILED, clock_skew);
}

TEST(a_signed_request_is_answered_once_and_only_within_seven_seconds)
{
	const struct mh_msg request = { .type = MH_HEARTBEAT, .sequence = 5 };
	uint64_t stamp;

	start_with_auth();
	send_signed(&request, stamp_of_now() - 8 * STAMP_SECOND);
	assert_null(take_mh(MH_HEARTBEAT));

	stamp = stamp_of_now() - 6 * STAMP_SECOND;
	send_signed(&request, stamp);
	assert_int_equal(expect_mh(MH_HEARTBEAT)->sequence, 5);
	assert_int_equal(verified_stamp(), stamp);

	send_signed(&request, stamp);
	assert_null(take_mh(MH_HEARTBEAT));
	assert_int_equal(counter("drop_mh_replayed"), 2);
}

TEST(a_signed_response_must_be_recent)
{
	struct mh_msg response = { .type = MH_HEARTBEAT, .flags = HEARTBEAT_FLAG_R };
	uint64_t stamp;

	start_with_auth();
	mag_ping(rig.mag, the_gateway());
	response.sequence = expect_mh(MH_HEARTBEAT)->sequence;
	stamp = verified_stamp();
	send_signed(&response, stamp - 60 * STAMP_SECOND);
	assert_int_equal(gateway_status(the_gateway()).heard_ms, 0);
	send_signed(&response, stamp);
	assert_int_equal(gateway_status(the_gateway()).heard_ms, rig.now.ms);
}

int main(void)
{
	RUN_TESTS(RIG_CASE(a_message_from_a_stranger_gets_no_answer),
		  RIG_CASE(a_malformed_message_is_shown_as_the_gateways_last_fault),
		  RIG_CASE(an_unknown_type_gets_a_binding_error_at_a_limited_rate),
		  RIG_CASE(only_a_pba_with_the_right_key_and_its_pbus_stamp_is_taken),
		  RIG_CASE(status_144_moves_the_replay_stamp_to_the_pdn_gateways_clock),
		  RIG_CASE(status_144_cannot_be_corrected_without_auth),
		  RIG_CASE(a_signed_request_is_answered_once_and_only_within_seven_seconds),
		  RIG_CASE(a_signed_response_must_be_recent));
}
