/*
 * The access plug-in for stations on Ethernet frames. It is each station's router and its DHCP
 * server or relay. It owns the frames that wait for an admission or a grant, the stations' leases,
 * and what their Router Advertisements have said. Only mag/node includes this.
 */
#pragma once

#include "mag/session/ops.h"

extern const struct access_ops wlan_access_ops;

/* As mag_receive_frame() and mag_receive_tunnel(). */
void wlan_receive_frame(struct mag *mag, const struct dp_link *link, struct bytes frame);
void wlan_receive_tunnel(struct mag *mag, uint16_t peer, uint32_t rx_key, struct bytes ip);
/* The memory that held frames take, which is at most HELD_BYTES_MAX. */
size_t wlan_held_bytes(const struct mag *mag);
