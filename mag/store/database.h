/*
 * Owns the SQLite file. It has a row for each station, remembered login and undelivered accounting
 * record, and a table of named numbers, which are called facts. One thread at a time may use a
 * database. The file is opened whenever it is needed and not open, so no fault is permanent.
 *
 * Two errors mean that what was written before is gone: -EUCLEAN, after which the damaged file has
 * been renamed, and -ESTALE, for a file that someone removed or replaced.
 */
#pragma once

#include "lib/base/log.h"

/* SQLite's user_version. Raise it with any change to the tables or to what a row holds. */
#define STORE_FORMAT 3
#define DAMAGED_SUFFIX ".damaged"

struct database;

/* `path` is borrowed. NULL if memory is short. */
struct database *database_new(const char *path);
/* Takes NULL. */
void database_free(struct database *db);

/* `record` is valid only during the call. Neither it nor `slot` has been checked. */
typedef void row_fn(void *context, uint64_t slot, struct bytes record);

enum row_kind { ROW_STATION, ROW_LOGIN, ROW_ACCOUNTING, ROW_KINDS };

/* Calls `row` for each row of the kind. Returns 0 or a negative errno. */
int database_read(struct database *db, enum row_kind kind, row_fn *row, void *context,
		  struct error *error);
/* False if there is no such fact. Call this only after a database_read() that succeeded. */
bool database_read_fact(struct database *db, const char *name, uint64_t *value);

/* A batch is a series of changes, which the next three functions append. */

/* An empty record deletes the row. */
void batch_put_row(struct wr *batch, enum row_kind kind, uint32_t slot, struct bytes record);
void batch_put_fact(struct wr *batch, const char *name, uint64_t value);
/* Deletes every row of the kind but those in the first `slots`. */
void batch_put_truncate(struct wr *batch, enum row_kind kind, uint32_t slots);

/* Writes the whole batch or none of it. Returns 0 or a negative errno. */
int database_write(struct database *db, struct bytes batch, struct error *error);
