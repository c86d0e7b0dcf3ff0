/* Takes the commands from the arguments or from standard input, each when the last has ended. */
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "lib/base/datagram.h"
#include "lma-stub/mme/mme.h"

#define LINE_MAX_LEN 255
#define OPERANDS_MAX 2
#define SECONDS_MAX 86400
#define RATE_MAX 10000000

static struct {
	char **arguments; /* those that are left */
	int argument_count;
	bool reads_input; /* and has not come to its end */
	char input[LINE_MAX_LEN + 1];
	size_t input_len;
	ev_io readable;
	ev_prepare turn;
} source;

/* Operands that are not given are NULL. */
struct call {
	const struct verb *verb;
	const char *operands[OPERANDS_MAX];
};

struct verb {
	const char *name;
	size_t operands_max;
	enum procedure procedure;
	/* Returns NULL, or what is wrong with the call. */
	const char *(*run)(const struct call *call);
};

static struct round round_of(const struct call *call)
{
	return (struct round){ .name = call->verb->name, .procedure = call->verb->procedure };
}

static bool read_count(const char *text, uint32_t most, uint32_t *count)
{
	uint64_t value;

	if (!text || !text_to_number(text, most, &value) || value == 0)
		return false;
	*count = (uint32_t)value;
	return true;
}

static const char *run_once(const struct call *call)
{
	struct round round = round_of(call);

	round_begin(&round);
	return NULL;
}

static const char *run_attach(const struct call *call)
{
	struct round round = round_of(call);

	if (call->operands[0]) {
		if (strcmp(call->operands[0], "handover") != 0)
			return "only `handover` may follow";
		round.procedure = PROCEDURE_ATTACH_BY_HANDOVER;
	}
	round_begin(&round);
	return NULL;
}

static const char *run_handover(const struct call *call)
{
	struct round round = round_of(call);

	if (!call->operands[0] || !ipaddr_parse(call->operands[0], &round.enb))
		return "it needs the address of an eNodeB";
	if (round.enb.family != mme.plan.enb.family)
		return "that address is of another family than --enb";
	if (host_lacks_address(&round.enb))
		return "this host does not have that address";
	round_begin(&round);
	return NULL;
}

static const char *run_repeatedly(const struct call *call)
{
	struct round round = round_of(call);

	if (round.procedure == PROCEDURE_PAGING && mme.plan.uses_fast_path)
		return "it does not work with --fast-path";
	if (!read_count(call->operands[0], SECONDS_MAX, &round.seconds))
		return "it needs a number of seconds";
	if (call->operands[1] && !read_count(call->operands[1], RATE_MAX, &round.rate))
		return "the rate must be a number above 0";
	round_begin(&round);
	return NULL;
}

static const char *run_blast(const struct call *call)
{
	uint32_t seconds;

	if (mme.plan.uses_fast_path)
		return "it does not work with --fast-path";
	if (!read_count(call->operands[0], SECONDS_MAX, &seconds))
		return "it needs a number of seconds";
	for (uint32_t i = 0; i < mme.plan.count; i++)
		if (mme.ues[i].state != UE_ACTIVE || !mme.ues[i].paa.ipv4)
			return "each UE must be active, and have an IPv4 address";
	enodeb_blast(seconds);
	return NULL;
}

static const char *run_list(const struct call *call)
{
	json_t *list = json_array();

	for (uint32_t i = 0; i < mme.plan.count; i++) {
		json_t *object = json_object();

		ue_describe(&mme.ues[i], object);
		json_array_append_new(list, object);
	}
	print_json(json_pack("{ss so}", "command", call->verb->name, "ues", list));
	return NULL;
}

#define AS_NAME(name) #name,

static const char *run_status(const struct call *call)
{
	static const char *const names[] = { MME_COUNTERS(AS_NAME) };
	json_t *object = json_pack("{ss}", "command", call->verb->name);

	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		json_object_set_new(object, names[i], json_integer((json_int_t)mme.counters[i]));
	print_json(object);
	return NULL;
}

static const struct verb verbs[] = {
	{ .name = "attach", .operands_max = 1, .procedure = PROCEDURE_ATTACH, .run = run_attach },
	{ .name = "idle", .procedure = PROCEDURE_RELEASE, .run = run_once },
	{ .name = "active", .procedure = PROCEDURE_SERVICE_REQUEST, .run = run_once },
	{ .name = "handover",
	  .operands_max = 1,
	  .procedure = PROCEDURE_HANDOVER,
	  .run = run_handover },
	{ .name = "detach", .procedure = PROCEDURE_DETACH, .run = run_once },
	{ .name = "cycle", .operands_max = 2, .procedure = PROCEDURE_CYCLE, .run = run_repeatedly },
	{ .name = "page", .operands_max = 2, .procedure = PROCEDURE_PAGING, .run = run_repeatedly },
	{ .name = "blast", .operands_max = 1, .run = run_blast },
	{ .name = "list", .run = run_list },
	{ .name = "status", .run = run_status },
};

static char *next_word(char **rest)
{
	return strtok_r(NULL, " \t\r", rest);
}

static const char *run_verb(const char *name, char *rest)
{
	struct call call = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(verbs); i++)
		if (strcmp(name, verbs[i].name) == 0)
			call.verb = &verbs[i];
	if (!call.verb)
		return "there is no such command; see --help";
	for (size_t i = 0; i < call.verb->operands_max; i++)
		call.operands[i] = next_word(&rest);
	if (next_word(&rest))
		return "too many words follow";
	return call.verb->run(&call);
}

static void run_line(char *line)
{
	char *rest;
	const char *name = strtok_r(line, " \t\r", &rest);
	const char *fault = name ? run_verb(name, rest) : NULL;

	if (!fault)
		return;
	mme.has_failed = true;
	print_json(json_pack("{ss ss}", "command", text_escape(bytes_str(name)).s, "error", fault));
}

static void on_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	size_t room = sizeof(source.input) - source.input_len;
	ssize_t len = read(io->fd, source.input + source.input_len, room);

	if (len > 0) {
		source.input_len += (size_t)len;
	} else if (len == 0) {
		source.reads_input = false;
		source.input[source.input_len++] = '\n'; /* The last line may lack one. */
	} else if (errno != EINTR && errno != EAGAIN) {
		die("standard input: %s", strerror(errno));
	}
}

/* False if none has come yet. */
static bool run_next_command(void)
{
	char *end = memchr(source.input, '\n', source.input_len);

	if (source.argument_count > 0) {
		source.argument_count--;
		run_line(*source.arguments++);
		return true;
	}
	if (!end && source.input_len == sizeof(source.input))
		die("a command is longer than %d characters", LINE_MAX_LEN);
	if (!end)
		return false;
	*end++ = '\0';
	run_line(source.input);
	source.input_len -= (size_t)(end - source.input);
	memmove(source.input, end, source.input_len);
	return true;
}

/* It runs before the loop waits, and before the queued messages are sent. */
static void on_turn(struct ev_loop *loop, ev_prepare *prepare UNUSED, int events UNUSED)
{
	ev_io_stop(loop, &source.readable);
	do {
		if (round_advance())
			return;
	} while (run_next_command());

	if (source.reads_input)
		ev_io_start(loop, &source.readable);
	else
		ev_break(loop, EVBREAK_ALL);
}

void commands_start(char **words, int count)
{
	source.arguments = words;
	source.argument_count = count;
	source.reads_input = count == 0;
	ev_io_init(&source.readable, on_readable, STDIN_FILENO, EV_READ);
	ev_prepare_init(&source.turn, on_turn);
	ev_prepare_start(mme.loop, &source.turn);
}
