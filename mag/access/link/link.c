/* What a station is told on its link as its connections come, change and go. */
#include "mag/access/link/link.h"

#include <stdlib.h>

struct links *links_new(struct mag *mag)
{
	static const struct counter_info counters[] = { LINK_COUNTERS(AS_COUNTER_INFO) };
	struct links *links = calloc(1, sizeof(*links));

	if (links)
		links->counters = mag_add_counters(mag, counters, ARRAY_SIZE(counters));
	return links;
}

size_t links_held_bytes(const struct mag *mag)
{
	return mag->links->held_bytes;
}

void link_send(struct mag *mag, const struct connection *c, const struct wr *frame)
{
	if (!frame->bad)
		medium_of(mag, c->station)->send(mag, c->station, c, wr_written(frame));
}

void link_bound(struct mag *mag, const struct connection *c)
{
	fetch_begin(mag, c, PDN_IPV4V6);
	/* A UE that has only changed its Serving GW knows all this, and may be asleep. */
	if (c->attach_type == ATTACH_RELOCATION)
		advertise_regularly(mag, c);
	else
		advertise_burst(mag, c);
}

static void tell_ipv6_changes(struct mag *mag, const struct connection *c,
			      const struct addresses_in_use *was, const struct addresses_in_use *is)
{
	bool has_new_prefix = !ip6_equal(&is->ipv6, &was->ipv6);
	bool has_new_router = was->has_ipv6_router && !ip6_equal(&is->router6, &was->router6);

	if (has_new_router)
		advertise_no_router(mag, c, &was->router6);
	/* An address from stateful DHCPv6 is not the RAs' to give or to take back. */
	if (has_new_prefix && was->ipv6_len == 64)
		advertise_withdrawal(mag, c, &was->ipv6, is->ipv6_len == 0);
	if (has_new_router || (has_new_prefix && is->ipv6_len == 64)) {
		link_connection(c)->has_news = true;
		advertise_burst(mag, c);
	}
}

void link_changed(struct mag *mag, const struct connection *c, const struct addresses_in_use *was)
{
	struct addresses_in_use is = connection_addresses(c);
	enum pdn_type changed = 0;

	if (is.ipv4 != was->ipv4)
		changed |= PDN_IPV4;
	if (!ip6_equal(&is.ipv6, &was->ipv6))
		changed |= PDN_IPV6;

	tell_ipv6_changes(mag, c, was, &is);
	if (changed & PDN_IPV4 && was->ipv4) {
		lease_note(mag, c, PDN_IPV4, 0);
		dhcp4_force_renew(mag, c, was->ipv4, was->router4);
	}
	fetch_begin(mag, c, changed);
}

void link_ending(struct mag *mag, const struct connection *c)
{
	struct link_connection *state = link_connection(c);

	timer_stop(&mag->timers, &state->advert_timer);
	timer_stop(&mag->timers, &state->lease_timer);
	state->fetching = 0;
}

void link_closing(struct mag *mag, const struct connection *c)
{
	struct link_connection *state = link_connection(c);

	params_unshare(mag, &state->advertised);
	params_unshare(mag, &state->outdated);
	free(state->mirror4);
	free(state->mirror6);
}

bool link_has_left_ipv4(const struct connection *c)
{
	return link_connection(c)->has_left_ipv4;
}

bool link_test_relay(struct mag *mag, const struct connection *c, enum pdn_type family)
{
	return family == PDN_IPV4 ? dhcp4_test_relay(mag, c) : dhcp6_test_relay(mag, c);
}

const struct in6_addr *link_ipv6_address(const struct station *station)
{
	return &link_station(station)->address6;
}
