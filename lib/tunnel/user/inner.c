#include "lib/tunnel/user/inner.h"

#include <netinet/icmp6.h>
#include <netinet/ip.h>
#include <netinet/ip_icmp.h>
#include <netinet/tcp.h>

#include "lib/base/csum.h"
#include "lib/base/util.h"

#define TCP_HEADER_LEN 20
#define TCP_HEADER_MAX 60
#define TCP_DEFAULT_MSS4 536
#define TCP_DEFAULT_MSS6 1220
#define TCP_CWR 0x80
#define ICMP4_ERROR_MAX 576

/* Offsets of the fields that are changed in place. */
enum { IP4_LEN = 2, IP4_ID = 4, IP4_FRAGMENT = 6, IP4_TTL = 8, IP4_CSUM = 10 };
enum { IP6_LEN = 4, IP6_HOP_LIMIT = 7 };
enum { TCP_SEQ = 4, TCP_OFFSET = 12, TCP_FLAGS = 13, TCP_CSUM = 16, UDP_LEN = 4, UDP_CSUM = 6 };

static size_t ip4_header_len(const uint8_t *ip)
{
	return (size_t)(ip[0] & 0x0f) * 4;
}

static bool parse_ipv4(struct inner *p, size_t len)
{
	uint16_t fragment;

	if (len < IP4_HEADER_LEN)
		return false;
	p->len = load_be16(p->ip + IP4_LEN);
	p->l4 = ip4_header_len(p->ip);
	if (p->l4 < IP4_HEADER_LEN || p->len < p->l4 || p->len > len ||
	    csum_finish(csum_add(0, bytes_of(p->ip, p->l4))) != 0)
		return false;
	fragment = load_be16(p->ip + IP4_FRAGMENT);
	p->fragment = fragment & (IP_MF | IP_OFFMASK);
	p->l4 = fragment & IP_OFFMASK ? 0 : p->l4;
	p->proto = p->ip[9];
	p->src = ipaddr_v4(htonl(load_be32(p->ip + 12)));
	p->dst = ipaddr_v4(htonl(load_be32(p->ip + 16)));
	return true;
}

static bool parse_ipv6(struct inner *p, size_t len)
{
	struct rd r;

	if (len < IP6_HEADER_LEN || IP6_HEADER_LEN + (size_t)load_be16(p->ip + IP6_LEN) > len)
		return false;
	p->len = IP6_HEADER_LEN + (size_t)load_be16(p->ip + IP6_LEN);
	p->proto = p->ip[6];
	p->src.family = p->dst.family = AF_INET6;
	r = rd_of(bytes_of(p->ip + 8, p->len - 8));
	rd_copy(&r, &p->src.v6, sizeof(p->src.v6));
	rd_copy(&r, &p->dst.v6, sizeof(p->dst.v6));
	while (!r.bad && (p->proto == IPPROTO_HOPOPTS || p->proto == IPPROTO_DSTOPTS ||
			  p->proto == IPPROTO_ROUTING || p->proto == IPPROTO_FRAGMENT)) {
		bool fragment = p->proto == IPPROTO_FRAGMENT;
		size_t units;

		p->fragment |= fragment;
		p->proto = rd_u8(&r);
		units = rd_u8(&r);
		if (rd_u16(&r) >> 3 && fragment)
			return true;
		rd_skip(&r, 4 + (fragment ? 0 : units * 8));
	}
	p->l4 = p->len - r.left;
	return !r.bad;
}

static bool has_header(const struct inner *p, uint8_t proto, size_t len)
{
	return p->proto == proto && p->l4 && p->len - p->l4 >= len;
}

static bool has_transport_header(const struct inner *p)
{
	return has_header(p, IPPROTO_UDP, UDP_HEADER_LEN) ||
	       (has_header(p, IPPROTO_TCP, TCP_HEADER_LEN) && inner_headers_len(p) <= p->len &&
		inner_headers_len(p) >= p->l4 + TCP_HEADER_LEN);
}

bool inner_parse(struct inner *p, uint8_t *ip, size_t len, uint16_t gso_size)
{
	unsigned version = len > 0 ? ip[0] >> 4 : 0;

	*p = (struct inner){ .ip = ip, .v6 = version == 6, .gso_size = gso_size };
	if (p->v6 ? !parse_ipv6(p, len) : version != 4 || !parse_ipv4(p, len))
		return false;
	return !gso_size || (!p->fragment && has_transport_header(p));
}

bool inner_is_dhcp(const struct inner *p)
{
	uint16_t port = has_header(p, IPPROTO_UDP, 4) ? load_be16(p->ip + p->l4 + 2) : 0;

	return p->v6 ? port == 546 || port == 547 : port == 67 || port == 68;
}

