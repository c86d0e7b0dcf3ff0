/* Whether two configurations are the same, and where they differ. */
#include <stdlib.h>

#include "conf/loader/print.h"

/* A longer list is compared whole, since pairing its items takes the square of its length. */
#define PAIRED_ITEMS_MAX 256

/* NOLINTBEGIN(misc-no-recursion): as deep as the schema */

/* The same place in two configurations. */
struct pair {
	const char *one, *other;
};

static struct pair pair_at(struct pair start, size_t offset)
{
	return (struct pair){ start.one + offset, start.other + offset };
}

static bool same_value(struct pair roots, const struct conf_key *key, struct pair fields)
{
	char *one, *other;
	bool same;

	if (key->type && key->type->equal)
		return key->type->equal(fields.one, fields.other);
	if (memcmp(fields.one, fields.other, key->size) == 0)
		return true;
	/* Several keys may share a field that gathers, so only the texts can tell. */
	if (!(key->type && key->type->gathers) && key->type != &conf_domain &&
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

		if (member->is_list ? !same_list(roots, member, fields)
				    : !same_item(roots, member, fields))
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
		if (!same_item(roots, key,
			       pair_at((struct pair){ one->at, other->at }, i * key->size)))
			return false;
	return true;
}

bool conf_equal(const struct conf_key *schema, const void *root, const void *other_root)
{
	struct pair roots = { root, other_root };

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
	bool is_set = key->required || key->fallback || key->type == &conf_bool ||
		      !field_is_zero(field, key->size);
	char *whole = is_set ? value_text(root, key, field) : NULL;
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

static void diff_section(const struct differ *d, const char *path, const struct conf_key *keys,
			 struct pair sections);

static void diff_items(const struct differ *d, const char *path, const struct conf_key *key,
		       const struct any_list *was, const struct any_list *is)
{
	bool is_reordered = false;
	size_t previous = 0;

	for (size_t i = 0; i < was->count; i++) {
		struct safe_text name = name_of_item(d->roots.one, key, was, i);
		size_t index = find_item(d->roots.other, key, is, name.s);

		if (index == is->count) {
			d->change(d->context, item_path(path, name.s).s, "listed", "");
			continue;
		}
		is_reordered |= index < previous;
		previous = index;
		diff_section(d, item_path(path, name.s).s, key->keys,
			     (struct pair){ was->at + i * key->size, is->at + index * key->size });
	}
	for (size_t i = 0; i < is->count; i++) {
		struct safe_text name = name_of_item(d->roots.other, key, is, i);

		if (find_item(d->roots.one, key, was, name.s) == was->count)
			d->change(d->context, item_path(path, name.s).s, "", "listed");
	}
	if (is_reordered)
		d->change(d->context, path, "one order", "another");
}

static void diff_list(const struct differ *d, const char *path, const struct conf_key *key,
		      struct pair fields)
{
	const struct any_list *was = (const void *)fields.one;
	const struct any_list *is = (const void *)fields.other;

	if (same_list(d->roots, key, fields))
		return;
	if (key->keys && MAX(was->count, is->count) <= PAIRED_ITEMS_MAX)
		diff_items(d, path, key, was, is);
	else
		d->change(d->context, path, text_of_list(d->roots.one, key, was).s,
			  text_of_list(d->roots.other, key, is).s);
}

static void diff_section(const struct differ *d, const char *path, const struct conf_key *keys,
			 struct pair sections)
{
	for (const struct conf_key *key = keys; key->name; key++) {
		struct pair fields = pair_at(sections, key->offset);
		struct safe_text below = { "" };

		text_append(below.s, sizeof(below.s), "%s%s%s", path, *path ? "." : "", key->name);
		if (key->is_list)
			diff_list(d, below.s, key, fields);
		else if (key->keys && key->optional &&
			 field_is_zero(fields.one, key->size) !=
				 field_is_zero(fields.other, key->size))
			d->change(d->context, below.s,
				  field_is_zero(fields.one, key->size) ? "" : "set",
				  field_is_zero(fields.other, key->size) ? "" : "set");
		else if (key->keys)
			diff_section(d, below.s, key->keys, fields);
		else if (!same_value(d->roots, key, fields))
			d->change(d->context, below.s,
				  text_of_value(d->roots.one, key, fields.one).s,
				  text_of_value(d->roots.other, key, fields.other).s);
	}
}

/* NOLINTEND(misc-no-recursion) */

void conf_diff(const struct conf_key *schema, const void *was, const void *is,
	       conf_change_fn *change, void *context)
{
	struct differ differ = { .roots = { was, is }, .change = change, .context = context };

	diff_section(&differ, "", schema->keys, differ.roots);
}
