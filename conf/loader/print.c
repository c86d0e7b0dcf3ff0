/* Prints a loaded configuration as YAML, with every default written out. */
#include <stdlib.h>

#include "conf/loader/print.h"

#define INDENT 2

/* NOLINTBEGIN(misc-no-recursion): as deep as the schema */

const char *conf_word_of(const struct conf_word *words, int value)
{
	while (words->word && words->value != value)
		words++;
	return words->word;
}

bool field_is_zero(const char *field, size_t size)
{
	/* It is all zeros if its first byte is, and each byte equals the next. */
	return size == 0 || (field[0] == 0 && memcmp(field, field + 1, size - 1) == 0);
}

bool value_is_set(const struct conf_key *key, const char *field)
{
	bool always_has_value = key->fallback || key->required || key->type == &conf_bool;

	return always_has_value || !field_is_zero(field, key->size);
}

char *value_text(const void *root, const struct conf_key *key, const void *field)
{
	char *text = NULL;
	size_t len;
	FILE *out = open_memstream(&text, &len);

	if (!out)
		return NULL;
	if (key->words)
		fputs(conf_word_of(key->words, *(const int *)field), out);
	else
		key->type->show(out, root, key, field);
	fclose(out);
	return text;
}

/* Whether any YAML reader would take the text as it is. To some, 007 is a number in octal. */
static bool is_plain(const char *text)
{
	bool has_leading_zero = text[0] == '0' && text[1];

	if (strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789_./-") != strlen(text))
		return false;
	return text[0] != '-' && !has_leading_zero && strcmp(text, "null") != 0;
}

static void print_scalar(FILE *out, const char *text)
{
	if (is_plain(text)) {
		fputs(text, out);
		return;
	}
	fputc('"', out);
	for (; *text; text++) {
		if (*text == '"' || *text == '\\')
			fputc('\\', out);
		fputc(*text, out);
	}
	fputc('"', out);
}

struct printer {
	FILE *out;
	const void *root;
	bool item_begins; /* The next line opens a list item. */
};

/* The dash of a list item takes the last two columns of the indent. */
static void print_name(struct printer *printer, int indent, const char *name)
{
	fprintf(printer->out, "%*s%s:", indent, printer->item_begins ? "- " : "", name);
	printer->item_begins = false;
}

static void print_section(struct printer *printer, int indent, const struct conf_key *keys,
			  const char *section);

static void print_item(struct printer *printer, int indent, const struct conf_key *key,
		       const char *item)
{
	char *text;

	if (key->keys) {
		printer->item_begins = true;
		print_section(printer, indent, key->keys, item);
		return;
	}
	text = value_text(printer->root, key, item);
	if (!text)
		return;
	fprintf(printer->out, "%*s", indent, "- ");
	print_scalar(printer->out, text);
	fputc('\n', printer->out);
	free(text);
}

static void print_list(struct printer *printer, int indent, const struct conf_key *key,
		       const void *field)
{
	const struct any_list *list = field;

	if (list->count == 0)
		return;
	print_name(printer, indent, key->name);
	fputc('\n', printer->out);
	for (size_t i = 0; i < list->count; i++)
		print_item(printer, indent + 2 * INDENT, key, list->at + i * key->size);
}

static void print_value(struct printer *printer, int indent, const struct conf_key *key,
			const char *field)
{
	char *text;

	if (!value_is_set(key, field))
		return;
	text = value_text(printer->root, key, field);
	if (text && *text) {
		print_name(printer, indent, key->name);
		fputc(' ', printer->out);
		if (conf_takes_list(key))
			fprintf(printer->out, "[%s]", text);
		else
			print_scalar(printer->out, text);
		fputc('\n', printer->out);
	}
	free(text);
}

/* A section of zeros is left out, unless its check would then fill in something else. */
static bool is_worth_printing(const struct conf_key *section, const char *field)
{
	if (!field_is_zero(field, section->size))
		return true;
	return section->check && !section->optional;
}

static void print_section(struct printer *printer, int indent, const struct conf_key *keys,
			  const char *section)
{
	for (const struct conf_key *key = keys; key->name; key++) {
		const char *field = section + key->offset;

		if (key->applies && !key->applies(section))
			continue;
		if (key->is_list) {
			print_list(printer, indent, key, field);
		} else if (!key->keys) {
			print_value(printer, indent, key, field);
		} else if (is_worth_printing(key, field)) {
			print_name(printer, indent, key->name);
			fputc('\n', printer->out);
			print_section(printer, indent + INDENT, key->keys, field);
		}
	}
}

void conf_print(FILE *out, const struct conf_key *schema, const void *root)
{
	struct printer printer = { .out = out, .root = root };

	print_section(&printer, 0, schema->keys, root);
}

/* NOLINTEND(misc-no-recursion) */
