/* What kind a message is, and what every one goes through before it is handled. */
#include "dhcp/v4/message.h"
#include "dhcp/v6/message.h"
#include "mag/access/link/link.h"

const char *input_parse(struct input *in)
{
	if (in->origin == FROM_ETHERNET)
		return packet_parse_frame(in->bytes, &in->packet);
	return packet_parse_ip(in->bytes, &in->packet);
}

static enum input_kind kind_of_ipv4(const struct packet *packet)
{
	if (packet->dst_port == DHCP4_SERVER_PORT)
		return INPUT_DHCP4;
	if (packet->dst_port == DHCP4_CLIENT_PORT)
		return INPUT_ROGUE;
	if (mac_is_group(packet->dst_mac) || !ip4_is_routable(packet->src.v4) ||
	    !ip4_is_routable(packet->dst.v4))
		return INPUT_CHATTER;
	return INPUT_DATA;
}

static enum input_kind kind_of_ipv6(const struct packet *packet)
{
	if (nd_matches(packet)) {
		uint8_t type = packet->l4.at[0];

		return type == ND_RA || type == ND_REDIRECT_MESSAGE ? INPUT_ROGUE : INPUT_ND;
	}
	if (nd_is_echo(packet))
		return INPUT_ECHO;
	if (packet->dst_port == DHCP6_SERVER_PORT)
		return INPUT_DHCP6;
	if (packet->dst_port == DHCP6_CLIENT_PORT)
		return INPUT_ROGUE;
	if (mac_is_group(packet->dst_mac) || !ip6_is_routable(&packet->src.v6) ||
	    !ip6_is_routable(&packet->dst.v6))
		return INPUT_CHATTER;
	return INPUT_DATA;
}

enum input_kind input_kind(const struct input *in)
{
	switch (in->packet.ethertype) {
	case ETHERTYPE_ARP:
		return INPUT_ARP;
	case ETHERTYPE_IP:
		return kind_of_ipv4(&in->packet);
	case ETHERTYPE_IPV6:
		return kind_of_ipv6(&in->packet);
	default:
		return frame_is_l2_update(in->bytes) ? INPUT_L2_UPDATE : INPUT_CHATTER;
	}
}

bool input_is_within_rate(struct mag *mag, const struct station *station, const struct input *in)
{
	struct link_station *state = link_station(station);
	/* Data has a bucket of its own, so that a stream to a dead address cannot crowd out DHCP.
	 */
	struct bucket *bucket =
		input_kind(in) == INPUT_DATA ? &state->data_rate : &state->control_rate;
	uint32_t rate = mag->conf->limits.station_rate;

	if (bucket_take(bucket, mag->now.ms, rate, rate))
		return true;
	link_drop(mag, CTR_drop_station_rate, NULL);
	return false;
}

/* A link-local address is the best one to probe, since a station never gives it up. */
void input_learn_source(struct mag *mag, const struct station *station, const struct input *in)
{
	const struct in6_addr *source = &in->packet.src.v6;
	struct in6_addr *known = &link_station(station)->address6;

	if (in->packet.src.family != AF_INET6)
		return;
	if (IN6_IS_ADDR_LINKLOCAL(source)) {
		*known = *source;
		router_give_way(mag, station);
	} else if (!ip6_is_zero(source) && !IN6_IS_ADDR_LINKLOCAL(known)) {
		*known = *source;
	}
}

void tunnel_handle(struct mag *mag, const struct input *in)
{
	if (in->packet.src.family == AF_INET)
		dhcp4_from_tunnel(mag, in);
	else
		dhcp6_from_tunnel(mag, in);
}

void links_receive_tunnel(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip)
{
	struct input in = { .bytes = ip, .origin = FROM_TUNNEL, .peer = peer, .rx_key = rx_key };
	const struct connection *c = mag_find_connection(mag, rx_key);
	const char *wrong = input_parse(&in);

	mag->subject = c ? c->station->mac : (struct mac){ 0 };
	if (c)
		mag_trace(mag, MESSAGE_FROM_TUNNEL, mag->subject, c->gateway, ip);
	if (wrong)
		link_drop(mag, CTR_drop_bad_frame, wrong);
	else
		tunnel_handle(mag, &in);
	sessions_settle(mag);
}
