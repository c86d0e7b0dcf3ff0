/* Prints JSON objects as the rows of a table, without holding all of a long one in memory. */
#include <assert.h>
#include <locale.h>
#include <stdlib.h>
#include <wchar.h>

#include "mag/magctl/magctl.h"

#define COLUMNS_MAX 12
#define HELD_ROWS 500

static struct {
	json_t *held; /* The rows that wait for the widths. It is NULL once those are known. */
	size_t rows;
	int widths[COLUMNS_MAX];
} table;

/* In a terminal's columns, of which a Chinese character takes two and a combining accent none. */
static int width_of(const char *text)
{
	wchar_t wide[sizeof(struct safe_text)];
	size_t count = mbstowcs(wide, text, ARRAY_SIZE(wide));
	int width = -1;

	if (count != (size_t)-1)
		width = wcswidth(wide, count);
	if (width >= 0)
		return width;

	/* The host lacks the locale or one of the characters, so each counts as one column. */
	for (width = 0; *text; text++)
		if ((*text & 0xc0) != 0x80)
			width++;
	return width;
}

static void print_cell(const struct column *columns, size_t index, const char *text)
{
	bool is_last = !columns[index + 1].key;

	if (is_last)
		puts(text);
	else
		printf("%s%*s  ", text, MAX(table.widths[index] - width_of(text), 0), "");
}

static void print_row(const struct column *columns, const json_t *row)
{
	for (size_t i = 0; columns[i].key; i++)
		print_cell(columns, i, field_text(row, columns[i].key).s);
}

static int widest_held_cell(const struct column *column)
{
	int widest = width_of(column->title);
	const json_t *row;
	size_t index;

	json_array_foreach(table.held, index, row) {
		int width = width_of(field_text(row, column->key).s);

		widest = MAX(widest, width);
	}
	return widest;
}

static void print_titles_and_held_rows(const struct column *columns)
{
	const json_t *row;
	size_t index;

	for (size_t i = 0; columns[i].key; i++) {
		assert(i < COLUMNS_MAX);
		table.widths[i] = widest_held_cell(&columns[i]);
		print_cell(columns, i, columns[i].title);
	}
	json_array_foreach(table.held, index, row)
		print_row(columns, row);
	json_decref(table.held);
	table.held = NULL;
}

void table_add(const struct column *columns, const json_t *row)
{
	if (table.rows == 0) {
		/* The cells are UTF-8 whatever the user's locale is. */
		setlocale(LC_CTYPE, "C.UTF-8");
		table.held = json_array();
	}
	table.rows++;
	if (table.held)
		json_array_append(table.held, (json_t *)row);
	else
		print_row(columns, row);
	if (table.rows == HELD_ROWS)
		print_titles_and_held_rows(columns);
}

size_t table_end(const struct column *columns)
{
	size_t rows = table.rows;

	if (table.held)
		print_titles_and_held_rows(columns);
	table.rows = 0;
	return rows;
}
