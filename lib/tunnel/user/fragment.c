#include "lib/tunnel/user/fragment.h"

#include <netinet/ip.h>

#include "lib/base/csum.h"
#include "lib/base/util.h"
#include "lib/tunnel/maps.h"

#define FRAGMENT_UNIT 8 /* bytes, of an offset */
#define IP6_FRAGMENT_HEADER_LEN 8
#define IP6_MORE_FRAGMENTS 1

enum { IP4_ID = 4, IP4_FRAGMENT = 6, IP4_CSUM = 10 };

static void put_ipv4_header(struct wr *w, const struct fragments *of, size_t len, bool is_last)
{
	uint8_t *ip = w->start + w->len;

	put_ip(w, &of->src, &of->dst, of->protocol, DP_HOP_LIMIT, of->traffic_class, len);
	if (w->bad)
		return;
	store_be16(ip + IP4_ID, (uint16_t)of->id);
	store_be16(ip + IP4_FRAGMENT, (uint16_t)(of->done / FRAGMENT_UNIT | (is_last ? 0 : IP_MF)));
	store_be16(ip + IP4_CSUM, 0);
	csum_store(ip + IP4_CSUM, csum_finish(csum_add(0, bytes_of(ip, IP4_HEADER_LEN))));
}

/* RFC 8200 4.5 */
static void put_ipv6_headers(struct wr *w, const struct fragments *of, size_t len, bool is_last)
{
	put_ip(w, &of->src, &of->dst, IPPROTO_FRAGMENT, DP_HOP_LIMIT, of->traffic_class,
	       IP6_FRAGMENT_HEADER_LEN + len);
	wr_u8(w, of->protocol);
	wr_u8(w, 0);
	wr_u16(w, (uint16_t)(of->done | (is_last ? 0 : IP6_MORE_FRAGMENTS)));
	wr_u32(w, of->id);
}

void fragments_put_next(struct wr *w, struct fragments *fragments)
{
	bool v6 = fragments->src.family == AF_INET6;
	size_t headers_len = v6 ? IP6_HEADER_LEN + IP6_FRAGMENT_HEADER_LEN : IP4_HEADER_LEN;
	size_t room = (fragments->mtu - headers_len) / FRAGMENT_UNIT * FRAGMENT_UNIT;
	size_t left = fragments->payload.len - fragments->done;
	size_t len = MIN(left, room);

	if (v6)
		put_ipv6_headers(w, fragments, len, len == left);
	else
		put_ipv4_header(w, fragments, len, len == left);
	wr_copy(w, fragments->payload.at + fragments->done, len);
	fragments->done += len;
}
