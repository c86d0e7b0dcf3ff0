#include "mag/store/database.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define BUSY_WAIT_MS 1000

/* Each item of a batch begins with one of these. */
enum item { ITEM_ROW, ITEM_TRUNCATE, ITEM_FACT };

enum verb { VERB_GET, VERB_PUT, VERB_DELETE, VERB_TRUNCATE, VERBS };

/* The statements are numbered: first each verb for each kind of row, then these. */
enum { GET_FACT = ROW_KINDS * VERBS, PUT_FACT, STATEMENT_COUNT };

/* In the order of enum verb. */
#define ROW_STATEMENTS(table)                                                      \
	"SELECT slot, record FROM " table, "REPLACE INTO " table " VALUES (?, ?)", \
		"DELETE FROM " table " WHERE slot = ?",                            \
		"DELETE FROM " table " WHERE slot < 0 OR slot >= ?"

static const char *const statement_texts[STATEMENT_COUNT] = {
	[ROW_STATION * VERBS] = ROW_STATEMENTS("stations"),
	[ROW_LOGIN * VERBS] = ROW_STATEMENTS("logins"),
	[ROW_ACCOUNTING * VERBS] = ROW_STATEMENTS("accounting"),
	[GET_FACT] = "SELECT value FROM facts WHERE name = ?",
	[PUT_FACT] = "REPLACE INTO facts VALUES (?, ?)",
};

/* The format that brought each table. */
static const int since_format[ROW_KINDS] = {
	[ROW_STATION] = 1, [ROW_LOGIN] = 2, [ROW_ACCOUNTING] = 2
};

/* A crash of magd loses nothing that was committed; a power cut may lose the latest batches. */
static const char settings[] = "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
			       "PRAGMA journal_size_limit = 16777216;";

/* Each takes a file from the format that is its index to the next, wholly or not at all. */
static const char *const migrations[] = {
	"BEGIN;"
	"CREATE TABLE stations (slot INTEGER PRIMARY KEY, record BLOB NOT NULL);"
	"CREATE TABLE facts (name TEXT PRIMARY KEY, value INTEGER NOT NULL);"
	"PRAGMA user_version = 1; COMMIT;",

	/* The stations' records stay as they are, since each says which format it has. */
	"BEGIN;"
	"CREATE TABLE logins (slot INTEGER PRIMARY KEY, record BLOB NOT NULL);"
	"CREATE TABLE accounting (slot INTEGER PRIMARY KEY, record BLOB NOT NULL);"
	"PRAGMA user_version = 2; COMMIT;",

	/* Records may now have a GTP session or an IMSI, which earlier releases would misread. */
	"PRAGMA user_version = 3;",
};
_Static_assert(ARRAY_SIZE(migrations) == STORE_FORMAT, "each format needs its migration");

struct database {
	const char *path;
	sqlite3 *sql; /* NULL while closed */
	int format;   /* the file is read as it is, and migrated before it is written */
	sqlite3_stmt *statements[STATEMENT_COUNT];
};

static int errno_of(int sqlite_code)
{
	switch (sqlite_code) {
	case SQLITE_CORRUPT:
	case SQLITE_NOTADB:
	/* Our statements are constant, so a plain error means that the tables are not ours. */
	case SQLITE_ERROR:
		return -EUCLEAN;
	case SQLITE_BUSY:
		return -EBUSY;
	default:
		return -EIO;
	}
}

/* Reports the SQLite call that has just failed. */
static int last_error(const struct database *db, struct error *error)
{
	return error_set(error, errno_of(sqlite3_errcode(db->sql)), "%s", sqlite3_errmsg(db->sql));
}

static bool run_sql(struct database *db, const char *sql)
{
	return sqlite3_exec(db->sql, sql, NULL, NULL, NULL) == SQLITE_OK;
}

static int read_format(struct database *db, int *format, struct error *error)
{
	sqlite3_stmt *query = NULL;
	int rc = 0;

	if (sqlite3_prepare_v2(db->sql, "PRAGMA user_version", -1, &query, NULL) == SQLITE_OK &&
	    sqlite3_step(query) == SQLITE_ROW)
		*format = sqlite3_column_int(query, 0);
	else
		rc = last_error(db, error);
	sqlite3_finalize(query);
	return rc;
}

