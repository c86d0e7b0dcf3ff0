#include "ra/arp.h"

/* Every message begins with the kinds of its two addresses, and their lengths. */
static const uint8_t formats[] = {
	0x00,
	0x01, /* Ethernet */
	0x08,
	0x00, /* IPv4 */
	sizeof(struct mac),
	sizeof(ip4_t),
};

enum { OP_REQUEST = 1, OP_REPLY };

const char *arp_parse(struct bytes body, struct arp_msg *msg)
{
	struct rd r = rd_of(body);
	struct bytes given_formats = rd_bytes(&r, sizeof(formats));
	bool known_formats = bytes_equal(given_formats, bytes_of(formats, sizeof(formats)));
	uint16_t op = rd_u16(&r);
	bool known_op = op == OP_REQUEST || op == OP_REPLY;

	msg->request = op == OP_REQUEST;
	rd_copy(&r, &msg->sender_mac, sizeof(msg->sender_mac));
	msg->sender = rd_ip4(&r);
	rd_skip(&r, sizeof(struct mac)); /* the target's MAC, which a request leaves open */
	msg->target = rd_ip4(&r);
	if (r.bad || !known_formats || !known_op)
		return "not a request or reply for IPv4 on Ethernet";
	return NULL;
}

static void put_arp(struct wr *w, const struct arp_link *link, uint16_t op, ip4_t sender)
{
	put_eth(w, link->station, link->router_mac, ETHERTYPE_ARP);
	wr_copy(w, formats, sizeof(formats));
	wr_u16(w, op);
	wr_copy(w, &link->router_mac, sizeof(link->router_mac));
	wr_ip4(w, sender);
	wr_copy(w, &link->station, sizeof(link->station));
	wr_ip4(w, link->address);
}

static bool is_from_station(const struct arp_link *link, const struct arp_msg *msg)
{
	return link->address && msg->sender == link->address &&
	       mac_equal(msg->sender_mac, link->station);
}

/* All of the station's traffic goes through the router, so it answers for every other host. */
static bool answers_for(const struct arp_link *link, ip4_t target)
{
	if (target == link->address)
		return false;
	return target == link->router || ip4_is_routable(target);
}

bool arp_answer(struct wr *w, const struct arp_link *link, const struct arp_msg *msg)
{
	if (!msg->request || !is_from_station(link, msg) || !answers_for(link, msg->target))
		return false;
	put_arp(w, link, OP_REPLY, msg->target);
	return true;
}

void arp_put_probe(struct wr *w, const struct arp_link *link)
{
	put_arp(w, link, OP_REQUEST, link->router);
}
