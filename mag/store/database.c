#include "mag/store/database.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define BUSY_WAIT_MS 1000

/* Each item of a batch begins with one of these. */
enum item { ITEM_ROW, ITEM_CUT, ITEM_FACT };

enum verb { VERB_GET, VERB_PUT, VERB_DELETE, VERB_CUT, VERBS };

/* The statements are numbered: first each verb for each kind of row, then these. */
enum { GET_FACT = ROW_KINDS * VERBS, PUT_FACT, STATEMENT_COUNT };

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
};
_Static_assert(ARRAY_SIZE(migrations) == STORE_FORMAT, "each format needs its migration");

struct database {
	const char *path;
	sqlite3 *sql; /* NULL while closed */
	int format;   /* the file is read as it is, and migrated before it is written */
	sqlite3_stmt *statements[STATEMENT_COUNT];
};

static int fail(const struct database *db, struct error *error)
{
	int code = sqlite3_errcode(db->sql);
	/* Our statements are constant, so a plain error means that the tables are not ours. */
	bool damaged = code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR;

	return error_set(error,
			 damaged	       ? -EUCLEAN
			 : code == SQLITE_BUSY ? -EBUSY
					       : -EIO,
			 "%s", sqlite3_errmsg(db->sql));
}

static bool run(struct database *db, const char *sql)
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
		rc = fail(db, error);
	sqlite3_finalize(query);
	return rc;
}

static int set_up(struct database *db, struct error *error)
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
	if (!run(db, settings))
		return fail(db, error);
	db->format = MAX(format, 0);
	return 0;
}

static int migrate(struct database *db, struct error *error)
{
	for (; db->format < STORE_FORMAT; db->format++) {
		if (!run(db, migrations[db->format])) {
			int rc = fail(db, error);

			run(db, "ROLLBACK");
			return rc;
		}
	}
	return 0;
}

/* NULL if it cannot be prepared. That waits for its first use, when its table is there. */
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
	*db = (struct database){ db->path };
}

/* For whoever wants to look. A log must stay with its own file, so no older one is left there. */
static void set_aside(const char *path)
{
	static const char *const suffixes[] = { "", "-wal", "-shm" };

	for (size_t i = 0; i < ARRAY_SIZE(suffixes); i++) {
		char from[PATH_MAX + 16], to[PATH_MAX + 16];

		snprintf(from, sizeof(from), "%s%s", path, suffixes[i]);
		snprintf(to, sizeof(to), "%s" DAMAGED_SUFFIX "%s", path, suffixes[i]);
		unlink(to);
		rename(from, to);
	}
}

static int give_up(struct database *db, int rc)
{
	close_file(db);
	if (rc == -EUCLEAN)
		set_aside(db->path);
	return rc;
}

static int try_open(struct database *db, const char *locking, struct error *error)
{
	const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX;
	int rc = sqlite3_open_v2(db->path, &db->sql, flags, NULL) == SQLITE_OK && run(db, locking)
			 ? set_up(db, error)
			 : fail(db, error);

	return rc < 0 ? give_up(db, rc) : 0;
}

static int open_file(struct database *db, struct error *error)
{
	/* It names subscribers. SQLite gives its other files the same mode. */
	int fd = open(db->path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	int rc;

	if (fd >= 0)
		close(fd);
	else if (errno != EACCES && errno != EROFS) /* then it may still be readable */
		return error_set(error, -EIO, "%s", strerror(errno));
	rc = try_open(db, "PRAGMA locking_mode = NORMAL", error);
	/* On a full disk there is no room for the log's shared index, and this mode needs none. */
	return rc == -EIO ? try_open(db, "PRAGMA locking_mode = EXCLUSIVE", error) : rc;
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
	int rc = SQLITE_ERROR;

	while (query && (rc = sqlite3_step(query)) == SQLITE_ROW) {
		const void *record = sqlite3_column_blob(query, 1);

		row(context, (uint64_t)sqlite3_column_int64(query, 0),
		    bytes_of(record, (size_t)sqlite3_column_bytes(query, 1)));
	}
	if (rc != SQLITE_DONE)
		return give_up(db, fail(db, error));
	sqlite3_reset(query);
	return 0;
}

int database_read(struct database *db, enum row_kind kind, row_fn *row, void *context,
		  struct error *error)
{
	int rc = db->sql ? 0 : open_file(db, error);

	if (rc < 0 || db->format < since_format[kind])
		return rc;
	return read_rows(db, kind, row, context, error);
}

/* What was bound is only borrowed, and SQLite may count on it until it is unbound. */
static void finish(sqlite3_stmt *used)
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
	finish(query);
	return found;
}

