/* A schema as a manual page, in the macros of man(7). */
#include <assert.h>

#include "conf/reference/describe.h"

/*
 * roff may turn a hyphen, a quote or a tilde into a typographic one, which could not be pasted into
 * a file. A dot at the start of a line would begin a request.
 */
static void print_literal(FILE *out, struct bytes text)
{
	for (size_t i = 0; i < text.len; i++) {
		bool starts_line = i == 0 || text.at[i - 1] == '\n';

		if (text.at[i] == '-')
			fputs("\\-", out);
		else if (text.at[i] == '\\')
			fputs("\\e", out);
		else if (text.at[i] == '\'')
			fputs("\\(aq", out);
		else if (text.at[i] == '~')
			fputs("\\(ti", out);
		else if (text.at[i] == '.' && starts_line)
			fputs("\\&.", out);
		else
			fputc(text.at[i], out);
	}
}

static void print_bold(FILE *out, struct bytes text)
{
	fputs("\\fB", out);
	print_literal(out, text);
	fputs("\\fR", out);
}

/* Takes the text up to `end`, which must be there, and steps over that character too. */
static struct bytes take_until(const char **text, char end)
{
	const char *found = strchr(*text, end);
	struct bytes taken;

	assert(found);
	taken = bytes_of(*text, (size_t)(found - *text));
	*text = found + 1;
	return taken;
}

/* [Policies](provisioning.md#policies) becomes "Policies" in provisioning.md. */
static void print_link(FILE *out, const char **text)
{
	struct bytes title = take_until(text, ']');
	struct bytes page;

	take_until(text, '(');
	page = take_until(text, ')');
	page.len = MIN(page.len, strcspn((const char *)page.at, "#"));
	fputs("\\(lq", out);
	print_literal(out, title);
	fputs("\\(rq in \\fI", out);
	print_literal(out, page);
	fputs("\\fR", out);
}

/* Translates the markup of a `help`. */
static void print_markup(FILE *out, const char *text)
{
	while (*text) {
		if (*text == '`') {
			text++;
			print_bold(out, take_until(&text, '`'));
		} else if (*text == '[') {
			text++;
			print_link(out, &text);
		} else if (strncmp(text, "\n\n", 2) == 0) {
			text += 2;
			fputs("\n.PP\n", out);
		} else {
			/*
			 * Some ordinary text, of which a newline can only be the first character.
			 */
			size_t len = 1 + strcspn(text + 1, "`[\n");

			print_literal(out, bytes_of(text, len));
			text += len;
		}
	}
}

static void print_key(FILE *out, const char *path, const struct conf_key *key)
{
	struct safe_text fallback = describe_default(key);

	fputs(".TP\n", out);
	print_bold(out, bytes_str(key->name));
	fputs(" (", out);
	print_markup(out, describe_value(key).s);
	if (fallback.s[0]) {
		fputs(key->required ? "; " : "; default: ", out);
		print_markup(out, fallback.s);
	}
	fputs(")\n", out);
	print_markup(out, key->help);
	if (key->keys && *path) {
		fputs("\nIts keys are under ", out);
		print_bold(out, bytes_str(describe_path(path, key).s));
		fputc('.', out);
	}
	fputc('\n', out);
}

static void print_section(FILE *out, const char *path, const struct conf_key *section)
{
	fprintf(out, ".SS %s\n", *path ? path : "Top level");
	for (const struct conf_key *key = section->keys; key->name; key++)
		print_key(out, path, key);
}

static void print_heading(FILE *out, const struct daemon_usage *usage)
{
	struct bytes program = bytes_str(usage->program);

	fprintf(out, ".\\\" This is the output of `%s --manual`. Edit the schema in conf/.\n",
		usage->program);
	fputs(".TH ", out);
	print_literal(out, program);
	fputs(".yaml 5 \"\" magd\n", out);
	/* Keys must not be hyphenated, and lines that hold long ones cannot be justified. */
	fputs(".nr HY 0\n.nh\n.ds AD l\n.ad l\n", out);
	fputs(".SH NAME\n", out);
	print_literal(out, program);
	fputs(".yaml \\- the configuration file of ", out);
	print_literal(out, program);
	fputc('\n', out);
	if (usage->default_config)
		fprintf(out, ".SH SYNOPSIS\n.I %s\n", usage->default_config);
}

void conf_print_manual(FILE *out, const struct daemon_usage *usage)
{
	print_heading(out, usage);
	fputs(".SH EXAMPLE\n.EX\n", out);
	print_literal(out, bytes_str(usage->schema->example));
	fputs(".EE\n.SH DESCRIPTION\n", out);
	print_markup(out, usage->schema->help);
	fputs(".SH KEYS\n", out);
	describe_sections(out, usage->schema, print_section);
	fputs(".SH SEE ALSO\n", out);
	print_bold(out, bytes_str(usage->program));
	fputs("(8),\n.BR magctl (1)\n.PP\n"
	      "The rest of the manual is in\n.IR /usr/share/doc/magd/docs ,\n"
	      "and whole example files are in\n.IR /usr/share/doc/magd/examples .\n",
	      out);
}
