#include "lib/base/text.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>

/* What must still fit before another byte is taken: its longest form, and the mark of a cut. */
#define ESCAPE_ROOM sizeof("\\xNN...")
#define ASCII_MAX 0x7f
#define SURROGATE_FIRST 0xd800
#define SURROGATE_LAST 0xdfff
#define UNICODE_LAST 0x10ffff

struct safe_text text_escape(struct bytes raw)
{
	struct safe_text text;
	size_t used = 0;
	size_t i = 0;

	for (; i < raw.len && used + ESCAPE_ROOM <= sizeof(text.s); i++) {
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
	if (from.len >= size)
		return false;
	if (from.len > 0) {
		if (memchr(from.at, 0, from.len))
			return false;
		memcpy(to, from.at, from.len);
	}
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

static bool same_letter(char a, char b)
{
	return tolower((uint8_t)a) == tolower((uint8_t)b);
}

/* Levenshtein's, without regard to case. Only WORD_MAX characters of `word` count. */
static size_t edit_distance(const char *typed, const char *word)
{
	size_t len = strnlen(word, WORD_MAX);
	size_t row[WORD_MAX + 1]; /* from what is read of `typed`, to each prefix of `word` */

	for (size_t i = 0; i <= WORD_MAX; i++)
		row[i] = i;
	for (; *typed; typed++) {
		size_t diagonal = row[0];

		row[0]++;
		for (size_t i = 1; i <= len; i++) {
			size_t by_replacing = diagonal;
			size_t by_adding_or_removing = MIN(row[i], row[i - 1]) + 1;

			if (!same_letter(*typed, word[i - 1]))
				by_replacing++;
			diagonal = row[i];
			row[i] = MIN(by_replacing, by_adding_or_removing);
		}
	}
	return row[len];
}

void text_consider(struct nearest *nearest, const char *candidate)
{
	size_t distance = edit_distance(nearest->typed, candidate);
	/* Two slips are likely in any word, and one in three letters in a long one. */
	size_t likely = MAX(2, strlen(candidate) / 3);

	if (distance > likely)
		return;
	if (nearest->best && distance >= nearest->distance)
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
		if (*text < '0' || *text > '9')
			return false;
		if (__builtin_mul_overflow(value, 10, &value) ||
		    __builtin_add_overflow(value, *text - '0', &value))
			return false;
	}
	if (value > max)
		return false;
	*number = value;
	return true;
}

/* How many continuation octets follow this one in UTF-8. 0 if it begins no longer sequence. */
static unsigned continuation_count(uint8_t first)
{
	if ((first & 0xe0) == 0xc0)
		return 1;
	if ((first & 0xf0) == 0xe0)
		return 2;
	if ((first & 0xf8) == 0xf0)
		return 3;
	return 0;
}

/* Reads one UTF-8 character (RFC 3629 3). Returns 0 if its octets are malformed. */
static uint32_t read_character(struct rd *r)
{
	/* The lowest character that needs each length. A lower one would be an overlong form. */
	static const uint32_t lowest[] = { 0, 0x80, 0x800, 0x10000 };
	uint8_t first = rd_u8(r);
	unsigned more = continuation_count(first);
	uint32_t character;

	if (first <= ASCII_MAX)
		return first;
	if (more == 0)
		return 0;
	character = first & (0x3f >> more);
	for (unsigned i = 0; i < more; i++) {
		uint8_t next = rd_u8(r);

		if ((next & 0xc0) != 0x80)
			return 0;
		character = character << 6 | (next & 0x3f);
	}
	return character >= lowest[more] ? character : 0;
}

bool text_is_utf8(struct bytes raw)
{
	struct rd r = rd_of(raw);

	while (r.left > 0) {
		uint32_t character = read_character(&r);
		bool is_surrogate = character >= SURROGATE_FIRST && character <= SURROGATE_LAST;

		if (character == 0 || is_surrogate || character > UNICODE_LAST)
			return false;
	}
	return true;
}

/* Spaces, controls and invisible marks could make one name look like another, or like two. */
static bool is_name_character(uint32_t character)
{
	static const struct {
		uint32_t first;
		uint32_t last;
	} excluded[] = {
		{ .first = 0, .last = ' ' },	     /* controls, and the space */
		{ .first = 0x7f, .last = 0xa0 },     /* controls, and the no-break space */
		{ .first = 0x2000, .last = 0x200b }, /* spaces */
		{ .first = 0x200e, .last = 0x200f }, /* marks of direction */
		{ .first = 0x2028, .last = 0x202f }, /* line breaks, and overrides of direction */
		{ .first = 0x205f,
		  .last = 0x206f }, /* invisible operators, and isolates of direction */
		{ .first = 0x3000, .last = 0x3000 },	   /* the ideographic space */
		{ .first = 0xd800, .last = 0xdfff },	   /* surrogates */
		{ .first = 0xfeff, .last = 0xfeff },	   /* the byte order mark */
		{ .first = 0x110000, .last = UINT32_MAX }, /* beyond Unicode */
	};

	/* The ranges are in order, so ASCII is decided after two of them. */
	for (size_t i = 0; i < ARRAY_SIZE(excluded) && character >= excluded[i].first; i++)
		if (character <= excluded[i].last)
			return false;
	return true;
}

static bool is_ascii(struct bytes raw)
{
	for (size_t i = 0; i < raw.len; i++)
		if (raw.at[i] > ASCII_MAX)
			return false;
	return true;
}

struct safe_text text_for_terminal(struct bytes raw)
{
	struct safe_text text = { .s = "" };
	struct rd r = rd_of(raw);

