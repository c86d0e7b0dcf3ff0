/* magd-mme's command line, and its start and end. */
#include <errno.h>
#include <getopt.h>
#include <net/if.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

#include "lib/base/endpoint.h"
#include "lib/daemon/service.h"
#include "lma-stub/mme/mme.h"

#define EXIT_USAGE 2
#define DEFAULT_SERVER 0xc6336450	     /* 198.51.100.80 */
#define DEFAULT_IMSI UINT64_C(1010000000001) /* in the test network 001/01 */
#define LAST_IMSI UINT64_C(999999999999999)

struct mme mme;

static const char usage[] =
	"Usage: magd-mme --sgw IP [OPTION...] [COMMAND...]\n"
	"Plays an MME and its eNodeBs towards a Serving GW of your own. With no COMMAND, it reads\n"
	"them from standard input. Each applies to all UEs, and prints its result as JSON.\n\n"
	"  attach [handover]      make a session; with `handover`, take it over from Wi-Fi\n"
	"  idle, active           release the eNodeB's tunnel, or set one up\n"
	"  handover IP            move to the eNodeB with this address of ours\n"
	"  detach                 delete the session\n"
	"  cycle SECONDS [RATE]   go idle and active again, so many times a second\n"
	"  page SECONDS [RATE]    go idle, and be paged for the answer to a ping of --server\n"
	"  blast SECONDS          send small packets to --server\n"
	"  list, status           print each UE, or the counters\n\n"
	"  --local IP, --enb IP   the addresses of the MME and the eNodeB (by the route)\n"
	"  --count N, --imsi IMSI the UEs (1, from 001010000000001)\n"
	"  --window N             how many procedures may be under way (64)\n"
	"  --apn NAME, --pdn-type ipv4|ipv6|ipv4v6, --pgw IP, --ambr KBPS, --recovery N\n"
	"                         what the Serving GW is told (internet, ipv4v6)\n"
	"  --server IP            a host behind the PDN-GW (198.51.100.80)\n"
	"  --tun NAME [--netns NAME]\n"
	"                         give the first UE an interface, in that network namespace\n"
	"  --fast-path            forward its packets in eBPF, but only to and from --server\n";

static const struct option options[] = {
	{ .name = "sgw", .has_arg = required_argument, .val = 'S' },
	{ .name = "local", .has_arg = required_argument, .val = 'L' },
	{ .name = "enb", .has_arg = required_argument, .val = 'E' },
	{ .name = "pgw", .has_arg = required_argument, .val = 'P' },
	{ .name = "server", .has_arg = required_argument, .val = 's' },
	{ .name = "count", .has_arg = required_argument, .val = 'n' },
	{ .name = "imsi", .has_arg = required_argument, .val = 'i' },
	{ .name = "window", .has_arg = required_argument, .val = 'w' },
	{ .name = "apn", .has_arg = required_argument, .val = 'a' },
	{ .name = "pdn-type", .has_arg = required_argument, .val = 'p' },
	{ .name = "ambr", .has_arg = required_argument, .val = 'b' },
	{ .name = "recovery", .has_arg = required_argument, .val = 'r' },
	{ .name = "tun", .has_arg = required_argument, .val = 't' },
	{ .name = "netns", .has_arg = required_argument, .val = 'N' },
	{ .name = "fast-path", .has_arg = no_argument, .val = 'f' },
	{ .name = "help", .has_arg = no_argument, .val = 'h' },
	{ 0 },
};

void die(const char *format, ...)
{
	va_list arguments;

	fputs("magd-mme: ", stderr);
	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fputc('\n', stderr);
	exit(EXIT_FAILURE);
}

void print_json(json_t *object)
{
	json_dumpf(object, stdout, JSON_REAL_PRECISION(6));
	json_decref(object);
	putchar('\n');
	fflush(stdout);
}

static bool read_number(const char *text, uint32_t least, uint32_t most, uint32_t *number)
{
	uint64_t value;

	if (!text_to_number(text, most, &value) || value < least)
		return false;
	*number = (uint32_t)value;
	return true;
}

static bool read_pdn_type(const char *text, enum pdn_type *pdn_type)
{
	for (enum pdn_type type = PDN_IPV4; type <= PDN_IPV4V6; type++) {
		if (strcmp(text, pdn_type_text(type)) == 0) {
			*pdn_type = type;
			return true;
		}
	}
	return false;
}

