/* Walks a document and a schema together, and words what does not fit. */
#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>

#include "conf/loader/tree.h"
#include "lib/base/file.h"
#include "lib/base/text.h"

/* NOLINTBEGIN(misc-no-recursion): as deep as the schema, or as CONF_DEPTH_MAX for merges */

/* Where a field came from. */
struct place {
	const struct place *parent, *earlier;
	const void *field;
	size_t size;
	const char *key; /* NULL for a list item */
	size_t index;
	unsigned line;
	bool given;
};

struct adopted {
	const struct adopted *next;
	void *object;
	void (*release)(void *object);
};

/* A configuration, and what is kept beside it. */
struct loaded {
	const struct conf_remark *remarks;
	const struct adopted *adopted;
	max_align_t root[];
};

struct conf {
	const char *path;
	struct error *error;
	struct block *root; /* the head of all that is loaded */
	struct block *scratch;
	const struct place *latest;
	const char *text; /* the value being read */
	const struct conf_remark **next_remark;
	unsigned warnings;
};

/* A list, as every owner declares it. */
struct list {
	char *at;
	size_t count;
};

static void print_path(FILE *out, const struct place *place)
{
	if (!place->parent)
		return;
	print_path(out, place->parent);
	if (place->key)
		fprintf(out, "%s%s", place->parent->parent ? "." : "", place->key);
	else
		fprintf(out, "[%zu]", place->index);
}

static PRINTF(4, 0) bool vfail(struct conf *conf, const struct place *place, const char *value,
			       const char *format, va_list args)
{
	FILE *out = fmemopen(conf->error->text, sizeof(conf->error->text), "w");

	if (!out)
		return error_set(conf->error, 0, "out of memory");
	fprintf(out, "%s:%u: ", conf->path, place->line);
	print_path(out, place);
	fputs(place->parent ? ": " : "", out);
	if (value)
		fprintf(out, "\"%.100s\" ", text_escape(bytes_str(value)).s);
	vfprintf(out, format, args);
	fclose(out);
	return false;
}

static PRINTF(3, 4) bool fail(struct conf *conf, const struct place *place, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vfail(conf, place, NULL, format, args);
	va_end(args);
	return false;
}

static const struct place *find_place(const struct conf *conf, const void *field, size_t size)
{
	const struct place *place = conf->latest;

	while (place->earlier && (place->field != field || place->size != size))
		place = place->earlier;
	return place;
}

bool conf_fail_at(struct conf *conf, const void *field, size_t size, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vfail(conf, find_place(conf, field, size), NULL, format, args);
	va_end(args);
	return false;
}

bool conf_given_at(const struct conf *conf, const void *field, size_t size)
{
	const struct place *place = find_place(conf, field, size);

	return place->parent && place->given;
}

bool conf_refuse(struct conf *conf, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vfail(conf, conf->latest, conf->text, format, args);
	va_end(args);
	return false;
}

static void add_remark(struct conf *conf, bool is_warning, const char *text)
{
	struct conf_remark *remark = conf_alloc(conf, sizeof(*remark) + strlen(text) + 1);

	if (!remark)
		return;
	remark->is_warning = is_warning;
	memcpy(remark->text, text, strlen(text) + 1);
	*conf->next_remark = remark;
	conf->next_remark = &remark->next;
}

void conf_warn_at(struct conf *conf, const void *field, size_t size, const char *format, ...)
{
	va_list args;

	if (conf->warnings++ == CONF_REMARKS_MAX)
		add_remark(conf, true, "there are more mistakes than these");
	if (conf->warnings > CONF_REMARKS_MAX)
		return;
	va_start(args, format);
	vfail(conf, find_place(conf, field, size), NULL, format, args);
	va_end(args);
	add_remark(conf, true, conf->error->text);
}

void conf_note(struct conf *conf, const char *format, ...)
{
	struct error line;
	va_list args;

	va_start(args, format);
	vsnprintf(line.text, sizeof(line.text), format, args);
	va_end(args);
	add_remark(conf, false, line.text);
}