	if (is_ascii(raw))
		return text_escape(raw);
	while (r.left > 0 && strlen(text.s) + ESCAPE_ROOM <= sizeof(text.s)) {
		struct rd ahead = r;
		uint32_t character = read_character(&ahead);

		if (character > ASCII_MAX && is_name_character(character)) {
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

#define SIM_REALM_END "mnc000.mcc000.3gppnetwork.org"
#define MCC_DIGITS 3
#define METHOD_DIGITS "016" /* AKA, SIM and AKA' (TS 23.003 14.3, 19.3.2) */

static bool is_imsi_of(struct bytes digits, const char *mcc)
{
	return digits.len >= IMSI_MIN && digits.len <= IMSI_MAX &&
	       memcmp(digits.at, mcc, MCC_DIGITS) == 0;
}

/* Returns what follows a word and three digits, as in "mcc001". NULL if `text` has none. */
static const char *skip_code(const char *text, const char *word)
{
	const char *code = text + strlen(word);

	if (strncasecmp(text, word, strlen(word)) != 0)
		return NULL;
	for (size_t i = 0; i < MCC_DIGITS; i++)
		if (code[i] < '0' || code[i] > '9')
			return NULL;
	return code + MCC_DIGITS;
}

/* By hand, because this runs for each row of a subscriber file, and fnmatch() is slow. */
bool realm_is_of_sims(const char *realm)
{
	size_t len = strlen(realm);
	const char *at = NULL;

	if (len >= strlen(SIM_REALM_END))
		at = skip_code(realm + len - strlen(SIM_REALM_END), "mnc");
	if (at)
		at = skip_code(at, ".mcc");
	return at && strcasecmp(at, ".3gppnetwork.org") == 0;
}

/* The realm's MCC tells whether a digit for the EAP method comes before the IMSI. */
struct bytes nai_imsi(const char *nai)
{
	const struct bytes none = { 0 };
	size_t digits = strspn(nai, "0123456789");
	const char *mcc;

	if (digits == 0 || nai[digits] != '@' || !realm_is_of_sims(nai + digits))
		return none;
	mcc = nai + strlen(nai) - strlen("000.3gppnetwork.org");
	if (is_imsi_of(bytes_of(nai, digits), mcc))
		return bytes_of(nai, digits);
	if (strchr(METHOD_DIGITS, nai[0]) && is_imsi_of(bytes_of(nai + 1, digits - 1), mcc))
		return bytes_of(nai + 1, digits - 1);
	return none;
}
