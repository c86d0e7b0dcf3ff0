/* Frames from stations. */
#include "dhcp/v4/client.h"
#include "tests/world/world.h"

struct mac world_mac(unsigned station)
{
	return (struct mac){ { 2, 0, 0, 0, station >> 8, station } };
}

void world_send_frame_on(struct world *w, unsigned mag, struct dp_link link, struct bytes frame)
{
	world_begin_input(w);
	if (w->nodes[mag].mag)
		mag_receive_frame(w->nodes[mag].mag, &link, frame);
}

void world_send_frame(struct world *w, unsigned mag, struct bytes frame)
{
	world_send_frame_on(w, mag, (struct dp_link){ 0 }, frame);
}

void world_send_dhcp(struct world *w, unsigned mag, unsigned station, enum dhcp4_type type,
		     ip4_t address, ip4_t server)
{
	uint8_t frame[FRAME_MAX];
	struct wr out = WR_OF(frame);
	struct dhcp4_msg msg;

	dhcp4_make_request(type, (uint32_t)rng_next(&w->rng), world_mac(station), &msg);
	msg.ciaddr = server ? 0 : address;
	if (server) {
		dhcp4_set_ip4(&msg, DHCP4_OPT_REQUESTED_ADDRESS, address);
		dhcp4_set_ip4(&msg, DHCP4_OPT_SERVER_ID, server);
	}
	put_eth(&out, ROUTER_MAC, msg.chaddr, ETHERTYPE_IP);
	dhcp4_put_packet(&out,
			 &(struct udp_ends){ ipaddr_v4(msg.ciaddr), ipaddr_v4(IP4_BROADCAST),
					     DHCP4_CLIENT_PORT, DHCP4_SERVER_PORT },
			 &msg);
	world_send_frame(w, mag, wr_written(&out));
}
