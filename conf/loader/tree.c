#include "conf/loader/tree.h"

#include <errno.h>
#include <yaml.h>

#include "lib/base/text.h"

#define ANCHORS_MAX 1024
#define UTF8_BOM_FIRST_BYTE 0xef

#define TOO_DEEP "nested more than 16 levels deep"
#define TOO_MANY "too many values, counting each use of an alias"

/* Builds the tree from libyaml's events. Its own loader has no limits on size or depth. */
struct builder {
	const char *path;
	struct error *error;
	struct block **memory;
	struct node *root;
	uint32_t nodes;
	size_t depth;
	size_t anchor_count;
	/* The lists and maps that have begun and not yet ended, the outermost first. */
	struct open_node {
		struct node *node;
		struct node **tail; /* Where its next child goes. */
		const char *anchor;
	} open[CONF_DEPTH_MAX];
	struct {
		const char *name;
		const struct node *node;
	} anchors[ANCHORS_MAX];
};

void *blocks_add(struct block **list, size_t size)
{
	struct block *block = calloc(1, sizeof(*block) + size);

	if (!block)
		return NULL;
	*block = (struct block){ .next = *list, .size = size };
	*list = block;
	return block->data;
}

void blocks_free(struct block *list)
{
	while (list) {
		struct block *next = list->next;

		explicit_bzero(list->data, list->size);
		free(list);
		list = next;
	}
}

static int refuse(struct builder *builder, size_t line, const char *what)
{
	return error_set(builder->error, -EINVAL, "%s:%zu: %s", builder->path, line, what);
}

/* Returns NULL for NULL, and if memory is short. */
static const char *copy(struct builder *builder, const yaml_char_t *text)
{
	size_t size;
	char *kept;

	if (!text)
		return NULL;
	size = strlen((const char *)text) + 1;
	kept = blocks_add(builder->memory, size);
	if (kept)
		memcpy(kept, text, size);
	return kept;
}

/* An empty document, as after a last `---`, is no second one. */
static int set_root(struct builder *builder, struct node *node)
{
	if (node->is_null)
		return 0;
	if (builder->root)
		return refuse(builder, node->line, "a second YAML document; remove the `---`");
	builder->root = node;
	return 0;
}

/* Hangs a complete node on its parent. An anchor is known only from here on, so no loop forms. */
static int finish(struct builder *builder, struct node *node, const char *anchor)
{
	struct open_node *parent;

	if (anchor) {
		if (builder->anchor_count == ANCHORS_MAX)
			return refuse(builder, node->line, "more than 1024 anchors");
		builder->anchors[builder->anchor_count].name = anchor;
		builder->anchors[builder->anchor_count].node = node;
		builder->anchor_count++;
	}
	if (builder->depth == 0)
		return set_root(builder, node);
	parent = &builder->open[builder->depth - 1];
	*parent->tail = node;
	parent->tail = &node->next;
	parent->node->weight += node->weight;
	parent->node->depth = MAX(parent->node->depth, node->depth + 1);
	return 0;
}

/* A name may be used for several anchors, and then means the latest. */
static const struct node *find_anchor(const struct builder *builder, const char *name)
{
	for (size_t i = builder->anchor_count; i > 0; i--)
		if (strcmp(builder->anchors[i - 1].name, name) == 0)
			return builder->anchors[i - 1].node;
	return NULL;
}

static int add_alias(struct builder *builder, struct node *node, const char *name)
{
	const struct node *anchored = find_anchor(builder, name);

	if (!anchored)
		return error_set(builder->error, -EINVAL, "%s:%u: *%s has no anchor above it",
				 builder->path, node->line, text_escape(bytes_str(name)).s);
	*node = *anchored;
	node->next = NULL;
	builder->nodes += node->weight;
	if (builder->depth + node->depth > CONF_DEPTH_MAX)
		return refuse(builder, node->line, TOO_DEEP);
	return finish(builder, node, NULL);
}

/* With quotes or a tag, these spellings are ordinary text. */
static bool is_null(const yaml_event_t *event, const char *text)
{
	if (event->data.scalar.style != YAML_PLAIN_SCALAR_STYLE || event->data.scalar.tag)
		return false;
	return !*text || strcmp(text, "~") == 0 || strcasecmp(text, "null") == 0;
}

