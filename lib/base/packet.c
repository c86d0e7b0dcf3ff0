#include "lib/base/packet.h"

#include <netinet/ip.h>

#include "lib/base/csum.h"

#define DEFAULT_HOP_LIMIT 64
#define IP4_VERSION_AND_IHL 0x45 /* version 4, and a header without options */
#define IP4_IHL_UNIT 4
#define IP4_CHECKSUM_OFFSET 10
#define IP6_EXTENSION_UNIT 8
#define IP6_EXTENSION_HEADER_LEN 2
#define UDP_CHECKSUM_OFFSET 6
#define ICMP_CHECKSUM_OFFSET 2

/* 0 for an empty packet. */
static unsigned ip_version(struct bytes ip)
{
	return ip.len > 0 ? ip.at[0] >> 4 : 0;
}

static const char *parse_ipv4(struct bytes ip, struct packet *packet)
{
	struct rd r = rd_of(ip);
	size_t header_len = (size_t)(rd_u8(&r) & 0x0f) * IP4_IHL_UNIT;
	size_t total;

	rd_skip(&r, 1); /* type of service */
	total = rd_u16(&r);
	rd_skip(&r, 2); /* identification */
	packet->fragment = rd_u16(&r) & (IP_MF | IP_OFFMASK);
	packet->hop_limit = rd_u8(&r);
	packet->proto = rd_u8(&r);
	rd_skip(&r, 2); /* checksum */
	packet->src = ipaddr_v4(rd_ip4(&r));
	packet->dst = ipaddr_v4(rd_ip4(&r));
	if (r.bad || header_len < IP4_HEADER_LEN || total < header_len || total > ip.len)
		return "IPv4 lengths do not fit the packet";
	if (csum_finish(csum_add(0, bytes_of(ip.at, header_len))) != 0)
		return "wrong IPv4 header checksum";

	packet->l3 = bytes_of(ip.at, total);
	if (!packet->fragment)
		packet->l4 = bytes_of(ip.at + header_len, total - header_len);
	return NULL;
}

static const char *parse_ipv6(struct bytes ip, struct packet *packet)
{
	struct rd r = rd_of(ip);
	struct rd body;
	size_t payload_len;

	rd_skip(&r, 4); /* version, traffic class and flow label */
	payload_len = rd_u16(&r);
	packet->proto = rd_u8(&r);
	packet->hop_limit = rd_u8(&r);
	packet->src.family = AF_INET6;
	packet->dst.family = AF_INET6;
	rd_copy(&r, &packet->src.v6, sizeof(packet->src.v6));
	rd_copy(&r, &packet->dst.v6, sizeof(packet->dst.v6));
	body = rd_sub(&r, payload_len);
	while (!body.bad &&
	       (packet->proto == IPPROTO_HOPOPTS || packet->proto == IPPROTO_DSTOPTS)) {
		size_t units;

		packet->proto = rd_u8(&body);
		units = (size_t)rd_u8(&body) + 1; /* the field leaves out the first */
		rd_skip(&body, units * IP6_EXTENSION_UNIT - IP6_EXTENSION_HEADER_LEN);
	}
	if (body.bad)
		return "IPv6 lengths do not fit the packet";

	packet->l3 = bytes_of(ip.at, IP6_HEADER_LEN + payload_len);
	packet->fragment = packet->proto == IPPROTO_FRAGMENT;
	if (!packet->fragment)
		packet->l4 = rd_rest(&body);
	return NULL;
}

static const char *parse_udp(struct packet *packet)
{
	struct rd r = rd_of(packet->l4);
	size_t len;
	bool has_checksum;

	packet->src_port = rd_u16(&r);
	packet->dst_port = rd_u16(&r);
	len = rd_u16(&r);
	has_checksum = rd_u16(&r) != 0;
	if (r.bad || len < UDP_HEADER_LEN || len > packet->l4.len)
		return "UDP length does not fit the packet";
	/* Only IPv4 may leave the checksum out (RFC 8200 8.1). */
	if (!has_checksum && packet->src.family == AF_INET6)
		return "wrong UDP checksum";
	if (has_checksum &&
	    csum_l4(&packet->src, &packet->dst, IPPROTO_UDP, bytes_of(packet->l4.at, len)) != 0)
		return "wrong UDP checksum";
	packet->payload = rd_bytes(&r, len - UDP_HEADER_LEN);
	return NULL;
}

static const char *parse_l3(struct bytes ip, struct packet *packet)
{
	bool is_ipv6 = packet->ethertype == ETHERTYPE_IPV6;
	const char *wrong;

	if (is_ipv6 && ip_version(ip) == 6)
		wrong = parse_ipv6(ip, packet);
	else if (!is_ipv6 && ip_version(ip) == 4)
		wrong = parse_ipv4(ip, packet);
	else
		wrong = "wrong IP version";
	if (wrong)
		return wrong;

	/* Control traffic is never reassembled, so the upper layer of a fragment stays unread. */
	if (packet->fragment)
		return NULL;
	if (packet->proto == IPPROTO_UDP)
		return parse_udp(packet);
	if (is_ipv6 && packet->proto == IPPROTO_ICMPV6 &&
	    csum_l4(&packet->src, &packet->dst, packet->proto, packet->l4) != 0)
		return "wrong ICMPv6 checksum";
	return NULL;
}

