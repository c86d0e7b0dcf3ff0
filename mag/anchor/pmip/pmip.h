/*
 * The anchor that registers connections with a PDN-GW by Proxy Mobile IPv6 (RFC 5213, TS 29.275).
 * It owns each connection's binding, each gateway's sequence numbers and heartbeats, and the
 * revocations that are under way. Only mag/node includes this.
 */
#pragma once

#include "lib/base/signal_path.h"
#include "mag/session/ops.h"

extern const struct anchor_ops pmip_anchor_ops;

/* A Mobility Header whose checksum the transport has verified. */
void pmip_receive(struct mag *mag, const struct signal_path *path, struct bytes wire);
