#include "lib/tunnel/user/inner.h"

#include <netinet/icmp6.h>
#include <netinet/ip.h>
#include <netinet/ip_icmp.h>
#include <netinet/tcp.h>

#include "lib/base/csum.h"
#include "lib/base/util.h"
#include "lib/tunnel/maps.h"

#define TCP_HEADER_LEN 20
#define TCP_HEADER_MAX 60
#define TCP_DEFAULT_MSS4 536
#define TCP_DEFAULT_MSS6 1220
#define TCP_CWR 0x80
#define TCP_OPTION_HEADER_LEN 2
#define ICMP4_ERROR_MAX 576  /* RFC 1812 4.3.2.3 */
#define FRAGMENT_UNIT 8	     /* bytes, of a fragment's offset */
#define IP6_EXTENSION_UNIT 8 /* bytes, of an extension header's length */
#define IP6_FRAGMENT_OFFSET_MASK 0xfff8
#define IP6_ECN_SHIFT 4 /* in the header's second byte */

/* Offsets of fields, each in its own header. */
enum {
	IP4_LEN = 2,
	IP4_ID = 4,
	IP4_FRAGMENT = 6,
	IP4_TTL = 8,
	IP4_PROTOCOL = 9,
	IP4_CSUM = 10,
	IP4_SOURCE = 12,
	IP4_DESTINATION = 16,
};
enum { IP6_LEN = 4, IP6_NEXT_HEADER = 6, IP6_HOP_LIMIT = 7, IP6_SOURCE = 8 };
enum { TCP_SEQ = 4, TCP_OFFSET = 12, TCP_FLAGS = 13, TCP_CSUM = INNER_TCP_CSUM_AT };
enum { UDP_DESTINATION = 2, UDP_LEN = 4, UDP_CSUM = 6 };

enum {
	PORT_DHCP4_SERVER = 67,
	PORT_DHCP4_CLIENT = 68,
	PORT_DHCP6_CLIENT = 546,
	PORT_DHCP6_SERVER = 547
};

static bool parse_ipv4(struct inner *packet, size_t len)
{
	size_t header_len;
	uint16_t fragment;

	if (len < IP4_HEADER_LEN)
		return false;
	packet->len = load_be16(packet->ip + IP4_LEN);
	header_len = inner_ip4_header_len(packet->ip);
	if (header_len < IP4_HEADER_LEN || packet->len < header_len || packet->len > len)
		return false;
	if (csum_finish(csum_add(0, bytes_of(packet->ip, header_len))) != 0)
		return false;
	fragment = load_be16(packet->ip + IP4_FRAGMENT);
	packet->fragment = fragment & (IP_MF | IP_OFFMASK);
	packet->fragment_id = load_be16(packet->ip + IP4_ID);
	packet->l4 = (fragment & IP_OFFMASK) ? 0 : header_len;
	packet->proto = packet->ip[IP4_PROTOCOL];
	packet->src = ipaddr_v4(htonl(load_be32(packet->ip + IP4_SOURCE)));
	packet->dst = ipaddr_v4(htonl(load_be32(packet->ip + IP4_DESTINATION)));
	return true;
}

static bool is_extension_header(uint8_t proto)
{
	return proto == IPPROTO_HOPOPTS || proto == IPPROTO_DSTOPTS || proto == IPPROTO_ROUTING ||
	       proto == IPPROTO_FRAGMENT;
}

static bool parse_ipv6(struct inner *packet, size_t len)
{
	struct rd r;

	if (len < IP6_HEADER_LEN)
		return false;
	packet->len = IP6_HEADER_LEN + (size_t)load_be16(packet->ip + IP6_LEN);
	if (packet->len > len)
		return false;
	packet->proto = packet->ip[IP6_NEXT_HEADER];
	packet->src.family = AF_INET6;
	packet->dst.family = AF_INET6;
	r = rd_of(bytes_of(packet->ip + IP6_SOURCE, packet->len - IP6_SOURCE));
	rd_copy(&r, &packet->src.v6, sizeof(packet->src.v6));
	rd_copy(&r, &packet->dst.v6, sizeof(packet->dst.v6));
	while (!r.bad && is_extension_header(packet->proto)) {
		bool is_fragment_header = packet->proto == IPPROTO_FRAGMENT;
		size_t more_units;
		bool is_first;

		packet->proto = rd_u8(&r);
		more_units = rd_u8(&r);
		if (!is_fragment_header) {
			rd_skip(&r, (1 + more_units) * IP6_EXTENSION_UNIT - 2);
			continue;
		}
		packet->fragment = true;
		is_first = !(rd_u16(&r) & IP6_FRAGMENT_OFFSET_MASK);
		packet->fragment_id = rd_u32(&r);
		/* Only the first fragment has the upper layer's header. */
		if (!is_first)
			return !r.bad;
	}
	packet->l4 = packet->len - r.left;
	return !r.bad;
}

