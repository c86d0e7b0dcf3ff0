/* From the rows of a subscriber file to its table. The first fault ends the reading. */
#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>

#include "conf/mag/listing.h"
#include "conf/subscribers/cells.h"
#include "conf/subscribers/header.h"
#include "conf/subscribers/subscribers.h"
#include "lib/base/slab.h"
#include "lib/base/table.h"

#define APN_SEPARATORS " ,;|\r\n"
#define APN_SLOTS (2 * APN_LISTS_MAX)
/* What a row's values may need beyond its bytes in the file: an IMSI's realm, and NULs. */
#define GROWTH_OF_A_ROW 48
#define SIZE_OF_AN_APN_LIST (CSV_TEXT_MAX + (MAG_APNS_MAX + 1) * sizeof(uint16_t))

/* Most rows repeat an earlier row's APNs, so each spelling is looked up and kept once. */
struct apn_list {
	const char *spelling;
	struct conf_refs apns;
};

struct parser {
	const struct mag_conf *conf;
	size_t default_apn;
	struct subscribers *table;
	struct error *error;
	struct header header;
	struct csv_record record;
	uint32_t row;  /* As a spreadsheet counts. */
	uint32_t line; /* As an editor counts, which differs once a cell has held a line end. */
	bool is_untitled[CSV_COLUMNS_MAX]; /* and not yet named among the ignored columns */
	struct apn_list apn_lists[APN_SLOTS];
	size_t apn_list_count;
};

static PRINTF(2, 3) bool fail(struct parser *parser, const char *format, ...)
{
	char line[32] = "";
	char cause[400];
	va_list args;

	va_start(args, format);
	vsnprintf(cause, sizeof(cause), format, args);
	va_end(args);
	if (parser->line != parser->row)
		snprintf(line, sizeof(line), " (line %u)", parser->line);
	error_set(parser->error, -EINVAL, "row %u%s: %s", parser->row, line, cause);
	return false;
}

static bool fail_cell(struct parser *parser, enum column column, const char *cause)
{
	struct bytes raw = parser->record.cells[parser->header.place[column]].raw;

	return fail(parser, "%s \"%.60s\" %s", column_name(column), text_escape(raw).s, cause);
}

/* This and keep_refs() may run out of room, which read_row() finds in values.bad afterwards. */
static const char *keep_text(struct parser *parser, const struct csv_text *text)
{
	char *kept = (char *)wr_claim(&parser->table->values, text->len + 1);

	return kept ? memcpy(kept, text->s, text->len + 1) : NULL;
}

static struct conf_refs keep_refs(struct parser *parser, const uint16_t *refs, size_t count)
{
	struct wr *values = &parser->table->values;
	void *kept;

	wr_zeros(values, values->len % sizeof(*refs)); /* to align them */
	kept = wr_claim(values, count * sizeof(*refs));
	if (!kept)
		return (struct conf_refs){ 0 };
	return (struct conf_refs){ .at = memcpy(kept, refs, count * sizeof(*refs)),
				   .count = count };
}

static bool find_apn(struct parser *parser, const char *name, uint16_t *ref)
{
	struct nearest near = { .typed = name };

	FOR_EACH(apn, parser->conf->apns) {
		*ref = (uint16_t)(apn - parser->conf->apns.at);
		if (strcasecmp(apn->name, name) == 0)
			return true;
		text_consider(&near, apn->name);
	}
	if (near.best)
		return fail(parser, "apn \"%.60s\" is not in apns; did you mean %s?",
			    text_escape(bytes_str(name)).s, near.best);
	return fail(parser, "apn \"%.60s\" is not in apns; add it there",
		    text_escape(bytes_str(name)).s);
}

static bool add_apn_list(struct parser *parser, struct csv_text *text, struct apn_list *list)
{
	uint16_t refs[MAG_APNS_MAX];
	size_t count = 0;
	char *rest;

	if (parser->apn_list_count == APN_LISTS_MAX)
		return fail(parser, "the apn column has more than %d different values",
			    APN_LISTS_MAX);
	parser->apn_list_count++;
	list->spelling = keep_text(parser, text);
	for (char *name = strtok_r(text->s, APN_SEPARATORS, &rest); name;
	     name = strtok_r(NULL, APN_SEPARATORS, &rest)) {
		if (count == ARRAY_SIZE(refs))
			return fail_cell(parser, COLUMN_APN, "names too many");
		if (!find_apn(parser, name, &refs[count]))
			return false;
		count++;
	}
	list->apns = keep_refs(parser, refs, count);
	return true;
}

