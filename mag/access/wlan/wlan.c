/* The plug-in's table of operations: what a station is told as its connections come and go. */
#include <stdlib.h>

#include "mag/access/wlan/private.h"

static void on_bound(struct mag *mag, const struct connection *c)
{
	wlan_station(c->station)->stale_from_s = 0;
	fetch_begin(mag, c, PDN_IPV4V6);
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
		wlan_connection(c)->has_news = true;
		advertise_burst(mag, c);
	}
}

static void on_changed(struct mag *mag, const struct connection *c,
		       const struct addresses_in_use *was)
{
	struct addresses_in_use is = connection_addresses(c);
	enum pdn_type changed = 0;

	if (is.ipv4 != was->ipv4)
		changed |= PDN_IPV4;
	if (!ip6_equal(&is.ipv6, &was->ipv6))
		changed |= PDN_IPV6;

	tell_ipv6_changes(mag, c, was, &is);
	misaddressed_ipv6_only(mag, c);
	if (changed & PDN_IPV4 && was->ipv4) {
		lease_note(mag, c, PDN_IPV4, 0);
		dhcp4_force_renew(mag, c, was->ipv4, was->router4);
	}
	fetch_begin(mag, c, changed);
}

static void on_family_ending(struct mag *mag, const struct connection *c, enum pdn_type family,
			     struct reason reason)
{
	if (family == PDN_IPV4)
		misaddressed_note_loss(c, reason);
	lease_note(mag, c, family, 0);
}

static void on_ending(struct mag *mag, const struct connection *c, struct reason reason)
{
	struct wlan_connection *state = wlan_connection(c);
	const struct in6_addr *prefix = connection_ipv6_len(c) == 64 ? &c->grant.prefix : NULL;
	bool station_does_not_know = reason.cause == WHY_idle || reason.cause == WHY_departed;

	if (advertises(c) && !reason_is(&reason, CAUSE_LEFT))
		advertise_withdrawal(mag, c, prefix, true);
	if (station_does_not_know)
		lapsed_note(mag, c);
	misaddressed_note_loss(c, reason);

	timer_stop(&mag->timers, &state->advert_timer);
	timer_stop(&mag->timers, &state->lease_timer);
	state->fetching = 0;
	/* When the station has chosen another service, what it has sent waits for that one. */
	if (reason.cause != WHY_replaced)
		held_mark_in_vain(c->station);
}

static void on_closing(struct mag *mag, const struct connection *c)
{
	struct wlan_connection *state = wlan_connection(c);

	params_unshare(mag, &state->advertised);
	params_unshare(mag, &state->outdated);
	free(state->mirror4);
	free(state->mirror6);
}

static enum apn_choice apn_choice(const struct connection *c)
{
	const struct wlan_connection *state = wlan_connection(c);

	if (!state->named)
		return APN_BY_DEFAULT;
	/* DHCPv4 has the last word, because a DHCPv6 client never says that it has given a name up.
	 */
	if (state->client4 && !(state->named & PDN_IPV4))
		return APN_NAMED_EARLIER;
	return APN_NAMED;
}

static bool has_left_ipv4(const struct connection *c)
{
	return wlan_connection(c)->has_left_ipv4;
}

static bool test_relay(struct mag *mag, const struct connection *c, enum pdn_type family)
{
	return family == PDN_IPV4 ? dhcp4_test_relay(mag, c) : dhcp6_test_relay(mag, c);
}

static const struct in6_addr *ipv6_address(const struct station *station)
{
	return &wlan_station(station)->address6;
}

/* Nothing that was known of the device on the old MAC holds for the one on the new. */
static void take_over(struct mag *mag, const struct station *station,
		      const struct station *newcomer)
{
	struct wlan_station *state = wlan_station(station);

	held_discard(mag, station, DISCARD_NOT_ADMITTED);
	state->held = wlan_station(newcomer)->held;
	wlan_station(newcomer)->held = NULL;
	state->address6 = in6addr_any;
	state->lost_ipv4 = 0;
	state->stale_from_s = 0;
	CONNECTIONS_FOREACH(c, station) {
		struct wlan_connection *of_connection = wlan_connection(c);

		of_connection->client4 = 0;
		of_connection->client6 = 0;
		of_connection->uses_ipv4 = false;
		of_connection->up_packets_of_earlier_macs = (uint32_t)mag_usage(mag, c).up_packets;
	}
}

static bool has_held_input(const struct station *station)
{
	return wlan_station(station)->held != NULL;
}

static void *new_state(struct mag *mag)
{
	static const struct counter_info counters[] = { WLAN_COUNTERS(AS_COUNTER_INFO) };
	struct wlan *wlan = calloc(1, sizeof(*wlan));

	if (!wlan || lapsed_init(wlan) < 0) {
		free(wlan);
		return NULL;
	}
	wlan->counters = mag_add_counters(mag, counters, ARRAY_SIZE(counters));
	return wlan;
}

static void free_state(void *state)
{
	lapsed_fini(state);
	free(state);
}

size_t wlan_held_bytes(const struct mag *mag)
{
	return wlan_of(mag)->held_bytes;
}

const struct access_ops wlan_access_ops = {
	.name = "wlan",
	.timers = { .per_connection = 2 }, /* for its RAs and for its leases */
	.new_state = new_state,
	.free_state = free_state,
	.bound = on_bound,
	.changed = on_changed,
	.family_ending = on_family_ending,
	.ending = on_ending,
	.closing = on_closing,
	.announce = advertise_burst,
	.announce_change = advertise_change,
	.announcements_differ = advertise_differs,
	.reconfigured = misaddressed_ipv6_only,
	.apn_choice = apn_choice,
	.has_left_ipv4 = has_left_ipv4,
	.test_relay = test_relay,
	.relay_is_answered = relay_is_answered,
	.is_reachable = frame_can_reach,
	.probe = router_probe,
	.ipv6_address = ipv6_address,
	.take_over = take_over,
	.has_held_input = has_held_input,
	.settle = held_replay,
	.discard_held_input = held_discard,
	.save_station = wlan_save_station,
	.restore_station = wlan_restore_station,
	.save = wlan_save,
	.restore = wlan_restore,
	.resume = wlan_resume,
};
