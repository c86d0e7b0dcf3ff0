/* The kinds of value that are not addresses: numbers, durations, text and secrets. */
#include <assert.h>
#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <net/if.h>
#include <openssl/crypto.h>
#include <stdlib.h>

#include "conf/loader/types.h"
#include "lib/base/apn.h"
#include "lib/base/file.h"
#include "lib/base/text.h"

#define SECRET_MAX 256
#define HEX_KEY_MIN 16 /* In octets. */
#define DURATION_INFINITE UINT32_MAX
#define MS_PER_S 1000
#define UTF8_BOM "\xef\xbb\xbf"
#define NO_BREAK_SPACE "\xc2\xa0"

CONF_READ_FN(read_bool)
{
	static const char *const true_words[] = { "true", "yes", "on", "1" };
	static const char *const false_words[] = { "false", "no", "off", "0" };

	for (size_t i = 0; i < ARRAY_SIZE(true_words); i++) {
		bool is_true = strcasecmp(true_words[i], text) == 0;

		if (is_true || strcasecmp(false_words[i], text) == 0) {
			*(bool *)field = is_true;
			return true;
		}
	}
	return conf_refuse(conf, "is neither true nor false");
}

CONF_SHOW_FN(show_bool)
{
	fputs(*(const bool *)field ? "true" : "false", out);
}

static uint32_t highest(const struct conf_key *key)
{
	if (key->max)
		return key->max;
	if (key->size == sizeof(uint8_t))
		return UINT8_MAX;
	if (key->size == sizeof(uint16_t))
		return UINT16_MAX;
	return UINT32_MAX;
}

/* `unit` follows the numbers in the message about a value that is out of range. */
static bool store_number(struct conf *conf, const struct conf_key *key, uint64_t value,
			 const char *unit, void *field)
{
	bool is_in_range = value >= key->min && value <= highest(key);
	bool is_allowed_zero = value == 0 && key->or_zero;

	assert(key->size <= sizeof(uint32_t));
	if (!is_in_range && !is_allowed_zero)
		return conf_refuse(conf, "is out of range; use %u%s to %u%s%s", key->min, unit,
				   highest(key), unit, key->or_zero ? ", or off" : "");
	if (key->size == sizeof(uint8_t))
		*(uint8_t *)field = (uint8_t)value;
	else if (key->size == sizeof(uint16_t))
		*(uint16_t *)field = (uint16_t)value;
	else
		*(uint32_t *)field = (uint32_t)value;
	return true;
}

static bool is_off(const struct conf_key *key, const char *text)
{
	return key->or_zero && strcasecmp(text, "off") == 0;
}

CONF_READ_FN(read_number)
{
	/* The base is explicit, so that a leading zero does not mean octal. */
	int base = strncasecmp(text, "0x", 2) == 0 ? 16 : 10;
	char *end;
	uint64_t value = strtoull(text, &end, base);

	if (is_off(key, text))
		return store_number(conf, key, 0, "", field);
	/* strtoull() would also take a sign, or spaces in front. */
	if (*end || !isdigit((uint8_t)*text))
		return conf_refuse(conf, "is not a whole number");
	return store_number(conf, key, value, "", field);
}

CONF_SHOW_FN(show_number)
{
	if (key->size == sizeof(uint8_t))
		fprintf(out, "%u", *(const uint8_t *)field);
	else if (key->size == sizeof(uint16_t))
		fprintf(out, "%u", *(const uint16_t *)field);
	else
		fprintf(out, "%u", *(const uint32_t *)field);
}

/* show_duration() relies on the order of the first four. A bare number is seconds. */
static const struct unit {
	const char *name;
	uint32_t ms;
} units[] = {
	{ .name = "d", .ms = 86400000 }, { .name = "h", .ms = 3600000 },
	{ .name = "m", .ms = 60000 },	 { .name = "s", .ms = 1000 },
	{ .name = "ms", .ms = 1 },	 { .name = "min", .ms = 60000 },
	{ .name = "sec", .ms = 1000 },	 { .name = "", .ms = 1000 },
};

static const struct unit *find_unit(const char *name, size_t len)
{
	for (size_t i = 0; i < ARRAY_SIZE(units); i++)
		if (strlen(units[i].name) == len && strncasecmp(units[i].name, name, len) == 0)
			return &units[i];
	return NULL;
}

/* Takes one part of a duration, such as the "1h" of "1h 30m", and the spaces after it. */
static bool take_duration_part(const char **text, uint64_t *ms)
{
	const struct unit *unit;
	size_t unit_len = 0;
	char *at;
	uint64_t count = strtoull(*text, &at, 10);

	if (!isdigit((uint8_t)(*text)[0]) || count > UINT32_MAX)
		return false;
	at += strspn(at, " ");
	while (isalpha((uint8_t)at[unit_len]))
		unit_len++;
	/* Only the last part may lack a unit. */
	if (unit_len == 0 && *at)
		return false;
	unit = find_unit(at, unit_len);
	if (!unit)
		return false;
	at += unit_len;
	*text = at + strspn(at, " ");
	*ms = count * unit->ms;
	return true;
}

