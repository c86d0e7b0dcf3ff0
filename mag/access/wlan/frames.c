/* Frames that the datapath hands up: what kind each is, and who handles it. */
#include "dhcp/v4/message.h"
#include "dhcp/v6/message.h"
#include "mag/access/wlan/private.h"
#include "ra/nd.h"

enum frame_kind {
	FRAME_ARP,
	FRAME_ND,
	FRAME_ECHO, /* a ping of a link-local address, which may be the router's */
	FRAME_DHCP4,
	FRAME_DHCP6,
	FRAME_DATA,	 /* that no flow has taken */
	FRAME_L2_UPDATE, /* by which an access point announces a station that has roamed to it */
	FRAME_ROGUE,	 /* what only a router or a DHCP server may send */
	FRAME_CHATTER,
};

bool frame_can_reach(const struct station *station)
{
	if (!station->access)
		return false;
	/* With Ethernet over GRE, only a frame tells which access point has the station. */
	return station->access->conf->interface || station->link.ap.family;
}

void frame_send(struct mag *mag, const struct station *station, const struct wr *frame)
{
	if (frame->bad || !frame_can_reach(station))
		return;
	mag_trace(mag, MESSAGE_TO_STATION, station->mac, NULL, wr_written(frame));
	mag->io.send_frame(mag->io.context, &station->link, wr_written(frame));
}

static enum frame_kind kind_of_ipv4(const struct packet *packet)
{
	if (packet->dst_port == DHCP4_SERVER_PORT)
		return FRAME_DHCP4;
	if (packet->dst_port == DHCP4_CLIENT_PORT)
		return FRAME_ROGUE;
	if (mac_is_group(packet->dst_mac) || !ip4_is_routable(packet->src.v4) ||
	    !ip4_is_routable(packet->dst.v4))
		return FRAME_CHATTER;
	return FRAME_DATA;
}

static enum frame_kind kind_of_ipv6(const struct packet *packet)
{
	if (nd_matches(packet)) {
		uint8_t type = packet->l4.at[0];

		return type == ND_RA || type == ND_REDIRECT_MESSAGE ? FRAME_ROGUE : FRAME_ND;
	}
	if (nd_is_echo(packet))
		return FRAME_ECHO;
	if (packet->dst_port == DHCP6_SERVER_PORT)
		return FRAME_DHCP6;
	if (packet->dst_port == DHCP6_CLIENT_PORT)
		return FRAME_ROGUE;
	if (mac_is_group(packet->dst_mac) || !ip6_is_routable(&packet->src.v6) ||
	    !ip6_is_routable(&packet->dst.v6))
		return FRAME_CHATTER;
	return FRAME_DATA;
}

static enum frame_kind kind_of(const struct input *in)
{
	switch (in->packet.ethertype) {
	case ETHERTYPE_ARP:
		return FRAME_ARP;
	case ETHERTYPE_IP:
		return kind_of_ipv4(&in->packet);
	case ETHERTYPE_IPV6:
		return kind_of_ipv6(&in->packet);
	default:
		return frame_is_l2_update(in->bytes) ? FRAME_L2_UPDATE : FRAME_CHATTER;
	}
}

bool frame_is_dhcp4(const struct input *in)
{
	return kind_of(in) == FRAME_DHCP4;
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
			wlan_connection(c)->uses_ipv4 = true;
		mag->io.forward_held(mag->io.context, &in->link, in->bytes);
		return;
	}
	if (choose_start_or_wait(mag, station, in, ATTACH_UNKNOWN, BECAUSE(traffic)))
		return;
	wlan_drop(mag, CTR_drop_wrong_source, NULL);
	if (source->family == AF_INET6)
		misaddressed_ipv6(mag, station, &source->v6);
	else
		misaddressed_ipv4(mag, station, source->v4, false);
}

