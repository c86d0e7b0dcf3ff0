/* The answer to `reload --dry-run`. */
#include "mag/control/commands.h"

#define CHANGES_MAX 500

static const char *const effect_texts[RELOAD_EFFECTS] = {
	[ENDS_WITH_ACCESS] = "their access is gone",
	[ENDS_WITH_ADMISSION] = "they are no longer admitted, or would have another NAI",
	[ENDS_WITH_APN] = "their APN is gone, or gives addresses in another way",
	[ENDS_WITH_GATEWAY] = "their gateway is gone",
	[ENDS_BY_POLICY] = "their APN is no longer allowed, or no longer their default",
	[KEEPS_STATIC_ADDRESS] = "their address",
	[KEEPS_PDN_TYPE] = "their pdn_type",
	[KEEPS_ENCAPSULATION] = "their encapsulation",
	[KEEPS_GATEWAY] = "their gateway",
};

static void add_change(void *changes, const char *key, const char *was, const char *is)
{
	if (json_array_size(changes) > CHANGES_MAX)
		return;
	json_array_append_new(changes, json_pack("{so so so}", "key", json_of_text(key), "was",
						 json_of_text(was[0] ? was : NULL), "is",
						 json_of_text(is[0] ? is : NULL)));
}

json_t *describe_changes(const struct mag_conf *was, const struct mag_conf *is)
{
	json_t *changes = json_array();

	conf_diff(&mag_schema, was, is, add_change, changes);
	return changes;
}

static json_t *describe_affected(enum reload_effect effect, const struct affected *affected)
{
	json_t *examples = json_array();

	for (size_t i = 0; i < MIN(affected->count, PREVIEW_EXAMPLES); i++)
		json_array_append_new(examples, json_string(mac_text(affected->examples[i]).s));
	return json_pack("{sb ss si so}", "ends", effect_ends_it(effect), "reason",
			 effect_texts[effect], "sessions", affected->count, "examples", examples);
}

json_t *describe_dry_run(json_t *changes, const struct preview_result *result)
{
	bool has_more = json_array_size(changes) > CHANGES_MAX;
	json_t *effects = json_array();
	json_t *o = json_object();
	uint32_t ending = 0;

	for (enum reload_effect effect = 0; effect < RELOAD_EFFECTS; effect++) {
		const struct affected *affected = &result->by_effect[effect];

		if (affected->count)
			json_array_append_new(effects, describe_affected(effect, affected));
		if (effect_ends_it(effect))
			ending += affected->count;
	}
	if (has_more)
		json_array_remove(changes, CHANGES_MAX);
	put_field(o, "changes", json_incref(changes));
	put_field(o, "more_changes", json_boolean(has_more));
	put_field(o, "bound", json_integer(result->bound));
	put_field(o, "would_end", json_integer(ending));
	put_field(o, "effects", effects);
	return o;
}
