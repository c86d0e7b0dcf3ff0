/* Turns the command line into a request. */
#include <errno.h>
#include <getopt.h>
#include <stdlib.h>

#include "mag/magctl/verbs.h"

#define EXIT_USAGE 2
#define TIMEOUT_MAX_S 86400

#define MISTAKE(call, ...) (complain(call, __VA_ARGS__), EXIT_USAGE)

static const struct option general_options[] = {
	{ "socket", required_argument, NULL, 's' },  { "json", no_argument, NULL, 'j' },
	{ "timeout", required_argument, NULL, 't' }, { "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
};

struct command_line {
	uint32_t given; /* a bit for each of verb_options */
	bool wants_help, wants_version;
	const char *timeout;
	const char *not_understood; /* the first option that is unknown, or lacks its value */
	char **words;
	int count;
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

/* Options have dashes where the request has underscores. */
static bool set(json_t *request, const char *name, const char *value)
{
	char key[32] = "";

	for (size_t i = 0; name[i] && name[i] != '?'; i++)
		key[i] = name[i] == '-' ? '_' : name[i];
	return json_object_set_new(request, key, value ? json_string(value) : json_true()) == 0;
}

/* All options are read before any mistake is told, since --json says how to tell it. */
static struct command_line read_options(int argc, char **argv, struct call *call)
{
	struct option options[VERB_OPTIONS_MAX + ARRAY_SIZE(general_options)] = { 0 };
	struct command_line line = { 0 };
	int index = 0;
	int letter;

	for (const struct verb_option *o = verb_options; o->name; o++)
		options[index++] =
			(struct option){ o->name, o->value ? required_argument : no_argument };
	memcpy(options + index, general_options, sizeof(general_options));
	opterr = 0;
	while ((letter = getopt_long(argc, argv, "s:t:jhV", options, &index)) != -1) {
		if (letter == 's')
			call->socket = optarg;
		else if (letter == 'j')
			call->json = true;
		else if (letter == 't')
			line.timeout = optarg;
		else if (letter == 'h')
			line.wants_help = true;
		else if (letter == 'V')
			line.wants_version = true;
		else if (letter == 0 && set(call->request, options[index].name, optarg))
			line.given |= 1U << index;
		else if (!line.not_understood)
			line.not_understood = argv[optind - 1];
	}
	line.words = argv + optind;
	line.count = argc - optind;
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

/* Leaves `number` as it is without a `text`. */
static bool read_positive(const char *text, uint64_t max, uint64_t *number)
{
	return !text || (text_to_number(text, max, number) && *number > 0);
}

static int complete(struct call *call, const struct command_line *line)
{
	const struct verb *verb = find_verb(call, line->words[0]);
	const char *limit = json_string_value(json_object_get(call->request, "count"));
	const char *pcap = json_string_value(json_object_get(call->request, "pcap"));
	uint64_t timeout_s = DEFAULT_TIMEOUT_S;
	uint64_t count = 0;

	if (!verb)
		return EXIT_USAGE;
	for (size_t i = 0; verb_options[i].name; i++)
		if (line->given >> i & 1 && !verb_takes(verb, verb_options[i].name))
			return MISTAKE(call, "%s takes no --%s", verb->name, verb_options[i].name);
	if (line->count > (verb->operand ? 2 : 1))
		return MISTAKE(call, "%s does not expect \"%s\"", verb->name,
			       line->words[line->count - 1]);
	if (line->count == 1 && verb->operand && !strchr(verb->operand, '?'))
		return MISTAKE(call, "%s needs a %s", verb->name, verb->operand);
	if (line->count == 2 && !set(call->request, verb->operand, line->words[1]))
		return MISTAKE(call, "the %s is not UTF-8", verb->operand);
	if (!read_positive(limit, INT32_MAX, &count))
		return MISTAKE(call, "--count takes a number above 0");
	if (!read_positive(line->timeout, TIMEOUT_MAX_S, &timeout_s))
		return MISTAKE(call, "--timeout takes 1 to %d seconds", TIMEOUT_MAX_S);
	if (pcap && !pcapng_open(pcap))
		return MISTAKE(call, "%s: %s", pcap, strerror(errno));
	set(call->request, "command", verb->name);
	call->count = (long)count;
	call->timeout_s = (unsigned)timeout_s;
	call->view = verb->view;
	if (has(call->request, "dry_run")) {
		set(call->request, "command", "dry-run");
		call->view = &view_dry_run;
	}
	return EXIT_SUCCESS;
}

/* Leaves `view` NULL if there is nothing to ask. */
static int parse(int argc, char **argv, struct call *call)
{
	struct command_line line = read_options(argc, argv, call);

	if (line.wants_help)
		return help(call, line.words[0]);
	if (line.wants_version)
		return puts("magctl " MAGD_VERSION) < 0;
	if (line.not_understood)
		return MISTAKE(call, "%s is unknown, lacks its value, or is not UTF-8; try --help",
			       line.not_understood);
	if (line.count == 0) {
		print_help(stderr);
		return EXIT_USAGE;
	}
	if (strcmp(line.words[0], "help") == 0)
		return help(call, line.words[1]);
	return complete(call, &line);
}

int main(int argc, char **argv)
{
	struct call call = { DEFAULT_SOCKET, json_object() };
	int status = parse(argc, argv, &call);

	if (call.view)
		status = call_daemon(&call);
	json_decref(call.request);
	if (!pcapng_close() || fflush(stdout) != 0 || ferror(stdout)) {
		perror("magctl: cannot write");
		return EXIT_FAILURE;
	}
	return status;
}