bool inner_is_for_the_link(const struct inner *p)
{
	if (!p->v6)
		return !ip4_is_routable(p->src.v4) || !ip4_is_routable(p->dst.v4) ||
		       inner_is_dhcp(p);
	return !ip6_is_routable(&p->src.v6) || !ip6_is_routable(&p->dst.v6) || inner_is_dhcp(p) ||
	       (has_header(p, IPPROTO_ICMPV6, 1) && p->ip[p->l4] >= ND_ROUTER_SOLICIT &&
		p->ip[p->l4] <= ND_REDIRECT);
}

size_t inner_headers_len(const struct inner *p)
{
	return p->l4 +
	       (p->proto == IPPROTO_UDP ? UDP_HEADER_LEN : (p->ip[p->l4 + TCP_OFFSET] >> 4) * 4U);
}

size_t inner_wire_len(const struct inner *p)
{
	return p->gso_size ? MIN(p->len, inner_headers_len(p) + p->gso_size) : p->len;
}

size_t inner_segments(const struct inner *p)
{
	return p->gso_size ? MAX(howmany(p->len - inner_headers_len(p), p->gso_size), 1) : 1;
}

static void fill_ip4_csum(uint8_t *ip)
{
	store_be16(ip + IP4_CSUM, 0);
	csum_store(ip + IP4_CSUM, csum_finish(csum_add(0, bytes_of(ip, ip4_header_len(ip)))));
}

static uint8_t *csum_field(const struct inner *p, uint8_t *ip)
{
	return ip + p->l4 + (p->proto == IPPROTO_UDP ? UDP_CSUM : TCP_CSUM);
}

/* `ip` is a packet of `len` bytes with the headers of `p`. */
static void fill_l4_csum(const struct inner *p, uint8_t *ip, size_t len)
{
	uint16_t csum;

	store_be16(csum_field(p, ip), 0);
	csum = csum_l4(&p->src, &p->dst, p->proto, bytes_of(ip + p->l4, len - p->l4));
	csum_store(csum_field(p, ip), csum || p->proto == IPPROTO_TCP ? csum : 0xffff);
}

static void set_length(const struct inner *p, uint8_t *ip, size_t len)
{
	if (p->v6) {
		store_be16(ip + IP6_LEN, (uint16_t)(len - IP6_HEADER_LEN));
	} else {
		store_be16(ip + IP4_LEN, (uint16_t)len);
		fill_ip4_csum(ip);
	}
}

void inner_put_segment(struct wr *w, const struct inner *p, size_t index)
{
	size_t headers = p->gso_size ? inner_headers_len(p) : p->len;
	size_t offset = index * p->gso_size;
	size_t len = headers + MIN(p->gso_size, p->len - headers - offset);
	uint8_t *ip = wr_claim(w, len);
	uint8_t *l4 = ip ? ip + p->l4 : NULL;

	if (!ip)
		return;
	memcpy(ip, p->ip, headers);
	if (!p->gso_size)
		return;
	memcpy(ip + headers, p->ip + headers + offset, len - headers);
	if (!p->v6)
		store_be16(ip + IP4_ID, (uint16_t)(load_be16(ip + IP4_ID) + index));
	set_length(p, ip, len);
	if (p->proto == IPPROTO_UDP) {
		store_be16(l4 + UDP_LEN, (uint16_t)(len - p->l4));
	} else {
		store_be32(l4 + TCP_SEQ, load_be32(l4 + TCP_SEQ) + (uint32_t)offset);
		l4[TCP_FLAGS] &= ~((index > 0 ? TCP_CWR : 0) |
				   (offset + len < p->len ? TH_FIN | TH_PUSH : 0));
	}
	fill_l4_csum(p, ip, len);
}

/* Only the first fragment keeps the options that lack the copied flag (RFC 791 3.1). */
static void blank_uncopied_options(uint8_t *ip)
{
	size_t end = ip4_header_len(ip);

	for (size_t at = IP4_HEADER_LEN, len; at + 1 < end && ip[at] != IPOPT_EOL; at += len) {
		len = ip[at] == IPOPT_NOP ? 1 : MIN(MAX(ip[at + 1], 2U), end - at);
		if (!IPOPT_COPIED(ip[at]))
			memset(ip + at, IPOPT_NOP, len);
	}
}

