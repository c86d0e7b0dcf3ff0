/* Walks a document and a schema together, fills in the structs, and says what does not fit. */
#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "conf/loader/context.h"
#include "lib/base/file.h"
#include "lib/base/text.h"

/* Top-level keys that begin like this are ignored, so that they can hold YAML anchors. */
#define EXTENSION_PREFIX "x-"

/* NOLINTBEGIN(misc-no-recursion): as deep as the schema, or as CONF_DEPTH_MAX for merges */

/* A list, as every owner declares it. */
struct list {
	char *at;
	size_t count;
};

/* YAML's merge key takes in the entries of a map, or of each map in a list. */
static bool is_merge(const struct node *key)
{
	return key->text && strcmp(key->text, "<<") == 0;
}

/* A map's own entry wins over those it merges, and an earlier merge over a later one. */
static const struct node *find_value(const struct node *map, const char *name)
{
	const struct node *found = NULL;

	if (map->kind == NODE_LIST) {
		for (const struct node *item = map->first; item && !found; item = item->next)
			found = find_value(item, name);
		return found;
	}
	for (const struct node *key = map->first; key; key = key->next->next) {
		if (is_merge(key) && !found)
			found = find_value(key->next, name);
		else if (key->text && strcasecmp(key->text, name) == 0)
			return key->next;
	}
	return found;
}

static bool refuse_key(struct conf *conf, const struct place *here, const struct conf_key *keys,
		       const char *text)
{
	struct nearest near = { .typed = text };
	char all[300] = "";

	for (const struct conf_key *key = keys; key->name; key++) {
		text_consider(&near, key->name);
		text_append(all, sizeof(all), key == keys ? "%s" : ", %s", key->name);
	}
	if (near.best)
		return place_fail(conf, here, "unknown key; did you mean %s?", near.best);
	return place_fail(conf, here, "unknown key; the keys here are %s", all);
}

static bool check_keys(struct conf *conf, const struct place *parent, const struct conf_key *keys,
		       const struct node *map);

static bool check_merged_keys(struct conf *conf, const struct place *parent,
			      const struct conf_key *keys, const struct node *merged)
{
	if (merged->kind != NODE_LIST)
		return check_keys(conf, parent, keys, merged);
	for (const struct node *map = merged->first; map; map = map->next)
		if (!check_keys(conf, parent, keys, map))
			return false;
	return true;
}

static bool check_key(struct conf *conf, const struct place *parent, const struct conf_key *keys,
		      const struct node *map, const struct node *key)
{
	struct safe_text name = text_escape(bytes_str(key->text ? key->text : "?"));
	struct place here = { .parent = parent, .key = name.s, .line = key->line };
	bool is_top_level = !parent->parent;
	const struct conf_key *known = keys;
	const struct node *first_value;

	if (is_merge(key))
		return check_merged_keys(conf, parent, keys, key->next);
	if (is_top_level && strncasecmp(name.s, EXTENSION_PREFIX, strlen(EXTENSION_PREFIX)) == 0)
		return true;
	while (known->name && strcasecmp(known->name, name.s) != 0)
		known++;
	if (!known->name)
		return refuse_key(conf, &here, keys, name.s);
	first_value = find_value(map, known->name);
	if (first_value != key->next)
		return place_fail(conf, &here, "duplicate key, first on line %u; keep one",
				  first_value->line);
	return true;
}

/* Refuses unknown and duplicate keys, which reading by the schema would not notice. */
static bool check_keys(struct conf *conf, const struct place *parent, const struct conf_key *keys,
		       const struct node *map)
{
	if (map->kind != NODE_MAP)
		return place_fail(conf, parent, "expected keys and values, such as `%s: ...`",
				  keys->name);
	for (const struct node *key = map->first; key; key = key->next->next)
		if (!check_key(conf, parent, keys, map, key))
			return false;
	return true;
}

/* Lists the first spelling of each value. */
static void list_words(const struct conf_word *words, char *all, size_t size)
{
	for (const struct conf_word *word = words; word->word; word++)
		if (conf_word_of(words, word->value) == word->word)
			text_append(all, size, word == words ? "%s" : ", %s", word->word);
}

