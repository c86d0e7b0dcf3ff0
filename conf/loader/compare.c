/* Whether two configurations are the same, and where they differ. */
#include <stdlib.h>

#include "conf/loader/print.h"

/* A longer list is compared whole, since pairing its items takes the square of its length. */
#define PAIRED_ITEMS_MAX 256

/* NOLINTBEGIN(misc-no-recursion): as deep as the schema */

/* The same place in two configurations. */
struct pair {
	const char *one;
	const char *other;
};

static struct pair pair_of(const void *one, const void *other)
{
	return (struct pair){ .one = one, .other = other };
}

static struct pair pair_at(struct pair start, size_t offset)
{
	return pair_of(start.one + offset, start.other + offset);
}

/*
 * These keys each fill a part of one struct, so its bytes do not tell whether one of them is set.
 */
static bool shares_its_field(const struct conf_key *key)
{
	return key->type && (key->type->gathers || key->type == &conf_domain);
}

static bool same_value(struct pair roots, const struct conf_key *key, struct pair fields)
{
	char *one;
	char *other;
	bool same;

	if (key->type && key->type->equal)
		return key->type->equal(fields.one, fields.other);
	if (memcmp(fields.one, fields.other, key->size) == 0)
		return true;
	/* A value that is not set may be a NULL pointer, which has no text. */
	if (!shares_its_field(key) &&
	    (field_is_zero(fields.one, key->size) || field_is_zero(fields.other, key->size)))
		return false;
	one = value_text(roots.one, key, fields.one);
	other = value_text(roots.other, key, fields.other);
	same = one && other && strcmp(one, other) == 0;
	free(one);
	free(other);
	return same;
}

static bool same_list(struct pair roots, const struct conf_key *key, struct pair fields);

static bool same_item(struct pair roots, const struct conf_key *key, struct pair items)
{
	if (!key->keys)
		return same_value(roots, key, items);
	for (const struct conf_key *member = key->keys; member->name; member++) {
		struct pair fields = pair_at(items, member->offset);

		if (member->is_list && !same_list(roots, member, fields))
			return false;
		if (!member->is_list && !same_item(roots, member, fields))
			return false;
	}
	return true;
}

static bool same_list(struct pair roots, const struct conf_key *key, struct pair fields)
{
	const struct any_list *one = (const void *)fields.one;
	const struct any_list *other = (const void *)fields.other;

	if (one->count != other->count)
		return false;
	for (size_t i = 0; i < one->count; i++)
		if (!same_item(roots, key, pair_at(pair_of(one->at, other->at), i * key->size)))
			return false;
	return true;
}

bool conf_equal(const struct conf_key *schema, const void *root, const void *other_root)
{
	struct pair roots = pair_of(root, other_root);

	return same_item(roots, schema, roots);
}

struct differ {
	struct pair roots;
	conf_change_fn *change;
	void *context;
};

/* Empty for a value that is not set. */
static struct safe_text text_of_value(const void *root, const struct conf_key *key,
				      const char *field)
{
	char *whole = value_is_set(key, field) ? value_text(root, key, field) : NULL;
	struct safe_text text = text_for_terminal(bytes_str(whole ? whole : ""));

	free(whole);
	return text;
}

static struct safe_text text_of_list(const void *root, const struct conf_key *key,
				     const struct any_list *list)
{
	struct safe_text text = { "" };

	if (key->keys || list->count > PAIRED_ITEMS_MAX) {
		text_append(text.s, sizeof(text.s), "%zu entries", list->count);
		return text;
	}
	for (size_t i = 0; i < list->count; i++) {
		char *item = value_text(root, key, list->at + i * key->size);

		text_append(text.s, sizeof(text.s), "%s%s", i ? ", " : "",
			    text_for_terminal(bytes_str(item ? item : "")).s);
		free(item);
	}
	return text;
}

/* An item goes by its first key, if that is its name, and otherwise by its position. */
static struct safe_text name_of_item(const void *root, const struct conf_key *key,
				     const struct any_list *list, size_t index)
{
	const struct conf_key *first = key->keys;
	struct safe_text name = { "" };

	if (!first->is_list && (first->required || strcmp(first->name, "name") == 0))
		return text_of_value(root, first, list->at + index * key->size + first->offset);
	text_append(name.s, sizeof(name.s), "%zu", index + 1);
	return name;
}

