/* A schema as a page of the manual in docs/. */
#include "conf/reference/describe.h"

static void print_table(FILE *out, const char *path, const struct conf_key *section)
{
	if (*path)
		fprintf(out, "\n## `%s`\n\n", path);
	else
		fputs("\n## Top level\n\n", out);
	fputs("| Key | Value | Default | Meaning |\n|---|---|---|---|\n", out);
	for (const struct conf_key *key = section->keys; key->name; key++)
		fprintf(out, "| `%s` | %s | %s | %s |\n", key->name, describe_value(key).s,
			describe_default(key).s, key->help);
}

void conf_print_reference(FILE *out, const struct daemon_usage *usage)
{
	const struct conf_key *schema = usage->schema;

	fprintf(out, "# %s\n\n```yaml\n%s```\n\n%s\n", schema->name, schema->example, schema->help);
	fprintf(out,
		"This page is the output of `%s --reference`. `man %s.yaml` has the same text.\n",
		usage->program, usage->program);
	describe_sections(out, schema, print_table);
}