static void put_counted(struct wr *batch, struct bytes value)
{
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

void batch_put_cut(struct wr *batch, enum row_kind kind, uint32_t slots)
{
	wr_u8(batch, ITEM_CUT);
	wr_u8(batch, kind);
	wr_u32(batch, slots);
}

void batch_put_fact(struct wr *batch, const char *name, uint64_t value)
{
	wr_u8(batch, ITEM_FACT);
	put_counted(batch, bytes_str(name));
	wr_u64(batch, value);
}

/* Runs a statement whose values are bound, or reports that it could not be prepared. */
static int execute(struct database *db, sqlite3_stmt *change, struct error *error)
{
	int rc = change && sqlite3_step(change) == SQLITE_DONE ? 0 : fail(db, error);

	if (change)
		finish(change);
	return rc;
}

static int write_fact(struct database *db, struct bytes name, uint64_t value, struct error *error)
{
	sqlite3_stmt *change = statement(db, PUT_FACT);

	if (change) {
		sqlite3_bind_text(change, 1, (const char *)name.at, (int)name.len, SQLITE_STATIC);
		sqlite3_bind_int64(change, 2, (sqlite3_int64)value);
	}
	return execute(db, change, error);
}

/* `record` is empty for the statements that take only a slot. */
static int write_row(struct database *db, sqlite3_stmt *change, uint32_t slot, struct bytes record,
		     struct error *error)
{
	if (change)
		sqlite3_bind_int64(change, 1, slot);
	if (change && record.len)
		sqlite3_bind_blob(change, 2, record.at, (int)record.len, SQLITE_STATIC);
	return execute(db, change, error);
}

static int write_next(struct database *db, struct rd *batch, struct error *error)
{
	enum item item = rd_u8(batch);
	struct bytes value = { 0 };
	enum verb verb = VERB_CUT;
	enum row_kind kind;
	uint32_t slot;

	if (item == ITEM_FACT) {
		value = get_counted(batch);
		return write_fact(db, value, rd_u64(batch), error);
	}
	kind = rd_u8(batch);
	slot = rd_u32(batch);
	if (item == ITEM_ROW) {
		value = get_counted(batch);
		verb = value.len ? VERB_PUT : VERB_DELETE;
	}
	return write_row(db, row_statement(db, kind, verb), slot, value, error);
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
	struct rd r = rd_of(batch);
	int rc = db->sql ? 0 : open_file(db, error);

	if (rc < 0)
		return rc;
	if (has_moved(db))
		return give_up(db, error_set(error, -ESTALE, "it was removed or replaced"));
	rc = migrate(db, error);
	if (rc == 0 && !run(db, "BEGIN"))
		rc = fail(db, error);
	while (rc == 0 && r.left > 0)
		rc = write_next(db, &r, error);
	if (rc == 0 && !run(db, "COMMIT"))
		rc = fail(db, error);
	/* A file that was write-protected when it was opened stays so until it is opened again. */
	if (rc == -EUCLEAN || (rc < 0 && sqlite3_db_readonly(db->sql, "main")))
		return give_up(db, rc);
	if (rc < 0)
		run(db, "ROLLBACK");
	return rc;
}
