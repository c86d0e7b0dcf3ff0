/* Shows the answer to each command as text for people. The views are listed at the end. */
#include <unistd.h>

#include "mag/magctl/magctl.h"

#define KEY_WIDTH 16
#define CONNECTION_INDENT 2
#define CLEAR_SCREEN "\033[H\033[2J"

static void print_field(int indent, const json_t *object, const char *key)
{
	if (field_is_set(object, key))
		printf("%*s%-*s %s\n", indent, "", KEY_WIDTH - indent, key,
		       field_text(object, key).s);
}

static void print_faults(const json_t *object)
{
	const json_t *fault;
	size_t index;

	json_array_foreach(json_object_get(object, "faults"), index, fault)
		if (json_is_string(fault))
			printf("%-*s %s\n", KEY_WIDTH, "fault",
			       text_for_terminal(bytes_str(json_string_value(fault))).s);
}

static void print_mmes(const json_t *status)
{
	const json_t *mme;
	size_t index;

	json_array_foreach(json_object_get(status, "mmes"), index, mme)
		printf("%-*s %s is %s: %s UEs, %s idle, %s restarts\n", KEY_WIDTH, "mme",
		       field_text(mme, "address").s, field_text(mme, "state").s,
		       field_text(mme, "ues").s, field_text(mme, "idle_ues").s,
		       field_text(mme, "restarts").s);
}

static void print_fields(const json_t *result)
{
	const json_t *value;
	const json_t *access;
	const char *key;
	size_t index;

	json_object_foreach((json_t *)result, key, value)
		if (!json_is_array(value))
			print_field(0, result, key);
	json_array_foreach(json_object_get(result, "access"), index, access) {
		printf("%-*s %s is %s\n", KEY_WIDTH, "access", field_text(access, "name").s,
		       field_text(access, "state").s);
		if (field_is_set(access, "warning"))
			print_field(0, access, "warning");
	}
	print_mmes(result);
	print_faults(result);
}

static void print_counters(const json_t *result)
{
	const json_t *value;
	const char *key;

	json_object_foreach((json_t *)result, key, value)
		printf("%-28s %s\n", key, field_text(result, key).s);
}

static const struct column session_columns[] = {
	{ .key = "mac", .title = "MAC" },	  { .key = "nai", .title = "NAI" },
	{ .key = "apn", .title = "APN" },	  { .key = "state", .title = "STATE" },
	{ .key = "ipv4", .title = "IPV4" },	  { .key = "ipv6_prefix", .title = "IPV6" },
	{ .key = "gateway", .title = "GATEWAY" }, { 0 },
};

static void add_session(const json_t *session)
{
	table_add(session_columns, session);
}

static void end_sessions(const json_t *result UNUSED)
{
	if (table_end(session_columns) == 0)
		puts("no sessions");
}

static void print_keys(int indent, const json_t *object, const char *const *keys, size_t count)
{
	for (size_t i = 0; i < count; i++)
		print_field(indent, object, keys[i]);
}

/* Starts a line about a connection, in step with print_field(). */
static void print_label(const char *label)
{
	printf("%*s%-*s ", CONNECTION_INDENT, "", KEY_WIDTH - CONNECTION_INDENT, label);
}

/* In hex, as packet analysers show them. */
static void print_teids(const json_t *object, const char *uplink_key, const char *downlink_key)
{
	printf("TEID 0x%08x up, 0x%08x down\n",
	       (uint32_t)json_integer_value(json_object_get(object, uplink_key)),
	       (uint32_t)json_integer_value(json_object_get(object, downlink_key)));
}

static void print_gtp(const json_t *gtp)
{
	const json_t *bearer;
	size_t index;

	print_label("control_plane");
	printf("%s, ", field_text(gtp, "control_plane").s);
	print_teids(gtp, "uplink_control_teid", "downlink_control_teid");
	print_field(CONNECTION_INDENT, gtp, "user_plane");
	json_array_foreach(json_object_get(gtp, "bearers"), index, bearer) {
		print_label("bearer");
		printf("%s, QCI %s, ", field_text(bearer, "ebi").s, field_text(bearer, "qci").s);
		if (index == 0)
			fputs("default, ", stdout);
		else
			printf("filters %s, ", field_text(bearer, "filters").s);
		print_teids(bearer, "uplink_teid", "downlink_teid");
	}
	print_label("ambr");
	printf("%s kbit/s up, %s kbit/s down\n", field_text(gtp, "ambr_up_kbps").s,
	       field_text(gtp, "ambr_down_kbps").s);
}