static void dispatch(struct mag *mag, const struct station *station, const struct input *in)
{
	switch (kind_of(in)) {
	case FRAME_ARP:
		router_handle_arp(mag, station, in);
		break;
	case FRAME_ND:
		router_handle_nd(mag, station, in);
		break;
	case FRAME_ECHO:
		router_handle_echo(mag, station, in);
		break;
	case FRAME_DHCP4:
		dhcp4_from_station(mag, station, in);
		break;
	case FRAME_DHCP6:
		dhcp6_from_station(mag, station, in);
		break;
	case FRAME_DATA:
		handle_data(mag, station, in);
		break;
	case FRAME_L2_UPDATE: /* by now it has moved the station, which is all that it is for */
		break;
	case FRAME_ROGUE:
		wlan_drop(mag, CTR_drop_station_router, NULL);
		break;
	case FRAME_CHATTER:
		wlan_drop(mag, CTR_drop_link_chatter, NULL);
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

/* A link-local address is the best one to probe, since a station never gives it up. */
static void learn_ipv6_address(struct mag *mag, const struct station *station,
			       const struct in6_addr *source)
{
	struct in6_addr *known = &wlan_station(station)->address6;

	if (IN6_IS_ADDR_LINKLOCAL(source)) {
		*known = *source;
		router_give_way(mag, station);
	} else if (!ip6_is_zero(source) && !IN6_IS_ADDR_LINKLOCAL(known)) {
		*known = *source;
	}
}

void frame_handle(struct mag *mag, const struct station *station, const struct input *in)
{
	station = gate_admit(mag, station, in);
	if (!station)
		return;
	follow_station(mag, station, in);
	if (in->packet.src.family == AF_INET6)
		learn_ipv6_address(mag, station, &in->packet.src.v6);
	dispatch(mag, station, in);
}

/* Only a frame that can start a connection is worth a place in the table. */
static const struct station *station_for_unknown_mac(struct mag *mag, const struct input *in)
{
	if (mag_access(mag, in->link.port)->retired) {
		wlan_drop(mag, CTR_drop_not_admitted, NULL);
		return NULL;
	}
	switch (kind_of(in)) {
	case FRAME_ROGUE:
		wlan_drop(mag, CTR_drop_station_router, NULL);
		return NULL;
	case FRAME_CHATTER:
	case FRAME_L2_UPDATE:
	case FRAME_ECHO:
		wlan_drop(mag, CTR_drop_link_chatter, NULL);
		return NULL;
	default:
		return gate_welcome(mag, in);
	}
}

/* False after a counted drop. */
static bool is_within_rate(struct mag *mag, const struct station *station, const struct input *in)
{
	struct wlan_station *state = wlan_station(station);
	/* Data has a bucket of its own, so that a stream to a dead address cannot crowd out DHCP.
	 */
	struct bucket *bucket =
		kind_of(in) == FRAME_DATA ? &state->data_rate : &state->control_rate;
	uint32_t rate = mag->conf->limits.station_rate;

	if (bucket_take(bucket, mag->now.ms, rate, rate))
		return true;
	wlan_drop(mag, CTR_drop_station_rate, NULL);
	return false;
}

static bool can_be_station(struct mac mac)
{
	return !mac_is_group(mac) && !mac_is_zero(mac) && !mac_equal(mac, ROUTER_MAC);
}

void wlan_receive_frame(struct mag *mag, const struct dp_link *link, struct bytes frame)
{
	struct input in = { .bytes = frame, .link = *link };
	const char *wrong = packet_parse_frame(frame, &in.packet);
	struct mac mac = in.packet.src_mac;
	const struct station *station;

	mag->subject = mac;
	mag_trace(mag, MESSAGE_FROM_STATION, mac, NULL, frame);
	if (!wrong && !can_be_station(mac))
		wrong = "no station can have this source MAC";
	if (wrong) {
		wlan_drop(mag, CTR_drop_bad_frame, wrong);
		return;
	}
	station = mag_find_station(mag, mac);
	if (!station)
		station = station_for_unknown_mac(mag, &in);
	if (!station)
		return;
	/* An impostor is turned away first, or its frames would use up the station's rate. */
	if (gate_allows(mag, station, link) && is_within_rate(mag, station, &in))
		frame_handle(mag, station, &in);
	sessions_settle(mag);
}

void tunnel_handle(struct mag *mag, const struct input *in)
{
	if (in->packet.src.family == AF_INET)
		dhcp4_from_tunnel(mag, in);
	else
		dhcp6_from_tunnel(mag, in);
}

void wlan_receive_tunnel(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	struct input in = { .bytes = ip, .from_tunnel = true, .peer = peer, .rx_key = rx_key };
	const struct connection *c = mag_find_connection(mag, rx_key);
	const char *wrong = packet_parse_ip(ip, &in.packet);

	mag->subject = c ? c->station->mac : (struct mac){ 0 };
	if (c)
		mag_trace(mag, MESSAGE_FROM_TUNNEL, mag->subject, c->gateway, ip);
	if (wrong)
		wlan_drop(mag, CTR_drop_bad_frame, wrong);
	else
		tunnel_handle(mag, &in);
	sessions_settle(mag);
}