const char *packet_parse_frame(struct bytes frame, struct packet *packet)
{
	struct rd r = rd_of(frame);

	*packet = (struct packet){ 0 };
	rd_copy(&r, &packet->dst_mac, sizeof(packet->dst_mac));
	rd_copy(&r, &packet->src_mac, sizeof(packet->src_mac));
	packet->ethertype = rd_u16(&r);
	if (r.bad)
		return "frame shorter than an Ethernet header";
	if (packet->ethertype == ETHERTYPE_IP || packet->ethertype == ETHERTYPE_IPV6)
		return parse_l3(rd_rest(&r), packet);
	packet->l3 = rd_rest(&r);
	return NULL;
}

bool frame_is_l2_update(struct bytes frame)
{
	enum { NULL_SAP = 0, RESPONSE_BIT = 1, XID = 0xaf, POLL_BIT = 0x10 };
	static const uint8_t broadcast[ETH_ALEN] = { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff };
	struct rd r = rd_of(frame);
	struct bytes destination = rd_bytes(&r, ETH_ALEN);
	uint8_t dsap;
	uint8_t ssap;
	uint8_t control;
	uint16_t length;

	rd_skip(&r, ETH_ALEN);
	length = rd_u16(&r);
	dsap = rd_u8(&r);
	ssap = rd_u8(&r);
	control = rd_u8(&r);
	/* A larger value is an EtherType, and then no LLC header follows. */
	if (r.bad || length > ETH_DATA_LEN)
		return false;
	if (!bytes_equal(destination, bytes_of(broadcast, ETH_ALEN)))
		return false;
	return dsap == NULL_SAP && (ssap & ~RESPONSE_BIT) == NULL_SAP &&
	       (control & ~POLL_BIT) == XID;
}

const char *packet_parse_ip(struct bytes ip, struct packet *packet)
{
	uint16_t ethertype = ip_version(ip) == 6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP;

	*packet = (struct packet){ .ethertype = ethertype };
	return parse_l3(ip, packet);
}

void put_eth(struct wr *w, struct mac dst, struct mac src, uint16_t ethertype)
{
	wr_copy(w, &dst, sizeof(dst));
	wr_copy(w, &src, sizeof(src));
	wr_u16(w, ethertype);
}

void put_ip(struct wr *w, const struct ipaddr *src, const struct ipaddr *dst, uint8_t proto,
	    uint8_t hop_limit, uint8_t traffic_class, size_t payload_len)
{
	uint8_t *header = w->start + w->len;

	if (src->family == AF_INET6) {
		wr_u32(w, 6U << 28 | (uint32_t)traffic_class << 20);
		wr_u16(w, (uint16_t)payload_len);
		wr_u8(w, proto);
		wr_u8(w, hop_limit);
	} else {
		wr_u8(w, IP4_VERSION_AND_IHL);
		wr_u8(w, traffic_class);
		wr_u16(w, (uint16_t)(IP4_HEADER_LEN + payload_len));
		wr_u32(w, IP_DF); /* with DF set, identification 0 is allowed (RFC 6864 4.1) */
		wr_u8(w, hop_limit);
		wr_u8(w, proto);
		wr_u16(w, 0);
	}
	wr_bytes(w, ipaddr_bytes(src));
	wr_bytes(w, ipaddr_bytes(dst));
	if (src->family == AF_INET && !w->bad)
		csum_store(header + IP4_CHECKSUM_OFFSET,
			   csum_finish(csum_add(0, bytes_of(header, IP4_HEADER_LEN))));
}

void put_udp(struct wr *w, const struct udp_ends *ends, struct bytes payload)
{
	size_t len = UDP_HEADER_LEN + payload.len;
	uint8_t *udp;
	uint16_t csum;

	put_ip(w, &ends->src, &ends->dst, IPPROTO_UDP, DEFAULT_HOP_LIMIT, 0, len);
	udp = w->start + w->len;
	wr_u16(w, ends->src_port);
	wr_u16(w, ends->dst_port);
	wr_u16(w, (uint16_t)len);
	wr_u16(w, 0);
	wr_bytes(w, payload);
	if (w->bad)
		return;
	csum = csum_l4(&ends->src, &ends->dst, IPPROTO_UDP, bytes_of(udp, len));
	/* Zero would mean that there is no checksum, and all ones is the same sum. */
	csum_store(udp + UDP_CHECKSUM_OFFSET, csum ? csum : 0xffff);
}

void put_icmp(struct wr *w, const struct ipaddr *src, const struct ipaddr *dst, uint8_t hop_limit,
	      struct bytes message)
{
	uint8_t proto = src->family == AF_INET6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP;
	uint8_t *icmp;
	uint16_t csum;

	put_ip(w, src, dst, proto, hop_limit, 0, message.len);
	icmp = w->start + w->len;
	wr_bytes(w, message);
	if (w->bad)
		return;
	/* Only ICMPv6 covers a pseudo-header. */
	if (proto == IPPROTO_ICMPV6)
		csum = csum_l4(src, dst, proto, message);
	else
		csum = csum_finish(csum_add(0, message));
	csum_store(icmp + ICMP_CHECKSUM_OFFSET, csum);
}
