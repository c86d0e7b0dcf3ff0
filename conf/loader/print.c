/* Prints a loaded configuration as YAML, with every default written out. */
#include <stdlib.h>

#include "conf/loader/print.h"

/* NOLINTBEGIN(misc-no-recursion): as deep as the schema */

const char *conf_word_of(const struct conf_word *words, int value)
{
	while (words->word && words->value != value)
		words++;
	return words->word;
}

bool field_is_zero(const char *field, size_t size)
{
	return size == 0 || (field[0] == 0 && memcmp(field, field + 1, size - 1) == 0);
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

static void print_scalar(FILE *out, const char *text)
{
	bool plain = !text[strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789_./-")] &&
		     text[0] != '-' && !(text[0] == '0' && text[1]) && strcmp(text, "null") != 0;

	if (plain) {
		fputs(text, out);
		return;
	}
	fputc('"', out);
	for (; *text; text++)
		fprintf(out, *text == '"' || *text == '\\' ? "\\%c" : "%c", *text);
	fputc('"', out);
}

struct printer {
	FILE *out;
	const void *root;
	bool item_begins; /* the next line opens a list item */
};

static void print_name(struct printer *p, int indent, const char *name)
{
	fprintf(p->out, "%*s%s:", indent, p->item_begins ? "- " : "", name);
	p->item_begins = false;
}

static void print_section(struct printer *p, int indent, const struct conf_key *keys,
			  const char *section);

static void print_list(struct printer *p, int indent, const struct conf_key *key, const void *field)
{
	const struct any_list *list = field;

	if (list->count == 0)
		return;
	print_name(p, indent, key->name);
	fputc('\n', p->out);
	for (size_t i = 0; i < list->count; i++) {
		const char *item = list->at + i * key->size;
		char *text = key->keys ? NULL : value_text(p->root, key, item);

		p->item_begins = key->keys;
		if (key->keys)
			print_section(p, indent + 4, key->keys, item);
		if (text) {
			fprintf(p->out, "%*s", indent + 4, "- ");
			print_scalar(p->out, text);
			fputc('\n', p->out);
		}
		free(text);
	}
}

static void print_value(struct printer *p, int indent, const struct conf_key *key,
			const char *field)
{
	bool always = key->fallback || key->required || key->type == &conf_bool;
	char *text =
		always || !field_is_zero(field, key->size) ? value_text(p->root, key, field) : NULL;

	if (text && *text) {
		print_name(p, indent, key->name);
		fputc(' ', p->out);
		if (key->type && key->type->gathers)
			fprintf(p->out, "[%s]", text);
		else
			print_scalar(p->out, text);
		fputc('\n', p->out);
	}
	free(text);
}

static void print_section(struct printer *p, int indent, const struct conf_key *keys,
			  const char *section)
{
	for (const struct conf_key *key = keys; key->name; key++) {
		const char *field = section + key->offset;

		if (key->is_list) {
			print_list(p, indent, key, field);
		} else if (!key->keys) {
			print_value(p, indent, key, field);
		} else if (!field_is_zero(field, key->size) || key->check) {
			if (key->optional && field_is_zero(field, key->size))
				continue;
			print_name(p, indent, key->name);
			fputc('\n', p->out);
			print_section(p, indent + 2, key->keys, field);
		}
	}
}

void conf_print(FILE *out, const struct conf_key *schema, const void *root)
{
	print_section(&(struct printer){ out, root, false }, 0, schema->keys, root);
}

/* NOLINTEND(misc-no-recursion) */
