/* The cache of answers to repeated requests (TS 29.274 7.6). */
#include "lib/gtp/answers.h"
#include "tests/unit/unit.h"

static struct signal_path a_path(const char *remote, uint16_t port)
{
	return (struct signal_path){ .remote = an_ip(remote), .remote_port = port };
}

TEST(only_the_same_octets_from_the_same_sender_get_the_answer)
{
	struct gtp_answers *answers = gtp_answers_new(1);
	struct signal_path from = a_path("192.0.2.2", 2123);
	struct signal_path other_port = a_path("192.0.2.2", 2124);
	struct signal_path other_host = a_path("2001:db8::2", 2123);

	gtp_answers_keep(answers, &from, BYTES(1, 2), BYTES(3, 4, 5), 0);
	assert_bytes_equal(gtp_answers_find(answers, &from, BYTES(1, 2), 0), BYTES(3, 4, 5));
	assert_null(gtp_answers_find(answers, &from, BYTES(1, 3), 0).at);
	assert_null(gtp_answers_find(answers, &other_port, BYTES(1, 2), 0).at);
	assert_null(gtp_answers_find(answers, &other_host, BYTES(1, 2), 0).at);
	gtp_answers_free(answers);
	gtp_answers_free(NULL);
}

static void keep_numbered(struct gtp_answers *answers, uint32_t count)
{
	struct signal_path from = a_path("192.0.2.2", 2123);

	for (uint32_t n = 0; n < count; n++)
		gtp_answers_keep(answers, &from, bytes_of(&n, sizeof(n)), BYTES(1), 0);
}

static bool is_kept(struct gtp_answers *answers, uint32_t n, uint64_t now_ms)
{
	struct signal_path from = a_path("192.0.2.2", 2123);

	return gtp_answers_find(answers, &from, bytes_of(&n, sizeof(n)), now_ms).at != NULL;
}

TEST(answers_expire_however_many_there_are)
{
	struct gtp_answers *answers = gtp_answers_new(1);

	keep_numbered(answers, 1000);
	assert_true(is_kept(answers, 0, GTP_ANSWER_KEPT_MS - 1));
	for (uint32_t n = 1000; n-- > 0;)
		assert_false(is_kept(answers, n, GTP_ANSWER_KEPT_MS));
	keep_numbered(answers, 2);
	assert_true(is_kept(answers, 0, 0) && is_kept(answers, 1, 0));
	gtp_answers_free(answers);
}

TEST(the_oldest_answer_makes_room)
{
	struct gtp_answers *answers = gtp_answers_new(1);

	keep_numbered(answers, GTP_ANSWERS_MAX + 1);
	assert_false(is_kept(answers, 0, 0));
	assert_true(is_kept(answers, 1, 0) && is_kept(answers, GTP_ANSWERS_MAX, 0));
	gtp_answers_free(answers);
}

int main(void)
{
	RUN_TESTS(CASE(only_the_same_octets_from_the_same_sender_get_the_answer),
		  CASE(answers_expire_however_many_there_are), CASE(the_oldest_answer_makes_room));
}
