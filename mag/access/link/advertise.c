/*
 * The Router Advertisements of a connection. A station keeps what it was told for hours, and may be
 * asleep when that changes. So RAs take back what no longer holds, and one is repeated when the
 * station is next heard.
 */
#include "mag/access/link/link.h"
#include "ra/advert.h"

/* So many RAs after the burst take back old values, and all do until the station is heard. */
#define REGULAR_WITHDRAWALS 4

bool advertises(const struct connection *c)
{
	return c->state == STATE_BOUND && c->grant.families & PDN_IPV6;
}

static void send_advert(struct mag *mag, const struct connection *c, const struct in6_addr *router,
			struct ra_contents *ra)
{
	const struct apn_ipv6_conf *conf = &c->apn->conf->ipv6;
	struct nd_link link = router_nd_link(c->station, router);
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	if (!station_is_reachable(mag, c->station))
		return;
	ra->settings = &conf->ra;
	ra->managed = conf->dhcp == DHCP6_STATEFUL;
	ra->other = conf->dhcp != DHCP6_OFF;
	/* The link has one MTU, whichever connection speaks of it. */
	ra->mtu = connection_mtu(mag, c);
	CONNECTIONS_FOREACH(other, c->station)
		if (shares_link(c, other) && advertises(other))
			ra->mtu = MIN(ra->mtu, connection_mtu(mag, other));
	ra_put(&w, &link, ra);
	link_count(mag, CTR_ra_sent);
	link_send(mag, c, &w);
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

static bool same_text(const char *one, const char *other)
{
	return strcmp(one ? one : "", other ? other : "") == 0;
}

bool advertise_differs(const struct apn_conf *was, const struct apn_conf *is)
{
	struct host_params was_given = advertised_part(&was->params);
	struct host_params is_given = advertised_part(&is->params);
	/* Up to its last member, which leaves out the padding behind that. */
	size_t settings_len = offsetof(struct ra_settings, on_link) + sizeof(was->ipv6.ra.on_link);

	if (was->ipv6.dhcp != is->ipv6.dhcp || !params_equal(&was_given, &is_given))
		return true;
	return !same_text(was->captive_portal, is->captive_portal) ||
	       memcmp(&was->ipv6.ra, &is->ipv6.ra, settings_len) != 0;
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
	add_earlier(&params, params_of(link_connection(c)->outdated));
	CONNECTIONS_FOREACH(other, c->station)
		if (shares_link(c, other) && advertises(other))
			remove_common(&params, params_of(link_connection(other)->advertised));
	return params;
}

/* Brings `advertised` and `outdated` up to date. Returns whether anything has changed. */
static bool note_changes(struct mag *mag, const struct connection *c)
{
	struct link_connection *state = link_connection(c);
	struct host_params all = connection_params(c);
	struct host_params current = advertised_part(&all);
	struct host_params outdated = *params_of(state->advertised);
	struct host_params earlier = *params_of(state->outdated);

	if (params_equal(&current, &outdated))
		return false;
	remove_common(&outdated, &current);
	remove_common(&earlier, &current);
	add_earlier(&outdated, &earlier);
	params_share(mag, &state->advertised, &current);
	params_share(mag, &state->outdated, &outdated);
	return true;
}

static void advertise(struct mag *mag, const struct connection *c)
{
	struct link_connection *state = link_connection(c);
	bool was_told = state->advertised;
	struct host_params params = connection_params(c);
	struct host_params withdrawn;

	if (note_changes(mag, c) && was_told) {
		state->has_news = true;
		state->adverts_sent = 0;
		advertise_within(mag, c, c->apn->conf->ipv6.ra.initial_interval_s * 1000ULL);
		station_mark_dirty(mag, c->station);
	}
	withdrawn = to_withdraw(c, *params_of(NULL));
	send_advert(mag, c, &c->grant.router6,
		    &(struct ra_contents){
			    .prefix = connection_ipv6_len(c) == 64 ? &c->grant.prefix : NULL,
			    .params = &params,
			    .withdrawn = &withdrawn,
			    .captive_portal = c->apn->conf->captive_portal,
		    });
}

/* Whether the station has had every chance to hear that some values no longer hold. */
static bool has_withdrawn_enough(const struct connection *c)
{
	const struct link_connection *state = link_connection(c);

	return !state->has_news &&
	       state->adverts_sent >= c->apn->conf->ipv6.ra.initial_count + REGULAR_WITHDRAWALS;
}

static void on_timer(void *context, struct timer *timer)
{
	const struct connection *c =
		CONNECTION_OF(timer, struct link_connection, advert_timer, access_area);
	struct link_connection *state = link_connection(c);
	struct mag *mag = context;
	uint64_t delay_ms;

	if (!advertises(c))
		return;
	advertise(mag, c);
	if (state->adverts_sent < UINT8_MAX)
		state->adverts_sent++;
	if (state->outdated && has_withdrawn_enough(c)) {
		params_unshare(mag, &state->outdated);
		station_mark_dirty(mag, c->station);
	}
	delay_ms = ra_next_delay_ms(&c->apn->conf->ipv6.ra, state->adverts_sent, &mag->rng);
	timer_set(&mag->timers, timer, mag->now.ms + delay_ms, on_timer);
}

void advertise_now(struct mag *mag, const struct connection *c)
{
	advertise(mag, c);
	link_connection(c)->has_news = false;
}

void advertise_burst(struct mag *mag, const struct connection *c)
{
	link_connection(c)->adverts_sent = 0;
	on_timer(mag, &link_connection(c)->advert_timer);
}

void advertise_within(struct mag *mag, const struct connection *c, uint64_t within_ms)
{
	if (advertises(c))
		timer_set(&mag->timers, &link_connection(c)->advert_timer,
			  mag->now.ms + rng_between(&mag->rng, 0, within_ms), on_timer);
}

void advertise_regularly(struct mag *mag, const struct connection *c)
{
	link_connection(c)->adverts_sent = UINT8_MAX;
	note_changes(mag, c);
	advertise_within(mag, c,
			 ra_next_delay_ms(&c->apn->conf->ipv6.ra, UINT8_MAX, &mag->rng) / 2);
}

void advertise_change(struct mag *mag, const struct connection *c, uint64_t within_ms)
{
	link_connection(c)->has_news = true;
	advertise_within(mag, c, within_ms);
}

void advertise_after_restart(struct mag *mag, const struct connection *c)
{
	const struct ra_settings *settings = &c->apn->conf->ipv6.ra;
	struct host_params all = connection_params(c);
	struct host_params current = advertised_part(&all);

	/* If only the MTU can have changed, the next RA comes somewhat before it is due. */
	if (params_equal(&current, params_of(link_connection(c)->advertised)))
		advertise_change(mag, c, ra_next_delay_ms(settings, UINT8_MAX, &mag->rng) * 3 / 4);
	else
		advertise_change(mag, c, ANNOUNCE_TO_ALL_WITHIN_MS);
}

void advertise_missed_news(struct mag *mag, const struct station *station)
{
	CONNECTIONS_FOREACH(c, station)
		if (link_connection(c)->has_news && advertises(c))
			advertise_now(mag, c);
}

static bool is_router_of_another(const struct connection *c, const struct in6_addr *router)
{
	CONNECTIONS_FOREACH(other, c->station)
		if (shares_link(c, other) && advertises(other) &&
		    ip6_equal(&other->grant.router6, router))
			return true;
	return false;
}

void advertise_withdrawal(struct mag *mag, const struct connection *c,
			  const struct in6_addr *prefix, bool ending)
{
	struct host_params withdrawn = to_withdraw(c, *params_of(link_connection(c)->advertised));

	send_advert(
		mag, c, &c->grant.router6,
		&(struct ra_contents){
			.prefix = prefix,
			.withdraw_prefix = true,
			.withdrawn = ending ? &withdrawn : NULL,
			.withdraw_router = ending && !is_router_of_another(c, &c->grant.router6),
		});
	if (!ending)
		return;
	/* The link's MTU may have been this connection's. */
	CONNECTIONS_FOREACH(other, c->station)
		if (shares_link(c, other))
			advertise_within(mag, other, 0);
}

void advertise_no_router(struct mag *mag, const struct connection *c, const struct in6_addr *router)
{
	if (!is_router_of_another(c, router))
		send_advert(mag, c, router, &(struct ra_contents){ .withdraw_router = true });
}