static bool parse_ms(const char *text, uint64_t *total)
{
	*total = 0;
	do {
		uint64_t ms;

		if (!take_duration_part(&text, &ms) || __builtin_add_overflow(*total, ms, total))
			return false;
	} while (*text);
	return true;
}

CONF_READ_FN(read_duration)
{
	uint64_t ms;

	if (strcasecmp(text, "infinite") == 0)
		return store_number(conf, key, DURATION_INFINITE, "s", field);
	if (is_off(key, text))
		return store_number(conf, key, 0, "s", field);
	if (!parse_ms(text, &ms) || ms % MS_PER_S != 0)
		return conf_refuse(conf,
				   "is not a duration in whole seconds, such as 30s, 5m or 6h");
	return store_number(conf, key, ms / MS_PER_S, "s", field);
}

/* It uses the largest unit that leaves no remainder. */
CONF_SHOW_FN(show_duration)
{
	uint32_t seconds = *(const uint32_t *)field;
	uint64_t ms = (uint64_t)seconds * MS_PER_S;
	const struct unit *unit = units;

	if (seconds == DURATION_INFINITE) {
		fputs("infinite", out);
		return;
	}
	while (unit->ms > MS_PER_S && (ms == 0 || ms % unit->ms != 0))
		unit++;
	fprintf(out, "%u%s", (unsigned)(ms / unit->ms), unit->name);
}

CONF_READ_FN(read_millis)
{
	uint64_t ms;

	if (!parse_ms(text, &ms))
		return conf_refuse(conf, "is not a duration, such as 300ms or 2s");
	return store_number(conf, key, ms, "ms", field);
}

CONF_SHOW_FN(show_millis)
{
	fprintf(out, "%ums", *(const uint32_t *)field);
}

CONF_READ_FN(read_text)
{
	size_t len = strlen(text);
	char *copy;

	if (len < MAX(key->min, 1) || (key->max && len > key->max))
		return conf_refuse(conf, "must have %u to %u characters", MAX(key->min, 1),
				   key->max ? key->max : CONF_VALUE_MAX);
	for (size_t i = 0; i < len; i++)
		if (iscntrl((uint8_t)text[i]))
			return conf_refuse(conf, "holds a control character");
	copy = conf_alloc(conf, len + 1);
	if (!copy)
		return false;
	memcpy(copy, text, len + 1);
	*(const char **)field = copy;
	return true;
}

CONF_SHOW_FN(show_text)
{
	fputs(*(const char *const *)field, out);
}

CONF_READ_FN(read_digits)
{
	if (strspn(text, "0123456789") != strlen(text))
		return conf_refuse(conf, "may hold only digits");
	return read_text(conf, key, text, field);
}

/* A relative path starts from the file's folder. An empty one stays empty, and so is refused. */
CONF_READ_FN(read_path)
{
	const char *file = conf_file(conf);
	const char *last_slash = strrchr(file, '/');
	bool is_relative = text[0] != '/' && text[0] != '\0';
	char path[PATH_MAX + CONF_VALUE_MAX];
	int folder_len = 0;

	if (is_relative && last_slash)
		folder_len = (int)(last_slash + 1 - file);
	snprintf(path, sizeof(path), "%.*s%s", folder_len, file, text);
	return read_text(conf, key, path, field);
}

CONF_READ_FN(read_interface)
{
	if (strlen(text) >= IF_NAMESIZE || strpbrk(text, "/: %"))
		return conf_refuse(conf, "is not an interface name; `ip link` lists them");
	return read_text(conf, key, text, field);
}

CONF_READ_FN(read_apn)
{
	struct apn_name apn;

	if (!apn_from_text(bytes_str(text), &apn))
		return conf_refuse(conf, "is not an APN; use letters, digits, hyphens and dots");
	return read_text(conf, key, apn.s, field);
}

CONF_READ_FN(read_nai)
{
	if (!nai_is_valid(bytes_str(text)))
		return conf_refuse(conf, "must be printable text without spaces");
	return read_text(conf, key, text, field);
}

/* The file's name is kept behind the secret and its NUL, for show_secret(). */
static bool keep_secret(struct conf *conf, const char *path, struct bytes secret,
			struct bytes *field)
{
	uint8_t *kept = conf_alloc(conf, secret.len + 1 + strlen(path) + 1);

	if (!kept)
		return false;
	memcpy(kept, secret.at, secret.len);
	memcpy(kept + secret.len + 1, path, strlen(path) + 1);
	*field = bytes_of(kept, secret.len);
	return true;
}