bool inner_put_fragment(struct wr *w, const struct inner *p, size_t mtu, size_t *offset)
{
	size_t header = ip4_header_len(p->ip);
	size_t left = p->len - header - *offset;
	size_t len = MIN(left, (mtu - header) & ~(size_t)7);
	uint8_t *ip = len > 0 ? wr_claim(w, header + len) : NULL;

	if (!ip)
		return false;
	memcpy(ip, p->ip, header);
	memcpy(ip + header, p->ip + header + *offset, len);
	if (*offset > 0)
		blank_uncopied_options(ip);
	store_be16(ip + IP4_LEN, (uint16_t)(header + len));
	store_be16(ip + IP4_FRAGMENT, (uint16_t)((load_be16(ip + IP4_FRAGMENT) + *offset / 8) |
						 (len < left ? IP_MF : 0)));
	fill_ip4_csum(ip);
	*offset += len;
	return true;
}

static uint16_t unfinished_csum(const struct inner *p)
{
	return (uint16_t)~csum_finish(csum_pseudo(&p->src, &p->dst, p->proto, p->len - p->l4));
}

static bool is_plain_data(const struct inner *p)
{
	return p->proto == IPPROTO_TCP && !p->fragment && has_transport_header(p) &&
	       p->l4 == (p->v6 ? IP6_HEADER_LEN : IP4_HEADER_LEN) &&
	       p->len > inner_headers_len(p) && (p->ip[p->l4 + TCP_FLAGS] & ~TH_PUSH) == TH_ACK;
}

/* A merged packet gets a new checksum, which must not hide damage. */
static bool has_right_csum(const struct inner *p)
{
	return csum_l4(&p->src, &p->dst, p->proto, bytes_of(p->ip + p->l4, p->len - p->l4)) == 0;
}

/* Whether `next` has the headers that segmentation would give it. A PSH ends the run. */
static bool continues(const struct inner *p, const struct inner *next)
{
	size_t headers = inner_headers_len(p);
	uint8_t expected[IP6_HEADER_LEN + TCP_HEADER_MAX];
	uint8_t *tcp = expected + p->l4;

	if (p->v6 != next->v6 || inner_headers_len(next) != headers ||
	    p->ip[p->l4 + TCP_FLAGS] & TH_PUSH)
		return false;
	memcpy(expected, p->ip, headers);
	if (p->v6) {
		memcpy(expected + IP6_LEN, next->ip + IP6_LEN, 2);
	} else {
		memcpy(expected + IP4_LEN, next->ip + IP4_LEN, 2);
		memcpy(expected + IP4_CSUM, next->ip + IP4_CSUM, 2);
		store_be16(expected + IP4_ID,
			   (uint16_t)(load_be16(p->ip + IP4_ID) + inner_segments(p)));
	}
	store_be32(tcp + TCP_SEQ, load_be32(tcp + TCP_SEQ) + (uint32_t)(p->len - headers));
	tcp[TCP_FLAGS] = next->ip[p->l4 + TCP_FLAGS];
	memcpy(tcp + TCP_CSUM, next->ip + p->l4 + TCP_CSUM, 2);
	return memcmp(expected, next->ip, headers) == 0;
}

bool inner_merge(struct inner *p, const struct inner *next)
{
	size_t headers, size, more;

	if (next->gso_size || !is_plain_data(p) || !is_plain_data(next) || !continues(p, next))
		return false;
	headers = inner_headers_len(p);
	size = p->gso_size ? p->gso_size : p->len - headers;
	more = next->len - headers;
	if (more > size || (p->len - headers) % size || p->len + more > INNER_MERGED_MAX ||
	    (!p->gso_size && !has_right_csum(p)) || !has_right_csum(next))
		return false;
	memcpy(p->ip + p->len, next->ip + headers, more);
	p->len += more;
	p->gso_size = (uint16_t)size;
	p->ip[p->l4 + TCP_FLAGS] = next->ip[p->l4 + TCP_FLAGS];
	set_length(p, p->ip, p->len);
	csum_store(csum_field(p, p->ip), unfinished_csum(p));
	return true;
}

bool inner_is_offloaded(const struct inner *p)
{
	uint16_t unfinished;

	if (p->fragment || !has_transport_header(p))
		return false;
	unfinished = unfinished_csum(p);
	return memcmp(csum_field(p, p->ip), &unfinished, sizeof(unfinished)) == 0;
}

void inner_settle_offload(struct inner *p, uint16_t segment_size)
{
	if (segment_size && p->len - inner_headers_len(p) > segment_size)
		p->gso_size = segment_size;
	else
		fill_l4_csum(p, p->ip, p->len);
}

uint16_t inner_default_segment_size(const struct inner *p)
{
	size_t options_len;

	if (p->proto != IPPROTO_TCP)
		return 0;
	options_len = inner_headers_len(p) - p->l4 - TCP_HEADER_LEN;
	return (uint16_t)((p->v6 ? TCP_DEFAULT_MSS6 : TCP_DEFAULT_MSS4) - options_len);
}

