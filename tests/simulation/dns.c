/*
 * The DNS server. The PDN-GW has several addresses and answers at all of them, but its name has
 * only one at a time. So has its name for GTP. The names of the two AAA servers change places.
 */
#include "mag/session/dns.h"
#include "tests/simulation/simulation.h"

#define TTL_S 20
#define MOVE_EVERY_S 120
#define TIMEOUT_MS (3 * SECOND)
/* The TTL, the longest wait after a failed look-up, and that look-up. */
#define NOTICED_WITHIN_MS (TTL_S * SECOND + 16 * SECOND + 2 * TIMEOUT_MS)

static struct ipaddr address_of(const struct simulation *s, const char *host)
{
	const uint32_t aaa_network = 0xc6336400; /* 198.51.100.0 */

	if (strcmp(host, "pgw.example") == 0)
		return world_lma_address(s->dns.pgw_alias);
	if (strcmp(host, "gtp.example") == 0)
		return world_lma_address(WORLD_GTP_ALIAS + s->dns.pgw_alias);
	if (strcmp(host, "billing.example") == 0)
		return ipaddr_v4(htonl(aaa_network + 9));
	return ipaddr_v4(
		htonl(aaa_network + 1 + (host[strlen("aaa")] - '0' + s->dns.moves) % AAA_SERVERS));
}

/* The serial is the gateway, and which of its starts asked. */
static uint32_t asker(const struct simulation *s, unsigned mag)
{
	return s->dns.starts[mag] * WORLD_MAGS + mag;
}

static void deliver(struct simulation *s, const struct message *message, const char *fault)
{
	unsigned index = message->serial % WORLD_MAGS;
	struct mag *mag = s->w->nodes[index].mag;
	const char *host = (const char *)message->bytes.at;
	struct ipaddr address = address_of(s, host);

	if (!mag || message->serial != asker(s, index))
		return;
	world_begin_input(s->w);
	mag_dns_answer(mag, &(struct dns_answer){ .host = host,
						  .fault = fault,
						  .addresses = &address,
						  .count = !fault,
						  .ttl_s = TTL_S });
}

static void on_answer(struct simulation *s, const struct message *message)
{
	deliver(s, message, NULL);
}

static void on_timeout(struct simulation *s, const struct message *message)
{
	tally(s, TALLY_failed_lookups);
	s->dns.changed_ms = now_ms(s);
	deliver(s, message, "no DNS server answers");
}

/* A gateway that has just started knows no address, so a failure then would stop all service. */
void dns_look_up(struct world *w, unsigned mag, const char *host)
{
	struct simulation *s = w->context;
	bool has_just_started = now_ms(s) < s->gateway_start_ms + SECOND;
	bool fails = !has_just_started && chance(s, s->weather.bad_core ? 60 : 10);

	schedule(s, fails ? TIMEOUT_MS : pick(s, 20),
		 (struct message){ .deliver = fails ? on_timeout : on_answer,
				   .serial = asker(s, mag),
				   .bytes = bytes_of(host, strlen(host) + 1) });
}

/* No session is excused: each is to stay where it is. */
void dns_tick(struct simulation *s)
{
	if (!s->site.uses_names || pick(s, MOVE_EVERY_S) != 0)
		return;
	s->dns.moves++;
	s->dns.pgw_alias = pick(s, WORLD_NAME_ALIASES);
	s->dns.changed_ms = now_ms(s);
	narrate(s, NULL, "the PDN-GW's name moves to its address %u", s->dns.pgw_alias);
}

void check_follows_name(struct simulation *s, const struct connection *c)
{
	struct ipaddr published;

	if (!c->gateway || !s->site.uses_names)
		return;
	published = address_of(s, c->grant.encap == DP_GTP ? "gtp.example" : "pgw.example");
	if (ipaddr_equal(&c->gateway->conf->address, &published))
		return;
	if (c->began_ms > s->dns.changed_ms + NOTICED_WITHIN_MS)
		fail_check(s, NULL, "a new session went to a former address", "%s is at %s",
			   c->station->nai, ipaddr_text(&c->gateway->conf->address).s);
}
