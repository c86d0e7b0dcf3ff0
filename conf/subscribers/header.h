/* Finds the header of a subscriber file, and with it the separator and the order of the columns. */
#pragma once

#include "conf/subscribers/csv.h"

#define HEADER_WITHIN_LINES 100

enum column {
	COLUMN_MAC,
	COLUMN_NAI,
	COLUMN_IMSI,
	COLUMN_APN,
	COLUMN_IPV4,
	COLUMN_IPV6_PREFIX,
	COLUMN_MEI,
	COLUMN_MSISDN,
	COLUMN_COUNT,
};

#define NO_PLACE SIZE_MAX

struct header {
	struct csv_record record;
	uint32_t line;
	uint8_t separator;
	size_t place[COLUMN_COUNT]; /* among the cells, or NO_PLACE */
	char ignored[160];	    /* the names of the other columns, as many as fit */
};

const char *column_name(enum column column);

/* Leaves `csv` at the first row below the header. */
int header_read(struct bytes text, struct header *header, struct csv *csv, struct error *error);
/* Whether a line that is not read as a row has a subscriber in it. If so, `name` is that cell. */
bool header_finds_subscriber(const struct header *header, struct bytes line, struct csv_text *name);
/* Files that were joined end to end have it again. */
bool header_is_repeated(const struct header *header, const struct csv_record *record);