static int add_scalar(struct builder *builder, struct node *node, const yaml_event_t *event)
{
	node->text = copy(builder, event->data.scalar.value);
	if (!node->text)
		return refuse(builder, node->line, "out of memory");
	if (event->data.scalar.length > CONF_VALUE_MAX ||
	    event->data.scalar.length != strlen(node->text))
		return refuse(builder, node->line,
			      "a value is longer than 4096 bytes or holds a NUL");
	node->is_null = is_null(event, node->text);
	return finish(builder, node, copy(builder, event->data.scalar.anchor));
}

static int open_collection(struct builder *builder, struct node *node, enum node_kind kind,
			   const yaml_char_t *anchor)
{
	if (builder->depth == CONF_DEPTH_MAX)
		return refuse(builder, node->line, TOO_DEEP);
	node->kind = kind;
	builder->open[builder->depth] = (struct open_node){
		.node = node,
		.tail = &node->first,
		.anchor = copy(builder, anchor),
	};
	builder->depth++;
	return 0;
}

static const yaml_char_t *tag_of(const yaml_event_t *event)
{
	switch (event->type) {
	case YAML_SCALAR_EVENT:
		return event->data.scalar.tag;
	case YAML_MAPPING_START_EVENT:
		return event->data.mapping_start.tag;
	case YAML_SEQUENCE_START_EVENT:
		return event->data.sequence_start.tag;
	default:
		return NULL;
	}
}

/* A key's type decides how its value is read. Any other tag would be ignored, or eat the value. */
static bool has_foreign_tag(const yaml_event_t *event)
{
	static const char *const plain[] = { YAML_STR_TAG, YAML_INT_TAG, YAML_BOOL_TAG,
					     YAML_MAP_TAG, YAML_SEQ_TAG };
	const char *tag = (const char *)tag_of(event);

	if (!tag)
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(plain); i++)
		if (strcmp(tag, plain[i]) == 0)
			return false;
	return true;
}

static int add_node(struct builder *builder, const yaml_event_t *event)
{
	struct node *node = blocks_add(builder->memory, sizeof(*node));
	size_t line = event->start_mark.line + 1;

	builder->nodes++;
	if (!node || builder->nodes > CONF_NODES_MAX)
		return refuse(builder, line, TOO_MANY);
	if (has_foreign_tag(event))
		return refuse(builder, line, "a YAML tag; quote a value that starts with `!`");
	*node = (struct node){ .line = (unsigned)line, .weight = 1 };
	if (event->type == YAML_ALIAS_EVENT)
		return add_alias(builder, node, (const char *)event->data.alias.anchor);
	if (event->type == YAML_SCALAR_EVENT)
		return add_scalar(builder, node, event);
	if (event->type == YAML_MAPPING_START_EVENT)
		return open_collection(builder, node, NODE_MAP, event->data.mapping_start.anchor);
	return open_collection(builder, node, NODE_LIST, event->data.sequence_start.anchor);
}

static int take_event(struct builder *builder, const yaml_event_t *event)
{
	switch (event->type) {
	case YAML_ALIAS_EVENT:
	case YAML_SCALAR_EVENT:
	case YAML_MAPPING_START_EVENT:
	case YAML_SEQUENCE_START_EVENT:
		return add_node(builder, event);
	case YAML_MAPPING_END_EVENT:
	case YAML_SEQUENCE_END_EVENT:
		if (builder->depth == 0 || builder->nodes > CONF_NODES_MAX)
			return refuse(builder, event->start_mark.line + 1, TOO_MANY);
		builder->depth--;
		return finish(builder, builder->open[builder->depth].node,
			      builder->open[builder->depth].anchor);
	default:
		return 0;
	}
}

static size_t line_at(struct bytes yaml, size_t offset)
{
	size_t line = 1;

	for (size_t i = 0; yaml.at && i < MIN(offset, yaml.len); i++)
		if (yaml.at[i] == '\n')
			line++;
	return line;
}

/*
 * Text pasted from the web has no-break spaces. Returns the line of one that may be at fault, or 0.
 */