static struct loaded *loaded_of(const void *root)
{
	return CONTAINER_OF(root, struct loaded, root);
}

const struct conf_remark *conf_remarks(const void *root)
{
	return loaded_of(root)->remarks;
}

void conf_log_remarks(const void *root)
{
	for (const struct conf_remark *remark = conf_remarks(root); remark; remark = remark->next)
		log_at(remark->is_warning ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "%s", remark->text);
}

void *conf_root(const struct conf *conf)
{
	return ((struct loaded *)conf->root->data)->root;
}

bool conf_adopt(struct conf *conf, void *object, void (*release)(void *object))
{
	struct loaded *loaded = loaded_of(conf_root(conf));
	struct adopted *adopted = conf_alloc(conf, sizeof(*adopted));

	if (!adopted) {
		release(object);
		return false;
	}
	*adopted =
		(struct adopted){ .next = loaded->adopted, .object = object, .release = release };
	loaded->adopted = adopted;
	return true;
}

const char *conf_file(const struct conf *conf)
{
	return conf->path;
}

void *conf_alloc(struct conf *conf, size_t size)
{
	void *memory = blocks_add(&conf->root->next, size);

	if (!memory)
		error_set(conf->error, -ENOMEM, "%s: out of memory", conf->path);
	return memory;
}

static const struct place *add_place(struct conf *conf, struct place place, const struct node *node)
{
	struct place *added = blocks_add(&conf->scratch, sizeof(*added));

	if (!added) {
		error_set(conf->error, -ENOMEM, "%s: out of memory", conf->path);
		return NULL;
	}
	place.earlier = conf->latest;
	place.given = node && !node->is_null;
	place.line = node ? node->line : place.parent ? place.parent->line : 1;
	*added = place;
	conf->latest = added;
	return added;
}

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
		return fail(conf, here, "unknown key; did you mean %s?", near.best);
	return fail(conf, here, "unknown key; the keys here are %s", all);
}

static bool check_keys(struct conf *conf, const struct place *parent, const struct conf_key *keys,
		       const struct node *map)
{
	if (map->kind != NODE_MAP)
		return fail(conf, parent, "expected keys and values, such as `%s: ...`",
			    keys->name);
	for (const struct node *key = map->first; key; key = key->next->next) {
		struct safe_text name = text_escape(bytes_str(key->text ? key->text : "?"));
		struct place here = { .parent = parent, .key = name.s, .line = key->line };
		const struct conf_key *known = keys;
		bool many = key->next->kind == NODE_LIST;

		if (is_merge(key)) {
			for (const struct node *merged = many ? key->next->first : key->next;
			     merged; merged = many ? merged->next : NULL)
				if (!check_keys(conf, parent, keys, merged))
					return false;
			continue;
		}
		if (!parent->parent && strncasecmp(name.s, "x-", 2) == 0)
			continue; /* a home for anchors */
		while (known->name && strcasecmp(known->name, name.s) != 0)
			known++;
		if (!known->name)
			return refuse_key(conf, &here, keys, name.s);
		if (find_value(map, known->name) != key->next)
			return fail(conf, &here, "duplicate key, first on line %u; keep one",
				    find_value(map, known->name)->line);
	}
	return true;
}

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
	return key->words ? read_word(conf, key, text, field)
			  : key->type->read(conf, key, text, field);
}

static bool read_key(struct conf *conf, const struct place *parent, const struct conf_key *key,
		     const struct node *node, void *section);

