#include "conf/loader/tree.h"

#include <errno.h>
#include <yaml.h>

#include "lib/base/text.h"

#define ANCHORS_MAX 1024

struct builder {
	const char *path;
	struct error *error;
	struct block **memory;
	struct node *root;
	uint32_t nodes;
	size_t depth, anchor_count;
	struct open_node {
		struct node *node, **tail;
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
	for (struct block *next; list; list = next) {
		next = list->next;
		explicit_bzero(list->data, list->size);
		free(list);
	}
}

static int refuse(struct builder *b, size_t line, const char *what)
{
	return error_set(b->error, -EINVAL, "%s:%zu: %s", b->path, line, what);
}

static const char *copy(struct builder *b, const yaml_char_t *text)
{
	size_t size = text ? strlen((const char *)text) + 1 : 0;
	char *to = text ? blocks_add(b->memory, size) : NULL;

	return to ? memcpy(to, text, size) : NULL;
}

/* Hangs a complete node on its parent. An anchor is known only from here on, so no loop forms. */
static int finish(struct builder *b, struct node *node, const char *anchor)
{
	if (anchor && b->anchor_count == ANCHORS_MAX)
		return refuse(b, node->line, "more than 1024 anchors");
	if (anchor) {
		b->anchors[b->anchor_count].name = anchor;
		b->anchors[b->anchor_count++].node = node;
	}
	if (b->depth == 0) {
		if (b->root && !node->is_null)
			return refuse(b, node->line, "a second YAML document; remove the `---`");
		b->root = node->is_null ? b->root : node;
		return 0;
	}
	struct open_node *parent = &b->open[b->depth - 1];

	*parent->tail = node;
	parent->tail = &node->next;
	parent->node->weight += node->weight;
	parent->node->depth = MAX(parent->node->depth, node->depth + 1);
	return 0;
}

static int add_alias(struct builder *b, struct node *node, const char *name)
{
	for (size_t i = b->anchor_count; i-- > 0;) {
		if (strcmp(b->anchors[i].name, name) != 0)
			continue;
		*node = *b->anchors[i].node;
		node->next = NULL;
		b->nodes += node->weight;
		return b->depth + node->depth > CONF_DEPTH_MAX
			       ? refuse(b, node->line, "nested more than 16 levels deep")
			       : finish(b, node, NULL);
	}
	return error_set(b->error, -EINVAL, "%s:%u: *%s has no anchor above it", b->path,
			 node->line, text_escape(bytes_str(name)).s);
}

static int add_scalar(struct builder *b, struct node *node, const yaml_event_t *event)
{
	node->text = copy(b, event->data.scalar.value);
	if (!node->text)
		return refuse(b, node->line, "out of memory");
	if (event->data.scalar.length > CONF_VALUE_MAX ||
	    event->data.scalar.length != strlen(node->text))
		return refuse(b, node->line, "a value is longer than 4096 bytes or holds a NUL");
	node->is_null =
		event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE && !event->data.scalar.tag &&
		(!*node->text || !strcmp(node->text, "~") || !strcasecmp(node->text, "null"));
	return finish(b, node, copy(b, event->data.scalar.anchor));
}

/* A key's type decides how its value is read. Any other tag would be ignored, or eat the value. */
static bool has_foreign_tag(const yaml_event_t *event)
{
	const yaml_char_t *tag =
		event->type == YAML_SCALAR_EVENT	   ? event->data.scalar.tag
		: event->type == YAML_MAPPING_START_EVENT  ? event->data.mapping_start.tag
		: event->type == YAML_SEQUENCE_START_EVENT ? event->data.sequence_start.tag
							   : NULL;
	static const char *const plain[] = { YAML_STR_TAG, YAML_INT_TAG, YAML_BOOL_TAG,
					     YAML_MAP_TAG, YAML_SEQ_TAG };

	for (size_t i = 0; tag && i < ARRAY_SIZE(plain); i++)
		if (strcmp((const char *)tag, plain[i]) == 0)
			return false;
	return tag;
}

static int add_node(struct builder *b, const yaml_event_t *event)
{
	struct node *node = blocks_add(b->memory, sizeof(*node));
	size_t line = event->start_mark.line + 1;
	bool is_map = event->type == YAML_MAPPING_START_EVENT;

	if (!node || ++b->nodes > CONF_NODES_MAX)
		return refuse(b, line, "too many values, counting each use of an alias");
	if (has_foreign_tag(event))
		return refuse(b, line, "a YAML tag; quote a value that starts with `!`");
	*node = (struct node){ .line = (unsigned)line, .weight = 1 };
	if (event->type == YAML_ALIAS_EVENT)
		return add_alias(b, node, (const char *)event->data.alias.anchor);
	if (event->type == YAML_SCALAR_EVENT)
		return add_scalar(b, node, event);
	if (b->depth == CONF_DEPTH_MAX)
		return refuse(b, line, "nested more than 16 levels deep");
	node->kind = is_map ? NODE_MAP : NODE_LIST;
	b->open[b->depth++] =
		(struct open_node){ node, &node->first,
				    copy(b, is_map ? event->data.mapping_start.anchor
						   : event->data.sequence_start.anchor) };
	return 0;
}

static int take_event(struct builder *b, const yaml_event_t *event)
{
	switch (event->type) {
	case YAML_ALIAS_EVENT:
	case YAML_SCALAR_EVENT:
	case YAML_MAPPING_START_EVENT:
	case YAML_SEQUENCE_START_EVENT:
		return add_node(b, event);
	case YAML_MAPPING_END_EVENT:
	case YAML_SEQUENCE_END_EVENT:
		if (b->depth == 0 || b->nodes > CONF_NODES_MAX)
			return refuse(b, event->start_mark.line + 1,
				      "too many values, counting each use of an alias");
		b->depth--;
		return finish(b, b->open[b->depth].node, b->open[b->depth].anchor);
	default:
		return 0;
	}
}

static size_t line_at(struct bytes yaml, size_t offset)
{
	size_t line = 1;

	for (size_t i = 0; yaml.at && i < MIN(offset, yaml.len); i++)
		line += yaml.at[i] == '\n';
	return line;
}

/* The line of one that may have caused the error, or 0. Text pasted from the web has them. */
static size_t find_no_break_space(const yaml_parser_t *parser, struct bytes yaml)
{
	const uint8_t *at = yaml.at ? memmem(yaml.at, yaml.len, ":\xc2\xa0", 3) : NULL;
	size_t line = at ? line_at(yaml, (size_t)(at - yaml.at)) : 0;

	return line <= parser->problem_mark.line + 1 ? line : 0;
}

/* The mark counts characters. Of one that is not ASCII, this is the first byte. */
static uint8_t character_at(struct bytes yaml, yaml_mark_t mark)
{
	yaml_mark_t at = { 0 };

	for (size_t i = 0; yaml.at && i < yaml.len; i++) {
		if ((yaml.at[i] & 0xc0) == 0x80 || (i == 0 && yaml.at[i] == 0xef)) /* or a BOM */
			continue;
		if (at.line == mark.line && at.column == mark.column)
			return yaml.at[i];
		at.line += yaml.at[i] == '\n';
		at.column = yaml.at[i] == '\n' ? 0 : at.column + 1;
	}
	return 0;
}

static int explain(struct builder *b, const yaml_parser_t *parser, struct bytes yaml)
{
	const char *problem = parser->problem ? parser->problem : "out of memory";
	size_t line = parser->problem_mark.line + 1;
	size_t no_break_space = find_no_break_space(parser, yaml);

	if (parser->error == YAML_READER_ERROR) {
		return refuse(b, line_at(yaml, parser->problem_offset),
			      strstr(problem, "control")
				      ? "a control character; save the file as plain UTF-8 text"
				      : "not UTF-8, perhaps a legacy code page; save it as UTF-8");
	}
	if (no_break_space)
		return refuse(b, no_break_space,
			      "a no-break space after the colon; type a plain one");
	if (character_at(yaml, parser->problem_mark) == '`')
		return refuse(b, line, "a backtick; remove any Markdown fence around the text");
	if (strstr(problem, "tab ") || character_at(yaml, parser->problem_mark) == '\t')
		return refuse(b, line, "a tab; YAML is indented with spaces only");
	return error_set(b->error, -EINVAL,
			 "%s:%zu: not valid YAML: %s; check the indentation, and quote any value "
			 "that starts with a bracket or ends in a colon",
			 b->path, line, problem);
}

int tree_parse(const char *path, struct bytes yaml, struct block **memory, struct node **root,
	       struct error *error)
{
	struct builder b = { .path = path, .error = error, .memory = memory };
	yaml_parser_t parser;
	yaml_event_t event;
	bool ended = false;
	int rc = 0;

	if (!yaml_parser_initialize(&parser))
		return refuse(&b, 1, "out of memory");
	yaml_parser_set_input_string(&parser, yaml.at ? yaml.at : (const uint8_t *)"", yaml.len);
	/* libyaml finds UTF-16 only by its byte order mark. */
	if (yaml.at && yaml.len >= 2 && (yaml.at[0] == 0) != (yaml.at[1] == 0))
		yaml_parser_set_encoding(&parser, yaml.at[0] ? YAML_UTF16LE_ENCODING
							     : YAML_UTF16BE_ENCODING);
	while (rc == 0 && !ended) {
		rc = yaml_parser_parse(&parser, &event) ? take_event(&b, &event)
							: explain(&b, &parser, yaml);
		ended = event.type == YAML_STREAM_END_EVENT;
		yaml_event_delete(&event);
	}
	yaml_parser_delete(&parser);
	*root = b.root;
	return rc;
}
