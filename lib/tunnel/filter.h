/*
 * Whether a packet matches a bearer's filter. Both forwarding paths copy the packet's first bytes
 * and then call this, so they cannot disagree. No I/O, and nothing that eBPF lacks.
 */
#pragma once

#include <linux/types.h>
#include <stdbool.h>

#include "lib/tunnel/bearers.h"

#define FILTER_IP_WORDS 10 /* an IPv6 header */
#define FILTER_UPPER_LEN 8 /* through the SPI of an Authentication Header */

/* The upper layer, after any IPv6 extension headers. */
struct upper_layer {
	__u8 start[FILTER_UPPER_LEN];
	__u8 len; /* of `start`; 0 in a later fragment */
	__u8 protocol;
};

struct packet_start {
	__u32 ip[FILTER_IP_WORDS]; /* as on the wire; of IPv4, the first five count */
	struct upper_layer upper;
	bool is_from_station;
};

/* What the filters compare. The byte orders are those of struct packet_filter. */
struct packet_fields {
	__u32 local[4];
	__u32 remote[4];
	__u32 spi;
	__u32 flow_label;
	__u16 local_port;
	__u16 remote_port;
	__u8 parts; /* those of enum filter_part that the packet has */
	__u8 protocol;
	__u8 traffic_class;
};

/* The C library's and the kernel's headers both name these, and cannot be mixed. */
enum filter_protocol {
	FILTER_TCP = 6,
	FILTER_UDP = 17,
	FILTER_DCCP = 33,
	FILTER_ESP = 50,
	FILTER_AH = 51,
	FILTER_SCTP = 132,
	FILTER_UDP_LITE = 136,
};

#define FILTER_INLINE static inline __attribute__((always_inline))

FILTER_INLINE __u32 filter_load32(const __u8 *at)
{
	return (__u32)at[0] << 24 | (__u32)at[1] << 16 | (__u32)at[2] << 8 | at[3];
}

FILTER_INLINE bool filter_protocol_has_ports(__u8 protocol)
{
	return protocol == FILTER_TCP || protocol == FILTER_UDP || protocol == FILTER_DCCP ||
	       protocol == FILTER_SCTP || protocol == FILTER_UDP_LITE;
}

/* This and the next take the source for the local end. */
FILTER_INLINE void filter_read_ip(struct packet_fields *fields, const __u32 *ip)
{
	enum { IP4_SOURCE = 3, IP4_DESTINATION = 4, IP6_SOURCE = 2, IP6_DESTINATION = 6 };
	__u32 first = filter_load32((const __u8 *)ip);

	if (first >> 28 == 6) {
		fields->parts |= FILTER_IPV6 | FILTER_FLOW_LABEL;
		fields->traffic_class = (__u8)(first >> 20);
		fields->flow_label = first & 0xfffff;
		__builtin_memcpy(fields->local, &ip[IP6_SOURCE], sizeof(fields->local));
		__builtin_memcpy(fields->remote, &ip[IP6_DESTINATION], sizeof(fields->remote));
	} else {
		fields->parts |= FILTER_IPV4;
		fields->traffic_class = (__u8)(first >> 16);
		fields->local[0] = ip[IP4_SOURCE];
		fields->remote[0] = ip[IP4_DESTINATION];
	}
}

FILTER_INLINE void filter_read_upper(struct packet_fields *fields, const struct upper_layer *upper)
{
	__u32 first = filter_load32(upper->start);

	fields->protocol = upper->protocol;
	if (upper->len < sizeof(first))
		return;
	if (filter_protocol_has_ports(upper->protocol)) {
		fields->parts |= FILTER_LOCAL_PORTS | FILTER_REMOTE_PORTS;
		fields->local_port = (__u16)(first >> 16);
		fields->remote_port = (__u16)first;
	} else if (upper->protocol == FILTER_ESP) {
		fields->parts |= FILTER_SPI;
		fields->spi = first;
	} else if (upper->protocol == FILTER_AH && upper->len == FILTER_UPPER_LEN) {
		fields->parts |= FILTER_SPI;
		fields->spi = filter_load32(upper->start + sizeof(first));
	}
}

FILTER_INLINE void filter_swap_ends(struct packet_fields *fields)
{
	__u16 port = fields->local_port;

	fields->local_port = fields->remote_port;
	fields->remote_port = port;
	for (int i = 0; i < 4; i++) {
		__u32 word = fields->local[i];

		fields->local[i] = fields->remote[i];
		fields->remote[i] = word;
	}
}

FILTER_INLINE void filter_read(struct packet_fields *fields, const struct packet_start *packet)
{
	*fields = (struct packet_fields){ .parts = FILTER_PROTOCOL | FILTER_TRAFFIC_CLASS };
	filter_read_ip(fields, packet->ip);
	filter_read_upper(fields, &packet->upper);
	if (!packet->is_from_station)
		filter_swap_ends(fields);
}

FILTER_INLINE bool filter_has_address(const struct filter_address *wanted, const __u32 *address,
				      bool is_ipv4)
{
	__u32 differs = (address[0] & wanted->mask[0]) ^ wanted->address[0];

	if (is_ipv4)
		return !differs;
	for (int i = 1; i < 4; i++)
		differs |= (address[i] & wanted->mask[i]) ^ wanted->address[i];
	return !differs;
}

FILTER_INLINE bool filter_has_port(const struct filter_ports *wanted, __u16 port)
{
	return port >= wanted->first && port <= wanted->last;
}

FILTER_INLINE bool filter_matches(const struct packet_filter *filter,
				  const struct packet_fields *packet)
{
	__u8 parts = filter->parts;

	if (parts & ~packet->parts)
		return false;
	if ((parts & FILTER_PROTOCOL) && packet->protocol != filter->protocol)
		return false;
	if ((parts & FILTER_LOCAL_PORTS) &&
	    !filter_has_port(&filter->local_ports, packet->local_port))
		return false;
	if ((parts & FILTER_REMOTE_PORTS) &&
	    !filter_has_port(&filter->remote_ports, packet->remote_port))
		return false;
	if ((parts & FILTER_SPI) && packet->spi != filter->spi)
		return false;
	if ((parts & FILTER_FLOW_LABEL) && packet->flow_label != filter->flow_label)
		return false;
	if ((parts & FILTER_TRAFFIC_CLASS) &&
	    ((packet->traffic_class ^ filter->traffic_class) & filter->traffic_class_mask))
		return false;
	if (!(parts & (FILTER_IPV4 | FILTER_IPV6)))
		return true;
	return filter_has_address(&filter->local, packet->local, parts & FILTER_IPV4) &&
	       filter_has_address(&filter->remote, packet->remote, parts & FILTER_IPV4);
}

/* Whether `use`, as teid_use() gives it, is a dedicated bearer that takes downlink. */
FILTER_INLINE bool bearers_receive_on(const struct dp_bearers *bearers, unsigned use)
{
	return use >= 1 && use <= DP_DEDICATED_BEARERS_MAX && (bearers->receiving >> use & 1);
}
