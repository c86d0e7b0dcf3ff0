/* The table of commands, and those about the daemon as a whole. */
#include "mag/control/commands.h"

void magd_counters(struct magd *magd, struct counter_set sets[COUNTER_SETS])
{
	sets[0] = mag_counters(magd->mag);
	sets[1] = transport_counters(magd->transport);
	sets[2] = dp_counters(magd->dp);
	sets[3] = admit_sockets_counters(magd->admit);
	sets[4] = store_counters(magd->store);
}

static json_t *describe_accesses(const struct magd *magd)
{
	const struct mag_conf *conf = mag_conf(magd->mag);
	json_t *list = json_array();

	for (size_t i = 0; i < conf->access.count; i++) {
		uint16_t port = magd->setup.access_port[i];
		struct error fault, warning;
		json_t *access = json_pack("{so ss}", "name", json_of_text(conf->access.at[i].name),
					   "state", access_fault(magd, i, &fault) ? "down" : "up");

		if (dp_port_warning(magd->dp, port, &warning))
			json_object_set_new(access, "warning", json_of_text(warning.text));
		json_array_append_new(list, access);
	}
	return list;
}

static void status(void *context, struct client *client, const json_t *request UNUSED)
{
	const struct magd *magd = context;
	const struct admit *admit = admit_sockets_logic(magd->admit);
	struct mag_totals totals = mag_totals(magd->mag);
	json_t *reply = json_object();
	json_t *faults = json_array();

	put_field(reply, "program", json_string("magd"));
	put_field(reply, "version", json_string(MAGD_VERSION));
	put_field(reply, "health", json_string(health_text(health_check(magd, faults))));
	put_field(reply, "uptime_s",
		  json_integer((json_int_t)(clock_now_ms() - magd->started_ms) / 1000));
	put_field(reply, "datapath", json_string(dp_name(magd->dp)));
	put_field(reply, "datapath_note", json_of_text(dp_fallback_reason(magd->dp)));
	put_field(reply, "max_sessions", json_integer(mag_conf(magd->mag)->max_sessions));
	put_field(reply, "stations", json_integer(totals.stations));
	put_field(reply, "sessions", json_integer(totals.connections));
	put_field(reply, "bound", json_integer(totals.bound));
	put_field(reply, "remembered_logins", json_integer(totals.remembered));
	put_field(reply, "draining", json_boolean(totals.draining));
	put_field(reply, "hostapd_bsses", json_integer(admit_bss_count(admit)));
	put_field(reply, "store_fault", json_of_text(store_fault(magd->store)));
	put_field(reply, "store_backlog", json_integer(store_backlog(magd->store)));
	put_field(reply, "accounting_ok", json_boolean(!admit_accounting_is_failing(admit)));
	put_field(reply, "accounting_backlog", json_integer(outbox_count(magd->outbox)));
	put_field(reply, "access", describe_accesses(magd));
	put_field(reply, "faults", faults);
	client_reply(client, reply);
}

static void counters(void *magd, struct client *client, const json_t *request)
{
	struct counter_set sets[COUNTER_SETS];
	json_t *meanings;

	if (!request_check_types(client, request))
		return;
	magd_counters(magd, sets);
	if (!request_flag(request, "describe")) {
		client_reply(client, json_of_counters(sets, COUNTER_SETS));
		return;
	}
	meanings = json_object();
	for (const struct counter_set *set = sets; set < sets + COUNTER_SETS; set++)
		for (size_t i = 0; i < set->count; i++)
			json_object_set_new(meanings, set->info[i].name,
					    json_string(set->info[i].help));
	client_reply(client, meanings);
}

static void drain(void *context, struct client *client, const json_t *request)
{
	struct mag *mag = ((struct magd *)context)->mag;
	bool draining = !request_flag(request, "off");

	if (!request_check_types(client, request))
		return;
	mag_set_draining(mag, draining);
	store_save_soon(((struct magd *)context)->store);
	log_info("new attaches are %s", draining ? "refused, to drain" : "taken again");
	client_reply(client, json_pack("{sb si}", "draining", draining, "sessions",
				       mag_totals(mag).connections));
}

struct reloading {
	struct reload_request request;
	struct client *client;
};

static void on_reloaded(struct reload_request *request, const struct error *error, json_t *report)
{
	struct client *client = CONTAINER_OF(request, struct reloading, request)->client;

	if (error)
		client_refuse(client, "%s", error->text);
	else
		client_reply(client, report ? report : json_pack("{sb}", "reloaded", true));
}

static void stop_waiting_for_reload(void *job)
{
	reload_request_withdraw(&((struct reloading *)job)->request);
}

static void ask_for_reload(struct magd *magd, struct client *client, bool is_dry_run)
{
	static const struct job_type type = { .size = sizeof(struct reloading),
					      .end = stop_waiting_for_reload };
	struct reloading *job = client_start_job(client, &type);
	struct error error;

	if (!job)
		return;
	*job = (struct reloading){ .request = { .is_dry_run = is_dry_run, .done = on_reloaded },
				   .client = client };
	if (magd->reload(magd, &job->request, &error) < 0)
		client_refuse(client, "%s", error.text);
}

static void reload(void *magd, struct client *client, const json_t *request UNUSED)
{
	ask_for_reload(magd, client, false);
}

/* It has a name of its own, since an older daemon would ignore a flag and really reload. */
static void dry_run(void *magd, struct client *client, const json_t *request UNUSED)
{
	ask_for_reload(magd, client, true);
}

const struct command magd_commands[] = {
	{ "status", status },
	{ "counters", counters },
	{ "sessions", command_sessions },
	{ "show", command_show },
	{ "attach", command_attach },
	{ "detach", command_detach },
	{ "gateways", command_gateways },
	{ "probe", command_probe },
	{ "revoke", command_revoke },
	{ "trace", command_trace },
	{ "events", command_events },
	{ "top", command_top },
	{ "drain", drain },
	{ "reload", reload },
	{ "dry-run", dry_run },
	{ 0 },
};
