/* What checks and types can ask of a load in progress: messages, remarks and memory. */
#include "conf/loader/context.h"

#include <errno.h>
#include <stdarg.h>

#include "lib/base/text.h"

/* Prints such as "apns[0].ipv4.servers". */
/* NOLINTNEXTLINE(misc-no-recursion): as deep as the schema */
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

/* `value` is quoted before the message, unless it is NULL. */
static PRINTF(4, 0) void vfail(struct conf *conf, const struct place *place, const char *value,
			       const char *format, va_list args)
{
	FILE *out = fmemopen(conf->error->text, sizeof(conf->error->text), "w");

	if (!out) {
		error_set(conf->error, 0, "out of memory");
		return;
	}
	fprintf(out, "%s:%u: ", conf->path, place->line);
	print_path(out, place);
	if (place->parent)
		fputs(": ", out);
	if (value)
		fprintf(out, "\"%.100s\" ", text_escape(bytes_str(value)).s);
	vfprintf(out, format, args);
	fclose(out);
}

bool place_fail(struct conf *conf, const struct place *place, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vfail(conf, place, NULL, format, args);
	va_end(args);
	return false;
}

const struct place *place_find(const struct conf *conf, const void *field, size_t size)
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
	vfail(conf, place_find(conf, field, size), NULL, format, args);
	va_end(args);
	return false;
}

bool conf_given_at(const struct conf *conf, const void *field, size_t size)
{
	const struct place *place = place_find(conf, field, size);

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

	conf->warnings++;
	if (conf->warnings == CONF_REMARKS_MAX + 1)
		add_remark(conf, true, "there are more mistakes than these");
	if (conf->warnings > CONF_REMARKS_MAX)
		return;
	/* The load has not failed, so its error is free to serve as a buffer. */
	va_start(args, format);
	vfail(conf, place_find(conf, field, size), NULL, format, args);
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

const struct place *place_add(struct conf *conf, struct place place, const struct node *node)
{
	struct place *added = blocks_add(&conf->scratch, sizeof(*added));

	if (!added) {
		error_set(conf->error, -ENOMEM, "%s: out of memory", conf->path);
		return NULL;
	}
	place.earlier = conf->latest;
	place.given = node && !node->is_null;
	if (node)
		place.line = node->line;
	else if (place.parent)
		place.line = place.parent->line;
	else
		place.line = 1;
	*added = place;
	conf->latest = added;
	return added;
}
