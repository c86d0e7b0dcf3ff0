#include "lib/base/log.h"

#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "lib/base/clock.h"

static enum log_level threshold = LOG_LEVEL_INFO;
static log_sink *test_sink;
static bool masking;
static unsigned lost_lines; /* since the last one that stderr had room for */

void log_set_level(enum log_level level)
{
	threshold = level;
}

void log_mask_identities(bool mask)
{
	masking = mask;
}

struct safe_text log_identity(const char *identity)
{
	struct safe_text text = text_escape(bytes_str(identity));
	size_t len = strcspn(text.s, "@");

	if (!masking)
		return text;
	/* The first third and the last sixth stay: of an IMSI, the network and two digits. */
	for (size_t i = len / 3; i < len - len / 6; i++)
		text.s[i] = '*';
	return text;
}

void log_set_sink(log_sink *sink)
{
	test_sink = sink;
}

bool log_admit(enum log_level level, struct log_site *site)
{
	if (level > threshold)
		return false;
	if (test_sink || bucket_take(&site->bucket, clock_now_ms(), LOG_PER_SECOND, LOG_BURST))
		return true;
	site->left_out++;
	return false;
}

/* systemd names the journal's stream by device and inode; children may inherit the variable. */
static bool stderr_is_journal(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	char ours[48];
	struct stat st;

	if (!stream || fstat(STDERR_FILENO, &st) < 0)
		return false;
	snprintf(ours, sizeof(ours), "%ju:%ju", (uintmax_t)st.st_dev, (uintmax_t)st.st_ino);
	return strcmp(stream, ours) == 0;
}

static void write_stderr(enum log_level level, const char *line)
{
	static const char *const names[] = {
		[LOG_LEVEL_ERROR] = "error",
		[LOG_LEVEL_WARNING] = "warning",
		[LOG_LEVEL_INFO] = "info",
		[LOG_LEVEL_DEBUG] = "debug",
	};
	uint64_t wall_us = clock_wall_us();
	time_t seconds = (time_t)(wall_us / 1000000);
	char date[32];
	struct tm tm;

	/* The journal adds the time itself, and takes the priority from this prefix. */
	if (stderr_is_journal()) {
		fprintf(stderr, "<%d>%s\n", level, line);
		return;
	}
	strftime(date, sizeof(date), "%FT%T", gmtime_r(&seconds, &tm));
	fprintf(stderr, "%s.%03uZ %s: %s\n", date, (unsigned)(wall_us / 1000 % 1000), names[level],
		line);
}

/* A reader that has stalled must not stall the daemon. A pipe that has room has it for a line. */
static bool stderr_has_room(void)
{
	struct pollfd output = { .fd = STDERR_FILENO, .events = POLLOUT };

	return poll(&output, 1, 0) != 0;
}

static void replace_control_characters(char *line)
{
	const char delete = 0x7f;

	for (char *at = line; *at; at++)
		if ((unsigned char)*at < ' ' || *at == delete)
			*at = '?';
}

void log_write(enum log_level level, struct log_site *site, const char *format, ...)
{
	char line[1024];
	va_list args;

	if (!test_sink && !stderr_has_room()) {
		lost_lines++;
		return;
	}
	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	replace_control_characters(line);
	if (site->left_out > 0)
		text_append(line, sizeof(line), " (%u similar lines left out)", site->left_out);
	if (lost_lines > 0)
		text_append(line, sizeof(line), " (%u lines lost while the log was not read)",
			    lost_lines);
	site->left_out = 0;
	lost_lines = 0;
	if (test_sink)
		test_sink(level, line);
	else
		write_stderr(level, line);
}

int error_set(struct error *error, int code, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(error->text, sizeof(error->text), format, args);
	va_end(args);
	return code;
}
