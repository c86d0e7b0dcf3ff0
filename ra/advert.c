#include "ra/advert.h"

#include "lib/base/apn.h"
#include "lib/base/util.h"

enum {
	OPT_PREFIX = 3,
	OPT_MTU = 5,
	OPT_DNS = 25,
	OPT_DOMAINS = 31,
	OPT_PORTAL = 37,
	OPT_PREF64 = 38
};
enum { RA_MANAGED = 0x80, RA_OTHER = 0x40 };
enum { PREFIX_ON_LINK = 0x80, PREFIX_AUTONOMOUS = 0x40 };

static void put_prefix(struct wr *w, const struct ra_contents *c)
{
	wr_u8(w, OPT_PREFIX);
	wr_u8(w, 4);
	wr_u8(w, 64);
	wr_u8(w, PREFIX_AUTONOMOUS | (c->settings->on_link ? PREFIX_ON_LINK : 0));
	wr_u32(w, c->withdraw_prefix ? 0 : c->settings->valid_lifetime_s);
	wr_u32(w, c->withdraw_prefix ? 0 : c->settings->preferred_lifetime_s);
	wr_u32(w, 0);
	wr_copy(w, c->prefix, 8);
	wr_zeros(w, 8);
}

/* The three options that begin with two spare octets and a word. `units` are of 8 octets. */
static void begin_option(struct wr *w, uint8_t type, size_t units, uint32_t word)
{
	wr_u8(w, type);
	wr_u8(w, (uint8_t)units);
	wr_u16(w, 0);
	wr_u32(w, word);
}

/* RFC 8781 4: the lifetime in units of 8 s, and a code for the prefix's length. */
static void put_nat64(struct wr *w, const struct host_params *params, uint32_t lifetime_s)
{
	const uint32_t units_max = 8191;
	uint32_t units = MIN((lifetime_s + 7) / 8, units_max);
	unsigned length_code = params->nat64_len == 96 ? 0 : 1 + (64U - params->nat64_len) / 8;

	wr_u8(w, OPT_PREF64);
	wr_u8(w, 2);
	wr_u16(w, (uint16_t)(units << 3 | length_code));
	wr_copy(w, &params->nat64_prefix, 12);
}

static void put_params(struct wr *w, const struct host_params *params, uint32_t lifetime_s)
{
	if (params->dns6.count > 0) {
		begin_option(w, OPT_DNS, 1 + 2 * (size_t)params->dns6.count, lifetime_s);
		wr_bytes(w, ip6_servers_bytes(&params->dns6));
	}
	if (params->domain[0]) {
		size_t len = strlen(params->domain) + 1;

		begin_option(w, OPT_DOMAINS, 2 + len / 8, lifetime_s);
		apn_put_labels(w, params->domain);
		wr_zeros(w, 8 - len % 8);
	}
	if (params->nat64_len)
		put_nat64(w, params, lifetime_s);
}

/* RFC 8910 2.3 */
static void put_portal(struct wr *w, const char *uri)
{
	size_t len = 2 + strlen(uri);
	size_t units = (len + 7) / 8;

	wr_u8(w, OPT_PORTAL);
	wr_u8(w, (uint8_t)units);
	wr_bytes(w, bytes_str(uri));
	wr_zeros(w, 8 * units - len);
}

/*
 * Three intervals (RFC 8106 5.1), but no less than the router's. A station that has missed some RAs
 * would otherwise keep its route and lose its resolver, and have no cause to solicit.
 */
static uint32_t params_lifetime_s(const struct ra_settings *settings)
{
	return MAX(3 * settings->max_interval_s, settings->router_lifetime_s);
}

void ra_put(struct wr *w, const struct nd_link *link, const struct ra_contents *c)
{
	uint8_t buffer[IP6_MIN_MTU - 40];
	struct wr message = WR_OF(buffer);

	wr_u32(&message, (uint32_t)ND_RA << 24);
	wr_u8(&message, (uint8_t)c->settings->hop_limit);
	wr_u8(&message, (c->managed ? RA_MANAGED : 0) | (c->other ? RA_OTHER : 0));
	wr_u16(&message, c->withdraw_router ? 0 : (uint16_t)c->settings->router_lifetime_s);
	wr_zeros(&message, 8);	 /* the host keeps its reachable time and retransmission timer */
	if (!c->withdraw_router) /* the address may be someone else's by now */
		nd_put_link_address(&message, false, link->router_mac);
	if (c->mtu)
		begin_option(&message, OPT_MTU, 1, MAX(c->mtu, IP6_MIN_MTU));
	if (c->prefix)
		put_prefix(&message, c);
	if (c->withdrawn)
		put_params(&message, c->withdrawn, 0);
	if (c->params)
		put_params(&message, c->params, params_lifetime_s(c->settings));
	if (c->captive_portal)
		put_portal(&message, c->captive_portal);
	nd_put_frame(w, link, &nd_all_nodes, &message);
}

uint64_t ra_next_delay_ms(const struct ra_settings *settings, unsigned sent, struct rng *rng)
{
	/* The next RA comes while the prefix is still preferred, whatever the intervals are. */
	uint64_t max_ms = MIN(settings->max_interval_s * 1000ULL,
			      settings->preferred_lifetime_s * 1000ULL * 3 / 4);
	uint64_t min_ms = MIN(settings->min_interval_s * 1000ULL, max_ms * 3 / 4);

	if (sent < settings->initial_count) {
		uint64_t wait_ms = settings->initial_interval_s * 1000ULL << (sent - 1);

		if (wait_ms + wait_ms / 4 < min_ms)
			return rng_between(rng, wait_ms, wait_ms + wait_ms / 4);
	}
	return rng_between(rng, min_ms, max_ms);
}
