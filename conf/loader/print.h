/* What printing and comparing configurations share. */
#pragma once

#include "conf/schema.h"

struct any_list {
	const char *at;
	size_t count;
};

bool field_is_zero(const char *field, size_t size);
/* The caller frees it. NULL if memory is short. */
char *value_text(const void *root, const struct conf_key *key, const void *field);
