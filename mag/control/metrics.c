/* Prometheus's text format, and the health check. No label names a subscriber. */
#include <inttypes.h>

#include "mag/control/commands.h"

#define DROP_PREFIX "drop_"

struct label {
	char s[2 * (APN_MAX + 1)];
};

static struct label label(const char *text)
{
	struct label escaped = { "" };

	for (; *text; text++)
		text_append(escaped.s, sizeof(escaped.s), "%s%c",
			    strchr("\\\"\n", *text) ? "\\" : "", *text == '\n' ? 'n' : *text);
	return escaped;
}

static void declare(FILE *out, const char *name, const char *type, const char *help)
{
	fprintf(out, "# HELP magd_%s %s.\n# TYPE magd_%s %s\n", name, help, name, type);
}

static void gauge(FILE *out, const char *name, const char *help, uint64_t value)
{
	declare(out, name, "gauge", help);
	fprintf(out, "magd_%s %" PRIu64 "\n", name, value);
}

static void write_counters(FILE *out, const struct counter_set *sets, bool drops)
{
	for (const struct counter_set *set = sets; set < sets + COUNTER_SETS; set++) {
		for (size_t i = 0; i < set->count; i++) {
			const char *name = set->info[i].name;
			char metric[80];

			if ((strncmp(name, DROP_PREFIX, strlen(DROP_PREFIX)) == 0) != drops)
				continue;
			if (drops)
				snprintf(metric, sizeof(metric), "drops_total{reason=\"%s\"}",
					 name + strlen(DROP_PREFIX));
			else
				snprintf(metric, sizeof(metric), "%s_total", name);
			if (!drops)
				declare(out, metric, "counter", set->info[i].help);
			fprintf(out, "magd_%s %" PRIu64 "\n", metric, set->values[i]);
		}
	}
}

static void write_sessions(FILE *out, const struct magd *magd)
{
	const struct attach_times *times = history_attach_times(magd->history);
	const struct mag_conf *conf = mag_conf(magd->mag);

	declare(out, "sessions", "gauge", "Connections by APN and state");
	for (size_t i = 0; i < conf->apns.count; i++)
		for (unsigned state = 0; state < STATE_COUNT; state++)
			fprintf(out, "magd_sessions{apn=\"%s\",state=\"%s\"} %u\n",
				conf->apns.at[i].name, state_text(state),
				mag_apn(magd->mag, i)->in_state[state]);
	declare(out, "attach_duration_seconds", "histogram",
		"From the first message of an attach to its binding");
	for (size_t i = 0; i < ARRAY_SIZE(times->within); i++)
		fprintf(out, "magd_attach_duration_seconds_bucket{le=\"%g\"} %" PRIu64 "\n",
			attach_bounds_ms[i] / 1000.0, times->within[i]);
	fprintf(out,
		"magd_attach_duration_seconds_bucket{le=\"+Inf\"} %" PRIu64 "\n"
		"magd_attach_duration_seconds_sum %.3f\n"
		"magd_attach_duration_seconds_count %" PRIu64 "\n",
		times->count, (double)times->sum_ms / 1000, times->count);
}

static void write_gateways(FILE *out, const struct mag *mag)
{
	static const char *const kinds[][3] = {
		{ "gateway_up", "gauge", "Whether the PDN-GW is taken to be alive" },
		{ "gateway_rtt_seconds", "gauge", "The latest round trip to it" },
		{ "gateway_restarts_total", "counter", "Its restarts, as heartbeats showed them" },
	};
	size_t count = mag_conf(mag)->gateways.count;

	for (size_t kind = 0; kind < ARRAY_SIZE(kinds); kind++) {
		declare(out, kinds[kind][0], kinds[kind][1], kinds[kind][2]);
		for (size_t i = 0; i < count; i++) {
			const struct gateway *g = mag_gateway(mag, i);
			double values[] = { !g->down, g->rtt_us / 1e6, g->restarts };

			fprintf(out, "magd_%s{gateway=\"%s\"} %.10g\n", kinds[kind][0],
				label(g->conf->name).s, values[kind]);
		}
	}
	declare(out, "pbas_total", "counter", "Proxy Binding Acknowledgements by status");
	for (size_t i = 0; i < count; i++) {
		const struct gateway *g = mag_gateway(mag, i);

		for (unsigned status = 0; status <= UINT8_MAX; status++)
			if (g->statuses[status] || status == 0)
				fprintf(out,
					"magd_pbas_total{gateway=\"%s\",status=\"%u\"} %" PRIu64
					"\n",
					label(g->conf->name).s, status, g->statuses[status]);
	}
}

void metrics_write(struct magd *magd, FILE *out)
{
	const struct mag_conf *conf = mag_conf(magd->mag);
	struct mag_totals totals = mag_totals(magd->mag);
	struct counter_set sets[COUNTER_SETS];

	declare(out, "info", "gauge", "The release and the forwarding path");
	fprintf(out, "magd_info{version=\"%s\",datapath=\"%s\"} 1\n", MAGD_VERSION,
		dp_name(magd->dp));
	gauge(out, "stations", "Stations, admitted or waiting to be", totals.stations);
	gauge(out, "max_sessions", "The limit on connections", conf->max_sessions);
	gauge(out, "draining", "Whether new attaches are refused", totals.draining);
	gauge(out, "store_ok", "Whether sessions are being saved", !store_fault(magd->store));
	gauge(out, "accounting_ok", "Whether accounting records are being delivered",
	      !admit_accounting_is_failing(admit_sockets_logic(magd->admit)));
	gauge(out, "accounting_backlog", "Accounting records that no server has acknowledged",
	      outbox_count(magd->outbox));
	declare(out, "access_up", "gauge", "Whether the access's interface is up");
	for (size_t i = 0; i < conf->access.count; i++)
		fprintf(out, "magd_access_up{access=\"%s\"} %d\n", label(conf->access.at[i].name).s,
			dp_port_is_up(magd->dp, magd->wiring.access_port[i]));
	write_sessions(out, magd);
	write_gateways(out, magd->mag);
	magd_counters(magd, sets);
	write_counters(out, sets, false);
	declare(out, "drops_total", "counter", "Discarded packets by reason");
	write_counters(out, sets, true);
}

bool health_write(const struct magd *magd, FILE *out)
{
	const struct mag_conf *conf = mag_conf(magd->mag);
	bool draining = mag_totals(magd->mag).draining;
	bool any_gateway = conf->gateways.count == 0;
	bool any_access = false;

	for (size_t i = 0; i < conf->access.count; i++) {
		if (dp_port_is_up(magd->dp, magd->wiring.access_port[i]))
			any_access = true;
		else
			fprintf(out, "access %s is down\n", conf->access.at[i].name);
	}
	for (size_t i = 0; i < conf->gateways.count; i++) {
		if (mag_gateway(magd->mag, i)->down)
			fprintf(out, "gateway %s is down\n", conf->gateways.at[i].name);
		else
			any_gateway = true;
	}
	if (store_fault(magd->store))
		fprintf(out, "sessions are not being saved: %s\n", store_fault(magd->store));
	if (admit_accounting_is_failing(admit_sockets_logic(magd->admit)))
		fprintf(out, "no accounting server answers; %u records wait\n",
			outbox_count(magd->outbox));
	if (draining)
		fputs("draining\n", out);
	return any_access && any_gateway && !draining;
}
