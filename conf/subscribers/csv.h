/* CSV as spreadsheets save it: RFC 4180, with any separator, line ending and Unicode encoding. */
#pragma once

#include "lib/base/bytes.h"
#include "lib/base/log.h"

#define CSV_COLUMNS_MAX 256
#define CSV_TEXT_MAX 300

/* A position in the text. A copy of it reads on by itself. */
struct csv {
	const uint8_t *at;
	const uint8_t *end;
	uint8_t separator;
	uint32_t line; /* that the next record begins on, from 1 */
};

struct csv_cell {
	struct bytes raw; /* without its outer quotes */
	bool is_quoted;
};

struct csv_record {
	struct csv_cell cells[CSV_COLUMNS_MAX];
	size_t count;	   /* empty cells beyond the limit are left out */
	bool has_line_end; /* only the last record can lack one */
};

struct csv_text {
	char s[CSV_TEXT_MAX];
	size_t len;
};

/*
 * Makes UTF-8 of `file`, without a byte order mark. If it had to be converted, `converted` is for
 * free(), and otherwise NULL.
 */
int csv_decode(struct bytes file, struct bytes *text, uint8_t **converted, struct error *error);

static inline bool csv_is_at_end(const struct csv *csv)
{
	return csv->at == csv->end;
}

/* Returns NULL, or what is wrong with the record. */
const char *csv_read_record(struct csv *csv, struct csv_record *record);
/* Goes to the next line, whatever quotes this one has, and returns what it stepped over. */
struct bytes csv_skip_line(struct csv *csv);

/*
 * Gives what was typed into the cell, without padding or the guards that keep it from being a
 * number. Returns false if it is too long.
 */
bool csv_cell_text(const struct csv_cell *cell, struct csv_text *text);
bool csv_cell_is_blank(const struct csv_cell *cell);
