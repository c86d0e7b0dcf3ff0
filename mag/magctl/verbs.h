/* magctl's commands and options. The same tables give the parsing and the help. */
#pragma once

#include "mag/magctl/magctl.h"

#define DEFAULT_SOCKET "/run/magd/control.sock"
#define DEFAULT_TIMEOUT_S 10

struct verb {
	const char *name;
	const char *operand; /* The operand's key in the request, or NULL if there is none. */
	bool operand_is_optional;
	const char *options; /* Names from verb_options with spaces between, or NULL. */
	const struct view *view;
	const char *help;
};

/* An option that goes into the request. */
struct verb_option {
	const char *name;
	const char *value; /* What the help calls its value, or NULL if it takes none. */
	const char *help;
};

#define VERB_OPTIONS_MAX 32

/* Both tables end with { 0 }. */
extern const struct verb verbs[];
extern const struct verb_option verb_options[];

bool verb_takes(const struct verb *verb, const char *option);
void print_help(FILE *out);
void print_verb_help(FILE *out, const struct verb *verb);
