/*
 * Router Advertisements: their contents, and when the unsolicited ones are due. It keeps no state.
 * The caller owns the timer and counts the RAs that it has sent.
 */
#pragma once

#include "lib/base/params.h"
#include "lib/base/rng.h"
#include "ra/nd.h"

/* Each APN has its own settings (TS 29.061 11.2.1.3.4). */
struct ra_settings {
	/* The wait between unsolicited RAs lies between these two. */
	uint32_t min_interval_s;
	uint32_t max_interval_s;
	uint32_t router_lifetime_s;
	uint32_t valid_lifetime_s;     /* of the prefix */
	uint32_t preferred_lifetime_s; /* of the prefix */
	uint32_t initial_count;	       /* RAs in the burst that follows an attach */
	uint32_t initial_interval_s;   /* after the first of them; it doubles each time */
	uint32_t hop_limit;
	bool on_link; /* the L flag */
};

struct ra_contents {
	const struct ra_settings *settings;
	const struct in6_addr *prefix; /* a /64 with the A flag; NULL for no prefix option */
	bool managed;		       /* the M flag: addresses come by DHCPv6 */
	bool other;		       /* the O flag: other parameters come by DHCPv6 */
	uint16_t mtu;		       /* 0 for no MTU option */
	/* The DNS servers, domain and NAT64 prefix to use, and those to forget. May be NULL. */
	const struct host_params *params;
	const struct host_params *withdrawn;
	const char *captive_portal; /* NULL for none */
	bool withdraw_prefix;	    /* its lifetimes are 0 */
	bool withdraw_router;	    /* router lifetime 0 */
};

/* Builds an RA to ff02::1, in a frame that only the station receives (RFC 8273). */
void ra_put(struct wr *w, const struct nd_link *link, const struct ra_contents *contents);

/* The wait before the next unsolicited RA once `sent` of them, at least 1, are out. Jittered. */
uint64_t ra_next_delay_ms(const struct ra_settings *settings, unsigned sent, struct rng *rng);
