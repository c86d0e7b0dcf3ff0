/* One timer for the ends of a connection's DHCP leases, and for its own DHCP requests. */
#include "mag/access/link/link.h"

static bool is_over(const struct mag *mag, uint64_t end_ms)
{
	return end_ms && end_ms <= mag->now.ms;
}

static void on_timer(void *context, struct timer *timer)
{
	const struct connection *c =
		CONNECTION_OF(timer, struct link_connection, lease_timer, access_area);
	struct mag *mag = context;

	if (is_over(mag, link_connection(c)->lease4_end_ms)) {
		lease_end_ipv4(mag, c, BECAUSE(lease_expired));
	} else if (is_over(mag, link_connection(c)->lease6_end_ms)) {
		connection_drop_family(mag, c, PDN_IPV6, BECAUSE(lease_expired));
	} else {
		fetch_time_out(mag, c);
		lease_arm(mag, c);
	}
}

void lease_arm(struct mag *mag, const struct connection *c)
{
	struct link_connection *state = link_connection(c);
	uint64_t at_ms = state->fetching ? mag->now.ms + FETCH_WAIT_MS : TIME_NEVER;

	if (state->lease4_end_ms)
		at_ms = MIN(at_ms, state->lease4_end_ms);
	if (state->lease6_end_ms)
		at_ms = MIN(at_ms, state->lease6_end_ms);
	if (at_ms == TIME_NEVER)
		timer_stop(&mag->timers, &state->lease_timer);
	else
		timer_set(&mag->timers, &state->lease_timer, at_ms, on_timer);
}

void lease_note(struct mag *mag, const struct connection *c, enum pdn_type family, uint32_t seconds)
{
	/* An infinite lease, UINT32_MAX, comes out as 136 years. */
	uint64_t end_ms = seconds ? mag->now.ms + seconds * 1000ULL : 0;

	if (family == PDN_IPV4)
		link_connection(c)->lease4_end_ms = end_ms;
	else
		link_connection(c)->lease6_end_ms = end_ms;
	lease_arm(mag, c);
	station_mark_dirty(mag, c->station);
}

/*
 * A 3GPP PDN-GW that is the DHCP server sees the lease end, and deletes the address itself
 * (TS 23.402 4.7.1). It might take a PBU with lifetime 0 for the end of both families.
 */
static bool is_left_to_the_gateway(const struct connection *c)
{
	bool gateway_is_server = dhcp4_is_relayed(c) && !dhcp4_is_end_to_end(c);
	bool has_ipv6_too = c->grant.prefix_len != 0;

	if (!c->gateway || c->gateway->conf->send.ipv4_release)
		return false;
	return gateway_is_server && has_ipv6_too;
}

void lease_end_ipv4(struct mag *mag, const struct connection *c, struct reason reason)
{
	struct link_connection *state = link_connection(c);

	if (!is_left_to_the_gateway(c)) {
		connection_drop_family(mag, c, PDN_IPV4, reason);
		return;
	}
	if (state->has_left_ipv4 && !state->lease4_end_ms)
		return;
	state->uses_ipv4 = false;
	state->has_left_ipv4 = true;
	lease_note(mag, c, PDN_IPV4, 0);
	connection_report(mag, EVENT_CHANGED, c, reason);
}
