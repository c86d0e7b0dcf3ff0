#include "conf/subscribers/csv.h"

#include <errno.h>
#include <iconv.h>
#include <stdlib.h>

#define UTF8_BOM "\xef\xbb\xbf"
#define ZIP_MAGIC "PK\x03\x04"	     /* .xlsx and .ods */
#define OLE_MAGIC "\xd0\xcf\x11\xe0" /* .xls */
#define SAMPLE_BYTES 512

static bool starts_with(struct bytes text, const char *start)
{
	return text.len >= strlen(start) && memcmp(text.at, start, strlen(start)) == 0;
}

static bool ends_with(struct bytes text, const char *end)
{
	return text.len >= strlen(end) &&
	       memcmp(text.at + text.len - strlen(end), end, strlen(end)) == 0;
}

/* NULL unless it is UTF-16. With no byte order mark, every other byte of Latin text is zero. */
static const char *utf16_order(struct bytes file)
{
	size_t sample = MIN(file.len, SAMPLE_BYTES);
	size_t zeros[2] = { 0 };

	if (starts_with(file, "\xff\xfe"))
		return "UTF-16LE";
	if (starts_with(file, "\xfe\xff"))
		return "UTF-16BE";
	for (size_t i = 0; i < sample; i++)
		if (file.at[i] == 0)
			zeros[i % 2]++;
	if (MAX(zeros[0], zeros[1]) <= sample / 4)
		return NULL;
	return zeros[1] > zeros[0] ? "UTF-16LE" : "UTF-16BE";
}

static int convert(struct bytes file, const char *encoding, struct bytes *text, uint8_t **converted,
		   struct error *error)
{
	size_t size = file.len / 2 * 3 + 1; /* two bytes of UTF-16 make at most three of UTF-8 */
	size_t in_left = file.len;
	size_t out_left = size;
	iconv_t converter = iconv_open("UTF-8", encoding);
	char *in = (char *)file.at;
	char *buffer;
	char *out;

	if ((intptr_t)converter == -1)
		return error_set(error, -errno, "this host cannot read %s; save it as CSV UTF-8",
				 encoding);
	buffer = malloc(size);
	out = buffer;
	if (buffer)
		iconv(converter, &in, &in_left, &out, &out_left);
	iconv_close(converter);
	if (!buffer)
		return error_set(error, -ENOMEM, "out of memory");
	if (in_left) {
		free(buffer);
		return error_set(error, -EINVAL, "it is cut short or not %s at byte %zu", encoding,
				 file.len - in_left);
	}
	*converted = (uint8_t *)buffer;
	*text = bytes_of(buffer, size - out_left);
	return 0;
}

/* Returns the line of the first NUL, or 0 if there is none. */
static unsigned line_with_nul(struct bytes text)
{
	const uint8_t *nul = text.len ? memchr(text.at, '\0', text.len) : NULL;
	unsigned line = 1;

	if (!nul)
		return 0;
	for (const uint8_t *at = text.at; at < nul; at++)
		if (*at == '\n')
			line++;
	return line;
}

int csv_decode(struct bytes file, struct bytes *text, uint8_t **converted, struct error *error)
{
	const char *encoding = utf16_order(file);
	unsigned line;
	int rc = 0;

	*text = file;
	*converted = NULL;
	if (starts_with(file, ZIP_MAGIC) || starts_with(file, OLE_MAGIC))
		return error_set(error, -EINVAL, "it is a workbook; save the sheet as CSV UTF-8");
	if (encoding)
		rc = convert(file, encoding, text, converted, error);
	if (rc < 0)
		return rc;
	line = line_with_nul(*text);
	if (line) {
		free(*converted);
		*converted = NULL;
		return error_set(error, -EINVAL,
				 "line %u has a NUL, so this is not text; save it as CSV UTF-8",
				 line);
	}
	while (starts_with(*text, UTF8_BOM))
		*text = bytes_of(text->at + strlen(UTF8_BOM), text->len - strlen(UTF8_BOM));
	return 0;
}

static bool is_line_end(uint8_t c)
{
	return c == '\n' || c == '\r';
}

static bool next_is(const struct csv *csv, uint8_t c)
{
	return !csv_is_at_end(csv) && *csv->at == c;
}

/* LF, CRLF or a lone CR. A file that was converted twice has CR CR LF. */
static bool take_line_end(struct csv *csv)
{
	const uint8_t *after_returns = csv->at;

	if (csv_is_at_end(csv) || !is_line_end(*csv->at))
		return false;
	while (after_returns < csv->end && *after_returns == '\r' && after_returns < csv->at + 2)
		after_returns++;
	if (after_returns < csv->end && *after_returns == '\n')
		csv->at = after_returns;
	csv->at++;
	csv->line++;
	return true;
}

struct bytes csv_skip_line(struct csv *csv)
{
	struct bytes line = bytes_of(csv->at, 0);

