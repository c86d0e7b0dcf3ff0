/* Small jobs with files and descriptors. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/*
 * Reads a whole file, or returns a negative errno: -EFBIG above `max` bytes. The caller frees
 * `*data`, which is followed by a NUL.
 */
int file_read(const char *path, size_t max, uint8_t **data, size_t *len);

/* As closefrom(), which musl lacks. It makes only system calls, so it may follow a fork(). */
void file_close_from(int first);
