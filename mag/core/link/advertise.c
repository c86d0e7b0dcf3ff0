/*
 * The Router Advertisements of a connection. A station keeps what it was told for hours, and may be
 * asleep when that changes. So RAs take back what no longer holds, and one is repeated when the
 * station is next heard.
 */
#include "mag/core/link/link.h"
#include "ra/advert.h"

/* So many RAs after the burst take back old values, and all do until the station is heard. */
#define REGULAR_WITHDRAWALS 4

bool advertises(const struct connection *c)
{
	return c->state == STATE_BOUND && c->b.families & PDN_IPV6;
}

static void send_advert(struct mag *mag, const struct connection *c, const struct in6_addr *router,
			struct ra_contents *ra)
{
	const struct apn_ipv6_conf *conf = &c->apn->conf->ipv6;
	struct nd_link link = { c->station->mac, ROUTER_MAC, *router };
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	if (!station_is_reachable(c->station))
		return;
	ra->settings = &conf->ra;
	ra->managed = conf->dhcp == DHCP6_STATEFUL;
	ra->other = conf->dhcp != DHCP6_OFF;
	/* The link has one MTU, whichever connection speaks of it. */
	ra->mtu = connection_mtu(mag, c);
	CONNECTIONS_FOREACH(other, c->station)
		if (other != c && advertises(other))
			ra->mtu = MIN(ra->mtu, connection_mtu(mag, other));
	ra_put(&w, &link, ra);
	mag->counters[CTR_ra_sent]++;
	send_frame(mag, c->station, &w);
}

struct host_params advertised_part(const struct host_params *params)
{
	struct host_params part = {
		.dns6 = params->dns6,
		.nat64_prefix = params->nat64_prefix,
		.nat64_len = params->nat64_len,
	};

	memcpy(part.domain, params->domain, sizeof(part.domain));
	return part;
}

static void remove_common(struct host_params *params, const struct host_params *other)
{
	struct ip6_servers dns = params->dns6;

	memset(&params->dns6, 0, sizeof(params->dns6));
	for (size_t i = 0; i < dns.count; i++)
		if (!ip6_servers_have(&other->dns6, &dns.at[i]))
			ip6_servers_add(&params->dns6, &dns.at[i]);
	if (strcmp(params->domain, other->domain) == 0)
		memset(params->domain, 0, sizeof(params->domain));
	if (params->nat64_len == other->nat64_len &&
	    ip6_equal(&params->nat64_prefix, &other->nat64_prefix)) {
		params->nat64_prefix = in6addr_any;
		params->nat64_len = 0;
	}
}

/* Where there is not room for both, the later of two changes counts. */
static void add_earlier(struct host_params *params, const struct host_params *earlier)
{
	ip6_servers_read(&params->dns6, ip6_servers_bytes(&earlier->dns6));
	params_fill(params, earlier);
}

/* All that the station may have from this connection, and that none of its others gives. */
static struct host_params to_withdraw(const struct connection *c, struct host_params params)
{
	add_earlier(&params, params_of(c->outdated));
	CONNECTIONS_FOREACH(other, c->station)
		if (other != c && advertises(other))
			remove_common(&params, params_of(other->advertised));
	return params;
}

/* Brings `advertised` and `outdated` up to date. Returns whether anything has changed. */
static bool note_changes(struct mag *mag, struct connection *c)
{
	struct host_params all = connection_params(c);
	struct host_params current = advertised_part(&all);
	struct host_params outdated = *params_of(c->advertised);
	struct host_params earlier = *params_of(c->outdated);

	if (params_equal(&current, &outdated))
		return false;
	remove_common(&outdated, &current);
	remove_common(&earlier, &current);
	add_earlier(&outdated, &earlier);
	params_share(mag, &c->advertised, &current);
	params_share(mag, &c->outdated, &outdated);
	return true;
}