/* Whether the upper layer is `proto`, and at least `len` bytes of it are there. */
static bool has_header(const struct inner *packet, uint8_t proto, size_t len)
{
	return packet->proto == proto && packet->l4 && packet->len - packet->l4 >= len;
}

/* Whether it has a whole TCP or UDP header. */
static bool has_transport_header(const struct inner *packet)
{
	size_t headers_len;

	if (has_header(packet, IPPROTO_UDP, UDP_HEADER_LEN))
		return true;
	if (!has_header(packet, IPPROTO_TCP, TCP_HEADER_LEN))
		return false;
	headers_len = inner_headers_len(packet);
	return headers_len <= packet->len && headers_len >= packet->l4 + TCP_HEADER_LEN;
}

bool inner_parse(struct inner *packet, uint8_t *ip, size_t len, uint16_t gso_size)
{
	unsigned version = len > 0 ? ip[0] >> 4 : 0;
	bool is_valid = false;

	*packet = (struct inner){ .ip = ip, .v6 = version == 6, .gso_size = gso_size };
	if (version == 6)
		is_valid = parse_ipv6(packet, len);
	else if (version == 4)
		is_valid = parse_ipv4(packet, len);
	if (is_valid && gso_size)
		return !packet->fragment && has_transport_header(packet);
	return is_valid;
}

bool inner_is_dhcp(const struct inner *packet)
{
	uint16_t port;

	if (!has_header(packet, IPPROTO_UDP, UDP_DESTINATION + sizeof(port)))
		return false;
	port = load_be16(packet->ip + packet->l4 + UDP_DESTINATION);
	if (packet->v6)
		return port == PORT_DHCP6_CLIENT || port == PORT_DHCP6_SERVER;
	return port == PORT_DHCP4_SERVER || port == PORT_DHCP4_CLIENT;
}

static bool is_neighbor_discovery(const struct inner *packet)
{
	if (!has_header(packet, IPPROTO_ICMPV6, 1))
		return false;
	return packet->ip[packet->l4] >= ND_ROUTER_SOLICIT && packet->ip[packet->l4] <= ND_REDIRECT;
}

bool inner_is_for_the_link(const struct inner *packet)
{
	if (!packet->v6)
		return !ip4_is_routable(packet->src.v4) || !ip4_is_routable(packet->dst.v4) ||
		       inner_is_dhcp(packet);
	return !ip6_is_routable(&packet->src.v6) || !ip6_is_routable(&packet->dst.v6) ||
	       inner_is_dhcp(packet) || is_neighbor_discovery(packet);
}

size_t inner_headers_len(const struct inner *packet)
{
	if (packet->proto == IPPROTO_UDP)
		return packet->l4 + UDP_HEADER_LEN;
	return packet->l4 + (size_t)(packet->ip[packet->l4 + TCP_OFFSET] >> 4) * 4;
}

size_t inner_wire_len(const struct inner *packet)
{
	return inner_segment_len(packet, 0);
}

size_t inner_segments(const struct inner *packet)
{
	size_t data_len;

	if (!packet->gso_size)
		return 1;
	data_len = packet->len - inner_headers_len(packet);
	return MAX(howmany(data_len, packet->gso_size), 1);
}

size_t inner_segment_len(const struct inner *packet, size_t index)
{
	if (!packet->gso_size)
		return packet->len;
	return MIN(inner_headers_len(packet) + packet->gso_size,
		   packet->len - index * packet->gso_size);
}

