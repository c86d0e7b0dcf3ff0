/*
 * Ethernet, IP and UDP headers of control traffic: one parser and the matching builders. It keeps
 * no state. The stations' data packets do not come here; lib/tunnel parses those.
 */
#pragma once

#include <net/ethernet.h>

#include "lib/base/addr.h"

#define IP4_HEADER_LEN 20
#define IP6_HEADER_LEN 40
#define UDP_HEADER_LEN 8
#define IP6_MIN_MTU 1280

/* Room for any control frame that the programs build. */
#define FRAME_MAX 2048

/* A checked view that borrows the bytes it was parsed from. */
struct packet {
	/* Both are zero for a bare IP packet. */
	struct mac src_mac;
	struct mac dst_mac;
	uint16_t ethertype;
	struct bytes l3; /* the IP packet without link padding, or the frame's payload if not IP */
	struct ipaddr src;
	struct ipaddr dst;
	uint8_t hop_limit;
	uint8_t proto;	 /* the upper layer, after any IPv6 extension headers */
	bool fragment;	 /* if set, the fields below are empty */
	struct bytes l4; /* upper-layer header and data */
	uint16_t src_port;
	uint16_t dst_port;
	struct bytes payload; /* UDP data */
};

/*
 * Both return NULL, or what is wrong in a few words. Lengths are checked, and so are the IPv4
 * header, UDP and ICMPv6 checksums.
 */
const char *packet_parse_frame(struct bytes frame, struct packet *packet);
const char *packet_parse_ip(struct bytes ip, struct packet *packet);

struct udp_ends {
	struct ipaddr src;
	struct ipaddr dst;
	uint16_t src_port;
	uint16_t dst_port;
};

/* The builders append to `w` and compute every checksum in full. */
void put_eth(struct wr *w, struct mac dst, struct mac src, uint16_t ethertype);
void put_ip(struct wr *w, const struct ipaddr *src, const struct ipaddr *dst, uint8_t proto,
	    uint8_t hop_limit, uint8_t traffic_class, size_t payload_len);
/* A whole IP packet around `payload`. */
void put_udp(struct wr *w, const struct udp_ends *ends, struct bytes payload);
/* A whole IPv4 or IPv6 packet around an ICMP or ICMPv6 message whose checksum field is zero. */
void put_icmp(struct wr *w, const struct ipaddr *src, const struct ipaddr *dst, uint8_t hop_limit,
	      struct bytes message);

/*
 * The 802.2 XID frame that an access point broadcasts in a station's name when it associates, so
 * that bridges learn where it is now (IEEE 802.11F 6.3).
 */
bool frame_is_l2_update(struct bytes frame);
