/*
 * The metrics, in version 0.0.4 of Prometheus's text format. It wants all the samples of one metric
 * together, after its HELP and TYPE lines. No label names a subscriber.
 */
#include <inttypes.h>

#include "mag/control/commands.h"
#include "mag/session/dns.h"

#define DROP_PREFIX "drop_"

/* An APN is the longest name in a label, and escaping at most doubles it. */
struct label {
	char s[2 * (APN_MAX + 1)];
};

/* A label's value must have its backslashes, double quotes and line feeds escaped. */
static struct label label(const char *text)
{
	struct label escaped = { .s = "" };

	for (; *text; text++) {
		if (*text == '\n')
			text_append(escaped.s, sizeof(escaped.s), "\\n");
		else if (*text == '\\' || *text == '"')
			text_append(escaped.s, sizeof(escaped.s), "\\%c", *text);
		else
			text_append(escaped.s, sizeof(escaped.s), "%c", *text);
	}
	return escaped;
}

/* `help` is not escaped, so it may have no backslash or line feed. */
static void declare(FILE *out, const char *name, const char *type, const char *help)
{
	fprintf(out, "# HELP magd_%s %s.\n# TYPE magd_%s %s\n", name, help, name, type);
}

static void gauge(FILE *out, const char *name, const char *help, uint64_t value)
{
	declare(out, name, "gauge", help);
	fprintf(out, "magd_%s %" PRIu64 "\n", name, value);
}

static bool is_drop(const struct counter_info *counter)
{
	return strncmp(counter->name, DROP_PREFIX, strlen(DROP_PREFIX)) == 0;
}

/* Each counter is a metric of its own, except for the drops. */
static void write_counters(FILE *out, const struct counter_set *set)
{
	for (size_t i = 0; i < set->count; i++) {
		char metric[80];

		if (is_drop(&set->info[i]))
			continue;
		snprintf(metric, sizeof(metric), "%s_total", set->info[i].name);
		declare(out, metric, "counter", set->info[i].help);
		fprintf(out, "magd_%s %" PRIu64 "\n", metric, set->values[i]);
	}
}

/* The drops are one metric, with the reason as its label. */
static void write_drops(FILE *out, const struct counter_set *set)
{
	for (size_t i = 0; i < set->count; i++)
		if (is_drop(&set->info[i]))
			fprintf(out, "magd_drops_total{reason=\"%s\"} %" PRIu64 "\n",
				set->info[i].name + strlen(DROP_PREFIX), set->values[i]);
}

static void write_sessions(FILE *out, const struct magd *magd)
{
	const struct mag_conf *conf = mag_conf(magd->mag);

	declare(out, "sessions", "gauge", "Connections by APN and state");
	for (size_t i = 0; i < conf->apns.count; i++)
		for (unsigned state = 0; state < STATE_COUNT; state++)
			fprintf(out, "magd_sessions{apn=\"%s\",state=\"%s\"} %u\n",
				conf->apns.at[i].name, state_text(state),
				mag_apn(magd->mag, i)->in_state[state]);
}

