/* Values as text, and tables of them. */
#include "mag/magctl/magctl.h"

#define COLUMNS_MAX 12
#define HELD_ROWS 500

static struct {
	json_t *held;
	size_t rows;
	int widths[COLUMNS_MAX];
} table;

bool has(const json_t *object, const char *key)
{
	const json_t *value = json_object_get(object, key);

	return value && !json_is_null(value);
}

struct safe_text text_of(const json_t *object, const char *key)
{
	const json_t *value = json_object_get(object, key);
	struct safe_text text = { "-" };

	if (json_is_string(value))
		return text_for_terminal(bytes_str(json_string_value(value)));
	if (json_is_integer(value))
		snprintf(text.s, sizeof(text.s), "%lld", json_integer_value(value));
	else if (json_is_boolean(value))
		snprintf(text.s, sizeof(text.s), "%s", json_is_true(value) ? "yes" : "no");
	return text;
}

struct safe_text clock_of(const json_t *object)
{
	struct safe_text time = text_of(object, "time");
	const char *clock = strchr(time.s, 'T');

	return clock ? text_escape(bytes_of(clock + 1, strcspn(clock + 1, "Z"))) : time;
}

/* Counts characters, and not the octets that continue one in UTF-8. */
static int width_of(const char *text)
{
	int width = 0;

	for (; *text; text++)
		width += (*text & 0xc0) != 0x80;
	return width;
}

/* Without a row, the titles. */
static void print_row(const struct column *columns, const json_t *row)
{
	for (size_t i = 0; columns[i].key; i++) {
		struct safe_text value = text_of(row, columns[i].key);
		const char *cell = row ? value.s : columns[i].title;

		if (columns[i + 1].key)
			printf("%s%*s  ", cell, MAX(table.widths[i] - width_of(cell), 0), "");
		else
			puts(cell);
	}
}

static void print_held(const struct column *columns)
{
	const json_t *row;
	size_t index;

	for (size_t i = 0; columns[i].key; i++) {
		table.widths[i] = (int)strlen(columns[i].title);
		json_array_foreach(table.held, index, row)
			table.widths[i] =
				MAX(table.widths[i], width_of(text_of(row, columns[i].key).s));
	}
	print_row(columns, NULL);
	json_array_foreach(table.held, index, row)
		print_row(columns, row);
	json_decref(table.held);
	table.held = NULL;
}

void table_add(const struct column *columns, const json_t *row)
{
	if (table.rows++ == 0)
		table.held = json_array();
	if (table.held)
		json_array_append(table.held, (json_t *)row);
	else
		print_row(columns, row);
	if (table.rows == HELD_ROWS)
		print_held(columns);
}

size_t table_end(const struct column *columns)
{
	size_t rows = table.rows;

	if (table.held)
		print_held(columns);
	table.rows = 0;
	return rows;
}
