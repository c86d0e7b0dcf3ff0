/* The RADIUS client, against two servers that the test plays on loopback. */
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "lib/base/datagram.h"
#include "lib/base/log.h"
#include "lib/radius/client.h"
#include "tests/unit/wire.h"

#define DEADLINE_S 30 /* reached only when a test fails */
#define NEVER_S 3600

struct request {
	struct radius_msg msg;
	struct radius_keys keys;
	union sockaddr_any from;
};

static struct ev_loop *loop;
static struct radius_client *client;
static struct radius_server servers[2];
static int sockets[2];
static char last_log_line[256];

/* What the `done` callback was given. */
static struct outcome {
	unsigned calls;
	int state;
	int code; /* 0: no server answered */
	size_t server;
} outcome;

static void on_done(void *state, const struct radius_reply *reply)
{
	outcome.calls++;
	outcome.state = *(int *)state;
	if (reply) {
		outcome.code = reply->msg->code;
		outcome.server = reply->server;
	}
}

static void on_log(enum log_level level UNUSED, const char *line)
{
	snprintf(last_log_line, sizeof(last_log_line), "%s", line);
}

static int set_up(void **state UNUSED)
{
	const struct ipaddr loopback = an_ip("127.0.0.1");

	for (size_t i = 0; i < ARRAY_SIZE(servers); i++) {
		union sockaddr_any bound = { 0 };
		socklen_t len = sizeof(bound);

		sockets[i] = datagram_socket(AF_INET, SOCK_DGRAM, 0);
		assert_int_equal(datagram_bind(sockets[i], &loopback, 0), 0);
		assert_int_equal(getsockname(sockets[i], &bound.any, &len), 0);
		servers[i] = (struct radius_server){
			.address = endpoint_of(&bound),
			.secret = bytes_str(i == 0 ? "first" : "second"),
			.require_message_authenticator = true,
		};
	}
	log_set_sink(on_log);
	outcome = (struct outcome){ 0 };
	loop = ev_loop_new(EVFLAG_NOENV);
	client = radius_client_new(loop);
	alarm(DEADLINE_S);
	return 0;
}

static int tear_down(void **state UNUSED)
{
	radius_client_free(client);
	ev_loop_destroy(loop);
	for (size_t i = 0; i < ARRAY_SIZE(sockets); i++)
		close(sockets[i]);
	return 0;
}

static struct radius_call a_call(enum radius_code code, uint32_t timeout_s)
{
	static const int state = 42;

	return (struct radius_call){
		.code = code,
		.attributes = hex("01 03 'a'"),
		.servers = { .at = servers, .count = ARRAY_SIZE(servers) },
		.timeout_s = timeout_s,
		.done = on_done,
		.state = bytes_of(&state, sizeof(state)),
	};
}

/* The next request at this server. It must be signed with that server's secret. */
static struct request receive(size_t server)
{
	struct request request = { .keys.secret = servers[server].secret };
	struct pollfd readable = { .fd = sockets[server], .events = POLLIN };
	uint8_t *buffer = a_buffer(RADIUS_MAX);
	socklen_t from_len = sizeof(request.from);
	ssize_t len;

	assert_int_equal(poll(&readable, 1, -1), 1);
	len = recvfrom(sockets[server], buffer, RADIUS_MAX, 0, &request.from.any, &from_len);
	assert_true(len > 0);
	assert_null(radius_parse(bytes_of(buffer, (size_t)len), &request.msg));
	assert_null(radius_verify(&request.msg, &request.keys));
	return request;
}

static struct bytes answer_to(struct request request, enum radius_code code)
{
	struct wr w = a_writer(RADIUS_MAX);

	radius_seal(&w, code, request.msg.id, hex(""), &request.keys);
	return wr_written(&w);
}

/* Sends from this server, and runs the loop until the client has taken or dropped the reply. */
static void deliver(size_t server, const struct request *request, struct bytes reply)
{
	uint64_t before = radius_client_bad_replies(client) + outcome.calls;

	assert_int_equal(sendto(sockets[server], reply.at, reply.len, 0, &request->from.any,
				sizeof(request->from.v4)),
			 reply.len);
	while (radius_client_bad_replies(client) + outcome.calls == before)
		ev_run(loop, EVRUN_ONCE);
}

#define assert_logged(words) assert_non_null(strstr(last_log_line, words))

