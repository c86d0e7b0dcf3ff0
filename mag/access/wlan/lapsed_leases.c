/*
 * IPv4 leases that outlive their connection. A station that was asleep or out of range does not
 * know that it was de-registered, and goes on using its address without DHCP. Its next connection
 * therefore asks the PDN-GW for that address again.
 *
 * Each lease has one place in the table, and a later one that needs that place takes it.
 */
#include <errno.h>

#include "mag/access/wlan/private.h"

#define LAPSED_LEASES_MAX 65536
/* A station that roamed here got its lease elsewhere, so its end is not known. */
#define UNKNOWN_LEASE_MS (24 * 3600 * 1000ULL)

struct lapsed_lease {
	uint64_t tag; /* of the subscriber, APN and MAC */
	uint64_t end_ms;
	ip4_t ipv4;
	uint8_t ipv4_len;
};

int lapsed_init(struct wlan *wlan)
{
	wlan->lapsed_leases = pages_reserve(LAPSED_LEASES_MAX * sizeof(struct lapsed_lease));
	return wlan->lapsed_leases ? 0 : -ENOMEM;
}

void lapsed_fini(struct wlan *wlan)
{
	pages_release(wlan->lapsed_leases, LAPSED_LEASES_MAX * sizeof(struct lapsed_lease));
}

static uint64_t tag_of(const struct mag *mag, const struct connection *c)
{
	return subscriber_tag(mag, c->station, c->apn) ^ c->station->by_mac.hash;
}

static struct lapsed_lease *place_of(const struct mag *mag, uint64_t tag)
{
	return &wlan_of(mag)->lapsed_leases[tag % LAPSED_LEASES_MAX];
}

void lapsed_note(struct mag *mag, const struct connection *c)
{
	uint64_t end_ms = link_connection(c)->lease4_end_ms;
	uint64_t tag = tag_of(mag, c);

	/* End to end, the address is the DHCP server's to give, and not the PDN-GW's. */
	if (!connection_ipv4(c) || dhcp4_is_end_to_end(c))
		return;
	*place_of(mag, tag) = (struct lapsed_lease){
		.tag = tag,
		.end_ms = end_ms ? end_ms : mag->now.ms + UNKNOWN_LEASE_MS,
		.ipv4 = c->grant.ipv4,
		.ipv4_len = c->grant.ipv4_len,
	};
}

struct wanted_addresses lapsed_reclaim(struct mag *mag, const struct connection *c)
{
	uint64_t tag = tag_of(mag, c);
	struct lapsed_lease *lease = place_of(mag, tag);
	bool has_lease = lease->tag == tag && lease->end_ms > mag->now.ms;
	bool has_static_address = c->grant.ipv4 != 0;

	if (!has_lease || has_static_address || !(c->grant.families & PDN_IPV4))
		return (struct wanted_addresses){ 0 };
	lease->end_ms = 0; /* if the PDN-GW objects, the next attempt asks for any address */
	return (struct wanted_addresses){ .ipv4 = lease->ipv4, .ipv4_len = lease->ipv4_len };
}
