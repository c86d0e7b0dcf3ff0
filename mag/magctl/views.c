/* Each answer as people read it. */
#include <unistd.h>

#include "mag/magctl/magctl.h"

static void print_field(int indent, const json_t *object, const char *key)
{
	if (has(object, key))
		printf("%*s%-*s %s\n", indent, "", 16 - indent, key, text_of(object, key).s);
}

static void print_faults(const json_t *object)
{
	const json_t *fault;
	size_t index;

	json_array_foreach(json_object_get(object, "faults"), index, fault)
		if (json_is_string(fault))
			printf("%-16s %s\n", "fault",
			       text_for_terminal(bytes_str(json_string_value(fault))).s);
}

static void print_fields(const json_t *result)
{
	const json_t *value, *access;
	const char *key;
	size_t index;

	json_object_foreach((json_t *)result, key, value)
		if (!json_is_array(value))
			print_field(0, result, key);
	json_array_foreach(json_object_get(result, "access"), index, access) {
		printf("%-16s %s is %s\n", "access", text_of(access, "name").s,
		       text_of(access, "state").s);
		if (has(access, "warning"))
			print_field(0, access, "warning");
	}
	print_faults(result);
}

static void print_counters(const json_t *result)
{
	const json_t *value;
	const char *key;

	json_object_foreach((json_t *)result, key, value)
		printf("%-28s %s\n", key, text_of(result, key).s);
}

