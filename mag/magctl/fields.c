/* Reads the fields of the daemon's JSON objects, whose texts may come from the network. */
#include "lib/base/packet.h"
#include "mag/magctl/magctl.h"

bool field_is_set(const json_t *object, const char *key)
{
	const json_t *value = json_object_get(object, key);

	return value && !json_is_null(value);
}

bool field_is_true(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

struct safe_text field_text(const json_t *object, const char *key)
{
	const json_t *value = json_object_get(object, key);
	struct safe_text text = { "-" };

	if (json_is_string(value))
		return text_for_terminal(bytes_str(json_string_value(value)));
	if (json_is_integer(value))
		snprintf(text.s, sizeof(text.s), "%" JSON_INTEGER_FORMAT,
			 json_integer_value(value));
	else if (json_is_boolean(value))
		snprintf(text.s, sizeof(text.s), "%s", json_is_true(value) ? "yes" : "no");
	return text;
}

bool field_says_gtp(const json_t *object)
{
	return strcmp(field_text(object, "protocol").s, "gtp") == 0;
}

/* The daemon writes times such as 2024-05-01T12:00:00.000Z. */
struct safe_text field_clock(const json_t *object)
{
	struct safe_text time = field_text(object, "time");
	const char *separator = strchr(time.s, 'T');

	if (!separator)
		return time;
	return text_escape(bytes_of(separator + 1, strcspn(separator + 1, "Z")));
}

/* The daemon writes hex in lower case. */
static uint8_t hex_value(char digit)
{
	if (digit <= '9')
		return (digit - '0') & 0x0f;
	return (digit - 'a' + 10) & 0x0f;
}

struct bytes field_packet(const json_t *item)
{
	static uint8_t packet[FRAME_MAX];
	const json_t *value = json_object_get(item, "bytes");
	const char *hex = json_string_value(value);
	size_t len = MIN(json_string_length(value) / 2, sizeof(packet));

	for (size_t i = 0; i < len; i++)
		packet[i] = (uint8_t)(hex_value(hex[2 * i]) << 4 | hex_value(hex[2 * i + 1]));
	return bytes_of(packet, len);
}
