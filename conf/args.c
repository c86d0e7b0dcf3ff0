#include "conf/args.h"

#include <getopt.h>
#include <stdlib.h>

#include "conf/reference.h"

#define EXIT_USAGE 2

static int help(FILE *out, const struct daemon_usage *usage, int status)
{
	fprintf(out,
		"Usage: %s -c FILE [--check] [--print]\n%s\n\n"
		"  -c, --config FILE  the YAML configuration%s%s\n"
		"      --check        check it and exit\n"
		"      --print        also show it with every default, and no secrets\n"
		"%s"
		"      --reference    describe every key\n"
		"      --manual       the same, as a page for `man -l -`\n"
		"  -V, --version\n  -h, --help\n",
		usage->program, usage->summary, usage->default_config ? "; default " : "",
		usage->default_config ? usage->default_config : "",
		usage->print_subscribers
			? "      --subscribers  also show its subscriber files as they were read\n"
			: "");
	return status;
}

struct wishes {
	bool check, print, subscribers;
};

/* False if there was a warning. Notes are left out where the output is for a program. */
static bool report(const struct daemon_usage *usage, const char *path, const void *root,
		   bool with_notes)
{
	struct error error;
	bool is_sound = true;

	for (const struct conf_remark *remark = conf_remarks(root); remark; remark = remark->next) {
		if (remark->is_warning || with_notes)
			fprintf(remark->is_warning ? stderr : stdout, "%s\n", remark->text);
		is_sound &= !remark->is_warning;
	}
	if (!usage->check_host || usage->check_host(root, &error) == 0)
		return is_sound;
	fprintf(stderr, "%s: %s\n", path, error.text);
	return false;
}

static int load(const struct daemon_usage *usage, const char *path, struct wishes wishes,
		void **root)
{
	bool prints = wishes.print || wishes.subscribers;
	struct error error;
	bool is_sound;

	if (conf_load(usage->schema, path, root, &error) < 0) {
		fprintf(stderr, "%s\n", error.text);
		return EXIT_FAILURE;
	}
	if (!wishes.check && !prints)
		return ARGS_GO_ON;
	is_sound = report(usage, path, *root, !prints);
	if (wishes.print)
		conf_print(stdout, usage->schema, *root);
	if (wishes.subscribers)
		usage->print_subscribers(stdout, *root);
	if (is_sound && !prints)
		printf("%s: ok\n", path);
	conf_free(*root);
	return is_sound || !wishes.check ? EXIT_SUCCESS : EXIT_FAILURE;
}

int conf_from_args(const struct daemon_usage *usage, int argc, char **argv, const char **path,
		   void **root)
{
	static const struct option options[] = {
		{ "config", required_argument, NULL, 'c' },
		{ "check", no_argument, NULL, 'k' },
		{ "print", no_argument, NULL, 'p' },
		{ "subscribers", no_argument, NULL, 's' },
		{ "reference", no_argument, NULL, 'r' },
		{ "manual", no_argument, NULL, 'm' },
		{ "version", no_argument, NULL, 'V' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};
	struct wishes wishes = { 0 };

	*path = usage->default_config;
	for (int option; (option = getopt_long(argc, argv, "c:Vh", options, NULL)) != -1;) {
		switch (option) {
		case 'c':
			*path = optarg;
			break;
		case 'k':
			wishes.check = true;
			break;
		case 'p':
			wishes.print = true;
			break;
		case 's':
			if (!usage->print_subscribers)
				return help(stderr, usage, EXIT_USAGE);
			wishes.subscribers = true;
			break;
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
			return help(stdout, usage, EXIT_SUCCESS);
		default:
			return help(stderr, usage, EXIT_USAGE);
		}
	}
	return optind < argc || !*path ? help(stderr, usage, EXIT_USAGE)
				       : load(usage, *path, wishes, root);
}