static size_t plain_ip_header_len(const struct inner *packet)
{
	return packet->v6 ? IP6_HEADER_LEN : IP4_HEADER_LEN;
}

static void fill_ip4_csum(uint8_t *ip)
{
	store_be16(ip + IP4_CSUM, 0);
	csum_store(ip + IP4_CSUM, csum_finish(csum_add(0, bytes_of(ip, inner_ip4_header_len(ip)))));
}

static uint8_t *csum_field(const struct inner *packet, uint8_t *ip)
{
	return ip + packet->l4 + (packet->proto == IPPROTO_UDP ? UDP_CSUM : TCP_CSUM);
}

/* `ip` is a packet of `len` bytes with the headers of `packet`. */
static void fill_l4_csum(const struct inner *packet, uint8_t *ip, size_t len)
{
	uint16_t csum;

	store_be16(csum_field(packet, ip), 0);
	csum = csum_l4(&packet->src, &packet->dst, packet->proto,
		       bytes_of(ip + packet->l4, len - packet->l4));
	if (csum == 0 &&
	    packet->proto == IPPROTO_UDP) /* To UDP, 0 means that there is no checksum. */
		csum = 0xffff;
	csum_store(csum_field(packet, ip), csum);
}

static void set_length(const struct inner *packet, uint8_t *ip, size_t len)
{
	if (packet->v6) {
		store_be16(ip + IP6_LEN, (uint16_t)(len - IP6_HEADER_LEN));
	} else {
		store_be16(ip + IP4_LEN, (uint16_t)len);
		fill_ip4_csum(ip);
	}
}

/* The sender's flags hold for the whole burst, so each goes only on the segment that it is about.
 */
static void adjust_tcp_header(uint8_t *tcp, size_t data_offset, bool is_last)
{
	store_be32(tcp + TCP_SEQ, load_be32(tcp + TCP_SEQ) + (uint32_t)data_offset);
	if (data_offset > 0)
		tcp[TCP_FLAGS] &= ~TCP_CWR;
	if (!is_last)
		tcp[TCP_FLAGS] &= ~(TH_FIN | TH_PUSH);
}

static void put_segment_of_merged(struct wr *w, const struct inner *packet, size_t index)
{
	size_t headers_len = inner_headers_len(packet);
	size_t offset = index * packet->gso_size;
	size_t len = inner_segment_len(packet, index);
	size_t data_len = len - headers_len;
	uint8_t *ip = wr_claim(w, len);

	if (!ip)
		return;
	memcpy(ip, packet->ip, headers_len);
	memcpy(ip + headers_len, packet->ip + headers_len + offset, data_len);
	if (!packet->v6)
		store_be16(ip + IP4_ID, (uint16_t)(load_be16(ip + IP4_ID) + index));
	set_length(packet, ip, len);
	if (packet->proto == IPPROTO_UDP)
		store_be16(ip + packet->l4 + UDP_LEN, (uint16_t)(len - packet->l4));
	else
		adjust_tcp_header(ip + packet->l4, offset, offset + len == packet->len);
	fill_l4_csum(packet, ip, len);
}

void inner_put_segment(struct wr *w, const struct inner *packet, size_t index)
{
	if (packet->gso_size)
		put_segment_of_merged(w, packet, index);
	else
		wr_copy(w, packet->ip, packet->len);
}

/* A length that is impossible is taken as the nearest that is possible, so the walk always ends. */
static size_t ip4_option_len(const uint8_t *option, size_t left)
{
	if (option[0] == IPOPT_NOP)
		return 1;
	if (option[1] < 2)
		return 2;
	return MIN(option[1], left);
}

/* Only the first fragment keeps the options that lack the copied flag (RFC 791 3.1). */
static void blank_uncopied_options(uint8_t *ip)
{
	size_t end = inner_ip4_header_len(ip);
	size_t at = IP4_HEADER_LEN;

	while (at + 1 < end && ip[at] != IPOPT_EOL) {
		size_t len = ip4_option_len(ip + at, end - at);

		if (!IPOPT_COPIED(ip[at]))
			memset(ip + at, IPOPT_NOP, len);
		at += len;
	}
}

