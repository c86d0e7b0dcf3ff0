/* `reload` and its dry run: the wait for the result, and the report. mag/daemon does the work. */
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
	json_t *change;

	/* One more than the limit is kept, which tells describe_dry_run() that there were more. */
	if (json_array_size(changes) > CHANGES_MAX)
		return;
	change = json_object();
	put_field(change, "key", json_of_text(key));
	put_field(change, "was", text_or_null(was));
	put_field(change, "is", text_or_null(is));
	json_array_append_new(changes, change);
}

json_t *describe_changes(const struct mag_conf *was, const struct mag_conf *is)
{
	json_t *changes = json_array();

	conf_diff(&mag_schema, was, is, add_change, changes);
	return changes;
}

/* A UE is named by its IMSI. One that has gone meanwhile is left out. */
static void add_example(json_t *examples, const struct mag *mag, struct mac mac)
{
	const struct station *station = mag_find_station(mag, mac);

	if (!mac_stands_for_ue(mac))
		json_array_append_new(examples, json_string(mac_text(mac).s));
	else if (station)
		json_array_append_new(examples, json_string(station_imsi(station).s));
}

static json_t *describe_affected(const struct mag *mag, enum reload_effect effect,
				 const struct affected *affected)
{
	json_t *object = json_object();
	json_t *examples = json_array();

	for (size_t i = 0; i < MIN(affected->count, PREVIEW_EXAMPLES); i++)
		add_example(examples, mag, affected->examples[i]);
	put_field(object, "ends", json_boolean(effect_ends_it(effect)));
	put_field(object, "reason", json_string(effect_texts[effect]));
	put_field(object, "sessions", json_integer(affected->count));
	put_field(object, "examples", examples);
	return object;
}

json_t *describe_dry_run(const struct mag *mag, json_t *changes,
			 const struct preview_result *result)
{
	bool has_more = json_array_size(changes) > CHANGES_MAX;
	json_t *effects = json_array();
	json_t *report = json_object();
	uint32_t ending = 0;

	for (enum reload_effect effect = 0; effect < RELOAD_EFFECTS; effect++) {
		const struct affected *affected = &result->by_effect[effect];

		if (affected->count)
			json_array_append_new(effects, describe_affected(mag, effect, affected));
		if (effect_ends_it(effect))
			ending += affected->count;
	}
	if (has_more)
		json_array_remove(changes, CHANGES_MAX);
	put_field(report, "changes", json_incref(changes));
	put_field(report, "more_changes", json_boolean(has_more));
	put_field(report, "bound", json_integer(result->bound));
	put_field(report, "would_end", json_integer(ending));
	put_field(report, "effects", effects);
	return report;
}

struct reload_job {
	struct reload_request request;
	struct client *client;
};

static void on_reloaded(struct reload_request *request, const struct error *error, json_t *report)
{
	struct client *client = CONTAINER_OF(request, struct reload_job, request)->client;

	if (error)
		client_refuse(client, "%s", error->text);
	else if (report)
		client_reply(client, report);
	else
		client_reply(client, json_pack("{sb}", "reloaded", true));
}

static void stop_waiting_for_reload(void *state)
{
	struct reload_job *job = state;

	reload_request_withdraw(&job->request);
}

static void ask_for_reload(struct magd *magd, struct client *client, bool is_dry_run)
{
	static const struct job_type type = {
		.size = sizeof(struct reload_job),
		.end = stop_waiting_for_reload,
	};
	struct reload_job *job = client_start_job(client, &type);
	struct error error;

	if (!job)
		return;
	*job = (struct reload_job){
		.request = { .is_dry_run = is_dry_run, .done = on_reloaded },
		.client = client,
	};
	if (magd->reload(magd, &job->request, &error) < 0)
		client_refuse(client, "%s", error.text);
}

void command_reload(void *context, struct client *client, const json_t *request UNUSED)
{
	ask_for_reload(context, client, false);
}

void command_dry_run(void *context, struct client *client, const json_t *request UNUSED)
{
	ask_for_reload(context, client, true);
}
