/* What printing and comparing configurations share. */
#pragma once

#include "conf/schema.h"

/* The layout that every CONF_LIST() has, whatever its items are. */
struct any_list {
	const char *at;
	size_t count;
};

bool field_is_zero(const char *field, size_t size);
/* Whether a key that is no list or section has a value, if only a default of zero. */
bool value_is_set(const struct conf_key *key, const char *field);
/* The value as the file would have it. The caller frees it. It is NULL if memory is short. */
char *value_text(const void *root, const struct conf_key *key, const void *field);
