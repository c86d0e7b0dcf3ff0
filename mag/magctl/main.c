/* Turns the command line into a request, and the outcome into an exit status. */
#include <assert.h>
#include <errno.h>
#include <getopt.h>
#include <stdlib.h>

#include "mag/magctl/verbs.h"

#define EXIT_USAGE 2
#define TIMEOUT_MAX_S 86400

/* Reports a wrong command line, and gives the exit status for it. */
#define USAGE_ERROR(call, ...) (complain(call, __VA_ARGS__), EXIT_USAGE)

/* What getopt_long() returns for each of verb_options, which have no letters. */
#define VERB_OPTION 0

#define SHORT_OPTIONS "s:t:jhV"

static const struct option general_options[] = {
	{ .name = "socket", .has_arg = required_argument, .val = 's' },
	{ .name = "json", .has_arg = no_argument, .val = 'j' },
	{ .name = "timeout", .has_arg = required_argument, .val = 't' },
	{ .name = "help", .has_arg = no_argument, .val = 'h' },
	{ .name = "version", .has_arg = no_argument, .val = 'V' },
};

struct command_line {
	bool is_given[VERB_OPTIONS_MAX]; /* By position in verb_options. */
	bool wants_help;
	bool wants_version;
	const char *timeout;
	const char *bad_option; /* The first option that is unknown, or lacks its value. */
	char **words;		/* The command and its operands, and then NULL. */
	int word_count;
};

static const struct verb *find_verb(const struct call *call, const char *name)
{
	struct nearest near = { .typed = name };

	for (const struct verb *verb = verbs; verb->name; verb++) {
		if (strcmp(verb->name, name) == 0)
			return verb;
		text_consider(&near, verb->name);
	}
	complain(call, "there is no command %s; try %s", name, near.best ? near.best : "--help");
	return NULL;
}

/*
 * Options have dashes where the request has underscores. Without a value, the argument is `true`.
 * Fails if the value is not UTF-8.
 */
static bool set_argument(json_t *request, const char *name, const char *value)
{
	char key[32] = "";

	assert(strlen(name) < sizeof(key));
	for (size_t i = 0; name[i]; i++)
		key[i] = name[i] == '-' ? '_' : name[i];
	return json_object_set_new(request, key, value ? json_string(value) : json_true()) == 0;
}

/* The verbs' options come first, so that getopt_long() gives their position in verb_options. */
static void list_options(struct option *options)
{
	for (const struct verb_option *option = verb_options; option->name; option++) {
		*options = (struct option){
			.name = option->name,
			.has_arg = option->value ? required_argument : no_argument,
			.val = VERB_OPTION,
		};
		options++;
	}
	memcpy(options, general_options, sizeof(general_options));
}

/* Returns false if the option is not understood. */
static bool take_option(struct command_line *line, struct call *call, int letter, int index)
{
	switch (letter) {
	case 's':
		call->socket = optarg;
		return true;
	case 'j':
		call->json = true;
		return true;
	case 't':
		line->timeout = optarg;
		return true;
	case 'h':
		line->wants_help = true;
		return true;
	case 'V':
		line->wants_version = true;
		return true;
	case VERB_OPTION:
		line->is_given[index] = true;
		return set_argument(call->request, verb_options[index].name, optarg);
	default:
		return false;
	}
}

/* Inside a group such as -xj, optind has not moved on yet, so only optopt names the option. */
static const char *name_of_bad_option(char **argv, int letter)
{
	static char short_form[] = "-?";

	if (letter != '?' || optopt == VERB_OPTION || strchr(SHORT_OPTIONS, optopt))
		return argv[optind - 1];
	short_form[1] = (char)optopt;
	return short_form;
}

/* All options are read before any mistake is reported, since --json says how to report it. */
static struct command_line read_options(int argc, char **argv, struct call *call)
{
	struct option options[VERB_OPTIONS_MAX + ARRAY_SIZE(general_options)] = { 0 };
	struct command_line line = { 0 };

	list_options(options);
	opterr = 0;
	for (;;) {
		int index = 0;
		int letter = getopt_long(argc, argv, SHORT_OPTIONS, options, &index);

		if (letter == -1)
			break;
		if (!take_option(&line, call, letter, index) && !line.bad_option)
			line.bad_option = name_of_bad_option(argv, letter);
	}
	line.words = argv + optind;
	line.word_count = argc - optind;
	return line;
}