/* The list's length if there is no such item. */
static size_t find_item(const void *root, const struct conf_key *key, const struct any_list *list,
			const char *name)
{
	size_t index = 0;

	while (index < list->count && strcmp(name_of_item(root, key, list, index).s, name) != 0)
		index++;
	return index;
}

static struct safe_text item_path(const char *path, const char *name)
{
	struct safe_text text = { "" };

	text_append(text.s, sizeof(text.s), "%s[%s]", path, name);
	return text;
}

static void diff_section(const struct differ *differ, const char *path, const struct conf_key *keys,
			 struct pair sections);

/* Items are paired by name, so that one that is added does not make all after it differ. */
static void diff_items(const struct differ *differ, const char *path, const struct conf_key *key,
		       const struct any_list *was, const struct any_list *is)
{
	bool is_reordered = false;
	size_t previous = 0;

	for (size_t i = 0; i < was->count; i++) {
		struct safe_text name = name_of_item(differ->roots.one, key, was, i);
		size_t index = find_item(differ->roots.other, key, is, name.s);

		if (index == is->count) {
			differ->change(differ->context, item_path(path, name.s).s, "listed", "");
			continue;
		}
		if (index < previous)
			is_reordered = true;
		previous = index;
		diff_section(differ, item_path(path, name.s).s, key->keys,
			     pair_of(was->at + i * key->size, is->at + index * key->size));
	}
	for (size_t i = 0; i < is->count; i++) {
		struct safe_text name = name_of_item(differ->roots.other, key, is, i);

		if (find_item(differ->roots.one, key, was, name.s) == was->count)
			differ->change(differ->context, item_path(path, name.s).s, "", "listed");
	}
	if (is_reordered)
		differ->change(differ->context, path, "one order", "another");
}

static void diff_list(const struct differ *differ, const char *path, const struct conf_key *key,
		      struct pair fields)
{
	const struct any_list *was = (const void *)fields.one;
	const struct any_list *is = (const void *)fields.other;

	if (same_list(differ->roots, key, fields))
		return;
	if (key->keys && MAX(was->count, is->count) <= PAIRED_ITEMS_MAX)
		diff_items(differ, path, key, was, is);
	else
		differ->change(differ->context, path, text_of_list(differ->roots.one, key, was).s,
			       text_of_list(differ->roots.other, key, is).s);
}

/* An optional section that comes or goes is one change, and not one for each of its keys. */
static void diff_subsection(const struct differ *differ, const char *path,
			    const struct conf_key *key, struct pair fields)
{
	bool was_set = !field_is_zero(fields.one, key->size);
	bool is_set = !field_is_zero(fields.other, key->size);

	if (key->optional && was_set != is_set)
		differ->change(differ->context, path, was_set ? "set" : "", is_set ? "set" : "");
	else
		diff_section(differ, path, key->keys, fields);
}

static void diff_section(const struct differ *differ, const char *path, const struct conf_key *keys,
			 struct pair sections)
{
	for (const struct conf_key *key = keys; key->name; key++) {
		struct pair fields = pair_at(sections, key->offset);
		struct safe_text below = { "" };

		text_append(below.s, sizeof(below.s), "%s%s%s", path, *path ? "." : "", key->name);
		if (key->is_list)
			diff_list(differ, below.s, key, fields);
		else if (key->keys)
			diff_subsection(differ, below.s, key, fields);
		else if (!same_value(differ->roots, key, fields))
			differ->change(differ->context, below.s,
				       text_of_value(differ->roots.one, key, fields.one).s,
				       text_of_value(differ->roots.other, key, fields.other).s);
	}
}

/* NOLINTEND(misc-no-recursion) */

void conf_diff(const struct conf_key *schema, const void *was, const void *is,
	       conf_change_fn *change, void *context)
{
	struct differ differ = { .roots = pair_of(was, is), .change = change, .context = context };

	diff_section(&differ, "", schema->keys, differ.roots);
}
