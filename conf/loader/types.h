/*
 * Declares the two functions of a struct conf_type. The body of a `read` has the parameters conf,
 * key, text and field, and that of a `show` has out, root, key and field.
 */
#pragma once

#include "conf/schema.h"

#define CONF_READ_FN(name)                                                                       \
	static bool name(struct conf *conf, const struct conf_key *key UNUSED, const char *text, \
			 void *field)
#define CONF_SHOW_FN(name)                                                                      \
	static void name(FILE *out, const void *root UNUSED, const struct conf_key *key UNUSED, \
			 const void *field)
