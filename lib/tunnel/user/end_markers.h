/*
 * An End Marker must be the last packet in its tunnel. But eBPF may be at work on one that has
 * read the flow just before it changed, or have one on the detour. Nothing tells when those have
 * left, so with eBPF each End Marker waits for some milliseconds. This module owns that queue, and
 * implements dp_send_end_marker() of datapath.h.
 */
#pragma once

#include <ev.h>

#include "lib/tunnel/flow.h"

#define END_MARKERS_MAX 1024 /* With more, the oldest goes early. */

struct datapath;

/* All zeros is empty. */
struct end_markers {
	ev_timer timer;
	size_t first;
	size_t count;
	struct end_marker {
		uint64_t due_ms;
		struct ipaddr local;
		struct dp_enb enb;
	} ring[END_MARKERS_MAX];
};

/* Puts all that wait in the outbox, and stops the timer. */
void end_markers_flush(struct datapath *dp);