static const char *path_of_secret(const struct bytes *secret)
{
	return (const char *)secret->at + secret->len + 1;
}

static bool starts_with(const char *text, const char *start)
{
	return strncmp(text, start, strlen(start)) == 0;
}

/* The peer was most likely given the secret without the spaces or quotes around it. */
static void warn_of_wrapping(struct conf *conf, struct bytes *secret)
{
	const char *text = (const char *)secret->at;
	size_t last = secret->len - 1;
	bool ends_in_no_break_space = last > 0 && starts_with(text + last - 1, NO_BREAK_SPACE);
	bool is_quoted = last > 0 && strchr("\"'", text[0]) && text[last] == text[0];

	if (isspace((uint8_t)text[last]) || ends_in_no_break_space)
		conf_warn(conf, *secret, "the secret ends in a space, which counts; remove it");
	else if (isspace((uint8_t)text[0]) || starts_with(text, NO_BREAK_SPACE))
		conf_warn(conf, *secret, "the secret begins with a space, which counts; remove it");
	else if (is_quoted)
		conf_warn(conf, *secret, "the secret is in quotes, which count; remove them");
}

/* The result is empty unless the file is one line. A NUL must follow the file's `size` bytes. */
static struct bytes only_line(const char *file, size_t size)
{
	const char *line = file;
	const char *after;
	size_t len;

	if (starts_with(line, UTF8_BOM))
		line += strlen(UTF8_BOM);
	len = strcspn(line, "\r\n");
	after = line + len + strspn(line + len, "\r\n");
	return bytes_of(line, after == file + size ? len : 0);
}

CONF_READ_FN(read_secret)
{
	const struct conf_key any_length = { 0 };
	const char *path = "";
	struct bytes line;
	uint8_t *data;
	size_t size;
	bool done;
	int rc;

	if (!read_path(conf, &any_length, text, &path))
		return false;
	rc = file_read(path, SECRET_MAX, &data, &size);
	if (rc < 0)
		return conf_refuse(conf, "cannot be read: %s", strerror(-rc));
	line = only_line((const char *)data, size);
	if (line.len == 0)
		done = conf_refuse(conf, "must hold the secret on one line of UTF-8, and no more");
	else
		done = keep_secret(conf, path, line, field);
	explicit_bzero(data, size);
	free(data);
	if (done)
		warn_of_wrapping(conf, field);
	return done;
}

CONF_SHOW_FN(show_secret)
{
	fputs(path_of_secret(field), out);
}

/* Only the file's name is ever shown, and its content may be what changed. */
static bool is_same_secret(const void *field, const void *other_field)
{
	return bytes_equal(*(const struct bytes *)field, *(const struct bytes *)other_field);
}

CONF_READ_FN(read_hex_key)
{
	struct bytes *hex = field;
	uint8_t raw[SECRET_MAX / 2];
	size_t len = 0;
	bool done;

	if (!read_secret(conf, key, text, field))
		return false;
	if (OPENSSL_hexstr2buf_ex(raw, sizeof(raw), &len, (const char *)hex->at, ':') &&
	    len >= HEX_KEY_MIN)
		done = keep_secret(conf, path_of_secret(hex), bytes_of(raw, len), hex);
	else
		done = conf_refuse(conf, "must hold 32 or more hex digits: `openssl rand -hex 16`");
	explicit_bzero(raw, sizeof(raw));
	return done;
}

const struct conf_type conf_bool = { .name = "boolean", .read = read_bool, .show = show_bool };
const struct conf_type conf_number = { .name = "number", .read = read_number, .show = show_number };
const struct conf_type conf_duration = { .name = "duration",
					 .read = read_duration,
					 .show = show_duration };
const struct conf_type conf_millis = { .name = "duration",
				       .read = read_millis,
				       .show = show_millis };
const struct conf_type conf_text = {
	.name = "text",
	.read = read_text,
	.show = show_text,
	.is_string = true,
};
const struct conf_type conf_digits = {
	.name = "digits",
	.read = read_digits,
	.show = show_text,
	.is_string = true,
};
const struct conf_type conf_path = {
	.name = "path",
	.read = read_path,
	.show = show_text,
	.is_string = true,
};
const struct conf_type conf_interface = {
	.name = "interface",
	.read = read_interface,
	.show = show_text,
	.is_string = true,
};
const struct conf_type conf_apn = {
	.name = "APN",
	.read = read_apn,
	.show = show_text,
	.is_string = true,
};
const struct conf_type conf_nai = {
	.name = "text",
	.read = read_nai,
	.show = show_text,
	.is_string = true,
};
const struct conf_type conf_secret_file = {
	.name = "path",
	.read = read_secret,
	.show = show_secret,
	.equal = is_same_secret,
};
const struct conf_type conf_hex_key_file = {
	.name = "path",
	.read = read_hex_key,
	.show = show_secret,
	.equal = is_same_secret,
};