static void print_s1u(const json_t *bearer)
{
	print_label("bearer");
	printf("%s, QCI %s, ", field_text(bearer, "ebi").s, field_text(bearer, "qci").s);
	if (field_is_set(bearer, "enb")) {
		printf("eNodeB %s, ", field_text(bearer, "enb").s);
		print_teids(bearer, "uplink_teid", "downlink_teid");
		return;
	}
	printf("no eNodeB, TEID 0x%08x up\n",
	       (uint32_t)json_integer_value(json_object_get(bearer, "uplink_teid")));
	print_field(CONNECTION_INDENT, bearer, "held_packets");
}

/* Such as "up_limit_kbps". */
static struct safe_text limit_key(const char *direction, const char *part)
{
	struct safe_text key = { "" };

	ADD(&key, "%s_limit%s", direction, part);
	return key;
}

/* The drops of a limit that has since been lifted are still shown. */
static void print_limit(const json_t *connection, const char *direction)
{
	json_int_t kbps =
		json_integer_value(json_object_get(connection, limit_key(direction, "_kbps").s));
	json_int_t drops =
		json_integer_value(json_object_get(connection, limit_key(direction, "_drops").s));

	if (kbps == 0 && drops == 0)
		return;
	print_label(limit_key(direction, "").s);
	if (kbps)
		printf("%.10g Mbit/s from %s", (double)kbps / 1000,
		       field_text(connection, limit_key(direction, "_source").s).s);
	else
		fputs("none", stdout);
	printf(", %" JSON_INTEGER_FORMAT " packets dropped\n", drops);
}

static void print_connection(const json_t *connection)
{
	static const char *const service[] = { "ipv4",	       "ipv4_router", "ipv6_prefix",
					       "interface_id", "pdn_type",    "access_type",
					       "gateway",      "protocol" };
	static const char *const binding[] = { "encapsulation", "uplink_key", "downlink_key",
					       "expires_in_s" };
	static const char *const billing[] = { "charging_id", "up_bytes", "down_bytes" };

	printf("APN %s: %s since %s: %s\n", field_text(connection, "apn").s,
	       field_text(connection, "state").s, field_text(connection, "since").s,
	       field_text(connection, "reason").s);
	print_keys(CONNECTION_INDENT, connection, service, ARRAY_SIZE(service));
	if (field_is_set(connection, "gtp"))
		print_gtp(json_object_get(connection, "gtp"));
	else
		print_keys(CONNECTION_INDENT, connection, binding, ARRAY_SIZE(binding));
	if (field_is_set(connection, "s1u"))
		print_s1u(json_object_get(connection, "s1u"));
	print_keys(CONNECTION_INDENT, connection, billing, ARRAY_SIZE(billing));
	print_limit(connection, "up");
	print_limit(connection, "down");
}

/* A station without a MAC is a UE. */
static struct safe_text mac_or_ue(const json_t *object)
{
	if (field_is_set(object, "mac"))
		return field_text(object, "mac");
	return (struct safe_text){ "UE" };
}

static bool is_about_station(const json_t *event)
{
	return field_is_set(event, "mac") || field_is_set(event, "nai");
}

void print_event_words(const json_t *event)
{
	static const char *const keys[] = { "apn", "ipv4", "ipv6_prefix" };

	fputs(field_text(event, "event").s, stdout);
	if (!is_about_station(event) && field_is_set(event, "gateway"))
		printf(" %s", field_text(event, "gateway").s);
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		if (field_is_set(event, keys[i]))
			printf(" %s", field_text(event, keys[i]).s);
	if (strcmp(field_text(event, "cause").s, "admitted") == 0)
		printf(" as %s\n", field_text(event, "nai").s);
	else
		printf(": %s\n", field_text(event, "reason").s);
}

static void print_event(const json_t *event)
{
	printf("%s  ", field_clock(event).s);
	if (is_about_station(event))
		printf("%s  %s  ", mac_or_ue(event).s, field_text(event, "nai").s);
	print_event_words(event);
}