static void write_attach_times(FILE *out, const struct attach_times *times)
{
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

static void gateway_sample(FILE *out, const char *metric, const struct gateway *gateway,
			   double value)
{
	fprintf(out, "magd_%s{gateway=\"%s\"} %.10g\n", metric, label(gateway->conf->name).s,
		value);
}

static void write_gateways(FILE *out, const struct magd *magd)
{
	const struct mag *mag = magd->mag;
	size_t count = mag_conf(mag)->gateways.count;

	declare(out, "gateway_up", "gauge", "Whether the PDN-GW would take an attach");
	for (size_t i = 0; i < count; i++) {
		const struct gateway *gateway = mag_gateway(mag, i);
		struct error why;

		gateway_sample(out, "gateway_up", gateway, !gateway_fault(magd, gateway, &why));
	}
	declare(out, "gateway_rtt_seconds", "gauge", "The latest round trip to it");
	for (size_t i = 0; i < count; i++) {
		const struct gateway *gateway = mag_gateway(mag, i);

		gateway_sample(out, "gateway_rtt_seconds", gateway,
			       gateway_status(gateway).rtt_us / 1e6);
	}
	declare(out, "gateway_restarts_total", "counter",
		"Its restarts, as heartbeats or Echo Responses showed them");
	for (size_t i = 0; i < count; i++)
		gateway_sample(out, "gateway_restarts_total", mag_gateway(mag, i),
			       mag_gateway_totals(mag, i).restarts);
}

/* Each protocol has a metric of its own, since their codes mean different things. */
static void write_answers(FILE *out, const struct mag *mag, enum protocol protocol,
			  const char *metric, const char *code_label)
{
	for (size_t i = 0; i < mag_conf(mag)->gateways.count; i++) {
		const struct gateway *gateway = mag_gateway(mag, i);
		struct gateway_totals totals;

		if (gateway->conf->protocol != protocol)
			continue;
		totals = mag_gateway_totals(mag, i);
		for (unsigned code = 0; code <= UINT8_MAX; code++) {
			/* Plain acceptance is always there. Other codes appear once seen. */
			if (code != terms_of(gateway)->acceptance && totals.statuses[code] == 0)
				continue;
			fprintf(out, "magd_%s{gateway=\"%s\",%s=\"%u\"} %" PRIu64 "\n", metric,
				label(gateway->conf->name).s, code_label, code,
				totals.statuses[code]);
		}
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

static void traffic_samples(FILE *out, const char *metric, const char *kind, const char *name,
			    uint64_t up, uint64_t down)
{
	fprintf(out, "magd_%s{%s=\"%s\",direction=\"up\"} %" PRIu64 "\n", metric, kind,
		label(name).s, up);
	fprintf(out, "magd_%s{%s=\"%s\",direction=\"down\"} %" PRIu64 "\n", metric, kind,
		label(name).s, down);
}

/* `kind` is both the start of the metrics' names and their label. */
static void write_traffic_by(FILE *out, const char *kind, const struct traffic *rows, size_t count)
{
	char metric[40];

	snprintf(metric, sizeof(metric), "%s_packets_total", kind);
	declare(out, metric, "counter", "Stations' packets");
	for (const struct traffic *row = rows; row < rows + count; row++)
		traffic_samples(out, metric, kind, row->name, row->usage.up_packets,
				row->usage.down_packets);

	snprintf(metric, sizeof(metric), "%s_bytes_total", kind);
	declare(out, metric, "counter", "Stations' traffic, in octets of IP");
	for (const struct traffic *row = rows; row < rows + count; row++)
		traffic_samples(out, metric, kind, row->name, row->usage.up_bytes,
				row->usage.down_bytes);
}

static void write_traffic(FILE *out, struct magd *magd)
{
	const struct mag_conf *conf = mag_conf(magd->mag);
	struct traffic rows[MAG_APNS_MAX + MAG_GATEWAYS_MAX + MAG_ACCESS_MAX];

	mag_meter(magd->mag);
	for (size_t i = 0; i < conf->apns.count; i++) {
		rows[i].name = conf->apns.at[i].name;
		rows[i].usage = mag_apn(magd->mag, i)->usage;
	}
	write_traffic_by(out, "apn", rows, conf->apns.count);
	for (size_t i = 0; i < conf->gateways.count; i++) {
		rows[i].name = conf->gateways.at[i].name;
		rows[i].usage = mag_gateway_totals(magd->mag, i).usage;
	}
	write_traffic_by(out, "gateway", rows, conf->gateways.count);
	for (size_t i = 0; i < conf->access.count; i++) {
		rows[i].name = conf->access.at[i].name;
		rows[i].usage = mag_access(magd->mag, magd->setup.access_port[i])->usage;
	}
	write_traffic_by(out, "access", rows, conf->access.count);
}

static void write_serving_gateway(FILE *out, const struct mag *mag)
{
	struct mme_list mmes;
	uint32_t idle = 0;
	uint32_t all = 0;

	mmes_list(mag, &mmes);
	declare(out, "mme_up", "gauge", "Whether an MME that has UEs here answers");
	FOR_EACH(mme, mmes)
		if (mme->ues > 0)
			fprintf(out, "magd_mme_up{mme=\"%s\"} %d\n", ipaddr_text(&mme->address).s,
				!mme->is_down);
	declare(out, "mme_ues", "gauge", "UEs by their MME");
	FOR_EACH(mme, mmes) {
		fprintf(out, "magd_mme_ues{mme=\"%s\"} %u\n", ipaddr_text(&mme->address).s,
			mme->ues);
		idle += mme->idle_ues;
		all += mme->ues;
	}
	declare(out, "ues", "gauge", "UEs, by whether they have an eNodeB");
	fprintf(out, "magd_ues{state=\"active\"} %u\n", all - idle);
	fprintf(out, "magd_ues{state=\"idle\"} %u\n", idle);
	gauge(out, "held_downlink_bytes", "Downlink that waits for idle UEs, or for a PBA",
	      mag_totals(mag).downlink_bytes);
}

/* A direction without a limit has no sample. */
static void limit_sample(FILE *out, const char *apn, const char *direction, uint32_t kbps)
{
	if (kbps)
		fprintf(out,
			"magd_rate_limit_bits_per_second{apn=\"%s\",direction=\"%s\"} %" PRIu64
			"\n",
			apn, direction, (uint64_t)kbps * 1000);
}

static void source_samples(FILE *out, const char *apn, const char *direction,
			   const uint32_t counts[RATE_SOURCES])
{
	for (enum rate_source source = RATE_FROM_CONFIG; source < RATE_SOURCES; source++)
		fprintf(out,
			"magd_rate_limited_sessions{apn=\"%s\",direction=\"%s\",source=\"%s\"} "
			"%u\n",
			apn, direction, rate_source_text(source), counts[source]);
}

static void write_rate_limits(FILE *out, const struct mag_conf *conf, struct census *census)
{
	declare(out, "rate_limit_bits_per_second", "gauge", "The APN's rate_limit");
	FOR_EACH(apn, conf->apns) {
		limit_sample(out, apn->name, "up", apn->rate_limit.up_kbps);
		limit_sample(out, apn->name, "down", apn->rate_limit.down_kbps);
	}
	census_take(census);
	declare(out, "rate_limited_sessions", "gauge",
		"Bound connections that have a rate limit, by its source");
	for (size_t i = 0; i < conf->apns.count; i++) {
		source_samples(out, conf->apns.at[i].name, "up", census->latest[i].up);
		source_samples(out, conf->apns.at[i].name, "down", census->latest[i].down);
	}
}

void metrics_write(struct magd *magd, struct census *census, FILE *out)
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
	write_attach_times(out, history_attach_times(magd->history));
	write_gateways(out, magd);
	declare(out, "pbas_total", "counter", "Proxy Binding Acknowledgements by status");
	write_answers(out, magd->mag, PROTOCOL_PMIP, "pbas_total", "status");
	declare(out, "gtp_responses_total", "counter",
		"Create and Delete Session Responses by cause");
	write_answers(out, magd->mag, PROTOCOL_GTP, "gtp_responses_total", "cause");
	write_serving_gateway(out, magd->mag);
	write_traffic(out, magd);
	write_rate_limits(out, conf, census);
	magd_counters(magd, sets);
	for (size_t i = 0; i < COUNTER_SETS; i++)
		write_counters(out, &sets[i]);
	declare(out, "drops_total", "counter", "Discarded packets by reason");
	for (size_t i = 0; i < COUNTER_SETS; i++)
		write_drops(out, &sets[i]);
}