bool inner_put_fragment(struct wr *w, const struct inner *packet, size_t mtu, size_t *offset)
{
	size_t header_len = inner_ip4_header_len(packet->ip);
	size_t left = packet->len - header_len - *offset;
	size_t room = (mtu - header_len) / FRAGMENT_UNIT * FRAGMENT_UNIT;
	size_t len = MIN(left, room);
	uint16_t fragment;
	uint8_t *ip;

	if (len == 0)
		return false;
	ip = wr_claim(w, header_len + len);
	if (!ip)
		return false;
	memcpy(ip, packet->ip, header_len);
	memcpy(ip + header_len, packet->ip + header_len + *offset, len);
	if (*offset > 0)
		blank_uncopied_options(ip);
	/* The packet may be a fragment already, so its own offset and flag stay in. */
	fragment = (uint16_t)(load_be16(ip + IP4_FRAGMENT) + *offset / FRAGMENT_UNIT);
	if (len < left)
		fragment |= IP_MF;
	store_be16(ip + IP4_FRAGMENT, fragment);
	store_be16(ip + IP4_LEN, (uint16_t)(header_len + len));
	fill_ip4_csum(ip);
	*offset += len;
	return true;
}

/* What the checksum field holds while the rest is left to an offload. */
static uint16_t partial_csum(const struct inner *packet)
{
	return (uint16_t)~csum_finish(
		csum_pseudo(&packet->src, &packet->dst, packet->proto, packet->len - packet->l4));
}

/* A TCP segment with data, no IP options or extension headers, and no flag but ACK and PSH. */
static bool is_plain_data(const struct inner *packet)
{
	if (packet->proto != IPPROTO_TCP || packet->fragment || !has_transport_header(packet))
		return false;
	if (packet->l4 != plain_ip_header_len(packet) || packet->len <= inner_headers_len(packet))
		return false;
	return (packet->ip[packet->l4 + TCP_FLAGS] & ~TH_PUSH) == TH_ACK;
}

/* A merged packet gets a new checksum, which must not hide damage. */
static bool has_right_csum(const struct inner *packet)
{
	return csum_l4(&packet->src, &packet->dst, packet->proto,
		       bytes_of(packet->ip + packet->l4, packet->len - packet->l4)) == 0;
}

/* Whether `next` has the headers that segmentation would give it. A PSH ends the run. */
static bool continues(const struct inner *packet, const struct inner *next)
{
	size_t headers = inner_headers_len(packet);
	uint8_t expected[IP6_HEADER_LEN + TCP_HEADER_MAX];
	uint8_t *tcp = expected + packet->l4;

	if (packet->v6 != next->v6 || inner_headers_len(next) != headers ||
	    packet->ip[packet->l4 + TCP_FLAGS] & TH_PUSH)
		return false;
	/* The lengths and checksums may differ, so those of `next` are taken as they are. */
	memcpy(expected, packet->ip, headers);
	if (packet->v6) {
		memcpy(expected + IP6_LEN, next->ip + IP6_LEN, sizeof(uint16_t));
	} else {
		memcpy(expected + IP4_LEN, next->ip + IP4_LEN, sizeof(uint16_t));
		memcpy(expected + IP4_CSUM, next->ip + IP4_CSUM, sizeof(uint16_t));
		store_be16(expected + IP4_ID,
			   (uint16_t)(load_be16(packet->ip + IP4_ID) + inner_segments(packet)));
	}
	store_be32(tcp + TCP_SEQ, load_be32(tcp + TCP_SEQ) + (uint32_t)(packet->len - headers));
	tcp[TCP_FLAGS] = next->ip[packet->l4 + TCP_FLAGS];
	memcpy(tcp + TCP_CSUM, next->ip + packet->l4 + TCP_CSUM, sizeof(uint16_t));
	return memcmp(expected, next->ip, headers) == 0;
}

