/* The metrics, in Prometheus's text format. No label names a subscriber. */
#include <inttypes.h>

#include "mag/control/commands.h"
#include "mag/session/dns.h"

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

static void write_gateways(FILE *out, const struct magd *magd)
{
	const struct mag *mag = magd->mag;
	static const char *const kinds[][3] = {
		{ "gateway_up", "gauge", "Whether the PDN-GW would take an attach" },
		{ "gateway_rtt_seconds", "gauge", "The latest round trip to it" },
		{ "gateway_restarts_total", "counter", "Its restarts, as heartbeats showed them" },
	};
	size_t count = mag_conf(mag)->gateways.count;

	for (size_t kind = 0; kind < ARRAY_SIZE(kinds); kind++) {
		declare(out, kinds[kind][0], kinds[kind][1], kinds[kind][2]);
		for (size_t i = 0; i < count; i++) {
			const struct gateway *g = mag_gateway(mag, i);
			struct error why;
			double values[] = { !gateway_fault(magd, g, &why),
					    gateway_status(g).rtt_us / 1e6,
					    mag_gateway_totals(mag, i).restarts };

			fprintf(out, "magd_%s{gateway=\"%s\"} %.10g\n", kinds[kind][0],
				label(g->conf->name).s, values[kind]);
		}
	}
	declare(out, "pbas_total", "counter", "Proxy Binding Acknowledgements by status");
	for (size_t i = 0; i < count; i++) {
		const struct gateway *g = mag_gateway(mag, i);
		struct gateway_totals totals = mag_gateway_totals(mag, i);

		for (unsigned status = 0; status <= UINT8_MAX; status++)
			if (totals.statuses[status] || status == 0)
				fprintf(out,
					"magd_pbas_total{gateway=\"%s\",status=\"%u\"} %" PRIu64
					"\n",
					label(g->conf->name).s, status, totals.statuses[status]);
	}
}

static bool relays_work(const struct mag *mag, const struct apn *apn)
{
	return !streak_raises_doubt(&apn->relay4, mag_time(mag).ms) &&
	       !streak_raises_doubt(&apn->relay6, mag_time(mag).ms);
}

static void write_health(FILE *out, const struct magd *magd)
{
	const struct mag_conf *conf = mag_conf(magd->mag);
	json_t *faults = json_array();
	struct error why;

	gauge(out, "serving", "Whether the health check passes",
	      health_check(magd, faults) != HEALTH_NOT_SERVING);
	gauge(out, "faults", "Faults that the health check names", json_array_size(faults));
	json_decref(faults);
	gauge(out, "authentication_ok", "Whether a server answers the logins that are proxied",
	      !authentication_is_in_doubt(magd));
	declare(out, "access_up", "gauge", "Whether the access can serve stations");
	for (size_t i = 0; i < conf->access.count; i++)
		fprintf(out, "magd_access_up{access=\"%s\"} %d\n", label(conf->access.at[i].name).s,
			!access_fault(magd, i, &why));
	declare(out, "dhcp_servers_ok", "gauge", "Whether the APN's relayed DHCP is answered");
	for (size_t i = 0; i < conf->apns.count; i++)
		fprintf(out, "magd_dhcp_servers_ok{apn=\"%s\"} %d\n", conf->apns.at[i].name,
			relays_work(magd->mag, mag_apn(magd->mag, i)));
}

struct traffic {
	const char *name;
	struct dp_usage usage;
};

/* `kind` is both the start of the metrics' names and their label. */
static void write_traffic_by(FILE *out, const char *kind, const struct traffic *rows, size_t count)
{
	for (int in_bytes = 0; in_bytes <= 1; in_bytes++) {
		char metric[40];

		snprintf(metric, sizeof(metric), "%s_%s_total", kind,
			 in_bytes ? "bytes" : "packets");
		declare(out, metric, "counter",
			in_bytes ? "Stations' traffic, in octets of IP" : "Stations' packets");
		for (const struct traffic *row = rows; row < rows + count; row++) {
			const struct dp_usage *usage = &row->usage;

			fprintf(out, "magd_%s{%s=\"%s\",direction=\"up\"} %" PRIu64 "\n", metric,
				kind, label(row->name).s,
				(uint64_t)(in_bytes ? usage->up_bytes : usage->up_packets));
			fprintf(out, "magd_%s{%s=\"%s\",direction=\"down\"} %" PRIu64 "\n", metric,
				kind, label(row->name).s,
				(uint64_t)(in_bytes ? usage->down_bytes : usage->down_packets));
		}
	}
}

static void write_traffic(FILE *out, struct magd *magd)
{
	const struct mag_conf *conf = mag_conf(magd->mag);
	struct traffic rows[MAG_APNS_MAX + MAG_GATEWAYS_MAX + MAG_ACCESS_MAX];

	mag_meter(magd->mag);
	for (size_t i = 0; i < conf->apns.count; i++)
		rows[i] = (struct traffic){ conf->apns.at[i].name, mag_apn(magd->mag, i)->usage };
	write_traffic_by(out, "apn", rows, conf->apns.count);
	for (size_t i = 0; i < conf->gateways.count; i++)
		rows[i] = (struct traffic){ conf->gateways.at[i].name,
					    mag_gateway_totals(magd->mag, i).usage };
	write_traffic_by(out, "gateway", rows, conf->gateways.count);
	for (size_t i = 0; i < conf->access.count; i++)
		rows[i] = (struct traffic){
			conf->access.at[i].name,
			mag_access(magd->mag, magd->setup.access_port[i])->usage
		};
	write_traffic_by(out, "access", rows, conf->access.count);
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
	write_health(out, magd);
	write_sessions(out, magd);
	write_gateways(out, magd);
	write_traffic(out, magd);
	magd_counters(magd, sets);
	write_counters(out, sets, false);
	declare(out, "drops_total", "counter", "Discarded packets by reason");
	write_counters(out, sets, true);
}
