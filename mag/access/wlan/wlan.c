/* The plug-in's table of operations: what a station is told as its connections come and go. */
#include <stdlib.h>

#include "mag/access/wlan/private.h"

static void on_bound(struct mag *mag, const struct connection *c)
{
	link_station(c->station)->stale_from_s = 0;
	link_bound(mag, c);
}

static void on_changed(struct mag *mag, const struct connection *c,
		       const struct addresses_in_use *was)
{
	link_changed(mag, c, was);
	misaddressed_ipv6_only(mag, c);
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
	const struct in6_addr *prefix = connection_ipv6_len(c) == 64 ? &c->grant.prefix : NULL;
	bool station_does_not_know = reason.cause == WHY_idle || reason.cause == WHY_departed;

	if (advertises(c) && !reason_is(&reason, CAUSE_LEFT))
		advertise_withdrawal(mag, c, prefix, true);
	if (station_does_not_know)
		lapsed_note(mag, c);
	misaddressed_note_loss(c, reason);
	link_ending(mag, c);
	/* When the station has chosen another service, what it has sent waits for that one. */
	if (reason.cause != WHY_replaced)
		held_mark_in_vain(c->station);
}

static enum apn_choice apn_choice(const struct connection *c)
{
	const struct link_connection *state = link_connection(c);

	if (!state->named)
		return APN_BY_DEFAULT;
	/* DHCPv4 has the last word, because a DHCPv6 client never says that it has given a name up.
	 */
	if (state->client4 && !(state->named & PDN_IPV4))
		return APN_NAMED_EARLIER;
	return APN_NAMED;
}

/* Nothing that was known of the device on the old MAC holds for the one on the new. */
static void take_over(struct mag *mag, const struct station *station,
		      const struct station *newcomer)
{
	struct link_station *state = link_station(station);

	held_discard(mag, station, DISCARD_NOT_ADMITTED);
	state->held = link_station(newcomer)->held;
	link_station(newcomer)->held = NULL;
	state->address6 = in6addr_any;
	state->lost_ipv4 = 0;
	state->stale_from_s = 0;
	CONNECTIONS_FOREACH(c, station) {
		struct link_connection *of_connection = link_connection(c);

		of_connection->client4 = 0;
		of_connection->client6 = 0;
		of_connection->uses_ipv4 = false;
		of_connection->up_packets_of_earlier_macs = (uint32_t)mag_usage(mag, c).up_packets;
	}
}

static void *new_state(struct mag *mag)
{
	static const struct medium ethernet = {
		.send = frame_send,
		.choose_for_dhcp = choose_for_dhcp,
		.handle_held = frame_handle_held,
	};
	struct wlan *wlan = calloc(1, sizeof(*wlan));

	if (!wlan || lapsed_init(wlan) < 0) {
		free(wlan);
		return NULL;
	}
	mag->links->media[ACCESS_WLAN] = &ethernet;
	return wlan;
}

static void free_state(void *state)
{
	lapsed_fini(state);
	free(state);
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
	.closing = link_closing,
	.announce = advertise_burst,
	.announce_change = advertise_change,
	.announcements_differ = advertise_differs,
	.reconfigured = misaddressed_ipv6_only,
	.apn_choice = apn_choice,
	.has_left_ipv4 = link_has_left_ipv4,
	.test_relay = link_test_relay,
	.relay_is_answered = relay_is_answered,
	.is_reachable = frame_can_reach,
	.probe = neighbour_probe,
	.ipv6_address = link_ipv6_address,
	.take_over = take_over,
	.has_held_input = held_has_any,
	.settle = held_replay,
	.discard_held_input = held_discard,
	.save_station = link_save_station,
	.restore_station = link_restore_station,
	.save = link_save,
	.restore = link_restore,
	.resume = link_resume,
};
