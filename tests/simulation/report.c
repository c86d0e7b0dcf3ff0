/* Telling what happened: the story, with the daemons' log woven in, and the verdict. */
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#include "mag/access/link/link.h"
#include "tests/simulation/simulation.h"

static const struct simulation *narrated; /* NULL unless WORLD_LOG is set */

static void print_time(void)
{
	printf("%9.3f ", (double)(now_ms(narrated) - narrated->start_ms) / SECOND);
}

static void print_log(enum log_level level UNUSED, const char *line)
{
	print_time();
	printf("    log: %s\n", line);
}

void report_start(struct simulation *s)
{
	s->start_ms = now_ms(s);
	if (!getenv("WORLD_LOG"))
		return;
	narrated = s;
	setvbuf(stdout, NULL, _IOLBF, 0);
	log_set_sink(print_log);
}

void narrate(const struct simulation *s, const struct device *d, const char *format, ...)
{
	va_list arguments;

	if (s != narrated)
		return;
	print_time();
	if (d)
		printf("device %u (%s) ", d->index, mac_text(d->mac).s);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
}

void tally(struct simulation *s, enum tally what)
{
	s->outcome->tallies[what]++;
}

static void narrate_station(const struct simulation *s, const struct station *station)
{
	const struct profile *profile = station->profile;

	narrate(s, NULL, "the gateway has %s as %s, admission %d, from %s",
		mac_text(station->mac).s, station->nai ? station->nai : "nobody",
		station->admission, profile && profile->origin ? profile->origin : "nowhere");
	CONNECTIONS_FOREACH(c, station)
		narrate(s, NULL, "the gateway has %s %s on %s with %s, DHCP client %x",
			mac_text(station->mac).s, state_text(c->state), c->apn->conf->name,
			ip4_text(connection_ipv4(c)).s, link_connection(c)->client4);
}

/* What the device believes, and what its gateway does. Without a device, every station. */
static void narrate_beliefs(const struct simulation *s, const struct device *d)
{
	const struct mag *mag = s->w->nodes[d ? d->mag : 0].mag;

	if (d)
		narrate(s, d, "has DHCP state %d and %s", d->host.first.state,
			ip4_text(d->host.first.address).s);
	for (uint32_t slot = 0; mag && slot < mag_station_slots(mag); slot++) {
		const struct station *station = mag_station_at(mag, slot);

		if (station && (!d || mac_equal(station->mac, d->mac)))
			narrate_station(s, station);
	}
}

void fail_check(struct simulation *s, const struct device *d, const char *fault, const char *format,
		...)
{
	struct outcome *outcome = s->outcome;
	char detail[sizeof(outcome->detail)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(detail, sizeof(detail), format, arguments);
	va_end(arguments);
	narrate_beliefs(s, d);
	narrate(s, d, "FAULT: %s: %s", fault, detail);
	text_append(outcome->fault, sizeof(outcome->fault), "%s", fault);
	text_append(outcome->detail, sizeof(outcome->detail), "at %.3f s, ",
		    (double)(now_ms(s) - s->start_ms) / SECOND);
	if (d)
		text_append(outcome->detail, sizeof(outcome->detail), "device %u, ", d->index);
	text_append(outcome->detail, sizeof(outcome->detail), "%s", detail);
	/* The gateway may be in the middle of a call, so nothing can be freed. */
	_exit(EXIT_SUCCESS);
}