/* Returns false if the value is wrong. */
static bool take_option(struct plan *plan, int option, const char *value)
{
	switch (option) {
	case 'S':
		return ipaddr_parse(value, &plan->sgw);
	case 'L':
		return ipaddr_parse(value, &plan->local);
	case 'E':
		return ipaddr_parse(value, &plan->enb);
	case 'P':
		return ipaddr_parse(value, &plan->pgw);
	case 's':
		return ipaddr_parse(value, &plan->server) && plan->server.family == AF_INET;
	case 'n':
		return read_number(value, 1, UES_MAX, &plan->count);
	case 'i':
		return strlen(value) == IMSI_MAX &&
		       text_to_number(value, LAST_IMSI, &plan->first_imsi);
	case 'w':
		return read_number(value, 1, UES_MAX, &plan->window);
	case 'a':
		return apn_from_text(bytes_str(value), &plan->apn);
	case 'p':
		return read_pdn_type(value, &plan->pdn_type);
	case 'b':
		return read_number(value, 1, UINT32_MAX, &plan->ambr_kbps);
	case 'r':
		return read_number(value, 0, UINT8_MAX, &plan->recovery);
	case 't':
		plan->tun = value;
		return value[0] != '\0' && strlen(value) < IF_NAMESIZE;
	case 'N':
		plan->netns = value;
		return strchr(value, '/') == NULL;
	case 'f':
		plan->uses_fast_path = true;
		return true;
	default:
		return false;
	}
}

/* NULL if the options go together. */
static const char *plan_fault(const struct plan *plan)
{
	if (!plan->sgw.family)
		return "--sgw is missing";
	if (plan->local.family && plan->local.family != plan->sgw.family)
		return "--local and --sgw are of different families";
	if (plan->first_imsi + plan->count - 1 > LAST_IMSI)
		return "there are not --count IMSIs from --imsi on";
	if (!plan->tun && (plan->netns || plan->uses_fast_path))
		return "--netns and --fast-path need --tun";
	if (plan->uses_fast_path && (plan->netns || plan->count > 1))
		return "--fast-path takes neither --netns nor --count";
	return NULL;
}

static _Noreturn void exit_with_usage(void)
{
	fputs(usage, stderr);
	exit(EXIT_USAGE);
}

static void read_options(struct plan *plan, int argc, char **argv)
{
	const char *fault;

	for (;;) {
		int index = 0;
		int option = getopt_long(argc, argv, "h", options, &index);

		if (option == -1)
			break;
		if (option == 'h')
			exit(fputs(usage, stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
		if (option == '?')
			exit_with_usage();
		if (!take_option(plan, option, optarg)) {
			fprintf(stderr, "magd-mme: --%s cannot be \"%s\"\n", options[index].name,
				text_escape(bytes_str(optarg)).s);
			exit_with_usage();
		}
	}
	fault = plan_fault(plan);
	if (fault) {
		fprintf(stderr, "magd-mme: %s\n", fault);
		exit_with_usage();
	}
}

static void choose_addresses(struct plan *plan)
{
	if (!plan->local.family) {
		int rc = route_probe(&plan->sgw, &plan->local, NULL);

		if (rc < 0)
			die("no route to %s: %s", ipaddr_text(&plan->sgw).s, strerror(-rc));
	}
	if (!plan->enb.family)
		plan->enb = plan->local;
}

static void start(void)
{
	const struct plan *plan = &mme.plan;

	choose_addresses(&mme.plan);
	mme.ues = calloc(plan->count, sizeof(*mme.ues));
	if (!mme.ues)
		die("out of memory; lower --count");
	/* With the TEIDs of an earlier run, a request might get that run's answer again. */
	if (getrandom(&mme.teid_secret, sizeof(mme.teid_secret), 0) < 0)
		die("no random numbers: %s", strerror(errno));
	teid_cipher_init(&mme.cipher, mme.teid_secret);
	s11_open();
	if (plan->uses_fast_path) {
		fast_path_open();
		return;
	}
	enodeb_open();
	if (plan->tun)
		tun_open();
}

static void stop(void *context UNUSED)
{
	ev_break(mme.loop, EVBREAK_ALL);
}

int main(int argc, char **argv)
{
	static const struct service_hooks signal_hooks = { .stop = stop };
	struct service_watch service;

	mme.plan = (struct plan){
		.server = ipaddr_v4(htonl(DEFAULT_SERVER)),
		.apn = { .s = "internet" },
		.first_imsi = DEFAULT_IMSI,
		.pdn_type = PDN_IPV4V6,
		.count = 1,
		.window = 64,
	};
	read_options(&mme.plan, argc, argv);
	mme.loop = service_loop();
	if (!mme.loop)
		return EXIT_FAILURE;
	service_start(&service, mme.loop, &signal_hooks);
	start();
	commands_start(argv + optind, argc - optind);
	ev_run(mme.loop, 0);

	fast_path_close();
	tun_close();
	enodeb_close();
	s11_close();
	service_stop(&service);
	free(mme.ues);
	return mme.has_failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
