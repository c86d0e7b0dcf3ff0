/*
 * The anchor that makes each connection a GTP session at a PDN-GW, as a TWAG does on S2a
 * (TS 23.402 16, TS 29.274). It owns those sessions and their bearers, the requests that are under
 * way, and the paths to each gateway. Only mag/node includes this.
 */
#pragma once

#include "mag/session/ops.h"

extern const struct anchor_ops gtp_anchor_ops;

void gtp_receive(struct mag *mag, const struct signal_path *path, struct bytes datagram);
/* These two are the datapath's hooks `tunnel_lost` and `owns_teid`. */
void gtp_tunnel_lost(struct mag *mag, uint16_t peer, uint32_t tx_teid);
bool gtp_owns_teid(const struct mag *mag, uint32_t teid);
/* Whether the sender is a GTP gateway, or an address that one has named. */
bool gtp_knows_peer(const struct mag *mag, const struct signal_path *path);
