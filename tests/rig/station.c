#include "tests/rig/station.h"

#include "ra/wire.h"

#define DATA_PORT 9
#define RA_FLAG_MANAGED 0x80
#define RA_FLAG_OTHER 0x40

void station_send(struct bytes frame)
{
	struct bytes ip = bytes_of(frame.at + ETHER_HDR_LEN, frame.len - ETHER_HDR_LEN);

	if (rig.bearer_key)
		mag_receive_bearer(rig.mag, rig.bearer_key, ip);
	else
		mag_receive_frame(rig.mag, &rig.link, frame);
	rig_run(0);
}

void station_send_udp(const char *from, const char *to, uint16_t port, struct bytes payload)
{
	struct udp_ends ends = { .src = an_ip(from), .dst = an_ip(to), .dst_port = port };
	bool is_ipv4 = ends.src.family == AF_INET;
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	ends.src_port = is_ipv4 ? DHCP4_CLIENT_PORT : DHCP6_CLIENT_PORT;
	put_eth(&w, ROUTER_MAC, rig.mac, is_ipv4 ? ETHERTYPE_IP : ETHERTYPE_IPV6);
	put_udp(&w, &ends, payload);
	station_send(wr_written(&w));
}

void station_send_icmp6(const char *from, const char *to, struct bytes message)
{
	struct ipaddr source = an_ip(from);
	struct ipaddr destination = an_ip(to);
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	put_eth(&w, ROUTER_MAC, rig.mac, ETHERTYPE_IPV6);
	put_icmp(&w, &source, &destination, ND_HOP_LIMIT, message);
	station_send(wr_written(&w));
}

void station_send_data(const char *from)
{
	const char *to = an_ip(from).family == AF_INET ? "198.51.100.1" : "2001:db8:ffff::1";

	station_send_udp(from, to, DATA_PORT, bytes_str("data"));
}

void station_send_arp(const char *sender, const char *target)
{
	uint8_t frame[FRAME_MAX];
	struct wr w = WR_OF(frame);

	put_eth(&w, a_mac("ff:ff:ff:ff:ff:ff"), rig.mac, ETHERTYPE_ARP);
	wr_bytes(&w, BYTES(0, 1, 8, 0, 6, 4, 0, 1)); /* a request, for IPv4 on Ethernet */
	wr_copy(&w, &rig.mac, sizeof(rig.mac));
	wr_ip4(&w, an_ip4(sender));
	wr_zeros(&w, sizeof(struct mac));
	wr_ip4(&w, an_ip4(target));
	station_send(wr_written(&w));
}

void station_solicit_router(void)
{
	station_send_icmp6(STATION_LINK_LOCAL, "ff02::2", BYTES(ND_RS, 0, 0, 0, 0, 0, 0, 0));
}

void station_solicit_neighbour(const char *from, const char *target)
{
	struct in6_addr address = an_ip6(target);
	struct in6_addr solicited_node = an_ip6("ff02::1:ff00:0");
	uint8_t message[24] = { ND_NS };

	memcpy(&solicited_node.s6_addr[13], &address.s6_addr[13], 3);
	memcpy(&message[8], &address, sizeof(address));
	station_send_icmp6(from, ip6_text(&solicited_node).s, bytes_of(message, sizeof(message)));
}

struct dhcp4_msg *a_dhcp4(enum dhcp4_type type, const char *address)
{
	struct dhcp4_msg *msg = rig_alloc(sizeof(*msg));

	dhcp4_init(msg, DHCP4_BOOTREQUEST, type);
	msg->xid = STATION_XID;
	msg->chaddr = rig.mac;
	dhcp4_set(msg, DHCP4_OPT_PARAMETER_LIST,
		  BYTES(DHCP4_OPT_SUBNET_MASK, DHCP4_OPT_ROUTER, DHCP4_OPT_DNS, DHCP4_OPT_MTU));
	if (type == DHCP4_RELEASE || type == DHCP4_INFORM)
		msg->ciaddr = an_ip4(address);
	else if (address)
		dhcp4_set_ip4(msg, DHCP4_OPT_REQUESTED_ADDRESS, an_ip4(address));
	return msg;
}

void station_send_dhcp4(const struct dhcp4_msg *msg)
{
	uint8_t payload[FRAME_MAX];
	struct wr w = WR_OF(payload);

	dhcp4_build(&w, msg);
	station_send_udp(ip4_text(msg->ciaddr).s, "255.255.255.255", DHCP4_SERVER_PORT,
			 wr_written(&w));
}

void station_discover(void)
{
	station_send_dhcp4(a_dhcp4(DHCP4_DISCOVER, NULL));
}

void station_send_dhcp6(enum dhcp6_type type, struct bytes options)
{
	struct dhcp6_duid client = dhcp6_duid_of(rig.mac);
	uint8_t payload[FRAME_MAX];
	struct wr w = WR_OF(payload);

	dhcp6_put_header(&w, type, STATION_XID);
	dhcp6_put_option(&w, DHCP6_OPT_CLIENT_ID, bytes_of(&client, sizeof(client)));
	wr_bytes(&w, options);
	station_send_udp(STATION_LINK_LOCAL, "ff02::1:2", DHCP6_SERVER_PORT, wr_written(&w));
}

