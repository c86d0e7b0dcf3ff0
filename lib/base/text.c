#include "lib/base/text.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>

struct safe_text text_escape(struct bytes raw)
{
	struct safe_text text;
	size_t used = 0;
	size_t i = 0;

	for (; i < raw.len && used + sizeof("\\xNN...") <= sizeof(text.s); i++) {
		uint8_t c = raw.at[i];

		if (c >= ' ' && c <= '~' && c != '\\')
			text.s[used++] = (char)c;
		else
			used += snprintf(text.s + used, sizeof(text.s) - used, "\\x%02x", c);
	}
	snprintf(text.s + used, sizeof(text.s) - used, "%s", i < raw.len ? "..." : "");
	return text;
}

bool text_copy(char *to, size_t size, struct bytes from)
{
	if (from.len >= size || (from.len > 0 && memchr(from.at, 0, from.len)))
		return false;
	if (from.len > 0)
		memcpy(to, from.at, from.len);
	to[from.len] = '\0';
	return true;
}

void text_append(char *text, size_t size, const char *format, ...)
{
	size_t used = strlen(text);
	va_list args;

	va_start(args, format);
	vsnprintf(text + used, size - used, format, args);
	va_end(args);
}

#define WORD_MAX 127

/* Levenshtein's, without regard to case. `b` has at most WORD_MAX characters. */
static size_t edit_distance(const char *a, const char *b)
{
	size_t len = strnlen(b, WORD_MAX);
	size_t row[WORD_MAX + 1];

	for (size_t j = 0; j <= WORD_MAX; j++)
		row[j] = j;
	for (; *a; a++) {
		size_t diagonal = row[0]++;

		for (size_t j = 1; j <= len; j++) {
			size_t replace =
				diagonal + (tolower((uint8_t)*a) != tolower((uint8_t)b[j - 1]));

			diagonal = row[j];
			row[j] = MIN(replace, MIN(row[j], row[j - 1]) + 1);
		}
	}
	return row[len];
}

void text_consider(struct nearest *nearest, const char *candidate)
{
	size_t distance = edit_distance(nearest->typed, candidate);

	if (distance > MAX(2, strlen(candidate) / 3) ||
	    (nearest->best && distance >= nearest->distance))
		return;
	nearest->best = candidate;
	nearest->distance = distance;
}

bool text_to_number(const char *text, uint64_t max, uint64_t *number)
{
	uint64_t value = 0;

	if (!*text)
		return false;
	for (; *text; text++) {
		if (*text < '0' || *text > '9' || __builtin_mul_overflow(value, 10, &value) ||
		    __builtin_add_overflow(value, *text - '0', &value) || value > max)
			return false;
	}
	*number = value;
	return true;
}

/* Reads one well-formed UTF-8 character (RFC 3629 3). Returns 0 for anything else. */
static uint32_t read_character(struct rd *r)
{
	static const uint32_t lowest[] = { 0, 0x80, 0x800, 0x10000 }; /* against overlong forms */
	uint8_t first = rd_u8(r);
	uint32_t character;
	unsigned more;

	if (first < 0x80)
		return first;
	if (first < 0xc0 || first >= 0xf8)
		return 0;
	more = 1 + (first >= 0xe0) + (first >= 0xf0);
	character = first & (0x3f >> more);
	for (unsigned i = 0; i < more; i++) {
		uint8_t next = rd_u8(r);

		if ((next & 0xc0) != 0x80)
			return 0;
		character = character << 6 | (next & 0x3f);
	}
	return character >= lowest[more] ? character : 0;
}

/* Spaces, controls and invisible marks could make one name look like another, or like two. */
static bool is_name_character(uint32_t character)
{
	static const struct {
		uint32_t first, last;
	} excluded[] = {
		{ 0, ' ' },
		{ 0x7f, 0xa0 },		  /* controls, and the no-break space */
		{ 0x2000, 0x200b },	  /* spaces */
		{ 0x200e, 0x200f },	  /* marks of direction */
		{ 0x2028, 0x202f },	  /* line breaks, and overrides of direction */
		{ 0x205f, 0x206f },	  /* invisible operators, and isolates of direction */
		{ 0x3000, 0x3000 },	  /* the ideographic space */
		{ 0xd800, 0xdfff },	  /* surrogates */
		{ 0xfeff, 0xfeff },	  /* the byte order mark */
		{ 0x110000, UINT32_MAX }, /* beyond Unicode */
	};

	for (size_t i = 0; i < ARRAY_SIZE(excluded) && character >= excluded[i].first; i++)
		if (character <= excluded[i].last)
			return false;
	return true;
}

struct safe_text text_for_terminal(struct bytes raw)
{
	struct safe_text text = { "" };
	struct rd r = rd_of(raw);
	bool is_ascii = true;

	for (size_t i = 0; i < raw.len; i++)
		is_ascii &= raw.at[i] < 0x80;
	if (is_ascii)
		return text_escape(raw);
	while (r.left > 0 && strlen(text.s) + sizeof("\\xNN...") <= sizeof(text.s)) {
		struct rd ahead = r;
		uint32_t character = read_character(&ahead);

		if (character > 0x7f && is_name_character(character)) {
			struct bytes encoded = rd_bytes(&r, r.left - ahead.left);

			text_append(text.s, sizeof(text.s), "%.*s", (int)encoded.len, encoded.at);
		} else {
			text_append(text.s, sizeof(text.s), "%s", text_escape(rd_bytes(&r, 1)).s);
		}
	}
	if (r.left > 0)
		text_append(text.s, sizeof(text.s), "...");
	return text;
}

bool nai_is_valid(struct bytes nai)
{
	struct rd r = rd_of(nai);

	while (r.left > 0)
		if (!is_name_character(read_character(&r)))
			return false;
	return nai.len > 0 && nai.len <= NAI_MAX;
}