static bool read_word(struct conf *conf, const struct conf_key *key, const char *text, int *field)
{
	char all[200] = "";

	for (const struct conf_word *word = key->words; word->word; word++) {
		if (strcasecmp(word->word, text) == 0) {
			*field = word->value;
			return true;
		}
	}
	list_words(key->words, all, sizeof(all));
	return conf_refuse(conf, "is not one of: %s", all);
}

static bool read_text(struct conf *conf, const struct conf_key *key, const char *text, void *field)
{
	conf->text = text;
	if (key->words) {
		assert(key->size == sizeof(int));
		return read_word(conf, key, text, field);
	}
	return key->type->read(conf, key, text, field);
}

static bool read_key(struct conf *conf, const struct place *parent, const struct conf_key *key,
		     const struct node *node, void *section);

/* The key that gets a bare value which stands in place of the section, or NULL. */
static const struct conf_key *shorthand_key(const struct conf_key *section, const struct node *node)
{
	if (!node || node->kind != NODE_SCALAR)
		return NULL;
	for (const struct conf_key *key = section->keys; key->name; key++)
		if (key->shorthand)
			return key;
	return NULL;
}

/* `node` is NULL for a section that the file left out, which then gets its defaults. */
static bool read_section(struct conf *conf, const struct place *here,
			 const struct conf_key *section, const struct node *node, void *field)
{
	const struct conf_key *shorthand = shorthand_key(section, node);
	const struct node *map = shorthand ? NULL : node;

	if (map && !check_keys(conf, here, section->keys, map))
		return false;
	for (const struct conf_key *key = section->keys; key->name; key++) {
		const struct node *value = NULL;

		if (map)
			value = find_value(map, key->name);
		else if (key == shorthand)
			value = node;
		if (!read_key(conf, here, key, value, field))
			return false;
	}
	return !section->check || section->check(conf, field);
}

static bool read_value(struct conf *conf, const struct place *here, const struct conf_key *key,
		       const struct node *node, void *field)
{
	if (key->keys)
		return read_section(conf, here, key, node, field);
	if (node->kind != NODE_SCALAR)
		return place_fail(conf, here, "expected one value, not a %s",
				  node->kind == NODE_LIST ? "list" : "section");
	return read_text(conf, key, node->text, field);
}

static bool is_repeat(const struct conf_key *key, const void *field, const void *earlier)
{
	const char *text;
	const char *earlier_text;

	if (key->type->equal)
		return key->type->equal(field, earlier);
	if (!key->type->is_string)
		return memcmp(field, earlier, key->size) == 0;
	text = *(const char *const *)field;
	earlier_text = *(const char *const *)earlier;
	return text && earlier_text && strcasecmp(text, earlier_text) == 0;
}

/* Compares the list's last item with the earlier ones, in each member that must be unique. */
static bool check_unique(struct conf *conf, const struct conf_key *key, const struct list *list)
{
	const char *last = list->at + (list->count - 1) * key->size;

	if (!key->keys)
		return true;
	for (const struct conf_key *member = key->keys; member->name; member++) {
		const char *ours = last + member->offset;

		if (!member->unique)
			continue;
		for (const char *item = list->at; item < last; item += key->size) {
			const char *theirs = item + member->offset;

			if (is_repeat(member, ours, theirs))
				return conf_fail_at(conf, ours, member->size,
						    "already used on line %u; each must differ",
						    place_find(conf, theirs, member->size)->line);
		}
	}
	return true;
}

/* A single value stands for a list of one. */
static size_t count_items(const struct node *node)
{
	size_t count = 0;

	if (node->kind != NODE_LIST)
		return 1;
	for (const struct node *item = node->first; item; item = item->next)
		count++;
	return count;
}

static bool read_item(struct conf *conf, const struct place *list, const struct conf_key *key,
		      size_t index, const struct node *item, void *field)
{
	struct place place = { .parent = list, .field = field, .size = key->size, .index = index };
	const struct place *here = place_add(conf, place, item);

	return here && read_value(conf, here, key, item, field);
}

