/* The kinds of value that are not addresses: numbers, durations, text and secrets. */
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

READER(read_bool)
{
	static const char *const words[] = { "false", "true", "no", "yes", "off", "on", "0", "1" };

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		if (strcasecmp(words[i], text) == 0) {
			*(bool *)field = i % 2;
			return true;
		}
	}
	return conf_refuse(conf, "is neither true nor false");
}

SHOWER(show_bool)
{
	fputs(*(const bool *)field ? "true" : "false", out);
}

static uint32_t highest(const struct conf_key *key)
{
	return key->max ? key->max : key->size >= 4 ? UINT32_MAX : (1U << key->size * 8) - 1;
}

static bool store_number(struct conf *conf, const struct conf_key *key, uint64_t value,
			 const char *unit, void *field)
{
	if ((value < key->min || value > highest(key)) && !(value == 0 && key->or_zero))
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

READER(read_number)
{
	char *end;
	uint64_t value = strtoull(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);

	if (!(key->or_zero && strcasecmp(text, "off") == 0) && (*end || !isdigit((uint8_t)*text)))
		return conf_refuse(conf, "is not a whole number");
	return store_number(conf, key, value, "", field);
}

SHOWER(show_number)
{
	fprintf(out, "%u",
		key->size == sizeof(uint8_t)	? *(const uint8_t *)field
		: key->size == sizeof(uint16_t) ? *(const uint16_t *)field
						: *(const uint32_t *)field);
}

static const struct unit {
	const char *name;
	uint32_t ms;
} units[] = { { "d", 86400000 }, { "h", 3600000 }, { "m", 60000 },  { "s", 1000 },
	      { "ms", 1 },	 { "min", 60000 }, { "sec", 1000 }, { "", 1000 } };

static bool parse_ms(const char *text, uint64_t *total)
{
	*total = 0;
	do {
		const struct unit *unit = units;
		char *end;
		uint64_t count = strtoull(text, &end, 10);
		size_t len = 0;

		if (!isdigit((uint8_t)*text) || count > UINT32_MAX)
			return false;
		for (text = end + strspn(end, " "); isalpha((uint8_t)text[len]);)
			len++;
		while (strlen(unit->name) != len || strncasecmp(unit->name, text, len) != 0)
			if (++unit == units + ARRAY_SIZE(units))
				return false;
		if (__builtin_add_overflow(*total, count * unit->ms, total) || (len == 0 && *text))
			return false;
		text += len + strspn(text + len, " ");
	} while (*text);
	return true;
}

READER(read_duration)
{
	uint64_t ms = 0;

	if (strcasecmp(text, "infinite") == 0)
		return store_number(conf, key, UINT32_MAX, "s", field);
	if (!(key->or_zero && strcasecmp(text, "off") == 0) && (!parse_ms(text, &ms) || ms % 1000))
		return conf_refuse(conf,
				   "is not a duration in whole seconds, such as 30s, 5m or 6h");
	return store_number(conf, key, ms / 1000, "s", field);
}

SHOWER(show_duration)
{
	uint32_t seconds = *(const uint32_t *)field;
	const struct unit *unit = units;

	while (unit->ms > 1000 && (seconds == 0 || seconds % (unit->ms / 1000)))
		unit++;
	if (seconds == UINT32_MAX)
		fputs("infinite", out);
	else
		fprintf(out, "%u%s", seconds / (unit->ms / 1000), unit->name);
}

READER(read_millis)
{
	uint64_t ms;

	return parse_ms(text, &ms) ? store_number(conf, key, ms, "ms", field)
				   : conf_refuse(conf, "is not a duration, such as 300ms or 2s");
}

SHOWER(show_millis)
{
	fprintf(out, "%ums", *(const uint32_t *)field);
}

READER(read_text)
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
	*(const char **)field = copy ? memcpy(copy, text, len + 1) : NULL;
	return copy;
}

SHOWER(show_text)
{
	fputs(*(const char *const *)field, out);
}

READER(read_digits)
{
	return text[strspn(text, "0123456789")] ? conf_refuse(conf, "may hold only digits")
						: read_text(conf, key, text, field);
}

READER(read_path)
{
	const char *slash = text[0] == '/' ? NULL : strrchr(conf_file(conf), '/');
	char path[PATH_MAX + CONF_VALUE_MAX];

	snprintf(path, sizeof(path), "%.*s%s",
		 slash && *text ? (int)(slash + 1 - conf_file(conf)) : 0, conf_file(conf), text);
	return read_text(conf, key, path, field);
}

