#include "lib/tunnel/host/announce.h"

#include <net/if_arp.h>
#include <netinet/icmp6.h>

#include "lib/tunnel/state.h"

#define ND_HOP_LIMIT 255
#define NA_OVERRIDE 0x20000000
#define ND_OPTION_HEADER_LEN 2

/* An ARP Announcement (RFC 5227 2.3). */
static void put_announcement(struct wr *w, const struct ipaddr *local, struct mac own)
{
	static const struct mac everyone = { .octet = { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff } };

	put_eth(w, everyone, own, ETHERTYPE_ARP);
	wr_u16(w, ARPHRD_ETHER);
	wr_u16(w, ETHERTYPE_IP);
	wr_u8(w, ETH_ALEN);
	wr_u8(w, sizeof(ip4_t));
	wr_u16(w, ARPOP_REQUEST);
	wr_copy(w, &own, ETH_ALEN);
	wr_ip4(w, local->v4);
	wr_zeros(w, ETH_ALEN);
	wr_ip4(w, local->v4);
}

/* An unsolicited Neighbor Advertisement (RFC 4861 7.2.6). */
static void put_advertisement(struct wr *w, const struct ipaddr *local, struct mac own)
{
	static const struct mac all_nodes_mac = { .octet = { 0x33, 0x33, 0, 0, 0, 1 } };
	struct ipaddr all_nodes =
		ipaddr_v6(&(struct in6_addr){ .s6_addr = { 0xff, 0x02, [15] = 1 } });
	uint8_t buffer[sizeof(struct nd_neighbor_advert) + ND_OPTION_HEADER_LEN + ETH_ALEN];
	struct wr message = WR_OF(buffer);

	wr_u8(&message, ND_NEIGHBOR_ADVERT);
	wr_zeros(&message, 3); /* the code and the checksum */
	wr_u32(&message, NA_OVERRIDE);
	wr_bytes(&message, ipaddr_bytes(local));
	wr_u8(&message, ND_OPT_TARGET_LINKADDR);
	wr_u8(&message, 1); /* its length, in units of 8 bytes */
	wr_copy(&message, &own, ETH_ALEN);
	put_eth(w, all_nodes_mac, own, ETHERTYPE_IPV6);
	put_icmp(w, local, &all_nodes, ND_HOP_LIMIT, wr_written(&message));
}

void announce_address(struct datapath *dp, const struct ipaddr *local, const struct link_info *link)
{
	bool v6 = local->family == AF_INET6;
	struct wr w = datagrams_begin(&dp->tunnel_out, dp->direct_fd);

	if (v6)
		put_advertisement(&w, local, link->mac);
	else
		put_announcement(&w, local, link->mac);
	datagrams_queue_frame(&dp->tunnel_out, &w, link->ifindex,
			      v6 ? ETHERTYPE_IPV6 : ETHERTYPE_ARP);
	datagrams_flush(&dp->tunnel_out); /* ahead of any message from that address */
}