static void advertise(struct mag *mag, struct connection *c)
{
	bool was_told = c->advertised;
	struct host_params params = connection_params(c);
	struct host_params withdrawn;

	if (note_changes(mag, c) && was_told) {
		c->has_news = true;
		c->adverts_sent = 0;
		router_resume(mag, c, c->apn->conf->ipv6.ra.initial_interval_s * 1000ULL);
		touch(mag, c->station);
	}
	withdrawn = to_withdraw(c, *params_of(NULL));
	send_advert(mag, c, &c->b.router6,
		    &(struct ra_contents){
			    .prefix = connection_ipv6_len(c) == 64 ? &c->b.hnp : NULL,
			    .params = &params,
			    .withdrawn = &withdrawn,
			    .captive_portal = c->apn->conf->captive_portal,
		    });
}

static void on_timer(void *context, struct timer *timer)
{
	struct connection *c = CONTAINER_OF(timer, struct connection, advert_timer);
	const struct ra_settings *settings = &c->apn->conf->ipv6.ra;
	struct mag *mag = context;

	if (!advertises(c))
		return;
	advertise(mag, c);
	c->adverts_sent += c->adverts_sent < UINT8_MAX;
	if (c->outdated && !c->has_news &&
	    c->adverts_sent >= settings->initial_count + REGULAR_WITHDRAWALS) {
		params_unshare(mag, &c->outdated);
		touch(mag, c->station);
	}
	timer_set(&mag->timers, timer,
		  mag->now.ms + ra_next_delay_ms(settings, c->adverts_sent, &mag->rng), on_timer);
}

void router_answer_solicitation(struct mag *mag, struct connection *c)
{
	advertise(mag, c);
	c->has_news = false;
}

void router_announce(struct mag *mag, struct connection *c)
{
	c->adverts_sent = 0;
	on_timer(mag, &c->advert_timer);
}

void router_resume(struct mag *mag, struct connection *c, uint64_t within_ms)
{
	if (advertises(c))
		timer_set(&mag->timers, &c->advert_timer,
			  mag->now.ms + rng_between(&mag->rng, 0, within_ms), on_timer);
}

void router_tell_change(struct mag *mag, struct connection *c, uint64_t within_ms)
{
	c->has_news = true;
	router_resume(mag, c, within_ms);
}

void router_resume_after_restart(struct mag *mag, struct connection *c)
{
	const struct ra_settings *settings = &c->apn->conf->ipv6.ra;
	struct host_params all = connection_params(c);
	struct host_params current = advertised_part(&all);

	if (params_equal(&current, params_of(c->advertised)))
		router_tell_change(mag, c,
				   ra_next_delay_ms(settings, UINT8_MAX, &mag->rng) * 3 / 4);
	else
		router_tell_change(mag, c, CHANGED_RA_WITHIN_MS);
}

void router_repeat_news(struct mag *mag, struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (c->has_news && advertises(c))
			router_answer_solicitation(mag, c);
}

static bool is_router_of_another(const struct connection *c, const struct in6_addr *router)
{
	CONNECTIONS_FOREACH(other, c->station)
		if (other != c && advertises(other) && ip6_equal(&other->b.router6, router))
			return true;
	return false;
}

void router_withdraw(struct mag *mag, const struct connection *c, const struct in6_addr *prefix,
		     bool ending)
{
	struct host_params withdrawn = to_withdraw(c, *params_of(c->advertised));

	send_advert(mag, c, &c->b.router6,
		    &(struct ra_contents){
			    .prefix = prefix,
			    .withdraw_prefix = true,
			    .withdrawn = ending ? &withdrawn : NULL,
			    .withdraw_router = ending && !is_router_of_another(c, &c->b.router6),
		    });
	/* The link's MTU may have been this connection's. */
	CONNECTIONS_FOREACH(other, c->station)
		if (ending && other != c)
			router_resume(mag, other, 0);
}

void router_withdraw_address(struct mag *mag, const struct connection *c,
			     const struct in6_addr *router)
{
	if (!is_router_of_another(c, router))
		send_advert(mag, c, router, &(struct ra_contents){ .withdraw_router = true });
}
