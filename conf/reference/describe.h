/* What the Markdown reference and the manual page both say. Texts have the markup of a `help`. */
#pragma once

#include "conf/reference.h"
#include "lib/base/text.h"

/* What the key takes, such as "list of addresses, up to 8". */
struct safe_text describe_value(const struct conf_key *key);
/* The default, or "required". It is empty for a key that is simply unset by default. */
struct safe_text describe_default(const struct conf_key *key);
/* The path of the section that `key` opens, such as "apns[].ipv4". The top level's is empty. */
struct safe_text describe_path(const char *parent_path, const struct conf_key *key);

typedef void section_printer(FILE *out, const char *path, const struct conf_key *section);
/* Calls `print` for the top level, and then for each section below it, depth first. */
void describe_sections(FILE *out, const struct conf_key *schema, section_printer *print);
