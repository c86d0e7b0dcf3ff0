/*
 * A bearer as the UE's link. Its router and DHCP are those of mag/access/link. Unlike on WLAN, a
 * packet starts nothing and chooses nothing: the bearer that it comes on says whose it is.
 */
#include "mag/access/s11/private.h"

static void send_to_ue(struct mag *mag, const struct station *station, const struct connection *c,
		       struct bytes frame)
{
	struct bytes ip = bytes_of(frame.at + ETHER_HDR_LEN, frame.len - ETHER_HDR_LEN);

	if (!c || c->state != STATE_BOUND)
		return;
	mag_trace(mag, MESSAGE_TO_UE, station->mac, NULL, ip);
	downlink_send_to_ue(mag, c, ip);
}

/* NULL after a counted drop. */
static const struct connection *connection_of(struct mag *mag, const struct input *in)
{
	const struct connection *c = mag_find_connection(mag, in->rx_key);

	if (c && c->state == STATE_BOUND && station_is_ue(c->station))
		return c;
	link_drop(mag, CTR_drop_no_connection, NULL);
	return NULL;
}

static const struct connection *
choose_for_dhcp(struct mag *mag, const struct station *station UNUSED, struct dhcp_ask *ask)
{
	/* The MME has chosen the APN, so a 3GPP-Service option is neither obeyed nor mirrored. */
	ask->option = (struct bytes){ 0 };
	return connection_of(mag, ask->input);
}

static void handle(struct mag *mag, const struct station *station, const struct input *in)
{
	struct nd_msg nd;

	switch (input_kind(in)) {
	case INPUT_ND:
		if (!router_handle_nd(mag, station, in, &nd))
			link_drop(mag, CTR_drop_link_chatter, "the bearer has no such router");
		break;
	case INPUT_ECHO:
		router_handle_echo(mag, station, in);
		break;
	case INPUT_DHCP4:
		dhcp4_from_station(mag, station, in);
		break;
	case INPUT_DHCP6:
		dhcp6_from_station(mag, station, in);
		break;
	case INPUT_ROGUE:
		link_drop(mag, CTR_drop_station_router, NULL);
		break;
	default:
		link_drop(mag, CTR_drop_link_chatter, NULL);
		break;
	}
}

const struct medium bearer_medium = {
	.send = send_to_ue,
	.choose_for_dhcp = choose_for_dhcp,
	.handle_held = handle,
};

void s11_receive_packet(struct mag *mag, uint32_t rx_key, struct bytes ip)
{
	struct input in = { .bytes = ip, .origin = FROM_BEARER, .rx_key = rx_key };
	const char *wrong = input_parse(&in);
	const struct connection *c;

	mag->subject = (struct mac){ 0 };
	c = connection_of(mag, &in);
	if (!c)
		return;
	mag->subject = c->station->mac;
	mag_trace(mag, MESSAGE_FROM_UE, mag->subject, NULL, ip);
	if (wrong)
		link_drop(mag, CTR_drop_bad_frame, wrong);
	else if (input_is_within_rate(mag, c->station, &in))
		handle(mag, c->station, &in);
	sessions_settle(mag);
}

/* An eNodeB may send before the flow is there, and an Error Indication would end the bearer. */
bool s11_owns_teid(const struct mag *mag, uint32_t teid)
{
	unsigned use;
	const struct connection *c = connection_of_teid(mag, teid, &use);

	return c && station_is_ue(c->station) && connection_is_live(c) &&
	       use == TEID_DEFAULT_BEARER;
}
