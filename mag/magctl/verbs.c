#include "mag/magctl/verbs.h"

#include <ctype.h>

const struct verb verbs[] = {
	{ "status", NULL, "", &view_fields, "the daemon at a glance" },
	{ "sessions", "station?", "apn state gateway interface", &view_sessions,
	  "list connections" },
	{ "show", "station", "", &view_show, "a station's state and past, and what to do next" },
	{ "trace", "station", "pcap count", &view_trace, "a station's messages as they happen" },
	{ "events", NULL, "count", &view_events, "every change as it happens" },
	{ "top", NULL, "count", &view_top, "rates and the busiest stations" },
	{ "counters", NULL, "describe", &view_counters, "what was done, and dropped" },
	{ "attach", "station",
	  "nai apn pdn-type access-type interface handover deferred ipv4 ipv6-prefix no-wait",
	  &view_connection, "start a connection for a MAC, and wait for the PDN-GW" },
	{ "detach", "station", "apn", &view_fields, "end connections, and lift a hold-off" },
	{ "gateways", NULL, "", &view_gateways, "each PDN-GW's health" },
	{ "probe", "gateway", "nai apn ping", &view_probe,
	  "try all that a subscriber needs of a PDN-GW" },
	{ "revoke", "target", "realm apn ipv4-only", &view_fields,
	  "end a gateway's connections; on lma-stub, an NAI's or `all`" },
	{ "drain", NULL, "off", &view_fields, "refuse new attaches, or take them again" },
	{ "reload", NULL, "dry-run", &view_fields, "read the configuration again" },
	{ 0 },
};

const struct verb_option verb_options[] = {
	{ "access-type", "TYPE", "the Access Technology Type, such as wlan or eutran" },
	{ "apn", "NAME", "this APN" },
	{ "count", "N", "stop after so many reports" },
	{ "deferred", NULL, "leave IPv4 until the station runs DHCP" },
	{ "describe", NULL, "say what each counter means" },
	{ "dry-run", NULL, "only say what would change, and which sessions would end" },
	{ "gateway", "NAME", "this PDN-GW" },
	{ "handover", NULL, "the station comes from another access" },
	{ "interface", "NAME", "this access" },
	{ "ipv4", "ADDRESS", "ask for this address" },
	{ "ipv4-only", NULL, "on lma-stub, revoke only the IPv4 address" },
	{ "ipv6-prefix", "PREFIX", "ask for this /64" },
	{ "nai", "NAI", "register under this name" },
	{ "no-wait", NULL, "do not wait for the PDN-GW" },
	{ "off", NULL, "take new attaches again" },
	{ "pcap", "FILE", "also write the messages as pcapng" },
	{ "pdn-type", "TYPE", "ipv4, ipv6 or ipv4v6" },
	{ "ping", "ADDRESS", "a host in the PDN that answers pings" },
	{ "realm", "REALM", "only the subscribers of this realm" },
	{ "state", "STATE", "waiting, registering, bound, deregistering or failed" },
	{ 0 },
};

_Static_assert(ARRAY_SIZE(verb_options) <= VERB_OPTIONS_MAX, "each has a bit of a uint32_t");

bool verb_takes(const struct verb *verb, const char *option)
{
	size_t len = strlen(option);

	for (const char *at = verb->options; (at = strstr(at, option)); at++)
		if ((at == verb->options || at[-1] == ' ') && (!at[len] || at[len] == ' '))
			return true;
	return false;
}

static struct safe_text usage_of(const struct verb *verb)
{
	struct safe_text usage = { "" };

	text_append(usage.s, sizeof(usage.s), "%s%s", verb->name, verb->operand ? " " : "");
	if (verb->operand && strchr(verb->operand, '?'))
		text_append(usage.s, sizeof(usage.s), "[STATION]");
	else
		for (const char *at = verb->operand; at && *at; at++)
			text_append(usage.s, sizeof(usage.s), "%c", toupper(*at));
	return usage;
}

static struct safe_text form_of(const struct verb_option *option)
{
	struct safe_text form = { "" };

	text_append(form.s, sizeof(form.s), "--%s", option->name);
	if (option->value)
		text_append(form.s, sizeof(form.s), " %s", option->value);
	return form;
}

static void summarise(FILE *out, const struct verb *verb)
{
	const int indent = 23, wrap_after = 60;
	int column = 0;

	fprintf(out, "  %-19s %s\n", usage_of(verb).s, verb->help);
	for (const struct verb_option *option = verb_options; option->name; option++) {
		if (!verb_takes(verb, option->name))
			continue;
		if (column > wrap_after) {
			fputc('\n', out);
			column = 0;
		}
		column += fprintf(out, "%*s [%s]", column ? 0 : indent, "", form_of(option).s);
	}
	if (column)
		fputc('\n', out);
}

void print_help(FILE *out)
{
	fputs("Usage: magctl [-s SOCKET] [--json] COMMAND\n"
	      "Asks a running magd or lma-stub. A STATION is a MAC, NAI, IMSI or address.\n\n",
	      out);
	for (const struct verb *verb = verbs; verb->name; verb++)
		summarise(out, verb);
	fprintf(out,
		"  help [COMMAND]      this, or one command's options\n\n"
		"  -s, --socket PATH   default " DEFAULT_SOCKET "\n"
		"  -j, --json          for scripts\n"
		"  -t, --timeout SECS  give up on a daemon that does not respond; default %d\n"
		"  -V, --version\n"
		"  -h, --help\n",
		DEFAULT_TIMEOUT_S);
}

void print_verb_help(FILE *out, const struct verb *verb)
{
	fprintf(out, "Usage: magctl %s%s\n%c%s.\n", usage_of(verb).s,
		verb->options[0] ? " [OPTION...]" : "", toupper(verb->help[0]), verb->help + 1);
	if (verb->operand && strstr(verb->operand, "station"))
		fputs("A STATION is a MAC, NAI, IMSI or address.\n", out);
	if (verb->options[0])
		fputc('\n', out);
	for (const struct verb_option *option = verb_options; option->name; option++)
		if (verb_takes(verb, option->name))
			fprintf(out, "  %-22s %s\n", form_of(option).s, option->help);
}
