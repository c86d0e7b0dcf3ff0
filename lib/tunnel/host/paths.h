/*
 * The way to a peer or an access point: our address, the MTU and the next hop. Both forwarding
 * paths send to a MAC address that is cached in the hop, so each change of the host is followed,
 * and the neighbour is kept confirmed. This module writes a tunnel's hop entry and a peer's fault.
 */
#pragma once

#include "lib/base/addr.h"
#include "lib/base/log.h"

struct datapath;

/* Brings the hop up to date with the host. It calls no hook, but notes what the owner must hear. */
void path_resolve(struct datapath *dp, uint16_t id, const struct ipaddr *remote);
/* Whether the host has the address on a link that works. If not, `why` says what is wrong. */
bool path_local_address_works(struct datapath *dp, const struct ipaddr *local, struct error *why);
