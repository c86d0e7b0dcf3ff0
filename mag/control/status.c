/* `status`, `counters` and `drain`: the commands about the daemon as a whole. */
#include "mag/control/commands.h"

void magd_counters(struct magd *magd, struct counter_set sets[COUNTER_SETS])
{
	sets[0] = mag_counters(magd->mag);
	sets[1] = transport_counters(magd->transport);
	sets[2] = dp_counters(magd->dp);
	sets[3] = admit_sockets_counters(magd->admit);
	sets[4] = store_counters(magd->store);
	sets[5] = transport_counters(magd->gtp_transport);
}

static json_t *describe_access(const struct magd *magd, size_t index)
{
	const struct access_conf *conf = &mag_conf(magd->mag)->access.at[index];
	json_t *object = json_object();
	struct error why;

	put_field(object, "name", json_of_text(conf->name));
	put_field(object, "state", json_string(access_fault(magd, index, &why) ? "down" : "up"));
	if (dp_port_warning(magd->dp, magd->setup.access_port[index], &why))
		put_field(object, "warning", json_of_text(why.text));
	return object;
}

static json_t *describe_accesses(const struct magd *magd)
{
	json_t *list = json_array();

	for (size_t i = 0; i < mag_conf(magd->mag)->access.count; i++)
		json_array_append_new(list, describe_access(magd, i));
	return list;
}

void command_status(void *context, struct client *client, const json_t *request UNUSED)
{
	const struct magd *magd = context;
	const struct admit *admit = admit_sockets_logic(magd->admit);
	struct mag_totals totals = mag_totals(magd->mag);
	json_t *reply = json_object();
	json_t *faults = json_array();
	enum health health = health_check(magd, faults);
	uint64_t uptime_s = (clock_now_ms() - magd->started_ms) / 1000;

	put_field(reply, "program", json_string("magd"));
	put_field(reply, "version", json_string(MAGD_VERSION));
	put_field(reply, "health", json_string(health_text(health)));
	put_field(reply, "uptime_s", json_integer((json_int_t)uptime_s));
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
	put_field(reply, "held_bytes",
		  integer_if(is_serving_gateway(magd->mag), totals.downlink_bytes));
	put_field(reply, "access", describe_accesses(magd));
	put_field(reply, "mmes", describe_mmes(magd->mag));
	put_field(reply, "faults", faults);
	client_reply(client, reply);
}

static json_t *describe_meanings(const struct counter_set sets[COUNTER_SETS])
{
	json_t *meanings = json_object();

	for (const struct counter_set *set = sets; set < sets + COUNTER_SETS; set++)
		for (size_t i = 0; i < set->count; i++)
			put_field(meanings, set->info[i].name, json_string(set->info[i].help));
	return meanings;
}

void command_counters(void *context, struct client *client, const json_t *request)
{
	struct magd *magd = context;
	struct counter_set sets[COUNTER_SETS];

	if (!request_check_types(client, request))
		return;
	magd_counters(magd, sets);
	if (request_flag(request, "describe"))
		client_reply(client, describe_meanings(sets));
	else
		client_reply(client, json_of_counters(sets, COUNTER_SETS));
}

void command_drain(void *context, struct client *client, const json_t *request)
{
	struct magd *magd = context;
	bool draining = !request_flag(request, "off");
	json_t *reply;

	if (!request_check_types(client, request))
		return;
	mag_set_draining(magd->mag, draining);
	store_save_soon(magd->store);
	log_info("new attaches are %s", draining ? "refused, to drain" : "taken again");

	reply = json_object();
	put_field(reply, "draining", json_boolean(draining));
	put_field(reply, "sessions", json_integer(mag_totals(magd->mag).connections));
	client_reply(client, reply);
}