	while (!csv_is_at_end(csv) && !is_line_end(*csv->at))
		csv->at++;
	line.len = (size_t)(csv->at - line.at);
	take_line_end(csv);
	return line;
}

static bool is_at_end_of_cell(const struct csv *csv)
{
	return csv_is_at_end(csv) || *csv->at == csv->separator || is_line_end(*csv->at);
}

static void skip_spaces(struct csv *csv)
{
	while (next_is(csv, ' ') || (next_is(csv, '\t') && csv->separator != '\t'))
		csv->at++;
}

/* The rules are strict here, because a stray quote would swallow the rows up to the next one. */
static const char *read_quoted(struct csv *csv, struct csv_cell *cell)
{
	const uint8_t *start = csv->at + 1;

	csv->at = start;
	for (;;) {
		bool is_quote = next_is(csv, '"');

		if (csv_is_at_end(csv))
			return "a quote is opened and never closed";
		if (take_line_end(csv))
			continue;
		csv->at++;
		if (!is_quote)
			continue;
		/* A quote that is written twice is part of the text, and a single one ends it. */
		if (!next_is(csv, '"'))
			break;
		csv->at++;
	}
	*cell = (struct csv_cell){ .raw = bytes_of(start, (size_t)(csv->at - 1 - start)),
				   .is_quoted = true };
	skip_spaces(csv);
	if (!is_at_end_of_cell(csv))
		return "text follows a closing quote; look for a stray one";
	return NULL;
}

static const char *read_cell(struct csv *csv, struct csv_cell *cell)
{
	const uint8_t *start;

	skip_spaces(csv);
	if (next_is(csv, '"'))
		return read_quoted(csv, cell);
	start = csv->at;
	while (!is_at_end_of_cell(csv))
		csv->at++;
	*cell = (struct csv_cell){ .raw = bytes_of(start, (size_t)(csv->at - start)) };
	return NULL;
}

const char *csv_read_record(struct csv *csv, struct csv_record *record)
{
	record->count = 0;
	for (;; csv->at++) {
		struct csv_cell cell;
		const char *wrong = read_cell(csv, &cell);

		if (wrong)
			return wrong;
		if (record->count < CSV_COLUMNS_MAX)
			record->cells[record->count++] = cell;
		else if (!csv_cell_is_blank(&cell))
			return "it has more than 256 cells";
		if (!next_is(csv, csv->separator))
			break;
	}
	record->has_line_end = take_line_end(csv);
	return NULL;
}

static bool is_visible_ascii(uint8_t c)
{
	return c > ' ' && c < 0x7f;
}

/* Pasting brings characters that cannot be seen: no-break and zero-width spaces, and marks. */
static struct bytes trim(struct bytes text)
{
	static const char *const padding[] = {
		" ",	    "\t",	    "\r",	    "\n",
		"\xc2\xa0", "\xe2\x80\x8b", "\xe2\x80\x8e", "\xe2\x80\xaf",
		UTF8_BOM,
	};
	size_t before;

	/* Nearly every cell has no padding, and a file may have millions. */
	if (text.len && is_visible_ascii(text.at[0]) && is_visible_ascii(text.at[text.len - 1]))
		return text;
	do {
		before = text.len;
		for (size_t i = 0; i < ARRAY_SIZE(padding) && text.len; i++) {
			size_t len = strlen(padding[i]);

			if (starts_with(text, padding[i]))
				text = bytes_of(text.at + len, text.len - len);
			if (ends_with(text, padding[i]))
				text.len -= len;
		}
	} while (text.len != before);
	return text;
}

bool csv_cell_is_blank(const struct csv_cell *cell)
{
	return trim(cell->raw).len == 0;
}

/* ="001" and '001 are the two ways to keep a spreadsheet from dropping the zeros. */
static struct bytes without_guard(struct bytes text)
{
	if (text.len >= 3 && text.at[0] == '=' && text.at[1] == '"' && ends_with(text, "\""))
		return trim(bytes_of(text.at + 2, text.len - 3));
	if (text.len == 0 || text.at[0] != '\'')
		return text;
	text = bytes_of(text.at + 1, text.len - 1);
	if (ends_with(text, "'"))
		text.len--;
	return trim(text);
}

bool csv_cell_text(const struct csv_cell *cell, struct csv_text *text)
{
	struct bytes raw = trim(cell->raw);
	struct bytes value;
	size_t len = 0;

	for (size_t i = 0; i < raw.len && len < sizeof(text->s); i++) {
		text->s[len++] = (char)raw.at[i];
		if (cell->is_quoted && raw.at[i] == '"')
			i++; /* it is written twice */
	}
	if (len == sizeof(text->s))
		return false;
	value = without_guard(bytes_of(text->s, len));
	memmove(text->s, value.at, value.len);
	text->s[value.len] = '\0';
	text->len = value.len;
	return true;
}
