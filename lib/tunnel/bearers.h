/*
 * A flow's dedicated GTP bearers, and the packet filters that pick one for an uplink packet. The
 * eBPF program reads these structs too.
 */
#pragma once

#include <linux/types.h>

/* A station has the EPS bearer identities 5 to 15, and the default bearer takes one of them. */
#define DP_DEDICATED_BEARERS_MAX 10
#define DP_FILTERS_MAX 16	 /* for the uplink, over all of a flow's bearers */
#define DP_BEARER_SETS_MAX 65536 /* flows that have dedicated bearers at one time */

/* The parts of a packet that a filter looks at. It matches if all of them do. */
enum filter_part {
	FILTER_IPV4 = 1 << 0, /* The packet is IPv4, and the first word of each address matches. */
	FILTER_IPV6 = 1 << 1,
	FILTER_PROTOCOL = 1 << 2,
	FILTER_LOCAL_PORTS = 1 << 3,
	FILTER_REMOTE_PORTS = 1 << 4,
	FILTER_SPI = 1 << 5,
	FILTER_TRAFFIC_CLASS = 1 << 6,
	FILTER_FLOW_LABEL = 1 << 7,
};

/* In network byte order, with no bit of `address` outside `mask`. All zeros matches any. */
struct filter_address {
	__u32 address[4];
	__u32 mask[4];
};

/* Both ends are included. */
struct filter_ports {
	__u16 first;
	__u16 last;
};

/* TS 23.060 15.3.2. The station is the local end. All but the addresses is in host byte order. */
struct packet_filter {
	struct filter_address local, remote;
	struct filter_ports local_ports, remote_ports;
	__u32 spi;
	__u32 flow_label;
	__u8 parts; /* enum filter_part */
	__u8 protocol;
	__u8 traffic_class;
	__u8 traffic_class_mask;
};

struct dp_bearers {
	/* Bit n is set if downlink is taken on bearer n, from 1 to DP_DEDICATED_BEARERS_MAX. */
	__u16 receiving;
	__u16 filter_count;
	/* The first that matches names the TEID. What matches none takes the default bearer. */
	struct dp_uplink_filter {
		struct packet_filter match;
		__u32 tx_teid;
	} filters[DP_FILTERS_MAX];
};