void inner_shrink_segments(struct inner *p, size_t mtu)
{
	if (p->gso_size && p->proto == IPPROTO_TCP && mtu > inner_headers_len(p))
		p->gso_size = (uint16_t)MIN(p->gso_size, mtu - inner_headers_len(p));
}

uint8_t inner_ecn(const struct inner *p)
{
	return p->ip[1] >> (p->v6 ? 4 : 0) & IPTOS_ECN_MASK;
}

bool inner_take_ecn(struct inner *p, uint8_t outer)
{
	uint8_t ecn = inner_ecn(p);

	outer &= IPTOS_ECN_MASK;
	if (ecn == IPTOS_ECN_NOT_ECT)
		return outer != IPTOS_ECN_CE;
	if (outer != IPTOS_ECN_CE && (outer != IPTOS_ECN_ECT1 || ecn != IPTOS_ECN_ECT0))
		return true;
	p->ip[1] ^= (ecn ^ outer) << (p->v6 ? 4 : 0);
	if (!p->v6)
		fill_ip4_csum(p->ip);
	return true;
}

bool inner_take_hop(struct inner *p)
{
	uint8_t *hops = p->ip + (p->v6 ? IP6_HOP_LIMIT : IP4_TTL);

	if (*hops <= 1)
		return false;
	--*hops;
	if (!p->v6)
		fill_ip4_csum(p->ip);
	return true;
}

/* By the difference only (RFC 1624), so that a checksum that was wrong stays wrong. */
static void replace_tcp_field(struct inner *p, size_t offset, uint16_t value)
{
	uint8_t *csum = csum_field(p, p->ip);
	uint16_t old = load_be16(p->ip + offset);

	store_be16(p->ip + offset, value);
	if (offset % 2) {
		old = __builtin_bswap16(old);
		value = __builtin_bswap16(value);
	}
	store_be16(csum,
		   csum_finish((uint16_t)~load_be16(csum) + (uint32_t)(uint16_t)~old + value));
}

void inner_clamp_mss(struct inner *p, size_t mtu)
{
	size_t mss = mtu - (p->v6 ? IP6_HEADER_LEN : IP4_HEADER_LEN) - TCP_HEADER_LEN;
	struct rd r;

	if (p->proto != IPPROTO_TCP || p->gso_size || !has_transport_header(p) ||
	    !(p->ip[p->l4 + TCP_FLAGS] & TH_SYN))
		return;
	r = rd_of(bytes_of(p->ip, inner_headers_len(p)));
	rd_skip(&r, p->l4 + TCP_HEADER_LEN);
	for (uint8_t kind; (kind = rd_u8(&r)) != TCPOPT_EOL;) {
		struct bytes value = kind == TCPOPT_NOP ? (struct bytes){ 0 }
							: rd_bytes(&r, (size_t)rd_u8(&r) - 2);

		if (kind == TCPOPT_MAXSEG && value.len == 2 && load_be16(value.at) > mss)
			replace_tcp_field(p, (size_t)(value.at - p->ip), (uint16_t)mss);
	}
}

bool inner_may_fragment(const struct inner *p)
{
	return p->v6 ? inner_wire_len(p) <= IP6_MIN_MTU
		     : !(load_be16(p->ip + IP4_FRAGMENT) & IP_DF);
}

static bool is_icmp_error(const struct inner *p)
{
	if (!has_header(p, p->v6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP, 1))
		return false;
	return p->v6 ? !(p->ip[p->l4] & ICMP6_INFOMSG_MASK) : !ICMP_INFOTYPE(p->ip[p->l4]);
}

bool inner_put_error(struct wr *w, const struct inner *p, const struct ipaddr *from, uint16_t mtu)
{
	uint8_t buffer[IP6_MIN_MTU - IP6_HEADER_LEN];
	struct wr message = WR_OF(buffer);
	size_t room = p->v6 ? sizeof(buffer) : ICMP4_ERROR_MAX - IP4_HEADER_LEN;

	if (is_icmp_error(p) || (!p->v6 && !p->l4))
		return false;
	if (p->v6)
		wr_u16(&message, (mtu ? ICMP6_PACKET_TOO_BIG : ICMP6_TIME_EXCEEDED) << 8);
	else
		wr_u16(&message,
		       mtu ? ICMP_DEST_UNREACH << 8 | ICMP_FRAG_NEEDED : ICMP_TIME_EXCEEDED << 8);
	wr_u16(&message, 0);
	wr_u32(&message, mtu && p->v6 ? MAX(mtu, IP6_MIN_MTU) : mtu);
	wr_copy(&message, p->ip, MIN(p->len, room - message.len));
	put_icmp(w, from, &p->src, 64, wr_written(&message));
	return !w->bad;
}