/* The last connection that has advice gives it, or else the latest event. NULL if neither has. */
static const json_t *source_of_advice(const json_t *connections, const json_t *history)
{
	const json_t *source = NULL;
	const json_t *connection;
	const json_t *latest;
	size_t index;

	json_array_foreach(connections, index, connection)
		if (field_is_set(connection, "advice"))
			source = connection;
	if (source || json_array_size(history) == 0)
		return source;
	latest = json_array_get(history, json_array_size(history) - 1);
	return field_is_set(latest, "advice") ? latest : NULL;
}

static void print_connections(const json_t *station, const json_t *connections)
{
	const json_t *connection;
	size_t index;

	json_array_foreach(connections, index, connection) {
		putchar('\n');
		print_connection(connection);
	}
	if (json_array_size(connections) > 0)
		return;
	if (field_is_true(station, "present"))
		puts("\nIt has no connection.");
	else
		puts("\nIt is not here now.");
}

static void print_history(const json_t *history)
{
	const json_t *event;
	size_t index;

	if (json_array_size(history) > 0)
		putchar('\n');
	json_array_foreach(history, index, event) {
		printf("%s  ", field_text(event, "time").s);
		print_event_words(event);
	}
}

static void print_ue(const json_t *station)
{
	const json_t *s11 = json_object_get(station, "s11");
	const json_t *mac;
	size_t index;

	if (field_is_set(station, "s11")) {
		print_field(0, s11, "state");
		printf("%-*s %s, ", KEY_WIDTH, "mme", field_text(s11, "mme").s);
		print_teids(s11, "uplink_teid", "downlink_teid");
	}
	json_array_foreach(json_object_get(station, "also_on_wlan"), index, mac)
		if (json_is_string(mac))
			printf("%-*s %s\n", KEY_WIDTH, "also_on_wlan",
			       text_escape(bytes_str(json_string_value(mac))).s);
}

static void print_station(const json_t *station)
{
	static const char *const keys[] = {
		"mac",	   "nai",  "imsi",	  "interface",	    "vlan",   "ap_address",
		"ap_name", "ssid", "admitted_by", "identity_proof", "origin", "since"
	};
	const json_t *connections = json_object_get(station, "connections");
	const json_t *history = json_object_get(station, "history");
	const json_t *advised = source_of_advice(connections, history);

	print_keys(0, station, keys, ARRAY_SIZE(keys));
	print_ue(station);
	print_faults(station);
	print_connections(station, connections);
	print_history(history);
	if (advised)
		printf("\nNext: %s\n", field_text(advised, "advice").s);
}

static const struct column gateway_columns[] = {
	{ .key = "name", .title = "NAME" },
	{ .key = "address", .title = "ADDRESS" },
	{ .key = "state", .title = "STATE" },
	{ .key = "sessions", .title = "SESSIONS" },
	{ .key = "rtt_us", .title = "RTT_US" },
	{ .key = "restarts", .title = "RESTARTS" },
	{ .key = "protocol", .title = "PROTOCOL" },
	{ .key = "notes", .title = "REJECTIONS AND FAULTS" },
	{ 0 },
};

/* The daemon's text as it came, for a cell that the table escapes as a whole. */
static const char *raw_text(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text ? text : "-";
}

/* Takes the reference to `note`. */
static void add_note(json_t *row, json_t *note)
{
	const char *earlier = json_string_value(json_object_get(row, "notes"));

	if (earlier && note)
		json_object_set_new(row, "notes",
				    json_sprintf("%s; %s", earlier, json_string_value(note)));
	else
		json_object_set(row, "notes", note);
	json_decref(note);
}

static void add_gateway(const json_t *gateway)
{
	json_t *row = json_deep_copy(gateway);
	const json_t *rejection;
	size_t index;

	if (field_is_set(gateway, "fault"))
		add_note(row, json_string(raw_text(gateway, "fault")));
	if (json_integer_value(json_object_get(gateway, "missed_heartbeats")) > 0)
		add_note(row,
			 json_sprintf("%s x no %s", field_text(gateway, "missed_heartbeats").s,
				      field_says_gtp(gateway) ? "Echo Response" : "heartbeat"));
	if (field_is_true(gateway, "former"))
		add_note(row, json_sprintf("a former address of %s", raw_text(gateway, "host")));
	json_array_foreach(json_object_get(gateway, "rejections"), index, rejection)
		add_note(row, json_sprintf("%s x %s (%s)", field_text(rejection, "count").s,
					   raw_text(rejection, "reason"),
					   field_text(rejection, "status").s));
	if (field_is_set(gateway, "last_fault"))
		add_note(row,
			 json_sprintf("dropped a message: %s", raw_text(gateway, "last_fault")));
	table_add(gateway_columns, row);
	json_decref(row);
}