static const struct column session_columns[] = {
	{ "mac", "MAC" },	  { "nai", "NAI" },
	{ "apn", "APN" },	  { "state", "STATE" },
	{ "ipv4", "IPV4" },	  { "ipv6_prefix", "IPV6" },
	{ "gateway", "GATEWAY" }, { 0 },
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

static void print_connection(const json_t *c)
{
	static const char *const keys[] = { "ipv4",	    "ipv4_router",   "ipv6_prefix",
					    "interface_id", "pdn_type",	     "access_type",
					    "gateway",	    "encapsulation", "uplink_key",
					    "downlink_key", "expires_in_s",  "charging_id",
					    "up_bytes",	    "down_bytes" };

	printf("APN %s: %s since %s: %s\n", text_of(c, "apn").s, text_of(c, "state").s,
	       text_of(c, "since").s, text_of(c, "reason").s);
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		print_field(2, c, keys[i]);
}

void print_event_words(const json_t *event)
{
	static const char *const keys[] = { "apn", "ipv4", "ipv6_prefix" };

	fputs(text_of(event, "event").s, stdout);
	if (!has(event, "mac") && has(event, "gateway"))
		printf(" %s", text_of(event, "gateway").s);
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		if (has(event, keys[i]))
			printf(" %s", text_of(event, keys[i]).s);
	if (strcmp(text_of(event, "cause").s, "admitted") == 0)
		printf(" as %s\n", text_of(event, "nai").s);
	else
		printf(": %s\n", text_of(event, "reason").s);
}

static void print_event(const json_t *event)
{
	printf("%s  ", clock_of(event).s);
	if (has(event, "mac"))
		printf("%s  %s  ", text_of(event, "mac").s, text_of(event, "nai").s);
	print_event_words(event);
}

static void print_station(const json_t *station)
{
	static const char *const keys[] = { "mac",    "nai",	     "interface",
					    "vlan",   "ap_address",  "ap_name",
					    "ssid",   "admitted_by", "identity_proof",
					    "origin", "since" };
	const json_t *connections = json_object_get(station, "connections");
	const json_t *history = json_object_get(station, "history");
	const json_t *advised = NULL;
	const json_t *item;
	size_t index;

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		print_field(0, station, keys[i]);
	print_faults(station);
	if (json_array_size(connections) == 0)
		puts(json_is_true(json_object_get(station, "present")) ? "\nIt has no connection."
								       : "\nIt is not here now.");
	json_array_foreach(connections, index, item) {
		putchar('\n');
		print_connection(item);
		advised = has(item, "advice") ? item : advised;
	}
	json_array_foreach(history, index, item) {
		printf("%s%s  ", index ? "" : "\n", text_of(item, "time").s);
		print_event_words(item);
		if (!advised && index + 1 == json_array_size(history) && has(item, "advice"))
			advised = item;
	}
	if (advised)
		printf("\nNext: %s\n", text_of(advised, "advice").s);
}

static const struct column gateway_columns[] = {
	{ "name", "NAME" },
	{ "address", "ADDRESS" },
	{ "state", "STATE" },
	{ "sessions", "SESSIONS" },
	{ "rtt_us", "RTT_US" },
	{ "restarts", "RESTARTS" },
	{ "notes", "REJECTIONS AND FAULTS" },
	{ 0 },
};

static void add_gateway(const json_t *gateway)
{
	struct safe_text notes = { "" };
	const json_t *rejection;
	size_t index;

	if (has(gateway, "fault"))
		notes = text_of(gateway, "fault");
	if (json_is_true(json_object_get(gateway, "former")))
		text_append(notes.s, sizeof(notes.s), "%sa former address of %s",
			    notes.s[0] ? "; " : "", text_of(gateway, "host").s);
	json_array_foreach(json_object_get(gateway, "rejections"), index, rejection)
		text_append(notes.s, sizeof(notes.s), "%s%s x %s (%s)", notes.s[0] ? "; " : "",
			    text_of(rejection, "count").s, text_of(rejection, "reason").s,
			    text_of(rejection, "status").s);
	if (has(gateway, "last_fault"))
		text_append(notes.s, sizeof(notes.s), "%sdropped a message: %s",
			    notes.s[0] ? "; " : "", text_of(gateway, "last_fault").s);
	if (notes.s[0])
		json_object_set_new((json_t *)gateway, "notes", json_string(notes.s));
	table_add(gateway_columns, gateway);
}

static void end_gateways(const json_t *result UNUSED)
{
	if (table_end(gateway_columns) == 0)
		puts("no gateways");
}

static void print_step(const json_t *step)
{
	printf("%-13s %-7s %s\n", text_of(step, "step").s,
	       json_is_true(json_object_get(step, "ok")) ? "ok" : "FAILED",
	       text_of(step, "detail").s);
}

static double megabits(const json_t *object, const char *key)
{
	return (double)json_integer_value(json_object_get(object, key)) / 1e6;
}

static void print_top(const json_t *round)
{
	const json_t *row;
	size_t index;

	printf("%s%s  %s bound; per second: %s attaches, %s failures, %s detaches\n\n"
	       "  UP MBIT/S  DOWN MBIT/S  STATION\n%11.3f  %11.3f  all\n",
	       isatty(STDOUT_FILENO) ? "\033[H\033[2J" : "", clock_of(round).s,
	       text_of(round, "bound").s, text_of(round, "attaches_per_s").s,
	       text_of(round, "failures_per_s").s, text_of(round, "detaches_per_s").s,
	       megabits(round, "up_bps"), megabits(round, "down_bps"));
	json_array_foreach(json_object_get(round, "busiest"), index, row)
		printf("%11.3f  %11.3f  %s  %s  %s\n", megabits(row, "up_bps"),
		       megabits(row, "down_bps"), text_of(row, "mac").s, text_of(row, "nai").s,
		       text_of(row, "apn").s);
	putchar('\n');
}

static void print_change(const json_t *change)
{
	struct safe_text was = text_of(change, "was");
	struct safe_text is = text_of(change, "is");

	printf("%s: ", text_of(change, "key").s);
	if (!has(change, "was"))
		printf("now %s\n", is.s);
	else if (!has(change, "is"))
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

	if (json_is_true(json_object_get(effect, "ends")))
		printf("  %s would end: %s", text_of(effect, "sessions").s,
		       text_of(effect, "reason").s);
	else
		printf("  %s would keep %s until they attach again", text_of(effect, "sessions").s,
		       text_of(effect, "reason").s);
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
	if (json_is_true(json_object_get(result, "more_changes")))
		puts("(and more)");
	printf("\n%s of %s sessions would end.\n", text_of(result, "would_end").s,
	       text_of(result, "bound").s);
	json_array_foreach(json_object_get(result, "effects"), index, item)
		print_effect(item);
}

const struct view view_dry_run = { .result = print_dry_run };
const struct view view_fields = { .result = print_fields };
const struct view view_counters = { .result = print_counters };
const struct view view_sessions = { add_session, end_sessions };
const struct view view_show = { .result = print_station };
const struct view view_connection = { .result = print_connection };
const struct view view_gateways = { add_gateway, end_gateways };
const struct view view_probe = { print_step };
const struct view view_events = { print_event, .endless = true };
const struct view view_top = { print_top, .endless = true, .takes_keys = true };