static int help(const struct call *call, const char *topic)
{
	const struct verb *verb;

	if (!topic || strcmp(topic, "help") == 0) {
		print_help(stdout);
		return EXIT_SUCCESS;
	}
	verb = find_verb(call, topic);
	if (!verb)
		return EXIT_USAGE;
	print_verb_help(stdout, verb);
	return EXIT_SUCCESS;
}

/* An option that was not given has no `text`, and leaves `number` at its default. */
static bool read_positive(const char *text, uint64_t max, uint64_t *number)
{
	if (!text)
		return true;
	return text_to_number(text, max, number) && *number > 0;
}

static int take_operand(struct call *call, const struct verb *verb, const struct command_line *line)
{
	int words_max = verb->operand ? 2 : 1;
	const char *operand = line->words[1];

	if (line->word_count > words_max)
		return USAGE_ERROR(call, "%s does not expect \"%s\"", verb->name,
				   line->words[words_max]);
	if (!operand && verb->operand && !verb->operand_is_optional)
		return USAGE_ERROR(call, "%s needs a %s", verb->name, verb->operand);
	if (operand && verb->operand && !set_argument(call->request, verb->operand, operand))
		return USAGE_ERROR(call, "the %s is not UTF-8", verb->operand);
	return EXIT_SUCCESS;
}

/* These are the options that magctl acts on itself. */
static int take_local_options(struct call *call, const struct command_line *line)
{
	const char *count_text = json_string_value(json_object_get(call->request, "count"));
	const char *pcap = json_string_value(json_object_get(call->request, "pcap"));
	uint64_t timeout_s = DEFAULT_TIMEOUT_S;
	uint64_t count = 0;

	if (!read_positive(count_text, INT32_MAX, &count))
		return USAGE_ERROR(call, "--count takes a number above 0");
	if (!read_positive(line->timeout, TIMEOUT_MAX_S, &timeout_s))
		return USAGE_ERROR(call, "--timeout takes 1 to %d seconds", TIMEOUT_MAX_S);
	if (pcap && !pcapng_open(pcap))
		return USAGE_ERROR(call, "%s: %s", pcap, strerror(errno));
	call->count = (long)count;
	call->timeout_s = (unsigned)timeout_s;
	return EXIT_SUCCESS;
}

static int run_command(struct call *call, const struct command_line *line)
{
	const struct verb *verb = find_verb(call, line->words[0]);
	int status;

	if (!verb)
		return EXIT_USAGE;
	for (size_t i = 0; verb_options[i].name; i++)
		if (line->is_given[i] && !verb_takes(verb, verb_options[i].name))
			return USAGE_ERROR(call, "%s takes no --%s", verb->name,
					   verb_options[i].name);
	status = take_operand(call, verb, line);
	if (status != EXIT_SUCCESS)
		return status;
	status = take_local_options(call, line);
	if (status != EXIT_SUCCESS)
		return status;

	/*
	 * A dry run is a command of its own, so a daemon that lacks it refuses and does not reload.
	 */
	if (field_is_set(call->request, "dry_run")) {
		set_argument(call->request, "command", "dry-run");
		call->view = &view_dry_run;
	} else {
		set_argument(call->request, "command", verb->name);
		call->view = verb->view;
	}
	return call_daemon(call);
}

static int run(int argc, char **argv, struct call *call)
{
	struct command_line line = read_options(argc, argv, call);

	if (line.wants_help)
		return help(call, line.words[0]);
	if (line.wants_version) {
		puts("magctl " MAGD_VERSION);
		return EXIT_SUCCESS;
	}
	if (line.bad_option)
		return USAGE_ERROR(call,
				   "%s is unknown, lacks its value, or is not UTF-8; try --help",
				   line.bad_option);
	if (line.word_count == 0 && call->json)
		return USAGE_ERROR(call, "name a command; try --help");
	if (line.word_count == 0) {
		print_help(stderr);
		return EXIT_USAGE;
	}
	if (strcmp(line.words[0], "help") == 0)
		return help(call, line.words[1]);
	return run_command(call, &line);
}

int main(int argc, char **argv)
{
	struct call call = { .socket = DEFAULT_SOCKET, .request = json_object() };
	int status = run(argc, argv, &call);

	json_decref(call.request);
	if (fflush(stdout) != 0 || ferror(stdout)) {
		perror("magctl: cannot write");
		status = EXIT_FAILURE;
	}
	if (!pcapng_close()) {
		perror("magctl: cannot write the --pcap file");
		status = EXIT_FAILURE;
	}
	return status;
}