bool inner_merge(struct inner *packet, const struct inner *next)
{
	size_t headers_len;
	size_t data_len;
	size_t segment_size;
	size_t added;

	if (next->gso_size || !is_plain_data(packet) || !is_plain_data(next) ||
	    !continues(packet, next))
		return false;
	headers_len = inner_headers_len(packet);
	data_len = packet->len - headers_len;
	segment_size = packet->gso_size ? packet->gso_size : data_len;
	added = next->len - headers_len;
	/* Every segment but the last must have the same size, and the last no more than that. */
	if (added > segment_size || data_len % segment_size != 0)
		return false;
	if (packet->len + added > INNER_MERGED_MAX)
		return false;
	if ((!packet->gso_size && !has_right_csum(packet)) || !has_right_csum(next))
		return false;

	memcpy(packet->ip + packet->len, next->ip + headers_len, added);
	packet->len += added;
	packet->gso_size = (uint16_t)segment_size;
	packet->ip[packet->l4 + TCP_FLAGS] = next->ip[packet->l4 + TCP_FLAGS];
	set_length(packet, packet->ip, packet->len);
	csum_store(csum_field(packet, packet->ip), partial_csum(packet));
	return true;
}

bool inner_is_offloaded(const struct inner *packet)
{
	uint16_t partial;

	if (packet->fragment || !has_transport_header(packet))
		return false;
	partial = partial_csum(packet);
	return memcmp(csum_field(packet, packet->ip), &partial, sizeof(partial)) == 0;
}

void inner_resolve_offload(struct inner *packet, uint16_t segment_size)
{
	if (segment_size && packet->len - inner_headers_len(packet) > segment_size)
		packet->gso_size = segment_size;
	else
		fill_l4_csum(packet, packet->ip, packet->len);
}

uint16_t inner_default_segment_size(const struct inner *packet)
{
	size_t mss = packet->v6 ? TCP_DEFAULT_MSS6 : TCP_DEFAULT_MSS4;
	size_t options_len;

	if (packet->proto != IPPROTO_TCP)
		return 0;
	options_len = inner_headers_len(packet) - packet->l4 - TCP_HEADER_LEN;
	return (uint16_t)(mss - options_len);
}

void inner_shrink_segments(struct inner *packet, size_t mtu)
{
	if (packet->gso_size && packet->proto == IPPROTO_TCP && mtu > inner_headers_len(packet))
		packet->gso_size = (uint16_t)MIN(packet->gso_size, mtu - inner_headers_len(packet));
}

static unsigned ecn_shift(const struct inner *packet)
{
	return packet->v6 ? IP6_ECN_SHIFT : 0;
}

uint8_t inner_dscp(const struct inner *packet)
{
	uint8_t traffic_class = (uint8_t)(load_be16(packet->ip) >> ecn_shift(packet));

	return traffic_class >> DP_DSCP_SHIFT;
}

uint8_t inner_ecn(const struct inner *packet)
{
	return (packet->ip[1] >> ecn_shift(packet)) & IPTOS_ECN_MASK;
}

static void set_ecn(struct inner *packet, uint8_t ecn)
{
	packet->ip[1] &= ~(IPTOS_ECN_MASK << ecn_shift(packet));
	packet->ip[1] |= ecn << ecn_shift(packet);
	if (!packet->v6)
		fill_ip4_csum(packet->ip);
}

bool inner_decapsulate_ecn(struct inner *packet, uint8_t outer_traffic_class)
{
	uint8_t outer = outer_traffic_class & IPTOS_ECN_MASK;
	uint8_t inner = inner_ecn(packet);

	/* A transport without ECN understands only loss as a sign of congestion. */
	if (inner == IPTOS_ECN_NOT_ECT)
		return outer != IPTOS_ECN_CE;
	if (outer == IPTOS_ECN_CE || (outer == IPTOS_ECN_ECT1 && inner == IPTOS_ECN_ECT0))
		set_ecn(packet, outer);
	return true;
}

bool inner_lower_hop_limit(struct inner *packet)
{
	uint8_t *hop_limit = packet->ip + (packet->v6 ? IP6_HOP_LIMIT : IP4_TTL);

	if (*hop_limit <= 1)
		return false;
	(*hop_limit)--;
	if (!packet->v6)
		fill_ip4_csum(packet->ip);
	return true;
}

