#include "lib/base/file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

int file_read(const char *path, size_t max, uint8_t **data, size_t *len)
{
	FILE *file = fopen(path, "re");
	uint8_t *buffer;
	size_t got;
	int rc;

	if (!file)
		return errno ? -errno : -EIO;
	buffer = malloc(max + 1); /* pages that are never read into cost nothing */
	got = buffer ? fread(buffer, 1, max + 1, file) : 0;
	rc = !buffer ? -ENOMEM : ferror(file) ? -errno : got > max ? -EFBIG : 0;
	fclose(file);
	if (rc < 0 || !buffer) {
		free(buffer);
		return rc;
	}
	buffer[got] = '\0';
	*data = buffer;
	*len = got;
	return 0;
}

void file_close_from(int first)
{
	struct rlimit limit;

	/* Linux has close_range since 5.9. */
	if (syscall(SYS_close_range, first, ~0U, 0) == 0 || getrlimit(RLIMIT_NOFILE, &limit) < 0)
		return;
	for (rlim_t fd = (rlim_t)first; fd < limit.rlim_cur; fd++)
		close((int)fd);
}
