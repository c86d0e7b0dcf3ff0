#include "conf/reference/describe.h"

#define ADD(text, ...) text_append((text)->s, sizeof((text)->s), __VA_ARGS__)

static void add_words(struct safe_text *text, const struct conf_word *words)
{
	for (const struct conf_word *word = words; word->word; word++) {
		bool is_first_spelling = conf_word_of(words, word->value) == word->word;

		if (is_first_spelling)
			ADD(text, "%s`%s`", word == words ? "" : ", ", word->word);
	}
}

static void add_plural_ending(struct safe_text *text)
{
	char last = text->s[strlen(text->s) - 1];

	ADD(text, "%s", last == 's' || last == 'x' ? "es" : "s");
}

struct safe_text describe_value(const struct conf_key *key)
{
	struct safe_text text = { "" };

	if (conf_takes_list(key))
		ADD(&text, "list of ");
	if (key->words)
		add_words(&text, key->words);
	else if (key->keys)
		ADD(&text, "section");
	else
		ADD(&text, "%s", key->type->name);
	if (conf_takes_list(key))
		add_plural_ending(&text);
	if (key->max && key->type == &conf_number)
		ADD(&text, ", %u to %u", key->min, key->max);
	if (key->max && key->type == &conf_duration)
		ADD(&text, ", %u to %u s", key->min, key->max);
	if (key->max_items)
		ADD(&text, ", up to %u", key->max_items);
	return text;
}

struct safe_text describe_default(const struct conf_key *key)
{
	struct safe_text text = { "" };

	if (key->fallback)
		ADD(&text, "`%s`", key->fallback);
	else if (key->required)
		ADD(&text, "required");
	else if (key->derived)
		ADD(&text, "%s", key->derived);
	return text;
}

struct safe_text describe_path(const char *parent_path, const struct conf_key *key)
{
	struct safe_text path = { "" };

	if (*parent_path)
		ADD(&path, "%s.", parent_path);
	ADD(&path, "%s%s", key->name, key->is_list ? "[]" : "");
	return path;
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the schema */
static void walk(FILE *out, const char *path, const struct conf_key *section,
		 section_printer *print)
{
	print(out, path, section);
	for (const struct conf_key *key = section->keys; key->name; key++)
		if (key->keys)
			walk(out, describe_path(path, key).s, key, print);
}

void describe_sections(FILE *out, const struct conf_key *schema, section_printer *print)
{
	walk(out, "", schema, print);
}