static bool read_apns(struct parser *parser, struct csv_text *text, struct conf_refs *apns)
{
	size_t slot = table_hash(&(struct table){ 0 }, bytes_str(text->s)) % APN_SLOTS;

	while (parser->apn_lists[slot].spelling &&
	       strcmp(parser->apn_lists[slot].spelling, text->s) != 0)
		slot = (slot + 1) % APN_SLOTS;
	if (!parser->apn_lists[slot].spelling &&
	    !add_apn_list(parser, text, &parser->apn_lists[slot]))
		return false;
	*apns = parser->apn_lists[slot].apns;
	return true;
}

/* In a row without an NAI, the IMSI names the subscriber. It is then kept only in that name. */
static const char *read_imsi(struct parser *parser, struct csv_text *text,
			     struct station_conf *station)
{
	const char *wrong = cell_read_imsi(text);

	if (wrong)
		return wrong;
	if (!station->nai) {
		cell_imsi_to_nai(text, parser->conf->identity.mnc_digits);
		station->nai = keep_text(parser, text);
		return NULL;
	}
	station->imsi = keep_text(parser, text);
	parser->table->has_imsis_beside_names = true;
	return listing_imsi_fault(station);
}

/* Returns NULL, or what is wrong with the value. */
static const char *read_value(struct parser *parser, enum column column, struct csv_text *text,
			      struct station_conf *station)
{
	const char **kept;
	const char *wrong;

	switch (column) {
	case COLUMN_MAC:
		return cell_read_mac(text, &station->mac);
	case COLUMN_IMSI:
		return read_imsi(parser, text, station);
	case COLUMN_IPV4:
		return cell_read_ipv4(text, &station->ipv4);
	case COLUMN_IPV6_PREFIX:
		return cell_read_ipv6_prefix(text, &station->ipv6_prefix);
	case COLUMN_NAI:
		wrong = cell_read_nai(text, parser->conf->identity.mnc_digits);
		kept = &station->nai;
		break;
	case COLUMN_MEI:
		wrong = cell_read_mei(text);
		kept = &station->mei;
		break;
	default:
		wrong = cell_read_msisdn(text);
		kept = &station->msisdn;
		break;
	}
	if (!wrong)
		*kept = keep_text(parser, text);
	return wrong;
}

/* Such a name is more likely several cells, from a row that uses another separator. */
static bool is_several_cells(const struct csv_cell *cell, const struct csv_text *nai)
{
	return !cell->is_quoted && strpbrk(nai->s, ",;|") && strchr(nai->s, '@');
}

static bool read_column(struct parser *parser, enum column column, struct station_conf *station)
{
	size_t place = parser->header.place[column];
	struct csv_text text;
	const char *wrong;

	if (place >= parser->record.count)
		return true;
	if (!csv_cell_text(&parser->record.cells[place], &text))
		return fail_cell(parser, column, "is too long; look for a stray quote");
	if (cell_is_empty(&text))
		return true;
	if (column == COLUMN_NAI && is_several_cells(&parser->record.cells[place], &text))
		return fail_cell(parser, column,
				 "holds a separator; use one kind throughout, or quote the name");
	wrong = cell_formula_error(&text);
	if (wrong)
		return fail_cell(parser, column, wrong);
	if (column == COLUMN_APN)
		return read_apns(parser, &text, &station->apns);
	wrong = read_value(parser, column, &text, station);
	if (wrong)
		return fail_cell(parser, column, wrong);
	return true;
}

static bool is_blank_from(const struct csv_record *record, size_t first)
{
	for (size_t i = first; i < record->count; i++)
		if (!csv_cell_is_blank(&record->cells[i]))
			return false;
	return true;
}

/* Some programs leave out a row's last cells if they are empty, but then they do end the row. */
static bool check_shape(struct parser *parser)
{
	size_t columns = parser->header.record.count;

	if (!is_blank_from(&parser->record, columns))
		return fail(parser,
			    "it has more cells than the header's %zu; quote any value that holds "
			    "the separator",
			    columns);
	if (!parser->record.has_line_end &&
	    !is_blank_from(&parser->header.record, parser->record.count))
		return fail(parser,
			    "the file ends in the middle of this row; was it copied whole?");
	return true;
}

/* Two lone quotes, such as ditto marks, make one cell of the rows between them. */
static bool check_no_row_is_quoted(struct parser *parser, const struct csv_cell *cell)
{
	struct csv lines = { .at = cell->raw.at, .end = cell->raw.at + cell->raw.len };
	struct csv_text name;

	while (!csv_is_at_end(&lines)) {
		struct bytes line = csv_skip_line(&lines);
		bool has_cells = line.len < cell->raw.len &&
				 memchr(line.at, parser->header.separator, line.len);

		if (has_cells && header_finds_subscriber(&parser->header, line, &name))
			return fail(parser,
				    "the row of %s is inside a quoted cell; look for a stray quote",
				    text_escape(bytes_str(name.s)).s);
	}
	return true;
}

