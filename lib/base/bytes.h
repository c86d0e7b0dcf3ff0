/*
 * The bounds-checked reader and writer behind every codec. Failure is sticky: read or write all
 * the fields, check `bad` once, and only then touch state. Integers are big-endian.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Borrowed bytes. `at` is NULL for "absent", which differs from "present and empty". */
struct bytes {
	const uint8_t *at;
	size_t len;
};

static inline struct bytes bytes_of(const void *at, size_t len)
{
	return (struct bytes){ .at = at, .len = len };
}

/* The text without its NUL. */
static inline struct bytes bytes_str(const char *text)
{
	return bytes_of(text, strlen(text));
}

/* Absent and empty bytes are equal. */
static inline bool bytes_equal(struct bytes a, struct bytes b)
{
	return a.len == b.len && (a.len == 0 || memcmp(a.at, b.at, a.len) == 0);
}

/* These four check no bounds, and need no alignment. */
static inline uint16_t load_be16(const uint8_t *at)
{
	return (uint16_t)(at[0] << 8 | at[1]);
}

static inline uint32_t load_be32(const uint8_t *at)
{
	return (uint32_t)load_be16(at) << 16 | load_be16(at + 2);
}

static inline void store_be16(uint8_t *at, uint16_t value)
{
	at[0] = (uint8_t)(value >> 8);
	at[1] = (uint8_t)value;
}

static inline void store_be32(uint8_t *at, uint32_t value)
{
	store_be16(at, (uint16_t)(value >> 16));
	store_be16(at + 2, (uint16_t)value);
}

/* A reader. Once a read has failed, `bad` stays set and every later read gives zeros or nothing. */
struct rd {
	const uint8_t *at;
	size_t left;
	bool bad;
};

static inline struct rd rd_of(struct bytes from)
{
	return (struct rd){ .at = from.at, .left = from.len };
}

/* Takes the next `len` bytes. On a short read the result is absent and nothing is left. */
static inline struct bytes rd_bytes(struct rd *r, size_t len)
{
	struct bytes taken = { .at = r->at, .len = len };

	if (r->bad || len > r->left) {
		r->bad = true;
		r->left = 0;
		return (struct bytes){ 0 };
	}
	/* An empty reader may hold NULL, to which not even 0 may be added. */
	if (len > 0) {
		r->at += len;
		r->left -= len;
	}
	return taken;
}

/*
 * Takes the value of an item whose length field, `item_len`, also counts a header of `header_len`
 * octets that has been read. A length that does not even cover the header is a short read.
 */
static inline struct bytes rd_tlv_value(struct rd *r, size_t item_len, size_t header_len)
{
	if (item_len < header_len)
		r->bad = true;
	return rd_bytes(r, item_len - header_len);
}

static inline struct bytes rd_rest(struct rd *r)
{
	return rd_bytes(r, r->left);
}

static inline void rd_skip(struct rd *r, size_t len)
{
	rd_bytes(r, len);
}

/* A reader confined to the next `len` bytes, such as one option. */
static inline struct rd rd_sub(struct rd *r, size_t len)
{
	struct rd sub = rd_of(rd_bytes(r, len));

	sub.bad = r->bad;
	return sub;
}

/* Fills `to` with zeros on a short read. */
static inline void rd_copy(struct rd *r, void *to, size_t len)
{
	struct bytes from = rd_bytes(r, len);

	if (from.at)
		memcpy(to, from.at, len);
	else
		memset(to, 0, len);
}

static inline uint8_t rd_u8(struct rd *r)
{
	struct bytes taken = rd_bytes(r, 1);

	return taken.at ? taken.at[0] : 0;
}

static inline uint16_t rd_u16(struct rd *r)
{
	struct bytes taken = rd_bytes(r, 2);

	return taken.at ? load_be16(taken.at) : 0;
}

static inline uint32_t rd_u32(struct rd *r)
{
	struct bytes taken = rd_bytes(r, 4);

	return taken.at ? load_be32(taken.at) : 0;
}

static inline uint64_t rd_u64(struct rd *r)
{
	uint64_t high = rd_u32(r);

	return high << 32 | rd_u32(r);
}

/*
 * A writer into the caller's buffer. Once a write has not fitted, `bad` stays set and no more is
 * written.
 */
struct wr {
	uint8_t *start;
	size_t len; /* written so far */
	size_t size;
	bool bad;
};

/* An empty writer over an array. It cannot take a pointer, whose size it would not know. */
#define WR_OF(array) ((struct wr){ .start = (array), .size = sizeof(array) })

static inline struct bytes wr_written(const struct wr *w)
{
	return bytes_of(w->start, w->len);
}

/* Claims the next `len` bytes for the caller to fill, or returns NULL. */
static inline uint8_t *wr_claim(struct wr *w, size_t len)
{
	if (w->bad || len > w->size - w->len) {
		w->bad = true;
		return NULL;
	}
	w->len += len;
	return w->start + w->len - len;
}

static inline void wr_copy(struct wr *w, const void *from, size_t len)
{
	uint8_t *to = wr_claim(w, len);

	if (to && len > 0)
		memcpy(to, from, len);
}

static inline void wr_bytes(struct wr *w, struct bytes from)
{
	wr_copy(w, from.at, from.len);
}

static inline void wr_zeros(struct wr *w, size_t len)
{
	uint8_t *to = wr_claim(w, len);

	if (to)
		memset(to, 0, len);
}

static inline void wr_u8(struct wr *w, uint8_t value)
{
	wr_copy(w, &value, 1);
}

/* Writes a length of one octet and then the bytes. More than 255 of them are a failure. */
static inline void wr_counted(struct wr *w, struct bytes from)
{
	if (from.len > UINT8_MAX)
		w->bad = true;
	wr_u8(w, (uint8_t)from.len);
	wr_bytes(w, from);
}

static inline void wr_u16(struct wr *w, uint16_t value)
{
	uint8_t *to = wr_claim(w, 2);

	if (to)
		store_be16(to, value);
}

static inline void wr_u32(struct wr *w, uint32_t value)
{
	uint8_t *to = wr_claim(w, 4);

	if (to)
		store_be32(to, value);
}

static inline void wr_u64(struct wr *w, uint64_t value)
{
	wr_u32(w, (uint32_t)(value >> 32));
	wr_u32(w, (uint32_t)value);
}
