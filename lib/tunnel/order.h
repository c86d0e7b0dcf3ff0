/*
 * Keeps a UE's downlink in order while it changes from the daemon to eBPF. When an idle UE gets an
 * eNodeB, its earlier packets are with the owner, in the daemon's socket and in the outbox.
 *
 * eBPF counts each packet that it leaves to the daemon in the flow's `in_daemon`, and this module
 * takes it off when it has been sent. While that count is not 0, eBPF leaves the next packets to
 * the daemon too. It does so only for a second or two after the flow got its eNodeB: a packet that
 * is lost on the way is never taken off, and a stream without a pause would never leave the daemon.
 *
 * Without eBPF there is one queue, and this module does nothing.
 */
#pragma once

#include "lib/base/datagram.h"
#include "lib/tunnel/flow.h"

struct datapath;

struct order {
	/* The keys of those packets in the inbox that eBPF has counted */
	uint32_t taken[DATAGRAM_BATCH];
	size_t taken_count;
	/* The slots for which the owner may still have packets. There is room for all. */
	uint32_t *held;
	size_t held_count;
};

/* Returns 0 or -ENOMEM. order_fini() may follow either way. */
int order_init(struct datapath *dp);
void order_fini(struct datapath *dp);
/* Forgets what was on its way to an earlier process. */
void order_adopt(struct datapath *dp);

/* Call this before an S1-U flow's route changes from `old` to `route`. It sets `ordered_until`. */
void order_prepare(struct datapath *dp, const struct flow_route *old, struct flow_route *route);
/* Call this when the loop is about to wait, and the outbox is empty. */
void order_release_held(struct datapath *dp);

/* Call this for each packet in keyed GRE, whatever becomes of it. */
void order_note_taken(struct datapath *dp, uint32_t key);
/* If so, send what is queued and call order_note_sent() before the next batch is read. */
bool order_awaits_sending(const struct datapath *dp);
void order_note_sent(struct datapath *dp);
