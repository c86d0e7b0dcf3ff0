/* The packet socket, and the frames that all modes send. */
#include <linux/if_packet.h>
#include <net/if.h>
#include <poll.h>
#include <stdlib.h>

#include "dhcp/v4/client.h"
#include "lma-stub/load/load.h"

#define MAC_START 0x024c

void die(const char *what)
{
	fputs("magd-load: ", stderr);
	perror(what);
	exit(EXIT_FAILURE);
}

void link_open(struct link *link, const struct plan *plan, const char *interface, bool listen)
{
	/* A socket that is bound to protocol 0 receives nothing. */
	struct sockaddr_ll address = {
		.sll_family = AF_PACKET,
		.sll_protocol = listen ? htons(ETH_P_ALL) : 0,
		.sll_ifindex = (int)if_nametoindex(interface),
	};
	struct packet_mreq everything = {
		.mr_ifindex = address.sll_ifindex,
		.mr_type = PACKET_MR_PROMISC,
	};

	link->eogre = NULL;
	if (plan && plan->outer_source.family)
		link->eogre = plan;
	link->fd = address.sll_ifindex ? frame_socket(false) : -1;
	if (link->fd < 0 || datagrams_init(&link->inbox) < 0 || datagrams_init(&link->outbox) < 0 ||
	    bind(link->fd, (struct sockaddr *)&address, sizeof(address)) < 0)
		die(interface);
	socket_set(link->fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, 1);
	socket_set(link->fd, SOL_PACKET, PACKET_QDISC_BYPASS, 1);
	if (listen)
		setsockopt(link->fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &everything,
			   sizeof(everything));
}

int link_receive(struct link *link, int wait_ms)
{
	struct pollfd readable = { .fd = link->fd, .events = POLLIN };
	int count;

	datagrams_flush(&link->outbox);
	count = datagrams_receive(&link->inbox, link->fd);
	if (count == 0 && poll(&readable, 1, wait_ms) > 0)
		count = datagrams_receive(&link->inbox, link->fd);
	return MAX(count, 0);
}

/* Replaces the packet with the frame that it carries in GRE. */
static bool unwrap_eogre(struct packet *packet)
{
	struct bytes gre = packet->l4;

	if (packet->proto != IPPROTO_GRE || gre.len < GRE_LEN)
		return false;
	return packet_parse_frame(bytes_of(gre.at + GRE_LEN, gre.len - GRE_LEN), packet) == NULL;
}

bool link_frame(struct link *link, int index, struct packet *packet, uint32_t *station)
{
	struct datagram frame = datagrams_get(&link->inbox, index);

	if (packet_parse_frame(bytes_of(frame.at, frame.len), packet))
		return false;
	if (link->eogre && !unwrap_eogre(packet))
		return false;
	*station = load_be32(packet->dst_mac.octet + 2);
	return load_be16(packet->dst_mac.octet) == MAC_START;
}

void put_outer_eth(struct wr *w, const struct plan *plan)
{
	put_eth(w, plan->to, station_mac(0),
		plan->outer_source.family == AF_INET ? ETHERTYPE_IP : ETHERTYPE_IPV6);
}

void put_outer(struct wr *w, const struct plan *plan, size_t len)
{
	put_outer_eth(w, plan);
	put_ip(w, &plan->outer_source, &plan->outer_destination, IPPROTO_GRE, HOP_LIMIT, 0, len);
}

void link_send(struct link *link, const struct wr *frame)
{
	struct wr w = datagrams_begin(&link->outbox, link->fd);

	if (link->eogre) {
		put_outer(&w, link->eogre, GRE_LEN + frame->len);
		wr_u32(&w, ETH_P_TEB);
	}
	wr_bytes(&w, wr_written(frame));
	datagrams_queue(&link->outbox, &w, NULL);
}

struct mac station_mac(uint32_t station)
{
	struct mac mac;

	store_be16(mac.octet, MAC_START);
	store_be32(mac.octet + 2, station);
	return mac;
}

void put_dhcp(struct wr *w, uint32_t station, uint32_t xid, ip4_t address, ip4_t server)
{
	static const struct mac everyone = { .octet = { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff } };
	struct udp_ends ends = {
		.dst = ipaddr_v4(IP4_BROADCAST),
		.src_port = DHCP4_CLIENT_PORT,
		.dst_port = DHCP4_SERVER_PORT,
	};
	struct dhcp4_msg msg;

	dhcp4_make_request(address ? DHCP4_REQUEST : DHCP4_DISCOVER, xid, station_mac(station),
			   &msg);
	msg.ciaddr = server ? 0 : address;
	if (server) {
		dhcp4_set_ip4(&msg, DHCP4_OPT_REQUESTED_ADDRESS, address);
		dhcp4_set_ip4(&msg, DHCP4_OPT_SERVER_ID, server);
	}
	put_eth(w, everyone, msg.chaddr, ETHERTYPE_IP);
	ends.src = ipaddr_v4(msg.ciaddr);
	dhcp4_put_packet(w, &ends, &msg);
}
