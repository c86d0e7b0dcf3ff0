/* The command line that both daemons take. */
#pragma once

#include "conf/schema.h"

#define ARGS_GO_ON (-1)

struct daemon_usage {
	const char *program;
	const char *summary;
	const char *default_config; /* NULL: -c is required */
	const struct conf_key *schema;
	/* For --check: whether this build could start with it on this host. May be NULL. */
	int (*check_host)(const void *root, struct error *error);
	/* For --subscribers. NULL if the daemon has no such option. */
	void (*print_subscribers)(FILE *out, const void *root);
};

/*
 * Returns ARGS_GO_ON with the file's path and contents, or else the exit status once it has
 * answered --check, --print, --subscribers, --reference, --manual, --help, --version or a
 * mistake.
 */
int conf_from_args(const struct daemon_usage *usage, int argc, char **argv, const char **path,
		   void **root);
