#include "ra/advert.h"

#include <assert.h>

#include "lib/base/apn.h"
#include "lib/base/util.h"
#include "ra/wire.h"

enum { RA_MANAGED = 0x80, RA_OTHER = 0x40 };
enum { PREFIX_ON_LINK = 0x80, PREFIX_AUTONOMOUS = 0x40 };

#define PREFIX_LEN 64
#define PREFIX_BODY_LEN 30

/* RFC 8781 4 */
#define PREF64_UNIT_S 8
#define PREF64_UNITS_MAX 8191
#define PREF64_PREFIX_OCTETS 12

static void put_prefix(struct wr *w, const struct ra_contents *contents)
{
	const struct ra_settings *settings = contents->settings;
	uint8_t flags = PREFIX_AUTONOMOUS;

	if (settings->on_link)
		flags |= PREFIX_ON_LINK;
	nd_begin_option(w, ND_OPTION_PREFIX, PREFIX_BODY_LEN);
	wr_u8(w, PREFIX_LEN);
	wr_u8(w, flags);
	wr_u32(w, contents->withdraw_prefix ? 0 : settings->valid_lifetime_s);
	wr_u32(w, contents->withdraw_prefix ? 0 : settings->preferred_lifetime_s);
	wr_u32(w, 0); /* reserved */
	/* The low half may hold the station's interface identifier, and must be sent as zeros. */
	wr_copy(w, contents->prefix, PREFIX_LEN / 8);
	wr_zeros(w, sizeof(*contents->prefix) - PREFIX_LEN / 8);
	nd_end_option(w);
}

/* MTU, RDNSS and DNSSL all begin with two reserved octets and a word, before `rest_len` octets. */
static void begin_word_option(struct wr *w, enum nd_option type, uint32_t word, size_t rest_len)
{
	nd_begin_option(w, type, sizeof(uint16_t) + sizeof(word) + rest_len);
	wr_u16(w, 0);
	wr_u32(w, word);
}

static void put_mtu(struct wr *w, uint16_t mtu)
{
	/* IPv6 needs 1280 octets. A tunnel that carries less fragments its outer packets. */
	begin_word_option(w, ND_OPTION_MTU, MAX(mtu, IP6_MIN_MTU), 0);
	nd_end_option(w);
}

static void put_dns_servers(struct wr *w, const struct ip6_servers *servers, uint32_t lifetime_s)
{
	struct bytes addresses = ip6_servers_bytes(servers);

	begin_word_option(w, ND_OPTION_RDNSS, lifetime_s, addresses.len);
	wr_bytes(w, addresses);
	nd_end_option(w);
}

static void put_domain(struct wr *w, const char *domain, uint32_t lifetime_s)
{
	/* Each dot becomes a length. The first label needs one too, and the root label ends it. */
	begin_word_option(w, ND_OPTION_DNSSL, lifetime_s, 1 + strlen(domain) + 1);
	apn_put_labels(w, domain);
	wr_u8(w, 0);
	nd_end_option(w);
}

/* The codes 0 to 5 stand for the lengths 96, 64, 56, 48, 40 and 32 (RFC 8781 4). */
static unsigned pref64_length_code(unsigned prefix_len)
{
	if (prefix_len == 96)
		return 0;
	return 1 + (64 - prefix_len) / 8;
}

static void put_nat64_prefix(struct wr *w, const struct host_params *params, uint32_t lifetime_s)
{
	uint32_t units = MIN(howmany(lifetime_s, PREF64_UNIT_S), PREF64_UNITS_MAX);

	nd_begin_option(w, ND_OPTION_PREF64, sizeof(uint16_t) + PREF64_PREFIX_OCTETS);
	wr_u16(w, (uint16_t)(units << 3 | pref64_length_code(params->nat64_len)));
	wr_copy(w, &params->nat64_prefix, PREF64_PREFIX_OCTETS);
	nd_end_option(w);
}

static void put_params(struct wr *w, const struct host_params *params, uint32_t lifetime_s)
{
	if (params->dns6.count > 0)
		put_dns_servers(w, &params->dns6, lifetime_s);
	if (params->domain[0])
		put_domain(w, params->domain, lifetime_s);
	if (params->nat64_len)
		put_nat64_prefix(w, params, lifetime_s);
}

/* RFC 8910 2.3 */
static void put_portal(struct wr *w, const char *uri)
{
	nd_begin_option(w, ND_OPTION_CAPTIVE_PORTAL, strlen(uri));
	wr_bytes(w, bytes_str(uri));
	nd_end_option(w);
}

/*
 * Three intervals (RFC 8106 5.1), but no less than the router's lifetime. A station that has missed
 * some RAs would otherwise keep its route and lose its resolver, and have no cause to solicit.
 */
static uint32_t params_lifetime_s(const struct ra_settings *settings)
{
	return MAX(3 * settings->max_interval_s, settings->router_lifetime_s);
}

static void put_header(struct wr *w, const struct ra_contents *contents)
{
	const struct ra_settings *settings = contents->settings;
	uint8_t flags = 0;

	if (contents->managed)
		flags |= RA_MANAGED;
	if (contents->other)
		flags |= RA_OTHER;
	nd_begin_message(w, ND_RA);
	wr_u8(w, (uint8_t)settings->hop_limit);
	wr_u8(w, flags);
	wr_u16(w, contents->withdraw_router ? 0 : (uint16_t)settings->router_lifetime_s);
	/* Zeros let the host keep its own reachable time and retransmission timer. */
	wr_u32(w, 0);
	wr_u32(w, 0);
}

void ra_put(struct wr *w, const struct nd_link *link, const struct ra_contents *contents)
{
	uint8_t buffer[IP6_MIN_MTU - IP6_HEADER_LEN];
	struct wr message = WR_OF(buffer);

	put_header(&message, contents);
	/* The address of a router that is withdrawn may be someone else's by now. */
	if (!contents->withdraw_router)
		nd_put_link_address(&message, ND_OPTION_SOURCE_ADDRESS, link);
	if (contents->mtu)
		put_mtu(&message, contents->mtu);
	if (contents->prefix)
		put_prefix(&message, contents);
	if (contents->withdrawn)
		put_params(&message, contents->withdrawn, 0);
	if (contents->params)
		put_params(&message, contents->params, params_lifetime_s(contents->settings));
	if (contents->captive_portal)
		put_portal(&message, contents->captive_portal);
	nd_put_frame(w, link, &nd_all_nodes, &message);
}

uint64_t ra_next_delay_ms(const struct ra_settings *settings, unsigned sent, struct rng *rng)
{
	/* The next RA comes while the prefix is still preferred, whatever the intervals are. */
	uint64_t preferred_ms = settings->preferred_lifetime_s * 1000ULL;
	uint64_t max_ms = MIN(settings->max_interval_s * 1000ULL, preferred_ms * 3 / 4);
	uint64_t min_ms = MIN(settings->min_interval_s * 1000ULL, max_ms * 3 / 4);

	assert(sent >= 1);
	if (sent < settings->initial_count) {
		uint64_t shortest_ms = (settings->initial_interval_s * 1000ULL) << (sent - 1);
		uint64_t longest_ms = shortest_ms + shortest_ms / 4;

		/* The burst ends early once its doubled wait reaches the regular one. */
		if (longest_ms < min_ms)
			return rng_between(rng, shortest_ms, longest_ms);
	}
	return rng_between(rng, min_ms, max_ms);
}