READER(read_interface)
{
	if (strlen(text) >= IF_NAMESIZE || strpbrk(text, "/: %"))
		return conf_refuse(conf, "is not an interface name; `ip link` lists them");
	return read_text(conf, key, text, field);
}

READER(read_apn)
{
	struct apn_name apn;

	if (!apn_from_text(bytes_str(text), &apn))
		return conf_refuse(conf, "is not an APN; use letters, digits, hyphens and dots");
	return read_text(conf, key, apn.s, field);
}

READER(read_nai)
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

/* The peer was most likely given the secret without these. */
static void warn_of_wrapping(struct conf *conf, struct bytes *secret)
{
	static const char no_break_space[] = "\xc2\xa0";
	const char *text = (const char *)secret->at;
	size_t last = secret->len - 1;

	if (isspace((uint8_t)text[last]) || (last && strcmp(text + last - 1, no_break_space) == 0))
		conf_warn(conf, *secret, "the secret ends in a space, which counts; remove it");
	else if (isspace((uint8_t)text[0]) || strncmp(text, no_break_space, 2) == 0)
		conf_warn(conf, *secret, "the secret begins with a space, which counts; remove it");
	else if (last && strchr("\"'", text[0]) && text[last] == text[0])
		conf_warn(conf, *secret, "the secret is in quotes, which count; remove them");
}

READER(read_secret)
{
	const char *path = "";
	const char *line;
	uint8_t *data;
	size_t size, len;
	bool done;
	int rc;

	if (!read_path(conf, &(struct conf_key){ 0 }, text, &path))
		return false;
	rc = file_read(path, SECRET_MAX, &data, &size);
	if (rc < 0)
		return conf_refuse(conf, "cannot be read: %s", strerror(-rc));
	line = (char *)data + (strncmp((char *)data, "\xef\xbb\xbf", 3) == 0 ? 3 : 0);
	len = strcspn(line, "\r\n");
	if (len == 0 || line + len + strspn(line + len, "\r\n") != (char *)data + size)
		done = conf_refuse(conf, "must hold the secret on one line of UTF-8, and no more");
	else
		done = keep_secret(conf, path, bytes_of(line, len), field);
	explicit_bzero(data, size);
	free(data);
	if (done)
		warn_of_wrapping(conf, field);
	return done;
}

SHOWER(show_secret)
{
	const struct bytes *secret = field;

	fputs((const char *)secret->at + secret->len + 1, out);
}

/* Only the file's name is ever shown, and its content may be what changed. */
static bool is_same_secret(const void *field, const void *other_field)
{
	return bytes_equal(*(const struct bytes *)field, *(const struct bytes *)other_field);
}

READER(read_hex_key)
{
	struct bytes *hex = field;
	uint8_t raw[SECRET_MAX / 2];
	size_t len = 0;
	bool done;

	if (!read_secret(conf, key, text, field))
		return false;
	if (OPENSSL_hexstr2buf_ex(raw, sizeof(raw), &len, (const char *)hex->at, ':') && len >= 16)
		done = keep_secret(conf, (const char *)hex->at + hex->len + 1, bytes_of(raw, len),
				   hex);
	else
		done = conf_refuse(conf, "must hold 32 or more hex digits: `openssl rand -hex 16`");
	explicit_bzero(raw, sizeof(raw));
	return done;
}

const struct conf_type conf_bool = { "boolean", read_bool, .show = show_bool };
const struct conf_type conf_number = { "number", read_number, .show = show_number };
const struct conf_type conf_duration = { "duration", read_duration, .show = show_duration };
const struct conf_type conf_millis = { "duration", read_millis, .show = show_millis };
const struct conf_type conf_text = { "text", read_text, show_text, .is_string = true };
const struct conf_type conf_digits = { "digits", read_digits, show_text, .is_string = true };
const struct conf_type conf_path = { "path", read_path, show_text, .is_string = true };
const struct conf_type conf_interface = { "interface", read_interface, show_text,
					  .is_string = true };
const struct conf_type conf_apn = { "APN", read_apn, show_text, .is_string = true };
const struct conf_type conf_nai = { "text", read_nai, show_text, .is_string = true };
const struct conf_type conf_secret_file = { "path", read_secret, .show = show_secret,
					    .equal = is_same_secret };
const struct conf_type conf_hex_key_file = { "path", read_hex_key, .show = show_secret,
					     .equal = is_same_secret };
