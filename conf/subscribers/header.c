#include "conf/subscribers/header.h"

#include <ctype.h>
#include <errno.h>

#include "conf/subscribers/cells.h"

#define HEADER_BYTES_MAX 65536
#define TYPO_LENGTH_MIN 4 /* among shorter names, "MCC" is as near to "MAC" as any typo */

/* The first of each column is the one in the manual and in messages. */
static const struct title {
	const char *word;
	enum column column;
} titles[] = {
	{ .word = "mac", .column = COLUMN_MAC },
	{ .word = "callingstationid", .column = COLUMN_MAC },
	{ .word = "nai", .column = COLUMN_NAI },
	{ .word = "naiorimsi", .column = COLUMN_NAI },
	{ .word = "naiimsi", .column = COLUMN_NAI },
	{ .word = "imsi", .column = COLUMN_IMSI },
	{ .word = "apn", .column = COLUMN_APN },
	{ .word = "apns", .column = COLUMN_APN },
	{ .word = "ipv4", .column = COLUMN_IPV4 },
	{ .word = "ip", .column = COLUMN_IPV4 },
	{ .word = "ipv6", .column = COLUMN_IPV6_PREFIX },
	{ .word = "mei", .column = COLUMN_MEI },
	{ .word = "imei", .column = COLUMN_MEI },
	{ .word = "msisdn", .column = COLUMN_MSISDN },
};

/* Words that say nothing more about a column: "Static IPv4 address" is "ipv4". */
static const char *const fillers[] = {
	"address", "addr",   "client", "default", "device",	"name",
	"number",  "prefix", "static", "station", "subscriber",
};

const char *column_name(enum column column)
{
	const struct title *title = titles;

	if (column == COLUMN_IPV6_PREFIX)
		return "ipv6_prefix";
	while (title->column != column)
		title++;
	return title->word;
}

static void keep_letters_and_digits(char *text)
{
	char *to = text;

	for (; *text; text++)
		if (isalnum((uint8_t)*text))
			*to++ = (char)tolower((uint8_t)*text);
	*to = '\0';
}

static bool strip_filler(char *name)
{
	size_t len = strlen(name);

	for (size_t i = 0; i < ARRAY_SIZE(fillers); i++) {
		size_t filler = strlen(fillers[i]);

		if (len <= filler)
			continue;
		if (strcmp(name + len - filler, fillers[i]) == 0) {
			name[len - filler] = '\0';
			return true;
		}
		if (strncmp(name, fillers[i], filler) == 0) {
			memmove(name, name + filler, len - filler + 1);
			return true;
		}
	}
	return false;
}

/* Empty if the cell is too long to be a title. */
static struct csv_text bare_title(const struct csv_cell *cell)
{
	struct csv_text text;

	if (!csv_cell_text(cell, &text))
		text.s[0] = '\0';
	keep_letters_and_digits(text.s);
	while (strip_filler(text.s))
		continue;
	return text;
}

/* COLUMN_COUNT if it is none that magd reads. */
static enum column column_of(const struct csv_cell *cell)
{
	struct csv_text text = bare_title(cell);

	for (size_t i = 0; i < ARRAY_SIZE(titles); i++)
		if (strcmp(text.s, titles[i].word) == 0)
			return titles[i].column;
	return COLUMN_COUNT;
}

/* How many of its cells are titles. 0 unless one of them says who the subscriber is. */
static unsigned count_titles(const struct csv_record *record)
{
	bool names_subscriber = false;
	unsigned count = 0;

	for (size_t i = 0; i < record->count; i++) {
		enum column column = column_of(&record->cells[i]);

		if (column == COLUMN_MAC || column == COLUMN_NAI || column == COLUMN_IMSI)
			names_subscriber = true;
		if (column != COLUMN_COUNT)
			count++;
	}
	return names_subscriber ? count : 0;
}

/* The line and separator that give the most titles, since a heading may hold one such word too. */
static bool find_header(struct csv from, struct csv *found)
{
	static const uint8_t separators[] = { ',', ';', '\t', '|' };
	struct csv_record record;
	unsigned best_titles = 0;
	size_t best_cells = 0;

	for (; !csv_is_at_end(&from) && from.line <= HEADER_WITHIN_LINES; csv_skip_line(&from)) {
		for (size_t i = 0; i < ARRAY_SIZE(separators); i++) {
			struct csv trial = from;
			unsigned count;
			bool splits_better;

			trial.separator = separators[i];
			trial.end = trial.at + MIN((size_t)(from.end - from.at), HEADER_BYTES_MAX);
			if (csv_read_record(&trial, &record))
				continue;
			count = count_titles(&record);
			/*
			 * Of two separators that find as many titles, the right one finds more
			 * cells.
			 */
			splits_better = count && count == best_titles && from.line == found->line &&
					record.count > best_cells;
			if (count <= best_titles && !splits_better)
				continue;
			best_titles = count;
			best_cells = record.count;
			*found = from;
			found->separator = separators[i];
		}
	}
	return best_titles > 0;
}

static bool is_nai_with_realm(const struct csv_text *text)
{
	return strchr(text->s, '@') && nai_is_valid(bytes_of(text->s, text->len));
}

