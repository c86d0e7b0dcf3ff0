#include "mag/store/database.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* In a batch, in place of a slot. */
#define FACT UINT32_MAX
#define CUT (UINT32_MAX - 1)

#define BUSY_WAIT_MS 1000
#define TEXT_OF(number) #number
#define VERSION_PRAGMA(number) "PRAGMA user_version = " TEXT_OF(number) ";"

enum statement {
	GET_STATIONS,
	PUT_STATION,
	DELETE_STATION,
	CUT_STATIONS,
	GET_FACT,
	PUT_FACT,
	STATEMENT_COUNT
};

static const char *const statement_texts[] = {
	[GET_STATIONS] = "SELECT slot, record FROM stations",
	[PUT_STATION] = "REPLACE INTO stations VALUES (?, ?)",
	[DELETE_STATION] = "DELETE FROM stations WHERE slot = ?",
	[CUT_STATIONS] = "DELETE FROM stations WHERE slot < 0 OR slot >= ?",
	[GET_FACT] = "SELECT value FROM facts WHERE name = ?",
	[PUT_FACT] = "REPLACE INTO facts VALUES (?, ?)",
};

/* A crash of magd loses nothing that was committed; a power cut may lose the latest batches. */
static const char settings[] = "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
			       "PRAGMA journal_size_limit = 16777216;";

static const char tables[] =
	"BEGIN;"
	"CREATE TABLE stations (slot INTEGER PRIMARY KEY, record BLOB NOT NULL);"
	"CREATE TABLE facts (name TEXT PRIMARY KEY, value INTEGER NOT NULL);" VERSION_PRAGMA(
		STORE_FORMAT) "COMMIT;";

struct database {
	const char *path;
	sqlite3 *sql; /* NULL while closed */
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
	if (!run(db, settings) || (format == 0 && !run(db, tables)))
		return fail(db, error);
	for (size_t i = 0; i < STATEMENT_COUNT; i++)
		if (sqlite3_prepare_v2(db->sql, statement_texts[i], -1, &db->statements[i], NULL) !=
		    SQLITE_OK)
			return fail(db, error);
	return 0;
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

int database_read_stations(struct database *db, station_row_fn *row, void *context,
			   struct error *error)
{
	int rc = open_file(db, error);
	sqlite3_stmt *query = db->statements[GET_STATIONS];

	if (rc < 0)
		return rc;
	while ((rc = sqlite3_step(query)) == SQLITE_ROW) {
		const void *record = sqlite3_column_blob(query, 1);

		row(context, (uint64_t)sqlite3_column_int64(query, 0),
		    bytes_of(record, (size_t)sqlite3_column_bytes(query, 1)));
	}
	if (rc != SQLITE_DONE)
		return give_up(db, fail(db, error));
	sqlite3_reset(query);
	return 0;
}

/* What was bound is only borrowed, and SQLite may count on it until it is unbound. */
static void finish(sqlite3_stmt *statement)
{
	sqlite3_reset(statement);
	sqlite3_clear_bindings(statement);
}

bool database_read_fact(struct database *db, const char *name, uint64_t *value)
{
	sqlite3_stmt *query = db->statements[GET_FACT];
	bool found;

	sqlite3_bind_text(query, 1, name, -1, SQLITE_STATIC);
	found = sqlite3_step(query) == SQLITE_ROW;
	if (found)
		*value = (uint64_t)sqlite3_column_int64(query, 0);
	finish(query);
	return found;
}

void batch_put_station(struct wr *batch, uint32_t slot, struct bytes record)
{
	wr_u32(batch, slot);
	wr_u16(batch, (uint16_t)record.len);
	wr_bytes(batch, record);
}

void batch_put_fact(struct wr *batch, const char *name, uint64_t value)
{
	batch_put_station(batch, FACT, bytes_str(name));
	wr_u64(batch, value);
}

void batch_put_cut(struct wr *batch, uint32_t slots)
{
	batch_put_station(batch, CUT, (struct bytes){ 0 });
	wr_u32(batch, slots);
}

static int write_next(struct database *db, struct rd *batch, struct error *error)
{
	uint32_t slot = rd_u32(batch);
	struct bytes value = rd_bytes(batch, rd_u16(batch));
	sqlite3_stmt *change = db->statements[slot == FACT  ? PUT_FACT
					      : slot == CUT ? CUT_STATIONS
					      : value.len   ? PUT_STATION
							    : DELETE_STATION];
	int rc;

	if (slot == FACT) {
		sqlite3_bind_text(change, 1, (const char *)value.at, (int)value.len, SQLITE_STATIC);
		sqlite3_bind_int64(change, 2, (sqlite3_int64)rd_u64(batch));
	} else {
		sqlite3_bind_int64(change, 1, slot == CUT ? rd_u32(batch) : slot);
		if (value.len)
			sqlite3_bind_blob(change, 2, value.at, (int)value.len, SQLITE_STATIC);
	}
	rc = sqlite3_step(change) == SQLITE_DONE ? 0 : fail(db, error);
	finish(change);
	return rc;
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
	rc = run(db, "BEGIN") ? 0 : fail(db, error);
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
