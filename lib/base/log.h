/*
 * One line an event on stderr. Control characters never reach the output, so text from the network
 * cannot forge a line; pass it through text_escape() all the same, to keep it readable.
 *
 * Each call site may write LOG_BURST lines at once and LOG_PER_SECOND after that. Its next line
 * then says how many were left out, and a flood from one site never hides another. A line that
 * is not written costs no formatting.
 */
#pragma once

#include "lib/base/bucket.h"
#include "lib/base/text.h"

#define LOG_BURST 200
#define LOG_PER_SECOND 20

/* The values are syslog priorities. */
enum log_level { LOG_LEVEL_ERROR = 3, LOG_LEVEL_WARNING, LOG_LEVEL_INFO = 6, LOG_LEVEL_DEBUG };

/* The rate limit of one call site. log_at() gives each site its own. */
struct log_site {
	struct bucket bucket;
	unsigned left_out;
};

typedef void log_sink(enum log_level level, const char *line);

/* Lines that are less severe than `level` are not written. */
void log_set_level(enum log_level level);
void log_mask_identities(bool mask);
/* An NAI or MAC for a log line. When masking, the user part keeps only its ends. */
struct safe_text log_identity(const char *identity);
/* For tests. NULL restores stderr. A sink gets every line: the rate limit is off. */
void log_set_sink(log_sink *sink);

/* The two halves of log_at(), which is the way to call them. */
bool log_admit(enum log_level level, struct log_site *site);
void log_write(enum log_level level, struct log_site *site, const char *format, ...) PRINTF(3, 4);

#define log_at(level, ...)                                     \
	do {                                                   \
		static struct log_site site_;                  \
		if (log_admit(level, &site_))                  \
			log_write(level, &site_, __VA_ARGS__); \
	} while (0)

#define log_error(...) log_at(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_at(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_at(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_at(LOG_LEVEL_DEBUG, __VA_ARGS__)

/* Why something failed, in one line for an operator. Filled by the callee, shown by the caller. */
struct error {
	char text[512];
};

/* Fills `error` and returns `code`, a negative errno. */
int error_set(struct error *error, int code, const char *format, ...) PRINTF(3, 4);
