/*
 * IPv4 leases that outlive their connection. A station that was asleep or out of range does not
 * know that it was de-registered, and goes on using its address without DHCP. Its next connection
 * therefore asks the PDN-GW for that address again.
 *
 * Each lease has one place in the table, and a later one that needs that place takes it.
 */
#include <errno.h>

#include "mag/core/session/session.h"

#define LAPSED_LEASES_MAX 65536

struct lapsed_lease {
	uint64_t tag; /* of the subscriber, APN and MAC */
	uint64_t end_ms;
	ip4_t ipv4;
	uint8_t ipv4_len;
};

int lapsed_init(struct mag *mag)
{
	mag->lapsed_leases = pages_reserve(LAPSED_LEASES_MAX * sizeof(struct lapsed_lease));
	return mag->lapsed_leases ? 0 : -ENOMEM;
}

void lapsed_fini(struct mag *mag)
{
	pages_release(mag->lapsed_leases, LAPSED_LEASES_MAX * sizeof(struct lapsed_lease));
}

static uint64_t tag_of(const struct mag *mag, const struct connection *c)
{
	return subscriber_tag(mag, c->station->nai, c->apn) ^ c->station->by_mac.hash;
}

void lapsed_note(struct mag *mag, const struct connection *c)
{
	/* A station that roamed here got its lease elsewhere, so its end is not known. */
	const uint64_t unknown_lease_ms = 24 * 3600 * 1000ULL;
	uint64_t tag = tag_of(mag, c);

	/* End to end, the address is the DHCP server's to give, and not the PDN-GW's. */
	if (!connection_ipv4(c) || c->apn->conf->ipv4.dhcp == DHCP4_END_TO_END)
		return;
	mag->lapsed_leases[tag % LAPSED_LEASES_MAX] = (struct lapsed_lease){
		.tag = tag,
		.end_ms = c->b.lease4_end_ms ? c->b.lease4_end_ms : mag->now.ms + unknown_lease_ms,
		.ipv4 = c->b.ipv4,
		.ipv4_len = c->b.ipv4_len,
	};
}

void lapsed_reclaim(struct mag *mag, struct connection *c)
{
	uint64_t tag = tag_of(mag, c);
	struct lapsed_lease *lease = &mag->lapsed_leases[tag % LAPSED_LEASES_MAX];

	if (lease->tag != tag || lease->end_ms <= mag->now.ms || c->b.ipv4 ||
	    !(c->b.families & PDN_IPV4))
		return;
	c->b.ipv4 = lease->ipv4;
	c->b.ipv4_len = lease->ipv4_len;
	lease->end_ms = 0; /* if the PDN-GW objects, the next attempt asks for any address */
}
