/*
 * Keeps a flood of control frames from overflowing a socket that all stations share, without eBPF.
 * Once the socket is filling, a classic filter discards most frames of the kind that fills it.
 * It is as narrow as the flood allows: one MAC at one place (a VLAN, or a VLAN of an access point),
 * else all at that place, else that MAC everywhere, else all. Data is never discarded.
 *
 * A UE's packet in a G-PDU counts as a frame whose MAC is its TEID, and whose place is its eNodeB.
 */
#pragma once

#include "lib/base/datagram.h"

#define FLOOD_KINDS 6	       /* of control frames */
#define FLOOD_RULES_PER_KIND 4 /* with more, a wider rule takes their place */
#define FLOOD_RULES_MAX (FLOOD_KINDS * FLOOD_RULES_PER_KIND)
#define FLOOD_RATE_MAX 16384 /* frames a second that pass each rule */

/* What comes before the frame in a datagram. */
enum framing { FRAMING_OFFLOAD_HEADER, FRAMING_GTPU, FRAMING_IPV4_GRE, FRAMING_GRE };

/* A set of frames. Without the two flags, those of one kind from one MAC at one place. */
struct flood_match {
	uint8_t kind; /* such as ARP or DHCPv4 */
	bool any_source;
	bool any_place;
	struct mac source;
	uint16_t vlan;
	struct ipaddr ap; /* none on an interface */
};

struct flood_rule {
	struct flood_match match;
	uint8_t halvings; /* One in 2^halvings of its frames passes, at random. */
	uint32_t passed;  /* since the last flood_filter_adjust() */
};

/* The filter of one socket. All zeros is one that discards nothing. */
struct flood_filter {
	unsigned full_batches; /* in a row */
	size_t count;
	struct flood_rule rules[FLOOD_RULES_MAX];
	enum framing framing;
};

/*
 * Call this for each batch of `count` datagrams from `fd`, before any is changed. A negative
 * `count` is an empty batch. Returns whether it has added a rule.
 */
bool flood_filter_watch(struct flood_filter *filter, int fd, enum framing framing,
			struct datagrams *inbox, int count);
/* Call this each second. It fits each rule to its flood's rate, or lifts it. */
void flood_filter_adjust(struct flood_filter *filter, int fd);