static void end_gateways(const json_t *result UNUSED)
{
	if (table_end(gateway_columns) == 0)
		puts("no gateways");
}

static const char *outcome_of_step(const json_t *step)
{
	if (field_is_true(step, "skipped"))
		return "skipped";
	return field_is_true(step, "ok") ? "ok" : "FAILED";
}

static void print_step(const json_t *step)
{
	printf("%-13s %-7s %s\n", field_text(step, "step").s, outcome_of_step(step),
	       field_text(step, "detail").s);
}

static double megabits(const json_t *object, const char *key)
{
	return (double)json_integer_value(json_object_get(object, key)) / 1e6;
}

static void print_top(const json_t *round)
{
	const json_t *row;
	size_t index;

	if (isatty(STDOUT_FILENO))
		fputs(CLEAR_SCREEN, stdout);
	printf("%s  %s bound; per second: %s attaches, %s failures, %s detaches\n\n",
	       field_clock(round).s, field_text(round, "bound").s,
	       field_text(round, "attaches_per_s").s, field_text(round, "failures_per_s").s,
	       field_text(round, "detaches_per_s").s);
	puts("  UP MBIT/S  DOWN MBIT/S  STATION");
	printf("%11.3f  %11.3f  all\n", megabits(round, "up_bps"), megabits(round, "down_bps"));
	json_array_foreach(json_object_get(round, "busiest"), index, row)
		printf("%11.3f  %11.3f  %s  %s  %s\n", megabits(row, "up_bps"),
		       megabits(row, "down_bps"), mac_or_ue(row).s, field_text(row, "nai").s,
		       field_text(row, "apn").s);
	putchar('\n');
}

static void print_change(const json_t *change)
{
	struct safe_text was = field_text(change, "was");
	struct safe_text is = field_text(change, "is");

	printf("%s: ", field_text(change, "key").s);
	if (!field_is_set(change, "was"))
		printf("now %s\n", is.s);
	else if (!field_is_set(change, "is"))
		printf("no longer %s\n", was.s);
	else if (strcmp(was.s, is.s) == 0)
		printf("%s, with other contents\n", is.s);
	else
		printf("%s -> %s\n", was.s, is.s);
}

static void print_effect(const json_t *effect)
{
	const json_t *mac;
	size_t index;

	if (field_is_true(effect, "ends"))
		printf("  %s would end: %s", field_text(effect, "sessions").s,
		       field_text(effect, "reason").s);
	else
		printf("  %s would keep %s until they attach again",
		       field_text(effect, "sessions").s, field_text(effect, "reason").s);
	json_array_foreach(json_object_get(effect, "examples"), index, mac)
		if (json_is_string(mac))
			printf("%s%s", index ? ", " : "\n    such as ",
			       text_escape(bytes_str(json_string_value(mac))).s);
	putchar('\n');
}

static void print_dry_run(const json_t *result)
{
	const json_t *item;
	size_t index;

	if (json_array_size(json_object_get(result, "changes")) == 0)
		puts("Nothing would change.");
	json_array_foreach(json_object_get(result, "changes"), index, item)
		print_change(item);
	if (field_is_true(result, "more_changes"))
		puts("(and more)");
	printf("\n%s of %s sessions would end.\n", field_text(result, "would_end").s,
	       field_text(result, "bound").s);
	json_array_foreach(json_object_get(result, "effects"), index, item)
		print_effect(item);
}

const struct view view_dry_run = { .result = print_dry_run };
const struct view view_fields = { .result = print_fields };
const struct view view_counters = { .result = print_counters };
const struct view view_sessions = { .item = add_session, .result = end_sessions };
const struct view view_show = { .result = print_station };
const struct view view_connection = { .result = print_connection };
const struct view view_gateways = { .item = add_gateway, .result = end_gateways };
const struct view view_probe = { .item = print_step };
const struct view view_events = { .item = print_event, .is_stream = true };
const struct view view_top = { .item = print_top, .is_stream = true, .takes_keys = true };