static bool check_cells(struct parser *parser)
{
	for (size_t i = 0; i < MIN(parser->record.count, parser->header.record.count); i++) {
		const struct csv_cell *cell = &parser->record.cells[i];

		if (cell->is_quoted && !check_no_row_is_quoted(parser, cell))
			return false;
		if (parser->is_untitled[i] && !csv_cell_is_blank(cell)) {
			text_append(parser->header.ignored, sizeof(parser->header.ignored),
				    "%scolumn %zu", parser->header.ignored[0] ? ", " : "", i + 1);
			parser->is_untitled[i] = false;
		}
	}
	return true;
}

static bool check_addresses(struct parser *parser, const struct station_entry *entry)
{
	const struct station_conf *station = &entry->station;
	/* Without one of its own, its APN depends on where the station turns up. */
	const struct apn_conf *apn =
		station->apns.count ? &parser->conf->apns.at[entry->apn] : NULL;
	const char *wrong = listing_ipv4_fault(station, apn);

	if (wrong)
		return fail_cell(parser, COLUMN_IPV4, wrong);
	wrong = listing_ipv6_fault(station, apn);
	if (wrong)
		return fail_cell(parser, COLUMN_IPV6_PREFIX, wrong);
	return true;
}

static bool check_unique(struct parser *parser, const struct station_entry *entry)
{
	const struct station_index *index = &parser->table->index;
	const struct station_conf *station = &entry->station;
	const struct station_entry *other = station_index_clash(index, BY_MAC, entry, 1);

	if (other)
		return fail(parser, "mac %s is in row %u too; keep one", mac_text(station->mac).s,
			    other->origin);
	other = station_index_clash(index, BY_NAI, entry,
				    parser->conf->identity.devices_per_subscriber);
	if (other)
		return fail(parser,
			    "subscriber %.100s is in row %u too; " LISTING_SHARED_NAI_ADVICE,
			    text_escape(bytes_str(station->nai)).s, other->origin);
	other = station_index_imsi_rival(index, entry);
	if (other) {
		struct bytes imsi = station_conf_imsi(station);

		return fail(parser,
			    "imsi %.*s is in row %u too, under another name; give each its own",
			    (int)imsi.len, imsi.at, other->origin);
	}
	other = station_index_clash(index, BY_IPV4, entry, 1);
	if (other)
		return fail(parser, "ipv4 %s is in row %u too, on the same APN; give each its own",
			    ip4_text(station->ipv4).s, other->origin);
	other = station_index_clash(index, BY_IPV6_PREFIX, entry, 1);
	if (other)
		return fail(parser,
			    "ipv6_prefix %s is in row %u too, on the same APN; give each its own",
			    prefix_text(&station->ipv6_prefix).s, other->origin);
	return true;
}

/* Two hashes with different seeds make 64 bits, so that a reload does not miss a change. */
static uint64_t hash_station(const struct station_conf *station)
{
	const char *texts[] = { station->nai, station->imsi, station->mei, station->msisdn };
	uint8_t buffer[1024];
	struct wr w = WR_OF(buffer);

	wr_copy(&w, &station->mac, sizeof(station->mac));
	wr_ip4(&w, station->ipv4);
	wr_copy(&w, &station->ipv6_prefix.addr.v6, sizeof(struct in6_addr));
	for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
		if (texts[i])
			wr_bytes(&w, bytes_str(texts[i]));
		wr_u8(&w, 0);
	}
	FOR_EACH(ref, station->apns)
		wr_u16(&w, *ref);
	return (uint64_t)table_hash(&(struct table){ .seed = 1 }, wr_written(&w)) << 32 |
	       table_hash(&(struct table){ .seed = 2 }, wr_written(&w));
}

