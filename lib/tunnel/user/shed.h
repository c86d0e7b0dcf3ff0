/*
 * Keeps a flood of control frames from overflowing a socket that all stations share, without eBPF.
 * Once the socket is filling, a classic filter discards most frames of the kind that fills it.
 * It is as narrow as the flood allows: one MAC at one place (a VLAN, or a VLAN of an access point),
 * else all at that place, else that MAC everywhere, else all. Data is never shed.
 */
#pragma once

#include "lib/base/datagram.h"

#define SHED_KINDS 6
#define SHED_RULES_PER_KIND 4 /* with more, a wider rule takes their place */
#define SHED_RULES_MAX (SHED_KINDS * SHED_RULES_PER_KIND)
#define SHED_DOWN_TO 16384 /* frames a second, for each rule */

/* What comes before the frame in a datagram. */
enum framing { FRAMING_OFFLOAD_HEADER, FRAMING_IPV4_GRE, FRAMING_GRE };

/* A set of frames. Without the two flags, those of one kind from one MAC at one place. */
struct shed_match {
	uint8_t kind;
	bool any_source, any_place;
	struct mac source;
	uint16_t vlan;
	struct ipaddr ap; /* none on an interface */
};

/* Of one socket. All zeros is one that sheds nothing. */
struct shed {
	unsigned full_batches; /* in a row */
	size_t count;
	struct shed_rule {
		struct shed_match match;
		uint8_t halvings;
		uint32_t let_through; /* since the last shed_adjust() */
	} rules[SHED_RULES_MAX];
	enum framing framing;
};

/* Call this for each batch of `count` from `fd`, before it is changed. True if it adds a rule. */
bool shed_watch(struct shed *shed, int fd, enum framing framing, struct datagrams *inbox,
		int count);
/* Call this each second. It fits each rule to its flood's rate, or lifts it. */
void shed_adjust(struct shed *shed, int fd);
