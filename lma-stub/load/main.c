/* magd-load's command line. */
#include <fcntl.h>
#include <getopt.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "lib/base/slab.h"
#include "lib/base/text.h"
#include "lma-stub/load/load.h"

#define EXIT_USAGE 2
#define DEFAULT_SERVER 0xc6336450 /* 198.51.100.80 */
/* Both --first and --count may be STATIONS_MAX. Only the pages that are used cost anything. */
#define LEASES_SIZE (2 * STATIONS_MAX * sizeof(ip4_t))

static const char usage[] =
	"Usage: magd-load MODE -i INTERFACE [OPTION...]\n"
	"Plays stations on a link to a gateway of your own, and prints the result as JSON.\n\n"
	"  attach   attach --count stations, --window at a time [--ipv4-only]\n"
	"  renew    time their DHCP renewals, --rate a second\n"
	"  roam     time their first ping to --server after a move to --other-interface\n"
	"  blast    send 64-byte frames from them to --server; with --down, to them\n"
	"           [--keys FILE [--gtp]]\n"
	"  flood    send --kind dhcp, nd or arp from the first, or dhcp from random macs\n"
	"  stream   with no -i: exchange numbered datagrams with --server, which runs with "
	"--listen\n\n"
	"  --first N, --count N   the stations (1 and 1000)\n"
	"  --leases FILE          where attach keeps their addresses for the other modes\n"
	"  --seconds N            how long the other modes run (3)\n"
	"  --outer-source IP --outer-destination IP --to MAC\n"
	"                         send in GRE: as an access point, or with --keys as a PDN-GW\n"
	"                         (which with --gtp sends in GTP-U)\n";

static const struct option options[] = {
	{ .name = "interface", .has_arg = required_argument, .val = 'i' },
	{ .name = "other-interface", .has_arg = required_argument, .val = 'I' },
	{ .name = "first", .has_arg = required_argument, .val = 'f' },
	{ .name = "count", .has_arg = required_argument, .val = 'n' },
	{ .name = "window", .has_arg = required_argument, .val = 'w' },
	{ .name = "seconds", .has_arg = required_argument, .val = 't' },
	{ .name = "rate", .has_arg = required_argument, .val = 'r' },
	{ .name = "leases", .has_arg = required_argument, .val = 'l' },
	{ .name = "kind", .has_arg = required_argument, .val = 'k' },
	{ .name = "keys", .has_arg = required_argument, .val = 'K' },
	{ .name = "to", .has_arg = required_argument, .val = 'm' },
	{ .name = "server", .has_arg = required_argument, .val = 's' },
	{ .name = "outer-source", .has_arg = required_argument, .val = 'S' },
	{ .name = "outer-destination", .has_arg = required_argument, .val = 'D' },
	{ .name = "gtp", .has_arg = no_argument, .val = 'g' },
	{ .name = "down", .has_arg = no_argument, .val = 'd' },
	{ .name = "ipv4-only", .has_arg = no_argument, .val = '4' },
	{ .name = "listen", .has_arg = no_argument, .val = 'L' },
	{ .name = "help", .has_arg = no_argument, .val = 'h' },
	{ 0 },
};

static ip4_t *map_leases(const char *path)
{
	int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0644);
	off_t size;
	void *leases;

	if (fd < 0)
		die(path);
	size = lseek(fd, 0, SEEK_END);
	if (size > 0 && size != (off_t)LEASES_SIZE) {
		fprintf(stderr, "magd-load: %s is some other file\n", path);
		exit(EXIT_FAILURE);
	}
	if (size < 0 || ftruncate(fd, (off_t)LEASES_SIZE) < 0)
		die(path);
	leases = mmap(NULL, LEASES_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (leases == MAP_FAILED)
		die(path);
	close(fd);
	return leases;
}

static bool read_number(const char *text, uint32_t *number)
{
	uint64_t value;

	if (!text_to_number(text, STATIONS_MAX, &value) || value == 0)
		return false;
	*number = (uint32_t)value;
	return true;
}

/* Returns false if the option or its value is wrong. */
static bool take_option(struct plan *plan, int option, const char *value)
{
	switch (option) {
	case 'f':
		return read_number(value, &plan->first);
	case 'n':
		return read_number(value, &plan->count);
	case 'w':
		return read_number(value, &plan->window);
	case 't':
		return read_number(value, &plan->seconds);
	case 'r':
		return read_number(value, &plan->rate);
	case 's':
		return ipaddr_parse(value, &plan->server);
	case 'S':
		return ipaddr_parse(value, &plan->outer_source);
	case 'D':
		return ipaddr_parse(value, &plan->outer_destination);
	case 'm':
		return mac_parse(value, &plan->to);
	case 'i':
		plan->interface = value;
		return true;
	case 'I':
		plan->second_interface = value;
		return true;
	case 'k':
		plan->kind = value;
		return true;
	case 'K':
		plan->keys = value;
		return true;
	case 'l':
		plan->addresses = map_leases(value);
		return true;
	case 'g':
		plan->gtp = true;
		return true;
	case 'd':
		plan->down = true;
		return true;
	case '4':
		plan->ipv4_only = true;
		return true;
	case 'L':
		plan->listens = true;
		return true;
	default:
		return false;
	}
}

static int usage_error(void)
{
	fputs(usage, stderr);
	return EXIT_USAGE;
}

static int run_mode(const char *name, const struct plan *plan)
{
	static const struct {
		const char *name;
		bool (*run)(const struct plan *plan);
	} modes[] = {
		{ .name = "attach", .run = run_attach }, { .name = "renew", .run = run_renew },
		{ .name = "roam", .run = run_roam },	 { .name = "blast", .run = run_blast },
		{ .name = "flood", .run = run_flood },	 { .name = "stream", .run = run_stream },
	};

	for (size_t i = 0; i < ARRAY_SIZE(modes); i++)
		if (strcmp(name, modes[i].name) == 0)
			return modes[i].run(plan) ? EXIT_SUCCESS : EXIT_FAILURE;
	return usage_error();
}

int main(int argc, char **argv)
{
	struct plan plan = {
		.second_interface = "",
		.kind = "",
		.first = 1,
		.count = 1000,
		.window = 256,
		.seconds = 3,
		.rate = 1000,
		.to = ROUTER_MAC,
		.server = ipaddr_v4(htonl(DEFAULT_SERVER)),
	};

	for (;;) {
		int option = getopt_long(argc, argv, "i:h", options, NULL);

		if (option == -1)
			break;
		if (option == 'h')
			return fputs(usage, stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
		if (!take_option(&plan, option, optarg))
			return usage_error();
	}
	if (!plan.addresses)
		plan.addresses = pages_reserve(LEASES_SIZE);
	if (!plan.addresses || optind + 1 != argc)
		return usage_error();
	if (!plan.interface && strcmp(argv[optind], "stream") != 0)
		return usage_error();
	if (plan.outer_source.family != plan.outer_destination.family)
		return usage_error();
	return run_mode(argv[optind], &plan);
}
