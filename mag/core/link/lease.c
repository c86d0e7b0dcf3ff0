/* One timer for the ends of a connection's DHCP leases, and for its own DHCP requests. */
#include "mag/core/link/link.h"

static bool is_over(const struct mag *mag, uint64_t end_ms)
{
	return end_ms && end_ms <= mag->now.ms;
}

static void on_timer(void *context, struct timer *timer)
{
	struct connection *c = CONTAINER_OF(timer, struct connection, lease_timer);
	struct mag *mag = context;

	if (is_over(mag, c->b.lease4_end_ms)) {
		lease_end_ipv4(mag, c, BECAUSE(lease_expired));
	} else if (is_over(mag, c->b.lease6_end_ms)) {
		connection_drop_family(mag, c, PDN_IPV6, BECAUSE(lease_expired), true);
	} else {
		params_fetch_timeout(mag, c);
		lease_arm(mag, c);
	}
}

void lease_arm(struct mag *mag, struct connection *c)
{
	uint64_t at_ms = c->fetching ? mag->now.ms + FETCH_WAIT_MS : TIME_NEVER;

	if (c->b.lease4_end_ms)
		at_ms = MIN(at_ms, c->b.lease4_end_ms);
	if (c->b.lease6_end_ms)
		at_ms = MIN(at_ms, c->b.lease6_end_ms);
	if (at_ms == TIME_NEVER)
		timer_stop(&mag->timers, &c->lease_timer);
	else
		timer_set(&mag->timers, &c->lease_timer, at_ms, on_timer);
}

void lease_note(struct mag *mag, struct connection *c, enum pdn_type family, uint32_t seconds)
{
	/* An infinite lease, UINT32_MAX, comes out as 136 years. */
	uint64_t end_ms = seconds ? mag->now.ms + seconds * 1000ULL : 0;

	if (family == PDN_IPV4)
		c->b.lease4_end_ms = end_ms;
	else
		c->b.lease6_end_ms = end_ms;
	lease_arm(mag, c);
	touch(mag, c->station);
}

/*
 * A 3GPP PDN-GW that is the DHCP server sees the lease end, and deletes the address itself
 * (TS 23.402 4.7.1). It might take a PBU with lifetime 0 for the end of both families.
 */
static bool is_left_to_the_gateway(const struct connection *c)
{
	return c->gateway && !c->gateway->conf->send.ipv4_release && c->b.hnp_len &&
	       dhcp4_is_relayed(c) && c->apn->conf->ipv4.dhcp != DHCP4_END_TO_END;
}

void lease_end_ipv4(struct mag *mag, struct connection *c, struct reason reason)
{
	if (!is_left_to_the_gateway(c)) {
		connection_drop_family(mag, c, PDN_IPV4, reason, true);
		return;
	}
	if (c->has_left_ipv4 && !c->b.lease4_end_ms)
		return;
	c->uses_ipv4 = false;
	c->has_left_ipv4 = true;
	lease_note(mag, c, PDN_IPV4, 0);
	report_connection(mag, EVENT_CHANGED, c, reason);
}
