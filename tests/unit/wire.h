/* Writing wire bytes in a test, so that each field can stand on a line with its label. */
#pragma once

#include <ctype.h>
#include <stdlib.h>

#include "tests/unit/unit.h"

#define WIRE_MAX 8192

/*
 * A buffer that lasts until the program ends. It has exactly this size, so that AddressSanitizer
 * sees an access beyond it.
 */
static inline uint8_t *a_buffer(size_t size)
{
	static void **volatile latest; /* a chain that keeps every buffer reachable */
	void **block = calloc(1, sizeof(*block) + size);

	if (!block)
		abort();
	*block = latest;
	latest = block;
	return (uint8_t *)(block + 1);
}

static inline struct wr a_writer(size_t size)
{
	return (struct wr){ .start = a_buffer(size), .size = size };
}

/* A copy of the first `len` bytes. */
static inline struct bytes cut(struct bytes whole, size_t len)
{
	assert_true(len <= whole.len);
	return bytes_of(memcpy(a_buffer(len), whole.at, len), len);
}

/* A copy with one byte replaced. */
static inline struct bytes with_byte(struct bytes original, size_t offset, uint8_t value)
{
	uint8_t *copy = memcpy(a_buffer(original.len), original.at, original.len);

	assert_true(offset < original.len);
	copy[offset] = value;
	return bytes_of(copy, original.len);
}

static inline struct bytes concat(struct bytes head, struct bytes tail)
{
	struct wr w = a_writer(head.len + tail.len);

	wr_bytes(&w, head);
	wr_bytes(&w, tail);
	return wr_written(&w);
}

/*
 * Reads pairs of hex digits. Spaces between pairs are ignored, 'text' stands for its ASCII, and
 * 00*16 for one byte sixteen times. A space must follow the count, which is decimal.
 */
static inline struct bytes hex(const char *text)
{
	uint8_t buffer[WIRE_MAX];
	struct wr w = WR_OF(buffer);

	while (*text) {
		if (*text == ' ') {
			text++;
		} else if (*text == '\'') {
			size_t len = strcspn(text + 1, "'");

			assert_int_equal(text[1 + len], '\'');
			wr_copy(&w, text + 1, len);
			text += len + 2;
		} else {
			const char pair[] = { text[0], text[1], '\0' };
			unsigned long count = 1;
			char *end;

			assert_true(isxdigit((uint8_t)pair[0]) && isxdigit((uint8_t)pair[1]));
			text += 2;
			if (*text == '*') {
				count = strtoul(text + 1, &end, 10);
				text = end;
			}
			for (; count > 0; count--)
				wr_u8(&w, (uint8_t)strtoul(pair, NULL, 16));
		}
	}
	assert_false(w.bad);
	return cut(wr_written(&w), w.len);
}

/* The writer has not failed, and holds exactly the bytes that `text` gives to hex(). */
#define assert_written(w, text)                               \
	do {                                                  \
		assert_false((w)->bad);                       \
		assert_bytes_equal(wr_written(w), hex(text)); \
	} while (0)

/* A parser refused its input, and gave this reason. */
#define assert_refused(result, reason)                                       \
	do {                                                                 \
		const char *result_ = (result);                              \
		assert_string_equal(result_ ? result_ : "accepted", reason); \
	} while (0)
