#include "lib/base/packet.h"

#include <netinet/ip.h>

#include "lib/base/csum.h"

#define DEFAULT_HOP_LIMIT 64

static const char *parse_ipv4(struct bytes ip, struct packet *p)
{
	struct rd r = rd_of(ip);
	size_t header_len = (size_t)(rd_u8(&r) & 0x0f) * 4;
	size_t total;

	rd_skip(&r, 1);
	total = rd_u16(&r);
	rd_skip(&r, 2);
	p->fragment = rd_u16(&r) & (IP_MF | IP_OFFMASK);
	p->hop_limit = rd_u8(&r);
	p->proto = rd_u8(&r);
	rd_skip(&r, 2);
	p->src = ipaddr_v4(rd_ip4(&r));
	p->dst = ipaddr_v4(rd_ip4(&r));
	if (r.bad || header_len < IP4_HEADER_LEN || total < header_len || total > ip.len)
		return "IPv4 lengths do not fit the packet";
	if (csum_finish(csum_add(0, bytes_of(ip.at, header_len))) != 0)
		return "wrong IPv4 header checksum";

	p->l3 = bytes_of(ip.at, total);
	if (!p->fragment)
		p->l4 = bytes_of(ip.at + header_len, total - header_len);
	return NULL;
}

static const char *parse_ipv6(struct bytes ip, struct packet *p)
{
	struct rd r = rd_of(ip);
	struct rd body;
	size_t payload_len;

	rd_skip(&r, 4);
	payload_len = rd_u16(&r);
	p->proto = rd_u8(&r);
	p->hop_limit = rd_u8(&r);
	p->src.family = p->dst.family = AF_INET6;
	rd_copy(&r, &p->src.v6, sizeof(p->src.v6));
	rd_copy(&r, &p->dst.v6, sizeof(p->dst.v6));
	body = rd_sub(&r, payload_len);
	while (!body.bad && (p->proto == IPPROTO_HOPOPTS || p->proto == IPPROTO_DSTOPTS)) {
		p->proto = rd_u8(&body);
		rd_skip(&body, (size_t)rd_u8(&body) * 8 + 6);
	}
	if (body.bad)
		return "IPv6 lengths do not fit the packet";

	p->l3 = bytes_of(ip.at, IP6_HEADER_LEN + payload_len);
	p->fragment = p->proto == IPPROTO_FRAGMENT;
	if (!p->fragment)
		p->l4 = rd_rest(&body);
	return NULL;
}

static const char *parse_udp(struct packet *p)
{
	struct rd r = rd_of(p->l4);
	size_t len;
	bool checked;

	p->src_port = rd_u16(&r);
	p->dst_port = rd_u16(&r);
	len = rd_u16(&r);
	/* Only IPv4 may leave the checksum out (RFC 8200 8.1). */
	checked = rd_u16(&r) != 0 || p->src.family == AF_INET6;
	if (r.bad || len < UDP_HEADER_LEN || len > p->l4.len)
		return "UDP length does not fit the packet";
	if (checked && csum_l4(&p->src, &p->dst, IPPROTO_UDP, bytes_of(p->l4.at, len)) != 0)
		return "wrong UDP checksum";
	p->payload = rd_bytes(&r, len - UDP_HEADER_LEN);
	return NULL;
}

static const char *parse_l3(struct bytes ip, struct packet *p)
{
	bool v6 = p->ethertype == ETHERTYPE_IPV6;
	const char *wrong;

	if (ip.len == 0 || ip.at[0] >> 4 != (v6 ? 6 : 4))
		return "wrong IP version";
	wrong = v6 ? parse_ipv6(ip, p) : parse_ipv4(ip, p);
	if (wrong || p->fragment)
		return wrong;
	if (p->proto == IPPROTO_UDP)
		return parse_udp(p);
	if (v6 && p->proto == IPPROTO_ICMPV6 && csum_l4(&p->src, &p->dst, p->proto, p->l4) != 0)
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
	uint8_t dsap, ssap, control;
	uint16_t length;

	rd_skip(&r, ETH_ALEN);
	length = rd_u16(&r);
	dsap = rd_u8(&r);
	ssap = rd_u8(&r);
	control = rd_u8(&r);
	if (r.bad || length > ETH_DATA_LEN ||
	    !bytes_equal(destination, bytes_of(broadcast, ETH_ALEN)))
		return false;
	return dsap == NULL_SAP && (ssap & ~RESPONSE_BIT) == NULL_SAP &&
	       (control & ~POLL_BIT) == XID;
}

const char *packet_parse_ip(struct bytes ip, struct packet *packet)
{
	bool v6 = ip.len > 0 && ip.at[0] >> 4 == 6;

	*packet = (struct packet){ .ethertype = v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP };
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
		wr_u16(w, 0x4500 | traffic_class);
		wr_u16(w, (uint16_t)(IP4_HEADER_LEN + payload_len));
		wr_u32(w, IP_DF); /* with DF set, identification 0 is allowed (RFC 6864 4.1) */
		wr_u8(w, hop_limit);
		wr_u8(w, proto);
		wr_u16(w, 0);
	}
	wr_bytes(w, ipaddr_bytes(src));
	wr_bytes(w, ipaddr_bytes(dst));
	if (src->family == AF_INET && !w->bad)
		csum_store(header + 10, csum_finish(csum_add(0, bytes_of(header, IP4_HEADER_LEN))));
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
	csum_store(udp + 6, csum ? csum : 0xffff);
}

void put_icmp(struct wr *w, const struct ipaddr *src, const struct ipaddr *dst, uint8_t hop_limit,
	      struct bytes message)
{
	bool v6 = src->family == AF_INET6;
	uint8_t *icmp;

	put_ip(w, src, dst, v6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP, hop_limit, 0, message.len);
	icmp = w->start + w->len;
	wr_bytes(w, message);
	if (!w->bad)
		csum_store(icmp + 2, v6 ? csum_l4(src, dst, IPPROTO_ICMPV6, message)
					: csum_finish(csum_add(0, message)));
}