static bool read_section(struct conf *conf, const struct place *here,
			 const struct conf_key *section, const struct node *node, void *field)
{
	const struct conf_key *bare = section->keys;

	while (bare->name && !(bare->shorthand && node && node->kind == NODE_SCALAR))
		bare++;
	if (node && !bare->name && !check_keys(conf, here, section->keys, node))
		return false;
	for (const struct conf_key *key = section->keys; key->name; key++) {
		const struct node *value = bare->name ? (key == bare ? node : NULL)
					   : node     ? find_value(node, key->name)
						      : NULL;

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
		return fail(conf, here, "expected one value, not a %s",
			    node->kind == NODE_LIST ? "list" : "section");
	return read_text(conf, key, node->text, field);
}

static bool is_repeat(const struct conf_key *key, const void *field, const void *earlier)
{
	const char *a, *b;

	if (key->type->equal)
		return key->type->equal(field, earlier);
	if (!key->type->is_string)
		return memcmp(field, earlier, key->size) == 0;
	a = *(const char *const *)field;
	b = *(const char *const *)earlier;
	return a && b && strcasecmp(a, b) == 0;
}

static bool check_unique(struct conf *conf, const struct conf_key *key, const struct list *list)
{
	const char *last = list->at + (list->count - 1) * key->size;

	for (const struct conf_key *k = key->keys; k && k->name; k++) {
		const char *ours = last + k->offset;

		for (const char *item = list->at; k->unique && item < last; item += key->size) {
			const char *theirs = item + k->offset;

			if (is_repeat(k, ours, theirs))
				return conf_fail_at(conf, ours, k->size,
						    "already used on line %u; each must differ",
						    find_place(conf, theirs, k->size)->line);
		}
	}
	return true;
}

static bool read_items(struct conf *conf, const struct place *here, const struct conf_key *key,
		       const struct node *node, void *field)
{
	const struct node *item = node->kind == NODE_LIST ? node->first : node;
	struct list *list = key->is_list ? field : NULL;
	size_t count = node->kind != NODE_LIST;

	for (const struct node *n = node->first; node->kind == NODE_LIST && n; n = n->next)
		count++;
	if (key->max_items && count > key->max_items)
		return fail(conf, here, "%zu items; the limit is %u", count, key->max_items);
	if (key->required && count == 0)
		return fail(conf, here, "the list is empty; add at least one item");
	if (list)
		list->at = conf_alloc(conf, count * key->size);
	for (size_t i = 0; i < count; i++, item = item->next) {
		void *at = !list ? field : list->at ? list->at + i * key->size : NULL;
		struct place place = { here, .field = at, .size = key->size, .index = i };
		const struct place *there = at ? add_place(conf, place, item) : NULL;

		if (!there || !read_value(conf, there, key, item, at))
			return false;
		if (list && ++list->count > 1 && !check_unique(conf, key, list))
			return false;
	}
	return true;
}

static bool read_key(struct conf *conf, const struct place *parent, const struct conf_key *key,
		     const struct node *node, void *section)
{
	void *field = (char *)section + key->offset;
	struct place place = { parent, .field = field, .key = key->name,
			       .size = key->is_list ? sizeof(struct list) : key->size };
	const struct place *here = add_place(conf, place, node);
	char words[200] = "";

	if (!here)
		return false;
	if (node && !node->is_null)
		return key->is_list || (key->type && key->type->gathers)
			       ? read_items(conf, here, key, node, field)
			       : read_value(conf, here, key, node, field);
	if (key->required && key->words)
		list_words(key->words, words, sizeof(words));
	if (key->required)
		return fail(conf, here, "missing; add it%s%s", key->words ? ", as one of: " : ". ",
			    key->words ? words : key->help);
	if (key->keys)
		return key->is_list || key->optional || read_section(conf, here, key, NULL, field);
	return !key->fallback || read_text(conf, key, key->fallback, field);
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
		top = add_place(&conf, (struct place){ 0 }, document);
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

	if (rc < 0)
		return error_set(error, rc, "%s: %s", path,
				 rc == -EFBIG ? "larger than 16 MiB" : strerror(-rc));
	rc = conf_parse(schema, path, bytes_of(text, len), root, error);
	free(text);
	return rc;
}

void conf_free(void *root)
{
	if (!root)
		return;
	for (const struct adopted *a = loaded_of(root)->adopted; a; a = a->next)
		a->release(a->object);
	blocks_free(CONTAINER_OF(loaded_of(root), struct block, data));
}