/* A file from a newer release is refused, and left exactly as it is. */
static int check_and_configure(struct database *db, struct error *error)
{
	int format = 0;
	int rc;

	sqlite3_busy_timeout(db->sql, BUSY_WAIT_MS);
	/* Closing would otherwise fold a newer release's log into its file. */
	sqlite3_db_config(db->sql, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
	rc = read_format(db, &format, error);
	if (rc < 0)
		return rc;
	if (format > STORE_FORMAT)
		return error_set(error, -EPROTO,
				 "it has format %d, and this release reads up to %d", format,
				 STORE_FORMAT);
	sqlite3_db_config(db->sql, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
	if (!run_sql(db, settings))
		return last_error(db, error);
	db->format = MAX(format, 0);
	return 0;
}

static int migrate(struct database *db, struct error *error)
{
	for (; db->format < STORE_FORMAT; db->format++) {
		if (!run_sql(db, migrations[db->format])) {
			int rc = last_error(db, error);

			run_sql(db, "ROLLBACK");
			return rc;
		}
	}
	return 0;
}

/* A statement is prepared at its first use, when its table exists. NULL if that fails. */
static sqlite3_stmt *statement(struct database *db, unsigned which)
{
	if (!db->statements[which])
		sqlite3_prepare_v2(db->sql, statement_texts[which], -1, &db->statements[which],
				   NULL);
	return db->statements[which];
}

static sqlite3_stmt *row_statement(struct database *db, enum row_kind kind, enum verb verb)
{
	return statement(db, kind * VERBS + verb);
}

static void close_file(struct database *db)
{
	for (size_t i = 0; i < STATEMENT_COUNT; i++)
		sqlite3_finalize(db->statements[i]);
	sqlite3_close(db->sql);
	*db = (struct database){ .path = db->path };
}

/*
 * Renames a damaged file, so that it can be examined. SQLite would apply any log that lies beside
 * it, so the logs of an earlier damaged file are removed even if this one has none.
 */
static void set_aside(const char *path)
{
	static const char *const suffixes[] = { "", "-wal", "-shm" };

	for (size_t i = 0; i < ARRAY_SIZE(suffixes); i++) {
		char from[PATH_MAX + 16];
		char to[PATH_MAX + 16];

		snprintf(from, sizeof(from), "%s%s", path, suffixes[i]);
		snprintf(to, sizeof(to), "%s" DAMAGED_SUFFIX "%s", path, suffixes[i]);
		unlink(to);
		rename(from, to);
	}
}

/* Returns `rc`. The next use opens the file again, or makes a new one if it was damaged. */
static int close_after_error(struct database *db, int rc)
{
	close_file(db);
	if (rc == -EUCLEAN)
		set_aside(db->path);
	return rc;
}

static int try_open(struct database *db, const char *locking, struct error *error)
{
	const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX;
	int rc;

	if (sqlite3_open_v2(db->path, &db->sql, flags, NULL) != SQLITE_OK || !run_sql(db, locking))
		return close_after_error(db, last_error(db, error));
	rc = check_and_configure(db, error);
	if (rc < 0)
		return close_after_error(db, rc);
	return 0;
}

/* The file names subscribers, so it is private. SQLite gives its other files the same mode. */
static int create_if_missing(const char *path, struct error *error)
{
	int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

	if (fd >= 0) {
		close(fd);
		return 0;
	}
	/* A file that cannot be written may still have sessions to restore. */
	if (errno == EACCES || errno == EROFS)
		return 0;
	return error_set(error, -EIO, "%s", strerror(errno));
}

static int ensure_open(struct database *db, struct error *error)
{
	int rc;

	if (db->sql)
		return 0;
	rc = create_if_missing(db->path, error);
	if (rc < 0)
		return rc;
	rc = try_open(db, "PRAGMA locking_mode = NORMAL", error);
	/* On a full disk there is no room for the log's shared index, and this mode needs none. */
	if (rc == -EIO)
		rc = try_open(db, "PRAGMA locking_mode = EXCLUSIVE", error);
	return rc;
}

struct database *database_new(const char *path)
{
	struct database *db = calloc(1, sizeof(*db));

	if (db)
		db->path = path;
	return db;
}

void database_free(struct database *db)
{
	if (db)
		close_file(db);
	free(db);
}

static int read_rows(struct database *db, enum row_kind kind, row_fn *row, void *context,
		     struct error *error)
{
	sqlite3_stmt *query = row_statement(db, kind, VERB_GET);
	int rc;

	if (!query)
		return close_after_error(db, last_error(db, error));
	for (rc = sqlite3_step(query); rc == SQLITE_ROW; rc = sqlite3_step(query)) {
		uint64_t slot = (uint64_t)sqlite3_column_int64(query, 0);
		const void *record = sqlite3_column_blob(query, 1);
		size_t len = (size_t)sqlite3_column_bytes(query, 1);

		row(context, slot, bytes_of(record, len));
	}
	if (rc != SQLITE_DONE)
		return close_after_error(db, last_error(db, error));
	sqlite3_reset(query);
	return 0;
}

int database_read(struct database *db, enum row_kind kind, row_fn *row, void *context,
		  struct error *error)
{
	int rc = ensure_open(db, error);

	if (rc < 0)
		return rc;
	if (db->format < since_format[kind])
		return 0;
	return read_rows(db, kind, row, context, error);
}

/* What was bound is only borrowed, and SQLite may count on it until it is unbound. */
static void reset_statement(sqlite3_stmt *used)
{
	sqlite3_reset(used);
	sqlite3_clear_bindings(used);
}

bool database_read_fact(struct database *db, const char *name, uint64_t *value)
{
	sqlite3_stmt *query = statement(db, GET_FACT);
	bool found;

	if (!query)
		return false;
	sqlite3_bind_text(query, 1, name, -1, SQLITE_STATIC);
	found = sqlite3_step(query) == SQLITE_ROW;
	if (found)
		*value = (uint64_t)sqlite3_column_int64(query, 0);
	reset_statement(query);
	return found;
}

static void put_counted(struct wr *batch, struct bytes value)
{
	assert(value.len <= UINT16_MAX);
	wr_u16(batch, (uint16_t)value.len);
	wr_bytes(batch, value);
}

static struct bytes get_counted(struct rd *batch)
{
	return rd_bytes(batch, rd_u16(batch));
}

void batch_put_row(struct wr *batch, enum row_kind kind, uint32_t slot, struct bytes record)
{
	wr_u8(batch, ITEM_ROW);
	wr_u8(batch, kind);
	wr_u32(batch, slot);
	put_counted(batch, record);
}

void batch_put_truncate(struct wr *batch, enum row_kind kind, uint32_t slots)
{
	wr_u8(batch, ITEM_TRUNCATE);
	wr_u8(batch, kind);
	wr_u32(batch, slots);
}

void batch_put_fact(struct wr *batch, const char *name, uint64_t value)
{
	wr_u8(batch, ITEM_FACT);
	put_counted(batch, bytes_str(name));
	wr_u64(batch, value);
}

/* Runs a statement whose values are bound. */
static int execute(struct database *db, sqlite3_stmt *change, struct error *error)
{
	int rc = 0;

	if (sqlite3_step(change) != SQLITE_DONE)
		rc = last_error(db, error);
	reset_statement(change);
	return rc;
}

/* Each of the next three reads the rest of one item from the batch, and applies it. */

static int apply_fact(struct database *db, struct rd *batch, struct error *error)
{
	struct bytes name = get_counted(batch);
	uint64_t value = rd_u64(batch);
	sqlite3_stmt *change = statement(db, PUT_FACT);

	if (!change)
		return last_error(db, error);
	sqlite3_bind_text(change, 1, (const char *)name.at, (int)name.len, SQLITE_STATIC);
	sqlite3_bind_int64(change, 2, (sqlite3_int64)value);
	return execute(db, change, error);
}

static int apply_row(struct database *db, struct rd *batch, struct error *error)
{
	enum row_kind kind = rd_u8(batch);
	uint32_t slot = rd_u32(batch);
	struct bytes record = get_counted(batch);
	sqlite3_stmt *change = row_statement(db, kind, record.len ? VERB_PUT : VERB_DELETE);

	if (!change)
		return last_error(db, error);
	sqlite3_bind_int64(change, 1, slot);
	if (record.len)
		sqlite3_bind_blob(change, 2, record.at, (int)record.len, SQLITE_STATIC);
	return execute(db, change, error);
}

static int apply_truncate(struct database *db, struct rd *batch, struct error *error)
{
	enum row_kind kind = rd_u8(batch);
	uint32_t slots = rd_u32(batch);
	sqlite3_stmt *change = row_statement(db, kind, VERB_TRUNCATE);

	if (!change)
		return last_error(db, error);
	sqlite3_bind_int64(change, 1, slots);
	return execute(db, change, error);
}

static int apply_next(struct database *db, struct rd *batch, struct error *error)
{
	enum item item = rd_u8(batch);

	if (item == ITEM_FACT)
		return apply_fact(db, batch, error);
	if (item == ITEM_ROW)
		return apply_row(db, batch, error);
	assert(item == ITEM_TRUNCATE);
	return apply_truncate(db, batch, error);
}

/* After a failure the transaction may still be open. */
static int commit_batch(struct database *db, struct bytes batch, struct error *error)
{
	struct rd items = rd_of(batch);
	int rc = migrate(db, error);

	if (rc < 0)
		return rc;
	if (!run_sql(db, "BEGIN"))
		return last_error(db, error);
	while (items.left > 0) {
		rc = apply_next(db, &items, error);
		if (rc < 0)
			return rc;
	}
	if (!run_sql(db, "COMMIT"))
		return last_error(db, error);
	return 0;
}

/* With a write-ahead log, SQLite would go on writing to a file that has no name. */
static bool has_moved(const struct database *db)
{
	int moved = 0;

	sqlite3_file_control(db->sql, "main", SQLITE_FCNTL_HAS_MOVED, &moved);
	return moved;
}

int database_write(struct database *db, struct bytes batch, struct error *error)
{
	int rc = ensure_open(db, error);

	if (rc < 0)
		return rc;
	if (has_moved(db))
		return close_after_error(db,
					 error_set(error, -ESTALE, "it was removed or replaced"));
	rc = commit_batch(db, batch, error);
	if (rc == 0)
		return 0;
	/* A file that was write-protected when it was opened stays so until it is opened again. */
	if (rc == -EUCLEAN || sqlite3_db_readonly(db->sql, "main"))
		return close_after_error(db, rc);
	run_sql(db, "ROLLBACK");
	return rc;
}
