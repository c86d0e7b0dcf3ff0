/*
 * The access plug-in of a Serving GW. MMEs give it UEs and their bearers over S11 (TS 29.274), and
 * it makes connections of them. It owns each UE's context, the paging of idle UEs, and what is
 * known of each MME. DHCP and Router Advertisements are left to mag/access/link. Only mag/node
 * includes this.
 */
#pragma once

#include "mag/session/ops.h"

extern const struct access_ops s11_access_ops;

/* Whether some access has S11 on this address of ours. */
bool s11_listens_at(const struct mag *mag, const struct ipaddr *local);
/* For a datagram that has come to such an address. */
void s11_receive(struct mag *mag, const struct signal_path *path, struct bytes datagram);

/* As mag_receive_bearer(), mag_bearer_lost() and mag_owns_teid(). */
void s11_receive_packet(struct mag *mag, uint32_t rx_key, struct bytes ip);
void s11_bearer_lost(struct mag *mag, const struct dp_enb *enb);
bool s11_owns_teid(const struct mag *mag, uint32_t teid);