TEST(the_preferred_server_gets_the_password_hidden_with_its_secret)
{
	const char *attributes = "02 12 'password' 00*8";
	struct radius_call call = a_call(RADIUS_ACCESS_REQUEST, NEVER_S);
	struct wr clear = a_writer(RADIUS_MAX);
	struct request request;
	size_t preferred = 1;

	call.attributes = hex(attributes);
	call.preferred = &preferred;
	assert_true(radius_client_call(client, &call));
	request = receive(1);
	radius_reprotect(&clear, request.msg.attributes, &request.keys, NULL);
	assert_written(&clear, attributes);

	preferred = 0;
	deliver(1, &request, answer_to(request, RADIUS_ACCESS_CHALLENGE));
	assert_int_equal(outcome.code, RADIUS_ACCESS_CHALLENGE);
	assert_int_equal(outcome.state, 42);
	assert_int_equal(outcome.server, 1);
	assert_int_equal(preferred, 1);
	assert_int_equal(radius_client_pending(client), 0);
}

TEST(each_server_gets_the_same_packet_twice)
{
	struct radius_call call = a_call(RADIUS_ACCESS_REQUEST, 0);
	struct request first;
	struct request second;

	assert_true(radius_client_call(client, &call));
	while (outcome.calls == 0)
		ev_run(loop, EVRUN_ONCE);
	assert_int_equal(outcome.code, 0);
	assert_logged("does not answer");
	first = receive(0);
	second = receive(1);
	assert_bytes_equal(receive(0).msg.wire, first.msg.wire);
	assert_bytes_equal(receive(1).msg.wire, second.msg.wire);
	assert_memory_not_equal(first.msg.authenticator, second.msg.authenticator, RADIUS_AUTH_LEN);
}

TEST(a_wrong_reply_is_dropped_and_the_right_one_still_taken)
{
	struct radius_call call = a_call(RADIUS_ACCOUNTING_REQUEST, NEVER_S);
	struct request request;
	struct bytes right;

	assert_true(radius_client_call(client, &call));
	request = receive(0);
	right = answer_to(request, RADIUS_ACCOUNTING_RESPONSE);

	deliver(1, &request, right);
	assert_logged("it answers no pending request");
	deliver(0, &request, cut(right, 19));
	assert_logged("the length does not fit the packet");
	deliver(0, &request, with_byte(right, 1, request.msg.id + 1));
	assert_logged("it answers no pending request");
	deliver(0, &request, with_byte(right, 4, right.at[4] ^ 1));
	assert_logged("the shared secret differs");
	deliver(0, &request, answer_to(request, RADIUS_ACCESS_ACCEPT));
	assert_logged("it answers no pending request");
	assert_int_equal(radius_client_bad_replies(client), 5);

	deliver(0, &request, right);
	assert_int_equal(outcome.code, RADIUS_ACCOUNTING_RESPONSE);
}

TEST(a_disconnect_request_can_be_signed_and_refused)
{
	struct radius_call call = a_call(RADIUS_DISCONNECT_REQUEST, NEVER_S);
	struct request request;

	call.message_authenticator = true;
	assert_true(radius_client_call(client, &call));
	request = receive(0);
	assert_int_equal(radius_get(&request.msg, ATTR_MESSAGE_AUTHENTICATOR).len, 16);
	deliver(0, &request, answer_to(request, RADIUS_DISCONNECT_NAK));
	assert_int_equal(outcome.code, RADIUS_DISCONNECT_NAK);
}

TEST(calls_are_limited_and_all_end_with_the_client)
{
	struct radius_call call = a_call(RADIUS_ACCOUNTING_REQUEST, NEVER_S);
	struct radius_call nowhere = { .code = RADIUS_ACCOUNTING_REQUEST };

	assert_false(radius_client_call(client, &nowhere));
	for (size_t i = 0; i < RADIUS_CALLS_MAX; i++)
		assert_true(radius_client_call(client, &call));
	assert_false(radius_client_call(client, &call));
	radius_client_free(client);
	client = NULL;
	assert_int_equal(outcome.calls, RADIUS_CALLS_MAX);
	assert_int_equal(outcome.code, 0);
}

#define WITH_SERVERS(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	RUN_TESTS(WITH_SERVERS(the_preferred_server_gets_the_password_hidden_with_its_secret),
		  WITH_SERVERS(each_server_gets_the_same_packet_twice),
		  WITH_SERVERS(a_wrong_reply_is_dropped_and_the_right_one_still_taken),
		  WITH_SERVERS(a_disconnect_request_can_be_signed_and_refused),
		  WITH_SERVERS(calls_are_limited_and_all_end_with_the_client));
}
