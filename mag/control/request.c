/* The members of a control request, as far as all commands treat them alike. */
#include "mag/control/commands.h"

/* A member has the same type in every command that takes it. */
static const char *const text_members[] = {
	"access_type", "apn",	   "gateway", "imsi",  "interface", "ipv4",    "ipv6_prefix",
	"nai",	       "pdn_type", "ping",    "realm", "state",	    "station", "target",
};
static const char *const flag_members[] = { "deferred", "describe", "handover", "no_wait", "off" };

static bool is_absent(const json_t *value)
{
	return !value || json_is_null(value);
}

bool request_check_types(struct client *client, const json_t *request)
{
	for (size_t i = 0; i < ARRAY_SIZE(text_members); i++) {
		const json_t *value = json_object_get(request, text_members[i]);

		if (!is_absent(value) && !json_is_string(value)) {
			client_refuse(client, "%s must be a string", text_members[i]);
			return false;
		}
	}
	for (size_t i = 0; i < ARRAY_SIZE(flag_members); i++) {
		const json_t *value = json_object_get(request, flag_members[i]);

		if (!is_absent(value) && !json_is_boolean(value)) {
			client_refuse(client, "%s must be true or false", flag_members[i]);
			return false;
		}
	}
	return true;
}

bool request_flag(const json_t *request, const char *name)
{
	return json_is_true(json_object_get(request, name));
}
