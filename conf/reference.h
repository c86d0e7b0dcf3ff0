/*
 * Describes every key of a schema, for `--reference` and `--manual`. The output is committed under
 * docs/, because a cross build cannot run the daemon, and a test checks that it is current.
 */
#pragma once

#include "conf/args.h"

/* Markdown, with a table of keys for each section. */
void conf_print_reference(FILE *out, const struct daemon_usage *usage);
/* The manual page PROGRAM.yaml(5). */
void conf_print_manual(FILE *out, const struct daemon_usage *usage);
