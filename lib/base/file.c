#include "lib/base/file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

/* `buffer` has room for one byte more than `max`, by which a file that is too long shows. */
static int read_all(FILE *file, uint8_t *buffer, size_t max, size_t *len)
{
	size_t got = fread(buffer, 1, max + 1, file);

	if (ferror(file))
		return -errno;
	if (got > max)
		return -EFBIG;
	buffer[got] = '\0';
	*len = got;
	return 0;
}

int file_read(const char *path, size_t max, uint8_t **data, size_t *len)
{
	FILE *file = fopen(path, "re");
	uint8_t *buffer;
	int rc = -ENOMEM;

	if (!file)
		return errno ? -errno : -EIO;
	buffer = malloc(max + 1); /* pages that are never read into cost nothing */
	if (buffer)
		rc = read_all(file, buffer, max, len);
	fclose(file);
	if (rc < 0) {
		free(buffer);
		return rc;
	}
	*data = buffer;
	return 0;
}

void file_close_from(int first)
{
	struct rlimit limit;

	if (syscall(SYS_close_range, first, ~0U, 0) == 0)
		return;
	/* Linux before 5.9 has no close_range. */
	if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
		return;
	for (rlim_t fd = (rlim_t)first; fd < limit.rlim_cur; fd++)
		close((int)fd);
}
