/*
 * What a router reads and changes in a packet that it forwards. "Inner" is the station's own IP
 * packet, whether or not it is in a tunnel at the moment. No I/O.
 *
 * A packet may be merged: GRO or a sender's offload has put the data of many TCP or UDP segments
 * behind one set of headers.
 */
#pragma once

#include "lib/base/packet.h"

/* Offsets in the IP header. */
#define IP4_PROTOCOL_AT 9
#define IP4_SOURCE_AT 12
#define IP6_NEXT_HEADER_AT 6
#define IP6_SOURCE_AT 8

#define INNER_TCP_CSUM_AT 16 /* in the TCP header */
#define INNER_MERGED_MAX 65000

/* A checked view. It borrows the bytes, and the functions below change them in place. */
struct inner {
	uint8_t *ip;
	size_t len; /* by its IP header, and so without a link's padding */
	bool v6;
	struct ipaddr src;
	struct ipaddr dst;
	uint8_t proto;
	size_t l4; /* the upper layer's offset; 0 in a later fragment */
	bool fragment;
	uint32_t fragment_id; /* what the fragments of one datagram share */
	/* If not 0, it is merged from segments of this size, and its checksum is not filled in. */
	uint16_t gso_size;
};

/* False if it is malformed, or has a `gso_size` and is no whole TCP or UDP packet. */
bool inner_parse(struct inner *packet, uint8_t *ip, size_t len, uint16_t gso_size);
bool inner_is_dhcp(const struct inner *packet);
/* DHCP, ND, and anything whose source or destination is not routable. */
bool inner_is_for_the_link(const struct inner *packet);

static inline uint16_t inner_ethertype(const struct inner *packet)
{
	return packet->v6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP;
}

static inline size_t inner_ip4_header_len(const uint8_t *ip)
{
	return (size_t)(ip[0] & 0x0f) * 4;
}

/* IP and upper-layer headers together. Only for a packet that is merged or offloaded. */
size_t inner_headers_len(const struct inner *packet);
/* The length of its largest segment on a wire. */
size_t inner_wire_len(const struct inner *packet);
/* How many segments it stands for. That is 1 unless it is merged. */
size_t inner_segments(const struct inner *packet);
/* The length of one of them on a wire. */
size_t inner_segment_len(const struct inner *packet, size_t index);
/* Appends one of them as a whole packet, with its checksum complete. */
void inner_put_segment(struct wr *w, const struct inner *packet, size_t index);
/*
 * Appends the IPv4 fragment that starts `*offset` into the data, and moves that on. False, with
 * nothing appended, after the last.
 */
bool inner_put_fragment(struct wr *w, const struct inner *packet, size_t mtu, size_t *offset);

/*
 * The reverse of segmentation: appends `next` to `packet` if it continues the same TCP stream, so
 * that segmenting gives both back. `packet` must have room to grow to INNER_MERGED_MAX.
 */
bool inner_merge(struct inner *packet, const struct inner *next);

/*
 * Whether the sender or GRO left the TCP or UDP checksum to an offload, as they do in every merged
 * packet. A raw socket does not say so, but the field then holds just the pseudo-header's sum.
 */
bool inner_is_offloaded(const struct inner *packet);
/* Gives such a packet its gso_size, or its checksum if it is no more than one segment. */
void inner_resolve_offload(struct inner *packet, uint16_t segment_size);
/* A segment size that suits any receiver of this TCP packet (RFC 9293 3.7.1). 0 for UDP. */
uint16_t inner_default_segment_size(const struct inner *packet);
/* Makes the segments of a merged TCP packet fit, so that none need be fragmented. */
void inner_shrink_segments(struct inner *packet, size_t mtu);

uint8_t inner_dscp(const struct inner *packet);
uint8_t inner_ecn(const struct inner *packet);
/* Carries a congestion mark inward (RFC 6040 4.2). False means that the packet must be dropped. */
bool inner_decapsulate_ecn(struct inner *packet, uint8_t outer_traffic_class);
/* False, with nothing changed, if the hop limit has run out. */
bool inner_lower_hop_limit(struct inner *packet);
/* Lowers the MSS in a SYN, so that the other end's segments fit `mtu`. */
void inner_clamp_mss(struct inner *packet, size_t mtu);
/* Whether it must be delivered even if it is too big for the next link. */
bool inner_may_fragment(const struct inner *packet);

/*
 * Appends an ICMP error for the packet's sender: too-big with this MTU, or time-exceeded if that is
 * 0. False where no error may be sent.
 */
bool inner_put_error(struct wr *w, const struct inner *packet, const struct ipaddr *from,
		     uint16_t mtu);