static size_t find_no_break_space(const yaml_parser_t *parser, struct bytes yaml)
{
	static const char after_colon[] = ":\xc2\xa0";
	const uint8_t *found;
	size_t line;

	if (!yaml.at)
		return 0;
	found = memmem(yaml.at, yaml.len, after_colon, strlen(after_colon));
	if (!found)
		return 0;
	line = line_at(yaml, (size_t)(found - yaml.at));
	return line <= parser->problem_mark.line + 1 ? line : 0;
}

/* The mark counts characters. Of one that is not ASCII, this returns the first byte. */
static uint8_t character_at(struct bytes yaml, yaml_mark_t mark)
{
	yaml_mark_t at = { 0 };

	for (size_t i = 0; yaml.at && i < yaml.len; i++) {
		bool continues_character = (yaml.at[i] & 0xc0) == 0x80;
		bool starts_bom = i == 0 && yaml.at[i] == UTF8_BOM_FIRST_BYTE;

		if (continues_character || starts_bom)
			continue;
		if (at.line == mark.line && at.column == mark.column)
			return yaml.at[i];
		if (yaml.at[i] == '\n') {
			at.line++;
			at.column = 0;
		} else {
			at.column++;
		}
	}
	return 0;
}

static const char *encoding_advice(const char *problem)
{
	if (strstr(problem, "control"))
		return "a control character; save the file as plain UTF-8 text";
	return "not UTF-8, perhaps a legacy code page; save it as UTF-8";
}

/* libyaml says what its parser expected. This names the usual causes in an operator's words. */
static int explain(struct builder *builder, const yaml_parser_t *parser, struct bytes yaml)
{
	const char *problem = parser->problem ? parser->problem : "out of memory";
	size_t line = parser->problem_mark.line + 1;
	size_t no_break_space = find_no_break_space(parser, yaml);

	if (parser->error == YAML_READER_ERROR)
		return refuse(builder, line_at(yaml, parser->problem_offset),
			      encoding_advice(problem));
	if (no_break_space)
		return refuse(builder, no_break_space,
			      "a no-break space after the colon; type a plain one");
	if (character_at(yaml, parser->problem_mark) == '`')
		return refuse(builder, line,
			      "a backtick; remove any Markdown fence around the text");
	if (strstr(problem, "tab ") || character_at(yaml, parser->problem_mark) == '\t')
		return refuse(builder, line, "a tab; YAML is indented with spaces only");
	return error_set(builder->error, -EINVAL,
			 "%s:%zu: not valid YAML: %s; check the indentation, and quote any value "
			 "that starts with a bracket or ends in a colon",
			 builder->path, line, problem);
}

/* libyaml finds UTF-16 only by its byte order mark. Without one, a zero byte shows the order. */
static void detect_utf16(yaml_parser_t *parser, struct bytes yaml)
{
	if (!yaml.at || yaml.len < 2)
		return;
	if (yaml.at[0] != 0 && yaml.at[1] == 0)
		yaml_parser_set_encoding(parser, YAML_UTF16LE_ENCODING);
	else if (yaml.at[0] == 0 && yaml.at[1] != 0)
		yaml_parser_set_encoding(parser, YAML_UTF16BE_ENCODING);
}

int tree_parse(const char *path, struct bytes yaml, struct block **memory, struct node **root,
	       struct error *error)
{
	struct builder builder = { .path = path, .error = error, .memory = memory };
	yaml_parser_t parser;
	yaml_event_t event;
	bool ended = false;
	int rc = 0;

	if (!yaml_parser_initialize(&parser))
		return refuse(&builder, 1, "out of memory");
	yaml_parser_set_input_string(&parser, yaml.at ? yaml.at : (const uint8_t *)"", yaml.len);
	detect_utf16(&parser, yaml);
	while (rc == 0 && !ended) {
		if (yaml_parser_parse(&parser, &event))
			rc = take_event(&builder, &event);
		else
			rc = explain(&builder, &parser, yaml);
		ended = event.type == YAML_STREAM_END_EVENT;
		yaml_event_delete(&event);
	}
	yaml_parser_delete(&parser);
	*root = builder.root;
	return rc;
}
