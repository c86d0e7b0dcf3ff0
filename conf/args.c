#include "conf/args.h"

#include <getopt.h>
#include <stdlib.h>

#include "conf/reference.h"

#define EXIT_USAGE 2

/* What is to be done with the file instead of starting. */
struct actions {
	bool check;
	bool print;
	bool subscribers;
};

static void print_help(FILE *out, const struct daemon_usage *usage)
{
	fprintf(out, "Usage: %s -c FILE [--check] [--print]\n%s\n\n", usage->program,
		usage->summary);
	fputs("  -c, --config FILE  the YAML configuration", out);
	if (usage->default_config)
		fprintf(out, "; default %s", usage->default_config);
	fputs("\n"
	      "      --check        check it and exit\n"
	      "      --print        also show it with every default, and no secrets\n",
	      out);
	if (usage->print_subscribers)
		fputs("      --subscribers  also show its subscriber files as they were read\n",
		      out);
	fputs("      --reference    describe every key\n"
	      "      --manual       the same, as a page for `man -l -`\n"
	      "  -V, --version\n"
	      "  -h, --help\n",
	      out);
}

static int usage_error(const struct daemon_usage *usage)
{
	print_help(stderr, usage);
	return EXIT_USAGE;
}

/* Returns false if there was a warning. Notes are left out where the output is for a program. */
static bool report(const struct daemon_usage *usage, const char *path, const void *root,
		   bool with_notes)
{
	struct error error;
	bool is_sound = true;

	for (const struct conf_remark *remark = conf_remarks(root); remark; remark = remark->next) {
		if (remark->is_warning) {
			fprintf(stderr, "%s\n", remark->text);
			is_sound = false;
		} else if (with_notes) {
			puts(remark->text);
		}
	}
	if (usage->check_host && usage->check_host(root, &error) != 0) {
		fprintf(stderr, "%s: %s\n", path, error.text);
		is_sound = false;
	}
	return is_sound;
}

static int load(const struct daemon_usage *usage, const char *path, struct actions actions,
		void **root)
{
	bool prints = actions.print || actions.subscribers;
	struct error error;
	bool is_sound;

	if (conf_load(usage->schema, path, root, &error) < 0) {
		fprintf(stderr, "%s\n", error.text);
		return EXIT_FAILURE;
	}
	if (!actions.check && !prints)
		return ARGS_GO_ON;
	is_sound = report(usage, path, *root, !prints);
	if (actions.print)
		conf_print(stdout, usage->schema, *root);
	if (actions.subscribers)
		usage->print_subscribers(stdout, *root);
	if (is_sound && !prints)
		printf("%s: ok\n", path);
	conf_free(*root);
	if (actions.check && !is_sound)
		return EXIT_FAILURE;
	return EXIT_SUCCESS;
}

/* Returns ARGS_GO_ON, or the exit status if the option has been answered in full. */
static int take_option(const struct daemon_usage *usage, int option, const char **path,
		       struct actions *actions)
{
	switch (option) {
	case 'c':
		*path = optarg;
		return ARGS_GO_ON;
	case 'k':
		actions->check = true;
		return ARGS_GO_ON;
	case 'p':
		actions->print = true;
		return ARGS_GO_ON;
	case 's':
		if (!usage->print_subscribers)
			return usage_error(usage);
		actions->subscribers = true;
		return ARGS_GO_ON;
	case 'r':
		conf_print_reference(stdout, usage);
		return EXIT_SUCCESS;
	case 'm':
		conf_print_manual(stdout, usage);
		return EXIT_SUCCESS;
	case 'V':
		printf("%s %s\n", usage->program, MAGD_VERSION);
		return EXIT_SUCCESS;
	case 'h':
		print_help(stdout, usage);
		return EXIT_SUCCESS;
	default:
		return usage_error(usage);
	}
}

int conf_from_args(const struct daemon_usage *usage, int argc, char **argv, const char **path,
		   void **root)
{
	static const struct option options[] = {
		{ .name = "config", .has_arg = required_argument, .val = 'c' },
		{ .name = "check", .val = 'k' },
		{ .name = "print", .val = 'p' },
		{ .name = "subscribers", .val = 's' },
		{ .name = "reference", .val = 'r' },
		{ .name = "manual", .val = 'm' },
		{ .name = "version", .val = 'V' },
		{ .name = "help", .val = 'h' },
		{ 0 },
	};
	struct actions actions = { 0 };

	*path = usage->default_config;
	for (;;) {
		int option = getopt_long(argc, argv, "c:Vh", options, NULL);
		int status;

		if (option == -1)
			break;
		status = take_option(usage, option, path, &actions);
		if (status != ARGS_GO_ON)
			return status;
	}
	if (optind < argc || !*path)
		return usage_error(usage);
	return load(usage, *path, actions, root);
}