static bool read_items(struct conf *conf, const struct place *here, const struct conf_key *key,
		       const struct node *node, void *field)
{
	const struct node *item = node->kind == NODE_LIST ? node->first : node;
	size_t count = count_items(node);
	struct list *list = field;

	if (key->max_items && count > key->max_items)
		return place_fail(conf, here, "%zu items; the limit is %u", count, key->max_items);
	if (key->required && count == 0)
		return place_fail(conf, here, "the list is empty; add at least one item");

	/* A type that gathers reads every item into the same field. */
	if (!key->is_list) {
		for (size_t i = 0; i < count; i++, item = item->next)
			if (!read_item(conf, here, key, i, item, field))
				return false;
		return true;
	}

	list->at = conf_alloc(conf, count * key->size);
	if (!list->at)
		return false;
	for (size_t i = 0; i < count; i++, item = item->next) {
		if (!read_item(conf, here, key, i, item, list->at + i * key->size))
			return false;
		/* An item counts only now, so that its own check sees just the ones before it. */
		list->count++;
		if (!check_unique(conf, key, list))
			return false;
	}
	return true;
}

static bool refuse_missing(struct conf *conf, const struct place *here, const struct conf_key *key)
{
	char words[200] = "";

	if (!key->words)
		return place_fail(conf, here, "missing; add it. %s", key->help);
	list_words(key->words, words, sizeof(words));
	return place_fail(conf, here, "missing; add it, as one of: %s", words);
}

static bool read_default(struct conf *conf, const struct place *here, const struct conf_key *key,
			 void *field)
{
	if (key->required)
		return refuse_missing(conf, here, key);
	if (key->keys && !key->is_list && !key->optional)
		return read_section(conf, here, key, NULL, field);
	if (key->fallback)
		return read_text(conf, key, key->fallback, field);
	return true;
}

static bool read_key(struct conf *conf, const struct place *parent, const struct conf_key *key,
		     const struct node *node, void *section)
{
	void *field = (char *)section + key->offset;
	struct place place = {
		.parent = parent,
		.field = field,
		.size = key->is_list ? sizeof(struct list) : key->size,
		.key = key->name,
	};
	const struct place *here = place_add(conf, place, node);

	if (!here)
		return false;
	if (!node || node->is_null)
		return read_default(conf, here, key, field);
	if (conf_takes_list(key))
		return read_items(conf, here, key, node, field);
	return read_value(conf, here, key, node, field);
}

/* NOLINTEND(misc-no-recursion) */

int conf_parse(const struct conf_key *schema, const char *path, struct bytes yaml, void **root,
	       struct error *error)
{
	struct conf conf = { .path = path, .error = error };
	struct node *document = NULL;
	const struct place *top;
	int rc;

	if (!blocks_add(&conf.root, sizeof(struct loaded) + schema->size))
		return error_set(error, -ENOMEM, "%s: out of memory", path);
	conf.next_remark = &loaded_of(conf_root(&conf))->remarks;
	rc = tree_parse(path, yaml, &conf.scratch, &document, error);
	if (rc == 0) {
		top = place_add(&conf, (struct place){ 0 }, document);
		if (!top || !read_section(&conf, top, schema, document, conf_root(&conf)))
			rc = -EINVAL;
	}
	blocks_free(conf.scratch);
	if (rc < 0)
		conf_free(conf_root(&conf));
	else
		*root = conf_root(&conf);
	return rc;
}

int conf_load(const struct conf_key *schema, const char *path, void **root, struct error *error)
{
	uint8_t *text;
	size_t len;
	int rc = file_read(path, CONF_FILE_MAX, &text, &len);

	if (rc == -EFBIG)
		return error_set(error, rc, "%s: larger than 16 MiB", path);
	if (rc < 0)
		return error_set(error, rc, "%s: %s", path, strerror(-rc));
	rc = conf_parse(schema, path, bytes_of(text, len), root, error);
	free(text);
	return rc;
}

void conf_free(void *root)
{
	if (!root)
		return;
	for (const struct adopted *adopted = loaded_of(root)->adopted; adopted;
	     adopted = adopted->next)
		adopted->release(adopted->object);
	blocks_free(CONTAINER_OF(loaded_of(root), struct block, data));
}