static bool read_row(struct parser *parser)
{
	struct station_entry entry = { .origin = parser->row };
	struct station_conf *station = &entry.station;
	struct subscribers *table = parser->table;

	if (!check_shape(parser) || !check_cells(parser))
		return false;
	for (enum column column = 0; column < COLUMN_COUNT; column++)
		if (!read_column(parser, column, station))
			return false;
	if (table->index.count == table->index.limit || table->values.bad)
		return fail(parser, "there are more than %u subscribers", SUBSCRIBERS_MAX);
	if (mac_is_zero(station->mac) && !station->nai)
		return fail(parser, "it has no MAC, NAI or IMSI; fill one in, or delete the row");
	entry.apn = station->apns.count ? station->apns.at[0] : (uint16_t)parser->default_apn;
	if (!check_addresses(parser, &entry) || !check_unique(parser, &entry))
		return false;
	station_index_add(&table->index, &entry);
	if (mac_is_zero(station->mac) && !table->first_row_without_mac)
		table->first_row_without_mac = parser->row;
	if (!station->nai && !table->first_row_without_nai)
		table->first_row_without_nai = parser->row;
	table->digest += hash_station(station);
	return true;
}

static bool reads_first_column(const struct header *header)
{
	for (enum column column = 0; column < COLUMN_COUNT; column++)
		if (header->place[column] == 0)
			return true;
	return false;
}

/* A Markdown fence comes along when a table is pasted from a chat or a wiki. */
static bool is_comment(struct bytes line)
{
	if (line.at[0] == '#')
		return line.len == 1 || line.at[1] == ' ';
	return bytes_equal(line, bytes_str("```"));
}

/* Steps over a comment line, unless it could be a row with a note in its first column. */
static bool skip_comment(const struct parser *parser, struct csv *csv)
{
	struct csv after = *csv;
	struct bytes line;

	if (*csv->at != '#' && *csv->at != '`')
		return false;
	line = csv_skip_line(&after);
	if (!is_comment(line))
		return false;
	if (!reads_first_column(&parser->header) && memchr(line.at, csv->separator, line.len))
		return false;
	*csv = after;
	return true;
}

static bool read_rows(struct parser *parser, struct csv *csv)
{
	for (parser->row = parser->header.line + 1; !csv_is_at_end(csv); parser->row++) {
		const char *wrong;

		parser->line = csv->line;
		if (skip_comment(parser, csv))
			continue;
		wrong = csv_read_record(csv, &parser->record);
		if (wrong)
			return fail(parser, "%s", wrong);
		if (is_blank_from(&parser->record, 0) ||
		    header_is_repeated(&parser->header, &parser->record))
			continue;
		if (!read_row(parser))
			return false;
	}
	return true;
}

static size_t count_filled_lines(struct csv csv)
{
	size_t count = 0;

	while (!csv_is_at_end(&csv))
		if (csv_skip_line(&csv).len > 0)
			count++;
	return count;
}

/* Address space for the most that the rows could need. Only what they do need is ever touched. */
static int reserve(struct subscribers *table, const struct csv *csv)
{
	size_t rows = count_filled_lines(*csv);
	size_t size = (size_t)(csv->end - csv->at) + 1;

	rows = MIN(rows, SUBSCRIBERS_MAX);
	size += rows * GROWTH_OF_A_ROW + MIN(rows, APN_LISTS_MAX) * SIZE_OF_AN_APN_LIST;
	table->values = (struct wr){ .start = pages_reserve(size), .size = size };
	if (!table->values.start)
		return -ENOMEM;
	return station_index_init(&table->index, rows);
}

static int parse_text(struct parser *parser, struct bytes text)
{
	struct csv csv;
	int rc = header_read(text, &parser->header, &csv, parser->error);

	if (rc < 0)
		return rc;
	for (size_t i = 0; i < parser->header.record.count; i++)
		parser->is_untitled[i] = csv_cell_is_blank(&parser->header.record.cells[i]);
	if (reserve(parser->table, &csv) < 0)
		return error_set(parser->error, -ENOMEM, "out of memory");
	if (!read_rows(parser, &csv))
		return -EINVAL;
	text_append(parser->table->ignored_columns, sizeof(parser->table->ignored_columns), "%s",
		    parser->header.ignored);
	return 0;
}

int subscribers_parse(struct bytes file, const struct mag_conf *conf, size_t default_apn,
		      struct subscribers **out, struct error *error)
{
	struct subscribers *table = calloc(1, sizeof(*table));
	struct parser *parser = calloc(1, sizeof(*parser));
	uint8_t *converted = NULL;
	struct bytes text;
	int rc = -ENOMEM;

	if (table && parser) {
		parser->conf = conf;
		parser->default_apn = default_apn;
		parser->table = table;
		parser->error = error;
		rc = csv_decode(file, &text, &converted, error);
	} else {
		error_set(error, rc, "out of memory");
	}
	if (rc == 0)
		rc = parse_text(parser, text);
	if (rc == 0)
		*out = table;
	else
		subscribers_free(table);
	free(converted);
	free(parser);
	return rc;
}
