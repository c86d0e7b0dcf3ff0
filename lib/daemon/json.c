#include "lib/daemon/json.h"

#include <time.h>

#include "lib/base/text.h"

const char *request_text(const json_t *request, const char *name)
{
	return json_string_value(json_object_get(request, name));
}

json_t *json_of_text(const char *text)
{
	json_t *value;

	if (!text)
		return json_null();
	value = json_string(text);
	if (value)
		return value;
	return json_string(text_escape(bytes_str(text)).s);
}

json_t *json_of_ip4(ip4_t address)
{
	return address ? json_string(ip4_text(address).s) : json_null();
}

json_t *json_of_prefix(const struct in6_addr *address, unsigned len)
{
	struct in6_addr masked = ip6_masked(address, len);
	struct prefix prefix = { .addr = ipaddr_v6(&masked), .len = (uint8_t)len };

	return len ? json_string(prefix_text(&prefix).s) : json_null();
}

json_t *json_of_time(uint64_t wall_us)
{
	time_t seconds = (time_t)(wall_us / 1000000);
	char date[32];
	struct tm tm;

	strftime(date, sizeof(date), "%FT%T", gmtime_r(&seconds, &tm));
	return json_sprintf("%s.%03uZ", date, (unsigned)(wall_us / 1000 % 1000));
}

json_t *json_of_counters(const struct counter_set *sets, size_t count)
{
	json_t *object = json_object();

	for (const struct counter_set *set = sets; set < sets + count; set++)
		for (size_t i = 0; i < set->count; i++)
			json_object_set_new(object, set->info[i].name,
					    json_integer((json_int_t)set->values[i]));
	return object;
}
