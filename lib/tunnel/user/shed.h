/*
 * Keeps a flood of control frames from overflowing a socket that all stations share, without eBPF.
 * Once the socket is filling, a classic filter discards most frames of the kind that fills it:
 * from one MAC if one stands out, and otherwise from all. Data is never shed.
 */
#pragma once

#include "lib/base/datagram.h"

#define SHED_KINDS 5
#define SHED_MACS_MAX 4 /* of a kind; with more, it is shed from all */
#define SHED_RULES_MAX (SHED_KINDS * SHED_MACS_MAX)
#define SHED_DOWN_TO 16384 /* frames a second, for each rule */

/* What comes before the frame in a datagram. */
enum framing { FRAMING_OFFLOAD_HEADER, FRAMING_IPV4_GRE, FRAMING_GRE };

/* Of one socket. All zeros is one that sheds nothing. */
struct shed {
	unsigned full_batches; /* in a row */
	size_t count;
	struct shed_rule {
		struct mac source; /* zero: any */
		uint8_t kind, halvings;
		uint32_t let_through; /* since the last shed_adjust() */
	} rules[SHED_RULES_MAX];
	enum framing framing;
};

/* Call this for each batch of `count` from `fd`, before it is changed. True if it adds a rule. */
bool shed_watch(struct shed *shed, int fd, enum framing framing, struct datagrams *inbox,
		int count);
/* Call this each second. It fits each rule to its flood's rate, or lifts it. */
void shed_adjust(struct shed *shed, int fd);
