/*
 * The access plug-in for stations on Ethernet frames. It decides whose a frame is and which
 * connection it starts, and leaves DHCP and Router Advertisements to mag/access/link. Only mag/node
 * includes this.
 */
#pragma once

#include "mag/session/ops.h"

extern const struct access_ops wlan_access_ops;

/* As mag_receive_frame(). */
void wlan_receive_frame(struct mag *mag, const struct dp_link *link, struct bytes frame);