bool header_finds_subscriber(const struct header *header, struct bytes line, struct csv_text *name)
{
	struct csv row = { .at = line.at,
			   .end = line.at + line.len,
			   .separator = header->separator };
	struct csv_record record;

	if (csv_read_record(&row, &record))
		return false;
	for (size_t i = 0; i < record.count; i++) {
		if (!csv_cell_text(&record.cells[i], name))
			continue;
		/* Elsewhere, a name with a realm may be the address of whoever made the file. */
		if (cell_names_subscriber(name) ||
		    (i == header->place[COLUMN_NAI] && is_nai_with_realm(name)))
			return true;
	}
	return false;
}

/* What stands above the header is skipped, so it must not be a subscriber. */
static int check_heading(struct csv from, const struct header *header, struct error *error)
{
	struct csv_text name;

	while (from.line < header->line) {
		uint32_t line = from.line;

		if (header_finds_subscriber(header, csv_skip_line(&from), &name))
			return error_set(error, -EINVAL,
					 "row %u: %s stands above the header in row %u; "
					 "move the header to the top",
					 line, text_escape(bytes_str(name.s)).s, header->line);
	}
	return 0;
}

static bool has_word(const char *text, const char *word)
{
	for (const char *at = strcasestr(text, word); at; at = strcasestr(at + 1, word)) {
		bool starts_word = at == text || !isalpha((uint8_t)at[-1]);
		bool ends_word = !isalnum((uint8_t)at[strlen(word)]);

		if (starts_word && ends_word)
			return true;
	}
	return false;
}

static bool has_two_letters_swapped(const char *typed, const char *word)
{
	size_t at = 0;

	if (strlen(typed) != strlen(word))
		return false;
	while (word[at] && typed[at] == word[at])
		at++;
	return word[at] && word[at + 1] && typed[at] == word[at + 1] && typed[at + 1] == word[at] &&
	       strcmp(typed + at + 2, word + at + 2) == 0;
}

static bool resembles(const struct csv_cell *cell, const char *text, const char *word)
{
	struct csv_text bare = bare_title(cell);
	struct nearest near = { .typed = bare.s };

	if (has_word(text, word))
		return true;
	if (strlen(word) < TYPO_LENGTH_MIN || strlen(bare.s) < TYPO_LENGTH_MIN)
		return false;
	text_consider(&near, word);
	return (near.best && near.distance == 1) || has_two_letters_swapped(bare.s, word);
}

/* "AP MAC" or "IMIS" may be meant as a column that the file lacks, and so is not just ignored. */
static int note_ignored(struct header *header, const struct csv_cell *cell, struct error *error)
{
	struct safe_text shown = text_escape(cell->raw);
	struct csv_text text;

	if (!csv_cell_text(cell, &text) || text.len == 0)
		return 0;
	for (size_t i = 0; i < ARRAY_SIZE(titles); i++)
		if (header->place[titles[i].column] == NO_PLACE &&
		    resembles(cell, text.s, titles[i].word))
			return error_set(error, -EINVAL,
					 "row %u: the column \"%.60s\" may be meant as %s; call it "
					 "that, or something unlike it to have it ignored",
					 header->line, shown.s, column_name(titles[i].column));
	text_append(header->ignored, sizeof(header->ignored), "%s%.40s",
		    header->ignored[0] ? ", " : "", shown.s);
	return 0;
}

static int place_columns(struct header *header, struct error *error)
{
	const struct csv_record *record = &header->record;
	int rc = 0;

	for (enum column column = 0; column < COLUMN_COUNT; column++)
		header->place[column] = NO_PLACE;
	for (size_t i = 0; i < record->count; i++) {
		enum column column = column_of(&record->cells[i]);

		if (column == COLUMN_COUNT)
			continue;
		if (header->place[column] != NO_PLACE)
			return error_set(error, -EINVAL,
					 "row %u: columns %zu and %zu are both %s; keep one",
					 header->line, header->place[column] + 1, i + 1,
					 column_name(column));
		header->place[column] = i;
	}
	for (size_t i = 0; rc == 0 && i < record->count; i++)
		if (column_of(&record->cells[i]) == COLUMN_COUNT)
			rc = note_ignored(header, &record->cells[i], error);
	return rc;
}

int header_read(struct bytes text, struct header *header, struct csv *csv, struct error *error)
{
	struct csv start = { .at = text.at, .end = text.at + text.len, .line = 1 };
	const char *wrong;
	int rc;

	*csv = start;
	if (!find_header(start, csv))
		return error_set(
			error, -EINVAL,
			"there is no header; begin with a row that names the columns, such "
			"as mac,imsi,apn");
	header->line = csv->line;
	header->separator = csv->separator;
	header->ignored[0] = '\0';
	wrong = csv_read_record(csv, &header->record);
	if (wrong)
		return error_set(error, -EINVAL, "row %u: %s", header->line, wrong);
	rc = place_columns(header, error);
	if (rc < 0)
		return rc;
	return check_heading(start, header, error);
}

bool header_is_repeated(const struct header *header, const struct csv_record *record)
{
	for (enum column column = 0; column < COLUMN_COUNT; column++) {
		size_t place = header->place[column];
		struct csv_text title;
		struct csv_text text;

		if (place == NO_PLACE)
			continue;
		if (place >= record->count ||
		    !csv_cell_text(&header->record.cells[place], &title) ||
		    !csv_cell_text(&record->cells[place], &text) ||
		    strcasecmp(title.s, text.s) != 0)
			return false;
	}
	return true;
}
