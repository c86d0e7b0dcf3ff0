#include "mag/magctl/verbs.h"

#include <ctype.h>

const struct verb verbs[] = {
	{
		.name = "status",
		.view = &view_fields,
		.help = "the daemon at a glance",
	},
	{
		.name = "sessions",
		.operand = "station",
		.operand_is_optional = true,
		.options = "apn state gateway interface",
		.view = &view_sessions,
		.help = "list connections",
	},
	{
		.name = "show",
		.operand = "station",
		.view = &view_show,
		.help = "a station's state and past, and what to do next",
	},
	{
		.name = "trace",
		.operand = "station",
		.options = "pcap count",
		.view = &view_trace,
		.help = "a station's messages as they happen",
	},
	{
		.name = "events",
		.options = "count",
		.view = &view_events,
		.help = "every change as it happens",
	},
	{
		.name = "top",
		.options = "count",
		.view = &view_top,
		.help = "rates and the busiest stations",
	},
	{
		.name = "counters",
		.options = "describe",
		.view = &view_counters,
		.help = "what was done, and dropped",
	},
	{
		.name = "attach",
		.operand = "station",
		.options = "nai imsi apn pdn-type access-type interface handover deferred ipv4 "
			   "ipv6-prefix no-wait",
		.view = &view_connection,
		.help = "start a connection for a MAC, and wait for the PDN-GW",
	},
	{
		.name = "detach",
		.operand = "station",
		.options = "apn",
		.view = &view_fields,
		.help = "end connections, and lift a hold-off",
	},
	{
		.name = "gateways",
		.view = &view_gateways,
		.help = "each PDN-GW's health",
	},
	{
		.name = "probe",
		.operand = "gateway",
		.options = "nai imsi apn ping",
		.view = &view_probe,
		.help = "try all that a subscriber needs of a PDN-GW",
	},
	{
		.name = "revoke",
		.operand = "target",
		.options = "realm apn ipv4-only cause",
		.view = &view_fields,
		.help = "end a gateway's connections; on lma-stub, a subscriber's or `all`",
	},
	{
		.name = "bearer",
		.operand = "imsi",
		.options = "apn filter qci ebi delete",
		.view = &view_fields,
		.help = "on lma-stub, create, update or delete a dedicated GTP bearer",
	},
	{
		.name = "drain",
		.options = "off",
		.view = &view_fields,
		.help = "refuse new attaches, or take them again",
	},
	{
		.name = "reload",
		.options = "dry-run",
		.view = &view_fields,
		.help = "read the configuration again",
	},
	{ 0 },
};

const struct verb_option verb_options[] = {
	{ .name = "access-type",
	  .value = "TYPE",
	  .help = "the kind of network to report, such as wlan or eutran" },
	{ .name = "apn", .value = "NAME", .help = "this APN" },
	{ .name = "cause", .value = "N", .help = "on lma-stub, the GTP cause to give" },
	{ .name = "count", .value = "N", .help = "stop after so many reports" },
	{ .name = "deferred", .help = "leave IPv4 until the station runs DHCP" },
	{ .name = "delete", .help = "delete the bearer" },
	{ .name = "describe", .help = "say what each counter means" },
	{ .name = "dry-run", .help = "only say what would change, and which sessions would end" },
	{ .name = "ebi", .value = "N", .help = "this bearer, and not a new one" },
	{ .name = "filter",
	  .value = "WORDS",
	  .help = "its packets, such as 'udp remote=192.0.2.0/24 remote-port=5004'" },
	{ .name = "gateway", .value = "NAME", .help = "this PDN-GW" },
	{ .name = "handover", .help = "the station comes from another access" },
	{ .name = "imsi", .value = "IMSI", .help = "register with this IMSI, which GTP needs" },
	{ .name = "interface", .value = "NAME", .help = "this access" },
	{ .name = "ipv4", .value = "ADDRESS", .help = "ask for this address" },
	{ .name = "ipv4-only", .help = "on lma-stub, revoke only the IPv4 address" },
	{ .name = "ipv6-prefix", .value = "PREFIX", .help = "ask for this /64" },
	{ .name = "nai", .value = "NAI", .help = "register under this name" },
	{ .name = "no-wait", .help = "do not wait for the PDN-GW" },
	{ .name = "off", .help = "take new attaches again" },
	{ .name = "pcap", .value = "FILE", .help = "also write the messages as pcapng" },
	{ .name = "pdn-type", .value = "TYPE", .help = "ipv4, ipv6 or ipv4v6" },
	{ .name = "ping", .value = "ADDRESS", .help = "a host in the PDN that answers pings" },
	{ .name = "qci", .value = "N", .help = "its QoS class" },
	{ .name = "realm", .value = "REALM", .help = "only the subscribers of this realm" },
	{ .name = "state",
	  .value = "STATE",
	  .help = "waiting, registering, bound, deregistering or failed" },
	{ 0 },
};

_Static_assert(ARRAY_SIZE(verb_options) <= VERB_OPTIONS_MAX, "raise VERB_OPTIONS_MAX");

bool verb_takes(const struct verb *verb, const char *option)
{
	const char *word = verb->options;

	while (word && *word) {
		size_t len = strcspn(word, " ");

		if (bytes_equal(bytes_of(word, len), bytes_str(option)))
			return true;
		word += len;
		word += strspn(word, " ");
	}
	return false;
}

/* Such as "show STATION". */
static struct safe_text usage_of(const struct verb *verb)
{
	struct safe_text usage = { "" };

	text_append(usage.s, sizeof(usage.s), "%s", verb->name);
	if (!verb->operand)
		return usage;
	text_append(usage.s, sizeof(usage.s), " %s", verb->operand_is_optional ? "[" : "");
	for (const char *at = verb->operand; *at; at++)
		text_append(usage.s, sizeof(usage.s), "%c", toupper(*at));
	if (verb->operand_is_optional)
		text_append(usage.s, sizeof(usage.s), "]");
	return usage;
}

/* Such as "--apn NAME". */
static struct safe_text form_of(const struct verb_option *option)
{
	struct safe_text form = { "" };

	text_append(form.s, sizeof(form.s), "--%s", option->name);
	if (option->value)
		text_append(form.s, sizeof(form.s), " %s", option->value);
	return form;
}

static void print_verb_summary(FILE *out, const struct verb *verb)
{
	const int indent = 23;
	const int wrap_after = 60;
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
		print_verb_summary(out, verb);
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
		verb->options ? " [OPTION...]" : "", toupper(verb->help[0]), verb->help + 1);
	if (verb->operand && strstr(verb->operand, "station"))
		fputs("A STATION is a MAC, NAI, IMSI or address.\n", out);
	if (verb->options)
		fputc('\n', out);
	for (const struct verb_option *option = verb_options; option->name; option++)
		if (verb_takes(verb, option->name))
			fprintf(out, "  %-22s %s\n", form_of(option).s, option->help);
}