const struct mh_msg *station_attach(void)
{
	const struct mh_msg *pbu;

	station_discover();
	pbu = expect_pbu();
	pgw_accept(pbu);
	assert_non_null(the_flow());
	rig_run(SECOND);
	rig_forget_sent();
	return pbu;
}

static bool is_for_the_station(const struct sent *sent)
{
	return mac_equal(sent->packet.dst_mac, rig.mac);
}

static bool is_to_port(const struct sent *sent, unsigned port)
{
	return is_for_the_station(sent) && sent->packet.dst_port == port;
}

struct dhcp4_msg *take_dhcp4(void)
{
	struct dhcp4_msg *msg = rig_alloc(sizeof(*msg));

	if (!rig_take(MESSAGE_TO_STATION, is_to_port, DHCP4_CLIENT_PORT))
		return NULL;
	assert_null(dhcp4_parse(rig.taken->packet.payload, msg));
	return msg;
}

struct dhcp4_msg *expect_dhcp4(enum dhcp4_type type)
{
	struct dhcp4_msg *msg = take_dhcp4();

	if (!msg || msg->type != type)
		fail_msg("the station got %s, and no %s",
			 msg ? dhcp4_type_text(msg->type) : "nothing", dhcp4_type_text(type));
	return msg;
}

const struct dhcp6_msg *take_dhcp6(void)
{
	struct dhcp6_msg *msg = rig_alloc(sizeof(*msg));

	if (!rig_take(MESSAGE_TO_STATION, is_to_port, DHCP6_CLIENT_PORT))
		return NULL;
	assert_null(dhcp6_parse(rig.taken->packet.payload, msg));
	return msg;
}

const struct dhcp6_msg *expect_dhcp6(enum dhcp6_type type)
{
	const struct dhcp6_msg *msg = take_dhcp6();

	if (!msg || msg->type != type)
		fail_msg("the station got %s, and no %s",
			 msg ? dhcp6_type_text(msg->type) : "nothing", dhcp6_type_text(type));
	return msg;
}

static bool has_ethertype(const struct sent *sent, unsigned ethertype)
{
	return is_for_the_station(sent) && sent->packet.ethertype == ethertype;
}

const struct arp_msg *take_arp(void)
{
	struct arp_msg *msg = rig_alloc(sizeof(*msg));

	if (!rig_take(MESSAGE_TO_STATION, has_ethertype, ETHERTYPE_ARP))
		return NULL;
	assert_null(arp_parse(rig.taken->packet.l3, msg));
	return msg;
}

static bool is_icmp6(const struct sent *sent, unsigned type)
{
	return is_for_the_station(sent) && sent->packet.proto == IPPROTO_ICMPV6 &&
	       sent->packet.l4.at[0] == type;
}

const struct packet *take_icmp6(uint8_t type)
{
	const struct sent *sent = rig_take(MESSAGE_TO_STATION, is_icmp6, type);

	return sent ? &sent->packet : NULL;
}

static void read_advert_option(uint8_t type, struct rd *body, struct advert *advert)
{
	uint32_t lifetime_s;

	switch (type) {
	case ND_OPTION_PREFIX:
		assert_int_equal(rd_u8(body), 64);
		rd_skip(body, 1); /* the flags */
		advert->valid_s = rd_u32(body);
		rd_skip(body, 8); /* the preferred lifetime, and a reserved field */
		rd_copy(body, &advert->prefix, sizeof(advert->prefix));
		break;
	case ND_OPTION_MTU:
		rd_skip(body, 2);
		advert->mtu = rd_u32(body);
		break;
	case ND_OPTION_RDNSS:
		rd_skip(body, 2);
		lifetime_s = rd_u32(body);
		rd_copy(body, lifetime_s ? &advert->dns : &advert->withdrawn_dns,
			sizeof(advert->dns));
		break;
	default:
		break;
	}
	assert_false(body->bad);
}

const struct advert *expect_advert(void)
{
	struct advert *advert = rig_alloc(sizeof(*advert));
	struct rd r;
	uint8_t flags;

	if (!take_icmp6(ND_RA))
		fail_msg("the station got no Router Advertisement");
	advert->router = rig.taken->packet.src.v6;
	r = rd_of(rig.taken->packet.l4);
	rd_skip(&r, 5); /* type, code, checksum and hop limit */
	flags = rd_u8(&r);
	advert->managed = flags & RA_FLAG_MANAGED;
	advert->other = flags & RA_FLAG_OTHER;
	advert->router_lifetime_s = rd_u16(&r);
	rd_skip(&r, 8); /* two timers */
	while (r.left > 0) {
		uint8_t type = rd_u8(&r);
		size_t len = (size_t)rd_u8(&r) * ND_OPTION_UNIT;
		struct rd body = rd_sub(&r, len - ND_OPTION_HEADER_LEN);

		assert_false(r.bad);
		read_advert_option(type, &body, advert);
	}
	return advert;
}