/* The checksum changes by the difference only (RFC 1624), so one that was wrong stays wrong. */
static void replace_tcp_field(struct inner *packet, size_t offset, uint16_t value)
{
	uint8_t *csum = csum_field(packet, packet->ip);
	uint16_t old = load_be16(packet->ip + offset);
	uint32_t sum = (uint16_t)~load_be16(csum);

	store_be16(packet->ip + offset, value);
	/* At an odd offset, each byte of the field falls in the other half of a summed word. */
	if (offset % 2 != 0) {
		old = __builtin_bswap16(old);
		value = __builtin_bswap16(value);
	}
	sum += (uint16_t)~old;
	sum += value;
	store_be16(csum, csum_finish(sum));
}

static bool is_syn(const struct inner *packet)
{
	return packet->proto == IPPROTO_TCP && !packet->gso_size && has_transport_header(packet) &&
	       (packet->ip[packet->l4 + TCP_FLAGS] & TH_SYN);
}

void inner_clamp_mss(struct inner *packet, size_t mtu)
{
	size_t mss = mtu - plain_ip_header_len(packet) - TCP_HEADER_LEN;
	struct rd r;

	if (!is_syn(packet))
		return;
	r = rd_of(bytes_of(packet->ip, inner_headers_len(packet)));
	rd_skip(&r, packet->l4 + TCP_HEADER_LEN);
	/* A reader that has run out or failed gives 0, which is the end of the options. */
	for (uint8_t kind = rd_u8(&r); kind != TCPOPT_EOL; kind = rd_u8(&r)) {
		struct bytes value;

		if (kind == TCPOPT_NOP)
			continue;
		value = rd_bytes(&r, (size_t)rd_u8(&r) - TCP_OPTION_HEADER_LEN);
		if (kind != TCPOPT_MAXSEG || value.len != sizeof(uint16_t))
			continue;
		if (load_be16(value.at) > mss)
			replace_tcp_field(packet, (size_t)(value.at - packet->ip), (uint16_t)mss);
	}
}

bool inner_may_fragment(const struct inner *packet)
{
	/* An IPv6 sender cannot be asked to go below the minimum MTU, so the tunnel must carry
	 * that. */
	if (packet->v6)
		return inner_wire_len(packet) <= IP6_MIN_MTU;
	return !(load_be16(packet->ip + IP4_FRAGMENT) & IP_DF);
}

static bool is_icmp_error(const struct inner *packet)
{
	if (packet->v6)
		return has_header(packet, IPPROTO_ICMPV6, 1) &&
		       !(packet->ip[packet->l4] & ICMP6_INFOMSG_MASK);
	return has_header(packet, IPPROTO_ICMP, 1) && !ICMP_INFOTYPE(packet->ip[packet->l4]);
}

/* `word` is the one after the checksum, which put_icmp() fills in later. */
static void put_icmp_header(struct wr *w, uint8_t type, uint8_t code, uint32_t word)
{
	wr_u8(w, type);
	wr_u8(w, code);
	wr_u16(w, 0);
	wr_u32(w, word);
}

bool inner_put_error(struct wr *w, const struct inner *packet, const struct ipaddr *from,
		     uint16_t mtu)
{
	uint8_t buffer[IP6_MIN_MTU - IP6_HEADER_LEN];
	struct wr message = WR_OF(buffer);
	size_t room = packet->v6 ? sizeof(buffer) : ICMP4_ERROR_MAX - IP4_HEADER_LEN;
	bool is_later_ipv4_fragment = !packet->v6 && !packet->l4;

	/* No error may answer these (RFC 1812 4.3.2.7, RFC 4443 2.4 e). */
	if (is_icmp_error(packet) || is_later_ipv4_fragment)
		return false;
	if (packet->v6 && mtu)
		put_icmp_header(&message, ICMP6_PACKET_TOO_BIG, 0, MAX(mtu, IP6_MIN_MTU));
	else if (packet->v6)
		put_icmp_header(&message, ICMP6_TIME_EXCEEDED, ICMP6_TIME_EXCEED_TRANSIT, 0);
	else if (mtu)
		put_icmp_header(&message, ICMP_DEST_UNREACH, ICMP_FRAG_NEEDED, mtu);
	else
		put_icmp_header(&message, ICMP_TIME_EXCEEDED, ICMP_EXC_TTL, 0);
	wr_copy(&message, packet->ip, MIN(packet->len, room - message.len));
	put_icmp(w, from, &packet->src, DP_HOP_LIMIT, wr_written(&message));
	return !w->bad;
}
