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

static const char usage[] =
	"Usage: magd-load MODE -i INTERFACE [OPTION...]\n"
	"Plays stations on a link to a gateway of your own, and prints the result as JSON.\n\n"
	"  attach   attach --count stations, --window at a time [--ipv4-only]\n"
	"  renew    time their DHCP renewals, --rate a second\n"
	"  roam     time their first ping to --server after a move to --other-interface\n"
	"  blast    send 64-byte frames from them to --server; with --down, to them\n"
	"           [--keys FILE]\n"
	"  flood    send --kind dhcp, nd or arp from the first, or dhcp from random macs\n\n"
	"  --first N, --count N   the stations (1 and 1000)\n"
	"  --leases FILE          where attach keeps their addresses for the other modes\n"
	"  --seconds N            how long the other modes run (3)\n"
	"  --outer-source IP --outer-destination IP --to MAC\n"
	"                         send in GRE: as an access point, or with --keys as a PDN-GW\n";

static const struct option options[] = {
	{ "interface", required_argument, NULL, 'i' },
	{ "other-interface", required_argument, NULL, 'I' },
	{ "first", required_argument, NULL, 'f' },
	{ "count", required_argument, NULL, 'n' },
	{ "window", required_argument, NULL, 'w' },
	{ "seconds", required_argument, NULL, 't' },
	{ "rate", required_argument, NULL, 'r' },
	{ "leases", required_argument, NULL, 'l' },
	{ "kind", required_argument, NULL, 'k' },
	{ "keys", required_argument, NULL, 'K' },
	{ "to", required_argument, NULL, 'm' },
	{ "server", required_argument, NULL, 's' },
	{ "outer-source", required_argument, NULL, 'S' },
	{ "outer-destination", required_argument, NULL, 'D' },
	{ "down", no_argument, NULL, 'd' },
	{ "ipv4-only", no_argument, NULL, '4' },
	{ "help", no_argument, NULL, 'h' },
	{ 0 },
};

static ip4_t *map_leases(const char *path)
{
	const size_t size = 2 * STATIONS_MAX * sizeof(ip4_t); /* the file is sparse */
	int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0644);
	off_t had = fd < 0 ? -1 : lseek(fd, 0, SEEK_END);
	void *at = MAP_FAILED;

	if (had > 0 && had != (off_t)size) {
		fprintf(stderr, "magd-load: %s is some other file\n", path);
		exit(EXIT_FAILURE);
	}
	if (had >= 0 && ftruncate(fd, (off_t)size) == 0)
		at = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (at == MAP_FAILED)
		die(path);
	close(fd);
	return at;
}

static bool read_number(const char *text, uint32_t *number)
{
	uint64_t value = 0;
	bool fine = text_to_number(text, STATIONS_MAX, &value) && value > 0;

	*number = (uint32_t)value;
	return fine;
}

static bool take_option(struct plan *plan, int option, const char *value)
{
	static const char number_letters[] = "fnwtr", text_letters[] = "iIkK", ip_letters[] = "sSD";
	uint32_t *numbers[] = { &plan->first, &plan->count, &plan->window, &plan->seconds,
				&plan->rate };
	const char **texts[] = { &plan->interface, &plan->second_interface, &plan->kind,
				 &plan->keys };
	struct ipaddr *ips[] = { &plan->server, &plan->outer_source, &plan->outer_destination };
	const char *at;

	if ((at = strchr(number_letters, option)))
		return read_number(value, numbers[at - number_letters]);
	if ((at = strchr(ip_letters, option)))
		return ipaddr_parse(value, ips[at - ip_letters]);
	if ((at = strchr(text_letters, option)))
		*texts[at - text_letters] = value;
	if (option == 'l')
		plan->addresses = map_leases(value);
	plan->down |= option == 'd';
	plan->ipv4_only |= option == '4';
	return option == 'm' ? mac_parse(value, &plan->to) : option != '?';
}

int main(int argc, char **argv)
{
	static const struct {
		const char *name;
		bool (*run)(const struct plan *plan);
	} modes[] = { { "attach", run_attach },
		      { "renew", run_renew },
		      { "roam", run_roam },
		      { "blast", run_blast },
		      { "flood", run_flood } };
	struct plan plan = { .second_interface = "",
			     "",
			     1,
			     1000,
			     256,
			     3,
			     1000,
			     .to = ROUTER_MAC,
			     ipaddr_v4(htonl(0xc6336450)) /* 198.51.100.80 */ };
	bool fine = true;

	for (int option; fine && (option = getopt_long(argc, argv, "i:h", options, NULL)) != -1;) {
		if (option == 'h')
			return fputs(usage, stdout) < 0;
		fine = take_option(&plan, option, optarg);
	}
	if (!plan.addresses)
		plan.addresses = pages_reserve(2 * STATIONS_MAX * sizeof(ip4_t));
	fine &= plan.addresses && plan.interface && optind + 1 == argc &&
		plan.outer_source.family == plan.outer_destination.family;
	for (size_t i = 0; fine && i < ARRAY_SIZE(modes); i++)
		if (strcmp(argv[optind], modes[i].name) == 0)
			return modes[i].run(&plan) ? EXIT_SUCCESS : EXIT_FAILURE;
	fputs(usage, stderr);
	return EXIT_USAGE;
}
