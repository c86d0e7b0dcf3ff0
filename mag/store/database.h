/*
 * The SQLite file: a row for each station, remembered login and undelivered accounting record, and
 * a few named numbers. One thread at a time may use a database. It is opened when it is needed, so
 * no fault is for good.
 *
 * Two errors mean that what was written before is gone: -EUCLEAN, after which the damaged file has
 * been renamed, and -ESTALE, for a file that someone removed or replaced.
 */
#pragma once

#include "lib/base/log.h"

/* SQLite's user_version. Raise it with any change to the tables or to what a row holds. */
#define STORE_FORMAT 2
#define DAMAGED_SUFFIX ".damaged"

struct database;

/* `path` is borrowed. NULL if memory is short. */
struct database *database_new(const char *path);
void database_free(struct database *db);

typedef void row_fn(void *context, uint64_t slot, struct bytes record);

enum row_kind { ROW_STATION, ROW_LOGIN, ROW_ACCOUNTING, ROW_KINDS };

/* Opens the file if need be. */
int database_read(struct database *db, enum row_kind kind, row_fn *row, void *context,
		  struct error *error);
/* Only after database_read(). */
bool database_read_fact(struct database *db, const char *name, uint64_t *value);

/* A batch is a series of these. An empty record deletes the row. */
void batch_put_row(struct wr *batch, enum row_kind kind, uint32_t slot, struct bytes record);
void batch_put_fact(struct wr *batch, const char *name, uint64_t value);
/* Deletes every row of the kind but those in the first `slots`. */
void batch_put_cut(struct wr *batch, enum row_kind kind, uint32_t slots);
/* All of it or nothing. */
int database_write(struct database *db, struct bytes batch, struct error *error);
