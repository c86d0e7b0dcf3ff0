/* What a router reads and changes in a packet that it forwards. No I/O. */
#pragma once

#include "lib/base/packet.h"

struct inner {
	uint8_t *ip;
	size_t len;
	bool v6;
	struct ipaddr src, dst;
	uint8_t proto;
	size_t l4; /* the upper layer's offset; 0 in a later fragment */
	bool fragment;
	/* If not 0, this is many TCP or UDP packets in one, and its checksum is not filled in. */
	uint16_t gso_size;
};

bool inner_parse(struct inner *p, uint8_t *ip, size_t len, uint16_t gso_size);
bool inner_is_dhcp(const struct inner *p);
/* DHCP, ND, and anything whose source or destination is not routable. */
bool inner_is_for_the_link(const struct inner *p);

/* IP and upper-layer headers together. Only for a packet with a gso_size. */
size_t inner_headers_len(const struct inner *p);
/* The length of the largest packet that it stands for, and how many those are. */
size_t inner_wire_len(const struct inner *p);
size_t inner_segments(const struct inner *p);
/* Appends one of them, with its checksum complete. */
void inner_put_segment(struct wr *w, const struct inner *p, size_t index);
/* Appends the IPv4 fragment that starts `*offset` into the data. False after the last. */
bool inner_put_fragment(struct wr *w, const struct inner *p, size_t mtu, size_t *offset);

/*
 * The reverse of segmentation: appends `next` to `p` if it continues the same TCP stream, so that
 * segmenting gives both back. There must be room after `p` for a packet of INNER_MERGED_MAX.
 */
#define INNER_MERGED_MAX 65000
bool inner_merge(struct inner *p, const struct inner *next);

/*
 * Whether the sender or GRO left the TCP or UDP checksum to an offload, as they do in every merged
 * packet. A raw socket does not say so, but the field then holds just the pseudo-header's sum.
 */
bool inner_is_offloaded(const struct inner *p);
/* Gives such a packet its gso_size, or its checksum if it is no more than one segment. */
void inner_settle_offload(struct inner *p, uint16_t segment_size);
/* A segment size that suits any receiver of this TCP packet (RFC 9293 3.7.1). 0 for UDP. */
uint16_t inner_default_segment_size(const struct inner *p);
/* In place of fragments, makes the segments of a merged TCP packet fit. */
void inner_shrink_segments(struct inner *p, size_t mtu);

uint8_t inner_ecn(const struct inner *p);
/* Carries a congestion mark inward (RFC 6040 4.2). False means that the packet must be dropped. */
bool inner_take_ecn(struct inner *p, uint8_t outer);
/* False, with nothing changed, if the hop limit has run out. */
bool inner_take_hop(struct inner *p);
void inner_clamp_mss(struct inner *p, size_t mtu);
bool inner_may_fragment(const struct inner *p);

/* Too-big with this MTU, or time-exceeded if it is 0. False where no error may be sent. */
bool inner_put_error(struct wr *w, const struct inner *p, const struct ipaddr *from, uint16_t mtu);
