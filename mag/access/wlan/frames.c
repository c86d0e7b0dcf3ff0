/* Frames that the datapath hands up, and who handles each. */
#include "mag/access/wlan/private.h"

bool frame_can_reach(const struct station *station)
{
	if (!station->access)
		return false;
	/* With Ethernet over GRE, only a frame tells which access point has the station. */
	return station->access->conf->interface || station->link.ap.family;
}

void frame_send(struct mag *mag, const struct station *station, const struct connection *c UNUSED,
		struct bytes frame)
{
	if (!frame_can_reach(station))
		return;
	mag_trace(mag, MESSAGE_TO_STATION, station->mac, NULL, frame);
	mag->io.send_frame(mag->io.context, &station->link, frame);
}

static bool owns_source(const struct connection *c, const struct ipaddr *source)
{
	unsigned ipv6_len = connection_ipv6_len(c);

	if (source->family == AF_INET)
		return connection_ipv4(c) == source->v4;
	return ipv6_len && ip6_in_prefix(&source->v6, &c->grant.prefix, ipv6_len);
}

static void handle_data(struct mag *mag, const struct station *station, const struct input *in)
{
	const struct ipaddr *source = &in->packet.src;

	/* Its flow has come, or has moved to this link, since the datapath looked. */
	CONNECTIONS_FOREACH(c, station) {
		if (!owns_source(c, source))
			continue;
		if (source->family == AF_INET)
			link_connection(c)->uses_ipv4 = true;
		mag->io.forward_held(mag->io.context, &in->link, in->bytes);
		return;
	}
	if (choose_start_or_wait(mag, station, in, ATTACH_UNKNOWN, BECAUSE(traffic)))
		return;
	link_drop(mag, CTR_drop_wrong_source, NULL);
	if (source->family == AF_INET6)
		misaddressed_ipv6(mag, station, &source->v6);
	else
		misaddressed_ipv4(mag, station, source->v4, false);
}

static void dispatch(struct mag *mag, const struct station *station, const struct input *in)
{
	switch (input_kind(in)) {
	case INPUT_ARP:
		neighbour_handle_arp(mag, station, in);
		break;
	case INPUT_ND:
		neighbour_handle_nd(mag, station, in);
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
	case INPUT_DATA:
		handle_data(mag, station, in);
		break;
	case INPUT_L2_UPDATE: /* by now it has moved the station, which is all that it is for */
		break;
	case INPUT_ROGUE:
		link_drop(mag, CTR_drop_station_router, NULL);
		break;
	case INPUT_CHATTER:
		link_drop(mag, CTR_drop_link_chatter, NULL);
		break;
	}
}

static void follow_station(struct mag *mag, const struct station *station, const struct input *in)
{
	const struct access *access = mag_access(mag, in->link.port);
	bool is_elsewhere = station->access != access || !dp_link_equal(&station->link, &in->link);

	/* A held frame says where the station was. That is still better than a guess. */
	if (is_elsewhere && (!in->was_held || !station->heard_there))
		station_place(mag, station, access, &in->link);
	if (!in->was_held)
		station_note_heard(mag, station);
}

/* For a frame whose source is the station's MAC, whether new or held. */
static void frame_handle(struct mag *mag, const struct station *station, const struct input *in)
{
	station = gate_admit(mag, station, in);
	if (!station)
		return;
	follow_station(mag, station, in);
	input_learn_source(mag, station, in);
	dispatch(mag, station, in);
}

void frame_handle_held(struct mag *mag, const struct station *station, const struct input *in)
{
	/* An earlier frame of the list may have given the station's MAC to another. */
	if (mac_equal(in->packet.src_mac, station->mac))
		frame_handle(mag, station, in);
	else
		link_drop(mag, CTR_drop_not_admitted, NULL);
}

/* Only a frame that can start a connection is worth a place in the table. */
static const struct station *station_for_unknown_mac(struct mag *mag, const struct input *in)
{
	if (mag_access(mag, in->link.port)->retired) {
		link_drop(mag, CTR_drop_not_admitted, NULL);
		return NULL;
	}
	switch (input_kind(in)) {
	case INPUT_ROGUE:
		link_drop(mag, CTR_drop_station_router, NULL);
		return NULL;
	case INPUT_CHATTER:
	case INPUT_L2_UPDATE:
	case INPUT_ECHO:
		link_drop(mag, CTR_drop_link_chatter, NULL);
		return NULL;
	default:
		return gate_welcome(mag, in);
	}
}

static bool can_be_station(struct mac mac)
{
	return !mac_is_group(mac) && !mac_is_zero(mac) && !mac_equal(mac, ROUTER_MAC);
}

void wlan_receive_frame(struct mag *mag, const struct dp_link *link, struct bytes frame)
{
	struct input in = { .bytes = frame, .link = *link };
	const char *wrong = input_parse(&in);
	struct mac mac = in.packet.src_mac;
	const struct station *station;

	mag->subject = mac;
	mag_trace(mag, MESSAGE_FROM_STATION, mac, NULL, frame);
	if (!wrong && !can_be_station(mac))
		wrong = "no station can have this source MAC";
	if (wrong) {
		link_drop(mag, CTR_drop_bad_frame, wrong);
		return;
	}
	station = mag_find_station(mag, mac);
	if (!station)
		station = station_for_unknown_mac(mag, &in);
	if (!station)
		return;
	/* An impostor is turned away first, or its frames would use up the station's rate. */
	if (gate_allows(mag, station, link) && input_is_within_rate(mag, station, &in))
		frame_handle(mag, station, &in);
	sessions_settle(mag);
}
