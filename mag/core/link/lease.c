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
		connection_drop_family(mag, c, PDN_IPV4, BECAUSE(lease_expired), true);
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
